//! What the scenarios share. It speaks the protocol by itself, so that it checks the product and does not echo it.

#[path = "../../common/command.rs"]
pub mod command;
pub mod line;
pub mod monitor;
pub mod network;
pub mod runtime;

pub use command::{Folder, run};
pub use line::Line;
pub use monitor::{Monitor, eventually};
pub use runtime::Device;
