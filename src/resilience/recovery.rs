//! The recovery ladder: a component acts first, then each level above it, and at last the root changes the mode.

use super::judge::{Decision, Verdict};
use crate::contract::hierarchy::Hierarchy;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::time::Duration;

pub const MAX_WINDOW: u32 = 128;

/// Milliseconds since 1970, because what has been done must still count after a restart.
pub type WallTime = i64;

#[derive(Debug, Clone, PartialEq)]
pub struct Policy {
    /// A level acts when `violations` of its last `window` cycles were over its threshold.
    pub violations: u32,
    pub window: u32,
    pub cool_down: Duration,
    /// It acts at most this often within `per`.
    pub max_actions: usize,
    pub per: Duration,
    pub has_actions: bool,
    pub fallback: Option<Fallback>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fallback {
    pub mode: usize,
    pub calm: Duration,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Move {
    /// Carry out that node's actions.
    Act(usize),
    Enter(usize),
    Leave(usize),
    /// That node would act, but has reached its cap.
    Capped(usize),
}

/// What the ladder has done. It is stored before anything is carried out.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Memory {
    /// The name of the mode that the root has fallen back to.
    pub mode: Option<String>,
    /// By the level's name; the root's is empty.
    levels: BTreeMap<String, Deeds>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
struct Deeds {
    times: Vec<WallTime>,
    /// It has had its turn in the present spell of trouble.
    tried: bool,
}

#[derive(Debug)]
struct Rung {
    node: usize,
    policy: Policy,
    /// One bit per cycle, the latest lowest, and how many cycles have been clean since the last violation.
    history: u128,
    clean: u32,
    told_capped: bool,
}

#[derive(Debug)]
pub struct Ladder {
    /// Parts come before their parents.
    rungs: Vec<Rung>,
    pub memory: Memory,
    /// When the present run of cycles without a violation of the root began.
    calm_since: Option<WallTime>,
}

fn key(hierarchy: &Hierarchy, node: usize) -> String {
    if node == 0 {
        String::new()
    } else {
        hierarchy.nodes[node].name.clone()
    }
}

fn millis(duration: Duration) -> WallTime {
    duration.as_millis() as WallTime
}

impl Ladder {
    pub fn new(mut policies: Vec<(usize, Policy)>, memory: Memory) -> Self {
        policies.sort_by_key(|(node, _)| std::cmp::Reverse(*node));
        let rungs = policies
            .into_iter()
            .map(|(node, policy)| Rung {
                node,
                policy,
                history: 0,
                clean: 0,
                told_capped: false,
            })
            .collect();
        Self {
            rungs,
            memory,
            calm_since: None,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.rungs.is_empty()
    }

    /// `mode_name` gives the name under which a fallback is remembered.
    pub fn cycle(
        &mut self,
        hierarchy: &Hierarchy,
        decision: &Decision,
        now: WallTime,
        mode_name: impl Fn(usize) -> String,
    ) -> Vec<Move> {
        let is_calm = matches!(decision.verdict, Verdict::Met | Verdict::Absorbed);
        self.calm_since = if is_calm {
            self.calm_since.or(Some(now))
        } else {
            None
        };
        if decision.verdict == Verdict::Unknown {
            return Vec::new();
        }
        let ancestors = |node: usize| {
            std::iter::successors(hierarchy.nodes[node].parent, |&above| {
                hierarchy.nodes[above].parent
            })
        };
        let mut moves = Vec::new();
        // Levels that must let a part below have its turn first, and those whose count starts again because it did.
        let (mut held, mut relieved) = (Vec::new(), Vec::new());
        for rung in &mut self.rungs {
            let (Rung { node, policy, .. }, is_over) =
                (&*rung, decision.is_over(hierarchy, rung.node));
            let (node, policy) = (*node, policy.clone());
            rung.history = (rung.history << 1 | u128::from(is_over))
                & (u128::MAX >> (MAX_WINDOW - policy.window));
            rung.clean = if is_over {
                0
            } else {
                rung.clean.saturating_add(1)
            };
            if relieved.contains(&node) {
                rung.history = 0;
            }
            let deeds = self.memory.levels.entry(key(hierarchy, node)).or_default();
            if rung.clean >= policy.window {
                (deeds.tried, rung.told_capped) = (false, false);
            }
            deeds
                .times
                .retain(|&time| now - time < millis(policy.per.max(policy.cool_down)));
            let is_capped = deeds.times.len() >= policy.max_actions;
            let is_cooling = deeds
                .times
                .last()
                .is_some_and(|&last| now - last < millis(policy.cool_down));
            if is_over && !deeds.tried && !is_capped && !is_cooling {
                held.extend(ancestors(node));
            }
            if !is_over || rung.history.count_ones() < policy.violations || held.contains(&node) {
                continue;
            }
            let fallback = policy
                .fallback
                .filter(|_| self.memory.mode.is_none() && (deeds.tried || !policy.has_actions));
            if is_cooling || (fallback.is_none() && !policy.has_actions) {
                continue;
            }
            if is_capped {
                moves.extend(
                    (!std::mem::replace(&mut rung.told_capped, true)).then_some(Move::Capped(node)),
                );
                continue;
            }
            if !std::mem::replace(&mut deeds.tried, true) {
                relieved.extend(ancestors(node));
            }
            deeds.times.push(now);
            rung.history = 0;
            moves.push(fallback.map_or(Move::Act(node), |fallback| Move::Enter(fallback.mode)));
            self.memory.mode = fallback
                .map(|fallback| mode_name(fallback.mode))
                .or(self.memory.mode.take());
        }
        let fallback = self
            .rungs
            .last()
            .and_then(|root| root.policy.fallback)
            .filter(|_| self.memory.mode.is_some());
        if let Some(fallback) = fallback.filter(|fallback| {
            self.calm_since
                .is_some_and(|since| now - since >= millis(fallback.calm))
        }) {
            (self.memory.mode, self.calm_since) = (None, None);
            moves.push(Move::Leave(fallback.mode));
        }
        moves
    }

    /// Time in which nothing was judged is not calm.
    pub fn interrupt(&mut self) {
        self.calm_since = None;
    }
}
