//! A route as the components of a plant file, without their figures.

use super::census::Census;
use super::habits::{ROOM, Reader, Way};
use super::levels;
use super::naming::{Naming, Register, location};
use super::route::Route;
use super::stretch::{self, Stretch};
use crate::error::{Error, Result};
use crate::iec61499::events::{Events, PinId};
use crate::iec61499::names::{Pin, short_type, split};
use crate::iec61499::standard::plain_name;
use crate::plant::model::{Latency, Location};
use std::collections::{BTreeMap, HashMap, HashSet};

/// The most side pins that a component takes.
const SIDE_PINS: usize = 32;

#[derive(Debug, Clone, PartialEq)]
pub struct Component {
    pub name: String,
    /// For people.
    pub remark: String,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    /// The subapplication that it is in.
    pub scope: String,
    /// A level has parts, and any other component has pins.
    pub parts: Vec<String>,
    pub pins: Option<(Location, Latency)>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Outline {
    pub components: Vec<Component>,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub alternatives: Vec<Vec<String>>,
}

/// The pins whose counts [`Outline::of`] goes by.
pub fn pins_to_count(events: &Events, route: &Route) -> Vec<PinId> {
    Reader::of(events, route).pins_to_count()
}

struct Writer<'a> {
    events: &'a Events,
    route: &'a Route,
    naming: Naming<'a>,
    /// For each pin at which branches meet, the stretches that lead there.
    joins: HashMap<PinId, Vec<&'a Stretch>>,
    /// The pins at which stretches begin, and how many.
    takers: HashMap<PinId, usize>,
}

impl Outline {
    pub fn of(events: &Events, route: &Route, census: &mut Census) -> Result<Self> {
        let corrected = route.without(&Reader::of(events, route).wrong_guesses(census));
        let route = corrected.as_ref().unwrap_or(route);
        let reader = Reader::of(events, route);
        let conducts: Vec<_> = route
            .steps
            .iter()
            .map(|step| reader.conduct(step, census))
            .collect();
        let stretches = stretch::cut(route, &conducts);
        let writer = Writer::of(events, route, &stretches);
        let (mut register, mut components) = (Register::default(), Vec::new());
        let mut choices = BTreeMap::<usize, Vec<String>>::new();
        for stretch in stretches
            .iter()
            .filter(|each| !writer.is_left_to_the_root(each.finish))
        {
            let component = writer.component(stretch, &mut register)?;
            if stretch.way == Way::Either {
                choices
                    .entry(stretch.step)
                    .or_default()
                    .push(component.name.clone());
            }
            components.push(component);
        }
        let mut outputs: Vec<String> = route
            .lasts
            .iter()
            .flat_map(|&last| writer.arrivals(last))
            .collect();
        let mut seen = HashSet::new();
        outputs.retain(|output| seen.insert(output.clone()));
        Ok(Self {
            components: levels::add(components, &outputs, &mut register),
            inputs: writer.naming.pins(&route.firsts),
            outputs,
            alternatives: choices
                .into_values()
                .filter(|names| names.len() > 1)
                .collect(),
        })
    }

    /// Those that have pins.
    pub fn watched(&self) -> impl Iterator<Item = (&Component, &Location, &Latency)> {
        self.components.iter().filter_map(|component| {
            let (location, latency) = component.pins.as_ref()?;
            Some((component, location, latency))
        })
    }

    /// Whether items may end unseen in a component of this one, and not in the same of an earlier one.
    pub fn lets_more_leave_than(&self, earlier: &Self) -> bool {
        let strict = earlier
            .watched()
            .filter(|(_, _, latency)| !latency.habits.may_leave);
        let finishes: HashSet<_> = strict
            .map(|(_, place, latency)| (place, latency.finish.as_str()))
            .collect();
        self.watched().any(|(_, place, latency)| {
            latency.habits.may_leave && finishes.contains(&(place, latency.finish.as_str()))
        })
    }

    /// The names of the watched components that an earlier one lacks, or has otherwise.
    pub fn changed_since(&self, earlier: &Self) -> Vec<&str> {
        let before: HashMap<&str, &Component> = earlier
            .components
            .iter()
            .map(|each| (each.name.as_str(), each))
            .collect();
        let changed = self
            .watched()
            .filter(|(each, ..)| before.get(each.name.as_str()) != Some(each));
        changed.map(|(each, ..)| each.name.as_str()).collect()
    }

    /// Whether the two differ in no more than how many items a block was holding at the moment.
    pub fn is_like(&self, other: &Self) -> bool {
        let blurred = |outline: &Self| {
            let mut outline = outline.clone();
            for (_, latency) in outline
                .components
                .iter_mut()
                .filter_map(|each| each.pins.as_mut())
            {
                latency.habits.may_hide = latency.habits.may_hide.map(|most| most.min(2));
            }
            outline
        };
        blurred(self) == blurred(other)
    }
}

impl<'a> Writer<'a> {
    fn of(events: &'a Events, route: &'a Route, stretches: &'a [Stretch]) -> Self {
        let (mut joins, mut takers, mut blocks) =
            (HashMap::<_, Vec<_>>::new(), HashMap::new(), Vec::new());
        for stretch in stretches {
            if stretch.way == Way::Joined {
                joins.entry(stretch.finish).or_default().push(stretch);
            }
            *takers.entry(stretch.start).or_default() += 1;
            blocks.extend(
                stretch
                    .lead_in
                    .iter()
                    .chain(&stretch.blocks)
                    .chain([&events.pins[stretch.start].block]),
            );
        }
        Self {
            events,
            route,
            naming: Naming::among(events, blocks),
            joins,
            takers,
        }
    }

    /// A branch that waits at a join for another is not slow. So where it can be, the way through a
    /// join is a gap, which the branch that comes last has to itself.
    fn is_left_to_the_root(&self, pin: PinId) -> bool {
        let Some(branches) = self.joins.get(&pin) else {
            return false;
        };
        let inputs: HashSet<PinId> = branches
            .iter()
            .map(|each| self.route.steps[each.step].input)
            .collect();
        let is_first = |each: &&Stretch| self.route.firsts.contains(&each.start);
        let is_plain = inputs.len() == branches.len()
            && (self.route.firsts.len() == 1 || !branches.iter().any(is_first));
        if !self.route.lasts.contains(&pin) {
            return is_plain;
        }
        // Nothing follows, so the item ends when all its branches have come. The join must add nothing to that.
        let reset = self.events.find(self.events.pins[pin].block, "R", false);
        let adds_nothing =
            |each: &&Stretch| each.is_trivial && (is_first(each) || self.takers[&each.start] == 1);
        is_plain
            && branches.iter().all(adds_nothing)
            && reset.is_none_or(|reset| self.events.pins[reset].before.is_empty())
    }

    /// The signal that a stretch makes.
    fn signal(&self, stretch: &Stretch) -> String {
        let name = self.naming.pin(stretch.finish);
        match stretch.way {
            Way::Joined => format!(
                "{name} by {}",
                self.events.pins[self.route.steps[stretch.step].input].name
            ),
            _ => self.plain_signal(stretch.finish),
        }
    }

    fn plain_signal(&self, pin: PinId) -> String {
        let round = if self.route.firsts.contains(&pin) {
            " again"
        } else {
            ""
        };
        format!("{}{round}", self.naming.pin(pin))
    }

    /// The signals that an item has to have made to have come to a pin.
    fn arrivals(&self, pin: PinId) -> Vec<String> {
        let (mut signals, mut due, mut seen) = (Vec::new(), vec![pin], HashSet::new());
        while let Some(pin) = due.pop() {
            match self.joins.get(&pin) {
                None => signals.push(self.plain_signal(pin)),
                Some(branches) if self.is_left_to_the_root(pin) => {
                    let starts = branches.iter().map(|each| each.start);
                    due.extend(
                        starts.filter(|start| {
                            !self.route.firsts.contains(start) && seen.insert(*start)
                        }),
                    );
                }
                Some(branches) => signals.extend(branches.iter().map(|each| self.signal(each))),
            }
        }
        signals.sort_unstable();
        signals.dedup();
        signals
    }

    /// After its slow blocks, or if it has none, after all.
    fn name(&self, stretch: &Stretch) -> String {
        let lead_in = stretch.lead_in.iter().filter(|_| stretch.is_trivial);
        let names: Vec<String> = lead_in
            .chain(&stretch.blocks)
            .map(|&block| self.naming.block(block))
            .collect();
        let name = match &names[..] {
            [sender, ..] if stretch.is_linked => {
                return format!("{sender} -> {}", self.events.block_of(stretch.finish).name);
            }
            [first, _, _, .., last] => format!("{first} .. {last}"),
            all => all.join(" + "),
        };
        let step = &self.route.steps[stretch.step];
        match step.onward.iter().filter(|exit| !exit.is_linked).count() {
            0 | 1 => name,
            _ => format!("{name}.{}", self.events.pins[stretch.finish].name),
        }
    }

    fn remark(&self, stretch: &Stretch) -> String {
        let type_of = |&block: &usize| short_type(&self.events.blocks[block].type_name);
        let types = Vec::from_iter(stretch.blocks.iter().map(type_of)).join(if stretch.is_linked {
            " to "
        } else {
            ", "
        });
        match &stretch.lead_in[..] {
            [] => types,
            [only] => format!("{types}, after {}", self.events.blocks[*only].name),
            several => format!("{types}, after {} trivial blocks", several.len()),
        }
    }

    fn component(&self, stretch: &Stretch, register: &mut Register) -> Result<Component> {
        let pin = |&pin: &PinId| Pin::parse(&self.events.name(pin)).map_err(Error::input);
        let side_pins = |pins: &[PinId]| {
            pins.iter()
                .take(SIDE_PINS)
                .map(pin)
                .collect::<Result<Vec<_>>>()
        };
        let [here, there] = [stretch.start, stretch.finish].map(|pin| location(self.events, pin));
        let mut habits = stretch.habits;
        habits.shares_thread = self.events.shares_the_thread(stretch.start, stretch.finish);
        if let [only] = stretch.blocks[..] {
            let type_name = plain_name(&self.events.blocks[only].type_name);
            if type_name == "E_DELAY" {
                habits.in_flight = Some(1);
            } else if type_name.starts_with("CLIENT_") && !stretch.is_linked {
                // Requests wait at the server, so answers that are a period late are no sign of a lost one.
                habits.in_flight = Some(ROOM);
                habits.may_hide.get_or_insert(1);
            }
        }
        let latency = Latency {
            finish_at: (there != here).then_some(there),
            rejects: side_pins(&stretch.rejects)?,
            other_starts: side_pins(&stretch.others)?,
            habits,
            ..Latency::between(pin(&stretch.start)?, pin(&stretch.finish)?)
        };
        let (name, start) = (self.name(stretch), self.naming.pin(stretch.start));
        let is_first = self.route.firsts.contains(&stretch.start);
        Ok(Component {
            name: register.take(&[name.clone(), format!("{name} from {start}")]),
            remark: self.remark(stretch),
            inputs: if is_first {
                vec![start]
            } else {
                self.arrivals(stretch.start)
            },
            outputs: vec![self.signal(stretch)],
            scope: split(&self.events.blocks[stretch.blocks[0]].name).0.into(),
            parts: Vec::new(),
            pins: Some((here, latency)),
        })
    }
}
