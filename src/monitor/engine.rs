//! Routes reports to their contracts and keeps track of who is alive. Pure: the service brings datagrams and time.

use super::board::DeviceBoard;
use super::contract::{Job, Outbox, Supervisor};
use super::event::{Event, Name};
use super::intake::{Counters, Delivery, OVERDUE_HEARTBEAT, Stream};
use crate::deploy::layout::{Placed, Role, Unwired, place};
use crate::error::Result;
use crate::iec61499::value::Value;
use crate::input::quantity::Unit;
use crate::observer::report::{Detail, Mark, Micros, Report};
use crate::plant::model::Probe;
use crate::plant::plan::Plan;
use crate::resilience::judge::Known;
use crate::resilience::recovery::{Memory, WallTime};
use std::collections::{BTreeSet, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

/// The addresses that each device's reports may come from.
pub type Senders = HashMap<String, Vec<IpAddr>>;

#[derive(Debug, Clone, Copy)]
pub struct Now {
    pub monotonic: Micros,
    pub wall: WallTime,
}

struct Source {
    stream: Stream,
    device: usize,
    /// Its component's node, or the root for an assumption.
    node: usize,
    is_silent: bool,
}

/// A device, or another monitor.
struct Peer {
    board: DeviceBoard,
    senders: Vec<IpAddr>,
    heard: Micros,
    restarted: Option<Micros>,
}

/// A component that stands for a contract of another monitor.
struct Remote {
    peer: usize,
    name: String,
    contract: usize,
    leaf: usize,
    node: usize,
}

pub struct Engine {
    pub plan: Arc<Plan>,
    pub placed: Arc<Vec<Placed>>,
    pub contracts: Vec<Supervisor>,
    /// One for each of `placed`.
    sources: Vec<Source>,
    by_id: HashMap<u64, usize>,
    by_leaf: HashMap<(usize, usize), usize>,
    peers: Vec<Peer>,
    remotes: Vec<Remote>,
    pub counters: Counters,
    pub outbox: Outbox,
    /// Sources that hold reports back, and contracts that wait for time to pass.
    holding: BTreeSet<usize>,
    waiting: BTreeSet<usize>,
    deliveries: Vec<Delivery>,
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
        let mut peers: Vec<Peer> = Vec::new();
        let mut positions = HashMap::new();
        let mut peer = |name: &str, address: &str| {
            *positions
                .entry((name.to_owned(), address.to_owned()))
                .or_insert_with(|| {
                    let board = DeviceBoard {
                        name: name.into(),
                        address: address.into(),
                        state: "waiting",
                        lost: 0,
                    };
                    peers.push(Peer {
                        board,
                        senders: senders.get(name).cloned().unwrap_or_default(),
                        heard: now,
                        restarted: None,
                    });
                    peers.len() - 1
                })
        };
        let crowd = plan
            .contracts
            .iter()
            .map(|contract| contract.members.len())
            .sum();
        let (mut contracts, mut sources, mut remotes, mut by_leaf) =
            (Vec::new(), Vec::new(), Vec::new(), HashMap::new());
        for (index, contract) in plan.plant.contracts.iter().enumerate() {
            let own: Vec<&Placed> = placed[sources.len()..]
                .iter()
                .take_while(|each| each.contract == index)
                .collect();
            contracts.push(Supervisor::new(
                &plan,
                index,
                &own,
                memories.get(&contract.name).cloned().unwrap_or_default(),
                may_act,
                crowd,
            ));
            let leaves: Vec<_> = plan.leaves(index).collect();
            for each in own {
                let leaf = if let Role::Leaf { leaf, .. } = each.role {
                    Some(leaf)
                } else {
                    None
                };
                by_leaf.extend(leaf.map(|leaf| ((index, leaf), sources.len())));
                let device = peer(
                    &each.location.device,
                    &plan.plant.devices[&each.location.device].endpoint.address,
                );
                sources.push(Source {
                    stream: Stream::default(),
                    device,
                    node: leaf.map_or(0, |leaf| leaves[leaf].node),
                    is_silent: false,
                });
            }
            for (position, leaf) in leaves.iter().enumerate() {
                if let Some((property, Probe::Remote { monitor, contract })) = leaf
                    .property
                    .and_then(|property| Some((property, property.probe.as_ref()?)))
                {
                    if plan.plant.mqtt.is_none() {
                        return Err(plan
                            .plant
                            .error(property.at, "a `remote` property needs an [mqtt] table"));
                    }
                    remotes.push(Remote {
                        peer: peer(monitor, "MQTT"),
                        name: contract.clone(),
                        contract: index,
                        leaf: position,
                        node: leaf.node,
                    });
                }
            }
        }
        let by_id = placed
            .iter()
            .enumerate()
            .map(|(index, each)| (each.observer.design.id, index))
            .collect();
        let (counters, outbox, holding, waiting, deliveries) = Default::default();
        Ok(Self {
            plan,
            placed: Arc::new(placed),
            contracts,
            sources,
            by_id,
            by_leaf,
            peers,
            remotes,
            counters,
            outbox,
            holding,
            waiting,
            deliveries,
            began: now,
            told_of_stranger: false,
        })
    }

    /// Takes over from the engine of the plan before a reload, so that what is unchanged carries on.
    pub fn succeed(&mut self, mut old: Self) {
        for (source, each) in self.sources.iter_mut().zip(self.placed.iter()) {
            if let Some(&before) = old.by_id.get(&each.observer.design.id) {
                source.stream = std::mem::take(&mut old.sources[before].stream);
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
                (peer.board.state, peer.board.lost, peer.heard) =
                    (before.board.state, before.board.lost, before.heard);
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

    pub fn datagram(&mut self, bytes: &[u8], from: SocketAddr, now: Now) {
        self.counters.received += 1;
        let Some(report) = Report::parse(bytes) else {
            return self.counters.garbage += 1;
        };
        let known = self
            .by_id
            .get(&report.id)
            .copied()
            .filter(|&index| self.placed[index].observer.design.shape == report.shape);
        let Some(index) = known.filter(|&index| {
            self.peers[self.sources[index].device]
                .senders
                .contains(&from.ip().to_canonical())
        }) else {
            if !std::mem::replace(&mut self.told_of_stranger, true) {
                let why = if known.is_some() {
                    "which is not its device's address; set the device's `sender` if it should be"
                } else {
                    "whose observer is not in this plan; `status` shows what is deployed"
                };
                tracing::warn!("dropping reports from {from}, {why}");
            }
            return self.counters.foreign += 1;
        };
        self.sources[index].stream.take(
            report,
            from.port(),
            now.monotonic,
            &mut self.counters,
            &mut self.deliveries,
        );
        self.deliver(index, now);
    }

    fn deliver(&mut self, index: usize, now: Now) {
        let (&Placed { contract, role, .. }, &Source { device, node, .. }) =
            (&self.placed[index], &self.sources[index]);
        let mut deliveries = std::mem::take(&mut self.deliveries);
        for delivery in deliveries.drain(..) {
            if matches!(delivery, Delivery::Report(..)) {
                self.hear(device, now.monotonic);
            }
            let supervisor = &mut self.contracts[contract];
            match (delivery, role) {
                (Delivery::Lost(count), _) => {
                    self.peers[device].board.lost += count;
                    let assumptions = &self.plan.plant.contracts[contract].assumptions;
                    let component = if let Role::Assumption(at) = role {
                        assumptions[at].name.as_str().into()
                    } else {
                        supervisor.board.nodes[node].name.clone()
                    };
                    self.outbox.events.push(Event::Lost {
                        contract: supervisor.name().clone(),
                        component,
                        count,
                    });
                }
                (Delivery::Restarted, _) => {
                    match role {
                        Role::Leaf { leaf, .. } => supervisor.manager.restart(leaf),
                        Role::Assumption(at) => {
                            supervisor.assume(at, None, now.monotonic, &mut self.outbox)
                        }
                    }
                    self.note_restart(device, now.monotonic);
                }
                (Delivery::Report(report, arrival), Role::Leaf { leaf, .. }) => {
                    if std::mem::take(&mut self.sources[index].is_silent) {
                        supervisor.board.nodes[node].state = "waiting";
                    }
                    supervisor
                        .manager
                        .report(leaf, &report, arrival, &mut supervisor.findings);
                }
                // Until its event has come, 2.x may not have put the value on the connection.
                (
                    Delivery::Report(
                        Report {
                            start,
                            detail: Detail::Reading(value),
                            ..
                        },
                        _,
                    ),
                    Role::Assumption(at),
                ) => {
                    self.sources[index].is_silent = false;
                    if start != Mark::default() {
                        supervisor.assume(at, Some(value), now.monotonic, &mut self.outbox);
                    }
                }
                (Delivery::Report(..), Role::Assumption(_)) => {}
            }
        }
        self.deliveries = deliveries;
        if self.sources[index].stream.is_holding() {
            self.holding.insert(index);
        }
        self.publish(contract, now);
    }

    fn publish(&mut self, contract: usize, now: Now) {
        self.contracts[contract].publish(now.wall, &mut self.outbox);
        if self.contracts[contract].manager.is_waiting(now.monotonic) {
            self.waiting.insert(contract);
        }
    }

    fn tell(&mut self, peer: usize, state: &str) {
        self.outbox.events.push(Event::Device {
            device: self.peers[peer].board.name.clone(),
            state: state.into(),
        });
    }

    fn hear(&mut self, peer: usize, now: Micros) {
        self.peers[peer].heard = now;
        if std::mem::replace(&mut self.peers[peer].board.state, "up") != "up" {
            self.tell(peer, "up");
        }
    }

    /// Once for all the observers of a device.
    fn note_restart(&mut self, peer: usize, now: Micros) {
        if self.peers[peer]
            .restarted
            .is_none_or(|last| now - last > 2 * OVERDUE_HEARTBEAT)
        {
            self.peers[peer].restarted = Some(now);
            self.tell(peer, "restarted");
        }
    }

    /// A device had lost its observers, and has been given them again.
    pub fn redeployed(&mut self, device: &str, now: Micros) {
        if let Some(peer) = self
            .peers
            .iter()
            .position(|peer| *peer.board.name == *device)
        {
            self.note_restart(peer, now);
        }
    }

    /// An assumption's value, read over the management port.
    pub fn assume(&mut self, id: u64, value: Value, now: Micros) {
        if let Some(&Placed {
            contract,
            role: Role::Assumption(at),
            ..
        }) = self.by_id.get(&id).map(|&index| &self.placed[index])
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
            self.hear(peer, now.monotonic);
            let supervisor = &mut self.contracts[contract];
            if supervisor.board.nodes[node].state == "silent" {
                supervisor.board.nodes[node].state = "waiting";
            }
            if let Some((_, unit, known)) =
                verdict.filter(|(name, ..)| *name == self.remotes[at].name)
            {
                let known = match (
                    known,
                    unit.factor_to(&self.plan.plant.contracts[contract].modes[0].limit.unit),
                ) {
                    (Known::Exactly(value), Some(factor)) => Known::Exactly(value * factor),
                    (Known::AtMost(value), Some(factor)) => Known::AtMost(value * factor),
                    (Known::Lost(value), Some(factor)) => Known::Lost(value * factor),
                    _ => Known::NOTHING,
                };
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

    /// Lets a few milliseconds pass. Returns the observers to ask for a report.
    pub fn tick(&mut self, now: Now) -> Vec<usize> {
        for index in std::mem::take(&mut self.holding) {
            self.sources[index].stream.release(
                now.monotonic,
                &mut self.counters,
                &mut self.deliveries,
            );
            self.deliver(index, now);
        }
        let mut asks = Vec::new();
        for contract in std::mem::take(&mut self.waiting) {
            let Supervisor {
                manager, findings, ..
            } = &mut self.contracts[contract];
            asks.extend(
                manager
                    .tick(now.monotonic, findings)
                    .into_iter()
                    .filter_map(|leaf| self.by_leaf.get(&(contract, leaf))),
            );
            self.publish(contract, now);
        }
        asks
    }

    /// Notices silence. Returns the devices with an observer that has missed its heartbeat, and the assumptions'
    /// observers whose value has to be read.
    pub fn sweep(&mut self, now: Now) -> (BTreeSet<Name>, Vec<usize>) {
        let silence = self.plan.plant.monitor.silence.as_micros() as Micros;
        let (mut lacking, mut unread) = (BTreeSet::new(), Vec::new());
        for (index, (source, each)) in self.sources.iter_mut().zip(self.placed.iter()).enumerate() {
            let (quiet_for, supervisor) = (
                now.monotonic - source.stream.heard().unwrap_or(self.began),
                &mut self.contracts[each.contract],
            );
            if quiet_for > OVERDUE_HEARTBEAT {
                lacking.insert(self.peers[source.device].board.name.clone());
            }
            let has_fallen_silent =
                quiet_for > silence && !std::mem::replace(&mut source.is_silent, true);
            match each.role {
                Role::Assumption(at) if has_fallen_silent => {
                    supervisor.assume(at, None, now.monotonic, &mut self.outbox)
                }
                Role::Assumption(at) if !source.is_silent && !supervisor.knows(at) => {
                    unread.push(index)
                }
                Role::Leaf { leaf, .. } if has_fallen_silent => {
                    supervisor.manager.silence(leaf);
                    supervisor.board.nodes[source.node].state = "silent";
                }
                _ => {}
            }
            let peer = &self.peers[source.device];
            if has_fallen_silent && now.monotonic - peer.heard < OVERDUE_HEARTBEAT {
                let message = format!(
                    "the observer {} on device {} is silent, although others there report",
                    each.observer.design.name, peer.board.name
                );
                self.outbox
                    .events
                    .push(Event::notice("observer_silent", message));
            }
        }
        for peer in 0..self.peers.len() {
            if now.monotonic - self.peers[peer].heard > silence
                && std::mem::replace(&mut self.peers[peer].board.state, "down") != "down"
            {
                self.tell(peer, "down");
                for remote in self.remotes.iter().filter(|remote| remote.peer == peer) {
                    let Supervisor {
                        manager,
                        findings,
                        board,
                        ..
                    } = &mut self.contracts[remote.contract];
                    manager.remote(remote.leaf, Known::NOTHING, now.monotonic, findings);
                    board.nodes[remote.node].state = "silent";
                }
            }
        }
        for contract in 0..self.contracts.len() {
            let Supervisor {
                manager, findings, ..
            } = &mut self.contracts[contract];
            manager.sweep(now.monotonic, findings);
            self.publish(contract, now);
        }
        (lacking, unread)
    }
}
