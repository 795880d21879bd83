//! `[components]` and their properties.

use super::{
    Devices, latency, location, missing_time_unit, not_negative, recovery, refuse_in_format_1,
    theta,
};
use crate::contract::joint::Series;
use crate::contract::statistics::Statistics;
use crate::error::{Result, suggest};
use crate::input::quantity::Unit;
use crate::plant::model::{Component, Figures, LATENCY, Location, Probe, Property};
use crate::plant::samples;
use crate::plant::tree::Field;
use std::collections::HashMap;

/// Parts within parts, at most.
const MAX_DEPTH: usize = 100;
const STATISTICS: [&str; 7] = ["mean", "std_dev", "min", "max", "samples", "column", "unit"];

pub fn all(root: Field<'_>, devices: &Devices, format: usize) -> Result<Vec<Component>> {
    let fields = root.each("components", Ok)?;
    let index: HashMap<&str, usize> = fields
        .iter()
        .enumerate()
        .map(|(at, field)| (field.key(), at))
        .collect();
    let mut components = Vec::with_capacity(fields.len());
    let mut parents = vec![None; fields.len()];
    for (at, &table) in fields.iter().enumerate() {
        let mut component = read(table, devices, format)?;
        for name in table.maybe("parts", Field::names)?.unwrap_or_default() {
            let field = table.need("parts")?;
            let unknown = || {
                field
                    .error(format!("there is no component `{name}`"))
                    .help(suggest(&name, fields.iter().map(Field::key)))
            };
            let part = *index.get(name.as_str()).ok_or_else(unknown)?;
            if let Some(other) = parents[part].replace(at) {
                return Err(field.error(format!(
                    "`{name}` is already a part of `{}`",
                    fields[other].key()
                )));
            }
            component.parts.push(part);
        }
        components.push(component);
    }
    let ancestors = |at: usize| {
        std::iter::successors(parents[at], |&parent| parents[parent]).take(MAX_DEPTH + 1)
    };
    match (0..fields.len()).find(|&at| ancestors(at).count() > MAX_DEPTH) {
        Some(at) => Err(fields[at].error(format!(
            "`{}` lies in parts that contain themselves, or nest deeper than {MAX_DEPTH}",
            fields[at].key()
        ))),
        None => Ok(components),
    }
}

fn read(table: Field<'_>, devices: &Devices, format: usize) -> Result<Component> {
    table.table(&[
        "inputs",
        "outputs",
        "device",
        "resource",
        "parts",
        "properties",
        "recovery",
    ])?;
    let location = location(table, devices, None)?;
    Ok(Component {
        at: table.node.at,
        name: table.key().into(),
        inputs: table.need("inputs")?.names()?,
        outputs: table.need("outputs")?.names()?,
        parts: Vec::new(),
        properties: table.each("properties", |field| {
            property(field, devices, location.as_ref(), format)
        })?,
        recovery: table.maybe("recovery", |field| {
            recovery::of_component(field, devices, location.as_ref()).map(Box::new)
        })?,
        location,
    })
}

fn property(
    table: Field<'_>,
    devices: &Devices,
    location: Option<&Location>,
    format: usize,
) -> Result<Property> {
    let is_latency = table.key() == LATENCY;
    let pins: &[&str] = if is_latency {
        &[&latency::KEYS_1[..], &latency::KEYS_2].concat()
    } else {
        &["sample", "value"]
    };
    table.table(
        &[
            &STATISTICS,
            pins,
            &["theta", "false_alarm_rate", "reserve", "modes", "remote"],
        ]
        .concat(),
    )?;
    refuse_in_format_1(table, format, &latency::KEYS_2)?;
    // A sampled pin is in the unit that `unit` names, or else in that of the statistics.
    let mut unit = if is_latency {
        Some(Unit::milliseconds())
    } else {
        table.maybe("unit", |field| field.text().map(Unit::parse))?
    };
    let own = figures(table, &mut unit, is_latency, format)?;
    let modes = table.each("modes", |mode| {
        let figures = figures(mode.table(&STATISTICS)?, &mut unit, is_latency, format)?;
        Ok((
            mode.key().to_owned(),
            figures.ok_or_else(|| mode.error("a mode needs `mean` and `std_dev`, or `samples`"))?,
        ))
    })?;
    let reserve = table.maybe("reserve", |field| {
        let written = field.quantity()?.unit;
        not_negative(
            field,
            field.value_in(unit.get_or_insert(written), "the property")?,
        )
    })?;
    Ok(Property {
        at: table.node.at,
        name: table.key().into(),
        unit,
        figures: own,
        modes,
        theta: theta(table)?,
        reserve: reserve.unwrap_or(0.0),
        probe: probe(table, pins, devices, location)?,
    })
}

/// In `unit`, which the first quantity sets if nothing has yet.
fn figures(
    table: Field<'_>,
    unit: &mut Option<Unit>,
    is_latency: bool,
    format: usize,
) -> Result<Option<Figures>> {
    let mut figures = match (
        table.get("samples"),
        table.get("mean").or(table.get("std_dev")),
    ) {
        (Some(samples), Some(_)) if format == 1 => {
            return Err(samples.error("give `samples`, or `mean` and `std_dev`, not both"));
        }
        (Some(samples), Some(_)) => {
            let stated = stated(table, unit, is_latency)?;
            let measured = measured(table, samples, unit, format)?;
            if describes(stated, measured.statistics) {
                measured
            } else {
                tracing::warn!(
                    "{}: `mean` and `std_dev` are not those of the samples, so the samples are not used",
                    samples.source.line_of(samples.node.at)
                );
                Figures::of(stated)
            }
        }
        (Some(samples), None) => measured(table, samples, unit, format)?,
        (None, Some(_)) => Figures::of(stated(table, unit, is_latency)?),
        (None, None) => return Ok(None),
    };
    let unit = unit.get_or_insert_with(|| Unit::parse(""));
    let statistics = &mut figures.statistics;
    if let Some(field) = table.get("min") {
        statistics.min = field.value_in(unit, "`mean`")?;
        statistics.max = statistics.max.max(if is_latency {
            not_negative(field, statistics.min)?
        } else {
            statistics.min
        });
    }
    if let Some(field) = table.get("max") {
        statistics.max = field.value_in(unit, "`mean`")?;
        if statistics.max < statistics.min {
            return Err(field.error(format!(
                "`max` is below the minimum of {}",
                crate::input::quantity::show(statistics.min, &unit.symbol)
            )));
        }
    }
    Ok(Some(figures))
}

fn stated(table: Field<'_>, unit: &mut Option<Unit>, is_latency: bool) -> Result<Statistics> {
    let (mean, std_dev) = (table.need("mean")?, table.need("std_dev")?);
    for field in [mean, std_dev] {
        if is_latency && field.quantity().is_ok_and(|q| !q.unit.is_time()) {
            return Err(missing_time_unit(field));
        }
    }
    let unit = unit.get_or_insert(mean.quantity()?.unit);
    let value = mean.value_in(unit, "the property")?;
    if is_latency {
        not_negative(mean, value)?;
    }
    let std_dev = not_negative(std_dev, std_dev.value_in(unit, "`mean`")?)?;
    Ok(Statistics::new(value, std_dev))
}

/// Whether they differ by no more than writing them down does.
fn describes(stated: Statistics, measured: Statistics) -> bool {
    let is_near = |a: f64, b: f64| (a - b).abs() <= 1e-3 * b.abs() + 1e-11;
    is_near(stated.mean, measured.mean) && is_near(stated.std_dev, measured.std_dev)
}

fn measured(
    table: Field<'_>,
    file: Field<'_>,
    unit: &mut Option<Unit>,
    format: usize,
) -> Result<Figures> {
    let path = table
        .source
        .path
        .with_file_name("")
        .join(file.text()?.replace('\\', "/"));
    let stated = table.maybe("unit", |field| field.text().map(Unit::parse))?;
    let here = |error: crate::error::Error| error.at(file.source.place(file.node.at));
    let column = samples::Table::read(&path)
        .and_then(|csv| csv.column(table.maybe("column", Field::text)?, stated.as_ref()))
        .map_err(here)?;
    let unit = unit.get_or_insert_with(|| column.unit.clone());
    let values = column.values_in(unit).map_err(here)?;
    let too_few = || file.error(format!("{} needs at least two samples", path.display()));
    let series = Series {
        file: path.clone(),
        values,
    };
    let mut figures = Figures::of_samples(series, format).ok_or_else(too_few)?;
    if let Some(all) = column.statistics_of_all(unit)? {
        figures.statistics = Statistics {
            max: all.max.max(figures.statistics.max),
            ..all
        };
    }
    Ok(figures)
}

fn probe(
    table: Field<'_>,
    pins: &[&str],
    devices: &Devices,
    location: Option<&Location>,
) -> Result<Option<Probe>> {
    if let Some(remote) = table.get("remote") {
        if let Some(pin) = pins.iter().find_map(|key| table.get(key)) {
            return Err(pin.error("a property that another monitor watches has no pins here"));
        }
        remote.table(&["monitor", "contract"])?;
        return Ok(Some(Probe::Remote {
            monitor: remote.need("monitor")?.string()?,
            contract: remote.need("contract")?.string()?,
        }));
    }
    if table.key() == LATENCY {
        return Ok(
            latency::read(table, devices, location)?.map(|latency| Probe::Latency(latency.into()))
        );
    }
    let pins = latency::pair(table, "sample", "value")?;
    Ok(pins.map(|(sample, value)| Probe::Sampled { sample, value }))
}
