//! Observers: the function block type that watches one sub-contract, and the reports it sends.

mod circuit;
pub mod report;

use crate::iec61499::names::{Pin, is_name};
use crate::iec61499::network::{Composite, Connection};
use crate::iec61499::value::{LREAL, Value};
use std::net::SocketAddrV4;

/// The version of the networks, their records and their reports. Devices and projects keep all three, so a
/// change to any needs a new number, and the old one must still be read and removed.
pub const FORMAT: u16 = 1;
/// Observers in one resource are numbered from 1 to this, so that they can be found without a listing.
pub const SLOTS: usize = 32;
/// Every observer reports at least this often, in milliseconds, give or take a tenth.
pub const HEARTBEAT_MS: u64 = 1000;
/// Fewer than fill Linux's default send buffer, and a divisor of 2³², where sequence numbers wrap round.
pub const REPORTS_PER_SOCKET: u32 = 128;

/// Which network an observer is. The numbers are part of the format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Shape {
    /// One item at a time; reports every start and finish.
    Serial = 0,
    SerialKeyed = 1,
    /// Several items at a time.
    Overlapping = 2,
    OverlappingKeyed = 3,
    /// One item at a time; reports only violations, and remembers its last values.
    Quiet = 4,
    Sampled = 5,
    SampledQuiet = 6,
}

impl Shape {
    pub const ALL: [Self; 7] = [
        Self::Serial,
        Self::SerialKeyed,
        Self::Overlapping,
        Self::OverlappingKeyed,
        Self::Quiet,
        Self::Sampled,
        Self::SampledQuiet,
    ];

    pub fn is_keyed(self) -> bool {
        matches!(self, Self::SerialKeyed | Self::OverlappingKeyed)
    }

    pub fn is_quiet(self) -> bool {
        matches!(self, Self::Quiet | Self::SampledQuiet)
    }

    pub fn is_sampled(self) -> bool {
        matches!(self, Self::Sampled | Self::SampledQuiet)
    }

    pub fn overlaps(self) -> bool {
        matches!(self, Self::Overlapping | Self::OverlappingKeyed)
    }

    /// The inputs that listen to the application, in the order they are connected: data before events, and the
    /// finish before the start, so that no start is seen whose finish is missed.
    pub fn ports(self) -> &'static [&'static str] {
        match self {
            _ if self.is_sampled() => &["READING", "SAMPLE"],
            _ if self.is_keyed() => &["FINISH_KEY", "START_KEY", "FINISH", "START"],
            _ => &["FINISH", "START"],
        }
    }

    /// The inputs that can be rewritten while the observer runs.
    pub fn settings(self) -> &'static [&'static str] {
        if self.is_sampled() {
            &["THRESHOLD"]
        } else {
            &["THRESHOLD", "ROOT_LIMIT", "RECHECK"]
        }
    }

    /// `threshold` and `limit` are milliseconds, or for a sampled value in the unit of its pin.
    pub fn setting_values(self, threshold: f64, limit: f64) -> Vec<Value> {
        if self.is_sampled() {
            return vec![Value::Real(&LREAL, threshold)];
        }
        let recheck = if self.overlaps() {
            threshold / 20.0
        } else {
            (limit / 50.0).min(threshold)
        };
        [threshold, limit, recheck.clamp(2.0, 50.0).floor()]
            .map(Value::milliseconds)
            .into()
    }
}

/// How far a deployment got. The observer's record holds it, so that another run can finish the job.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Partial,
    Whole,
}

/// Everything that makes an observer what it is, apart from its settings.
#[derive(Debug, Clone, PartialEq)]
pub struct Design {
    /// Also the name of its type.
    pub name: String,
    /// Tells apart the observers of different plant files.
    pub owner: u32,
    /// Ties reports to this observer.
    pub id: u64,
    pub shape: Shape,
    pub monitor: SocketAddrV4,
    /// The application's pin for each of [`Shape::ports`].
    pub taps: Vec<Pin>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Observer {
    pub design: Design,
    /// One for each of [`Shape::settings`].
    pub settings: Vec<Value>,
}

/// Pins of the inner network, after the instance's prefix.
pub mod inner {
    pub const RECORD_BLOCK: &str = "RECORD";
    pub const RECORD: &str = "RECORD.IN";
    pub const INIT: &str = "RECORD.REQ";
    /// Makes the observer report now.
    pub const ASK: &str = "WAKE.EI";
    pub const SENDER_BLOCK: &str = "SEND";
    pub const IS_SENDING: &str = "SEND.QO";
}

/// The prefix of the blocks of a deployed observer. It is short because 2.x cannot list more than 64 KiB.
pub fn slot_prefix(slot: usize) -> String {
    format!("FC{slot}_")
}

impl Design {
    /// What the observer says about itself on the device.
    pub fn record(&self, stage: Stage) -> String {
        let Self {
            name,
            owner,
            id,
            shape,
            monitor,
            taps,
        } = self;
        let stage = if stage == Stage::Whole {
            "whole"
        } else {
            "partial"
        };
        let taps: Vec<&str> = taps.iter().map(Pin::as_str).collect();
        format!(
            "fc{FORMAT} {stage} {name} {owner:x} {id:x} {} {monitor} {}",
            *shape as u8,
            taps.join(" ")
        )
    }

    pub fn from_record(record: &str) -> Option<(Self, Stage)> {
        let mut words = record.strip_prefix(&format!("fc{FORMAT} "))?.split(' ');
        let stage = if words.next()? == "whole" {
            Stage::Whole
        } else {
            Stage::Partial
        };
        let design = Self {
            name: words.next().filter(|name| is_name(name))?.into(),
            owner: u32::from_str_radix(words.next()?, 16).ok()?,
            id: u64::from_str_radix(words.next()?, 16).ok()?,
            shape: *Shape::ALL.get(words.next()?.parse::<usize>().ok()?)?,
            monitor: words.next()?.parse().ok()?,
            taps: words
                .map(|pin| Pin::parse(pin).ok())
                .collect::<Option<_>>()?,
        };
        (design.taps.len() == design.shape.ports().len()).then_some((design, stage))
    }

    pub fn is_data_port(port: &str) -> bool {
        !matches!(port, "START" | "FINISH" | "SAMPLE")
    }

    /// Each port with the pin it listens to.
    pub fn tapped(&self) -> impl Iterator<Item = (&'static str, &Pin)> {
        self.shape.ports().iter().copied().zip(&self.taps)
    }
}

/// The events of a resource's own START block that initialise an observer.
pub const RESTART_EVENTS: [&str; 2] = ["START.COLD", "START.WARM"];

impl Observer {
    /// The one network from which the type file, the project entry, the boot file and the live device all come.
    pub fn composite(&self, stage: Stage) -> Composite {
        circuit::build(self, stage)
    }

    /// The connections from the application into the flattened network.
    pub fn taps(&self, composite: &Composite, prefix: &str, with_restart: bool) -> Vec<Connection> {
        let restart = RESTART_EVENTS
            .iter()
            .filter(|_| with_restart)
            .map(|event| ("INIT", *event));
        let sources = self
            .design
            .tapped()
            .map(|(port, pin)| (port, pin.as_str()))
            .chain(restart);
        let mut taps: Vec<Connection> = Vec::new();
        // The same pin may be both start and finish, and both lead to the clock.
        for tap in sources.flat_map(|(port, source)| composite.attach(prefix, port, source)) {
            if !taps.contains(&tap) {
                taps.push(tap);
            }
        }
        taps
    }
}
