//! An item that has the stage to itself. No other offset is in question, so its exit needs no weighing.

use super::{InOrder, State};
use crate::observer::Micros;
use crate::trace::stage::{CAPACITY, Event};

impl InOrder {
    pub fn has_room(&self) -> bool {
        let entries = &self.ledger.entries;
        self.is_in_step() && entries.end() - entries.told < CAPACITY as i64
    }

    pub fn lone_entry(&self, order: Micros) -> Option<usize> {
        let State::InStep(offset) = self.state else {
            return None;
        };
        let (entries, exits) = (&self.ledger.entries, &self.ledger.exits);
        let (entry, last_exit) = (entries.last()?, exits.last()?);
        let is_alone = entries.told + 1 == entries.end()
            && exits.told == exits.end()
            && exits.told + offset == entries.told
            && (last_exit.order..=order).contains(&entry.order);
        let is_settled = self.peak > 0
            && self.probation == 0
            && !self.is_count_guessed
            && !self.rivals.has_any_to_weigh();
        (is_alone && is_settled && entry.is_timed).then_some(entry.id)
    }

    pub fn let_out_alone(&mut self, exit: Event) {
        let (entries, exits) = (&mut self.ledger.entries, &mut self.ledger.exits);
        if let Some(entry) = entries.last() {
            self.last_latency = exit.time - entry.time;
            self.usual.learn(self.last_latency);
        }
        exits.push(exit);
        entries.told += 1;
        exits.told += 1;
        let offset = entries.told - exits.told;
        self.ledger.trim(offset);
    }
}
