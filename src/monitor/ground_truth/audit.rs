//! Compares what the monitor said with what happened.

use super::breaches::{self, Breach};
use super::design::Trial;
use super::history::{History, Item};
use super::watching::Watching;
use super::works::Works;
use crate::monitor::event::Event;
use crate::observer::Micros;
use crate::resilience::judge::Verdict;
use crate::trace::milliseconds;
use std::collections::HashMap;

/// What clocks that are related within a millisecond, and that run fast or slow, can add. Milliseconds.
const TOLERANCE: f64 = 1.0;
const DRIFT: f64 = 2e-4;
const NOT_KEPT: &str = "the limit was not kept";

/// A verdict that the truth does not bear out.
#[derive(Debug)]
pub struct Untruth {
    pub verdict: Verdict,
    pub what: &'static str,
    pub evidence: String,
    /// The assumption that its item breaks.
    pub breach: Option<Breach>,
}

impl Untruth {
    /// The limit was said to have held for an item that passed it, or never arrived.
    pub fn is_falsely_held(&self) -> bool {
        self.what == NOT_KEPT
    }
}

pub struct Audit {
    pub works: Works,
    pub history: History,
    pub watching: Watching,
    pub untruths: Vec<Untruth>,
    /// For each item.
    pub breaches: Vec<Option<Breach>>,
    /// For each item.
    pub verdicts: Vec<Option<Verdict>>,
}

fn slop(value: f64) -> f64 {
    TOLERANCE + value * DRIFT
}

impl Audit {
    pub fn of(trial: &Trial) -> Self {
        Self::of_works(trial, Works::of(&trial.design))
    }

    /// For works that differ from what their plant file says.
    pub fn of_works(trial: &Trial, works: Works) -> Self {
        let history = History::of(trial, &works);
        let watching = Watching::of(trial, &works, &history);
        let mut audit = Self {
            verdicts: vec![None; history.items.len()],
            untruths: Vec::new(),
            breaches: breaches::find(trial, &works, &history, watching.since),
            watching,
            works,
            history,
        };
        let pins: HashMap<String, usize> = audit
            .works
            .pins
            .iter()
            .map(|pin| pin.name())
            .zip(0..)
            .collect();
        for (_, event) in &audit.watching.events {
            let Event::Verdict { verdict, route, .. } = event else {
                continue;
            };
            let first = route.first_seen.as_ref().unwrap();
            let firings = &audit.history.firings[pins[&*first.pin]];
            let untapped = firings.partition_point(|firing| firing.time <= audit.watching.deployed);
            let id = firings[untapped + first.count as usize - 1].item;
            if let Err(what) = audit.check(event, &audit.history.items[id]) {
                let (item, legs) = (&audit.history.items[id], &audit.works.legs);
                let passes = item
                    .passes
                    .iter()
                    .map(|pass| (&legs[pass.leg].component, pass.took));
                audit.untruths.push(Untruth {
                    verdict: *verdict,
                    what,
                    breach: audit.breaches[id],
                    evidence: format!(
                        "item {id} took {:?} in {:?}, but: {}",
                        item.total,
                        Vec::from_iter(passes),
                        serde_json::to_string(event).unwrap()
                    ),
                });
            }
            if audit.verdicts[id].is_none_or(|earlier| earlier == Verdict::Unknown) {
                audit.verdicts[id] = Some(*verdict);
            }
        }
        audit
    }

    /// The time in a component or, with `None`, in all gaps: of all passes, and of the longest.
    fn time_in(&self, item: &Item, component: Option<&str>) -> [f64; 2] {
        let mut times = [0.0_f64; 2];
        for pass in &item.passes {
            if self.works.legs[pass.leg].component.as_deref() == component {
                let took = pass.took.map_or(f64::INFINITY, milliseconds);
                times = [times[0] + took, times[1].max(took)];
            }
        }
        times
    }

    fn check(&self, event: &Event, item: &Item) -> Result<(), &'static str> {
        let Event::Verdict {
            verdict,
            total,
            at_least,
            limit,
            culprits,
            route,
            ..
        } = event
        else {
            return Ok(());
        };
        let real = item.total.map_or(f64::INFINITY, milliseconds);
        let hierarchy = self.watching.engine.contracts[0].manager.hierarchy();
        let thresholds = || {
            hierarchy.leaves().map(|leaf| {
                (
                    hierarchy.nodes[leaf].name.as_str(),
                    hierarchy.nodes[leaf].threshold,
                )
            })
        };
        let has_held = matches!(verdict, Verdict::Met | Verdict::Absorbed);
        if has_held && (item.has_left || item.is_foreign) {
            return Err("it has left, or was other work");
        } else if has_held && real > limit + limit * DRIFT {
            return Err(NOT_KEPT);
        } else if *verdict == Verdict::Violated && real < limit - limit * DRIFT {
            return Err("the limit was kept");
        } else if *verdict == Verdict::Unknown && route.reason.is_none() {
            return Err("there is no reason");
        } else if total.is_some_and(|total| {
            (total - real).abs() > slop(total) * self.watching.engine.feeds.len() as f64
        }) {
            return Err("the total is wrong");
        } else if at_least.is_some_and(|least| least > real + slop(least)) {
            return Err("the least total is too high");
        }
        for culprit in culprits {
            let is_true = match thresholds().find(|(name, _)| **name == **culprit) {
                Some((name, threshold)) => {
                    self.time_in(item, Some(name))[0] > threshold - threshold * DRIFT
                }
                None => self.time_in(item, None)[0] > hierarchy.slack(0) - TOLERANCE,
            };
            if !is_true {
                return Err("a culprit is innocent");
            }
        }
        let is_over = |(name, threshold): (&str, f64)| {
            self.time_in(item, Some(name))[1] > threshold + 2.0 * slop(threshold)
        };
        if *verdict == Verdict::Met && thresholds().any(is_over) {
            return Err("a threshold was passed");
        }
        let is_off_route = |name: &std::sync::Arc<str>| self.time_in(item, Some(name))[0] == 0.0;
        if route.route.iter().any(is_off_route) {
            return Err("the route is wrong");
        }
        Ok(())
    }

    pub fn count(&self, verdict: Verdict) -> usize {
        self.verdicts
            .iter()
            .filter(|each| **each == Some(verdict))
            .count()
    }

    pub fn falsely_held(&self) -> usize {
        self.untruths
            .iter()
            .filter(|untruth| untruth.is_falsely_held())
            .count()
    }

    /// The first untruth about an item that keeps the assumptions.
    pub fn first_mistake(&self) -> Option<(&'static str, &str)> {
        let mistake = self
            .untruths
            .iter()
            .find(|untruth| untruth.breach.is_none())?;
        Some((mistake.what, &mistake.evidence))
    }

    /// Of the items that began after the fault did.
    pub fn verdicts_on_the_faulty_leg(&self) -> Vec<Option<Verdict>> {
        let Some((since, leg)) = self.history.fault else {
            return Vec::new();
        };
        let on_it = self
            .items_after(since - 1, 0)
            .filter(|(item, _)| item.passes.iter().any(|pass| pass.leg == leg));
        on_it.map(|(_, verdict)| verdict).collect()
    }

    /// The contract's items that began after `since`, without the first `skipped`, each with its verdict.
    pub fn items_after(
        &self,
        since: Micros,
        skipped: usize,
    ) -> impl Iterator<Item = (&Item, Option<Verdict>)> {
        let all = self.history.items.iter().zip(self.verdicts.iter().copied());
        let own = all.filter(move |(item, _)| {
            item.began > since && !item.is_foreign && !item.passes.is_empty()
        });
        own.skip(skipped)
    }
}
