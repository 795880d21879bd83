//! A contract's components as the graph of tapped pins that its items are followed through.

use crate::deploy::layout::Tapped;
use crate::observer::tap::Point;
use crate::plant::model::Location;
use crate::plant::plan::Plan;
use crate::resilience::manager::Counting;
use crate::trace::format1::{FINISH, START};
use crate::trace::graph::{Graph, Pin, Step};

/// Which of the monitor's clocks the pins are on.
pub struct Clocks<'a> {
    pub of_station: &'a dyn Fn(&Location) -> usize,
    /// For a leaf whose observer is still of format 1, and so has a clock of its own.
    pub of_format1: &'a dyn Fn(usize) -> Option<usize>,
}

pub fn counting(plan: &Plan, contract: usize) -> Counting {
    if plan.leaves(contract).any(|leaf| leaf.latency().is_none()) {
        Counting::Rounds
    } else if plan.plant.contracts[contract].is_whole_way {
        Counting::WholeWay
    } else {
        Counting::Sum
    }
}

pub fn graph(plan: &Plan, contract: usize, clocks: &Clocks<'_>) -> Graph {
    let mut steps = Vec::new();
    for (position, leaf) in plan.leaves(contract).enumerate() {
        let (Some(tapped), Some(latency)) = (Tapped::of(&leaf), leaf.latency()) else {
            continue;
        };
        let pin = |location: &Location, point: &Point| Pin {
            clock: (clocks.of_station)(location),
            tap: point.key(),
            is_keyed: point.value.is_some(),
            name: format!("{}/{}/{}", location.device, location.resource, point.event).into(),
        };
        let ((from, start), (to, finish)) = (&tapped.start, &tapped.finish);
        let mut step = Step {
            name: leaf.component.name.as_str().into(),
            leaf: position,
            start: pin(from, start),
            finish: pin(to, finish),
            rejects: tapped.rejects.iter().map(|point| pin(to, point)).collect(),
            other_starts: tapped
                .other_starts
                .iter()
                .map(|point| pin(from, point))
                .collect(),
            habits: latency.habits,
            needs: Vec::new(),
            choice: None,
        };
        if let Some(clock) = (clocks.of_format1)(position) {
            step.start = Pin {
                clock,
                tap: START,
                ..step.start
            };
            step.finish = Pin {
                clock,
                tap: FINISH,
                ..step.finish
            };
        }
        steps.push(step);
    }
    if counting(plan, contract) == Counting::Rounds {
        return Graph::apart(&steps);
    }
    let flow = &plan.contracts[contract].flow;
    for ((step, needs), choice) in steps.iter_mut().zip(&flow.needs).zip(&flow.choices) {
        step.needs.clone_from(needs);
        step.choice = *choice;
    }
    Graph::of(&steps, &flow.ends)
}
