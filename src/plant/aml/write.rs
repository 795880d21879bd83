//! Writes a plant and its refined hierarchy as one CAEX 3.0 document, which reads back as the same plant.

use super::{INTERFACES, ROLES};
use crate::contract::hierarchy::{Combine, Hierarchy};
use crate::error::Result;
use crate::iec61499::names::stable_hash;
use crate::input::quantity::{Quantity, split_number};
use crate::input::xml::Element;
use crate::plant::model::Component;
use crate::plant::plan::Plan;
use crate::plant::tree::{Data, Node};
use std::collections::{BTreeMap, HashSet};
use std::path::Path;

const ROLE_CLASSES: [(&str, &str); 5] = [
    ("Plant", "Holds the attributes name, monitor and mqtt."),
    (
        "Device",
        "A FORTE runtime, with the attribute address. Components inside it run on it.",
    ),
    (
        "Component",
        "Has Input and Output interfaces, and an attribute for each property. Components inside it are its parts.",
    ),
    (
        "Contract",
        "A root contract, with Input and Output interfaces and attributes such as property and limit.",
    ),
    (
        "RefinedContract",
        "A level of an exported hierarchy. It is not read back.",
    ),
];
const QUANTITIES: &[&str] = &["mean", "std_dev", "min", "max", "limit", "reserve"];

/// A GUID that is the same in every export.
fn guid(name: &[&str]) -> String {
    let text = name.join("\n");
    let hex = format!(
        "{:016x}{:016x}",
        stable_hash(&text),
        stable_hash(&text.chars().rev().collect::<String>())
    );
    [
        &hex[..8],
        &hex[8..12],
        &hex[12..16],
        &hex[16..20],
        &hex[20..],
    ]
    .join("-")
}

fn value(name: &str, text: impl ToString, unit: Option<&str>) -> Element {
    let attribute = Element::new("Attribute").with("Name", name).with(
        "AttributeDataType",
        if unit.is_some() {
            "xs:double"
        } else {
            "xs:string"
        },
    );
    unit.filter(|unit| !unit.is_empty())
        .into_iter()
        .fold(attribute, |attribute, unit| attribute.with("Unit", unit))
        .holding([Element::new("Value").with_text(text)])
}

fn attribute(name: &str, node: &Node) -> Element {
    match &node.data {
        Data::Text(text) if QUANTITIES.contains(&name) && !split_number(text).0.is_empty() => {
            match Quantity::parse(text) {
                Ok(quantity) => value(name, quantity.value, Some(&quantity.unit.symbol)),
                Err(_) => value(name, text, None),
            }
        }
        Data::Text(text) => value(name, text, None),
        Data::Table(children) | Data::List(children) => {
            let named = |(at, child): (usize, &Node)| {
                attribute(
                    &if child.key.is_empty() {
                        (at + 1).to_string()
                    } else {
                        child.key.clone()
                    },
                    child,
                )
            };
            Element::new("Attribute")
                .with("Name", name)
                .holding(children.iter().enumerate().map(named))
        }
    }
}

fn attributes<'a>(table: Option<&'a Node>, except: &'a [&str]) -> impl Iterator<Item = Element> {
    table
        .into_iter()
        .flat_map(Node::children)
        .filter(|node| !except.contains(&node.key.as_str()))
        .map(|node| attribute(&node.key, node))
}

fn instance(
    name: &str,
    path: &[&str],
    role: &str,
    contents: impl IntoIterator<Item = Element>,
) -> Element {
    let role =
        Element::new("RoleRequirements").with("RefBaseRoleClassPath", format!("{ROLES}/{role}"));
    Element::new("InternalElement")
        .with("Name", name)
        .with("ID", guid(path))
        .holding(contents)
        .holding([role])
}

/// The interfaces of each signal.
#[derive(Default)]
struct Nets<'a>(BTreeMap<&'a str, Vec<String>>);

impl<'a> Nets<'a> {
    fn interfaces(
        &mut self,
        owner: &[&str],
        inputs: &'a [String],
        outputs: &'a [String],
    ) -> Vec<Element> {
        let all = inputs
            .iter()
            .map(|signal| (signal, "Input"))
            .chain(outputs.iter().map(|signal| (signal, "Output")));
        let mut seen = HashSet::new();
        let interface = |(signal, class): (&'a String, &str)| {
            let id = guid(&[owner, &[class, signal]].concat());
            self.0.entry(signal).or_default().push(id.clone());
            // An element's interfaces need names of their own, also when a signal goes both in and out.
            let name = if seen.insert(signal) {
                signal.clone()
            } else {
                format!("{signal} ({class})")
            };
            Element::new("ExternalInterface")
                .with("Name", name)
                .with("ID", id)
                .with("RefBaseClassPath", format!("{INTERFACES}/{class}"))
        };
        all.map(interface).collect()
    }

    fn component(
        &mut self,
        all: &'a [Component],
        component: &'a Component,
        tables: &BTreeMap<&str, &Node>,
    ) -> Element {
        let (path, table) = (
            ["component", &component.name],
            tables.get(component.name.as_str()).copied(),
        );
        let mut contents: Vec<Element> =
            attributes(table, &["inputs", "outputs", "parts", "properties"])
                .chain(attributes(
                    table.and_then(|table| table.get("properties")),
                    &[],
                ))
                .collect();
        contents.extend(self.interfaces(&path, &component.inputs, &component.outputs));
        contents.extend(
            component
                .parts
                .iter()
                .map(|&part| self.component(all, &all[part], tables)),
        );
        instance(&component.name, &path, "Component", contents)
    }
}

fn level(hierarchy: &Hierarchy, index: usize, path: &[&str], unit: &str) -> Element {
    let (node, position) = (&hierarchy.nodes[index], index.to_string());
    let mut contents = vec![value(
        if index == 0 { "limit" } else { "threshold" },
        node.threshold,
        Some(unit),
    )];
    contents.push(value("false_alarm_rate", node.false_alarm_rate(), Some("")));
    if !node.parts.is_empty() {
        contents.extend([
            value("reserve", node.reserve, Some(unit)),
            value("slack", hierarchy.slack(index), Some(unit)),
            value("lambda", node.lambda, Some("")),
        ]);
        contents.push(value("combine", Combine::word(&node.combine), None));
    }
    contents.extend(
        node.parts
            .iter()
            .map(|&part| level(hierarchy, part, path, unit)),
    );
    instance(
        &node.name,
        &[path, &[&position]].concat(),
        "RefinedContract",
        contents,
    )
}

fn document(file_name: &str, hierarchies: Vec<Element>) -> String {
    let class = |tag: &str, (name, description): (&str, &str)| {
        Element::new(tag)
            .with("Name", name)
            .holding([Element::new("Description").with_text(description)])
    };
    let library = |tag: &str, name: &str| {
        Element::new(tag)
            .with("Name", name)
            .holding([Element::new("Version").with_text("1.0")])
    };
    let origin = [
        ("OriginName", "forte-contracts"),
        ("OriginID", "forte-contracts"),
        ("OriginVersion", "1"),
        ("LastWritingDateTime", "2026-12-20T00:00:00Z"),
    ];
    let interfaces = [
        ("Input", "A signal that the element needs."),
        ("Output", "A signal that the element produces."),
    ];
    Element::new("CAEXFile")
        .with("xmlns", "http://www.dke.de/CAEX")
        .with("SchemaVersion", "3.0")
        .with("FileName", file_name)
        .holding([Element::new("SuperiorStandardVersion").with_text("AutomationML 2.10")])
        .holding([origin.iter().fold(
            Element::new("SourceDocumentInformation"),
            |element, (key, text)| element.with(key, text),
        )])
        .holding(hierarchies)
        .holding([library("InterfaceClassLib", INTERFACES)
            .holding(interfaces.map(|each| class("InterfaceClass", each)))])
        .holding([library("RoleClassLib", ROLES)
            .holding(ROLE_CLASSES.map(|each| class("RoleClass", each)))])
        .document()
}

/// `plant_file` is where the plan came from; its keys are carried over as they stand.
pub fn export(plan: &Plan, plant_file: &Path, file_name: &str) -> Result<String> {
    let (plant, (_, tree)) = (&plan.plant, crate::plant::open(plant_file)?);
    let tables = |key: &str| {
        tree.get(key)
            .into_iter()
            .flat_map(Node::children)
            .map(|node| (node.key.as_str(), node))
            .collect::<BTreeMap<_, _>>()
    };
    let (components, contracts, mut nets) =
        (tables("components"), tables("contracts"), Nets::default());
    let parts: HashSet<usize> = plant
        .components
        .iter()
        .flat_map(|component| component.parts.iter().copied())
        .collect();
    let mut contents: Vec<Element> =
        attributes(Some(&tree), &["devices", "components", "contracts"]).collect();
    contents.extend(tables("devices").into_iter().map(|(name, table)| {
        instance(
            name,
            &["device", name],
            "Device",
            attributes(Some(table), &[]),
        )
    }));
    for (_, component) in plant
        .components
        .iter()
        .enumerate()
        .filter(|(index, _)| !parts.contains(index))
    {
        contents.push(nets.component(&plant.components, component, &components));
    }
    for contract in &plant.contracts {
        let (path, keys) = (
            ["contract", &contract.name],
            attributes(
                contracts.get(contract.name.as_str()).copied(),
                &["inputs", "outputs"],
            ),
        );
        contents.push(instance(
            &contract.name,
            &path,
            "Contract",
            keys.chain(nets.interfaces(&path, &contract.inputs, &contract.outputs)),
        ));
    }
    for (signal, ends) in &nets.0 {
        let link = |(at, end): (usize, &String)| {
            Element::new("InternalLink")
                .with("Name", format!("{signal} {}", at + 1))
                .with("RefPartnerSideA", &ends[0])
                .with("RefPartnerSideB", end)
        };
        contents.extend(ends[1..].iter().enumerate().map(link));
    }
    let hierarchy = |name: &str| Element::new("InstanceHierarchy").with("Name", name);
    let mut hierarchies =
        vec![hierarchy("Plant").holding([instance(&plant.name, &["plant"], "Plant", contents)])];
    for (contract, contract_plan) in plan.each() {
        for (mode, refined) in contract.modes.iter().zip(&contract_plan.modes) {
            let root = level(
                refined,
                0,
                &["refined", &contract.name, &mode.name],
                contract.unit(),
            );
            hierarchies.push(
                hierarchy(&format!("Refined {}, {} mode", contract.name, mode.name))
                    .holding([root]),
            );
        }
    }
    Ok(document(file_name, hierarchies))
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_shipped_class_library_is_the_one_that_exports_carry() {
        let (path, written) = (
            concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/forte-configs/ForteContractsLib.aml"
            ),
            super::document("ForteContractsLib.aml", Vec::new()),
        );
        if std::env::var_os("FORTE_CONTRACTS_BLESS").is_some() {
            std::fs::write(path, &written).unwrap();
        }
        assert_eq!(std::fs::read_to_string(path).unwrap(), written);
    }
}
