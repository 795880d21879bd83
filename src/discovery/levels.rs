//! Makes subapplications the levels of the hierarchy, where items enter them at one pin and leave at one.

use super::naming::Register;
use super::outline::Component;
use crate::iec61499::project::prefixes;
use petgraph::unionfind::UnionFind;
use std::collections::{BTreeMap, BTreeSet, HashMap};

/// Fewer than the plant file allows.
const DEEPEST: usize = 64;

/// For each signal, the components that make it and take it.
#[derive(Default)]
struct Users {
    makers: Vec<usize>,
    takers: Vec<usize>,
}

/// Returns the components with a level after the parts of each. `outputs` are the contract's.
pub fn add(
    mut components: Vec<Component>,
    outputs: &[String],
    register: &mut Register,
) -> Vec<Component> {
    let mut top: Vec<usize> = (0..components.len()).collect();
    let depth = |component: &Component| component.scope.split('.').count().min(DEEPEST);
    for depth in (1..=components.iter().map(depth).max().unwrap_or(0)).rev() {
        let mut signals: HashMap<String, Users> = HashMap::new();
        for &at in &top {
            for input in &components[at].inputs {
                signals.entry(input.clone()).or_default().takers.push(at);
            }
            for output in &components[at].outputs {
                signals.entry(output.clone()).or_default().makers.push(at);
            }
        }
        let mut inside = BTreeSet::new();
        for (scope, members) in runs(&components, &top, &signals, depth) {
            // A level that holds everything would only repeat the root.
            if members.len() > 1
                && members.len() < top.len()
                && let Some([input, output]) = gates(&components, &members, &signals, outputs)
            {
                top.push(components.len());
                components.push(Component {
                    name: register.take(std::slice::from_ref(&scope)),
                    remark: "a subapplication".into(),
                    inputs: vec![input],
                    outputs: vec![output],
                    parts: members
                        .iter()
                        .map(|&at| components[at].name.clone())
                        .collect(),
                    pins: None,
                    scope,
                });
                inside.extend(members);
            }
        }
        top.retain(|at| !inside.contains(at));
    }
    components
}

/// The connected components that lie in one subapplication of this depth, each with its name.
fn runs(
    components: &[Component],
    top: &[usize],
    signals: &HashMap<String, Users>,
    depth: usize,
) -> Vec<(String, Vec<usize>)> {
    let scope = |at: usize| {
        let mut outer = prefixes(&components[at].scope).map(|(head, _)| head);
        outer.find(|head| !head.is_empty() && head.split('.').count() == depth)
    };
    let mut sets = UnionFind::new(components.len());
    for users in signals.values() {
        let mut first_in = HashMap::new();
        for &at in users.makers.iter().chain(&users.takers) {
            sets.union(*first_in.entry(scope(at)).or_insert(at), at);
        }
    }
    let mut runs = BTreeMap::<usize, (String, Vec<usize>)>::new();
    let mut first_of = HashMap::new();
    for &at in top {
        if let Some(scope) = scope(at) {
            let first = *first_of.entry(sets.find_mut(at)).or_insert(at);
            runs.entry(first)
                .or_insert_with(|| (scope.into(), Vec::new()))
                .1
                .push(at);
        }
    }
    runs.into_values().collect()
}

/// The one signal by which items come to these components, and the one by which they leave.
fn gates(
    components: &[Component],
    members: &[usize],
    signals: &HashMap<String, Users>,
    outputs: &[String],
) -> Option<[String; 2]> {
    let is_outside = |at: &usize| members.binary_search(at).is_err();
    let (mut entering, mut leaving) = (BTreeSet::new(), BTreeSet::new());
    for component in members.iter().map(|&at| &components[at]) {
        for input in &component.inputs {
            let makers = &signals[input].makers;
            if makers.iter().all(is_outside) {
                entering.insert(input);
            } else if makers.iter().any(is_outside) {
                return None;
            }
        }
        let is_wanted_outside = |output: &&String| {
            outputs.contains(output) || signals[*output].takers.iter().any(is_outside)
        };
        leaving.extend(component.outputs.iter().filter(is_wanted_outside));
    }
    match (&Vec::from_iter(entering)[..], &Vec::from_iter(leaving)[..]) {
        (&[input], &[output]) => Some([input.clone(), output.clone()]),
        _ => None,
    }
}
