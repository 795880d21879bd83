//! Finds drops that went unnoticed, which make every later item seem slower than it is.

use super::InOrder;
use super::joining::{is_plainly_steadier, spread};
use crate::observer::Micros;
use crate::trace::stage::Expectation;
use crate::trace::stage::usual::{AT_ONCE, Usual};

impl InOrder {
    /// For a stage that should be empty between items, and seems not to be. Returns the offset to use.
    ///
    /// FORTE drops datagrams that come in a burst, and a busy block drops its start. If that went
    /// unnoticed, every later item seems late by whole periods, although an exit follows each entry
    /// just as the plan says.
    pub(super) fn question_slowness(
        &mut self,
        expected: &Expectation,
        exit: i64,
        offset: i64,
    ) -> i64 {
        let mut planned = Usual::of(&expected.legs[0]);
        // A gap has no plan, and one that has never been quick is not expected to be now.
        if let Some(least) = self
            .least_usual
            .filter(|least| expected.is_gap && *least > AT_ONCE)
        {
            planned.guess(least);
        }
        let shortest = self.ledger.shortest(exit);
        let longest = planned.mean() + AT_ONCE.min(self.period.unwrap_or(0) / 8);
        let is_as_planned =
            |latency: &Micros| *latency <= longest && planned.holds(*latency, self.period);
        if self
            .ledger
            .latency(exit, offset)
            .as_ref()
            .is_some_and(is_as_planned)
        {
            return offset;
        }
        match self.ledger.streak(exit, shortest) {
            Some(streak) if streak.iter().all(is_as_planned) && self.rivals.demote(offset) => {
                self.step_to(shortest, streak[0])
            }
            _ => {
                self.rivals.try_the_shortest();
                offset
            }
        }
    }

    /// If too few were written off, every later item seems late by the time between two. Where that
    /// varies, the true latency is plainly the steadier. Returns the offset to use.
    pub(super) fn question_guess(&mut self, expected: &Expectation, exit: i64, offset: i64) -> i64 {
        self.is_count_guessed = offset < self.ledger.shortest(exit);
        let Some(quicker) = self.ledger.nearest(exit, offset, expected.legs[0].mean) else {
            return offset;
        };
        let streaks = self
            .ledger
            .streak(exit, offset)
            .zip(self.ledger.streak(exit, quicker));
        match streaks {
            Some((own, quick))
                if is_plainly_steadier(spread(quick), spread(own))
                    && self.rivals.demote(offset) =>
            {
                self.step_to(quicker, quick[0])
            }
            _ => offset,
        }
    }
}
