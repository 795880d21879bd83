//! Finds the usual latency of legs that have no plan, on a line that may already be busy.

use super::{ByLatency, Candidate};
use crate::observer::Micros;
use crate::trace::stage::Event;
use crate::trace::stage::usual::{AT_ONCE, SLOP, STREAK};
use std::collections::VecDeque;

/// So many exits are kept, and of each so many possible latencies.
const EXITS: usize = 5;
const LATENCIES: usize = 16;

#[derive(Debug, Default)]
pub struct Recurring(VecDeque<Vec<Micros>>);

impl Recurring {
    /// Takes what an exit's latency can be. Returns the shortest that several exits can have had.
    fn note(&mut self, shortest_first: impl Iterator<Item = Micros>) -> Option<Micros> {
        self.0.push_back(shortest_first.take(LATENCIES).collect());
        if self.0.len() > EXITS {
            self.0.pop_front();
        }
        let recurs = |latency: &Micros| {
            let is_alike = |other: &Micros| (other - latency).abs() <= SLOP + latency / 8;
            let alike = self
                .0
                .iter()
                .filter(|possible| possible.iter().any(is_alike));
            alike.count() >= STREAK.max(self.0.len() - 1)
        };
        self.0.back()?.iter().copied().find(recurs)
    }
}

impl ByLatency {
    /// A leg that has no plan is taken to be crossed at once if it can be, and else in the shortest
    /// time that recurs. For an exit that no leg explains.
    pub(super) fn guess(&mut self, exit: Event) {
        let youngest_first = Vec::from_iter(
            self.candidates(exit)
                .rev()
                .filter(|each| self.is_unlearnt(each)),
        );
        let Some(&Candidate {
            leg,
            latency: Some(latency),
            ..
        }) = youngest_first.first()
        else {
            return;
        };
        let is_open = |each: &Candidate| self.inside[each.at].may_have_left.is_none();
        if latency <= SLOP / 2
            || (latency <= AT_ONCE && self.candidates(exit).filter(is_open).count() == 1)
        {
            self.legs[leg].usual.guess(latency);
        } else if let Some(latency) = self
            .recurring
            .note(youngest_first.iter().filter_map(|each| each.latency))
        {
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

    pub(super) fn is_unlearnt(&self, candidate: &Candidate) -> bool {
        let leg = &self.legs[candidate.leg];
        leg.planned == 0 && !leg.usual.is_learnt()
    }
}
