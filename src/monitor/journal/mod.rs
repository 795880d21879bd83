//! The journal: an SQLite file with every event and what recovery has done. The broker is served from it too.

mod batch;
mod file;
mod format1;
mod pruning;
pub mod recorder;
pub mod replay;
mod store;
#[cfg(test)]
mod tests;

pub use batch::Message;
pub use file::Journal;
pub use store::{Keeping, Store};
