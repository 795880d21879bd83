//! Shares a hierarchy's limit out among its levels, from the top down.

use super::hierarchy::{Hierarchy, Node, Shortfall};
use super::measured;
use super::refine::{Term, refine, round_to_microseconds, unbinding_theta};
use super::statistics::Statistics;

impl Hierarchy {
    fn has_samples(&self) -> bool {
        self.nodes.iter().any(|node| node.is_measured)
    }

    /// Sets every threshold. Each level starts from the λ it had before.
    pub fn refine(&mut self, limit: f64, theta: f64) -> Result<(), Shortfall> {
        self.nodes[0].threshold = limit;
        if self.has_samples() {
            return measured::refine(self, theta);
        }
        for node in 0..self.nodes.len() {
            if self.nodes[node].parts.is_empty() {
                continue;
            }
            let Node {
                threshold,
                reserve,
                lambda,
                ..
            } = self.nodes[node];
            let layers = self.layers(node);
            let term = |layer: &Vec<usize>| {
                let own = layer
                    .iter()
                    .map(|&part| self.nodes[part].theta.unwrap_or(theta))
                    .fold(1.0, f64::min);
                Term::new(self.slowest(layer), own)
            };
            let terms: Vec<Term> = layers.iter().map(term).collect();
            // Rounding may have taken a level a hair below what its parts need.
            let least = if node == 0 {
                f64::NEG_INFINITY
            } else {
                terms.iter().map(|term| term.statistics.min).sum()
            };
            let mut refined =
                refine(&terms, (threshold - reserve).max(least), lambda).map_err(|infeasible| {
                    Shortfall {
                        node,
                        needed: infeasible.needed + reserve,
                    }
                })?;
            if self.is_latency {
                round_to_microseconds(&mut refined.thresholds, threshold - reserve);
            }
            self.nodes[node].lambda = refined.lambda;
            for (layer, share) in layers.iter().zip(refined.thresholds) {
                for &part in layer {
                    let part = &mut self.nodes[part];
                    // Side by side, each may use the whole share, but takes no more than its own optimum.
                    let mut own = [Term::new(part.statistics, part.theta.unwrap_or(theta))
                        .optimum(0.0)[0]
                        .min(share)];
                    if self.is_latency {
                        round_to_microseconds(&mut own, share);
                    }
                    part.threshold = own[0];
                }
            }
        }
        Ok(())
    }

    pub fn unbinding_theta(&self) -> Option<f64> {
        if self.has_samples() {
            return measured::unbinding_theta(self);
        }
        let statistics: Vec<Statistics> = self
            .layers(0)
            .iter()
            .map(|layer| self.slowest(layer))
            .collect();
        unbinding_theta(&statistics, self.root().threshold - self.root().reserve)
    }
}
