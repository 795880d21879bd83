//! From a station's datagram to the managers.

use super::feed::{Sight, Tidings};
use super::supervisor::Sample;
use super::{Ask, Engine, Now};
use crate::deploy::layout::{Placed, Role};
use crate::monitor::event::{Event, Name};
use crate::observer::progress::{Detail, Mark, Progress};
use crate::observer::report::Report;
use crate::observer::{Micros, format1};
use crate::plant::model::Location;
use crate::resilience::manager::Arrival;
use crate::trace::clock::Fix;
use crate::trace::readings::Update;
use std::collections::HashMap;
use std::net::SocketAddr;

impl Engine {
    pub fn datagram(&mut self, bytes: &[u8], from: SocketAddr, now: Now) {
        self.counters.received += 1;
        if let Some(report) = Report::parse(bytes) {
            self.report(report, from, now);
        } else if let Some(report) = format1::report::Report::parse(bytes) {
            self.take_format1(report, from, now);
        } else {
            self.counters.garbage += 1;
        }
    }

    pub fn report(&mut self, report: Report, from: SocketAddr, now: Now) {
        let known = self.feed_by_id.get(&report.id).copied();
        let Some(feed) = known.filter(|&feed| self.is_from(feed, from)) else {
            return self.drop_foreign(from, known, now);
        };
        let tidings = self.feeds[feed].take(report, from.port(), now.monotonic, &mut self.counters);
        self.spread(feed, tidings, now);
    }

    pub(super) fn is_from(&self, feed: usize, from: SocketAddr) -> bool {
        self.peers[self.feeds[feed].device]
            .senders
            .contains(&from.ip().to_canonical())
    }

    /// `feed` is the one that the report claims to be of, if the plan has it.
    pub(super) fn drop_foreign(&mut self, from: SocketAddr, feed: Option<usize>, now: Now) {
        self.counters.foreign += 1;
        if let Some(feed) = feed {
            let peer = &mut self.peers[self.feeds[feed].device];
            peer.stranger = Some((from.ip().to_canonical(), now.monotonic));
        } else if !std::mem::replace(&mut self.told_of_stranger, true) {
            tracing::warn!(
                "dropping reports from {from}, whose observer is not in this plan; `status` shows what is deployed"
            );
        }
    }

    /// Passes on the reports that have waited long enough for earlier ones.
    pub(super) fn release(&mut self, holder: Ask, now: Now) {
        match holder {
            Ask::Station(feed) => {
                let tidings = self.feeds[feed].release(now.monotonic, &mut self.counters);
                self.spread(feed, tidings, now);
            }
            Ask::Format1(index) => self.release_format1(index, now),
        }
    }

    fn feed_at(&self, location: &Location) -> Option<usize> {
        self.feeds
            .iter()
            .position(|feed| feed.location == *location)
    }

    /// What a resource's management port showed at the time `at`.
    pub fn see(&mut self, location: &Location, sight: &Sight, at: Micros, now: Now) {
        if let Some(feed) = self.feed_at(location) {
            let tidings = self.feeds[feed].see(sight, at);
            self.spread(feed, tidings, now);
        }
    }

    /// In the given run of a resource's clock, it showed a stamp at some time between two of the monitor's.
    pub fn fix_clock(
        &mut self,
        location: &Location,
        run: u32,
        bracket: Option<(Micros, [Micros; 2])>,
        now: Now,
    ) {
        let Some(feed) = self
            .feed_at(location)
            .filter(|&feed| self.clocks[feed].run == run)
        else {
            return;
        };
        match bracket {
            Some((stamp, [after, before])) => {
                let at = self.feeds[feed].unwrap(stamp);
                self.clocks[feed].fix(Fix {
                    at,
                    least: after - at,
                    most: before - at,
                });
            }
            None => self.clocks[feed].fix_failed(),
        }
        self.spread(feed, vec![Tidings::Facts(Vec::new())], now);
    }

    /// In the given run of a resource's clock, these taps had these head starts.
    pub fn take_head_starts(
        &mut self,
        location: &Location,
        run: u32,
        read: &HashMap<u32, u32>,
        now: Now,
    ) {
        if let Some(feed) = self.feed_at(location)
            && self.clocks[feed].run == run
        {
            let facts = self.feeds[feed].pins.take_head_starts(read);
            self.spread(feed, vec![Tidings::Facts(facts)], now);
        }
    }

    fn spread(&mut self, feed: usize, tidings: Vec<Tidings>, now: Now) {
        let device = self.feeds[feed].device;
        for each in tidings {
            match each {
                Tidings::Alive => {
                    self.outbox
                        .events
                        .extend(self.peers[device].hear(now.monotonic));
                    self.leave_format1(feed);
                }
                Tidings::Stamped(stamp, at) => self.clocks[feed].hear(stamp, at),
                Tidings::Lost(count) => {
                    self.peers[device].status.lost += count;
                    self.tell_of_loss(self.audiences[feed].first.clone(), count);
                }
                Tidings::Untimed(tap, count) => {
                    let owner = self.audiences[feed].owners.get(&tap).cloned();
                    self.tell_of_loss(owner, count);
                }
                Tidings::Renewed { has_restarted } => self.renew(feed, has_restarted, now),
                Tidings::Stalled(unanswered) => {
                    let (location, seconds) = (&self.feeds[feed].location, unanswered as f64 / 1e6);
                    let message = format!(
                        "{location} has not answered for {seconds:.1} s: a block holds its thread, or it is stopped"
                    );
                    self.outbox
                        .events
                        .push(Event::notice("resource_stalled", message));
                }
                Tidings::Facts(facts) => {
                    for &contract in &self.audiences[feed].contracts {
                        let supervisor = &mut self.contracts[contract];
                        supervisor.manager.take(
                            feed,
                            &facts,
                            &self.clocks,
                            now.monotonic,
                            &mut supervisor.findings,
                        );
                    }
                }
                Tidings::Readings(updates, arrival) => {
                    for update in updates {
                        self.read(&update, arrival, now);
                    }
                }
            }
        }
        if self.feeds[feed].is_holding() {
            self.holding.insert(Ask::Station(feed));
        }
        if self.feeds[feed].take_wish_for_a_look() {
            self.looks.insert(feed);
        }
        if !self.feeds[feed].pins.head_starts_to_read.is_empty() {
            self.uncounted.insert(feed);
        }
        if self.clocks[feed].wants_a_fix(now.monotonic)
            && !self.feeds[feed].is_stalled(now.monotonic)
        {
            self.unfixed.insert(feed);
        }
        for at in 0..self.audiences[feed].contracts.len() {
            self.publish(self.audiences[feed].contracts[at], now);
        }
    }

    fn renew(&mut self, feed: usize, has_restarted: bool, now: Now) {
        for &contract in &self.audiences[feed].contracts {
            let supervisor = &mut self.contracts[contract];
            supervisor.manager.restart_clock(
                feed,
                &self.clocks,
                now.monotonic,
                &mut supervisor.findings,
            );
        }
        self.clocks[feed].restart();
        for index in self.audiences[feed].sources.clone() {
            if self.sources[index].read.take().is_some() {
                self.restart_reading(index, now);
            }
        }
        if has_restarted {
            let device = self.feeds[feed].location.device.clone();
            self.redeployed(&device, now.monotonic);
        }
    }

    fn read(&mut self, Update { id, progress, lost }: &Update, arrival: Arrival, now: Now) {
        let is_first = self.sources[*id].read.replace(now.monotonic).is_none();
        if is_first && self.sources[*id].format1.is_some() {
            self.restart_reading(*id, now);
        }
        // Lost datagrams have been told of already.
        if *lost > 0 && !arrival.after_loss {
            self.tell_of_loss(Some(self.names_of(*id)), (*lost).into());
        }
        let arrival = Arrival {
            after_loss: is_first || *lost > 0,
            ..arrival
        };
        self.pass_on_reading(*id, progress, arrival, now);
    }

    /// An observer's contract, and its component or assumption.
    pub(super) fn names_of(&self, index: usize) -> (Name, Name) {
        let Placed { contract, role, .. } = self.placed[index];
        let supervisor = &self.contracts[contract];
        let component = match role {
            Role::Assumption(at) => self.plan.plant.contracts[contract].assumptions[at]
                .name
                .as_str()
                .into(),
            Role::Leaf { .. } => supervisor.status.nodes[self.sources[index].node]
                .name
                .clone(),
        };
        (supervisor.name().clone(), component)
    }

    pub(super) fn tell_of_loss(&mut self, names: Option<(Name, Name)>, count: u64) {
        let event = |(contract, component)| Event::Lost {
            contract,
            component,
            count,
        };
        self.outbox.events.extend(names.map(event));
    }

    pub(super) fn restart_reading(&mut self, index: usize, now: Now) {
        let supervisor = &mut self.contracts[self.placed[index].contract];
        match self.placed[index].role {
            Role::Leaf { leaf, .. } => supervisor.manager.restart(leaf),
            Role::Assumption(at) => supervisor.assume(at, None, now.monotonic, &mut self.outbox),
        }
    }

    pub(super) fn pass_on_reading(
        &mut self,
        index: usize,
        progress: &Progress,
        arrival: Arrival,
        now: Now,
    ) {
        let supervisor = &mut self.contracts[self.placed[index].contract];
        match (self.placed[index].role, &progress.detail) {
            (Role::Leaf { leaf, .. }, _) => {
                supervisor
                    .manager
                    .read(leaf, progress, arrival, &mut supervisor.findings)
            }
            (Role::Assumption(at), Detail::Reading(value)) => {
                let sample = Sample {
                    count: progress.start.count,
                    // Until its event has come, a tap has no value.
                    value: value.clone().filter(|_| progress.start != Mark::default()),
                };
                let until = progress.now + arrival.shift;
                supervisor.hear_assumption(at, sample, until, now.monotonic, &mut self.outbox);
            }
            (Role::Assumption(_), _) => {}
        }
    }
}
