//! Observers that are still deployed in format 1. Each has its own reports, counts and clock.

use super::intake::{Delivery, OVERDUE_HEARTBEAT, Stream};
use super::wiring;
use super::{Ask, Engine, Now};
use crate::deploy::layout::Role;
use crate::observer::format1::report::Report;
use crate::resilience::manager::Arrival;
use crate::trace::clock::Clock;
use crate::trace::format1::Pins;
use crate::trace::micros;
use std::net::SocketAddr;

#[derive(Default)]
pub struct Observer {
    pub stream: Stream<Report>,
    pins: Pins,
    /// Its position among the engine's clocks, once it has needed one.
    clock: Option<usize>,
    /// Its component is followed by its reports, and not by the station's.
    is_in_use: bool,
}

impl Observer {
    /// What carries over into the engine of a reloaded plan.
    pub fn inherit(self) -> Self {
        Self {
            stream: self.stream,
            ..Self::default()
        }
    }
}

impl Engine {
    pub(super) fn take_format1(&mut self, report: Report, from: SocketAddr, now: Now) {
        let known = self.source_by_format1_id.get(&report.id).copied();
        let known = known.filter(|&index| self.placed[index].wiring.shape == report.progress.shape);
        let Some(index) = known.filter(|&index| self.is_from(self.sources[index].feed, from))
        else {
            return self.drop_foreign(from, known.map(|index| self.sources[index].feed), now);
        };
        let (observer, mut deliveries) = (
            self.sources[index].format1.get_or_insert_default(),
            Vec::new(),
        );
        observer.stream.take(
            report,
            from.port(),
            now.monotonic,
            &mut self.counters,
            &mut deliveries,
        );
        self.deliver(index, deliveries, now);
    }

    pub(super) fn release_format1(&mut self, index: usize, now: Now) {
        let (observer, mut deliveries) = (
            self.sources[index].format1.get_or_insert_default(),
            Vec::new(),
        );
        observer
            .stream
            .release(now.monotonic, &mut self.counters, &mut deliveries);
        self.deliver(index, deliveries, now);
    }

    fn deliver(&mut self, index: usize, deliveries: Vec<Delivery<Report>>, now: Now) {
        let device = self.feeds[self.sources[index].feed].device;
        if self.sources[index]
            .format1
            .as_ref()
            .is_some_and(|observer| observer.stream.is_holding())
        {
            self.holding.insert(Ask::Format1(index));
        }
        // A project may still bring the old observer while a station watches the same pins.
        if self
            .heard_from_station(index)
            .is_some_and(|heard| now.monotonic - heard < 2 * OVERDUE_HEARTBEAT)
        {
            return;
        }
        if self.sources[index].read.take().is_some() {
            self.restart_reading(index, now);
        }
        for delivery in deliveries {
            match delivery {
                Delivery::Lost(count) => {
                    self.peers[device].status.lost += count;
                    self.tell_of_loss(Some(self.names_of(index)), count);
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
                    match report.progress.shape.is_sampled() {
                        true => self.pass_on_reading(index, &report.progress, arrival, now),
                        false => self.pass_on_events(index, &report, arrival),
                    }
                }
            }
        }
        self.publish(self.placed[index].contract, now);
    }

    fn restart(&mut self, index: usize, now: Now) {
        self.restart_reading(index, now);
        let observer = self.sources[index].format1.get_or_insert_default();
        observer.pins.restart();
        if let Some(clock) = observer.clock {
            let supervisor = &mut self.contracts[self.placed[index].contract];
            supervisor.manager.restart_clock(
                clock,
                &self.clocks,
                now.monotonic,
                &mut supervisor.findings,
            );
            self.clocks[clock].restart();
        }
    }

    fn pass_on_events(&mut self, index: usize, report: &Report, arrival: Arrival) {
        let (contract, feed) = (self.placed[index].contract, self.sources[index].feed);
        let observer = self.sources[index].format1.get_or_insert_default();
        let clock = *observer.clock.get_or_insert_with(|| {
            self.clocks.push(Clock::new(false));
            self.clocks.len() - 1
        });
        if !std::mem::replace(&mut observer.is_in_use, true) {
            self.audiences[feed].in_format1.push(index);
            self.rewire(contract);
        }
        let (supervisor, mut facts) = (&mut self.contracts[contract], Vec::new());
        let limit = micros(supervisor.manager.hierarchy().root().threshold);
        let observer = self.sources[index].format1.get_or_insert_default();
        observer
            .pins
            .take(&report.progress, arrival.after_loss, limit, &mut facts);
        self.clocks[clock].hear(report.progress.now, report.progress.now + arrival.shift);
        supervisor.manager.take(
            clock,
            &facts,
            &self.clocks,
            arrival.now,
            &mut supervisor.findings,
        );
    }

    /// A station answers, so it takes over from the observers of format 1 whose pins it has.
    pub(super) fn leave_format1(&mut self, feed: usize) {
        for index in std::mem::take(&mut self.audiences[feed].in_format1) {
            if self.heard_from_station(index).is_none() {
                self.audiences[feed].in_format1.push(index);
                continue;
            }
            self.sources[index]
                .format1
                .get_or_insert_default()
                .is_in_use = false;
            self.rewire(self.placed[index].contract);
        }
    }

    pub(super) fn is_in_format1(&self, index: usize) -> bool {
        let source = &self.sources[index];
        source.format1.as_ref().is_some_and(|observer| {
            observer.is_in_use
                || (self.placed[index].wiring.shape.is_sampled() && source.read.is_none())
        })
    }

    /// Gives a contract the graph of the pins that it is now heard at, and has all of them told anew.
    fn rewire(&mut self, contract: usize) {
        let mut own_clocks = std::collections::HashMap::new();
        for index in self.sources_of[contract].clone() {
            let (source, Role::Leaf { leaf, .. }) =
                (&mut self.sources[index], self.placed[index].role)
            else {
                continue;
            };
            if let Some(observer) = source
                .format1
                .as_mut()
                .filter(|observer| observer.is_in_use)
            {
                observer.pins.restart();
                own_clocks.insert(leaf, observer.clock);
            }
        }
        for (feed, audience) in self.feeds.iter_mut().zip(&self.audiences) {
            if audience.contracts.binary_search(&contract).is_ok() {
                feed.pins.restart();
            }
        }
        let clocks = wiring::Clocks {
            of_station: &|location| self.feed_by_location[location],
            of_format1: &|leaf| *own_clocks.get(&leaf)?,
        };
        let graph = wiring::graph(&self.plan, contract, &clocks);
        self.contracts[contract].manager.rewire(graph);
    }
}
