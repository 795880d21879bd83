//! The service's work on management ports. Each piece borrows its device's port briefly, in a task of its own.

mod actions;
mod clock_reading;
mod deploying;
pub mod names;
mod pacing;
pub mod ports;
mod probe;
pub mod questions;

use super::engine::feed::Sight;
use super::engine::job::{Ending, Job, Verification};
use super::event::Name;
use super::status::{Awaited, Wait};
use crate::deploy::layout::report_address;
use crate::deploy::session::Site;
use crate::deploy::stations::Stations;
use crate::error::Result;
use crate::forte::client::Endpoint;
use crate::iec61499::value::Value;
use crate::plant::model::Location;
use crate::plant::plan::Plan;
use clock_reading::Bracket;
use pacing::Attempts;
use ports::{Port, Ports};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::{IpAddr, SocketAddrV4};
use std::sync::Arc;
use std::time::Instant;
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::watch;
use tokio_util::task::TaskTracker;

/// There is at most one of these under way per device and kind, which bounds the queue.
pub enum Done {
    /// All devices together. With those that had to be given observers.
    Converged(Result<Vec<String>>),
    /// Whether observers had to be added.
    Restored(String, Result<bool>),
    Asked(String),
    Read(String, Option<Value>),
    /// What a look has shown so far, and when.
    Seen(Location, Sight, Instant),
    /// Whether the resource still did not answer when the look ended.
    Looked(Location, bool),
    /// A reading of a resource's clock, in this run of it.
    Clock(Location, u32, Option<Bracket>),
    /// The head starts of its taps, as far as they could be read in this run.
    HeadStarts(Location, u32, HashMap<u32, u32>),
    /// The addresses that a device's reports may come from.
    Resolved(String, Result<Vec<IpAddr>>),
    /// The address that they go to.
    Advertised {
        reloads: u32,
        outcome: Result<SocketAddrV4>,
    },
    /// A resource's recovery actions.
    Checked {
        location: Location,
        reloads: u32,
        outcome: Result<()>,
    },
    Verified(Name, Verification),
    /// The journal has taken a job, or says why not.
    Recorded(Job, Option<String>),
    Job(Job, Ending),
}

#[derive(Default)]
struct Device {
    port: Port,
    upkeep: deploying::Upkeep,
    lookup: names::Lookup,
    is_asking: bool,
    to_ask: Vec<questions::Question>,
}

pub struct Dispatcher {
    plan: Arc<Plan>,
    /// How many plans it has had, to tell what was begun for an earlier one.
    reloads: u32,
    may_act: bool,
    site: Site,
    /// Where the devices are to report, once that is known.
    address: Option<SocketAddrV4>,
    own_lookup: names::Lookup,
    /// The contracts' modes, if it deploys.
    modes: Option<Vec<usize>>,
    /// Work reads it only once it has its ports, so that an older plan is never applied last.
    wanted: watch::Sender<Arc<Stations>>,
    devices: BTreeMap<String, Device>,
    /// How many deployments to all devices are under way.
    converging: usize,
    reading: HashSet<String>,
    reading_head_starts: BTreeSet<Location>,
    looks: BTreeMap<Location, Attempts>,
    clock_readings: BTreeMap<Location, Attempts>,
    unchecked: BTreeMap<Location, actions::Unchecked>,
    verifications: BTreeMap<Name, Attempts>,
    done: UnboundedSender<Done>,
    pub tasks: TaskTracker,
}

impl Dispatcher {
    pub fn new(plan: Arc<Plan>, may_act: bool, done: UnboundedSender<Done>) -> Result<Self> {
        let mut dispatcher = Self {
            site: Site::of(&plan.plant),
            plan: plan.clone(),
            reloads: 0,
            may_act,
            address: None,
            own_lookup: names::Lookup::default(),
            modes: None,
            wanted: watch::Sender::default(),
            devices: BTreeMap::new(),
            converging: 0,
            reading: HashSet::new(),
            reading_head_starts: BTreeSet::new(),
            looks: BTreeMap::new(),
            clock_readings: BTreeMap::new(),
            unchecked: BTreeMap::new(),
            verifications: BTreeMap::new(),
            done,
            tasks: TaskTracker::new(),
        };
        dispatcher.adopt(plan)?;
        Ok(dispatcher)
    }

    /// Changes nothing if it fails.
    pub fn adopt(&mut self, plan: Arc<Plan>) -> Result<()> {
        let plant = &plan.plant;
        if !names::advertises_a_name(plant) {
            self.address = Some(report_address(plant)?);
        } else if plant.monitor.advertise != self.plan.plant.monitor.advertise {
            self.address = None;
        }
        self.reloads += 1;
        self.own_lookup = names::Lookup::default();
        self.devices
            .retain(|name, _| plant.devices.contains_key(name));
        for name in plant.devices.keys() {
            self.devices.entry(name.clone()).or_default().lookup = names::Lookup::default();
        }
        if self.may_act {
            self.unchecked = actions::unchecked(plant);
        }
        self.site = Site::of(plant);
        self.plan = plan;
        Ok(())
    }

    pub fn ports(&self) -> Ports {
        Ports(
            self.devices
                .values()
                .map(|device| device.port.clone())
                .collect(),
        )
    }

    fn spawn(&self, work: impl Future<Output = Done> + Send + 'static) {
        let done = self.done.clone();
        self.tasks.spawn(async move { done.send(work.await).ok() });
    }

    fn port(&self, device: &str) -> Option<(Port, Endpoint)> {
        Some((
            self.devices.get(device)?.port.clone(),
            self.plan.plant.devices.get(device)?.endpoint.clone(),
        ))
    }

    /// Whether every first attempt has ended, however it went.
    pub fn has_tried_all(&self) -> bool {
        self.converging == 0
            && (self.modes.is_none() || self.address.is_some() || self.own_lookup.wait().is_some())
            && self.unchecked.values().all(|each| each.failure.is_some())
    }

    pub fn waiting(&self) -> Vec<Wait> {
        let mut waiting = Vec::from_iter(self.own_lookup.wait());
        for device in self.devices.values() {
            let failure = device.upkeep.failure.as_ref();
            // A device whose name does not resolve fails for that reason alone.
            let wait = device.lookup.wait();
            waiting.extend(wait.or(failure.map(|why| Awaited::Device.because(why))));
        }
        let failures = self.unchecked.values().flat_map(|each| &each.failure);
        waiting.extend(failures.map(|why| Awaited::Actions.because(why)));
        waiting
    }
}
