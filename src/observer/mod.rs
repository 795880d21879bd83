//! Observers: the function block networks that watch a resource, and the reports they send.
//!
//! A [`station::Station`] is everything that watches one resource of the application:
//!
//! ```text
//!  application's resource          reporter (ours)               relay (ours)
//!  taps, clock, pacer  --frames--> observers, sockets --asks--> passes the ping on
//!        ^                                                            |
//!        +---------------------------- pings -------------------------+
//! ```
//!
//! `docs/observers.md` gives the reasons.

mod builder;
pub mod check;
pub mod format1;
mod lifecycle;
pub mod manifest;
pub mod progress;
pub mod relay;
pub mod report;
pub mod reporter;
pub mod station;
pub mod tap;
pub mod tapping;
#[cfg(test)]
mod tests;

pub use lifecycle::{INIT, READY, RESTART_PORTS};

/// The version of a station's networks, their manifests and their reports. Devices and projects keep
/// all three, so a change to any needs a new number, and the old one must still be read and removed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Format {
    Two = 2,
    /// Its taps remember their last pause, and its reporter rests after one.
    Three = 3,
}

impl Format {
    pub const LATEST: Self = Self::Three;

    pub fn numbered(number: u16) -> Option<Self> {
        let all = [Self::Two, Self::Three];
        all.into_iter().find(|format| *format as u16 == number)
    }

    pub fn knows_of_pauses(self) -> bool {
        self >= Self::Three
    }
}

/// Every station reports at least this often, in milliseconds, give or take a tenth.
pub const HEARTBEAT_MS: u64 = 1000;

/// Microseconds on one clock.
pub type Micros = i64;

/// How a component is watched. The numbers are part of format 1.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// One item at a time; every start and finish is reported.
    Serial = 0,
    SerialKeyed = 1,
    /// Several items at a time.
    Overlapping = 2,
    OverlappingKeyed = 3,
    /// One item at a time; only violations have to be reported.
    Quiet = 4,
    Sampled = 5,
    SampledQuiet = 6,
}

impl Shape {
    pub const ALL: [Self; 7] = [
        Self::Serial,
        Self::SerialKeyed,
        Self::Overlapping,
        Self::OverlappingKeyed,
        Self::Quiet,
        Self::Sampled,
        Self::SampledQuiet,
    ];

    pub fn is_keyed(self) -> bool {
        matches!(self, Self::SerialKeyed | Self::OverlappingKeyed)
    }

    pub fn is_quiet(self) -> bool {
        matches!(self, Self::Quiet | Self::SampledQuiet)
    }

    pub fn is_sampled(self) -> bool {
        matches!(self, Self::Sampled | Self::SampledQuiet)
    }

    pub fn overlaps(self) -> bool {
        matches!(self, Self::Overlapping | Self::OverlappingKeyed)
    }
}
