//! Recovery. The [`ladder`] says whose turn it is, and the [`owner`] whether the mode may be touched.

pub mod allowance;
pub mod continuity;
pub mod ladder;
pub mod owner;
#[cfg(test)]
mod tests;

use continuity::Beginnings;
use serde::{Deserialize, Serialize};

/// What recovery has done for one contract. It is stored before anything is carried out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub tenure: owner::Tenure,
    pub turns: ladder::Turns,
    /// While recovery holds the mode, the stations on the devices where it was set.
    #[serde(default, skip_serializing_if = "Beginnings::is_empty")]
    pub stations: Beginnings,
}
