//! A contract as a tree: each level's threshold is the limit for its parts.

use super::distribution::Distribution;
use super::statistics::Statistics;
use std::sync::Arc;

/// How the values of a level's parts make its own.
#[derive(Debug, Clone, PartialEq)]
pub enum Combine {
    Sum,
    Slowest,
    /// The longest path; for each part, the positions of the parts that feed it.
    Path(Vec<Vec<usize>>),
}

impl Combine {
    pub fn word(&self) -> &'static str {
        match self {
            Self::Sum => "sum",
            Self::Slowest => "slowest branch",
            Self::Path(_) => "longest path",
        }
    }

    pub fn apply(&self, values: impl Iterator<Item = f64>) -> f64 {
        match self {
            Self::Sum => values.sum(),
            Self::Slowest => values.fold(f64::NEG_INFINITY, f64::max),
            Self::Path(feeders) => {
                let mut ends: Vec<f64> = Vec::with_capacity(feeders.len());
                for (value, feeders) in values.zip(feeders) {
                    ends.push(
                        value
                            + feeders
                                .iter()
                                .map(|&feeder| ends[feeder])
                                .fold(0.0, f64::max),
                    );
                }
                ends.into_iter().fold(0.0, f64::max)
            }
        }
    }

    /// Groups of parts such that any path crosses each group at most once. Budgets are shared out between groups.
    fn layers(&self, parts: &[usize]) -> Vec<Vec<usize>> {
        match self {
            Self::Sum => parts.iter().map(|&part| vec![part]).collect(),
            Self::Slowest => vec![parts.to_vec()],
            Self::Path(feeders) => {
                let (mut depths, mut layers) = (Vec::<usize>::new(), Vec::<Vec<usize>>::new());
                for (&part, feeders) in parts.iter().zip(feeders) {
                    let depth = feeders
                        .iter()
                        .map(|&feeder| depths[feeder] + 1)
                        .max()
                        .unwrap_or(0);
                    depths.push(depth);
                    layers.resize(layers.len().max(depth + 1), Vec::new());
                    layers[depth].push(part);
                }
                layers
            }
        }
    }
}

#[derive(Debug, Clone)]
pub struct Node {
    pub name: String,
    pub parent: Option<usize>,
    /// Empty for a component that is observed directly.
    pub parts: Vec<usize>,
    pub combine: Combine,
    pub statistics: Statistics,
    /// Where there are samples, its false-alarm rate is read from this.
    pub distribution: Option<Arc<Distribution>>,
    /// So is its threshold.
    pub is_measured: bool,
    /// Its own θ, in place of the contract's.
    pub theta: Option<f64>,
    pub reserve: f64,
    /// For the root, the limit.
    pub threshold: f64,
    pub lambda: f64,
}

impl Node {
    /// The share of cycles expected to pass its threshold with no fault.
    pub fn false_alarm_rate(&self) -> f64 {
        match &self.distribution {
            Some(distribution) => distribution.rate_above(self.threshold),
            None => self.statistics.rate_above(self.threshold),
        }
    }
}

/// Nodes in depth-first order; the first is the root.
#[derive(Debug, Clone, Default)]
pub struct Hierarchy {
    pub nodes: Vec<Node>,
    /// Thresholds are milliseconds that a device must be able to hold.
    pub is_latency: bool,
}

/// The level `node` would need a threshold of `needed`.
#[derive(Debug, Clone, Copy)]
pub struct Shortfall {
    pub node: usize,
    pub needed: f64,
}

impl Hierarchy {
    /// Adds a node whose statistics are set once its parts are known.
    pub fn add(&mut self, parent: Option<usize>, name: String, combine: Combine) -> usize {
        let index = self.nodes.len();
        if let Some(parent) = parent {
            self.nodes[parent].parts.push(index);
        }
        let (statistics, parts) = (Statistics::new(0.0, 0.0), Vec::new());
        self.nodes.push(Node {
            name,
            parent,
            parts,
            combine,
            statistics,
            distribution: None,
            is_measured: false,
            theta: None,
            reserve: 0.0,
            threshold: 0.0,
            lambda: 0.0,
        });
        index
    }

    pub fn root(&self) -> &Node {
        &self.nodes[0]
    }

    /// The observed components, in chain order.
    pub fn leaves(&self) -> impl Iterator<Item = usize> {
        (1..self.nodes.len()).filter(|&node| self.nodes[node].parts.is_empty())
    }

    pub(super) fn slowest(&self, layer: &[usize]) -> Statistics {
        let all = layer.iter().map(|&part| self.nodes[part].statistics);
        all.reduce(Statistics::slowest)
            .unwrap_or(Statistics::new(0.0, 0.0))
    }

    pub(super) fn layers(&self, node: usize) -> Vec<Vec<usize>> {
        self.nodes[node].combine.layers(&self.nodes[node].parts)
    }

    /// What a level's statistics are if its parts are independent. Its range leaves room for its reserve.
    pub fn derived_statistics(&self, node: usize) -> Statistics {
        let reserve = self.nodes[node].reserve;
        let base = Statistics {
            mean: 0.0,
            std_dev: 0.0,
            min: reserve,
            max: reserve,
        };
        self.layers(node)
            .iter()
            .map(|layer| self.slowest(layer))
            .fold(base, Statistics::plus)
    }

    /// What is left of a level's threshold when every part is exactly at its own.
    pub fn slack(&self, node: usize) -> f64 {
        let node = &self.nodes[node];
        node.threshold
            - node
                .combine
                .apply(node.parts.iter().map(|&part| self.nodes[part].threshold))
    }

    /// The value of every node, given those of the leaves in order.
    pub fn evaluate(&self, leaves: impl DoubleEndedIterator<Item = f64>) -> Vec<f64> {
        let mut leaves = leaves.rev();
        let mut values = vec![f64::NAN; self.nodes.len()];
        for (at, node) in self.nodes.iter().enumerate().rev() {
            values[at] = match node.parts.is_empty() {
                true => leaves.next().unwrap_or(f64::NAN),
                false => node
                    .combine
                    .apply(node.parts.iter().map(|&part| values[part])),
            };
        }
        values
    }

    /// The root's value alone.
    pub fn total(&self, leaves: impl DoubleEndedIterator<Item = f64>) -> f64 {
        let root = self.root();
        match root.parts.len() + 1 == self.nodes.len() {
            true => root.combine.apply(leaves),
            false => self.evaluate(leaves)[0],
        }
    }
}
