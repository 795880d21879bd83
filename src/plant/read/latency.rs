//! The pins of a latency, and how items go through it.

use super::{Devices, location_under};
use crate::error::Result;
use crate::iec61499::names::Pin;
use crate::plant::model::{Latency, Location};
use crate::plant::tree::{Data, Field};
use crate::trace::graph::Habits;

const MAX_IN_FLIGHT: usize = 1000;
const MAX_SIDE_PINS: usize = 32;
pub const KEYS_1: [&str; 5] = ["start", "finish", "in_flight", "start_key", "finish_key"];
pub const KEYS_2: [&str; 8] = [
    "finish_device",
    "finish_resource",
    "rejects",
    "reject_key",
    "other_starts",
    "may_leave",
    "merges",
    "shares_thread",
];

/// Two pins that are given together or not at all.
pub fn pair(table: Field<'_>, first: &str, second: &str) -> Result<Option<(Pin, Pin)>> {
    match table.get(first).or(table.get(second)) {
        Some(_) => Ok(Some((
            table.need(first)?.pin()?,
            table.need(second)?.pin()?,
        ))),
        None => Ok(None),
    }
}

/// `location` is the component's.
pub fn read(
    table: Field<'_>,
    devices: &Devices,
    location: Option<&Location>,
) -> Result<Option<Latency>> {
    let habits = Habits {
        in_flight: table.maybe("in_flight", |field| field.count(MAX_IN_FLIGHT))?,
        may_leave: table.flag("may_leave")?,
        merges: table.flag("merges")?,
        shares_thread: table.flag("shares_thread")?,
        may_hide: None,
        is_declared: false,
    };
    let keys = pair(table, "start_key", "finish_key")?;
    let finish_at = location_under(
        ["finish_device", "finish_resource"],
        table,
        devices,
        location,
    )?;
    let Some((start, finish)) = pair(table, "start", "finish")? else {
        return Ok(None);
    };
    let finish_at = finish_at.filter(|there| Some(there) != location);
    let mut taken = vec![(finish.clone(), true), (start.clone(), finish_at.is_none())];
    let rejects = side_pins(table, "rejects", &mut taken)?;
    if finish_at.is_some() {
        taken = vec![(start.clone(), true)];
    }
    let latency = Latency {
        other_starts: side_pins(table, "other_starts", &mut taken)?,
        reject_key: table.maybe("reject_key", Field::pin)?,
        start,
        finish,
        finish_at,
        keys,
        rejects,
        habits,
    };
    check_keys(table, &latency)?;
    Ok(Some(latency))
}

/// `taken` has the pins that already mean something, each with whether it is in the same resource.
fn side_pins(table: Field<'_>, key: &str, taken: &mut Vec<(Pin, bool)>) -> Result<Vec<Pin>> {
    let fields: Vec<Field<'_>> = match table.get(key) {
        Some(field) if matches!(field.node.data, Data::Text(_)) => vec![field],
        Some(field) => field.items().collect(),
        None => Vec::new(),
    };
    let mut pins = Vec::new();
    for field in fields {
        let pin = field.pin()?;
        if taken.contains(&(pin.clone(), true)) {
            return Err(field.error(format!(
                "`{key}` names `{pin}`, which is already a pin of this component"
            )));
        }
        if pins.len() == MAX_SIDE_PINS {
            return Err(field.error(format!("`{key}` takes at most {MAX_SIDE_PINS} pins")));
        }
        taken.push((pin.clone(), true));
        pins.push(pin);
    }
    Ok(pins)
}

fn check_keys(table: Field<'_>, latency: &Latency) -> Result<()> {
    let (has_keys, has_rejects) = (latency.keys.is_some(), !latency.rejects.is_empty());
    let (key, message) = match latency.reject_key {
        None if has_keys && has_rejects => (
            "rejects",
            "with keys, `reject_key` has to name the output that holds a rejected item's id",
        ),
        Some(_) if !(has_keys && has_rejects) => (
            "reject_key",
            "`reject_key` goes with `rejects`, `start_key` and `finish_key`",
        ),
        _ if has_keys && !latency.other_starts.is_empty() => (
            "other_starts",
            "keys already tell other work apart; leave out `other_starts`",
        ),
        _ if has_keys && latency.habits.merges => {
            ("merges", "a finish with one key cannot serve several items")
        }
        _ if latency.habits.merges && latency.habits.may_leave => (
            "merges",
            "an item that may have left cannot be taken to have merged; give `merges` or `may_leave`",
        ),
        _ => return Ok(()),
    };
    Err(table.need(key)?.error(message))
}
