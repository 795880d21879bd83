//! One contract in service: its managers, its assumptions and mode, and its recovery ladder. Pure.

use super::alarms::Way;
use super::board::{ContractBoard, PinBoard};
use super::event::{Event, Name};
use super::wiring::counting;
use crate::deploy::layout::{Placed, Role};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::plant::model::Action;
use crate::plant::plan::Plan;
use crate::resilience::assumption::{Standing, standing};
use crate::resilience::drift::Drift;
use crate::resilience::judge::exceeds;
use crate::resilience::manager::{Finding, Manager, Settings, Watch};
use crate::resilience::recovery::{Ladder, Memory, Move, WallTime};
use crate::trace::graph::Graph;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

/// Items that leave rightly are told of together, this often.
const LEAVERS_EVERY: Micros = 1_000_000;

/// Steps of recovery that are to be carried out together.
#[derive(Debug, Clone)]
pub struct Job {
    pub contract: Name,
    pub level: Name,
    pub title: String,
    pub actions: Vec<Action>,
    pub step: Move,
}

impl Job {
    pub fn event(&self, outcome: &str, detail: String) -> Event {
        Event::Action {
            contract: self.contract.clone(),
            level: self.level.clone(),
            action: self.title.clone(),
            outcome: outcome.into(),
            detail,
        }
    }
}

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
}

pub struct Supervisor {
    plan: Arc<Plan>,
    index: usize,
    names: Vec<Name>,
    pub manager: Manager,
    pub board: ContractBoard,
    pub mode: usize,
    /// The latest value of each assumption.
    assumed: Vec<Option<Value>>,
    /// The mode that recovery last put the plant into.
    commanded: usize,
    ladder: Ladder,
    may_act: bool,
    drifts: Vec<Drift>,
    /// How many items have left at each node since that was last told, and when it was.
    leavers: BTreeMap<usize, u64>,
    told_of_leavers: Micros,
    pub findings: Vec<Finding>,
}

impl Supervisor {
    /// `placed` are this contract's observers.
    pub fn new(
        plan: &Arc<Plan>,
        index: usize,
        placed: &[Placed],
        graph: Graph,
        mut memory: Memory,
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
        let commanded = contract
            .modes
            .iter()
            .position(|mode| Some(&mode.name) == memory.mode.as_ref());
        memory.mode.take_if(|_| commanded.is_none());
        let mode = commanded.unwrap_or(0);
        let hierarchy = &contract_plan.modes[mode];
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
            board: ContractBoard::new(
                &names,
                hierarchy,
                (&contract.property, contract.unit()),
                crowd,
            ),
            mode,
            assumed: vec![None; contract.assumptions.len()],
            commanded: mode,
            ladder: Ladder::new(Vec::new(), Memory::default()),
            may_act,
            drifts: vec![Drift::default(); names.len()],
            leavers: BTreeMap::new(),
            told_of_leavers: 0,
            findings: Vec::new(),
            names,
        };
        let policies = (0..hierarchy.nodes.len())
            .filter_map(|node| Some((node, supervisor.recovery(node)?.policy.clone())));
        supervisor.ladder = Ladder::new(policies.collect(), memory);
        supervisor.board.draw_ways(plan, index);
        supervisor.manager.tell_timelines();
        supervisor.board.mode = contract.modes[mode].name.as_str().into();
        supervisor.manager.set_in_doubt(
            contract
                .assumptions
                .iter()
                .any(|assumption| assumption.watch.is_some()),
        );
        supervisor
    }

    pub fn name(&self) -> &Name {
        &self.names[0]
    }

    /// The board, with what changes too often to be kept in it.
    pub fn present_board(&self) -> ContractBoard {
        let (mut board, mut seen) = (self.board.clone(), HashSet::new());
        let counts = self
            .manager
            .pin_counts()
            .filter(|(name, _)| seen.insert(*name));
        board.pins = counts
            .map(|(name, count)| PinBoard {
                name: name.clone(),
                count,
            })
            .collect();
        board
    }

    /// For a plan that differs only in its figures.
    pub fn retune(&mut self, plan: &Arc<Plan>) {
        let hierarchy = &plan.contracts[self.index].modes[self.mode];
        self.manager.retune(hierarchy);
        self.board.set_thresholds(hierarchy);
        self.drifts.fill(Drift::default());
        self.plan = plan.clone();
    }

    pub fn memory(&self) -> &Memory {
        &self.ladder.memory
    }

    fn recovery(&self, node: usize) -> Option<&crate::plant::model::Recovery> {
        match self.plan.contracts[self.index].members[node] {
            Some(component) => self.plan.plant.components[component].recovery.as_deref(),
            None => self.plan.plant.contracts[self.index]
                .recovery
                .as_ref()
                .filter(|_| node == 0),
        }
    }

    /// Turns what the managers have found into events and recovery.
    pub fn publish(&mut self, wall: WallTime, outbox: &mut Outbox) {
        let mut findings = std::mem::take(&mut self.findings);
        self.manager.decide(&mut findings);
        for finding in findings.drain(..) {
            let (contract, hierarchy) = (self.names[0].clone(), self.manager.hierarchy());
            match finding {
                Finding::Sample { node, cycle, value } => {
                    let (component, planned) = (self.names[node].clone(), &hierarchy.nodes[node]);
                    let (threshold, violated) =
                        (planned.threshold, exceeds(value, planned.threshold));
                    self.board.sample(node, value);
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
                        self.board.nodes[node].drifted = drifted;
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
                    self.board.nodes[node].state = "over";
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
                Finding::Left { node } => {
                    self.board.left += 1;
                    *self.leavers.entry(node).or_default() += 1;
                }
                Finding::Verdict { cycle, decision } => {
                    self.board.verdict(hierarchy, cycle, &decision);
                    // A held value, or one that a quiet observer recalled, has no `sample` event in this cycle.
                    let with_values = !hierarchy.is_latency
                        || decision.needs_values
                        || self.plan.plant.contracts[self.index].only_violations;
                    outbox.events.push(Event::of_decision(
                        hierarchy,
                        &self.names,
                        cycle,
                        &decision,
                        with_values,
                    ));
                    if !self.ladder.is_empty() {
                        let (modes, before) = (
                            &self.plan.plant.contracts[self.index].modes,
                            self.ladder.memory.clone(),
                        );
                        let moves = self
                            .ladder
                            .cycle(hierarchy, &decision, wall, |mode| modes[mode].name.clone());
                        moves
                            .into_iter()
                            .for_each(|step| self.make_move(step, outbox));
                        if self.may_act && self.ladder.memory != before {
                            outbox.memories.push((contract, self.ladder.memory.clone()));
                        }
                    }
                }
            }
        }
        self.findings = findings;
    }

    pub fn tell_of_leavers(&mut self, now: Micros, outbox: &mut Outbox) {
        if now - self.told_of_leavers < LEAVERS_EVERY {
            return;
        }
        self.told_of_leavers = now;
        for (node, count) in std::mem::take(&mut self.leavers) {
            outbox.events.push(Event::Left {
                contract: self.names[0].clone(),
                component: self.names[node].clone(),
                count,
            });
        }
    }

    fn make_move(&mut self, step: Move, outbox: &mut Outbox) {
        let modes = &self.plan.plant.contracts[self.index].modes;
        let (node, title, actions) = match step {
            Move::Act(node) | Move::Capped(node) => {
                let actions = self
                    .recovery(node)
                    .map(|recovery| recovery.actions.clone())
                    .unwrap_or_default();
                let title = actions
                    .iter()
                    .map(ToString::to_string)
                    .collect::<Vec<_>>()
                    .join(", ");
                (
                    node,
                    if title.is_empty() {
                        "change the mode".into()
                    } else {
                        title
                    },
                    actions,
                )
            }
            Move::Enter(mode) => (
                0,
                format!("enter mode {}", modes[mode].name),
                modes[mode].enter.clone(),
            ),
            Move::Leave(mode) => (
                0,
                format!("leave mode {}", modes[mode].name),
                modes[mode].leave.clone(),
            ),
        };
        let job = Job {
            contract: self.names[0].clone(),
            level: self.names[node].clone(),
            title,
            actions,
            step,
        };
        if matches!(step, Move::Capped(_)) {
            outbox.events.push(job.event(
                "capped",
                "it has acted as often as `max_actions` allows".into(),
            ));
        } else if self.may_act {
            outbox.events.push(job.event("started", String::new()));
            outbox.jobs.push(job);
        } else {
            self.ladder.memory.mode = None;
            outbox
                .events
                .push(job.event("disabled", "actions run only with --act".into()));
        }
    }

    pub fn job_ended(
        &mut self,
        job: &Job,
        outcome: Result<String, String>,
        now: Micros,
        outbox: &mut Outbox,
    ) {
        let modes = &self.plan.plant.contracts[self.index].modes;
        outbox.events.push(outcome.clone().map_or_else(
            |why| job.event("failed", why),
            |detail| job.event("done", detail),
        ));
        self.commanded = match (job.step, outcome.is_ok()) {
            (Move::Enter(mode), true) | (Move::Leave(mode), false) if mode < modes.len() => mode,
            (Move::Enter(_) | Move::Leave(_), _) => 0,
            _ => return,
        };
        self.ladder.memory.mode = (self.commanded > 0).then(|| modes[self.commanded].name.clone());
        outbox
            .memories
            .push((self.names[0].clone(), self.ladder.memory.clone()));
        self.settle_mode(now, outbox);
    }

    pub fn knows(&self, assumption: usize) -> bool {
        self.assumed[assumption].is_some()
    }

    pub fn assume(
        &mut self,
        assumption: usize,
        value: Option<Value>,
        now: Micros,
        outbox: &mut Outbox,
    ) {
        if self.assumed[assumption] != value {
            self.assumed[assumption] = value;
            self.settle_mode(now, outbox);
        }
    }

    fn settle_mode(&mut self, now: Micros, outbox: &mut Outbox) {
        let contract = &self.plan.plant.contracts[self.index];
        let holds = |mode: usize, assumption: usize| match contract.assumptions[assumption].watch {
            Some(_) => self.assumed[assumption]
                .as_ref()
                .map(|value| contract.modes[mode].conditions[assumption].holds(value)),
            None => Some(true),
        };
        let (mode, state, detail) = match standing(
            contract.modes.len(),
            contract.assumptions.len(),
            self.commanded,
            holds,
        ) {
            Standing::Broken { .. } if self.board.suspended => return,
            Standing::Broken { assumption } => {
                let wanted = contract.modes[self.mode].conditions[assumption]
                    .describe(&contract.assumptions[assumption].name);
                let found = self.assumed[assumption].as_ref().map(|value| {
                    value
                        .number()
                        .map_or_else(|| value.literal(), |number| number.to_string())
                });
                (
                    self.mode,
                    "suspended",
                    format!(
                        "{wanted} does not hold: it is {}",
                        found.unwrap_or_default()
                    ),
                )
            }
            Standing::Holds { mode, certain } => {
                self.manager.set_in_doubt(!certain);
                // Not knowing is no reason to change anything.
                if (mode == self.mode && !self.board.suspended)
                    || (!certain
                        && (self.board.suspended
                            || mode != self.commanded
                            || self.assumed.iter().all(Option::is_none)))
                {
                    return;
                }
                let limit =
                    crate::input::quantity::show(contract.modes[mode].limit.value, contract.unit());
                (
                    mode,
                    if mode == self.mode { "resumed" } else { "mode" },
                    format!("the limit is {limit}"),
                )
            }
        };
        let hierarchy = &self.plan.contracts[self.index].modes[mode];
        outbox.retune |= mode != self.mode;
        (self.mode, self.board.mode, self.board.suspended) = (
            mode,
            contract.modes[mode].name.as_str().into(),
            state == "suspended",
        );
        self.manager
            .switch(Some(hierarchy).filter(|_| !self.board.suspended), now);
        self.board.set_thresholds(hierarchy);
        self.drifts.fill(Drift::default());
        self.board
            .nodes
            .iter_mut()
            .for_each(|node| node.drifted = false);
        self.ladder.interrupt();
        outbox.events.push(Event::Assumption {
            contract: self.names[0].clone(),
            state: state.into(),
            mode: self.board.mode.clone(),
            detail,
        });
    }
}
