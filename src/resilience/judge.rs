//! The verdict on one cycle, from what is known of each component. A verdict is proved or it is unknown.

use crate::contract::hierarchy::Hierarchy;
use serde::{Deserialize, Serialize};

/// Sums of microseconds are not exact in binary.
const ROUNDING: f64 = 1e-12;

/// What is known of a component's value in one cycle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Known {
    /// Nothing yet.
    Awaited,
    /// Work that is still going on after this long.
    Open(f64),
    Exactly(f64),
    /// A quiet observer let it pass. It may still tell the value if asked.
    AtMost(f64),
    /// No more will be learnt; it was at least this.
    Lost(f64),
}

impl Known {
    pub const NOTHING: Self = Self::Lost(f64::NEG_INFINITY);

    pub fn is_settled(self) -> bool {
        !matches!(self, Self::Awaited | Self::Open(_))
    }

    pub fn least(self) -> f64 {
        match self {
            Self::Open(value) | Self::Exactly(value) | Self::Lost(value) => value,
            Self::Awaited | Self::AtMost(_) => f64::NEG_INFINITY,
        }
    }

    fn most(self) -> f64 {
        if let Self::Exactly(value) | Self::AtMost(value) = self {
            value
        } else {
            f64::INFINITY
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    Met,
    Absorbed,
    Violated,
    Unknown,
}

impl Verdict {
    pub const ALL: [Self; 4] = [Self::Met, Self::Absorbed, Self::Violated, Self::Unknown];

    pub fn word(self) -> &'static str {
        ["met", "absorbed", "violated", "unknown"][self as usize]
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Decision {
    pub verdict: Verdict,
    pub total: Option<f64>,
    /// Nodes. For a violation, only the components whose excess reached the root.
    pub culprits: Vec<usize>,
    /// The levels that kept a part's violation from going further up.
    pub absorbers: Vec<usize>,
    /// For each node, the least its value can be.
    pub least: Vec<f64>,
    pub leaves: Vec<Known>,
}

pub fn exceeds(value: f64, threshold: f64) -> bool {
    value > threshold + threshold.abs() * ROUNDING
}

impl Decision {
    pub fn is_over(&self, hierarchy: &Hierarchy, node: usize) -> bool {
        exceeds(self.least[node], hierarchy.nodes[node].threshold)
    }
}

/// `Unknown` here means "not from this much": the caller decides whether to wait for more.
pub fn judge(hierarchy: &Hierarchy, leaves: &[Known]) -> Decision {
    let floor = if hierarchy.is_latency {
        0.0
    } else {
        f64::NEG_INFINITY
    };
    let least = hierarchy.evaluate(leaves.iter().map(|known| known.least().max(floor)));
    let is_exact = leaves
        .iter()
        .all(|known| matches!(known, Known::Exactly(_)));
    let most = if is_exact {
        least[0]
    } else {
        hierarchy.evaluate(leaves.iter().map(|known| known.most()))[0]
    };
    let over = |node: usize| exceeds(least[node], hierarchy.nodes[node].threshold);
    let parent = |node: &usize| hierarchy.nodes[*node].parent;

    let mut culprits: Vec<usize> = hierarchy.leaves().filter(|&leaf| over(leaf)).collect();
    let absorber =
        |leaf: usize| std::iter::successors(Some(leaf), parent).find(|&node| !over(node));
    let mut absorbers: Vec<usize> = culprits.iter().filter_map(|&leaf| absorber(leaf)).collect();
    absorbers.sort_unstable();
    absorbers.dedup();
    let verdict = match (over(0), exceeds(most, hierarchy.root().threshold)) {
        (true, _) => Verdict::Violated,
        (false, true) => Verdict::Unknown,
        (false, false) if culprits.is_empty() => Verdict::Met,
        (false, false) => Verdict::Absorbed,
    };
    match verdict {
        Verdict::Violated => culprits.retain(|&leaf| absorber(leaf).is_none()),
        Verdict::Unknown => absorbers.clear(),
        Verdict::Met | Verdict::Absorbed => {}
    }
    Decision {
        verdict,
        total: is_exact.then_some(least[0]),
        culprits,
        absorbers,
        least,
        leaves: leaves.into(),
    }
}
