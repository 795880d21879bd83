//! Gathers the observers of each resource into its station, and chooses the station's pace.

use super::crowding;
use super::layout::{BarePin, Placed, Role, Wiring, bare_pins, owner, report_address};
use crate::error::{Error, Result};
use crate::iec61499::names::stable_hash;
use crate::iec61499::value::{LREAL, Value};
use crate::observer::check::{Check, Observer};
use crate::observer::station::{
    MAX_BANKS, Names, Origin, Pace, QueueUse, Station, calm_gap, least_tick_ms,
};
use crate::observer::tap::{Point, Tap};
use crate::observer::{Format, Shape};
use crate::plant::model::Location;
use crate::plant::plan::{Leaf, Plan};
use std::collections::{BTreeMap, HashMap};
use std::net::{Ipv4Addr, SocketAddrV4};

/// The stations that a plant should have, or had.
pub type Stations = BTreeMap<Location, Station>;

/// In place of the monitor's address, for stations that are only looked at.
pub const NOWHERE: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::UNSPECIFIED, 0);

const WATCH_FEWER: &str = "spread the components over more resources, or observe coarser ones";

/// The doubt that pings leave takes about this share of a contract's slack.
const PING_SHARE: f64 = 1.0 / 20.0;
/// In milliseconds.
const PING_RANGE: [f64; 2] = [1.0, 10.0];
/// Few, so that a new threshold seldom changes the tick, which would mean a new station.
const QUIET_TICKS: [u64; 3] = [10, 5, 2];
const BEAT_RANGE: [f64; 2] = [10.0, 100.0];

/// What a contract asks of the stations that watch it, in the strictest of its modes. Milliseconds.
#[derive(Debug, Clone, Copy)]
struct Demand {
    /// How much doubt each start that is not the finish before it may add.
    doubt: f64,
    limit: f64,
    least_threshold: f64,
}

impl Demand {
    const NONE: Self = Self {
        doubt: f64::INFINITY,
        limit: f64::INFINITY,
        least_threshold: f64::INFINITY,
    };

    fn of(plan: &Plan, contract: usize, placed: &[&Placed]) -> Self {
        let mut starts = 0_u32;
        let mut previous = None;
        for each in placed.iter().filter(|each| !each.wiring.shape.is_sampled()) {
            starts += u32::from(previous != Some((&each.location, &each.wiring.start.event)));
            previous = Some((&each.location, &each.wiring.finish.event));
        }
        let mut demand = Self::NONE;
        let has_pins = plan.leaves(contract).any(|leaf| leaf.latency().is_some()) || starts > 0;
        for hierarchy in plan.contracts[contract].modes.iter().filter(|_| has_pins) {
            let root = hierarchy.root();
            let thresholds = hierarchy
                .leaves()
                .map(|leaf| hierarchy.nodes[leaf].threshold);
            demand = demand.strictest(Self {
                doubt: (root.threshold - root.statistics.mean) / f64::from(starts.max(1)),
                limit: root.threshold,
                least_threshold: thresholds.fold(f64::INFINITY, f64::min),
            });
        }
        demand
    }

    fn strictest(self, other: Self) -> Self {
        Self {
            doubt: self.doubt.min(other.doubt),
            limit: self.limit.min(other.limit),
            least_threshold: self.least_threshold.min(other.least_threshold),
        }
    }

    fn ping_ms(self) -> f64 {
        (self.doubt * PING_SHARE).min(self.least_threshold / 2.0)
    }

    /// Waking up is most of what a quiet station costs, so it does that only to ping.
    fn quiet_tick_ms(self) -> u64 {
        let fits = |tick: &u64| *tick as f64 <= self.ping_ms();
        QUIET_TICKS.into_iter().find(fits).unwrap_or(1)
    }

    fn pace(self, placed: &[&Placed], tick_ms: u64) -> Pace {
        let ticks = |milliseconds: f64, [least, most]: [f64; 2]| {
            (milliseconds.max(least).min(most) as u64 / tick_ms).max(1) as u16
        };
        // The watchdog sees only the latest start, so older items are found late by the beat.
        let overlaps = placed.iter().any(|each| each.wiring.shape.overlaps());
        let urgent = if overlaps {
            self.least_threshold
        } else {
            self.limit
        };
        Pace {
            ping: ticks(self.ping_ms(), PING_RANGE),
            // A counter that starts again at every tick would not show that the reporter runs.
            beat: ticks(urgent / 10.0, BEAT_RANGE).max(2),
        }
    }
}

/// What one resource is to be given.
#[derive(Default)]
struct Load<'a> {
    placed: Vec<&'a Placed>,
    bare: Vec<&'a BarePin>,
}

impl Load<'_> {
    /// The contracts that time something here.
    fn contracts(&self) -> impl Iterator<Item = usize> {
        let timed = self
            .placed
            .iter()
            .filter(|each| !each.wiring.shape.is_sampled());
        timed
            .map(|each| each.contract)
            .chain(self.bare.iter().map(|pin| pin.contract))
    }
}

/// Whether items can come in one instant: from a network, from several sources, or round a loop.
fn has_bursts(plan: &Plan, contract: usize) -> bool {
    if plan.plant.format == 1 {
        return false;
    }
    let leaves: Vec<Leaf<'_>> = plan.leaves(contract).collect();
    let is_apart = |leaf: &Leaf<'_>| {
        leaf.component.location != leaves[0].component.location
            || leaf.latency().is_some_and(|latency| !latency.is_plain())
    };
    leaves.iter().any(is_apart) || plan.contracts[contract].flow.has_routes()
}

fn queue_uses(plan: &Plan) -> HashMap<Location, QueueUse> {
    let mut uses = HashMap::<Location, QueueUse>::new();
    for (contract, planned) in plan.contracts.iter().enumerate() {
        let leaves: Vec<Leaf<'_>> = plan.leaves(contract).collect();
        for (feeder, leaf) in planned.flow.gaps(&leaves) {
            if let Some(([_, finish], [start, _])) = leaves[feeder].ends().zip(leaves[leaf].ends())
                && finish.0 == start.0
            {
                let gaps = &mut uses.entry(start.0.clone()).or_default().gaps;
                gaps.push([finish.1.clone(), start.1.clone()]);
            }
        }
        for leaf in &leaves {
            if let Some((latency, [_, finish])) = leaf.latency().zip(leaf.ends())
                && !latency.rejects.is_empty()
            {
                let rejects = &mut uses.entry(finish.0.clone()).or_default().rejects;
                rejects.extend_from_slice(&latency.rejects);
            }
        }
    }
    uses
}

pub fn gather(plan: &Plan, placed: &[Placed]) -> Result<Stations> {
    Ok(gather_for(plan, placed, report_address(&plan.plant)?))
}

/// The stations, reporting to `monitor`.
pub fn gather_for(plan: &Plan, placed: &[Placed], monitor: SocketAddrV4) -> Stations {
    let mut by_contract = vec![Vec::new(); plan.contracts.len()];
    let (bare, mut by_location) = (bare_pins(plan), BTreeMap::<&Location, Load<'_>>::new());
    for each in placed {
        by_contract[each.contract].push(each);
        by_location
            .entry(&each.location)
            .or_default()
            .placed
            .push(each);
    }
    for pin in &bare {
        by_location.entry(&pin.location).or_default().bare.push(pin);
    }
    let demand = |(contract, placed): (usize, &Vec<&Placed>)| Demand::of(plan, contract, placed);
    let demands: Vec<Demand> = by_contract.iter().enumerate().map(demand).collect();
    let bursts: Vec<bool> = (0..demands.len())
        .map(|contract| has_bursts(plan, contract))
        .collect();
    let owner = owner(&plan.plant);
    let mut queue_uses = queue_uses(plan);
    let mut stations = Stations::new();
    for (location, load) in by_location {
        let demand = load.contracts().fold(Demand::NONE, |all, contract| {
            all.strictest(demands[contract])
        });
        let placed = &load.placed;
        let tick_ms = least_tick_ms(placed.len());
        let mut station = Station {
            names: Names {
                owner,
                resource: location.resource.clone(),
            },
            format: Format::LATEST,
            id: stable_hash(&format!(
                "{owner} {} {}",
                location.device, location.resource
            )) >> 16,
            monitor,
            origin: Origin::Deployed,
            is_quiet: false,
            tick_ms,
            pace: demand.pace(placed, tick_ms),
            taps: Vec::new(),
            observers: Vec::new(),
            queue_use: queue_uses.remove(location).unwrap_or_default(),
        };
        let device = plan.plant.devices.get(&location.device);
        station.queue_use.is_checked = device.is_none_or(|device| !device.allows_crowding);
        match made_quiet(&station, demand, placed).filter(|_| load.bare.is_empty()) {
            Some(quiet) => station = quiet,
            None => equip(&mut station, placed),
        }
        for BarePin { point, .. } in &load.bare {
            if station.taps.iter().all(|tap| tap.point != *point) {
                station.taps.push(Tap::new(point.clone(), false));
            }
        }
        if load.contracts().any(|contract| bursts[contract]) {
            give_memory(&mut station);
        }
        stations.insert(location.clone(), station);
    }
    stations
}

/// An empty station equipped to report only violations, if it is asked to and can.
fn made_quiet(empty: &Station, demand: Demand, placed: &[&Placed]) -> Option<Station> {
    let shapes = || placed.iter().map(|each| each.wiring.shape);
    if !shapes().any(Shape::is_quiet) || !shapes().all(|each| each.is_quiet() || each.is_sampled())
    {
        return None;
    }
    let tick_ms = empty.tick_ms.max(demand.quiet_tick_ms());
    let mut station = Station {
        is_quiet: true,
        tick_ms,
        pace: demand.pace(placed, tick_ms),
        ..empty.clone()
    };
    equip(&mut station, placed);
    let has_slack = demand.doubt * 1e3 >= calm_gap(station.ping_period()) as f64;
    (has_slack && station.fits_its_datagrams()).then_some(station)
}

/// Lets every tap keep several stamps, if the station has room for that.
fn give_memory(station: &mut Station) {
    let plain = station.taps.clone();
    for tap in &mut station.taps {
        tap.has_memory = true;
    }
    if !station.fits_its_datagrams() || crowding::by_components(station).is_some() {
        station.taps = plain;
    }
}

fn equip(station: &mut Station, placed: &[&Placed]) {
    let mut positions: HashMap<&Point, usize> = HashMap::new();
    for each in placed {
        let Wiring {
            shape,
            start,
            finish,
            ..
        } = &each.wiring;
        let [start, finish] = [start, finish].map(|point| {
            let position = *positions.entry(point).or_insert_with(|| {
                station.taps.push(Tap::new(point.clone(), false));
                station.taps.len() - 1
            });
            station.taps[position].has_memory |= station.is_quiet || shape.overlaps();
            position
        });
        let check = match shape {
            _ if matches!(each.role, Role::Assumption(_)) => Check::Change,
            Shape::Sampled if station.is_quiet => Check::Change,
            Shape::Sampled | Shape::SampledQuiet => Check::Ceiling,
            _ if station.is_quiet => Check::Latency,
            _ => Check::Watchdog,
        };
        station.observers.push(Observer {
            name: each.name.clone(),
            check,
            start,
            finish,
            threshold: match shape.is_sampled() {
                true => Value::Real(&LREAL, each.threshold),
                false => Value::milliseconds(each.threshold),
            },
            comment: each.comment.clone(),
            description: each.description.clone(),
        });
    }
}

/// Why a station cannot be built.
#[derive(Debug, PartialEq)]
pub struct Refusal {
    pub message: String,
    help: &'static str,
}

pub fn refusal(location: &Location, station: &Station) -> Option<Refusal> {
    let (banks, taps) = (station.banks(), &station.taps);
    if let Some(first_over) = banks.get(MAX_BANKS) {
        return Some(Refusal {
            message: format!(
                "{location} would get {} taps, whose frames could overflow FORTE's event queue; {} of this kind fit",
                taps.len(),
                first_over.start
            ),
            help: WATCH_FEWER,
        });
    }
    if let Some(crowd) = crowding::by_components(station).filter(|_| station.queue_use.is_checked) {
        return Some(Refusal {
            message: format!("{location} would get {crowd}"),
            help: crowding::WAYS_OUT,
        });
    }
    let mut points: HashMap<u32, Point> = HashMap::new();
    for point in taps
        .iter()
        .flat_map(|tap| [tap.point.clone(), Point::of_event(&tap.point.event)])
    {
        if let Some(other) = points
            .insert(point.key(), point.clone())
            .filter(|other| *other != point)
        {
            return Some(Refusal {
                message: format!(
                    "{location} has the pins `{}` and `{}`, whose names have the same hash",
                    other.event, point.event
                ),
                help: "rename one of the blocks",
            });
        }
    }
    None
}

/// For when there is no application to look at yet.
pub fn caution(location: &Location, station: &Station) -> Option<String> {
    let chains = crowding::separate_chains(station).filter(|_| station.queue_use.is_checked)?;
    Some(format!(
        "{location} has {chains} separate chains of taps, which together could overflow FORTE's event queue. They are refused unless the application shows that they do not fire together"
    ))
}

/// The stations for devices, boot files and projects.
pub fn buildable(plan: &Plan, placed: &[Placed]) -> Result<Stations> {
    unless_too_large(gather(plan, placed)?)
}

pub fn unless_too_large(stations: Stations) -> Result<Stations> {
    let refusals = stations
        .iter()
        .filter_map(|(location, station)| refusal(location, station));
    Error::all(refusals.map(|refusal| Error::input(refusal.message).help(refusal.help)))?;
    Ok(stations)
}
