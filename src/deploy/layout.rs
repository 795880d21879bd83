//! The observers that a plan calls for: where each is, what it listens to, and its threshold.

use crate::error::{Error, Result};
use crate::forte::client::Endpoint;
use crate::iec61499::names::{Pin, identifier, stable_hash};
use crate::input::quantity::show;
use crate::observer::tap::Point;
use crate::observer::{Shape, format1};
use crate::plant::model::{Contract, Latency, Location, Plant, Probe};
use crate::plant::plan::{Leaf, Plan};
use std::collections::HashMap;
use std::net::{SocketAddr, SocketAddrV4, ToSocketAddrs};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// The position among the contract's leaves, and what a sampled value is multiplied by to be in its unit.
    Leaf {
        leaf: usize,
        scale: f64,
    },
    Assumption(usize),
}

/// What an observer listens to. For a sampled value, start and finish are the same.
#[derive(Debug, Clone)]
pub struct Wiring {
    pub shape: Shape,
    pub start: Point,
    pub finish: Point,
    /// Other blocks may compute between the two.
    pub shares_thread: bool,
}

#[derive(Debug, Clone)]
pub struct Placed {
    pub name: String,
    pub location: Location,
    pub wiring: Wiring,
    /// In milliseconds, or in the unit of the sampled pin.
    pub threshold: f64,
    /// Its contract is about a time.
    pub is_time: bool,
    pub contract: usize,
    pub role: Role,
    /// The sub-contract in one line and in full, for the type file.
    pub comment: String,
    pub description: String,
}

/// Ties observers to the plant's name, so that two plant files can share a device.
pub fn owner(plant: &Plant) -> u32 {
    owner_named(&plant.name)
}

pub fn owner_named(name: &str) -> u32 {
    (stable_hash(name) >> 32) as u32
}

impl Placed {
    /// The id that its reports have if it was deployed in format 1.
    pub fn format1_id(&self, owner: u32) -> u64 {
        let Wiring {
            shape,
            start,
            finish,
            ..
        } = &self.wiring;
        let Location { device, resource } = &self.location;
        let mut pins: Vec<&Pin> = finish.value.iter().collect();
        if shape.is_sampled() {
            pins.push(&finish.event);
        } else {
            pins.extend(start.value.iter().chain([&finish.event, &start.event]));
        }
        format1::id(
            &format!("{owner} {} {device} {resource}", self.name),
            *shape,
            &pins,
        )
    }
}

/// Its start and its finish, each with its key.
fn end_points(latency: &Latency) -> [Point; 2] {
    let (start_key, finish_key) = latency.keys.clone().unzip();
    [(&latency.start, start_key), (&latency.finish, finish_key)].map(|(event, value)| Point {
        event: event.clone(),
        value,
    })
}

impl Wiring {
    fn sampled(shape: Shape, sample: &Pin, value: &Pin) -> Self {
        let point = Point::with_value(sample, value);
        Self {
            shape,
            start: point.clone(),
            finish: point,
            shares_thread: false,
        }
    }

    fn of(probe: &Probe, quiet: bool) -> Option<Self> {
        let latency = match probe {
            Probe::Remote { .. } => return None,
            Probe::Sampled { sample, value } => {
                let shape = if quiet {
                    Shape::SampledQuiet
                } else {
                    Shape::Sampled
                };
                return Some(Self::sampled(shape, sample, value));
            }
            Probe::Latency(latency) => latency,
        };
        let overlaps = latency.habits.in_flight > Some(1);
        // When one event ends an item and starts the next, the device cannot tell that work is open.
        let shape = match (
            overlaps || latency.start == latency.finish,
            latency.keys.is_some(),
        ) {
            (true, true) => Shape::OverlappingKeyed,
            (true, false) => Shape::Overlapping,
            (false, true) => Shape::SerialKeyed,
            (false, false) if quiet => Shape::Quiet,
            (false, false) => Shape::Serial,
        };
        let [start, finish] = end_points(latency);
        Some(Self {
            shape,
            start,
            finish,
            shares_thread: latency.habits.shares_thread,
        })
    }

    pub fn of_leaf(contract: &Contract, leaf: &Leaf<'_>) -> Option<Self> {
        let probe = leaf.property?.probe.as_ref()?;
        // Whether the pin holds a TIME or a number is not known until it is tapped.
        let is_sampled_time =
            matches!(probe, Probe::Sampled { .. }) && contract.modes[0].limit.unit.is_time();
        Self::of(probe, contract.only_violations && !is_sampled_time)
    }
}

/// A latency's pins, each with its resource.
pub struct Tapped<'a> {
    pub start: (&'a Location, Point),
    pub finish: (&'a Location, Point),
    pub rejects: Vec<Point>,
    pub other_starts: Vec<Point>,
}

impl<'a> Tapped<'a> {
    pub fn of(leaf: &'a Leaf<'_>) -> Option<Self> {
        let (latency, [(from, _), (to, _)]) = (leaf.latency()?, leaf.ends()?);
        let [start, finish] = end_points(latency);
        let reject = |event: &Pin| Point {
            event: event.clone(),
            value: latency.reject_key.clone(),
        };
        Some(Self {
            start: (from, start),
            finish: (to, finish),
            rejects: latency.rejects.iter().map(reject).collect(),
            other_starts: latency.other_starts.iter().map(Point::of_event).collect(),
        })
    }
}

/// A pin that is tapped for the monitor alone, and that no observer listens to.
pub struct BarePin {
    pub location: Location,
    pub point: Point,
    pub contract: usize,
}

/// The ends of hops, the rejects and the other starts.
pub fn bare_pins(plan: &Plan) -> Vec<BarePin> {
    let mut pins = Vec::new();
    for contract in 0..plan.contracts.len() {
        for leaf in plan
            .leaves(contract)
            .filter(|leaf| leaf.latency().is_some_and(|latency| !latency.is_plain()))
        {
            let Some(Tapped {
                start,
                finish,
                mut rejects,
                mut other_starts,
            }) = Tapped::of(&leaf)
            else {
                continue;
            };
            if start.0 != finish.0 {
                other_starts.push(start.1);
                rejects.push(finish.1);
            }
            for (location, points) in [(start.0, other_starts), (finish.0, rejects)] {
                pins.extend(points.into_iter().map(|point| BarePin {
                    location: location.clone(),
                    point,
                    contract,
                }));
            }
        }
    }
    pins
}

/// The address that observers report to.
pub fn report_address(plant: &Plant) -> Result<SocketAddrV4> {
    let (listen, bad) = (plant.monitor.listen, |message: String| {
        plant.error(plant.monitor.at, message)
    });
    let address = match &plant.monitor.advertise {
        Some(advertise) => {
            let full = if advertise.contains(':') {
                advertise.clone()
            } else {
                format!("{advertise}:{}", listen.port())
            };
            let mut found = full.to_socket_addrs().map_err(|cause| {
                bad(format!("cannot resolve `advertise` ({full}): {cause}")).for_now()
            })?;
            found.find(SocketAddr::is_ipv4).unwrap_or(listen)
        }
        None if listen.ip().is_unspecified()
            && plant
                .devices
                .values()
                .all(|device| is_local(&device.endpoint.address)) =>
        {
            SocketAddr::from(([127, 0, 0, 1], listen.port()))
        }
        None => listen,
    };
    match address {
        SocketAddr::V4(v4)
            if !(v4.ip().is_unspecified()
                || v4.ip().is_multicast()
                || v4.ip().is_broadcast()
                || v4.port() == 0) =>
        {
            Ok(v4)
        }
        _ => Err(bad(format!("observers cannot report to {address}")).help(
            "set `advertise` to one IPv4 address and port at which the devices reach this host",
        )),
    }
}

/// Only a warning, since the address may be this host's own.
pub fn warn_of_loopback(device: &Endpoint, monitor: SocketAddrV4) {
    if monitor.ip().is_loopback() && !is_local(&device.address) {
        tracing::warn!(
            "{device} will report to {monitor}, its own loopback; if it is another host, set `listen` or `advertise` under [monitor]"
        );
    }
}

pub fn is_local(address: &str) -> bool {
    address.starts_with("127.") || address.starts_with("localhost:") || address.starts_with("[::1]")
}

/// What to do about a component that has no device or pins yet.
#[derive(Clone, Copy, PartialEq)]
pub enum Unwired {
    Refuse,
    /// For type files, which the user then wires in the IDE.
    Placeholder,
}

/// Every observer of the plan, with each contract in the mode that `modes` gives for it.
pub fn place(plan: &Plan, modes: &[usize], unwired: Unwired) -> Result<Vec<Placed>> {
    let plant = &plan.plant;
    let mut placed = Vec::new();
    for (index, contract) in plant.contracts.iter().enumerate() {
        place_leaves(plan, index, modes[index], unwired, &mut placed)?;
        for (position, assumption) in contract.assumptions.iter().enumerate() {
            let Some((location, sample, value)) = &assumption.watch else {
                continue;
            };
            placed.push(Placed {
                name: identifier("FC", &[&contract.name, "assumes", &assumption.name]),
                location: location.clone(),
                wiring: Wiring::sampled(Shape::Sampled, sample, value),
                threshold: 0.0,
                is_time: false,
                contract: index,
                role: Role::Assumption(position),
                comment: format!("Watches the assumption {}", assumed(contract)[position]),
                description: root_line(contract),
            });
        }
    }
    let mut names = HashMap::new();
    for each in &placed {
        if let Some(other) = names.insert(each.name.to_lowercase(), each) {
            let message = format!(
                "the observers `{}` and `{}` differ only in case, which 4diac ignores",
                other.name, each.name
            );
            return Err(plant
                .error(plant.contracts[each.contract].at, message)
                .help("rename one of the contracts or components"));
        }
    }
    Ok(placed)
}

fn place_leaves(
    plan: &Plan,
    index: usize,
    mode: usize,
    unwired: Unwired,
    placed: &mut Vec<Placed>,
) -> Result<()> {
    let (contract, hierarchy) = (
        &plan.plant.contracts[index],
        &plan.contracts[index].modes[mode],
    );
    let nowhere = Location {
        device: String::new(),
        resource: String::new(),
    };
    let mut assumptions = assumed(contract).join(", ");
    if assumptions.is_empty() {
        assumptions = "none".into();
    }
    for (position, leaf) in plan.leaves(index).enumerate() {
        // No device sees both ends of a hop, so only the monitor holds its threshold.
        let is_hop = leaf
            .ends()
            .is_some_and(|[start, finish]| start.0 != finish.0);
        if leaf.is_remote() || is_hop {
            continue;
        }
        let component = leaf.component;
        let (location, wiring) = match (&component.location, Wiring::of_leaf(contract, &leaf)) {
            (Some(location), Some(wiring)) => (location, wiring),
            (_, wiring) if unwired == Unwired::Placeholder => (
                &nowhere,
                wiring.map_or_else(|| placeholder(contract, hierarchy.is_latency), Ok)?,
            ),
            _ => {
                return Err(not_wired(
                    &plan.plant,
                    contract,
                    &leaf,
                    hierarchy.is_latency,
                ));
            }
        };
        let unit = leaf.property.and_then(|property| property.unit.as_ref());
        let scale = unit
            .and_then(|unit| unit.factor_to(&contract.modes[0].limit.unit))
            .unwrap_or(1.0);
        let threshold = hierarchy.nodes[leaf.node].threshold;
        let guarantee = format!(
            "{} <= {}",
            contract.property,
            show(threshold, contract.unit())
        );
        placed.push(Placed {
            name: identifier("FC", &[&contract.name, &component.name]),
            location: location.clone(),
            wiring,
            threshold: threshold / scale,
            is_time: contract.modes[0].limit.unit.is_time(),
            contract: index,
            role: Role::Leaf {
                leaf: position,
                scale,
            },
            comment: format!("Observes {}: {guarantee}", component.name),
            description: format!(
                "Inputs: {}\nOutputs: {}\nAssumptions: {assumptions}\nGuarantee: {guarantee}\n{}",
                component.inputs.join(", "),
                component.outputs.join(", "),
                root_line(contract)
            ),
        });
    }
    Ok(())
}

fn assumed(contract: &Contract) -> Vec<String> {
    let conditions = contract
        .assumptions
        .iter()
        .zip(&contract.modes[0].conditions);
    conditions
        .map(|(assumption, condition)| condition.describe(&assumption.name))
        .collect()
}

fn root_line(contract: &Contract) -> String {
    let limit = show(contract.modes[0].limit.value, contract.unit());
    format!(
        "Root contract: {}, {} <= {limit}",
        contract.name, contract.property
    )
}

fn placeholder(contract: &Contract, is_latency: bool) -> Result<Wiring> {
    let pin = |name: &str| Pin::parse(&format!("Component.{name}")).map_err(Error::input);
    let probe = match is_latency {
        true => Probe::Latency(Latency::between(pin("START")?, pin("FINISH")?).into()),
        false => Probe::Sampled {
            sample: pin("SAMPLE")?,
            value: pin("VALUE")?,
        },
    };
    Wiring::of(&probe, contract.only_violations)
        .ok_or_else(|| Error::input("a remote component has no observer"))
}

fn not_wired(plant: &Plant, contract: &Contract, leaf: &Leaf<'_>, is_latency: bool) -> Error {
    let (name, property) = (&leaf.component.name, &contract.property);
    if leaf.component.location.is_none() {
        return plant.error(
            leaf.component.at,
            format!("`{name}` needs a `device` and a `resource` to be observed"),
        );
    }
    let keys = if is_latency {
        "`start` and `finish`"
    } else {
        "`sample` and `value`"
    };
    plant.error(
        leaf.property
            .map_or(leaf.component.at, |property| property.at),
        format!("`{property}` of `{name}` needs {keys} pins to be observed"),
    )
}
