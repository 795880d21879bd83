//! How often and how soon a level may write to the plant.

use serde::{Deserialize, Serialize};
use std::time::Duration;

/// Milliseconds for which monitors have run with this journal. No setting of the wall clock moves it.
pub type RunningTime = i64;

pub fn millis(duration: Duration) -> RunningTime {
    duration.as_millis() as RunningTime
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Limits {
    pub cool_down: Duration,
    /// At most this many turns within `per`.
    pub max_actions: usize,
    pub per: Duration,
}

/// The turns that a level has had.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Allowance {
    /// Those that count towards the cap.
    pub times: Vec<RunningTime>,
    pub last: Option<RunningTime>,
}

impl Allowance {
    pub fn is_capped(&self, limits: Limits, now: RunningTime) -> bool {
        let is_recent = |time: &&RunningTime| now - **time < millis(limits.per);
        self.times.iter().filter(is_recent).count() >= limits.max_actions
    }

    pub fn has_rested(&self, rest: Duration, now: RunningTime) -> bool {
        self.last.is_none_or(|last| now - last >= millis(rest))
    }

    pub fn spend(&mut self, limits: Limits, now: RunningTime) {
        self.times.retain(|time| now - time < millis(limits.per));
        self.times.push(now);
        self.last = Some(now);
    }

    /// For a turn in which nothing was written. Its cool-down stands.
    pub fn refund(&mut self) {
        self.times.pop();
    }
}
