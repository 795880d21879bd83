//! Entries that are taken to be inside, and are not.
//!
//! One such entry takes the next item's exit, and that item the next one's. Every item then seems
//! late for good, although an exit follows each entry just as the plan says.

use super::streak::PROOF;
use super::{ByLatency, Candidate};
use crate::trace::reason::Reason;
use crate::trace::stage::usual::{SLOP, STREAK, Usual};
use crate::trace::stage::{Event, Expectation, Outcome};

impl ByLatency {
    /// Whether it comes as planned for this entry, on a leg that should be empty between items and seems slow.
    fn fits_only_the_plan(&self, expected: &Expectation, candidate: Candidate) -> bool {
        let (leg, planned) = (&self.legs[candidate.leg], &expected.legs[candidate.leg]);
        let beat = self.entrances.get(&leg.from);
        let beat = beat.and_then(|entrance| entrance.rhythm.beat());
        let is_as_planned = |latency| Usual::of(planned).holds(latency, beat);
        leg.planned > 0
            && beat.is_none_or(|beat| leg.planned < beat || self.peak == 1)
            && !is_as_planned(leg.usual.mean())
            && candidate.latency.is_some_and(is_as_planned)
    }

    /// Goes back to the plan once some exits in a row have fitted only that. On a regular line the
    /// stage may as well be slower by whole periods, so the next items prove nothing.
    pub(super) fn drop_phantoms(
        &mut self,
        expected: &Expectation,
        exit: Event,
        youngest: Candidate,
        out: &mut Vec<Outcome>,
    ) {
        let has_older = self.candidates(exit).nth(1).is_some();
        if !has_older || !self.fits_only_the_plan(expected, youngest) {
            self.exits_as_planned = 0;
            return;
        }
        self.exits_as_planned += 1;
        // Off the beat, an exit that is on time for an older entry too fits the plan only by chance.
        let may_be_chance =
            self.inside[youngest.at].off_beat > SLOP && self.most_usual(exit).is_some();
        if self.exits_as_planned < if may_be_chance { PROOF } else { STREAK } {
            return;
        }
        self.exits_as_planned = 0;
        let entry = self.inside[youngest.at].entry;
        self.entrance(&entry).may_be_slower = true;
        self.legs[youngest.leg].usual = Usual::of(&expected.legs[youngest.leg]);
        for _ in 0..youngest.at {
            self.inside[0].may_have_left = Some(Reason::SeveralFit);
            self.written_off.push_back(self.inside[0].entry);
            self.let_go(expected, 0, out);
        }
    }
}
