//! From a station's reports to what happened at its pins, and when. Pure.

pub mod clock;
pub mod components;
mod moment;
pub mod timeline;
