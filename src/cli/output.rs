//! Results on stdout, for people or as JSON, and remarks on stderr.

use crate::error::{Error, Result};
use crate::input::quantity::show;
use crate::monitor::event::{Event, Name, Record, Route};
use crate::plant::model::Plant;
use crate::resilience::judge::Verdict;
use serde::Serialize;
use std::collections::HashMap;
use std::io::{ErrorKind, Write};

const CULPRITS_SHOWN: usize = 4;

#[derive(Debug, Clone, Copy)]
pub struct Output {
    pub json: bool,
}

/// Returns whether anyone is still reading.
pub fn try_print(text: &str) -> Result<bool> {
    let mut stdout = std::io::stdout().lock();
    match stdout
        .write_all(text.as_bytes())
        .and_then(|()| stdout.flush())
    {
        Err(cause) if cause.kind() != ErrorKind::BrokenPipe => {
            Err(Error::system(format!("cannot write the output: {cause}")))
        }
        outcome => Ok(outcome.is_ok()),
    }
}

pub fn print(text: &str) -> Result<()> {
    try_print(text).map(drop)
}

pub fn remark(text: &str) {
    writeln!(std::io::stderr(), "{text}").ok();
}

pub fn json_line(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default() + "\n"
}

pub fn percent(rate: f64) -> String {
    format!("{:.2} %", 100.0 * rate)
}

impl Output {
    pub fn result(self, json: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        print(&if self.json { json_line(json) } else { text() })
    }
}

/// Lines whose cells are padded to the widest of their column.
pub fn table(rows: &[Vec<String>]) -> String {
    // One very long name must not widen every row.
    const WIDEST: usize = 200;
    let mut widths = Vec::new();
    for row in rows {
        widths.resize(widths.len().max(row.len()), 0);
        for (width, cell) in widths.iter_mut().zip(row) {
            *width = console::measure_text_width(cell).min(WIDEST).max(*width);
        }
    }
    let mut text = String::new();
    for row in rows {
        let mut line = String::new();
        for (cell, &width) in row.iter().zip(&widths) {
            line += &console::pad_str(cell, width, console::Alignment::Left, None);
            line += "  ";
        }
        text += line.trim_end();
        text.push('\n');
    }
    text
}

/// What a total on the whole way holds beside its components, and how far it can be out.
fn doubts(route: &Route) -> String {
    let mut parts = Vec::new();
    if let Some(gaps) = route.uncovered.as_ref().filter(|gaps| !gaps.is_empty()) {
        parts.push(format!(
            "{} between components",
            show(gaps.values().sum(), "ms")
        ));
    }
    parts.extend(
        route
            .uncertainty
            .map(|uncertainty| format!("clocks ± {}", show(uncertainty, "ms"))),
    );
    if parts.is_empty() {
        String::new()
    } else {
        format!(" ({})", parts.join(", "))
    }
}

fn whereabouts(route: &Route) -> String {
    let last_seen = route
        .last_seen
        .iter()
        .map(|pin| format!("; last seen at {pin}"));
    last_seen
        .chain(route.reason.iter().map(|reason| format!("; {reason}")))
        .collect()
}

/// Puts events into words.
#[derive(Debug, Clone, Default)]
pub struct Narrator {
    units: HashMap<String, String>,
    /// Also tell the samples that are within their thresholds.
    pub every_sample: bool,
}

impl Narrator {
    pub fn of(plant: &Plant) -> Self {
        Self {
            units: plant
                .contracts
                .iter()
                .map(|contract| (contract.name.clone(), contract.unit().into()))
                .collect(),
            every_sample: false,
        }
    }

    pub fn sentence(&self, event: &Event) -> String {
        let unit = event
            .contract()
            .and_then(|contract| self.units.get(contract))
            .map_or("", String::as_str);
        let names = |names: &[Name]| match names.split_at_checked(CULPRITS_SHOWN) {
            Some((worst, others)) if others.len() > 1 => {
                format!("{} and {} more", worst.join(", "), others.len())
            }
            _ => names.join(", "),
        };
        match event {
            Event::Ready { listen, dashboard } => format!(
                "ready: listening on {listen}{}",
                dashboard
                    .as_ref()
                    .map(|url| format!(", dashboard at {url}"))
                    .unwrap_or_default()
            ),
            Event::Sample {
                contract,
                component,
                cycle,
                value,
                threshold,
                violated,
            } => {
                format!(
                    "{contract} #{cycle}   {component} at {}, {} its threshold of {}",
                    show(*value, unit),
                    if *violated { "over" } else { "within" },
                    show(*threshold, unit)
                )
            }
            Event::Overdue {
                contract,
                component,
                cycle,
                threshold,
                ..
            } => {
                format!(
                    "{contract} #{cycle}   {component} is overdue: not finished within {}",
                    show(*threshold, unit)
                )
            }
            Event::Verdict {
                contract,
                cycle,
                verdict,
                total,
                at_least,
                range,
                limit,
                culprits,
                route,
                ..
            } => {
                let amount = total
                    .filter(|_| *verdict != Verdict::Unknown || range.is_none())
                    .map(|total| show(total, unit))
                    .or(at_least.map(|least| format!("at least {}", show(least, unit))))
                    .or(range.map(|[least, most]| {
                        format!("between {} and {}", show(least, unit), show(most, unit))
                    }));
                let amount = amount
                    .map(|amount| format!(": {amount} of {}", show(*limit, unit)))
                    .unwrap_or_default();
                let (word, blame) = match verdict {
                    Verdict::Violated if culprits.is_empty() => {
                        ("VIOLATED", "; whose work it was cannot be told".into())
                    }
                    Verdict::Violated => ("VIOLATED", format!("; culprit: {}", names(culprits))),
                    _ if culprits.is_empty() => (verdict.word(), String::new()),
                    _ => (
                        verdict.word(),
                        format!("; over threshold: {}", names(culprits)),
                    ),
                };
                format!(
                    "{contract} #{cycle} {word}{amount}{}{blame}{}",
                    doubts(route),
                    whereabouts(route)
                )
            }
            Event::Left {
                contract,
                component,
                count,
            } => match count {
                1 => format!("{contract}: 1 item left at {component}, and gets no verdict"),
                _ => format!("{contract}: {count} items left at {component}, and get no verdict"),
            },
            Event::Unpaired {
                contract,
                component,
                cycle,
                reason,
            } => {
                format!(
                    "{contract}{}   {component} could not be paired: {reason}",
                    cycle.map(|cycle| format!(" #{cycle}")).unwrap_or_default()
                )
            }
            Event::Lost {
                contract,
                component,
                count,
            } => {
                format!("{contract}: {count} reports of {component} were lost")
            }
            Event::Device { device, state } => format!("device {device}: {}", state.word()),
            Event::Assumption {
                contract,
                state,
                mode,
                detail,
            } if **state == *"mode" => {
                format!("{contract} is now in mode {mode}: {detail}")
            }
            Event::Assumption {
                contract,
                state,
                detail,
                ..
            } => format!("{contract} is {state}: {detail}"),
            Event::Action {
                level,
                action,
                outcome,
                detail,
                ..
            } => format!(
                "recovery by {level}: {action}: {outcome}{}",
                if detail.is_empty() {
                    String::new()
                } else {
                    format!(" ({detail})")
                }
            ),
            Event::Drift {
                contract,
                component,
                drifted,
                mean,
                std_dev,
            } => {
                let change = if *drifted {
                    "has drifted from its plan"
                } else {
                    "is back on its plan"
                };
                format!(
                    "{contract}: {component} {change}: mean {}, deviation {}",
                    show(*mean, unit),
                    show(*std_dev, unit)
                )
            }
            Event::Notice { message, .. } => message.clone(),
        }
    }

    /// With the time in UTC; empty for what is not worth a line.
    pub fn line(&self, record: &Record, time_format: &str) -> String {
        match record.event {
            Event::Sample {
                violated: false, ..
            } if !self.every_sample => String::new(),
            _ => format!(
                "{}  {}\n",
                record.time.strftime(time_format),
                self.sentence(&record.event)
            ),
        }
    }
}

pub const TIME_OF_DAY: &str = "%H:%M:%S%.3f";
pub const DATE_AND_TIME: &str = "%Y-%m-%d %H:%M:%S%.3f";
