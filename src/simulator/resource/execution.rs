//! How a resource runs: its states, and the events from its queue.

use super::{INVALID_STATE, Instance, NO_SUCH_OBJECT, Outcome, Port, Resource};
use crate::forte::request::Command;
use crate::iec61499::names::split;
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::Value;
use crate::simulator::Quirks;
use crate::simulator::arithmetic::convert;
use crate::simulator::blocks::{EXTERNAL, Kind, Machine, Surroundings};
use crate::simulator::link::Message;
use crate::simulator::queue::{Delivery, Id};
use std::time::Instant;

/// So that an endless event loop still lets the management port answer.
const EVENTS_PER_TURN: usize = 20_000;
/// The outputs of a START block.
const COLD: usize = 0;
const WARM: usize = 1;
const STOP: usize = 2;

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

/// A block that holds the thread, and the events that it sends when it lets go.
#[derive(Debug, Clone, Copy)]
pub struct Busy {
    pub block: Id,
    until: Instant,
    events: &'static [usize],
}

impl Instance {
    fn reset(&mut self, dialect: Dialect) {
        let Some(mut fresh) = Machine::new(&self.machine.type_name) else {
            return;
        };
        fresh.inputs.clone_from(if dialect == Dialect::V3 {
            &self.initial
        } else {
            &self.machine.inputs
        });
        let old = std::mem::replace(&mut self.machine, fresh);
        self.held.get_or_insert(old.outputs);
    }
}

impl Resource {
    pub fn is_running(&self) -> bool {
        self.state == State::Running
    }

    pub fn trigger(&mut self, pin: &str) -> Outcome {
        match self.port(pin)? {
            (id, Port::EventIn(event)) => self.queue.trigger(id, event),
            (id, Port::EventOut(event)) => self.emit(id, event),
            _ => return Err(NO_SUCH_OBJECT),
        }
        Ok(())
    }

    pub fn command(&mut self, command: Command, name: Option<&str>, quirks: &Quirks) -> Outcome {
        if let Some(name) = name {
            if let Some(&id) = self.ids.get(name) {
                return self.command_block(id, command);
            }
            // On 3.x a name that is not found stands for its container, which for a plain name is the resource.
            let container = format!("{}.", split(name).0);
            if self.dialect == Dialect::V2
                || self.ids.keys().any(|known| known.starts_with(&container))
            {
                return Err(NO_SUCH_OBJECT);
            }
        }
        let after = self.state.after(command)?;
        if self.is_dead && command == Command::Stop {
            self.crash = Some(
                "a resource was stopped a second time, which hangs the management port".into(),
            );
        }
        for id in 0..self.blocks.len() {
            let Ok(block) = self.get(id) else { continue };
            let is_as_good = matches!(
                (command, block.state),
                (Command::Stop, State::Killed) | (Command::Kill, State::Stopped | State::Idle)
            );
            self.command_block(id, command)
                .or_else(|reason| if is_as_good { Ok(()) } else { Err(reason) })?;
        }
        if matches!(command, Command::Stop | Command::Kill) {
            self.run(quirks, &mut Vec::new());
            self.queue.clear();
            (self.busy, self.is_dead) = (None, self.dialect == Dialect::V2);
        }
        self.state = after;
        Ok(())
    }

    fn command_block(&mut self, id: Id, command: Command) -> Outcome {
        let dialect = self.dialect;
        let block = self.instance(id)?;
        let before = block.state;
        block.state = before.after(command)?;
        block.machine.stop_timer();
        match (command, block.machine.kind) {
            (Command::Start, Kind::Restart) => {
                self.emit(id, if before == State::Stopped { WARM } else { COLD })
            }
            (Command::Stop, Kind::Restart) => self.emit(id, STOP),
            (Command::Kill, _) => block.machine.close(),
            (Command::Reset, _) => block.reset(dialect),
            _ => {}
        }
        Ok(())
    }

    fn emit(&mut self, id: Id, output: usize) {
        let Some(block) = &mut self.blocks[id] else {
            return;
        };
        block.held = None;
        block.stale.retain(|_, stale| !stale.is_read_again);
        block.sent[output] += 1;
        for &(target, event) in &block.targets[output] {
            self.queue.push(Delivery {
                block: target,
                event,
                sender: Some((id, output)),
            });
        }
    }

    /// Queues the events of timers and sockets.
    pub fn poll(&mut self, now: Instant) {
        for &id in &self.event_sources {
            if self.blocks[id]
                .as_mut()
                .is_some_and(|block| block.state == State::Running && block.machine.poll(now))
            {
                self.queue.push_external(id, EXTERNAL);
            }
        }
    }

    /// Even a subscriber that is stopped takes a place in the queue.
    pub fn hear(&mut self, message: &Message) {
        for &id in &self.event_sources {
            if self.blocks[id]
                .as_mut()
                .is_some_and(|block| block.machine.hear(message))
            {
                self.queue.push_external(id, EXTERNAL);
            }
        }
    }

    /// When it next has something to do by itself.
    pub fn next_due(&self) -> Option<Instant> {
        let timers = self
            .event_sources
            .iter()
            .filter_map(|&id| self.blocks[id].as_ref()?.machine.due);
        let has_work = !self.queue.is_empty() && self.is_running() && !self.is_dead;
        timers
            .chain(
                self.busy
                    .map(|busy| busy.until)
                    .or(has_work.then(Instant::now)),
            )
            .min()
    }

    /// Runs until it has to wait.
    pub fn run(&mut self, quirks: &Quirks, messages: &mut Vec<Message>) {
        if !self.is_running() || self.is_dead {
            return;
        }
        let mut around = Surroundings {
            quirks,
            messages,
            holds_for: None,
        };
        for _ in 0..EVENTS_PER_TURN {
            if let Some(Busy {
                block,
                until,
                events,
            }) = self.busy
            {
                if Instant::now() < until {
                    return;
                }
                self.busy = None;
                for &output in events.iter() {
                    self.emit(block, output);
                }
            }
            let Some(Delivery { block, event, .. }) = self.queue.pop() else {
                return;
            };
            let events = self.deliver(block, event, &mut around);
            match around.holds_for.take() {
                Some(time) => {
                    self.busy = Some(Busy {
                        block,
                        until: Instant::now() + time,
                        events,
                    })
                }
                None => {
                    for &output in events.iter() {
                        self.emit(block, output);
                    }
                }
            }
        }
    }

    fn deliver(&mut self, id: Id, event: usize, around: &mut Surroundings<'_>) -> &'static [usize] {
        let inputs = match &self.blocks[id] {
            Some(block) if block.state == State::Running => block.sources.len(),
            Some(_) => return &[],
            None => {
                self.crash =
                    Some("an event went down a connection to a block that was deleted".into());
                return &[];
            }
        };
        for input in 0..inputs {
            if let (Some(value), Some(block)) = (self.sample(id, input), &mut self.blocks[id]) {
                block.machine.inputs[input] = Some(value);
            }
        }
        let Some(block) = &mut self.blocks[id] else {
            return &[];
        };
        if let Some(count) = block.received.get_mut(event) {
            *count += 1;
        }
        let before = (!block.forced.is_empty()).then(|| block.machine.outputs.clone());
        let events = block.machine.handle(event, around);
        for (output, value) in before.into_iter().flatten().enumerate() {
            if block.forced.contains(&Port::Output(output)) {
                block.machine.outputs[output] = value;
            }
        }
        events
    }

    /// What an input's connection holds.
    fn sample(&self, id: Id, input: usize) -> Option<Value> {
        let block = self.blocks[id].as_ref()?;
        let (source, output) = block.sources[input]?;
        if block.forced.contains(&Port::Input(input)) {
            return None;
        }
        let source = self.blocks[source].as_ref()?;
        let value = match source.stale.get(&output) {
            Some(stale) => stale.value.as_ref()?,
            None => source.held.as_ref().unwrap_or(&source.machine.outputs)[output].as_ref()?,
        };
        Some(match block.machine.pins.inputs[input].1 {
            Some(of) => convert(value, of),
            None => value.clone(),
        })
    }
}
