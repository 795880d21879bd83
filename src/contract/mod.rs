//! The method: find the chain, fold it into a hierarchy, and refine the thresholds. Pure.

pub mod decompose;
pub mod fold;
pub mod hierarchy;
pub mod refine;
pub mod statistics;
pub mod tradeoff;
