//! Finds the items for which a generated history breaks an assumption of `docs/following.md`.
//! It looks only at what happened, and not at what the monitor made of it.

use super::design::{Fault, MS, Rhythm, Trial, Trouble};
use super::history::{History, Pass};
use super::works::Works;
use crate::observer::Micros;
use petgraph::unionfind::UnionFind;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Breach {
    /// Where ways meet or part, or an item is lost, another item is within the jitter.
    SideBySide,
    /// There, a slow item comes out just when another is due.
    SlowWhenDue,
    /// A component with no room declared has slowed by whole periods on a regular line.
    WholePeriods,
    /// It shares a stage with another item while a way there has no plan, and few healthy items to learn from.
    Unlearnt,
}

/// The crossings from which a leg with no plan is learnt.
const LESSONS: usize = 3;

/// The legs among which an item takes one, and the items that went through them.
struct Stage {
    legs: Vec<usize>,
    passes: Vec<(usize, Pass)>,
    /// Four deviations and 2 ms.
    jitter: Micros,
    /// When its legs with no plan have had their lessons.
    learnt: Micros,
}

/// For each item. Watching began at `since`.
pub fn find(trial: &Trial, works: &Works, history: &History, since: Micros) -> Vec<Option<Breach>> {
    let mut breaches = vec![None; history.items.len()];
    if trial.design.has_keys {
        return breaches;
    }
    for stage in stages(trial, works, history, since) {
        for &(item, pass) in &stage.passes {
            for &(other, beside) in stage.passes.iter().filter(|(other, _)| *other != item) {
                let breach = stage.breach_between(pass, beside, works);
                breaches[item] = breaches[item].or(breach);
                breaches[other] = breaches[other].or(breach);
            }
            if stage.is_slow_by_whole_periods(pass, trial, works) {
                breaches[item] = Some(Breach::WholePeriods);
            }
        }
    }
    breaches
}

fn stages(trial: &Trial, works: &Works, history: &History, since: Micros) -> Vec<Stage> {
    let mut sets = UnionFind::new(works.legs.len());
    for (at, pin) in works.pins.iter().enumerate() {
        let ending_here = (0..works.legs.len()).filter(|&leg| works.legs[leg].to == Some(at));
        for legs in pin.ways.iter().chain([&Vec::from_iter(ending_here)]) {
            for pair in legs.windows(2) {
                sets.union(pair[0], pair[1]);
            }
        }
    }
    let mut stages = Vec::new();
    for root in (0..works.legs.len()).filter(|&leg| sets.find(leg) == leg) {
        let legs = Vec::from_iter((0..works.legs.len()).filter(|&leg| sets.find(leg) == root));
        let longest = legs.iter().map(|&leg| works.legs[leg].mean).max().unwrap();
        let mut passes = Vec::new();
        for (id, item) in history.items.iter().enumerate() {
            let own = item.passes.iter().filter(|pass| legs.contains(&pass.leg));
            passes.extend(own.map(|pass| (id, *pass)));
        }
        let deviation = trial.design.deviation() * longest as f64;
        let mut learnt = 0;
        for &leg in legs.iter().filter(|&&leg| works.has_no_plan(leg)) {
            let healthy = since..history.fault.map_or(Micros::MAX, |(time, _)| time);
            let mut lessons = passes
                .iter()
                .filter(|(_, pass)| pass.leg == leg && healthy.contains(&pass.entered));
            let last = lessons.nth(LESSONS - 1);
            learnt = learnt.max(last.map_or(Micros::MAX, |(_, pass)| pass.entered));
        }
        stages.push(Stage {
            learnt,
            legs,
            passes,
            jitter: 2 * MS + (4.0 * deviation) as Micros,
        });
    }
    stages
}

impl Stage {
    fn breach_between(&self, pass: Pass, beside: Pass, works: &Works) -> Option<Breach> {
        let is_close = |a: Micros, b: Micros| (a - b).abs() <= self.jitter;
        let has_several_ways = self.legs.len() > 1;
        if (has_several_ways || pass.took.is_none()) && is_close(pass.entered, beside.entered) {
            return Some(Breach::SideBySide);
        }
        let (leg, took) = (&works.legs[pass.leg], pass.took?);
        let exit = pass.entered + took;
        if !has_several_ways || leg.to.is_none() {
            return None;
        }
        if beside
            .took
            .is_some_and(|took| is_close(exit, beside.entered + took))
        {
            return Some(Breach::SideBySide);
        }
        let mut ways = self.legs.iter().map(|&other| &works.legs[other]);
        let is_due = ways.any(|way| way.to == leg.to && is_close(exit, beside.entered + way.mean));
        if is_due && !is_close(took, leg.mean) {
            return Some(Breach::SlowWhenDue);
        }
        let is_unlearnt = works.has_no_plan(pass.leg) && pass.entered <= self.learnt;
        (is_unlearnt && (pass.entered..exit).contains(&beside.entered)).then_some(Breach::Unlearnt)
    }

    fn is_slow_by_whole_periods(&self, pass: Pass, trial: &Trial, works: &Works) -> bool {
        let (design, leg) = (&trial.design, &works.legs[pass.leg]);
        let Some(Fault {
            trouble: Trouble::Slowed(more),
            ..
        }) = trial.fault
        else {
            return false;
        };
        let rest = (works.limit + more) % design.period;
        design.rhythm == Rhythm::Regular
            && !design.declares_room()
            && leg.component.is_some()
            && pass.took > Some(leg.mean + works.limit / 2)
            && rest.min(design.period - rest) <= self.jitter
    }
}
