//! A composite type as the files that 4diac IDE opens: `.fbt`, and `.sub` for the same network as a
//! subapplication.

use super::network::{Block, Carries, Composite, Connection, Port, PortKind};
use super::standard::{Dialect, Interface, SELECTION, moved_type};
use crate::input::xml::Element;

/// Marks the files and elements that this program wrote.
pub const AUTHOR: &str = "forte-contracts";
pub const SUB_SUFFIX: &str = "_SUB";
/// The width of a column of the drawing, and the height of a pin's row, in the IDE's units.
const COLUMN: usize = 3200;
const ROW: usize = 100;
const COLUMN_HEIGHT: usize = 8000;

pub(super) fn header(tag: &str, name: &str, comment: &str, description: &str) -> Element {
    // The date is that of the format, not of the run: the same input gives the same bytes.
    let version = Element::new("VersionInfo")
        .with("Organization", AUTHOR)
        .with("Version", "2.0")
        .with("Author", AUTHOR)
        .with("Date", "2026-12-20");
    let identification = Element::new("Identification")
        .with("Standard", "61499-2")
        .with("Description", description);
    Element::new(tag)
        .with("Name", name)
        .with("Comment", comment)
        .holding([identification, version])
}

/// The name of the subapplication type that has a composite's network.
pub fn sub_name(composite: &str) -> String {
    format!("{composite}{SUB_SUFFIX}")
}

fn parameter(name: &str, value: &str) -> Element {
    Element::new("Parameter")
        .with("Name", name)
        .with("Value", value)
}

pub fn connection(connection: &Connection) -> Element {
    Element::new("Connection")
        .with("Source", &connection.from)
        .with("Destination", &connection.to)
}

fn instance(block: &Block, is_part: bool, dialect: Dialect) -> Element {
    // The 3.x IDE has one F_MOVE, and makes the runtime's `F_MOVE_1TIME` from an attribute.
    let moved = moved_type(&block.type_name).filter(|_| dialect == Dialect::V3);
    let (tag, type_name) = match moved {
        _ if is_part => ("SubApp", sub_name(&block.type_name)),
        Some(_) => ("FB", format!("{SELECTION}::F_MOVE")),
        None => ("FB", dialect.spell(&block.type_name)),
    };
    let data_type = moved.map(|moved| {
        Element::new("Attribute")
            .with("Name", "DataType")
            .with("Value", moved.name)
    });
    let parameters = block.parameters.iter();
    Element::new(tag)
        .with("Name", &block.name)
        .with("Type", type_name)
        .with("Comment", &block.comment)
        .holding(data_type)
        .holding(parameters.map(|(name, value)| parameter(name, value)))
}

fn height(block: &Block) -> usize {
    let rows = Interface::of(&block.type_name).map_or(10, |pins| {
        pins.event_inputs.len() + pins.inputs.len().max(pins.outputs.len())
    });
    (rows + 5) * ROW
}

fn network(tag: &str, composite: &Composite, dialect: Dialect) -> Element {
    let mut children = Vec::new();
    let (mut x, mut y) = (0, 0);
    for block in &composite.network.blocks {
        let is_part = composite.part(&block.type_name).is_some();
        children.push(instance(block, is_part, dialect).with("x", x).with("y", y));
        y += height(block);
        if y > COLUMN_HEIGHT {
            x += COLUMN;
            y = 0;
        }
    }
    for carries in Carries::ALL {
        let all = composite.network.connections.iter();
        let list = all.filter(|each| each.carries == carries).map(connection);
        children.extend(Element::new(carries.tag()).holding(list).unless_empty());
    }
    Element::new(tag).holding(children)
}

pub(super) fn declare(tag: &str, name: &str, type_name: &str) -> Element {
    Element::new(tag).with("Name", name).with("Type", type_name)
}

pub(super) fn with_var(name: &str) -> Element {
    Element::new("With").with("Var", name)
}

/// `flavour` is what a subapplication puts before the tags of its events.
fn interface(ports: &[Port], flavour: &str) -> Element {
    let mut event_inputs = Vec::new();
    let mut event_outputs = Vec::new();
    let mut inputs = Vec::new();
    let mut outputs = Vec::new();
    for port in ports {
        let declared = |tag: &str, of| declare(tag, &port.name, of).with("Comment", &port.comment);
        // Only a function block says which data goes with an event.
        let sampled = ports.iter().filter(|other| match &other.kind {
            PortKind::DataInput { with, .. } | PortKind::DataOutput { with, .. } => {
                flavour.is_empty() && *with == port.name
            }
            _ => false,
        });
        let event = || {
            declared(&format!("{flavour}Event"), "Event")
                .holding(sampled.map(|other| with_var(&other.name)))
        };
        match &port.kind {
            PortKind::EventInput => event_inputs.push(event()),
            PortKind::EventOutput => event_outputs.push(event()),
            PortKind::DataOutput { data_type, .. } => {
                outputs.push(declared("VarDeclaration", data_type))
            }
            PortKind::DataInput {
                data_type, initial, ..
            } => {
                let declared = declared("VarDeclaration", data_type);
                inputs.push(match initial {
                    Some(initial) => declared.with("InitialValue", initial),
                    None => declared,
                });
            }
        }
    }
    let lists = [
        Element::new(&format!("{flavour}EventInputs")).holding(event_inputs),
        Element::new(&format!("{flavour}EventOutputs")).holding(event_outputs),
        Element::new("InputVars").holding(inputs),
        Element::new("OutputVars").holding(outputs),
    ];
    Element::new(&format!("{flavour}InterfaceList"))
        .holding(lists.into_iter().filter_map(Element::unless_empty))
}

pub fn fbt(composite: &Composite, dialect: Dialect) -> String {
    let Composite {
        name,
        comment,
        description,
        ports,
        ..
    } = composite;
    header("FBType", name, comment, description)
        .holding([
            interface(ports, ""),
            network("FBNetwork", composite, dialect),
        ])
        .document()
}

fn sub(composite: &Composite, dialect: Dialect) -> String {
    let name = sub_name(&composite.name);
    header(
        "SubAppType",
        &name,
        &composite.comment,
        &composite.description,
    )
    .holding([
        interface(&composite.ports, "SubApp"),
        network("SubAppNetwork", composite, dialect),
    ])
    .document()
}

/// The `.sub` files of a subapplication with this network and of its parts, each with its name.
pub fn family(composite: &Composite, dialect: Dialect) -> Vec<(String, String)> {
    let mut files = Vec::new();
    for each in composite.parts.iter().chain([composite]) {
        files.push((format!("{}.sub", sub_name(&each.name)), sub(each, dialect)));
    }
    files
}
