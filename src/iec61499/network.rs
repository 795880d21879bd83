//! Networks of blocks, composite types, and flattening a composite into the blocks it is made of.

use super::names::split;
use std::collections::{BTreeSet, HashMap, HashSet};

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Block {
    pub name: String,
    pub type_name: String,
    /// Input and literal.
    pub parameters: Vec<(String, String)>,
    pub comment: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Carries {
    Event,
    Data,
    Adapter,
}

impl Carries {
    pub const ALL: [Self; 3] = [Self::Event, Self::Data, Self::Adapter];

    /// The element that lists such connections in a 4diac file.
    pub fn tag(self) -> &'static str {
        match self {
            Self::Event => "EventConnections",
            Self::Data => "DataConnections",
            Self::Adapter => "AdapterConnections",
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Connection {
    pub from: String,
    pub to: String,
    pub carries: Carries,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Network {
    pub blocks: Vec<Block>,
    pub connections: Vec<Connection>,
}

impl Network {
    /// Adds the blocks and connections that it does not have yet.
    pub fn merge(&mut self, other: Self) {
        let names: HashSet<String> = self.blocks.iter().map(|block| block.name.clone()).collect();
        self.blocks.extend(
            other
                .blocks
                .into_iter()
                .filter(|block| !names.contains(&block.name)),
        );
        self.connections.extend(other.connections);
        self.sort_connections();
    }

    /// Puts data connections first, and the rest in the order of the blocks that they lead to. Drops repeats.
    ///
    /// FORTE serves an output's connections in the order they were made. The 2.x IDE makes them in
    /// the order of the file and the 3.x IDE in the order of their targets, so only a network in
    /// this order runs the same wherever it comes from.
    pub fn sort_connections(&mut self) {
        let mut seen = HashSet::new();
        self.connections
            .retain(|connection| seen.insert(connection.clone()));
        let mut positions = HashMap::new();
        for (position, block) in self.blocks.iter().enumerate() {
            positions.insert(block.name.as_str(), position);
        }
        self.connections.sort_by_cached_key(|connection| {
            let target = positions.get(split(&connection.to).0);
            (
                connection.carries == Carries::Event,
                target.copied().unwrap_or(usize::MAX),
            )
        });
    }
}

#[derive(Debug, Clone, PartialEq)]
pub enum PortKind {
    EventInput,
    EventOutput,
    DataOutput {
        data_type: &'static str,
        with: String,
    },
    DataInput {
        data_type: &'static str,
        initial: Option<String>,
        /// The event that samples it.
        with: String,
    },
}

/// A pin of a composite type.
#[derive(Debug, Clone)]
pub struct Port {
    pub name: String,
    pub kind: PortKind,
    pub comment: String,
}

impl Port {
    /// `None` for an event.
    pub fn data_type(&self) -> Option<&'static str> {
        match self.kind {
            PortKind::DataInput { data_type, .. } | PortKind::DataOutput { data_type, .. } => {
                Some(data_type)
            }
            PortKind::EventInput | PortKind::EventOutput => None,
        }
    }
}

#[derive(Debug, Clone, Default)]
pub struct Composite {
    pub name: String,
    pub comment: String,
    pub description: String,
    pub ports: Vec<Port>,
    pub network: Network,
    /// The types of those of its blocks that are composites themselves.
    pub parts: Vec<Composite>,
}

impl Composite {
    pub fn part(&self, type_name: &str) -> Option<&Composite> {
        self.parts.iter().find(|part| part.name == type_name)
    }

    /// The types of its standard blocks, at every level.
    pub fn standard_types(&self) -> BTreeSet<String> {
        let blocks = self.flatten("", &|_| None).blocks;
        blocks.into_iter().map(|block| block.type_name).collect()
    }

    /// The standard blocks that it is made of, with `prefix` before their names.
    ///
    /// `outside` gives the pin that feeds an input port. A port without one hands down its initial
    /// value.
    pub fn flatten(&self, prefix: &str, outside: &dyn Fn(&str) -> Option<String>) -> Network {
        let mut unfolded = Unfolded::default();
        unfolded.add(self, prefix, &[]);
        for port in &self.ports {
            if let Some(source) = outside(&port.name) {
                let pin = format!("{prefix}{}", port.name);
                unfolded.values.retain(|(valued, _)| *valued != pin);
                unfolded.sources.push((source, pin));
            }
        }
        unfolded.into_network()
    }
}

/// A composite's blocks at every level, with its ports as mere junctions.
#[derive(Default)]
struct Unfolded {
    blocks: Vec<Block>,
    targets: HashMap<String, Vec<(String, Carries)>>,
    /// Each output of a standard block, and the key of its targets.
    sources: Vec<(String, String)>,
    junctions: HashSet<String>,
    /// Ports and the literals given to them.
    values: Vec<(String, String)>,
}

impl Unfolded {
    fn add(&mut self, composite: &Composite, prefix: &str, parameters: &[(String, String)]) {
        for port in &composite.ports {
            let pin = format!("{prefix}{}", port.name);
            let given = parameters.iter().find(|(name, _)| *name == port.name);
            if let PortKind::DataInput { initial, .. } = &port.kind
                && let Some(value) = given.map(|(_, value)| value).or(initial.as_ref())
            {
                self.values.push((pin.clone(), value.clone()));
            }
            self.junctions.insert(pin);
        }
        let parts: HashMap<&str, &Composite> = composite
            .parts
            .iter()
            .map(|part| (part.name.as_str(), part))
            .collect();
        for block in &composite.network.blocks {
            let name = format!("{prefix}{}", block.name);
            match parts.get(block.type_name.as_str()) {
                Some(part) => self.add(part, &format!("{name}."), &block.parameters),
                None => self.blocks.push(Block {
                    name,
                    ..block.clone()
                }),
            }
        }
        for connection in &composite.network.connections {
            let from = format!("{prefix}{}", connection.from);
            if !self.junctions.contains(&from) && !self.targets.contains_key(&from) {
                self.sources.push((from.clone(), from.clone()));
            }
            let target = (format!("{prefix}{}", connection.to), connection.carries);
            self.targets.entry(from).or_default().push(target);
        }
    }

    /// The inputs of standard blocks that a pin leads to.
    fn ends(&self, pin: &str) -> Vec<(String, Carries)> {
        let mut ends = Vec::new();
        for (target, carries) in self.targets.get(pin).into_iter().flatten() {
            if self.junctions.contains(target) {
                ends.extend(self.ends(target));
            } else {
                ends.push((target.clone(), *carries));
            }
        }
        ends
    }

    fn into_network(self) -> Network {
        let mut connections = Vec::new();
        for (from, key) in &self.sources {
            for (to, carries) in self.ends(key) {
                let from = from.clone();
                connections.push(Connection { from, to, carries });
            }
        }
        let mut handed_down: HashMap<String, Vec<(String, String)>> = HashMap::new();
        for (port, literal) in &self.values {
            for (end, _) in self.ends(port) {
                let (block, input) = split(&end);
                let parameters = handed_down.entry(block.into()).or_default();
                parameters.push((input.into(), literal.clone()));
            }
        }
        let mut network = Network {
            blocks: self.blocks,
            connections,
        };
        for block in &mut network.blocks {
            let parameters = handed_down.remove(&block.name);
            block.parameters.extend(parameters.unwrap_or_default());
        }
        network.sort_connections();
        network
    }
}

#[cfg(test)]
impl Network {
    /// `Name:TYPE` is a block, `pin=literal` a value and `from>to` an event connection.
    pub fn of_words(words: &str) -> Self {
        let mut network = Self::default();
        for word in words.split_whitespace() {
            if let Some((pin, literal)) = word.split_once('=') {
                let (name, input) = pin.rsplit_once('.').unwrap();
                let block = network.blocks.iter_mut().find(|block| block.name == name);
                let parameters = &mut block.unwrap().parameters;
                parameters.push((input.into(), literal.into()));
            } else if let Some((from, to)) = word.split_once('>') {
                network.connections.push(Connection {
                    from: from.into(),
                    to: to.into(),
                    carries: Carries::Event,
                });
            } else {
                let (name, type_name) = word.split_once(':').unwrap();
                network.blocks.push(Block {
                    name: name.into(),
                    type_name: type_name.into(),
                    ..Block::default()
                });
            }
        }
        network
    }
}
