//! The resilience managers: reports and time go in, findings and actions come out. Pure.
//!
//! Live monitoring, replay and the tests all run this same code.

pub mod assumption;
mod cycles;
pub mod drift;
pub mod judge;
mod keyed;
mod ledger;
mod link;
pub mod manager;
mod ordered;
mod pairing;
pub mod recovery;
mod rounds;
#[cfg(test)]
mod tests;

pub use pairing::micros;
