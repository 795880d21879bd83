//! Reads a type's behaviour from its file: from the ECC of a basic block, or the network of a composite.

use super::{Behaviour, Firing, Pace, Reaction, starts_work};
use crate::iec61499::library::Library;
use crate::iec61499::names::short_type;
use crate::iec61499::project::{Project, Resource};
use crate::input::xml::Element;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

/// Composites within composites, at most.
const MAX_DEPTH: usize = 32;

/// The behaviours of an application's types, by their names without a package.
#[derive(Debug, Default)]
pub struct Catalogue {
    /// `None` for one whose file says too little, or is being read.
    read: HashMap<String, Option<Arc<Behaviour>>>,
}

/// A type's events, with those of its adapters.
#[derive(Default)]
struct Events {
    inputs: Vec<String>,
    outputs: Vec<String>,
}

impl Catalogue {
    /// `None` for a type that nothing is known of.
    pub fn behaviour(&self, type_name: &str) -> Option<Arc<Behaviour>> {
        let from_file = || self.read.get(short_type(type_name))?.clone();
        let standard = Behaviour::standard(type_name).map(Arc::new);
        standard
            .or_else(from_file)
            .or_else(|| Behaviour::of_function(type_name).map(Arc::new))
    }

    /// Reads the files that a project has for the types in one of its resources.
    pub fn read_all(&mut self, project: &Project, resource: &Resource) {
        for block in &resource.network.blocks {
            self.read_within(&project.library, &block.type_name, &project.system, 0);
        }
    }

    /// `user` is the root of the file that names the type.
    fn read_within(&mut self, library: &Library, type_name: &str, user: &Element, depth: usize) {
        let name = short_type(type_name);
        if self.read.contains_key(name) || depth > MAX_DEPTH {
            return;
        }
        let file = library.find(type_name, &["fbt", "fct"], user);
        let Some(root) = file.and_then(|file| file.root()) else {
            return;
        };
        self.read.insert(name.into(), None);
        let Some(events) = Events::of(root, library) else {
            return;
        };
        let behaviour =
            if let Some(chart) = root.child("BasicFB").and_then(|body| body.child("ECC")) {
                events.each(|input| of_chart(chart, input, &events))
            } else if let Some(network) = root.child("FBNetwork") {
                for block in network.all("FB") {
                    self.read_within(library, block.get("Type"), root, depth + 1);
                }
                let inside = Inside::of(network, self);
                events.each(|input| inside.reaction(input, &events))
            } else if Behaviour::of_function(type_name).is_some() {
                return;
            } else if root.child("SimpleFB").is_some() || root.tag == "Function" {
                events.each(|input| of_simple_block(input, &events))
            } else {
                Behaviour::guessed(&events.inputs, &events.outputs)
            };
        self.read.insert(name.into(), Some(behaviour.into()));
    }
}

fn names(interface: &Element, list: &str) -> Vec<String> {
    let events = interface.all(list).flat_map(|list| &list.children);
    events.map(|event| event.name().to_owned()).collect()
}

impl Events {
    fn declared(root: &Element) -> Option<Self> {
        let interface = root.child("InterfaceList")?;
        Some(Self {
            inputs: names(interface, "EventInputs"),
            outputs: names(interface, "EventOutputs"),
        })
    }

    /// As a plug has them. `None` if the adapter's file is missing.
    fn of_adapter(type_name: &str, user: &Element, library: &Library) -> Option<Self> {
        match library.find(type_name, &["adp"], user) {
            Some(file) => Self::declared(file.root()?),
            None => ["ATimeOut", "ARTimeOut"]
                .contains(&short_type(type_name))
                .then(|| Self {
                    inputs: vec!["TimeOut".into()],
                    outputs: vec!["START".into(), "STOP".into()],
                }),
        }
    }

    fn of(root: &Element, library: &Library) -> Option<Self> {
        let (mut events, interface) = (Self::declared(root)?, root.child("InterfaceList")?);
        for side in ["Plugs", "Sockets"] {
            for adapter in interface.all(side).flat_map(|list| &list.children) {
                let mut own = Self::of_adapter(adapter.get("Type"), root, library)?;
                if side == "Sockets" {
                    std::mem::swap(&mut own.inputs, &mut own.outputs);
                }
                let named = |event: &String| format!("{}.{event}", adapter.name());
                events.inputs.extend(own.inputs.iter().map(named));
                events.outputs.extend(own.outputs.iter().map(named));
            }
        }
        Some(events)
    }

    fn each(&self, reaction: impl Fn(&str) -> Reaction) -> Behaviour {
        Behaviour {
            reactions: self.inputs.iter().map(|input| reaction(input)).collect(),
            outputs: self.outputs.clone(),
        }
    }
}

fn reaction(input: &str, outputs: Vec<String>, pace: Pace, is_certain: bool) -> Reaction {
    Reaction {
        input: input.into(),
        outputs,
        firing: if is_certain {
            Firing::All
        } else {
            Firing::Some
        },
        pace,
        is_guess: !is_certain,
    }
}

/// Each input runs its algorithm and sends the output in the same position, or the only one.
fn of_simple_block(input: &str, events: &Events) -> Reaction {
    let position = events.inputs.iter().position(|other| other == input);
    let output = position
        .and_then(|at| events.outputs.get(at))
        .or(events.outputs.last());
    reaction(input, Vec::from_iter(output.cloned()), Pace::Computes, true)
}

/// The outputs of every state that the input can lead to before the block rests again.
fn of_chart(chart: &Element, input: &str, events: &Events) -> Reaction {
    let condition = |transition: &Element| transition.get("Condition").trim().to_owned();
    let event = |transition: &Element| {
        let condition = condition(transition);
        let mut words = condition
            .trim_start_matches('[')
            .split(['[', ']', '&', ' ']);
        words
            .next()
            .filter(|word| events.inputs.iter().any(|own| own == word))
            .map(String::from)
    };
    let leaving = |state: &str| {
        let all = chart.all("ECTransition");
        Vec::from_iter(all.filter(|transition| transition.get("Source") == state))
    };
    let entering: Vec<&Element> = chart
        .all("ECTransition")
        .filter(|each| event(each).as_deref() == Some(input))
        .collect();
    let mut due: Vec<&str> = entering
        .iter()
        .map(|each| each.get("Destination"))
        .collect();
    let mut reached = HashSet::new();
    while let Some(state) = due.pop() {
        if reached.insert(state) {
            let onward = leaving(state)
                .into_iter()
                .filter(|each| event(each).is_none());
            due.extend(onward.map(|each| each.get("Destination")));
        }
    }
    let states = chart
        .all("ECState")
        .filter(|state| reached.contains(state.name()));
    let sent: HashSet<&str> = states
        .flat_map(|state| state.all("ECAction"))
        .map(|action| action.get("Output"))
        .collect();
    let outputs = events
        .outputs
        .iter()
        .filter(|output| sent.contains(output.as_str()));

    // Only a chart that always returns to its first state answers each event alike.
    let is_passed_through =
        |state: &Element| matches!(leaving(state.name())[..], [only] if condition(only) == "1");
    let first = chart.child("ECState").map_or("", Element::name);
    let is_certain = chart.all("ECState").skip(1).all(is_passed_through)
        && leaving(first).into_iter().all(|each| event(each).is_some())
        && matches!(entering[..], [only] if condition(only) == input);
    reaction(
        input,
        outputs.cloned().collect(),
        Pace::Computes,
        is_certain,
    )
}

/// The network of a composite.
struct Inside<'a> {
    blocks: HashMap<&'a str, Option<Arc<Behaviour>>>,
    targets: HashMap<&'a str, Vec<&'a str>>,
    /// For each adapter, the one at the other end of its connection.
    peers: HashMap<&'a str, &'a str>,
}

impl<'a> Inside<'a> {
    fn of(network: &'a Element, catalogue: &Catalogue) -> Self {
        let connections = |list: &'a str| {
            let all = network.all(list).flat_map(|list| &list.children);
            all.map(|each| (each.get("Source"), each.get("Destination")))
        };
        let mut inside = Self {
            blocks: HashMap::new(),
            targets: HashMap::new(),
            peers: HashMap::new(),
        };
        for block in network.all("FB") {
            inside
                .blocks
                .insert(block.name(), catalogue.behaviour(block.get("Type")));
        }
        for (from, to) in connections("EventConnections") {
            inside.targets.entry(from).or_default().push(to);
        }
        for (plug, socket) in connections("AdapterConnections") {
            inside.peers.extend([(plug, socket), (socket, plug)]);
        }
        inside
    }

    fn targets(&self, pin: &str) -> Vec<String> {
        let direct = self
            .targets
            .get(pin)
            .into_iter()
            .flatten()
            .map(|target| (*target).to_owned());
        let across = pin
            .rsplit_once('.')
            .and_then(|(adapter, event)| Some(format!("{}.{event}", self.peers.get(adapter)?)));
        direct.chain(across).collect()
    }

    /// `None` if nothing is known of the block's type.
    fn inner_reaction(&self, block: &str, input: &str) -> Option<&Reaction> {
        self.blocks.get(block)?.as_ref()?.reaction(input)
    }

    fn reaction(&self, input: &str, events: &Events) -> Reaction {
        let (mut due, mut seen) = (self.targets(input), HashSet::new());
        let (mut outputs, mut pace, mut is_certain) = (Vec::new(), Pace::Trivial, true);
        while let Some(pin) = due.pop() {
            if !seen.insert(pin.clone()) {
                continue;
            }
            if events.outputs.contains(&pin) {
                outputs.push(pin);
                continue;
            }
            let Some((block, event)) = pin
                .split_once('.')
                .filter(|(_, event)| starts_work(event) || !starts_work(input))
            else {
                continue;
            };
            let Some(inner) = self.inner_reaction(block, event) else {
                (pace, is_certain) = (Pace::Unknown, false);
                let own = self
                    .targets
                    .keys()
                    .filter(|from| from.split('.').next() == Some(block));
                due.extend(own.flat_map(|from| self.targets(from)));
                continue;
            };
            // Timers in a row hold several events between them.
            pace = match (pace, inner.pace) {
                (Pace::Waits, Pace::Waits) => Pace::Unknown,
                _ => pace.max(inner.pace),
            };
            is_certain &= inner.firing == Firing::All && !inner.is_guess && pace != Pace::Unknown;
            for output in &inner.outputs {
                due.extend(self.targets(&format!("{block}.{output}")));
            }
        }
        outputs.sort_unstable();
        reaction(input, outputs, pace, is_certain)
    }
}
