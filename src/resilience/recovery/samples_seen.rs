//! Whether every value of a mode's assumptions has been seen. One that was not may have been the
//! operator's, who has then chosen what it is now.

use std::collections::{BTreeMap, BTreeSet};

/// How many samples each assumption's tap has counted, by the assumption's name.
pub type SampleCounts = BTreeMap<String, u32>;

#[derive(Debug, Clone, Default)]
pub struct SamplesSeen {
    counts: SampleCounts,
    /// Their counts are from an earlier run, and have not been heard since.
    awaited: BTreeSet<String>,
}

impl SamplesSeen {
    pub fn resume(stored: SampleCounts) -> Self {
        Self {
            awaited: stored.keys().cloned().collect(),
            counts: stored,
        }
    }

    pub fn is_up_to_date(&self) -> bool {
        self.awaited.is_empty()
    }

    /// Takes the number of a sample whose value is known. Returns whether one before it was missed.
    pub fn hear(&mut self, assumption: &str, count: u32) -> bool {
        self.awaited.remove(assumption);
        let before = self.counts.insert(assumption.into(), count);
        before.is_some_and(|before| count.wrapping_sub(before) > 1)
    }

    /// Forgets the assumptions that no longer show the mode. Returns whether one of them was awaited.
    pub fn keep_only(&mut self, telling: &[&str]) -> bool {
        let awaited = self.awaited.len();
        self.awaited.retain(|name| telling.contains(&name.as_str()));
        self.counts
            .retain(|name, _| telling.contains(&name.as_str()));
        self.awaited.len() < awaited
    }

    /// For when recovery has no claim any more.
    pub fn stop_waiting(&mut self) {
        self.awaited.clear();
    }

    pub fn to_store(&self) -> SampleCounts {
        self.counts.clone()
    }
}
