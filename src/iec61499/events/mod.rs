//! An application as one graph of event pins, across all its resources.
//!
//! An output leads to the inputs that it is connected to. An input leads to outputs of its own block,
//! and for a block that sends, to those of the blocks that receive.

mod company;
mod links;
mod wiring;

use super::behaviour::{Firing, Pace, starts_work};
use super::project::Resource;
use super::standard::plain_name;
use std::collections::HashSet;

/// Positions among the graph's blocks and pins.
pub type BlockId = usize;
pub type PinId = usize;

#[derive(Debug)]
pub struct BlockNode {
    pub resource: usize,
    pub name: String,
    pub type_name: String,
    /// Its `ID`, if it is a communication block.
    pub id: Option<String>,
    pub pins: Vec<PinId>,
}

/// How an input leads to its outputs.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Manner {
    pub firing: Firing,
    pub pace: Pace,
    /// Only watching can tell whether `firing` is true.
    pub is_guess: bool,
    /// It passes everything only until somebody writes to it.
    pub is_gate: bool,
}

impl Manner {
    const CERTAIN: Self = Self {
        firing: Firing::All,
        pace: Pace::Trivial,
        is_guess: false,
        is_gate: false,
    };
}

#[derive(Debug)]
pub struct EventPin {
    pub block: BlockId,
    /// `EVENT`, or `Adapter.EVENT`.
    pub name: String,
    pub is_output: bool,
    pub next: Vec<PinId>,
    pub before: Vec<PinId>,
    /// For an input.
    pub manner: Manner,
}

#[derive(Debug, Default)]
pub struct Events {
    /// Without their networks.
    pub resources: Vec<Resource>,
    pub blocks: Vec<BlockNode>,
    pub pins: Vec<EventPin>,
    /// From an input to an output, by a way that is no block's own doing.
    links: HashSet<(PinId, PinId)>,
    /// Those of them that the user has given.
    declared: HashSet<(PinId, PinId)>,
    /// From a STOP, R or INIT to its answer, where the user has said that items go that way.
    working_resets: HashSet<(PinId, PinId)>,
    /// Pins of loops that go round without a pause. A tap there would run on every round.
    pub spinning: HashSet<PinId>,
}

/// An output that can be tapped, and how an event gets there from an input.
#[derive(Debug, Clone, PartialEq)]
pub struct Exit {
    pub pin: PinId,
    /// In order, from the input's block to the pin's.
    pub blocks: Vec<BlockId>,
    /// It lies beyond a network or a `--link`.
    pub is_linked: bool,
    /// It lies beyond a `--link`.
    pub is_declared: bool,
}

impl Events {
    pub fn block_of(&self, pin: PinId) -> &BlockNode {
        &self.blocks[self.pins[pin].block]
    }

    pub fn resource_of(&self, pin: PinId) -> &Resource {
        &self.resources[self.block_of(pin).resource]
    }

    /// As on the runtime.
    pub fn name(&self, pin: PinId) -> String {
        format!("{}.{}", self.block_of(pin).name, self.pins[pin].name)
    }

    pub fn find(&self, block: BlockId, name: &str, is_output: bool) -> Option<PinId> {
        let mut pins = self.blocks[block].pins.iter().copied();
        pins.find(|&pin| self.pins[pin].name == name && self.pins[pin].is_output == is_output)
    }

    /// No connection can be made from an adapter's event.
    pub fn is_tappable(&self, pin: PinId) -> bool {
        let own = &self.pins[pin];
        own.is_output && !own.name.contains('.') && !self.spinning.contains(&pin)
    }

    /// Every way that an event takes without waiting for a timer, a message or a join, resets included.
    pub fn ways_without_a_wait(&self) -> Vec<(PinId, PinId)> {
        let mut ways = Vec::new();
        for (from, pin) in self.pins.iter().enumerate() {
            let Manner { pace, firing, .. } = pin.manner;
            if pin.is_output || (pace <= Pace::Computes && firing != Firing::Joined) {
                ways.extend(pin.next.iter().map(|&to| (from, to)));
            }
        }
        ways.retain(|way| !self.links.contains(way));
        ways
    }

    /// Whether an output fires only as the application starts or stops.
    pub fn is_start_up(&self, pin: PinId) -> bool {
        let type_name = plain_name(&self.block_of(pin).type_name);
        self.pins[pin].name == "INITO" || ["E_RESTART", "E_TRIG"].contains(&type_name.as_str())
    }

    fn carries_work(&self, from: PinId, to: PinId) -> bool {
        let pin = &self.pins[from];
        pin.is_output
            || starts_work(&pin.name)
            || self.links.contains(&(from, to))
            || self.working_resets.contains(&(from, to))
    }

    /// The pins that an item at this one goes on to.
    pub fn onward(&self, pin: PinId) -> impl Iterator<Item = PinId> {
        let next = self.pins[pin].next.iter().copied();
        next.filter(move |&next| self.carries_work(pin, next))
    }

    /// The pins that an item at this one comes from.
    pub fn backward(&self, pin: PinId) -> impl Iterator<Item = PinId> {
        let before = self.pins[pin].before.iter().copied();
        before.filter(move |&before| self.carries_work(before, pin))
    }

    /// The first outputs after an input that can be tapped, and how it leads to them.
    pub fn exits(&self, input: PinId) -> (Vec<Exit>, Manner) {
        let (mut exits, mut manner) = (Vec::new(), self.pins[input].manner);
        let start = Exit {
            pin: input,
            blocks: vec![self.pins[input].block],
            is_linked: false,
            is_declared: false,
        };
        let (mut due, mut seen) = (vec![start], HashSet::from([input]));
        while let Some(at) = due.pop() {
            let own = self.pins[at.pin].manner;
            if self.spinning.contains(&at.pin) {
                manner.pace = manner.pace.max(Pace::Computes);
                (manner.firing, manner.is_guess) = (Firing::Some, true);
            }
            if at.pin != input && !self.pins[at.pin].is_output {
                manner.pace = manner.pace.max(own.pace);
                manner.is_guess |= own.is_guess;
                if own.firing != Firing::All || manner.firing != Firing::All {
                    (manner.firing, manner.is_guess) = (Firing::Some, true);
                }
            }
            for pin in self.onward(at.pin).filter(|pin| seen.insert(*pin)) {
                let mut next = Exit { pin, ..at.clone() };
                next.is_linked |= self.links.contains(&(at.pin, pin));
                next.is_declared |= self.declared.contains(&(at.pin, pin));
                next.blocks.push(self.pins[pin].block);
                next.blocks.dedup();
                if self.is_tappable(pin) {
                    exits.push(next)
                } else {
                    due.push(next)
                }
            }
        }
        (exits, manner)
    }

    /// The last outputs before a pin that can be tapped, whether or not what they start is work.
    pub fn causes(&self, pin: PinId) -> Vec<PinId> {
        let (mut causes, mut due, mut seen) = (Vec::new(), vec![pin], HashSet::new());
        while let Some(pin) = due.pop() {
            for &before in self.pins[pin]
                .before
                .iter()
                .filter(|before| seen.insert(**before))
            {
                if self.is_tappable(before) {
                    causes.push(before)
                } else {
                    due.push(before)
                }
            }
        }
        causes
    }

    fn add_pin(&mut self, block: BlockId, name: &str, is_output: bool) -> PinId {
        self.find(block, name, is_output).unwrap_or_else(|| {
            self.blocks[block].pins.push(self.pins.len());
            self.pins.push(EventPin {
                block,
                name: name.into(),
                is_output,
                next: Vec::new(),
                before: Vec::new(),
                manner: Manner::CERTAIN,
            });
            self.pins.len() - 1
        })
    }

    fn join(&mut self, from: PinId, to: PinId) {
        if !self.pins[from].next.contains(&to) {
            self.pins[from].next.push(to);
            self.pins[to].before.push(from);
        }
    }
}

/// These pins and all that `next` leads to from them.
pub fn closure<I: Iterator<Item = PinId>>(
    pins: &[PinId],
    next: impl Fn(PinId) -> I,
) -> HashSet<PinId> {
    let (mut due, mut found) = (pins.to_vec(), HashSet::from_iter(pins.iter().copied()));
    while let Some(pin) = due.pop() {
        due.extend(next(pin).filter(|pin| found.insert(*pin)));
    }
    found
}
