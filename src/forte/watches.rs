//! Borrows watches, the only way to learn whether an event pin exists and how often it has fired.
//!
//! The first watch set and the last one removed is on `START.STOP`. While it stands, watches on our
//! pins are known to be ours and not the IDE's.

use super::client::{Client, Fault};
use super::patience::Patience;
use super::reply::Watched;
use super::request::Request;
use crate::error::{Error, Result};
use crate::iec61499::standard::Dialect;
use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

const MARKER: &str = "START.STOP";
const STARTS: [&str; 2] = ["START.COLD", "START.WARM"];
/// A resource that was started a moment ago has not sent COLD yet.
const STARTING: Duration = Duration::from_millis(250);

/// An output that fires more seldom is hardly ever caught with its event in a queue that was empty.
const STILLNESS: Duration = Duration::from_millis(400);

/// For each watched pin of a resource, its count or value if that is a whole number.
pub type Counts = HashMap<String, u64>;

/// The counts of every resource, from one reply.
pub async fn all_counts(client: &mut Client) -> Result<HashMap<String, Counts>, Fault> {
    let mut all: HashMap<String, Counts> = HashMap::new();
    for watch in client.watches().await? {
        if let Ok(count) = watch.value.parse() {
            all.entry(watch.resource)
                .or_default()
                .insert(watch.pin, count);
        }
    }
    Ok(all)
}

pub async fn counts(client: &mut Client, resource: &str) -> Result<Counts, Fault> {
    Ok(all_counts(client)
        .await?
        .remove(resource)
        .unwrap_or_default())
}

async fn watched(client: &mut Client, resource: &str) -> Result<BTreeSet<String>, Fault> {
    let watches = client.watches().await?.into_iter();
    Ok(watches
        .filter(|watch| watch.resource == resource)
        .map(|watch| watch.pin)
        .collect())
}

/// Removes those of `pins`' watches that an interrupted run left.
pub async fn clear(client: &mut Client, resource: &str, pins: &[String]) -> Result<(), Fault> {
    let watched = watched(client, resource).await?;
    if !watched.contains(MARKER) {
        return Ok(());
    }
    let is_ours = |pin: &String| pins.contains(pin) || STARTS.contains(&pin.as_str());
    for pin in watched.into_iter().filter(is_ours).chain([MARKER.into()]) {
        client.attempt(resource, Request::Unwatch { pin }).await?;
    }
    Ok(())
}

/// Removes every watch on blocks that are about to be deleted.
pub async fn forget(
    client: &mut Client,
    resource: &str,
    is_doomed: impl Fn(&str) -> bool,
) -> Result<(), Fault> {
    for pin in watched(client, resource)
        .await?
        .into_iter()
        .filter(|pin| is_doomed(pin))
    {
        client.attempt(resource, Request::Unwatch { pin }).await?;
    }
    Ok(())
}

pub struct Watches {
    resource: String,
    /// Somebody else's, which must outlast ours.
    theirs: BTreeSet<String>,
    ours: Vec<String>,
    pub has_start: bool,
}

impl Watches {
    pub async fn open(client: &mut Client, resource: &str) -> Result<Self, Fault> {
        let mut watches = Self {
            resource: resource.into(),
            theirs: watched(client, resource).await?,
            ours: Vec::new(),
            has_start: false,
        };
        watches.has_start = watches.add(client, MARKER).await?;
        Ok(watches)
    }

    /// Returns whether the pin exists.
    pub async fn add(&mut self, client: &mut Client, pin: &str) -> Result<bool, Fault> {
        if self.theirs.contains(pin) || self.ours.iter().any(|own| own == pin) {
            return Ok(true);
        }
        let exists = client
            .attempt(&self.resource, Request::Watch { pin: pin.into() })
            .await?;
        if exists {
            self.ours.push(pin.into());
        }
        Ok(exists)
    }

    pub async fn close(self, client: &mut Client) -> Result<(), Fault> {
        for pin in self.ours.into_iter().rev() {
            client
                .attempt(&self.resource, Request::Unwatch { pin })
                .await?;
        }
        Ok(())
    }

    /// Whether the START block has sent more starts than stops. A killed resource passes.
    async fn seems_running(&mut self, client: &mut Client) -> Result<bool, Fault> {
        for event in STARTS {
            self.add(client, event).await?;
        }
        let patience = Patience::of(STARTING);
        loop {
            let counts = counts(client, &self.resource).await?;
            let count = |event: &str| counts.get(event).copied().unwrap_or(0);
            if STARTS.map(count).iter().sum::<u64>() > count(MARKER) {
                return Ok(true);
            }
            if !patience.pause().await {
                return Ok(false);
            }
        }
    }
}

pub async fn seems_running(client: &mut Client, resource: &str) -> Result<bool, Fault> {
    let mut watches = Watches::open(client, resource).await?;
    let seems_running = !watches.has_start || watches.seems_running(client).await?;
    watches.close(client).await?;
    Ok(seems_running)
}

async fn watch_once(
    client: &mut Client,
    resource: &str,
    pin: &str,
) -> Result<Option<Watched>, Fault> {
    let mut watches = Watches::open(client, resource).await?;
    watches.add(client, pin).await?;
    let mut all = client.watches().await?.into_iter();
    watches.close(client).await?;
    Ok(all.find(|each| each.resource == resource && each.pin == pin))
}

/// Whether somebody has forced a data pin.
pub async fn is_forced(client: &mut Client, resource: &str, pin: &str) -> Result<bool, Fault> {
    let watched = watch_once(client, resource, pin).await?;
    Ok(watched.is_some_and(|watched| watched.forced))
}

/// Whether a data pin is a string. Only a watch on 3.x shows that, by the quotes.
pub async fn holds_text(
    client: &mut Client,
    resource: &str,
    pin: &str,
) -> Result<Option<bool>, Fault> {
    if client.dialect == Dialect::V2 {
        return Ok(None);
    }
    let watched = watch_once(client, resource, pin).await?;
    Ok(watched.map(|watched| watched.value.ends_with(['\'', '"'])))
}

/// Whether it has ever been stopped.
pub async fn has_stopped(client: &mut Client, resource: &str) -> Result<bool, Fault> {
    let watches = Watches::open(client, resource).await?;
    let stops = counts(client, resource).await?.remove(MARKER);
    watches.close(client).await?;
    Ok(stops > Some(0))
}

/// Whether any of these event pins fires within [`STILLNESS`].
pub async fn is_moving(
    client: &mut Client,
    resource: &str,
    pins: &[String],
) -> Result<bool, Fault> {
    let mut watches = Watches::open(client, resource).await?;
    for pin in pins {
        watches.add(client, pin).await?;
    }
    let (before, patience) = (counts(client, resource).await?, Patience::of(STILLNESS));
    let mut is_moving = false;
    while !is_moving && patience.pause().await {
        let now = counts(client, resource).await?;
        is_moving = pins.iter().any(|pin| before.get(pin) != now.get(pin));
    }
    watches.close(client).await?;
    Ok(is_moving)
}

/// A block that runs in a resource that does not would make the resource's own start fail halfway.
pub async fn require_running(client: &mut Client, resource: &str) -> Result<()> {
    if seems_running(client, resource).await? {
        return Ok(());
    }
    Err(not_running(client, resource))
}

pub fn not_running(client: &Client, resource: &str) -> Error {
    let message = format!(
        "resource `{resource}` of {} is not running",
        client.endpoint
    );
    Error::system(message).help("start the application first")
}
