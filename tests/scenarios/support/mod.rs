//! What the scenarios share. It speaks the protocol by itself, so that it checks the product and does not echo it.

#[path = "../../common/command.rs"]
pub mod command;
pub mod line;
pub mod monitor;
pub mod network;
#[macro_use]
pub mod pauses;
pub mod port;
pub mod runtime;
#[path = "../../common/skip.rs"]
pub mod skip;

pub use command::{Folder, run};
pub use line::Line;
pub use monitor::{Monitor, eventually};
pub use runtime::Device;

/// For a scenario that this runtime or host cannot play.
pub fn not_here(why: &str) {
    skip::announce("skipped", why);
}
