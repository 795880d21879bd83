//! `check`

use super::Exit;
use super::observe::{Patience, observe};
use super::output::{Narrator, Output, remark};
use super::terminal;
use crate::deploy::warnings;
use crate::error::Result;
use crate::input::store;
use crate::input::xml::Element;
use crate::monitor::event::Event;
use crate::monitor::status::Tally;
use crate::plant::plan::Plan;
use crate::resilience::judge::Verdict;
use serde::Serialize;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

const FAILURES_SHOWN: usize = 50;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// How many cycles of each contract must hold
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    cycles: u64,
    /// Write the result as JUnit XML
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Give up after this long in all [default: after 10 s plus three limits without a new cycle]
    #[arg(long, alias = "duration", value_parser = crate::input::quantity::duration)]
    timeout: Option<Duration>,
}

#[derive(Serialize)]
struct Outcome {
    name: String,
    passed: bool,
    cycles: u64,
    #[serde(flatten)]
    tally: Tally,
    /// Items that ended on the way, as the plant file allows.
    left: u64,
    failures: Vec<String>,
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let (plan, goal, began) = (
        Arc::new(Plan::load(&arguments.plant)?),
        arguments.cycles,
        Instant::now(),
    );
    for warning in warnings::of_counting(&plan) {
        remark(&format!("warning: {warning}"));
    }
    let narrator = Narrator::of(&plan.plant);
    let outcome = |name: &String| Outcome {
        name: name.clone(),
        passed: false,
        cycles: 0,
        tally: Tally::default(),
        left: 0,
        failures: Vec::new(),
    };
    let mut outcomes: Vec<Outcome> = plan
        .plant
        .contracts
        .iter()
        .map(|contract| outcome(&contract.name))
        .collect();
    let patience = arguments
        .timeout
        .map_or(Patience::WhileCyclesCome, Patience::InAll);
    let observed = observe(&plan, goal, patience, |event| {
        if let Event::Left {
            contract, count, ..
        } = event
            && let Some(outcome) = outcomes.iter_mut().find(|each| *each.name == **contract)
        {
            outcome.left += count;
        }
        if let Event::Verdict {
            contract, verdict, ..
        } = event
            && let Some(outcome) = outcomes
                .iter_mut()
                .find(|outcome| *outcome.name == **contract && outcome.cycles < goal)
        {
            outcome.cycles += 1;
            outcome.tally.count(*verdict);
            if matches!(verdict, Verdict::Violated | Verdict::Unknown)
                && outcome.failures.len() < FAILURES_SHOWN
            {
                outcome.failures.push(narrator.sentence(event));
            }
        }
        outcomes
            .iter()
            .map(|outcome| outcome.cycles)
            .min()
            .unwrap_or(goal)
    })
    .await;
    for outcome in &mut outcomes {
        outcome.failures.extend(
            (outcome.cycles < goal)
                .then(|| format!("too few cycles: {} of {goal}", outcome.cycles)),
        );
        outcome.passed = outcome.failures.is_empty();
    }
    if let Some(path) = &arguments.junit {
        store::write(
            path,
            junit(
                &plan.plant.name,
                &outcomes,
                observed.as_ref().err().map(ToString::to_string),
                began.elapsed().as_secs_f64(),
            ),
        )?;
    }
    observed?;
    let passed = outcomes.iter().all(|outcome| outcome.passed);
    let lines = |outcome: &Outcome| {
        let failures: String = outcome
            .failures
            .iter()
            .map(|failure| format!("  {failure}\n"))
            .collect();
        format!(
            "{} {}: {}\n{failures}",
            if outcome.passed { "passed" } else { "FAILED" },
            outcome.name,
            terminal::counts(&outcome.tally, outcome.left)
        )
    };
    output.result(
        &serde_json::json!({ "passed": passed, "contracts": outcomes }),
        || outcomes.iter().map(lines).collect(),
    )?;
    Ok(if passed {
        Exit::Done
    } else {
        Exit::NotAsRequired
    })
}

/// `error` is why nothing could be observed.
fn junit(plant: &str, outcomes: &[Outcome], error: Option<String>, seconds: f64) -> String {
    let case = |outcome: &Outcome| {
        let problem = match (&error, outcome.failures.first()) {
            (Some(error), _) => Some(Element::new("error").with("message", error)),
            (None, first) => first.map(|first| {
                Element::new("failure")
                    .with("message", first)
                    .with_text(outcome.failures.join("\n"))
            }),
        };
        let case = Element::new("testcase")
            .with("classname", plant)
            .with("name", &outcome.name)
            .with("time", format!("{seconds:.3}"));
        case.holding(problem)
            .holding([Element::new("system-out")
                .with_text(terminal::counts(&outcome.tally, outcome.left))])
    };
    let failed = outcomes.iter().filter(|outcome| !outcome.passed).count();
    let (failures, errors) = if error.is_some() {
        (0, failed)
    } else {
        (failed, 0)
    };
    let counted = |tag| {
        Element::new(tag)
            .with("name", plant)
            .with("tests", outcomes.len())
            .with("failures", failures)
            .with("errors", errors)
            .with("time", format!("{seconds:.3}"))
    };
    counted("testsuites")
        .holding([counted("testsuite").holding(outcomes.iter().map(case))])
        .document()
}
