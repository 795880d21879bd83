//! A component that is a delay. It ignores a start while it runs, so each exit leaves it empty and
//! belongs to the first entry since the exit before. So a wrong count is not carried along.
//!
//! ```text
//!            an exit, which may be that of      a pause, or a second exit
//!            a start before watching began
//!  Unknown ------------------------------> Held --------------------------> Known
//!     +---- an exit after a pause, or at the planned time --------------------^
//! ```

#[cfg(test)]
mod tests;

use super::usual::{SLOP, STREAK};
use super::{CAPACITY, Event, Expectation, Outcome, Unproved, give_up_pair};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use std::collections::VecDeque;

/// A run that began before watching did is taken to last no longer than this, or than the limit.
const LONGEST_UNSEEN_RUN: Micros = 2_000_000;

/// Whether the timer was running when watching began.
#[derive(Debug, Clone, Copy)]
enum Start {
    Unknown { idle_since: Micros },
    Held { entry: Event, exit: Event },
    Known,
}

#[derive(Debug, Clone, Copy)]
struct Inside {
    entry: Event,
    may_be_gone: bool,
}

impl Inside {
    /// A start in the tick in which the timer expires can be stamped first, and still be taken.
    fn is_ignored_by(&self, exit: Event) -> bool {
        self.entry.until(exit) > Some(SLOP)
    }
}

#[derive(Debug)]
pub struct Timer {
    start: Start,
    inside: VecDeque<Inside>,
    /// The last item's, or at first the plan's.
    latency: Option<Micros>,
    last_exit: Micros,
    /// Its last run ignored a start.
    has_just_ignored: bool,
    /// How many exits in a row were on time only for a younger entry.
    skips: usize,
}

fn planned_latency(expected: &Expectation) -> Option<Micros> {
    Some(expected.legs[0].mean).filter(|mean| *mean > 0)
}

fn longest_unseen_run(expected: &Expectation) -> Micros {
    expected.reach.max(LONGEST_UNSEEN_RUN)
}

fn paired(entry: Event, exit: Event, unproved: Option<Unproved>) -> Outcome {
    Outcome::Paired {
        entry: entry.id,
        exit: exit.id,
        unproved,
    }
}

impl Timer {
    pub fn new(expected: &Expectation, idle_since: Micros) -> Self {
        Self {
            start: Start::Unknown { idle_since },
            inside: VecDeque::new(),
            latency: planned_latency(expected),
            last_exit: Micros::MIN,
            has_just_ignored: false,
            skips: 0,
        }
    }

    pub fn expect(&mut self, expected: &Expectation) {
        self.latency = planned_latency(expected).or(self.latency);
    }

    pub fn is_in_step(&self) -> bool {
        !matches!(self.start, Start::Held { .. })
    }

    pub fn enter(&mut self, entry: Event, may_be_gone: bool, out: &mut Vec<Outcome>) {
        let at = self.entered_by(entry);
        self.inside.insert(at, Inside { entry, may_be_gone });
        if self.inside.len() > CAPACITY {
            self.lose_oldest(out);
        }
    }

    /// How many of those inside came no later than an event.
    fn entered_by(&self, event: Event) -> usize {
        self.inside
            .partition_point(|each| each.entry.order <= event.order)
    }

    fn lose_oldest(&mut self, out: &mut Vec<Outcome>) {
        out.extend(self.inside.pop_front().map(|each| match each.may_be_gone {
            true => Outcome::Unsure(each.entry.id, Reason::JustBegun),
            false => Outcome::Lost(each.entry.id),
        }));
    }

    /// How far the time between the two is from the last latency.
    fn change(&self, entry: Event, exit: Event) -> Option<Micros> {
        Some((entry.until(exit)? - self.latency?).abs())
    }

    fn is_as_before(&self, entry: Event, exit: Event) -> bool {
        let band = SLOP + self.latency.unwrap_or(0) / 8;
        self.change(entry, exit)
            .is_some_and(|change| change <= band)
    }

    pub fn exit(&mut self, expected: &Expectation, exit: Event, out: &mut Vec<Outcome>) {
        while self.entered_by(exit) > 1 && self.inside[0].may_be_gone {
            self.lose_oldest(out);
        }
        // Of the starts since the last exit before watching, only the latest is told.
        if let Start::Unknown { idle_since } = self.start
            && exit.time < idle_since
        {
            return out.push(Outcome::Stray(exit.id, None));
        }
        let start = std::mem::replace(&mut self.start, Start::Known);
        self.settle_close_call(exit, out);
        let unproved = match start {
            Start::Held { .. } => None,
            Start::Unknown { .. } | Start::Known => self.skip_stopped_runs(exit, out),
        };
        self.last_exit = exit.order;
        let owner = self
            .inside
            .pop_front_if(|each| each.entry.order <= exit.order);
        if let Start::Held { entry, exit: first } = start {
            let is_confirmed = owner.is_some_and(|next| self.is_as_before(next.entry, exit));
            match is_confirmed {
                true => out.push(paired(entry, first, None)),
                false => give_up_pair(entry, first, Reason::JustBegun, out),
            }
        }
        let Some(Inside { entry, .. }) = owner else {
            let is_news = matches!(start, Start::Known) && exit.is_timed;
            return out.push(Outcome::Stray(exit.id, is_news.then_some(Reason::NoStart)));
        };
        let may_be_earlier = match start {
            Start::Unknown { idle_since } => {
                entry.time - idle_since <= longest_unseen_run(expected)
                    && !self.is_as_before(entry, exit)
            }
            Start::Held { .. } | Start::Known => false,
        };
        self.latency = entry.until(exit).or(self.latency);
        let is_unsure = may_be_earlier || unproved.is_some();
        if !is_unsure {
            self.merge_twins(entry, exit, out);
        }
        if may_be_earlier {
            out.push(Outcome::MayHaveLeft(entry.id, exit.time));
            self.start = Start::Held { entry, exit };
        } else {
            out.push(paired(entry, exit, unproved));
        }
        self.tell_of_ignored(exit, out);
    }

    /// A start just before the last exit was ignored after all, if this exit fits the next one better.
    fn settle_close_call(&mut self, exit: Event, out: &mut Vec<Outcome>) {
        while self.entered_by(exit) > 1 && self.inside[0].entry.order <= self.last_exit {
            let [close, next] = [0, 1].map(|at| self.inside[at].entry);
            let changes = self.change(close, exit).zip(self.change(next, exit));
            if changes.is_none_or(|(close, next)| close <= next) {
                break;
            }
            self.inside.pop_front();
            out.push(Outcome::Unsure(close.id, Reason::Ignored));
        }
    }

    /// An exit that is on time for a younger entry only is taken for its own: the timer was stopped
    /// for the older ones. But it may just as well have been slow by that much, and is taken to be
    /// if that goes on.
    fn skip_stopped_runs(&mut self, exit: Event, out: &mut Vec<Outcome>) -> Option<Unproved> {
        let mut entered = self.inside.iter().take(self.entered_by(exit));
        let on_time = entered.position(|each| self.is_as_before(each.entry, exit));
        let older = on_time.unwrap_or(0);
        self.skips = if older > 0 { self.skips + 1 } else { 0 };
        if older == 0 || self.skips >= STREAK {
            return None;
        }
        for _ in 0..older {
            self.lose_oldest(out);
        }
        Some(Unproved::DROPPED_OR_SLOW)
    }

    /// Nothing shows which of two starts at once it took, and the exit is in time for both.
    fn merge_twins(&mut self, owner: Event, exit: Event, out: &mut Vec<Outcome>) {
        let is_twin = |each: &mut Inside| {
            each.is_ignored_by(exit) && owner.until(each.entry).is_some_and(|apart| apart <= SLOP)
        };
        while let Some(Inside { entry, .. }) = self.inside.pop_front_if(is_twin) {
            out.push(Outcome::Merged {
                entry: entry.id,
                exit: exit.id,
            });
        }
    }

    /// Tells of the entries that came during the run that ended with this exit.
    fn tell_of_ignored(&mut self, exit: Event, out: &mut Vec<Outcome>) {
        let was_crowded = std::mem::take(&mut self.has_just_ignored);
        while let Some(Inside { entry, .. }) =
            self.inside.pop_front_if(|each| each.is_ignored_by(exit))
        {
            self.has_just_ignored = true;
            // Sources that share a timer meet now and then, and the application may be made for that.
            out.push(match was_crowded {
                true => Outcome::Lost(entry.id),
                false => Outcome::Unsure(entry.id, Reason::Ignored),
            });
        }
        // These may have been ignored just as well, so their staying away proves nothing.
        for close in self.inside.iter().take(self.entered_by(exit)) {
            out.push(Outcome::MayHaveLeft(close.entry.id, exit.time));
        }
    }

    /// On a line that pauses for longer than any item takes, no earlier start was still running.
    pub fn look(&mut self, expected: &Expectation, now: Micros, out: &mut Vec<Outcome>) {
        let Start::Held { entry, exit } = self.start else {
            return;
        };
        if self.inside.is_empty() && now - exit.time > longest_unseen_run(expected) {
            self.start = Start::Known;
            out.push(paired(entry, exit, None));
        }
    }

    pub fn give_up(self, reason: Reason, out: &mut Vec<Outcome>) {
        if let Start::Held { entry, exit } = self.start {
            give_up_pair(entry, exit, reason, out);
        }
        for each in self.inside {
            out.push(Outcome::Unsure(each.entry.id, reason));
        }
    }
}
