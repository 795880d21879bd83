//! The first exits after joining, which have to bear out the offset that was found.
//!
//! A stage that is about a period slower than planned also has entries and exits in turn, and one exit
//! can fit the plan by chance. Every item after it would then seem quick.

use super::InOrder;
use super::joining::{RIVALS, is_plainly_steadier, spread};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::Expectation;
use crate::trace::stage::usual::{AT_ONCE, Usual};

/// In exits.
pub const PROBATION: usize = 12;
/// Where items come faster than this, waiting for a few more exits costs little.
pub const BRISK: Micros = 500_000;

impl InOrder {
    pub(super) fn is_off_the_plan(&self, expected: &Expectation, exit: i64, offset: i64) -> bool {
        let (planned, latency) = (
            Usual::of(&expected.legs[0]),
            self.ledger.latency(exit, offset),
        );
        planned.is_known() && latency.is_none_or(|latency| !planned.holds(latency, self.period))
    }

    /// Whether an item that is off the plan might pass for one in time.
    pub(super) fn is_suspect(&self, expected: &Expectation, exit: i64, offset: i64) -> bool {
        self.is_off_the_plan(expected, exit, offset)
            && self.ledger.latency(exit, offset) <= Some(expected.limit)
    }

    /// One exit is enough only on a leisurely line.
    pub(super) fn is_borne_out(&self, expected: &Expectation, exit: i64, offset: i64) -> bool {
        let [before, entry] = [-1, 0].map(|back| self.ledger.entries.get(exit + offset + back));
        let since = before.map_or(self.idle_since, |before| before.time);
        let is_brisk = entry.is_some_and(|entry| entry.time - since < BRISK);
        let needs_more = is_brisk || self.is_suspect(expected, exit, offset);
        !needs_more || self.is_steady_enough(expected, exit, offset)
    }

    /// Whether a planned stage's time is steady, or no less so than under the next slower offset.
    pub(super) fn is_steady_enough(&self, expected: &Expectation, exit: i64, offset: i64) -> bool {
        if expected.legs[0].mean == 0 {
            return true;
        }
        let [own, slower] =
            [offset, offset - 1].map(|each| self.ledger.streak(exit, each).map(spread));
        match (own, slower) {
            (Some(own), Some(slower)) => own <= 2 * slower + AT_ONCE / 2,
            (own, _) => own.is_some_and(|own| own <= AT_ONCE / 2),
        }
    }

    /// For an exit that is off the plan: a slower offset becomes a rival if it fits the plan, or is plainly steadier.
    pub(super) fn question_quickness(&mut self, expected: &Expectation, exit: i64, offset: i64) {
        self.probation -= 1;
        if !self.is_off_the_plan(expected, exit, offset) {
            return;
        }
        let spread_under = |offset: i64| self.ledger.streak(exit, offset).map(spread);
        let is_likelier = |slower: &i64| {
            // Among many offsets, one is steadier by chance.
            let spreads = spread_under(*slower)
                .zip(spread_under(offset))
                .filter(|_| offset - slower <= 2);
            spreads.is_some_and(|(slower, own)| is_plainly_steadier(slower, own))
                || !self.is_off_the_plan(expected, exit, *slower)
        };
        if let Some(slower) = (offset - RIVALS..offset).rev().find(is_likelier) {
            self.rivals.add(slower, Reason::BusyAtOnset);
            self.probation = 0;
        }
    }
}
