//! A resource: its blocks, their connections, and the one queue from which their events run.

use super::blocks::{EXTERNAL, Machine, convert};
use super::spelling;
use crate::forte::request::Command;
use crate::iec61499::names::split;
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{Class, Value};
use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::Instant;

/// FORTE's own size.
const QUEUE: usize = 256;
/// So that an endless event loop still lets the management port answer.
const EVENTS_PER_TURN: usize = 20_000;

pub type Outcome<T = ()> = Result<T, &'static str>;
pub const NO_SUCH_OBJECT: &str = "NO_SUCH_OBJECT";
pub const INVALID_STATE: &str = "INVALID_STATE";
const BAD_PARAMS: &str = "BAD_PARAMS";

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum State {
    Idle,
    Running,
    Stopped,
    Killed,
}

impl State {
    fn after(self, command: Command) -> Outcome<Self> {
        match (self, command) {
            (Self::Idle | Self::Stopped, Command::Start) => Ok(Self::Running),
            (Self::Running, Command::Stop) => Ok(Self::Stopped),
            (Self::Running, Command::Kill) => Ok(Self::Killed),
            (Self::Stopped | Self::Killed, Command::Reset) => Ok(Self::Idle),
            _ => Err(INVALID_STATE),
        }
    }
}

type Id = u32;

#[derive(Debug)]
pub struct Instance {
    pub name: String,
    pub machine: Machine,
    state: State,
    /// Own output, target, and its input.
    targets: Vec<(&'static str, Id, &'static str)>,
    /// For each data input, the block and output that feed it.
    sources: Vec<Option<(Id, usize)>>,
    forced: Vec<String>,
    occurred: HashMap<&'static str, u64>,
    /// 3.x deletes a block only when this is zero, and counts refused event requests too.
    references: i64,
}

#[derive(Debug, Clone, Copy)]
enum Port {
    EventIn(&'static str),
    EventOut(&'static str),
    Input(usize),
    Output(usize),
}

#[derive(Debug)]
pub struct Resource {
    pub type_name: String,
    pub state: State,
    pub blocks: BTreeMap<Id, Instance>,
    pub watches: Vec<String>,
    dialect: Dialect,
    ids: HashMap<String, Id>,
    event_sources: Vec<Id>,
    queue: VecDeque<(Id, &'static str)>,
    created: Id,
}

impl Resource {
    pub fn new(type_name: &str, dialect: Dialect) -> Self {
        let (blocks, watches, ids, event_sources, queue) = Default::default();
        let mut resource = Self {
            type_name: type_name.into(),
            state: State::Idle,
            blocks,
            watches,
            dialect,
            ids,
            event_sources,
            queue,
            created: 0,
        };
        Machine::new("E_RESTART")
            .into_iter()
            .for_each(|start| _ = resource.create("START", start));
        resource
    }

    fn instance(&mut self, id: Id) -> Outcome<&mut Instance> {
        self.blocks.get_mut(&id).ok_or(NO_SUCH_OBJECT)
    }

    fn port(&self, pin: &str) -> Outcome<(Id, Port)> {
        let (block, name) = split(pin);
        let id = *self.ids.get(block).ok_or(NO_SUCH_OBJECT)?;
        let pins = &self.blocks[&id].machine.pins;
        let event = |events: &[&'static str]| events.iter().copied().find(|event| *event == name);
        let data = |pins: &[crate::iec61499::standard::Variable]| {
            pins.iter().position(|(known, _)| known == name)
        };
        let port = (event(&pins.event_inputs).map(Port::EventIn))
            .or(event(&pins.event_outputs).map(Port::EventOut));
        Ok((
            id,
            port.or(data(&pins.inputs).map(Port::Input))
                .or(data(&pins.outputs).map(Port::Output))
                .ok_or(NO_SUCH_OBJECT)?,
        ))
    }

    pub fn create(&mut self, name: &str, machine: Machine) -> Outcome {
        if self.ids.contains_key(name) {
            return Err(INVALID_STATE);
        }
        self.created += 1;
        self.event_sources
            .extend(machine.is_event_source().then_some(self.created));
        let (sources, (targets, forced, occurred)) =
            (vec![None; machine.inputs.len()], Default::default());
        self.blocks.insert(
            self.created,
            Instance {
                name: name.into(),
                machine,
                state: State::Idle,
                targets,
                sources,
                forced,
                occurred,
                references: 0,
            },
        );
        self.ids.insert(name.into(), self.created);
        Ok(())
    }

    pub fn delete(&mut self, name: &str) -> Outcome {
        let id = *self.ids.get(name).ok_or(NO_SUCH_OBJECT)?;
        if self.blocks[&id].state == State::Running
            || (self.dialect == Dialect::V3 && self.blocks[&id].references != 0)
        {
            return Err(INVALID_STATE);
        }
        let gone = self.blocks.remove(&id).ok_or(NO_SUCH_OBJECT)?;
        for other in gone
            .targets
            .iter()
            .map(|target| target.1)
            .chain(gone.sources.iter().flatten().map(|source| source.0))
        {
            self.instance(other)
                .into_iter()
                .for_each(|other| other.references -= 1);
        }
        self.ids.remove(name);
        self.event_sources.retain(|source| *source != id);
        Ok(())
    }

    /// Makes a connection, or with `present` false removes it.
    pub fn set_connection(&mut self, from: &str, to: &str, present: bool) -> Outcome {
        let ((source, output), (target, input), step) = (
            self.port(from)?,
            self.port(to)?,
            if present { 1 } else { -1 },
        );
        match (output, input) {
            (Port::EventOut(output), Port::EventIn(input)) => {
                self.instance(target)?.references += step;
                let (targets, entry) =
                    (&mut self.instance(source)?.targets, (output, target, input));
                if targets.contains(&entry) == present {
                    return Err(INVALID_STATE);
                }
                targets.retain(|other| *other != entry);
                targets.extend(present.then_some(entry));
            }
            (Port::Output(output), Port::Input(input)) => {
                let types = (
                    self.blocks[&source].machine.pins.outputs[output].1,
                    self.blocks[&target].machine.pins.inputs[input].1,
                );
                let family = |class| matches!(class, Class::Signed | Class::Unsigned | Class::Real);
                let wired = self.blocks[&target].sources[input];
                match types {
                    (Some(a), Some(b))
                        if a.class != b.class && !(family(a.class) && family(b.class)) =>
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
                    (None, Some(typed)) => {
                        _ = self.instance(source)?.machine.outputs[output]
                            .get_or_insert(typed.zero())
                    }
                    _ => {}
                }
                self.instance(target)?.sources[input] = present.then_some((source, output));
                self.instance(source)?.references += step;
            }
            _ => return Err(NO_SUCH_OBJECT),
        }
        Ok(())
    }

    /// Each as source block, output, target block, input.
    pub fn connections(&self) -> Vec<[&str; 4]> {
        let name = |id: &Id| self.blocks.get(id).map(|block| block.name.as_str());
        let mut all = Vec::new();
        for block in self.blocks.values() {
            all.extend(block.targets.iter().filter_map(|(output, target, input)| {
                Some([&block.name, *output, name(target)?, *input])
            }));
            for (input, (source, output)) in block
                .machine
                .pins
                .inputs
                .iter()
                .zip(&block.sources)
                .filter_map(|(input, source)| Some((input, (*source)?)))
            {
                all.extend(self.blocks.get(&source).map(|source| {
                    [
                        source.name.as_str(),
                        &source.machine.pins.outputs[output].0,
                        &block.name,
                        &input.0,
                    ]
                }));
            }
        }
        all
    }

    /// The text of a data pin, or how often an event occurred; and for data, whether it is forced.
    pub fn read(&self, pin: &str) -> Outcome<(String, Option<bool>)> {
        let (id, port) = self.port(pin)?;
        let Instance {
            machine,
            occurred,
            forced,
            ..
        } = &self.blocks[&id];
        let (value, (name, of)) = match port {
            Port::EventIn(event) | Port::EventOut(event) => {
                return Ok((occurred.get(event).unwrap_or(&0).to_string(), None));
            }
            Port::Input(at) => (&machine.inputs[at], &machine.pins.inputs[at]),
            Port::Output(at) => (&machine.outputs[at], &machine.pins.outputs[at]),
        };
        Ok((
            spelling::value(self.dialect, value.as_ref(), of.is_none()),
            Some(forced.contains(name)),
        ))
    }

    pub fn write(&mut self, pin: &str, literal: &str) -> Outcome {
        let ((id, port), dialect) = (self.port(pin)?, self.dialect);
        let machine = &mut self.instance(id)?.machine;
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
                *slot = Some(value);
                Ok(())
            }
            None => {
                slot.iter_mut()
                    .filter(|value| matches!(value, Value::Time(_)))
                    .for_each(|value| *value = Value::Time(0));
                Err(BAD_PARAMS)
            }
        }
    }

    pub fn force(&mut self, pin: &str, forced: bool) -> Outcome {
        let (id, name) = (self.port(pin)?.0, split(pin).1);
        let list = &mut self.instance(id)?.forced;
        list.retain(|other| other != name);
        list.extend(forced.then(|| name.into()));
        Ok(())
    }

    pub fn trigger(&mut self, pin: &str) -> Outcome {
        match self.port(pin)? {
            (id, Port::EventIn(event)) => self.enqueue(id, event),
            (id, Port::EventOut(event)) => self.emit(id, event),
            _ => return Err(NO_SUCH_OBJECT),
        }
        Ok(())
    }

    pub fn command(&mut self, command: Command, name: Option<&str>) -> Outcome {
        match name.map(|name| (name, self.ids.get(name).copied())) {
            Some((_, Some(id))) => self.command_block(id, command),
            // On 3.x a name that is not found stands for its container, which for a plain name is the resource.
            Some((name, None))
                if self.dialect == Dialect::V2
                    || self
                        .ids
                        .keys()
                        .any(|known| known.starts_with(&format!("{}.", split(name).0))) =>
            {
                Err(NO_SUCH_OBJECT)
            }
            _ => {
                let after = self.state.after(command)?;
                for id in self.blocks.keys().copied().collect::<Vec<_>>() {
                    let is_as_good = matches!(
                        (command, self.blocks[&id].state),
                        (Command::Stop, State::Killed)
                            | (Command::Kill, State::Stopped | State::Idle)
                    );
                    self.command_block(id, command)
                        .or_else(|reason| if is_as_good { Ok(()) } else { Err(reason) })?;
                }
                self.run();
                self.state = after;
                Ok(())
            }
        }
    }

    fn command_block(&mut self, id: Id, command: Command) -> Outcome {
        let block = self.instance(id)?;
        let before = block.state;
        block.state = before.after(command)?;
        block.machine.due = None;
        match (command, block.machine.kind == "E_RESTART") {
            (Command::Start, true) => self.emit(
                id,
                if before == State::Stopped {
                    "WARM"
                } else {
                    "COLD"
                },
            ),
            (Command::Stop, true) => self.emit(id, "STOP"),
            (Command::Reset, _) => Machine::new(&block.machine.kind)
                .into_iter()
                .for_each(|fresh| block.machine.outputs = fresh.outputs),
            _ => {}
        }
        Ok(())
    }

    fn enqueue(&mut self, id: Id, event: &'static str) {
        if self.queue.len() < QUEUE {
            self.queue.push_back((id, event))
        } else {
            tracing::error!("the simulator's event queue is full; an event is dropped")
        }
    }

    fn emit(&mut self, id: Id, output: &'static str) {
        let Some(block) = self.blocks.get_mut(&id) else {
            return;
        };
        *block.occurred.entry(output).or_default() += 1;
        let targets: Vec<_> = block
            .targets
            .iter()
            .filter(|target| target.0 == output)
            .copied()
            .collect();
        targets
            .into_iter()
            .for_each(|(_, target, input)| self.enqueue(target, input));
    }

    /// Queues the events of timers and sockets. Returns when the next timer expires.
    pub fn poll(&mut self, now: Instant) -> Option<Instant> {
        for id in self.event_sources.clone() {
            if self
                .blocks
                .get_mut(&id)
                .is_some_and(|block| block.state == State::Running && block.machine.poll(now))
            {
                self.enqueue(id, EXTERNAL);
            }
        }
        self.run();
        let timers = self
            .event_sources
            .iter()
            .filter_map(|id| self.blocks.get(id)?.machine.due);
        timers
            .chain((!self.queue.is_empty() && self.state == State::Running).then_some(now))
            .min()
    }

    pub fn run(&mut self) {
        for _ in 0..if self.state == State::Running {
            EVENTS_PER_TURN
        } else {
            0
        } {
            let Some((id, event)) = self.queue.pop_front() else {
                return;
            };
            let Some(block) = self
                .blocks
                .get(&id)
                .filter(|block| block.state == State::Running)
            else {
                continue;
            };
            let sampled = |(at, source): (usize, &Option<(Id, usize)>)| {
                let ((name, of), (source, output)) = (&block.machine.pins.inputs[at], (*source)?);
                let value = self.blocks.get(&source)?.machine.outputs[output]
                    .as_ref()
                    .filter(|_| !block.forced.contains(name))?;
                Some((
                    at,
                    of.map_or_else(|| value.clone(), |of| convert(value, of)),
                ))
            };
            let values: Vec<_> = block
                .sources
                .iter()
                .enumerate()
                .filter_map(sampled)
                .collect();
            let Some(block) = self.blocks.get_mut(&id) else {
                continue;
            };
            values
                .into_iter()
                .for_each(|(at, value)| block.machine.inputs[at] = Some(value));
            *block.occurred.entry(event).or_default() += 1;
            let is_forced = |at: &usize| block.forced.contains(&block.machine.pins.outputs[*at].0);
            let held: Vec<_> = (0..block.machine.outputs.len())
                .filter(is_forced)
                .map(|at| (at, block.machine.outputs[at].clone()))
                .collect();
            let sent = block.machine.handle(event, Instant::now());
            held.into_iter()
                .for_each(|(at, value)| block.machine.outputs[at] = value);
            sent.iter().for_each(|output| self.emit(id, output));
        }
    }
}
