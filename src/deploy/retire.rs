//! Finds observers of format 1 on a device, and takes them out of service.

use super::dismantle::Dismantler;
use super::layout::Placed;
use super::remove::Taps;
use crate::error::Result;
use crate::forte::client::{Client, Fault};
use crate::forte::fence::Fence;
use crate::forte::request::Request;
use crate::forte::{timer, watches};
use crate::iec61499::names::{Pin, split};
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{STRING, Value};
use crate::observer::format1::{self, RECORD, RECORD_BLOCK, Record};

#[derive(Debug, Clone)]
pub struct Old {
    pub prefix: String,
    /// `None` if the run that began it ended before it could write the record.
    pub record: Option<Record>,
}

impl Old {
    /// Part of the user's project, and so not ours to remove.
    pub fn is_pushed(&self) -> bool {
        self.prefix.ends_with('.')
    }

    pub fn is_parked(&self) -> bool {
        self.record.as_ref().is_some_and(|record| record.is_parked)
    }

    pub fn name(&self) -> &str {
        self.record
            .as_ref()
            .map_or(self.prefix.trim_end_matches('_'), |record| &record.name)
    }

    fn network(&self) -> Network {
        let only_the_record = || Network {
            blocks: vec![Block {
                name: format!("{}{RECORD_BLOCK}", self.prefix),
                type_name: "STRING2STRING".into(),
                ..Block::default()
            }],
            connections: Vec::new(),
        };
        self.record
            .as_ref()
            .map_or_else(only_the_record, |record| record.network(&self.prefix))
    }
}

/// `expected` are the names and start pins of the observers that a project may have brought.
pub async fn find(
    client: &mut Client,
    resource: &str,
    owner: u32,
    expected: &[(&str, &Pin)],
) -> Result<Vec<Old>, Fault> {
    let mut prefixes: Vec<String> = format1::slot_prefixes().collect();
    match client.listing(resource, Request::QueryBlocks).await? {
        Some(listing) => {
            let listed = listing.blocks();
            let is_pushed = |prefix: &str| {
                prefix
                    .strip_suffix('.')
                    .is_some_and(|name| split(name).1.starts_with("FC_"))
            };
            let records = listed
                .iter()
                .filter_map(|block| block.name.strip_suffix(RECORD_BLOCK));
            let known = records
                .filter(|prefix| is_pushed(prefix) || prefixes.iter().any(|slot| slot == prefix));
            prefixes = known.map(Into::into).collect();
        }
        // A resource held at most as many as there are slots.
        None => prefixes.extend(
            expected
                .iter()
                .take(prefixes.len())
                .flat_map(|(name, start)| format1::pushed_prefixes(name, start)),
        ),
    }
    let mut found = Vec::new();
    for prefix in prefixes {
        let Some(text) = client.read(resource, &format!("{prefix}{RECORD}")).await? else {
            continue;
        };
        match Record::parse(&text) {
            Some(record) if record.owner == owner => found.push(Old {
                prefix,
                record: Some(record),
            }),
            None if text.is_empty() && !prefix.ends_with('.') => {
                found.push(recognise(client, resource, prefix).await?)
            }
            _ => {}
        }
    }
    Ok(found)
}

/// Has the observer with this id report now.
pub async fn ask(
    client: &mut Client,
    resource: &str,
    placed: &Placed,
    owner: u32,
) -> Result<(), Fault> {
    let id = placed.format1_id(owner);
    for old in find(
        client,
        resource,
        owner,
        &[(&placed.name, &placed.wiring.start.event)],
    )
    .await?
    {
        if !old.is_parked() && old.record.is_some_and(|record| record.id == id) {
            let pin = format!("{}{}", old.prefix, format1::REPORT_NOW);
            client.send(resource, Request::Trigger { pin }).await?;
        }
    }
    Ok(())
}

/// A reset on 3.x wipes the record. The listing then says which pins and blocks the observer has.
async fn recognise(client: &mut Client, resource: &str, prefix: String) -> Result<Old, Fault> {
    let listing = client.listing(resource, Request::QueryConnections).await?;
    let connections = listing
        .map(|listing| listing.connections())
        .unwrap_or_default();
    Ok(Old {
        record: Record::of_connections(&prefix, &connections),
        prefix,
    })
}

/// On 2.x the blocks that the application's events lead to stay, stopped, unless they are purged.
pub async fn retire(
    client: &mut Client,
    resource: &str,
    observers: &[Old],
    taps: Taps,
) -> Result<()> {
    watches::require_running(client, resource).await?;
    let mut fence = Fence::open(client, resource).await?;
    let retired = retire_behind(client, &mut fence, resource, observers, taps).await;
    fence.close(client).await?;
    retired
}

async fn retire_behind(
    client: &mut Client,
    fence: &mut Fence,
    resource: &str,
    observers: &[Old],
    taps: Taps,
) -> Result<()> {
    let Some(first) = observers.first() else {
        return Ok(());
    };
    fence.pass(client).await?;
    let networks: Vec<Network> = observers.iter().map(Old::network).collect();
    let blocks = networks.iter().flat_map(|network| &network.blocks);
    let (timers, mut others): (Vec<&Block>, Vec<&Block>) =
        blocks.partition(|block| matches!(block.type_name.as_str(), "E_DELAY" | "E_CYCLE"));
    // Their reports would otherwise show a hang.
    others.sort_by_key(|block| !block.name.ends_with(format1::SENDER_BLOCK));
    let parks = client.dialect == Dialect::V2 && taps == Taps::Keep;
    let mut dismantler =
        Dismantler::new(client, resource, &format!("{}{RECORD_BLOCK}", first.prefix)).await?;
    // A timer that is stopped in the tick it was started in still fires, so first nothing may start one.
    for blocks in [others, timers] {
        dismantler.stop(&blocks).await?;
        fence.pass(dismantler.client).await?;
        timer::await_tick(dismantler.client).await?;
    }
    let is_live = |old: &Old, each: &Connection| {
        each.carries == Carries::Event
            && !each.from.starts_with(&old.prefix)
            && split(&each.from).0 != "START"
    };
    let (mut live, mut rest) = (Vec::new(), Vec::new());
    for (old, network) in observers.iter().zip(&networks) {
        for connection in &network.connections {
            if is_live(old, connection) {
                live.push(connection)
            } else {
                rest.push(connection)
            }
        }
    }
    if !parks {
        dismantler.disconnect(&live).await?;
    }
    fence.pass(dismantler.client).await?;
    dismantler.disconnect(&rest).await?;
    for (old, network) in observers.iter().zip(&networks) {
        let mut doomed: Vec<&Block> = network.blocks.iter().collect();
        let Some(record) = old.record.as_ref().filter(|_| parks) else {
            dismantler.delete(&doomed).await?;
            continue;
        };
        doomed.retain(|block| {
            !block.name.ends_with(RECORD_BLOCK)
                && live.iter().all(|each| split(&each.to).0 != block.name)
        });
        dismantler.delete(&doomed).await?;
        let (pin, text) = (
            format!("{}{RECORD}", old.prefix),
            Value::Text(&STRING, record.parked()),
        );
        dismantler.client.write(resource, &pin, &text).await?;
    }
    Ok(())
}
