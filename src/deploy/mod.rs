//! Brings devices to a plan: difference, apply, verify, roll back.

pub mod bootfile;
mod difference;
mod install;
pub mod layout;
mod preflight;
pub mod push;
mod remove;
pub mod session;
mod survey;

pub use difference::Change;
pub use survey::locate;
