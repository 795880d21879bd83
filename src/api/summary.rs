//! A plan as the library returns it and as `plan --json` prints it.

use crate::contract::hierarchy::Hierarchy;
use crate::deploy::warnings::warnings;
use crate::plant::plan::Plan;
use serde::Serialize;

/// The thresholds of every contract of a plant.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PlanSummary {
    /// In the order of the plant file.
    pub contracts: Vec<ContractSummary>,
    /// What is valid but may not work as expected.
    pub warnings: Vec<String>,
}

/// A root contract in its normal mode. Values are in `unit`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ContractSummary {
    /// As in the plant file.
    pub name: String,
    /// `latency`, or the name of a sampled property.
    pub property: String,
    /// `ms` for times, and otherwise the unit of the limit.
    pub unit: String,
    /// What the components' values may add up to.
    pub limit: f64,
    /// The part of the limit that is never shared out.
    pub reserve: f64,
    /// The contract's θ.
    pub theta: f64,
    /// The price of the budget, per `unit`.
    pub lambda: f64,
    /// The limit less the thresholds.
    pub slack: f64,
    /// Whether the limit holds the thresholds below what θ alone would choose.
    pub binding: bool,
    /// The smallest θ, shared by all components, at which it would not. `None` if there is none.
    pub unbinding_theta: Option<f64>,
    /// The share of cycles expected to pass the limit with no fault.
    pub false_alarm_rate: f64,
    /// In chain order.
    pub components: Vec<ComponentSummary>,
    /// The other modes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub modes: Vec<ModeSummary>,
}

/// A contract's thresholds in another mode.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ModeSummary {
    /// As in the plant file.
    pub name: String,
    /// The limit in this mode.
    pub limit: f64,
    /// In chain order.
    pub components: Vec<ComponentSummary>,
}

/// A component's sub-contract. Branches and loops that were folded together count as one component.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ComponentSummary {
    /// As in the plant file; for a folded one, made from the names of its parts.
    pub name: String,
    /// What it guarantees, and the limit for its parts.
    pub threshold: f64,
    /// The share of cycles expected to pass the threshold with no fault.
    pub false_alarm_rate: f64,
    /// Of the statistics that the threshold was made from.
    pub mean: f64,
    /// Of the same statistics.
    pub std_dev: f64,
    /// How its parts' values make its own: `sum`, `slowest branch` or `longest path`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub combine: Option<String>,
    /// Empty for a component that is observed directly.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub parts: Vec<ComponentSummary>,
}

fn parts(hierarchy: &Hierarchy, node: usize) -> Vec<ComponentSummary> {
    let summary = |&part: &usize| {
        let node = &hierarchy.nodes[part];
        ComponentSummary {
            name: node.name.clone(),
            threshold: node.threshold,
            false_alarm_rate: node.false_alarm_rate(),
            mean: node.statistics.mean,
            std_dev: node.statistics.std_dev,
            combine: (!node.parts.is_empty()).then(|| node.combine.word().into()),
            parts: parts(hierarchy, part),
        }
    };
    hierarchy.nodes[node].parts.iter().map(summary).collect()
}

impl PlanSummary {
    pub(crate) fn of(plan: &Plan) -> Self {
        let mut contracts = Vec::new();
        for (contract, contract_plan) in plan.each() {
            let (hierarchy, root) = (&contract_plan.modes[0], contract_plan.modes[0].root());
            let modes = contract.modes.iter().zip(&contract_plan.modes).skip(1);
            let slack = hierarchy.slack(0);
            contracts.push(ContractSummary {
                name: contract.name.clone(),
                property: contract.property.clone(),
                unit: contract.unit().into(),
                limit: root.threshold,
                reserve: root.reserve,
                theta: contract.modes[0].theta,
                lambda: root.lambda,
                slack: if hierarchy.is_latency {
                    (slack * 1e9).round() / 1e9
                } else {
                    slack
                },
                binding: root.lambda > 0.0,
                unbinding_theta: hierarchy.unbinding_theta(),
                false_alarm_rate: root.false_alarm_rate(),
                components: parts(hierarchy, 0),
                modes: modes
                    .map(|(mode, hierarchy)| ModeSummary {
                        name: mode.name.clone(),
                        limit: mode.limit.value,
                        components: parts(hierarchy, 0),
                    })
                    .collect(),
            });
        }
        Self {
            contracts,
            warnings: warnings(plan),
        }
    }
}
