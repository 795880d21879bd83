//! The managers of one contract, wired together: one per component, and the root's.

use super::cases::Cases;
use super::cycles::Cycles;
pub use super::cycles::Finding;
use super::items::Items;
use super::judge::{Estimate, Known, exceeds};
use super::rounds::{self, Reading, Seat};
use super::turns::{Turn, Turns};
use super::value_requests::ValueRequests;
use crate::contract::hierarchy::Hierarchy;
use crate::iec61499::value::Value;
use crate::observer::progress::{Detail, Mark, Progress};
use crate::observer::{Micros, Shape};
use crate::trace::clock::Clock;
use crate::trace::fact::Fact;
use crate::trace::graph::Graph;
use crate::trace::micros;
use crate::trace::tracker::{Context, Timing, Tracker};
use std::sync::Arc;

/// How a leaf is watched.
#[derive(Debug, Clone, Copy)]
pub struct Watch {
    /// `None` for a component that has no observer here.
    pub shape: Option<Shape>,
    /// From the unit of a sampled pin to the contract's.
    pub scale: f64,
}

/// What makes up a cycle and its total.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Counting {
    /// An item, from its first pin to its last.
    WholeWay,
    /// An item, and the sum of its components.
    Sum,
    /// One value from each component.
    Rounds,
}

#[derive(Debug, Clone, Copy)]
pub struct Settings {
    pub counting: Counting,
    /// How long to wait for news of a cycle, on top of its limit.
    pub patience: Micros,
    /// The longest that an item spends between two components.
    pub handover: Micros,
}

/// How a report arrived.
#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    pub now: Micros,
    /// Added to the observer's times, it gives the monitor's.
    pub shift: Micros,
    pub after_loss: bool,
}

#[derive(Debug)]
pub struct Manager {
    settings: Settings,
    cycles: Cycles,
    watches: Vec<Watch>,
    /// When each leaf was first heard of.
    joined: Vec<Option<Micros>>,
    unjoined: usize,
    seats: Vec<Seat>,
    graph: Arc<Graph>,
    timing: Timing,
    tracker: Tracker,
    cases: Cases,
    turns: Vec<Option<Turn>>,
    /// `None` unless some observer reports only violations.
    value_requests: Option<ValueRequests>,
}

fn timing(cycles: &Cycles, settings: Settings) -> Timing {
    let (root, nodes) = (cycles.hierarchy.root(), &cycles.hierarchy.nodes);
    let statistics = || cycles.nodes.iter().map(|&node| nodes[node].statistics);
    let is_whole_way = settings.counting == Counting::WholeWay;
    let slack = micros(root.threshold - root.statistics.mean + root.reserve);
    Timing {
        means: statistics().map(|each| micros(each.mean)).collect(),
        std_devs: statistics().map(|each| micros(each.std_dev)).collect(),
        limit: if cycles.hierarchy.is_latency {
            micros(root.threshold)
        } else {
            0
        },
        // A line is taken to keep its limit when watching begins, if any reading of it does.
        gap_reach: if is_whole_way {
            settings.handover.min(slack.max(0))
        } else {
            settings.handover
        },
        hop_reach: settings.handover,
        patience: settings.patience,
        is_whole_way,
        is_quiet: cycles.is_quiet.contains(&true),
    }
}

impl Manager {
    /// `watches` has one entry for each leaf.
    pub fn new(
        hierarchy: Hierarchy,
        watches: Vec<Watch>,
        graph: Graph,
        settings: Settings,
    ) -> Self {
        let is_quiet = watches
            .iter()
            .map(|watch| watch.shape.is_some_and(Shape::is_quiet));
        let cycles = Cycles::new(hierarchy, is_quiet.collect());
        let (graph, timing) = (Arc::new(graph), timing(&cycles, settings));
        Self {
            settings,
            joined: vec![None; watches.len()],
            unjoined: watches.len(),
            seats: watches.iter().map(|_| Seat::default()).collect(),
            tracker: Tracker::new(graph.clone(), timing.clone()),
            value_requests: timing.is_quiet.then(ValueRequests::default),
            cases: Cases::on(&graph),
            turns: Vec::new(),
            cycles,
            watches,
            graph,
            timing,
        }
    }

    /// Its components are now watched at other pins. What is on its way is dropped.
    pub fn rewire(&mut self, graph: Graph) {
        self.graph = Arc::new(graph);
        self.tracker = Tracker::new(self.graph.clone(), self.timing.clone());
        self.cases = Cases::on(&self.graph);
        self.turns.clear();
    }

    pub fn hierarchy(&self) -> &Hierarchy {
        &self.cycles.hierarchy
    }

    pub fn next_cycle(&self) -> u64 {
        self.cycles.next_number()
    }

    /// Keeps cycle numbers rising across a reload or a restart.
    pub fn continue_from(&mut self, cycle: u64) {
        self.cycles.continue_from(cycle);
    }

    /// Judges what begins from now on by another mode's thresholds, or with `None`, by none.
    pub fn switch(&mut self, hierarchy: Option<&Hierarchy>, now: Micros) {
        self.cycles.void(hierarchy.map(|_| now));
        if let Some(hierarchy) = hierarchy {
            self.retune(hierarchy);
        }
    }

    /// Judges only what begins from now on.
    pub fn skip_what_has_begun(&mut self, now: Micros) {
        self.cycles.void(Some(now));
    }

    /// Judges by these thresholds from now on, also what is on its way.
    pub fn retune(&mut self, hierarchy: &Hierarchy) {
        self.cycles.hierarchy.clone_from(hierarchy);
        self.timing = timing(&self.cycles, self.settings);
        self.tracker.set_timing(self.timing.clone());
    }

    pub fn tell_timelines(&mut self) {
        self.cycles.tells_timelines = true;
    }

    /// Each pin's name, and how often it has fired since watching began.
    pub fn pin_counts(&self) -> impl Iterator<Item = (&Arc<str>, u64)> {
        self.tracker.pin_counts()
    }

    pub fn set_in_doubt(&mut self, in_doubt: bool) {
        self.cycles.in_doubt = in_doubt;
    }

    fn note_joined(&mut self, leaf: usize, now: Micros) {
        self.seats[leaf].is_silent = false;
        if self.joined[leaf].is_none() {
            self.joined[leaf] = Some(now);
            self.unjoined -= 1;
            if self.unjoined == 0 {
                self.cycles.settled_at = now;
            }
        }
    }

    /// Judges the rounds that can be. What arrives together is taken first, so that verdicts have it all.
    pub fn decide(&mut self, findings: &mut Vec<Finding>) {
        self.cycles.decide(findings);
    }

    /// Lets the tracker work, with whoever judges this contract's items listening.
    fn follow(
        &mut self,
        clocks: &[Clock],
        now: Micros,
        findings: &mut Vec<Finding>,
        work: impl FnOnce(&mut Tracker, &mut Context<'_>),
    ) {
        let (cycles, graph) = (&mut self.cycles, &*self.graph);
        if self.settings.counting == Counting::Rounds {
            let (turns, seats) = (&mut self.turns, &mut self.seats[..]);
            let listener = &mut Turns {
                turns,
                seats,
                cycles,
                graph,
                now,
                findings,
            };
            return work(
                &mut self.tracker,
                &mut Context {
                    now,
                    clocks,
                    listener,
                },
            );
        }
        let listener = &mut Items {
            cases: &mut self.cases,
            value_requests: self.value_requests.as_mut(),
            timing: &self.timing,
            cycles,
            graph,
            now,
            findings,
        };
        work(
            &mut self.tracker,
            &mut Context {
                now,
                clocks,
                listener,
            },
        );
        listener.decide();
    }

    /// Takes what is new of the pins on one of the `clocks`.
    pub fn take(
        &mut self,
        clock: usize,
        facts: &[Fact],
        clocks: &[Clock],
        now: Micros,
        findings: &mut Vec<Finding>,
    ) {
        if self.settings.counting == Counting::Rounds && self.unjoined > 0 {
            let graph = self.graph.clone();
            for leg in graph.stages.iter().flat_map(|stage| &stage.legs) {
                if graph.places[leg.from].pin.clock == clock {
                    self.note_joined(leg.leaf, now);
                }
            }
        }
        self.follow(clocks, now, findings, |tracker, context| {
            tracker.take(clock, facts, context)
        });
    }

    /// The pins on this clock have begun counting anew.
    pub fn restart_clock(
        &mut self,
        clock: usize,
        clocks: &[Clock],
        now: Micros,
        findings: &mut Vec<Finding>,
    ) {
        self.follow(clocks, now, findings, |tracker, context| {
            tracker.restart(clock, context)
        });
    }

    /// The total of a cycle that another monitor judged.
    pub fn remote(&mut self, leaf: usize, known: Known, now: Micros, findings: &mut Vec<Finding>) {
        self.note_joined(leaf, now);
        let cycle = self.seats[leaf].take_turn(&mut self.cycles, now, now);
        let node = self.cycles.nodes[leaf];
        match known {
            _ if !self.cycles.is_valid(cycle) => {}
            Known::Exactly(value) | Known::Roughly(Estimate { value, .. }) => {
                findings.push(Finding::Sample { node, cycle, value })
            }
            Known::Lost(elapsed) if exceeds(elapsed, self.cycles.threshold(leaf)) => {
                findings.push(Finding::Overdue {
                    node,
                    cycle,
                    elapsed,
                })
            }
            _ => {}
        }
        self.cycles.record(cycle, leaf, known, now);
        self.cycles.decide(findings);
    }

    /// Its observer has fallen silent: what it last said is no longer in force.
    pub fn silence(&mut self, leaf: usize) {
        self.seats[leaf].forget();
        self.seats[leaf].is_silent = true;
    }

    /// The observer of a sampled value has begun counting anew.
    pub fn restart(&mut self, leaf: usize) {
        self.seats[leaf].forget();
    }

    /// Takes a report of a sampled value.
    pub fn read(
        &mut self,
        leaf: usize,
        report: &Progress,
        arrival: Arrival,
        findings: &mut Vec<Finding>,
    ) {
        let Detail::Reading(value) = &report.detail else {
            return;
        };
        self.note_joined(leaf, arrival.now);
        let (scale, has_sampled) = (self.watches[leaf].scale, report.start != Mark::default());
        let is_first = arrival.after_loss || self.joined[leaf] == Some(arrival.now);
        let value = value
            .as_ref()
            .and_then(Value::number)
            .map(|value| value * scale);
        let reading = Reading {
            mark: Mark::exact(
                report.start.count,
                if has_sampled {
                    report.start.time + arrival.shift
                } else {
                    Micros::MIN
                },
            ),
            as_of: report.now + arrival.shift,
            value: value.filter(|value| value.is_finite()),
            is_fresh: has_sampled && (report.start.time == report.now || !is_first),
            bound: (!arrival.after_loss).then_some(report.threshold * scale),
        };
        if !report.shape.is_quiet() {
            return rounds::take_all(
                &mut self.seats,
                leaf,
                &reading,
                &mut self.cycles,
                arrival.now,
                findings,
            );
        }
        rounds::take_quiet(
            &mut self.seats[leaf],
            leaf,
            &reading,
            &mut self.cycles,
            arrival.now,
            findings,
        );
        let excess = reading
            .value
            .filter(|value| exceeds(*value, self.cycles.threshold(leaf)));
        if let (Some(value), Some(value_requests)) = (excess, &mut self.value_requests) {
            value_requests.note_excess(&self.cycles.hierarchy, leaf, value, arrival.now);
        }
    }

    /// Whether [`Self::is_to_ask`] may change its mind within milliseconds.
    pub fn is_inquiring(&self, now: Micros) -> bool {
        self.value_requests
            .as_ref()
            .is_some_and(|value_requests| value_requests.is_under_way(now))
    }

    /// Whether its quiet observers should be asked to report now.
    pub fn is_to_ask(&mut self, now: Micros) -> bool {
        let Some(value_requests) = &mut self.value_requests else {
            return false;
        };
        let is_troubled =
            self.cases.is_troubled() || self.cycles.open.values().any(|cycle| cycle.has_violation);
        value_requests.is_due(
            &self.cycles.hierarchy,
            is_troubled,
            self.tracker.wants_times(),
            now,
        )
    }

    /// Gives up on what has gone silent. Some times a second is enough.
    pub fn sweep(&mut self, clocks: &[Clock], now: Micros, findings: &mut Vec<Finding>) {
        self.follow(clocks, now, findings, Tracker::sweep);
        self.cycles
            .expire(now - self.settings.patience - self.timing.limit, findings);
    }
}
