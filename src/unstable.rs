//! What this repository's benchmarks and fuzz targets reach into. Any release may change it.

pub use crate::contract::hierarchy::{Combine, Hierarchy};
pub use crate::contract::refine::{Term, refine};
pub use crate::contract::statistics::Statistics;
pub use crate::forte::reply::Reply;
pub use crate::forte::request::Request;
pub use crate::forte::{boot, wire};
pub use crate::iec61499::value::{TIME, UDINT, UINT, ULINT, Value};
pub use crate::input::quantity::Quantity;
pub use crate::input::source::Source;
pub use crate::observer::Shape;
pub use crate::observer::format1::report::{Report as Format1Report, format_word};
pub use crate::observer::progress::{Detail, Mark, Progress};
pub use crate::observer::report::Report;
pub use crate::resilience::judge::Verdict;
pub use crate::resilience::manager::{Arrival, Finding, Manager, Watch};

use crate::deploy::layout::{Unwired, owner, place};
use crate::plant::plan::Plan;

/// The ids of a plant's observers, in the order of its contracts and their chains.
pub fn observer_ids(plant_file: &std::path::Path) -> Result<Vec<u64>, crate::Error> {
    let plan = Plan::load(plant_file)?;
    Ok(place(&plan, &plan.normal_modes(), Unwired::Refuse)?
        .iter()
        .map(|placed| placed.format1_id(owner(&plan.plant)))
        .collect())
}
