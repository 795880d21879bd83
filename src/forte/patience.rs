//! Asks again until there is evidence, or too much time has passed.

use super::client::Endpoint;
use std::time::Duration;
use tokio::time::{Instant, sleep};

/// A resource may keep us waiting for this many times what a reply may take.
const TIMEOUTS: u32 = 5;
const LONGEST_PAUSE: Duration = Duration::from_millis(20);

pub struct Patience {
    began: Instant,
    pub limit: Duration,
}

impl Patience {
    pub fn of(limit: Duration) -> Self {
        Self {
            began: Instant::now(),
            limit,
        }
    }

    /// For something that has to wait until the application's blocks have returned.
    pub fn with_application(endpoint: &Endpoint) -> Self {
        Self::of(endpoint.timeout.saturating_mul(TIMEOUTS))
    }

    /// Pauses before the next look. Returns false when there is to be none.
    pub async fn pause(&self) -> bool {
        let waited = self.began.elapsed();
        // Most answers take less than the shortest sleep.
        if waited > Duration::from_micros(500) {
            sleep((waited / 4).min(LONGEST_PAUSE)).await;
        }
        waited < self.limit
    }
}
