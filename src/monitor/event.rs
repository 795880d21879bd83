//! What the monitor tells the world. The JSON form is printed, stored and published, so fields are only ever added.

use crate::contract::hierarchy::Hierarchy;
use crate::resilience::judge::{Culprit, Decision, FirstSeen, Known, Verdict};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::sync::Arc;

pub type Name = Arc<str>;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Unfinished {
    pub component: Name,
    pub elapsed: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DeviceState {
    /// Nothing has been heard yet. No event tells of this.
    Waiting,
    Up,
    Down,
    /// Only in an event. The device is up again by then.
    Restarted,
}

impl DeviceState {
    pub fn word(self) -> &'static str {
        match self {
            Self::Waiting => "waiting",
            Self::Up => "up",
            Self::Down => "down",
            Self::Restarted => "restarted",
        }
    }
}

/// What a verdict says of its item's way.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Route {
    /// Why it is unknown, and what would settle it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub reason: Option<Name>,
    /// The time in each gap between components. It is there whenever the total is the whole way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uncovered: Option<BTreeMap<Name, f64>>,
    /// How far the total can be out because its ends are on different clocks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub uncertainty: Option<f64>,
    /// The components that the item went through, where it could have gone through others.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub route: Vec<Name>,
    /// The pin after which an item that has not arrived was not seen.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_seen: Option<Name>,
    #[serde(skip)]
    pub first_seen: Option<FirstSeen>,
}

impl Route {
    fn of(hierarchy: &Hierarchy, names: &[Name], decision: &Decision) -> Self {
        let mut route = Vec::new();
        // Where it is not known which events were an item's, neither is its route.
        let is_followed = decision.verdict != Verdict::Unknown || decision.most.is_finite();
        if is_followed && decision.leaves.contains(&Known::Skipped) {
            let taken = hierarchy
                .leaves()
                .zip(&decision.leaves)
                .filter(|(_, known)| **known != Known::Skipped);
            route.extend(taken.map(|(node, _)| names[node].clone()));
        }
        let way = decision.way.as_ref();
        Self {
            reason: decision.reason.map(Name::from),
            uncovered: way.map(|way| {
                way.gaps
                    .iter()
                    .map(|gap| (gap.name.clone(), tidy(gap.value.max(0.0))))
                    .collect()
            }),
            uncertainty: way.and_then(|way| way.uncertainty),
            route,
            last_seen: decision.last_seen.clone(),
            first_seen: decision.first_seen.clone(),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "lowercase")]
pub enum Event {
    Ready {
        listen: String,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        dashboard: Option<String>,
    },
    Sample {
        contract: Name,
        component: Name,
        cycle: u64,
        value: f64,
        threshold: f64,
        violated: bool,
    },
    Overdue {
        contract: Name,
        component: Name,
        cycle: u64,
        elapsed: f64,
        threshold: f64,
    },
    Verdict {
        contract: Name,
        cycle: u64,
        verdict: Verdict,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        total: Option<f64>,
        /// For a violation that was proved before every value was in.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        at_least: Option<f64>,
        /// The least and the most that the total can be, where events could only be bounded.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        range: Option<[f64; 2]>,
        limit: f64,
        /// Unless it is the normal one.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        mode: Option<Name>,
        culprits: Vec<Name>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        absorbed_by: Vec<Name>,
        #[serde(default, skip_serializing_if = "Vec::is_empty")]
        unfinished: Vec<Unfinished>,
        /// Each component's value, where `sample` events alone do not give them all.
        #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
        values: BTreeMap<Name, f64>,
        #[serde(flatten)]
        route: Box<Route>,
    },
    /// Items that have rightly ended in a component, and get no verdict.
    Left {
        contract: Name,
        component: Name,
        count: u64,
    },
    Unpaired {
        contract: Name,
        component: Name,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        cycle: Option<u64>,
        reason: Name,
    },
    Lost {
        contract: Name,
        component: Name,
        count: u64,
    },
    Device {
        device: Name,
        state: DeviceState,
    },
    /// `suspended`, `resumed` or `mode`.
    Assumption {
        contract: Name,
        state: Name,
        mode: Name,
        detail: String,
    },
    /// `started`, `done`, `failed`, `declined`, `disabled` or `capped`.
    Action {
        contract: Name,
        level: Name,
        action: String,
        outcome: Name,
        detail: String,
    },
    Drift {
        contract: Name,
        component: Name,
        drifted: bool,
        mean: f64,
        std_dev: f64,
    },
    /// The monitor about itself. `docs/commands.md` lists the kinds.
    Notice {
        kind: Name,
        message: String,
    },
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Record {
    #[serde(flatten)]
    pub event: Event,
    #[serde(with = "time")]
    pub time: Timestamp,
}

/// RFC 3339 in UTC, always with six decimals so that the text sorts.
mod time {
    use jiff::Timestamp;
    use jiff::fmt::temporal::DateTimePrinter;
    use serde::{Deserialize, Deserializer, Serializer};

    pub fn serialize<S: Serializer>(time: &Timestamp, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(
            &DateTimePrinter::new()
                .precision(Some(6))
                .timestamp_to_string(time),
        )
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Timestamp, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(serde::de::Error::custom)
    }
}

/// Without the noise that adding decimal fractions in binary leaves.
fn tidy(value: f64) -> f64 {
    if (1e-3..1e6).contains(&value.abs()) {
        (value * 1e9).round() / 1e9
    } else {
        value
    }
}

impl Event {
    pub const KINDS: [&str; 12] = [
        "ready",
        "sample",
        "overdue",
        "verdict",
        "unpaired",
        "lost",
        "device",
        "assumption",
        "action",
        "drift",
        "notice",
        "left",
    ];

    /// `names` has one for each node.
    pub fn of_decision(
        hierarchy: &Hierarchy,
        names: &[Name],
        cycle: u64,
        decision: &Decision,
        with_values: bool,
    ) -> Self {
        let exact = |(node, known): (usize, &Known)| Some((names[node].clone(), known.sample()?));
        let blamed = |culprit: &Culprit| match culprit {
            Culprit::Node(node) => names[*node].clone(),
            Culprit::Gap(name) => name.clone(),
        };
        let is_rough = decision.way.is_some()
            || decision
                .leaves
                .iter()
                .any(|known| matches!(known, Known::Roughly(_)));
        let unfinished = hierarchy
            .leaves()
            .zip(&decision.leaves)
            .filter_map(|(node, known)| match *known {
                Known::Open(elapsed) | Known::Lost(elapsed) if elapsed.is_finite() => {
                    Some(Unfinished {
                        component: names[node].clone(),
                        elapsed: elapsed.max(0.0),
                    })
                }
                _ => None,
            });
        Self::Verdict {
            contract: names[0].clone(),
            cycle,
            verdict: decision.verdict,
            total: decision.total.map(tidy),
            at_least: (decision.total.is_none() && decision.verdict == Verdict::Violated)
                .then(|| tidy(decision.least[0])),
            range: (decision.most.is_finite() && decision.most > decision.least[0] && is_rough)
                .then(|| [decision.least[0], decision.most].map(tidy)),
            limit: hierarchy.root().threshold,
            mode: None,
            culprits: decision.culprits.iter().map(blamed).collect(),
            absorbed_by: decision
                .absorbers
                .iter()
                .map(|&node| names[node].clone())
                .collect(),
            unfinished: unfinished.collect(),
            values: if with_values {
                hierarchy
                    .leaves()
                    .zip(&decision.leaves)
                    .filter_map(exact)
                    .collect()
            } else {
                BTreeMap::new()
            },
            route: Route::of(hierarchy, names, decision).into(),
        }
    }

    pub fn in_mode(mut self, name: Option<Name>) -> Self {
        if let Self::Verdict { mode, .. } = &mut self {
            *mode = name;
        }
        self
    }

    pub fn notice(kind: &str, message: impl ToString) -> Self {
        Self::Notice {
            kind: kind.into(),
            message: message.to_string(),
        }
    }

    pub fn kind(&self) -> &'static str {
        Self::KINDS[match self {
            Self::Ready { .. } => 0,
            Self::Sample { .. } => 1,
            Self::Overdue { .. } => 2,
            Self::Verdict { .. } => 3,
            Self::Unpaired { .. } => 4,
            Self::Lost { .. } => 5,
            Self::Device { .. } => 6,
            Self::Assumption { .. } => 7,
            Self::Action { .. } => 8,
            Self::Drift { .. } => 9,
            Self::Notice { .. } => 10,
            Self::Left { .. } => 11,
        }]
    }

    pub fn contract(&self) -> Option<&str> {
        match self {
            Self::Ready { .. } | Self::Device { .. } | Self::Notice { .. } => None,
            Self::Sample { contract, .. }
            | Self::Overdue { contract, .. }
            | Self::Verdict { contract, .. }
            | Self::Unpaired { contract, .. }
            | Self::Lost { contract, .. }
            | Self::Left { contract, .. }
            | Self::Assumption { contract, .. }
            | Self::Action { contract, .. }
            | Self::Drift { contract, .. } => Some(contract),
        }
    }

    /// Whether it is about this component, or blames it.
    pub fn concerns(&self, name: &str) -> bool {
        match self {
            Self::Verdict { culprits, .. } => culprits.iter().any(|culprit| **culprit == *name),
            Self::Sample { component, .. }
            | Self::Overdue { component, .. }
            | Self::Unpaired { component, .. }
            | Self::Lost { component, .. }
            | Self::Left { component, .. }
            | Self::Drift { component, .. }
            | Self::Action {
                level: component, ..
            } => **component == *name,
            _ => false,
        }
    }

    /// What is shed first under overload.
    pub fn is_routine(&self) -> bool {
        matches!(
            self,
            Self::Sample { .. }
                | Self::Left { .. }
                | Self::Verdict {
                    verdict: Verdict::Met,
                    ..
                }
        )
    }
}
