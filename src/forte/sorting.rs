//! Tells a listing's events from its data and adapters, which FORTE lists all alike.

use super::client::Client;
use super::watches::Watches;
use crate::error::Result;
use crate::iec61499::behaviour::Catalogue;
use crate::iec61499::names::split;
use crate::iec61499::network::{Carries, Connection, Network};
use std::collections::HashMap;

/// Asks what the connections between blocks of unknown types carry. Only data can be read, and an adapter cannot be watched.
pub async fn sort_connections(
    client: &mut Client,
    resource: &str,
    network: &mut Network,
    catalogue: &Catalogue,
) -> Result<()> {
    let mut is_unknown = HashMap::new();
    for block in &network.blocks {
        is_unknown.insert(
            block.name.as_str(),
            catalogue.behaviour(&block.type_name).is_none(),
        );
    }
    let is_unclear = |each: &&mut Connection| {
        [&each.from, &each.to]
            .iter()
            .all(|pin| is_unknown.get(split(pin).0) == Some(&true))
    };
    let unclear: Vec<&mut Connection> = network.connections.iter_mut().filter(is_unclear).collect();
    if unclear.is_empty() {
        return Ok(());
    }
    let mut watches = Watches::open(client, resource).await?;
    for connection in unclear {
        if client.read(resource, &connection.from).await?.is_some() {
            connection.carries = Carries::Data;
        } else if !watches.add(client, &connection.from).await? {
            connection.carries = Carries::Adapter;
        }
    }
    Ok(watches.close(client).await?)
}
