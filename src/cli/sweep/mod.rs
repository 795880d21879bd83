//! `sweep`

mod report;

use super::Exit;
use super::output::{Output, remark, table};
use crate::contract::hierarchy::Hierarchy;
use crate::contract::tradeoff::{Cost, Point, compare, recommend, sweep};
use crate::error::{Error, Result, suggest};
use crate::input::quantity::{Quantity, Unit, show};
use crate::input::store;
use crate::monitor::journal::Journal;
use crate::monitor::journal::replay::complete_cycles;
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use crate::plant::samples::{Table, text_cell, to_csv};
use serde_json::json;
use std::path::PathBuf;

const MAX_LIMITS: usize = 200;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// The folder for sweep.csv and sweep.html
    #[arg(long, value_name = "DIR", default_value = "sweep")]
    out: PathBuf,
    /// The contract to study [default: the first]
    #[arg(long)]
    contract: Option<String>,
    /// The limits, as FROM..TO:STEP or parted by spaces or semicolons; bare numbers are in the contract's unit
    /// [default: around the plant file's]
    #[arg(long, allow_hyphen_values = true)]
    limits: Option<String>,
    /// Take the rates from recorded cycles: a CSV file with a column for each component, as `learn --csv` writes
    #[arg(long, value_name = "FILE")]
    samples: Option<PathBuf>,
    /// Take the rates from the cycles in a journal
    #[arg(long, value_name = "FILE", conflicts_with = "samples")]
    journal: Option<PathBuf>,
    /// Recommend a θ that keeps to this many component alarms per cycle, such as 0.2 or 20%
    #[arg(long, value_parser = budget)]
    budget: Option<f64>,
}

fn budget(text: &str) -> Result<f64, String> {
    let (digits, scale) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |digits| (digits, 0.01));
    Some(crate::input::quantity::number(digits)? * scale)
        .filter(|budget| *budget >= 0.0)
        .ok_or_else(|| "a budget cannot be negative".into())
}

fn stated_limits(text: &str, unit: &Unit) -> Result<Vec<f64>, String> {
    let value = |text: &str| {
        let quantity = Quantity::parse(text)?;
        quantity
            .value_in(unit)
            .or(quantity.unit.symbol.is_empty().then_some(quantity.value))
            .ok_or(format!("`{text}` does not fit {}", unit.describe()))
    };
    let Some((from, rest)) = text.split_once("..") else {
        return text
            .split([' ', ';'])
            .filter(|part| !part.is_empty())
            .map(value)
            .collect();
    };
    let (to, step) = rest
        .split_once(':')
        .ok_or("write FROM..TO:STEP, such as 1600..1760:10")?;
    let (from, to, step) = (value(from)?, value(to)?, value(step)?);
    let count = ((to - from) / step + 1e-9).floor();
    if !(step > 0.0 && (0.0..MAX_LIMITS as f64).contains(&count)) {
        return Err(format!(
            "the range must rise, in at most {MAX_LIMITS} steps"
        ));
    }
    Ok((0..=count as usize)
        .map(|at| from + at as f64 * step)
        .collect())
}

/// Seventeen round limits, from where the budget binds at nearly every θ to where it hardly ever does.
fn usual_limits(hierarchy: &Hierarchy) -> Vec<f64> {
    let root = hierarchy.root();
    let spread = root
        .parts
        .iter()
        .map(|&part| hierarchy.nodes[part].statistics.std_dev)
        .sum::<f64>()
        .max(root.threshold.abs() * 1e-3)
        .max(1e-9);
    let decade = 10_f64.powf((spread / 6.0).log10().floor());
    let step = [1.0, 2.0, 5.0, 10.0]
        .map(|factor| factor * decade)
        .into_iter()
        .find(|step| *step >= spread / 6.0)
        .unwrap_or(decade);
    let middle = ((root.statistics.mean + root.reserve) / step).round();
    (-5..12)
        .map(|at| ((middle + f64::from(at)) * step * 1e9).round() / 1e9)
        .collect()
}

fn recorded(arguments: &Arguments, plan: &Plan, index: usize) -> Result<Vec<Vec<f64>>> {
    let contract = &plan.plant.contracts[index];
    let (cycles, path) = match (&arguments.samples, &arguments.journal) {
        (Some(path), _) => {
            let names: Vec<[String; 2]> = plan
                .leaves(index)
                .map(|leaf| {
                    [
                        format!("{}/{}", contract.name, leaf.component.name),
                        leaf.component.name.clone(),
                    ]
                })
                .collect();
            (
                Table::read(path)?.cycles(&names, &contract.modes[0].limit.unit)?,
                path,
            )
        }
        (_, Some(path)) => (complete_cycles(plan, index, &Journal::read(path)?)?, path),
        _ => return Ok(Vec::new()),
    };
    if cycles.is_empty() {
        Err(Error::input(format!(
            "{} holds no cycle with a value for every component of `{}`",
            path.display(),
            contract.name
        )))
    } else {
        Ok(cycles)
    }
}

/// Everything that the files and the summary are made from.
struct Study<'a> {
    name: &'a str,
    unit: &'a str,
    components: Vec<&'a str>,
    /// The plant file's.
    limit: f64,
    limits: Vec<f64>,
    points: Vec<Point>,
    cycles: usize,
    advice: Option<String>,
    costs: Option<[Cost; 3]>,
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let mut plant = Plant::load(&arguments.plant)?;
    let names = || {
        plant
            .contracts
            .iter()
            .map(|contract| contract.name.as_str())
    };
    let unknown = |name: &str| {
        Error::input(format!("there is no contract `{name}`")).help(suggest(name, names()))
    };
    let index = arguments.contract.as_deref().map_or(Ok(0), |name| {
        names()
            .position(|known| known == name)
            .ok_or_else(|| unknown(name))
    })?;
    // The study is how one finds a feasible limit, so the plant file's need not be one.
    let limit = plant
        .contracts
        .get(index)
        .map_or(0.0, |contract| contract.modes[0].limit.value);
    for mode in plant
        .contracts
        .iter_mut()
        .flat_map(|contract| &mut contract.modes)
    {
        mode.limit.value = 1e15;
    }
    let plan = Plan::of(plant)?;
    let (contract, mut hierarchy) = (
        &plan.plant.contracts[index],
        plan.contracts[index].modes[0].clone(),
    );
    let is_feasible = hierarchy.refine(limit, contract.modes[0].theta).is_ok();
    if !is_feasible {
        remark(&format!(
            "warning: `{}` is infeasible at its own limit",
            contract.name
        ));
    }
    let (flow, leaves) = (
        &plan.contracts[index].flow,
        Vec::from_iter(plan.leaves(index)),
    );
    if contract.is_whole_way && !flow.gaps(&leaves).is_empty() {
        remark(
            "warning: the study adds up the components and leaves out the time between them; make a long hop a component, or allow for it in `reserve`",
        );
    }
    if flow.has_routes() {
        remark(
            "warning: predicted rates take every item to pass every component once; rates from a journal follow each item's route",
        );
    }
    let stated = arguments
        .limits
        .as_deref()
        .map(|text| stated_limits(text, &contract.modes[0].limit.unit));
    let mut limits = stated
        .transpose()
        .map_err(|why| Error::input(format!("--limits: {why}")))?
        .unwrap_or_else(|| usual_limits(&hierarchy));
    limits.extend([limit].into_iter().filter(|_| arguments.limits.is_none()));
    limits.sort_by(f64::total_cmp);
    limits.dedup();

    let (cycles, thetas): (_, Vec<f64>) = (
        recorded(arguments, &plan, index)?,
        (1..100)
            .map(|hundredths| f64::from(hundredths) / 100.0)
            .collect(),
    );
    let points = sweep(&hierarchy, &limits, &thetas, &cycles);
    if points.is_empty() {
        return Err(Error::input(format!(
            "`{}` is infeasible at every one of these limits",
            contract.name
        ))
        .help("`plan` says what limit would do"));
    }
    let own = sweep(
        &hierarchy,
        &[limit],
        &[&[1e-6, 1e-5, 1e-4, 1e-3, 5e-3], &thetas[..]].concat(),
        &cycles,
    );
    let recommended = arguments
        .budget
        .and_then(|budget| recommend(&own, limit, budget));
    let advice = arguments
        .budget
        .map(|budget| match (recommended, own.first()) {
            (Some(point), _) => format!(
                "For at most {budget} alarms per cycle at {}, use θ = {}: it gives {:.3}.",
                show(limit, contract.unit()),
                point.theta,
                point.rates.messages()
            ),
            (None, least) => format!(
                "No θ keeps to {budget} alarms per cycle at {}{}; raise the limit.",
                show(limit, contract.unit()),
                least
                    .map(|point| format!(": the fewest are {:.3}", point.rates.messages()))
                    .unwrap_or_default()
            ),
        });
    let components = plan
        .leaves(index)
        .map(|leaf| leaf.component.name.as_str())
        .collect();
    let costs = (is_feasible && !cycles.is_empty()).then(|| compare(&hierarchy, &cycles));
    let study = Study {
        name: &contract.name,
        unit: contract.unit(),
        components,
        limit,
        limits,
        points,
        cycles: cycles.len(),
        advice,
        costs,
    };

    let (csv, html) = (
        arguments.out.join("sweep.csv"),
        arguments.out.join("sweep.html"),
    );
    store::write_all([
        (csv.as_path(), &study.csv()[..]),
        (html.as_path(), report::html(&study)?.as_bytes()),
    ])?;
    let json = json!({
        "contract": study.name, "points": study.points.len(), "recorded_cycles": study.cycles, "files": [csv.to_string_lossy(), html.to_string_lossy()],
        "recommended_theta": recommended.map(|point| point.theta), "comparison": study.costs,
    });
    let text = || {
        format!(
            "wrote {} and {}\n{}{}",
            csv.display(),
            html.display(),
            study
                .advice
                .iter()
                .map(|advice| format!("{advice}\n"))
                .collect::<String>(),
            table(&study.comparison())
        )
    };
    output.result(&json, text).map(|()| Exit::Done)
}

impl Study<'_> {
    fn csv(&self) -> Vec<u8> {
        let per_component = |what: &'static str| {
            self.components
                .iter()
                .map(move |name| text_cell(&format!("{name}_{what}")))
        };
        let words = |words: &'static [&str]| words.iter().map(|word| (*word).to_owned());
        let heading = words(&["limit", "theta", "lambda"])
            .chain(per_component("threshold"))
            .chain(per_component("false_alarm_rate"))
            .chain(words(&["root_false_alarm_rate", "flexibility_rate"]));
        let row = |point: &Point| {
            let numbers = [
                &[point.limit, point.theta, point.lambda][..],
                &point.thresholds,
                &point.rates.components,
                &[point.rates.root],
            ]
            .concat();
            numbers
                .iter()
                .map(f64::to_string)
                .chain([point
                    .rates
                    .flexibility()
                    .map(|rate| rate.to_string())
                    .unwrap_or_default()])
                .collect()
        };
        to_csv(
            [heading.collect()]
                .into_iter()
                .chain(self.points.iter().map(row)),
        )
    }

    fn comparison(&self) -> Vec<Vec<String>> {
        let heading = [
            "design (a model)",
            "messages",
            "stops",
            "needless stops",
            "culprit named after",
        ]
        .map(String::from)
        .to_vec();
        let row = |cost: &Cost| {
            vec![
                cost.design.into(),
                cost.messages.to_string(),
                cost.stops.to_string(),
                cost.needless_stops.to_string(),
                cost.time_to_culprit
                    .map_or("-".into(), |time| show(time, "ms")),
            ]
        };
        self.costs
            .iter()
            .flat_map(|costs| [heading.clone()].into_iter().chain(costs.iter().map(row)))
            .collect()
    }
}
