//! Lets the monitor's engine watch a history: stations report, and a network carries their reports.

use super::design::{Attach, MS, Trial};
use super::history::{Firing, History};
use super::station::{Crystal, Reporter, garble};
use super::works::Works;
use crate::deploy::stations::gather;
use crate::monitor::engine::{Ask, Engine, Now, Senders};
use crate::monitor::event::Event;
use crate::observer::Micros;
use crate::observer::report::Report;
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::Arc;

const SENDER: ([u8; 4], u16) = ([127, 0, 0, 1], 40000);
const TICK: Micros = 4 * MS;
const SWEEP: Micros = 250 * MS;
/// Long enough for whatever is still open to be given up.
const AFTERMATH: Micros = 5000 * MS;

enum Happening {
    Reports(usize),
    Arrives(Report),
    ClockIsRead(usize),
    HeadStartsAreRead(usize),
    Tick,
    Sweep,
}

pub struct Watching {
    pub engine: Engine,
    /// When the monitor began, and when the taps did.
    pub since: Micros,
    pub deployed: Micros,
    /// With the time at which each was given.
    pub events: Vec<(Micros, Event)>,
    /// In the order of the engine's feeds.
    reporters: Vec<Reporter>,
    /// For each tap, its pin's events before it was deployed.
    head_starts: HashMap<u32, u32>,
    agenda: BTreeMap<(Micros, u64), Happening>,
    planned: u64,
    random: fastrand::Rng,
    next_tick: Micros,
}

impl Watching {
    pub fn of(trial: &Trial, works: &Works, history: &History) -> Self {
        let plant = Plant::from_toml("plant.toml", &works.plant_file);
        let plan = plant
            .and_then(Plan::of)
            .unwrap_or_else(|error| panic!("{error}\n{}", works.plant_file));
        let mut random = fastrand::Rng::with_seed(!trial.seed);
        let mut midway = |item: usize| history.time_of(item) + random.i64(0..trial.design.period);
        let (since, deployed) = match trial.attach {
            Attach::BeforeTheFirstItem => (MS, 0),
            Attach::Listening(item) => (midway(item), 0),
            Attach::Deploying(item) => Some(midway(item)).map(|time| (time + MS, time)).unwrap(),
        };
        let addresses = plan
            .plant
            .devices
            .keys()
            .map(|name| (name.clone(), vec![SENDER.0.into()]));
        let senders: Senders = addresses.collect();
        let mut watching = Self {
            engine: Engine::new(Arc::new(plan), &senders, &HashMap::new(), false, since).unwrap(),
            since,
            deployed,
            events: Vec::new(),
            reporters: Vec::new(),
            head_starts: HashMap::new(),
            agenda: BTreeMap::new(),
            planned: 0,
            random,
            next_tick: 0,
        };
        let until = history.end + 2 * works.limit + AFTERMATH;
        watching.deploy(trial, works, history, until);
        watching.plan(since, Happening::Sweep);
        while let Some(((time, _), happening)) = watching
            .agenda
            .pop_first()
            .filter(|((time, _), _)| *time < until)
        {
            watching.carry_out(time, happening, trial);
            watching.answer_the_engine(time);
        }
        watching
    }

    fn deploy(&mut self, trial: &Trial, works: &Works, history: &History, until: Micros) {
        let stations = gather(&self.engine.plan, &self.engine.placed).unwrap();
        for feed in 0..self.engine.feeds.len() {
            let station = stations[&self.engine.feeds[feed].location].clone();
            let mut firings: Vec<Vec<Firing>> = Vec::new();
            for tap in &station.taps {
                let pin = works
                    .pins
                    .iter()
                    .position(|pin| pin.event() == tap.point.event.as_str());
                let all = history.firings[pin.unwrap()].iter().copied();
                let (seen, earlier): (Vec<_>, Vec<_>) =
                    all.partition(|firing| firing.time > self.deployed);
                self.head_starts
                    .insert(tap.point.key(), earlier.len() as u32);
                firings.push(seen);
            }
            let crystal = Crystal {
                origin: self.random.i64(10 * MS..1 << 44),
                ppm: self.random.i64(-trial.drift..=trial.drift),
            };
            // Every deployment knows a timer for what it is.
            let has_a_timer = works.pins.iter().any(|pin| pin.is_a_timers);
            let knows_its_blocks = self.random.bool() || has_a_timer;
            let mut reporter = Reporter::new(station, crystal, firings, knows_its_blocks);
            for time in reporter.schedule(self.since + self.random.i64(0..10 * MS), until) {
                self.plan(time, Happening::Reports(feed));
            }
            self.reporters.push(reporter);
        }
    }

    fn plan(&mut self, time: Micros, happening: Happening) {
        self.planned += 1;
        self.agenda.insert((time, self.planned), happening);
    }

    fn carry_out(&mut self, time: Micros, happening: Happening, trial: &Trial) {
        let now = Now {
            monotonic: time,
            running: time / MS,
        };
        match happening {
            Happening::Reports(feed) => self.send(feed, time, trial),
            Happening::Arrives(report) => self.engine.report(report, SocketAddr::from(SENDER), now),
            Happening::ClockIsRead(feed) => {
                let (location, run) = (
                    self.engine.feeds[feed].location.clone(),
                    self.engine.clocks[feed].run,
                );
                let taken = time - self.random.i64(50..250);
                let bracket = [taken - self.random.i64(50..250), time];
                let stamp = self.reporters[feed].crystal.show(taken);
                self.engine
                    .fix_clock(&location, run, Some((stamp, bracket)), now);
            }
            Happening::HeadStartsAreRead(feed) => {
                let location = self.engine.feeds[feed].location.clone();
                let run = self.engine.clocks[feed].run;
                self.engine
                    .take_head_starts(&location, run, &self.head_starts, now);
            }
            Happening::Tick => {
                for ask in self.engine.tick(now) {
                    if let Ask::Station(feed) = ask {
                        self.plan(time + MS, Happening::Reports(feed));
                    }
                }
            }
            Happening::Sweep => {
                self.engine.sweep(now, time);
                self.plan(time + SWEEP, Happening::Sweep);
            }
        }
    }

    fn send(&mut self, feed: usize, time: Micros, trial: &Trial) {
        let (mut report, network) = (self.reporters[feed].report(time), trial.network);
        if network.is_garbled {
            garble(&mut report, &mut self.random);
        }
        let mut arrives = time
            + 200
            + if feed + 1 == self.reporters.len() {
                network.lag
            } else {
                0
            };
        if self.random.f64() < network.late {
            arrives += self.random.i64(0..300 * MS);
        }
        if self.random.f64() < network.repeated {
            let again = arrives + self.random.i64(0..50 * MS);
            self.plan(again, Happening::Arrives(report.clone()));
        }
        if self.random.f64() >= network.lost {
            self.plan(arrives, Happening::Arrives(report));
        }
    }

    fn answer_the_engine(&mut self, time: Micros) {
        self.events.extend(
            self.engine
                .outbox
                .events
                .drain(..)
                .map(|event| (time, event)),
        );
        for feed in std::mem::take(&mut self.engine.unfixed) {
            self.plan(time + MS, Happening::ClockIsRead(feed));
        }
        for feed in std::mem::take(&mut self.engine.uncounted) {
            self.plan(time + MS, Happening::HeadStartsAreRead(feed));
        }
        if self.engine.is_waiting() && self.next_tick <= time {
            self.next_tick = time + TICK;
            self.plan(self.next_tick, Happening::Tick);
        }
    }
}
