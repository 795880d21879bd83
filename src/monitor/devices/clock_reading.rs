//! Reads a resource's clock over the management port, to relate it to the monitor's.
//!
//! The taps stamp every ping. A stamp that was not there at one question and is there at a later
//! answer was taken in between. Nothing is written, so the application notices nothing.

use crate::error::Result;
use crate::forte::client::{Client, Endpoint};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::observer::station::Names;
use crate::observer::tapping::{CLOCK, PING_HEARD};
use std::time::{Duration, Instant};

/// The narrowest of so many brackets is taken.
const ATTEMPTS: usize = 4;
/// One that is this narrow ends the search.
const NARROW: Duration = Duration::from_micros(400);
/// The port is given back after this long, and a few round trips.
const LONGEST: Duration = Duration::from_millis(100);
/// For FORTE to notice that the client before has left.
const LEAVING: Duration = Duration::from_millis(5);
const LEAST_QUESTIONS: usize = 6;

/// The resource's clock showed `stamp` at some time between `after` and `before`.
#[derive(Debug, Clone, Copy)]
pub struct Bracket {
    pub stamp: Micros,
    pub after: Instant,
    pub before: Instant,
}

async fn read_time(client: &mut Client, names: &Names, pin: &str) -> Result<Option<Micros>> {
    let text = client.read(&names.resource, &names.inner(pin)).await?;
    Ok(match text.as_deref().and_then(Value::parse) {
        Some(Value::Time(nanoseconds)) => Some(nanoseconds / 1000),
        _ => None,
    })
}

/// `None` if the resource is not answering its pings.
pub async fn bracket(endpoint: &Endpoint, names: &Names) -> Result<Option<Bracket>> {
    tokio::time::sleep(LEAVING).await;
    let client = &mut Client::connect_once(endpoint).await?;
    let (began, mut found) = (Instant::now(), Vec::<Bracket>::new());
    let mut last: Option<(Micros, Instant)> = None;
    let mut questions = 0;
    while found.len() < ATTEMPTS && (began.elapsed() < LONGEST || questions < LEAST_QUESTIONS) {
        let asked = Instant::now();
        let Some(heard) = read_time(client, names, PING_HEARD).await? else {
            break;
        };
        questions += 1;
        let Some((_, after)) = last
            .replace((heard, asked))
            .filter(|(before, _)| *before != heard)
        else {
            continue;
        };
        // The ping's own stamp may have been taken some time before it was stored. The pacer's
        // stamps follow the storing, so they are certain to be later than the last question.
        let stamp = read_time(client, names, CLOCK).await?;
        let before = Instant::now();
        found.extend(stamp.filter(|stamp| *stamp > heard).map(|stamp| Bracket {
            stamp,
            after,
            before,
        }));
        if before - after < NARROW && !found.is_empty() {
            break;
        }
    }
    Ok(found
        .into_iter()
        .min_by_key(|bracket| bracket.before - bracket.after))
}
