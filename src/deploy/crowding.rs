//! How much of a resource's event queue its taps can take at one moment.
//!
//! The queue has 256 places, for the application too. What does not fit is dropped, and 2.0.1 then
//! never runs that resource again. Taps in a row take turns, but taps side by side are queued together.

use crate::observer::station::Station;
use crate::observer::tap::Tap;
use std::collections::{HashMap, HashSet};

/// What the taps may take. The rest is for the pacer and for blocks that are not watched.
pub const PLACES: usize = 160;

/// The places that one event takes: the tap's own, and one for the block that the event starts.
fn places(tap: &Tap) -> usize {
    tap.inputs_per_event() + 1
}

/// Pins that one event can reach in the same turn of the queue.
#[derive(Debug, PartialEq)]
pub struct Crowd<'a> {
    /// The pin that leads to them.
    pub after: &'a str,
    pub places: usize,
}

/// The largest crowd behind each pin that no watched component leads to.
pub fn crowds(station: &Station) -> Vec<Crowd<'_>> {
    let event = |tap: usize| station.taps[tap].point.event.as_str();
    let (mut taken, mut next) = (
        HashMap::<&str, usize>::new(),
        HashMap::<&str, Vec<&str>>::new(),
    );
    for tap in &station.taps {
        *taken.entry(tap.point.event.as_str()).or_default() += places(tap);
    }
    let mut finishes = HashSet::new();
    for observer in station
        .observers
        .iter()
        .filter(|each| event(each.start) != event(each.finish))
    {
        next.entry(event(observer.start))
            .or_default()
            .push(event(observer.finish));
        finishes.insert(event(observer.finish));
    }
    let all = (0..station.taps.len()).map(event);
    // A ring has no first pin, so any that is left over serves as one.
    let firsts = all.clone().filter(|pin| !finishes.contains(pin)).chain(all);
    let (mut seen, mut crowds) = (HashSet::new(), Vec::new());
    for after in firsts {
        let (mut turn, mut most) = (vec![after], 0);
        turn.retain(|pin| seen.insert(*pin));
        while !turn.is_empty() {
            most = most.max(turn.iter().map(|pin| taken[pin]).sum());
            let following = turn.iter().filter_map(|pin| next.get(pin)).flatten();
            turn = following.copied().filter(|pin| seen.insert(*pin)).collect();
        }
        crowds.extend((most > 0).then_some(Crowd {
            after,
            places: most,
        }));
    }
    crowds
}
