//! How items go through each step of a route: as its block's type says, or else as the counts show.

use super::census::Census;
use super::route::{Route, Step};
use crate::iec61499::behaviour::{Firing, Pace};
use crate::iec61499::events::{Events, PinId};
use std::collections::{HashMap, HashSet};

/// A block that has passed on so many events is taken to pass on all: one that may well do so, and one
/// that may well not.
const FEW: u64 = 3;
const MANY: u64 = 20;
/// The most items that a block or a link of unknown make is taken to hold.
pub const ROOM: usize = 16;

/// What becomes of an item at one exit.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Way {
    Always,
    /// An item takes one of the exits that are like this, or a reject.
    Either,
    /// It may end inside, with no event to show it.
    Maybe,
    /// It comes out when the other inputs have had theirs.
    Joined,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Conduct {
    /// One for each of the step's onward exits.
    pub ways: Vec<Way>,
    pub rejects: Vec<PinId>,
    /// Pins off the route that lead to the same exits.
    pub others: Vec<PinId>,
    /// Some items may be inside already, and at most so many with the next.
    pub may_hide: Option<usize>,
}

pub struct Reader<'a> {
    events: &'a Events,
    route: &'a Route,
    arriving: HashMap<PinId, Vec<usize>>,
}

impl<'a> Reader<'a> {
    pub fn of(events: &'a Events, route: &'a Route) -> Self {
        Self {
            events,
            route,
            arriving: route.arriving(),
        }
    }

    /// The steps that lead to any of this one's exits, itself among them.
    fn siblings(&self, step: &Step) -> Vec<&'a Step> {
        let mut all: Vec<usize> = step
            .onward
            .iter()
            .flat_map(|exit| &self.arriving[&exit.pin])
            .copied()
            .collect();
        all.sort_unstable();
        all.dedup();
        all.into_iter().map(|at| &self.route.steps[at]).collect()
    }

    fn others(&self, step: &Step) -> Vec<PinId> {
        let (events, siblings) = (self.events, self.siblings(step));
        let mut others: Vec<PinId> = step
            .onward
            .iter()
            .flat_map(|exit| events.causes(exit.pin))
            .collect();
        others.retain(|&pin| {
            !events.is_start_up(pin)
                && events.block_of(pin).resource == events.block_of(step.start).resource
                && siblings.iter().all(|sibling| sibling.start != pin)
                && step.onward.iter().all(|exit| exit.pin != pin)
                && !step.aside.contains(&pin)
        });
        others.sort_unstable();
        others.dedup();
        others
    }

    /// Counts on different devices began at different times, so they say nothing of a link.
    fn is_to_be_counted(step: &Step) -> bool {
        step.manner.is_guess && step.onward.iter().all(|exit| !exit.is_linked)
    }

    /// The far end of a link within one resource, or the answer of a server that is not watched.
    /// Their counts do tell how many items are on the way.
    fn near_receiver(&self, step: &Step) -> Option<PinId> {
        let resource = |pin: PinId| self.events.block_of(pin).resource;
        match &step.onward[..] {
            [only] if only.is_linked && resource(only.pin) == resource(step.start) => {
                Some(only.pin)
            }
            [only]
                if !only.is_linked
                    && !step.manner.is_guess
                    && step.manner.pace == Pace::Unknown =>
            {
                Some(only.pin)
            }
            _ => None,
        }
    }

    /// The pins whose counts are needed. None if the types tell everything.
    pub fn pins_to_count(&self) -> Vec<PinId> {
        let mut pins = Vec::new();
        for step in self
            .route
            .steps
            .iter()
            .filter(|step| Self::is_to_be_counted(step))
        {
            pins.extend(
                step.onward
                    .iter()
                    .map(|exit| exit.pin)
                    .chain(step.aside.iter().copied()),
            );
            pins.extend(self.others(step).into_iter().chain([step.start]));
        }
        for step in &self.route.steps {
            pins.extend(
                self.near_receiver(step)
                    .into_iter()
                    .flat_map(|far| [step.start, far]),
            );
        }
        pins.sort_unstable();
        pins.dedup();
        pins
    }

    /// The inputs and exits between which a guess has been wrong: many events have gone in, and none has come out there.
    pub fn wrong_guesses(&self, census: &Census) -> HashSet<(PinId, PinId)> {
        let mut wrong = HashSet::new();
        for step in self
            .route
            .steps
            .iter()
            .filter(|step| Self::is_to_be_counted(step))
        {
            if step.manner.firing == Firing::Some && census.count(step.start) >= MANY {
                let silent = step
                    .onward
                    .iter()
                    .filter(|exit| census.count(exit.pin) == 0);
                wrong.extend(silent.map(|exit| (step.input, exit.pin)));
            }
        }
        wrong
    }

    pub fn conduct(&self, step: &Step, census: &mut Census) -> Conduct {
        let way = match step.manner.firing {
            Firing::All => Way::Always,
            Firing::One => Way::Either,
            Firing::Some => Way::Maybe,
            Firing::Joined => Way::Joined,
        };
        let mut conduct = Conduct {
            ways: vec![way; step.onward.len()],
            rejects: if way == Way::Either {
                step.aside.clone()
            } else {
                Vec::new()
            },
            others: if way == Way::Joined {
                Vec::new()
            } else {
                self.others(step)
            },
            may_hide: None,
        };
        if Self::is_to_be_counted(step) {
            self.correct(&mut conduct, step, census);
        } else if let Some(far) = self.near_receiver(step).filter(|far| census.has_read(*far)) {
            let held = census.count(step.start).checked_sub(census.count(far));
            if held == Some(0) {
                census.emptied.insert(step.input);
            }
            let held = if census.emptied.contains(&step.input) {
                Some(0)
            } else {
                held
            };
            // The count moves by one between an entry and the next exit.
            conduct.may_hide = held.map(|held| {
                if held == 0 {
                    1
                } else {
                    ROOM.min(held as usize + 2)
                }
            });
        }
        conduct
    }

    fn correct(&self, conduct: &mut Conduct, step: &Step, census: &mut Census) {
        let siblings = self.siblings(step);
        let exits: Vec<u64> = step
            .onward
            .iter()
            .map(|exit| census.count(exit.pin))
            .collect();
        let busiest = exits.iter().copied().max().unwrap_or(0);
        let starts: Vec<u64> = siblings
            .iter()
            .map(|each| census.count(each.start))
            .collect();
        let (own, foreign): (u64, u64) = (
            starts.iter().sum(),
            conduct.others.iter().map(|&pin| census.count(pin)).sum(),
        );
        let is_near = |count: u64, other: u64| count.abs_diff(other) <= 1;
        let has_inputs_apart = siblings.iter().any(|each| each.input != step.input);
        if has_inputs_apart && busiest >= FEW && starts.iter().all(|&start| is_near(start, busiest))
        {
            conduct.ways.fill(Way::Joined);
            return conduct.others.clear();
        }
        let mut entered = own + foreign;
        if own >= FEW && foreign >= FEW && is_near(own, busiest) {
            conduct.others.clear();
            entered = own;
        }
        Counts {
            entered,
            step,
            census,
        }
        .decide(conduct);
        let held = entered.saturating_sub(busiest);
        if held == 0 {
            census.emptied.insert(step.input);
        }
        let may_be_holding =
            step.manner.pace == Pace::Unknown && !census.emptied.contains(&step.input);
        if may_be_holding && conduct.ways == [Way::Always] {
            conduct.may_hide = Some(held as usize + 1);
        }
    }
}

/// How many events have gone into a step's block, and where they have come out.
struct Counts<'a> {
    entered: u64,
    step: &'a Step,
    census: &'a Census,
}

impl Counts<'_> {
    /// How many can be inside.
    fn room(&self) -> u64 {
        if self.step.manner.pace == Pace::Unknown {
            ROOM as u64
        } else {
            1
        }
    }

    fn takes_all(&self, exit: PinId) -> bool {
        let is_enough = match (self.step.manner.firing, self.step.manner.pace) {
            // A timer that can be stopped may well drop its first items.
            (Firing::All, Pace::Waits) => self.entered >= FEW,
            (Firing::All, _) => true,
            _ => self.entered >= MANY + self.room(),
        };
        is_enough && self.census.count(exit) + self.room() >= self.entered
    }

    /// Whether each event has come out at just one of these, and not all at the same.
    fn are_shared_among(&self, exits: &[PinId]) -> bool {
        let counts = exits.iter().map(|&exit| self.census.count(exit));
        self.entered >= FEW
            && counts.clone().filter(|count| *count > 0).count() > 1
            && counts.sum::<u64>().abs_diff(self.entered) <= 1
    }

    fn decide(&self, conduct: &mut Conduct) {
        let onward = self.step.onward.iter().map(|exit| exit.pin);
        let asides = self
            .step
            .aside
            .iter()
            .copied()
            .filter(|&pin| self.census.count(pin) > 0);
        let mut either: Vec<PinId> = onward.clone().chain(asides).collect();
        if !self.are_shared_among(&either) {
            either.retain(|&exit| !self.takes_all(exit));
        }
        if !self.are_shared_among(&either) {
            either.clear();
        }
        for (way, exit) in conduct.ways.iter_mut().zip(onward) {
            *way = match either.contains(&exit) {
                true => Way::Either,
                false if self.takes_all(exit) => Way::Always,
                false => Way::Maybe,
            };
        }
        either.retain(|exit| self.step.aside.contains(exit));
        conduct.rejects = either;
    }
}
