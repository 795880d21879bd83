//! Finds the usual latency of legs that have no plan, on a line that may already be busy.

use super::{ByLatency, Candidate};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::{AT_ONCE, SLOP, STREAK};
use crate::trace::stage::{Event, Expectation, Outcome};
use std::collections::VecDeque;

/// So many earlier exits are compared, and of each so many possible latencies.
const EXITS: usize = 4;
const LATENCIES: usize = 16;
/// The exits that are kept while their entries may yet come out by a leg with a plan.
const MOST_EXITS: usize = 64;

#[derive(Debug)]
struct Unexplained {
    time: Micros,
    /// Shortest first.
    latencies: Vec<Micros>,
}

#[derive(Debug, Default)]
pub struct Recurring(VecDeque<Unexplained>);

impl Recurring {
    /// Takes an exit. Returns its shortest latency that the last exits until `settled` can have had too.
    fn note(&mut self, exit: Unexplained, settled: Micros) -> Option<Micros> {
        while self.0.len() >= MOST_EXITS || self.0.get(EXITS).is_some_and(|it| it.time <= settled) {
            self.0.pop_front();
        }
        let earlier = self.0.iter().take_while(|it| it.time <= settled);
        let recurs = |latency: &Micros| {
            let is_alike = |other: &Micros| (other - latency).abs() <= SLOP + latency / 8;
            let alike = earlier
                .clone()
                .filter(|it| it.latencies.iter().any(is_alike));
            alike.count() + 1 >= STREAK.max(earlier.clone().count())
        };
        let latency = exit.latencies.iter().copied().find(recurs);
        self.0.push_back(exit);
        latency
    }

    /// The entry has come out by another leg.
    pub fn rule_out(&mut self, entry: &Event) {
        for exit in &mut self.0 {
            exit.latencies
                .retain(|latency| exit.time - latency != entry.time);
        }
    }
}

impl ByLatency {
    /// A leg that has no plan is taken to be crossed at once if it can be, and else in the shortest
    /// time that recurs. For an exit that no leg explains.
    pub(super) fn guess(&mut self, expected: &Expectation, exit: Event, out: &mut Vec<Outcome>) {
        let youngest_first = Vec::from_iter(
            self.candidates(exit)
                .rev()
                .filter(|each| self.is_unlearnt(each)),
        );
        let Some(&Candidate {
            leg,
            at,
            latency: Some(latency),
        }) = youngest_first.first()
        else {
            return;
        };
        let is_open =
            |each: &Candidate| !expected.is_gap || self.inside[each.at].may_have_left.is_none();
        let is_at_once = latency <= SLOP / 2
            || (latency <= AT_ONCE && self.candidates(exit).filter(is_open).count() == 1);
        if is_at_once && !self.jumps_the_queue(&youngest_first[0], exit) {
            self.legs[leg].usual.guess(latency);
            // One exit is no proof where an earlier entry, seen or not, has no likelier way out.
            let is_a_rival = |each: Candidate| {
                each.at < at && (expected.is_gap || self.inside[each.at].is_from_the_onset())
            };
            let may_be_unseen = latency > SLOP / 2 && exit.time <= self.joining_until;
            if may_be_unseen || self.candidates(exit).any(is_a_rival) {
                self.blur_one(at, exit, Reason::SeveralFit, out);
            }
        } else if let Some(latency) = self.recurring_latency(exit, &youngest_first) {
            let own = youngest_first
                .iter()
                .find(|each| each.latency == Some(latency));
            for (at, leg) in self.legs.iter_mut().enumerate() {
                if !leg.usual.is_known() || own.is_some_and(|own| own.leg == at) {
                    leg.usual.guess(latency);
                }
            }
        }
    }

    fn recurring_latency(&mut self, exit: Event, youngest_first: &[Candidate]) -> Option<Micros> {
        let planned = self.legs.iter().filter(|leg| leg.planned > 0);
        let longest = planned
            .map(|leg| leg.usual.mean() + leg.usual.band(None))
            .max();
        let latencies = youngest_first.iter().filter_map(|each| each.latency);
        let unexplained = Unexplained {
            time: exit.time,
            latencies: latencies.take(LATENCIES).collect(),
        };
        self.recurring
            .note(unexplained, exit.time - longest.unwrap_or(0))
    }

    /// Whether it would have crossed an unlearnt leg at once, past an item that has no other way out.
    /// On a slow leg, an entry can come just before an earlier one's exit.
    pub(super) fn jumps_the_queue(&self, candidate: &Candidate, exit: Event) -> bool {
        let is_ahead = |other: Candidate| {
            let inside = &self.inside[other.at];
            other.at < candidate.at
                && other.leg == candidate.leg
                && inside.is_surely_there()
                && !self.has_a_choice(&inside.entry)
        };
        self.is_unlearnt(candidate)
            && candidate.latency.is_some_and(|latency| latency <= SLOP)
            && self.candidates(exit).any(is_ahead)
    }

    pub(super) fn is_unlearnt(&self, candidate: &Candidate) -> bool {
        self.legs[candidate.leg].is_unlearnt()
    }
}
