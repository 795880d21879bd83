//! From a datagram, of either format, to the managers.

use super::{Ask, Engine, Now};
use crate::deploy::layout::{Placed, Role};
use crate::monitor::event::Event;
use crate::monitor::feed::{Sight, Tidings};
use crate::monitor::intake::{Delivery, OVERDUE_HEARTBEAT};
use crate::observer::progress::{Detail, Mark, Progress};
use crate::observer::report::Report;
use crate::observer::{Micros, format1};
use crate::plant::model::Location;
use crate::resilience::manager::Arrival;
use crate::trace::components::Update;
use std::collections::BTreeSet;
use std::net::SocketAddr;

impl Engine {
    pub fn datagram(&mut self, bytes: &[u8], from: SocketAddr, now: Now) {
        self.counters.received += 1;
        if let Some(report) = Report::parse(bytes) {
            let feed = self.feed_by_id.get(&report.id).copied();
            if let Some(feed) = feed.filter(|&feed| self.is_from(feed, from)) {
                let tidings =
                    self.feeds[feed].take(report, from.port(), now.monotonic, &mut self.counters);
                return self.spread(feed, tidings, now);
            }
            self.drop_foreign(from, feed.is_some());
        } else if let Some(report) = format1::report::Report::parse(bytes) {
            let known = self.source_by_format1_id.get(&report.id).copied();
            let known =
                known.filter(|&index| self.placed[index].wiring.shape == report.progress.shape);
            if let Some(index) = known.filter(|&index| self.is_from(self.sources[index].feed, from))
            {
                let mut deliveries = Vec::new();
                self.sources[index].format1.take(
                    report,
                    from.port(),
                    now.monotonic,
                    &mut self.counters,
                    &mut deliveries,
                );
                return self.deliver_format1(index, deliveries, now);
            }
            self.drop_foreign(from, known.is_some());
        } else {
            self.counters.garbage += 1;
        }
    }

    fn is_from(&self, feed: usize, from: SocketAddr) -> bool {
        self.peers[self.feeds[feed].device]
            .senders
            .contains(&from.ip().to_canonical())
    }

    fn drop_foreign(&mut self, from: SocketAddr, is_planned: bool) {
        self.counters.foreign += 1;
        if !std::mem::replace(&mut self.told_of_stranger, true) {
            let why = match is_planned {
                true => {
                    "which is not its device's address; set the device's `sender` if it should be"
                }
                false => "whose observer is not in this plan; `status` shows what is deployed",
            };
            tracing::warn!("dropping reports from {from}, {why}");
        }
    }

    /// Passes on the reports that have waited long enough for earlier ones.
    pub(super) fn release(&mut self, holder: Ask, now: Now) {
        match holder {
            Ask::Station(feed) => {
                let tidings = self.feeds[feed].release(now.monotonic, &mut self.counters);
                self.spread(feed, tidings, now);
            }
            Ask::Format1(index) => {
                let mut deliveries = Vec::new();
                self.sources[index].format1.release(
                    now.monotonic,
                    &mut self.counters,
                    &mut deliveries,
                );
                self.deliver_format1(index, deliveries, now);
            }
        }
    }

    /// What a resource's management port showed at the time `at`.
    pub fn see(&mut self, location: &Location, sight: &Sight, at: Micros, now: Now) {
        if let Some(feed) = self
            .feeds
            .iter()
            .position(|feed| feed.location == *location)
        {
            let tidings = self.feeds[feed].see(sight, at, now.monotonic);
            self.spread(feed, tidings, now);
        }
    }

    fn spread(&mut self, feed: usize, tidings: Vec<Tidings>, now: Now) {
        let device = self.feeds[feed].device;
        let mut contracts = BTreeSet::new();
        for each in tidings {
            match each {
                Tidings::Alive => self
                    .outbox
                    .events
                    .extend(self.peers[device].hear(now.monotonic)),
                Tidings::Lost(count) => {
                    self.peers[device].board.lost += count;
                    let first = self.feeds[feed].components.ids().next();
                    first
                        .into_iter()
                        .for_each(|index| self.tell_of_loss(index, count));
                }
                Tidings::Renewed { has_restarted } => {
                    for index in Vec::from_iter(self.feeds[feed].components.ids()) {
                        if self.sources[index].updated.take().is_some() {
                            self.restart(index, now);
                        }
                    }
                    if has_restarted {
                        self.outbox
                            .events
                            .extend(self.peers[device].note_restart(now.monotonic));
                    }
                }
                Tidings::Stalled(unanswered) => {
                    let (location, seconds) = (&self.feeds[feed].location, unanswered as f64 / 1e6);
                    let message = format!(
                        "{location} has not answered for {seconds:.1} s: a block holds its thread, or it is stopped"
                    );
                    self.outbox
                        .events
                        .push(Event::notice("resource_stalled", message));
                }
                Tidings::Updates(updates, arrival) => {
                    for update in updates {
                        contracts.insert(self.placed[update.id].contract);
                        self.update(&update, arrival, now);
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
        for contract in contracts {
            self.publish(contract, now);
        }
    }

    fn update(&mut self, Update { id, progress, lost }: &Update, arrival: Arrival, now: Now) {
        let is_first = self.sources[*id].updated.replace(now.monotonic).is_none();
        if is_first && self.sources[*id].format1.heard().is_some() {
            self.restart(*id, now);
        }
        // Lost datagrams have been told of already.
        if *lost > 0 && !arrival.after_loss {
            self.tell_of_loss(*id, (*lost).into());
        }
        self.pass_on(
            *id,
            progress,
            Arrival {
                after_loss: is_first || *lost > 0,
                ..arrival
            },
            now,
        );
    }

    fn deliver_format1(
        &mut self,
        index: usize,
        deliveries: Vec<Delivery<format1::report::Report>>,
        now: Now,
    ) {
        let source = &mut self.sources[index];
        let device = self.feeds[source.feed].device;
        if source.format1.is_holding() {
            self.holding.insert(Ask::Format1(index));
        }
        // A project may still bring the old observer while a station watches the same pins.
        if source
            .updated
            .is_some_and(|updated| now.monotonic - updated < 2 * OVERDUE_HEARTBEAT)
        {
            return;
        }
        if source.updated.take().is_some() {
            self.restart(index, now);
        }
        for delivery in deliveries {
            match delivery {
                Delivery::Lost(count) => {
                    self.peers[device].board.lost += count;
                    self.tell_of_loss(index, count);
                }
                Delivery::Restarted => {
                    self.restart(index, now);
                    self.outbox
                        .events
                        .extend(self.peers[device].note_restart(now.monotonic));
                }
                Delivery::Report(report, arrival) => {
                    self.outbox
                        .events
                        .extend(self.peers[device].hear(now.monotonic));
                    self.pass_on(index, &report.progress, arrival, now);
                }
            }
        }
        self.publish(self.placed[index].contract, now);
    }

    fn tell_of_loss(&mut self, index: usize, count: u64) {
        let Placed { contract, role, .. } = self.placed[index];
        let supervisor = &self.contracts[contract];
        let component = match role {
            Role::Assumption(at) => self.plan.plant.contracts[contract].assumptions[at]
                .name
                .as_str()
                .into(),
            Role::Leaf { .. } => supervisor.board.nodes[self.sources[index].node]
                .name
                .clone(),
        };
        self.outbox.events.push(Event::Lost {
            contract: supervisor.name().clone(),
            component,
            count,
        });
    }

    fn restart(&mut self, index: usize, now: Now) {
        let supervisor = &mut self.contracts[self.placed[index].contract];
        match self.placed[index].role {
            Role::Leaf { leaf, .. } => supervisor.manager.restart(leaf),
            Role::Assumption(at) => supervisor.assume(at, None, now.monotonic, &mut self.outbox),
        }
    }

    fn pass_on(&mut self, index: usize, progress: &Progress, arrival: Arrival, now: Now) {
        let (source, supervisor) = (
            &mut self.sources[index],
            &mut self.contracts[self.placed[index].contract],
        );
        let was_silent = std::mem::take(&mut source.is_silent);
        match (self.placed[index].role, &progress.detail) {
            (Role::Leaf { leaf, .. }, _) => {
                if was_silent {
                    supervisor.board.nodes[source.node].state = "waiting";
                }
                supervisor
                    .manager
                    .take(leaf, progress, arrival, &mut supervisor.findings);
            }
            // Until its event has come, a tap has no value.
            (Role::Assumption(at), Detail::Reading(Some(value)))
                if progress.start != Mark::default() =>
            {
                supervisor.assume(at, Some(value.clone()), now.monotonic, &mut self.outbox);
            }
            (Role::Assumption(_), _) => {}
        }
    }
}
