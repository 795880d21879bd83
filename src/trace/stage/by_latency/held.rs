//! Pairs that are likely and not yet certain, because another item could have made the same exit.

use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::{Event, Outcome, Unproved};

#[derive(Debug, Clone, Copy)]
pub struct Held {
    pub entry: Event,
    pub exit: Event,
    pub leg: usize,
    /// The earliest and the latest of the exits that came at the usual time for it.
    pub exits: [Micros; 2],
    /// Its entry or its exit fits another just as well, and nothing more will tell.
    pub is_doubted: bool,
    /// Its exit came at the usual time for another entry too.
    pub is_contested: bool,
}

impl Held {
    /// Items that were due side by side may each have made the other's exit.
    pub fn may_also_be(&mut self, time: Micros) {
        self.exits = [self.exits[0].min(time), self.exits[1].max(time)];
    }

    /// `may_be_slower` says that it may be an older item's exit after all, by whole periods.
    pub fn confirm(self, may_be_slower: bool) -> Outcome {
        let [first, last] = self.exits;
        let unproved = match may_be_slower {
            true => Some(Unproved::DROPPED_OR_SLOW),
            false => (first < last).then_some(Unproved {
                by: Some(last - self.exit.time),
                less: self.exit.time - first,
                reason: Reason::SideBySide,
            }),
        };
        Outcome::Paired {
            entry: self.entry.id,
            exit: self.exit.id,
            unproved,
        }
    }
}
