//! What an item does on a standby branch counts only if the item turns out to go that way.

use crate::trace::graph::{Graph, Leg, Through};
use crate::trace::standby::Standbys;
use crate::trace::tracker::listener::{Crossing, Stay};

/// What is known of one item's standby branches.
#[derive(Debug, Default)]
pub struct Detours {
    /// The branches whose merge the item has reached by another.
    overtaken: Vec<usize>,
    /// Crossings that wait for their branch to pass its gate.
    withheld: Vec<(usize, Crossing)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    /// It is no standby branch, or the one that items have been taking.
    Counts,
    /// Items have not been taking it, or only for want of another, so it is not to blame.
    Idle,
    /// The item has gone on without it.
    Overtaken,
}

#[derive(Debug)]
pub struct Usage {
    standbys: Standbys,
    /// For each branch, whether the last item came to its merge that way.
    is_in_use: Vec<bool>,
    /// For each, whether it only stands in for a branch that every item takes.
    is_a_stand_in: Vec<bool>,
}

impl Usage {
    pub fn of(graph: &Graph) -> Self {
        let standbys = Standbys::of(graph);
        let is_a_stand_in = |each| standbys.has_steady_sibling(each, graph);
        Self {
            is_a_stand_in: standbys.all.iter().map(is_a_stand_in).collect(),
            is_in_use: vec![false; standbys.all.len()],
            standbys,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.standbys.all.is_empty()
    }

    fn standing(&self, detours: &Detours, branch: usize) -> Standing {
        if detours.overtaken.contains(&branch) {
            Standing::Overtaken
        } else if self.is_in_use[branch] && !self.is_a_stand_in[branch] {
            Standing::Counts
        } else {
            Standing::Idle
        }
    }

    pub fn of_stay(&self, detours: &Detours, stay: &Stay) -> Standing {
        let branch = self.standbys.on(stay.stage, stay.place);
        branch.map_or(Standing::Counts, |branch| self.standing(detours, branch))
    }

    /// The crossings that count from now on, oldest first.
    pub fn cross(&self, detours: &mut Detours, crossing: &Crossing) -> Vec<Crossing> {
        let branch = self.standbys.on(crossing.stage, crossing.leg.from);
        let mut counted = Vec::new();
        if let Some(branch) = branch.filter(|_| crossing.leg.through != Through::Reject) {
            if self.standbys.all[branch].gate == crossing.stage {
                let own = detours
                    .withheld
                    .extract_if(.., |(other, _)| *other == branch);
                counted.extend(own.map(|(_, earlier)| earlier));
            } else if self.standing(detours, branch) != Standing::Counts {
                detours.withheld.push((branch, *crossing));
                return counted;
            }
        }
        counted.push(*crossing);
        counted
    }

    /// If the leg ends at a merge, returns the components on the branches that the item has thereby overtaken.
    pub fn merge(&mut self, detours: &mut Detours, leg: Leg) -> Vec<usize> {
        let mut leaves = Vec::new();
        for (branch, standby) in self.standbys.all.iter().enumerate() {
            if standby.last.to != leg.to || detours.overtaken.contains(&branch) {
                continue;
            }
            self.is_in_use[branch] = standby.last.from == leg.from;
            if !self.is_in_use[branch] {
                detours.overtaken.push(branch);
                leaves.extend(&standby.leaves);
            }
        }
        leaves
    }
}
