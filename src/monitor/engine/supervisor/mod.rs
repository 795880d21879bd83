//! One contract in service: its managers, its assumptions and mode, and its recovery ladder. Pure.

mod leavers;
mod modes;
mod recovery;
#[cfg(test)]
mod tests;
mod unverified;

pub use modes::Sample;

use super::Now;
use super::job::Job;
use super::wiring::counting;
use crate::deploy::layout::{Placed, Role};
use crate::iec61499::value::Value;
use crate::monitor::event::{Event, Name};
use crate::monitor::status::alarms::Way;
use crate::monitor::status::{ContractStatus, PinStatus, shown};
use crate::observer::Micros;
use crate::plant::model::Contract;
use crate::plant::plan::Plan;
use crate::resilience::drift::Drift;
use crate::resilience::judge::{Decision, exceeds};
use crate::resilience::manager::{Finding, Manager, Settings, Watch};
use crate::resilience::recovery::Memory;
use crate::resilience::recovery::continuity::Continuity;
use crate::resilience::recovery::ladder::Ladder;
use crate::resilience::recovery::owner::Owner;
use crate::resilience::recovery::samples_seen::SamplesSeen;
use crate::trace::graph::Graph;
use leavers::Leavers;
use std::collections::{HashSet, VecDeque};
use std::sync::Arc;
use tokio_util::sync::CancellationToken;
use unverified::Unverified;

/// What the managers want told, stored and done.
#[derive(Debug, Default)]
pub struct Outbox {
    pub events: Vec<Event>,
    pub ways: Vec<Way>,
    pub memories: Vec<(Name, Memory)>,
    /// Only once the events and memories are committed.
    pub jobs: Vec<Job>,
    /// A mode has changed, and with it the thresholds that the devices should hold.
    pub retune: bool,
    /// The components that have had a turn, each after its contract. Other contracts have to count it.
    pub turns: Vec<(Name, Name)>,
}

pub struct Supervisor {
    plan: Arc<Plan>,
    index: usize,
    names: Vec<Name>,
    pub manager: Manager,
    pub status: ContractStatus,
    pub mode: usize,
    /// The latest value of each assumption.
    assumed: Vec<Option<Value>>,
    /// For each, the monitor's time up to which its station has shown that.
    assumed_until: Vec<Micros>,
    ladder: Ladder,
    owner: Owner,
    continuity: Continuity,
    samples_seen: SamplesSeen,
    /// Of the last change of mode.
    revocation: CancellationToken,
    without_effect_since: Option<Micros>,
    /// What the outbox was last given to store.
    stored: Memory,
    /// Verdicts that wait for news of the mode.
    unverified: VecDeque<Unverified>,
    may_act: bool,
    drifts: Vec<Drift>,
    leavers: Leavers,
    pub findings: Vec<Finding>,
}

impl Supervisor {
    /// `placed` are this contract's observers. [`Self::resume`] comes next.
    pub fn new(
        plan: &Arc<Plan>,
        index: usize,
        placed: &[Placed],
        graph: Graph,
        may_act: bool,
        crowd: usize,
    ) -> Self {
        let (contract, contract_plan) = (&plan.plant.contracts[index], &plan.contracts[index]);
        let unobserved = Watch {
            shape: None,
            scale: 1.0,
        };
        let mut watches = vec![unobserved; plan.leaves(index).count()];
        for each in placed {
            if let Role::Leaf { leaf, scale } = each.role {
                let shape = Some(each.wiring.shape);
                watches[leaf] = Watch { shape, scale };
            }
        }
        let hierarchy = &contract_plan.modes[0];
        let silence = plan.plant.monitor.silence;
        let handover = contract.handover.unwrap_or(silence);
        let settings = Settings {
            counting: counting(plan, index),
            patience: handover.max(silence).as_micros() as Micros,
            handover: handover.as_micros() as Micros,
        };
        let names: Vec<Name> = hierarchy
            .nodes
            .iter()
            .map(|node| node.name.as_str().into())
            .collect();
        let mut supervisor = Self {
            plan: plan.clone(),
            index,
            manager: Manager::new(hierarchy.clone(), watches, graph, settings),
            status: ContractStatus::new(
                &names,
                hierarchy,
                (&contract.property, contract.unit()),
                crowd,
            ),
            mode: 0,
            assumed: vec![None; contract.assumptions.len()],
            assumed_until: vec![Micros::MIN; contract.assumptions.len()],
            ladder: Ladder::new(
                hierarchy,
                recovery::policies(plan, index),
                Default::default(),
            ),
            owner: Owner::default(),
            continuity: Continuity::default(),
            samples_seen: SamplesSeen::default(),
            revocation: CancellationToken::new(),
            without_effect_since: None,
            stored: Memory::default(),
            unverified: VecDeque::new(),
            may_act,
            drifts: vec![Drift::default(); names.len()],
            leavers: Leavers::default(),
            findings: Vec::new(),
            names,
        };
        supervisor.status.draw_ways(plan, index);
        supervisor.manager.tell_timelines();
        supervisor
    }

    pub fn name(&self) -> &Name {
        &self.names[0]
    }

    /// The status, with what changes too often to be kept in it.
    pub fn present_status(&self) -> ContractStatus {
        let (mut status, mut seen) = (self.status.clone(), HashSet::new());
        let counts = self
            .manager
            .pin_counts()
            .filter(|(name, _)| seen.insert(*name));
        status.pins = counts
            .map(|(name, count)| PinStatus {
                name: name.clone(),
                count,
            })
            .collect();
        (status.mode_chosen_by, status.mode_change) = self.ownership();
        status
    }

    /// For a plan that differs only in its figures.
    pub fn retune(&mut self, plan: &Arc<Plan>) {
        let hierarchy = &plan.contracts[self.index].modes[self.mode];
        self.manager.retune(hierarchy);
        self.status.set_thresholds(hierarchy);
        self.drifts.fill(Drift::default());
        self.plan = plan.clone();
    }

    fn contract(&self) -> &Contract {
        &self.plan.plant.contracts[self.index]
    }

    /// Turns what the managers have found into events and recovery.
    pub fn publish(&mut self, now: Now, outbox: &mut Outbox) {
        let jobs_before = outbox.jobs.len();
        if !self.unverified.is_empty() {
            self.tell_shown(now, outbox);
        }
        let mut findings = std::mem::take(&mut self.findings);
        self.manager.decide(&mut findings);
        for finding in findings.drain(..) {
            let (contract, hierarchy) = (self.names[0].clone(), self.manager.hierarchy());
            match finding {
                Finding::Sample { node, cycle, value } => {
                    let (component, planned) = (self.names[node].clone(), &hierarchy.nodes[node]);
                    let (threshold, violated) =
                        (planned.threshold, exceeds(value, planned.threshold));
                    self.status.sample(node, shown(hierarchy, value));
                    outbox.events.push(Event::Sample {
                        contract,
                        component,
                        cycle,
                        value,
                        threshold,
                        violated,
                    });
                    let sees_all = self.plan.contracts[self.index].is_refined
                        && !self.plan.plant.contracts[self.index].only_violations;
                    // Timers are a tick coarse, so less than that is no drift.
                    let change = self.drifts[node].add(
                        value,
                        &planned.statistics,
                        if hierarchy.is_latency { 1.0 } else { 0.0 },
                    );
                    if let Some((mean, std_dev)) = change.filter(|_| sees_all) {
                        let (contract, component, drifted) = (
                            self.names[0].clone(),
                            self.names[node].clone(),
                            self.drifts[node].drifted,
                        );
                        self.status.nodes[node].drifted = drifted;
                        outbox.events.push(Event::Drift {
                            contract,
                            component,
                            drifted,
                            mean,
                            std_dev,
                        });
                    }
                }
                Finding::Overdue {
                    node,
                    cycle,
                    elapsed,
                } => {
                    self.status.nodes[node].state = "over";
                    outbox.events.push(Event::Overdue {
                        contract,
                        component: self.names[node].clone(),
                        cycle,
                        elapsed,
                        threshold: hierarchy.nodes[node].threshold,
                    });
                }
                Finding::Unpaired { node, cycle, why } => outbox.events.push(Event::Unpaired {
                    contract,
                    component: self.names[node].clone(),
                    cycle,
                    reason: why.into(),
                }),
                Finding::Timeline { cycle, laps } => outbox.ways.push(Way {
                    contract,
                    cycle,
                    laps,
                }),
                Finding::OverAfterVerdict { node } => self.ladder.note_late_excess(node),
                Finding::Left { node } => {
                    self.status.left += 1;
                    self.leavers.note(node, &self.names, &mut outbox.events);
                }
                Finding::Verdict { cycle, decision } => {
                    self.leavers.note_verdict();
                    self.take_verdict(cycle, *decision, now, outbox)
                }
            }
        }
        self.findings = findings;
        // A fallback's limit ends before the first write that leaves it.
        if outbox.jobs.len() > jobs_before {
            self.settle_mode(now.monotonic, outbox);
        }
    }

    fn take_verdict(&mut self, cycle: u64, decision: Decision, now: Now, outbox: &mut Outbox) {
        let own = Unverified {
            cycle,
            decision,
            judged: now.monotonic,
        };
        let Some(decision) = self.unless_unverified(own) else {
            return;
        };
        self.tell_verdict(cycle, &decision, outbox);
        if !self.ladder.is_empty() {
            self.recover(&decision, now, outbox);
        }
    }

    fn tell_verdict(&mut self, cycle: u64, decision: &Decision, outbox: &mut Outbox) {
        let hierarchy = self.manager.hierarchy();
        self.status.verdict(hierarchy, cycle, decision);
        // A held value, or one that a quiet observer recalled, has no `sample` event in this cycle.
        let with_values =
            !hierarchy.is_latency || decision.needs_values || self.contract().only_violations;
        let event = Event::of_decision(hierarchy, &self.names, cycle, decision, with_values);
        outbox
            .events
            .push(event.in_mode((self.mode > 0).then(|| self.status.mode.clone())));
    }

    pub fn tell_of_leavers(&mut self, now: Micros, outbox: &mut Outbox) {
        self.leavers.tell(now, &self.names, &mut outbox.events);
    }

    /// Tells what it has held back, before a stop or a reload.
    pub fn close(&mut self, outbox: &mut Outbox) {
        self.tell_unverified(false, outbox);
        self.leavers.tell_now(&self.names, &mut outbox.events);
    }
}
