//! FORTE's management protocol and wire format.

pub mod boot;
pub mod client;
pub mod codec;
pub mod fence;
pub mod guarded;
pub mod hazards;
pub mod patience;
pub mod reply;
pub mod request;
pub mod sorting;
pub mod timer;
pub mod watches;
pub mod wire;
