//! Loops that count or compute without a pause. A tap inside would run on every round, and make a
//! loop of milliseconds take seconds. So they are timed from outside.

use crate::contract::decompose::loops;
use crate::iec61499::behaviour::Firing;
use crate::iec61499::events::{Events, PinId, closure};
use std::collections::HashSet;

/// The pins that fire on every round of such a loop. Those that the user has named stay outside.
pub fn pins(events: &Events, firsts: &[PinId], lasts: &[PinId]) -> HashSet<PinId> {
    let mut ways = events.ways_without_a_wait();
    ways.retain(|(_, to)| !firsts.contains(to) && !lasts.contains(to));
    let is_direct: HashSet<(PinId, PinId)> = ways.iter().copied().collect();
    let before = |pin| events.backward(pin).filter(move |_| !firsts.contains(&pin));
    let leading = closure(lasts, before);
    let firing = |pin: PinId| events.pins[pin].manner.firing;
    let always_next = |pin: PinId| {
        let (is_direct, is_certain) = (&is_direct, firing(pin) == Firing::All);
        let next = events.onward(pin);
        next.filter(move |next| is_certain && is_direct.contains(&(pin, *next)))
    };
    let mut spinning = HashSet::new();
    for group in loops(events.pins.len(), ways) {
        if group.len() < 2 {
            continue;
        }
        let every_round = closure(&group, always_next);
        // With no switch or gate before the way on, the rounds are the items that are to be followed.
        let sends_on = |&pin: &PinId| {
            let mut next = events
                .onward(pin)
                .filter(|next| !every_round.contains(next));
            matches!(firing(pin), Firing::All | Firing::Joined)
                && next.any(|next| leading.contains(&next))
        };
        if !every_round.iter().any(sends_on) {
            spinning.extend(every_round);
        }
    }
    spinning
}
