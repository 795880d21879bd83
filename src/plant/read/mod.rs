//! Turns the tree of a plant file into the model, refusing what it does not know.

mod component;
mod contract;
mod latency;
mod recovery;
mod settings;

use super::FORMAT;
use super::model::{DEFAULT_NAME, Device, Location, Plant};
use super::tree::{Field, Node, TODO};
use crate::contract::statistics::theta_for_rate;
use crate::error::{Error, Result, suggest};
use crate::iec61499::names::is_name;
use crate::input::quantity::Quantity;
use crate::input::source::Source;
use std::collections::BTreeMap;

type Devices = BTreeMap<String, Device>;

pub fn plant(source: Source, tree: &Node) -> Result<Plant> {
    let root = Field {
        node: tree,
        source: &source,
    };
    let too_new = |format: Field<'_>| {
        format
            .error(format!(
                "this release reads plant file formats 1 to {FORMAT}"
            ))
            .help("use a later release")
    };
    let format = root.maybe("format", |field| {
        field.count(FORMAT).map_err(|_| too_new(field))
    })?;
    let format = format.unwrap_or(1);
    refuse_draft(root)?;
    root.table(&[
        "format",
        "name",
        "monitor",
        "mqtt",
        "devices",
        "components",
        "contracts",
    ])?;
    let devices: Devices = root
        .each("devices", settings::device)?
        .into_iter()
        .collect();
    settings::refuse_shared_addresses(root, &devices)?;
    let components = component::all(root, &devices, format)?;
    let contracts = root.each("contracts", |field| contract::read(field, &devices, format))?;
    let name = root
        .maybe("name", Field::string)?
        .unwrap_or_else(|| DEFAULT_NAME.into());
    let (monitor, mqtt) = (
        settings::monitor(root)?,
        root.maybe("mqtt", settings::mqtt)?,
    );
    Ok(Plant {
        format,
        name,
        monitor,
        mqtt,
        devices,
        components,
        contracts,
        source,
    })
}

fn refuse_draft(root: Field<'_>) -> Result<()> {
    let mut places = Vec::new();
    root.node.unfinished(&mut Vec::new(), &mut places);
    if places.is_empty() {
        return Ok(());
    }
    places.sort_unstable();
    let path = root.source.path.display();
    let mut message = format!(
        "{path} is a draft, with {} places to fill in:",
        places.len()
    );
    let (mut line, mut counted) = (1, 0);
    for (at, key) in places {
        line += root.source.text[counted..at].matches('\n').count();
        counted = at;
        message.push_str(&format!("\n  {path}:{line}: {key}"));
    }
    Err(Error::input(message).help(format!(
        "replace each \"{TODO}\", or delete what you do not need"
    )))
}

fn refuse_in_format_1(table: Field<'_>, format: usize, keys: &[&str]) -> Result<()> {
    match keys.iter().find_map(|key| table.get(key)).filter(|_| format == 1) {
        Some(field) => Err(field
            .error(format!("`{}` is a key of plant file format 2", field.key()))
            .help("put `format = 2` at the top, or in AutomationML on the element with the role `Plant`; totals are then the whole way, unless a contract has `total = \"sum\"`")),
        None => Ok(()),
    }
}

/// The `device` and `resource` keys of a table, each falling back on `default`.
fn location(
    table: Field<'_>,
    devices: &Devices,
    default: Option<&Location>,
) -> Result<Option<Location>> {
    location_under(["device", "resource"], table, devices, default)
}

fn location_under(
    keys: [&str; 2],
    table: Field<'_>,
    devices: &Devices,
    default: Option<&Location>,
) -> Result<Option<Location>> {
    let device = table.maybe(keys[0], |field| match field.string()? {
        name if devices.contains_key(&name) => Ok(name),
        name => Err(field
            .error(format!("there is no device `{name}`"))
            .help(suggest(&name, devices.keys().map(String::as_str)))),
    })?;
    let named = |text: &str| {
        if is_name(text) {
            Ok(text.to_owned())
        } else {
            Err(format!("`{text}` is not the name of a resource"))
        }
    };
    let resource = table.maybe(keys[1], |field| field.parsed(named))?;
    let device = device.or_else(|| default.map(|default| default.device.clone()));
    let resource = resource.or_else(|| default.map(|default| default.resource.clone()));
    Ok(device
        .zip(resource)
        .map(|(device, resource)| Location { device, resource }))
}

fn needed_location(
    table: Field<'_>,
    devices: &Devices,
    default: Option<&Location>,
) -> Result<Location> {
    location(table, devices, default)?
        .ok_or_else(|| table.error("this needs both a `device` and a `resource`"))
}

/// θ, given as itself or as a false-alarm rate.
fn theta(table: Field<'_>) -> Result<Option<f64>> {
    let fraction = |field: Field<'_>| {
        let Quantity { value, unit } = field.quantity()?;
        let value = match unit.symbol.as_str() {
            "" => value,
            "%" => value / 100.0,
            _ => f64::NAN,
        };
        let outside = || {
            field.error(format!(
                "`{}` must lie strictly between 0 and 1 (or 0 % and 100 %)",
                field.key()
            ))
        };
        Some(value)
            .filter(|value| *value >= 1e-300 && *value < 1.0)
            .ok_or_else(outside)
    };
    match (table.get("theta"), table.get("false_alarm_rate")) {
        (Some(_), Some(rate)) => Err(rate.error("give `theta` or `false_alarm_rate`, not both")),
        (_, Some(rate)) => Ok(Some(theta_for_rate(fraction(rate)?))),
        (theta, None) => theta.map(fraction).transpose(),
    }
}

fn not_negative(field: Field<'_>, value: f64) -> Result<f64> {
    if value < 0.0 {
        Err(field.error(format!("`{}` cannot be negative", field.key())))
    } else {
        Ok(value)
    }
}

fn missing_time_unit(field: Field<'_>) -> Error {
    field
        .error(format!(
            "`{}` is a latency and needs a unit of time",
            field.key()
        ))
        .help("write for instance \"1730 ms\" or \"1.73 s\"")
}
