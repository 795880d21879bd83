//! Builds the graph from each resource's blocks and connections.

use super::{BlockId, BlockNode, Events, Manner};
use crate::iec61499::behaviour::{Behaviour, Catalogue, Firing};
use crate::iec61499::channel::Role;
use crate::iec61499::names::{is_name, split};
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::project::Resource;
use crate::iec61499::standard::plain_name;
use std::collections::HashMap;
use std::sync::Arc;

/// Stands for the events of an adapter whose type is not known.
const ANY_EVENT: &str = "EVENT";

/// Whether a block is one of this program's.
fn is_observer(block: &str) -> bool {
    let slot = block
        .strip_prefix("FC")
        .and_then(|rest| rest.split_once('_'));
    slot.is_some_and(|(slot, _)| slot.parse::<u8>().is_ok())
        || block.split('.').any(|part| part.starts_with("FC_"))
}

/// Boot files do not say what a connection carries, so for unknown types customary names have to.
fn looks_like_an_event(output: &str, input: &str) -> bool {
    ["CNF", "IND", "EO", "INITO"]
        .iter()
        .any(|name| output.starts_with(name))
        || ["REQ", "RSP", "EI", "CLK", "INIT"]
            .iter()
            .any(|name| input.starts_with(name))
}

/// One end of a connection.
#[derive(Clone, Copy)]
struct End<'a> {
    block: BlockId,
    pin: &'a str,
}

struct Builder {
    events: Events,
    /// For each block. `None` where only its connections tell of its pins.
    behaviours: Vec<Option<Arc<Behaviour>>>,
    /// Each input that has a data connection, with the block that feeds it.
    fed: HashMap<(BlockId, String), BlockId>,
}

impl Events {
    /// `named` are pins that the user has named, which a block of an unknown type is then taken to have.
    pub fn of(resources: Vec<Resource>, catalogue: &Catalogue, named: &[&str]) -> Self {
        let mut builder = Builder {
            events: Self::default(),
            behaviours: Vec::new(),
            fed: HashMap::new(),
        };
        let mut behaviours = HashMap::new();
        for mut resource in resources {
            let network = std::mem::take(&mut resource.network);
            let behaviour = |type_name: &str| {
                let known = behaviours.entry(type_name.to_owned());
                known
                    .or_insert_with(|| catalogue.behaviour(type_name))
                    .clone()
            };
            builder.add_network(network, resource.is_unsorted, behaviour);
            builder.events.resources.push(resource);
        }
        for block in 0..builder.behaviours.len() {
            builder.add_reactions(block, named);
        }
        builder.events.link_channels();
        builder.events
    }
}

impl Builder {
    fn add_network(
        &mut self,
        mut network: Network,
        is_unsorted: bool,
        mut behaviour: impl FnMut(&str) -> Option<Arc<Behaviour>>,
    ) {
        network.blocks.retain(|block| !is_observer(&block.name));
        if network.blocks.iter().all(|block| block.name != "START") {
            network.blocks.push(Block {
                name: "START".into(),
                type_name: "E_RESTART".into(),
                ..Block::default()
            });
        }
        let (first, mut ids) = (self.events.blocks.len(), HashMap::new());
        for block in &network.blocks {
            ids.insert(
                block.name.as_str(),
                self.add_block(block, behaviour(&block.type_name)),
            );
        }
        for connection in network
            .connections
            .iter()
            .filter(|each| is_name(&each.from) && is_name(&each.to))
        {
            let end = |pin| {
                let (block, pin) = split(pin);
                ids.get(block).map(|&block| End { block, pin })
            };
            if let Some((from, to)) = end(&connection.from).zip(end(&connection.to)) {
                self.add_connection(connection, [from, to], is_unsorted);
            }
        }
        let parameter = |block: BlockId, input: &str| {
            let mut given = network.blocks[block - first].parameters.iter();
            given
                .rfind(|(name, _)| name == input)
                .map(|(_, literal)| literal.clone())
        };
        for block in first..self.events.blocks.len() {
            if Role::of(&self.events.blocks[block].type_name).is_some() {
                // An ID often comes from a block that only holds a constant.
                let held = self
                    .fed
                    .get(&(block, "ID".into()))
                    .and_then(|&holder| parameter(holder, "IN"));
                self.events.blocks[block].id = parameter(block, "ID").or(held);
            }
        }
    }

    fn add_block(&mut self, block: &Block, behaviour: Option<Arc<Behaviour>>) -> BlockId {
        let id = self.events.blocks.len();
        self.events.blocks.push(BlockNode {
            resource: self.events.resources.len(),
            name: block.name.clone(),
            type_name: block.type_name.clone(),
            id: None,
            pins: Vec::new(),
        });
        if let Some(behaviour) = &behaviour {
            for reaction in &behaviour.reactions {
                self.events.add_pin(id, &reaction.input, false);
            }
            for output in &behaviour.outputs {
                self.events.add_pin(id, output, true);
            }
        }
        self.behaviours.push(behaviour);
        id
    }

    /// The events that one end's adapter sends or takes, without the adapter's name.
    fn adapter_events(&self, end: End<'_>, are_outputs: bool) -> Vec<String> {
        let pins = self.events.blocks[end.block]
            .pins
            .iter()
            .map(|&pin| &self.events.pins[pin]);
        let own = pins
            .filter(|pin| pin.is_output == are_outputs)
            .filter_map(|pin| pin.name.split_once('.'));
        own.filter(|(adapter, _)| *adapter == end.pin)
            .map(|(_, event)| event.into())
            .collect()
    }

    fn add_connection(
        &mut self,
        connection: &Connection,
        [from, to]: [End<'_>; 2],
        is_unsorted: bool,
    ) {
        let is_known = |end: End<'_>| self.behaviours[end.block].is_some();
        let along = [
            self.adapter_events(from, true),
            self.adapter_events(to, false),
        ]
        .concat();
        let against = [
            self.adapter_events(to, true),
            self.adapter_events(from, false),
        ]
        .concat();
        let is_an_event = |end: End<'_>, is_output| {
            !is_known(end) || self.events.find(end.block, end.pin, is_output).is_some()
        };
        let carries = match connection.carries {
            _ if !along.is_empty() || !against.is_empty() => Carries::Adapter,
            Carries::Event if !is_an_event(from, true) || !is_an_event(to, false) => Carries::Data,
            Carries::Event
                if is_unsorted
                    && !is_known(from)
                    && !is_known(to)
                    && !looks_like_an_event(from.pin, to.pin) =>
            {
                Carries::Data
            }
            carries => carries,
        };
        match carries {
            Carries::Data => _ = self.fed.insert((to.block, to.pin.into()), from.block),
            Carries::Event => self.connect([from, to], None),
            Carries::Adapter if along.is_empty() && against.is_empty() => {
                self.connect([from, to], Some(ANY_EVENT))
            }
            Carries::Adapter => {
                for event in &along {
                    self.connect([from, to], Some(event));
                }
                for event in &against {
                    self.connect([to, from], Some(event));
                }
            }
        }
    }

    /// `event` is for two adapters.
    fn connect(&mut self, [from, to]: [End<'_>; 2], event: Option<&str>) {
        let name = |end: End<'_>| {
            event.map_or_else(
                || end.pin.to_owned(),
                |event| format!("{}.{event}", end.pin),
            )
        };
        let output = self.events.add_pin(from.block, &name(from), true);
        let input = self.events.add_pin(to.block, &name(to), false);
        self.events.join(output, input);
    }

    /// From the pins that are connected, and those that the user has named.
    fn guess(&self, block: BlockId, named: &[&str]) -> Behaviour {
        let node = &self.events.blocks[block];
        let names = |are_outputs: bool| -> Vec<String> {
            let pins = node.pins.iter().map(|&pin| &self.events.pins[pin]);
            pins.filter(|pin| pin.is_output == are_outputs)
                .map(|pin| pin.name.clone())
                .collect()
        };
        let (inputs, mut outputs) = (names(false), names(true));
        let is_own = |block: &str| node.name == block || node.name.ends_with(&format!(".{block}"));
        for (_, pin) in named
            .iter()
            .map(|pin| split(pin))
            .filter(|(block, _)| is_own(block))
        {
            if inputs.iter().chain(&outputs).all(|known| known != pin) {
                outputs.push(pin.into());
            }
        }
        if inputs.iter().any(|input| input == "REQ")
            && outputs
                .iter()
                .all(|output| ["INITO", "IND"].contains(&output.as_str()))
        {
            outputs.push("CNF".into());
        }
        Behaviour::guessed(&inputs, &outputs)
    }

    fn add_reactions(&mut self, block: BlockId, named: &[&str]) {
        let behaviour = self.behaviours[block]
            .clone()
            .unwrap_or_else(|| self.guess(block, named).into());
        for output in &behaviour.outputs {
            self.events.add_pin(block, output, true);
        }
        for reaction in &behaviour.reactions {
            let input = self.events.add_pin(block, &reaction.input, false);
            let manner = Manner {
                firing: reaction.firing,
                pace: reaction.pace,
                is_guess: reaction.is_guess,
                is_gate: false,
            };
            self.events.pins[input].manner = self.as_wired(block, manner);
            for output in &reaction.outputs {
                let output = self.events.add_pin(block, output, true);
                self.events.join(input, output);
            }
        }
    }

    /// What a block's connections add to what its type says.
    fn as_wired(&self, block: BlockId, manner: Manner) -> Manner {
        let is_stopped = || {
            let stop = self.events.find(block, "STOP", false);
            stop.is_some_and(|stop| {
                self.events.pins[stop]
                    .before
                    .iter()
                    .any(|&pin| !self.events.is_start_up(pin))
            })
        };
        match plain_name(&self.events.blocks[block].type_name).as_str() {
            // Nothing in the application closes it, so an item that it holds back has been lost.
            "E_PERMIT" if !self.fed.contains_key(&(block, "PERMIT".into())) => Manner {
                firing: Firing::All,
                is_gate: true,
                ..manner
            },
            "E_RDELAY" => Manner {
                is_guess: true,
                ..manner
            },
            "E_DELAY" => Manner {
                is_guess: is_stopped(),
                ..manner
            },
            _ => manner,
        }
    }
}
