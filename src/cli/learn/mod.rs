//! `learn`

mod gathering;
mod writing;

use super::Exit;
use super::observe::{Patience, observe};
use super::output::{Output, percent, remark, table};
use crate::contract::joint::Series;
use crate::contract::statistics::Summary;
use crate::error::{Error, Result};
use crate::input::quantity::show;
use crate::input::store;
use crate::plant::aml::is_automationml;
use crate::plant::model::{Figures, Plant};
use crate::plant::plan::Plan;
use gathering::{Gathering, Samples};
use serde::Serialize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// How many samples to take of each component
    #[arg(long, value_name = "N", default_value_t = 150, value_parser = clap::value_parser!(u64).range(2..=10_000_000))]
    cycles: u64,
    /// Write the results into the plant file, keeping its comments. In format 2 the samples go beside it
    #[arg(long)]
    write: bool,
    /// Save the samples, a row for each cycle, for `sweep --samples`
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Go on with the samples so far after this long, as Ctrl-C does [default: wait as long as the line needs]
    #[arg(long, alias = "duration", value_parser = crate::input::quantity::duration)]
    timeout: Option<Duration>,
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
    written_mean: String,
    #[serde(skip)]
    written_std_dev: String,
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    if arguments.write && is_automationml(&arguments.plant) {
        return Err(Error::input("--write edits TOML plant files only")
            .help("run without it and enter the values in your AutomationML editor, or convert with `init`"));
    }
    let mut plant = Plant::load_unmeasured(&arguments.plant)?;
    for contract in &mut plant.contracts {
        contract.only_violations = false;
    }
    let plan = Arc::new(Plan::provisional(plant)?);
    let mut gathering = Gathering::new(&plan, arguments.cycles);
    let patience = arguments.timeout.map_or(Patience::Endless, Patience::InAll);
    observe(&plan, arguments.cycles, patience, |event| {
        gathering.take(event);
        gathering.progress()
    })
    .await?;

    let all = measured(&plan, gathering.all, arguments.cycles);
    let proposals = propose(&plan, &all, Plant::load_unmeasured(&arguments.plant)?)?;
    let csv = writing::csv(&all, &proposals);
    if let Some(path) = &arguments.csv {
        store::write(path, &csv)?;
    }
    if arguments.write {
        let samples = (plan.plant.format > 1).then_some(&csv[..]);
        writing::into_plant(&arguments.plant, &proposals, samples)?;
    }
    let json = serde_json::json!({ "written": arguments.write, "components": proposals });
    output.result(&json, || in_words(&proposals, arguments.write))?;
    Ok(Exit::Done)
}

/// Leaves out the branches that items have passed by, and warns of all that fell short of `goal`.
fn measured(plan: &Plan, mut all: Vec<Samples>, goal: u64) -> Vec<Samples> {
    all.retain(|each| {
        let name = &plan.plant.components[each.component].name;
        let count = each.values.len() as u64;
        if count < 2 && each.detours > 1 {
            remark(&format!(
                "warning: `{name}` stays as it is, since {} items took another route and only {count} this one",
                each.detours
            ));
            return false;
        }
        if (2..goal).contains(&count) {
            remark(&format!(
                "warning: only {count} of {goal} samples of `{name}` came"
            ));
        }
        true
    });
    all
}

fn in_words(proposals: &[Proposal], is_written: bool) -> String {
    let heading = [
        "contract",
        "component",
        "samples",
        "mean",
        "std_dev",
        "threshold",
        "false alarms predicted",
        "measured",
    ];
    let rate = |rate: Option<f64>| rate.map_or("-".into(), percent);
    let mut rows = vec![heading.map(String::from).to_vec()];
    for each in proposals {
        let amount = |value: f64| show(value, &each.unit);
        rows.push(vec![
            each.contract.clone(),
            each.component.clone(),
            each.samples.to_string(),
            amount(each.mean),
            amount(each.std_dev),
            each.threshold.map_or("-".into(), amount),
            rate(each.predicted_false_alarm_rate),
            rate(each.measured_false_alarm_rate),
        ]);
    }
    let ending = match is_written {
        true => "written to the plant file\n",
        false => "--write puts these into the plant file\n",
    };
    table(&rows) + ending
}

/// `plant` is a fresh copy, which gets the new figures and is planned with them.
fn propose(plan: &Plan, all: &[Samples], mut plant: Plant) -> Result<Vec<Proposal>> {
    let mut proposals = Vec::new();
    for samples in all {
        proposals.push(propose_one(plan, samples, &mut plant)?);
    }
    let refined = match Plan::of(plant) {
        Ok(refined) => refined,
        Err(error) => {
            remark(&format!("warning: with these statistics, {error}"));
            return Ok(proposals);
        }
    };
    for (proposal, samples) in proposals.iter_mut().zip(all) {
        let contract = refined.contracts.get(samples.contract);
        if let Some(node) = contract.and_then(|each| each.modes[0].nodes.get(samples.node)) {
            let values = samples.values.values();
            let over = values.filter(|value| **value > node.threshold).count();
            proposal.threshold = Some(node.threshold);
            proposal.predicted_false_alarm_rate = Some(node.false_alarm_rate());
            proposal.measured_false_alarm_rate = Some(over as f64 / samples.values.len() as f64);
        }
    }
    Ok(proposals)
}

fn propose_one(plan: &Plan, samples: &Samples, plant: &mut Plant) -> Result<Proposal> {
    let contract = &plan.plant.contracts[samples.contract];
    let name = &plan.plant.components[samples.component].name;
    let series = Series {
        file: contract.name.clone().into(),
        values: samples.values.clone().into_iter().collect(),
    };
    let too_few = || {
        Error::system(format!("`{name}` gave {} samples, which is too few", samples.values.len()))
            .help("is the application running, and do its pins fire? Without --timeout, `learn` waits and shows each pin's count")
    };
    let summary = Summary::of(&series.numbers()).ok_or_else(too_few)?;
    if summary.is_far_from_gaussian() && plant.format == 1 {
        remark(&format!(
            "warning: `{name}` is far from Gaussian (skewness {:.1}, excess kurtosis {:.1}); with `format = 2`, thresholds follow the samples' own distribution",
            summary.skewness, summary.excess_kurtosis
        ));
    }
    let limit_unit = &contract.modes[0].limit.unit;
    let mut unit = limit_unit.clone();
    let component = plant.components.get_mut(samples.component);
    let mut properties = component.into_iter().flat_map(|each| &mut each.properties);
    let property = properties.find(|property| property.name == contract.property);
    let mut factor = 1.0;
    if let Some(property) = property {
        unit = property.unit.get_or_insert(unit).clone();
        factor = limit_unit.factor_to(&unit).unwrap_or(1.0);
        property.figures = Figures::of_samples(series.scaled(factor), plant.format);
    }
    Ok(Proposal {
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
        written_mean: show(summary.mean * factor, &unit.symbol),
        written_std_dev: show(summary.std_dev * factor, &unit.symbol),
    })
}
