//! Reads FORTE's own counts. It counts the events of every pin from its start, and its management
//! port shows the counts even while a block holds the resource's thread.

use crate::deploy::described;
use crate::error::Result;
use crate::forte::client::{Client, Endpoint};
use crate::forte::watches::{self, Counts, Watches};
use crate::monitor::engine::feed::Sight;
use crate::observer::station::{Names, Part};
use crate::observer::tap::Tap;
use crate::observer::{Micros, READY, reporter};
use crate::trace::pins::PortCounts;
use std::collections::HashMap;
use std::time::{Duration, Instant};

/// The port is given back after this long, since it serves one client at a time.
const LONGEST: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_millis(2);

/// A tap's key, its pin, and how far the pin's count is ahead of the tap's.
struct Counter {
    key: u32,
    pin: String,
    offset: u64,
    /// The input that the pin answers, if it is a block's `CNF`.
    request: Option<String>,
    /// The request that the block was last seen to be working on, and by when it had begun.
    working: Option<(u64, Instant)>,
}

impl Counter {
    /// For how long the block had been at its present work when it was `asked`, at least.
    /// FORTE counts an input's event as the block begins on it.
    fn computing_for(&mut self, counts: &Counts, asked: Instant) -> Option<Micros> {
        let (&begun, &ended) = counts
            .get(self.request.as_ref()?)
            .zip(counts.get(&self.pin))?;
        self.working.take_if(|(number, _)| *number != begun);
        if begun != ended.wrapping_add(1) {
            return None;
        }
        let (_, since) = *self.working.get_or_insert((begun, Instant::now()));
        Some(asked.saturating_duration_since(since).as_micros() as Micros)
    }
}

/// How often a tap's pin had fired before the tap began to count, if the deployment could tell.
async fn head_start(client: &mut Client, names: &Names, tap: &Tap) -> Result<Option<u64>> {
    let pin = names.inner(&tap.offset_pin());
    let stored = client.read_count(&names.resource, &pin).await?;
    Ok(stored.and_then(|stored| stored.checked_sub(1)))
}

/// Those of the taps with these keys.
pub async fn head_starts(
    endpoint: &Endpoint,
    names: &Names,
    keys: &[u32],
) -> Result<HashMap<u32, u32>> {
    let client = &mut Client::connect(endpoint).await?;
    let station = described(client, names, Part::Reporter).await?;
    let mut read = HashMap::new();
    for tap in station.iter().flat_map(|station| &station.taps) {
        if keys.contains(&tap.point.key())
            && let Some(head_start) = head_start(client, names, tap).await?
        {
            read.insert(tap.point.key(), head_start as u32);
        }
    }
    Ok(read)
}

/// Looks into a resource that does not answer. Tells what it sees, and when, until it answers again.
/// Returns whether it still did not when the port was given back.
pub async fn look(
    endpoint: &Endpoint,
    names: &Names,
    tell: impl Fn(Sight, Instant),
) -> Result<bool> {
    let client = &mut Client::connect(endpoint).await?;
    let resource = names.resource.as_str();
    let is_ready = client.read(resource, &names.inner(READY)).await?.as_deref() == Some("TRUE");
    let Some(station) = described(client, names, Part::Reporter)
        .await?
        .filter(|_| is_ready)
    else {
        tell(Sight::Gone, Instant::now());
        return Ok(true);
    };
    // What a resource that was stopped on purpose has not finished is no fault of a component.
    if !watches::seems_running(client, resource).await? {
        return Ok(true);
    }
    let mut watches = Watches::open(client, resource).await?;
    let mut counters = Vec::new();
    for tap in &station.taps {
        let (key, pin) = (tap.point.key(), tap.point.event.to_string());
        if let Some(offset) = head_start(client, names, tap).await? {
            watches.add(client, &pin).await?;
            let mut request = pin.strip_suffix(".CNF").map(|block| format!("{block}.REQ"));
            if let Some(input) = &request
                && !watches.add(client, input).await?
            {
                request = None;
            }
            counters.push(Counter {
                key,
                pin,
                offset,
                request,
                working: None,
            });
        }
    }
    let is_stalled = poll(client, names, &mut counters, tell).await;
    watches.close(client).await?;
    is_stalled
}

async fn poll(
    client: &mut Client,
    names: &Names,
    counters: &mut [Counter],
    tell: impl Fn(Sight, Instant),
) -> Result<bool> {
    let (home, frames) = (names.home(Part::Reporter), names.inner(reporter::FRAMES));
    let (began, first) = (Instant::now(), client.read_count(&home, &frames).await?);
    while began.elapsed() < LONGEST {
        let asked = Instant::now();
        let counts = watches::counts(client, &names.resource).await?;
        let Some(frame) = client
            .read_count(&home, &frames)
            .await?
            .filter(|frame| Some(*frame) == first)
        else {
            return Ok(false);
        };
        let mut seen = PortCounts::default();
        for counter in counters.iter_mut() {
            if let Some(count) = counts.get(&counter.pin) {
                let sent = count.wrapping_sub(counter.offset) as u32;
                seen.sent.insert(counter.key, sent);
            }
            if let Some(time) = counter.computing_for(&counts, asked) {
                seen.computing.insert(counter.key, time);
            }
        }
        let frame = frame as u32;
        tell(Sight::Counts { frame, seen }, asked);
        tokio::time::sleep(PAUSE.max(asked.elapsed())).await;
    }
    Ok(true)
}
