//! `monitor`

use super::Exit;
use super::output::{Output, remark};
use super::signals::{Signal, Signals, after};
use super::terminal::{Detail, Feed, Terminal};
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
    #[command(flatten)]
    detail: Detail,
}

pub async fn run(arguments: Arguments, output: Output) -> Result<Exit> {
    let Arguments {
        plant,
        deploy,
        duration,
        journal,
        act,
        detail,
    } = arguments;
    let (mut signals, plan) = (Signals::listen()?, Arc::new(Plan::load(&plant)?));
    for warning in warnings::of_counting(&plan) {
        remark(&format!("warning: {warning}"));
    }
    let has_journal = journal.is_some();
    let options = Options {
        deploy,
        act,
        journal,
        outward: true,
        is_patient: true,
        ..Options::default()
    };
    let (monitor, batches) = Monitor::start(plan.clone(), options).await?;
    let feed = Feed {
        batches,
        // With no reader and no journal there is nobody left to tell.
        stop: (!has_journal).then(|| monitor.stop.clone()),
        also: |_: &_| {},
    };
    let terminal = Terminal::start(&plan.plant, output, detail, feed);
    drop(plan);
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
    terminal.finish().await.map(|()| Exit::Done)
}
