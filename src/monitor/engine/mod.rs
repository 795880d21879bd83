//! Routes reports to their contracts and keeps track of who is alive. Pure: the service brings datagrams and time.

mod routing;
mod sweep;

use super::board::DeviceBoard;
use super::contract::{Job, Outbox, Supervisor};
use super::event::Name;
use super::feed::Feed;
use super::intake::{Counters, Stream};
use super::peers::Peer;
use crate::deploy::layout::{Placed, Role, Unwired, owner, place};
use crate::deploy::stations::gather;
use crate::error::Result;
use crate::iec61499::value::Value;
use crate::input::quantity::Unit;
use crate::observer::{Micros, format1};
use crate::plant::model::Probe;
use crate::plant::plan::Plan;
use crate::resilience::judge::Known;
use crate::resilience::micros;
use crate::resilience::recovery::{Memory, WallTime};
use crate::trace::components::Pins;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::sync::Arc;

/// The addresses that each device's reports may come from.
pub type Senders = HashMap<String, Vec<IpAddr>>;

/// Work that is open in a dead resource is given up on this long before its cycle would expire.
const BEFORE_SILENCE: Micros = 500_000;

#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub monotonic: Micros,
    pub wall: WallTime,
}

/// Where one observer's news comes from.
#[derive(Default)]
struct Source {
    feed: usize,
    /// Its component's node, or the root for an assumption.
    node: usize,
    /// For as long as it is still deployed in format 1.
    format1: Stream<format1::report::Report>,
    format1_id: u64,
    /// When its station last had news of it.
    updated: Option<Micros>,
    is_silent: bool,
}

/// A component that stands for a contract of another monitor.
struct Remote {
    peer: usize,
    name: String,
    contract: usize,
    leaf: usize,
    node: usize,
}

/// Who has to be asked for a report: a station, or one observer of format 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ask {
    Station(usize),
    Format1(usize),
}

pub struct Engine {
    pub plan: Arc<Plan>,
    pub placed: Vec<Placed>,
    pub contracts: Vec<Supervisor>,
    pub feeds: Vec<Feed>,
    /// One for each of `placed`.
    sources: Vec<Source>,
    feed_by_id: HashMap<u64, usize>,
    source_by_format1_id: HashMap<u64, usize>,
    by_leaf: HashMap<(usize, usize), usize>,
    peers: Vec<Peer>,
    remotes: Vec<Remote>,
    pub counters: Counters,
    pub outbox: Outbox,
    /// The feeds whose resources should be looked into over their management ports.
    pub looks: BTreeSet<usize>,
    /// Those that hold reports back, and contracts that wait for time to pass.
    holding: BTreeSet<Ask>,
    waiting: BTreeSet<usize>,
    began: Micros,
    told_of_stranger: bool,
}

impl Engine {
    pub fn new(
        plan: Arc<Plan>,
        senders: &Senders,
        memories: &HashMap<String, Memory>,
        may_act: bool,
        now: Micros,
    ) -> Result<Self> {
        let placed = place(&plan, &plan.normal_modes(), Unwired::Refuse)?;
        let mut engine = Self {
            plan: plan.clone(),
            placed: Vec::new(),
            contracts: Vec::new(),
            feeds: Vec::new(),
            sources: Vec::new(),
            feed_by_id: HashMap::new(),
            source_by_format1_id: HashMap::new(),
            by_leaf: HashMap::new(),
            peers: Vec::new(),
            remotes: Vec::new(),
            counters: Counters::default(),
            outbox: Outbox::default(),
            looks: BTreeSet::new(),
            holding: BTreeSet::new(),
            waiting: BTreeSet::new(),
            began: now,
            told_of_stranger: false,
        };
        let (stations, mut feeds) = (gather(&plan, &placed)?, HashMap::new());
        // In the order of the chains, which is that of the dashboard.
        for Placed { location, .. } in &placed {
            if !feeds.contains_key(location) {
                let address = &plan.plant.devices[&location.device].endpoint.address;
                let device = engine.peer(&location.device, address, senders);
                feeds.insert(location, engine.feeds.len());
                engine
                    .feed_by_id
                    .insert(stations[location].id, engine.feeds.len());
                engine
                    .feeds
                    .push(Feed::new(location, &stations[location], device));
            }
        }
        let crowd = plan
            .contracts
            .iter()
            .map(|contract| contract.members.len())
            .sum();
        for (index, contract) in plan.plant.contracts.iter().enumerate() {
            let own: Vec<&Placed> = placed[engine.sources.len()..]
                .iter()
                .take_while(|each| each.contract == index)
                .collect();
            let memory = memories.get(&contract.name).cloned().unwrap_or_default();
            engine
                .contracts
                .push(Supervisor::new(&plan, index, &own, memory, may_act, crowd));
            let nodes: Vec<usize> = plan.leaves(index).map(|leaf| leaf.node).collect();
            for each in &own {
                engine.add_source(each, &own, &nodes, feeds[&each.location]);
            }
            engine.add_remotes(index, senders)?;
        }
        Ok(Self { placed, ..engine })
    }

    fn peer(&mut self, name: &str, address: &str, senders: &Senders) -> usize {
        let is_it = |peer: &Peer| *peer.board.name == *name && peer.board.address == address;
        self.peers.iter().position(is_it).unwrap_or_else(|| {
            let senders = senders.get(name).cloned().unwrap_or_default();
            self.peers
                .push(Peer::new(name, address, senders, self.began));
            self.peers.len() - 1
        })
    }

    /// `all` are the observers of its contract, and `nodes` those of the contract's leaves.
    fn add_source(&mut self, placed: &Placed, all: &[&Placed], nodes: &[usize], feed: usize) {
        let (id, wiring) = (self.sources.len(), &placed.wiring);
        let mut source = Source {
            feed,
            format1_id: placed.format1_id(owner(&self.plan.plant)),
            ..Source::default()
        };
        if let Role::Leaf { leaf, .. } = placed.role {
            self.by_leaf.insert((placed.contract, leaf), id);
            source.node = nodes[leaf];
        }
        self.source_by_format1_id.insert(source.format1_id, id);
        self.sources.push(source);
        let modes = self.plan.contracts[placed.contract]
            .modes
            .iter()
            .filter(|mode| mode.is_latency);
        let limit = micros(modes.map(|mode| mode.root().threshold).fold(0.0, f64::max));
        let is_sibling = |other: &&&Placed| {
            other.wiring.start.event == wiring.start.event
                && other.wiring.finish != wiring.finish
                && other.location == placed.location
        };
        let feed = &mut self.feeds[feed];
        let silence = self.plan.plant.monitor.silence.as_micros() as Micros;
        feed.patience = feed.patience.max(limit).max(silence - BEFORE_SILENCE);
        feed.components.add(Pins {
            id,
            shape: wiring.shape,
            taps: [wiring.start.key(), wiring.finish.key()],
            siblings: all
                .iter()
                .filter(|_| !wiring.shape.is_sampled())
                .filter(is_sibling)
                .map(|other| other.wiring.finish.key())
                .collect(),
            threshold: placed.threshold,
            limit,
        });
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
        for (id, &feed) in &self.feed_by_id {
            if let Some(&before) = old.feed_by_id.get(id) {
                self.feeds[feed].succeed(&mut old.feeds[before]);
            }
        }
        for source in &mut self.sources {
            if let Some(&before) = old.source_by_format1_id.get(&source.format1_id) {
                source.format1 = std::mem::take(&mut old.sources[before].format1);
            }
        }
        let before: HashMap<&Name, &Supervisor> = old
            .contracts
            .iter()
            .map(|contract| (contract.name(), contract))
            .collect();
        for contract in &mut self.contracts {
            if let Some(before) = before.get(contract.name()) {
                contract.manager.continue_from(before.manager.next_cycle());
                contract.board.verdicts = before.board.verdicts.clone();
            }
        }
        for peer in &mut self.peers {
            if let Some(before) = old
                .peers
                .iter()
                .find(|before| before.board.name == peer.board.name)
            {
                peer.succeed(before);
            }
        }
        (self.counters, self.outbox) = (old.counters, old.outbox);
    }

    pub fn modes(&self) -> Vec<usize> {
        self.contracts
            .iter()
            .map(|contract| contract.mode)
            .collect()
    }

    pub fn devices(&self) -> Vec<DeviceBoard> {
        self.peers.iter().map(|peer| peer.board.clone()).collect()
    }

    /// The monitors whose verdicts are needed.
    pub fn cells(&self) -> BTreeSet<String> {
        self.remotes
            .iter()
            .map(|remote| self.peers[remote.peer].board.name.to_string())
            .collect()
    }

    fn publish(&mut self, contract: usize, now: Now) {
        self.contracts[contract].publish(now.wall, &mut self.outbox);
        if self.contracts[contract].manager.is_waiting(now.monotonic) {
            self.waiting.insert(contract);
        }
    }

    /// A device had lost its observers, and has been given them again.
    pub fn redeployed(&mut self, device: &str, now: Micros) {
        if let Some(peer) = self
            .peers
            .iter_mut()
            .find(|peer| *peer.board.name == *device)
        {
            self.outbox.events.extend(peer.note_restart(now));
        }
    }

    /// The value of the assumption that this observer watches, read over the management port.
    pub fn assume(&mut self, observer: &str, value: Value, now: Micros) {
        if let Some(&Placed {
            contract,
            role: Role::Assumption(at),
            ..
        }) = self.placed.iter().find(|each| each.name == observer)
            && !self.contracts[contract].knows(at)
        {
            self.contracts[contract].assume(at, Some(value), now, &mut self.outbox);
        }
    }

    pub fn job_ended(&mut self, job: &Job, outcome: Result<String, String>, now: Micros) {
        match self
            .contracts
            .iter_mut()
            .find(|contract| *contract.name() == job.contract)
        {
            Some(contract) => contract.job_ended(job, outcome, now, &mut self.outbox),
            None => self.outbox.events.push(outcome.map_or_else(
                |why| job.event("failed", why),
                |detail| job.event("done", detail),
            )),
        }
    }

    /// News from another monitor: a sign of life, perhaps with a contract's name, unit and total.
    pub fn cell(&mut self, monitor: &str, verdict: Option<(&str, &Unit, Known)>, now: Now) {
        for at in 0..self.remotes.len() {
            let Remote {
                peer,
                contract,
                leaf,
                node,
                ..
            } = self.remotes[at];
            if *self.peers[peer].board.name != *monitor {
                continue;
            }
            self.outbox
                .events
                .extend(self.peers[peer].hear(now.monotonic));
            let supervisor = &mut self.contracts[contract];
            if supervisor.board.nodes[node].state == "silent" {
                supervisor.board.nodes[node].state = "waiting";
            }
            if let Some((_, unit, known)) =
                verdict.filter(|(name, ..)| *name == self.remotes[at].name)
            {
                let factor =
                    unit.factor_to(&self.plan.plant.contracts[contract].modes[0].limit.unit);
                let known = factor.map_or(Known::NOTHING, |factor| known.scaled(factor));
                supervisor
                    .manager
                    .remote(leaf, known, now.monotonic, &mut supervisor.findings);
                self.publish(contract, now);
            }
        }
    }

    pub fn is_waiting(&self) -> bool {
        !self.holding.is_empty() || !self.waiting.is_empty()
    }

    /// Lets a few milliseconds pass. Returns whom to ask for a report.
    pub fn tick(&mut self, now: Now) -> BTreeSet<Ask> {
        for holder in std::mem::take(&mut self.holding) {
            self.release(holder, now);
        }
        let mut asks = BTreeSet::new();
        for contract in std::mem::take(&mut self.waiting) {
            let Supervisor {
                manager, findings, ..
            } = &mut self.contracts[contract];
            let leaves = manager.tick(now.monotonic, findings);
            for &index in leaves
                .iter()
                .filter_map(|leaf| self.by_leaf.get(&(contract, *leaf)))
            {
                let Source { feed, updated, .. } = self.sources[index];
                match updated {
                    None => asks.extend([Ask::Format1(index)]),
                    Some(_) => asks.extend(self.feeds[feed].is_quiet.then_some(Ask::Station(feed))),
                }
            }
            self.publish(contract, now);
        }
        asks
    }
}
