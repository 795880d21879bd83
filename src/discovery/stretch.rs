//! Cuts a route into the stretches that become components. Trivial blocks go with the block after them.

use super::habits::{Conduct, ROOM, Way};
use super::route::{Route, Step};
use crate::iec61499::behaviour::{Firing, Pace};
use crate::iec61499::events::{BlockId, PinId};
use crate::trace::graph::Habits;
use std::collections::{HashMap, HashSet};

/// The taps' pacer stops after eight turns, and has to be running when a block begins to compute.
const LONGEST_LEAD_IN: usize = 6;

#[derive(Debug, Clone)]
pub struct Stretch {
    pub start: PinId,
    pub finish: PinId,
    /// The position of its step.
    pub step: usize,
    /// The trivial blocks that come first, and then those of its step.
    pub lead_in: Vec<BlockId>,
    pub blocks: Vec<BlockId>,
    pub way: Way,
    pub is_trivial: bool,
    pub is_linked: bool,
    pub rejects: Vec<PinId>,
    pub others: Vec<PinId>,
    pub habits: Habits,
}

impl Stretch {
    /// It takes no time, and nothing that is watched can change what it does.
    fn can_lead_in(&self, step: &Step) -> bool {
        self.is_trivial
            && step.manner.firing == Firing::All
            && !step.manner.is_guess
            && !step.manner.is_gate
            && self.others.is_empty()
    }
}

fn of_step(at: usize, step: &Step, conduct: &Conduct) -> Vec<Stretch> {
    let (mut stretches, mut rejects) = (Vec::new(), conduct.rejects.clone());
    // One pin cannot both begin an item and turn one away, so an item that goes round to its start leaves unseen.
    rejects.retain(|&pin| pin != step.start);
    let has_unseen_reject = rejects.len() < conduct.rejects.len();
    for (exit, &way) in step.onward.iter().zip(&conduct.ways) {
        stretches.push(Stretch {
            start: step.start,
            finish: exit.pin,
            step: at,
            lead_in: Vec::new(),
            blocks: exit.blocks.clone(),
            way,
            is_trivial: step.manner.pace == Pace::Trivial && !exit.is_linked,
            is_linked: exit.is_linked,
            rejects: if way == Way::Either {
                rejects.clone()
            } else {
                Vec::new()
            },
            others: conduct.others.clone(),
            habits: Habits {
                may_leave: way == Way::Maybe || has_unseen_reject,
                may_hide: conduct.may_hide.or(exit.is_linked.then_some(ROOM)),
                is_declared: exit.is_declared,
                ..Habits::default()
            },
        });
    }
    stretches
}

/// `conducts` has one for each of the route's steps.
pub fn cut(route: &Route, conducts: &[Conduct]) -> Vec<Stretch> {
    let mut stretches = Vec::new();
    for (at, (step, conduct)) in route.steps.iter().zip(conducts).enumerate() {
        stretches.extend(of_step(at, step, conduct));
    }
    let mut seen = HashSet::new();
    stretches.retain(|each| seen.insert((each.start, each.finish)));
    let (mut makers, mut takers) = (
        HashMap::<PinId, Vec<usize>>::new(),
        HashMap::<PinId, Vec<usize>>::new(),
    );
    for (at, stretch) in stretches.iter().enumerate() {
        makers.entry(stretch.finish).or_default().push(at);
        takers.entry(stretch.start).or_default().push(at);
    }
    for stretch in stretches
        .iter_mut()
        .filter(|each| each.way == Way::Joined && makers[&each.finish].len() == 1)
    {
        // It waits for something that is not on the route, which serves all that have come by then.
        (stretch.way, stretch.is_trivial, stretch.habits.merges) = (Way::Always, false, true);
    }
    let mut is_absorbed = vec![false; stretches.len()];
    for at in 0..stretches.len() {
        let own = &stretches[at];
        let (start, length) = (own.start, own.lead_in.len() + own.blocks.len());
        let followers = takers.get(&own.finish).map_or(&[][..], Vec::as_slice);
        let takes_it = |&next: &usize| {
            let next: &Stretch = &stretches[next];
            (next.is_trivial || length <= LONGEST_LEAD_IN)
                && makers[&next.finish].len() == 1
                && ![&next.others[..], &next.rejects, &[next.finish]]
                    .concat()
                    .contains(&start)
        };
        let is_alone = makers[&own.finish].len() == 1 && !route.lasts.contains(&own.finish);
        if !is_alone || !own.can_lead_in(&route.steps[own.step]) || !followers.iter().all(takes_it)
        {
            continue;
        }
        let lead_in = [&own.lead_in[..], &own.blocks].concat();
        for &next in followers {
            stretches[next].start = start;
            stretches[next].lead_in.clone_from(&lead_in);
        }
        is_absorbed[at] = true;
    }
    let kept = stretches
        .into_iter()
        .zip(is_absorbed)
        .filter(|(_, is_absorbed)| !is_absorbed);
    kept.map(|(stretch, _)| stretch).collect()
}
