//! Finds the station of one resource and reads back what state it is in. Changes nothing.

use super::dismantle::witness;
use super::ledger::{Ledger, read_pages};
use crate::error::{Error, Result};
use crate::forte::client::{Client, Fault};
use crate::forte::patience::Patience;
use crate::forte::request::Request;
use crate::iec61499::names::split;
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::Value;
use crate::observer::manifest::{self, Unreadable};
use crate::observer::station::{Names, Origin, Part, Station};
use crate::observer::{READY, reporter};
use std::collections::HashSet;
use std::time::Duration;

/// Many ticks of a reporter, and many of its pings.
pub const MANY_TICKS: Duration = Duration::from_millis(400);

/// What a device holds for one resource of the application.
#[derive(Debug, Clone, Default)]
pub struct Found {
    /// With its thresholds and its pace as they were read.
    pub station: Option<Station>,
    /// What keeps it from working, if anything.
    pub damage: Option<String>,
    /// How many pages of a manifest the application's resource has, and whether they can be read.
    pub pages: usize,
    pub is_described: bool,
    /// Those of its own two resources that exist, the reporter first.
    pub homes: Vec<String>,
    pub ledger: Ledger,
}

impl Found {
    /// Whether there is any of it, apart from taps that were left on purpose.
    pub fn exists(&self) -> bool {
        self.pages > 0 || !self.homes.is_empty()
    }

    pub fn whole(&self) -> Option<&Station> {
        self.station.as_ref().filter(|_| self.damage.is_none())
    }

    /// Part of the user's project, and so not ours to remove.
    pub fn is_pushed(&self) -> bool {
        self.station
            .as_ref()
            .is_some_and(|station| station.origin == Origin::Pushed)
    }
}

async fn manifest_pages(
    client: &mut Client,
    names: &Names,
    part: Part,
) -> Result<Vec<String>, Fault> {
    read_pages(client, &names.home(part), |page| {
        names.inner(&manifest::page_block(page))
    })
    .await
}

/// The station that one part's manifest describes.
pub async fn described(
    client: &mut Client,
    names: &Names,
    part: Part,
) -> Result<Option<Station>, Fault> {
    Ok(manifest::parse(names, &manifest_pages(client, names, part).await?).ok())
}

/// `resources` are all that the device has.
pub async fn survey(client: &mut Client, names: &Names, resources: &[String]) -> Result<Found> {
    let mut found = Found::default();
    let mut stations = Vec::new();
    for part in [Part::Taps, Part::Reporter] {
        let home = names.home(part);
        let pages = match resources.contains(&home) {
            true => manifest_pages(client, names, part).await?,
            false => Vec::new(),
        };
        let station = match manifest::parse(names, &pages) {
            Err(Unreadable::LaterFormat) => {
                let message = format!(
                    "`{home}` on {} holds observers of an unknown format",
                    client.endpoint
                );
                return Err(Error::system(message)
                    .help("use the release that deployed them, or a later one"));
            }
            parsed => parsed.ok(),
        };
        if part == Part::Taps {
            (found.pages, found.is_described) = (pages.len(), station.is_some());
        }
        stations.extend(station);
    }
    found.homes = [Part::Reporter, Part::Relay]
        .map(|part| names.home(part))
        .into();
    found.homes.retain(|home| resources.contains(home));
    if client.dialect == Dialect::V2 && resources.contains(&names.resource) {
        found.ledger = Ledger::read(client, names).await?;
    }
    found.damage = match &mut stations[..] {
        [taps, reporter] if taps == reporter && found.homes.len() == 2 => {
            inspect(client, taps).await?
        }
        [_] if found.pages == 0 => Some("its taps are gone".into()),
        [_] if !found.is_described => Some("its resource was reset".into()),
        _ => found.exists().then(|| "half deployed".into()),
    };
    found.station = stations.into_iter().next();
    Ok(found)
}

/// Fills in the station's settings. Returns what is wrong with it.
async fn inspect(client: &mut Client, station: &mut Station) -> Result<Option<String>, Fault> {
    let names = station.names.clone();
    for part in [Part::Taps, Part::Reporter, Part::Relay] {
        let home = names.home(part);
        if client.read(&home, &names.inner(READY)).await?.as_deref() != Some("TRUE") {
            return Ok(Some(format!(
                "its part in `{home}` was reset or is half deployed"
            )));
        }
    }
    let home = names.home(Part::Reporter);
    for observer in &mut station.observers {
        let Some(pin) = observer.threshold_pin() else {
            continue;
        };
        let text = client
            .read(&home, &names.inner(&pin))
            .await?
            .unwrap_or_default();
        match Value::parse_as(&text, observer.threshold.data_type()) {
            Some(threshold) => observer.threshold = threshold,
            None => {
                return Ok(Some(format!(
                    "the threshold of `{}` cannot be read",
                    observer.name
                )));
            }
        }
    }
    for (pin, ticks) in [
        (reporter::PING_TICKS, &mut station.pace.ping),
        (reporter::BEAT_TICKS, &mut station.pace.beat),
    ] {
        *ticks = client
            .read_count(&home, &names.inner(pin))
            .await?
            .unwrap_or(0) as u16;
    }
    if !changes(client, &home, &names.inner(reporter::TICKED), MANY_TICKS).await? {
        return Ok(Some(format!("`{home}` does not run")));
    }
    missing_part(client, station).await
}

/// Whether a pin takes another value within this time.
pub async fn changes(
    client: &mut Client,
    resource: &str,
    pin: &str,
    within: Duration,
) -> Result<bool, Fault> {
    let (first, patience) = (client.read(resource, pin).await?, Patience::of(within));
    while patience.pause().await {
        if client.read(resource, pin).await? != first {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Looks only in the application's resource, where the IDE's user is at work.
async fn missing_part(client: &mut Client, station: &Station) -> Result<Option<String>, Fault> {
    let resource = &station.names.resource;
    let network = station.network(Part::Taps, client.dialect);
    if let Some(listing) = client.listing(resource, Request::QueryConnections).await? {
        let listed: HashSet<(String, String)> = listing.connections().into_iter().collect();
        let mut ends = network
            .connections
            .into_iter()
            .map(|each| (each.from, each.to));
        let lost = ends.find(|ends| split(&ends.0).0 != "START" && !listed.contains(ends));
        return Ok(
            lost.map(|(from, to)| format!("the connection from `{from}` to `{to}` is missing"))
        );
    }
    for pin in network.blocks.iter().filter_map(witness) {
        if client.read(resource, &pin).await?.is_none() {
            return Ok(Some(format!("the block `{}` is missing", split(&pin).0)));
        }
    }
    Ok(None)
}
