//! `replay`

use super::Exit;
use super::output::{DATE_AND_TIME, Narrator, Output, json_line, print, remark};
use crate::error::{Error, Result};
use crate::monitor::event::Event;
use crate::monitor::journal::Journal;
use crate::monitor::journal::replay::replay;
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    journal: PathBuf,
    /// Use this θ for every contract, in place of the plant file's
    #[arg(long, value_parser = theta)]
    theta: Option<f64>,
}

fn theta(text: &str) -> Result<f64, String> {
    Some(crate::input::quantity::number(text)?)
        .filter(|theta| *theta > 0.0 && *theta < 1.0)
        .ok_or_else(|| "θ lies strictly between 0 and 1".into())
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let mut plant = Plant::load(&arguments.plant)?;
    for mode in plant
        .contracts
        .iter_mut()
        .flat_map(|contract| &mut contract.modes)
    {
        mode.theta = arguments.theta.unwrap_or(mode.theta);
    }
    let (narrator, plan) = (Narrator::of(&plant), Plan::of(plant)?);
    let (mut text, mut printed) = (String::new(), Ok(()));
    let summaries = replay(&plan, &Journal::read(&arguments.journal)?, |record| {
        if output.json {
            text += &json_line(&record);
        } else if !record.event.is_routine() && matches!(record.event, Event::Verdict { .. }) {
            text += &narrator.line(&record, DATE_AND_TIME);
        }
        if text.len() > 1 << 16 {
            printed = print(&std::mem::take(&mut text));
        }
    })?;
    if summaries
        .iter()
        .all(|summary| summary.recorded.total() == 0)
    {
        return Err(Error::input(format!(
            "{} holds no cycle of a contract in {}",
            arguments.journal.display(),
            arguments.plant.display()
        ))
        .help("contracts and components are matched by name"));
    }
    printed.and_then(|()| print(&text))?;
    for (contract, summary) in plan.plant.contracts.iter().zip(summaries) {
        if summary.only_sums > 0 {
            remark(&format!(
                "warning: {} cycles of `{}` were recorded without the time between components, so they can be `violated` but not `met`; `total = \"sum\"` replays them as sums",
                summary.only_sums, contract.name
            ));
        }
        let (recorded, replayed) = summary.violations;
        let lines = format!(
            "{}\n  recorded: {}; {recorded} component alarms\n  replayed: {}; {replayed} component alarms",
            contract.name, summary.recorded, summary.replayed
        );
        if output.json {
            remark(&lines)
        } else {
            print(&(lines + "\n"))?
        }
    }
    Ok(Exit::Done)
}
