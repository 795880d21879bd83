//! Gives a contract's hierarchy the figures of one mode, and refines it.

use super::model::{Component, Contract, Figures, Mode, Plant, Probe};
use crate::contract::distribution::Distribution;
use crate::contract::hierarchy::{Hierarchy, Node, Shortfall};
use crate::contract::joint::{self, Series};
use crate::contract::statistics::{Statistics, Summary};
use crate::error::{Error, ErrorKind, Result, some_of};
use crate::input::quantity::show;
use std::collections::HashSet;

pub struct Refiner<'a> {
    pub plant: &'a Plant,
    pub contract: &'a Contract,
    /// Without figures or thresholds.
    pub shape: &'a Hierarchy,
    /// For each node, its component.
    pub members: &'a [Option<usize>],
}

impl Refiner<'_> {
    pub fn unrefined(&self, limit: f64) -> Hierarchy {
        let mut hierarchy = self.shape.clone();
        for node in &mut hierarchy.nodes {
            node.threshold = limit;
            node.statistics.max = limit;
        }
        hierarchy
    }

    fn component(&self, node: usize) -> Option<&Component> {
        self.members[node].map(|index| &self.plant.components[index])
    }

    pub fn refine(&self, mode: &Mode) -> Result<Hierarchy> {
        let mut hierarchy = self.shape.clone();
        let mut samples = vec![None; hierarchy.nodes.len()];
        hierarchy.nodes[0].reserve = mode.reserve;
        for node in (0..hierarchy.nodes.len()).rev() {
            let figures = self.take_property(node, &mut hierarchy.nodes[node], mode)?;
            let stated = figures.as_ref().map(|figures| figures.statistics);
            let derived = (!hierarchy.nodes[node].parts.is_empty())
                .then(|| hierarchy.derived_statistics(node));
            hierarchy.nodes[node].statistics = match (stated, derived) {
                (Some(own), Some(parts)) => Statistics {
                    min: own.min.max(parts.min),
                    max: own.max.max(parts.min),
                    ..own
                },
                (own, parts) => own.or(parts).ok_or_else(|| self.no_statistics(node))?,
            };
            samples[node] = figures.and_then(|figures| figures.samples);
        }
        self.add_distributions(&mut hierarchy, &samples);
        match hierarchy.refine(mode.limit.value, mode.theta) {
            Ok(()) => Ok(hierarchy),
            Err(shortfall) => Err(self.infeasible(&hierarchy, shortfall, mode)),
        }
    }

    /// Gives a node its θ and reserve. Returns its figures, in the unit of the limit.
    fn take_property(&self, index: usize, node: &mut Node, mode: &Mode) -> Result<Option<Figures>> {
        let component = self.component(index);
        let Some(property) = component.and_then(|each| each.property(&self.contract.property))
        else {
            return Ok(None);
        };
        let unit = &mode.limit.unit;
        let own = property.unit.as_ref().unwrap_or(unit);
        let Some(factor) = own.factor_to(unit) else {
            let (name, own, unit) = (&self.contract.name, own.describe(), unit.describe());
            let message = format!("this has {own}, but the limit of `{name}` has {unit}");
            return Err(self.plant.error(property.at, message));
        };
        node.theta = property.theta;
        node.reserve = property.reserve * factor;
        let in_mode = property.modes.iter().find(|(name, _)| *name == mode.name);
        let figures = in_mode
            .map(|(_, figures)| figures)
            .or(property.figures.as_ref());
        Ok(figures.map(|figures| figures.scaled(factor)))
    }

    /// Format 1 keeps its thresholds, but not the rates that its own samples belie.
    fn add_distributions(&self, hierarchy: &mut Hierarchy, samples: &[Option<Box<Series>>]) {
        let refines_on_samples = self.plant.format > 1;
        for (node, samples) in hierarchy.nodes.iter_mut().zip(samples) {
            let Some(values) = samples.as_ref().map(|samples| samples.numbers()) else {
                continue;
            };
            if refines_on_samples
                || Summary::of(&values).is_some_and(|each| each.is_far_from_gaussian())
            {
                node.distribution = Distribution::of(values).map(Into::into);
                node.is_measured = refines_on_samples;
            }
        }
        if hierarchy
            .nodes
            .iter()
            .any(|node| node.distribution.is_some())
        {
            let leaves: Vec<_> = hierarchy
                .leaves()
                .map(|leaf| samples[leaf].as_deref())
                .collect();
            joint::add_levels(hierarchy, &leaves, refines_on_samples && self.has_routes());
        }
    }

    /// Whether an item can arrive without having passed every component.
    fn has_routes(&self) -> bool {
        let mut outputs = HashSet::new();
        let mut leaves = self.shape.leaves().filter_map(|leaf| self.component(leaf));
        let is_a_route = |component: &Component| {
            let probe = component
                .property(&self.contract.property)
                .and_then(|each| each.probe.as_ref());
            matches!(probe, Some(Probe::Latency(latency)) if latency.habits.may_leave)
                || component
                    .outputs
                    .iter()
                    .any(|output| !outputs.insert(output.clone()))
        };
        self.shape.is_latency && (!self.contract.alternatives.is_empty() || leaves.any(is_a_route))
    }

    fn infeasible(&self, hierarchy: &Hierarchy, shortfall: Shortfall, mode: &Mode) -> Error {
        let (needed, level) = (shortfall.needed, &hierarchy.nodes[shortfall.node]);
        let shown = |value: f64| show(value, &mode.limit.unit.symbol);
        let parts = level.parts.iter().map(|&part| &hierarchy.nodes[part]);
        let parts: Vec<String> = parts
            .map(|part| format!("{} {}", part.name, shown(part.statistics.min)))
            .collect();
        let (short, limit) = (shown(needed - level.threshold), shown(level.threshold));
        let enough = shown((needed * 1e3 - 1e-6).ceil() / 1e3);
        let message = format!(
            "contract `{}` is infeasible by {short}: its limit is {limit}",
            self.contract.name
        );
        let (parts, reserve) = (some_of(&parts), shown(level.reserve));
        self.plant
            .error(mode.at, message)
            .of_kind(ErrorKind::Infeasible)
            .note(format_args!(
                "the smallest feasible values are {parts}, and the reserve is {reserve}"
            ))
            .help(format!("a limit of {enough} or more would do"))
    }

    fn no_statistics(&self, node: usize) -> Error {
        let (component, property) = (self.component(node), &self.contract.property);
        let name = component.map_or("", |component| &component.name);
        let at = component.map_or(self.contract.at, |component| {
            component
                .property(property)
                .map_or(component.at, |property| property.at)
        });
        self.plant
            .error(at, format!("`{name}` is part of contract `{}` but has no statistics for `{property}`", self.contract.name))
            .help(format!("give `mean` and `std_dev` under [components.{name}.properties.{property}], or measure them with `forte-contracts learn`"))
    }
}
