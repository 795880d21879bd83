//! Finds the pins and blocks that the user has named.

use super::naming::Naming;
use super::sources::Application;
use super::spinning;
use crate::error::{Error, Result, nearest, some_of};
use crate::iec61499::behaviour::starts_work;
use crate::iec61499::events::{BlockId, Events, PinId};
use crate::iec61499::names::split;
use crate::iec61499::project::Resource;
use std::collections::HashSet;

/// As the user wrote them.
#[derive(Debug, Clone, Default)]
pub struct Request {
    pub from: Vec<String>,
    pub to: Vec<String>,
    /// Sender and receiver.
    pub links: Vec<(String, String)>,
}

/// The application with the request's links in it, and the outputs to be tapped at each end.
pub struct Ends {
    pub events: Events,
    pub firsts: Vec<PinId>,
    /// For each pin that was asked for, those that stand for it.
    pub lasts: Vec<Vec<PinId>>,
    /// Where another pin stands in for the one that was asked for.
    pub notes: Vec<String>,
}

/// `[DEVICE/[RESOURCE/]]NAME`, in which the name may leave out its application and outer subapplications.
struct Name<'a> {
    place: &'a str,
    name: &'a str,
}

impl<'a> Name<'a> {
    fn parse(text: &'a str) -> Self {
        let (place, name) = text.trim().rsplit_once('/').unwrap_or(("", text.trim()));
        Self { place, name }
    }

    fn is_in(&self, resource: &Resource) -> bool {
        let devices = [Some(&resource.device), resource.address.as_ref()];
        let is_there = |device: &String| {
            self.place == device || self.place == format!("{device}/{}", resource.name)
        };
        self.place.is_empty()
            || self.place == resource.name
            || devices.into_iter().flatten().any(is_there)
    }

    /// Those that have the whole name, or if none has, those whose names end with it.
    fn pick<T>(&self, all: impl Iterator<Item = (T, String)>) -> Vec<(T, String)> {
        let ending = format!(".{}", self.name);
        let mut found: Vec<_> = all
            .filter(|(_, name)| name == self.name || name.ends_with(&ending))
            .collect();
        if found.iter().any(|(_, name)| name == self.name) {
            found.retain(|(_, name)| name == self.name);
        }
        found
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Side {
    First,
    Last,
}

struct Finder<'a> {
    events: &'a Events,
    may_lack_blocks: bool,
}

impl Finder<'_> {
    /// A block that is on a device comes before one of the same name that is mapped to none.
    fn only<T: Copy>(
        &self,
        text: &str,
        mut found: Vec<T>,
        block: impl Fn(T) -> BlockId,
        name: impl Fn(T) -> String,
    ) -> Result<Option<T>> {
        let resource = |each: T| &self.events.resources[self.events.blocks[block(each)].resource];
        if found.iter().any(|&each| !resource(each).device.is_empty()) {
            found.retain(|&each| !resource(each).device.is_empty());
        }
        if found.len() < 2 {
            return Ok(found.pop());
        }
        let full = |&each: &T| {
            format!(
                "{}/{}/{}",
                resource(each).device,
                resource(each).name,
                name(each)
            )
        };
        let choices: Vec<String> = found.iter().map(full).collect();
        Err(
            Error::input(format!("`{text}` can mean {} things", choices.len()))
                .help(format!("choose from {}", some_of(&choices))),
        )
    }

    fn block(&self, text: &str) -> Result<Option<BlockId>> {
        let (events, name) = (self.events, Name::parse(text));
        let there = events
            .blocks
            .iter()
            .enumerate()
            .filter(|(_, block)| name.is_in(&events.resources[block.resource]));
        let found = name.pick(there.map(|(id, block)| (id, block.name.clone())));
        self.only(
            text,
            found.into_iter().map(|(id, _)| id).collect(),
            |id| id,
            |id| events.blocks[id].name.clone(),
        )
    }

    fn pin(&self, text: &str) -> Result<Option<PinId>> {
        let (events, name) = (self.events, Name::parse(text));
        let may_be = |pin: &PinId| {
            events.pins[*pin].name.ends_with(split(name.name).1)
                && name.is_in(events.resource_of(*pin))
        };
        let found = name.pick(
            (0..events.pins.len())
                .filter(may_be)
                .map(|pin| (pin, events.name(pin))),
        );
        let found = found
            .into_iter()
            .map(|(pin, _)| pin)
            .filter(|_| name.name.contains('.'));
        self.only(
            text,
            found.collect(),
            |pin| events.pins[pin].block,
            |pin| events.name(pin),
        )
    }

    /// The outputs of blocks that lead to a pin of a subapplication.
    fn behind_alias(&self, text: &str) -> Result<Vec<PinId>> {
        let name = Name::parse(text);
        let resources = self
            .events
            .resources
            .iter()
            .filter(|resource| name.is_in(resource));
        let aliases = resources.flat_map(|resource| {
            let place = format!("{}/{}", resource.device, resource.name);
            resource
                .aliases
                .iter()
                .map(move |(alias, pin)| (format!("{place}/{pin}"), alias.clone()))
        });
        let found = name.pick(aliases);
        let mut names: Vec<&String> = found.iter().map(|(_, alias)| alias).collect();
        names.sort_unstable();
        names.dedup();
        if names.len() > 1 {
            return Err(
                Error::input(format!("`{text}` can mean {} things", names.len()))
                    .help(format!("choose from {}", some_of(&names))),
            );
        }
        found
            .iter()
            .filter_map(|(pin, _)| self.pin(pin).transpose())
            .collect()
    }

    fn unknown(&self, text: &str) -> Error {
        let (events, name) = (self.events, Name::parse(text).name);
        let naming = Naming::of_all(events);
        let block = [text, split(text).0]
            .into_iter()
            .find_map(|text| self.block(text).ok()?);
        let error = Error::input(format!("the sources have no event pin `{text}`"));
        if let Some(block) = block {
            let outputs = events.blocks[block]
                .pins
                .iter()
                .copied()
                .filter(|&pin| events.pins[pin].is_output);
            let outputs = naming.pins(&Vec::from_iter(outputs));
            if !outputs.is_empty() {
                return error.help(format!("choose from {}", some_of(&outputs)));
            }
        }
        // Compared at the same depth, so that a long application name does not outweigh the pin's own.
        let tail = |pin: PinId| {
            let whole = events.name(pin);
            let cut = whole
                .rmatch_indices('.')
                .nth(name.matches('.').count().max(1));
            cut.map_or(whole.clone(), |(at, _)| whole[at + 1..].to_owned())
        };
        let tails: Vec<String> = (0..events.pins.len()).map(tail).collect();
        let near = nearest(name, tails.iter().map(String::as_str));
        let near = near.and_then(|near| tails.iter().position(|tail| tail == near));
        let mut help = near.map_or(
            "leave out --from and --to for a list of likely pins".into(),
            |pin| format!("did you mean `{}`?", naming.pin(pin)),
        );
        if self.may_lack_blocks {
            help += "\n       FORTE 2.x does not list blocks with dotted names; for those, give the project or boot file too";
        }
        error.help(help)
    }

    /// The nearest outputs that can be tapped. Those outside the path are preferred, so that no time goes uncounted.
    fn nearest_taps(&self, pin: PinId, side: Side) -> Vec<PinId> {
        let events = self.events;
        let inputs = if events.pins[pin].is_output {
            events.pins[pin].next.clone()
        } else {
            vec![pin]
        };
        let after: Vec<PinId> = inputs
            .iter()
            .flat_map(|&input| events.exits(input).0)
            .map(|exit| exit.pin)
            .collect();
        let mut before = events.causes(pin);
        before.retain(|&pin| !events.is_start_up(pin));
        // An input has its event at the moment when its feeder sends it.
        let is_fed_directly = events.pins[pin]
            .before
            .iter()
            .any(|&feeder| events.is_tappable(feeder));
        let prefers_before = side == Side::First || is_fed_directly;
        if after.is_empty() || (prefers_before && !before.is_empty()) {
            before
        } else {
            after
        }
    }

    fn taps(&self, text: &str, side: Side, notes: &mut Vec<String>) -> Result<Vec<PinId>> {
        let (taps, why) = match self.pin(text)? {
            Some(pin) if self.events.is_tappable(pin) => return Ok(vec![pin]),
            Some(pin) if self.events.pins[pin].name.contains('.') => {
                (self.nearest_taps(pin, side), "an adapter's event")
            }
            Some(pin) => (self.nearest_taps(pin, side), "an input"),
            None => match self.behind_alias(text)? {
                pins if pins.is_empty() => return Err(self.unknown(text)),
                pins => (pins, "a pin of a subapplication"),
            },
        };
        let cause = format!("`{text}` is {why} and cannot be tapped");
        if taps.is_empty() {
            return Err(
                Error::input(format!("{cause}, and no output on its way can"))
                    .help("only the event outputs of blocks can be tapped"),
            );
        }
        let names = Naming::of_all(self.events).pins(&taps);
        notes.push(format!(
            "{cause}; using the nearest that can be: {}",
            some_of(&names)
        ));
        Ok(taps)
    }

    /// The inputs that make a sender send, or the outputs at which a receiver receives.
    fn link_end(&self, text: &str, is_sender: bool) -> Result<Vec<PinId>> {
        let events = self.events;
        if let Some(pin) = self.pin(text)? {
            return Ok(match (events.pins[pin].is_output, is_sender) {
                (true, true) => events.pins[pin].before.clone(),
                (false, false) => events.onward(pin).collect(),
                _ => vec![pin],
            });
        }
        let block = self.block(text)?.ok_or_else(|| self.unknown(text))?;
        let pins = events.blocks[block].pins.iter().copied();
        let is_in_use = |&pin: &PinId| match is_sender {
            true => {
                !events.pins[pin].is_output
                    && !events.pins[pin].before.is_empty()
                    && starts_work(&events.pins[pin].name)
            }
            false => events.pins[pin].is_output && !events.is_start_up(pin),
        };
        let mut found: Vec<PinId> = pins.filter(is_in_use).collect();
        let fires_by_itself = |pin: &PinId| events.pins[*pin].before.is_empty();
        if !is_sender && found.iter().any(fires_by_itself) {
            found.retain(fires_by_itself);
        }
        Ok(found)
    }
}

impl Request {
    pub fn find_in(&self, application: Application) -> Result<Ends> {
        let receivers = self.links.iter().map(|(_, receiver)| receiver);
        let named: Vec<&str> = self
            .from
            .iter()
            .chain(&self.to)
            .chain(receivers)
            .map(|text| Name::parse(text).name)
            .collect();
        let may_lack_blocks = application.may_lack_blocks;
        let mut events = Events::of(application.resources, &application.catalogue, &named);
        for (sender, receiver) in &self.links {
            let finder = Finder {
                events: &events,
                may_lack_blocks,
            };
            let (inputs, outputs) = (
                finder.link_end(sender, true)?,
                finder.link_end(receiver, false)?,
            );
            if inputs.is_empty() || outputs.len() != 1 {
                let error = Error::input(format!(
                    "cannot tell which events `--link {sender}={receiver}` joins"
                ));
                return Err(error.help("name the sender's input and the receiver's output, as in --link Send.REQ=Take.IND"));
            }
            for input in inputs {
                events.declare_link(input, outputs[0]);
            }
        }
        let finder = Finder {
            events: &events,
            may_lack_blocks,
        };
        let (mut firsts, mut lasts, mut notes) = (Vec::new(), Vec::new(), Vec::new());
        for text in &self.from {
            firsts.extend(finder.taps(text, Side::First, &mut notes)?);
        }
        let mut seen = HashSet::new();
        firsts.retain(|pin| seen.insert(*pin));
        for text in &self.to {
            lasts.push(finder.taps(text, Side::Last, &mut notes)?);
        }
        events.spinning = spinning::pins(&events, &firsts, &lasts.concat());
        Ok(Ends {
            events,
            firsts,
            lasts,
            notes,
        })
    }
}
