//! Names for pins and blocks that are as short as they can be without meaning two.

use crate::iec61499::events::{BlockId, Events, PinId};
use crate::plant::model::Location;
use std::collections::{HashMap, HashSet};

pub struct Naming<'a> {
    events: &'a Events,
    /// For each name, the devices of the blocks that have it.
    uses: HashMap<&'a str, Vec<&'a str>>,
}

impl<'a> Naming<'a> {
    /// Only these blocks have to be told apart.
    pub fn among(events: &'a Events, blocks: impl IntoIterator<Item = BlockId>) -> Self {
        let mut uses = HashMap::<_, Vec<_>>::new();
        for block in blocks.into_iter().collect::<HashSet<_>>() {
            let block = &events.blocks[block];
            uses.entry(block.name.as_str())
                .or_default()
                .push(events.resources[block.resource].device.as_str());
        }
        Self { events, uses }
    }

    pub fn of_all(events: &'a Events) -> Self {
        Self::among(events, 0..events.blocks.len())
    }

    pub fn block(&self, block: BlockId) -> String {
        let node = &self.events.blocks[block];
        let resource = &self.events.resources[node.resource];
        let devices = self
            .uses
            .get(node.name.as_str())
            .map_or(&[][..], Vec::as_slice);
        match devices
            .iter()
            .filter(|device| **device == resource.device)
            .count()
        {
            _ if devices.len() < 2 => node.name.clone(),
            1 => format!("{}/{}", resource.device, node.name),
            _ => format!("{}/{}/{}", resource.device, resource.name, node.name),
        }
    }

    pub fn pin(&self, pin: PinId) -> String {
        let pin = &self.events.pins[pin];
        format!("{}.{}", self.block(pin.block), pin.name)
    }

    pub fn pins(&self, pins: &[PinId]) -> Vec<String> {
        pins.iter().map(|&pin| self.pin(pin)).collect()
    }
}

pub fn location(events: &Events, pin: PinId) -> Location {
    let resource = events.resource_of(pin);
    Location {
        device: resource.device.clone(),
        resource: resource.name.clone(),
    }
}

/// Hands out names that differ from each other in more than case, which 4diac ignores.
#[derive(Default)]
pub struct Register(HashSet<String>);

impl Register {
    /// The first of these that is free, or else the last with a number.
    pub fn take(&mut self, wanted: &[String]) -> String {
        let last = wanted.last().map_or("", String::as_str);
        let mut names = wanted
            .iter()
            .cloned()
            .chain((2..).map(|number| format!("{last} ({number})")));
        names
            .find(|name| self.0.insert(name.to_lowercase()))
            .unwrap_or_default()
    }
}
