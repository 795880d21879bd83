//! A timing watchdog for IEC 61499 applications on Eclipse 4diac FORTE.
//!
//! | Module | For | Feature |
//! |---|---|---|
//! | [`client`] | Reading, writing and building an application over FORTE's management port | |
//! | [`planning`] | A threshold for each component, from a plant file or from figures in memory | |
//! | `monitoring` | Deploying observers, and their events as a stream | `monitor` |
//!
//! The feature `monitor` is on by default, and also gives `run` and the `forte-contracts` command. With
//! `default-features = false` nothing of SQLite, HTTP, MQTT, TLS or plotting is built.
//!
//! Everything fails with [`Error`], whose [`kind`](Error::kind) is there to be matched.
//!
//! ```
//! let plan = forte_contracts::plan("forte-configs/sorting-line/plant.toml")?;
//! let contract = &plan.contracts[0];
//! let total: f64 = contract.components.iter().map(|component| component.threshold).sum();
//! assert!(total <= contract.limit - contract.reserve);
//! # Ok::<(), forte_contracts::Error>(())
//! ```
#![cfg_attr(not(feature = "unstable-internals"), deny(missing_docs))]
// The modules that planning needs also hold code that only the monitor calls.
#![cfg_attr(not(feature = "monitor"), allow(dead_code, unused_imports))]

mod api;
#[cfg(feature = "monitor")]
mod cli;
mod contract;
mod deploy;
#[cfg(feature = "monitor")]
mod discovery;
mod error;
mod forte;
mod iec61499;
mod input;
#[cfg(feature = "monitor")]
mod monitor;
mod observer;
mod plant;
mod resilience;
mod simulator;
mod trace;
#[cfg(feature = "unstable-internals")]
#[doc(hidden)]
pub mod unstable;

#[cfg(feature = "monitor")]
pub use api::monitoring;
pub use api::summary::{ComponentSummary, ContractSummary, ModeSummary, PlanSummary};
pub use api::{client, planning};
#[cfg(feature = "monitor")]
pub use cli::run;
pub use error::{Error, ErrorKind};

/// Reads a plant file (TOML or AutomationML) and works out the thresholds of its contracts.
pub fn plan(plant_file: impl AsRef<std::path::Path>) -> Result<PlanSummary, Error> {
    planning::Plant::load(plant_file).map(|plant| plant.thresholds())
}
