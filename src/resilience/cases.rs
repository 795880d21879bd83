//! The items that are on their way, by the tracker's numbers.

use super::case::Case;
use super::detours::{Standing, Usage};
use super::twins::Twins;
use crate::trace::graph::Graph;
use crate::trace::tracker::listener::{Crossing, ItemId, Stay};

#[derive(Debug)]
pub struct Cases {
    pub all: Vec<Option<Case>>,
    /// Those that may have passed the limit.
    pub suspects: Vec<ItemId>,
    pub twins: Twins,
    usage: Usage,
}

impl Cases {
    pub fn on(graph: &Graph) -> Self {
        Self {
            all: Vec::new(),
            suspects: Vec::new(),
            twins: Twins::default(),
            usage: Usage::of(graph),
        }
    }

    pub fn has_standbys(&self) -> bool {
        !self.usage.is_empty()
    }

    pub fn standing(&self, item: ItemId, stay: &Stay) -> Standing {
        let case = self.all.get(item).and_then(Option::as_ref);
        case.map_or(Standing::Counts, |case| {
            self.usage.of_stay(&case.detours, stay)
        })
    }

    /// The crossings that count, now that the item has made this one.
    pub fn cross(&mut self, item: ItemId, crossing: &Crossing) -> Vec<Crossing> {
        let Some(Some(case)) = self.all.get_mut(item) else {
            return Vec::new();
        };
        for leaf in self.usage.merge(&mut case.detours, crossing.leg) {
            case.do_without(leaf);
        }
        self.usage.cross(&mut case.detours, crossing)
    }

    /// Whether an item with a violation still lacks its verdict.
    pub fn is_troubled(&self) -> bool {
        self.all
            .iter()
            .flatten()
            .any(|case| case.has_excess && !case.is_judged)
    }

    pub fn get(&mut self, item: ItemId) -> Option<&mut Case> {
        self.all.get_mut(item)?.as_mut()
    }
}
