//! From reports to items, each followed from pin to pin. Pure.
//!
//! ```text
//!  reports --timeline, pins--> facts --stages--> which exit is whose --tracker--> items
//! ```
//!
//! A contract's pins and the ways between them form a [`graph`]. Each stage of it works out by
//! itself which event at its far end belongs to which at its near end, and the [`tracker`] strings
//! those pairs together. `docs/following.md` has the rules, with examples.

pub mod clock;
pub mod fact;
pub mod format1;
pub mod graph;
mod moment;
pub mod pins;
pub mod readings;
pub mod reason;
mod stage;
pub mod standby;
pub mod standstill;
pub mod timeline;
pub mod tracker;
pub mod wrap;

pub use stage::Unproved;

use crate::observer::Micros;

pub fn micros(milliseconds: f64) -> Micros {
    (milliseconds * 1e3).min(1e17).round() as Micros
}

pub fn milliseconds(micros: Micros) -> f64 {
    micros as f64 / 1e3
}
