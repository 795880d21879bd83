//! The price of a choice of θ: how often components raise an alarm, and how often the root must.

use super::hierarchy::Hierarchy;

/// Violations per cycle.
#[derive(Debug, Clone, PartialEq)]
pub struct Rates {
    /// Of each leaf, in chain order.
    pub components: Vec<f64>,
    pub root: f64,
}

impl Rates {
    pub fn of_model(hierarchy: &Hierarchy) -> Self {
        let rate = |node: usize| hierarchy.nodes[node].false_alarm_rate();
        Self {
            components: hierarchy.leaves().map(rate).collect(),
            root: rate(0),
        }
    }

    /// `cycles` holds a value for every leaf, and is not empty.
    pub fn of_cycles(hierarchy: &Hierarchy, cycles: &[Vec<f64>]) -> Self {
        let mut counts = vec![0_usize; hierarchy.nodes.len()];
        for cycle in cycles {
            let values = hierarchy.evaluate(cycle.iter().copied());
            for ((count, value), node) in counts.iter_mut().zip(values).zip(&hierarchy.nodes) {
                *count += usize::from(value > node.threshold);
            }
        }
        let rate = |node: usize| counts[node] as f64 / cycles.len() as f64;
        Self {
            components: hierarchy.leaves().map(rate).collect(),
            root: rate(0),
        }
    }

    /// Alarms that reach a manager, per cycle.
    pub fn messages(&self) -> f64 {
        self.components.iter().sum()
    }

    /// The root's alarms per component alarm: the lower, the more the hierarchy absorbs.
    pub fn flexibility(&self) -> Option<f64> {
        (self.messages() > 0.0).then(|| self.root / self.messages())
    }
}

/// One point of the study.
#[derive(Debug, Clone)]
pub struct Point {
    pub limit: f64,
    pub theta: f64,
    pub lambda: f64,
    /// Of each leaf, in chain order.
    pub thresholds: Vec<f64>,
    pub rates: Rates,
}

/// Refines at every feasible pair, with θ shared by all components. With no `cycles`, rates come from the model.
pub fn sweep(
    hierarchy: &Hierarchy,
    limits: &[f64],
    thetas: &[f64],
    cycles: &[Vec<f64>],
) -> Vec<Point> {
    let mut hierarchy = hierarchy.clone();
    for node in &mut hierarchy.nodes {
        node.theta = None;
    }
    let point = |(limit, theta): (f64, f64)| {
        hierarchy.refine(limit, theta).ok()?;
        let rates = if cycles.is_empty() {
            Rates::of_model(&hierarchy)
        } else {
            Rates::of_cycles(&hierarchy, cycles)
        };
        Some(Point {
            limit,
            theta,
            lambda: hierarchy.root().lambda,
            thresholds: hierarchy
                .leaves()
                .map(|leaf| hierarchy.nodes[leaf].threshold)
                .collect(),
            rates,
        })
    };
    limits
        .iter()
        .flat_map(|&limit| thetas.iter().map(move |&theta| (limit, theta)))
        .filter_map(point)
        .collect()
}

/// The largest θ, and so the most slack, that keeps the alarms per cycle within `budget`.
pub fn recommend(points: &[Point], limit: f64, budget: f64) -> Option<&Point> {
    points
        .iter()
        .filter(|point| point.limit == limit && point.rates.messages() <= budget)
        .max_by(|a, b| a.theta.total_cmp(&b.theta))
}

/// What one way of watching costs on a recorded trace.
#[derive(Debug, Clone, Default, PartialEq, serde::Serialize)]
pub struct Cost {
    pub design: &'static str,
    pub messages: usize,
    pub stops: usize,
    /// Stops in cycles that kept the limit.
    pub needless_stops: usize,
    /// From the start of a violated cycle until a culprit is named, on average. Only for latencies in series.
    pub time_to_culprit: Option<f64>,
}

/// The hierarchy beside one central contract, which gets every value when it is finished and has no thresholds,
/// and beside independent contracts, each of which stops the line when its own threshold passes.
pub fn compare(hierarchy: &Hierarchy, cycles: &[Vec<f64>]) -> [Cost; 3] {
    let thresholds: Vec<f64> = hierarchy
        .leaves()
        .map(|leaf| hierarchy.nodes[leaf].threshold)
        .collect();
    let (limit, count) = (hierarchy.root().threshold, thresholds.len());
    let [mut layered, mut central, mut independent] =
        ["hierarchy", "central", "independent"].map(|design| Cost {
            design,
            ..Cost::default()
        });
    let (mut first_alarms, mut first_proofs) = (0.0, 0.0);
    for values in cycles {
        let alarms = values
            .iter()
            .zip(&thresholds)
            .filter(|(value, threshold)| value > threshold)
            .count();
        let is_violated = hierarchy.total(values.iter().copied()) > limit;
        let slack_is_proof = hierarchy.total(
            values
                .iter()
                .zip(&thresholds)
                .map(|(value, threshold)| value.max(*threshold)),
        ) <= limit;
        // Each value that the root has to ask for is a question and an answer.
        layered.messages += alarms
            + if slack_is_proof {
                0
            } else {
                2 * (count - alarms)
            };
        central.messages += count;
        independent.messages += alarms;
        independent.stops += usize::from(alarms > 0);
        independent.needless_stops += usize::from(alarms > 0 && !is_violated);
        if is_violated {
            (layered.stops, central.stops) = (layered.stops + 1, central.stops + 1);
            let ends = || {
                values.iter().scan(0.0, |sum, value| {
                    Some(*sum + value).inspect(|end| *sum = *end)
                })
            };
            first_alarms += ends()
                .zip(values.iter().zip(&thresholds))
                .find(|(_, (value, threshold))| value > threshold)
                .map_or(limit, |(end, (value, threshold))| end - value + threshold);
            first_proofs += ends().find(|end| *end > limit).unwrap_or(limit);
        }
    }
    if hierarchy.is_latency
        && layered.stops > 0
        && hierarchy
            .nodes
            .iter()
            .all(|node| node.combine == super::hierarchy::Combine::Sum)
    {
        let mean = |sum: f64| Some(sum / layered.stops as f64);
        (
            central.time_to_culprit,
            independent.time_to_culprit,
            layered.time_to_culprit,
        ) = (mean(first_proofs), mean(first_alarms), mean(first_alarms));
    }
    [layered, central, independent]
}
