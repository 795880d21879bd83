//! The verdict on one cycle, from what is known of each component. A verdict is proved or it is unknown.

use crate::contract::hierarchy::Hierarchy;
use serde::{Deserialize, Serialize};

/// Sums of microseconds are not exact in binary.
const ROUNDING: f64 = 1e-12;

/// A value whose ends are known only roughly.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Estimate {
    /// Its share of the total.
    pub value: f64,
    /// What the total may be less by, or more by, on its account. Doubt about a pin that it shares
    /// with its neighbour moves time between the two, and so counts as neither.
    pub under: f64,
    pub over: f64,
    /// The part of `value` that can be laid at its door.
    pub own: f64,
    /// `value` is a fair measurement of the component.
    pub is_sample: bool,
    /// `value` is good enough to state a total with.
    pub is_share: bool,
}

impl Estimate {
    pub fn around(value: f64, under: f64, over: f64) -> Self {
        Self {
            value,
            under,
            over,
            own: value,
            is_sample: true,
            is_share: true,
        }
    }
}

/// What is known of a component's value in one cycle.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Known {
    /// Nothing yet.
    Awaited,
    /// Work that is still going on after this long.
    Open(f64),
    Exactly(f64),
    Roughly(Estimate),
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

    /// What the component is answerable for, at least.
    pub fn own(self) -> f64 {
        match self {
            Self::Open(value) | Self::Exactly(value) | Self::Lost(value) => value,
            Self::Roughly(estimate) => estimate.own,
            Self::Awaited | Self::AtMost(_) => f64::NEG_INFINITY,
        }
    }

    /// Its value, if that was measured.
    pub fn sample(self) -> Option<f64> {
        match self {
            Self::Exactly(value) => Some(value),
            Self::Roughly(estimate) => estimate.is_sample.then_some(estimate.value),
            _ => None,
        }
    }

    /// The same in a unit that is `factor` times smaller.
    pub fn scaled(self, factor: f64) -> Self {
        match self {
            Self::Awaited => self,
            Self::Open(value) => Self::Open(value * factor),
            Self::Exactly(value) => Self::Exactly(value * factor),
            Self::AtMost(value) => Self::AtMost(value * factor),
            Self::Lost(value) => Self::Lost(value * factor),
            Self::Roughly(estimate) => Self::Roughly(Estimate {
                value: estimate.value * factor,
                under: estimate.under * factor,
                over: estimate.over * factor,
                own: estimate.own * factor,
                ..estimate
            }),
        }
    }

    fn share(self) -> Option<f64> {
        match self {
            Self::Roughly(estimate) => estimate.is_share.then_some(estimate.value),
            _ => self.sample(),
        }
    }

    fn least(self) -> f64 {
        match self {
            Self::Roughly(estimate) => estimate.value - estimate.under,
            _ => self.own(),
        }
    }

    fn most(self) -> f64 {
        match self {
            Self::Exactly(value) | Self::AtMost(value) => value,
            Self::Roughly(estimate) => estimate.value + estimate.over,
            _ => f64::INFINITY,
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
    /// The most that the total can be.
    pub most: f64,
    /// For the root, the least that the total can be; for other nodes, what they are answerable for.
    pub least: Vec<f64>,
    pub leaves: Vec<Known>,
}

pub fn exceeds(value: f64, threshold: f64) -> bool {
    value > threshold + threshold.abs() * ROUNDING
}

impl Decision {
    /// Takes back a verdict that does not hold for every total from `under` less to `over` more.
    pub fn allow_for(&mut self, hierarchy: &Hierarchy, under: f64, over: f64) {
        let limit = hierarchy.root().threshold;
        if self.total.is_some() {
            self.least[0] -= under;
            self.most += over;
            if !exceeds(self.least[0], limit) && exceeds(self.most, limit) {
                self.verdict = Verdict::Unknown;
                self.absorbers.clear();
            }
        }
    }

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
    let evaluate =
        |value: &dyn Fn(Known) -> f64| hierarchy.evaluate(leaves.iter().map(|known| value(*known)));
    let mut least = evaluate(&|known| known.own().max(floor));
    let (mut total, mut most) = (Some(least[0]), least[0]);
    if !leaves
        .iter()
        .all(|known| matches!(known, Known::Exactly(_)))
    {
        least[0] = evaluate(&|known| known.least().max(floor))[0];
        most = evaluate(&Known::most)[0];
        let is_stated = leaves.iter().all(|known| known.share().is_some());
        total = is_stated.then(|| evaluate(&|known| known.share().unwrap_or(0.0))[0]);
    }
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
        total,
        most,
        culprits,
        absorbers,
        least,
        leaves: leaves.into(),
    }
}
