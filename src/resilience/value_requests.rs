//! When to ask observers that report only violations for their real values.

use super::judge::exceeds;
use crate::contract::hierarchy::Hierarchy;
use crate::observer::Micros;
use crate::trace::micros;

/// Between two questions while a stage cannot pair its events without more times.
const RETRY: Micros = 2_000_000;

#[derive(Debug, Default)]
pub struct ValueRequests {
    /// For each leaf, its latest violation: when, and the value.
    excesses: Vec<Option<(Micros, f64)>>,
    /// Until then, real values may be needed.
    until: Option<Micros>,
    is_urgent: bool,
    asked: Option<Micros>,
}

impl ValueRequests {
    /// Starts asking if the recent violations together are more than the root's slack covers.
    pub fn note_excess(&mut self, hierarchy: &Hierarchy, leaf: usize, value: f64, now: Micros) {
        let limit = if hierarchy.is_latency {
            micros(hierarchy.root().threshold)
        } else {
            0
        };
        let reach = 2 * limit + 100_000;
        let nodes: Vec<usize> = hierarchy.leaves().collect();
        self.excesses.resize(nodes.len(), None);
        let recent = |excess: Option<(Micros, f64)>| {
            excess
                .filter(|(time, _)| now - time <= reach)
                .map(|(_, value)| value)
        };
        let value = recent(self.excesses[leaf]).map_or(value, |earlier| earlier.max(value));
        self.excesses[leaf] = Some((now, value));
        let worst = self.excesses.iter().zip(&nodes);
        let worst =
            worst.map(|(excess, &node)| recent(*excess).unwrap_or(hierarchy.nodes[node].threshold));
        if exceeds(hierarchy.total(worst), hierarchy.root().threshold) {
            self.until = Some(now + reach);
        }
    }

    /// Work is overdue, and its item is not known until the other stations report.
    pub fn hurry(&mut self) {
        self.is_urgent = true;
    }

    pub fn is_under_way(&self, now: Micros) -> bool {
        self.is_urgent || self.until.is_some_and(|until| now < until)
    }

    /// Whether to ask now. `is_troubled` says that a cycle with a violation still lacks its verdict.
    pub fn is_due(
        &mut self,
        hierarchy: &Hierarchy,
        is_troubled: bool,
        wants_times: bool,
        now: Micros,
    ) -> bool {
        // A tap remembers several items, so asking once per threshold misses none.
        let least = hierarchy
            .leaves()
            .map(|leaf| hierarchy.nodes[leaf].threshold)
            .fold(f64::INFINITY, f64::min);
        let pace = if hierarchy.is_latency {
            micros(least).clamp(5000, 500_000)
        } else {
            10_000
        };
        let interval = match self.is_urgent || (is_troubled && self.is_under_way(now)) {
            true => Some(pace),
            false => wants_times.then_some(RETRY),
        };
        let is_due =
            interval.is_some_and(|interval| self.asked.is_none_or(|asked| now - asked >= interval));
        if is_due {
            self.asked = Some(now);
            self.is_urgent = false;
        }
        is_due
    }
}
