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
use crate::trace::stage::usual::{AT_ONCE, STREAK};
use crate::trace::stage::{Event, Expectation, Outcome, give_up_pair};

impl ByLatency {
    /// Whether it has been inside for longer than any of its legs usually takes.
    pub(super) fn is_overdue(&self, entry: &Event, now: Micros) -> bool {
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

    pub(super) fn take_usual(
        &mut self,
        expected: &Expectation,
        chosen: Candidate,
        exit: Event,
        out: &mut Vec<Outcome>,
    ) {
        let Some(Inside {
            entry,
            off_beat,
            may_have_left,
        }) = self.inside.remove(chosen.at)
        else {
            return;
        };
        let is_off_beat = off_beat > AT_ONCE + self.legs[chosen.leg].usual.band(None);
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
                let first = self.legs[held.leg].streak.proved_since();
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

    pub(super) fn has_a_choice(&self, entry: &Event) -> bool {
        self.legs
            .iter()
            .filter(|leg| leg.from == entry.place)
            .count()
            > 1
    }

    pub(super) fn may_be_slower(&self) -> bool {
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
}
