//! Branches that an item can do without, such as a timeout behind a gate or one input of a selector.
//!
//! ```text
//!          +--> Work -----------------+
//!  fork ---+                          +--> merge
//!          +--> Timeout ---> gate ----+          a standby branch
//! ```
//!
//! Such a branch may end at its gate, and otherwise merges with another branch of the same item.

use super::graph::{Graph, Leg, Through};
use crate::iec61499::events::closure;
use std::collections::HashMap;

#[derive(Debug)]
pub struct Standby {
    /// The stage in which it may end.
    pub gate: usize,
    /// The leg by which it comes to the merge.
    pub last: Leg,
    /// The components on it.
    pub leaves: Vec<usize>,
}

#[derive(Debug, Default)]
pub struct Standbys {
    pub all: Vec<Standby>,
    /// By a stage and the place at which it is entered, from the fork up to the gate.
    by_way: HashMap<(usize, usize), usize>,
}

impl Standbys {
    pub fn of(graph: &Graph) -> Self {
        let mut found = Self::default();
        for (fork, place) in graph.places.iter().enumerate() {
            for &stage in place.outgoing.iter().filter(|_| place.outgoing.len() > 1) {
                found.follow(graph, fork, stage);
            }
        }
        found
    }

    /// The branch, by its position, of an item that enters a stage at this place.
    pub fn on(&self, stage: usize, place: usize) -> Option<usize> {
        self.by_way.get(&(stage, place)).copied()
    }

    /// Whether the merge has a way in that no gate can close, by which every item is due.
    pub fn has_steady_sibling(&self, standby: &Standby, graph: &Graph) -> bool {
        let merge = standby.last.to;
        let is_standby = |leg: &Leg| {
            let mut lasts = self.all.iter().map(|each| each.last);
            lasts.any(|last| (last.from, last.to) == (leg.from, merge))
        };
        let stages = graph.places[merge].incoming.iter();
        let mut legs = stages.flat_map(|&stage| &graph.stages[stage].legs);
        legs.any(|leg| leg.to == merge && leg.through != Through::Foreign && !is_standby(leg))
    }

    /// Goes from a fork along one of its branches, for as long as that has just one way on.
    fn follow(&mut self, graph: &Graph, fork: usize, first_stage: usize) {
        let (mut stage, mut place) = (first_stage, fork);
        let (mut ways, mut leaves) = (Vec::new(), Vec::new());
        let mut last_gate = None;
        while ways.len() < graph.stages.len() {
            let legs = &graph.stages[stage].legs;
            let Some(leg) = graph.stages[stage].sole_leg(place) else {
                return;
            };
            ways.push((stage, place));
            leaves.extend((leg.through == Through::Component).then_some(leg.leaf));
            let rejects = |other: &Leg| other.from == place && other.through == Through::Reject;
            if graph.stages[stage].habits.may_leave || legs.iter().any(rejects) {
                last_gate = Some((stage, ways.len()));
            }
            let is_a_sibling = |other: &Leg| {
                other.to == leg.to && other.from != place && leads_to(graph, fork, other.from)
            };
            if legs.iter().any(is_a_sibling) {
                if let Some((gate, length)) = last_gate {
                    let ways = ways[..length].iter().map(|way| (*way, self.all.len()));
                    self.by_way.extend(ways);
                    self.all.push(Standby {
                        gate,
                        last: leg,
                        leaves,
                    });
                }
                return;
            }
            let next = &graph.places[leg.to];
            let ([_], &[onward]) = (&next.incoming[..], &next.outgoing[..]) else {
                return;
            };
            (stage, place) = (onward, leg.to);
        }
    }
}

fn leads_to(graph: &Graph, from: usize, to: usize) -> bool {
    let after = |place: usize| {
        let stages = graph.places[place].outgoing.iter();
        let legs = stages.flat_map(|&stage| &graph.stages[stage].legs);
        legs.filter(move |leg| leg.from == place).map(|leg| leg.to)
    };
    closure(&[from], after).contains(&to)
}
