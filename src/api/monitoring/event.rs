//! A monitor's events as types.

use crate::monitor::event::{self as inner, Name, Record};
use crate::resilience::judge;
use std::time::SystemTime;

/// Something that a monitor tells.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Event {
    /// By this host's wall clock.
    pub time: SystemTime,
    /// What has happened.
    pub kind: EventKind,
    /// The line that `monitor --json` prints for it, which has every field of every kind.
    pub json: String,
}

/// The events that most programs need. Values are milliseconds, or in the unit of the contract's limit.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum EventKind {
    /// The monitor is listening, and has deployed if it was asked to.
    Ready,
    /// A component has finished with an item.
    #[non_exhaustive]
    Sample {
        /// Whose it is.
        subject: Subject,
        /// What was measured.
        value: f64,
        /// What the component may take.
        threshold: f64,
    },
    /// A component's threshold has passed, and it has not finished.
    Overdue(Subject),
    /// An item has been judged.
    Verdict(Judgement),
    /// A device has come or gone.
    #[non_exhaustive]
    Device {
        /// As in the plant file.
        device: String,
        /// What it is now.
        state: DeviceState,
    },
    /// Any other. Only [`Event::json`] has it, and a later release may give it a variant.
    #[non_exhaustive]
    Other,
}

/// One item in one component.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subject {
    /// As in the plant file.
    pub contract: String,
    /// As in the plant file.
    pub component: String,
    /// The item's number in its contract.
    pub cycle: u64,
}

/// An item's verdict, and what it rests on.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Judgement {
    /// As in the plant file.
    pub contract: String,
    /// The item's number in its contract.
    pub cycle: u64,
    /// Whether it kept the limit.
    pub verdict: Verdict,
    /// `None` where it is only bounded, or the item has not arrived.
    pub total: Option<f64>,
    /// That of the mode which was in force.
    pub limit: f64,
    /// The largest excess first.
    pub culprits: Vec<String>,
    /// Why it is unknown, and what would settle it.
    pub reason: Option<String>,
}

/// Whether an item kept its contract.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// It kept the limit, and no component passed its threshold.
    Met,
    /// A component was slow, and the others made room.
    Absorbed,
    /// It broke the limit.
    Violated,
    /// Neither could be proved.
    Unknown,
}

/// Whether a device's reports arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DeviceState {
    /// They do.
    Up,
    /// They have stopped.
    Down,
    /// Its observers have begun counting anew.
    Restarted,
}

fn subject(contract: &Name, component: &Name, cycle: u64) -> Subject {
    Subject {
        contract: contract.to_string(),
        component: component.to_string(),
        cycle,
    }
}

impl Verdict {
    fn of(verdict: judge::Verdict) -> Self {
        match verdict {
            judge::Verdict::Met => Self::Met,
            judge::Verdict::Absorbed => Self::Absorbed,
            judge::Verdict::Violated => Self::Violated,
            judge::Verdict::Unknown => Self::Unknown,
        }
    }
}

impl EventKind {
    fn of(event: &inner::Event) -> Self {
        match event {
            inner::Event::Ready { .. } => Self::Ready,
            inner::Event::Sample {
                contract,
                component,
                cycle,
                value,
                threshold,
                ..
            } => Self::Sample {
                subject: subject(contract, component, *cycle),
                value: *value,
                threshold: *threshold,
            },
            inner::Event::Overdue {
                contract,
                component,
                cycle,
                ..
            } => Self::Overdue(subject(contract, component, *cycle)),
            inner::Event::Verdict {
                contract,
                cycle,
                verdict,
                total,
                limit,
                culprits,
                route,
                ..
            } => Self::Verdict(Judgement {
                contract: contract.to_string(),
                cycle: *cycle,
                verdict: Verdict::of(*verdict),
                total: *total,
                limit: *limit,
                culprits: culprits.iter().map(ToString::to_string).collect(),
                reason: route.reason.as_deref().map(Into::into),
            }),
            inner::Event::Device { device, state } => Self::Device {
                device: device.to_string(),
                state: match state {
                    inner::DeviceState::Up => DeviceState::Up,
                    inner::DeviceState::Restarted => DeviceState::Restarted,
                    inner::DeviceState::Down | inner::DeviceState::Waiting => DeviceState::Down,
                },
            },
            _ => Self::Other,
        }
    }
}

impl Event {
    pub(super) fn of(record: &Record, json: &str) -> Self {
        Self {
            time: record.time.try_into().unwrap_or(SystemTime::UNIX_EPOCH),
            kind: EventKind::of(&record.event),
            json: json.into(),
        }
    }
}
