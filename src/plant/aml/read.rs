//! Reads CAEX instances as a plant: roles say what an element is, attributes carry the plant file's keys, and
//! links give the signals.

use super::caex::{self, Attribute, End, Instance, Interface, Model};
use super::{INTERFACES, ROLES};
use crate::error::{Error, Result};
use crate::input::source::Source;
use crate::plant::tree::{Data, Node};
use petgraph::unionfind::UnionFind;
use std::collections::{HashMap, HashSet};
use std::path::Path;

/// Other tools hang their own attributes on the same elements, so at the top only these are read.
const COMPONENT_KEYS: &[&str] = &["device", "resource", "recovery"];
const DEVICE_KEYS: &[&str] = &["address", "sender", "timeout", "allow_crowding"];
const PROPERTY_SIGNS: &[&str] = &[
    "mean", "std_dev", "samples", "start", "sample", "remote", "theta", "reserve",
];

pub fn has_role(instance: &Instance, role: &str) -> bool {
    instance
        .roles
        .iter()
        .any(|known| known.split_once('/') == Some((ROLES, role)))
}

/// Whether it is an output, if its class or its `Direction` says.
pub fn is_output(interface: &Interface) -> Option<bool> {
    let by_class = interface.classes.iter().find_map(|class| {
        ["Input", "Output"]
            .iter()
            .position(|name| class.split_once('/') == Some((INTERFACES, name)))
    });
    let direction = interface
        .attributes
        .iter()
        .find(|attribute| attribute.name.eq_ignore_ascii_case("direction"));
    let by_direction = || {
        ["in", "input", "out", "output"].iter().position(|word| {
            direction
                .and_then(|d| d.value.as_ref())
                .is_some_and(|value| value.eq_ignore_ascii_case(word))
        })
    };
    by_class
        .or_else(|| by_direction().map(|at| at / 2))
        .map(|at| at == 1)
}

fn node(attribute: &Attribute) -> Option<Node> {
    let children: Vec<Node> = attribute.children.iter().filter_map(node).collect();
    let data = match &attribute.value {
        _ if !children.is_empty() => Data::Table(children),
        Some(value) if attribute.unit.is_empty() || value.ends_with(char::is_alphabetic) => {
            Data::Text(value.clone())
        }
        Some(value) => Data::Text(format!("{value} {}", attribute.unit)),
        None => return None,
    };
    Some(Node::new(&attribute.name, attribute.at, data))
}

fn texts(key: &str, at: usize, items: impl IntoIterator<Item = String>) -> Node {
    Node::new(
        key,
        at,
        Data::List(
            items
                .into_iter()
                .map(|item| Node::new("", at, Data::Text(item)))
                .collect(),
        ),
    )
}

/// A name for each chosen instance: its own, or with its ancestors' where that is not enough.
pub fn unique_names(instances: &[Instance], chosen: &[usize]) -> HashMap<usize, String> {
    let mut uses: HashMap<&str, usize> = HashMap::new();
    for &index in chosen.iter() {
        *uses.entry(&instances[index].name).or_default() += 1;
    }
    let mut taken = HashSet::new();
    let name = |&index: &usize| {
        let (own, parent) = (
            instances[index].name.trim(),
            instances[index]
                .parent
                .filter(|_| uses[instances[index].name.as_str()] > 1),
        );
        let base = parent
            .map_or_else(
                || own.to_owned(),
                |parent| format!("{}.{own}", instances[parent].name.trim()),
            )
            .replace(char::is_control, " ");
        let numbered = (1..).map(|n| {
            if n == 1 && !base.is_empty() {
                base.clone()
            } else {
                format!("{base}#{}", if n == 2 { 2 } else { index + n })
            }
        });
        (
            index,
            numbered
                .into_iter()
                .find(|name| taken.insert(name.clone()))
                .unwrap_or_default(),
        )
    };
    chosen.iter().map(name).collect()
}

/// The signal of each interface of the named instances. Linked interfaces share one, named after its producer;
/// the others go by their own names, and so meet by name as they do in TOML.
pub fn signals(
    model: &Model,
    names: &HashMap<usize, String>,
    produces: impl Fn(End) -> bool,
) -> HashMap<End, String> {
    let mut ends: Vec<End> = names
        .keys()
        .flat_map(|&index| (0..model.instances[index].interfaces.len()).map(move |at| (index, at)))
        .collect();
    ends.sort_unstable();
    let (mut nets, mut linked) = (UnionFind::new(ends.len()), HashSet::new());
    for (a, b) in model
        .links
        .iter()
        .filter_map(|(a, b)| ends.binary_search(a).ok().zip(ends.binary_search(b).ok()))
    {
        nets.union(a, b);
        linked.extend([a, b]);
    }
    let own_name = |at: usize| {
        model.instances[ends[at].0].interfaces[ends[at].1]
            .name
            .as_str()
    };
    let mut namers: HashMap<usize, usize> = HashMap::new();
    for at in 0..ends.len() {
        let namer = namers.entry(nets.find_mut(at)).or_insert(at);
        *namer = if produces(ends[at]) && !produces(ends[*namer]) {
            at
        } else {
            *namer
        };
    }
    let mut uses: HashMap<&str, usize> = HashMap::new();
    for &at in namers
        .values()
        .filter(|at| linked.contains(at) || produces(ends[**at]))
    {
        *uses.entry(own_name(at)).or_default() += 1;
    }
    let signal = |at: usize| match namers[&nets.find(at)] {
        namer if linked.contains(&namer) && uses[own_name(namer)] > 1 => {
            format!("{}.{}", names[&ends[namer].0], own_name(namer))
        }
        namer => own_name(namer).to_owned(),
    };
    (0..ends.len()).map(|at| (ends[at], signal(at))).collect()
}

pub fn plant(path: &Path) -> Result<(Source, Node)> {
    let model = caex::open(path)?;
    match tree(&model)? {
        Some(tree) => Ok((model.source, tree)),
        None => Err(Error::input(format!(
            "{} has no element with the role {ROLES}/Contract",
            path.display()
        ))
        .help("`forte-contracts init` drafts a plant file from it")),
    }
}

/// `None` if the file holds no contract.
pub fn tree(model: &Model) -> Result<Option<Node>> {
    let instances = &model.instances;
    let with_role = |role: &str| {
        (0..instances.len())
            .filter(|&index| has_role(&instances[index], role))
            .collect::<Vec<_>>()
    };
    let (components, contracts, devices) = (
        with_role("Component"),
        with_role("Contract"),
        with_role("Device"),
    );
    if contracts.is_empty() {
        return Ok(None);
    }
    for (at, end) in model.loose.iter().take(10) {
        tracing::warn!(
            "{}: the link's end `{end}` names no interface",
            model.source.line_of(*at)
        );
    }
    let names: HashMap<usize, String> = [&components, &contracts, &devices]
        .into_iter()
        .flat_map(|chosen| unique_names(instances, chosen))
        .collect();
    let direction = |(index, at): End| is_output(&instances[index].interfaces[at]);
    let signals = signals(model, &names, |end| {
        direction(end) == Some(!has_role(&instances[end.0], "Contract"))
    });

    // Standing in a device or a component, itself or as a mirror, places an element there.
    let (mut parts, mut hosts): (HashMap<usize, Vec<String>>, HashMap<usize, usize>) =
        Default::default();
    for (index, instance) in instances.iter().enumerate() {
        let (real, ancestors) = (instance.master.unwrap_or(index), || {
            std::iter::successors(instance.parent, |&above| instances[above].parent)
        });
        if has_role(&instances[real], "Component") {
            if let Some(whole) = ancestors().find(|&above| has_role(&instances[above], "Component"))
            {
                parts.entry(whole).or_default().push(names[&real].clone());
            }
            hosts.extend(
                ancestors()
                    .find(|&above| has_role(&instances[above], "Device"))
                    .map(|device| (real, device)),
            );
        }
    }
    let pins = |index: usize| {
        [("inputs", false), ("outputs", true)].map(|(key, outward)| {
            let ends = (0..instances[index].interfaces.len())
                .map(|at| (index, at))
                .filter(|&end| direction(end) == Some(outward));
            texts(
                key,
                instances[index].at,
                ends.map(|end| signals[&end].clone()),
            )
        })
    };
    let attributes = |index: usize| instances[index].attributes.iter().filter_map(node);
    let entry = |index: usize, entries: Vec<Node>| {
        Node::new(&names[&index], instances[index].at, Data::Table(entries))
    };
    let component = |&index: &usize| {
        let (mut entries, others): (Vec<Node>, Vec<Node>) =
            attributes(index).partition(|node| COMPONENT_KEYS.contains(&node.key.as_str()));
        let (properties, at) = (
            others
                .into_iter()
                .filter(|node| PROPERTY_SIGNS.iter().any(|key| node.get(key).is_some())),
            instances[index].at,
        );
        let host = hosts
            .get(&index)
            .filter(|_| entries.iter().all(|node| node.key != "device"));
        entries
            .extend(host.map(|device| Node::new("device", at, Data::Text(names[device].clone()))));
        entries.extend(
            parts
                .get(&index)
                .map(|parts| texts("parts", at, parts.clone())),
        );
        entries.extend(pins(index).into_iter().chain([Node::new(
            "properties",
            at,
            Data::Table(properties.collect()),
        )]));
        entry(index, entries)
    };
    let mut root = vec![
        Node::new(
            "devices",
            0,
            Data::Table(
                devices
                    .iter()
                    .map(|&index| {
                        entry(
                            index,
                            attributes(index)
                                .filter(|node| DEVICE_KEYS.contains(&node.key.as_str()))
                                .collect(),
                        )
                    })
                    .collect(),
            ),
        ),
        Node::new(
            "components",
            0,
            Data::Table(components.iter().map(component).collect()),
        ),
        Node::new(
            "contracts",
            0,
            Data::Table(
                contracts
                    .iter()
                    .map(|&index| entry(index, attributes(index).chain(pins(index)).collect()))
                    .collect(),
            ),
        ),
    ];
    match with_role("Plant")[..] {
        [] => {}
        [only] => drop(root.splice(..0, attributes(only))),
        [_, second, ..] => {
            return Err(model.source.error(
                instances[second].at,
                "a file holds one element with the role Plant",
            ));
        }
    }
    Ok(Some(Node::new("", 0, Data::Table(root))))
}
