//! How far one component has got: what its manager is told, whichever format reported it.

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
    /// The most work that can hide in the stamp of an event that was not reported.
    pub hidden: Micros,
    /// For a sampled value, both are its last sample.
    pub start: Mark,
    pub finish: Mark,
    pub detail: Detail,
}
