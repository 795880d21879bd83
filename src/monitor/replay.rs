//! Judges a journal's cycles again, under the thresholds of another plant file.

use super::board::Tally;
use super::event::{Event, Name, Record};
use super::journal::Journal;
use crate::error::Result;
use crate::plant::plan::Plan;
use crate::resilience::judge::{Known, Verdict, exceeds, judge};
use jiff::Timestamp;
use std::collections::{BTreeMap, HashMap};

/// Cycles that wait for more of their samples, per contract.
const OPEN_CYCLES: usize = 10_000;

#[derive(Debug, Default)]
pub struct Summary {
    pub recorded: Tally,
    pub replayed: Tally,
    /// Samples over their thresholds: as recorded, and now.
    pub violations: (u64, u64),
}

struct Cycle {
    leaves: Vec<Known>,
    /// What its total may be less by, and more by.
    doubt: Option<(f64, f64)>,
    /// What its total was at least, whoever did the work.
    least: Option<f64>,
    mode: usize,
    time: Timestamp,
    /// The recording gave it a verdict, so it belongs in the comparison even if incomplete.
    was_judged: bool,
}

struct Rerun<'a> {
    plan: &'a Plan,
    index: usize,
    names: Vec<Name>,
    /// By name: the position among the leaves, and the node.
    leaves: HashMap<&'a str, (usize, usize)>,
    mode: usize,
    open: BTreeMap<u64, Cycle>,
    summary: Summary,
}

impl Rerun<'_> {
    fn cycle(&mut self, number: u64, time: Timestamp) -> &mut Cycle {
        let cycle = self.open.entry(number).or_insert_with(|| Cycle {
            leaves: vec![Known::Awaited; self.leaves.len()],
            doubt: None,
            least: None,
            mode: self.mode,
            time,
            was_judged: false,
        });
        cycle.time = time;
        cycle
    }

    fn close(&mut self, number: u64, emit: &mut impl FnMut(Record)) {
        let Some(cycle) = self.open.remove(&number).filter(|cycle| cycle.was_judged) else {
            return;
        };
        let hierarchy = &self.plan.contracts[self.index].modes[cycle.mode];
        let mut decision = judge(hierarchy, &cycle.leaves);
        if let Some((under, over)) = cycle.doubt {
            decision.allow_for(hierarchy, under, over);
        }
        if let Some(least) = cycle.least.filter(|least| {
            decision.verdict == Verdict::Unknown && exceeds(*least, hierarchy.root().threshold)
        }) {
            (decision.verdict, decision.least[0]) = (Verdict::Violated, least);
        }
        self.summary.replayed.count(decision.verdict);
        emit(Record {
            event: Event::of_decision(hierarchy, &self.names, number, &decision, false),
            time: cycle.time,
        });
    }

    fn take(&mut self, Record { event, time }: Record, emit: &mut impl FnMut(Record)) {
        let number = match event {
            Event::Assumption { mode, .. } => {
                let modes = &self.plan.plant.contracts[self.index].modes;
                return self.mode = modes
                    .iter()
                    .position(|known| *known.name == *mode)
                    .unwrap_or(0);
            }
            Event::Sample {
                contract,
                component,
                cycle,
                value,
                violated: was_violated,
                ..
            } => {
                let Some(&(leaf, node)) = self.leaves.get(&*component) else {
                    return;
                };
                let threshold =
                    self.plan.contracts[self.index].modes[self.mode].nodes[node].threshold;
                let violated = exceeds(value, threshold);
                self.summary.violations = (
                    self.summary.violations.0 + u64::from(was_violated),
                    self.summary.violations.1 + u64::from(violated),
                );
                self.cycle(cycle, time).leaves[leaf] = Known::Exactly(value);
                emit(Record {
                    event: Event::Sample {
                        contract,
                        component,
                        cycle,
                        value,
                        threshold,
                        violated,
                    },
                    time,
                });
                cycle
            }
            Event::Verdict {
                cycle,
                verdict,
                total,
                at_least,
                range,
                unfinished,
                values,
                ..
            } => {
                self.summary.recorded.count(verdict);
                let partial = unfinished
                    .iter()
                    .map(|open| (&open.component, Known::Open(open.elapsed)));
                for (component, known) in partial.chain(
                    values
                        .iter()
                        .map(|(component, value)| (component, Known::Exactly(*value))),
                ) {
                    if let Some(&(leaf, _)) = self.leaves.get(&**component) {
                        self.cycle(cycle, time).leaves[leaf] = known;
                    }
                }
                self.cycle(cycle, time).was_judged = true;
                self.cycle(cycle, time).least = range.map(|[least, _]| least).or(at_least);
                self.cycle(cycle, time).doubt = total
                    .zip(range)
                    .map(|(total, [least, most])| (total - least, most - total));
                // Only a violation is given before the rest of its samples are in.
                if verdict != Verdict::Violated {
                    return self.close(cycle, emit);
                }
                cycle
            }
            _ => return,
        };
        if self.open.get(&number).is_some_and(|cycle| {
            cycle.was_judged && cycle.leaves.iter().all(|known| known.is_settled())
        }) {
            self.close(number, emit);
        }
        while let Some(&oldest) = self
            .open
            .keys()
            .next()
            .filter(|_| self.open.len() > OPEN_CYCLES)
        {
            self.close(oldest, emit);
        }
    }
}

/// Emits the samples and verdicts that the plan would have given. Returns a summary for each of its contracts.
pub fn replay(
    plan: &Plan,
    journal: &Journal,
    mut emit: impl FnMut(Record),
) -> Result<Vec<Summary>> {
    let rerun = |index: usize| Rerun {
        plan,
        index,
        names: plan.contracts[index].modes[0]
            .nodes
            .iter()
            .map(|node| node.name.as_str().into())
            .collect(),
        leaves: plan
            .leaves(index)
            .enumerate()
            .map(|(position, leaf)| (leaf.component.name.as_str(), (position, leaf.node)))
            .collect(),
        mode: 0,
        open: BTreeMap::new(),
        summary: Summary::default(),
    };
    let mut reruns: Vec<Rerun<'_>> = (0..plan.contracts.len()).map(rerun).collect();
    let by_name: HashMap<&str, usize> = plan
        .plant
        .contracts
        .iter()
        .enumerate()
        .map(|(index, contract)| (contract.name.as_str(), index))
        .collect();
    journal.each(i64::MIN, |record, _| {
        if let Some(&index) = record.event.contract().and_then(|name| by_name.get(name)) {
            reruns[index].take(record, &mut emit);
        }
        true
    })?;
    for rerun in &mut reruns {
        rerun
            .open
            .keys()
            .copied()
            .collect::<Vec<_>>()
            .into_iter()
            .for_each(|number| rerun.close(number, &mut emit));
    }
    Ok(reruns.into_iter().map(|rerun| rerun.summary).collect())
}

/// The recorded cycles of one contract for which every component has a value.
pub fn complete_cycles(plan: &Plan, contract: usize, journal: &Journal) -> Result<Vec<Vec<f64>>> {
    let leaves: HashMap<&str, usize> = plan
        .leaves(contract)
        .enumerate()
        .map(|(position, leaf)| (leaf.component.name.as_str(), position))
        .collect();
    let mut cycles: BTreeMap<u64, Vec<Option<f64>>> = BTreeMap::new();
    journal.each(i64::MIN, |record, _| {
        if let Event::Sample {
            contract: name,
            component,
            cycle,
            value,
            ..
        } = record.event
            && let Some(&leaf) = leaves
                .get(&*component)
                .filter(|_| *name == *plan.plant.contracts[contract].name)
        {
            cycles
                .entry(cycle)
                .or_insert_with(|| vec![None; leaves.len()])[leaf] = Some(value);
        }
        true
    })?;
    Ok(cycles
        .into_values()
        .filter_map(|values| values.into_iter().collect())
        .collect())
}
