//! Routes reports to their contracts and keeps track of who is alive. Pure: the service brings datagrams and time.

pub mod feed;
mod format1;
mod intake;
pub mod job;
mod peers;
mod routing;
mod setup;
pub mod supervisor;
mod sweep;
mod wiring;

use super::event::Name;
use super::status::{Counters, DeviceStatus, Wait};
use crate::deploy::layout::{Placed, Role};
use crate::iec61499::value::Value;
use crate::input::quantity::Unit;
use crate::observer::Micros;
use crate::plant::model::Location;
use crate::plant::plan::Plan;
use crate::resilience::judge::Known;
use crate::resilience::recovery::allowance::RunningTime;
use crate::trace::clock::Clock;
use crate::trace::milliseconds;
use feed::Feed;
use job::{Ending, Job, Verification};
use peers::Peer;
use std::collections::{BTreeSet, HashMap};
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;
use supervisor::{Outbox, Supervisor};

/// The addresses that each device's reports may come from.
pub type Senders = HashMap<String, Vec<IpAddr>>;

#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub monotonic: Micros,
    pub running: RunningTime,
}

/// Where one observer's news comes from.
#[derive(Default)]
struct Source {
    feed: usize,
    /// Its component's node, or the root for an assumption.
    node: usize,
    /// The keys of its start's and its finish's tap.
    taps: [u32; 2],
    /// Once an observer of format 1 has been heard for it.
    format1: Option<Box<format1::Observer>>,
    /// When its station last told its sampled value.
    read: Option<Micros>,
    is_silent: bool,
}

/// Whom a station's news concerns.
#[derive(Default)]
struct Audience {
    /// In rising order.
    contracts: Vec<usize>,
    sources: Vec<usize>,
    /// Those of them that are followed by reports of format 1.
    in_format1: Vec<usize>,
    /// The contract and the component under which losses are told: for a tap, and for the station.
    owners: HashMap<u32, (Name, Name)>,
    first: Option<(Name, Name)>,
    /// It has taps that no observer listens to.
    has_bare_pins: bool,
}

impl Audience {
    fn add(&mut self, contract: usize, names: &(Name, Name)) {
        if self.contracts.last() != Some(&contract) {
            self.contracts.push(contract);
        }
        self.first.get_or_insert_with(|| names.clone());
    }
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
    /// One for each feed.
    audiences: Vec<Audience>,
    /// One for each feed, and after those, for observers of format 1.
    pub clocks: Vec<Clock>,
    /// One for each of `placed`, and each contract's share of them.
    sources: Vec<Source>,
    sources_of: Vec<Range<usize>>,
    feed_by_id: HashMap<u64, usize>,
    feed_by_location: HashMap<Location, usize>,
    source_by_format1_id: HashMap<u64, usize>,
    peers: Vec<Peer>,
    remotes: Vec<Remote>,
    pub counters: Counters,
    pub outbox: Outbox,
    /// The feeds whose resources should be looked into over their management ports.
    pub looks: BTreeSet<usize>,
    /// Those whose clocks should be read over their management ports.
    pub unfixed: BTreeSet<usize>,
    /// Those that have taps whose head starts should be read there.
    pub uncounted: BTreeSet<usize>,
    /// Those that hold reports back.
    holding: BTreeSet<Ask>,
    /// The contracts that may have to ask their quiet observers for reports.
    inquiring: BTreeSet<usize>,
    began: Micros,
    told_of_stranger: bool,
}

impl Engine {
    pub fn modes(&self) -> Vec<usize> {
        self.contracts
            .iter()
            .map(|contract| contract.mode)
            .collect()
    }

    pub fn devices(&self, now: Micros) -> Vec<DeviceStatus> {
        let mut devices: Vec<DeviceStatus> =
            self.peers.iter().map(|peer| peer.status.clone()).collect();
        for (feed, clock) in self.feeds.iter().zip(&self.clocks) {
            if let Some(uncertainty) = clock.uncertainty(now).map(milliseconds) {
                let shown = &mut devices[feed.device].clock_uncertainty;
                *shown = Some(shown.map_or(uncertainty, |other| other.max(uncertainty)));
            }
        }
        devices
    }

    /// When an observer's station last had news of it.
    fn heard_from_station(&self, index: usize) -> Option<Micros> {
        let Source {
            feed, taps, read, ..
        } = self.sources[index];
        let feed = &self.feeds[feed];
        let has_its_taps = taps.iter().all(|&tap| feed.pins.has_heard_of(tap));
        if self.placed[index].wiring.shape.is_sampled() {
            read
        } else {
            feed.answered.filter(|_| has_its_taps)
        }
    }

    /// The monitors whose verdicts are needed.
    pub fn cells(&self) -> BTreeSet<String> {
        self.remotes
            .iter()
            .map(|remote| self.peers[remote.peer].status.name.to_string())
            .collect()
    }

    fn publish(&mut self, contract: usize, now: Now) {
        self.contracts[contract].publish(now, &mut self.outbox);
        while let Some((actor, component)) = self.outbox.turns.pop() {
            for other in self
                .contracts
                .iter_mut()
                .filter(|other| *other.name() != actor)
            {
                other.share_turn(&component, now.running, &mut self.outbox);
            }
        }
        if self.contracts[contract].manager.is_inquiring(now.monotonic) {
            self.inquiring.insert(contract);
        }
    }

    /// A device had lost its observers, and has been given them again.
    pub fn redeployed(&mut self, device: &str, now: Micros) {
        if let Some(peer) = self
            .peers
            .iter_mut()
            .find(|peer| *peer.status.name == *device)
        {
            self.outbox.events.extend(peer.note_restart(now));
        }
        self.lose_device(device, now);
    }

    /// What recovery has set on this device may be gone.
    pub fn lose_device(&mut self, device: &str, now: Micros) {
        for contract in &mut self.contracts {
            contract.lose_device(device, now, &mut self.outbox);
        }
    }

    /// A device's name now stands for these addresses.
    pub fn set_senders(&mut self, device: &str, senders: &[IpAddr]) {
        for peer in self
            .peers
            .iter_mut()
            .filter(|peer| *peer.status.name == *device)
        {
            peer.senders = senders.into();
        }
    }

    /// The devices whose reports are all being dropped.
    pub fn waiting(&self, now: Micros) -> impl Iterator<Item = Wait> {
        let silence = self.plan.plant.monitor.silence.as_micros() as Micros;
        self.peers
            .iter()
            .filter_map(move |peer| peer.misdirected(now, silence))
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

    pub fn job_ended(&mut self, job: &Job, ending: &Ending, now: Micros) {
        match self
            .contracts
            .iter_mut()
            .find(|each| *each.name() == job.contract)
        {
            Some(contract) => contract.job_ended(job, ending, now, &mut self.outbox),
            None => self.outbox.events.push(job.ended(ending)),
        }
    }

    pub fn verify(&mut self, contract: &str, found: &Verification, now: Now) {
        if let Some(contract) = self
            .contracts
            .iter_mut()
            .find(|each| **each.name() == *contract)
        {
            contract.verify(found, now, &mut self.outbox);
        }
    }

    /// Tells what has been held back, before a stop or a reload.
    pub fn close(&mut self) {
        for contract in &mut self.contracts {
            contract.close(&mut self.outbox);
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
            if *self.peers[peer].status.name != *monitor {
                continue;
            }
            self.outbox
                .events
                .extend(self.peers[peer].hear(now.monotonic));
            let supervisor = &mut self.contracts[contract];
            if supervisor.status.nodes[node].state == "silent" {
                supervisor.status.nodes[node].state = "waiting";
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
        !self.holding.is_empty() || !self.inquiring.is_empty()
    }

    /// Lets a few milliseconds pass. Returns whom to ask for a report.
    pub fn tick(&mut self, now: Now) -> BTreeSet<Ask> {
        for holder in std::mem::take(&mut self.holding) {
            self.release(holder, now);
        }
        let mut asks = BTreeSet::new();
        for contract in std::mem::take(&mut self.inquiring) {
            if self.contracts[contract].manager.is_to_ask(now.monotonic) {
                for index in self.sources_of[contract].clone() {
                    let feed = self.sources[index].feed;
                    if !self.is_in_format1(index) {
                        asks.extend(self.feeds[feed].is_quiet.then_some(Ask::Station(feed)));
                    } else if self.placed[index].wiring.shape.is_quiet() {
                        asks.insert(Ask::Format1(index));
                    }
                }
            }
            self.publish(contract, now);
        }
        asks
    }
}
