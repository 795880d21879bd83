//! Candidate components from function block networks: each block, from the event that starts it to its own.

use super::{Candidate, Draft};
use crate::iec61499::behaviour::starts_work;
use crate::iec61499::events::{BlockId, Events, PinId};
use std::collections::{HashMap, HashSet, VecDeque};

/// An event connection, from an output to an input.
type Wire = (PinId, PinId);

/// Start-up wiring is no work, unless a resource has nothing else.
fn working_wires(events: &Events, outputs: &[PinId]) -> Vec<Wire> {
    let mut wires = Vec::new();
    for &output in outputs {
        wires.extend(
            events.pins[output]
                .next
                .iter()
                .map(|&input| (output, input)),
        );
    }
    let is_work = |&(output, input): &Wire| {
        !events.is_start_up(output) && starts_work(&events.pins[input].name)
    };
    if wires.iter().any(is_work) {
        wires.retain(is_work);
    }
    wires
}

/// For each block that an event starts, the first wire to reach it, in the order of reaching.
fn first_wires(events: &Events, wires: &[Wire]) -> Vec<Wire> {
    let block = |pin: PinId| events.pins[pin].block;
    let mut leaving: HashMap<BlockId, Vec<Wire>> = HashMap::new();
    for &wire in wires {
        leaving.entry(block(wire.0)).or_default().push(wire);
    }
    let started: HashSet<BlockId> = wires.iter().map(|wire| block(wire.1)).collect();
    let (first, later): (Vec<Wire>, Vec<Wire>) = wires
        .iter()
        .partition(|wire| !started.contains(&block(wire.0)));
    let (mut seen, mut found) = (HashSet::new(), Vec::new());
    for entry in first.into_iter().chain(later) {
        let mut queue = VecDeque::from([entry]);
        while let Some(wire) = queue.pop_front() {
            if seen.insert(block(wire.1)) {
                found.push(wire);
                queue.extend(leaving.get(&block(wire.1)).into_iter().flatten());
            }
        }
    }
    found
}

/// `uses` counts the blocks of each name.
fn candidate(events: &Events, (start, input): Wire, uses: &HashMap<&str, usize>) -> Candidate {
    let (block, resource) = (events.block_of(input), events.resource_of(input));
    let unique = |pin: PinId, text: &str| match uses[events.block_of(pin).name.as_str()] {
        1 => text.to_owned(),
        _ => {
            let parts = [&resource.device, &resource.name, text].into_iter();
            Vec::from_iter(parts.filter(|part| !part.is_empty())).join(".")
        }
    };
    let is_own = |pin: &PinId| events.pins[*pin].block == events.pins[input].block;
    let mut outputs: Vec<PinId> = events.pins[input]
        .next
        .iter()
        .copied()
        .filter(is_own)
        .collect();
    if outputs.is_empty() {
        let all = block.pins.iter().copied();
        outputs.extend(all.filter(|&pin| events.pins[pin].is_output && !events.is_start_up(pin)));
    }
    outputs.sort_by_key(|&output| events.pins[output].next.is_empty());
    let tappable = |pin: PinId| events.is_tappable(pin).then(|| events.name(pin));
    let mut remark = format!(
        "{}, of type {}, started at {}",
        block.name, block.type_name, events.pins[input].name
    );
    if [start]
        .iter()
        .chain(outputs.first())
        .any(|&pin| !events.is_tappable(pin))
    {
        remark += ". An adapter's events cannot be tapped: name the nearest outputs that can";
    }
    let is_mapped = !resource.device.is_empty();
    Candidate {
        name: unique(input, &block.name),
        remark,
        inputs: vec![unique(start, &events.name(start))],
        outputs: outputs
            .iter()
            .map(|&pin| unique(pin, &events.name(pin)))
            .collect(),
        place: [
            is_mapped.then(|| resource.device.clone()),
            is_mapped.then(|| resource.name.clone()),
            tappable(start),
            outputs.first().and_then(|&pin| tappable(pin)),
        ],
    }
}

pub fn from_events(origin: &str, events: &Events) -> String {
    let (mut draft, mut uses) = (Draft::default(), HashMap::new());
    let mut outputs = vec![Vec::new(); events.resources.len()];
    for block in &events.blocks {
        *uses.entry(block.name.as_str()).or_default() += 1;
        outputs[block.resource]
            .extend(block.pins.iter().filter(|&&pin| events.pins[pin].is_output));
    }
    for (resource, outputs) in events.resources.iter().zip(outputs) {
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
        for wire in first_wires(events, &working_wires(events, &outputs)) {
            draft.components.push(candidate(events, wire, &uses));
        }
    }
    draft.write(origin)
}
