//! Prints a running monitor's events, and sums them up when it ends.

use super::output::{Narrator, Output, TIME_OF_DAY, remark, try_print};
use crate::error::Result;
use crate::input::quantity::show;
use crate::monitor::event::{DeviceState, Event, Name, Record};
use crate::monitor::journal::recorder::Printout;
use crate::monitor::status::Tally;
use crate::plant::model::Plant;
use crate::resilience::judge::Verdict;
use console::Style;
use std::collections::{BTreeMap, HashMap};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use tokio::sync::mpsc::UnboundedReceiver;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

const CULPRITS_SHOWN: usize = 5;

#[derive(clap::Args, Clone, Copy)]
pub struct Detail {
    /// Also print the samples that are within their thresholds; --json always does
    #[arg(long)]
    samples: bool,
    /// Print a verdict only when it differs from the last, and nothing else about single items
    #[arg(long, conflicts_with = "samples")]
    changes: bool,
}

/// What has become of one contract's cycles.
#[derive(Default)]
struct Account {
    unit: String,
    tally: Tally,
    left: u64,
    largest: Option<f64>,
    has_unfinished: bool,
    /// How often each has been the first culprit of a violation.
    culprits: HashMap<Name, u64>,
    /// The last verdict, with its first culprit.
    state: Option<(Verdict, Option<Name>)>,
}

#[derive(Default)]
struct Accounts(BTreeMap<String, Account>);

impl Accounts {
    fn of(&mut self, contract: &str) -> &mut Account {
        self.0.entry(contract.into()).or_default()
    }

    /// Returns whether the event is a change.
    fn take(&mut self, event: &Event) -> bool {
        match event {
            Event::Verdict {
                contract,
                verdict,
                total,
                at_least,
                culprits,
                ..
            } => {
                let account = self.of(contract);
                account.tally.count(*verdict);
                account.has_unfinished |= total.is_none() && *verdict == Verdict::Violated;
                account.largest = account
                    .largest
                    .into_iter()
                    .chain(total.or(*at_least))
                    .reduce(f64::max);
                if let Some(culprit) = culprits.first().filter(|_| *verdict == Verdict::Violated) {
                    *account.culprits.entry(culprit.clone()).or_default() += 1;
                }
                let state = Some((*verdict, culprits.first().cloned()));
                std::mem::replace(&mut account.state, state.clone()) != state
            }
            Event::Left {
                contract, count, ..
            } => {
                self.of(contract).left += count;
                false
            }
            Event::Sample { .. } | Event::Overdue { .. } | Event::Unpaired { .. } => false,
            _ => true,
        }
    }
}

/// The verdicts, and the items that got none because they left.
pub fn counts(tally: &Tally, left: u64) -> String {
    match left {
        0 => tally.to_string(),
        _ => format!("{tally}; {left} more left on the way"),
    }
}

impl Account {
    fn summary(&self) -> String {
        let mut text = counts(&self.tally, self.left);
        if let Some(largest) = self.largest {
            // A violation is told as soon as it is proved, which can be before the item arrives.
            let bound = if self.has_unfinished { "at least " } else { "" };
            text += &format!("; the largest was {bound}{}", show(largest, &self.unit));
        }
        let mut culprits: Vec<(&Name, &u64)> = self.culprits.iter().collect();
        culprits.sort_by_key(|(name, count)| (std::cmp::Reverse(**count), *name));
        for (name, count) in culprits.into_iter().take(CULPRITS_SHOWN) {
            text += &format!("\n  {count} violated by {name}");
        }
        text
    }
}

/// No colour unless stdout is a terminal, and `NO_COLOR` is not set.
fn style(event: &Event) -> Style {
    let plain = Style::new();
    match event {
        Event::Verdict {
            verdict: Verdict::Met,
            ..
        } => plain.green(),
        Event::Verdict {
            verdict: Verdict::Violated,
            ..
        } => plain.red().bold(),
        Event::Device {
            state: DeviceState::Down,
            ..
        } => plain.red().bold(),
        Event::Verdict {
            verdict: Verdict::Unknown,
            ..
        }
        | Event::Unpaired { .. }
        | Event::Lost { .. } => plain.magenta(),
        Event::Verdict { .. } | Event::Overdue { .. } | Event::Sample { violated: true, .. } => {
            plain.yellow()
        }
        Event::Sample { .. } | Event::Left { .. } => plain.dim(),
        _ => plain.bold(),
    }
}

pub struct Terminal {
    printer: JoinHandle<Result<()>>,
    accounts: Arc<Mutex<Accounts>>,
}

/// Where the events come from, and what is to happen beside printing them.
pub struct Feed<F> {
    pub batches: UnboundedReceiver<Printout>,
    /// Cancelled when nobody reads any more.
    pub stop: Option<CancellationToken>,
    pub also: F,
}

impl Terminal {
    pub fn start(
        plant: &Plant,
        output: Output,
        detail: Detail,
        mut feed: Feed<impl FnMut(&Record) + Send + 'static>,
    ) -> Self {
        let (mut narrator, mut accounts) = (Narrator::of(plant), Accounts::default());
        narrator.every_sample = detail.samples;
        for contract in &plant.contracts {
            accounts.of(&contract.name).unit = contract.unit().into();
        }
        let accounts = Arc::new(Mutex::new(accounts));
        let shared = accounts.clone();
        let printer = tokio::task::spawn_blocking(move || {
            while let Some(batch) = feed.batches.blocking_recv() {
                let (mut text, mut accounts) = (
                    String::new(),
                    shared.lock().unwrap_or_else(PoisonError::into_inner),
                );
                for (record, json) in batch.records.iter().zip(batch.lines.split_inclusive('\n')) {
                    (feed.also)(record);
                    if !accounts.take(&record.event) && detail.changes {
                        continue;
                    }
                    if output.json {
                        text += json;
                    } else if let Some(line) = narrator.line(record, TIME_OF_DAY).strip_suffix('\n')
                    {
                        text += &format!("{}\n", style(&record.event).apply_to(line));
                    }
                }
                drop(accounts);
                let outcome = try_print(&text);
                if let Some(stop) = feed.stop.as_ref().filter(|_| !matches!(outcome, Ok(true))) {
                    stop.cancel();
                    return outcome.map(drop);
                }
            }
            Ok(())
        });
        Self { printer, accounts }
    }

    /// For when the monitor has ended.
    pub async fn finish(self) -> Result<()> {
        // A reader that has stalled must not keep the command from ending, and may be that of stderr too.
        let Ok(Ok(outcome)) = tokio::time::timeout(Duration::from_secs(2), self.printer).await
        else {
            return Ok(());
        };
        for (name, account) in &self
            .accounts
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .0
        {
            remark(&format!("{name}: {}", account.summary()));
        }
        outcome
    }
}
