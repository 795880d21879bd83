//! Candidate components from function block networks: each block, from the event that starts it to its own.

use super::{Candidate, Draft};
use crate::iec61499::names::{is_name, split};
use crate::iec61499::network::{Carries, Connection};
use crate::iec61499::project::Resource;
use crate::iec61499::standard::{Interface, plain_name};
use std::collections::{HashMap, HashSet, VecDeque};

/// Boot files and devices do not say what a connection carries, so known types and customary names have to.
fn looks_like_an_event(connection: &Connection, types: &HashMap<&str, &str>) -> bool {
    let ((source, output), (target, input)) = (split(&connection.from), split(&connection.to));
    let pins = |block: &str| Interface::of(&plain_name(types.get(block)?));
    let known = pins(source)
        .map(|pins| pins.event_outputs.contains(&output))
        .or_else(|| pins(target).map(|pins| pins.event_inputs.contains(&input)));
    known.unwrap_or_else(|| {
        ["CNF", "IND", "EO"]
            .iter()
            .any(|name| output.starts_with(name))
            || ["REQ", "RSP", "EI", "CLK"]
                .iter()
                .any(|name| input.starts_with(name))
    })
}

fn is_observer(block: &str) -> bool {
    let in_slot = block
        .strip_prefix("FC")
        .and_then(|rest| rest.split_once('_'))
        .is_some_and(|(slot, _)| slot.parse::<u8>().is_ok());
    in_slot || block.split('.').any(|part| part.starts_with("FC_"))
}

/// `event_outputs` gives them for a type, if it is known.
pub fn from_resources(
    origin: &str,
    resources: &[Resource],
    event_outputs: impl Fn(&str) -> Option<Vec<String>>,
) -> String {
    let mut draft = Draft::default();
    let mut uses: HashMap<&str, usize> = HashMap::new();
    resources
        .iter()
        .flat_map(|resource| &resource.network.blocks)
        .for_each(|block| *uses.entry(&block.name).or_default() += 1);
    for resource in resources {
        if !resource.device.is_empty()
            && draft
                .devices
                .iter()
                .all(|(name, _)| *name != resource.device)
        {
            draft
                .devices
                .push((resource.device.clone(), resource.address.clone()));
        }
        let unique = |block: &str, text: &str| match uses.get(block) {
            Some(1) => text.to_owned(),
            _ => [&resource.device, &resource.name, text]
                .into_iter()
                .filter(|part| !part.is_empty())
                .collect::<Vec<_>>()
                .join("."),
        };
        let types: HashMap<&str, &str> = resource
            .network
            .blocks
            .iter()
            .map(|block| (block.name.as_str(), block.type_name.as_str()))
            .collect();
        let is_work = |c: &&Connection| {
            let is_event = c.carries == Carries::Event
                && (!resource.is_unsorted || looks_like_an_event(c, &types));
            is_event
                && is_name(&c.from)
                && types.contains_key(split(&c.to).0)
                && !is_observer(split(&c.to).0)
        };
        let mut events: Vec<&Connection> = resource
            .network
            .connections
            .iter()
            .filter(is_work)
            .collect();
        // Start-up wiring is no work, unless there is nothing else.
        let is_start_up = |c: &&Connection| {
            split(&c.to).1.starts_with("INIT")
                || split(&c.from).1 == "INITO"
                || c.from.starts_with("START.")
        };
        if !events.iter().all(is_start_up) {
            events.retain(|c| !is_start_up(c));
        }
        let mut leaving: HashMap<&str, Vec<&Connection>> = HashMap::new();
        events
            .iter()
            .for_each(|&c| leaving.entry(split(&c.from).0).or_default().push(c));
        let started: HashSet<&str> = events.iter().map(|c| split(&c.to).0).collect();
        let (first, later): (Vec<&Connection>, Vec<&Connection>) = events
            .iter()
            .partition(|c| !started.contains(split(&c.from).0));
        let mut seen = HashSet::new();
        for entry in first.into_iter().chain(later) {
            let mut queue = VecDeque::from([entry]);
            while let Some(Connection { from, to, .. }) = queue.pop_front() {
                let block = split(to).0;
                if !seen.insert(block) {
                    continue;
                }
                let onward = leaving.get(block).map_or(&[][..], Vec::as_slice);
                queue.extend(onward);
                let declared = event_outputs(types[block])
                    .unwrap_or_default()
                    .into_iter()
                    .filter(|output| output != "INITO");
                let mut outputs: Vec<String> = onward
                    .iter()
                    .map(|c| c.from.clone())
                    .chain(declared.map(|output| format!("{block}.{output}")))
                    .collect();
                let mut listed = HashSet::new();
                outputs.retain(|output| listed.insert(output.clone()));
                let is_mapped = !resource.device.is_empty();
                draft.components.push(Candidate {
                    name: unique(block, block),
                    remark: format!(
                        "{block}, of type {}, started at {}",
                        types[block],
                        split(to).1
                    ),
                    inputs: vec![unique(split(from).0, from)],
                    outputs: outputs.iter().map(|output| unique(block, output)).collect(),
                    place: [
                        is_mapped.then(|| resource.device.clone()),
                        is_mapped.then(|| resource.name.clone()),
                        Some(from.clone()),
                        outputs.first().cloned(),
                    ],
                });
            }
        }
    }
    draft.write(origin)
}
