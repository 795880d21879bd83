//! The datagram that an observer sends. Each is a snapshot with running totals, so a lost one costs little.

use super::{FORMAT, Shape};
use crate::forte::wire;
use crate::iec61499::value::Value;

/// How many past items a quiet observer remembers.
pub const HISTORY: usize = 8;

/// Past the century at which an observer's clock stops, in nanoseconds.
const LATEST: i64 = 1 << 62;

/// Microseconds on one clock.
pub type Micros = i64;

pub fn format_word(shape: Shape) -> u16 {
    0xFC00 | FORMAT << 4 | shape as u16
}

/// The last occurrence of an event. Counts wrap round.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mark {
    pub count: u32,
    pub time: Micros,
}

/// An item as a quiet observer measured it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Past {
    pub finish: Mark,
    pub took: Micros,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Detail {
    None,
    Keys { start: Value, finish: Value },
    History { open: bool, items: Vec<Past> },
    Reading(Value),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub shape: Shape,
    pub id: u64,
    pub sequence: u32,
    pub now: Micros,
    /// The threshold in force on the device.
    pub threshold: f64,
    /// For a sampled value, both are its last sample.
    pub start: Mark,
    pub finish: Mark,
    pub detail: Detail,
}

struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn any(&mut self) -> Option<Value> {
        let (rest, value) = wire::value(self.0).ok()?;
        self.0 = rest;
        Some(value)
    }

    fn integer<T: TryFrom<i128>>(&mut self) -> Option<T> {
        if let Value::Int(_, number) = self.any()? {
            number.try_into().ok()
        } else {
            None
        }
    }

    fn time(&mut self) -> Option<Micros> {
        if let Value::Time(nanoseconds @ 0..=LATEST) = self.any()? {
            Some(nanoseconds / 1000)
        } else {
            None
        }
    }

    fn mark(&mut self, now: Micros) -> Option<Mark> {
        Some(Mark {
            count: self.integer()?,
            time: self.time().filter(|time| *time <= now)?,
        })
    }
}

impl Report {
    /// `None` for anything but a whole, consistent report of this format.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let mut fields = Fields(datagram);
        let word: u16 = fields.integer()?;
        let shape = Shape::ALL
            .into_iter()
            .find(|&shape| format_word(shape) == word)?;
        let (id, sequence, now) = (fields.integer()?, fields.integer()?, fields.time()?);
        let threshold = fields
            .any()?
            .number()
            .filter(|threshold| threshold.is_finite())?;
        let start = fields.mark(now)?;
        let finish = if shape.is_sampled() {
            start
        } else {
            fields.mark(now)?
        };
        let detail = match shape {
            _ if shape.is_sampled() => Detail::Reading(fields.any()?),
            _ if shape.is_keyed() => Detail::Keys {
                start: fields.any()?,
                finish: fields.any()?,
            },
            Shape::Quiet => {
                let open = fields.any()? == Value::Bool(true);
                let mut items = vec![Past {
                    finish,
                    took: fields.time()?,
                }];
                for _ in 0..HISTORY {
                    items.push(Past {
                        finish: fields.mark(now)?,
                        took: fields.time()?,
                    });
                }
                // A register that was never written holds time zero.
                items.retain(|item| item.finish.time > 0);
                Detail::History { open, items }
            }
            _ => Detail::None,
        };
        fields.0.is_empty().then_some(Self {
            shape,
            id,
            sequence,
            now,
            threshold,
            start,
            finish,
            detail,
        })
    }
}
