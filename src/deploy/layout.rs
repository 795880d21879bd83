//! Which observer goes where, and whether the resources can take them.

use crate::error::{Error, Result};
use crate::iec61499::names::{Pin, identifier, stable_hash};
use crate::iec61499::network::Composite;
use crate::input::quantity::show;
use crate::observer::{Design, Observer, SLOTS, Shape, Stage};
use crate::plant::model::{Contract, Location, Plant, Probe};
use crate::plant::plan::{Leaf, Plan};
use std::collections::{BTreeMap, HashMap};
use std::net::{SocketAddr, SocketAddrV4, ToSocketAddrs};

/// 2.0.1 queues 10 timer expiries; the application needs room for its own.
const SAFE_TIMERS: usize = 8;
/// Beyond this, the observers' own connections take most of the 64 KiB that a listing may have.
const LISTABLE_OBSERVERS: usize = 10;
const TICK_MS: f64 = 1.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Role {
    /// The position among the contract's leaves, and what a sampled value is multiplied by to be in its unit.
    Leaf {
        leaf: usize,
        scale: f64,
    },
    Assumption(usize),
}

#[derive(Debug, Clone)]
pub struct Placed {
    pub location: Location,
    pub observer: Observer,
    pub contract: usize,
    pub role: Role,
}

/// Ties observers to the plant's name, so that two plant files can share a device.
pub fn owner(plant: &Plant) -> u32 {
    (stable_hash(&plant.name) >> 32) as u32
}

/// The shape, and the pins for its ports.
fn wiring(probe: &Probe, quiet: bool) -> Option<(Shape, Vec<Pin>)> {
    Some(match probe.clone() {
        Probe::Remote { .. } => return None,
        Probe::Sampled { sample, value } => (
            if quiet {
                Shape::SampledQuiet
            } else {
                Shape::Sampled
            },
            vec![value, sample],
        ),
        // When one event ends an item and starts the next, the device cannot tell that work is open.
        Probe::Latency {
            start,
            finish,
            in_flight,
            keys,
        } => match (in_flight > 1 || start == finish, keys) {
            (true, Some((start_key, finish_key))) => (
                Shape::OverlappingKeyed,
                vec![finish_key, start_key, finish, start],
            ),
            (false, Some((start_key, finish_key))) => (
                Shape::SerialKeyed,
                vec![finish_key, start_key, finish, start],
            ),
            (true, None) => (Shape::Overlapping, vec![finish, start]),
            (false, None) => (
                if quiet { Shape::Quiet } else { Shape::Serial },
                vec![finish, start],
            ),
        },
    })
}

fn leaf_wiring(contract: &Contract, leaf: &Leaf<'_>) -> Option<(Shape, Vec<Pin>)> {
    let probe = leaf.property?.probe.as_ref()?;
    // The device compares with a number, which it cannot do for a TIME pin.
    let is_sampled_time =
        matches!(probe, Probe::Sampled { .. }) && contract.modes[0].limit.unit.is_time();
    wiring(probe, contract.only_violations && !is_sampled_time)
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
            let mut found = full
                .to_socket_addrs()
                .map_err(|cause| bad(format!("cannot resolve `advertise` ({full}): {cause}")))?;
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
    let (plant, monitor) = (&plan.plant, report_address(&plan.plant)?);
    let mut placed = Vec::new();
    for (index, (contract, contract_plan)) in plan.each().enumerate() {
        let hierarchy = &contract_plan.modes[modes[index]];
        let mut add = |names: &[&str],
                       location: &Location,
                       (shape, taps): (Shape, Vec<Pin>),
                       threshold: f64,
                       role| {
            let (name, owner) = (identifier("FC", names), owner(plant));
            let identity = format!(
                "{owner} {name} {} {} {} {}",
                location.device,
                location.resource,
                shape as u8,
                taps.iter().map(Pin::as_str).collect::<Vec<_>>().join(" ")
            );
            let design = Design {
                name,
                owner,
                id: stable_hash(&identity) >> 16,
                shape,
                monitor,
                taps,
            };
            let observer = Observer {
                design,
                settings: shape.setting_values(threshold, hierarchy.root().threshold),
            };
            placed.push(Placed {
                location: location.clone(),
                observer,
                contract: index,
                role,
            });
        };
        for (position, leaf) in plan.leaves(index).enumerate() {
            if matches!(
                leaf.property.and_then(|property| property.probe.as_ref()),
                Some(Probe::Remote { .. })
            ) {
                continue;
            }
            let nowhere = Location {
                device: String::new(),
                resource: String::new(),
            };
            let (location, wiring) = match (&leaf.component.location, leaf_wiring(contract, &leaf))
            {
                (Some(location), Some(wiring)) => (location, wiring),
                (_, wiring) if unwired == Unwired::Placeholder => (
                    &nowhere,
                    wiring.map_or_else(|| placeholder(contract, hierarchy.is_latency), Ok)?,
                ),
                _ => return Err(not_wired(plant, contract, &leaf, hierarchy.is_latency)),
            };
            let unit = leaf.property.and_then(|property| property.unit.as_ref());
            let scale = unit
                .and_then(|unit| unit.factor_to(&contract.modes[0].limit.unit))
                .unwrap_or(1.0);
            let role = Role::Leaf {
                leaf: position,
                scale,
            };
            add(
                &[&contract.name, &leaf.component.name],
                location,
                wiring,
                hierarchy.nodes[leaf.node].threshold / scale,
                role,
            );
        }
        for (position, assumption) in contract.assumptions.iter().enumerate() {
            if let Some((location, sample, value)) = &assumption.watch {
                let (names, wiring) = (
                    [&contract.name, "assumes", &assumption.name],
                    (Shape::Sampled, vec![value.clone(), sample.clone()]),
                );
                add(&names, location, wiring, 0.0, Role::Assumption(position));
            }
        }
    }
    let mut names = HashMap::new();
    for each in &placed {
        if let Some(other) = names.insert(each.observer.design.name.to_lowercase(), each) {
            let message = format!(
                "the observers `{}` and `{}` differ only in case, which 4diac ignores",
                other.observer.design.name, each.observer.design.name
            );
            return Err(plant
                .error(plant.contracts[each.contract].at, message)
                .help("rename one of the contracts or components"));
        }
    }
    Ok(placed)
}

fn placeholder(contract: &Contract, is_latency: bool) -> Result<(Shape, Vec<Pin>)> {
    let pin = |name: &str| Pin::parse(&format!("Component.{name}")).map_err(Error::input);
    let probe = match is_latency {
        true => Probe::Latency {
            start: pin("START")?,
            finish: pin("FINISH")?,
            in_flight: 1,
            keys: None,
        },
        false => Probe::Sampled {
            sample: pin("SAMPLE")?,
            value: pin("VALUE")?,
        },
    };
    wiring(&probe, contract.only_violations)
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

impl Placed {
    /// The observer's type, with its sub-contract written into it.
    pub fn composite(&self, plan: &Plan) -> Composite {
        let (contract, contract_plan) = (
            &plan.plant.contracts[self.contract],
            &plan.contracts[self.contract],
        );
        let normal = &contract.modes[0];
        let assumed: Vec<String> = contract
            .assumptions
            .iter()
            .zip(&normal.conditions)
            .map(|(a, condition)| condition.describe(&a.name))
            .collect();
        let mut composite = self.observer.composite(Stage::Whole);
        let root = format!(
            "Root contract: {}, {} <= {}",
            contract.name,
            contract.property,
            show(normal.limit.value, contract.unit())
        );
        match self.role {
            Role::Assumption(position) => {
                composite.comment = format!("Watches the assumption {}", assumed[position]);
                composite.description = root;
            }
            Role::Leaf { leaf, .. } => {
                if let Some(Leaf {
                    node, component, ..
                }) = plan.leaves(self.contract).nth(leaf)
                {
                    let guarantee = format!(
                        "{} <= {}",
                        contract.property,
                        show(
                            contract_plan.modes[0].nodes[node].threshold,
                            contract.unit()
                        )
                    );
                    let (inputs, outputs) =
                        (component.inputs.join(", "), component.outputs.join(", "));
                    let assumed = if assumed.is_empty() {
                        "none".into()
                    } else {
                        assumed.join(", ")
                    };
                    composite.comment = format!("Observes {}: {guarantee}", component.name);
                    composite.description = format!(
                        "Inputs: {inputs}\nOutputs: {outputs}\nAssumptions: {assumed}\nGuarantee: {guarantee}\n{root}"
                    );
                }
            }
        }
        composite
    }
}

/// The observers of each resource, and the most of them that one event starts.
#[derive(Default)]
struct Load<'a> {
    observers: usize,
    by_start: BTreeMap<&'a str, usize>,
}

impl<'a> Load<'a> {
    fn add(&mut self, start: Option<&'a Pin>) {
        self.observers += 1;
        start
            .into_iter()
            .for_each(|pin| *self.by_start.entry(pin.as_str()).or_default() += 1);
    }

    /// Why deploying this would put the application at risk.
    fn refusal(&self) -> Option<String> {
        if self.observers > SLOTS {
            return Some(format!(
                "{} observers, whose timers could overflow FORTE's event queue; a resource takes at most {SLOTS}",
                self.observers
            ));
        }
        let (pin, count) = self
            .by_start
            .iter()
            .find(|(_, count)| **count > SAFE_TIMERS)?;
        Some(format!(
            "{count} observers started by `{pin}`, whose timers would expire together and overflow FORTE's event queue; at most {SAFE_TIMERS} may share an event"
        ))
    }
}

fn resource_name(location: &Location) -> String {
    format!(
        "resource `{}` of device `{}`",
        location.resource, location.device
    )
}

pub fn refuse_overload(placed: &[Placed]) -> Result<()> {
    let mut loads: BTreeMap<&Location, Load<'_>> = BTreeMap::new();
    for Placed {
        location, observer, ..
    } in placed
    {
        loads.entry(location).or_default().add(
            observer
                .design
                .taps
                .last()
                .filter(|_| !observer.design.shape.is_sampled()),
        );
    }
    let refusal = |(location, load): (&&Location, &Load<'_>)| {
        let error = Error::input(format!(
            "{} would get {}",
            resource_name(location),
            load.refusal()?
        ));
        Some(error.help("spread the components over more resources, or observe coarser ones"))
    };
    Error::all(loads.iter().filter_map(refusal))
}

/// What will not work as the user may expect, although the plan is valid.
pub fn warnings(plan: &Plan) -> Vec<String> {
    const SHOWN: usize = 20;
    let mut warnings = Vec::new();
    let mut loads: BTreeMap<&Location, Load<'_>> = BTreeMap::new();
    for (index, (contract, contract_plan)) in plan.each().enumerate() {
        for leaf in plan.leaves(index) {
            let (name, hierarchy) = (&leaf.component.name, &contract_plan.modes[0]);
            let threshold = hierarchy.nodes[leaf.node].threshold;
            if hierarchy.is_latency && threshold < 5.0 * TICK_MS {
                let threshold = show(threshold, "ms");
                warnings.push(format!("the threshold of `{name}`, {threshold}, is close to FORTE's 1 ms timer tick: `overdue` comes up to 2 ms late"));
            }
            let probe = leaf.property.and_then(|property| property.probe.as_ref());
            if contract.only_violations
                && leaf_wiring(contract, &leaf).is_some_and(|(shape, _)| !shape.is_quiet())
            {
                warnings.push(format!("`{name}` reports every event despite report = \"violations\": only the monitor can judge overlapping or keyed items and sampled times"));
            }
            if let Some(location) = &leaf.component.location {
                loads.entry(location).or_default().add(
                    if let Some(Probe::Latency { start, .. }) = probe {
                        Some(start)
                    } else {
                        None
                    },
                );
            }
        }
        for assumption in &contract.assumptions {
            match &assumption.watch {
                Some((location, ..)) => loads.entry(location).or_default().add(None),
                None => warnings.push(format!(
                    "the assumption `{}` has no pins, so it is written down but not watched",
                    assumption.name
                )),
            }
        }
    }
    let mut crowded = Vec::new();
    for (location, load) in loads {
        let (resource, count) = (resource_name(location), load.observers);
        if let Some(refusal) = load.refusal() {
            crowded.push(format!(
                "{resource} would get {refusal}. `deploy` will refuse this"
            ));
        } else if count > SAFE_TIMERS {
            let listing = if count > LISTABLE_OBSERVERS {
                ", and on 2.x listing its connections from the IDE could crash the runtime"
            } else {
                ""
            };
            crowded.push(format!("{resource} gets {count} observers with two timers each; FORTE's event queue drops events when more than 10 expire at once{listing}"));
        }
    }
    crowded.append(&mut warnings);
    if crowded.len() > SHOWN {
        let more = crowded.drain(SHOWN..).count();
        crowded.push(format!("and {more} more warnings"));
    }
    crowded
}
