//! `deploy`, `undeploy` and `status`

use super::Exit;
use super::output::{Output, remark, table};
use crate::deploy::layout::{Unwired, place};
use crate::deploy::session::{Depth, Outcome, Site};
use crate::deploy::stations::{Stations, buildable};
use crate::deploy::warnings::warnings;
use crate::deploy::{Change, ChangeKind};
use crate::error::{Error, Result, suggest};
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// Check the devices and show the changes, but make none
    #[arg(long)]
    dry_run: bool,
    /// Also remove the idle taps that FORTE 2.x keeps. Only for a line that stands still
    #[arg(long)]
    purge: bool,
}

#[derive(clap::Args)]
pub struct StatusArguments {
    plant: PathBuf,
    /// Compare with the thresholds of this mode, in the contracts that have it
    #[arg(long)]
    mode: Option<String>,
}

impl Arguments {
    fn depth(&self) -> Depth {
        if self.dry_run {
            Depth::DryRun
        } else {
            Depth::Apply
        }
    }

    fn show(&self, Outcome { changes, notes, .. }: &Outcome, output: Output) -> Result<()> {
        let closing = match changes.iter().filter(|change| change.is_change()).count() {
            0 => "nothing to change".into(),
            count if self.dry_run => format!("{count} to change; this was a dry run"),
            count => format!("{count} changed"),
        };
        let json = json!({ "dry_run": self.dry_run, "changed": changes.iter().any(Change::is_change), "observers": changes, "notes": notes });
        output.result(&json, || {
            format!(
                "{}{}{closing}\n",
                rows(changes, ChangeKind::word),
                remarks(notes)
            )
        })
    }
}

fn rows(changes: &[Change], word: impl Fn(ChangeKind) -> &'static str) -> String {
    let row = |each: &Change| {
        vec![
            word(each.change).into(),
            format!("{}/{}", each.device, each.resource),
            each.observer.clone(),
            each.detail.clone(),
        ]
    };
    table(&changes.iter().map(row).collect::<Vec<_>>())
}

fn remarks(notes: &[String]) -> String {
    notes.iter().map(|note| format!("note: {note}\n")).collect()
}

fn observers(plan: &Plan, modes: &[usize]) -> Result<Stations> {
    buildable(plan, &place(plan, modes, Unwired::Refuse)?)
}

pub async fn deploy(arguments: &Arguments, output: Output) -> Result<Exit> {
    let plan = Plan::load(&arguments.plant)?;
    let wanted = observers(&plan, &plan.normal_modes())?;
    for warning in warnings(&plan).iter() {
        remark(&format!("warning: {warning}"));
    }
    let outcome = Site::of(&plan.plant)
        .purging(arguments.purge)
        .converge(&wanted, arguments.depth())
        .await?;
    arguments.show(&outcome, output).map(|()| Exit::Done)
}

/// Needs only the devices, so it works with a plant file that no longer plans.
pub async fn undeploy(arguments: &Arguments, output: Output) -> Result<Exit> {
    let plant = Plant::load_unmeasured(&arguments.plant)?;
    let (done, outcome) = Site::of(&plant)
        .purging(arguments.purge)
        .restore(&Stations::new(), arguments.depth())
        .await;
    if outcome.is_ok() || !done.changes.is_empty() {
        arguments.show(&done, output)?;
    }
    outcome.map(|()| Exit::Done)
}

pub async fn status(arguments: &StatusArguments, output: Output) -> Result<Exit> {
    let plan = Plan::load(&arguments.plant)?;
    let names = || {
        plan.plant
            .contracts
            .iter()
            .flat_map(|contract| &contract.modes)
            .map(|mode| mode.name.as_str())
    };
    if let Some(unknown) = arguments
        .mode
        .as_deref()
        .filter(|mode| names().all(|name| name != *mode))
    {
        return Err(Error::input(format!("no contract has a mode `{unknown}`"))
            .help(suggest(unknown, names())));
    }
    let position = |contract: &crate::plant::model::Contract| {
        contract
            .modes
            .iter()
            .position(|mode| Some(&mode.name) == arguments.mode.as_ref())
            .unwrap_or(0)
    };
    let wanted = observers(
        &plan,
        &plan
            .plant
            .contracts
            .iter()
            .map(position)
            .collect::<Vec<_>>(),
    )?;
    let (Outcome { changes, notes, .. }, outcome) =
        Site::of(&plan.plant).restore(&wanted, Depth::Status).await;
    let in_sync = outcome.is_ok() && !changes.iter().any(Change::is_change);
    let word = |change| match change {
        ChangeKind::Keep => "ok",
        ChangeKind::Add => "missing",
        ChangeKind::Remove => "extra",
        _ => "differs",
    };
    let closing = if in_sync {
        "the devices are as planned\n"
    } else if outcome.is_ok() {
        "the devices have drifted from the plan; `deploy` brings them back\n"
    } else {
        ""
    };
    output.result(
        &json!({ "in_sync": in_sync, "observers": changes, "notes": notes }),
        || rows(&changes, word) + &remarks(&notes) + closing,
    )?;
    outcome.map(|()| {
        if in_sync {
            Exit::Done
        } else {
            Exit::NotAsRequired
        }
    })
}
