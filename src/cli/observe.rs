//! What `check` and `learn` share: observe for a while, and leave the devices as they were found.

use super::counts::Counts;
use super::output::remark;
use super::signals::{Signals, after};
use crate::deploy::layout::{Unwired, place};
use crate::deploy::session::{Depth, Site};
use crate::deploy::stations::buildable;
use crate::error::{Error, Result};
use crate::monitor::event::Event;
use crate::monitor::service::{Monitor, Options};
use crate::plant::plan::Plan;
use indicatif::{ProgressBar, ProgressStyle};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::Instant;

/// When to stop waiting for cycles.
#[derive(Clone, Copy, PartialEq)]
pub enum Patience {
    Endless,
    /// After 10 s plus three limits without a new cycle.
    WhileCyclesCome,
    InAll(Duration),
}

/// `take` gets each event and returns how many of the `goal` cycles are in.
pub async fn observe(
    plan: &Arc<Plan>,
    goal: u64,
    patience: Patience,
    mut take: impl FnMut(&Event) -> u64,
) -> Result<()> {
    let (mut signals, site) = (Signals::listen()?, Site::of(&plan.plant).reversibly());
    let observers = buildable(plan, &place(plan, &plan.normal_modes(), Unwired::Refuse)?)?;
    let options = Options {
        reserve: true,
        ..Options::default()
    };
    let (mut monitor, mut batches) = Monitor::start(plan.clone(), options).await?;
    let deployed = site.converge(&observers, Depth::Apply).await;
    monitor.reservation.clear();
    let before = match deployed {
        Ok(outcome) => outcome
            .changes
            .iter()
            .any(|change| change.is_change())
            .then_some(outcome.before),
        Err(error) => return monitor.finish().await.and(Err(error)),
    };
    let limits = plan
        .contracts
        .iter()
        .map(|contract| &contract.modes[0])
        .filter(|hierarchy| hierarchy.is_latency)
        .map(|hierarchy| hierarchy.root().threshold);
    let idle = Duration::from_secs(10)
        + Duration::from_millis(3 * limits.fold(0.0, f64::max).min(1e9) as u64);
    let bar = ProgressBar::new(goal).with_style(
        ProgressStyle::with_template("{bar:40} {pos}/{len} cycles, about {eta} left")
            .unwrap_or_else(|_| ProgressStyle::default_bar()),
    );
    let timeout = if let Patience::InAll(timeout) = patience {
        Some(timeout)
    } else {
        None
    };
    let (mut end, mut progressed) = (std::pin::pin!(after(timeout)), Instant::now());
    let mut counts = Counts::new();
    while bar.position() < goal {
        let batch = tokio::select! {
            Some(batch) = batches.recv() => batch,
            () = tokio::time::sleep_until(progressed + idle), if patience == Patience::WhileCyclesCome => break,
            () = tokio::time::sleep_until(counts.next) => {
                let line = counts.line(&format!("{} of {goal} cycles", bar.position()), monitor.status().await);
                bar.suspend(|| remark(&line));
                continue;
            }
            () = &mut end => break,
            _ = signals.next() => break,
        };
        for record in &batch.records {
            let count = if bar.position() < goal {
                take(&record.event)
            } else {
                goal
            };
            if count > bar.position() {
                bar.set_position(count);
                progressed = Instant::now();
            }
        }
    }
    bar.finish_and_clear();
    let stopped = monitor.finish().await.err();
    let restored = match before {
        Some(before) => {
            let (outcome, restored) = site.restore(&before, Depth::Apply).await;
            for note in &outcome.notes {
                tracing::info!("{note}");
            }
            restored.err()
        }
        None => None,
    };
    // What was observed still stands, and matters more than a device that has gone.
    if let Some(error) = restored {
        tracing::warn!("observers may be left behind; `undeploy` removes them: {error}")
    }
    Error::all(stopped)
}
