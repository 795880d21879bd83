//! Lets a draft be used as soon as its contracts are complete, whatever else is still open in it.

use super::tree::{Data, Node};
use std::collections::{HashMap, HashSet};

fn is_draft(node: &Node) -> bool {
    let mut places = Vec::new();
    node.unfinished(&mut Vec::new(), &mut places);
    !places.is_empty()
}

/// The value of a key, or its values if it is a list.
fn texts<'a>(table: &'a Node, key: &str) -> Vec<&'a str> {
    let nodes = table
        .get(key)
        .into_iter()
        .flat_map(|node| node.children().iter().chain([node]));
    let text = |node: &'a Node| match &node.data {
        Data::Text(text) => Some(text.trim()),
        _ => None,
    };
    nodes.filter_map(text).collect()
}

fn entries<'a>(root: &'a Node, key: &str) -> &'a [Node] {
    root.get(key).map_or(&[], Node::children)
}

/// The components that may lie on some contract's way.
fn components_in_use(root: &Node) -> HashSet<&str> {
    let mut producers: HashMap<&str, Vec<&Node>> = HashMap::new();
    let mut by_name = HashMap::new();
    for component in entries(root, "components") {
        by_name.insert(component.key.as_str(), component);
        for output in texts(component, "outputs") {
            producers.entry(output).or_default().push(component);
        }
    }
    let makers = |signal: &str| producers.get(signal).into_iter().flatten().copied();
    let mut in_use = HashSet::new();
    for contract in entries(root, "contracts") {
        let (given, mut seen) = (texts(contract, "inputs"), HashSet::new());
        let mut due: Vec<&Node> = texts(contract, "outputs")
            .into_iter()
            .flat_map(makers)
            .collect();
        while let Some(component) = due.pop() {
            if seen.insert(component.key.as_str()) {
                let needed = texts(component, "inputs")
                    .into_iter()
                    .filter(|input| !given.contains(input));
                due.extend(needed.flat_map(makers));
                due.extend(
                    texts(component, "parts")
                        .iter()
                        .filter_map(|part| by_name.get(part)),
                );
            }
        }
        in_use.extend(seen);
    }
    in_use
}

fn devices_named(node: &Node, named: &mut HashSet<String>) {
    for key in ["device", "finish_device"] {
        named.extend(texts(node, key).into_iter().map(String::from));
    }
    for child in node.children() {
        devices_named(child, named);
    }
}

fn drop_unfinished(root: &mut Node, table: &str, needed: &HashSet<String>) {
    if let Data::Table(tables) = &mut root.data
        && let Some(table) = tables.iter_mut().find(|each| each.key == table)
        && let Data::Table(entries) = &mut table.data
    {
        entries.retain(|entry| needed.contains(&entry.key) || !is_draft(entry));
    }
}

/// Takes out the unfinished components and devices that no contract needs, if that completes the file.
pub fn drop_drafts(root: &mut Node) {
    if !is_draft(root) {
        return;
    }
    let mut rest = root.clone();
    let in_use = components_in_use(root)
        .into_iter()
        .map(String::from)
        .collect();
    drop_unfinished(&mut rest, "components", &in_use);
    let mut devices = HashSet::new();
    devices_named(&rest, &mut devices);
    drop_unfinished(&mut rest, "devices", &devices);
    if !is_draft(&rest) {
        *root = rest;
    }
}
