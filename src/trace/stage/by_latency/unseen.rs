//! Stages in which an entry may have no exit of its own: it ends inside, or merges with the next.

use super::held::Held;
use super::{ByLatency, Candidate};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::SLOP;
use crate::trace::stage::{Event, Expectation, Outcome, Unproved};

impl ByLatency {
    /// Items may leave unseen, so those that a younger one has overtaken have done that.
    pub(super) fn select(&mut self, expected: &Expectation, exit: Event, out: &mut Vec<Outcome>) {
        let mut rivals = Vec::from_iter(
            self.candidates(exit)
                .filter(|each| each.latency.is_none() || self.is_usual(each)),
        );
        let mut chosen = self.likeliest(&rivals);
        if rivals.iter().all(|each| each.latency.is_none()) {
            rivals = Vec::from_iter(
                self.candidates(exit)
                    .rev()
                    .take(expected.habits.in_flight.unwrap_or(usize::MAX)),
            );
            chosen = self.choose_unusual(&rivals, exit);
        }
        let Some(chosen) = chosen else {
            return self.blur(exit, Reason::SeveralFit, out);
        };
        let times = rivals.iter().map(|each| self.inside[each.at].entry.time);
        let time = self.inside[chosen.at].entry.time;
        let (by, less) = (
            time - times.clone().min().unwrap_or(time),
            times.max().unwrap_or(time) - time,
        );
        let has_no_plan = !self.legs[chosen.leg].usual.is_known();
        let unproved = (by + less > 0 && !has_no_plan).then_some(Unproved {
            by: Some(by),
            less,
            reason: Reason::SeveralFit,
        });
        let place = self.inside[chosen.at].entry.place;
        let is_twin =
            |each: &Candidate| self.inside[each.at].entry.place != place && self.is_usual(each);
        if self.is_usual(&chosen) && rivals.iter().any(is_twin) {
            self.hold(chosen, exit, [exit.time - less, exit.time + by], out);
        } else {
            self.pair(chosen, exit, unproved, out);
        }
        for _ in 0..chosen.at {
            self.let_go(expected, 0, out);
        }
        self.confirm(expected, out);
    }

    /// The oldest, unless it is at the edge of the usual and a younger one is not.
    fn likeliest(&self, oldest_first: &[Candidate]) -> Option<Candidate> {
        let is_central = |each: &&Candidate| {
            let usual = &self.legs[each.leg].usual;
            each.latency
                .is_none_or(|latency| 2 * (latency - usual.mean()).abs() <= usual.band(None) + SLOP)
        };
        oldest_first
            .iter()
            .find(is_central)
            .or(oldest_first.first())
            .copied()
    }

    /// An entry from elsewhere is due as well. Unless that comes out too, either may be the one that has left.
    fn hold(&mut self, chosen: Candidate, exit: Event, exits: [Micros; 2], out: &mut Vec<Outcome>) {
        let Some(inside) = self.inside.remove(chosen.at) else {
            return;
        };
        out.push(Outcome::MayHaveLeft(inside.entry.id, exit.time));
        self.held.push(Held {
            entry: inside.entry,
            exit,
            leg: chosen.leg,
            exits,
            is_doubted: false,
            is_contested: false,
        });
    }

    /// The youngest that has been inside for long enough. An exit that is early for all is the
    /// youngest's only while the usual time is not known, or has changed.
    fn choose_unusual(&mut self, youngest_first: &[Candidate], exit: Event) -> Option<Candidate> {
        let youngest = *youngest_first.first()?;
        let is_quicker = !self.legs[youngest.leg].usual.is_learnt()
            || youngest
                .latency
                .is_some_and(|latency| self.is_steady_at(youngest.leg, latency));
        let slow = youngest_first
            .iter()
            .find(|each| self.could_make(&self.inside[each.at].entry, &exit));
        if is_quicker {
            Some(youngest)
        } else {
            slow.copied()
        }
    }

    /// One exit serves every entry that is inside.
    pub(super) fn merge(
        &mut self,
        expected: &Expectation,
        exit: Event,
        youngest: Candidate,
        out: &mut Vec<Outcome>,
    ) {
        let older = Vec::from_iter(
            self.candidates(exit)
                .map(|each| each.at)
                .filter(|&at| at != youngest.at),
        );
        for &at in older.iter().rev() {
            if self.inside[at].may_have_left.is_some() {
                self.let_go(expected, at, out);
            } else if let Some(each) = self.inside.remove(at) {
                out.push(Outcome::Merged {
                    entry: each.entry.id,
                    exit: exit.id,
                });
            }
        }
        let at = youngest.at - older.len();
        self.pair(Candidate { at, ..youngest }, exit, None, out);
    }
}
