//! How often pins have fired. FORTE counts every event from its start, so one reading of a line that
//! has been running tells how its blocks behave, without waiting for an item.

use super::naming::location;
use crate::error::Result;
use crate::forte::client::{Client, Endpoint};
use crate::forte::watches::{self, Watches};
use crate::iec61499::events::{Events, PinId};
use std::collections::{BTreeMap, HashMap, HashSet};

#[derive(Debug, Clone, Default)]
pub struct Census {
    counts: HashMap<PinId, u64>,
    /// The inputs whose blocks have been seen with nothing inside.
    pub(super) emptied: HashSet<PinId>,
}

impl Census {
    pub fn count(&self, pin: PinId) -> u64 {
        self.counts.get(&pin).copied().unwrap_or(0)
    }

    pub fn has_read(&self, pin: PinId) -> bool {
        self.counts.contains_key(&pin)
    }

    pub fn note(&mut self, pin: PinId, count: u64) {
        self.counts.insert(pin, count);
    }

    /// Reads these pins' counts. Those of one resource are of one moment.
    pub async fn take(
        &mut self,
        events: &Events,
        pins: &[PinId],
        addresses: &BTreeMap<String, String>,
    ) -> Result<()> {
        let mut by_device = BTreeMap::<String, BTreeMap<String, Vec<PinId>>>::new();
        for &pin in pins {
            let place = location(events, pin);
            by_device
                .entry(place.device)
                .or_default()
                .entry(place.resource)
                .or_default()
                .push(pin);
        }
        for (device, address) in addresses {
            let Some(resources) = by_device.get(device) else {
                continue;
            };
            let endpoint = Endpoint {
                name: device.clone(),
                ..Endpoint::at(address)
            };
            let client = &mut Client::connect(&endpoint).await?;
            for (resource, pins) in resources {
                let mut watches = Watches::open(client, resource).await?;
                for &pin in pins {
                    watches.add(client, &events.name(pin)).await?;
                }
                let counts = watches::counts(client, resource).await?;
                watches.close(client).await?;
                for &pin in pins {
                    self.note(pin, counts.get(&events.name(pin)).copied().unwrap_or(0));
                }
            }
        }
        Ok(())
    }
}
