//! A short way to write down a composite type.
//!
//! FORTE runs a resource's events from one first-in, first-out queue, and a block reads its inputs
//! when its turn comes. So the blocks that one event feeds run back to back, each seeing what those
//! before it wrote, and nothing can come between them. The networks call that a *group*. A group
//! runs in the order in which its blocks are declared.

use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Carries, Composite, Connection, Port, PortKind};
use crate::iec61499::value::{DataType, Value};

#[derive(Default)]
pub struct Builder {
    pub composite: Composite,
}

impl Builder {
    pub fn named(name: &str, comment: &str) -> Self {
        let composite = Composite {
            name: name.into(),
            comment: comment.into(),
            ..Composite::default()
        };
        Self { composite }
    }

    fn port(&mut self, name: &str, kind: PortKind, comment: &str) {
        if self.composite.ports.iter().any(|port| port.name == name) {
            return;
        }
        self.composite.ports.push(Port {
            name: name.into(),
            kind,
            comment: comment.into(),
        });
    }

    pub fn event_input(&mut self, name: &str, comment: &str) {
        self.port(name, PortKind::EventInput, comment);
    }

    pub fn event_output(&mut self, name: &str, comment: &str) {
        self.port(name, PortKind::EventOutput, comment);
    }

    pub fn data_input(&mut self, name: &str, of: &DataType, with: &str, comment: &str) {
        let kind = PortKind::DataInput {
            data_type: of.name,
            initial: None,
            with: with.into(),
        };
        self.port(name, kind, comment);
    }

    /// An output that shows `source` whenever the event `with` is sent.
    pub fn data_output(
        &mut self,
        name: &str,
        of: &DataType,
        source: &str,
        with: &str,
        comment: &str,
    ) {
        let kind = PortKind::DataOutput {
            data_type: of.name,
            with: with.into(),
        };
        self.port(name, kind, comment);
        self.connect(Carries::Data, source, name);
    }

    /// Gives a value to an input of a block that is already declared.
    pub fn set(&mut self, pin: &str, value: &Value) {
        let (name, input) = split(pin);
        let mut blocks = self.composite.network.blocks.iter_mut();
        if let Some(block) = blocks.find(|block| block.name == name) {
            block.parameters.push((input.into(), value.literal()));
        }
    }

    pub fn setting(&mut self, name: &str, value: &Value, with: &str, comment: &str) {
        let kind = PortKind::DataInput {
            data_type: value.data_type().name,
            initial: Some(value.literal()),
            with: with.into(),
        };
        self.port(name, kind, comment);
    }

    /// An input is set to its source if that is a literal, and otherwise connected to it.
    pub fn block(&mut self, name: &str, type_name: &str, inputs: &[(&str, &str)], comment: &str) {
        let mut parameters = Vec::new();
        for &(input, source) in inputs {
            if Value::parse(source).is_some() {
                parameters.push((input.into(), source.into()));
            } else {
                self.connect(Carries::Data, source, &format!("{name}.{input}"));
            }
        }
        self.composite.network.blocks.push(Block {
            name: name.into(),
            type_name: type_name.into(),
            parameters,
            comment: comment.into(),
        });
    }

    /// A block that holds what `source` was at its last `REQ`.
    ///
    /// Every generic output feeds one: 2.x takes the output's type from it, and the 3.x IDE refuses
    /// to connect two generic pins.
    pub fn latch(&mut self, name: &str, of: &DataType, source: &str, comment: &str) {
        let type_name = format!("{0}2{0}", of.name);
        self.block(name, &type_name, &[("IN", source)], comment);
    }

    /// A block whose `CV` counts its `REQ`s while `condition` holds. `E_CTU` would stop at 65,535.
    pub fn counter(&mut self, name: &str, condition: &str, comment: &str) {
        self.block(name, "FB_CTU_ULINT", &[("CU", condition)], comment);
    }

    /// A block whose `ET` is the monotonic clock at its last `REQ`, counted from its first.
    pub fn clock(&mut self, name: &str) {
        let inputs = [("IN", "TRUE"), ("PT", "TIME#36500d")];
        self.block(name, "FB_TON", &inputs, "ET is a monotonic clock");
    }

    /// A PUBLISH of these sources.
    pub fn publisher(
        &mut self,
        name: &str,
        enabled: &str,
        id: &str,
        sources: &[String],
        comment: &str,
    ) {
        let names: Vec<String> = (1..=sources.len()).map(|n| format!("SD_{n}")).collect();
        let id = format!("\"{id}\"");
        let mut inputs = vec![("QI", enabled), ("ID", id.as_str())];
        for (name, source) in names.iter().zip(sources) {
            inputs.push((name, source));
        }
        self.block(
            name,
            &format!("PUBLISH_{}", sources.len()),
            &inputs,
            comment,
        );
    }

    pub fn subscriber(&mut self, name: &str, enabled: &str, id: &str, width: usize, comment: &str) {
        let inputs = [("QI", enabled), ("ID", &format!("\"{id}\""))];
        self.block(name, &format!("SUBSCRIBE_{width}"), &inputs, comment);
    }

    fn connect(&mut self, carries: Carries, from: &str, to: &str) {
        self.composite.network.connections.push(Connection {
            from: from.into(),
            to: to.into(),
            carries,
        });
    }

    /// Adds these inputs to the group that `event` feeds.
    pub fn on(&mut self, event: &str, targets: &[impl AsRef<str>]) {
        for target in targets {
            self.connect(Carries::Event, event, target.as_ref());
        }
    }

    pub fn finish(mut self) -> Composite {
        self.composite.network.sort_connections();
        self.composite
    }
}
