//! Builds a station beside a running application, or changes its settings.
//!
//! Manifests are written before what they describe, so whatever an interrupted run leaves is found.

use super::ledger::Ledger;
use super::survey::changes;
use crate::error::{Error, Result};
use crate::forte::client::{Cause, Client};
use crate::forte::fence::{self, Fence};
use crate::forte::patience::Patience;
use crate::forte::request::{Command, Request};
use crate::forte::watches::{self, Watches};
use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Carries, Connection};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{ULINT, Value};
use crate::observer::reporter::{self, Setting};
use crate::observer::station::{Part, Station};
use crate::observer::tap::Tap;
use crate::observer::{INIT, READY, tapping};
use std::collections::{HashMap, HashSet};
use std::time::Duration;

/// How long to look for a moment at which a pin and its tap can be compared.
const CALIBRATION: Duration = Duration::from_millis(250);

pub async fn install(client: &mut Client, station: &Station, has_start: bool) -> Result<()> {
    let mut fence = Fence::open(client, &station.names.resource).await?;
    let installed = install_behind(client, &mut fence, station, has_start).await;
    fence.close(client).await?;
    installed?;
    verify_sending(client, station).await
}

async fn install_behind(
    client: &mut Client,
    fence: &mut Fence,
    station: &Station,
    has_start: bool,
) -> Result<()> {
    let names = &station.names;
    // Nothing is added to a resource that does not answer.
    fence.pass(client).await?;
    for part in [Part::Reporter, Part::Relay] {
        let (home, network) = (names.home(part), station.network(part, client.dialect));
        client.send("", client.creation(&home, "EMB_RES")).await?;
        for block in &network.blocks {
            create(client, &home, block, false).await?;
        }
        for connection in &network.connections {
            client.send(&home, Request::connect(connection)).await?;
        }
    }
    for block in station.namesakes(client.dialect) {
        create(client, &names.home(Part::Relay), &block, false).await?;
    }
    attach(client, fence, station, has_start).await?;
    calibrate(client, fence, station).await?;
    for part in [Part::Relay, Part::Reporter] {
        let home = names.home(part);
        let start = Request::State {
            command: Command::Start,
            name: Some(home.clone()),
        };
        client.send("", start).await?;
        // The lists of a local channel have no lock, so its ends open one after the other.
        await_ready(client, station, part).await?;
        fence::drain_own(client, &home).await?;
    }
    fence.fire(client, &names.inner(INIT)).await?;
    await_ready(client, station, Part::Taps).await
}

/// `may_exist` is for what an earlier station has left. Returns whether it did exist.
async fn create(
    client: &mut Client,
    resource: &str,
    block: &Block,
    may_exist: bool,
) -> Result<bool> {
    let mut did_exist = false;
    let type_name = client
        .resolve_type(&block.type_name)
        .unwrap_or_else(|| block.type_name.clone());
    for request in Request::build(block, type_name) {
        if may_exist && matches!(request, Request::Create { .. }) {
            did_exist = !client.attempt(resource, request).await?;
        } else {
            client.send(resource, request).await?;
        }
    }
    Ok(did_exist)
}

/// On 2.x a connection is written only while something reads it. So one from a tap that was left
/// behind still holds what the last station saw, and the tap's next event would look like many.
/// Firing a block's output event writes its connections.
async fn refresh(client: &mut Client, station: &Station, kept: &HashSet<&str>) -> Result<()> {
    let (names, resource) = (&station.names, station.names.resource.as_str());
    let mut blocks = vec![(tapping::PACE.to_owned(), true)];
    for tap in &station.taps {
        let before = tap.part("BEFORE");
        // Its event leads on, and only the resource's own thread may queue one. It only ever raises a doubt.
        let clashes = tap.part("CLASHES");
        let own = tap.fields().into_iter().map(|field| field.block);
        let own = own.filter(|block| *block != clashes);
        blocks.extend(own.map(|block| (block.clone(), block == before)));
    }
    for (block, holds_a_pace) in blocks {
        if !kept.contains(names.inner(&block).as_str()) {
            continue;
        }
        // As in a new station, these are to say that the pacer has not run yet.
        if holds_a_pace {
            let pin = names.inner(&format!("{block}.OUT"));
            client.write(resource, &pin, &Value::Time(0)).await?;
        }
        let pin = names.inner(&format!("{block}.CNF"));
        client.send(resource, Request::Trigger { pin }).await?;
    }
    // A bank opens its channel only if it reads as changed, and a flag that is set already does not say so again.
    for bank in 0..station.banks().len() {
        let flag = names.inner(&tapping::dirty_block(bank));
        if kept.contains(flag.as_str()) {
            let pin = format!("{flag}.EO");
            client.send(resource, Request::Trigger { pin }).await?;
        }
    }
    Ok(())
}

/// An output serves its connections in the order in which they were made. Those that were left behind
/// would come before the new ones, and the pacer would step with what it read before.
async fn cut_from(
    client: &mut Client,
    fence: &mut Fence,
    resource: &str,
    block: &str,
    connections: &[&Connection],
) -> Result<()> {
    client.command(resource, Command::Stop, block).await?;
    fence.pass(client).await?;
    for connection in connections {
        if split(&connection.from).0 == block {
            let request = Request::disconnect(connection);
            client.ask(resource, request).await?.ok();
        }
    }
    Ok(())
}

/// Puts the taps' network into the application's resource.
async fn attach(
    client: &mut Client,
    fence: &mut Fence,
    station: &Station,
    has_start: bool,
) -> Result<()> {
    let (names, resource) = (&station.names, station.names.resource.as_str());
    let (prefix, is_v2) = (names.inner(""), client.dialect == Dialect::V2);
    if is_v2 {
        Ledger::read(client, names)
            .await?
            .add(client, names, &station.taps)
            .await?;
    }
    let network = station.network(Part::Taps, client.dialect);
    let may_exist =
        |block: &str| is_v2 && block.strip_prefix(&prefix).is_some_and(tapping::is_fixture);
    let mut kept = HashSet::new();
    for block in &network.blocks {
        if create(client, resource, block, may_exist(&block.name)).await? {
            kept.insert(block.name.as_str());
        }
    }
    let (inner, mut outer): (Vec<&Connection>, Vec<&Connection>) = network
        .connections
        .iter()
        .partition(|each| each.from.starts_with(&prefix));
    let wake = names.inner(tapping::WAKE);
    if kept.contains(wake.as_str()) {
        cut_from(client, fence, resource, &wake, &inner).await?;
    }
    for connection in inner {
        if may_exist(split(&connection.from).0) && may_exist(split(&connection.to).0) {
            client
                .attempt(resource, Request::connect(connection))
                .await?;
        } else {
            client.send(resource, Request::connect(connection)).await?;
        }
    }
    for block in &network.blocks {
        client
            .command(resource, Command::Start, &block.name)
            .await?;
    }
    refresh(client, station, &kept).await?;
    // From the end of the chain, so that an item whose start is seen has its finish seen too.
    let events = station.taps.iter().map(|tap| tap.point.event.as_str());
    let ranks: HashMap<&str, usize> = events.rev().zip(1..).collect();
    outer.retain(|each| has_start || split(&each.from).0 != "START");
    outer.sort_by_key(|each| {
        (
            each.carries == Carries::Event,
            ranks.get(each.from.as_str()),
        )
    });
    for connection in outer {
        let Err(fault) = client.send(resource, Request::connect(connection)).await else {
            continue;
        };
        match &*fault.cause {
            Cause::Refused(_, why)
                if why == "INVALID_STATE" && may_exist(split(&connection.to).0) => {}
            Cause::Refused(..) => {
                return Err(Error::from(fault)
                    .help("an observer listens to outputs; is that pin an input?"));
            }
            _ => return Err(fault.into()),
        }
    }
    Ok(())
}

/// Notes in each tap how far its pin's own event count is ahead. With that, the management port can
/// tell where the work stands in a resource that hangs.
async fn calibrate(client: &mut Client, fence: &mut Fence, station: &Station) -> Result<()> {
    let (names, resource) = (&station.names, station.names.resource.as_str());
    let mut watches = Watches::open(client, resource).await?;
    let mut unknown: Vec<&Tap> = station.taps.iter().collect();
    for tap in &unknown {
        watches.add(client, tap.point.event.as_str()).await?;
    }
    let patience = Patience::of(CALIBRATION);
    let mut outcome = Ok(());
    while outcome.is_ok() && !unknown.is_empty() && patience.pause().await {
        outcome = compare_counts(client, fence, station, &mut unknown).await;
    }
    watches.close(client).await?;
    for tap in unknown {
        client
            .write(resource, &names.inner(&tap.offset_pin()), &ULINT.zero())
            .await?;
    }
    outcome
}

/// A pin that has not fired since before a fence has had all its events counted by its tap.
async fn compare_counts(
    client: &mut Client,
    fence: &mut Fence,
    station: &Station,
    unknown: &mut Vec<&Tap>,
) -> Result<()> {
    let (names, resource) = (&station.names, station.names.resource.as_str());
    let before = watches::counts(client, resource).await?;
    fence.pass(client).await?;
    // Reading a pin that has fired meanwhile would be wasted.
    let after_fence = watches::counts(client, resource).await?;
    let sent = |tap: &Tap, counts: &watches::Counts| {
        let pin = tap.point.event.as_str();
        before
            .get(pin)
            .copied()
            .filter(|count| counts.get(pin) == Some(count))
    };
    let mut counted = Vec::new();
    for tap in std::mem::take(unknown) {
        match sent(tap, &after_fence) {
            Some(_) => counted.push((
                tap,
                client
                    .read_count(resource, &names.inner(&tap.part("COUNT.CV")))
                    .await?,
            )),
            None => unknown.push(tap),
        }
    }
    let after = watches::counts(client, resource).await?;
    for (tap, count) in counted {
        let Some((sent, count)) = sent(tap, &after).zip(count) else {
            unknown.push(tap);
            continue;
        };
        let offset = i128::from(sent.wrapping_sub(count) as u32);
        if offset > 0 {
            client
                .write(
                    resource,
                    &names.inner(&tap.offset_pin()),
                    &ULINT.wrap(offset + 1),
                )
                .await?;
        }
    }
    Ok(())
}

async fn await_ready(client: &mut Client, station: &Station, part: Part) -> Result<()> {
    let (home, pin) = (station.names.home(part), station.names.inner(READY));
    let patience = Patience::with_application(&client.endpoint);
    while client.read(&home, &pin).await?.as_deref() != Some("TRUE") {
        if !patience.pause().await {
            let message = format!(
                "the observers' blocks in `{home}` on {} did not start",
                client.endpoint
            );
            return Err(Error::system(message).help("is the resource running?"));
        }
    }
    Ok(())
}

/// Waits for a frame to come round, has it reported, and looks at what became of the report.
async fn verify_sending(client: &mut Client, station: &Station) -> Result<()> {
    let (names, home) = (&station.names, station.names.home(Part::Reporter));
    let device = client.endpoint.to_string();
    let limit = Patience::with_application(&client.endpoint).limit;
    if !changes(client, &home, &names.inner(reporter::FRAMES), limit).await? {
        let message = format!(
            "the taps in `{}` on {device} do not reach their reporter",
            names.resource
        );
        return Err(
            Error::system(message).help("build FORTE with local communication (FORTE_COM_LOCAL)")
        );
    }
    let sequence = names.inner(reporter::SEQUENCE);
    let before = client.read(&home, &sequence).await?;
    client
        .send(
            &home,
            Request::Trigger {
                pin: names.inner(reporter::REPORT_NOW),
            },
        )
        .await?;
    let patience = Patience::of(client.endpoint.timeout);
    while client.read(&home, &sequence).await? == before && patience.pause().await {}
    // A failed send closes the socket, but so does the reporter itself now and then, for a moment.
    let (pin, mut status) = (
        format!("{}.STATUS", names.inner(&reporter::sender(0))),
        String::new(),
    );
    for _ in 0..3 {
        fence::drain_own(client, &home).await?;
        status = client.read(&home, &pin).await?.unwrap_or_default();
        if status.contains("OK") || status.contains("INITIALIZED") {
            return Ok(());
        }
    }
    let message = format!(
        "the observers of `{}` on {device} cannot send to {}: {status}",
        names.resource, station.monitor
    );
    Err(Error::system(message)
        .help("has the device a route to that address? `advertise` under [monitor] sets it"))
}

/// Rewrites inputs of a running reporter, and reads them back.
pub async fn retune(client: &mut Client, station: &Station, settings: &[Setting]) -> Result<()> {
    let home = station.names.home(Part::Reporter);
    for Setting { pin, value } in settings {
        let pin = station.names.inner(pin);
        client.write(&home, &pin, value).await?;
        let text = client.read(&home, &pin).await?.unwrap_or_default();
        if !Value::reads_as(value, &text) {
            let (device, written) = (&client.endpoint, value.literal());
            return Err(Error::system(format!(
                "`{pin}` on {device} reads `{text}` after {written} was written"
            )));
        }
    }
    Ok(())
}
