//! The method: find the chain, fold it into a hierarchy, and refine the thresholds. Pure.

pub mod decompose;
pub mod distribution;
pub mod fold;
pub mod hierarchy;
pub mod joint;
pub mod measured;
pub mod refine;
mod sharing;
pub mod statistics;
pub mod tradeoff;
