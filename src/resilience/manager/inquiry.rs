//! When to ask observers that report only violations for their real values.

use super::{Component, Manager};
use crate::observer::Micros;
use crate::observer::Shape;
use crate::resilience::judge::{Known, exceeds};
use crate::resilience::pairing::micros;

impl Manager {
    /// Starts asking for real values if the recent violations together are more than the root's slack covers.
    pub(super) fn note_excess(&mut self, leaf: usize, value: f64, now: Micros) {
        if !self.is_quiet || !exceeds(value, self.cycles.threshold(leaf)) {
            return;
        }
        let reach = 2 * (self.wait() - self.patience) + 100_000;
        let recent = |component: &Component| {
            component
                .excess
                .filter(|(time, _)| now - time <= reach)
                .map(|(_, value)| value)
        };
        self.components[leaf].excess = Some((
            now,
            recent(&self.components[leaf]).map_or(value, |earlier| earlier.max(value)),
        ));
        let worst = self
            .components
            .iter()
            .enumerate()
            .map(|(leaf, component)| recent(component).unwrap_or(self.cycles.threshold(leaf)));
        if exceeds(
            self.cycles.hierarchy.evaluate(worst)[0],
            self.cycles.hierarchy.root().threshold,
        ) {
            self.inquiry_until = now + self.wait();
        }
    }

    pub(super) fn leaves_to_ask(&mut self, now: Micros) -> Vec<usize> {
        const RETRY: Micros = 2_000_000;
        let is_unlinked = self.waiting.iter().any(|&leaf| {
            self.components[leaf]
                .link
                .needs_times(&self.ledgers[leaf].items)
        });
        let is_inquiring = now < self.inquiry_until;
        let has_untraced_violation = is_inquiring
            && self.waiting.iter().any(|&leaf| {
                let items = &self.ledgers[leaf].items;
                (self.components[leaf].unnumbered..items.numbers().end)
                    .filter_map(|n| items.get(n))
                    .any(|item| exceeds(item.known.own(), self.cycles.threshold(leaf)))
            });
        let troubled: Vec<&[Known]> = self
            .cycles
            .open
            .values()
            .filter(|cycle| is_inquiring && cycle.has_violation)
            .map(|cycle| &cycle.leaves[..])
            .collect();
        let mut asks = Vec::new();
        for (leaf, component) in self
            .components
            .iter_mut()
            .enumerate()
            .filter(|(_, c)| c.watch.shape.is_some_and(Shape::is_quiet))
        {
            // Behind work that is still open, the item has not arrived yet.
            let lacks = |leaves: &&[Known]| {
                matches!(leaves[leaf], Known::Awaited | Known::AtMost(_))
                    && !leaves[..leaf]
                        .iter()
                        .any(|known| matches!(known, Known::Open(_)))
            };
            // An observer remembers several items, so asking once per threshold misses none.
            let pace = if self.cycles.hierarchy.is_latency {
                micros(component.expected.threshold).clamp(5000, 500_000)
            } else {
                10_000
            };
            let interval = if has_untraced_violation || troubled.iter().any(lacks) {
                Some(pace)
            } else {
                is_unlinked.then_some(RETRY)
            };
            if interval
                .is_some_and(|interval| component.asked.is_none_or(|asked| now - asked >= interval))
            {
                component.asked = Some(now);
                asks.push(leaf);
            }
        }
        asks
    }
}
