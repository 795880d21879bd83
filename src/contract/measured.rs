//! Refinement for a contract in which some component has its samples.
//!
//! The paper's method gives each component a number of deviations z at a price λ. Here z is read as
//! the rate that it stands for, and the threshold is what the samples pass at that rate. A level
//! takes what its parts take together, so the rates hold at every depth while the budget allows.

use super::hierarchy::{Hierarchy, Node, Shortfall};
use super::refine::Term;
use super::statistics::{deviations_at, tail};

/// Two ticks of a device's timer, in milliseconds. A latency's threshold is at least this far above
/// its median, unless the budget binds.
pub const RESOLUTION: f64 = 2.0;
/// The price is looked for as sinh of a number up to this, which is about the largest finite one.
const DEAREST: f64 = 700.0;
const HALVINGS: usize = 60;

#[derive(Clone, Copy)]
struct Offer<'a> {
    hierarchy: &'a Hierarchy,
    /// For the components that have none of their own, or for all if `is_shared`.
    theta: f64,
    is_shared: bool,
    lambda: f64,
}

impl Offer<'_> {
    fn at(self, lambda: f64) -> Self {
        Self { lambda, ..self }
    }

    fn of_one(self, node: &Node) -> f64 {
        let theta = node.theta.filter(|_| !self.is_shared).unwrap_or(self.theta);
        let Some(samples) = node.distribution.as_ref().filter(|_| node.is_measured) else {
            return Term::new(node.statistics, theta).optimum(self.lambda)[0];
        };
        let squeeze = |scale: f64| {
            (scale * self.lambda / (2.0 * (theta * (1.0 - theta)).sqrt()))
                .min(f64::MAX)
                .asinh()
        };
        let std_dev = node.statistics.std_dev;
        let z = ((1.0 - theta).ln() - theta.ln()) / 2.0 - squeeze(std_dev);
        let below_all = (z - deviations_at(samples.highest_rate())).min(0.0);
        let threshold = samples.passed_at(tail(z)) + below_all * std_dev;
        if !self.hierarchy.is_latency {
            return threshold;
        }
        // The margin gives way to the price like two deviations of half its size.
        let margin = RESOLUTION * (1.0 - squeeze(RESOLUTION / 2.0) / 2.0);
        threshold.max(samples.median() + margin)
    }

    fn threshold(self, node: usize) -> f64 {
        let own = &self.hierarchy.nodes[node];
        let wanted = match own.parts.is_empty() || own.is_measured {
            true => self.of_one(own),
            false => self.parts_together(node),
        };
        let threshold = wanted.min(own.statistics.max).max(own.statistics.min);
        match self.hierarchy.is_latency && own.parts.is_empty() {
            true => whole_microseconds(threshold),
            false => threshold,
        }
    }

    fn share(self, layer: &[usize]) -> f64 {
        let each = layer.iter().map(|&part| self.threshold(part));
        each.fold(f64::NEG_INFINITY, f64::max)
    }

    /// With the level's reserve.
    fn parts_together(self, node: usize) -> f64 {
        let layers = self.hierarchy.layers(node);
        let shares = layers.iter().map(|layer| self.share(layer));
        self.hierarchy.nodes[node].reserve + shares.sum::<f64>()
    }

    /// The offer at the lowest price at which a level's parts fit into its threshold.
    fn fitted_to(self, node: usize) -> Self {
        let budget = self.hierarchy.nodes[node].threshold;
        let fits = |u: f64| self.at(u.sinh()).parts_together(node) <= budget;
        self.at(least_that(fits, [0.0, DEAREST]).sinh())
    }
}

fn whole_microseconds(milliseconds: f64) -> f64 {
    (milliseconds * 1e3 + 1e-6).floor() / 1e3
}

/// `holds` is false up to some number and true from there on. The end of the range if it never is.
fn least_that(holds: impl Fn(f64) -> bool, [mut low, mut high]: [f64; 2]) -> f64 {
    if holds(low) {
        return low;
    }
    for _ in 0..HALVINGS {
        let middle = low.midpoint(high);
        *(if holds(middle) { &mut high } else { &mut low }) = middle;
    }
    high
}

fn offer(hierarchy: &Hierarchy, theta: f64) -> Offer<'_> {
    Offer {
        hierarchy,
        theta,
        is_shared: false,
        lambda: 0.0,
    }
}

/// Sets every threshold below the root's.
pub fn refine(hierarchy: &mut Hierarchy, theta: f64) -> Result<(), Shortfall> {
    let needed = hierarchy.derived_statistics(0).min;
    let limit = hierarchy.root().threshold;
    if needed > limit + 1e-12 * limit.abs() {
        return Err(Shortfall { node: 0, needed });
    }
    for node in 0..hierarchy.nodes.len() {
        if hierarchy.nodes[node].parts.is_empty() {
            continue;
        }
        let (free, mut thresholds) = (offer(hierarchy, theta), Vec::new());
        let fitted = free.fitted_to(node);
        for layer in hierarchy.layers(node) {
            // Side by side, each may use the whole share, but takes no more than it would for free.
            let share = fitted.share(&layer);
            thresholds.extend(
                layer
                    .iter()
                    .map(|&part| (part, free.threshold(part).min(share))),
            );
        }
        hierarchy.nodes[node].lambda = fitted.lambda;
        for (part, threshold) in thresholds {
            hierarchy.nodes[part].threshold = threshold;
        }
    }
    Ok(())
}

/// The smallest θ, shared by all components, at which the budget does not bind.
pub fn unbinding_theta(hierarchy: &Hierarchy) -> Option<f64> {
    const WIDEST: f64 = 17.0;
    let theta = |minus_z: f64| 1.0 / (1.0 + (-2.0 * minus_z).exp());
    let fits = |minus_z: f64| {
        let shared = Offer {
            is_shared: true,
            ..offer(hierarchy, theta(minus_z))
        };
        shared.parts_together(0) <= hierarchy.root().threshold
    };
    if fits(-WIDEST) {
        return Some(0.0);
    }
    fits(WIDEST).then(|| theta(least_that(fits, [-WIDEST, WIDEST])))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::distribution::Distribution;
    use crate::contract::hierarchy::Combine;
    use crate::contract::statistics::{Statistics, Summary, theta_for_rate};

    /// The first `nested` series are the parts of one component, and the others follow it.
    fn chain(all: &[Vec<f64>], nested: usize) -> Hierarchy {
        let mut hierarchy = Hierarchy {
            is_latency: true,
            ..Hierarchy::default()
        };
        hierarchy.add(None, "root".into(), Combine::Sum);
        if nested > 0 {
            hierarchy.add(Some(0), "level".into(), Combine::Sum);
        }
        for (at, values) in all.iter().enumerate() {
            let leaf = hierarchy.add(Some(usize::from(at < nested)), String::new(), Combine::Sum);
            let (summary, node) = (Summary::of(values).unwrap(), &mut hierarchy.nodes[leaf]);
            node.statistics = Statistics::new(summary.mean, summary.std_dev);
            node.statistics.max = f64::INFINITY;
            node.distribution = Distribution::of(values.clone()).map(Into::into);
            node.is_measured = true;
        }
        for level in (0..=usize::from(nested > 0)).rev() {
            hierarchy.nodes[level].statistics = hierarchy.derived_statistics(level);
        }
        hierarchy
    }

    fn skewed(random: &mut fastrand::Rng) -> f64 {
        40.0 * (0.5 * deviations_at(random.f64())).exp()
    }

    fn two_peaked(random: &mut fastrand::Rng) -> f64 {
        2.0 * deviations_at(random.f64()) + if random.f64() < 0.1 { 120.0 } else { 40.0 }
    }

    fn draw(shape: fn(&mut fastrand::Rng) -> f64, count: usize, seed: u64) -> Vec<f64> {
        let mut random = fastrand::Rng::with_seed(seed);
        (0..count).map(|_| shape(&mut random)).collect()
    }

    #[test]
    fn one_per_cent_holds_on_fresh_samples_of_any_shape_and_at_any_depth() {
        let shapes = [skewed, two_peaked, skewed];
        let mut hierarchy = chain(&shapes.map(|shape| draw(shape, 5000, 1)), 2);
        hierarchy.refine(1000.0, theta_for_rate(0.01)).unwrap();
        for (leaf, shape) in hierarchy.leaves().zip(shapes) {
            let node = &hierarchy.nodes[leaf];
            let fresh = draw(shape, 50_000, 2);
            let passed = fresh
                .iter()
                .filter(|value| **value > node.threshold)
                .count();
            assert!((350..650).contains(&passed), "{passed} of 50,000");
            assert!((node.false_alarm_rate() - 0.01).abs() < 1e-4);
        }
    }

    #[test]
    fn thresholds_fit_every_feasible_limit_and_use_one_that_binds() {
        let mut hierarchy = chain(
            &[draw(skewed, 200, 3), draw(two_peaked, 200, 4), vec![5.0; 9]],
            2,
        );
        assert!(hierarchy.refine(4.9, 0.01).is_err());
        for limit in [5.0, 20.0, 80.0, 150.0, 220.0] {
            hierarchy.refine(limit, 0.01).unwrap();
            let sum: f64 = hierarchy
                .leaves()
                .map(|leaf| hierarchy.nodes[leaf].threshold)
                .sum();
            assert!(sum <= limit && sum > limit - 0.01, "{sum} of {limit}");
            assert!(hierarchy.slack(1) >= -1e-9 && hierarchy.root().lambda > 0.0);
        }
    }

    #[test]
    fn jitter_that_a_device_cannot_time_is_no_alarm() {
        let mut hierarchy = chain(&[vec![4.99, 5.0, 5.01]], 0);
        hierarchy.refine(20.0, 0.01).unwrap();
        assert_eq!(hierarchy.nodes[1].threshold, 5.0 + RESOLUTION);
    }
}
