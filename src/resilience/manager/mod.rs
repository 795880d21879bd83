//! The managers of one contract, wired together: one per component, and the root's.

mod estimate;
mod inquiry;
mod timing;

use super::cycles::Cycles;
pub use super::cycles::Finding;
use super::judge::{Estimate, Known, exceeds};
use super::ledger::{Ledger, Origin, Upstream, Whose};
use super::link::{Link, Method};
use super::pairing::{Expectation, Pairing, Step, micros};
use super::rounds::{self, Reading, Seat};
use crate::contract::hierarchy::{Feed, Hierarchy};
use crate::iec61499::value::Value;
use crate::observer::progress::{Detail, Doubt, Mark, Progress};
use crate::observer::{Micros, Shape};
use estimate::Sharing;
use std::collections::BTreeSet;

/// How a leaf is watched.
#[derive(Debug, Clone, Copy)]
pub struct Watch {
    /// `None` for a component that another monitor watches.
    pub shape: Option<Shape>,
    pub in_flight: usize,
    pub back_to_back: bool,
    /// From the unit of a sampled pin to the contract's.
    pub scale: f64,
    /// Numbers for its start and finish pins, equal where the pins are.
    pub pins: Option<[u64; 2]>,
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
struct Component {
    watch: Watch,
    expected: Expectation,
    /// `None` in a contract whose cycles are rounds.
    feed: Option<Feed>,
    followers: Vec<usize>,
    sharing: Sharing,
    /// What can hide in the stamps of its unreported items.
    hidden: Micros,
    pairing: Option<Pairing>,
    link: Link,
    /// The first item without a cycle, and the last one's cycle less its number.
    unnumbered: u64,
    cycle_offset: Option<i64>,
    /// Items whose news the root has not had.
    untold: Vec<u64>,
    device_threshold: f64,
    joined: Option<Micros>,
    /// The latest violation: when, and the value.
    excess: Option<(Micros, f64)>,
    asked: Option<Micros>,
}

#[derive(Debug)]
pub struct Manager {
    cycles: Cycles,
    components: Vec<Component>,
    ledgers: Vec<Ledger>,
    seats: Vec<Seat>,
    /// How long to wait for news of a cycle, on top of its limit.
    patience: Micros,
    /// Leaves with items that wait for something that time alone may settle.
    waiting: BTreeSet<usize>,
    unjoined: usize,
    is_quiet: bool,
    /// Until then, quiet observers may be needed for their real values.
    inquiry_until: Micros,
    steps: Vec<Step>,
}

fn expectation(cycles: &Cycles, leaf: usize, watch: Watch) -> Expectation {
    let node = &cycles.hierarchy.nodes[cycles.nodes[leaf]];
    let (keyed, limit) = (
        watch.shape.is_some_and(Shape::is_keyed),
        cycles.hierarchy.root().threshold,
    );
    Expectation {
        in_flight: watch.in_flight,
        keyed,
        back_to_back: watch.back_to_back,
        statistics: node.statistics,
        threshold: node.threshold,
        limit,
    }
}

impl Manager {
    /// `watches` has one entry for each leaf.
    pub fn new(hierarchy: Hierarchy, watches: &[Watch], patience: Micros) -> Self {
        let follows_items = watches
            .iter()
            .all(|watch| watch.shape.is_some_and(|shape| !shape.is_sampled()));
        let (feeds, cycles) = (hierarchy.feeds(), Cycles::new(hierarchy));
        let is = |leaf: usize, test: fn(Shape) -> bool| watches[leaf].shape.is_some_and(test);
        let sharing = estimate::sharing(watches, &feeds);
        let mut components: Vec<Component> = Vec::with_capacity(watches.len());
        for (leaf, (&watch, &feed)) in watches.iter().zip(&feeds).enumerate() {
            let mut method = Method::Times;
            if let (Feed::After(upstream) | Feed::Beside(upstream), true) = (feed, follows_items) {
                components[upstream].followers.push(leaf);
                if is(upstream, Shape::is_quiet) || is(leaf, Shape::is_quiet) {
                    method = Method::Counts;
                } else if is(upstream, Shape::is_keyed) && is(leaf, Shape::is_keyed) {
                    method = Method::Keys;
                }
            }
            components.push(Component {
                watch,
                expected: expectation(&cycles, leaf, watch),
                feed: follows_items.then_some(feed),
                followers: Vec::new(),
                sharing: sharing[leaf],
                hidden: 0,
                pairing: None,
                link: Link::new(method),
                unnumbered: 0,
                cycle_offset: None,
                untold: Vec::new(),
                device_threshold: 0.0,
                joined: None,
                excess: None,
                asked: None,
            });
        }
        Self {
            cycles,
            components,
            ledgers: watches
                .iter()
                .map(|_| Ledger::starting_at((1, 1)))
                .collect(),
            seats: watches.iter().map(|_| Seat::default()).collect(),
            patience,
            waiting: BTreeSet::new(),
            unjoined: watches.len(),
            is_quiet: (0..watches.len()).any(|leaf| is(leaf, Shape::is_quiet)),
            inquiry_until: Micros::MIN,
            steps: Vec::new(),
        }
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
            self.cycles.hierarchy.clone_from(hierarchy);
            for (leaf, component) in self.components.iter_mut().enumerate() {
                component.expected = expectation(&self.cycles, leaf, component.watch);
            }
        }
    }

    pub fn set_in_doubt(&mut self, in_doubt: bool) {
        self.cycles.in_doubt = in_doubt;
    }

    fn wait(&self) -> Micros {
        self.patience
            + if self.cycles.hierarchy.is_latency {
                micros(self.cycles.hierarchy.root().threshold)
            } else {
                0
            }
    }

    fn note_joined(&mut self, leaf: usize, now: Micros) {
        self.seats[leaf].is_silent = false;
        if self.components[leaf].joined.is_none() {
            self.components[leaf].joined = Some(now);
            self.unjoined -= 1;
            self.note_settled(now);
        }
    }

    fn note_settled(&mut self, now: Micros) {
        if self.unjoined == 0 {
            self.cycles.settled_at = self.cycles.settled_at.max(now);
        }
    }

    /// Judges the cycles that can be. What arrives together is taken first, so that verdicts have it all.
    pub fn decide(&mut self, findings: &mut Vec<Finding>) {
        self.cycles.decide(findings);
    }

    pub fn take(
        &mut self,
        leaf: usize,
        report: &Progress,
        arrival: Arrival,
        findings: &mut Vec<Finding>,
    ) {
        self.note_joined(leaf, arrival.now);
        match &report.detail {
            Detail::Reading(value) => self.reading(
                leaf,
                report,
                value.as_ref().and_then(Value::number),
                arrival,
                findings,
            ),
            _ => self.timing(leaf, report, arrival, findings),
        }
    }

    /// The total of a cycle that another monitor judged.
    pub fn remote(&mut self, leaf: usize, known: Known, now: Micros, findings: &mut Vec<Finding>) {
        self.note_joined(leaf, now);
        let (cycle, node) = (
            self.seats[leaf].take_turn(&mut self.cycles, now, now),
            self.cycles.nodes[leaf],
        );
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

    /// Its observer has begun counting anew.
    pub fn restart(&mut self, leaf: usize) {
        self.components[leaf].pairing = None;
        self.seats[leaf].forget();
    }

    fn reading(
        &mut self,
        leaf: usize,
        report: &Progress,
        value: Option<f64>,
        arrival: Arrival,
        findings: &mut Vec<Finding>,
    ) {
        let scale = self.components[leaf].watch.scale;
        let has_sampled = report.start != Mark::default();
        let reading = Reading {
            mark: Mark {
                count: report.start.count,
                doubt: Doubt::default(),
                time: if has_sampled {
                    report.start.time + arrival.shift
                } else {
                    Micros::MIN
                },
            },
            value: value
                .map(|value| value * scale)
                .filter(|value| value.is_finite()),
            is_fresh: has_sampled
                && (report.start.time == report.now
                    || (!arrival.after_loss && self.components[leaf].joined < Some(arrival.now))),
            bound: (!arrival.after_loss).then_some(report.threshold * scale),
        };
        if report.shape.is_quiet() {
            rounds::take_quiet(
                &mut self.seats[leaf],
                leaf,
                &reading,
                &mut self.cycles,
                arrival.now,
                findings,
            );
            reading
                .value
                .into_iter()
                .for_each(|value| self.note_excess(leaf, value, arrival.now));
        } else {
            rounds::take_all(
                &mut self.seats,
                leaf,
                &reading,
                &mut self.cycles,
                arrival.now,
                findings,
            );
        }
    }

    /// Traces a leaf's items to their cycles, tells the root, and passes on to the leaves that depend on it.
    fn advance(&mut self, first: usize, now: Micros, findings: &mut Vec<Finding>) {
        let mut due = std::collections::VecDeque::from([first]);
        while let Some(leaf) = due.pop_front() {
            let has_numbered = self.number(leaf, now);
            self.tell(leaf, now, findings);
            if has_numbered || leaf == first {
                due.extend(&self.components[leaf].followers);
            }
            if self.components[leaf].unnumbered < self.ledgers[leaf].items.numbers().end {
                self.waiting.insert(leaf);
            } else if !self.waiting.is_empty() {
                self.waiting.remove(&leaf);
            }
        }
    }

    /// Gives items their cycles, in order, as far as those are known. Returns whether it gave any.
    fn number(&mut self, leaf: usize, now: Micros) -> bool {
        let (wait, limit) = (self.wait(), self.wait() - self.patience);
        let (before, rest) = self.ledgers.split_at_mut(leaf);
        let (component, items) = (&mut self.components[leaf], &mut rest[0].items);
        let upstream = match component.feed {
            Some(Feed::After(upstream)) => Some(Upstream {
                ledger: &before[upstream],
                by_starts: false,
            }),
            Some(Feed::Beside(upstream)) => Some(Upstream {
                ledger: &before[upstream],
                by_starts: true,
            }),
            Some(Feed::Head) | None => None,
        };
        let was_established = component.link.established.is_some();
        if upstream.is_some_and(|upstream| component.link.advance(items, upstream, now, wait)) {
            self.cycles.distrust(leaf);
        }
        let first = component.unnumbered.max(items.numbers().start);
        component.unnumbered = first;
        while let Some(item) = items.get_mut(component.unnumbered) {
            let number = component.unnumbered;
            let traced = match (upstream, item.origin) {
                (Some(upstream), Origin::Exit(exit)) => upstream
                    .cycle(exit)
                    .or((now - item.heard > wait).then_some(None)),
                (Some(_), Origin::Undecided) => None,
                _ => Some(None),
            };
            let Some(traced) = traced else { break };
            let cycle = traced.unwrap_or_else(|| match component.feed {
                None => self.seats[leaf].take_turn(&mut self.cycles, item.earliest, now),
                Some(Feed::Head) => {
                    self.cycles.continue_from(number);
                    self.cycles.begin(item.earliest, now)
                }
                Some(_) => self.cycles.begin(item.earliest.saturating_sub(limit), now),
            });
            // Only the rest of an item that was already on its way when watching began.
            item.settling |= traced.is_none()
                && upstream.is_some()
                && component
                    .joined
                    .is_some_and(|joined| item.earliest <= joined + limit);
            (item.cycle, component.unnumbered) = (Some(cycle), number + 1);
            component.cycle_offset = Some(cycle as i64 - number as i64).filter(|_| cycle > 0);
            if item.known != Known::Awaited || item.settling {
                component.untold.push(number);
            }
        }
        let has_numbered = component.unnumbered > first;
        if !was_established && component.link.established.is_some() {
            self.note_settled(now);
        }
        has_numbered
    }

    fn tell(&mut self, leaf: usize, now: Micros, findings: &mut Vec<Finding>) {
        let (component, node, threshold) = (
            &mut self.components[leaf],
            self.cycles.nodes[leaf],
            self.cycles.threshold(leaf),
        );
        for number in component.untold.drain(..) {
            let Some(item) = self.ledgers[leaf].items.get_mut(number) else {
                continue;
            };
            // `overdue` cannot wait for a quiet neighbour's heartbeat, so it goes by the numbering so far.
            let likely = component
                .cycle_offset
                .filter(|_| component.link.trusts_counts())
                .and_then(|offset| number.checked_add_signed(offset));
            let Some(cycle) = item
                .cycle
                .or(likely)
                .filter(|&cycle| self.cycles.is_valid(cycle))
            else {
                continue;
            };
            if let (Known::Open(elapsed), false) = (item.known, item.told_overdue) {
                item.told_overdue = true;
                findings.push(Finding::Overdue {
                    node,
                    cycle,
                    elapsed,
                });
            }
            if item.cycle.is_none() {
                continue;
            }
            let outcome = match (item.known.sample(), item.unpaired) {
                (Some(value), _)
                    if exceeds(value, threshold) || component.watch.shape != Some(Shape::Quiet) =>
                {
                    Some(Finding::Sample { node, cycle, value })
                }
                (_, Some(why)) => Some(Finding::Unpaired {
                    node,
                    cycle: Some(cycle),
                    why,
                }),
                _ => None,
            };
            findings.extend(outcome.filter(|_| !std::mem::replace(&mut item.told_outcome, true)));
            if let Some(open) = self.cycles.open.get_mut(&cycle).filter(|_| item.settling) {
                open.settling = true;
            }
            self.cycles.record(cycle, leaf, item.known, now);
        }
    }

    /// Whether [`Self::tick`] has anything to do within milliseconds.
    pub fn is_waiting(&self, now: Micros) -> bool {
        !self.waiting.is_empty() || now < self.inquiry_until
    }

    /// Lets time pass. Returns the leaves whose quiet observers should be asked to report now.
    pub fn tick(&mut self, now: Micros, findings: &mut Vec<Finding>) -> Vec<usize> {
        for leaf in self.waiting.clone() {
            self.advance(leaf, now, findings);
        }
        self.cycles.decide(findings);
        if self.is_quiet {
            self.leaves_to_ask(now)
        } else {
            Vec::new()
        }
    }

    /// Gives up on cycles that have gone silent, and frees what is no longer needed. Some times a second is enough.
    pub fn sweep(&mut self, now: Micros, findings: &mut Vec<Finding>) {
        let deadline = now - self.wait();
        self.cycles.expire(deadline, findings);
        for ledger in &mut self.ledgers {
            ledger.exits.drop_while(|exit| exit.heard < deadline);
            let claimed = ledger.exits.numbers().find_map(|exit| {
                if let Whose::Item(item) = ledger.exits.get(exit)?.whose {
                    Some(item)
                } else {
                    None
                }
            });
            let needed = claimed
                .and_then(|item| ledger.items.get(item))
                .map_or(deadline, |item| item.heard.min(deadline));
            ledger.items.drop_while(|item| {
                item.heard < needed && item.known.is_settled() && item.cycle.is_some()
            });
        }
    }
}
