//! Managers for tests and benchmarks, which need no plant file.

use super::manager::{Counting, Manager, Settings, Watch};
use crate::contract::hierarchy::Hierarchy;
use crate::observer::Shape;
use crate::trace::graph::{Graph, Habits, Pin, Step};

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
