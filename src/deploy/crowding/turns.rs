//! Which tapped pins can fire in the same turn of a resource's queue.

use crate::iec61499::behaviour::Firing;
use crate::iec61499::events::Events;
use crate::iec61499::names::split;
use crate::observer::station::Station;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

/// The pins that fire together, each with how often it is sure to. One that only may fire has 0.
pub type Turn = BTreeMap<String, usize>;

/// An output that fires one turn after another.
struct Follower {
    pin: String,
    is_certain: bool,
}

/// The turn with the most taps among those that follow an event.
pub struct Peak {
    pub after: String,
    pub turn: Turn,
}

pub struct Turns {
    /// For each tapped pin, the places in the queue that one of its events takes.
    places: HashMap<String, usize>,
    following: HashMap<String, Vec<Follower>>,
    /// Outputs that never fire together with another of their block.
    exclusive: HashSet<String>,
}

impl Turns {
    fn unconnected(station: &Station) -> Self {
        let mut places = HashMap::new();
        for tap in &station.taps {
            // One more is for the block that the event starts.
            *places.entry(tap.point.event.to_string()).or_insert(1) += tap.inputs_per_event();
        }
        Self {
            places,
            following: HashMap::new(),
            exclusive: HashSet::new(),
        }
    }

    fn connect(&mut self, from: &str, to: &str, is_certain: bool) {
        let followers = self.following.entry(from.into()).or_default();
        followers.push(Follower {
            pin: to.into(),
            is_certain,
        });
    }

    /// Takes each watched component for one turn.
    pub fn through_components(station: &Station) -> Self {
        let mut turns = Self::unconnected(station);
        let event = |tap: usize| station.taps[tap].point.event.as_str();
        for observer in &station.observers {
            let (start, finish) = (event(observer.start), event(observer.finish));
            if start != finish {
                turns.connect(start, finish, false);
            }
        }
        turns
    }

    /// The same with the gaps between them, and without the pins that fire in place of a finish.
    pub fn through_the_plan(station: &Station) -> Self {
        let mut turns = Self::through_components(station);
        for [finish, start] in &station.queue_use.gaps {
            turns.connect(finish.as_str(), start.as_str(), false);
        }
        for reject in &station.queue_use.rejects {
            if !turns.following.contains_key(reject.as_str()) {
                turns.places.remove(reject.as_str());
            }
        }
        turns
    }

    /// `resource` is the station's position among those of the application.
    pub fn through_blocks(station: &Station, events: &Events, resource: usize) -> Self {
        let mut turns = Self::unconnected(station);
        for (id, pin) in events.pins.iter().enumerate() {
            if !pin.is_output || events.block_of(id).resource != resource {
                continue;
            }
            let from = events.name(id);
            for &input in &pin.next {
                let manner = events.pins[input].manner;
                let is_certain =
                    manner.firing == Firing::All && !manner.is_guess && !manner.is_gate;
                for output in events.through_block(input) {
                    let to = events.name(output);
                    turns.connect(&from, &to, is_certain);
                    if manner.firing == Firing::One {
                        turns.exclusive.insert(to);
                    }
                }
            }
        }
        turns.keep_what_leads_to_a_tap();
        turns
    }

    fn keep_what_leads_to_a_tap(&mut self) {
        let mut leading = HashMap::<&str, Vec<&str>>::new();
        for (from, followers) in &self.following {
            for follower in followers {
                leading.entry(&follower.pin).or_default().push(from);
            }
        }
        let mut kept: HashSet<String> = self.places.keys().cloned().collect();
        let mut due: Vec<&str> = self.places.keys().map(String::as_str).collect();
        while let Some(pin) = due.pop() {
            for &earlier in leading.get(pin).into_iter().flatten() {
                if kept.insert(earlier.into()) {
                    due.push(earlier);
                }
            }
        }
        self.following.retain(|from, _| kept.contains(from));
        for followers in self.following.values_mut() {
            followers.retain(|follower| kept.contains(&follower.pin));
        }
    }

    /// The pins that another leads to.
    pub fn inner_pins(&self) -> HashSet<&str> {
        let followers = self.following.values().flatten();
        followers.map(|follower| follower.pin.as_str()).collect()
    }

    /// The places that a turn's events take in the queue.
    pub fn places(&self, turn: &Turn) -> usize {
        let mut together = 0_usize;
        let mut by_switch = HashMap::<&str, usize>::new();
        for (pin, &times) in turn {
            let each = self.places.get(pin).copied().unwrap_or(0);
            let places = each.saturating_mul(times.max(1));
            if self.exclusive.contains(pin) {
                let most = by_switch.entry(split(pin).0).or_default();
                *most = places.max(*most);
            } else {
                together = together.saturating_add(places);
            }
        }
        by_switch
            .into_values()
            .fold(together, usize::saturating_add)
    }

    /// One for each pin that no other leads to.
    pub fn peaks(&self) -> Vec<Peak> {
        let pins = self.places.keys().chain(self.following.keys());
        let pins: BTreeSet<&str> = pins.map(String::as_str).collect();
        let inner = self.inner_pins();
        let (mut reached, mut peaks) = (HashSet::new(), Vec::new());
        let firsts = pins.iter().filter(|pin| !inner.contains(*pin));
        // A ring has no first pin, so any that is left over serves as one.
        for &after in firsts.chain(&pins) {
            if !reached.contains(after) {
                peaks.push(self.peak_after(after, &mut reached));
            }
        }
        peaks.retain(|peak| self.places(&peak.turn) > 0);
        peaks
    }

    fn peak_after(&self, after: &str, reached: &mut HashSet<String>) -> Peak {
        let mut turn = Turn::from([(after.to_owned(), 1)]);
        let mut fullest = turn.clone();
        let mut seen = HashSet::new();
        while !turn.is_empty() {
            seen.extend(turn.keys().cloned());
            let mut next = Turn::new();
            for (pin, &times) in &turn {
                let followers = self.following.get(pin).into_iter().flatten();
                for follower in followers.filter(|each| !seen.contains(&each.pin)) {
                    let sure = next.entry(follower.pin.clone()).or_default();
                    *sure = sure.saturating_add(if follower.is_certain { times } else { 0 });
                }
            }
            if self.places(&turn) > self.places(&fullest) {
                fullest = turn;
            }
            turn = next;
        }
        reached.extend(seen);
        Peak {
            after: after.into(),
            turn: fullest,
        }
    }
}
