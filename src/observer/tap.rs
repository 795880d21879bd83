//! A tap: the few blocks that count and stamp one event output of the application.

use super::builder::Builder;
use crate::iec61499::names::{Pin, split, stable_hash};
use crate::iec61499::network::Network;
use crate::iec61499::standard::{is_publisher, is_quick, is_source};
use crate::iec61499::value::{Class, DataType, LREAL, TIME, ULINT};
use std::collections::HashMap;

/// How many events a tap with a memory keeps.
pub const DEPTH: usize = 4;
pub const BLOCK_PREFIX: &str = "TAP_";

/// What is tapped: an event output, and perhaps a data output to read with it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Point {
    pub event: Pin,
    pub value: Option<Pin>,
}

impl Point {
    pub fn of_event(event: &Pin) -> Self {
        Self {
            event: event.clone(),
            value: None,
        }
    }

    pub fn with_value(event: &Pin, value: &Pin) -> Self {
        Self {
            event: event.clone(),
            value: Some(value.clone()),
        }
    }

    /// What it goes by in reports.
    pub fn key(&self) -> u32 {
        let value = self.value.as_ref().map_or("", Pin::as_str);
        let hash = stable_hash(&format!("{} {value}", self.event));
        (hash >> 32) as u32 ^ hash as u32
    }
}

/// What kind of block sends a tapped event.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Emitter {
    /// It may compute before it sends.
    #[default]
    Unknown = 0,
    /// It sends at once.
    Quick = 1,
    /// It sends at once, for a timer or a message.
    Source = 2,
}

/// How many of the blocks that a tapped event starts may compute.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Followers {
    #[default]
    Unknown = 0,
    None = 1,
    One = 2,
    /// Or others compute beside them, before the component that begins here has finished.
    Several = 3,
}

/// What is known of the application around a tap. It decides whose work a long gap can be.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Surroundings {
    pub emitter: Emitter,
    pub followers: Followers,
    /// No file gave the type of the tapped value, and it was taken for a number.
    pub is_type_guessed: bool,
}

/// The blocks and connections of an application's resource, as far as they are known.
pub struct Topology<'a> {
    types: HashMap<&'a str, &'a str>,
    /// For each output, how many blocks that may compute it starts. `None` if that is not known.
    computing: Option<HashMap<&'a str, usize>>,
}

impl<'a> Topology<'a> {
    pub fn of(network: &'a Network, has_all_connections: bool) -> Self {
        let mut types = HashMap::from([("START", "E_RESTART")]);
        for block in &network.blocks {
            types.insert(block.name.as_str(), block.type_name.as_str());
        }
        let mut computing = HashMap::new();
        for connection in &network.connections {
            let target = types.get(split(&connection.to).0);
            if !target.is_some_and(|type_name| is_quick(type_name)) {
                // A send takes microseconds, so it is not to make the block beside it unaccountable.
                let is_sender = target.is_some_and(|type_name| is_publisher(type_name));
                *computing.entry(connection.from.as_str()).or_default() += usize::from(!is_sender);
            }
        }
        Self {
            types,
            computing: has_all_connections.then_some(computing),
        }
    }

    pub fn type_of(&self, pin: &str) -> Option<&'a str> {
        self.types.get(split(pin).0).copied()
    }

    pub fn around(&self, event: &Pin) -> Surroundings {
        let emitter = match self.type_of(event.as_str()) {
            Some(type_name) if is_source(type_name, split(event.as_str()).1) => Emitter::Source,
            Some(type_name) if is_quick(type_name) => Emitter::Quick,
            _ => Emitter::Unknown,
        };
        let followers = match self.computing.as_ref().map(|all| all.get(event.as_str())) {
            None => Followers::Unknown,
            Some(None) => Followers::None,
            Some(Some(0 | 1)) => Followers::One,
            Some(Some(_)) => Followers::Several,
        };
        Surroundings {
            emitter,
            followers,
            is_type_guessed: false,
        }
    }
}

/// The type in which a tap keeps values of the application's type `of`.
pub fn carrier_for(of: &'static DataType, can_move_any: bool) -> &'static DataType {
    // 3.x turns a bit string into an LREAL bit by bit, and an LREAL cannot hold every 64-bit id.
    let is_inexact = of.name.ends_with("WORD") || of.name == "BYTE" || of.bytes == 8;
    match of.class {
        Class::Time | Class::Text => of,
        Class::Signed | Class::Unsigned if is_inexact && can_move_any => of,
        _ => &LREAL,
    }
}

#[derive(Debug, Clone, PartialEq)]
pub struct Tap {
    pub point: Point,
    /// It keeps its last [`DEPTH`] events and not just one. A tap with a value always does.
    pub has_memory: bool,
    /// The type in which the value travels.
    pub carrier: &'static DataType,
    /// The type of the application's output, where a project says it.
    pub declared: Option<&'static DataType>,
    pub surroundings: Surroundings,
}

/// An output of a tap that travels in its reports.
pub struct Field {
    pub block: String,
    pub output: &'static str,
    pub data_type: &'static DataType,
}

impl Field {
    pub fn new(block: &str, output: &'static str, data_type: &'static DataType) -> Self {
        Self {
            block: block.into(),
            output,
            data_type,
        }
    }

    pub fn pin(&self) -> String {
        format!("{}.{}", self.block, self.output)
    }
}

impl Tap {
    pub fn new(point: Point, has_memory: bool) -> Self {
        Self {
            has_memory: has_memory || point.value.is_some(),
            point,
            carrier: &LREAL,
            declared: None,
            surroundings: Surroundings::default(),
        }
    }

    /// It comes from the pins and the kind alone, so that a tap that was left behind fits again.
    pub fn name(&self) -> String {
        let memory = if self.has_memory { "M" } else { "" };
        let carrier = if *self.carrier == LREAL {
            ""
        } else {
            self.carrier.name
        };
        format!("{BLOCK_PREFIX}{:08X}{memory}{carrier}", self.point.key())
    }

    /// Taps on one event share it, since an IDE would otherwise make some connections twice.
    pub fn event_port(&self) -> String {
        format!("ON_{:08X}", Point::of_event(&self.point.event).key())
    }

    pub fn part(&self, part: &str) -> String {
        format!("{}_{part}", self.name())
    }

    pub fn value_port(&self) -> String {
        self.part("DATA")
    }

    /// Its input ports, each with the application's pin that feeds it.
    pub fn feeds(&self) -> Vec<(String, String)> {
        let mut feeds = vec![(self.event_port(), self.point.event.to_string())];
        feeds.extend(
            self.point
                .value
                .iter()
                .map(|value| (self.value_port(), value.to_string())),
        );
        feeds
    }

    pub fn depth(&self) -> usize {
        if self.has_memory { DEPTH } else { 1 }
    }

    /// How many inputs its event is connected to, which each take a place in the queue.
    pub fn inputs_per_event(&self) -> usize {
        let for_a_value = if self.point.value.is_some() {
            DEPTH + 3
        } else {
            0
        };
        5 + self.depth() + for_a_value
    }

    /// The block that holds a stamp or a value. The latest has age 1.
    pub fn kept(&self, what: &str, age: usize) -> String {
        self.part(&format!("{what}{age}"))
    }

    /// The input that holds 1 more than the number of events before the tap's first, or 0 if that
    /// is not known. The block does not use it.
    pub fn offset_pin(&self) -> String {
        self.part("COUNT.PV")
    }

    /// In the order of the report.
    pub fn fields(&self) -> Vec<Field> {
        let mut fields = vec![
            Field::new(&self.part("COUNT"), "CV", &ULINT),
            Field::new(&self.part("BEFORE"), "OUT", &TIME),
        ];
        for age in 1..=self.depth() {
            fields.push(Field::new(&self.kept("STAMP", age), "OUT", &TIME));
        }
        if self.point.value.is_some() {
            fields.push(Field::new(&self.part("CLASHES"), "CV", &ULINT));
            for age in 1..=DEPTH {
                fields.push(Field::new(&self.kept("VALUE", age), "OUT", self.carrier));
            }
        }
        fields
    }

    /// The part that has to run before the shared clock does.
    pub fn declare_before_clock(&self, builder: &mut Builder) {
        let name = self.event_port();
        builder.event_input(&name, &format!("From {}", self.point.event));
        let before = self.part("BEFORE");
        builder.latch(&before, &TIME, "PACE.OUT", "The pacer's last step");
        builder.on(&name, &[format!("{before}.REQ"), "CLOCK.REQ".into()]);
    }

    /// Everything is fed straight from the event, so a frame never shows half of an event.
    pub fn declare_after_clock(&self, builder: &mut Builder) {
        self.shift_register(builder, "STAMP", &TIME, "CLOCK.ET");
        if let Some(value) = &self.point.value {
            self.declare_value(builder, value);
        }
        let count = self.part("COUNT");

        let inputs = [("CU", "TRUE"), ("PV", "ULINT#1")];
        builder.block(&count, "FB_CTU_ULINT", &inputs, "Counts the events");
        builder.on(&self.event_port(), &[format!("{count}.REQ")]);
    }

    fn shift_register(&self, builder: &mut Builder, what: &str, of: &DataType, newest: &str) {
        for age in (1..=self.depth()).rev() {
            let block = self.kept(what, age);
            let source = match age {
                1 => newest.to_owned(),
                _ => format!("{}.OUT", self.kept(what, age - 1)),
            };
            builder.latch(&block, of, &source, "");
            builder.on(&self.event_port(), &[format!("{block}.REQ")]);
        }
    }

    fn declare_value(&self, builder: &mut Builder, value: &Pin) {
        let name = self.event_port();
        let [pick, clashes, waiting] = ["PICK", "CLASHES", "WAITING"].map(|part| self.part(part));
        let port = self.value_port();
        builder.data_input(
            &port,
            self.declared.unwrap_or(self.carrier),
            &name,
            &format!("From {value}"),
        );
        // A typed input could change the connection for the application's own readers.
        builder.block(
            &pick,
            "F_SEL",
            &[("IN0", &port)],
            "Reads the value as it is",
        );
        self.shift_register(builder, "VALUE", self.carrier, &format!("{pick}.OUT"));
        // An event that was sent before the last one's tap ran has overwritten that one's value.
        builder.counter(
            &clashes,
            &format!("{waiting}.Q"),
            "Values that were overwritten",
        );
        builder.block(&waiting, "E_SR", &[], "Until the queue has turned once");
        let group = [
            format!("{pick}.REQ"),
            format!("{clashes}.REQ"),
            format!("{waiting}.S"),
        ];
        builder.on(&name, &group);
        builder.on(&format!("{clashes}.CNF"), &[format!("{waiting}.R")]);
    }
}
