//! FORTE's management protocol and wire format.

pub mod boot;
pub mod client;
pub mod codec;
pub mod guarded;
pub mod reply;
pub mod request;
pub mod wire;
