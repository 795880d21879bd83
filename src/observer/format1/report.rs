//! The datagram of format 1: one observer's running totals.

use crate::iec61499::value::Value;
use crate::observer::progress::{Detail, Mark, Past, Progress};
use crate::observer::report::Fields;
use crate::observer::{HEARTBEAT_MS, Micros, Shape};

/// How many past items a quiet observer remembers.
pub const HISTORY: usize = 8;
/// An observer takes a new socket after this many reports.
pub const REPORTS_PER_SOCKET: u32 = 128;

pub fn format_word(shape: Shape) -> u16 {
    0xFC10 | shape as u16
}

#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub id: u64,
    pub sequence: u32,
    pub progress: Progress,
}

fn time(fields: &mut Fields<'_>) -> Option<Micros> {
    fields.time().filter(|time| *time >= 0)
}

fn mark(fields: &mut Fields<'_>, now: Micros) -> Option<Mark> {
    let count = fields.integer()?;
    Some(Mark::exact(
        count,
        time(fields).filter(|time| *time <= now)?,
    ))
}

fn history(fields: &mut Fields<'_>, finish: Mark, now: Micros) -> Option<Detail> {
    let open = fields.any()? == Value::Bool(true);
    let mut items = vec![Past {
        finish,
        took: time(fields)?,
    }];
    for _ in 0..HISTORY {
        items.push(Past {
            finish: mark(fields, now)?,
            took: time(fields)?,
        });
    }
    // A register that was never written holds time zero.
    items.retain(|item| item.finish.time > 0);
    Some(Detail::History { open, items })
}

impl Report {
    /// `None` for anything but a whole, consistent report of this format.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let mut fields = Fields(datagram);
        let word: u16 = fields.integer()?;
        let shape = Shape::ALL
            .into_iter()
            .find(|&shape| format_word(shape) == word)?;
        let id = fields.integer()?;
        let sequence: u32 = fields.integer()?;
        let now = time(&mut fields)?;
        let threshold = fields.finite()?;
        let start = mark(&mut fields, now)?;
        let finish = if shape.is_sampled() {
            start
        } else {
            mark(&mut fields, now)?
        };
        let detail = match shape {
            _ if shape.is_sampled() => Detail::Reading(Some(fields.any()?)),
            _ if shape.is_keyed() => Detail::Keys {
                start: Some(fields.any()?),
                finish: Some(fields.any()?),
            },
            Shape::Quiet => history(&mut fields, finish, now)?,
            _ => Detail::None,
        };
        // Without events, all reports but the first two are heartbeats; a quiet observer is also asked.
        let heartbeats = if shape.is_quiet() {
            0
        } else {
            sequence.saturating_sub(2)
        };
        let progress = Progress {
            shape,
            now,
            watched_for: Micros::from(heartbeats) * HEARTBEAT_MS as Micros * 900,
            threshold,
            start,
            finish,
            detail,
        };
        fields.0.is_empty().then_some(Self {
            id,
            sequence,
            progress,
        })
    }
}
