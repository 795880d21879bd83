//! Stages that every item comes out of, by one of several legs.
//!
//! ```text
//!               an exit at the usual time          the older ones have come out too, or are lost
//!  Inside ------------------------------> Held ------------------------------------------------> Paired
//!    |  ^                                  |
//!    |  +-- an unusual exit on its leg ----+
//!    +-- past the limit, while exits go on as usual --> Lost
//! ```

use super::held::Held;
use super::{ByLatency, Candidate, Inside};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::{AT_ONCE, STREAK, Usual};
use crate::trace::stage::{Event, Expectation, Outcome, Unproved, give_up_pair};

impl ByLatency {
    /// Whether it has been inside for longer than any of its legs usually takes.
    fn is_overdue(&self, entry: &Event, now: Micros) -> bool {
        let mut legs = self.legs.iter().filter(|leg| leg.from == entry.place);
        legs.all(|leg| now - entry.time > leg.usual.mean() + leg.usual.band(None))
    }

    /// Whether the exit can be the entry's, if items are slow at times but never much quicker than usual.
    pub(super) fn could_make(&self, entry: &Event, exit: &Event) -> bool {
        let is_long_enough = |leg: usize| {
            let usual = &self.legs[leg].usual;
            let longest = exit.time - entry.time + entry.blur;
            !entry.is_timed || longest >= usual.mean() - usual.band(None)
        };
        entry.order <= exit.order && self.leg(entry, exit).is_some_and(is_long_enough)
    }

    pub(super) fn is_due(&self, entry: &Event, exit: &Event) -> bool {
        let leg = self.leg(entry, exit).filter(|_| entry.order <= exit.order);
        leg.is_some_and(|leg| self.legs[leg].usual.holds(exit.time - entry.time, None))
    }

    pub(super) fn is_off_beat(&self, candidate: Candidate) -> bool {
        self.inside[candidate.at].off_beat > AT_ONCE + self.legs[candidate.leg].usual.band(None)
    }

    pub(super) fn take_usual(
        &mut self,
        expected: &Expectation,
        chosen: Candidate,
        exit: Event,
        out: &mut Vec<Outcome>,
    ) {
        let is_off_beat = self.is_off_beat(chosen);
        let Some(Inside {
            entry,
            may_have_left,
            ..
        }) = self.inside.remove(chosen.at)
        else {
            return;
        };
        if is_off_beat && self.held.is_empty() {
            self.entrance(&entry).may_be_slower = false;
        }
        if self.legs[chosen.leg].planned > 0 {
            self.recurring.rule_out(&entry);
        }
        self.is_calm = true;
        self.legs[chosen.leg].streak.add(exit.time);
        // A leg's time can be guessed so as to fit an entry that has come out already.
        let is_far_fetched =
            may_have_left == Some(Reason::Overtaken) && self.legs[chosen.leg].is_unlearnt();
        let mut own = Held {
            entry,
            exit,
            leg: chosen.leg,
            exits: [exit.time; 2],
            is_doubted: may_have_left == Some(Reason::SeveralFit) || is_far_fetched,
            is_contested: self
                .inside
                .iter()
                .any(|each| self.is_due(&each.entry, &exit)),
        };
        for at in 0..self.held.len() {
            let other = self.held[at];
            self.held[at].is_doubted |= is_far_fetched && self.legs[other.leg].is_unlearnt();
            if other.leg != own.leg && self.is_due(&entry, &other.exit) {
                self.held[at].may_also_be(exit.time);
                own.may_also_be(other.exit.time);
            }
        }
        // Items on one leg keep their order, so of those that are overdue only the oldest can be meant.
        let rivals = Vec::from_iter(
            (0..self.inside.len()).filter(|&at| self.could_make(&self.inside[at].entry, &exit)),
        );
        let is_overdue = |at: &usize| self.is_overdue(&self.inside[*at].entry, exit.time);
        let is_open = |at: &usize| self.inside[*at].may_have_left.is_none();
        let oldest = rivals.iter().copied().filter(is_overdue).find(is_open);
        let on_time = Vec::from_iter(rivals.iter().copied().filter(|at| !is_overdue(at)));
        for at in on_time.into_iter().chain(oldest) {
            self.blur_one(at, exit, Reason::Overtaken, out);
        }
        if !rivals.is_empty() || !self.written_off.is_empty() {
            out.push(Outcome::MayHaveLeft(entry.id, exit.time));
        }
        self.held.push(own);
        self.write_off(expected, exit.time, out);
    }

    /// Lets go of overdue items that exits have gone on without, and confirms what they held up.
    pub(super) fn write_off(
        &mut self,
        expected: &Expectation,
        now: Micros,
        out: &mut Vec<Outcome>,
    ) {
        let mut at = 0;
        while let Some(&inside @ Inside { entry, .. }) = self.inside.get(at)
            && self.is_calm
        {
            let is_passed = |held: &&Held| {
                self.could_make(&entry, &held.exit) && self.is_overdue(&entry, held.exit.time)
            };
            let was_inside_at_onset = inside.is_from_the_onset();
            let is_gone = match was_inside_at_onset {
                true => self.is_overdue(&entry, now),
                false => {
                    now - entry.time > expected.limit
                        && self.held.iter().filter(is_passed).count() >= STREAK
                }
            };
            if !is_gone {
                at += 1;
                continue;
            }
            let has_room =
                expected.is_gap || expected.is_hop || expected.habits.in_flight > Some(self.peak);
            if !was_inside_at_onset {
                self.entrance(&entry).may_be_slower |= has_room;
                self.written_off.push_back(entry);
            }
            self.let_go(expected, at, out);
        }
        self.confirm(expected, out);
    }

    /// Pairs what no item that is still inside could have a claim to.
    pub(super) fn confirm(&mut self, expected: &Expectation, out: &mut Vec<Outcome>) {
        let mut at = 0;
        while let Some(&held) = self.held.get(at) {
            let may_be_slow = |entry: &Event| {
                let first = self.legs[held.leg].streak.proof_against(entry.time);
                self.could_make(entry, &held.exit)
                    && first
                        .is_none_or(|time| !self.could_make(entry, &Event { time, ..held.exit }))
            };
            let is_claimed = self
                .inside
                .iter()
                .any(|each| self.could_make(&each.entry, &held.exit));
            if is_claimed || self.written_off.iter().any(may_be_slow) {
                at += 1;
                continue;
            }
            self.held.remove(at);
            if held.is_doubted {
                give_up_pair(held.entry, held.exit, Reason::SeveralFit, out);
                continue;
            }
            let latency = held.exit.time - held.entry.time;
            // If the exit is an older item's, this one may not even have taken that leg.
            if self.may_be_slower() && self.has_a_choice(&held.entry) && latency <= expected.limit {
                give_up_pair(held.entry, held.exit, Reason::DroppedOrSlow, out);
                continue;
            }
            // Learning from pairs that may be crossed would widen what is usual, and so cross more.
            let is_contested = held.is_contested && self.legs[held.leg].usual.is_learnt();
            if held.exits[0] == held.exits[1] && !is_contested {
                self.legs[held.leg].usual.learn(latency);
            }
            self.peak = self.peak.max(self.inside.len() + 1);
            if self.legs[held.leg].planned == 0 {
                self.note_gone(held.entry, Some(held.leg));
            }
            out.push(held.confirm(self.may_be_slower()));
        }
    }

    fn has_a_choice(&self, entry: &Event) -> bool {
        self.legs
            .iter()
            .filter(|leg| leg.from == entry.place)
            .count()
            > 1
    }

    fn may_be_slower(&self) -> bool {
        self.entrances.values().any(|each| each.may_be_slower)
    }

    /// The oldest entry that was told as lost and can have made the exit.
    pub(super) fn take_written_off(&mut self, exit: &Event) -> Option<Event> {
        let at = self
            .written_off
            .iter()
            .position(|entry| self.could_make(entry, exit))?;
        self.written_off.remove(at)
    }

    /// Whether a leg has taken this unusual time again and again. It is then the usual one.
    pub(super) fn is_steady_at(&mut self, leg: usize, latency: Micros) -> bool {
        let leg = &mut self.legs[leg];
        let is_same = (latency - leg.unusual.0).abs() <= leg.usual.band(None);
        leg.unusual = (latency, if is_same { leg.unusual.1 + 1 } else { 1 });
        if leg.unusual.1 >= STREAK {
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
            leg.streak.break_off(exit.time);
        }
        let mut possible = Vec::from_iter(self.candidates(exit).filter(|each| {
            self.could_make(&self.inside[each.at].entry, &exit) || each.is_as_planned(expected)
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
            return out.push(Outcome::Stray(exit.id, None));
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
        let is_certain = matches!(
            self.inside[oldest.at].may_have_left,
            None | Some(Reason::Overtaken)
        );
        if is_certain && (is_steady || (possible.len() == 1 && !has_doubts)) {
            let unproved = self.may_be_slower().then_some(Unproved::DROPPED_OR_SLOW);
            self.pair(oldest, exit, unproved, out);
        } else {
            // One has come out, and counting it as the oldest keeps the number right.
            let is_unclear = |each: &&Candidate| {
                each.leg != oldest.leg
                    || each.latency.is_none()
                    || !is_certain
                    || each.is_as_planned(expected)
                    || self.has_a_choice(&self.inside[oldest.at].entry)
                    || !self.is_overdue(&self.inside[oldest.at].entry, exit.time)
            };
            for each in Vec::from_iter(possible.iter().filter(is_unclear).copied())
                .iter()
                .chain([&oldest])
            {
                self.blur_one(
                    each.at,
                    exit,
                    if exit.is_timed {
                        Reason::SeveralFit
                    } else {
                        Reason::Untimed
                    },
                    out,
                );
            }
            self.count_as_out(expected, oldest.at, exit, out);
            out.push(Outcome::Stray(exit.id, None));
        }
        self.confirm(expected, out);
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
        let (undone, kept): (Vec<Held>, Vec<Held>) =
            self.held.iter().partition(|held| is_out_of_order(held));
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
