//! The public API. It wraps the crate's own types, so that those stay free to change.

pub mod client;
#[cfg(feature = "monitor")]
pub mod monitoring;
pub mod planning;
pub mod summary;
