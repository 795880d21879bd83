//! Pairing in order: exit number `e` is item number `e + offset`, once the offset is known.
//!
//! Events alone do not tell how many items were inside when watching began, nor a dropped item from a stage that
//! has become one period slower. So nothing is paired until one of these singles out an offset:
//!
//! - as many starts, or finishes, as `in_flight` allows have come in a row;
//! - the component has been idle for longer than any item takes;
//! - after a disturbance, every item that started has finished;
//! - three items in a row have the usual latency, to within a quarter of a period, under an offset that keeps to
//!   `in_flight`. "Usual" is what was measured before, or else the plant file's mean.

use super::pairing::{Expectation, Step, micros};
use crate::observer::Micros;
use std::collections::VecDeque;

const STREAK: usize = 3;
/// Exits that wait to be paired in retrospect. The very first has no neighbour to stand out from.
const HELD: usize = STREAK + 1;
/// Two timer ticks.
const SLOP: Micros = 2000;

const OVERFULL: &str = "more items are inside than `in_flight` declares, or one was dropped";
const DOUBTFUL: &str =
    "an item was dropped or the stage became a whole period slower; keys would tell which";
const UNSETTLED: &str =
    "the line was busy when watching began, so it is not yet known which finish is whose";
const UNTIMED: &str =
    "its time was not reported: a report was lost, or events came too close together";
const UNEXPECTED: &str = "a finish came with no item inside";

#[derive(Debug)]
struct Doubt {
    why: &'static str,
    /// The offset that held before.
    former: Option<i64>,
    /// Whether keeping it would mean more items than declared, or one that never ends.
    refuted: bool,
    /// Starts minus finishes at the last start.
    peak: i64,
    /// Starts in a row, or if negative, finishes.
    run: i64,
    /// The latest exits, which can still be paired in retrospect.
    exits: VecDeque<(u64, Option<Micros>)>,
    /// The offset that the latest exits speak for, and how many in a row.
    favourite: Option<i64>,
    streak: usize,
}

#[derive(Debug)]
pub struct Ordered {
    starts: u64,
    finishes: u64,
    /// The times of the latest starts, the last being number `starts`.
    recent: VecDeque<Option<Micros>>,
    /// Items up to this one have been accounted for.
    told: u64,
    offset: i64,
    doubt: Option<Doubt>,
    last_event: Micros,
    /// Items after this one have seen no finish at all.
    unanswered: u64,
    /// Running mean and mean deviation of the latency, and how many went in.
    usual: (f64, f64, u32),
}

impl Ordered {
    /// `is_busy` tells whether the last event before now was a start, if both kinds have been seen.
    pub fn new(
        expected: &Expectation,
        (starts, finishes): (u64, u64),
        idle_since: Micros,
        is_busy: Option<bool>,
    ) -> Self {
        let (recent, usual) = (VecDeque::new(), (0.0, 0.0, 0));
        let mut ordered = Self {
            starts,
            finishes,
            recent,
            told: starts,
            offset: 0,
            doubt: None,
            last_event: idle_since,
            unanswered: starts,
            usual,
        };
        match is_busy.filter(|_| expected.in_flight == 1) {
            Some(is_busy) => ordered.offset = ordered.surplus() - i64::from(is_busy),
            None => ordered.doubt(UNSETTLED, None),
        }
        ordered
    }

    pub fn offset(&self) -> Option<i64> {
        self.doubt.is_none().then_some(self.offset)
    }

    fn surplus(&self) -> i64 {
        self.starts as i64 - self.finishes as i64
    }

    fn start_of(&self, item: i64) -> Option<Micros> {
        let back = usize::try_from(self.starts as i64 - item).ok()?;
        *self.recent.get(self.recent.len().checked_sub(back + 1)?)?
    }

    fn doubt(&mut self, why: &'static str, former: Option<i64>) {
        self.doubt = Some(Doubt {
            why,
            former,
            refuted: why != DOUBTFUL,
            peak: self.surplus(),
            run: 0,
            exits: VecDeque::new(),
            favourite: None,
            streak: 0,
        });
    }

    /// For when the order of unreported events had to be guessed.
    pub fn forget_run(&mut self) {
        self.doubt.iter_mut().for_each(|doubt| doubt.run = 0);
    }

    /// Gives up on every item up to `last`.
    fn give_up(&mut self, last: i64, why: &'static str, steps: &mut Vec<Step>) {
        let last = last.max(self.told as i64) as u64;
        steps.extend((self.told + 1..=last).map(|item| Step::Unpaired {
            item,
            why,
            settling: why == UNSETTLED,
        }));
        self.told = last;
    }

    pub fn start(&mut self, expected: &Expectation, time: Option<Micros>, steps: &mut Vec<Step>) {
        time.into_iter()
            .for_each(|time| self.settle_if_idle(expected, time, steps));
        self.starts += 1;
        self.last_event = time.unwrap_or(self.last_event);
        self.recent.push_back(time);
        if self.recent.len() > expected.in_flight + HELD + 1 {
            self.recent.pop_front();
        }
        if self.doubt.is_none() && self.surplus() - self.offset > expected.in_flight as i64 {
            self.doubt(OVERFULL, Some(self.offset));
            self.give_up(
                self.starts as i64 - expected.in_flight as i64,
                OVERFULL,
                steps,
            );
        }
        if let Some(why) = self.doubt.as_ref().map(|doubt| doubt.why) {
            self.give_up(
                self.starts as i64 - (expected.in_flight + HELD) as i64,
                why,
                steps,
            );
            self.count(expected, 1, steps);
        }
    }

    pub fn finish(&mut self, expected: &Expectation, time: Option<Micros>, steps: &mut Vec<Step>) {
        self.finishes += 1;
        (self.last_event, self.unanswered) = (time.unwrap_or(self.last_event), self.starts);
        let exit = self.finishes;
        if self.doubt.is_none() {
            if self.surplus() < self.offset {
                self.doubt(UNEXPECTED, None);
                return steps.push(Step::Stray {
                    exit,
                    why: Some(UNEXPECTED),
                });
            }
            if !time.is_some_and(|time| self.looks_like_a_drop(expected, time)) {
                return self.pair(expected, exit, time, steps);
            }
            self.doubt(DOUBTFUL, Some(self.offset));
        }
        let surplus = self.surplus();
        let Some(doubt) = &mut self.doubt else { return };
        doubt.exits.push_back((exit, time));
        if doubt.exits.len() > HELD {
            steps.extend(
                doubt
                    .exits
                    .pop_front()
                    .map(|(exit, _)| Step::Stray { exit, why: None }),
            );
        }
        if doubt.former == Some(surplus) {
            return self.settle(expected, surplus, HELD, steps);
        }
        self.count(expected, -1, steps);
        self.recognise(expected, time, steps);
    }

    fn pair(
        &mut self,
        expected: &Expectation,
        exit: u64,
        time: Option<Micros>,
        steps: &mut Vec<Step>,
    ) {
        let item = exit as i64 + self.offset;
        if item <= self.told as i64 {
            return steps.push(Step::Stray { exit, why: None });
        }
        let took = time
            .zip(self.start_of(item))
            .map(|(finish, start)| finish - start)
            .filter(|took| *took >= 0);
        if took.is_none() && expected.in_flight > 1 {
            // Without its times, a drop just before would go unnoticed, and the next component would get the wrong item.
            self.give_up(item, UNTIMED, steps);
            return steps.push(Step::Stray { exit, why: None });
        }
        if let Some(took) = took.map(|took| took as f64) {
            let (mean, deviation, count) = self.usual;
            let weight = 1.0 / f64::from(count.min(15) + 1);
            let spread = if count == 0 { 0.0 } else { (took - mean).abs() };
            self.usual = (
                mean + weight * (took - mean),
                deviation + weight * (spread - deviation),
                count.saturating_add(1),
            );
        }
        self.told = item as u64;
        steps.push(Step::Paired {
            exit,
            item: item as u64,
            took,
        });
    }

    /// Whether this finish is unusually late for the oldest item, and may be just in time for a younger one.
    fn looks_like_a_drop(&self, expected: &Expectation, time: Micros) -> bool {
        let (mean, deviation, count) = self.usual;
        let mean = if count == 0 {
            micros(expected.statistics.mean)
        } else {
            mean as Micros
        };
        let band = SLOP
            + ((5.0 * deviation) as Micros).max(if count < 20 {
                micros(3.0 * expected.statistics.std_dev)
            } else {
                0
            });
        let oldest = self.finishes as i64 + self.offset;
        let lateness = |item: i64| self.start_of(item).map(|start| time - start - mean);
        lateness(oldest).is_some_and(|late| late > band)
            && (oldest + 1..=self.starts as i64)
                .any(|item| lateness(item).is_none_or(|late| late.abs() <= band))
    }

    /// `step` is 1 for a start and -1 for a finish.
    fn count(&mut self, expected: &Expectation, step: i64, steps: &mut Vec<Step>) {
        let (surplus, room) = (self.surplus(), expected.in_flight as i64);
        let Some(doubt) = &mut self.doubt else { return };
        doubt.run = if doubt.run.signum() == step {
            doubt.run + step
        } else {
            step
        };
        doubt.peak = if step > 0 { surplus } else { doubt.peak };
        doubt.refuted |= doubt.former.is_some_and(|former| surplus - former > room);
        if doubt.why == UNSETTLED && doubt.run.abs() == room {
            let (offset, certain) = if step > 0 {
                (surplus - room, 0)
            } else {
                (surplus, expected.in_flight)
            };
            self.settle(expected, offset, certain, steps);
        }
    }

    /// Counts the exits in a row whose latency is the usual one under one offset, and far from it under any other.
    fn recognise(&mut self, expected: &Expectation, time: Option<Micros>, steps: &mut Vec<Step>) {
        let (Some(doubt), Some(time)) = (&self.doubt, time) else {
            return;
        };
        let (mean, deviation, count) = self.usual;
        let has_history = count >= STREAK as u32;
        let (centre, spread) = if has_history {
            (mean as Micros, (1.25 * deviation) as Micros)
        } else {
            (
                micros(expected.statistics.mean),
                micros(expected.statistics.std_dev),
            )
        };
        let latency = |offset: i64| {
            self.start_of(self.finishes as i64 + offset)
                .map(|start| time - start)
        };
        let is_recognised = |&offset: &i64| {
            let Some(took) = latency(offset) else {
                return false;
            };
            let period = [offset - 1, offset + 1]
                .into_iter()
                .filter_map(latency)
                .map(|other| (other - took).abs())
                .min();
            let stands_out = period.is_some_and(|period| {
                (took - centre).abs() <= period / 4
                    && (expected.in_flight == 1 || period > 4 * spread)
            });
            // With no statistics at all, there is only the declaration to go by.
            let is_unmeasured =
                !has_history && expected.statistics.mean == 0.0 && expected.in_flight == 1;
            (stands_out || is_unmeasured)
                && (has_history || is_feasible(expected, took))
                && (doubt.refuted || doubt.former == Some(offset))
        };
        let found = (doubt.peak - expected.in_flight as i64..=self.surplus()).find(is_recognised);
        let streak = if found.is_some() && found == doubt.favourite {
            doubt.streak + 1
        } else {
            usize::from(found.is_some())
        };
        match found.filter(|_| streak >= STREAK) {
            Some(offset) => self.settle(expected, offset, STREAK, steps),
            None => self
                .doubt
                .iter_mut()
                .for_each(|doubt| (doubt.favourite, doubt.streak) = (found, streak)),
        }
    }

    fn settle_if_idle(&mut self, expected: &Expectation, now: Micros, steps: &mut Vec<Step>) {
        let Some(doubt) = self
            .doubt
            .as_mut()
            .filter(|_| self.unanswered == self.starts)
        else {
            return;
        };
        let (idle, is_first) = (now - self.last_event, doubt.why == UNSETTLED);
        doubt.refuted |= idle > expected.horizon();
        if idle
            > if is_first {
                expected.horizon()
            } else {
                expected.lost_after()
            }
        {
            self.settle(expected, self.surplus(), 0, steps);
        }
    }

    /// The offset is known to hold for the last `certain` exits. Those before need a feasible latency as well.
    fn settle(
        &mut self,
        expected: &Expectation,
        offset: i64,
        certain: usize,
        steps: &mut Vec<Step>,
    ) {
        let Some(doubt) = self.doubt.take() else {
            return;
        };
        self.offset = offset;
        for (exit, time) in doubt.exits {
            let (item, is_certain) = (exit as i64 + offset, self.finishes - exit < certain as u64);
            let took = time
                .zip(self.start_of(item))
                .map(|(finish, start)| finish - start);
            self.give_up(
                item - i64::from(
                    is_certain || took.is_some_and(|took| is_feasible(expected, took)),
                ),
                doubt.why,
                steps,
            );
            self.pair(expected, exit, time, steps);
        }
        self.give_up(self.finishes as i64 + offset, doubt.why, steps);
    }

    /// Tells the age of each item that is certainly still inside and past its threshold.
    pub fn look(&mut self, expected: &Expectation, now: Micros, steps: &mut Vec<Step>) {
        self.settle_if_idle(expected, now, steps);
        let answered = self.offset().map_or(self.unanswered as i64, |offset| {
            self.finishes as i64 + offset
        });
        let ages = (answered.max((self.starts - self.recent.len() as u64) as i64) + 1
            ..=self.starts as i64)
            .filter_map(|item| Some((item as u64, now - self.start_of(item)?)));
        steps.extend(
            ages.take_while(|(_, age)| *age > micros(expected.threshold))
                .map(|(item, age)| Step::Open { item, age }),
        );
    }
}

fn is_feasible(expected: &Expectation, took: Micros) -> bool {
    (micros(expected.statistics.min) - SLOP..=micros(expected.statistics.max) + SLOP)
        .contains(&took)
}
