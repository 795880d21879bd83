//! Numbers a contract's cycles. For cycles that are rounds, it also collects the values and gives
//! the verdict as soon as one is proved.

use super::judge::{Decision, Known, Verdict, exceeds, judge};
use super::timeline::Lap;
use crate::contract::hierarchy::Hierarchy;
use crate::observer::Micros;
use std::collections::BTreeMap;

/// Values held for undecided cycles. Beyond this, the oldest cycles are given up as unknown.
const CAPACITY: usize = 250_000;

#[derive(Debug, Clone, PartialEq)]
pub enum Finding {
    Sample {
        node: usize,
        cycle: u64,
        value: f64,
    },
    Overdue {
        node: usize,
        cycle: u64,
        elapsed: f64,
    },
    Unpaired {
        node: usize,
        cycle: Option<u64>,
        why: &'static str,
    },
    /// A component has passed its threshold for an item whose verdict did not wait for that.
    OverAfterVerdict {
        node: usize,
    },
    /// An item has rightly ended in this component.
    Left {
        node: usize,
    },
    Verdict {
        cycle: u64,
        decision: Box<Decision>,
    },
    /// After a verdict other than `met`, and again when an item that was judged on its way has ended.
    Timeline {
        cycle: u64,
        laps: Vec<Lap>,
    },
}

#[derive(Debug)]
pub struct Cycle {
    /// When its first value was taken, and when the monitor heard of that.
    pub began: Micros,
    pub opened: Micros,
    touched: Micros,
    pub leaves: Vec<Known>,
    awaited: usize,
    pub has_violation: bool,
    /// It began before watching had settled, so not knowing it is no news.
    pub settling: bool,
}

#[derive(Debug)]
pub struct Cycles {
    pub hierarchy: Hierarchy,
    /// The node of each leaf.
    pub nodes: Vec<usize>,
    /// For each leaf, whether its observer reports only violations.
    pub is_quiet: Vec<bool>,
    pub open: BTreeMap<u64, Cycle>,
    next: u64,
    /// Cycles with lower numbers are not judged: they began under other assumptions.
    first_valid: u64,
    /// `None` while the contract is suspended.
    valid_since: Option<Micros>,
    /// An assumption's value is not known, so no violation can be proved.
    pub in_doubt: bool,
    /// Cycles opened until then are incomplete only because watching had just begun.
    pub settled_at: Micros,
    /// Someone is there to look at them.
    pub tells_timelines: bool,
    changed: Vec<u64>,
}

impl Cycles {
    pub fn new(hierarchy: Hierarchy, is_quiet: Vec<bool>) -> Self {
        let (nodes, open, changed) = (hierarchy.leaves().collect(), BTreeMap::new(), Vec::new());
        Self {
            hierarchy,
            nodes,
            is_quiet,
            open,
            next: 1,
            first_valid: 0,
            valid_since: Some(Micros::MIN),
            in_doubt: false,
            settled_at: Micros::MIN,
            tells_timelines: false,
            changed,
        }
    }

    pub fn threshold(&self, leaf: usize) -> f64 {
        self.hierarchy.nodes[self.nodes[leaf]].threshold
    }

    pub fn next_number(&self) -> u64 {
        self.next
    }

    pub fn continue_from(&mut self, number: u64) {
        self.next = self.next.max(number);
    }

    pub fn is_valid(&self, cycle: u64) -> bool {
        cycle >= self.first_valid && self.valid_since.is_some()
    }

    /// Drops every open cycle. Those that begin from `since` on are judged again.
    pub fn void(&mut self, since: Option<Micros>) {
        self.open.clear();
        (self.first_valid, self.valid_since) = (self.next, since);
    }

    /// For a new cycle that began no earlier than `began`. One that is not to be judged gets 0.
    pub fn number(&mut self, began: Micros) -> u64 {
        if self.valid_since.is_none_or(|since| began < since) {
            self.first_valid = self.first_valid.max(1);
            return 0;
        }
        self.next += 1;
        self.next - 1
    }

    /// Opens a round, and returns its number.
    pub fn begin(&mut self, began: Micros, now: Micros) -> u64 {
        let (leaves, number) = (vec![Known::Awaited; self.nodes.len()], self.number(began));
        if number == 0 {
            return 0;
        }
        self.open.insert(
            number,
            Cycle {
                began,
                opened: now,
                touched: now,
                awaited: leaves.len(),
                leaves,
                has_violation: false,
                settling: false,
            },
        );
        number
    }

    pub fn record(&mut self, number: u64, leaf: usize, known: Known, now: Micros) {
        let threshold = self.threshold(leaf);
        let Some(cycle) = self.open.get_mut(&number) else {
            return;
        };
        let before = cycle.leaves[leaf];
        let sharpens = matches!(
            (before, known),
            (Known::AtMost(_), Known::Exactly(_) | Known::Roughly(_))
        );
        if known == before || (before.is_settled() && !sharpens) {
            return;
        }
        (cycle.leaves[leaf], cycle.touched) = (known, now);
        cycle.awaited -= usize::from(known.is_settled() && !sharpens);
        cycle.has_violation |= exceeds(known.own(), threshold);
        if (cycle.awaited == 0 || cycle.has_violation) && self.changed.last() != Some(&number) {
            self.changed.push(number);
        }
    }

    /// Judges the cycles that have changed.
    pub fn decide(&mut self, findings: &mut Vec<Finding>) {
        let mut changed = std::mem::take(&mut self.changed);
        for number in changed.drain(..) {
            let Some(cycle) = self.open.get(&number) else {
                continue;
            };
            let decision = judge(&self.hierarchy, &cycle.leaves);
            let may_be_told = cycle.has_violation
                && cycle
                    .leaves
                    .iter()
                    .any(|known| matches!(known, Known::AtMost(_)));
            if decision.verdict != Verdict::Unknown || (cycle.awaited == 0 && !may_be_told) {
                self.close(number, decision, findings);
            }
        }
        self.changed = changed;
        while self.open.len() > (CAPACITY / self.nodes.len()).max(8) {
            let oldest = self.open.keys().next().copied();
            if let Some(number) = oldest {
                self.give_up(number, findings);
            }
        }
    }

    pub fn weigh_assumptions(&self, decision: &mut Decision) {
        if self.in_doubt {
            decision.doubt_the_assumptions();
        }
    }

    fn close(&mut self, number: u64, mut decision: Decision, findings: &mut Vec<Finding>) {
        let Some(cycle) = self.open.remove(&number) else {
            return;
        };
        self.weigh_assumptions(&mut decision);
        let is_partial = cycle.settling || (cycle.awaited > 0 && cycle.opened <= self.settled_at);
        if decision.verdict != Verdict::Unknown || !is_partial {
            findings.push(Finding::Verdict {
                cycle: number,
                decision: Box::new(decision),
            });
        }
    }

    fn give_up(&mut self, number: u64, findings: &mut Vec<Finding>) {
        if let Some(decision) = self
            .open
            .get(&number)
            .map(|cycle| judge(&self.hierarchy, &cycle.leaves))
        {
            self.close(number, decision, findings);
        }
    }

    /// Ends the cycles of which nothing has been heard since `deadline`.
    pub fn expire(&mut self, deadline: Micros, findings: &mut Vec<Finding>) {
        let old = self
            .open
            .iter()
            .take_while(|(_, cycle)| cycle.opened < deadline);
        let stale: Vec<u64> = old
            .filter(|(_, cycle)| cycle.touched < deadline)
            .map(|(number, _)| *number)
            .collect();
        for number in stale {
            self.give_up(number, findings);
        }
    }
}
