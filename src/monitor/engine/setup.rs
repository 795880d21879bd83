//! Builds the engine for a plan, and takes over from the one before.

use super::feed::Feed;
use super::peers::Peer;
use super::supervisor::{Outbox, Supervisor};
use super::wiring;
use super::{Audience, Engine, Remote, Senders, Source};
use crate::deploy::layout::{Placed, Role, Tapped, Unwired, bare_pins, owner, place};
use crate::deploy::stations::{NOWHERE, Stations, gather_for};
use crate::error::Result;
use crate::monitor::event::Name;
use crate::monitor::status::Counters;
use crate::observer::Micros;
use crate::observer::tap::Point;
use crate::plant::model::{Location, Probe};
use crate::plant::plan::Plan;
use crate::resilience::recovery::Memory;
use crate::trace::clock::Clock;
use crate::trace::micros;
use crate::trace::pins::Stretch;
use crate::trace::readings::Gauge;
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

/// Work that is open in a dead resource is given up on this long before its cycle would expire.
const BEFORE_SILENCE: Micros = 500_000;

impl Engine {
    pub fn new(
        plan: Arc<Plan>,
        senders: &Senders,
        memories: &HashMap<String, Memory>,
        may_act: bool,
        now: Micros,
    ) -> Result<Self> {
        let placed = place(&plan, &plan.normal_modes(), Unwired::Refuse)?;
        let stations = gather_for(&plan, &placed, NOWHERE);
        let mut engine = Self {
            plan: plan.clone(),
            placed,
            contracts: Vec::new(),
            feeds: Vec::new(),
            audiences: Vec::new(),
            clocks: Vec::new(),
            sources: Vec::new(),
            sources_of: Vec::new(),
            feed_by_id: HashMap::new(),
            feed_by_location: HashMap::new(),
            source_by_format1_id: HashMap::new(),
            peers: Vec::new(),
            remotes: Vec::new(),
            counters: Counters::default(),
            outbox: Outbox::default(),
            looks: BTreeSet::new(),
            unfixed: BTreeSet::new(),
            uncounted: BTreeSet::new(),
            holding: BTreeSet::new(),
            inquiring: BTreeSet::new(),
            began: now,
            told_of_stranger: false,
        };
        // In the order of the chains, which is that of the dashboard.
        let observed: Vec<Location> = engine
            .placed
            .iter()
            .map(|each| each.location.clone())
            .collect();
        for location in observed.iter().chain(stations.keys()) {
            engine.add_feed(location, &stations, senders);
        }
        for pin in bare_pins(&plan) {
            engine.audiences[engine.feed_by_location[&pin.location]].has_bare_pins = true;
        }
        let crowd = plan
            .contracts
            .iter()
            .map(|contract| contract.members.len())
            .sum();
        for (index, contract) in plan.plant.contracts.iter().enumerate() {
            let first = engine.sources.len();
            let own = first
                ..first
                    + engine.placed[first..]
                        .iter()
                        .take_while(|each| each.contract == index)
                        .count();
            let clocks = wiring::Clocks {
                of_station: &|location| engine.feed_by_location[location],
                of_format1: &|_| None,
            };
            let graph = wiring::graph(&plan, index, &clocks);
            let ends_of_hops = graph.ends_of_hops();
            let mut supervisor = Supervisor::new(
                &plan,
                index,
                &engine.placed[own.clone()],
                graph,
                may_act,
                crowd,
            );
            let memory = memories.get(&contract.name).cloned().unwrap_or_default();
            supervisor.resume(memory, now, &mut engine.outbox);
            let stations = Vec::from_iter(engine.feeds.iter().map(|feed| &feed.location));
            let is_observed = |device: &str| stations.iter().any(|each| each.device == device);
            supervisor.give_up_unobserved(is_observed, now, &mut engine.outbox);
            supervisor.keep_stations(&stations, now, &mut engine.outbox);
            engine.contracts.push(supervisor);
            engine.sources_of.push(own);
            engine.add_sources(index);
            engine.add_pins(index);
            // Format 1 leaves the management ports alone.
            for pin in ends_of_hops.iter().filter(|_| plan.plant.format > 1) {
                engine.feeds[pin.clock].pins.ask_for_head_start(pin.tap);
            }
            engine.add_remotes(index, senders)?;
        }
        engine.set_stretches();
        Ok(engine)
    }

    fn set_stretches(&mut self) {
        for feed in &mut self.feeds {
            feed.pins.clear_stretches();
        }
        for (source, placed) in self.sources.iter().zip(&self.placed) {
            let ([start, finish], threshold) = (source.taps, micros(placed.threshold));
            if !placed.wiring.shape.is_sampled() {
                self.feeds[source.feed].pins.add_stretch(Stretch {
                    start,
                    finish,
                    threshold,
                    shares_thread: placed.wiring.shares_thread,
                });
            }
        }
    }

    /// Takes a plan of latencies that differs only in its figures. Unlike a reload, it drops no item.
    pub fn retune(&mut self, plan: Arc<Plan>) -> Result<()> {
        self.placed = place(&plan, &plan.normal_modes(), Unwired::Refuse)?;
        for contract in &mut self.contracts {
            contract.retune(&plan);
        }
        self.set_stretches();
        self.plan = plan;
        Ok(())
    }

    fn peer(&mut self, name: &str, address: &str, senders: &Senders) -> usize {
        let is_it = |peer: &Peer| *peer.status.name == *name && peer.status.address == address;
        self.peers.iter().position(is_it).unwrap_or_else(|| {
            let senders = senders.get(name).cloned().unwrap_or_default();
            self.peers
                .push(Peer::new(name, address, senders, self.began));
            self.peers.len() - 1
        })
    }

    fn add_feed(&mut self, location: &Location, stations: &Stations, senders: &Senders) {
        if self.feed_by_location.contains_key(location) {
            return;
        }
        let address = self.plan.plant.devices[&location.device]
            .endpoint
            .address
            .clone();
        let device = self.peer(&location.device, &address, senders);
        self.feed_by_location
            .insert(location.clone(), self.feeds.len());
        self.feed_by_id
            .insert(stations[location].id, self.feeds.len());
        let mut feed = Feed::new(location, &stations[location], device);
        let silence = self.plan.plant.monitor.silence.as_micros() as Micros;
        feed.patience = feed.patience.max(silence - BEFORE_SILENCE);
        self.feeds.push(feed);
        self.audiences.push(Audience::default());
        self.clocks.push(Clock::new(false));
    }

    fn add_sources(&mut self, contract: usize) {
        let nodes: Vec<usize> = self.plan.leaves(contract).map(|leaf| leaf.node).collect();
        for id in self.sources_of[contract].clone() {
            let placed = &self.placed[id];
            let Placed {
                wiring, threshold, ..
            } = placed;
            let feed = self.feed_by_location[&placed.location];
            self.source_by_format1_id
                .insert(placed.format1_id(owner(&self.plan.plant)), id);
            self.sources.push(Source {
                feed,
                node: if let Role::Leaf { leaf, .. } = placed.role {
                    nodes[leaf]
                } else {
                    0
                },
                taps: [wiring.start.key(), wiring.finish.key()],
                ..Source::default()
            });
            if wiring.shape.is_sampled() {
                self.feeds[feed].readings.add(Gauge {
                    id,
                    shape: wiring.shape,
                    tap: self.sources[id].taps[0],
                    threshold: *threshold,
                });
            }
            let names = self.names_of(id);
            self.audiences[feed].sources.push(id);
            self.audiences[feed].add(contract, &names);
        }
    }

    fn add_pins(&mut self, contract: usize) {
        let plan = self.plan.clone();
        let limits = plan.contracts[contract]
            .modes
            .iter()
            .map(|mode| mode.root().threshold);
        let (limit, mut feeds) = (micros(limits.fold(0.0, f64::max)), BTreeSet::new());
        for leaf in plan.leaves(contract) {
            let Some(Tapped {
                start,
                finish,
                rejects,
                other_starts,
            }) = Tapped::of(&leaf)
            else {
                continue;
            };
            let names = (
                self.contracts[contract].name().clone(),
                leaf.component.name.as_str().into(),
            );
            let habits = leaf.latency().map(|latency| latency.habits);
            let is_to_be_counted =
                habits.is_some_and(|habits| habits.is_to_be_counted()) && start.1.value.is_none();
            for ((location, main), side) in [(start, other_starts), (finish, rejects)] {
                let feed = self.feed_by_location[location];
                for tap in side.iter().chain([&main]).map(Point::key) {
                    self.feeds[feed].pins.watch(tap, limit);
                    self.audiences[feed]
                        .owners
                        .entry(tap)
                        .or_insert_with(|| names.clone());
                }
                if is_to_be_counted {
                    self.feeds[feed].pins.ask_for_head_start(main.key());
                }
                self.feeds[feed].patience = self.feeds[feed].patience.max(limit);
                self.audiences[feed].add(contract, &names);
                feeds.insert(feed);
            }
        }
        // Format 1 counts nothing between resources, so it leaves their management ports alone.
        if plan.plant.format > 1 && feeds.len() > 1 {
            for feed in feeds {
                self.clocks[feed].set_to_be_fixed(true);
            }
        }
    }

    fn add_remotes(&mut self, index: usize, senders: &Senders) -> Result<()> {
        let plan = self.plan.clone();
        for (position, leaf) in plan.leaves(index).enumerate() {
            let Some(property) = leaf.property else {
                continue;
            };
            let Some(Probe::Remote { monitor, contract }) = &property.probe else {
                continue;
            };
            if plan.plant.mqtt.is_none() {
                return Err(plan
                    .plant
                    .error(property.at, "a `remote` property needs an [mqtt] table"));
            }
            let peer = self.peer(monitor, "MQTT", senders);
            self.remotes.push(Remote {
                peer,
                name: contract.clone(),
                contract: index,
                leaf: position,
                node: leaf.node,
            });
        }
        Ok(())
    }

    /// Takes over from the engine of the plan before a reload, so that what is unchanged carries on.
    pub fn succeed(&mut self, mut old: Self) {
        old.close();
        self.outbox = std::mem::take(&mut old.outbox);
        for (id, &feed) in &self.feed_by_id {
            if let Some(&before) = old.feed_by_id.get(id) {
                self.feeds[feed].succeed(&mut old.feeds[before]);
                self.clocks[feed].succeed(&old.clocks[before]);
            }
        }
        for (id, &index) in &self.source_by_format1_id {
            if let Some(&before) = old.source_by_format1_id.get(id) {
                let observer = old.sources[before].format1.take();
                self.sources[index].format1 = observer.map(|observer| observer.inherit().into());
            }
        }
        let before: HashMap<&Name, &Supervisor> = old
            .contracts
            .iter()
            .map(|contract| (contract.name(), contract))
            .collect();
        let stations = Vec::from_iter(self.feeds.iter().map(|feed| &feed.location));
        for contract in &mut self.contracts {
            if let Some(before) = before.get(contract.name()) {
                contract.succeed(before, self.began, &mut self.outbox);
                contract.keep_stations(&stations, self.began, &mut self.outbox);
            }
        }
        for peer in &mut self.peers {
            if let Some(before) = old
                .peers
                .iter()
                .find(|before| before.status.name == peer.status.name)
            {
                peer.succeed(before);
            }
        }
        self.counters = old.counters;
    }
}
