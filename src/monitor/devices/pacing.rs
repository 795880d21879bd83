//! Work of one kind that is tried again, one attempt at a time.

use std::time::{Duration, Instant};

/// Between attempts that achieve nothing. Each pause is twice the last.
pub const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

#[derive(Default)]
pub struct Attempts {
    is_under_way: bool,
    /// When the last one ended.
    ended: Option<Instant>,
    pause: Duration,
}

impl Attempts {
    /// Returns false if one is under way, or it is too soon after the last.
    pub fn begin(&mut self) -> bool {
        self.begin_within(self.pause)
    }

    /// The same, with a pause of at most this long.
    pub fn begin_within(&mut self, longest: Duration) -> bool {
        let pause = self.pause.min(longest);
        let is_due = !self.is_under_way && self.ended.is_none_or(|at| at.elapsed() >= pause);
        self.is_under_way |= is_due;
        is_due
    }

    pub fn end(&mut self, pause: Duration) {
        self.is_under_way = false;
        self.pause = pause;
        self.ended = Some(Instant::now());
    }

    pub fn longer_pause(&self) -> Duration {
        (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE)
    }

    /// Whether the last pause ended less than this long ago.
    pub fn was_due_within(&self, span: Duration) -> bool {
        self.ended
            .is_some_and(|at| at.elapsed() < self.pause + span)
    }
}
