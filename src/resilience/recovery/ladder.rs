//! Whose turn it is: a component acts first, then each level above it, and at last the root changes the mode.

use super::allowance::{Allowance, Limits, RunningTime, millis};
use crate::contract::hierarchy::Hierarchy;
use crate::resilience::judge::{Decision, Verdict};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Duration;

pub const MAX_WINDOW: u32 = 128;
/// The root's name among the levels.
const ROOT: &str = "";

#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    /// A level acts when `violations` of its last `window` cycles were over its threshold.
    pub violations: u32,
    pub window: u32,
    pub limits: Limits,
    pub has_actions: bool,
    pub fallback: Option<Fallback>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fallback {
    pub mode: usize,
    pub calm: Duration,
    /// The least time from the root's last turn to leaving the mode.
    pub stay: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Move {
    /// Carry out that node's actions.
    Act(usize),
    Enter,
    Leave,
    /// That node would act, but has reached its cap.
    Capped(usize),
    /// The same for leaving the mode.
    LeaveCapped,
}

/// What the mode's owner would allow now.
#[derive(Debug, Clone, Copy, Default)]
pub struct Offer {
    pub may_enter: bool,
    pub may_leave: bool,
}

/// The turns that have been taken.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Turns {
    /// By the level's name.
    pub levels: BTreeMap<String, LevelTurns>,
    /// Counted apart from the root's, so that the turn that enters a mode cannot use up the way back.
    pub leaving: Allowance,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct LevelTurns {
    pub allowance: Allowance,
    /// It has had its turn in the present spell of trouble.
    pub tried: bool,
}

#[derive(Debug)]
struct Rung {
    node: usize,
    name: String,
    policy: Policy,
    /// One bit per cycle, the latest lowest.
    history: u128,
    /// How many cycles have been clean since the last violation.
    clean: u32,
    told_capped: bool,
    /// It was over for an item that had its verdict already. That stands in for a value that the next verdict lacks.
    has_late_excess: bool,
}

impl Rung {
    fn count(&mut self, is_over: bool) {
        let window = u128::MAX >> (MAX_WINDOW - self.policy.window);
        self.history = (self.history << 1 | u128::from(is_over)) & window;
        self.clean = match is_over {
            true => 0,
            false => self.clean.saturating_add(1),
        };
    }
}

#[derive(Debug)]
pub struct Ladder {
    /// Parts come before their parents.
    rungs: Vec<Rung>,
    pub turns: Turns,
    /// When the present run of cycles without a violation of the root began.
    calm_since: Option<RunningTime>,
    told_leave_capped: bool,
    /// The root's cool-down begins again with the next cycle.
    gives_way: bool,
}

fn ancestors(hierarchy: &Hierarchy, node: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(hierarchy.nodes[node].parent, |&above| {
        hierarchy.nodes[above].parent
    })
}

impl Ladder {
    /// `policies` are by node.
    pub fn new(hierarchy: &Hierarchy, policies: BTreeMap<usize, Policy>, turns: Turns) -> Self {
        let rung = |(node, policy): (usize, Policy)| Rung {
            node,
            name: match node {
                0 => ROOT.into(),
                _ => hierarchy.nodes[node].name.clone(),
            },
            policy,
            history: 0,
            clean: 0,
            told_capped: false,
            has_late_excess: false,
        };
        Self {
            rungs: policies.into_iter().rev().map(rung).collect(),
            turns,
            calm_since: None,
            told_leave_capped: false,
            gives_way: false,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rungs.is_empty()
    }

    pub fn cycle(
        &mut self,
        hierarchy: &Hierarchy,
        decision: &Decision,
        offer: Offer,
        now: RunningTime,
    ) -> Vec<Move> {
        if std::mem::take(&mut self.gives_way) {
            let root = self.turns.levels.entry(ROOT.into()).or_default();
            root.allowance.last = Some(now);
        }
        self.calm_since = match decision.verdict {
            Verdict::Met | Verdict::Absorbed => self.calm_since.or(Some(now)),
            Verdict::Violated | Verdict::Unknown => None,
        };
        if decision.verdict == Verdict::Unknown {
            return Vec::new();
        }
        let mut moves = self.climb(hierarchy, decision, offer, now);
        if offer.may_leave {
            moves.extend(self.leave(now));
        }
        moves
    }

    fn climb(
        &mut self,
        hierarchy: &Hierarchy,
        decision: &Decision,
        offer: Offer,
        now: RunningTime,
    ) -> Vec<Move> {
        let mut moves = Vec::new();
        // Levels that must let a part below have its turn first.
        let mut held = Vec::new();
        // Those whose count starts again because it did.
        let mut relieved = Vec::new();
        for rung in &mut self.rungs {
            let was_over = std::mem::take(&mut rung.has_late_excess);
            let has_no_value = || {
                let mut values = hierarchy.leaves().zip(&decision.leaves);
                values.any(|(node, known)| node == rung.node && !known.is_settled())
            };
            let is_over = decision.is_over(hierarchy, rung.node) || (was_over && has_no_value());
            rung.count(is_over);
            if relieved.contains(&rung.node) {
                rung.history = 0;
            }
            let (node, policy) = (rung.node, &rung.policy);
            let own = self.turns.levels.entry(rung.name.clone()).or_default();
            if rung.clean >= policy.window {
                own.tried = false;
                rung.told_capped = false;
            }
            let is_capped = own.allowance.is_capped(policy.limits, now);
            let has_rested = own.allowance.has_rested(policy.limits.cool_down, now);
            if is_over && !own.tried && !is_capped && has_rested {
                held.extend(ancestors(hierarchy, node));
            }
            let is_due = is_over && rung.history.count_ones() >= policy.violations;
            let enters =
                policy.fallback.is_some() && offer.may_enter && (own.tried || !policy.has_actions);
            if !is_due || held.contains(&node) || !has_rested || !(enters || policy.has_actions) {
                continue;
            }
            if is_capped {
                if !std::mem::replace(&mut rung.told_capped, true) {
                    moves.push(Move::Capped(node));
                }
                continue;
            }
            if !std::mem::replace(&mut own.tried, true) {
                relieved.extend(ancestors(hierarchy, node));
            }
            own.allowance.spend(policy.limits, now);
            rung.history = 0;
            moves.push(if enters { Move::Enter } else { Move::Act(node) });
        }
        moves
    }

    fn leave(&mut self, now: RunningTime) -> Option<Move> {
        let policy = &self.rungs.last()?.policy;
        let (fallback, limits) = (policy.fallback?, policy.limits);
        let Turns { levels, leaving } = &mut self.turns;
        let root = &mut levels.get_mut(ROOT)?.allowance;
        let is_due = now - self.calm_since? >= millis(fallback.calm)
            && root.has_rested(fallback.stay, now)
            && leaving.has_rested(limits.cool_down, now);
        if !is_due {
            return None;
        }
        if leaving.is_capped(limits, now) {
            let is_news = !std::mem::replace(&mut self.told_leave_capped, true);
            return is_news.then_some(Move::LeaveCapped);
        }
        leaving.spend(limits, now);
        root.last = Some(now);
        self.calm_since = None;
        self.told_leave_capped = false;
        Some(Move::Leave)
    }

    pub fn note_late_excess(&mut self, node: usize) {
        if let Some(rung) = self.rungs.iter_mut().find(|rung| rung.node == node) {
            rung.has_late_excess = true;
        }
    }

    /// For a move that wrote nothing.
    pub fn refund(&mut self, made: Move) {
        let node = match made {
            Move::Act(node) => node,
            Move::Enter => 0,
            Move::Leave => return self.turns.leaving.refund(),
            Move::Capped(_) | Move::LeaveCapped => return,
        };
        let rung = self.rungs.iter().find(|rung| rung.node == node);
        if let Some(own) = rung.and_then(|rung| self.turns.levels.get_mut(&rung.name)) {
            own.allowance.refund();
        }
    }

    /// A component has acted for another contract. Returns whether it is on this ladder too.
    pub fn share_turn(&mut self, component: &str, now: RunningTime) -> bool {
        let Some(rung) = self.rungs.iter().find(|rung| rung.name == component) else {
            return false;
        };
        let own = self.turns.levels.entry(rung.name.clone()).or_default();
        own.allowance.spend(rung.policy.limits, now);
        own.tried = true;
        true
    }

    /// For when the plant has been taken out of a mode. That choice stands for a cool-down, as a turn would.
    pub fn give_way(&mut self) {
        if let Some(root) = self.rungs.last_mut().filter(|rung| rung.node == 0) {
            root.history = 0;
            self.gives_way = true;
        }
    }

    /// Whether the root is in a spell of violations.
    pub fn is_in_trouble(&self) -> bool {
        let has_violations = |rung: &Rung| rung.node == 0 && rung.history != 0;
        self.rungs.last().is_some_and(has_violations)
            || self.turns.levels.get(ROOT).is_some_and(|root| root.tried)
    }

    /// Time in which nothing was judged is not calm.
    pub fn interrupt(&mut self) {
        self.calm_since = None;
    }
}
