//! Finding the offset on a line that may already be busy.

use super::InOrder;
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::{AT_ONCE, SLOP, STREAK};
use crate::trace::stage::{Expectation, Outcome};

/// How many offsets below the shortest are tried.
pub const CANDIDATES: i64 = 1000;
/// The same where each has to be watched as a rival.
pub const RIVALS: i64 = 16;

/// How much a streak's latencies differ.
pub fn spread(latencies: [Micros; STREAK]) -> Micros {
    let (least, most) = (latencies.iter().min(), latencies.iter().max());
    most.zip(least).map_or(0, |(most, least)| most - least)
}

/// For the spreads under two offsets.
pub fn is_plainly_steadier(spread: Micros, other: Micros) -> bool {
    other > 8 * spread + AT_ONCE
}

impl InOrder {
    pub(super) fn join(&mut self, expected: &Expectation, exit: i64, out: &mut Vec<Outcome>) {
        let offset = self.ledger.shortest(exit);
        if self.is_one_at_a_time(expected, exit) && self.is_borne_out(expected, exit, offset) {
            // Earlier exits count too, as far back as each had one entry to itself.
            let is_alike = |earlier: &i64| self.ledger.shortest(*earlier) == offset;
            let first = (self.ledger.exits.told..exit)
                .rev()
                .take_while(is_alike)
                .last();
            self.allow_for_more(expected, exit, offset);
            if expected.is_hop || self.is_off_the_plan(expected, exit, offset) {
                self.rivals.admit_outsider(offset - 1, None);
            }
            return self.settle(first.unwrap_or(exit), offset, out);
        }
        let offset = match expected.is_uncharted() {
            true => self.shortest_steady(expected, exit),
            false => self
                .as_planned(expected, exit)
                .filter(|offset| self.is_steady_enough(expected, exit, *offset))
                .or_else(|| self.plainly_steadiest(expected, exit)),
        };
        let Some(offset) = offset else {
            return;
        };
        match expected.is_uncharted() {
            // It has its rivals already.
            true => self.counted_offset = None,
            false => self.allow_for_more(expected, exit, offset),
        }
        self.settle(exit + 1 - STREAK as i64, offset, out);
    }

    /// A stage with room to spare may have been a period slower than planned all along.
    ///
    /// If the devices have counted entries that this offset leaves without an exit, and they would fit,
    /// they were either lost before watching began or are still inside. Counts that fit no offset leave
    /// a belt with nothing to bear its plan out.
    pub(super) fn allow_for_more(&mut self, expected: &Expectation, exit: i64, offset: i64) {
        let counted = self.counted_offset.take().unwrap_or(offset);
        let habits = expected.habits;
        let most = match expected.is_uncharted() {
            true => habits.may_hide.filter(|_| habits.is_declared),
            false => habits.in_flight,
        };
        let Some(most @ 2..) = most.map(|most| most as i64) else {
            return;
        };
        let when_full = self.ledger.shortest(exit) + 1 - most;
        let (slowest, reason) = match (when_full..=offset).contains(&counted) {
            true => (counted, Reason::Unanswered),
            false => (when_full, Reason::Miscounted),
        };
        for slower in (slowest..offset).rev() {
            self.rivals.add(slower, reason);
        }
        if slowest >= offset {
            self.rivals.admit_outsider(offset - 1, None);
        }
    }

    fn is_at_once(&self, latency: Micros) -> bool {
        let at_once = |period: Micros| AT_ONCE.clamp(period / 32, period / 8);
        latency <= self.period.map_or(SLOP, at_once)
    }

    /// Entries and exits take turns, and the plan expects no more than one item inside.
    fn is_one_at_a_time(&self, expected: &Expectation, exit: i64) -> bool {
        let offset = self.ledger.shortest(exit);
        let Some(latency) = self
            .ledger
            .latency(exit, offset)
            .filter(|latency| *latency >= -AT_ONCE)
        else {
            return false;
        };
        let takes_turns = match self.ledger.exits.get(exit - 1) {
            Some(before) if before.is_timed => self.ledger.shortest(exit - 1) == offset,
            _ => {
                self.ledger.latency(exit, offset - 1).is_none()
                    || exit + offset <= self.first_watched
            }
        };
        let mean = expected.legs[0].mean;
        let fits_the_plan = match self.period {
            _ if expected.is_uncharted() => {
                // A belt that takes whole periods also gives an exit just after each entry.
                let is_empty = !expected.habits.is_declared || self.counted_offset == Some(offset);
                let before = self.ledger.latency(exit - 1, offset);
                is_empty && self.is_at_once(latency.max(before.unwrap_or(0)))
            }
            Some(period) if mean == 0 || expected.is_hop => {
                expected.habits.in_flight.is_none_or(|most| most == 1)
                    && (!expected.is_hop || (latency - mean).abs() <= period / 4 && mean < period)
            }
            Some(period) => {
                mean < period
                    && (expected.habits.in_flight.is_none_or(|most| most == 1)
                        || (latency - mean).abs() <= period / 4)
            }
            None => {
                expected.habits.in_flight.is_none_or(|most| most == 1) && latency >= mean - mean / 4
            }
        };
        // Where an item takes about one period, jitter decides whether it leaves before the next comes.
        let is_as_planned =
            |latency: Micros| (latency - mean).abs() <= self.usual.band(self.period);
        let is_about_a_period = !is_as_planned(latency)
            && self
                .ledger
                .latency(exit, offset - 1)
                .is_some_and(is_as_planned);
        takes_turns && fits_the_plan && (mean == 0 || !is_about_a_period)
    }

    /// The offset under which a streak is near the plan, and plainly nearer than under its neighbours.
    fn as_planned(&self, expected: &Expectation, exit: i64) -> Option<i64> {
        let (mean, shortest) = (expected.legs[0].mean, self.ledger.shortest(exit));
        if let (0, Some(most)) = (mean, expected.habits.in_flight) {
            // With no statistics there is only the declaration to go by: the stage is full before an exit.
            let is_regular =
                (1..STREAK as i64).all(|back| self.ledger.shortest(exit - back) == shortest);
            let offset = shortest + 1 - most as i64;
            return self
                .ledger
                .streak(exit, offset)
                .filter(|_| is_regular)
                .map(|_| offset);
        }
        let error = |offset: i64| {
            let latencies = self.ledger.streak(exit, offset)?;
            Some(
                latencies
                    .iter()
                    .map(|latency| (latency - mean).abs())
                    .sum::<Micros>()
                    / STREAK as Micros,
            )
        };
        let offset = self.ledger.nearest(exit, shortest - CANDIDATES, mean)?;
        let own = error(offset)?;
        // An entry from before watching began may fit better.
        let stands_out = error(offset - 1).is_some_and(|other| other > 3 * own)
            && error(offset + 1).is_none_or(|other| other > 3 * own);
        let is_plain = own <= self.usual.band(self.period).min(self.period? / 8);
        (own <= self.period? / 4 && (stands_out || is_plain)).then_some(offset)
    }

    /// The offsets from the shortest down, each with the spread of its streak if that can be told.
    fn spreads(&self, exit: i64) -> impl Iterator<Item = (i64, Option<Micros>)> + Clone {
        let shortest = (0..STREAK as i64)
            .map(|back| self.ledger.shortest(exit - back))
            .min()
            .unwrap_or(0);
        let offsets = (0..=RIVALS).map(move |below| shortest - below);
        offsets.map(move |offset| (offset, self.ledger.streak(exit, offset).map(spread)))
    }

    /// Where entries are irregular, only the true offset gives a steady latency.
    fn plainly_steadiest(&self, expected: &Expectation, exit: i64) -> Option<i64> {
        // At first, the entries that the plan points to are from before watching began.
        let first = self.ledger.exits.get(exit + 1 - STREAK as i64)?;
        if first.time - self.idle_since < expected.legs[0].mean {
            return None;
        }
        let known = self
            .spreads(exit)
            .filter_map(|(offset, spread)| Some((spread?, offset)));
        let (least, offset) = known.clone().min()?;
        let mut others = known.filter(|(_, other)| *other != offset).peekable();
        let stands_out =
            others.peek().is_some() && others.all(|(spread, _)| is_plainly_steadier(least, spread));
        stands_out.then_some(offset)
    }

    /// The offset that the devices' counts give for a link that loses nothing. If it did lose an item
    /// before watching began, this makes the others too slow, so it is not taken beyond the limit,
    /// nor where each exit follows an entry at once.
    fn as_counted(&self, expected: &Expectation, exit: i64) -> Option<i64> {
        let counted = self
            .counted_offset
            .filter(|_| expected.habits.is_declared)?;
        let shortest = self.ledger.shortest(exit);
        let quickest = self.ledger.latency(exit, shortest)?;
        let latency = quickest + (shortest - counted) * self.period?;
        let is_likely = latency <= expected.limit && !self.is_at_once(quickest);
        (counted == shortest || (counted < shortest && is_likely)).then_some(counted)
    }

    /// A gap has no plan. Of the offsets that give a steady latency it takes the shortest, and keeps
    /// the others as rivals if they are within reach.
    fn shortest_steady(&mut self, expected: &Expectation, exit: i64) -> Option<i64> {
        let period = self.period?;
        let (shortest, _) = self.spreads(exit).next()?;
        let quickest = self.ledger.streak(exit, shortest)?[0];
        // No more items can be inside than the devices have counted, unless one of them has restarted.
        let slowest = self
            .counted_offset
            .filter(|counted| expected.is_gap && *counted <= shortest);
        let is_within_reach = |offset: i64| {
            if Some(offset) < slowest {
                return false;
            }
            let latency = self.ledger.latency(exit, offset);
            if let (Some(most), false) = (expected.habits.may_hide, expected.is_hop) {
                return shortest - offset < most as i64;
            }
            offset == shortest
                || latency.unwrap_or(quickest + (shortest - offset) * period) <= expected.reach
        };
        let within: Vec<_> = self
            .spreads(exit)
            .take_while(|(offset, _)| is_within_reach(*offset))
            .collect();
        let least = within.iter().filter_map(|(_, spread)| *spread).min()?;
        let is_early = self.ledger.exits.get(exit)?.time - self.idle_since <= expected.reach;
        if least > 2 * SLOP && is_early && within.iter().any(|(_, spread)| spread.is_none()) {
            return None;
        }
        // At a join an exit does not follow its own entry, and a wrong guess shows as two items meeting.
        let is_steady = |spread: Micros| expected.ends_at_a_join || spread <= 3 * least + AT_ONCE;
        let mut steady = within
            .iter()
            .filter(|(_, spread)| spread.is_none_or(is_steady));
        if let Some(counted) = self.as_counted(expected, exit)
            && steady.clone().any(|(offset, _)| *offset == counted)
        {
            // A streak of one latency needs entries that may be from before watching began.
            return self.ledger.streak(exit, counted).map(|_| counted);
        }
        let (offset, _) = *steady.find(|(_, spread)| spread.is_some())?;
        let is_counted = expected.habits.may_hide.is_some() && expected.habits.in_flight.is_some();
        let reason = if is_counted {
            Reason::Unanswered
        } else {
            Reason::HiddenOverlap
        };
        for (rival, _) in steady.filter(|_| !expected.ends_at_a_join) {
            self.rivals.add(*rival, reason);
        }
        Some(offset)
    }
}
