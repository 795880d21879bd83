//! `learn`

use super::Exit;
use super::observe::{Patience, observe};
use super::output::{Output, percent, remark, table};
use crate::contract::statistics::{Statistics, Summary};
use crate::error::{Error, Result};
use crate::input::quantity::show;
use crate::input::source::Source;
use crate::input::store;
use crate::monitor::event::Event;
use crate::plant::aml::is_automationml;
use crate::plant::model::{Figures, Plant, Probe};
use crate::plant::plan::Plan;
use crate::plant::samples::{text_cell, to_csv};
use serde::Serialize;
use std::collections::{BTreeMap, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// How many samples to take of each component
    #[arg(long, value_name = "N", default_value_t = 150, value_parser = clap::value_parser!(u64).range(2..=10_000_000))]
    cycles: u64,
    /// Write the results into the plant file, keeping its comments
    #[arg(long)]
    write: bool,
    /// Save the samples, a row for each cycle, for `sweep --samples`
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Go on with the samples so far after this long, as Ctrl-C does [default: wait as long as the line needs]
    #[arg(long, alias = "duration", value_parser = crate::input::quantity::duration)]
    timeout: Option<Duration>,
}

/// One component's samples in one contract, by cycle.
struct Series {
    contract: usize,
    node: usize,
    component: usize,
    values: BTreeMap<u64, f64>,
}

#[derive(Serialize)]
struct Proposal {
    contract: String,
    component: String,
    property: String,
    unit: String,
    samples: usize,
    mean: f64,
    std_dev: f64,
    gaussian: bool,
    /// Under the proposed statistics, if the contract is feasible with them.
    threshold: Option<f64>,
    predicted_false_alarm_rate: Option<f64>,
    measured_false_alarm_rate: Option<f64>,
    /// The same mean and deviation in the unit that the plant file has for the property.
    #[serde(skip)]
    written: [String; 2],
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    if arguments.write && is_automationml(&arguments.plant) {
        return Err(Error::input("--write edits TOML plant files only")
            .help("run without it and enter the values in your AutomationML editor, or convert with `init`"));
    }
    let mut plant = Plant::load_unmeasured(&arguments.plant)?;
    plant
        .contracts
        .iter_mut()
        .for_each(|contract| contract.only_violations = false);
    let plan = Arc::new(Plan::provisional(plant)?);
    let (mut all, mut positions) = (Vec::new(), HashMap::new());
    for (contract, (written, contract_plan)) in plan.each().enumerate() {
        for leaf in plan.leaves(contract).filter(|leaf| {
            !matches!(
                leaf.property.and_then(|property| property.probe.as_ref()),
                Some(Probe::Remote { .. })
            )
        }) {
            positions.insert(
                (written.name.clone(), leaf.component.name.clone()),
                all.len(),
            );
            all.extend(contract_plan.members[leaf.node].map(|component| Series {
                contract,
                node: leaf.node,
                component,
                values: BTreeMap::new(),
            }));
        }
    }
    let mut left_normal_mode = std::collections::HashSet::new();
    let patience = arguments.timeout.map_or(Patience::Endless, Patience::InAll);
    observe(&plan, arguments.cycles, patience, |event| {
        match event {
            Event::Assumption { contract, mode, .. }
                if **mode == *crate::plant::model::NORMAL_MODE =>
            {
                _ = left_normal_mode.remove(contract)
            }
            Event::Assumption { contract, .. } => _ = left_normal_mode.insert(contract.clone()),
            Event::Sample {
                contract,
                component,
                cycle,
                value,
                ..
            } if !left_normal_mode.contains(contract) => {
                let series = positions
                    .get(&(contract.to_string(), component.to_string()))
                    .map(|&at| &mut all[at].values);
                series
                    .filter(|values| (values.len() as u64) < arguments.cycles)
                    .map(|values| values.insert(*cycle, *value));
            }
            _ => {}
        }
        all.iter()
            .map(|series| series.values.len() as u64)
            .min()
            .unwrap_or(arguments.cycles)
    })
    .await?;

    let proposals = propose(&plan, &all, Plant::load_unmeasured(&arguments.plant)?)?;
    for each in proposals
        .iter()
        .filter(|each| (each.samples as u64) < arguments.cycles)
    {
        remark(&format!(
            "warning: only {} of {} samples of `{}` came",
            each.samples, arguments.cycles, each.component
        ));
    }
    if let Some(path) = &arguments.csv {
        store::write(path, csv(&all, &proposals))?;
    }
    if arguments.write {
        write(&arguments.plant, &proposals)?;
    }
    let row = |each: &Proposal| {
        let rate = |rate: Option<f64>| rate.map_or("-".into(), percent);
        let shown = [each.mean, each.std_dev].map(|value| show(value, &each.unit));
        let threshold = each
            .threshold
            .map_or("-".into(), |threshold| show(threshold, &each.unit));
        [
            &[
                each.contract.clone(),
                each.component.clone(),
                each.samples.to_string(),
            ][..],
            &shown,
            &[
                threshold,
                rate(each.predicted_false_alarm_rate),
                rate(each.measured_false_alarm_rate),
            ],
        ]
        .concat()
    };
    let heading = [
        "contract",
        "component",
        "samples",
        "mean",
        "std_dev",
        "threshold",
        "false alarms predicted",
        "measured",
    ]
    .map(String::from)
    .to_vec();
    let text = || {
        table(
            &[heading]
                .into_iter()
                .chain(proposals.iter().map(row))
                .collect::<Vec<_>>(),
        ) + if arguments.write {
            "written to the plant file\n"
        } else {
            "--write puts these into the plant file\n"
        }
    };
    output
        .result(
            &serde_json::json!({ "written": arguments.write, "components": proposals }),
            text,
        )
        .map(|()| Exit::Done)
}

/// `plant` is a fresh copy, which gets the new statistics and is planned with them.
fn propose(plan: &Plan, all: &[Series], mut plant: Plant) -> Result<Vec<Proposal>> {
    let mut proposals = Vec::new();
    for series in all {
        let (contract, name) = (
            &plan.plant.contracts[series.contract],
            &plan.plant.components[series.component].name,
        );
        let too_few = || {
            Error::system(format!("`{name}` gave {} samples, which is too few", series.values.len()))
                .help("is the application running, and do its pins fire? Without --timeout, `learn` waits and shows each pin's count")
        };
        let summary = Summary::of(&series.values.values().copied().collect::<Vec<_>>())
            .ok_or_else(too_few)?;
        if summary.is_far_from_gaussian() {
            let Summary {
                skewness,
                excess_kurtosis,
                ..
            } = summary;
            remark(&format!(
                "warning: `{name}` is far from Gaussian (skewness {skewness:.1}, excess kurtosis {excess_kurtosis:.1}); trust the measured false-alarm rate, not the predicted"
            ));
        }
        let limit_unit = &contract.modes[0].limit.unit;
        let mut written = [String::new(), String::new()];
        if let Some(property) = plant
            .components
            .get_mut(series.component)
            .and_then(|component| {
                component
                    .properties
                    .iter_mut()
                    .find(|property| property.name == contract.property)
            })
        {
            let unit = property.unit.get_or_insert_with(|| limit_unit.clone());
            let statistics = Statistics::new(summary.mean, summary.std_dev)
                .scaled(limit_unit.factor_to(unit).unwrap_or(1.0));
            written = [statistics.mean, statistics.std_dev].map(|value| show(value, &unit.symbol));
            property.figures = Some(Figures::of(statistics));
        }
        proposals.push(Proposal {
            contract: contract.name.clone(),
            component: name.clone(),
            property: contract.property.clone(),
            unit: contract.unit().into(),
            samples: summary.count,
            mean: summary.mean,
            std_dev: summary.std_dev,
            gaussian: !summary.is_far_from_gaussian(),
            threshold: None,
            predicted_false_alarm_rate: None,
            measured_false_alarm_rate: None,
            written,
        });
    }
    match Plan::of(plant) {
        Err(error) => remark(&format!("warning: with these statistics, {error}")),
        Ok(refined) => {
            for (proposal, series) in proposals.iter_mut().zip(all) {
                let Some(node) = refined
                    .contracts
                    .get(series.contract)
                    .and_then(|contract| contract.modes[0].nodes.get(series.node))
                else {
                    continue;
                };
                proposal.threshold = Some(node.threshold);
                proposal.predicted_false_alarm_rate = Some(node.false_alarm_rate());
                proposal.measured_false_alarm_rate = Some(
                    series
                        .values
                        .values()
                        .filter(|value| **value > node.threshold)
                        .count() as f64
                        / series.values.len() as f64,
                );
            }
        }
    }
    Ok(proposals)
}

/// Each contract's columns have its own cycles, so they stand in rows of their own.
fn csv(all: &[Series], proposals: &[Proposal]) -> Vec<u8> {
    let is_single = all.iter().all(|series| series.contract == all[0].contract);
    let heading = |each: &Proposal| {
        text_cell(&format!(
            "{}{} ({})",
            if is_single {
                String::new()
            } else {
                format!("{}/", each.contract)
            },
            each.component,
            each.unit
        ))
    };
    let cycles: std::collections::BTreeSet<(usize, u64)> = all
        .iter()
        .flat_map(|series| series.values.keys().map(|cycle| (series.contract, *cycle)))
        .collect();
    let row = |&(contract, cycle): &(usize, u64)| {
        all.iter()
            .map(|series| {
                series
                    .values
                    .get(&cycle)
                    .filter(|_| series.contract == contract)
                    .map(f64::to_string)
                    .unwrap_or_default()
            })
            .collect()
    };
    to_csv(
        [proposals.iter().map(heading).collect()]
            .into_iter()
            .chain(cycles.iter().map(row)),
    )
}

fn write(path: &Path, proposals: &[Proposal]) -> Result<()> {
    let source = Source::read(path)?;
    let changed = || {
        Error::input(format!(
            "{} changed while it was being measured; nothing was written",
            path.display()
        ))
    };
    let mut document: toml_edit::DocumentMut = source.text.parse().map_err(|_| changed())?;
    for Proposal {
        component,
        property,
        written,
        ..
    } in proposals
    {
        let keys = ["components", component, "properties", property];
        let table = keys
            .into_iter()
            .try_fold(document.as_item_mut(), |item, key| {
                item.as_table_like_mut()?.get_mut(key)
            })
            .and_then(toml_edit::Item::as_table_like_mut)
            .ok_or_else(changed)?;
        ["samples", "column"]
            .into_iter()
            .for_each(|key| drop(table.remove(key)));
        for (key, text) in ["mean", "std_dev"].into_iter().zip(written) {
            let (slot, mut value) = (
                table.entry(key).or_insert(toml_edit::Item::None),
                toml_edit::Value::from(text),
            );
            slot.as_value()
                .into_iter()
                .for_each(|old| value.decor_mut().clone_from(old.decor()));
            *slot = value.into();
        }
    }
    store::write(
        path,
        source.encode(
            &document
                .to_string()
                .replace("\r\n", "\n")
                .replace('\n', source.newline()),
        ),
    )
}
