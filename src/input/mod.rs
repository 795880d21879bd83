//! Users' files as people save them: encodings, XML, numbers with units, and safe writing.

pub mod duration;
pub mod quantity;
pub mod source;
pub mod splice;
pub mod store;
pub mod xml;
