//! Judges a journal's cycles again, under the thresholds of another plant file.

use super::Journal;
use crate::contract::hierarchy::Hierarchy;
use crate::error::Result;
use crate::input::quantity::Quantity;
use crate::monitor::event::{Event, Name, Record, Route};
use crate::monitor::status::Tally;
use crate::plant::plan::Plan;
use crate::resilience::judge::{
    ASSUMPTION_UNKNOWN, Decision, Estimate, Gap, Known, Total, Verdict, Way, exceeds, judge,
    judge_total,
};
use jiff::Timestamp;
use std::collections::{BTreeMap, HashMap};

/// Cycles that wait for more of their samples, per contract.
const OPEN_CYCLES: usize = 10_000;

const ONLY_A_SUM: &str = "the journal has this cycle's components but not the time between them; a run with this plant file would settle it";
const CUT_SHORT: &str = "the item passed the limit of that run on its way, and its later gaps were not recorded; a run with this limit would settle it";
const NOT_RECORDED: &str = "the journal does not have every value of this cycle; a run with report = \"all\" would settle it";

#[derive(Debug, Default)]
pub struct Summary {
    pub recorded: Tally,
    pub replayed: Tally,
    /// Samples over their thresholds: as recorded, and now.
    pub violations: (u64, u64),
    /// Cycles that were recorded as sums, where the plan asks for the whole way.
    pub only_sums: u64,
}

struct Cycle {
    leaves: Vec<Known>,
    mode: usize,
    /// It had plainly kept or passed its limit and was still `unknown`, so its mode was not known.
    is_mode_in_doubt: bool,
    time: Timestamp,
    /// The recording gave it a verdict, so it belongs in the comparison even if incomplete.
    recorded: Option<Recorded>,
}

/// What a recorded verdict says, whatever the thresholds were.
struct Recorded {
    total: Option<f64>,
    least: f64,
    most: f64,
    route: Route,
}

impl Cycle {
    /// `has_gaps` says that the plan's whole way is more than its components.
    fn judge(
        &self,
        hierarchy: &Hierarchy,
        recorded: Recorded,
        is_whole_way: bool,
        has_gaps: bool,
    ) -> Decision {
        let Recorded {
            total,
            least,
            most,
            route,
        } = recorded;
        let was_whole_way = route.uncovered.is_some();
        let gap = |(name, value)| Gap {
            name,
            value,
            own: value,
        };
        let gaps: Vec<Gap> = route.uncovered.into_iter().flatten().map(gap).collect();
        let is_exact = total.is_some() && least == most;
        // The verdict was given while the item was on its way, and its last values came afterwards.
        let is_early = total.is_none()
            && most.is_infinite()
            && self.leaves.iter().all(|known| known.sample().is_some());
        let mut decision = match (is_whole_way, was_whole_way) {
            _ if is_early && !(is_whole_way && has_gaps) => judge(hierarchy, &self.leaves),
            (true, false) if has_gaps => {
                let most = f64::INFINITY;
                let decision = judge_total(
                    hierarchy,
                    self.leaves.clone(),
                    Total::Whole {
                        value: None,
                        least,
                        most,
                    },
                    &[],
                );
                return Decision {
                    reason: decision.reason.and(Some(ONLY_A_SUM)),
                    ..decision
                };
            }
            (true, true) => {
                // A sample does not say how rough it is, but the recorded range does.
                let under = total.map_or(0.0, |total| total - least);
                let roughen = |known: &Known| match *known {
                    Known::Exactly(value) if under > 0.0 => {
                        Known::Roughly(Estimate::around(value, under, 0.0))
                    }
                    other => other,
                };
                let mut decision = judge_total(
                    hierarchy,
                    self.leaves.iter().map(roughen).collect(),
                    Total::Whole {
                        value: total,
                        least,
                        most,
                    },
                    &gaps,
                );
                decision.way = Some(Way {
                    gaps,
                    uncertainty: route.uncertainty,
                });
                decision
            }
            (false, true) => judge(hierarchy, &self.leaves),
            // The plan may hold other components than the recording, so their sum comes first.
            _ if is_exact => judge(hierarchy, &self.leaves),
            _ => {
                let sum = judge(hierarchy, &self.leaves);
                let shift = sum.total.zip(total).map(|(now, then)| now - then);
                let whole = Total::Whole {
                    value: sum.total,
                    least: least + shift.unwrap_or(0.0),
                    most: most + shift.unwrap_or(f64::INFINITY),
                };
                judge_total(hierarchy, self.leaves.clone(), whole, &[])
            }
        };
        decision.last_seen = route.last_seen.filter(|_| !is_early);
        if is_early {
            decision.reason = decision.reason.and(Some(CUT_SHORT));
        } else if total.is_none() || !self.leaves.iter().all(|known| known.is_settled()) {
            decision.reason = decision.reason.and(Some(NOT_RECORDED));
        }
        decision
    }
}

struct Rerun<'a> {
    plan: &'a Plan,
    index: usize,
    names: Vec<Name>,
    /// By name: the position among the leaves, and the node.
    leaves: HashMap<&'a str, (usize, usize)>,
    has_gaps: bool,
    /// For each leaf, whether the journal has had a sample of it.
    is_recorded: Vec<bool>,
    /// As the last event that told of it had it.
    mode: usize,
    /// The limit that each mode had when the journal was recorded, where that is known.
    limits: BTreeMap<usize, f64>,
    open: BTreeMap<u64, Cycle>,
    summary: Summary,
}

impl Rerun<'_> {
    fn cycle(&mut self, number: u64, time: Timestamp) -> &mut Cycle {
        let cycle = self.open.entry(number).or_insert_with(|| Cycle {
            leaves: vec![Known::Awaited; self.leaves.len()],
            mode: self.mode,
            is_mode_in_doubt: false,
            time,
            recorded: None,
        });
        cycle.time = time;
        cycle
    }

    fn mode_named(&self, name: &str) -> usize {
        let modes = &self.plan.plant.contracts[self.index].modes;
        modes
            .iter()
            .position(|known| known.name == name)
            .unwrap_or(0)
    }

    /// For a verdict that names no mode. In format 1 none does, and a run could begin in any without saying so.
    fn mode_with(&self, limit: f64) -> usize {
        let had_it = |mode: &usize| {
            self.limits
                .get(mode)
                .is_some_and(|had| (had - limit).abs() <= 1e-3 * limit.abs().min(1.0))
        };
        let candidates = [self.mode].into_iter().chain(self.limits.keys().copied());
        let mut candidates = candidates.filter(had_it);
        candidates.next().unwrap_or(0)
    }

    fn close(&mut self, number: u64, emit: &mut impl FnMut(Record)) {
        let Some(mut cycle) = self.open.remove(&number) else {
            return;
        };
        let Some(mut recorded) = cycle.recorded.take() else {
            return;
        };
        // The recorded total says nothing of a component that was not watched then.
        if cycle
            .leaves
            .iter()
            .zip(&self.is_recorded)
            .any(|(known, is_recorded)| !known.is_settled() && !is_recorded)
        {
            (recorded.total, recorded.most) = (None, f64::INFINITY);
        }
        let hierarchy = &self.plan.contracts[self.index].modes[cycle.mode];
        let is_whole_way = self.plan.plant.contracts[self.index].is_whole_way;
        self.summary.only_sums +=
            u64::from(is_whole_way && self.has_gaps && recorded.route.uncovered.is_none());
        let mut decision = cycle.judge(hierarchy, recorded, is_whole_way, self.has_gaps);
        if cycle.is_mode_in_doubt {
            decision.doubt_the_mode(self.plan.contracts[self.index].strictest_limit());
            decision.doubt_the_assumptions();
        }
        self.summary.replayed.count(decision.verdict);
        let mode = &self.plan.plant.contracts[self.index].modes[cycle.mode];
        let event = Event::of_decision(hierarchy, &self.names, number, &decision, false);
        emit(Record {
            event: event.in_mode((cycle.mode > 0).then(|| mode.name.as_str().into())),
            time: cycle.time,
        });
    }

    fn take(&mut self, Record { event, time }: Record, emit: &mut impl FnMut(Record)) {
        let number = match event {
            Event::Assumption { mode, detail, .. } => {
                self.mode = self.mode_named(&mode);
                let limit = detail.strip_prefix("the limit is ").map(Quantity::parse);
                if let Some(Ok(limit)) = limit {
                    self.limits.insert(self.mode, limit.value);
                }
                return;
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
                self.is_recorded[leaf] = true;
                // An item in a loop gives a sample for each pass.
                let known = &mut self.cycle(cycle, time).leaves[leaf];
                *known = if known.is_settled() {
                    known.plus(Known::Exactly(value))
                } else {
                    Known::Exactly(value)
                };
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
                route,
                limit,
                mode,
                ..
            } => {
                self.mode =
                    mode.map_or_else(|| self.mode_with(limit), |mode| self.mode_named(&mode));
                self.limits.insert(self.mode, limit);
                self.cycle(cycle, time).mode = self.mode;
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
                        let recorded = &mut self.cycle(cycle, time).leaves[leaf];
                        *recorded = match known {
                            _ if !recorded.is_settled() => known,
                            Known::Open(_) => recorded.plus(known),
                            _ => *recorded,
                        };
                    }
                }
                for (name, (leaf, _)) in self
                    .leaves
                    .clone()
                    .into_iter()
                    .filter(|_| !route.route.is_empty())
                {
                    if route.route.iter().all(|taken| **taken != *name) {
                        self.cycle(cycle, time).leaves[leaf] = Known::Skipped;
                    }
                }
                let [least, most] = range
                    .or(total.map(|total| [total; 2]))
                    .unwrap_or([f64::NEG_INFINITY, f64::INFINITY]);
                let was_excused = route.reason.as_deref() == Some(ASSUMPTION_UNKNOWN);
                self.cycle(cycle, time).is_mode_in_doubt =
                    verdict == Verdict::Unknown && (was_excused || !exceeds(most, limit));
                self.cycle(cycle, time).recorded = Some(Recorded {
                    total,
                    least: at_least.unwrap_or(least),
                    most,
                    route: *route,
                });
                // Only a violation is given before the rest of its samples are in.
                if verdict != Verdict::Violated {
                    return self.close(cycle, emit);
                }
                cycle
            }
            _ => return,
        };
        if self.open.get(&number).is_some_and(|cycle| {
            cycle.recorded.is_some() && cycle.leaves.iter().all(|known| known.is_settled())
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
        has_gaps: !plan.contracts[index]
            .flow
            .gaps(&Vec::from_iter(plan.leaves(index)))
            .is_empty(),
        is_recorded: vec![false; plan.leaves(index).count()],
        mode: 0,
        limits: BTreeMap::new(),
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
        if matches!(record.event, Event::Ready { .. }) {
            for rerun in &mut reruns {
                rerun.mode = 0;
            }
        }
        if let Some(&index) = record.event.contract().and_then(|name| by_name.get(name)) {
            reruns[index].take(record, &mut emit);
        }
        true
    })?;
    for rerun in &mut reruns {
        while let Some(&number) = rerun.open.keys().next() {
            rerun.close(number, &mut emit);
        }
    }
    Ok(reruns.into_iter().map(|rerun| rerun.summary).collect())
}

/// The recorded cycles of one contract for which every component has a value. One that an item's
/// route left out has 0.
pub fn complete_cycles(plan: &Plan, contract: usize, journal: &Journal) -> Result<Vec<Vec<f64>>> {
    let names: Vec<&str> = plan
        .leaves(contract)
        .map(|leaf| leaf.component.name.as_str())
        .collect();
    let leaves: HashMap<&str, usize> = names.iter().copied().zip(0..).collect();
    let mut cycles: BTreeMap<u64, Vec<Option<f64>>> = BTreeMap::new();
    journal.each(i64::MIN, |record, _| {
        if record.event.contract() != Some(&plan.plant.contracts[contract].name) {
            return true;
        }
        match record.event {
            Event::Sample {
                component,
                cycle,
                value,
                ..
            } => {
                if let Some(&leaf) = leaves.get(&*component) {
                    cycles
                        .entry(cycle)
                        .or_insert_with(|| vec![None; names.len()])[leaf] = Some(value);
                }
            }
            Event::Verdict { cycle, route, .. } if !route.route.is_empty() => {
                for (value, name) in cycles.get_mut(&cycle).into_iter().flatten().zip(&names) {
                    if route.route.iter().all(|taken| **taken != **name) {
                        *value = Some(0.0);
                    }
                }
            }
            _ => {}
        }
        true
    })?;
    Ok(cycles
        .into_values()
        .filter_map(|values| values.into_iter().collect())
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contract::hierarchy::Combine;

    #[test]
    fn a_total_whose_range_holds_the_limit_stays_unknown() {
        let mut hierarchy = Hierarchy::default();
        for parent in [None, Some(0)] {
            let node = hierarchy.add(parent, String::new(), Combine::Sum);
            hierarchy.nodes[node].threshold = 490.0;
        }
        let cycle = Cycle {
            leaves: vec![Known::Exactly(490.6)],
            mode: 0,
            is_mode_in_doubt: false,
            time: Timestamp::UNIX_EPOCH,
            recorded: None,
        };
        let recorded = Recorded {
            total: Some(490.6),
            least: 489.5,
            most: 491.5,
            route: Route {
                uncovered: Some(BTreeMap::new()),
                ..Route::default()
            },
        };
        let decision = cycle.judge(&hierarchy, recorded, true, false);
        assert_eq!(
            (decision.verdict, decision.least[0]),
            (Verdict::Unknown, 489.5)
        );
        assert_ne!(decision.reason, Some(NOT_RECORDED));
    }
}
