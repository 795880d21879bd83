//! `[contracts]` with their assumptions and modes.

use super::{
    Devices, missing_time_unit, needed_location, not_negative, recovery, refuse_in_format_1, theta,
};
use crate::error::{Result, suggest};
use crate::plant::model::{Assumption, Condition, Contract, LATENCY, Mode, NORMAL_MODE};
use crate::plant::tree::{Data, Field};

/// The paper's lowest: high thresholds and few messages.
const DEFAULT_THETA: f64 = 0.01;
const BUDGET: [&str; 4] = ["limit", "reserve", "theta", "false_alarm_rate"];
const ROUTES: [&str; 2] = ["total", "alternatives"];
const CONDITION: [&str; 3] = ["equals", "min", "max"];

pub fn read(table: Field<'_>, devices: &Devices, format: usize) -> Result<Contract> {
    let keys = [
        "property",
        "inputs",
        "outputs",
        "via",
        "report",
        "handover",
        "assumptions",
        "modes",
        "recovery",
    ];
    table.table(&[&keys[..], &BUDGET, &ROUTES].concat())?;
    refuse_in_format_1(table, format, &ROUTES)?;
    let property = table
        .maybe("property", Field::string)?
        .unwrap_or_else(|| LATENCY.into());
    if let Some(field) = ROUTES
        .iter()
        .find_map(|key| table.get(key))
        .filter(|_| property != LATENCY)
    {
        return Err(field.error(format!(
            "`{}` is for a latency; sampled values always add up",
            field.key()
        )));
    }
    let is_sum = table.maybe("total", |field| field.choice(&["whole", "sum"]))? == Some(1);
    let (assumptions, conditions): (Vec<_>, Vec<_>) = table
        .each("assumptions", |field| assumption(field, devices))?
        .into_iter()
        .unzip();

    let limit = table.need("limit")?;
    let quantity = limit.quantity()?;
    if property == LATENCY && !quantity.unit.is_time() {
        return Err(missing_time_unit(limit));
    }
    let (enter, leave, name) = (Vec::new(), Vec::new(), NORMAL_MODE.into());
    let defaults = Mode {
        at: 0,
        name,
        limit: quantity,
        reserve: 0.0,
        theta: DEFAULT_THETA,
        conditions,
        enter,
        leave,
    };
    let mut modes = vec![budget(table, &defaults)?];
    let others = table.each("modes", |field| {
        mode(field, &modes[0], &assumptions, devices)
    })?;
    modes.extend(others);

    let outputs = table.need("outputs")?;
    if outputs.names()?.is_empty() {
        return Err(outputs.error("a contract needs at least one output"));
    }
    Ok(Contract {
        at: table.node.at,
        name: table.key().into(),
        is_whole_way: format > 1 && property == LATENCY && !is_sum,
        alternatives: table
            .maybe("alternatives", alternatives)?
            .unwrap_or_default(),
        property,
        inputs: table.need("inputs")?.names()?,
        outputs: outputs.names()?,
        via: table.maybe("via", Field::names)?.unwrap_or_default(),
        only_violations: table.maybe("report", |field| field.choice(&["all", "violations"]))?
            == Some(1),
        handover: table.maybe("handover", Field::duration)?,
        recovery: table.maybe("recovery", |field| {
            recovery::of_contract(field, devices, &modes)
        })?,
        assumptions,
        modes,
    })
}

/// A list of names, or several such lists.
fn alternatives(field: Field<'_>) -> Result<Vec<Vec<String>>> {
    let is_one_list = field
        .items()
        .all(|item| matches!(item.node.data, Data::Text(_)));
    let lists: Vec<Field<'_>> = if is_one_list {
        vec![field]
    } else {
        field.items().collect()
    };
    let mut all = Vec::new();
    for list in lists {
        match list.names()? {
            names if names.is_empty() => {}
            names if names.len() == 1 => {
                return Err(list.error("`alternatives` are two components or more"));
            }
            names => all.push(names),
        }
    }
    Ok(all)
}

/// `base` with the limit, reserve and θ that the table gives.
fn budget(table: Field<'_>, base: &Mode) -> Result<Mode> {
    let mut mode = base.clone();
    let unit = &base.limit.unit;
    let limit = table.need("limit")?;
    (mode.at, mode.limit.value) = (
        limit.node.at,
        limit.value_in(unit, "the contract's `limit`")?,
    );
    mode.reserve = table
        .maybe("reserve", |field| {
            not_negative(field, field.value_in(unit, "`limit`")?)
        })?
        .unwrap_or(base.reserve);
    mode.theta = theta(table)?.unwrap_or(base.theta);
    Ok(mode)
}

fn mode(
    table: Field<'_>,
    normal: &Mode,
    assumptions: &[Assumption],
    devices: &Devices,
) -> Result<Mode> {
    table.table(&[&BUDGET[..], &["assumptions", "enter", "leave"]].concat())?;
    if table.key() == NORMAL_MODE {
        return Err(
            table.error("the contract's own keys are the normal mode; give this one another name")
        );
    }
    let mut mode = budget(table, normal)?;
    mode.name = table.key().into();
    mode.enter = recovery::actions(table.get("enter"), devices, None)?;
    mode.leave = recovery::actions(table.get("leave"), devices, None)?;
    for field in table.each("assumptions", Ok)? {
        let names = || {
            assumptions
                .iter()
                .map(|assumption| assumption.name.as_str())
        };
        let unknown = || {
            field
                .error(format!("the contract has no assumption `{}`", field.key()))
                .help(suggest(field.key(), names()))
        };
        mode.conditions[names()
            .position(|name| name == field.key())
            .ok_or_else(unknown)?] = condition(field, &[])?;
    }
    Ok(mode)
}

fn assumption(field: Field<'_>, devices: &Devices) -> Result<(Assumption, Condition)> {
    let pins = ["device", "resource", "sample", "value"];
    let condition = condition(field, &pins)?;
    let watch = match pins.iter().any(|key| field.get(key).is_some()) {
        true => Some((
            needed_location(field, devices, None)?,
            field.need("sample")?.pin()?,
            field.need("value")?.pin()?,
        )),
        false => None,
    };
    Ok((
        Assumption {
            name: field.key().into(),
            watch,
        },
        condition,
    ))
}

/// A bare value is short for `equals`.
fn condition(field: Field<'_>, other_keys: &[&str]) -> Result<Condition> {
    if let Data::Text(_) = field.node.data {
        return field.string().map(Condition::Equals);
    }
    field.table(&[&CONDITION, other_keys].concat())?;
    match (
        field.maybe("equals", Field::string)?,
        field.maybe("min", Field::number)?,
        field.maybe("max", Field::number)?,
    ) {
        (Some(wanted), None, None) => Ok(Condition::Equals(wanted)),
        (None, Some(min), Some(max)) if min > max => Err(field.error("`min` is above `max`")),
        (None, min, max) if min.or(max).is_some() => Ok(Condition::Between(
            min.unwrap_or(f64::NEG_INFINITY),
            max.unwrap_or(f64::INFINITY),
        )),
        _ => Err(field.error("an assumption needs either `equals`, or `min` and/or `max`")),
    }
}
