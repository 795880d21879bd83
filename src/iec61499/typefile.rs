//! A composite type as the files that 4diac IDE opens: `.fbt`, and `.sub` for the same network as a subapplication.

use super::network::{Block, Carries, Composite, Connection, Port};
use super::standard::{Dialect, Interface, NET, SELECTION, moved_type};
use crate::input::xml::Element;

/// Marks the files and elements that this program wrote.
pub const AUTHOR: &str = "forte-contracts";
/// The size of a cell of the drawing, in the IDE's units. A block with its parameters fits in one.
const CELL: (u32, u32) = (2400, 1100);

fn header(tag: &str, name: &str, comment: &str, description: &str) -> Element {
    // The date is that of the format, not of the run: the same input gives the same bytes.
    let version = Element::new("VersionInfo")
        .with("Organization", AUTHOR)
        .with("Version", "1.0")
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

pub fn parameter(name: &str, value: &str) -> Element {
    Element::new("Parameter")
        .with("Name", name)
        .with("Value", value)
}

pub fn connection(connection: &Connection) -> Element {
    Element::new("Connection")
        .with("Source", &connection.from)
        .with("Destination", &connection.to)
}

fn block(block: &Block, dialect: Dialect) -> Element {
    let moved = moved_type(&block.type_name).filter(|_| dialect == Dialect::V3);
    // The 3.x IDE has one F_MOVE, and makes the runtime's `F_MOVE_1TIME` from an attribute.
    let type_name = moved.map_or_else(
        || dialect.spell(&block.type_name),
        |_| format!("{SELECTION}::F_MOVE"),
    );
    Element::new("FB")
        .with("Name", &block.name)
        .with("Type", type_name)
        .with("Comment", &block.comment)
        .with("x", block.cell.0 * CELL.0)
        .with("y", block.cell.1 * CELL.1)
        .holding(moved.map(|moved| {
            Element::new("Attribute")
                .with("Name", "DataType")
                .with("Value", moved.name)
        }))
        .holding(
            block
                .parameters
                .iter()
                .map(|(name, value)| parameter(name, value)),
        )
}

fn network(tag: &str, composite: &Composite, dialect: Dialect) -> Element {
    let list = |carries: Carries| {
        let connections = composite
            .network
            .connections
            .iter()
            .filter(|c| c.carries == carries);
        Element::new(carries.tag())
            .holding(connections.map(connection))
            .unless_empty()
    };
    let blocks = composite
        .network
        .blocks
        .iter()
        .map(|each| block(each, dialect));
    Element::new(tag)
        .holding(blocks)
        .holding(Carries::ALL.into_iter().filter_map(list))
}

fn declare(tag: &str, name: &str, type_name: &str) -> Element {
    Element::new(tag).with("Name", name).with("Type", type_name)
}

fn with_var(name: &str) -> Element {
    Element::new("With").with("Var", name)
}

fn input_vars(composite: &Composite) -> Option<Element> {
    let variable = |port: &Port| {
        let declared =
            declare("VarDeclaration", port.name, port.data_type?).with("Comment", &port.comment);
        Some(port.initial.iter().fold(declared, |declared, initial| {
            declared.with("InitialValue", initial)
        }))
    };
    Element::new("InputVars")
        .holding(composite.ports.iter().filter_map(variable))
        .unless_empty()
}

fn events<'a>(tag: &'a str, composite: &'a Composite) -> impl Iterator<Item = Element> {
    let events = composite
        .ports
        .iter()
        .filter(|port| port.data_type.is_none());
    events.map(move |port| declare(tag, port.name, "Event").with("Comment", &port.comment))
}

pub fn fbt(composite: &Composite, dialect: Dialect) -> String {
    let sampling = |event: Element| {
        let sampled: Vec<_> = composite
            .ports
            .iter()
            .filter(|port| port.with == event.name())
            .map(|port| with_var(port.name))
            .collect();
        event.holding(sampled)
    };
    let inputs = Element::new("EventInputs").holding(events("Event", composite).map(sampling));
    let interface = Element::new("InterfaceList")
        .holding([inputs])
        .holding(input_vars(composite));
    header(
        "FBType",
        &composite.name,
        &composite.comment,
        &composite.description,
    )
    .holding([interface, network("FBNetwork", composite, dialect)])
    .document()
}

pub fn sub(composite: &Composite, name: &str, dialect: Dialect) -> String {
    let inputs = Element::new("SubAppEventInputs").holding(events("SubAppEvent", composite));
    let interface = Element::new("SubAppInterfaceList")
        .holding([inputs])
        .holding(input_vars(composite));
    header(
        "SubAppType",
        name,
        &composite.comment,
        &composite.description,
    )
    .holding([interface, network("SubAppNetwork", composite, dialect)])
    .document()
}

/// The IDE's library ends at `PUBLISH_10`. FORTE makes any width, once a type file declares it.
pub fn wide_publisher(type_name: &str, dialect: Dialect) -> Option<String> {
    let pins =
        Interface::of(type_name).filter(|pins| pins.package == NET && pins.inputs.len() > 12)?;
    let side = |events_tag, vars_tag, events: &[&str], vars: &[super::standard::Variable]| {
        let event = |name: &&str| {
            declare("Event", name, "Event").holding(vars.iter().map(|(name, _)| with_var(name)))
        };
        let variables = vars
            .iter()
            .map(|(name, of)| declare("VarDeclaration", name, of.map_or("ANY", |of| of.name)));
        (
            Element::new(events_tag).holding(events.iter().map(event)),
            Element::new(vars_tag).holding(variables),
        )
    };
    let (event_inputs, inputs) = side("EventInputs", "InputVars", &pins.event_inputs, &pins.inputs);
    let (event_outputs, outputs) = side(
        "EventOutputs",
        "OutputVars",
        &pins.event_outputs,
        &pins.outputs,
    );
    let is_v3 = dialect == Dialect::V3;
    let generic = Element::new("Attribute")
        .with("Name", "eclipse4diac::core::GenericClassName")
        .with("Value", "'GEN_PUBLISH'");
    let file = header(
        "FBType",
        type_name,
        "Publishes its inputs",
        "An instance of FORTE's generic PUBLISH",
    )
    .holding(is_v3.then(|| Element::new("CompilerInfo").with("packageName", NET)))
    .holding([Element::new("InterfaceList").holding([
        event_inputs,
        event_outputs,
        inputs,
        outputs,
    ])])
    .holding(is_v3.then_some(generic));
    Some(file.document())
}
