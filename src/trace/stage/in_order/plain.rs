//! Exits that need no weighing: the oldest item's, if it has the stage to itself or comes at the usual time.

use super::{InOrder, State};
use crate::trace::stage::{CAPACITY, Event, Expectation};

impl InOrder {
    pub fn has_room(&self) -> bool {
        let entries = &self.ledger.entries;
        self.is_in_step() && entries.end() - entries.told < CAPACITY as i64
    }

    pub fn plain_owner(&self, expected: &Expectation, exit: &Event) -> Option<usize> {
        let State::InStep(offset) = self.state else {
            return None;
        };
        let (entries, exits) = (&self.ledger.entries, &self.ledger.exits);
        let (entry, last_exit) = (entries.get(entries.told)?, exits.last()?);
        let is_next = exits.told == exits.end()
            && exits.told + offset == entries.told
            && entry.order.max(last_exit.order) <= exit.order;
        let is_settled = self.peak > 0
            && self.probation == 0
            && !self.is_count_guessed
            && !self.rivals.has_any_to_weigh();
        let latency = entry.until(*exit).filter(|_| is_next && is_settled)?;
        // One that should be empty between items, and is not, may have missed a drop.
        let is_full_as_planned =
            || !self.is_planned_to_empty(expected) && self.usual.holds(latency, self.period);
        (entries.told + 1 == entries.end() || is_full_as_planned()).then_some(entry.id)
    }

    pub fn let_out_plainly(&mut self, exit: Event) {
        let (entries, exits) = (&mut self.ledger.entries, &mut self.ledger.exits);
        let offset = entries.told - exits.told;
        let was_alone = entries.told + 1 == entries.end();
        let entry = entries.last().filter(|entry| {
            was_alone && exits.last().is_some_and(|last| last.order <= entry.order)
        });
        let latency = entry.map(|entry| exit.time - entry.time);
        let number = exits.push(exit);
        entries.told += 1;
        exits.told += 1;
        match latency {
            Some(latency) => {
                self.last_latency = latency;
                self.usual.learn(latency);
            }
            None => self.learn_from(number, offset, true),
        }
        self.ledger.trim(offset);
    }
}
