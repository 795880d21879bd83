//! An event with its doubt, and the running totals of an observer of format 1 or of a sampled value.

use super::{Micros, Shape};
use crate::iec61499::value::Value;

/// How much earlier than its stated time an event may have been.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Doubt {
    /// When it was sent. Work is counted from then.
    pub sent: Micros,
    /// When the blocks that it starts could begin. Work is counted until then.
    pub delivered: Micros,
    /// A long gap lies around it, and it cannot be told whose work that was.
    pub is_blurred: bool,
}

impl Doubt {
    /// It was at most this much earlier, and no work can hide in that.
    pub fn plain(most: Micros) -> Self {
        Self {
            sent: most,
            delivered: most,
            is_blurred: false,
        }
    }

    /// It was at most this much earlier, and anything may have gone on meanwhile.
    pub fn blurred(most: Micros) -> Self {
        Self {
            is_blurred: true,
            ..Self::plain(most)
        }
    }

    /// Whether the stated time is a fair one to measure by.
    pub fn is_placed(self) -> bool {
        !self.is_blurred || self.delivered == 0
    }
}

/// The last occurrence of an event. Counts wrap round.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Mark {
    pub count: u32,
    /// The latest that it can have been.
    pub time: Micros,
    pub doubt: Doubt,
}

impl Mark {
    pub fn exact(count: u32, time: Micros) -> Self {
        Self {
            count,
            time,
            doubt: Doubt::default(),
        }
    }
}

/// An item as the device remembers it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Past {
    pub finish: Mark,
    pub took: Micros,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Detail {
    None,
    /// A key is missing if it was overwritten before it could be read.
    Keys {
        start: Option<Value>,
        finish: Option<Value>,
    },
    History {
        open: bool,
        items: Vec<Past>,
    },
    Reading(Option<Value>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Progress {
    pub shape: Shape,
    /// Every event before this is counted.
    pub now: Micros,
    /// It has been counting for at least this long.
    pub watched_for: Micros,
    /// The threshold in force on the device.
    pub threshold: f64,
    /// For a sampled value, both are its last sample.
    pub start: Mark,
    pub finish: Mark,
    pub detail: Detail,
}
