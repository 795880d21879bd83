//! Recovery. The [`ladder`] says whose turn it is, and the [`owner`] whether the mode may be touched.

pub mod allowance;
pub mod ladder;
pub mod owner;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

/// What recovery has done for one contract. It is stored before anything is carried out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    pub tenure: owner::Tenure,
    pub turns: ladder::Turns,
}
