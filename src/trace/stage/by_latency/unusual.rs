//! Exits that come at the usual time for no item, in a stage that every item comes out of.

use super::held::Held;
use super::{ByLatency, Candidate, Inside};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::{STREAK, Usual};
use crate::trace::stage::{Event, Expectation, Outcome, Unproved};

impl ByLatency {
    /// Whether a leg has taken this unusual time again and again. It is then the usual one.
    pub(super) fn is_steady_at(&mut self, leg: usize, latency: Micros) -> bool {
        let leg = &mut self.legs[leg];
        let is_same = (latency - leg.unusual.0).abs() <= leg.usual.band(None);
        leg.unusual = (latency, if is_same { leg.unusual.1 + 1 } else { 1 });
        if leg.unusual.1 >= STREAK {
            leg.healthy = leg.healthy.or(Some(leg.usual).filter(Usual::is_learnt));
            leg.usual.move_to(latency);
        }
        leg.unusual.1 >= STREAK
    }

    /// The exit is at the usual time for no item.
    pub(super) fn take_unusual(
        &mut self,
        expected: &Expectation,
        exit: Event,
        out: &mut Vec<Outcome>,
    ) {
        let has_doubts = self.undo_held(expected, exit, out);
        self.is_calm = false;
        for leg in self.legs.iter_mut().filter(|leg| leg.to == exit.place) {
            leg.streak.break_off();
        }
        let mut possible = Vec::from_iter(self.candidates(exit).filter(|each| {
            self.could_make(&self.inside[each.at].entry, &exit)
                || self.is_nearly_due(expected, each)
        }));
        if possible.is_empty() {
            possible.extend(self.candidates(exit));
            if let Some(&oldest) = possible.first()
                && self.take_early(expected, oldest, exit, out)
            {
                return;
            }
        }
        let Some(&oldest) = possible.first() else {
            return self.take_stray(exit, out);
        };
        if let Some(entry) = self.take_written_off(&exit) {
            let leg = self.leg(&entry, &exit).unwrap_or(oldest.leg);
            if !self.is_steady_at(leg, exit.time - entry.time)
                && self.could_make(&self.inside[oldest.at].entry, &exit)
            {
                self.blur_one(oldest.at, exit, Reason::SeveralFit, out);
            }
            return out.push(Outcome::Stray(exit.id, None));
        }
        let is_steady = oldest
            .latency
            .is_some_and(|latency| self.is_steady_at(oldest.leg, latency));
        let is_the_only = possible.len() == 1 && !has_doubts;
        if self.inside[oldest.at].is_surely_there() && (is_steady || is_the_only) {
            let unproved = self.may_be_slower().then_some(Unproved::DROPPED_OR_SLOW);
            self.pair(oldest, exit, unproved, out);
        } else {
            self.take_for_any(expected, oldest, &possible, exit, out);
        }
        self.confirm(expected, out);
    }

    /// One of several has come out. Counting the likeliest as gone keeps their number right.
    fn take_for_any(
        &mut self,
        expected: &Expectation,
        oldest: Candidate,
        possible: &[Candidate],
        exit: Event,
        out: &mut Vec<Outcome>,
    ) {
        let first = self.inside[oldest.at];
        let (has_a_choice, is_overdue) = (
            self.has_a_choice(&first.entry),
            self.is_overdue(&first.entry, exit.time),
        );
        // Items on one leg keep their order, so those behind a slow one are still inside.
        let holds_others_up = first.is_surely_there() && is_overdue && !has_a_choice;
        let reason = if exit.is_timed {
            Reason::SeveralFit
        } else {
            Reason::Untimed
        };
        for each in possible {
            let is_held_up = holds_others_up
                && each.leg == oldest.leg
                && each.latency.is_some()
                && !self.is_nearly_due(expected, each);
            if !is_held_up {
                self.blur_one(each.at, exit, reason, out);
            }
        }
        self.blur_one(oldest.at, exit, reason, out);
        // Where the oldest may yet come out on time by another leg, one that is nearly due is likelier.
        let nearly_due = possible
            .iter()
            .find(|each| self.is_nearly_due(expected, each));
        let likeliest = nearly_due
            .filter(|_| has_a_choice && !is_overdue)
            .unwrap_or(&oldest);
        self.count_as_out(expected, likeliest.at, exit, out);
        out.push(Outcome::Stray(exit.id, None));
    }

    /// In a troubled stage, an exit can be given to the wrong item. One for which it came at about the
    /// time of a healthy leg is then not to be blamed for staying away.
    pub(super) fn spare_the_healthy(
        &mut self,
        exit: Event,
        is_unusual: bool,
        out: &mut Vec<Outcome>,
    ) {
        let is_on_time = |each: &Candidate| {
            let leg = &self.legs[each.leg];
            each.latency.is_some_and(|latency| {
                match leg
                    .healthy
                    .filter(|healthy| !healthy.nearly_holds(leg.usual.mean()))
                {
                    Some(healthy) => healthy.holds(latency, None),
                    None => is_unusual && leg.usual.is_learnt() && leg.usual.nearly_holds(latency),
                }
            })
        };
        for each in Vec::from_iter(self.candidates(exit).filter(is_on_time)) {
            self.blur_one(each.at, exit, Reason::SeveralFit, out);
        }
    }

    /// Whether its time is as planned, or just outside the usual.
    fn is_nearly_due(&self, expected: &Expectation, candidate: &Candidate) -> bool {
        let usual = &self.legs[candidate.leg].usual;
        let is_near = |latency| usual.nearly_holds(latency);
        candidate.is_as_planned(expected) || candidate.latency.is_some_and(is_near)
    }

    /// Takes an exit for an entry's without proof. The two may as well be crossed with a pair that is held.
    fn count_as_out(
        &mut self,
        expected: &Expectation,
        at: usize,
        exit: Event,
        out: &mut Vec<Outcome>,
    ) {
        let entry = self.inside[at].entry;
        for other in 0..self.held.len() {
            let held = self.held[other];
            self.held[other].is_doubted |= held.exit.place == exit.place
                && self.could_make(&entry, &held.exit)
                && self.could_make(&held.entry, &exit);
        }
        self.let_go(expected, at, out);
    }

    /// Exits that seemed to be on time may have been those of older items, which were slow.
    fn undo_held(&mut self, expected: &Expectation, exit: Event, out: &mut Vec<Outcome>) -> bool {
        let is_out_of_order = |held: &Held| {
            let mut older = self
                .inside
                .iter()
                .map(|each| &each.entry)
                .chain(&self.written_off);
            let is_same_leg =
                |entry: &Event| entry.place == held.entry.place && held.exit.place == exit.place;
            let may_be_swapped =
                |entry: &Event| self.is_due(entry, &held.exit) || self.is_due(&held.entry, &exit);
            let is_a_guess = self.legs[held.leg].is_unlearnt();
            older.any(|entry| {
                self.could_make(entry, &held.exit)
                    && (is_same_leg(entry) || is_a_guess || may_be_swapped(entry))
            })
        };
        // The entry of a pair that is undone has a claim to the other exits at that place.
        let is_shaken = self
            .held
            .iter()
            .any(|held| held.exit.place == exit.place && is_out_of_order(held));
        let is_undone =
            |held: &&Held| is_out_of_order(held) || (is_shaken && held.exit.place == exit.place);
        let (undone, kept): (Vec<Held>, Vec<Held>) = self.held.iter().partition(is_undone);
        self.held = kept;
        for held in &undone {
            let at = self
                .inside
                .partition_point(|each| each.entry.order <= held.entry.order);
            let inside = Inside {
                entry: held.entry,
                off_beat: 0,
                may_have_left: Some(Reason::SeveralFit),
            };
            self.inside.insert(at, inside);
        }
        for held in &undone {
            if self.take_written_off(&held.exit).is_none()
                && let Some(at) = self
                    .inside
                    .iter()
                    .position(|each| self.could_make(&each.entry, &held.exit))
            {
                // The guess at that leg's latency may have been a period short.
                if self.legs[held.leg].is_unlearnt() {
                    self.legs[held.leg].usual = Usual::of(&expected.legs[held.leg]);
                }
                self.blur_one(at, held.exit, Reason::SeveralFit, out);
                self.count_as_out(expected, at, held.exit, out);
            }
            out.push(Outcome::Stray(held.exit.id, None));
        }
        !undone.is_empty()
    }
}
