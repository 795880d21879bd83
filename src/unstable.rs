//! What this repository's benchmarks and fuzz targets reach into. Any release may change it.

pub use crate::contract::hierarchy::{Combine, Hierarchy};
pub use crate::contract::refine::{Term, refine};
pub use crate::contract::statistics::Statistics;
pub use crate::forte::reply::Reply;
pub use crate::forte::request::Request;
pub use crate::forte::{boot, wire};
pub use crate::iec61499::value::{TIME, UDINT, UINT, ULINT, USINT, Value};
pub use crate::input::quantity::Quantity;
pub use crate::input::source::Source;
pub use crate::observer::format1::report::Report as Format1Report;
pub use crate::observer::report::{Report, format_word};
pub use crate::observer::tapping::IDLE_MARGIN;
pub use crate::observer::{Format, Shape};
pub use crate::resilience::chain::chain;
pub use crate::resilience::judge::Verdict;
pub use crate::resilience::manager::{Counting, Finding, Manager};
pub use crate::trace::clock::Clock;
pub use crate::trace::fact::{Fact, Onset, Passage};

use crate::deploy::layout::{Unwired, place};
use crate::deploy::stations::gather;
use crate::plant::plan::Plan;

/// The id of each of a plant's stations, with the keys of its taps in the order of their chain.
pub fn stations(plant_file: &std::path::Path) -> Result<Vec<(u64, Vec<u32>)>, crate::Error> {
    let plan = Plan::load(plant_file)?;
    let placed = place(&plan, &plan.normal_modes(), Unwired::Refuse)?;
    let mut stations = Vec::new();
    for station in gather(&plan, &placed)?.into_values() {
        stations.push((
            station.id,
            station.taps.iter().map(|tap| tap.point.key()).collect(),
        ));
    }
    Ok(stations)
}
