//! The reports of an observer of format 1, as facts about two pins that are its alone.

use super::fact::{Fact, MAX_UNSEEN, Onset, Passage};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::observer::progress::{Detail, Mark, Past, Progress};
use crate::observer::report::Bound;

/// What its pins go by in place of a tap's key.
pub const START: u32 = 0;
pub const FINISH: u32 = 1;

#[derive(Debug, Clone, Copy)]
struct Told {
    /// Of the start and of the finish.
    counts: [u32; 2],
    now: Micros,
    threshold: f64,
}

#[derive(Debug, Default)]
pub struct Pins {
    told: Option<Told>,
}

impl Pins {
    pub fn restart(&mut self) {
        self.told = None;
    }

    /// `after_loss` says that reports before this one are missing.
    pub fn take(
        &mut self,
        report: &Progress,
        after_loss: bool,
        limit: Micros,
        facts: &mut Vec<Fact>,
    ) {
        let marks = [report.start, report.finish];
        let is_near = |told: &Told| {
            (0..2).all(|side| marks[side].count.wrapping_sub(told.counts[side]) <= MAX_UNSEEN)
        };
        match self.told.filter(is_near) {
            Some(told) => carry_on(told, report, after_loss, facts),
            None => begin(report, limit, facts),
        }
        facts.push(Fact::Complete(None, report.now));
        self.told = Some(Told {
            counts: marks.map(|mark| mark.count),
            now: report.now,
            threshold: report.threshold,
        });
    }
}

/// A key is read when the report is sent, so it is an event's own only if nothing came in between.
fn key(report: &Progress, tap: u32, mark: Mark, after_loss: bool) -> Option<Value> {
    match &report.detail {
        _ if after_loss && mark.time != report.now => None,
        Detail::Keys { start, .. } if tap == START => start.clone(),
        Detail::Keys { finish, .. } => finish.clone(),
        _ => None,
    }
}

fn begin(report: &Progress, limit: Micros, facts: &mut Vec<Fact>) {
    let sides = [(START, report.start), (FINISH, report.finish)];
    for (tap, mark) in sides {
        let onset = Onset {
            complete_since: mark.time,
            idle_since: if mark.count > 0 {
                mark.time
            } else {
                report.now - report.watched_for
            },
            ..Onset::default()
        };
        facts.push(Fact::Watched(tap, onset));
    }
    for (tap, mark) in sides {
        if mark.count > 0 && report.now - mark.time <= 2 * limit {
            let mut passage = Passage::exact(mark.count, mark.time);
            passage.is_past = mark.time != report.now;
            facts.push(Fact::Passed(
                tap,
                passage.with_key(key(report, tap, mark, true)),
            ));
        }
    }
}

fn carry_on(told: Told, report: &Progress, after_loss: bool, facts: &mut Vec<Fact>) {
    let (history, is_open): (&[Past], bool) = match &report.detail {
        Detail::History { open, items } => (items, *open),
        _ => (&[], false),
    };
    // How far an item's number at the start is ahead of its number at the finish.
    let lead = report
        .start
        .count
        .wrapping_sub(report.finish.count)
        .wrapping_sub(is_open.into());
    let remembered = |tap: u32, count: u32| {
        let finish = if tap == START {
            count.wrapping_sub(lead)
        } else {
            count
        };
        let past = history.iter().find(|past| past.finish.count == finish)?;
        Some(past.finish.time - if tap == START { past.took } else { 0 })
    };
    // Unless a report is missing, a quiet observer would have spoken up about anything above its threshold.
    let vouched = [Bound {
        start: START,
        threshold: told.threshold.max(report.threshold),
    }];
    let bounds = if report.shape.is_quiet() && !after_loss {
        &vouched[..]
    } else {
        &[]
    };
    for (tap, mark) in [(START, report.start), (FINISH, report.finish)] {
        let new = mark.count.wrapping_sub(told.counts[tap as usize]);
        if new == 0 {
            continue;
        }
        let counts = (1..new).rev().map(|age| mark.count.wrapping_sub(age));
        let first_known = counts.clone().find_map(|count| remembered(tap, count));
        for count in counts {
            let passage = match remembered(tap, count) {
                Some(time) => Passage::exact(count, time),
                None => Passage::counted(count, told.now, first_known.unwrap_or(mark.time))
                    .with_bounds(bounds),
            };
            facts.push(Fact::Passed(tap, passage));
        }
        let passage = Passage::exact(mark.count, mark.time);
        facts.push(Fact::Passed(
            tap,
            passage.with_key(key(report, tap, mark, after_loss)),
        ));
    }
}
