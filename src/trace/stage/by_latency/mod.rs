//! For stages in which order proves nothing: items may overtake on another leg, leave unseen, or merge.
//!
//! An exit belongs to the only entry that it can, or else to the one for which it comes at the
//! usual time. Any other exit makes an entry unsure.

mod counted;
mod early;
mod held;
mod phantoms;
mod recurring;
mod rhythm;
mod streak;
#[cfg(test)]
mod tests;
mod unseen;
mod unusual;

use super::usual::{SLOP, Usual};
use super::{CAPACITY, Event, Expectation, Outcome, Unproved, give_up_pair};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use early::Gone;
use held::Held;
use recurring::Recurring;
use rhythm::Rhythm;
use std::collections::{BTreeMap, VecDeque};
use streak::Streak;

#[derive(Debug, Clone, Copy)]
struct Inside {
    entry: Event,
    off_beat: Micros,
    /// Why an earlier exit may have been its own.
    may_have_left: Option<Reason>,
}

impl Inside {
    /// No exit has come that is likely to have been its own.
    fn is_surely_there(&self) -> bool {
        matches!(self.may_have_left, None | Some(Reason::Overtaken))
    }

    /// An exit may have been its own while nothing was known of the stage.
    fn is_from_the_onset(&self) -> bool {
        matches!(
            self.may_have_left,
            Some(Reason::JustBegun | Reason::BusyAtOnset)
        )
    }
}

#[derive(Debug)]
struct Leg {
    from: usize,
    to: usize,
    /// The plan's mean, or 0.
    planned: Micros,
    usual: Usual,
    /// What was usual before it first changed.
    healthy: Option<Usual>,
    /// The oldest entry's latency at the last unusual exit, and how many in a row have had it.
    unusual: (Micros, usize),
    streak: Streak,
}

impl Leg {
    fn is_unlearnt(&self) -> bool {
        self.planned == 0 && !self.usual.is_learnt()
    }
}

/// A place at which items enter. What one shows says nothing of another's items.
#[derive(Debug, Default)]
struct Entrance {
    rhythm: Rhythm,
    /// Items are missing from a stage that can hold any number. On a regular line, the stage may
    /// just as well have become slower by that many periods.
    may_be_slower: bool,
}

/// An entry that an exit can belong to.
#[derive(Debug, Clone, Copy)]
struct Candidate {
    at: usize,
    leg: usize,
    /// `None` if either time is missing.
    latency: Option<Micros>,
}

impl Candidate {
    /// After a slow spell, the planned time is earlier than the usual.
    fn is_as_planned(&self, expected: &Expectation) -> bool {
        let planned = Usual::of(&expected.legs[self.leg]);
        planned.is_known()
            && self
                .latency
                .is_some_and(|latency| planned.holds(latency, None))
    }
}

#[derive(Debug)]
pub struct ByLatency {
    inside: VecDeque<Inside>,
    legs: Vec<Leg>,
    held: Vec<Held>,
    /// Entries that have been told as lost, and may yet turn out to be slow.
    written_off: VecDeque<Event>,
    gone: VecDeque<Gone>,
    /// Exits that were given to no entry for want of a usual time, less the entries let go since.
    unassigned: usize,
    /// The last exit came at the usual time.
    is_calm: bool,
    /// The most items that have been seen to be inside.
    peak: usize,
    recurring: Recurring,
    /// Until then, an exit may be that of an item that entered before watching began.
    joining_until: Micros,
    entrances: BTreeMap<usize, Entrance>,
    last_exit: Option<Micros>,
    /// How many in a row have come at the planned time for the youngest entry, while another time is usual.
    exits_as_planned: usize,
}

impl ByLatency {
    pub fn new(expected: &Expectation, idle_since: Micros) -> Self {
        let mut matcher = Self {
            inside: VecDeque::new(),
            legs: Vec::new(),
            held: Vec::new(),
            written_off: VecDeque::new(),
            gone: VecDeque::new(),
            unassigned: 0,
            is_calm: false,
            peak: 1,
            recurring: Recurring::default(),
            joining_until: idle_since + expected.reach.min(expected.limit),
            entrances: BTreeMap::new(),
            last_exit: None,
            exits_as_planned: 0,
        };
        matcher.expect(expected);
        matcher
    }

    pub fn expect(&mut self, expected: &Expectation) {
        if expected.is_gap && !self.legs.is_empty() {
            return;
        }
        self.legs.clear();
        for planned in &expected.legs {
            self.legs.push(Leg {
                from: planned.from,
                to: planned.to,
                planned: planned.mean,
                usual: Usual::of(planned),
                healthy: None,
                unusual: (0, 0),
                streak: Streak::default(),
            });
        }
    }

    pub fn enter(
        &mut self,
        expected: &Expectation,
        entry: Event,
        may_be_gone: bool,
        out: &mut Vec<Outcome>,
    ) {
        let at = self
            .inside
            .partition_point(|each| each.entry.order <= entry.order);
        let may_have_left = may_be_gone.then_some(Reason::JustBegun);
        let off_beat = self.entrance(&entry).rhythm.note(entry.time);
        self.inside.insert(
            at,
            Inside {
                entry,
                off_beat,
                may_have_left,
            },
        );
        if self.inside.len() > CAPACITY {
            self.let_go(expected, 0, out);
        }
    }

    fn entrance(&mut self, entry: &Event) -> &mut Entrance {
        self.entrances.entry(entry.place).or_default()
    }

    /// Gives up waiting for an entry's exit.
    fn let_go(&mut self, expected: &Expectation, at: usize, out: &mut Vec<Outcome>) {
        let Some(mut inside) = self.inside.remove(at) else {
            return;
        };
        // Of two that were due side by side only one has come out, and it may be either.
        while let Some(twin) = self
            .held
            .iter()
            .position(|held| self.is_due(&inside.entry, &held.exit))
        {
            let Held { entry, exit, .. } = self.held.remove(twin);
            give_up_pair(entry, exit, Reason::SideBySide, out);
            inside.may_have_left = Some(Reason::SideBySide);
        }
        if inside.may_have_left.is_some() {
            self.note_gone(inside.entry, None);
        }
        if inside.may_have_left == Some(Reason::BusyAtOnset) {
            match self.unassigned.checked_sub(1) {
                Some(left) => self.unassigned = left,
                None => self.written_off.push_back(inside.entry),
            }
        }
        let id = inside.entry.id;
        out.push(match inside.may_have_left {
            Some(Reason::Overtaken) if self.is_calm => Outcome::Lost(id),
            Some(reason) => Outcome::Unsure(id, reason),
            None if expected.habits.may_leave => Outcome::Left(id),
            None => Outcome::Lost(id),
        });
    }

    fn leg(&self, entry: &Event, exit: &Event) -> Option<usize> {
        self.legs
            .iter()
            .position(|leg| (leg.from, leg.to) == (entry.place, exit.place))
    }

    /// The oldest first.
    fn candidates(&self, exit: Event) -> impl DoubleEndedIterator<Item = Candidate> + Clone {
        let end = self
            .inside
            .partition_point(|each| each.entry.order <= exit.order);
        (0..end).filter_map(move |at| {
            let entry = self.inside[at].entry;
            let leg = self.leg(&entry, &exit)?;
            let latency = entry.until(exit);
            Some(Candidate { at, leg, latency })
        })
    }

    fn is_usual(&self, candidate: &Candidate) -> bool {
        let usual = &self.legs[candidate.leg].usual;
        candidate
            .latency
            .is_some_and(|latency| usual.holds(latency, None))
    }

    /// A timer inside the component ignores a start while it runs. If that entry stayed, it would take
    /// the next item's exit, and every item after it would seem one period late.
    fn drop_swallowed(
        &mut self,
        expected: &Expectation,
        emptied: Micros,
        exit: Event,
        out: &mut Vec<Outcome>,
    ) {
        let is_swallowed = |each: &Inside| each.entry.is_timed && each.entry.time + SLOP < emptied;
        let mut inside = self.inside.iter();
        // With no later entry, the exit can only be that of one which waited its turn.
        if inside.any(|each| !is_swallowed(each) && each.entry.order <= exit.order) {
            while self.inside.front().is_some_and(is_swallowed) {
                self.let_go(expected, 0, out);
            }
        }
    }

    pub fn exit(&mut self, expected: &Expectation, exit: Event, out: &mut Vec<Outcome>) {
        let is_joining = exit.time <= self.joining_until;
        let last_exit = std::mem::replace(&mut self.last_exit, exit.is_timed.then_some(exit.time));
        let Some(youngest) = self.candidates(exit).next_back() else {
            // It can show that exits which seemed to be on time were those of slow items.
            return match self.held.is_empty() || expected.habits.may_leave {
                true => self.take_stray(exit, out),
                false => self.take_unusual(expected, exit, out),
            };
        };
        if expected.habits.merges {
            return self.merge(expected, exit, youngest, out);
        }
        if !expected.habits.may_leave {
            self.drop_phantoms(expected, exit, youngest, out);
        }
        let usual = self.most_usual(exit).or_else(|| {
            self.guess(expected, exit, out);
            self.most_usual(exit)
        });
        let is_guesswork = || {
            self.candidates(exit).nth(1).is_some()
                && self.candidates(exit).all(|each| self.is_unlearnt(&each))
        };
        if usual.is_none() && is_joining {
            self.blur(exit, Reason::JustBegun, out);
        } else if expected.habits.may_leave {
            self.select(expected, exit, out);
        } else if let Some(usual) = usual {
            self.take_usual(expected, usual, exit, out);
        } else if is_guesswork() {
            self.unassigned += 1;
            self.blur(exit, Reason::BusyAtOnset, out);
        } else {
            if let Some(emptied) = last_exit.filter(|_| expected.holds_one) {
                self.drop_swallowed(expected, emptied, exit, out);
            }
            self.take_unusual(expected, exit, out);
        }
        if !expected.habits.may_leave {
            self.spare_the_healthy(exit, usual.is_none(), out);
        }
    }

    /// No entry that is inside can have made the exit.
    fn take_stray(&mut self, exit: Event, out: &mut Vec<Outcome>) {
        let is_joining = exit.time <= self.joining_until;
        let is_news = !is_joining && exit.is_timed && self.take_written_off(&exit).is_none();
        out.push(Outcome::Stray(exit.id, is_news.then_some(Reason::NoStart)));
    }

    /// The oldest of those for which the exit comes at the usual time, unless another's time is plainly more so.
    fn most_usual(&self, exit: Event) -> Option<Candidate> {
        let distance =
            |each: &Candidate| (each.latency.unwrap_or(0) - self.legs[each.leg].usual.mean()).abs();
        let mut best: Option<Candidate> = None;
        let fits = |each: &Candidate| self.is_usual(each) && !self.jumps_the_queue(each, exit);
        for candidate in self.candidates(exit).filter(fits) {
            if best.is_none_or(|best| distance(&candidate) + SLOP < distance(&best)) {
                best = Some(candidate);
            }
        }
        best
    }

    fn pair(
        &mut self,
        candidate: Candidate,
        exit: Event,
        unproved: Option<Unproved>,
        out: &mut Vec<Outcome>,
    ) {
        let Some(Inside { entry, .. }) = self.inside.remove(candidate.at) else {
            return;
        };
        if let (Some(latency), None) = (candidate.latency, unproved) {
            self.legs[candidate.leg].usual.learn(latency);
        }
        out.push(Outcome::Paired {
            entry: entry.id,
            exit: exit.id,
            unproved,
        });
    }

    /// The exit may be that of any entry before it, or of none that was seen.
    fn blur(&mut self, exit: Event, reason: Reason, out: &mut Vec<Outcome>) {
        for at in Vec::from_iter(self.candidates(exit).map(|candidate| candidate.at)) {
            self.blur_one(at, exit, reason, out);
        }
        out.push(Outcome::Stray(exit.id, None));
    }

    fn blur_one(&mut self, at: usize, exit: Event, reason: Reason, out: &mut Vec<Outcome>) {
        let each = &mut self.inside[at];
        if each.may_have_left.is_none() {
            let time = each.entry.inside_until(exit);
            out.push(Outcome::MayHaveLeft(each.entry.id, time));
        }
        if each.is_surely_there() {
            each.may_have_left = Some(reason);
        }
    }

    pub fn look(&mut self, expected: &Expectation, now: Micros, out: &mut Vec<Outcome>) {
        while let Some(oldest) = self.inside.front() {
            let age = now - oldest.entry.time;
            // A lone item may still come out, however late, and is then measured.
            let is_awaited =
                self.inside.len() == 1 && self.held.is_empty() && !expected.habits.may_leave;
            let is_gone = match oldest.may_have_left {
                Some(Reason::JustBegun | Reason::BusyAtOnset) => age > expected.limit,
                Some(_) => age > expected.pause(),
                None => age > expected.pause() && !is_awaited,
            };
            if !is_gone {
                break;
            }
            self.let_go(expected, 0, out);
        }
        while self
            .written_off
            .pop_front_if(|entry| now - entry.time > expected.pause())
            .is_some()
        {}
        self.write_off(expected, now, out);
    }

    pub fn give_up(self, reason: Reason, out: &mut Vec<Outcome>) {
        for held in self.held {
            give_up_pair(held.entry, held.exit, reason, out);
        }
        out.extend(
            self.inside
                .iter()
                .map(|each| Outcome::Unsure(each.entry.id, reason)),
        );
    }
}
