//! The `recovery` tables of components and contracts, and their actions.

use super::{Devices, needed_location};
use crate::error::Result;
use crate::iec61499::value::Value;
use crate::plant::model::{Action, Location, Mode, Recovery};
use crate::plant::tree::{Data, Field};
use crate::resilience::recovery::allowance::Limits;
use crate::resilience::recovery::ladder::{Fallback, MAX_WINDOW, Policy};
use std::time::Duration;

const KEYS: [&str; 5] = ["tolerance", "cool_down", "max_actions", "per", "actions"];

pub fn of_component(
    table: Field<'_>,
    devices: &Devices,
    home: Option<&Location>,
) -> Result<Recovery> {
    table.table(&KEYS)?.need("actions")?;
    read(table, devices, home)
}

pub fn of_contract(table: Field<'_>, devices: &Devices, modes: &[Mode]) -> Result<Recovery> {
    table.table(&[&KEYS[..], &["mode", "calm"]].concat())?;
    let mut recovery = read(table, devices, None)?;
    if table.get("mode").or(table.get("calm")).is_some() || recovery.actions.is_empty() {
        let names: Vec<&str> = modes[1..].iter().map(|mode| mode.name.as_str()).collect();
        let mode = table.need("mode")?.choice(&names)? + 1;
        recovery.policy.fallback = Some(Fallback {
            mode,
            calm: table.need("calm")?.duration()?,
            stay: table
                .maybe("cool_down", Field::duration)?
                .unwrap_or_default(),
        });
    }
    Ok(recovery)
}

/// "3 of 10", or "3 of the last 10 cycles".
fn tolerance(text: &str) -> Result<(u32, u32), String> {
    let words: Vec<&str> = text
        .split_whitespace()
        .filter(|word| !["the", "last", "cycles", "cycle"].contains(word))
        .collect();
    let numbers = if let [bad, "of", window] = words[..] {
        bad.parse().ok().zip(window.parse().ok())
    } else {
        None
    };
    let is_sound = |&(bad, window): &(u32, u32)| 1 <= bad && bad <= window && window <= MAX_WINDOW;
    numbers.filter(is_sound).ok_or(format!(
        "write for instance \"3 of 10\", counting at most {MAX_WINDOW} cycles"
    ))
}

fn read(table: Field<'_>, devices: &Devices, home: Option<&Location>) -> Result<Recovery> {
    let (violations, window) = table
        .maybe("tolerance", |field| field.parsed(tolerance))?
        .unwrap_or((3, 10));
    let limits = Limits {
        cool_down: table
            .maybe("cool_down", Field::duration)?
            .unwrap_or(Duration::from_secs(30)),
        max_actions: table
            .maybe("max_actions", |field| field.count(1000))?
            .unwrap_or(3),
        per: table
            .maybe("per", Field::duration)?
            .unwrap_or(Duration::from_secs(86_400)),
    };
    let policy = Policy {
        violations,
        window,
        limits,
        has_actions: table
            .get("actions")
            .is_some_and(|list| list.items().next().is_some()),
        fallback: None,
    };
    Ok(Recovery {
        policy,
        actions: actions(table.get("actions"), devices, home)?,
    })
}

pub fn actions(
    list: Option<Field<'_>>,
    devices: &Devices,
    home: Option<&Location>,
) -> Result<Vec<Action>> {
    if let Some(text) = list.filter(|list| matches!(list.node.data, Data::Text(_))) {
        return Err(
            text.error("expected a list of actions, such as [{ trigger = \"Line.CP.RESET\" }]")
        );
    }
    let action = |table: Field<'_>| {
        table.table(&["write", "value", "trigger", "device", "resource"])?;
        let location = needed_location(table, devices, home)?;
        let literal = |text: &str| {
            Value::parse(text).map(|_| text.to_owned()).ok_or(format!(
                "`{text}` is not a literal such as T#20ms, 12.5, TRUE or 'text'"
            ))
        };
        match (table.get("write"), table.get("value"), table.get("trigger")) {
            (Some(pin), Some(value), None) => Ok(Action {
                location,
                pin: pin.pin()?,
                value: Some(value.parsed(literal)?),
            }),
            (None, None, Some(pin)) => Ok(Action {
                location,
                pin: pin.pin()?,
                value: None,
            }),
            _ => Err(table.error("an action has either `write` and `value`, or `trigger`")),
        }
    };
    list.into_iter()
        .flat_map(Field::items)
        .map(action)
        .collect()
}
