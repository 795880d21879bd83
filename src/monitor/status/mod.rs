//! The monitor's present state, as the dashboard, the metrics and the JSON route show it.

pub mod alarms;

use super::event::{DeviceState, Name, Record};
use crate::contract::hierarchy::Hierarchy;
use crate::plant::plan::{Leaf, Plan};
use crate::resilience::judge::{Decision, Known, Verdict};
use alarms::Folded;
use serde::Serialize;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;
use tokio::sync::{mpsc, oneshot};

/// Recent values kept in all, shared out among the components.
const RECENT_VALUES: usize = 100_000;

#[derive(Debug, Clone, Serialize)]
pub struct Status {
    pub name: String,
    pub time: String,
    pub ready: bool,
    /// What the service lacks, and goes on trying for.
    pub waiting: Vec<Wait>,
    pub contracts: Vec<ContractStatus>,
    pub devices: Vec<DeviceStatus>,
    pub reports: Counters,
    /// Events dropped because the journal or the output could not keep up.
    pub shed: u64,
    /// `None` without a journal or a broker.
    pub journal_ok: Option<bool>,
    pub broker_ok: Option<bool>,
    /// The latest alarms, actions and other news, oldest first.
    pub alarms: VecDeque<Record>,
    /// The same with repeats as one.
    pub folded: VecDeque<Folded>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learning: Option<Learning>,
}

/// A way to ask a running monitor for its status.
#[derive(Clone)]
pub struct Asker(pub(super) mpsc::Sender<oneshot::Sender<Status>>);

impl Asker {
    /// `None` if it does not answer.
    pub async fn status(&self) -> Option<Status> {
        let (reply, answer) = oneshot::channel();
        self.0.try_send(reply).ok()?;
        let answer = tokio::time::timeout(Duration::from_secs(2), answer).await;
        answer.ok()?.ok()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Awaited {
    /// One of this host's own, to listen on.
    Address,
    /// A host name that resolves.
    Name,
    /// A device's reports from the address that it should have.
    Sender,
    /// A device that takes its observers.
    Device,
    /// A device on which the recovery actions can be checked.
    Actions,
    Broker,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub struct Wait {
    #[serde(rename = "for")]
    pub awaited: Awaited,
    pub message: String,
}

impl Awaited {
    pub fn because(self, message: impl ToString) -> Wait {
        Wait {
            awaited: self,
            message: message.to_string(),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Chooser {
    Operator,
    Recovery,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum ModeChange {
    Pending,
    Confirmed,
    Failed,
}

/// What has become of the datagrams.
#[derive(Debug, Clone, Copy, Default, Serialize)]
pub struct Counters {
    pub received: u64,
    pub lost: u64,
    pub reordered: u64,
    /// Seen before, or too late to be used.
    pub repeated: u64,
    pub stale: u64,
    /// From an unexpected address, or an observer that is not in the plan.
    pub foreign: u64,
    pub garbage: u64,
}

/// How far `watch` has come in finding its thresholds.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Learning {
    pub items: usize,
    pub goal: usize,
}

/// How often a watched pin has fired since watching began.
#[derive(Debug, Clone, Serialize)]
pub struct PinStatus {
    /// `DEVICE/RESOURCE/PIN`
    pub name: Name,
    pub count: u64,
}

#[derive(Debug, Clone, Serialize)]
pub struct DeviceStatus {
    pub name: Name,
    pub address: String,
    pub state: DeviceState,
    pub lost: u64,
    /// In milliseconds, where its clock is related to the monitor's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clock_uncertainty: Option<f64>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub struct Tally {
    pub met: u64,
    pub absorbed: u64,
    pub violated: u64,
    pub unknown: u64,
}

impl Tally {
    pub fn count(&mut self, verdict: Verdict) {
        *[
            &mut self.met,
            &mut self.absorbed,
            &mut self.violated,
            &mut self.unknown,
        ][verdict as usize] += 1;
    }

    pub fn by_verdict(&self) -> impl Iterator<Item = (Verdict, u64)> {
        Verdict::ALL
            .into_iter()
            .zip([self.met, self.absorbed, self.violated, self.unknown])
    }

    pub fn total(&self) -> u64 {
        self.by_verdict().map(|(_, count)| count).sum()
    }
}

impl std::fmt::Display for Tally {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self {
            met,
            absorbed,
            violated,
            unknown,
        } = self;
        write!(
            f,
            "{} cycles: {met} met, {absorbed} absorbed, {violated} violated, {unknown} unknown",
            self.total()
        )
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct ContractStatus {
    pub name: Name,
    pub property: String,
    pub unit: String,
    pub mode: Name,
    pub mode_chosen_by: Chooser,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mode_change: Option<ModeChange>,
    pub suspended: bool,
    pub verdicts: Tally,
    /// Items that have left rightly, and so have no verdict.
    pub left: u64,
    /// In the last cycle, the time between components. Empty unless the whole way counts.
    pub gaps: BTreeMap<Name, f64>,
    pub last_cycle: Option<u64>,
    pub last_verdict: Option<Verdict>,
    /// Depth first; the first is the root, whose threshold is the limit.
    pub nodes: Vec<NodeStatus>,
    pub pins: Vec<PinStatus>,
    #[serde(skip)]
    kept: usize,
}

#[derive(Debug, Clone, Serialize)]
pub struct NodeStatus {
    pub name: Name,
    pub parent: Option<usize>,
    pub observed: bool,
    /// The observed nodes that hand it their items.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub after: Vec<usize>,
    /// Where it begins, and for a hop also where it ends.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub devices: Vec<Name>,
    pub threshold: f64,
    pub expected_false_alarm_rate: f64,
    /// `waiting`, `ok`, `over`, `unknown` or `silent`.
    pub state: &'static str,
    /// In the last cycle; for unfinished work, so far.
    pub last: Option<f64>,
    pub cycles: u64,
    pub violations: u64,
    pub drifted: bool,
    pub recent: VecDeque<f32>,
}

/// A quick hop can measure less than nothing, within its clocks' uncertainty.
pub fn shown(hierarchy: &Hierarchy, value: f64) -> f64 {
    if hierarchy.is_latency {
        value.max(0.0)
    } else {
        value
    }
}

impl ContractStatus {
    /// `crowd` is the number of nodes in all contracts.
    pub fn new(
        names: &[Name],
        hierarchy: &Hierarchy,
        (property, unit): (&str, &str),
        crowd: usize,
    ) -> Self {
        let node = |(name, node): (&Name, &crate::contract::hierarchy::Node)| NodeStatus {
            name: name.clone(),
            parent: node.parent,
            observed: node.parts.is_empty(),
            after: Vec::new(),
            devices: Vec::new(),
            threshold: 0.0,
            expected_false_alarm_rate: 0.0,
            state: "waiting",
            last: None,
            cycles: 0,
            violations: 0,
            drifted: false,
            recent: VecDeque::new(),
        };
        let (nodes, kept) = (
            names.iter().zip(&hierarchy.nodes).map(node).collect(),
            (RECENT_VALUES / crowd).clamp(4, 240),
        );
        let (name, mode, verdicts) = (
            names[0].clone(),
            crate::plant::model::NORMAL_MODE.into(),
            Tally::default(),
        );
        let mut status = Self {
            name,
            property: property.into(),
            unit: unit.into(),
            mode,
            mode_chosen_by: Chooser::Operator,
            mode_change: None,
            suspended: false,
            verdicts,
            left: 0,
            gaps: BTreeMap::new(),
            last_cycle: None,
            last_verdict: None,
            nodes,
            pins: Vec::new(),
            kept,
        };
        status.set_thresholds(hierarchy);
        status
    }

    /// Says where each component is, and which follows which.
    pub fn draw_ways(&mut self, plan: &Plan, contract: usize) {
        let leaves: Vec<Leaf<'_>> = plan.leaves(contract).collect();
        for (leaf, needs) in leaves.iter().zip(&plan.contracts[contract].flow.needs) {
            let feeders = needs.iter().flatten().map(|&feeder| leaves[feeder].node);
            self.nodes[leaf.node].after = feeders.collect();
        }
        for leaf in &leaves {
            let far = leaf
                .latency()
                .and_then(|latency| latency.finish_at.as_ref());
            let places = leaf.component.location.iter().chain(far);
            self.nodes[leaf.node].devices =
                places.map(|place| place.device.as_str().into()).collect();
        }
    }

    pub fn set_thresholds(&mut self, hierarchy: &Hierarchy) {
        for (shown, node) in self.nodes.iter_mut().zip(&hierarchy.nodes) {
            (shown.threshold, shown.expected_false_alarm_rate) =
                (node.threshold, node.false_alarm_rate());
        }
    }

    pub fn sample(&mut self, node: usize, value: f64) {
        let recent = &mut self.nodes[node].recent;
        if recent.len() >= self.kept {
            recent.pop_front();
        }
        recent.push_back(value as f32);
    }

    pub fn verdict(&mut self, hierarchy: &Hierarchy, cycle: u64, decision: &Decision) {
        self.verdicts.count(decision.verdict);
        // An old cycle that is given up late says nothing about the present.
        let is_latest = self.last_cycle.is_none_or(|last| cycle > last);
        if is_latest {
            (self.last_cycle, self.last_verdict) = (Some(cycle), Some(decision.verdict));
            let gaps = decision.way.iter().flat_map(|way| &way.gaps);
            self.gaps = gaps.map(|gap| (gap.name.clone(), gap.value)).collect();
        }
        let mut leaves = decision.leaves.iter();
        for (index, node) in self.nodes.iter_mut().enumerate() {
            let is_over = decision.is_over(hierarchy, index);
            let least = decision
                .total
                .filter(|_| index == 0)
                .unwrap_or(decision.least[index]);
            let known = if node.observed { leaves.next() } else { None };
            if known == Some(&Known::Skipped) {
                node.last.take_if(|_| is_latest);
                continue;
            }
            let is_known = match node.observed {
                true => known.is_some_and(|known| {
                    known.sample().is_some() || matches!(known, Known::AtMost(_))
                }),
                false => {
                    matches!(decision.verdict, Verdict::Met | Verdict::Absorbed)
                        || decision.total.is_some()
                }
            };
            node.cycles += u64::from(is_known || is_over);
            node.violations += u64::from(is_over);
            if is_latest {
                node.last = (least.is_finite()
                    && least != 0.0
                    && (index > 0 || is_over || decision.total.is_some()))
                .then_some(least)
                .or_else(|| Some(shown(hierarchy, known?.sample()?)));
            }
            if is_latest
                && node.state != "silent"
                && (is_over || is_known || decision.verdict == Verdict::Unknown)
            {
                node.state = if is_over {
                    "over"
                } else if is_known {
                    "ok"
                } else {
                    "unknown"
                };
            }
        }
        if decision.total.is_some() || decision.verdict == Verdict::Violated {
            self.sample(0, decision.least[0]);
        }
    }
}
