//! What each standard block does with an event. Events go by their positions in the interface.

use super::Quirks;
use super::arithmetic::{Operation, convert};
use super::link::{Link, Message};
use crate::iec61499::standard::{Interface, Variable, moved_type};
use crate::iec61499::value::{DataType, REAL, UINT, ULINT, Value, WSTRING};
use std::time::{Duration, Instant};

/// The event that a block's own timer or socket sends it.
pub const EXTERNAL: usize = usize::MAX;

type Events = &'static [usize];
const NONE: Events = &[];
const FIRST: Events = &[0];
const SECOND: Events = &[1];

#[derive(Debug, Clone, Copy)]
pub enum Kind {
    Restart,
    Cycle,
    Delay,
    Split,
    Merge,
    Permit,
    Select,
    Switch,
    Rendezvous,
    Latch,
    FlipFlop,
    Toggle,
    EventCounter,
    Counter,
    Stopwatch,
    OnDelay,
    Random,
    Publish,
    Subscribe,
    Move,
    Round,
    Choose,
    Limit,
    Tangent,
    Binary(Operation),
}

impl Kind {
    fn of(type_name: &str) -> Option<Self> {
        Some(match type_name {
            "E_RESTART" => Self::Restart,
            "E_CYCLE" => Self::Cycle,
            "E_DELAY" => Self::Delay,
            "E_SPLIT" => Self::Split,
            "E_MERGE" => Self::Merge,
            "E_PERMIT" => Self::Permit,
            "E_SELECT" => Self::Select,
            "E_SWITCH" | "E_DEMUX" => Self::Switch,
            "E_REND" => Self::Rendezvous,
            "E_SR" | "E_RS" => Self::Latch,
            "E_D_FF" => Self::FlipFlop,
            "E_T_FF" => Self::Toggle,
            "E_CTU" => Self::EventCounter,
            "FB_CTU_ULINT" => Self::Counter,
            "E_STOPWATCH" => Self::Stopwatch,
            "FB_TON" => Self::OnDelay,
            "FB_RANDOM" => Self::Random,
            "F_REAL_TO_INT" => Self::Round,
            "F_SEL" => Self::Choose,
            "F_LIMIT" => Self::Limit,
            "F_TAN" => Self::Tangent,
            "F_ULINT_TO_UDINT" => Self::Move,
            _ if moved_type(type_name).is_some() => Self::Move,
            _ if type_name.starts_with("PUBLISH") => Self::Publish,
            _ if type_name.starts_with("SUBSCRIBE") => Self::Subscribe,
            _ => Self::Binary(Operation::of(type_name)?),
        })
    }
}

#[derive(Debug, Default)]
struct Memory {
    flags: [bool; 2],
    /// On the device's clock, in nanoseconds.
    since: Option<i64>,
    link: Option<Link>,
    received: Vec<Value>,
    random: Option<fastrand::Rng>,
}

/// What a block can reach while it handles an event.
pub struct Surroundings<'a> {
    pub quirks: &'a Quirks,
    pub messages: &'a mut Vec<Message>,
    /// Set by a block that holds the thread before it sends its events.
    pub holds_for: Option<Duration>,
}

#[derive(Debug)]
pub struct Machine {
    pub type_name: String,
    pub kind: Kind,
    pub pins: Interface,
    /// A generic pin is `None` until it has a type.
    pub inputs: Vec<Option<Value>>,
    pub outputs: Vec<Option<Value>>,
    /// When its timer expires.
    pub due: Option<Instant>,
    memory: Memory,
}

fn when(condition: bool, events: Events) -> Events {
    if condition { events } else { NONE }
}

impl Machine {
    pub fn new(type_name: &str) -> Option<Self> {
        let pins = Interface::of(type_name)?;
        let initial =
            |pins: &[Variable]| pins.iter().map(|(_, of)| of.map(DataType::zero)).collect();
        Some(Self {
            type_name: type_name.into(),
            kind: Kind::of(type_name)?,
            inputs: initial(&pins.inputs),
            outputs: initial(&pins.outputs),
            pins,
            due: None,
            memory: Memory::default(),
        })
    }

    fn is_true(&self, input: usize) -> bool {
        matches!(self.inputs[input], Some(Value::Bool(true)))
    }

    fn number(&self, input: usize) -> f64 {
        self.inputs[input]
            .as_ref()
            .and_then(Value::number)
            .unwrap_or(0.0)
    }

    fn count(&self) -> i128 {
        if let Some(Value::Int(_, count)) = self.outputs[1] {
            count
        } else {
            0
        }
    }

    /// Whole ticks, and at least one.
    fn interval(&self) -> Duration {
        Duration::from_millis((self.number(0) as u64).clamp(1, u32::MAX.into()))
    }

    /// Sets Q, with an event only if it changed.
    fn latch(&mut self, state: bool) -> Events {
        let before = self.outputs[0].replace(Value::Bool(state));
        when(
            !matches!(before, Some(Value::Bool(same)) if same == state),
            FIRST,
        )
    }

    pub fn is_event_source(&self) -> bool {
        matches!(self.kind, Kind::Cycle | Kind::Delay | Kind::Subscribe)
    }

    /// Whether its timer has expired or a datagram has come.
    pub fn poll(&mut self, now: Instant) -> bool {
        if let Some(due) = self.due.filter(|due| *due <= now) {
            // Ticks that this process slept through are not made up for in a burst.
            self.due = matches!(self.kind, Kind::Cycle).then(|| (due + self.interval()).max(now));
            return true;
        }
        let values = self.memory.link.as_ref().and_then(Link::receive);
        values.map(|values| self.memory.received = values).is_some()
    }

    /// Whether it subscribes to the message's channel.
    pub fn hear(&mut self, message: &Message) -> bool {
        let listens =
            matches!(&self.memory.link, Some(Link::Local(channel)) if *channel == message.channel);
        if listens {
            self.memory.received.clone_from(&message.values);
        }
        listens
    }

    pub fn stop_timer(&mut self) {
        if matches!(self.kind, Kind::Cycle | Kind::Delay) {
            (self.due, self.memory.flags) = (None, [false; 2]);
        }
    }

    pub fn close(&mut self) {
        self.memory.link = None;
    }

    /// Returns the events that it sends.
    pub fn handle(&mut self, event: usize, around: &mut Surroundings<'_>) -> Events {
        match self.kind {
            Kind::Cycle | Kind::Delay => self.keep_time(event),
            Kind::Restart => NONE,
            Kind::Merge => FIRST,
            Kind::Split => &[0, 1],
            Kind::Permit => when(self.is_true(0), FIRST),
            Kind::Select => when(self.is_true(0) == (event == 1), FIRST),
            Kind::Switch => [0, 1, 2, 3]
                .get(self.number(0) as usize)
                .map_or(NONE, std::slice::from_ref),
            Kind::Rendezvous => {
                let [first, second] = &mut self.memory.flags;
                (*first, *second) = (*first || event == 0, *second || event == 1);
                let has_both = *first && *second;
                if has_both || event == 2 {
                    self.memory.flags = [false; 2];
                }
                when(has_both, FIRST)
            }
            Kind::Latch => self.latch(event == 0),
            Kind::FlipFlop => self.latch(self.is_true(0)),
            Kind::Toggle => self.latch(self.outputs[0] != Some(Value::Bool(true))),
            Kind::EventCounter => {
                let count = if event == 1 { 0 } else { self.count() + 1 };
                if count > u16::MAX.into() {
                    return NONE;
                }
                self.outputs[0] = Some(Value::Bool(event == 0 && count as f64 >= self.number(0)));
                self.outputs[1] = Some(Value::Int(&UINT, count));
                if event == 1 { SECOND } else { FIRST }
            }
            Kind::Counter => {
                let count = if self.is_true(1) {
                    0
                } else {
                    self.count() + i128::from(self.is_true(0))
                };
                self.outputs[0] = Some(Value::Bool(count as f64 >= self.number(2)));
                self.outputs[1] = Some(Value::Int(&ULINT, count));
                FIRST
            }
            Kind::Stopwatch | Kind::OnDelay => self.measure(event, around.quirks.clock()),
            Kind::Random => self.draw(event),
            Kind::Publish | Kind::Subscribe => self.communicate(event, around),
            _ => {
                if let Some(result) = self.calculate(around) {
                    // A generic output keeps the type that a connection has given it.
                    let of = self.outputs[0]
                        .as_ref()
                        .map(Value::data_type)
                        .filter(|_| self.memory.flags[0]);
                    self.outputs[0] =
                        Some(of.map_or_else(|| result.clone(), |of| convert(&result, of)));
                }
                FIRST
            }
        }
    }

    /// Gives a generic output the type of an input that it feeds.
    pub fn fix_type(&mut self, output: usize, of: &'static DataType) {
        self.outputs[output].get_or_insert(of.zero());
        self.memory.flags[0] |= matches!(self.kind, Kind::Choose);
    }

    /// A delay is pending until its event has been handled, so one whose event is dropped stays so.
    fn keep_time(&mut self, event: usize) -> Events {
        match event {
            EXTERNAL => self.memory.flags[0] &= matches!(self.kind, Kind::Cycle),
            0 if !self.memory.flags[0] => {
                (self.due, self.memory.flags[0]) = (Some(Instant::now() + self.interval()), true)
            }
            0 => {}
            _ => self.stop_timer(),
        }
        when(event == EXTERNAL, FIRST)
    }

    fn measure(&mut self, event: usize, now: i64) -> Events {
        if matches!(self.kind, Kind::OnDelay) {
            self.memory.since = self.memory.since.or(Some(now)).filter(|_| self.is_true(0));
            let preset = if let Some(Value::Time(preset)) = self.inputs[1] {
                preset
            } else {
                0
            };
            let time = self.memory.since.map(|since| now - since);
            self.outputs[0] = Some(Value::Bool(time.is_some_and(|time| time >= preset)));
            self.outputs[1] = Some(Value::Time(time.unwrap_or(0).min(preset)));
            return FIRST;
        }
        if event == 0 {
            self.memory.since.get_or_insert(now);
            return NONE;
        }
        let Some(since) = self.memory.since.take() else {
            return NONE;
        };
        self.outputs[0] = Some(Value::Time(now - since));
        FIRST
    }

    fn draw(&mut self, event: usize) -> Events {
        if event == 0 {
            self.memory.random = Some(self.number(0) as u64)
                .filter(|seed| *seed != 0)
                .map(fastrand::Rng::with_seed);
            return FIRST;
        }
        let number = self
            .memory
            .random
            .get_or_insert_with(fastrand::Rng::new)
            .f32();
        self.outputs[0] = Some(Value::Real(&REAL, number.into()));
        SECOND
    }

    fn calculate(&self, around: &mut Surroundings<'_>) -> Option<Value> {
        let input = |position: usize| self.inputs[position].as_ref();
        match self.kind {
            Kind::Move => Some(convert(input(0)?, self.pins.outputs[0].1?)),
            Kind::Round => Some(self.pins.outputs[0].1?.wrap(self.number(0).round() as i128)),
            Kind::Choose => input(1 + usize::from(self.is_true(0))).cloned(),
            Kind::Limit => {
                let raised = Operation::of("F_MAX")?.apply(input(1)?, input(0)?)?;
                Operation::of("F_MIN")?.apply(&raised, input(2)?)
            }
            Kind::Tangent if around.quirks.slow_tangent => {
                around.holds_for = Duration::try_from_secs_f64(self.number(0).min(1e9) / 1e3).ok();
                input(0).cloned()
            }
            Kind::Tangent => Some(Value::Real(input(0)?.data_type(), self.number(0).tan())),
            Kind::Binary(operation) => operation.apply(input(0)?, input(1)?),
            _ => None,
        }
    }

    fn communicate(&mut self, event: usize, around: &mut Surroundings<'_>) -> Events {
        let (subscribes, is_enabled) = (matches!(self.kind, Kind::Subscribe), self.is_true(0));
        let status = match (event, &self.memory.link) {
            (0, _) if !is_enabled => {
                self.close();
                "TERMINATED"
            }
            (0, Some(_)) => "OK",
            (0, None) => {
                if let Some(Value::Text(_, id)) = &self.inputs[1] {
                    self.memory.link = Link::open(id, subscribes);
                }
                if self.memory.link.is_some() {
                    "OK"
                } else {
                    "INVALID_ID"
                }
            }
            (1, _) if !is_enabled => "INHIBITED",
            (1, _) if subscribes => return NONE,
            (1, None) => "NO_SOCKET",
            (1, Some(link)) => match self.inputs[2..].iter().cloned().collect::<Option<Vec<_>>>() {
                None => "DATA_TYPE_ERROR",
                Some(values) => {
                    if link.send(values, around.messages) {
                        "OK"
                    } else {
                        "SEND_FAILED"
                    }
                }
            },
            _ => "OK",
        };
        if subscribes && event != 0 {
            for (output, value) in self.outputs[2..].iter_mut().zip(&self.memory.received) {
                *output = Some(value.clone());
            }
        }
        self.outputs[0] = Some(Value::Bool(status == "OK"));
        self.outputs[1] = Some(Value::Text(&WSTRING, status.into()));
        if event == 0 { FIRST } else { SECOND }
    }
}
