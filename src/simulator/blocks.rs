//! What each standard block does with an event.

use crate::forte::wire;
use crate::iec61499::standard::{Interface, moved_type};
use crate::iec61499::value::{Class, DataType, REAL, UINT, Value, WSTRING};
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::time::{Duration, Instant};

/// The event that a block's own timer or socket sends it.
pub const EXTERNAL: &str = "";

#[derive(Debug, Default)]
struct Memory {
    flags: [bool; 2],
    since: Option<Instant>,
    socket: Option<(UdpSocket, SocketAddr)>,
    received: Vec<Value>,
    random: Option<fastrand::Rng>,
}

#[derive(Debug)]
pub struct Machine {
    pub kind: String,
    pub pins: Interface,
    /// A generic pin is `None` until it has a type.
    pub inputs: Vec<Option<Value>>,
    pub outputs: Vec<Option<Value>>,
    /// When its timer expires.
    pub due: Option<Instant>,
    memory: Memory,
}

/// The value in another type, as far as it fits.
pub fn convert(value: &Value, to: &'static DataType) -> Value {
    match (value, to.class) {
        (Value::Text(_, text), Class::Text) => Value::Text(to, text.clone()),
        (Value::Time(_), Class::Time) => value.clone(),
        (Value::Int(_, number), _) => to.wrap(*number),
        (_, Class::Real) => Value::Real(to, value.number().unwrap_or(0.0)),
        _ => to.wrap(value.number().unwrap_or(0.0) as i128),
    }
}

fn calculate(kind: &str, a: &Value, b: &Value) -> Option<Value> {
    let whole = |value: &Value| match *value {
        Value::Int(_, number) => Some(number),
        Value::Time(nanoseconds) => Some(nanoseconds.into()),
        _ => None,
    };
    let real = |value: &Value| whole(value).map(|number| number as f64).or(value.number());
    let order = match (a, b) {
        (Value::Text(_, a), Value::Text(_, b)) => a.cmp(b),
        _ => whole(a)
            .zip(whole(b))
            .map(|(a, b)| a.cmp(&b))
            .or_else(|| real(a)?.partial_cmp(&real(b)?))?,
    };
    let arithmetic = |exact: fn(i128, i128) -> Option<i128>, rough: fn(f64, f64) -> f64| match (
        whole(a).zip(whole(b)),
        a.data_type(),
    ) {
        (Some((a, b)), of) => Some(of.wrap(exact(a, b)?)),
        (None, of) => Some(convert(&Value::Real(&REAL, rough(real(a)?, real(b)?)), of)),
    };
    Some(match kind {
        "F_ADD" => arithmetic(i128::checked_add, |a, b| a + b)?,
        "F_SUB" => arithmetic(i128::checked_sub, |a, b| a - b)?,
        "F_MUL" | "F_MULTIME" => arithmetic(i128::checked_mul, |a, b| a * b)?,
        "F_DIV" => arithmetic(i128::checked_div, |a, b| a / b)?,
        "F_MOD" => arithmetic(i128::checked_rem, |a, b| a % b)?,
        "F_MAX" => if order.is_lt() { b } else { a }.clone(),
        "F_MIN" => if order.is_gt() { b } else { a }.clone(),
        "F_GT" => Value::Bool(order.is_gt()),
        "F_GE" => Value::Bool(order.is_ge()),
        "F_LT" => Value::Bool(order.is_lt()),
        "F_LE" => Value::Bool(order.is_le()),
        "F_EQ" => Value::Bool(order.is_eq()),
        _ => Value::Bool(order.is_ne()),
    })
}

impl Machine {
    pub fn new(kind: &str) -> Option<Self> {
        let pins = Interface::of(kind)?;
        let initial = |pins: &[crate::iec61499::standard::Variable]| {
            pins.iter().map(|(_, of)| of.map(DataType::zero)).collect()
        };
        Some(Self {
            kind: kind.into(),
            inputs: initial(&pins.inputs),
            outputs: initial(&pins.outputs),
            pins,
            due: None,
            memory: Memory::default(),
        })
    }

    fn is_true(&self, input: usize) -> bool {
        self.inputs[input] == Some(Value::Bool(true))
    }

    fn number(&self, input: usize) -> f64 {
        self.inputs[input]
            .as_ref()
            .and_then(Value::number)
            .unwrap_or(0.0)
    }

    /// Whole ticks, and at least one.
    fn interval(&self) -> Duration {
        Duration::from_millis((self.number(0) as u64).clamp(1, u32::MAX.into()))
    }

    /// Sets Q, with an event only if it changed.
    fn latch(&mut self, state: bool) -> &'static [&'static str] {
        if self.outputs[0].replace(Value::Bool(state)) == Some(Value::Bool(state)) {
            &[]
        } else {
            &["EO"]
        }
    }

    /// Whether its timer has expired or a datagram has come.
    pub fn poll(&mut self, now: Instant) -> bool {
        if let Some(due) = self.due.filter(|due| *due <= now) {
            self.due = (self.kind == "E_CYCLE").then(|| due + self.interval());
            return true;
        }
        let Some((socket, _)) = self
            .memory
            .socket
            .as_ref()
            .filter(|_| self.kind.starts_with("SUB"))
        else {
            return false;
        };
        let mut datagram = [0; 1500];
        let values = socket
            .recv(&mut datagram)
            .ok()
            .and_then(|length| wire::decode(&datagram[..length]));
        values.map(|values| self.memory.received = values).is_some()
    }

    pub fn is_event_source(&self) -> bool {
        matches!(self.kind.as_str(), "E_CYCLE" | "E_DELAY") || self.kind.starts_with("SUBSCRIBE")
    }

    /// Returns the events that it sends.
    pub fn handle(&mut self, event: &str, now: Instant) -> &'static [&'static str] {
        let elapsed = |since: Instant| (now - since).as_nanos() as i64;
        let when =
            |condition: bool, events: &'static [&'static str]| if condition { events } else { &[] };
        match (self.kind.as_str(), event) {
            ("E_CYCLE" | "E_DELAY", EXTERNAL) | ("E_MERGE", _) => &["EO"],
            ("E_CYCLE" | "E_DELAY", _) => {
                self.due = self
                    .due
                    .or(Some(now + self.interval()))
                    .filter(|_| event == "START");
                &[]
            }
            ("E_SPLIT", _) => &["EO1", "EO2"],
            ("E_PERMIT", _) => when(self.is_true(0), &["EO"]),
            ("E_SELECT", _) => when(self.is_true(0) == (event == "EI1"), &["EO"]),
            ("E_SWITCH" | "E_DEMUX", _) => ["EO0", "EO1", "EO2", "EO3"]
                .get(self.number(0) as usize)
                .map_or(&[], std::slice::from_ref),
            ("E_REND", _) => {
                let seen = [
                    self.memory.flags[0] || event == "EI1",
                    self.memory.flags[1] || event == "EI2",
                ];
                self.memory.flags = if event == "R" || seen == [true; 2] {
                    [false; 2]
                } else {
                    seen
                };
                when(seen == [true; 2], &["EO"])
            }
            ("E_SR" | "E_RS", _) => self.latch(event == "S"),
            ("E_D_FF", _) => self.latch(self.is_true(0)),
            ("E_T_FF", _) => self.latch(self.outputs[0] != Some(Value::Bool(true))),
            ("E_CTU", _) => {
                let count = if event == "R" {
                    0.0
                } else {
                    self.outputs[1]
                        .as_ref()
                        .and_then(Value::number)
                        .unwrap_or(0.0)
                        + 1.0
                };
                if count > f64::from(u16::MAX) {
                    return &[];
                }
                self.outputs = vec![
                    Some(Value::Bool(event != "R" && count >= self.number(0))),
                    Some(UINT.wrap(count as i128)),
                ];
                if event == "R" { &["RO"] } else { &["CUO"] }
            }
            ("E_STOPWATCH", "START") => {
                self.memory.since.get_or_insert(now);
                &[]
            }
            ("E_STOPWATCH", _) => when(
                self.memory
                    .since
                    .take()
                    .map(|since| self.outputs[0] = Some(Value::Time(elapsed(since))))
                    .is_some(),
                &["EO"],
            ),
            ("FB_TON", _) => {
                self.memory.since = self.memory.since.or(Some(now)).filter(|_| self.is_true(0));
                let (time, preset) = (
                    self.memory.since.map(elapsed),
                    (self.number(1) * 1e6) as i64,
                );
                self.outputs = vec![
                    Some(Value::Bool(time.is_some_and(|time| time >= preset))),
                    Some(Value::Time(time.unwrap_or(0).min(preset))),
                ];
                &["CNF"]
            }
            ("FB_RANDOM", "INIT") => {
                self.memory.random = Some(self.number(0) as u64)
                    .filter(|seed| *seed != 0)
                    .map(fastrand::Rng::with_seed);
                &["INITO"]
            }
            ("FB_RANDOM", _) => {
                self.outputs[0] = Some(Value::Real(
                    &REAL,
                    self.memory
                        .random
                        .get_or_insert_with(fastrand::Rng::new)
                        .f32()
                        .into(),
                ));
                &["CNF"]
            }
            (kind, _) if kind.starts_with("PUBLISH") || kind.starts_with("SUBSCRIBE") => {
                self.communicate(event)
            }
            (kind, _) => {
                let result = match &self.inputs[..] {
                    [only] if moved_type(kind).is_some() => only.clone(),
                    [Some(only)] => self.pins.outputs[0]
                        .1
                        .map(|of| of.wrap(only.number().unwrap_or(0.0).round() as i128)),
                    [_, first, second] => if self.is_true(0) { second } else { first }.clone(),
                    [Some(a), Some(b)] => calculate(kind, a, b),
                    _ => None,
                };
                self.outputs[0] = result.or(self.outputs[0].take());
                &["CNF"]
            }
        }
    }

    /// Plain unicast UDP only.
    fn open(&self) -> Option<(UdpSocket, SocketAddr)> {
        let Some(Value::Text(_, id)) = &self.inputs[1] else {
            return None;
        };
        let id = id
            .strip_prefix("fbdk[].ip[")
            .and_then(|rest| rest.strip_suffix(']'))
            .unwrap_or(id);
        let address = id
            .to_socket_addrs()
            .ok()?
            .find(|address| address.is_ipv4() && !address.ip().is_multicast())?;
        let from = if address.ip().is_loopback() {
            [127, 0, 0, 1]
        } else {
            [0; 4]
        };
        let socket = UdpSocket::bind(if self.kind.starts_with("SUB") {
            address
        } else {
            (from, 0).into()
        })
        .ok()?;
        socket.set_nonblocking(true).ok()?;
        Some((socket, address))
    }

    fn communicate(&mut self, event: &str) -> &'static [&'static str] {
        let (status, events): (&str, &[&str]) = match (event, &self.memory.socket) {
            ("INIT", _) if !self.is_true(0) => {
                self.memory.socket = None;
                ("TERMINATED", &["INITO"])
            }
            ("INIT", _) => {
                self.memory.socket = self.memory.socket.take().or_else(|| self.open());
                (
                    if self.memory.socket.is_some() {
                        "OK"
                    } else {
                        "INVALID_ID"
                    },
                    &["INITO"],
                )
            }
            ("REQ", _) if !self.is_true(0) => ("INHIBITED", &["CNF"]),
            ("REQ", None) => ("NO_SOCKET", &["CNF"]),
            ("REQ", Some((socket, address))) => {
                match self.inputs[2..].iter().cloned().collect::<Option<Vec<_>>>() {
                    Some(values) if socket.send_to(&wire::encode(&values), address).is_ok() => {
                        ("OK", &["CNF"])
                    }
                    Some(_) => ("SEND_FAILED", &["CNF"]),
                    None => ("DATA_TYPE_ERROR", &["CNF"]),
                }
            }
            (EXTERNAL, _) => {
                self.outputs[2..]
                    .iter_mut()
                    .zip(self.memory.received.drain(..))
                    .for_each(|(output, value)| *output = Some(value));
                ("OK", &["IND"])
            }
            _ => return &[],
        };
        self.outputs[0] = Some(Value::Bool(status == "OK"));
        self.outputs[1] = Some(Value::Text(&WSTRING, status.into()));
        events
    }
}
