//! `history`

use super::Exit;
use super::output::{DATE_AND_TIME, Narrator, Output, print, try_print};
use crate::error::Result;
use crate::monitor::event::{Event, Record};
use crate::monitor::journal::Journal;
use crate::plant::samples::{text_cell, to_csv};
use crate::resilience::judge::Verdict;
use clap::builder::PossibleValuesParser;
use jiff::Timestamp;
use std::path::PathBuf;

const COLUMNS: [&str; 13] = [
    "time",
    "event",
    "contract",
    "component",
    "cycle",
    "value",
    "threshold",
    "violated",
    "verdict",
    "total",
    "culprits",
    "device",
    "text",
];

#[derive(clap::Args)]
pub struct Arguments {
    journal: PathBuf,
    /// Only these kinds of event
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(Event::KINDS))]
    event: Vec<String>,
    /// Only these verdicts
    #[arg(long, value_delimiter = ',', value_parser = PossibleValuesParser::new(Verdict::ALL.map(Verdict::word)))]
    verdict: Vec<String>,
    /// Only events of this contract
    #[arg(long)]
    contract: Option<String>,
    /// Only events about this component, or that blame it
    #[arg(long)]
    component: Option<String>,
    /// From this time on: 2026-03-01T08:00:00Z, a date in UTC, or an age such as 2h
    #[arg(long, value_parser = moment)]
    since: Option<Timestamp>,
    /// Up to this time
    #[arg(long, value_parser = moment)]
    until: Option<Timestamp>,
    /// Print CSV
    #[arg(long)]
    csv: bool,
}

fn moment(text: &str) -> Result<Timestamp, String> {
    let age = || {
        Timestamp::now()
            .checked_sub(crate::input::quantity::duration(text).ok()?)
            .ok()
    };
    let forms = [
        text.to_owned(),
        format!("{text}Z"),
        format!("{text}T00:00:00Z"),
    ];
    forms
        .iter()
        .find_map(|form| form.parse().ok())
        .or_else(age)
        .ok_or_else(|| "write a time such as 2026-03-01T08:00:00Z, or an age such as 2h".into())
}

impl Arguments {
    fn admits(&self, Record { event, time }: &Record) -> bool {
        let is_among = |words: &[String], word: Option<&str>| {
            words.is_empty() || words.iter().any(|wanted| Some(wanted.as_str()) == word)
        };
        is_among(&self.event, Some(event.kind()))
            && is_among(
                &self.verdict,
                if let Event::Verdict { verdict, .. } = event {
                    Some(verdict.word())
                } else {
                    None
                },
            )
            && self
                .contract
                .as_deref()
                .is_none_or(|name| event.contract() == Some(name))
            && self
                .component
                .as_deref()
                .is_none_or(|name| event.concerns(name))
            && self.since.is_none_or(|since| *time >= since)
            && self.until.is_none_or(|until| *time <= until)
    }
}

fn csv_row(record: &Record, narrator: &Narrator) -> Vec<String> {
    let mut fields = serde_json::json!(record);
    fields["text"] = narrator.sentence(&record.event).into();
    let cell = |column: &str| match &fields[column] {
        serde_json::Value::Null => String::new(),
        serde_json::Value::String(text) => text_cell(text),
        serde_json::Value::Array(names) => text_cell(
            &names
                .iter()
                .filter_map(|name| name.as_str())
                .collect::<Vec<_>>()
                .join(" "),
        ),
        other => other.to_string(),
    };
    COLUMNS.map(cell).into()
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let (journal, mut narrator) = (Journal::read(&arguments.journal)?, Narrator::default());
    narrator.every_sample = true;
    let as_csv = |row| String::from_utf8_lossy(&to_csv([row])).into_owned();
    let (mut text, mut printed) = (
        if arguments.csv {
            as_csv(COLUMNS.map(String::from).into())
        } else {
            String::new()
        },
        Ok(true),
    );
    let read = journal.each(
        arguments.since.map_or(i64::MIN, Timestamp::as_microsecond),
        |record, line| {
            match arguments.admits(&record) {
                false => {}
                true if arguments.csv => text += &as_csv(csv_row(&record, &narrator)),
                true if output.json => text.extend([line, "\n"]),
                true => text += &narrator.line(&record, DATE_AND_TIME),
            }
            if text.len() > 1 << 16 {
                printed = try_print(&std::mem::take(&mut text));
            }
            matches!(printed, Ok(true))
        },
    );
    printed
        .and_then(|_| print(&text))
        .and(read)
        .map(|()| Exit::Done)
}
