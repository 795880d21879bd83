//! How much of a resource's event queue its taps can take at one moment.
//!
//! The queue has 256 places, for the application too. What does not fit is dropped, and 2.0.1 then
//! never runs that resource again. Taps in a row take turns, but taps side by side are queued together.

use crate::iec61499::behaviour::{Behaviour, Firing, Pace};
use crate::iec61499::names::split;
use crate::iec61499::network::Network;
use crate::observer::station::Station;
use crate::observer::tap::Tap;
use std::collections::{HashMap, HashSet};

/// What the taps may take. The rest is for the pacer and for blocks that are not watched.
const PLACES: usize = 160;

/// The places that one event takes: the tap's own, and one for the block that the event starts.
fn places(tap: &Tap) -> usize {
    tap.inputs_per_event() + 1
}

/// For each pin, those that fire one turn of the queue later.
type Following = HashMap<String, Vec<String>>;

/// Pins that one event can reach in the same turn of the queue.
#[derive(Debug, PartialEq)]
pub struct Crowd {
    /// The pin that leads to them.
    pub after: String,
    pub places: usize,
}

impl std::fmt::Display for Crowd {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "too many taps side by side from `{}` on: together they take {} places in FORTE's event queue, and more than {PLACES} could overflow it",
            self.after, self.places
        )
    }
}

/// Taps that do not fit, as far as the watched components show which pin follows which.
pub fn by_components(station: &Station) -> Option<Crowd> {
    too_large(crowds(station, &through_components(station)))
}

/// The same as the application's own connections show it.
pub fn by_connections(station: &Station, application: &Network) -> Option<Crowd> {
    too_large(crowds(station, &through_blocks(application)))
}

/// How many groups of taps no component connects, if one event that reached them all would be too much.
pub fn separate_groups(station: &Station) -> Option<usize> {
    let crowds = crowds(station, &through_components(station));
    let places: usize = crowds.iter().map(|crowd| crowd.places).sum();
    (places > PLACES).then_some(crowds.len())
}

fn too_large(crowds: Vec<Crowd>) -> Option<Crowd> {
    crowds.into_iter().find(|crowd| crowd.places > PLACES)
}

fn through_components(station: &Station) -> Following {
    let event = |tap: usize| station.taps[tap].point.event.to_string();
    let mut following = Following::new();
    for observer in &station.observers {
        let (start, finish) = (event(observer.start), event(observer.finish));
        if start != finish {
            following.entry(start).or_default().push(finish);
        }
    }
    following
}

fn through_blocks(application: &Network) -> Following {
    let mut behaviours = HashMap::new();
    for block in &application.blocks {
        let type_name = &block.type_name;
        let behaviour =
            Behaviour::standard(type_name).or_else(|| Behaviour::of_function(type_name));
        behaviours.insert(block.name.as_str(), behaviour);
    }
    let mut following = Following::new();
    for connection in &application.connections {
        let (block, input) = split(&connection.to);
        let outputs = match behaviours.get(block) {
            Some(Some(behaviour)) => {
                // A timer ends the turn, and a switch's outputs each begin a crowd of their own.
                let reaction = behaviour.reaction(input);
                let reaction = reaction
                    .filter(|each| each.pace <= Pace::Computes && each.firing != Firing::One);
                reaction
                    .map(|each| each.outputs.clone())
                    .unwrap_or_default()
            }
            Some(None) if input == "REQ" => vec!["CNF".into()],
            _ => continue,
        };
        let pins = outputs.iter().map(|output| format!("{block}.{output}"));
        following
            .entry(connection.from.clone())
            .or_default()
            .extend(pins);
    }
    following
}

/// The largest crowd behind each pin that no other leads to.
fn crowds(station: &Station, following: &Following) -> Vec<Crowd> {
    let mut taken = HashMap::<&str, usize>::new();
    for tap in &station.taps {
        *taken.entry(tap.point.event.as_str()).or_default() += places(tap);
    }
    let led_to: HashSet<&str> = following.values().flatten().map(String::as_str).collect();
    let mut leading: Vec<&str> = following.keys().map(String::as_str).collect();
    leading.sort_unstable();
    let all = station
        .taps
        .iter()
        .map(|tap| tap.point.event.as_str())
        .chain(leading);
    // A ring has no first pin, so any that is left over serves as one.
    let firsts = all.clone().filter(|pin| !led_to.contains(pin)).chain(all);
    let (mut seen, mut crowds) = (HashSet::new(), Vec::new());
    for after in firsts {
        let (mut turn, mut most) = (vec![after], 0);
        turn.retain(|pin| seen.insert(*pin));
        while !turn.is_empty() {
            most = most.max(turn.iter().filter_map(|pin| taken.get(pin)).sum());
            let next = turn.iter().filter_map(|pin| following.get(*pin)).flatten();
            turn = next
                .map(String::as_str)
                .filter(|pin| seen.insert(*pin))
                .collect();
        }
        if most > 0 {
            crowds.push(Crowd {
                after: after.into(),
                places: most,
            });
        }
    }
    crowds
}
