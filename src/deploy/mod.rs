//! Brings devices to a plan: difference, apply, verify, roll back.

pub mod action_check;
mod application;
pub mod bootfile;
pub mod crowding;
mod difference;
mod dismantle;
mod install;
pub mod layout;
mod ledger;
mod overwriting;
mod preflight;
pub mod push;
mod remove;
pub mod retire;
pub mod session;
mod spelling;
pub mod stations;
mod survey;
#[cfg(test)]
mod tests;
mod visit;
pub mod warnings;

pub use difference::{Change, ChangeKind};
pub use survey::described;
