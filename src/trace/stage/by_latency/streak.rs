//! Exits in a row at the usual time, which show that a leg is not slow.

use crate::observer::Micros;
use crate::trace::stage::usual::STREAK;
use std::collections::VecDeque;

/// On a busy leg that is slow, one exit in five comes at the usual time for some younger item.
const LONG_STREAK: usize = 8;

#[derive(Debug, Default)]
pub struct Streak {
    /// When they came, the latest first.
    exits: VecDeque<Micros>,
    /// When the last exit came that was not at the usual time.
    broken: Option<Micros>,
}

impl Streak {
    pub fn add(&mut self, time: Micros) {
        self.exits.truncate(LONG_STREAK - 1);
        self.exits.push_front(time);
    }

    pub fn break_off(&mut self, time: Micros) {
        self.exits.clear();
        self.broken = Some(time);
    }

    /// The first of the exits that show an item which entered at this time to be lost, and not slow.
    /// It takes more of them if some item has been slow since.
    pub fn proof_against(&self, entered: Micros) -> Option<Micros> {
        let length = match self.broken > Some(entered) {
            true => LONG_STREAK,
            false => STREAK,
        };
        self.exits.get(length - 1).copied()
    }
}
