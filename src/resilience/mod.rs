//! The resilience managers: facts and time go in, findings and actions come out. Pure.
//!
//! Live monitoring, replay and the tests all run this same code.

pub mod assumption;
mod case;
mod cases;
#[cfg(any(test, feature = "unstable-internals"))]
pub mod chain;
mod cycles;
mod detours;
pub mod drift;
mod estimate;
mod items;
pub mod judge;
pub mod manager;
pub mod recovery;
mod rounds;
#[cfg(test)]
mod tests;
pub mod timeline;
mod turns;
mod twins;
mod value_requests;
