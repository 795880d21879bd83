//! An observer: the function block type that holds one sub-contract's threshold.
//!
//! The reporter runs its observers one after the other, after every tapped event, and at every
//! tick while work is open. They own no timer, so no number of them can overflow a queue.

use super::builder::Builder;
use super::tap::Tap;
use crate::iec61499::network::Composite;
use crate::iec61499::value::{TIME, Value};

pub const SCAN: &str = "SCAN";
pub const SCANNED: &str = "SCANNED";
pub const THRESHOLD: &str = "THRESHOLD";
/// The output that shows the threshold in force, for the observers that vouch.
pub const IN_FORCE: &str = "IN_FORCE";

/// What an observer tells the reporter, each through an event output.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Signal {
    /// Work is open, so it has to be run again at the next tick.
    Busy,
    /// Open work has just passed its threshold, or has ended after that.
    Due,
    /// Open work is past its threshold.
    Late,
    /// This frame has to be reported.
    Alarm,
    /// Events went by that the observer never saw.
    Missed,
}

impl Signal {
    pub fn port(self) -> &'static str {
        match self {
            Self::Busy => "BUSY",
            Self::Due => "DUE",
            Self::Late => "LATE",
            Self::Alarm => "ALARM",
            Self::Missed => "MISSED",
        }
    }

    fn comment(self) -> &'static str {
        match self {
            Self::Busy => "Work is open",
            Self::Due => "Open work has just passed the threshold",
            Self::Late => "Open work is past the threshold",
            Self::Alarm => "This has to be reported",
            Self::Missed => "An event went by unseen",
        }
    }
}

/// What an observer checks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Check {
    /// That work is not open for longer than the threshold.
    Watchdog,
    /// That too, and each finished item, so that only violations need reporting.
    Latency,
    /// That no sampled value is above the threshold.
    Ceiling,
    /// Nothing: every event is reported.
    Change,
}

impl Check {
    pub const ALL: [Self; 4] = [Self::Watchdog, Self::Latency, Self::Ceiling, Self::Change];

    pub fn word(self) -> &'static str {
        match self {
            Self::Watchdog => "watchdog",
            Self::Latency => "latency",
            Self::Ceiling => "ceiling",
            Self::Change => "change",
        }
    }

    pub fn signals(self) -> &'static [Signal] {
        match self {
            Self::Watchdog => &[Signal::Busy, Signal::Due],
            Self::Latency => &[
                Signal::Busy,
                Signal::Due,
                Signal::Late,
                Signal::Alarm,
                Signal::Missed,
            ],
            Self::Ceiling => &[Signal::Alarm, Signal::Missed],
            Self::Change => &[Signal::Alarm],
        }
    }

    /// The inner pin that holds the threshold.
    pub fn threshold_pin(self) -> Option<&'static str> {
        match self {
            Self::Watchdog => Some("WATCH.PT"),
            Self::Latency | Self::Ceiling => Some("BOUND.IN"),
            Self::Change => None,
        }
    }

    /// Whether every event that it lets pass in silence was within the threshold.
    pub fn vouches(self) -> bool {
        matches!(self, Self::Latency | Self::Ceiling)
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Observer {
    /// Also the name of its type.
    pub name: String,
    pub check: Check,
    /// Positions among the station's taps. For a sampled value, both are its one tap.
    pub start: usize,
    pub finish: usize,
    pub threshold: Value,
    pub comment: String,
    pub description: String,
}

/// A data input of an observer, and the reporter's block that feeds it.
pub struct Input {
    pub port: String,
    pub block: String,
}

impl Observer {
    /// The pin of the reporter that holds its threshold.
    pub fn threshold_pin(&self) -> Option<String> {
        Some(format!("{}.{}", self.name, self.check.threshold_pin()?))
    }

    pub fn inputs(&self, taps: &[Tap]) -> Vec<Input> {
        let (start, finish) = (&taps[self.start], &taps[self.finish]);
        let mut inputs = Vec::new();
        let mut add = |name: &str, tap: &Tap, what: &str, depth: usize| {
            for age in 1..=depth {
                inputs.push(Input {
                    port: format!("{name}{age}"),
                    block: tap.kept(what, age),
                });
            }
        };
        match self.check {
            Check::Watchdog => {
                add("STARTED", start, "STAMP", 1);
                add("FINISHED", finish, "STAMP", 1);
            }
            Check::Latency => {
                add("STARTED", start, "STAMP", 2);
                add("FINISHED", finish, "STAMP", 2);
            }
            Check::Ceiling => {
                add("SAMPLED", finish, "STAMP", 2);
                add("VALUE", finish, "VALUE", 1);
            }
            Check::Change => add("SAMPLED", finish, "STAMP", 1),
        }
        inputs
    }

    pub fn composite(&self, taps: &[Tap]) -> Composite {
        let mut builder = Builder::named(&self.name, &self.comment);
        builder.composite.description.clone_from(&self.description);
        builder.event_input(
            SCAN,
            "After every tapped event, and every tick while work is open",
        );
        builder.event_output(SCANNED, "To the next observer");
        for signal in self.check.signals() {
            builder.event_output(signal.port(), signal.comment());
        }
        for input in self.inputs(taps) {
            let of = match input.port.starts_with("VALUE") {
                true => self.threshold.data_type(),
                false => &TIME,
            };
            builder.data_input(&input.port, of, SCAN, "From the tap; 1 is the latest");
        }
        if self.check != Check::Change {
            let comment = "What the sub-contract guarantees";
            builder.setting(THRESHOLD, &self.threshold, SCAN, comment);
        }
        if self.check.vouches() {
            let of = self.threshold.data_type();
            builder.data_output(
                IN_FORCE,
                of,
                "BOUND.OUT",
                SCANNED,
                "The threshold, for the report",
            );
        }
        match self.check {
            Check::Watchdog => {
                watchdog(&mut builder, THRESHOLD);
                builder.on("WATCH.CNF", &[SCANNED]);
            }
            Check::Latency => latency(&mut builder),
            Check::Ceiling => {
                builder.latch("BOUND", self.threshold.data_type(), THRESHOLD, "");
                builder.on(SCAN, &["BOUND.REQ"]);
                when_new(&mut builder, "SAMPLED1");
                unless_missed(&mut builder, "SAMPLED1", "SAMPLED2");
                unless_within(&mut builder, "VALUE1");
            }
            Check::Change => {
                when_new(&mut builder, "SAMPLED1");
                builder.latch("SEEN", &TIME, "SAMPLED1", "The last event seen");
                builder.on("IF_NEW.EO1", &["SEEN.REQ", Signal::Alarm.port(), SCANNED]);
            }
        }
        builder.finish()
    }
}

/// `FB_TON` reads the clock when it is asked, and starts no timer.
fn watchdog(builder: &mut Builder, threshold: &str) {
    let stamps = [("IN1", "STARTED1"), ("IN2", "FINISHED1")];
    builder.block("OPEN", "F_GT", &stamps, "Is an item inside?");
    let inputs = [("IN", "OPEN.OUT"), ("PT", threshold)];
    builder.block("WATCH", "FB_TON", &inputs, "For longer than the threshold?");
    builder.block("EDGE", "E_D_FF", &[("D", "WATCH.Q")], "");
    builder.block("IF_OPEN", "E_PERMIT", &[("PERMIT", "OPEN.OUT")], "");
    builder.on(SCAN, &["OPEN.REQ", "WATCH.REQ", "EDGE.CLK", "IF_OPEN.EI"]);
    builder.on("IF_OPEN.EO", &[Signal::Busy.port()]);
    builder.on("EDGE.EO", &[Signal::Due.port()]);
}

fn latency(builder: &mut Builder) {
    builder.latch("BOUND", &TIME, THRESHOLD, "");
    builder.on(
        SCAN,
        &["BOUND.REQ", "IF_LATE.EI", "CROWDED.REQ", "IF_CROWDED.CLK"],
    );
    watchdog(builder, "BOUND.OUT");
    builder.block("IF_LATE", "E_PERMIT", &[("PERMIT", "WATCH.Q")], "");
    builder.on("IF_LATE.EO", &[Signal::Late.port()]);
    let stamps = [("IN1", "STARTED2"), ("IN2", "FINISHED1")];
    builder.block("CROWDED", "F_GT", &stamps, "Are two items inside?");
    builder.block("IF_CROWDED", "E_D_FF", &[("D", "CROWDED.OUT")], "");
    builder.on("IF_CROWDED.EO", &[Signal::Missed.port()]);

    when_new(builder, "FINISHED1");
    unless_missed(builder, "FINISHED1", "FINISHED2");
    let starts = [("G", "OPEN.OUT"), ("IN0", "STARTED1"), ("IN1", "STARTED2")];
    builder.block(
        "BEGAN_PICK",
        "F_SEL",
        &starts,
        "The next item may be inside already",
    );
    builder.latch("BEGAN", &TIME, "BEGAN_PICK.OUT", "");
    let ends = [("IN1", "FINISHED1"), ("IN2", "BEGAN.OUT")];
    builder.block("TOOK_SUB", "F_SUB", &ends, "");
    builder.latch("TOOK", &TIME, "TOOK_SUB.OUT", "The item's latency");
    let group = ["BEGAN_PICK.REQ", "BEGAN.REQ", "TOOK_SUB.REQ", "TOOK.REQ"];
    builder.on("IF_NEW.EO1", &group);
    unless_within(builder, "TOOK.OUT");
}

/// `IF_NEW.EO1` fires once for each new value of `stamp`.
fn when_new(builder: &mut Builder, stamp: &str) {
    let stamps = [("IN1", stamp), ("IN2", "SEEN.OUT")];
    builder.block("FRESH", "F_NE", &stamps, "Has there been an event?");
    builder.block("IF_NEW", "E_SWITCH", &[("G", "FRESH.OUT")], "");
    builder.on(SCAN, &["FRESH.REQ", "IF_NEW.EI"]);
    builder.on("IF_NEW.EO0", &[SCANNED]);
}

/// `previous` is the stamp before the latest, and should be the one that was seen last time.
fn unless_missed(builder: &mut Builder, latest: &str, previous: &str) {
    let stamps = [("IN1", previous), ("IN2", "SEEN.OUT")];
    builder.block("SKIPPED", "F_NE", &stamps, "Was there another before it?");
    builder.block("IF_SKIPPED", "E_PERMIT", &[("PERMIT", "SKIPPED.OUT")], "");
    builder.latch("SEEN", &TIME, latest, "The last event seen");
    builder.on("IF_NEW.EO1", &["SKIPPED.REQ", "IF_SKIPPED.EI", "SEEN.REQ"]);
    builder.on("IF_SKIPPED.EO", &[Signal::Missed.port()]);
}

/// Asks "within?" and not "over?", so that a value that cannot be compared leads to a report.
fn unless_within(builder: &mut Builder, value: &str) {
    let inputs = [("IN1", "BOUND.OUT"), ("IN2", value)];
    builder.block("WITHIN", "F_GE", &inputs, "Within the threshold?");
    builder.block("IF_WITHIN", "E_SWITCH", &[("G", "WITHIN.OUT")], "");
    builder.on("IF_NEW.EO1", &["WITHIN.REQ", "IF_WITHIN.EI"]);
    builder.on("IF_WITHIN.EO0", &[Signal::Alarm.port(), SCANNED]);
    builder.on("IF_WITHIN.EO1", &[SCANNED]);
}
