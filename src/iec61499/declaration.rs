//! Type files that give only the interface of a standard block. FORTE has the block itself, but the
//! IDE deploys nothing that it has no file for.

use super::standard::{Dialect, Interface, NET, Variable};
use super::typefile::{declare, header, with_var};
use crate::input::xml::Element;

/// The IDE's library has communication blocks with up to this many values, beside QI and ID.
const WIDEST_IN_LIBRARY: usize = 10;

/// Whether it is a PUBLISH or SUBSCRIBE that no library has. FORTE makes any width.
pub fn is_too_wide(pins: &Interface) -> bool {
    pins.package == NET && pins.inputs.len().max(pins.outputs.len()) > WIDEST_IN_LIBRARY + 2
}

fn events(tag: &str, names: &[&str], variables: &[Variable]) -> Element {
    let mut list = Element::new(tag);
    for name in names {
        let sampled = variables.iter().map(|(variable, _)| with_var(variable));
        list.children
            .push(declare("Event", name, "Event").holding(sampled));
    }
    list
}

fn variables(tag: &str, variables: &[Variable]) -> Element {
    let declared =
        |(name, of): &Variable| declare("VarDeclaration", name, of.map_or("ANY", |of| of.name));
    Element::new(tag).holding(variables.iter().map(declared))
}

fn core_attribute(name: &str, value: &str) -> Element {
    Element::new("Attribute")
        .with("Name", format!("eclipse4diac::core::{name}"))
        .with("Value", value)
}

/// In 3.x only for a block that [`is_too_wide`], since the others come from the IDE's libraries.
pub fn of(type_name: &str, pins: &Interface, dialect: Dialect, description: &str) -> String {
    let lists = [
        events("EventInputs", &pins.event_inputs, &pins.inputs),
        events("EventOutputs", &pins.event_outputs, &pins.outputs),
        variables("InputVars", &pins.inputs),
        variables("OutputVars", &pins.outputs),
    ];
    let interface =
        Element::new("InterfaceList").holding(lists.into_iter().filter_map(Element::unless_empty));
    let comment = format!("The interface of FORTE's {type_name}");
    let file = header("FBType", type_name, &comment, description);
    if dialect == Dialect::V2 {
        return file.holding([interface]).document();
    }
    let generic = type_name.split('_').next().unwrap_or(type_name);
    let file = file.holding([
        Element::new("CompilerInfo").with("packageName", pins.package),
        interface,
        core_attribute("GenericClassName", &format!("'GEN_{generic}'")),
        // The IDE asks the device for each type by its hash, and a generic block has none.
        core_attribute("TypeHash", "''"),
    ]);
    file.document()
}
