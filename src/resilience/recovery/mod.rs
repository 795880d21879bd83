//! Recovery. The [`ladder`] says whose turn it is, and the [`owner`] whether the mode may be touched.

pub mod allowance;
pub mod continuity;
pub mod ladder;
pub mod owner;
mod reading;
pub mod samples_seen;
#[cfg(test)]
mod tests;

use continuity::Beginnings;
use samples_seen::SampleCounts;
use serde::{Deserialize, Serialize};

/// What recovery has done for one contract. It is stored before anything is carried out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub tenure: owner::Tenure,
    pub turns: ladder::Turns,
    /// While recovery holds the mode, the stations on the devices where it was set.
    #[serde(default, skip_serializing_if = "Beginnings::is_empty")]
    pub stations: Beginnings,
    /// While it does, the samples of the assumptions that show the mode, as they were when this was stored.
    #[serde(default, skip_serializing_if = "SampleCounts::is_empty")]
    pub samples: SampleCounts,
}
