//! Networks of blocks, composite types, and flattening a composite into the blocks it is made of.

use super::names::split;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Block {
    pub name: String,
    pub type_name: String,
    /// Input and literal.
    pub parameters: Vec<(String, String)>,
    pub comment: String,
    /// Column and row in a drawing.
    pub cell: (u32, u32),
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

/// An input of a composite type. Observers have no outputs.
#[derive(Debug, Clone)]
pub struct Port {
    pub name: &'static str,
    /// `None` for an event.
    pub data_type: Option<&'static str>,
    pub initial: Option<String>,
    /// For data, the event that samples it.
    pub with: &'static str,
    pub comment: String,
}

#[derive(Debug, Clone)]
pub struct Composite {
    pub name: String,
    pub comment: String,
    pub description: String,
    pub ports: Vec<Port>,
    pub network: Network,
}

impl Composite {
    /// The inner pins that a port leads to.
    pub fn behind<'a>(&'a self, port: &'a str) -> impl Iterator<Item = &'a Connection> {
        self.network
            .connections
            .iter()
            .filter(move |connection| connection.from == port)
    }

    /// The inner network under prefixed names, with the ports' initial values as parameters.
    pub fn flatten(&self, prefix: &str) -> Network {
        let mut blocks = self.network.blocks.clone();
        for (port, initial) in self
            .ports
            .iter()
            .filter_map(|port| Some((port.name, port.initial.as_ref()?)))
        {
            for (name, input) in self.behind(port).map(|connection| split(&connection.to)) {
                if let Some(block) = blocks.iter_mut().find(|block| block.name == name) {
                    block.parameters.push((input.into(), initial.clone()));
                }
            }
        }
        blocks
            .iter_mut()
            .for_each(|block| block.name.insert_str(0, prefix));
        let inner = self
            .network
            .connections
            .iter()
            .filter(|connection| connection.from.contains('.'));
        let prefixed = |c: &Connection| Connection {
            from: format!("{prefix}{}", c.from),
            to: format!("{prefix}{}", c.to),
            carries: c.carries,
        };
        Network {
            blocks,
            connections: inner.map(prefixed).collect(),
        }
    }

    /// What connecting `source` to a port becomes in the flattened network.
    pub fn attach<'a>(
        &'a self,
        prefix: &'a str,
        port: &'a str,
        source: &'a str,
    ) -> impl Iterator<Item = Connection> {
        self.behind(port).map(move |c| Connection {
            from: source.into(),
            to: format!("{prefix}{}", c.to),
            carries: c.carries,
        })
    }
}
