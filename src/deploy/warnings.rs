//! What will not work as the user may expect, although the plan is valid.

use super::layout::{Unwired, Wiring, place};
use super::stations::{caution, gather, refusal};
use crate::error::some_of;
use crate::input::quantity::show;
use crate::plant::model::{Action, Contract, Latency};
use crate::plant::plan::{Leaf, Plan};
use std::collections::BTreeSet;

const SHOWN: usize = 20;
/// Five of FORTE's timer ticks, in milliseconds.
const FINE_THRESHOLD: f64 = 5.0;

fn may_be_a_delay(latency: &Latency) -> bool {
    latency.habits.in_flight == Some(1) && latency.finish.as_str().ends_with(".EO")
}

pub fn warnings(plan: &Plan) -> Vec<String> {
    let mut warnings = of_counting(plan);
    warnings.extend(of_stations(plan).unwrap_or_default());
    for (index, (contract, contract_plan)) in plan.each().enumerate() {
        for leaf in plan.leaves(index) {
            let (name, hierarchy) = (&leaf.component.name, &contract_plan.modes[0]);
            let node = &hierarchy.nodes[leaf.node];
            if node.distribution.is_some() && !node.is_measured {
                warnings.push(format!("the samples of `{name}` are far from Gaussian, so its false alarms are not those asked for; with `format = 2` its threshold comes from their own distribution"));
            }
            if hierarchy.is_latency && node.threshold < FINE_THRESHOLD && !node.is_measured {
                let threshold = show(node.threshold, "ms");
                warnings.push(format!("the threshold of `{name}`, {threshold}, is close to FORTE's 1 ms timer tick: `overdue` comes up to 2 ms late"));
            }
            let wiring = Wiring::of_leaf(contract, &leaf);
            let is_quiet = wiring.map(|wiring| wiring.shape.is_quiet());
            if contract.only_violations && is_quiet == Some(false) {
                warnings.push(format!("`{name}` reports every event despite report = \"violations\": only the monitor can judge overlapping or keyed items and sampled times"));
            }
            if is_quiet == Some(true) && leaf.latency().is_some_and(may_be_a_delay) {
                warnings.push(format!("if `{name}` is a delay, report = \"violations\" does not show which starts it ignores: while it is slower than its items come, many are `unknown`, and one can be taken for another"));
            }
        }
        for assumption in contract
            .assumptions
            .iter()
            .filter(|each| each.watch.is_none())
        {
            let name = &assumption.name;
            warnings.push(format!(
                "the assumption `{name}` has no pins, so it is written down but not watched"
            ));
        }
    }
    if warnings.len() > SHOWN {
        let more = warnings.drain(SHOWN..).count();
        warnings.push(format!("and {more} more warnings"));
    }
    warnings
}

/// Recovery cannot respect an operator whose choice leaves no trace.
fn of_unseen_mode(contract: &Contract) -> Option<String> {
    let mode = &contract.modes[contract.fallback()?];
    let is_watched = contract
        .telling_assumptions(contract.fallback()?)
        .next()
        .is_some();
    if is_watched {
        return None;
    }
    let (contract, name) = (&contract.name, &mode.name);
    if let Some(write) = mode.lasting_writes().next() {
        return Some(format!(
            "leaving the mode `{name}` of `{contract}` does not set {} back, and recovery does not enter a mode that seems to be in force; write that pin in `leave` too, or give the mode a watched assumption",
            write.pin
        ));
    }
    let is_written_back = |step: &Action| {
        let mut writes = mode.leave.iter().filter(|back| back.value.is_some());
        writes.any(|back| back.target() == step.target() && back.value != step.value)
    };
    (!mode.enter.iter().any(is_written_back)).then(|| format!(
        "nothing shows whether `{contract}` is in its mode `{name}`, so recovery cannot tell when the operator changes that; give the mode a watched assumption"
    ))
}

/// Where a contract's total, its mode or its reports are not what a reader of the plant file may take them for.
pub fn of_counting(plan: &Plan) -> Vec<String> {
    let mut warnings = Vec::new();
    for (index, (contract, contract_plan)) in plan.each().enumerate() {
        warnings.extend_from_slice(&contract_plan.fallbacks);
        warnings.extend(of_unseen_mode(contract));
        let leaves: Vec<Leaf<'_>> = plan.leaves(index).collect();
        if leaves.iter().all(|leaf| leaf.ends().is_none()) {
            continue;
        }
        let (flow, name) = (&contract_plan.flow, |leaf: usize| {
            &leaves[leaf].component.name
        });
        if let Some([first, second]) = flow.doubtful_fork(&leaves) {
            warnings.push(format!(
                "`{}` expects every item in both `{}` and `{}`; if it takes only one, list them under `alternatives`{}",
                contract.name,
                name(first),
                name(second),
                if plan.plant.format == 1 { ", with `format = 2`" } else { "" },
            ));
        }
        let gaps = flow
            .gaps(&leaves)
            .into_iter()
            .filter(|_| plan.plant.format == 1);
        let gaps: Vec<String> = gaps
            .map(|(from, to)| format!("`{}` to `{}`", name(from), name(to)))
            .collect();
        if !gaps.is_empty() {
            warnings.push(format!(
                "`{}` adds its components up, and does not count the time from {}; with `format = 2` its total is the whole way",
                contract.name,
                some_of(&gaps)
            ));
        }
    }
    warnings
}

fn of_stations(plan: &Plan) -> Option<Vec<String>> {
    let mut placed = place(plan, &plan.normal_modes(), Unwired::Placeholder).ok()?;
    placed.retain(|each| !each.location.device.is_empty());
    let quiet = placed.iter().filter(|each| each.wiring.shape.is_quiet());
    let meant_quiet: BTreeSet<_> = quiet.map(|each| &each.location).collect();
    let mut warnings = Vec::new();
    for (location, station) in gather(plan, &placed).ok()? {
        if let Some(refusal) = refusal(&location, &station) {
            warnings.push(format!("{}. `deploy` will refuse this", refusal.message));
            continue;
        }
        warnings.extend(caution(&location, &station));
        if meant_quiet.contains(&location) && !station.is_quiet {
            warnings.push(format!("{location} sends every event to the monitor despite report = \"violations\": its other observers need that, it has too many, or the limit leaves too little slack"));
        }
    }
    Some(warnings)
}
