//! Values that their own event changes before a tap can read them.
//!
//! A tap runs after the blocks that its event starts. If one of them is the counter that it is to read,
//! and the event clears that, the tap gets zero every time and every cycle would be `met`.

use crate::error::{Error, Result};
use crate::forte::client::{Client, Fault};
use crate::forte::watches::{self, Watches};
use crate::iec61499::events::Events;
use crate::iec61499::names::{Pin, split};
use crate::observer::station::Station;

/// The inputs that clear or reload a block, in the standard and by custom.
const CLEARING: [&str; 6] = ["R", "LD", "RST", "RESET", "CLR", "CLEAR"];
const READ_A_COPY: &str =
    "watch the output of a block that has taken the value before that, with that block's own event";

/// Each tapped value after its event.
fn values(station: &Station) -> impl Iterator<Item = (&Pin, &Pin)> {
    let points = station.taps.iter().map(|tap| &tap.point);
    points.filter_map(|point| Some((&point.event, point.value.as_ref()?)))
}

/// `events` are those of the station's resource.
pub fn refuse(station: &Station, events: &Events) -> Result<()> {
    for (event, value) in values(station) {
        let holder = split(value.as_str()).0;
        let Some(block) = events.blocks.iter().find(|block| block.name == holder) else {
            continue;
        };
        for input in block.pins.iter().map(|&pin| &events.pins[pin]) {
            let mut causes = input.before.iter().map(|&pin| events.name(pin));
            if CLEARING.contains(&input.name.to_uppercase().as_str())
                && causes.any(|cause| cause == event.as_str())
            {
                let message = format!(
                    "`{event}` is connected to `{holder}.{}`, which changes `{value}` before it can be read",
                    input.name
                );
                return Err(Error::input(message).help(READ_A_COPY));
            }
        }
    }
    Ok(())
}

/// For a device that cannot be asked for its connections. Equal counts are no proof, since a block
/// that is cleared a turn later is read rightly.
pub async fn warn_by_counts(client: &mut Client, station: &Station) -> Result<(), Fault> {
    let resource = station.names.resource.as_str();
    if values(station).next().is_none() {
        return Ok(());
    }
    let (mut watches, mut suspects) = (Watches::open(client, resource).await?, Vec::new());
    for (event, value) in values(station) {
        for input in CLEARING.map(|input| format!("{}.{input}", split(value.as_str()).0)) {
            if watches.add(client, &input).await? && watches.add(client, event.as_str()).await? {
                suspects.push((event, value, input));
            }
        }
    }
    let counts = watches::counts(client, resource).await?;
    watches.close(client).await?;
    for (event, value, input) in suspects {
        if let Some((&sent, cleared @ 1..)) = counts.get(event.as_str()).zip(counts.get(&input))
            && sent.abs_diff(*cleared) <= 1
        {
            tracing::warn!(
                "`{input}` has had as many events as `{event}`. If the two are connected, `{value}` is read only after it has been cleared; then {READ_A_COPY}"
            );
        }
    }
    Ok(())
}
