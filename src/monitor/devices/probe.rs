//! Looks into a resource that does not answer. FORTE counts the events of every pin, and its
//! management port shows the counts while a block holds the resource's thread.

use crate::deploy::described;
use crate::error::Result;
use crate::forte::client::{Client, Endpoint};
use crate::forte::watches::{self, Watches};
use crate::monitor::engine::feed::Sight;
use crate::observer::station::{Names, Part};
use crate::observer::{READY, reporter};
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
}

/// Tells what it sees, and when it looked, until the resource answers again.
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
        let offset = client
            .read_count(resource, &names.inner(&tap.offset_pin()))
            .await?;
        if let Some(offset) = offset.and_then(|offset| offset.checked_sub(1)) {
            watches.add(client, &pin).await?;
            counters.push(Counter { key, pin, offset });
        }
    }
    let is_stalled = poll(client, names, &counters, tell).await;
    watches.close(client).await?;
    is_stalled
}

async fn poll(
    client: &mut Client,
    names: &Names,
    counters: &[Counter],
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
        let mut sent = HashMap::new();
        for Counter { key, pin, offset } in counters {
            sent.extend(
                counts
                    .get(pin)
                    .map(|count| (*key, count.wrapping_sub(*offset) as u32)),
            );
        }
        tell(
            Sight::Counts {
                frame: frame as u32,
                sent,
            },
            asked,
        );
        tokio::time::sleep(PAUSE.max(asked.elapsed())).await;
    }
    Ok(true)
}
