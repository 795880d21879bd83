//! What to try when there is no path, or no pin has been named.

use super::naming::Naming;
use crate::error::{Error, nearest, some_of};
use crate::iec61499::behaviour::starts_work;
use crate::iec61499::channel::Role;
use crate::iec61499::events::{Events, PinId, closure};
use serde::Serialize;
use std::collections::{HashSet, VecDeque};

const ENDS_SHOWN: usize = 8;

/// The pins that a path is likely to begin and end at.
#[derive(Serialize)]
pub struct Likely {
    pub sources: Vec<String>,
    pub sinks: Vec<String>,
}

fn sorted(pins: impl IntoIterator<Item = PinId>) -> Vec<PinId> {
    let mut pins = Vec::from_iter(pins);
    pins.sort_unstable();
    pins
}

fn downstream(events: &Events, pins: &[PinId]) -> Vec<PinId> {
    sorted(closure(pins, |pin| events.onward(pin)))
}

fn upstream(events: &Events, pins: &[PinId]) -> Vec<PinId> {
    sorted(closure(pins, |pin| events.backward(pin)))
}

fn leads_on(events: &Events, output: PinId) -> bool {
    events
        .onward(output)
        .any(|input| events.onward(input).next().is_some())
}

/// An output that no event leads to: a timer's, an input's, or that of a message from outside.
fn fires_by_itself(events: &Events, pin: PinId) -> bool {
    events.pins[pin].is_output && events.pins[pin].before.is_empty() && !events.is_start_up(pin)
}

/// With pins at one end, it gives only those at the other that go with them.
pub fn likely(events: &Events, firsts: &[PinId], lasts: &[PinId]) -> Likely {
    let mut sources = match (firsts, lasts) {
        ([], []) => Vec::from_iter(0..events.pins.len()),
        ([], _) => upstream(events, lasts),
        _ => firsts.to_vec(),
    };
    if firsts.is_empty() {
        // A ring is set going at start-up, and then has no source but itself.
        let is_kicked_off = |pin: PinId| {
            events.is_tappable(pin)
                && events
                    .causes(pin)
                    .iter()
                    .any(|&cause| events.is_start_up(cause))
                && !events.is_start_up(pin)
        };
        sources.retain(|&pin| {
            (fires_by_itself(events, pin) || is_kicked_off(pin)) && leads_on(events, pin)
        });
    }
    let mut sinks = if lasts.is_empty() {
        downstream(events, &sources)
    } else {
        lasts.to_vec()
    };
    sinks
        .retain(|&pin| events.pins[pin].is_output && (!lasts.is_empty() || !leads_on(events, pin)));
    // A sender's own confirmation is seldom what is meant when its message goes on.
    sinks.retain(|&pin| !lasts.is_empty() || !events.is_linked(events.pins[pin].block));
    let naming = Naming::of_all(events);
    Likely {
        sources: naming.pins(&sources),
        sinks: naming.pins(&sinks),
    }
}

/// Why an event goes no further than this pin, if it does not. A message that nobody takes comes first.
fn dead_end(events: &Events, naming: &Naming<'_>, pin: PinId) -> Option<(u8, String)> {
    let (own, block) = (&events.pins[pin], events.block_of(pin));
    let is_sender = Role::of(&block.type_name).is_some_and(Role::sends);
    let name = naming.pin(pin);
    if is_sender && own.name == "REQ" && !events.is_linked(own.block) {
        let id = block
            .id
            .as_deref()
            .unwrap_or("which the sources do not give");
        return Some((0, format!("{name}: no receiver matches its ID, {id}")));
    }
    match (own.is_output, events.onward(pin).next()) {
        (_, Some(_)) => None,
        (true, None) if is_sender => None,
        (true, None) => Some((1, format!("{name}: it is connected to nothing"))),
        (false, None)
            if own.name == "START"
                && block.pins.iter().any(|&pin| fires_by_itself(events, pin)) =>
        {
            Some((
                2,
                format!(
                    "{name}: it starts a series of events, and each of those is an item of its own"
                ),
            ))
        }
        (false, None) if starts_work(&own.name) => {
            Some((2, format!("{name}: it leads to no output")))
        }
        (false, None) => Some((3, format!("{name}: {} starts no work", own.name))),
    }
}

/// The `--link` flags for the way with the fewest resets on it, if there is one.
fn links_through_resets(
    events: &Events,
    naming: &Naming<'_>,
    firsts: &[PinId],
    lasts: &[PinId],
) -> Option<String> {
    let mut due = VecDeque::from_iter(firsts.iter().map(|&pin| (pin, String::new())));
    let mut seen = HashSet::new();
    while let Some((pin, flags)) = due.pop_front() {
        if lasts.contains(&pin) && !flags.is_empty() {
            return Some(flags.trim().into());
        }
        if !seen.insert(pin) {
            continue;
        }
        for &next in &events.pins[pin].next {
            if events.onward(pin).any(|onward| onward == next) {
                due.push_front((next, flags.clone()));
            } else {
                let flag = format!("--link {}={}", naming.pin(pin), naming.pin(next));
                due.push_back((next, format!("{flags} {flag}")));
            }
        }
    }
    None
}

pub fn no_path(events: &Events, firsts: &[PinId], lasts: &[PinId]) -> Error {
    let naming = Naming::of_all(events);
    let [from, to] = [firsts, lasts].map(|pins| some_of(&naming.pins(pins)));
    let mut error = Error::input(format!("no events lead from {from} to {to}; they end at:"));
    let reached = downstream(events, firsts);
    let mut ends: Vec<_> = reached
        .iter()
        .filter_map(|&pin| Some((dead_end(events, &naming, pin)?, pin)))
        .collect();
    ends.sort_by_key(|((rank, _), _)| *rank);
    for ((_, text), _) in ends.iter().take(ENDS_SHOWN) {
        error = error.note(text);
    }
    if ends.len() > ENDS_SHOWN {
        error = error.note(format_args!("and {} more", ends.len() - ENDS_SHOWN));
    }
    if let Some(flags) = links_through_resets(events, &naming, firsts, lasts) {
        return error.help(format!(
            "they get there only through a reset or a stop; if items go that way, add `{flags}`"
        ));
    }
    let mut origins = upstream(events, lasts);
    if downstream(events, lasts)
        .iter()
        .any(|pin| firsts.contains(pin) && !lasts.contains(pin))
    {
        return error.help("they go the other way; exchange --from and --to");
    }
    origins.retain(|&pin| fires_by_itself(events, pin));
    if !origins.is_empty() {
        error = error.note(format_args!(
            "those of {to} begin at {}",
            some_of(&naming.pins(&origins))
        ));
    }
    let block = |pin: PinId| naming.block(events.pins[pin].block);
    let sender = ends.first().map_or("SENDER".into(), |(_, pin)| block(*pin));
    let receiver = origins
        .first()
        .or(lasts.first())
        .map_or("RECEIVER".into(), |&pin| block(pin));
    if let Some(&origin) = origins.first().filter(|_| sender == receiver) {
        return error.help(format!("begin there, with `--from {}`", naming.pin(origin)));
    }
    let mut help = format!(
        "if items get across by a way that the sources do not show, say so as in `--link {sender}={receiver}`"
    );
    let outputs = reached
        .into_iter()
        .filter(|pin| events.is_tappable(*pin) && !firsts.contains(pin));
    let outputs = naming.pins(&Vec::from_iter(outputs));
    if let Some(near) = nearest(&to, outputs.iter().map(String::as_str)) {
        help += &format!("; or did you mean `--to {near}`?");
    }
    error.help(help)
}
