//! What is worth a look, with repeats folded into one line.

use crate::monitor::event::{Event, Name, Record};
use crate::resilience::judge::Verdict;
use crate::resilience::timeline::Lap;
use serde::Serialize;
use std::collections::VecDeque;
use std::sync::Arc;

const KEPT: usize = 60;

/// An item's way, as its contract's manager has told it.
#[derive(Debug)]
pub struct Way {
    pub contract: Name,
    pub cycle: u64,
    pub laps: Vec<Lap>,
}

/// One event, or the latest of several that say the same.
#[derive(Debug, Clone, Serialize)]
pub struct Folded {
    pub id: u64,
    pub count: u64,
    /// When the first came.
    pub since: String,
    pub latest: Record,
    /// It has a route of its own, being long.
    #[serde(skip)]
    pub timeline: Option<Arc<[Lap]>>,
}

#[derive(Debug, Default)]
pub struct Alarms {
    /// The oldest first, in both.
    pub each: VecDeque<Record>,
    pub folded: VecDeque<Folded>,
    lines: u64,
}

/// What has to be alike, beside the kind and the contract, for one event to repeat another.
fn gist(event: &Event) -> [&str; 2] {
    match event {
        // Jitter falls on one component after another, and would crowd out what matters.
        Event::Verdict {
            verdict: verdict @ Verdict::Absorbed,
            ..
        } => [verdict.word(), ""],
        Event::Verdict {
            verdict,
            culprits,
            route,
            ..
        } => {
            let cause = route.reason.as_ref().or(culprits.first());
            [verdict.word(), cause.map_or("", |cause| cause)]
        }
        Event::Unpaired {
            component, reason, ..
        } => [component, reason],
        Event::Lost { component, .. } | Event::Drift { component, .. } => [component, ""],
        Event::Device { device, state } => [device, state.word()],
        Event::Assumption { state, mode, .. } => [state, mode],
        Event::Action {
            action, outcome, ..
        } => [action, outcome],
        Event::Notice { kind, message } => [kind, message],
        Event::Ready { .. } | Event::Sample { .. } | Event::Overdue { .. } | Event::Left { .. } => {
            ["", ""]
        }
    }
}

impl Alarms {
    pub fn take(&mut self, record: &Record) {
        if record.event.is_routine()
            || matches!(record.event, Event::Ready { .. } | Event::Overdue { .. })
        {
            return;
        }
        let contract = record.event.contract();
        let repeats = |earlier: &Event| {
            earlier.contract() == contract
                && earlier.kind() == record.event.kind()
                && gist(earlier) == gist(&record.event)
        };
        let earlier = self
            .folded
            .iter()
            .rposition(|line| repeats(&line.latest.event));
        let line = match earlier.and_then(|at| self.folded.remove(at)) {
            Some(line) => Folded {
                count: line.count + 1,
                latest: record.clone(),
                timeline: None,
                ..line
            },
            None => self.new_line(record),
        };
        self.folded.push_back(line);
        self.each.push_back(record.clone());
        self.folded.drain(..self.folded.len().saturating_sub(KEPT));
        self.each.drain(..self.each.len().saturating_sub(KEPT));
    }

    fn new_line(&mut self, record: &Record) -> Folded {
        self.lines += 1;
        Folded {
            id: self.lines,
            count: 1,
            since: record.time.to_string(),
            latest: record.clone(),
            timeline: None,
        }
    }

    /// Gives the way to its item's verdict, if that is still the latest of its line.
    pub fn attach(&mut self, way: Way) {
        let is_its = |line: &&mut Folded| matches!(&line.latest.event, Event::Verdict { contract, cycle, .. } if *contract == way.contract && *cycle == way.cycle);
        if let Some(line) = self.folded.iter_mut().find(is_its) {
            line.timeline = Some(way.laps.into());
        }
    }
}
