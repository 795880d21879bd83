//! IEC 61499 as 4diac writes it: values, names, types, networks and projects. Pure but for files.

pub mod behaviour;
pub mod channel;
pub mod declaration;
pub mod events;
pub mod library;
pub mod names;
pub mod network;
pub mod project;
pub mod standard;
pub mod typefile;
pub mod value;
