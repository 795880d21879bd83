//! The operator may have ended a mode since it was last seen. So a cycle that has kept only that mode's
//! limit waits: until the assumptions have been heard of again, or else until the pins have been read.

use super::{Now, Outbox, Supervisor};
use crate::observer::Micros;
use crate::resilience::judge::{Decision, Verdict, exceeds};

/// An unchanged value is confirmed every 10 ms, and the cycle has ended before its verdict.
const RECENT: Micros = 20_000;

pub struct Unverified {
    pub cycle: u64,
    pub decision: Decision,
    /// On the monitor's clock.
    pub judged: Micros,
}

impl Supervisor {
    fn awaits_the_pins(&self) -> bool {
        self.mode > 0 && self.owner.favours_fallback() && self.owner.to_verify().is_some()
    }

    /// The time up to which every assumption that tells the modes apart is known. `None` if one is not known at all.
    fn mode_shown_until(&self) -> Option<Micros> {
        let contract = self.contract();
        let mut until = Micros::MAX;
        for mode in 1..contract.modes.len() {
            for at in contract.telling_assumptions(mode) {
                until = until.min(self.assumed[at].as_ref().map(|_| self.assumed_until[at])?);
            }
        }
        Some(until)
    }

    /// Returns the verdict if it can be told now.
    pub(super) fn unless_unverified(&mut self, mut own: Unverified) -> Option<Decision> {
        let strictest = self.plan.contracts[self.index].strictest_limit();
        let has_held = matches!(own.decision.verdict, Verdict::Met | Verdict::Absorbed);
        if !has_held {
            return Some(own.decision);
        }
        if !self.awaits_the_pins() {
            let needs_the_mode = exceeds(own.decision.most, strictest);
            let Some(shown_until) = self.mode_shown_until() else {
                own.decision.doubt_the_mode(strictest);
                return Some(own.decision);
            };
            // Verdicts keep their order.
            let is_shown = !needs_the_mode || own.judged - RECENT <= shown_until;
            if is_shown && self.unverified.is_empty() {
                return Some(own.decision);
            }
        }
        self.unverified.push_back(own);
        None
    }

    /// Tells the verdicts that the assumptions have caught up with.
    pub(super) fn tell_shown(&mut self, now: Now, outbox: &mut Outbox) {
        let Some(until) = self.mode_shown_until().filter(|_| !self.awaits_the_pins()) else {
            return;
        };
        let is_shown = |each: &mut Unverified| each.judged - RECENT <= until;
        while let Some(each) = self.unverified.pop_front_if(is_shown) {
            self.tell_verdict(each.cycle, &each.decision, outbox);
            self.recover(&each.decision, now, outbox);
        }
    }

    /// Tells all the verdicts that have waited, and returns them. `is_shown` says that the mode still holds.
    pub(super) fn tell_unverified(&mut self, is_shown: bool, outbox: &mut Outbox) -> Vec<Decision> {
        let strictest = self.plan.contracts[self.index].strictest_limit();
        let mut told = Vec::new();
        for mut each in std::mem::take(&mut self.unverified) {
            if !is_shown {
                each.decision.doubt_the_mode(strictest);
            }
            self.tell_verdict(each.cycle, &each.decision, outbox);
            told.push(each.decision);
        }
        told
    }
}
