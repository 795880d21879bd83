//! `plan`

use super::Exit;
use super::output::{Output, percent, remark, table};
use crate::api::summary::{ComponentSummary, ContractSummary, PlanSummary};
use crate::error::Result;
use crate::input::quantity::show;
use crate::input::store;
use crate::plant::aml;
use crate::plant::plan::Plan;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    /// The plant file: TOML, .aml or .amlx
    plant: PathBuf,
    /// Also write the plant and its refined hierarchy as AutomationML
    #[arg(long, value_name = "FILE.aml")]
    export: Option<PathBuf>,
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let plan = Plan::load(&arguments.plant)?;
    if let Some(path) = &arguments.export {
        store::write(
            path,
            aml::write::export(
                &plan,
                &arguments.plant,
                &path.file_name().unwrap_or_default().to_string_lossy(),
            )?,
        )?;
    }
    let summary = PlanSummary::of(&plan);
    for warning in &summary.warnings {
        remark(&format!("warning: {warning}"));
    }
    output
        .result(&summary, || text(&summary))
        .map(|()| Exit::Done)
}

pub fn text(summary: &PlanSummary) -> String {
    summary
        .contracts
        .iter()
        .map(contract)
        .collect::<Vec<_>>()
        .join("\n")
}

fn contract(contract: &ContractSummary) -> String {
    let ContractSummary {
        name,
        property,
        unit,
        theta,
        lambda,
        ..
    } = contract;
    let [limit, reserve, slack] =
        [contract.limit, contract.reserve, contract.slack].map(|value| show(value, unit));
    let binding = match (contract.binding, contract.unbinding_theta) {
        (true, Some(theta)) => format!(
            "the budget binds, and stops binding at θ = {}",
            show(theta, "")
        ),
        (true, None) => "the budget binds at every θ".into(),
        (false, Some(theta)) if theta > 0.0 => {
            format!(
                "the budget does not bind unless θ is below {}",
                show(theta, "")
            )
        }
        (false, _) => "the budget does not bind".into(),
    };
    let mut text = format!(
        "{name}: {property} <= {limit}, reserve {reserve}, θ = {}\n{}",
        show(*theta, ""),
        tree(&contract.components, unit)
    );
    text += &format!("slack {slack}, λ = {}; {binding}\n", show(*lambda, ""));
    text += &format!(
        "the root is expected to be passed in {} of cycles\n",
        percent(contract.false_alarm_rate)
    );
    for mode in &contract.modes {
        text += &format!(
            "\n{name} in mode {}: {property} <= {}\n{}",
            mode.name,
            show(mode.limit, unit),
            tree(&mode.components, unit)
        );
    }
    text
}

fn tree(components: &[ComponentSummary], unit: &str) -> String {
    fn add(components: &[ComponentSummary], indent: &str, unit: &str, rows: &mut Vec<Vec<String>>) {
        for (position, component) in components.iter().enumerate() {
            let (branch, below) = if position + 1 == components.len() {
                ("└─", "   ")
            } else {
                ("├─", "│  ")
            };
            rows.push(vec![
                format!("{indent}{branch} {}", component.name),
                format!("threshold {}", show(component.threshold, unit)),
                format!(
                    "mean {} ± {}",
                    show(component.mean, ""),
                    show(component.std_dev, unit)
                ),
                format!("false alarms {}", percent(component.false_alarm_rate)),
                component
                    .combine
                    .as_ref()
                    .map(|combine| format!("({combine})"))
                    .unwrap_or_default(),
            ]);
            add(&component.parts, &format!("{indent}{below}"), unit, rows);
        }
    }
    let mut rows = Vec::new();
    add(components, "", unit, &mut rows);
    table(&rows)
}
