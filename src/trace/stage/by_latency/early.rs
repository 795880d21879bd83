//! Exits that are too early for every item inside.
//!
//! Such an exit is often that of an older entry, which was given to another exit by mistake.
//! Pairing it would make every later item seem quicker than it is.

use super::{ByLatency, Candidate};
use crate::trace::reason::Reason;
use crate::trace::stage::usual::Usual;
use crate::trace::stage::{Event, Expectation, Outcome};

const KEPT: usize = 8;

/// An entry that has been taken out of the stage with no proof that it has left.
#[derive(Debug, Clone, Copy)]
pub struct Gone {
    entry: Event,
    /// The leg that it was paired on, whose time is only a guess.
    leg: Option<usize>,
}

impl ByLatency {
    pub(super) fn note_gone(&mut self, entry: Event, leg: Option<usize>) {
        self.gone.push_back(Gone { entry, leg });
        if self.gone.len() > KEPT {
            self.gone.pop_front();
        }
    }

    fn is_early_by_beats(&self, candidate: Candidate) -> bool {
        let leg = &self.legs[candidate.leg];
        let early = candidate.latency.map(|latency| leg.usual.mean() - latency);
        let entrance = self.entrances.get(&leg.from);
        let off = early.and_then(|early| entrance?.rhythm.off_beat(early));
        // Less than half a beat is early by none.
        let off = off.filter(|off| Some(*off) < early);
        leg.usual.holds(leg.planned, None) && off.is_some_and(|off| off <= leg.usual.band(None))
    }

    /// Returns whether the exit is taken for an older entry's.
    pub(super) fn take_early(
        &mut self,
        expected: &Expectation,
        oldest: Candidate,
        exit: Event,
        out: &mut Vec<Outcome>,
    ) -> bool {
        if self.legs[oldest.leg].planned == 0 || oldest.is_as_planned(expected) {
            return false;
        }
        let owner = self
            .gone
            .iter()
            .position(|gone| self.is_due(&gone.entry, &exit));
        let owner = owner.and_then(|at| self.gone.remove(at));
        if owner.is_none() && !self.is_early_by_beats(oldest) {
            return false;
        }
        if let Some(leg) = owner.and_then(|owner| owner.leg) {
            self.legs[leg].usual = Usual::of(&expected.legs[leg]);
        }
        // The exit that the older entry was given may have been this one's.
        let is_swapped = self.inside[oldest.at].may_have_left.is_some()
            && self.legs.iter().any(|leg| leg.planned == 0);
        self.blur_one(oldest.at, exit, Reason::SeveralFit, out);
        if is_swapped {
            self.let_go(expected, oldest.at, out);
        }
        out.push(Outcome::Stray(exit.id, None));
        true
    }
}
