//! Applies the method to a plant: a refined hierarchy for each contract, in each of its modes.

use super::flow::Flow;
use super::level::Level;
use super::model::{Component, Contract, LATENCY, Latency, Plant, Property};
use super::thresholds::Refiner;
use crate::contract::fold::Shape;
use crate::contract::hierarchy::{Combine, Hierarchy};
use crate::error::{Error, Result, suggest};
use std::collections::HashSet;
use std::path::Path;

#[derive(Debug)]
pub struct Plan {
    pub plant: Plant,
    /// One for each of the plant's contracts.
    pub contracts: Vec<ContractPlan>,
}

#[derive(Debug, Clone)]
pub struct ContractPlan {
    /// One for each mode, all of the same shape.
    pub modes: Vec<Hierarchy>,
    /// For each node, its component. The root and folded branches have none.
    pub members: Vec<Option<usize>>,
    /// False when statistics are still missing, and every threshold is simply the limit.
    pub is_refined: bool,
    /// What the contract asks for and does not get, in words.
    pub fallbacks: Vec<String>,
    /// Empty unless the contract is about a latency.
    pub flow: Flow,
}

impl ContractPlan {
    /// Of all its modes.
    pub fn strictest_limit(&self) -> f64 {
        let limits = self.modes.iter().map(|mode| mode.root().threshold);
        limits.fold(f64::INFINITY, f64::min)
    }
}

/// A directly observed component of a contract.
pub struct Leaf<'a> {
    pub node: usize,
    pub component: &'a Component,
    pub property: Option<&'a Property>,
}

impl Plan {
    pub fn load(path: &Path) -> Result<Self> {
        Self::of(Plant::load(path)?)
    }

    pub fn of(plant: Plant) -> Result<Self> {
        Self::make(plant, true)
    }

    /// For measuring: a contract that cannot be refined yet is kept, unrefined.
    pub fn provisional(plant: Plant) -> Result<Self> {
        Self::make(plant, false)
    }

    fn make(plant: Plant, must_refine: bool) -> Result<Self> {
        if plant.contracts.is_empty() {
            let error = Error::input(format!("{} has no contract", plant.source.path.display()));
            return Err(
                error.help("add a [contracts.NAME] table with property, inputs, outputs and limit")
            );
        }
        check_mode_names(&plant)?;
        let parts: HashSet<usize> = plant
            .components
            .iter()
            .flat_map(|component| component.parts.iter().copied())
            .collect();
        let top = Level::new(
            &plant,
            (0..plant.components.len())
                .filter(|index| !parts.contains(index))
                .collect(),
        );
        let plan = |contract| {
            Builder {
                plant: &plant,
                contract,
                hierarchy: Hierarchy::default(),
                members: Vec::new(),
            }
            .plan(&top, must_refine)
        };
        let contracts = plant.contracts.iter().map(plan).collect::<Result<_>>()?;
        drop(top);
        let mut plan = Self { plant, contracts };
        for contract in 0..plan.contracts.len() {
            if !plan.contracts[contract].modes[0].is_latency {
                continue;
            }
            let flow = Flow::of(&plan, contract);
            if plan.plant.format > 1 {
                flow.check(&plan, contract)?;
                plan.fall_back(contract, &flow);
            }
            plan.contracts[contract].flow = flow;
        }
        Ok(plan)
    }

    /// Turns off what the contract asks for and cannot have.
    fn fall_back(&mut self, index: usize, flow: &Flow) {
        let leaves: Vec<Leaf<'_>> = self.leaves(index).collect();
        let has_remote = leaves.iter().any(Leaf::is_remote);
        let has_gaps = !flow.gaps(&leaves).is_empty();
        let is_plain = !flow.has_routes()
            && leaves
                .iter()
                .filter_map(Leaf::latency)
                .all(Latency::is_plain);
        let (contract, notes) = (
            &mut self.plant.contracts[index],
            &mut self.contracts[index].fallbacks,
        );
        let name = &contract.name;
        if has_remote && std::mem::take(&mut contract.is_whole_way) {
            notes.push(format!("`{name}` adds its components up, since items cannot be followed into another monitor's contract; `total = \"sum\"` says that this is meant"));
        }
        let needs_every_event = !is_plain || (has_gaps && contract.is_whole_way);
        if needs_every_event && std::mem::take(&mut contract.only_violations) {
            notes.push(format!("`{name}` reports every event despite report = \"violations\": only the monitor can follow items through hops, gaps, alternatives and rejects"));
        }
    }

    pub fn each(&self) -> impl Iterator<Item = (&Contract, &ContractPlan)> {
        self.plant.contracts.iter().zip(&self.contracts)
    }

    pub fn leaves(&self, contract: usize) -> impl Iterator<Item = Leaf<'_>> {
        let (plan, name) = (
            &self.contracts[contract],
            &self.plant.contracts[contract].property,
        );
        plan.modes[0].leaves().filter_map(move |node| {
            let component = &self.plant.components[plan.members[node]?];
            Some(Leaf {
                node,
                component,
                property: component.property(name),
            })
        })
    }

    /// Every contract in its normal mode.
    pub fn normal_modes(&self) -> Vec<usize> {
        vec![0; self.contracts.len()]
    }
}

impl Contract {
    pub fn unit(&self) -> &str {
        &self.modes[0].limit.unit.symbol
    }
}

fn check_mode_names(plant: &Plant) -> Result<()> {
    let known: HashSet<&str> = plant
        .contracts
        .iter()
        .flat_map(|contract| &contract.modes[1..])
        .map(|mode| mode.name.as_str())
        .collect();
    for property in plant
        .components
        .iter()
        .flat_map(|component| &component.properties)
    {
        if let Some((name, _)) = property
            .modes
            .iter()
            .find(|(name, _)| !known.contains(name.as_str()))
        {
            return Err(plant
                .error(property.at, format!("no contract has a mode `{name}`"))
                .help(suggest(name, known.iter().copied())));
        }
    }
    Ok(())
}

struct Builder<'a> {
    plant: &'a Plant,
    contract: &'a Contract,
    hierarchy: Hierarchy,
    members: Vec<Option<usize>>,
}

impl<'a> Builder<'a> {
    fn plan(mut self, top: &Level<'a>, must_refine: bool) -> Result<ContractPlan> {
        let Contract {
            at,
            name,
            inputs,
            outputs,
            via,
            modes,
            ..
        } = self.contract;
        let names = || {
            self.plant
                .components
                .iter()
                .map(|component| component.name.as_str())
        };
        if let Some(unknown) = via.iter().find(|via| names().all(|name| name != *via)) {
            return Err(self
                .plant
                .error(
                    *at,
                    format!("`via` names `{unknown}`, which is no component"),
                )
                .help(suggest(unknown, names())));
        }
        self.hierarchy.is_latency = self.contract.property == LATENCY;
        let root = self.add(None, name.clone(), Combine::Sum, None);
        self.expand(
            root,
            top,
            (inputs, outputs),
            &format!("contract `{name}`"),
            *at,
        )?;
        let refiner = Refiner {
            plant: self.plant,
            contract: self.contract,
            shape: &self.hierarchy,
            members: &self.members,
        };
        let (modes, is_refined) = match modes.iter().map(|mode| refiner.refine(mode)).collect() {
            Ok(modes) => (modes, true),
            Err(error) if must_refine => return Err(error),
            Err(_) => (
                modes
                    .iter()
                    .map(|mode| refiner.unrefined(mode.limit.value))
                    .collect(),
                false,
            ),
        };
        Ok(ContractPlan {
            modes,
            members: self.members,
            is_refined,
            fallbacks: Vec::new(),
            flow: Flow::default(),
        })
    }

    fn add(
        &mut self,
        parent: Option<usize>,
        name: String,
        combine: Combine,
        member: Option<usize>,
    ) -> usize {
        self.members.push(member);
        self.hierarchy.add(parent, name, combine)
    }

    /// Gives a node the chain that leads from its inputs to its outputs.
    fn expand(
        &mut self,
        node: usize,
        level: &Level<'a>,
        (inputs, outputs): (&'a [String], &'a [String]),
        whole: &str,
        at: usize,
    ) -> Result<()> {
        let chain = match self.plant.format > 1 && self.hierarchy.is_latency {
            true => level.wiring.routes(inputs, outputs, &self.contract.via),
            false => level.wiring.decompose(inputs, outputs, &self.contract.via),
        };
        let chain =
            chain.map_err(|why| level.explain(whole, why).at(self.plant.source.place(at)))?;
        if chain.is_empty() {
            return Err(self.plant.error(
                at,
                format!("{whole} has no chain: its outputs are among its inputs"),
            ));
        }
        level
            .steps(&chain, self.hierarchy.is_latency)
            .iter()
            .try_for_each(|step| self.place(node, level, step))
    }

    fn place(&mut self, parent: usize, level: &Level<'a>, shape: &Shape) -> Result<()> {
        let (parts, combine) = match shape {
            Shape::Series(parts) => (parts, Combine::Sum),
            Shape::Parallel(parts) => (parts, Combine::Slowest),
            Shape::Mesh(parts, feeders) => (parts, Combine::Path(feeders.clone())),
            Shape::Component(local) => {
                let index = level.components[*local];
                let Component {
                    at,
                    name,
                    inputs,
                    outputs,
                    parts,
                    ..
                } = &self.plant.components[index];
                let node = self.add(Some(parent), name.clone(), Combine::Sum, Some(index));
                // A component that measures this property itself is not opened up for it.
                let is_observed = self.plant.components[index]
                    .property(&self.contract.property)
                    .is_some_and(|p| p.probe.is_some());
                if parts.is_empty() || is_observed {
                    return Ok(());
                }
                return self.expand(
                    node,
                    &Level::new(self.plant, parts.clone()),
                    (inputs, outputs),
                    &format!("component `{name}`"),
                    *at,
                );
            }
        };
        let node = self.add(Some(parent), level.label(shape), combine, None);
        parts
            .iter()
            .try_for_each(|part| self.place(node, level, part))
    }
}
