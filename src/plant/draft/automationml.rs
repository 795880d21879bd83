//! A draft from AutomationML: the plant itself if the file declares one, and otherwise its linked elements.

use super::{Candidate, Draft, comment};
use crate::error::{Error, Result};
use crate::plant::aml::caex::{self, End};
use crate::plant::aml::read::{is_output, signals, tree, unique_names};
use crate::plant::tree::{Data, Node};
use std::collections::{HashMap, HashSet};
use std::path::Path;
use toml_edit::{DocumentMut, Item, Table};

fn item(node: &Node) -> Item {
    match &node.data {
        Data::Text(text) => toml_edit::value(
            text.parse::<f64>()
                .ok()
                .filter(|n| n.is_finite() && n.to_string() == *text && n.fract() != 0.0)
                .map_or_else(|| toml_edit::Value::from(text), Into::into),
        ),
        Data::List(items) => toml_edit::value(
            items
                .iter()
                .filter_map(|each| item(each).into_value().ok())
                .collect::<toml_edit::Array>(),
        ),
        Data::Table(_) if ["actions", "enter", "leave", "via"].contains(&node.key.as_str()) => {
            item(&Node::new("", 0, Data::List(node.children().into())))
        }
        Data::Table(entries) => {
            let mut table: Table = entries
                .iter()
                .map(|entry| (entry.key.as_str(), item(entry)))
                .collect();
            table.set_implicit(true);
            Item::Table(table)
        }
    }
}

pub fn from_automationml(path: &Path) -> Result<String> {
    let (model, origin) = (caex::open(path)?, path.display().to_string());
    if let Some(Item::Table(table)) = tree(&model)?.as_ref().map(item) {
        return Ok(format!(
            "# The plant in {}.\n{}",
            comment(&origin),
            DocumentMut::from(table)
        ));
    }
    let instances = &model.instances;
    if instances.is_empty() {
        return Err(Error::input(format!(
            "{origin} is a class library with no instances, so there is no plant to draft"
        ))
        .help("give the file whose InstanceHierarchy uses these classes"));
    }
    // Where an interface does not say, a link runs from side A to side B.
    let sides: HashMap<End, bool> = model
        .links
        .iter()
        .flat_map(|&(a, b)| [(a, true), (b, false)])
        .collect();
    let produces =
        |end: End| is_output(&instances[end.0].interfaces[end.1]).or(sides.get(&end).copied());
    let (linked, parents): (HashSet<usize>, HashSet<usize>) = (
        sides.keys().map(|end| end.0).collect(),
        instances
            .iter()
            .filter_map(|instance| instance.parent)
            .collect(),
    );
    let is_candidate = |index: &usize| {
        instances[*index].master.is_none()
            && if linked.is_empty() {
                !parents.contains(index)
            } else {
                linked.contains(index)
            }
    };
    let mut chosen: Vec<usize> = (0..instances.len()).filter(is_candidate).collect();
    let mut depths = vec![0; instances.len()];
    for _ in 0..chosen.len().min(64) {
        for &(a, b) in &model.links {
            let (from, to) = if produces(a) == Some(false) {
                (b.0, a.0)
            } else {
                (a.0, b.0)
            };
            depths[to] = depths[to].max(depths[from] + 1);
        }
    }
    chosen.sort_by_key(|&index| depths[index]);
    let names = unique_names(instances, &chosen);
    let signals = signals(&model, &names, |end| produces(end) == Some(true));
    let candidate = |&index: &usize| {
        let side = |outward| {
            (0..instances[index].interfaces.len())
                .map(|at| (index, at))
                .filter(|&end| produces(end) == Some(outward))
                .map(|end| signals[&end].clone())
                .filter(|name| !name.trim().is_empty())
                .collect()
        };
        let roles = instances[index]
            .roles
            .first()
            .map(|role| format!(", in the role {role}"))
            .unwrap_or_default();
        Candidate {
            name: names[&index].clone(),
            remark: format!("{}{roles}", instances[index].name),
            inputs: side(false),
            outputs: side(true),
            ..Candidate::default()
        }
    };
    Ok(Draft {
        devices: Vec::new(),
        components: chosen.iter().map(candidate).collect(),
    }
    .write(&origin))
}
