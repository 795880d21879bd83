//! Takes a station, whole or half built, off a running device, in the only order that is safe.
//!
//! Each of its three networks publishes to the next, and nothing may be freed while another thread
//! can reach it. So all are stopped, then shown to be idle, and only then taken apart.

use super::dismantle::Dismantler;
use super::survey::Found;
use crate::error::{Error, Result};
use crate::forte::client::{Client, Fault};
use crate::forte::fence::{self, Fence};
use crate::forte::patience::Patience;
use crate::forte::request::{Command, Request};
use crate::forte::{timer, watches};
use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::standard::{Dialect, plain_name};
use crate::iec61499::value::{STRING, Value};
use crate::observer::station::{MAX_BANKS, Names, Part, Station};
use crate::observer::{READY, manifest, relay, reporter, tapping};
use std::collections::HashSet;

/// What becomes of the taps on 2.x, where deleting a connection from a live output can crash FORTE.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Taps {
    Keep,
    Purge,
}

pub async fn remove(client: &mut Client, names: &Names, found: &Found, taps: Taps) -> Result<()> {
    let purges = client.dialect == Dialect::V3 || taps == Taps::Purge;
    if found.pages == 0 && !(purges && found.ledger.pages > 0) {
        return remove_resources(client, names, &found.homes).await;
    }
    require_running(client, names, found).await?;
    let mut fence = Fence::open(client, &names.resource).await?;
    let removed = remove_behind(client, &mut fence, names, found, purges).await;
    fence.close(client).await?;
    removed
}

/// The resource's START block does not show a KILL. But a station that was whole has gone through
/// the same commands as its resource, so one of its own blocks does.
pub async fn require_running(client: &mut Client, names: &Names, found: &Found) -> Result<()> {
    let (resource, block) = (&names.resource, names.inner(&manifest::page_block(1)));
    watches::require_running(client, resource).await?;
    let can_tell = client.dialect == Dialect::V3
        && found.pages > 0
        && (found.whole().is_some() || !found.is_described)
        && client
            .read(resource, &names.inner(tapping::FIRST_PIN))
            .await?
            .is_some()
        && !Fence::is_left(client, resource).await?;
    if !can_tell {
        return Ok(());
    }
    // The block does nothing, so nothing is lost in the moment for which it is stopped.
    if !client.command(resource, Command::Stop, &block).await? {
        return Err(watches::not_running(client, resource));
    }
    client.command(resource, Command::Start, &block).await?;
    Ok(())
}

async fn remove_behind(
    client: &mut Client,
    fence: &mut Fence,
    names: &Names,
    found: &Found,
    purges: bool,
) -> Result<()> {
    let resource = names.resource.as_str();
    // A resource that does not answer is left as it is.
    fence.pass(client).await?;
    if let Some(station) = found.station.as_ref().filter(|_| !purges) {
        // Taps from a boot file are not in the ledger yet.
        found
            .ledger
            .clone()
            .add(client, names, &station.taps)
            .await?;
    }
    let network = remains(client, names, found).await?;
    let ours: HashSet<&str> = network
        .blocks
        .iter()
        .map(|block| block.name.as_str())
        .collect();
    let stays = |block: &str| match block.strip_prefix(&names.inner("")) {
        Some(inner) if ours.contains(block) => !purges && tapping::is_fixture(inner),
        _ => true,
    };
    let doomed: Vec<&Block> = network
        .blocks
        .iter()
        .filter(|block| !stays(&block.name))
        .collect();
    let is_cut = |each: &&Connection| {
        let (from, to) = (split(&each.from).0, split(&each.to).0);
        !stays(from) || !stays(to) || (from == "START" && to == names.inner(tapping::WAKE))
    };
    let (outer, inner): (Vec<&Connection>, Vec<&Connection>) = (network.connections.iter())
        .filter(is_cut)
        .partition(|each| each.carries == Carries::Event && !ours.contains(split(&each.from).0));

    let not_ready = Request::Write {
        pin: names.inner(READY),
        literal: "FALSE".into(),
    };
    client.attempt(resource, not_ready).await?;
    for home in &found.homes {
        halt(client, names, home).await?;
    }
    let wake = names.inner(tapping::WAKE);
    let mut dismantler =
        Dismantler::new(client, resource, &names.inner(&manifest::page_block(1))).await?;
    if dismantler.client.dialect == Dialect::V3 {
        dismantler.disconnect(&outer).await?;
    }
    // The pacer goes first, so that no frame shows taps that have stopped.
    let (pacer, rest): (Vec<&Block>, Vec<&Block>) = (network.blocks.iter())
        .filter(|block| block.name == wake || !stays(&block.name))
        .partition(|block| block.name == wake);
    dismantler.stop(&[pacer, rest].concat()).await?;
    fence.pass(dismantler.client).await?;
    remove_resources(dismantler.client, names, &found.homes).await?;
    // The relay's last ping may be in the queue.
    fence.pass(dismantler.client).await?;
    if dismantler.client.dialect == Dialect::V2 {
        dismantler.disconnect(&outer).await?;
    }
    dismantler.disconnect(&inner).await?;
    if !purges {
        // A stopped block would make a STOP of its resource fail halfway.
        dismantler
            .client
            .command(resource, Command::Start, &wake)
            .await?;
    }
    dismantler.delete(&doomed).await
}

/// Everything of the station that can be in the application's resource. What says so comes first.
async fn remains(client: &mut Client, names: &Names, found: &Found) -> Result<Network> {
    let page = |page| Block {
        name: names.inner(&manifest::page_block(page)),
        type_name: "STRING2STRING".into(),
        ..Block::default()
    };
    let mut network = Network {
        blocks: found.ledger.blocks(names),
        connections: Vec::new(),
    };
    network.blocks.extend((1..=found.pages).map(page));
    if let Some(station) = found.station.as_ref().filter(|_| found.pages > 0) {
        if !found.is_described {
            describe_again(client, station, found.pages).await?;
        }
        network.merge(station.network(Part::Taps, client.dialect));
    } else if client.dialect == Dialect::V3
        && client
            .read(&names.resource, &names.inner(tapping::FIRST_PIN))
            .await?
            .is_some()
    {
        network.merge(listed(client, names).await?);
    }
    if found.ledger.pages > 0 {
        network.merge(tapping::fixture(names, &found.ledger.taps, MAX_BANKS));
    }
    Ok(network)
}

/// A reset has wiped the manifest beside the taps, and the reporter's is about to go.
async fn describe_again(client: &mut Client, station: &Station, pages: usize) -> Result<(), Fault> {
    let names = &station.names;
    for (page, text) in (1..=pages).zip(manifest::of(station)) {
        let pin = names.inner(&format!("{}.IN", manifest::page_block(page)));
        client
            .write(&names.resource, &pin, &Value::Text(&STRING, text))
            .await?;
    }
    Ok(())
}

/// For when no manifest is left.
async fn listed(client: &mut Client, names: &Names) -> Result<Network> {
    let (resource, prefix) = (&names.resource, names.inner(""));
    let blocks = client.listing(resource, Request::QueryBlocks).await?;
    let connections = client.listing(resource, Request::QueryConnections).await?;
    let Some((blocks, connections)) = blocks.zip(connections) else {
        let message = format!(
            "the taps in `{resource}` on {} have lost their manifest, and are too many to list",
            client.endpoint
        );
        return Err(Error::system(message).help("deploy that resource again from the IDE"));
    };
    let mut network = Network::default();
    for block in blocks
        .blocks()
        .into_iter()
        .filter(|block| block.name.starts_with(&prefix))
    {
        network.blocks.push(Block {
            name: block.name,
            type_name: plain_name(&block.type_name),
            ..Block::default()
        });
    }
    for (from, to) in connections
        .connections()
        .into_iter()
        .filter(|(_, to)| to.starts_with(&prefix))
    {
        // With a listing at hand, the kind of a connection decides only how early it is cut.
        network.connections.push(Connection {
            from,
            to,
            carries: Carries::Event,
        });
    }
    Ok(network)
}

/// Stops what makes one of our resources go on by itself or reach another.
async fn halt(client: &mut Client, names: &Names, home: &str) -> Result<(), Fault> {
    let senders = (0..MAX_BANKS).map(|bank| (reporter::sender(bank), "QO"));
    let others = [
        (reporter::TIMER, "DT"),
        (reporter::PUBLISHER, "QO"),
        (relay::PUBLISHER, "QO"),
    ];
    for (block, pin) in senders.chain(others.map(|(block, pin)| (block.to_owned(), pin))) {
        let block = names.inner(&block);
        if client
            .read(home, &format!("{block}.{pin}"))
            .await?
            .is_some()
        {
            client.command(home, Command::Stop, &block).await?;
        }
    }
    Ok(())
}

/// Deletes resources of ours that no taps publish to any more, the reporter before the relay.
pub async fn remove_resources(client: &mut Client, names: &Names, homes: &[String]) -> Result<()> {
    if homes.is_empty() {
        return Ok(());
    }
    for home in homes {
        halt(client, names, home).await?;
    }
    timer::await_tick(client).await?;
    for home in homes {
        watches::forget(client, home, |_| true).await?;
        let delete = Request::Delete { name: home.clone() };
        if client.attempt("", delete.clone()).await? {
            continue;
        }
        // Our blocks never hold a thread, so one that does not answer has ended: 2.x does not
        // bring it back after a stop.
        let mut fence = Fence::open(client, home).await?;
        fence
            .try_pass(client, &Patience::of(client.endpoint.timeout))
            .await?;
        fence.close(client).await?;
        client.command("", Command::Kill, home).await?;
        client.send("", delete).await?;
    }
    Ok(())
}

/// Removes a fence that an earlier run had to leave, unless other work has done so.
pub async fn remove_fence(client: &mut Client, names: &Names, resource: &str) -> Result<()> {
    if !Fence::is_left(client, resource).await? {
        return Ok(());
    }
    watches::require_running(client, resource).await?;
    match resource == names.resource {
        true => fence::drain(client, resource).await,
        false => fence::drain_own(client, resource).await,
    }
}
