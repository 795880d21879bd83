//! A model of a motor, its operator and its monitor, with a crash or a failed write possible at every step.

use crate::iec61499::value::{UINT, Value};
use crate::monitor::engine::job::{Ending, Job, Verification};
use crate::monitor::engine::supervisor::{Sample, Supervisor};
use crate::monitor::engine::{Engine, Now, Senders};
use crate::plant::model::{Action, Plant};
use crate::plant::plan::Plan;
use crate::resilience::judge::{Known, judge};
use crate::resilience::manager::Finding;
use crate::resilience::recovery::Memory;
use crate::resilience::recovery::ladder::Move;
use crate::resilience::recovery::owner::Outcome;
use proptest::prelude::*;
use std::collections::HashMap;
use std::sync::Arc;

pub const FULL: i128 = 1;
pub const SLOW: i128 = 2;
pub const CRAWL: i128 = 3;
/// As the plant file has them. Times are seconds, and so are cycles.
pub const COOL_DOWN: i64 = 3;
const MAX_ACTIONS: usize = 2;
pub const PER: i64 = 30;

fn plan(is_watched: bool, motors_device: &str) -> Arc<Plan> {
    plan_with_station(is_watched, motors_device, "R")
}

pub fn plan_with_station(is_watched: bool, motors_device: &str, resource: &str) -> Arc<Plan> {
    let here = format!("device = '{motors_device}', resource = 'R'");
    let steps = |speed: i128| {
        format!(
            "[{{ {here}, write = 'Motor.IN', value = '{speed}' }}, {{ {here}, trigger = 'Motor.REQ' }}, {{ {here}, trigger = 'Horn.REQ' }}]"
        )
    };
    let limits = format!(
        "tolerance = '1 of 2', cool_down = '{COOL_DOWN} s', max_actions = {MAX_ACTIONS}, per = '{PER} s'"
    );
    let mut text = format!(
        "devices.d.address = '127.0.0.1:1'
        devices.other.address = '127.0.0.1:2'
        [components.W]
        inputs = 'i'
        outputs = 'o'
        device = 'd'
        resource = '{resource}'
        properties.latency = {{ mean = '20 ms', std_dev = '9 ms', start = 'A.EO', finish = 'W.EO' }}
        recovery = {{ {limits}, actions = [{{ trigger = 'Purge.REQ' }}] }}
        [contracts.line]
        inputs = 'i'
        outputs = 'o'
        limit = '80 ms'
        recovery = {{ {limits}, mode = 'slow', calm = '2 s' }}
        modes.slow.limit = '230 ms'
        modes.slow.enter = {}
        modes.slow.leave = {}\n",
        steps(SLOW),
        steps(FULL)
    );
    if is_watched {
        text += &format!("assumptions.speed = {{ {here}, equals = 1, sample = 'Motor.CNF', value = 'Motor.OUT' }}
            modes.slow.assumptions.speed = 2");
    }
    Arc::new(Plan::of(Plant::from_toml("plant.toml", &text).unwrap()).unwrap())
}

#[derive(Debug, Clone, Copy)]
pub enum Step {
    Cycle {
        is_faulty: bool,
    },
    /// The job that is due takes its next step, or fails to.
    Work(Luck),
    Select(i128),
    /// The monitor is killed and started again, and the operator may select a speed in between.
    Crash(Option<i128>),
    /// The same, and the device boots at full speed first.
    PowerCut(i128),
    /// The operator selects full speed and then slow, while the monitor is off or else reports are lost.
    /// Without a watched assumption, all that shows is that the pins go unread meanwhile.
    UnseenChange {
        is_off: bool,
    },
    Reload,
    /// The assumption's value, or the pins, cannot be had for a moment.
    Blackout,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Luck {
    Good,
    Refused,
    /// It takes effect, but the answer is lost.
    Unanswered,
}

pub fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        30 => any::<bool>().prop_map(|is_faulty| Step::Cycle { is_faulty }),
        8 => Just(Step::Cycle { is_faulty: false }),
        40 => Just(Step::Work(Luck::Good)),
        2 => Just(Step::Work(Luck::Refused)),
        2 => Just(Step::Work(Luck::Unanswered)),
        3 => prop_oneof![3 => Just(FULL), 2 => Just(SLOW), 1 => Just(CRAWL)].prop_map(Step::Select),
        2 => proptest::option::weighted(0.3, FULL..=CRAWL).prop_map(Step::Crash),
        1 => (FULL..=CRAWL).prop_map(Step::PowerCut),
        2 => any::<bool>().prop_map(|is_off| Step::UnseenChange { is_off }),
        1 => Just(Step::Reload),
        1 => Just(Step::Blackout),
    ]
}

pub struct World {
    pub plan: Arc<Plan>,
    pub engine: Engine,
    is_watched: bool,
    /// What the journal has.
    pub stored: Memory,
    /// Each with how many of its steps are done, once it has begun.
    pub jobs: Vec<(Job, Option<usize>)>,
    pub seconds: i64,
    /// When the device booted, in microseconds.
    booted: i64,
    /// The motor's input, and the speed that it took from there at its last event.
    setpoint: i128,
    pub speed: i128,
    /// How many such events there have been.
    samples: u32,
    /// The last speed that the operator has selected.
    selected: i128,
    has_unread_change: bool,
    /// When each job that wrote anything was decided on.
    turns: Vec<(Move, i64)>,
    decided: HashMap<String, i64>,
}

pub fn engine(plan: &Arc<Plan>, stored: &Memory) -> Engine {
    let memories = HashMap::from([("line".to_owned(), stored.clone())]);
    Engine::new(plan.clone(), &Senders::new(), &memories, true, 0).unwrap()
}

impl World {
    pub fn new(is_watched: bool, motors_device: &str) -> Self {
        let plan = plan(is_watched, motors_device);
        let mut world = Self {
            engine: engine(&plan, &Memory::default()),
            plan,
            is_watched,
            stored: Memory::default(),
            jobs: Vec::new(),
            seconds: 0,
            booted: 0,
            setpoint: FULL,
            speed: FULL,
            samples: 0,
            selected: FULL,
            has_unread_change: false,
            turns: Vec::new(),
            decided: HashMap::new(),
        };
        world.sense(true);
        world
    }

    pub fn line(&self) -> &Supervisor {
        &self.engine.contracts[0]
    }

    fn holds(&self, expects: &[Action]) -> bool {
        expects
            .iter()
            .all(|each| each.value == Some(self.setpoint.to_string()))
    }

    fn sense(&mut self, is_readable: bool) {
        self.has_unread_change &= !self.is_watched && !self.jobs.is_empty();
        let found =
            self.line()
                .to_verify()
                .map(|expects| match (is_readable, self.holds(&expects)) {
                    (false, _) => Verification::Unreadable,
                    (true, true) => Verification::Unchanged,
                    (true, false) => Verification::Changed(String::new()),
                });
        let Engine {
            contracts, outbox, ..
        } = &mut self.engine;
        let location = self.plan.plant.components[0].location.as_ref().unwrap();
        contracts[0].hear_station(location, self.booted, 0, outbox);
        if let Some(found) = found {
            let now = Now {
                monotonic: 0,
                running: self.seconds * 1000,
            };
            contracts[0].verify(&found, now, outbox);
        }
        if self.is_watched && is_readable {
            let sample = Sample {
                count: self.samples,
                value: Some(Value::Int(&UINT, self.speed)),
            };
            contracts[0].hear_assumption(0, sample, 0, 0, outbox);
        } else if self.is_watched {
            contracts[0].assume(0, None, 0, outbox);
        }
        let outbox = std::mem::take(outbox);
        if let Some((_, memory)) = outbox.memories.last() {
            self.stored = serde_json::from_value(serde_json::json!(memory)).unwrap();
        }
        for job in outbox.jobs {
            self.decided.insert(job.title.clone(), self.seconds);
            self.jobs.push((job, None));
        }
    }

    /// Selecting the speed that the motor has already is no change. Nor can one be told that is undone before the pins are read.
    fn select(&mut self, speed: i128) {
        if speed != self.speed && !self.has_unread_change {
            self.has_unread_change = true;
            self.setpoint = speed;
            self.speed = speed;
            self.selected = speed;
            self.samples += 1;
        }
    }

    pub fn cycle(&mut self, is_faulty: bool) {
        self.seconds += 1;
        let Engine {
            contracts, outbox, ..
        } = &mut self.engine;
        if !contracts[0].status.suspended {
            let time = Known::Exactly(if is_faulty { 150.0 } else { 20.0 });
            let decision = judge(contracts[0].manager.hierarchy(), &[time]);
            let cycle = self.seconds as u64;
            contracts[0].findings.push(Finding::Verdict {
                cycle,
                decision: decision.into(),
            });
            let now = Now {
                monotonic: 0,
                running: self.seconds * 1000,
            };
            contracts[0].publish(now, outbox);
        }
    }

    fn write(&mut self, action: &Action) {
        let is_motor = action.pin.as_str().starts_with("Motor");
        assert!(
            !is_motor || self.selected == FULL,
            "{action} overrides speed {}",
            self.selected
        );
        match &action.value {
            Some(value) => self.setpoint = value.parse().unwrap(),
            None if is_motor => {
                self.speed = self.setpoint;
                self.samples += 1;
            }
            None => {}
        }
    }

    fn work(&mut self, luck: Luck) {
        let Some((job, done)) = self.jobs.first().cloned() else {
            return;
        };
        let outcome = match done {
            None if luck != Luck::Good => Outcome::NotBegun,
            None if !self.holds(&job.expects) || job.revocation.is_cancelled() => Outcome::Declined,
            None => {
                self.turns.push((job.made, self.decided[&job.title]));
                return self.jobs[0].1 = Some(0);
            }
            Some(done) if done == job.actions.len() => Outcome::Done,
            Some(steps_done) => {
                if luck != Luck::Refused {
                    self.write(&job.actions[steps_done]);
                }
                if luck == Luck::Good {
                    return self.jobs[0].1 = Some(steps_done + 1);
                }
                match luck {
                    Luck::Unanswered => Outcome::Unanswered,
                    _ => Outcome::Halfway { steps_done },
                }
            }
        };
        self.jobs.remove(0);
        let detail = String::new();
        self.engine.job_ended(&job, &Ending { outcome, detail }, 0);
    }

    pub fn take(&mut self, step: Step) {
        // A job holds the port from its first read to its last write, and takes less than a cycle.
        let is_port_held = self.jobs.first().is_some_and(|(_, done)| done.is_some());
        match step {
            Step::Select(_) | Step::UnseenChange { .. } if is_port_held => {}
            Step::UnseenChange { is_off }
                if !self.is_watched && !is_off && !self.jobs.is_empty() => {}
            Step::UnseenChange { is_off } => {
                if !self.is_watched && !is_off {
                    self.sense(false);
                }
                (self.setpoint, self.speed, self.selected) = (SLOW, SLOW, SLOW);
                self.samples += 2;
                if is_off {
                    self.take(Step::Crash(None));
                }
            }
            Step::Cycle { .. } if !self.jobs.is_empty() => {}
            Step::Cycle { is_faulty } => self.cycle(is_faulty),
            Step::Work(luck) => self.work(luck),
            Step::Select(speed) => self.select(speed),
            Step::Crash(speed) => {
                self.jobs.clear();
                self.select(speed.unwrap_or(self.speed));
                self.engine = engine(&self.plan, &self.stored);
                assert_eq!(self.line().mode, 0, "the looser limit is taken on trust");
            }
            Step::PowerCut(speed) => {
                self.booted += 60_000_000;
                (self.setpoint, self.speed, self.selected) = (speed, speed, speed);
                self.take(Step::Crash(None));
            }
            Step::Reload => {
                let fresh = engine(&self.plan, &Memory::default());
                let old = std::mem::replace(&mut self.engine, fresh);
                self.engine.succeed(old);
            }
            Step::Blackout => self.sense(false),
        }
        self.sense(true);
        let is_judged_as_slow = self.line().mode == 1 && !self.line().status.suspended;
        assert!(
            !is_judged_as_slow || self.speed == SLOW,
            "the looser limit holds at speed {}",
            self.speed
        );
    }

    pub fn assert_limits_kept(&self) {
        for kind in [Move::Act(1), Move::Enter, Move::Leave] {
            let own = self.turns.iter().filter(|(made, _)| *made == kind);
            let times: Vec<i64> = own.map(|(_, time)| *time).collect();
            assert!(
                times
                    .windows(MAX_ACTIONS + 1)
                    .all(|run| run[MAX_ACTIONS] - run[0] >= PER),
                "{kind:?} at {times:?}"
            );
        }
        for is_root in [false, true] {
            let own = self
                .turns
                .iter()
                .filter(|(made, _)| (*made != Move::Act(1)) == is_root);
            let times: Vec<i64> = own.map(|(_, time)| *time).collect();
            assert!(
                times.windows(2).all(|pair| pair[1] - pair[0] >= COOL_DOWN),
                "{:?}",
                self.turns
            );
        }
    }

    /// Cycles, with every job done in between.
    pub fn run(&mut self, cycles: usize, is_faulty: bool) {
        for _ in 0..cycles {
            self.take(Step::Cycle { is_faulty });
            while !self.jobs.is_empty() {
                self.take(Step::Work(Luck::Good));
            }
        }
    }
}
