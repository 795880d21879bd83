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
pub use crate::resilience::judge::Verdict;
pub use crate::resilience::manager::{Counting, Finding, Manager};
pub use crate::trace::clock::Clock;
pub use crate::trace::fact::{Fact, Onset, Passage};

use crate::deploy::layout::{Unwired, place};
use crate::deploy::stations::gather;
use crate::plant::plan::Plan;
use crate::resilience::manager::{Settings, Watch};
use crate::trace::graph::{Graph, Habits, Pin, Step};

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

/// The managers of components in a row on clock 0. Component `n` starts at tap `2n` and finishes at `2n + 1`.
pub fn chain(hierarchy: Hierarchy, counting: Counting, may_leave: bool) -> Manager {
    let pin = |tap: usize| Pin {
        clock: 0,
        tap: tap as u32,
        is_keyed: false,
        name: tap.to_string().into(),
    };
    let mut steps = Vec::new();
    for leaf in 0..hierarchy.leaves().count() {
        steps.push(Step {
            name: leaf.to_string().into(),
            leaf,
            start: pin(2 * leaf),
            finish: pin(2 * leaf + 1),
            rejects: Vec::new(),
            other_starts: Vec::new(),
            habits: Habits {
                may_leave,
                ..Habits::default()
            },
            needs: Vec::from_iter(leaf.checked_sub(1).map(|before| vec![before])),
            choice: None,
        });
    }
    let watch = Watch {
        shape: Some(Shape::Serial),
        scale: 1.0,
    };
    let settings = Settings {
        counting,
        patience: 3_500_000,
        handover: 3_500_000,
    };
    Manager::new(
        hierarchy,
        vec![watch; steps.len()],
        Graph::of(&steps, &[]),
        settings,
    )
}
