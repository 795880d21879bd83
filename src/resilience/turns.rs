//! Latencies in a contract whose cycles are rounds, because another monitor watches a part of it.
//! No item connects the components, so each of a component's items takes its next turn.

use super::cycles::{Cycles, Finding};
use super::estimate;
use super::judge::{Known, exceeds};
use super::rounds::Seat;
use crate::observer::Micros;
use crate::trace::graph::{Graph, Through};
use crate::trace::reason::Reason;
use crate::trace::tracker::listener::{Beginning, Crossing, ItemId, Listener, Next, Origin, Stay};
use crate::trace::{micros, milliseconds};

#[derive(Debug, Clone, Copy)]
pub struct Turn {
    leaf: usize,
    round: u64,
    is_overdue: bool,
}

pub struct Turns<'a> {
    /// By the tracker's numbers.
    pub turns: &'a mut Vec<Option<Turn>>,
    pub seats: &'a mut [Seat],
    pub cycles: &'a mut Cycles,
    pub graph: &'a Graph,
    pub now: Micros,
    pub findings: &'a mut Vec<Finding>,
}

impl Turns<'_> {
    fn turn(&self, item: ItemId) -> Option<Turn> {
        self.turns[item].filter(|turn| self.cycles.is_valid(turn.round))
    }
}

impl Listener for Turns<'_> {
    fn begins(&mut self, item: ItemId, beginning: Beginning) {
        let stage = self.graph.places[beginning.place].outgoing[0];
        let leaf = self.graph.stages[stage].legs[0].leaf;
        self.turns.resize(self.turns.len().max(item + 1), None);
        self.turns[item] = (beginning.origin == Origin::First).then(|| Turn {
            leaf,
            round: self.seats[leaf].take_turn(self.cycles, beginning.time, self.now),
            is_overdue: false,
        });
    }

    fn enters(&mut self, item: ItemId, _: &Stay) -> Next {
        let threshold = self.turn(item).map(|turn| self.cycles.threshold(turn.leaf));
        threshold.map_or(Next::Enough, |threshold| Next::Remind(micros(threshold)))
    }

    fn stays(&mut self, item: ItemId, stay: &Stay) -> Next {
        let (Some(turn), Some(elapsed)) = (self.turn(item), stay.age.map(milliseconds)) else {
            return Next::Enough;
        };
        if !turn.is_overdue && exceeds(elapsed, self.cycles.threshold(turn.leaf)) {
            self.turns[item] = Some(Turn {
                is_overdue: true,
                ..turn
            });
            let (node, cycle) = (self.cycles.nodes[turn.leaf], turn.round);
            self.findings.push(Finding::Overdue {
                node,
                cycle,
                elapsed,
            });
        }
        self.cycles
            .record(turn.round, turn.leaf, Known::Open(elapsed), self.now);
        match self.cycles.open.contains_key(&turn.round) {
            true => Next::Remind(0),
            false => Next::Enough,
        }
    }

    fn crosses(&mut self, item: ItemId, crossing: &Crossing) {
        let Some(Turn { leaf, round, .. }) = self
            .turn(item)
            .filter(|_| crossing.leg.through == Through::Component)
        else {
            return;
        };
        let (known, node) = (
            estimate::of_component(crossing, self.graph),
            self.cycles.nodes[leaf],
        );
        self.findings
            .extend(known.sample().map(|value| Finding::Sample {
                node,
                cycle: round,
                value,
            }));
        self.cycles.record(round, leaf, known, self.now);
    }

    fn is_unsure(&mut self, item: ItemId, _: usize, _: usize, reason: Reason) {
        let Some(Turn { leaf, round, .. }) = self.turn(item) else {
            return;
        };
        match self
            .cycles
            .open
            .get_mut(&round)
            .filter(|_| reason == Reason::JustBegun)
        {
            Some(open) => open.settling = true,
            None => self.findings.push(Finding::Unpaired {
                node: self.cycles.nodes[leaf],
                cycle: Some(round),
                why: reason.text(),
            }),
        }
    }

    fn leaves(&mut self, item: ItemId, leaf: usize) {
        if let Some(open) = self
            .turn(item)
            .and_then(|turn| self.cycles.open.get_mut(&turn.round))
        {
            open.settling = true;
            let node = self.cycles.nodes[leaf];
            self.findings.push(Finding::Left { node });
        }
    }

    /// Components that are followed apart have no joins.
    fn joins(&mut self, _: ItemId, _: ItemId) {}

    fn ends(&mut self, item: ItemId) {
        if let Some(Turn { leaf, round, .. }) = self.turns[item].take() {
            self.cycles.record(round, leaf, Known::NOTHING, self.now);
        }
    }

    fn strays(&mut self, leaf: usize, reason: Reason) {
        self.findings.push(Finding::Unpaired {
            node: self.cycles.nodes[leaf],
            cycle: None,
            why: reason.text(),
        });
    }

    fn is_held_back(&mut self, _: usize, _: Micros) -> Option<Micros> {
        None
    }
}
