//! Whether a resource's taps can overflow its event queue.
//!
//! The queue has 256 places, for the application too. What does not fit is dropped, and 2.0.1 then
//! never runs that resource again. Taps in a row take turns, but taps side by side are queued together.

#[cfg(test)]
mod tests;
mod turns;

use crate::error::{Error, Result};
use crate::iec61499::events::Events;
use crate::iec61499::standard::Dialect;
use crate::observer::station::Station;
use crate::observer::tap::Emitter;
use std::cmp::Reverse;
use std::collections::HashSet;
use turns::{Peak, Turn, Turns};

/// What the taps behind one event may take. The rest is for the pacer and for blocks that are not watched.
const PLACES: usize = 160;
/// The same for those behind all the timers and messages that can be due at once, which is seldom.
const PLACES_AT_WORST: usize = 224;

pub const WAYS_OUT: &str = "watch fewer pins side by side, or spread them over more resources. If they never fire together, or FORTE was built with a longer queue, set the device's `allow_crowding = true`; for `watch`, give --allow-crowding";

/// Why taps can be in the queue together.
#[derive(Debug, PartialEq)]
pub enum Cause {
    /// This pin leads to them all.
    OneEvent(String),
    /// So many timers or messages can be due at once.
    Sources(usize),
    /// So many chains may have one cause, for all that is known.
    UnknownConnections(usize),
}

/// Taps that do not fit.
#[derive(Debug, PartialEq)]
pub struct Crowd {
    pub cause: Cause,
    pub places: usize,
}

impl std::fmt::Display for Crowd {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let mut most = PLACES;
        match &self.cause {
            Cause::OneEvent(pin) => write!(f, "too many taps side by side from `{pin}` on")?,
            Cause::Sources(count) => {
                most = PLACES_AT_WORST;
                write!(
                    f,
                    "too many taps behind {count} timers or messages that can be due at once"
                )?;
            }
            Cause::UnknownConnections(count) => write!(
                f,
                "{count} separate chains of taps, and it cannot safely be asked whether one event starts them all"
            )?,
        }
        write!(
            f,
            ": together they take {} places in FORTE's event queue, and more than {most} could overflow it",
            self.places
        )
    }
}

/// As far as the watched components show which pin follows which.
pub fn by_components(station: &Station) -> Option<Crowd> {
    let turns = Turns::through_components(station);
    behind_one_event(&turns, &turns.peaks())
}

/// How many chains the plan does not connect, if one event that reached them all would be too much.
pub fn separate_chains(station: &Station) -> Option<usize> {
    let turns = Turns::through_the_plan(station);
    let peaks = turns.peaks();
    (places_together(&turns, &peaks) > PLACES).then_some(peaks.len())
}

/// The application of a station's resource.
#[derive(Clone, Copy)]
pub struct Known<'a> {
    pub events: &'a Events,
    /// Its position among the resources there.
    pub resource: usize,
}

/// For a station whose taps know their emitters. `dialect` is `None` if it can be either.
pub fn refuse(station: &Station, known: Option<Known<'_>>, dialect: Option<Dialect>) -> Result<()> {
    if !station.queue_use.is_checked {
        return Ok(());
    }
    let Some(crowd) = find(station, known, dialect) else {
        return Ok(());
    };
    let message = format!("resource `{}` would get {crowd}", station.names.resource);
    Err(Error::input(message).help(WAYS_OUT))
}

fn find(station: &Station, known: Option<Known<'_>>, dialect: Option<Dialect>) -> Option<Crowd> {
    // No more timers and messages can wait for a resource.
    let at_once = if dialect == Some(Dialect::V2) { 10 } else { 15 };
    let planned = Turns::through_the_plan(station);
    let mut sources = HashSet::new();
    for tap in &station.taps {
        if tap.surroundings.emitter == Emitter::Source {
            sources.insert(tap.point.event.as_str());
        }
    }
    let (behind_sources, others): (Vec<Peak>, Vec<Peak>) = planned
        .peaks()
        .into_iter()
        .partition(|peak| sources.contains(peak.after.as_str()));
    let crowd = match known {
        Some(Known { events, resource }) => {
            let turns = Turns::through_blocks(station, events, resource);
            let mut peaks = turns.peaks();
            let crowd = behind_one_event(&turns, &peaks);
            // An item is at one place, so the timers on its way are not due together on its account.
            let on_the_way = planned.inner_pins();
            peaks.retain(|peak| !on_the_way.contains(peak.after.as_str()));
            crowd.or_else(|| due_at_once(&turns, peaks, at_once))
        }
        None => behind_one_event(&planned, &behind_sources)
            .or_else(|| behind_one_event(&planned, &others))
            .or_else(|| with_one_cause(&planned, &others)),
    };
    crowd.or_else(|| due_at_once(&planned, behind_sources, at_once))
}

fn behind_one_event(turns: &Turns, peaks: &[Peak]) -> Option<Crowd> {
    let fullest = peaks.iter().max_by_key(|peak| turns.places(&peak.turn))?;
    let places = turns.places(&fullest.turn);
    (places > PLACES).then(|| Crowd {
        cause: Cause::OneEvent(fullest.after.clone()),
        places,
    })
}

fn with_one_cause(turns: &Turns, peaks: &[Peak]) -> Option<Crowd> {
    let places = places_together(turns, peaks);
    (places > PLACES).then_some(Crowd {
        cause: Cause::UnknownConnections(peaks.len()),
        places,
    })
}

/// Timers with one period expire in the same tick, and any do while a block computes.
fn due_at_once(turns: &Turns, mut peaks: Vec<Peak>, at_once: usize) -> Option<Crowd> {
    peaks.sort_by_cached_key(|peak| Reverse(turns.places(&peak.turn)));
    peaks.truncate(at_once);
    let places = places_together(turns, &peaks);
    (places > PLACES_AT_WORST).then_some(Crowd {
        cause: Cause::Sources(peaks.len()),
        places,
    })
}

/// A pin that several lead to counts once.
fn places_together(turns: &Turns, peaks: &[Peak]) -> usize {
    let mut all = Turn::new();
    for (pin, &times) in peaks.iter().flat_map(|peak| &peak.turn) {
        let most = all.entry(pin.clone()).or_default();
        *most = times.max(*most);
    }
    turns.places(&all)
}
