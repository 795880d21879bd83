//! Exits in a row at the usual time, which show that a leg is not slow.

use crate::observer::Micros;
use std::collections::VecDeque;

/// On a busy leg that is slow, one exit in four can come at the usual time for some younger item.
pub const PROOF: usize = 8;

/// When they came, the latest first.
#[derive(Debug, Default)]
pub struct Streak(VecDeque<Micros>);

impl Streak {
    pub fn add(&mut self, time: Micros) {
        self.0.truncate(PROOF - 1);
        self.0.push_front(time);
    }

    pub fn break_off(&mut self) {
        self.0.clear();
    }

    /// When it began, if it is long enough. An item that could have come out by then is lost, and not slow.
    pub fn proved_since(&self) -> Option<Micros> {
        self.0.get(PROOF - 1).copied()
    }
}
