//! A plant as its file describes it. `at` fields are offsets into the file, for errors found later.

use crate::contract::joint::Series;
use crate::contract::statistics::{Statistics, Summary};
use crate::error::Error;
use crate::forte::client::Endpoint;
use crate::iec61499::names::Pin;
use crate::iec61499::value::Value;
use crate::input::quantity::{Quantity, Unit};
use crate::input::source::Source;
use crate::resilience::recovery::ladder::Policy;
use crate::trace::graph::Habits;
use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

pub const DEFAULT_NAME: &str = "plant";
/// The port that reports go to by default.
pub const DEFAULT_PORT: u16 = 61550;

/// The property that is measured between two events. Every other is a sampled value.
pub const LATENCY: &str = "latency";

#[derive(Debug)]
pub struct Plant {
    pub source: Source,
    pub format: usize,
    pub name: String,
    pub monitor: Monitor,
    pub mqtt: Option<Mqtt>,
    pub devices: BTreeMap<String, Device>,
    pub components: Vec<Component>,
    pub contracts: Vec<Contract>,
}

impl Plant {
    /// Every action that recovery could carry out.
    pub fn actions(&self) -> Vec<&Action> {
        let mut actions = Vec::new();
        for recovery in self.components.iter().flat_map(|each| &each.recovery) {
            actions.extend(&recovery.actions);
        }
        for contract in &self.contracts {
            actions.extend(contract.recovery.iter().flat_map(|each| &each.actions));
            if let Some(mode) = contract.fallback() {
                let Mode { enter, leave, .. } = &contract.modes[mode];
                actions.extend(enter.iter().chain(leave));
            }
        }
        actions
    }

    pub fn error(&self, at: usize, message: impl Into<String>) -> Error {
        self.source.error(at, message)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum Http {
    Off,
    /// Served if the port happens to be free.
    Default,
    At(SocketAddr),
}

#[derive(Debug, Clone)]
pub struct Monitor {
    pub at: usize,
    pub listen: SocketAddr,
    pub advertise: Option<String>,
    pub http: Http,
    pub silence: Duration,
    pub retention: Duration,
    /// In bytes.
    pub journal_size: Option<u64>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Mqtt {
    pub host: String,
    pub port: u16,
    pub tls: bool,
    pub ca_file: Option<PathBuf>,
    pub prefix: String,
    pub username: Option<String>,
    pub password_env: Option<String>,
}

#[derive(Debug, Clone)]
pub struct Device {
    pub endpoint: Endpoint,
    /// Where its reports come from, if not from its address.
    pub sender: Option<IpAddr>,
    /// It gets taps that may not fit into an event queue of the usual length.
    pub allows_crowding: bool,
}

/// A resource of a device.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Location {
    pub device: String,
    pub resource: String,
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(
            f,
            "resource `{}` of device `{}`",
            self.resource, self.device
        )
    }
}

#[derive(Debug)]
pub struct Component {
    pub at: usize,
    pub name: String,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub location: Option<Location>,
    pub parts: Vec<usize>,
    pub properties: Vec<Property>,
    pub recovery: Option<Box<Recovery>>,
}

impl Component {
    pub fn property(&self, name: &str) -> Option<&Property> {
        self.properties
            .iter()
            .find(|property| property.name == name)
    }
}

#[derive(Debug)]
pub struct Property {
    pub at: usize,
    pub name: String,
    /// Of the statistics, and of a sampled pin.
    pub unit: Option<Unit>,
    pub figures: Option<Figures>,
    pub modes: Vec<(String, Figures)>,
    pub theta: Option<f64>,
    pub reserve: f64,
    pub probe: Option<Probe>,
}

/// What is known of a property's values.
#[derive(Debug, Clone)]
pub struct Figures {
    pub statistics: Statistics,
    pub samples: Option<Box<Series>>,
}

impl Figures {
    pub fn of(statistics: Statistics) -> Self {
        Self {
            statistics,
            samples: None,
        }
    }

    /// `None` for fewer than two.
    pub fn of_samples(samples: Series, format: usize) -> Option<Self> {
        let summary = Summary::of(&samples.numbers())?;
        let mut statistics = Statistics::new(summary.mean, summary.std_dev);
        // A long tail reaches beyond six deviations.
        if format > 1 {
            statistics.max = f64::INFINITY;
        }
        Some(Self {
            statistics,
            samples: Some(samples.into()),
        })
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self {
            statistics: self.statistics.scaled(factor),
            samples: self
                .samples
                .as_ref()
                .map(|samples| samples.scaled(factor).into()),
        }
    }
}

/// Where a property's values come from.
#[derive(Debug, Clone)]
pub enum Probe {
    Latency(Box<Latency>),
    Sampled {
        sample: Pin,
        value: Pin,
    },
    /// The total of a contract that another monitor watches.
    Remote {
        monitor: String,
        contract: String,
    },
}

/// The pins of a component, and how items go through it.
#[derive(Debug, Clone, PartialEq)]
pub struct Latency {
    pub start: Pin,
    pub finish: Pin,
    /// Where the finish and the rejects are, if not with the start. The component is then a hop.
    pub finish_at: Option<Location>,
    pub keys: Option<(Pin, Pin)>,
    /// These fire in place of the finish, for an item that leaves.
    pub rejects: Vec<Pin>,
    pub reject_key: Option<Pin>,
    /// These begin other work that ends at the same finish.
    pub other_starts: Vec<Pin>,
    pub habits: Habits,
}

impl Latency {
    pub fn between(start: Pin, finish: Pin) -> Self {
        Self {
            start,
            finish,
            finish_at: None,
            keys: None,
            rejects: Vec::new(),
            reject_key: None,
            other_starts: Vec::new(),
            habits: Habits::default(),
        }
    }

    /// Whether every start leads to one finish in the same resource, and nothing else does.
    pub fn is_plain(&self) -> bool {
        self.finish_at.is_none()
            && self.rejects.is_empty()
            && self.other_starts.is_empty()
            && !(self.habits.may_leave || self.habits.merges)
    }
}

#[derive(Debug)]
pub struct Contract {
    pub at: usize,
    pub name: String,
    pub property: String,
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
    pub via: Vec<String>,
    /// An item takes one component of each list, where they follow the same pin.
    pub alternatives: Vec<Vec<String>>,
    /// The time between components counts too.
    pub is_whole_way: bool,
    pub only_violations: bool,
    pub handover: Option<Duration>,
    pub assumptions: Vec<Assumption>,
    /// The first is the normal one.
    pub modes: Vec<Mode>,
    pub recovery: Option<Recovery>,
}

impl Contract {
    /// The mode that recovery may change to.
    pub fn fallback(&self) -> Option<usize> {
        Some(self.recovery.as_ref()?.policy.fallback?.mode)
    }

    /// The watched assumptions that tell the normal mode from this one.
    pub fn telling_assumptions(&self, mode: usize) -> impl Iterator<Item = usize> {
        (0..self.assumptions.len()).filter(move |&at| {
            self.assumptions[at].watch.is_some()
                && self.modes[0].conditions[at] != self.modes[mode].conditions[at]
        })
    }
}

pub const NORMAL_MODE: &str = "normal";

#[derive(Debug, Clone)]
pub struct Mode {
    /// Of the limit.
    pub at: usize,
    pub name: String,
    pub limit: Quantity,
    /// In the limit's unit.
    pub reserve: f64,
    pub theta: f64,
    /// One for each of the contract's assumptions.
    pub conditions: Vec<Condition>,
    pub enter: Vec<Action>,
    pub leave: Vec<Action>,
}

#[derive(Debug, Clone)]
pub struct Assumption {
    pub name: String,
    /// The resource, the event and the value. Without them it is only written down.
    pub watch: Option<(Location, Pin, Pin)>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Condition {
    Equals(String),
    Between(f64, f64),
}

impl Condition {
    pub fn holds(&self, value: &Value) -> bool {
        // A REAL holds 0.1 only roughly, and a tap widens it to an LREAL.
        let is_single =
            matches!(*value, Value::Real(_, number) if f64::from(number as f32) == number);
        let single = |number: f64| {
            if is_single && (number as f32).is_finite() && number.fract() != 0.0 {
                f64::from(number as f32)
            } else {
                number
            }
        };
        match (self, value) {
            (Self::Equals(wanted), Value::Text(of, _)) => {
                Value::parse_as(wanted, of).as_ref() == Some(value)
            }
            (Self::Equals(wanted), _) => {
                Value::parse(wanted)
                    .and_then(|wanted| wanted.number())
                    .map(single)
                    == value.number()
            }
            (Self::Between(min, max), _) => value
                .number()
                .is_some_and(|n| (single(*min)..=single(*max)).contains(&n)),
        }
    }

    pub fn describe(&self, name: &str) -> String {
        match *self {
            Self::Equals(ref wanted) => format!("{name} = {wanted}"),
            Self::Between(min, f64::INFINITY) => format!("{name} >= {min}"),
            Self::Between(f64::NEG_INFINITY, max) => format!("{name} <= {max}"),
            Self::Between(min, max) => format!("{min} <= {name} <= {max}"),
        }
    }
}

#[derive(Debug, Clone)]
pub struct Recovery {
    pub policy: Policy,
    pub actions: Vec<Action>,
}

#[derive(Debug, Clone)]
pub struct Action {
    pub location: Location,
    pub pin: Pin,
    /// `None` fires an event.
    pub value: Option<String>,
}

impl Mode {
    /// The writes of `enter` that `leave` does not take back. A pulse, which sets a pin and resets it, is none.
    pub fn lasting_writes(&self) -> impl Iterator<Item = &Action> {
        self.enter.iter().filter(|action| {
            let writes_it =
                |step: &&Action| step.value.is_some() && step.target() == action.target();
            let mut own = self.enter.iter().filter(writes_it);
            action.value.is_some()
                && own.all(|step| step.value == action.value)
                && !self.leave.iter().any(|step| writes_it(&step))
        })
    }
}

impl Action {
    /// `DEVICE/RESOURCE/PIN`
    pub fn target(&self) -> String {
        let Location { device, resource } = &self.location;
        format!("{device}/{resource}/{}", self.pin)
    }
}

impl std::fmt::Display for Action {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.value {
            Some(value) => write!(
                f,
                "write {value} to {} on {}",
                self.pin, self.location.device
            ),
            None => write!(f, "trigger {} on {}", self.pin, self.location.device),
        }
    }
}
