//! Where only its pins show a fallback mode, the operator may have ended it since they were last read.
//! So a cycle is not said to have kept the looser limit until they have been read again.

use super::{Outbox, Supervisor};
use crate::resilience::judge::{Decision, Verdict};

impl Supervisor {
    pub(super) fn awaits_verification(&self, decision: &Decision) -> bool {
        self.mode > 0
            && matches!(decision.verdict, Verdict::Met | Verdict::Absorbed)
            && self.owner.favours_fallback()
            && self.owner.to_verify().is_some()
    }

    /// Tells the verdicts that have waited, and returns them. `is_shown` says that the mode still holds.
    pub(super) fn tell_unverified(&mut self, is_shown: bool, outbox: &mut Outbox) -> Vec<Decision> {
        let normal_limit = self.plan.contracts[self.index].modes[0].root().threshold;
        let mut told = Vec::new();
        for (cycle, mut decision) in std::mem::take(&mut self.unverified) {
            if !is_shown {
                decision.doubt_the_mode(normal_limit);
            }
            self.tell_verdict(cycle, &decision, outbox);
            told.push(decision);
        }
        told
    }
}
