//! A stage that has been silent for long enough is empty.

use super::ledger::Ledger;
use super::probation::BRISK;
use super::{InOrder, State};
use crate::observer::Micros;
use crate::trace::stage::{Expectation, Outcome};

impl InOrder {
    /// The silence that proves the stage empty. A full belt is silent between any two items, however far apart.
    pub(super) fn pause(&self, expected: &Expectation) -> Micros {
        match (expected.habits.is_to_be_counted(), self.period) {
            (false, _) => expected.pause(),
            (true, Some(period)) => expected.pause().max(period + period / 2),
            (true, None) => Micros::MAX,
        }
    }

    /// After a long time without any event the stage is empty, so the next entry is the next exit's.
    pub(super) fn notice_pause(
        &mut self,
        expected: &Expectation,
        exit: i64,
        out: &mut Vec<Outcome>,
    ) {
        let Ledger { entries, exits, .. } = &self.ledger;
        let before = exits.get(exit - 1);
        let first = before
            .map_or(0, |before| entries.last_until(before.order) + 1)
            .max(self.first_watched);
        let last_event = [before, entries.get(first - 1)]
            .into_iter()
            .flatten()
            .map(|event| event.time);
        let idle_since = last_event.fold(self.idle_since, Micros::max);
        let pause = match self.state {
            State::Joining => self.silence_to_join(expected),
            _ => self.pause(expected),
        };
        let entry = entries.get(first).filter(|entry| entry.is_timed);
        let idle = entry.map_or(Micros::MIN, |entry| entry.time - idle_since);
        if idle > pause && first - exit <= self.ledger.shortest(exit) {
            self.ledger.give_up_entries(first, self.reason(), out);
            self.ledger.give_up_exits(exit, out);
            self.rivals.clear();
            if idle <= self.pause(expected) {
                self.allow_for_more(expected, exit, first - exit);
            } else {
                self.probation = 0;
            }
            self.state = State::InStep(first - exit);
        }
    }

    /// How long nothing has to happen after the last exit. A short silence proves the stage empty only if it
    /// keeps the limit, which a time that is off the plan puts in doubt.
    pub(super) fn silence_to_join(&self, expected: &Expectation) -> Micros {
        let last = self.ledger.exits.end() - 1;
        match self.is_suspect(expected, last, self.ledger.shortest(last)) {
            true => expected.pause(),
            false if expected.legs[0].mean > 0 => expected.reach.max(BRISK),
            false => expected.reach,
        }
    }

    /// Nothing has happened since the last exit for longer than any item takes, so that was the last entry's.
    pub(super) fn notice_silence(
        &mut self,
        expected: &Expectation,
        now: Micros,
        out: &mut Vec<Outcome>,
    ) {
        let (last, held) = (self.ledger.exits.end() - 1, self.ledger.exits.told);
        let offset = self.ledger.entries.end() - 1 - last;
        let is_silent = self
            .ledger
            .exits
            .get(last)
            .is_some_and(|exit| now - exit.time > self.silence_to_join(expected));
        if held <= last && is_silent && self.ledger.shortest(last) == offset {
            let is_possible = |exit: &i64| offset <= self.ledger.shortest(*exit);
            let first = (held..=last)
                .rev()
                .take_while(is_possible)
                .last()
                .unwrap_or(last);
            self.allow_for_more(expected, last, offset);
            self.settle(first, offset, out);
        }
    }
}
