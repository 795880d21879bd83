//! A stage's recent entries and exits, each numbered in turn, and which have had their outcome.
//!
//! An *offset* is one way to pair them all: exit number `n` with entry number `n + offset`.

use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::STREAK;
use crate::trace::stage::{CAPACITY, Event, Outcome, Unproved};
use std::collections::VecDeque;

/// Events that are kept after their outcome, to compare other offsets by.
pub const HISTORY: i64 = 10;

/// Consecutively numbered events, of which the oldest fall away.
#[derive(Debug, Default)]
pub struct Window {
    first: i64,
    events: VecDeque<Event>,
    /// Those before this number have had their outcome.
    pub told: i64,
}

impl Window {
    pub fn end(&self) -> i64 {
        self.first + self.events.len() as i64
    }

    pub fn get(&self, number: i64) -> Option<&Event> {
        self.events.get(usize::try_from(number - self.first).ok()?)
    }

    pub fn last(&self) -> Option<&Event> {
        self.events.back()
    }

    /// Returns its number.
    #[inline(always)]
    pub fn push(&mut self, mut event: Event) -> i64 {
        if let Some(last) = self.events.back() {
            event.order = event.order.max(last.order);
        }
        // Most windows never hold much more than the history, and a plant has thousands.
        if self.events.len() == self.events.capacity() {
            self.events.reserve_exact((self.events.len() / 4).max(4));
        }
        self.events.push_back(event);
        self.end() - 1
    }

    /// The number of the last event whose order is not above `order`.
    pub fn last_until(&self, order: Micros) -> i64 {
        match self.events.back() {
            Some(last) if last.order <= order => self.end() - 1,
            _ => self.first + self.events.partition_point(|event| event.order <= order) as i64 - 1,
        }
    }

    /// The next event that has had no outcome, if its number is below `end`. It then counts as told.
    pub fn tell_before(&mut self, end: i64) -> Option<Event> {
        let event = *self.get(self.told).filter(|_| self.told < end)?;
        self.told += 1;
        Some(event)
    }

    /// Forgets what has had its outcome, up to the number `needed`.
    fn trim(&mut self, needed: i64) {
        let needed = needed.max(self.end() - CAPACITY as i64).min(self.told);
        while self.first < needed && self.events.pop_front().is_some() {
            self.first += 1;
        }
    }
}

#[derive(Debug, Default)]
pub struct Ledger {
    pub entries: Window,
    pub exits: Window,
    /// The entries before this number have had an outcome, or seen an exit that may be theirs.
    pub answered: i64,
}

impl Ledger {
    /// `None` if either event is missing or untimed.
    pub fn latency(&self, exit: i64, offset: i64) -> Option<Micros> {
        let entry = self.entries.get(exit + offset)?;
        entry.until(*self.exits.get(exit)?)
    }

    /// How much an exit's latency differs from the last one's.
    pub fn change(&self, exit: i64, offset: i64) -> Option<Micros> {
        Some((self.latency(exit, offset)? - self.latency(exit - 1, offset)?).abs())
    }

    /// The latencies of an exit and of those just before it, if each came after its entry.
    pub fn streak(&self, exit: i64, offset: i64) -> Option<[Micros; STREAK]> {
        let mut latencies = [0; STREAK];
        for (latency, exit) in latencies
            .iter_mut()
            .zip((0..=exit).rev().chain(std::iter::repeat(-1)))
        {
            *latency = self
                .latency(exit, offset)
                .filter(|_| offset <= self.shortest(exit))?;
        }
        Some(latencies)
    }

    /// How many exits are known to have come while an exit's item was inside, with its own.
    pub fn exits_during(&self, exit: i64, offset: i64) -> i64 {
        let Some(entry) = self.entries.get(exit + offset) else {
            return 0;
        };
        let earlier = (1..).map_while(|back| self.exits.get(exit - back));
        let during = earlier.take_while(|earlier| earlier.is_timed && earlier.order > entry.order);
        1 + during.count() as i64
    }

    /// The offset that pairs an exit with the last entry before it.
    pub fn shortest(&self, exit: i64) -> i64 {
        let order = self.exits.get(exit).map_or(Micros::MIN, |exit| exit.order);
        self.entries.last_until(order) - exit
    }

    /// The offset from `lowest` up that brings an exit's latency nearest to `wanted`.
    pub fn nearest(&self, exit: i64, lowest: i64, wanted: Micros) -> Option<i64> {
        let (time, shortest) = (self.exits.get(exit)?.time - wanted, self.shortest(exit));
        let after = self.entries.first
            + self
                .entries
                .events
                .partition_point(|entry| entry.time < time) as i64;
        let around = [after - 1, after].map(|entry| (entry - exit).min(shortest).max(lowest));
        let distance = |offset: i64| Some(((self.latency(exit, offset)? - wanted).abs(), offset));
        let possible = around.into_iter().filter(|&offset| offset <= shortest);
        Some(possible.filter_map(distance).min()?.1)
    }

    /// Tells the entries before an exit that it may have been theirs.
    pub fn answer(&mut self, exit: i64, out: &mut Vec<Outcome>) {
        let (end, Some(exit)) = (exit + self.shortest(exit) + 1, self.exits.get(exit)) else {
            return;
        };
        for entry in (self.answered.max(self.entries.told)..end)
            .filter_map(|number| self.entries.get(number))
        {
            out.push(Outcome::MayHaveLeft(entry.id, entry.inside_until(*exit)));
        }
        self.answered = self.answered.max(end);
    }

    pub fn give_up_entries(&mut self, end: i64, reason: Reason, out: &mut Vec<Outcome>) {
        while let Some(entry) = self.entries.tell_before(end) {
            out.push(Outcome::Unsure(entry.id, reason));
        }
    }

    pub fn give_up_exits(&mut self, end: i64, out: &mut Vec<Outcome>) {
        while let Some(exit) = self.exits.tell_before(end) {
            out.push(Outcome::Stray(exit.id, None));
        }
    }

    /// Pairs an exit under an offset. Whatever lies before the two, or has lost its partner, is given up.
    pub fn pair(
        &mut self,
        exit: i64,
        offset: i64,
        unproved: Option<Unproved>,
        reason: Reason,
        out: &mut Vec<Outcome>,
    ) {
        let entry = exit + offset;
        self.give_up_entries(entry, reason, out);
        self.give_up_exits(exit, out);
        out.extend(
            match (
                self.entries.tell_before(entry + 1),
                self.exits.tell_before(exit + 1),
            ) {
                (Some(entry), Some(exit)) => Some(Outcome::Paired {
                    entry: entry.id,
                    exit: exit.id,
                    unproved,
                }),
                (Some(entry), None) => Some(Outcome::Unsure(entry.id, reason)),
                (None, Some(exit)) => Some(Outcome::Stray(exit.id, None)),
                (None, None) => None,
            },
        );
    }

    /// Keeps what the next exits need under offsets down to `lowest`.
    #[inline(always)]
    pub fn trim(&mut self, lowest: i64) {
        self.exits.trim(self.exits.told - HISTORY);
        self.entries
            .trim(self.entries.told.min(self.exits.end() + lowest) - HISTORY);
    }
}
