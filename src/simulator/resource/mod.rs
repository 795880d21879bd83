//! A resource: its blocks and their connections, as the management port sees and changes them.

mod execution;

use super::blocks::Machine;
use super::queue::{Delivery, Id, Queue};
use super::spelling;
use crate::iec61499::names::split;
use crate::iec61499::standard::{Dialect, Variable};
use crate::iec61499::value::{Class, Value};
use execution::{Busy, State};
use std::collections::HashMap;

pub type Outcome<T = ()> = Result<T, &'static str>;
pub const NO_SUCH_OBJECT: &str = "NO_SUCH_OBJECT";
pub const INVALID_STATE: &str = "INVALID_STATE";
const BAD_PARAMS: &str = "BAD_PARAMS";

#[derive(Debug)]
pub struct Instance {
    pub name: String,
    pub machine: Machine,
    state: State,
    /// For each event output, the blocks and inputs that it leads to.
    targets: Vec<Vec<(Id, usize)>>,
    /// For each data input, the block and output that feed it.
    sources: Vec<Option<(Id, usize)>>,
    /// The inputs as they were written before the resource started, which is what a 3.x reset leaves.
    initial: Vec<Option<Value>>,
    /// What its connections still hold after a reset, until it sends again.
    held: Option<Vec<Option<Value>>>,
    /// On 2.x, the outputs that have lost their last reader.
    stale: HashMap<usize, Stale>,
    forced: Vec<Port>,
    received: Vec<u64>,
    sent: Vec<u64>,
    /// 3.x deletes a block only when this is zero, and counts refused event requests too.
    references: i64,
}

/// A connection is not written while nothing reads it, so a new reader gets this until the block sends again.
#[derive(Debug)]
struct Stale {
    value: Option<Value>,
    is_read_again: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Port {
    EventIn(usize),
    EventOut(usize),
    Input(usize),
    Output(usize),
}

#[derive(Debug)]
pub struct Resource {
    pub type_name: String,
    pub watches: Vec<String>,
    /// What has been done to it that FORTE would not survive.
    pub crash: Option<String>,
    state: State,
    /// 2.x does not start a resource's thread a second time.
    is_dead: bool,
    dialect: Dialect,
    /// A deleted block leaves a gap.
    blocks: Vec<Option<Instance>>,
    ids: HashMap<String, Id>,
    event_sources: Vec<Id>,
    queue: Queue,
    busy: Option<Busy>,
}

impl Resource {
    pub fn new(type_name: &str, dialect: Dialect) -> Self {
        let mut resource = Self {
            type_name: type_name.into(),
            watches: Vec::new(),
            crash: None,
            state: State::Idle,
            is_dead: false,
            dialect,
            blocks: Vec::new(),
            ids: HashMap::new(),
            event_sources: Vec::new(),
            queue: Queue::new(dialect),
            busy: None,
        };
        if let Some(start) = Machine::new("E_RESTART") {
            resource.create("START", start).ok();
        }
        resource
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Instance> {
        self.blocks.iter().flatten()
    }

    fn get(&self, id: Id) -> Outcome<&Instance> {
        self.blocks[id].as_ref().ok_or(NO_SUCH_OBJECT)
    }

    fn instance(&mut self, id: Id) -> Outcome<&mut Instance> {
        self.blocks[id].as_mut().ok_or(NO_SUCH_OBJECT)
    }

    fn port(&self, pin: &str) -> Outcome<(Id, Port)> {
        let (block, name) = split(pin);
        let id = *self.ids.get(block).ok_or(NO_SUCH_OBJECT)?;
        let pins = &self.get(id)?.machine.pins;
        let event = |events: &[&str]| events.iter().position(|event| *event == name);
        let data = |pins: &[Variable]| pins.iter().position(|(known, _)| known == name);
        let port = (event(&pins.event_inputs).map(Port::EventIn))
            .or(event(&pins.event_outputs).map(Port::EventOut))
            .or_else(|| data(&pins.inputs).map(Port::Input))
            .or_else(|| data(&pins.outputs).map(Port::Output));
        Ok((id, port.ok_or(NO_SUCH_OBJECT)?))
    }

    pub fn create(&mut self, name: &str, machine: Machine) -> Outcome {
        if self.ids.contains_key(name) {
            return Err(INVALID_STATE);
        }
        let id = self.blocks.len();
        self.event_sources
            .extend(machine.is_event_source().then_some(id));
        self.ids.insert(name.into(), id);
        self.blocks.push(Some(Instance {
            name: name.into(),
            state: State::Idle,
            targets: vec![Vec::new(); machine.pins.event_outputs.len()],
            sources: vec![None; machine.inputs.len()],
            initial: machine.inputs.clone(),
            held: None,
            stale: HashMap::new(),
            forced: Vec::new(),
            received: vec![0; machine.pins.event_inputs.len()],
            sent: vec![0; machine.pins.event_outputs.len()],
            references: 0,
            machine,
        }));
        Ok(())
    }

    pub fn delete(&mut self, name: &str) -> Outcome {
        let id = *self.ids.get(name).ok_or(NO_SUCH_OBJECT)?;
        let block = self.get(id)?;
        if block.state == State::Running || (self.dialect == Dialect::V3 && block.references != 0) {
            return Err(INVALID_STATE);
        }
        let has_sent = |each: Delivery| {
            self.dialect == Dialect::V2 && each.sender.is_some_and(|(sender, _)| sender == id)
        };
        if self.busy.is_some_and(|busy| busy.block == id)
            || self.queue.holds(|each| each.block == id || has_sent(each))
        {
            self.crash = Some(format!(
                "`{name}` was deleted while an event of its was under way"
            ));
        }
        let gone = self.blocks[id].take().ok_or(NO_SUCH_OBJECT)?;
        for &(other, _) in gone
            .targets
            .iter()
            .flatten()
            .chain(gone.sources.iter().flatten())
        {
            if let Ok(other) = self.instance(other) {
                other.references -= 1;
            }
        }
        self.ids.remove(name);
        self.event_sources.retain(|source| *source != id);
        Ok(())
    }

    /// Makes a connection, or with `present` false removes it.
    pub fn set_connection(&mut self, from: &str, to: &str, present: bool) -> Outcome {
        let ((source, output), (target, input)) = (self.port(from)?, self.port(to)?);
        let step = if present { 1 } else { -1 };
        match (output, input) {
            (Port::EventOut(output), Port::EventIn(input)) => {
                self.instance(target)?.references += step;
                let (targets, entry) =
                    (&mut self.instance(source)?.targets[output], (target, input));
                if targets.contains(&entry) == present {
                    return Err(INVALID_STATE);
                }
                targets.retain(|other| *other != entry);
                targets.extend(present.then_some(entry));
                let queued = Delivery {
                    block: target,
                    event: input,
                    sender: Some((source, output)),
                };
                if self.dialect == Dialect::V2
                    && !present
                    && self.queue.holds(|each| each == queued)
                {
                    self.crash = Some(format!(
                        "`{from}` was disconnected from `{to}` while its event was queued"
                    ));
                }
                Ok(())
            }
            (Port::Output(output), Port::Input(input)) => {
                self.set_data_connection((source, output), (target, input), present)
            }
            _ => Err(NO_SUCH_OBJECT),
        }
    }

    fn set_data_connection(
        &mut self,
        (source, output): (Id, usize),
        (target, input): (Id, usize),
        present: bool,
    ) -> Outcome {
        let (sender, receiver) = (&self.get(source)?.machine, self.get(target)?);
        let (wired, shown) = (
            receiver.sources[input],
            sender.outputs[output].as_ref().map(Value::data_type),
        );
        let is_number = |class| matches!(class, Class::Signed | Class::Unsigned | Class::Real);
        match (
            sender.pins.outputs[output].1,
            receiver.machine.pins.inputs[input].1,
        ) {
            (Some(a), Some(b))
                if a.class != b.class && !(is_number(a.class) && is_number(b.class)) =>
            {
                return Err("INVALID_OPERATION");
            }
            _ if present && wired.is_some() => return Err(INVALID_STATE),
            _ if !present && wired != Some((source, output)) => {
                return Err(if self.dialect == Dialect::V3 {
                    NO_SUCH_OBJECT
                } else {
                    INVALID_STATE
                });
            }
            (None, Some(typed)) => self.instance(source)?.machine.fix_type(output, typed),
            (_, None) if present => {
                let slot = &mut self.instance(target)?.machine.inputs[input];
                *slot = slot.take().or(shown.map(|of| of.zero()));
            }
            _ => {}
        }
        self.instance(target)?.sources[input] = present.then_some((source, output));
        let is_read = |block: &Instance| block.sources.contains(&Some((source, output)));
        let goes_stale = self.dialect == Dialect::V2 && !present && !self.blocks().any(is_read);
        let sender = self.instance(source)?;
        sender.references += if present { 1 } else { -1 };
        if let Some(stale) = sender.stale.get_mut(&output) {
            stale.is_read_again = !goes_stale;
        } else if goes_stale {
            let value = sender.machine.outputs[output].clone();
            sender.stale.insert(
                output,
                Stale {
                    value,
                    is_read_again: false,
                },
            );
        }
        Ok(())
    }

    /// Each as source block, output, target block, input.
    pub fn connections(&self) -> Vec<[&str; 4]> {
        let mut all = Vec::new();
        for block in self.blocks() {
            let pins = &block.machine.pins;
            for (output, targets) in pins.event_outputs.iter().zip(&block.targets) {
                for (target, input) in targets
                    .iter()
                    .filter_map(|&(id, input)| Some((self.get(id).ok()?, input)))
                {
                    all.push([
                        block.name.as_str(),
                        output,
                        &target.name,
                        target.machine.pins.event_inputs[input],
                    ]);
                }
            }
            for ((input, _), source) in pins.inputs.iter().zip(&block.sources) {
                if let Some((source, output)) =
                    source.and_then(|(id, output)| Some((self.get(id).ok()?, output)))
                {
                    all.push([
                        source.name.as_str(),
                        &source.machine.pins.outputs[output].0,
                        &block.name,
                        input,
                    ]);
                }
            }
        }
        all
    }

    /// The text of a data pin, or how often an event occurred; and for data, whether it is forced.
    pub fn read(&self, pin: &str) -> Outcome<(String, Option<bool>)> {
        let (id, port) = self.port(pin)?;
        let Instance {
            machine,
            received,
            sent,
            forced,
            ..
        } = self.get(id)?;
        let (value, (_, of)) = match port {
            Port::EventIn(event) => return Ok((received[event].to_string(), None)),
            Port::EventOut(event) => return Ok((sent[event].to_string(), None)),
            Port::Input(at) => (&machine.inputs[at], &machine.pins.inputs[at]),
            Port::Output(at) => (&machine.outputs[at], &machine.pins.outputs[at]),
        };
        Ok((
            spelling::value(self.dialect, value.as_ref(), of.is_none()),
            Some(forced.contains(&port)),
        ))
    }

    /// As [`Self::read`], except that 3.x puts text in quotes.
    pub fn watch(&self, pin: &str) -> Outcome<(String, Option<bool>)> {
        let (id, port) = self.port(pin)?;
        let machine = &self.get(id)?.machine;
        let value = match port {
            Port::Input(at) => machine.inputs[at].as_ref(),
            Port::Output(at) => machine.outputs[at].as_ref(),
            _ => None,
        };
        let (shown, forced) = self.read(pin)?;
        match value {
            Some(text @ Value::Text(..)) if self.dialect == Dialect::V3 => {
                Ok((quick_xml::escape::escape(text.literal()).into(), forced))
            }
            _ => Ok((shown, forced)),
        }
    }

    pub fn write(&mut self, pin: &str, literal: &str) -> Outcome {
        let ((id, port), dialect) = (self.port(pin)?, self.dialect);
        let is_idle = self.state == State::Idle;
        let Instance {
            machine, initial, ..
        } = self.instance(id)?;
        let (slot, is_generic) = match port {
            Port::Input(at) => (&mut machine.inputs[at], machine.pins.inputs[at].1.is_none()),
            Port::Output(at) => (
                &mut machine.outputs[at],
                machine.pins.outputs[at].1.is_none(),
            ),
            _ => return Err(NO_SUCH_OBJECT),
        };
        let value = match slot
            .as_ref()
            .filter(|_| !is_generic || dialect == Dialect::V2)
        {
            Some(present) => Value::parse_as(literal, present.data_type()),
            None if dialect == Dialect::V2
                && (literal.starts_with("T#") || !literal.contains('#')) =>
            {
                None
            }
            None => Value::parse(literal),
        };
        match value {
            Some(Value::Time(_)) if !spelling::is_readable_time(literal) => Err(BAD_PARAMS),
            Some(value) => {
                if let (Port::Input(at), true) = (port, is_idle) {
                    initial[at] = Some(value.clone());
                }
                *slot = Some(value);
                Ok(())
            }
            None => {
                for value in slot
                    .iter_mut()
                    .filter(|value| matches!(value, Value::Time(_)))
                {
                    *value = Value::Time(0);
                }
                Err(BAD_PARAMS)
            }
        }
    }

    pub fn force(&mut self, pin: &str, forced: bool) -> Outcome {
        let (id, port) = self.port(pin)?;
        let list = &mut self.instance(id)?.forced;
        list.retain(|other| *other != port);
        list.extend(forced.then_some(port));
        Ok(())
    }
}
