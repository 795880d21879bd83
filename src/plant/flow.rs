//! Which observed component hands its items to which, across all levels of a contract's hierarchy.

use super::model::{Contract, Latency, Location, Probe};
use super::plan::{Leaf, Plan};
use crate::error::{Result, suggest};
use crate::iec61499::names::{Pin, split};
use std::collections::{HashMap, HashSet};

/// Components are named by their positions among the contract's leaves.
#[derive(Debug, Clone, Default)]
pub struct Flow {
    /// For each: an item comes from one component of every list. Without any, items begin there.
    pub needs: Vec<Vec<Vec<usize>>>,
    /// For each of the contract's outputs, the components that it can come from.
    pub ends: Vec<Vec<usize>>,
    /// For each, the list of the contract's `alternatives` that it is in.
    pub choices: Vec<Option<usize>>,
}

/// A signal's name means something only within one level: the contract, or a component with parts.
struct Signals<'a> {
    plan: &'a Plan,
    contract: usize,
    /// For each node, the node of the level that it is in.
    levels: Vec<usize>,
    producers: HashMap<(usize, &'a str), Vec<usize>>,
    /// From node to position among the leaves.
    leaves: HashMap<usize, usize>,
}

impl<'a> Signals<'a> {
    fn of(plan: &'a Plan, contract: usize) -> Self {
        let (members, hierarchy) = (
            &plan.contracts[contract].members,
            &plan.contracts[contract].modes[0],
        );
        let mut levels = vec![0; members.len()];
        let mut producers: HashMap<_, Vec<usize>> = HashMap::new();
        for (node, member) in members.iter().enumerate() {
            let parent = hierarchy.nodes[node].parent.unwrap_or(0);
            levels[node] = if members[parent].is_some() {
                parent
            } else {
                levels[parent]
            };
            for output in member
                .iter()
                .flat_map(|&component| &plan.plant.components[component].outputs)
            {
                producers
                    .entry((levels[node], output.as_str()))
                    .or_default()
                    .push(node);
            }
        }
        Self {
            plan,
            contract,
            levels,
            producers,
            leaves: hierarchy.leaves().zip(0..).collect(),
        }
    }

    fn made_in(&self, level: usize, signal: &str) -> Vec<usize> {
        let mut leaves = Vec::new();
        for &node in self.producers.get(&(level, signal)).into_iter().flatten() {
            match self.leaves.get(&node) {
                Some(&leaf) => leaves.push(leaf),
                None => leaves.extend(self.made_in(node, signal)),
            }
        }
        leaves.dedup();
        leaves
    }

    /// Empty for an input of the contract.
    fn sources(&self, level: usize, signal: &str) -> Vec<usize> {
        let inputs = match self.plan.contracts[self.contract].members[level] {
            Some(component) => &self.plan.plant.components[component].inputs,
            None => &self.plan.plant.contracts[self.contract].inputs,
        };
        match inputs.iter().any(|input| input == signal) {
            true if level == 0 => Vec::new(),
            true => self.sources(self.levels[level], signal),
            false => self.made_in(level, signal),
        }
    }
}

impl Leaf<'_> {
    pub fn latency(&self) -> Option<&Latency> {
        match self.property?.probe.as_ref()? {
            Probe::Latency(latency) => Some(latency),
            _ => None,
        }
    }

    pub fn is_remote(&self) -> bool {
        matches!(
            self.property.and_then(|property| property.probe.as_ref()),
            Some(Probe::Remote { .. })
        )
    }

    /// Its start and its finish, if it has pins and a place.
    pub fn ends(&self) -> Option<[(&Location, &Pin); 2]> {
        let (latency, location) = (self.latency()?, self.component.location.as_ref()?);
        Some([
            (location, &latency.start),
            (
                latency.finish_at.as_ref().unwrap_or(location),
                &latency.finish,
            ),
        ])
    }
}

impl Flow {
    pub(super) fn of(plan: &Plan, contract: usize) -> Self {
        let (signals, written) = (Signals::of(plan, contract), &plan.plant.contracts[contract]);
        let mut flow = Self::default();
        for (position, leaf) in plan.leaves(contract).enumerate() {
            let mut needs = Vec::new();
            for input in &leaf.component.inputs {
                let mut either = signals.sources(signals.levels[leaf.node], input);
                // In format 1 an item comes through every producer, and goes round a loop once.
                if plan.plant.format == 1 {
                    either.retain(|&feeder| feeder < position);
                    needs.extend(either.into_iter().map(|feeder| vec![feeder]));
                // A signal that comes only from further on is feedback, and no item waits for it.
                } else if either.iter().any(|&feeder| feeder < position) {
                    needs.push(either);
                }
            }
            needs.sort_unstable();
            needs.dedup();
            flow.drop_implied(&mut needs);
            flow.needs.push(needs);
            flow.choices.push(None);
        }
        flow.ends = written
            .outputs
            .iter()
            .map(|output| signals.made_in(0, output))
            .collect();
        if plan.plant.format == 1 {
            flow.ends.clear();
        }
        flow.mark_choices(plan, contract, written);
        flow
    }

    /// A component that takes signals from two in a row need only wait for the second.
    fn drop_implied(&self, needs: &mut Vec<Vec<usize>>) {
        if needs.len() < 2 {
            return;
        }
        let mut earlier = HashSet::new();
        let mut due: Vec<usize> = needs
            .iter()
            .filter(|need| need.len() == 1)
            .flatten()
            .copied()
            .collect();
        while let Some(leaf) = due.pop() {
            let certain = self.needs[leaf]
                .iter()
                .filter(|need| need.len() == 1)
                .flatten();
            due.extend(certain.filter(|&&feeder| earlier.insert(feeder)));
        }
        needs.retain(|need| !matches!(need[..], [only] if earlier.contains(&only)));
    }

    /// A component with parts stands for those of them that it begins with.
    fn mark_choices(&mut self, plan: &Plan, contract: usize, written: &Contract) {
        if written.alternatives.is_empty() {
            return;
        }
        let hierarchy = &plan.contracts[contract].modes[0];
        for (position, leaf) in hierarchy.leaves().enumerate() {
            for node in std::iter::successors(Some(leaf), |&node| hierarchy.nodes[node].parent)
                .filter(|&node| node > 0)
            {
                let name = &hierarchy.nodes[node].name;
                let list = written
                    .alternatives
                    .iter()
                    .position(|list| list.contains(name));
                self.choices[position] = self.choices[position].or(list);
            }
        }
    }

    /// The pairs of neighbours between which an item is in neither.
    pub fn gaps(&self, leaves: &[Leaf<'_>]) -> Vec<(usize, usize)> {
        let mut gaps = Vec::new();
        for (leaf, needs) in self.needs.iter().enumerate() {
            for &feeder in needs.iter().flatten() {
                let ends = leaves[feeder].ends().zip(leaves[leaf].ends());
                if ends.is_some_and(|([_, finish], [start, _])| finish != start) {
                    gaps.push((feeder, leaf));
                }
            }
        }
        gaps
    }

    /// Two parallel components that begin at different outputs of one block, as a switch's branches do.
    pub fn doubtful_fork(&self, leaves: &[Leaf<'_>]) -> Option<[usize; 2]> {
        let mut first_at = HashMap::new();
        for (leaf, needs) in self.needs.iter().enumerate() {
            let Some([(location, start), _]) = leaves[leaf]
                .ends()
                .filter(|_| !needs.is_empty() && self.choices[leaf].is_none())
            else {
                continue;
            };
            let block = split(start.as_str()).0;
            let (first, pin) = *first_at
                .entry((needs, location, block))
                .or_insert((leaf, start));
            if pin != start {
                return Some([first, leaf]);
            }
        }
        None
    }

    /// Whether items from different ways can reach one pin, or take different ways from one.
    pub fn has_routes(&self) -> bool {
        let mut lists = self.needs.iter().flatten().chain(&self.ends);
        self.choices.iter().any(Option::is_some) || lists.any(|either| either.len() > 1)
    }

    /// Refuses routes that no item can take.
    pub(super) fn check(&self, plan: &Plan, contract: usize) -> Result<()> {
        let (written, nodes) = (
            &plan.plant.contracts[contract],
            &plan.contracts[contract].modes[0].nodes,
        );
        let fail = |message: String| plan.plant.error(written.at, message);
        let names = || nodes[1..].iter().map(|node| node.name.as_str());
        let mut seen = HashSet::new();
        for name in written.alternatives.iter().flatten() {
            if !seen.insert(name) {
                return Err(fail(format!("`alternatives` names `{name}` twice")));
            }
            if names().all(|known| known != name) {
                let error = fail(format!(
                    "`alternatives` names `{name}`, which is not on the way of contract `{}`",
                    written.name
                ));
                return Err(error.help(match plan.plant.components.iter().any(|each| each.name == *name) {
                    true => "add its output to the contract's `outputs`; or, if those items are not to be judged, name the pin where they turn off under `rejects`".into(),
                    false => suggest(name, names()),
                }));
            }
        }
        let leaves: Vec<Leaf<'_>> = plan.leaves(contract).collect();
        let name = |leaf: usize| &leaves[leaf].component.name;
        for (leaf, needs) in self.needs.iter().enumerate() {
            let mut backs = needs.iter().flatten().filter(|&&feeder| feeder >= leaf);
            if let Some(&last) =
                backs.find(|&&last| self.choices[leaf..=last].iter().all(Option::is_none))
            {
                let message = format!(
                    "items would go round from `{}` to `{}` for ever",
                    name(last),
                    name(leaf)
                );
                return Err(
                    fail(message).help("list the way back and the way on under `alternatives`")
                );
            }
        }
        Ok(())
    }
}
