//! Collects each component's samples from a monitor's events.

use crate::monitor::event::{Event, Name};
use crate::plant::model::{NORMAL_MODE, Probe};
use crate::plant::plan::Plan;
use std::collections::{BTreeMap, HashMap, HashSet};

/// So many items that take another route count as one sample, so that a rare branch holds nothing up for ever.
const DETOURS: u64 = 10;

/// One component's samples in one contract.
pub struct Samples {
    pub contract: usize,
    pub node: usize,
    pub component: usize,
    /// By cycle.
    pub values: BTreeMap<u64, f64>,
    /// How many items have arrived without going through it.
    pub detours: u64,
}

pub struct Gathering {
    pub all: Vec<Samples>,
    /// For each contract, the position of each of its components.
    positions: HashMap<String, HashMap<String, usize>>,
    in_other_modes: HashSet<Name>,
    goal: u64,
}

impl Gathering {
    pub fn new(plan: &Plan, goal: u64) -> Self {
        let mut all = Vec::new();
        let mut positions = HashMap::<_, HashMap<_, _>>::new();
        for (contract, (written, planned)) in plan.each().enumerate() {
            for leaf in plan.leaves(contract) {
                let probe = leaf.property.and_then(|property| property.probe.as_ref());
                if let Some(component) = planned.members[leaf.node]
                    && !matches!(probe, Some(Probe::Remote { .. }))
                {
                    let own = positions.entry(written.name.clone()).or_default();
                    own.insert(leaf.component.name.clone(), all.len());
                    all.push(Samples {
                        contract,
                        node: leaf.node,
                        component,
                        values: BTreeMap::new(),
                        detours: 0,
                    });
                }
            }
        }
        Self {
            all,
            positions,
            in_other_modes: HashSet::new(),
            goal,
        }
    }

    pub fn take(&mut self, event: &Event) {
        let Some(positions) = event.contract().and_then(|name| self.positions.get(name)) else {
            return;
        };
        match event {
            Event::Assumption { contract, mode, .. } if **mode == *NORMAL_MODE => {
                self.in_other_modes.remove(contract);
            }
            Event::Assumption { contract, .. } => {
                self.in_other_modes.insert(contract.clone());
            }
            Event::Sample {
                contract,
                component,
                cycle,
                value,
                ..
            } if !self.in_other_modes.contains(contract) => {
                if let Some(&at) = positions.get(&**component)
                    && (self.all[at].values.len() as u64) < self.goal
                {
                    self.all[at].values.insert(*cycle, *value);
                }
            }
            Event::Verdict { route, .. } if !route.route.is_empty() => {
                for (name, &at) in positions {
                    if !route.route.iter().any(|taken| **taken == **name) {
                        self.all[at].detours += 1;
                    }
                }
            }
            _ => {}
        }
    }

    /// How far the slowest component has come.
    pub fn progress(&self) -> u64 {
        let of_one = |each: &Samples| (each.values.len() as u64).max(each.detours / DETOURS);
        self.all.iter().map(of_one).min().unwrap_or(self.goal)
    }
}
