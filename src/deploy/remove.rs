//! Takes observers out of a running resource, whole or half built, in the only order that is safe.

use super::survey::{Connections, Found, connections, witness};
use crate::error::Result;
use crate::forte::client::{Client, Fault};
use crate::forte::request::{Command, Request};
use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Carries, Connection};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{STRING, Value};
use crate::observer::{Stage, inner};
use std::time::Duration;

/// Many timer ticks: long enough for queued events to drain, and for the timer thread to act on a start or a stop.
const SETTLE: Duration = Duration::from_millis(40);
const NO_SUCH_OBJECT: &str = "NO_SUCH_OBJECT";

/// What is really there of one observer.
struct Remains {
    prefix: String,
    blocks: Vec<Block>,
    taps: Vec<Connection>,
    inside: Vec<Connection>,
    /// Every inner connection is known to exist.
    is_whole: bool,
}

async fn stop(client: &mut Client, resource: &str, block: &Block) -> Result<(), Fault> {
    // A block that is not running refuses, which is as good.
    client
        .ask(
            resource,
            Request::State {
                command: Command::Stop,
                name: Some(block.name.clone()),
            },
        )
        .await
        .map(drop)
}

/// Removes several at once, so that they share the waits.
pub async fn remove(client: &mut Client, resource: &str, observers: &[&Found]) -> Result<()> {
    let known = connections(client, resource).await?;
    let mut all = Vec::new();
    for found in observers {
        all.push(silence(client, resource, found).await?);
    }
    let is_ours = |pin: &str| {
        all.iter()
            .flat_map(|remains| &remains.blocks)
            .any(|block| block.name == split(pin).0)
    };
    for watch in client
        .watches()
        .await?
        .into_iter()
        .filter(|watch| watch.resource == resource && is_ours(&watch.pin))
    {
        client
            .send(resource, Request::Unwatch { pin: watch.pin })
            .await?;
    }
    for remains in &all {
        for tap in remains.taps.iter().rev() {
            disconnect(
                client,
                resource,
                &remains.prefix,
                tap,
                known.as_ref(),
                false,
            )
            .await?;
        }
    }
    // A timer that is stopped in the tick it was started in still fires, so first nothing may start one; and the
    // timer thread holds on to a stopped timer until its next tick.
    for timers in [false, true] {
        let blocks = all
            .iter()
            .flat_map(|remains| &remains.blocks)
            .filter(|block| witness(block).is_some());
        for block in blocks
            .filter(|block| matches!(block.type_name.as_str(), "E_DELAY" | "E_CYCLE") == timers)
        {
            stop(client, resource, block).await?;
        }
        tokio::time::sleep(SETTLE).await;
    }
    for remains in &all {
        for connection in remains.inside.iter().rev() {
            disconnect(
                client,
                resource,
                &remains.prefix,
                connection,
                known.as_ref(),
                remains.is_whole,
            )
            .await?;
        }
        remove_blocks(client, resource, &remains.blocks).await?;
    }
    Ok(())
}

/// Marks the observer as partial, finds its blocks, and stops its reports, which would now show a hang.
async fn silence(client: &mut Client, resource: &str, found: &Found) -> Result<Remains> {
    let prefix = found.prefix.clone();
    let mut remains = Remains {
        prefix: prefix.clone(),
        blocks: Vec::new(),
        taps: Vec::new(),
        inside: Vec::new(),
        is_whole: found.damage.is_none(),
    };
    let Some(observer) = &found.observer else {
        remains.blocks.push(Block {
            name: format!("{prefix}{}", inner::RECORD_BLOCK),
            ..Block::default()
        });
        return Ok(remains);
    };
    let record = Value::Text(&STRING, observer.design.record(Stage::Partial));
    client
        .send(
            resource,
            Request::Write {
                pin: format!("{prefix}{}", inner::RECORD),
                literal: record.literal(),
            },
        )
        .await?;
    let composite = observer.composite(Stage::Partial);
    let network = composite.flatten(&prefix);
    for block in network.blocks {
        // On 3.x, STOP for a block that is not there stops the whole resource.
        let exists = match witness(&block) {
            Some(pin) => client.read(resource, &pin).await?.is_some(),
            None => true,
        };
        if exists && block.name.ends_with(inner::SENDER_BLOCK) {
            stop(client, resource, &block).await?;
        }
        remains.blocks.extend(exists.then_some(block));
    }
    (remains.taps, remains.inside) = (
        observer.taps(&composite, &prefix, true),
        network.connections,
    );
    Ok(remains)
}

async fn disconnect(
    client: &mut Client,
    resource: &str,
    prefix: &str,
    connection: &Connection,
    known: Option<&Connections>,
    is_sure: bool,
) -> Result<()> {
    let Connection { from, to, carries } = connection.clone();
    let is_listed = known.map(|known| known.contains(&(from.clone(), to.clone())));
    let request = Request::Disconnect {
        from,
        to: to.clone(),
    };
    if is_listed == Some(false) {
        return Ok(());
    }
    if is_listed == Some(true) || (is_sure && client.dialect == Dialect::V3) {
        return client
            .send(resource, request)
            .await
            .map(drop)
            .map_err(Into::into);
    }
    let refusal = client.ask(resource, request).await?.err();
    if client.dialect == Dialect::V3
        && carries == Carries::Event
        && refusal.is_some_and(|reason| reason != NO_SUCH_OBJECT)
    {
        // With a listing too long to read there was no way to look first. 3.x has now counted down the target's
        // connections for one that was not there, and would never let it be deleted. A refused creation counts up.
        let from = format!("{prefix}{}.CNF", inner::RECORD_BLOCK);
        let spare = Request::Connect {
            from: from.clone(),
            to: to.clone(),
        };
        if client.ask(resource, spare.clone()).await?.is_ok() {
            client.ask(resource, spare).await?.ok();
            client
                .send(resource, Request::Disconnect { from, to })
                .await?;
        }
    }
    Ok(())
}

/// Deletes unconnected blocks, the record last.
pub async fn remove_blocks(client: &mut Client, resource: &str, blocks: &[Block]) -> Result<()> {
    for block in blocks.iter().rev() {
        let delete = Request::Delete {
            name: block.name.clone(),
        };
        // A block with no data pin cannot be read; refusing to be deleted is how it shows that it is there.
        if client
            .ask(resource, delete.clone())
            .await?
            .is_err_and(|reason| reason != NO_SUCH_OBJECT)
        {
            stop(client, resource, block).await?;
            client.send(resource, delete).await?;
        }
    }
    Ok(())
}
