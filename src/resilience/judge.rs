//! The verdict on one cycle, from what is known of each component. A verdict is proved or it is unknown.

use crate::contract::hierarchy::Hierarchy;
use serde::{Deserialize, Serialize};
use std::sync::Arc;

/// Sums of microseconds are not exact in binary.
const ROUNDING: f64 = 1e-12;
/// Uncovered time that is over by less than a timer tick is not blamed beside a component.
const TICK: f64 = 1.0;

const NO_VALUE: &str = "a component's value for this cycle is missing or only bounded; fewer lost reports, or its next sample, would settle it";
const NOT_ASKED: &str = "an observer that reports only violations could not be asked for its value in time; a free management port, or report = \"all\", would settle it";
const BOUNDED: &str = "an event's time is only bounded, and the limit lies within the bounds; a start pin before the block that computes, or more slack, would settle it";
/// Journals hold these words, and `replay` knows such a cycle by them.
pub const ASSUMPTION_UNKNOWN: &str = "the limit was passed while the mode or an assumption's value was not known; a report or a reading of it would settle that";
const MODE_NOT_SHOWN: &str = "it kept only a looser mode's limit, and that mode may have ended before it; reports of a watched assumption for the mode, or a free management port, would settle it";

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
    /// The item took another route.
    Skipped,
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
            Self::Awaited | Self::AtMost(_) | Self::Skipped => f64::NEG_INFINITY,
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
            Self::Awaited | Self::Skipped => self,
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

    /// Two passes together, of which the second may still be open. A threshold is for one pass, so
    /// it is answerable only for the longer.
    pub fn plus(self, next: Self) -> Self {
        let own = self.own().max(next.own()).max(0.0);
        match (self.share(), next.share()) {
            (Some(first), Some(second)) => {
                let value = first + second;
                Self::Roughly(Estimate {
                    under: value - self.least() - next.least(),
                    over: self.most() + next.most() - value,
                    own,
                    ..Estimate::around(value, 0.0, 0.0)
                })
            }
            _ if next.is_settled() => Self::Lost(own),
            _ => Self::Open(own),
        }
    }

    fn share(self) -> Option<f64> {
        match self {
            Self::Skipped => Some(0.0),
            Self::Roughly(estimate) => estimate.is_share.then_some(estimate.value),
            _ => self.sample(),
        }
    }

    pub fn least(self) -> f64 {
        match self {
            Self::Roughly(estimate) => estimate.value - estimate.under,
            _ => self.own(),
        }
    }

    fn most(self) -> f64 {
        match self {
            Self::Exactly(value) | Self::AtMost(value) => value,
            Self::Skipped => 0.0,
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

/// What a cycle's total is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Total {
    /// What the components' values make together.
    Sum,
    /// It was measured by itself. It is no less than the components together.
    Whole {
        value: Option<f64>,
        least: f64,
        most: f64,
    },
}

/// An item's time between two components.
#[derive(Debug, Clone, PartialEq)]
pub struct Gap {
    pub name: Arc<str>,
    pub value: f64,
    /// The part of it that cannot be a component's work.
    pub own: f64,
}

/// What a verdict on the whole way adds.
#[derive(Debug, Clone, PartialEq)]
pub struct Way {
    pub gaps: Vec<Gap>,
    /// Of the total, because its ends are on different clocks.
    pub uncertainty: Option<f64>,
}

/// The event by which an item is known.
#[derive(Debug, Clone, PartialEq)]
pub struct FirstSeen {
    pub pin: Arc<str>,
    pub count: u32,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Culprit {
    Node(usize),
    Gap(Arc<str>),
}

#[derive(Debug, Clone, PartialEq)]
pub struct Decision {
    pub verdict: Verdict,
    pub total: Option<f64>,
    /// The largest excess first. For a violation, only those whose excess reached the root.
    pub culprits: Vec<Culprit>,
    /// The levels that kept a part's violation from going further up.
    pub absorbers: Vec<usize>,
    /// The most that the total can be.
    pub most: f64,
    /// For the root, the least that the total can be; for other nodes, what they are answerable for.
    pub least: Vec<f64>,
    pub leaves: Vec<Known>,
    /// Why it is unknown, and what would settle it.
    pub reason: Option<&'static str>,
    pub way: Option<Way>,
    pub first_seen: Option<FirstSeen>,
    /// The pin after which an item that has not arrived was not seen.
    pub last_seen: Option<Arc<str>>,
    /// The cycle's `sample` events do not give each component's value.
    pub needs_values: bool,
}

pub fn exceeds(value: f64, threshold: f64) -> bool {
    value > threshold + threshold.abs() * ROUNDING
}

impl Decision {
    pub fn is_over(&self, hierarchy: &Hierarchy, node: usize) -> bool {
        exceeds(self.least[node], hierarchy.nodes[node].threshold)
    }

    /// For a cycle that was judged in a mode which may no longer have been in force.
    pub fn doubt_the_mode(&mut self, strictest_limit: f64) {
        let has_held = matches!(self.verdict, Verdict::Met | Verdict::Absorbed);
        if has_held && exceeds(self.most, strictest_limit) {
            self.verdict = Verdict::Unknown;
            self.reason = Some(MODE_NOT_SHOWN);
        }
    }

    /// For a cycle during which the contract may have been suspended, or in a looser mode.
    pub fn doubt_the_assumptions(&mut self) {
        if self.verdict == Verdict::Violated {
            self.verdict = Verdict::Unknown;
            self.reason = Some(ASSUMPTION_UNKNOWN);
        }
    }
}

/// `Unknown` here means "not from this much": the caller decides whether to wait for more.
pub fn judge(hierarchy: &Hierarchy, leaves: &[Known]) -> Decision {
    judge_total(hierarchy, leaves.into(), Total::Sum, &[])
}

pub fn judge_total(
    hierarchy: &Hierarchy,
    leaves: Vec<Known>,
    whole: Total,
    gaps: &[Gap],
) -> Decision {
    let floor = if hierarchy.is_latency {
        0.0
    } else {
        f64::NEG_INFINITY
    };
    let each = || leaves.iter().copied();
    let mut least = hierarchy.evaluate(each().map(|known| known.own().max(floor)));
    let (mut total, mut most) = (Some(least[0]), least[0]);
    let is_exact = leaves
        .iter()
        .all(|known| matches!(known, Known::Exactly(_)));
    if !is_exact {
        least[0] = hierarchy.total(each().map(|known| known.least().max(floor)));
    }
    match whole {
        Total::Sum if is_exact => {}
        Total::Sum => {
            most = hierarchy.total(each().map(Known::most));
            let is_stated = leaves.iter().all(|known| known.share().is_some());
            total = is_stated.then(|| hierarchy.total(each().filter_map(Known::share)));
        }
        Total::Whole {
            value,
            least: own_least,
            most: own_most,
        } => {
            // Where a quiet observer's stamps are missing, what it vouches for is all that bounds the total.
            let is_vouched = leaves.iter().any(|known| matches!(known, Known::AtMost(_)));
            most = own_most;
            if is_vouched && gaps.is_empty() && most.is_finite() {
                most = most.min(hierarchy.total(each().map(Known::most)));
            }
            // Parts in a row can overlap in time, as in a loop with a fork, so a measured total comes first.
            least[0] = if most.is_finite() {
                own_least.max(least[0].min(most))
            } else {
                own_least.max(least[0])
            };
            total = value.map(|value| value.max(least[0]));
        }
    }
    let mut decision = Decision {
        verdict: Verdict::Met,
        total,
        most,
        culprits: Vec::new(),
        absorbers: Vec::new(),
        least,
        leaves,
        reason: None,
        way: None,
        first_seen: None,
        last_seen: None,
        needs_values: false,
    };
    decision.conclude(hierarchy, gaps);
    decision
}

impl Decision {
    fn conclude(&mut self, hierarchy: &Hierarchy, gaps: &[Gap]) {
        let is_violated = self.is_over(hierarchy, 0);
        if !is_violated && exceeds(self.most, hierarchy.root().threshold) {
            self.verdict = Verdict::Unknown;
            self.reason = Some(self.what_is_missing());
        }
        let mut blamed = Vec::new();
        for leaf in hierarchy.leaves() {
            if !self.is_over(hierarchy, leaf) {
                continue;
            }
            let parent = |node: &usize| hierarchy.nodes[*node].parent;
            let absorber = std::iter::successors(Some(leaf), parent)
                .find(|&node| !self.is_over(hierarchy, node));
            if self.verdict != Verdict::Unknown {
                self.absorbers.extend(absorber);
            }
            if !is_violated || absorber.is_none() {
                let excess = self.least[leaf] - hierarchy.nodes[leaf].threshold;
                blamed.push((excess, Culprit::Node(leaf)));
            }
        }
        if is_violated {
            self.verdict = Verdict::Violated;
            let mut late_gaps = self.gaps_to_blame(hierarchy, gaps);
            if !blamed.is_empty() {
                late_gaps.retain(|(excess, _)| *excess > TICK);
            }
            blamed.splice(..0, late_gaps);
        } else if blamed.is_empty() {
            return;
        } else if self.verdict == Verdict::Met {
            self.verdict = Verdict::Absorbed;
        }
        self.absorbers.sort_unstable();
        self.absorbers.dedup();
        blamed.sort_by(|a, b| b.0.total_cmp(&a.0));
        self.culprits = blamed.into_iter().map(|(_, culprit)| culprit).collect();
    }

    /// The root bears what no component covers, out of what the thresholds on the item's route leave
    /// of the limit. The longest gaps are to blame for what goes beyond that.
    fn gaps_to_blame(&self, hierarchy: &Hierarchy, gaps: &[Gap]) -> Vec<(f64, Culprit)> {
        if gaps.is_empty() {
            return Vec::new();
        }
        let nodes: Vec<usize> = hierarchy.leaves().collect();
        let on_route = |(&node, known): (&usize, &Known)| match known {
            Known::Skipped => 0.0,
            _ => hierarchy.nodes[node].threshold,
        };
        let slack = hierarchy.root().threshold
            - hierarchy.total(nodes.iter().zip(&self.leaves).map(on_route));
        let mut longest: Vec<&Gap> = gaps.iter().filter(|gap| gap.own > 0.0).collect();
        longest.sort_by(|a, b| b.own.total_cmp(&a.own));
        let mut excess = longest.iter().map(|gap| gap.own).sum::<f64>() - slack.max(0.0);
        let mut blamed = Vec::new();
        for gap in longest {
            if excess > 0.0 {
                blamed.push((excess.min(gap.own), Culprit::Gap(gap.name.clone())));
            }
            excess -= gap.own;
        }
        blamed
    }

    fn what_is_missing(&self) -> &'static str {
        let any = |test: fn(&Known) -> bool| self.leaves.iter().any(test);
        if any(|known| matches!(known, Known::Awaited | Known::Open(_) | Known::Lost(_))) {
            NO_VALUE
        } else if any(|known| matches!(known, Known::AtMost(_))) {
            NOT_ASKED
        } else {
            BOUNDED
        }
    }
}
