//! What each stage is to expect, by the plan and by its place in the graph.

use super::{Timing, Tracker};
use crate::observer::Micros;
use crate::trace::graph::Through;
use crate::trace::stage::{Expectation, Planned};

impl Tracker {
    pub fn set_timing(&mut self, timing: Timing) {
        for (stage, state) in self.graph.stages.iter().zip(&mut self.stages) {
            let is_gap = stage
                .legs
                .iter()
                .all(|leg| matches!(leg.through, Through::Gap(_)));
            let mut legs = Vec::new();
            for leg in &stage.legs {
                let is_planned = matches!(leg.through, Through::Component | Through::Foreign);
                let of_leaf = |values: &[Micros]| if is_planned { values[leg.leaf] } else { 0 };
                legs.push(Planned {
                    from: leg.from,
                    to: leg.to,
                    mean: of_leaf(&timing.means),
                    std_dev: of_leaf(&timing.std_devs),
                });
            }
            let may_be_a_belt = legs[0].mean == 0 && stage.habits.may_hide > Some(1);
            let reach = match is_gap {
                // A belt that takes longer than the limit must not pass for empty between two items.
                false if may_be_a_belt => timing.patience.max(timing.limit.saturating_mul(5)),
                // A network that is slow already must not pass for a quick one.
                _ if state.is_across_clocks && legs[0].mean == 0 => match is_gap {
                    true => timing.hop_reach,
                    false => timing.patience,
                },
                true => timing.gap_reach,
                false => timing.limit,
            };
            let far_clock = self.places[state.exits[0]].clock;
            let is_one_link = is_gap
                && state.is_across_clocks
                && state.entrances.len() == 1
                && state
                    .exits
                    .iter()
                    .all(|&exit| self.places[exit].clock == far_clock);
            let components = stage
                .legs
                .iter()
                .filter(|leg| leg.through == Through::Component);
            state.expected = Expectation {
                holds_one: stage.habits.in_flight == Some(1)
                    && components.count() == 1
                    && state.exits.len() == 1
                    && !state.is_across_clocks,
                keeps_order: legs.len() == 1 || is_one_link,
                legs,
                habits: stage.habits,
                is_gap,
                ends_at_a_join: self.graph.places[state.exits[0]].incoming.len() > 1,
                is_hop: state.is_across_clocks,
                is_quiet: timing.is_quiet,
                limit: if is_gap && !timing.is_whole_way {
                    reach
                } else {
                    timing.limit
                },
                reach,
            };
            if let Some(matcher) = &mut state.matcher {
                matcher.expect(&state.expected);
            }
        }
        self.timing = timing;
    }
}
