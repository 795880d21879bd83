//! Events that are stored together, and the numbered messages that they make for the broker.
//!
//! Messages are not stored but worked out from the lines, so which events make which is part of the format.
//! Where lines have been dropped, a bare number stands for as many messages.

use crate::resilience::recovery::allowance::RunningTime;
use serde::Deserialize;

#[derive(Debug, Clone)]
pub struct Batch {
    pub id: i64,
    /// Microseconds since 1970.
    pub time: i64,
    pub clock: RunningTime,
    /// The number of its first message. `None` if it has none, or there was no broker.
    pub sequence: Option<i64>,
    /// As they are printed.
    pub lines: String,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    pub sequence: i64,
    /// The kind of its event, or `alarm`.
    pub channel: String,
    /// Its contract or device.
    pub subject: Option<String>,
    pub line: String,
}

/// What goes when room runs out. Samples always do.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Thinning {
    /// `met` verdicts, and the counts of leavers.
    Routine,
    /// Whatever tells of single cycles and is no alarm.
    AllButAlarms,
}

/// As much of an event as is needed to sort it.
#[derive(Default, Deserialize)]
struct Head {
    event: String,
    verdict: Option<String>,
    contract: Option<String>,
    device: Option<String>,
}

impl Head {
    fn outlasts(&self, thinning: Thinning) -> bool {
        let is_of_one_cycle = ["verdict", "unpaired", "lost"].contains(&self.event.as_str());
        match thinning {
            Thinning::Routine => self.event != "left" && self.verdict.as_deref() != Some("met"),
            Thinning::AllButAlarms => self.event != "left" && (self.is_alarm() || !is_of_one_cycle),
        }
    }

    fn is_alarm(&self) -> bool {
        self.event == "overdue" || self.verdict.as_deref() == Some("violated")
    }

    fn channels(&self) -> impl Iterator<Item = &str> {
        let own = (self.event != "overdue").then_some(self.event.as_str());
        own.into_iter().chain(self.is_alarm().then_some("alarm"))
    }
}

enum Line {
    Sample,
    Event(Head),
    /// So many messages were here.
    Dropped(i64),
}

/// Most lines are, so they are told without being parsed.
pub fn is_sample(line: &str) -> bool {
    line.starts_with(r#"{"event":"sample""#)
}

pub fn is_placeholder(line: &str) -> bool {
    line.parse::<u32>().is_ok()
}

impl Line {
    fn of(line: &str) -> Self {
        match line.parse::<u32>() {
            Ok(count) => Self::Dropped(count.into()),
            _ if is_sample(line) => Self::Sample,
            _ => Self::Event(serde_json::from_str(line).unwrap_or_default()),
        }
    }

    fn messages(&self) -> i64 {
        match self {
            Self::Sample => 0,
            Self::Event(head) => head.channels().count() as i64,
            Self::Dropped(count) => *count,
        }
    }
}

pub fn count_messages(lines: &str) -> i64 {
    lines.lines().map(|line| Line::of(line).messages()).sum()
}

impl Batch {
    /// The number after that of its last message.
    pub fn end(&self) -> Option<i64> {
        Some(self.sequence? + count_messages(&self.lines))
    }

    pub fn alarms(&self) -> u64 {
        let is_alarm = |line: &&str| matches!(Line::of(line), Line::Event(head) if head.is_alarm());
        self.lines.lines().filter(is_alarm).count() as u64
    }

    /// Appends those with a number above `after`.
    pub fn messages(&self, after: i64, messages: &mut Vec<Message>) {
        let Some(mut first) = self.sequence else {
            return;
        };
        for text in self.lines.lines() {
            let line = Line::of(text);
            if let Line::Event(head) = &line {
                for (sequence, channel) in (first..).zip(head.channels()) {
                    messages.extend((sequence > after).then(|| Message {
                        sequence,
                        channel: channel.into(),
                        subject: head.device.clone().or(head.contract.clone()),
                        line: text.into(),
                    }));
                }
            }
            first += line.messages();
        }
    }

    /// This may leave no line.
    pub fn thin(&mut self, thinning: Thinning) {
        let (mut kept, mut dropped) = (String::new(), 0);
        for text in self.lines.lines() {
            match Line::of(text) {
                Line::Event(head) if head.outlasts(thinning) => {
                    if dropped > 0 && self.sequence.is_some() {
                        kept += &format!("{dropped}\n");
                    }
                    dropped = 0;
                    kept.extend([text, "\n"]);
                }
                line => dropped += line.messages(),
            }
        }
        self.lines = kept;
    }
}
