//! What is known of one item, and the verdict that follows from it.

use super::detours::Detours;
use super::judge::{Decision, FirstSeen, Gap, Known, Total, Verdict, Way, exceeds, judge_total};
use super::timeline::Timeline;
use crate::contract::hierarchy::Hierarchy;
use crate::observer::Micros;
use crate::trace::graph::Graph;
use crate::trace::milliseconds;
use crate::trace::reason::Reason;
use crate::trace::tracker::listener::{Beginning, Origin, Span};

const WITHIN_UNCERTAINTY: &str = "the total is closer to the limit than the devices' clocks can be related; a quieter link to their management ports, or more slack, would settle it";

/// An item's time in a gap.
#[derive(Debug, Clone, Copy)]
pub struct Wait {
    /// The position among the graph's gaps. `None` stands for a component that ends at a join.
    pub gap: Option<usize>,
    /// The place, if it is a join. Only the branch that comes last has not been waiting for another.
    pub join: Option<usize>,
    pub value: f64,
    pub own: f64,
    pub is_open: bool,
    /// How many branches have got through the join. It stands for the last of them.
    pub branches: usize,
}

#[derive(Debug)]
pub struct Case {
    pub origin: Origin,
    pub began: Micros,
    /// The place, and the count of the event there.
    first_seen: (usize, u32),
    /// `None` until it has something to tell, and 0 if it is not to be judged.
    pub cycle: Option<u64>,
    /// The sum of each component's passes. Emptied by the verdict.
    pub leaves: Vec<Known>,
    /// For a component that it is inside again, or has passed several times: the finished passes.
    pub repeats: Vec<(usize, Known)>,
    pub waits: Vec<Wait>,
    /// The components that it is inside and has been called overdue in.
    pub overdue: Vec<usize>,
    /// The least that its total can be, whatever the components' values are.
    pub least: f64,
    /// From its first pin to the last one that it has reached, and how much longer that may have been.
    pub whole: Option<Span>,
    pub spare: f64,
    /// How much shorter it may have been, if it was taken for another item.
    pub less: Micros,
    pub has_arrived: bool,
    /// A branch is not going to arrive, although others may have.
    pub has_lost_a_branch: bool,
    pub has_excess: bool,
    pub is_joined: bool,
    /// Why a branch could not be followed.
    pub broken_off: Option<Reason>,
    /// Why a value may be missing although it was.
    pub hindrance: Option<Reason>,
    pub left_at: Option<usize>,
    /// The place after which it has not been seen.
    pub last_seen: Option<usize>,
    pub is_judged: bool,
    /// From the verdict on: the components that were open and over then, or have been told of since.
    pub known_over: Vec<usize>,
    pub detours: Detours,
    pub timeline: Timeline,
    /// Its verdict was one to look into, so its timeline is told.
    pub is_shown: bool,
}

impl Case {
    pub fn new(beginning: Beginning, leaves: usize) -> Self {
        Self {
            origin: beginning.origin,
            began: beginning.time,
            first_seen: (beginning.place, beginning.count),
            cycle: None,
            leaves: vec![Known::Awaited; leaves],
            repeats: Vec::new(),
            waits: Vec::new(),
            overdue: Vec::new(),
            least: 0.0,
            whole: None,
            spare: 0.0,
            less: 0,
            has_arrived: false,
            has_lost_a_branch: false,
            has_excess: false,
            is_joined: false,
            broken_off: None,
            hindrance: None,
            left_at: None,
            last_seen: None,
            is_judged: false,
            known_over: Vec::new(),
            detours: Detours::default(),
            timeline: Timeline::default(),
            is_shown: false,
        }
    }

    /// Takes a pass through a component, finished or not.
    pub fn record(&mut self, leaf: usize, known: Known) {
        let Some(slot) = self.leaves.get_mut(leaf) else {
            return;
        };
        // Branches that have missed each other at a join each go on, and that is no second pass.
        if slot.is_settled() && self.broken_off.is_some() {
            return;
        }
        let mut repeat = self.repeats.iter().position(|(other, ..)| *other == leaf);
        if repeat.is_none() && slot.is_settled() {
            repeat = Some(self.repeats.len());
            self.repeats.push((leaf, *slot));
        }
        let Some((_, finished)) = repeat.map(|at| &mut self.repeats[at]) else {
            *slot = known;
            return;
        };
        *slot = finished.plus(known);
        if known.is_settled() {
            *finished = *slot;
        }
    }

    /// The item has gone on without this component, so it does not matter that it is still inside.
    pub fn do_without(&mut self, leaf: usize) {
        self.overdue.retain(|other| *other != leaf);
        if let Some(known @ Known::Open(_)) = self.leaves.get_mut(leaf) {
            *known = Known::Awaited;
        }
    }

    pub fn wait(&mut self, wait: Wait) {
        self.waits
            .retain(|other| !(other.is_open && other.gap == wait.gap));
        let is_its_join =
            |other: &&mut Wait| other.join.is_some() && other.join == wait.join && !other.is_open;
        match self.waits.iter_mut().find(is_its_join) {
            Some(_) if wait.is_open => {}
            Some(other) => {
                let branches = other.branches + wait.branches;
                if wait.value < other.value {
                    *other = wait;
                }
                other.branches = branches;
            }
            None => self.waits.push(wait),
        }
    }

    /// Takes over what another item has found on its way to a join.
    pub fn absorb(&mut self, other: &Self) {
        for (own, known) in self.leaves.iter_mut().zip(&other.leaves) {
            if !own.is_settled() && known.is_settled() {
                *own = *known;
            }
        }
        for wait in &other.waits {
            self.wait(*wait);
        }
        self.timeline.absorb(&other.timeline);
        self.has_excess |= other.has_excess;
        self.has_lost_a_branch |= other.has_lost_a_branch;
        self.is_joined = true;
        self.spare += other.spare;
        self.less += other.less;
        self.hindrance = self.hindrance.or(other.hindrance);
        let unseen = (other.origin == Origin::Midway).then_some(Reason::JustBegun);
        self.broken_off = self.broken_off.or(other.broken_off).or(unseen);
    }

    /// Whether every branch has been followed from the first pin to an end.
    fn is_complete(&self) -> bool {
        let is_followed = self.broken_off.is_none() && self.origin != Origin::Midway;
        self.has_arrived && !self.has_lost_a_branch && is_followed
    }

    /// The least that its components have taken together.
    pub fn least_sum(&self, hierarchy: &Hierarchy) -> f64 {
        hierarchy.total(self.leaves.iter().map(|known| known.least().max(0.0)))
    }

    /// Whether it is `violated` already, whatever else becomes of it.
    pub fn has_passed_the_limit(&self, hierarchy: &Hierarchy) -> bool {
        let least = self.least.max(self.least_sum(hierarchy));
        exceeds(least, hierarchy.root().threshold)
    }

    /// Gives its one verdict. `has_ended` says that nothing more will be learnt.
    pub fn judge(
        &mut self,
        hierarchy: &Hierarchy,
        graph: &Graph,
        is_whole_way: bool,
        has_ended: bool,
    ) -> Decision {
        let is_complete = has_ended && self.is_complete();
        if is_complete {
            for known in self.leaves.iter_mut().filter(|known| !known.is_settled()) {
                *known = Known::Skipped;
            }
        }
        let whole = self.whole.filter(|_| is_complete);
        let is_stated = |span: &Span| {
            span.start.is_placed() && span.finish.is_placed() && self.spare == 0.0 && self.less == 0
        };
        let total = match is_whole_way {
            true => Total::Whole {
                value: whole.filter(is_stated).map(|span| milliseconds(span.took)),
                least: self.least,
                most: whole.map_or(f64::INFINITY, |span| milliseconds(span.most()) + self.spare),
            },
            false if is_complete => Total::Sum,
            false => Total::Whole {
                value: None,
                least: self.least,
                most: f64::INFINITY,
            },
        };
        let gaps = self.gaps(graph, is_complete);
        self.is_judged = true;
        self.known_over.clone_from(&self.overdue);
        let mut decision = judge_total(hierarchy, std::mem::take(&mut self.leaves), total, &gaps);
        decision.needs_values = self.is_joined || !self.repeats.is_empty();
        decision.first_seen = Some(FirstSeen {
            pin: graph.places[self.first_seen.0].pin.name.clone(),
            count: self.first_seen.1,
        });
        if is_whole_way {
            let uncertainty = whole.map(|span| milliseconds(span.uncertainty));
            decision.way = Some(Way {
                gaps,
                uncertainty: uncertainty.filter(|uncertainty| *uncertainty > 0.0),
            });
        }
        if !is_complete {
            decision.last_seen = self
                .last_seen
                .map(|place| graph.places[place].pin.name.clone());
        }
        if decision.verdict == Verdict::Unknown {
            // What came after that stage may be another item's.
            if self.hindrance == Some(Reason::DroppedOrSlow) {
                decision.culprits.clear();
            }
            let limit = hierarchy.root().threshold;
            let is_the_clocks = |span: &Span| {
                (milliseconds(span.took) - limit).abs() <= milliseconds(span.uncertainty)
            };
            let reason = self.broken_off.or(self.hindrance).map(Reason::text);
            decision.reason = reason
                .or(whole.filter(is_the_clocks).map(|_| WITHIN_UNCERTAINTY))
                .or(decision.reason);
        }
        decision
    }

    /// Whether a branch may have been at a join only because another is late.
    fn is_waiting_for_another(&self, wait: &Wait, graph: &Graph) -> bool {
        let Some(join) = wait.join else {
            return false;
        };
        let at_join = || self.waits.iter().filter(|other| other.join == wait.join);
        let branches: usize = at_join().map(|other| other.branches).sum();
        // A branch whose pairing is not proved may be far behind where it seems to be.
        self.spare.is_infinite()
            || branches < graph.places[join].incoming.len()
            || at_join().any(|other| other.is_open && other.value < wait.value)
    }

    fn gaps(&self, graph: &Graph, is_complete: bool) -> Vec<Gap> {
        let mut gaps: Vec<Gap> = Vec::new();
        for wait in &self.waits {
            let Some(name) = wait.gap.map(|gap| &graph.gaps[gap]) else {
                continue;
            };
            if !is_complete && self.is_waiting_for_another(wait, graph) {
                continue;
            }
            match gaps.iter_mut().find(|gap| gap.name == *name) {
                Some(gap) => {
                    gap.value += wait.value;
                    gap.own += wait.own;
                }
                None => gaps.push(Gap {
                    name: name.clone(),
                    value: wait.value,
                    own: wait.own,
                }),
            }
        }
        gaps
    }
}
