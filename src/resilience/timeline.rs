//! An item's way, leg by leg, for showing where its time went.

use crate::observer::Micros;
use crate::trace::graph::{Graph, Leg, Through};
use crate::trace::milliseconds;
use serde::Serialize;
use std::collections::HashMap;
use std::sync::Arc;

/// An item that goes round and round shows only its first legs.
const MOST_LEGS: usize = 2000;

/// One leg of an item's way. Times are milliseconds from its first pin.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Lap {
    /// Of its component; `None` for a gap.
    pub node: Option<usize>,
    /// Pins, as `DEVICE/RESOURCE/PIN`.
    pub from: Arc<str>,
    pub to: Arc<str>,
    pub begin: f64,
    pub took: f64,
    /// The item was still inside.
    pub is_open: bool,
}

#[derive(Debug, Clone, Copy)]
struct Entry {
    leg: Leg,
    took: Micros,
    is_open: bool,
}

#[derive(Debug, Default)]
pub struct Timeline(Vec<Entry>);

impl Timeline {
    /// Replaces what was noted of the leg while the item was inside.
    pub fn note(&mut self, leg: Leg, took: Micros, is_open: bool) {
        self.0.retain(|entry| {
            !(entry.is_open && (entry.leg.from, entry.leg.leaf) == (leg.from, leg.leaf))
        });
        if self.0.len() < MOST_LEGS {
            self.0.push(Entry { leg, took, is_open });
        }
    }

    pub fn absorb(&mut self, other: &Self) {
        self.0
            .extend(other.0.iter().take(MOST_LEGS.saturating_sub(self.0.len())));
    }

    /// `nodes` has the node of each leaf.
    pub fn laps(&self, graph: &Graph, nodes: &[usize]) -> Vec<Lap> {
        let (mut reached, mut laps) = (HashMap::<usize, Micros>::new(), Vec::new());
        for &Entry { leg, took, is_open } in &self.0 {
            let begin = reached.get(&leg.from).copied().unwrap_or(0);
            let end = reached.entry(leg.to).or_default();
            *end = (begin + took).max(*end);
            laps.push(Lap {
                node: (!matches!(leg.through, Through::Gap(_))).then(|| nodes[leg.leaf]),
                from: graph.places[leg.from].pin.name.clone(),
                to: graph.places[leg.to].pin.name.clone(),
                begin: milliseconds(begin),
                took: milliseconds(took.max(0)),
                is_open,
            });
        }
        laps
    }
}
