//! Stops, disconnects and deletes blocks of ours, of which any may be missing.
//!
//! The caller shows in between, with a fence, that no event for them is still queued.

use crate::error::Result;
use crate::forte::client::{Client, Fault};
use crate::forte::request::{Command, Request};
use crate::forte::watches;
use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Carries, Connection};
use crate::iec61499::standard::{Dialect, Interface};
use std::collections::HashSet;

const NO_SUCH_OBJECT: &str = "NO_SUCH_OBJECT";

/// A data pin whose being there shows that the block is.
pub fn witness(block: &Block) -> Option<String> {
    let pins = Interface::of(&block.type_name)?;
    let (pin, _) = pins.outputs.first().or(pins.inputs.first())?;
    Some(format!("{}.{pin}", block.name))
}

pub struct Dismantler<'a> {
    pub client: &'a mut Client,
    resource: &'a str,
    /// The resource's connections, where they can be listed.
    listed: Option<HashSet<(String, String)>>,
    /// An event output of ours that never fires, of a block that is deleted last.
    spare: String,
}

impl<'a> Dismantler<'a> {
    /// `anchor` is a typed move that exists, and that is deleted last.
    pub async fn new(
        client: &'a mut Client,
        resource: &'a str,
        anchor: &str,
    ) -> Result<Self, Fault> {
        let listing = client.listing(resource, Request::QueryConnections).await?;
        let listed = listing.map(|listing| listing.connections().into_iter().collect());
        Ok(Self {
            client,
            resource,
            listed,
            spare: format!("{anchor}.CNF"),
        })
    }

    pub async fn stop(&mut self, blocks: &[&Block]) -> Result<(), Fault> {
        for block in blocks {
            // On 3.x, STOP for a block that is not there can stop the whole resource. One without
            // a data pin cannot be read, but a refusal to create it again says as much.
            let exists = match witness(block) {
                _ if self.client.dialect == Dialect::V2 => true,
                Some(pin) => self.client.read(self.resource, &pin).await?.is_some(),
                None => {
                    let creation = self.client.creation(&block.name, &block.type_name);
                    self.client
                        .ask(self.resource, creation)
                        .await?
                        .is_err_and(|why| why == "INVALID_STATE")
                }
            };
            if exists {
                self.client
                    .command(self.resource, Command::Stop, &block.name)
                    .await?;
            }
        }
        Ok(())
    }

    /// On 2.x, no event from these may be queued.
    pub async fn disconnect(&mut self, connections: &[&Connection]) -> Result<()> {
        for connection in connections.iter().rev() {
            let ends = (connection.from.clone(), connection.to.clone());
            let request = Request::disconnect(connection);
            match self.listed.as_mut().map(|listed| listed.remove(&ends)) {
                Some(true) => drop(self.client.send(self.resource, request).await?),
                Some(false) => {}
                None => {
                    let refusal = self.client.ask(self.resource, request).await?.err();
                    let was_counted =
                        self.client.dialect == Dialect::V3 && connection.carries == Carries::Event;
                    if was_counted && refusal.is_some_and(|reason| reason != NO_SUCH_OBJECT) {
                        self.count_up(&connection.to).await?;
                    }
                }
            }
        }
        Ok(())
    }

    /// 3.x has counted down the target's connections for one that was not there, and would never let
    /// it be deleted. A refused creation counts up.
    async fn count_up(&mut self, to: &str) -> Result<(), Fault> {
        let spare = Connection {
            from: self.spare.clone(),
            to: to.into(),
            carries: Carries::Event,
        };
        if self
            .client
            .attempt(self.resource, Request::connect(&spare))
            .await?
        {
            self.client
                .attempt(self.resource, Request::connect(&spare))
                .await?;
            self.client
                .send(self.resource, Request::disconnect(&spare))
                .await?;
        }
        Ok(())
    }

    /// Deletes blocks that are stopped and unconnected, the first one last.
    pub async fn delete(&mut self, blocks: &[&Block]) -> Result<()> {
        let names: HashSet<&str> = blocks.iter().map(|block| block.name.as_str()).collect();
        watches::forget(self.client, self.resource, |pin| {
            names.contains(split(pin).0)
        })
        .await?;
        for block in blocks.iter().rev() {
            let delete = Request::Delete {
                name: block.name.clone(),
            };
            let refusal = self.client.ask(self.resource, delete.clone()).await?.err();
            if refusal.is_some_and(|reason| reason != NO_SUCH_OBJECT) {
                self.client.send(self.resource, delete).await?;
            }
        }
        Ok(())
    }
}
