//! A timing watchdog for IEC 61499 applications on Eclipse 4diac FORTE.
//!
//! The product is the `forte-contracts` command. This library offers its planning step:
//!
//! ```
//! let plan = forte_contracts::plan("forte-configs/sorting-line/plant.toml")?;
//! let contract = &plan.contracts[0];
//! let total: f64 = contract.components.iter().map(|component| component.threshold).sum();
//! assert!(total <= contract.limit - contract.reserve);
//! # Ok::<(), forte_contracts::Error>(())
//! ```
#![cfg_attr(not(feature = "unstable-internals"), deny(missing_docs))]

mod cli;
mod contract;
mod deploy;
mod discovery;
mod error;
mod forte;
mod iec61499;
mod input;
mod monitor;
mod observer;
mod plant;
mod resilience;
mod simulator;
mod summary;
mod trace;
#[cfg(feature = "unstable-internals")]
#[doc(hidden)]
pub mod unstable;

pub use cli::run;
pub use error::Error;
pub use summary::{ComponentSummary, ContractSummary, ModeSummary, PlanSummary};

/// Reads a plant file (TOML or AutomationML) and works out the thresholds of its contracts.
pub fn plan(plant_file: impl AsRef<std::path::Path>) -> Result<PlanSummary, Error> {
    plant::plan::Plan::load(plant_file.as_ref()).map(|plan| PlanSummary::of(&plan))
}
