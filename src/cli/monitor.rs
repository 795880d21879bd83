//! `monitor`

use super::Exit;
use super::output::{Narrator, Output, TIME_OF_DAY, remark, try_print};
use super::signals::{Signal, Signals, after};
use crate::deploy::warnings;
use crate::error::{Error, Result};
use crate::monitor::service::{Monitor, Options};
use crate::plant::plan::Plan;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// Deploy the observers, and put them back when a device loses them
    #[arg(long)]
    deploy: bool,
    /// Stop after this long, counted from the start
    #[arg(long, value_parser = crate::input::quantity::duration)]
    duration: Option<Duration>,
    /// Store every event in this SQLite file
    #[arg(long, value_name = "FILE")]
    journal: Option<PathBuf>,
    /// Carry out the recovery actions of the plant file. They write to the application
    #[arg(long, requires = "journal")]
    act: bool,
    /// Also print the samples that are within their thresholds; --json always does
    #[arg(long)]
    samples: bool,
}

pub async fn run(arguments: Arguments, output: Output) -> Result<Exit> {
    let Arguments {
        plant,
        deploy,
        duration,
        journal,
        act,
        samples,
    } = arguments;
    let (mut signals, plan) = (Signals::listen()?, Arc::new(Plan::load(&plant)?));
    for warning in warnings::of_counting(&plan) {
        remark(&format!("warning: {warning}"));
    }
    let mut narrator = Narrator::of(&plan.plant);
    narrator.every_sample = samples;
    let has_journal = journal.is_some();
    let (monitor, mut batches) = Monitor::start(
        plan,
        Options {
            deploy,
            act,
            journal,
            outward: true,
            reserve: false,
        },
    )
    .await?;
    let stop = monitor.stop.clone();
    let printer = tokio::task::spawn_blocking(move || {
        while let Some(batch) = batches.blocking_recv() {
            let words = || {
                batch
                    .records
                    .iter()
                    .map(|record| narrator.line(record, TIME_OF_DAY))
                    .collect::<String>()
            };
            let outcome = if output.json {
                try_print(&batch.lines)
            } else {
                try_print(&words())
            };
            // With no reader and no journal there is nobody left to tell.
            if !matches!(outcome, Ok(true)) && !has_journal {
                stop.cancel();
                return outcome.map(drop);
            }
        }
        Ok(())
    });
    let mut end = std::pin::pin!(after(duration));
    loop {
        let signal = tokio::select! {
            signal = signals.next() => signal,
            () = &mut end => Signal::Stop,
            () = monitor.stop.cancelled() => Signal::Stop,
        };
        if signal == Signal::Stop {
            break;
        }
        let path = plant.clone();
        monitor
            .reload(
                tokio::task::spawn_blocking(move || Plan::load(&path))
                    .await
                    .unwrap_or_else(|cause| Err(Error::system(cause.to_string()))),
            )
            .await;
    }
    monitor.finish().await?;
    // A reader that has stalled must not keep the service from ending.
    match tokio::time::timeout(Duration::from_secs(2), printer).await {
        Ok(Ok(outcome)) => outcome.map(|()| Exit::Done),
        _ => Ok(Exit::Done),
    }
}
