//! Finds out what a station needs to know of the application: the types of the values that it taps,
//! and the kinds of blocks around the events.

use super::crowding::{self, Known};
use super::layout::Placed;
use super::overwriting;
use crate::error::{Error, Result};
use crate::forte::client::{Client, Fault};
use crate::forte::request::Request;
use crate::forte::sorting::sort_connections;
use crate::iec61499::behaviour::Catalogue;
use crate::iec61499::events::{Events, PinId};
use crate::iec61499::names::{Pin, split};
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::project::Resource;
use crate::iec61499::standard::{Dialect, PinType};
use crate::iec61499::value::{DataType, LREAL, STRING, WSTRING};
use crate::observer::station::{Names, Station};
use crate::observer::tap::{Emitter, Followers, Topology, carrier_for};
use std::collections::HashMap;

const GIVE_IT_A_TYPE: &str = "connect it to a typed input, or put a typed block such as LREAL2LREAL behind it and watch that";

/// For a boot file or a project, where `type_of` knows what the files say of a block type's pin.
pub fn learn_from_files(
    station: &mut Station,
    network: &Network,
    dialect: Dialect,
    type_of: &dyn Fn(&str, &str) -> PinType,
    placed: &[Placed],
) -> Result<()> {
    let topology = Topology::of(network, true);
    let pin_type = |pin: &str| match topology.type_of(pin) {
        Some(block) => type_of(block, split(pin).1),
        None => PinType::Unknown,
    };
    for tap in &mut station.taps {
        tap.surroundings = topology.around(&tap.point.event);
        let Some(value) = &tap.point.value else {
            continue;
        };
        let mut connections = network.connections.iter();
        tap.declared = match pin_type(value.as_str()) {
            PinType::Elementary(declared) => Some(declared),
            // On 2.x a generic output takes its type from an input that it feeds. Without one, a tap gets zeros.
            PinType::Generic
                if dialect == Dialect::V2
                    && connections.all(|each| {
                        each.from != value.as_str() || pin_type(&each.to) == PinType::Generic
                    }) =>
            {
                let message =
                    format!("`{value}` has no type on FORTE 2.x, so its value cannot be read");
                return Err(Error::input(message).help(GIVE_IT_A_TYPE));
            }
            PinType::Generic | PinType::Unknown => None,
        };
        let is_sampled_time = |each: &Placed| {
            each.is_time && each.wiring.shape.is_sampled() && each.wiring.finish == tap.point
        };
        if tap.declared.is_none() && placed.iter().any(is_sampled_time) {
            let error = Error::input(format!(
                "no file says whether `{value}` holds a TIME or a number"
            ));
            return Err(error.help("put a typed block such as TIME2TIME behind it and watch that, or use `deploy`, which asks the device"));
        }
        tap.surroundings.is_type_guessed = tap.declared.is_none();
        tap.carrier = tap
            .declared
            .map_or(&LREAL, |of| carrier_for(of, dialect == Dialect::V3));
        if tap.declared.is_none() {
            tracing::warn!(
                "no file gives the type of `{value}`, so it is taken for a number; `deploy` checks that on the device"
            );
        }
    }
    station.fit_observers_to_carriers();
    Ok(())
}

/// Follows the application's events, to find the components that share the thread with other work.
/// Refuses taps that may not fit into the queue, or would miss their values. For a station whose taps know their emitters.
pub fn learn_from_events(
    station: &mut Station,
    resource: Resource,
    catalogue: &Catalogue,
    dialect: Dialect,
) -> Result<()> {
    let taps = station.taps.iter();
    let tapped: Vec<&str> = taps.map(|tap| tap.point.event.as_str()).collect();
    let events = Events::of(vec![resource], catalogue, &tapped);
    overwriting::refuse(station, &events)?;
    let outputs = (0..events.pins.len()).filter(|&pin| events.pins[pin].is_output);
    let outputs: HashMap<String, PinId> = outputs.map(|pin| (events.name(pin), pin)).collect();
    for observer in &station.observers {
        let pin = |tap: usize| outputs.get(station.taps[tap].point.event.as_str());
        if let Some((&start, &finish)) = pin(observer.start).zip(pin(observer.finish))
            && events.shares_the_thread(start, finish)
        {
            station.taps[observer.start].surroundings.followers = Followers::Several;
        }
    }
    let known = Known {
        events: &events,
        resource: 0,
    };
    crowding::refuse(station, Some(known), Some(dialect))
}

/// Also refuses taps that may not fit into the resource's queue.
pub async fn learn_surroundings(client: &mut Client, station: &mut Station) -> Result<()> {
    let resource = station.names.resource.clone();
    let Some(blocks) = client.listing(&resource, Request::QueryBlocks).await? else {
        for tap in &mut station.taps {
            tap.surroundings.emitter =
                emitter_by_its_pins(client, &resource, &tap.point.event).await?;
        }
        return check_without_connections(client, station).await;
    };
    let connections = client.listing(&resource, Request::QueryConnections).await?;
    let mut network = Network::default();
    for block in blocks.blocks() {
        network.blocks.push(Block {
            name: block.name,
            type_name: block.type_name,
            ..Block::default()
        });
    }
    for (from, to) in connections.iter().flat_map(|listing| listing.connections()) {
        network.connections.push(Connection {
            from,
            to,
            carries: Carries::Event,
        });
    }
    let topology = Topology::of(&network, connections.is_some());
    for tap in &mut station.taps {
        tap.surroundings = topology.around(&tap.point.event);
    }
    if connections.is_none() {
        return check_without_connections(client, station).await;
    }
    let catalogue = Catalogue::default();
    sort_connections(client, &resource, &mut network, &catalogue).await?;
    let application = Resource {
        network,
        ..Resource::default()
    };
    learn_from_events(station, application, &catalogue, client.dialect)
}

async fn check_without_connections(client: &mut Client, station: &Station) -> Result<()> {
    crowding::refuse(station, None, Some(client.dialect))?;
    Ok(overwriting::warn_by_counts(client, station).await?)
}

/// 2.x cannot safely be asked for its blocks' types, but timers and subscribers have telling pins.
async fn emitter_by_its_pins(
    client: &mut Client,
    resource: &str,
    event: &Pin,
) -> Result<Emitter, Fault> {
    let (block, output) = split(event.as_str());
    let (pin, emitter) = match output {
        "EO" => ("DT", Emitter::Source),
        "IND" => ("STATUS", Emitter::Source),
        _ => return Ok(Emitter::Unknown),
    };
    let has_pin = client
        .read(resource, &format!("{block}.{pin}"))
        .await?
        .is_some();
    Ok(if has_pin { emitter } else { Emitter::Unknown })
}

/// The block that finds a value's type. It is never started.
fn probe_block(names: &Names) -> String {
    names.inner("PROBE")
}

pub async fn learn_carriers(client: &mut Client, station: &mut Station) -> Result<()> {
    let names = station.names.clone();
    for tap in &mut station.taps {
        if let Some(value) = &tap.point.value {
            tap.carrier = carrier_for(
                type_of(client, &names, value).await?,
                client.dialect == Dialect::V3,
            );
        }
    }
    Ok(())
}

/// A generic input takes the type of what it is connected to.
async fn type_of(client: &mut Client, names: &Names, value: &Pin) -> Result<&'static DataType> {
    let (resource, block) = (names.resource.as_str(), probe_block(names));
    let connection = Connection {
        from: value.to_string(),
        to: format!("{block}.IN0"),
        carries: Carries::Data,
    };
    client
        .send(resource, client.creation(&block, "F_SEL"))
        .await?;
    let found = match client
        .attempt(resource, Request::connect(&connection))
        .await?
    {
        true => type_at(client, resource, &connection.to).await?,
        // Attaching the tap will fail as well, and say why.
        false => Some(&LREAL),
    };
    client
        .attempt(resource, Request::disconnect(&connection))
        .await?;
    client
        .send(resource, Request::Delete { name: block })
        .await?;
    found.ok_or_else(|| {
        let message = format!(
            "`{value}` in `{resource}` on {} has no type, so its value cannot be read",
            client.endpoint
        );
        Error::input(message).help(GIVE_IT_A_TYPE)
    })
}

async fn type_at(
    client: &mut Client,
    resource: &str,
    input: &str,
) -> Result<Option<&'static DataType>, Fault> {
    let text = client.read(resource, input).await?.unwrap_or_default();
    if let Some(named) = text
        .split_once('#')
        .and_then(|(prefix, _)| DataType::named(prefix))
    {
        return Ok(Some(named));
    }
    if client.dialect == Dialect::V3 {
        return Ok(Some(&LREAL));
    }
    if text.starts_with("ND") {
        return Ok(None);
    }
    // Only text takes a bare word, and only a STRING takes one that begins like a WSTRING.
    let mut of = &LREAL;
    for (literal, taker) in [("x", &WSTRING), ("\"x", &STRING)] {
        if !client
            .attempt(
                resource,
                Request::Write {
                    pin: input.into(),
                    literal: literal.into(),
                },
            )
            .await?
        {
            break;
        }
        of = taker;
    }
    Ok(Some(of))
}

/// Removes the probe of a run that was cut short. `values` are the pins that it may be connected to.
pub async fn remove_probe(
    client: &mut Client,
    names: &Names,
    values: &[String],
) -> Result<(), Fault> {
    let (resource, name) = (names.resource.as_str(), probe_block(names));
    if client.read(resource, &format!("{name}.G")).await?.is_none() {
        return Ok(());
    }
    for from in values {
        client
            .attempt(
                resource,
                Request::Disconnect {
                    from: from.clone(),
                    to: format!("{name}.IN0"),
                },
            )
            .await?;
    }
    client
        .send(resource, Request::Delete { name })
        .await
        .map(drop)
}
