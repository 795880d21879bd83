//! The standard blocks in use: their pins, their 3.x packages, and the FORTE modules that provide them.
//!
//! Throughout the crate a type goes by its 2.x name; [`Dialect::spell`] gives the other.

use super::names::short_type;
use super::value::DataType;
use std::fmt;

/// The generation of a runtime or an IDE project.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    /// 1.x and 2.x: short type names.
    V2,
    /// Types are qualified by their package.
    V3,
}

impl fmt::Display for Dialect {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::V2 { "2.x" } else { "3.x" })
    }
}

impl Dialect {
    /// The name under which a runtime creates the type. Unknown types stay as they are.
    pub fn spell(self, type_name: &str) -> String {
        let plain = plain_name(type_name);
        match (self, moved_type(&plain), Interface::of(&plain)) {
            (_, _, None) => type_name.into(),
            (Self::V2, ..) => plain,
            (Self::V3, Some(moved), _) => format!("{SELECTION}::F_MOVE_1{}", moved.name),
            (Self::V3, None, Some(interface)) => format!("{}::{plain}", interface.package),
        }
    }
}

/// The 2.x name of a type spelt in either dialect.
pub fn plain_name(type_name: &str) -> String {
    let short = short_type(type_name);
    short
        .strip_prefix("F_MOVE_1")
        .map_or_else(|| short.into(), |moved| format!("{moved}2{moved}"))
}

/// The data type of a typed move such as `TIME2TIME`.
pub fn moved_type(type_name: &str) -> Option<&'static DataType> {
    type_name
        .split_once('2')
        .filter(|(from, to)| from == to)
        .and_then(|(from, _)| DataType::named(from))
}

const EVENTS: &str = "iec61499::events";
const ARITHMETIC: &str = "iec61131::arithmetic";
const NUMERICAL: &str = "iec61131::numerical";
pub const SELECTION: &str = "iec61131::selection";
pub const NET: &str = "iec61499::net";

/// Names, package, and the pins: event inputs | event outputs | data inputs | data outputs.
const TABLE: &[(&str, &str, &str)] = &[
    ("EMB_RES RMT_RES", "iec61499::system", "|||"),
    ("E_RESTART", EVENTS, "| COLD WARM STOP ||"),
    ("E_CYCLE E_DELAY", EVENTS, "START STOP | EO | DT:TIME |"),
    ("E_SPLIT", EVENTS, "EI | EO1 EO2 ||"),
    ("E_MERGE", EVENTS, "EI1 EI2 | EO ||"),
    ("E_REND", EVENTS, "EI1 EI2 R | EO ||"),
    ("E_PERMIT", EVENTS, "EI | EO | PERMIT:BOOL |"),
    ("E_SWITCH", EVENTS, "EI | EO0 EO1 | G:BOOL |"),
    ("E_SELECT", EVENTS, "EI0 EI1 | EO | G:BOOL |"),
    ("E_DEMUX", EVENTS, "EI | EO0 EO1 EO2 EO3 | K:UINT |"),
    ("E_SR E_RS", EVENTS, "S R | EO || Q:BOOL"),
    ("E_D_FF", EVENTS, "CLK | EO | D:BOOL | Q:BOOL"),
    ("E_T_FF", EVENTS, "CLK | EO || Q:BOOL"),
    ("E_CTU", EVENTS, "CU R | CUO RO | PV:UINT | Q:BOOL CV:UINT"),
    (
        "E_STOPWATCH",
        "eclipse4diac::utils::timing",
        "START STOP | EO || TD:TIME",
    ),
    (
        "FB_RANDOM",
        "eclipse4diac::utils",
        "INIT REQ | INITO CNF | SEED:UINT | VAL:REAL",
    ),
    (
        "FB_TON",
        "iec61131::timers",
        "REQ | CNF | IN:BOOL PT:TIME | Q:BOOL ET:TIME",
    ),
    (
        "F_ADD F_SUB F_MUL F_DIV F_MOD",
        ARITHMETIC,
        "REQ | CNF | IN1:ANY IN2:ANY | OUT:ANY",
    ),
    (
        "F_MULTIME",
        ARITHMETIC,
        "REQ | CNF | IN1:TIME IN2:ANY | OUT:TIME",
    ),
    (
        "F_REAL_TO_INT",
        "iec61131::conversion",
        "REQ | CNF | IN:REAL | OUT:INT",
    ),
    (
        "F_GT F_GE F_LT F_LE F_EQ F_NE",
        "iec61131::comparison",
        "REQ | CNF | IN1:ANY IN2:ANY | OUT:BOOL",
    ),
    (
        "FB_CTU_ULINT",
        "iec61131::counters",
        "REQ | CNF | CU:BOOL R:BOOL PV:ULINT | Q:BOOL CV:ULINT",
    ),
    (
        "F_ULINT_TO_UDINT",
        "iec61131::conversion",
        "REQ | CNF | IN:ULINT | OUT:UDINT",
    ),
    (
        "F_LIMIT",
        SELECTION,
        "REQ | CNF | MN:ANY IN:ANY MX:ANY | OUT:ANY",
    ),
    ("F_TAN", NUMERICAL, "REQ | CNF | IN:ANY | OUT:ANY"),
    (
        "F_MAX F_MIN",
        SELECTION,
        "REQ | CNF | IN1:ANY IN2:ANY | OUT:ANY",
    ),
    (
        "F_SEL",
        SELECTION,
        "REQ | CNF | G:BOOL IN0:ANY IN1:ANY | OUT:ANY",
    ),
];

/// A data pin. A generic one has no type of its own.
pub type Variable = (String, Option<&'static DataType>);

#[derive(Debug, Clone)]
pub struct Interface {
    pub package: &'static str,
    pub event_inputs: Vec<&'static str>,
    pub event_outputs: Vec<&'static str>,
    pub inputs: Vec<Variable>,
    pub outputs: Vec<Variable>,
}

/// The types whose names carry no count or data type.
pub fn fixed_types() -> impl Iterator<Item = &'static str> {
    TABLE.iter().flat_map(|(names, ..)| names.split(' '))
}

impl Interface {
    pub fn of(type_name: &str) -> Option<Self> {
        if let Some(moved) = moved_type(type_name) {
            let mut interface = Self::parse(SELECTION, "REQ | CNF ||");
            interface.inputs.push(("IN".into(), Some(moved)));
            interface.outputs.push(("OUT".into(), Some(moved)));
            return Some(interface);
        }
        let count = |prefix| type_name.strip_prefix(prefix)?.parse::<u8>().ok();
        let numbered =
            |name: &'static str, count| (1..=count).map(move |n| (format!("{name}_{n}"), None));
        if let Some(count) = count("PUBLISH_") {
            let mut interface = Self::parse(
                NET,
                "INIT REQ | INITO CNF | QI:BOOL ID:WSTRING | QO:BOOL STATUS:WSTRING",
            );
            interface.inputs.extend(numbered("SD", count));
            return Some(interface);
        }
        if let Some(count) = count("SUBSCRIBE_") {
            let mut interface = Self::parse(
                NET,
                "INIT RSP | INITO IND | QI:BOOL ID:WSTRING | QO:BOOL STATUS:WSTRING",
            );
            interface.outputs.extend(numbered("RD", count));
            return Some(interface);
        }
        let (_, package, pins) = TABLE
            .iter()
            .find(|(names, ..)| names.split(' ').any(|name| name == type_name))?;
        Some(Self::parse(package, pins))
    }

    fn parse(package: &'static str, pins: &'static str) -> Self {
        let mut groups = pins
            .split('|')
            .map(|group| group.split_whitespace().collect::<Vec<_>>());
        let mut next = || groups.next().unwrap_or_default();
        let variables = |pins: Vec<&str>| {
            pins.iter()
                .filter_map(|pin| pin.split_once(':'))
                .map(|(name, of)| (name.into(), DataType::named(of)))
                .collect()
        };
        Self {
            package,
            event_inputs: next(),
            event_outputs: next(),
            inputs: variables(next()),
            outputs: variables(next()),
        }
    }
}

/// The build option that puts a type into FORTE.
pub fn module_of(type_name: &str, dialect: Dialect) -> &'static str {
    match Interface::of(type_name).map_or("", |interface| interface.package) {
        _ if dialect == Dialect::V2 && moved_type(type_name).is_some() => {
            "the convert module (FORTE_MODULE_CONVERT)"
        }
        package if package.starts_with("iec61131") => {
            "the IEC 61131-3 module (FORTE_MODULE_IEC61131)"
        }
        package if package.starts_with("eclipse4diac") => "the utils module (FORTE_MODULE_UTILS)",
        NET => "the network module (FORTE_COM_ETH and FORTE_COM_FBDK)",
        _ => "the standard events module",
    }
}

/// Whether blocks of this type are known to handle every event within microseconds.
pub fn is_quick(type_name: &str) -> bool {
    let slow = [NET, NUMERICAL];
    Interface::of(&plain_name(type_name)).is_some_and(|pins| !slow.contains(&pins.package))
}

pub fn is_publisher(type_name: &str) -> bool {
    let plain = plain_name(type_name);
    plain.starts_with("PUBLISH_") || plain.starts_with("PUBL_")
}

/// Whether this output passes on an event from outside the resource: a timer's, or a message.
pub fn is_source(type_name: &str, output: &str) -> bool {
    let plain = plain_name(type_name);
    match output {
        "EO" => ["E_CYCLE", "E_DELAY", "E_RDELAY"].contains(&plain.as_str()),
        "IND" => ["SUBSCRIBE_", "SUBL_", "SERVER_", "IX"]
            .iter()
            .any(|start| plain.starts_with(start)),
        _ => plain == "E_RESTART",
    }
}

/// What a type's declaration says of one of its data pins.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum PinType {
    Elementary(&'static DataType),
    /// `ANY`, `ANY_NUM` and their like.
    Generic,
    Unknown,
}

impl PinType {
    pub fn named(name: &str) -> Self {
        match DataType::named(name) {
            Some(data_type) => Self::Elementary(data_type),
            None if name.starts_with("ANY") => Self::Generic,
            None => Self::Unknown,
        }
    }

    /// For a block that has no type file.
    pub fn of_standard(type_name: &str, pin: &str) -> Self {
        let name = plain_name(type_name);
        let Some(pins) = Interface::of(&name) else {
            // The standard's functions are overloaded, unless they convert.
            let is_overloaded = name.starts_with("F_") && !name.contains("_TO_") && pin == "OUT";
            let is_message = pin.starts_with("RD_") || pin.starts_with("SD_");
            return if is_overloaded || is_message {
                Self::Generic
            } else {
                Self::Unknown
            };
        };
        let mut all = pins.inputs.iter().chain(&pins.outputs);
        match all.find(|(name, _)| name == pin) {
            Some((_, data_type)) => data_type.map_or(Self::Generic, Self::Elementary),
            None => Self::Unknown,
        }
    }
}
