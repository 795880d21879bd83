//! What lies between the first pins and the last, and nothing else.

use super::hints;
use super::request::Ends;
use crate::contract::decompose::loops;
use crate::error::Result;
use crate::iec61499::behaviour::Firing;
use crate::iec61499::events::{Events, Exit, Manner, PinId, closure};
use std::collections::{HashMap, HashSet, VecDeque};

/// What one connection from a tapped pin sets going, up to the next pins that can be tapped.
#[derive(Debug, Clone)]
pub struct Step {
    pub start: PinId,
    pub input: PinId,
    pub manner: Manner,
    /// The exits that lead to a last pin, and those that do not.
    pub onward: Vec<Exit>,
    pub aside: Vec<PinId>,
}

#[derive(Debug, Clone)]
pub struct Route {
    pub firsts: Vec<PinId>,
    pub lasts: Vec<PinId>,
    /// In the order in which events reach them.
    pub steps: Vec<Step>,
}

impl Step {
    fn set_aside(&mut self, is_off_the_way: impl Fn(PinId) -> bool) {
        let gone = self.onward.extract_if(.., |exit| is_off_the_way(exit.pin));
        self.aside.extend(gone.map(|exit| exit.pin));
    }

    /// Whether one item in makes one item out, at most.
    fn takes_one_way(&self) -> bool {
        self.manner.firing == Firing::One
            || (self.onward.len() == 1 && self.manner.firing != Firing::Joined)
    }
}

/// Every step that an item can come to. It goes no further than `stops`, and not round to a first pin.
fn steps_from(events: &Events, firsts: &[PinId], stops: &[PinId]) -> Vec<Step> {
    let mut due = VecDeque::from_iter(firsts.iter().copied());
    let mut seen: HashSet<PinId> = firsts.iter().chain(stops).copied().collect();
    let mut steps = Vec::new();
    while let Some(start) = due.pop_front() {
        for input in events.onward(start) {
            let (onward, manner) = events.exits(input);
            due.extend(
                onward
                    .iter()
                    .map(|exit| exit.pin)
                    .filter(|pin| seen.insert(*pin)),
            );
            steps.push(Step {
                start,
                input,
                manner,
                onward,
                aside: Vec::new(),
            });
        }
    }
    steps
}

fn arrivals(steps: &[Step]) -> HashSet<PinId> {
    steps
        .iter()
        .flat_map(|step| &step.onward)
        .map(|exit| exit.pin)
        .collect()
}

impl Route {
    pub fn between(ends: &Ends) -> Result<Self> {
        let Ends { events, firsts, .. } = ends;
        let mut lasts = ends.lasts.concat();
        let unreached = |steps: &[Step]| {
            let arrivals = arrivals(steps);
            ends.lasts
                .iter()
                .find(|either| !either.iter().any(|pin| arrivals.contains(pin)))
        };
        let mut steps = steps_from(events, firsts, &lasts);
        // One last pin may lie on the way to another.
        if unreached(&steps).is_some() {
            steps = steps_from(events, firsts, &[]);
        }
        if let Some(missed) = unreached(&steps) {
            return Err(hints::no_path(events, firsts, missed));
        }
        let (arrivals, mut seen) = (arrivals(&steps), HashSet::new());
        lasts.retain(|pin| arrivals.contains(pin) && seen.insert(*pin));
        let mut route = Self {
            firsts: firsts.clone(),
            lasts,
            steps,
        };
        for step in &mut route.steps {
            step.set_aside(|pin| firsts.contains(&pin) && !route.lasts.contains(&pin));
        }
        route.trim();
        route.cut_loops();
        route.trim();
        match firsts.iter().find(|first| !route.firsts.contains(first)) {
            // Of several pins that stand in for one, it is enough that some lead there.
            Some(&idle) if ends.notes.is_empty() || route.steps.is_empty() => {
                Err(hints::no_path(events, &[idle], &route.lasts))
            }
            _ => Ok(route),
        }
    }

    /// The route without these exits of these inputs, if it still leads from every first pin to every last.
    pub fn without(&self, unused: &HashSet<(PinId, PinId)>) -> Option<Self> {
        let mut route = self.clone();
        for step in &mut route.steps {
            let input = step.input;
            step.set_aside(|exit| unused.contains(&(input, exit)));
        }
        route.trim();
        let arrivals = arrivals(&route.steps);
        (route.firsts == self.firsts && self.lasts.iter().all(|last| arrivals.contains(last)))
            .then_some(route)
    }

    /// The positions of the steps that begin at each pin.
    pub fn leaving(&self) -> HashMap<PinId, Vec<usize>> {
        let mut leaving: HashMap<PinId, Vec<usize>> = HashMap::new();
        for (at, step) in self.steps.iter().enumerate() {
            leaving.entry(step.start).or_default().push(at);
        }
        leaving
    }

    /// The same for the steps that lead on to each.
    pub fn arriving(&self) -> HashMap<PinId, Vec<usize>> {
        let mut arriving: HashMap<PinId, Vec<usize>> = HashMap::new();
        for (at, step) in self.steps.iter().enumerate() {
            for exit in &step.onward {
                arriving.entry(exit.pin).or_default().push(at);
            }
        }
        arriving
    }

    /// Keeps what can be reached from a first pin and leads to a last.
    fn trim(&mut self) {
        let (leaving, arriving) = (self.leaving(), self.arriving());
        let after = |pin| {
            leaving
                .get(&pin)
                .into_iter()
                .flatten()
                .flat_map(|&at| &self.steps[at].onward)
                .map(|exit| exit.pin)
        };
        let before = |pin| {
            arriving
                .get(&pin)
                .into_iter()
                .flatten()
                .map(|&at| self.steps[at].start)
        };
        let (reached, leading) = (closure(&self.firsts, after), closure(&self.lasts, before));
        for step in &mut self.steps {
            step.set_aside(|pin| !leading.contains(&pin));
        }
        self.steps
            .retain(|step| reached.contains(&step.start) && !step.onward.is_empty());
        let leaving = self.leaving();
        self.firsts.retain(|first| leaving.contains_key(first));
    }

    /// The pins of the loops that an item goes round by itself, until a switch lets it out.
    fn retries(&self, leaving: &HashMap<PinId, Vec<usize>>) -> HashSet<PinId> {
        let mut edges = Vec::new();
        for step in &self.steps {
            let exits = step
                .onward
                .iter()
                .filter(|exit| !self.firsts.contains(&exit.pin));
            edges.extend(exits.map(|exit| (step.start, exit.pin)));
        }
        let count = edges
            .iter()
            .map(|&(from, to)| from.max(to) + 1)
            .max()
            .unwrap_or(0);
        let is_plain = |pin: &PinId| {
            matches!(leaving.get(pin).map(Vec::as_slice), Some(&[only]) if self.steps[only].takes_one_way())
                && !self.lasts.contains(pin)
        };
        loops(count, edges)
            .into_iter()
            .filter(|pins| pins.iter().all(is_plain))
            .flatten()
            .collect()
    }

    /// Any other feedback is work of its own.
    fn cut_loops(&mut self) {
        let leaving = self.leaving();
        let retries = self.retries(&leaving);
        let edges = |pin: PinId| -> Vec<(usize, PinId)> {
            let steps = leaving
                .get(&pin)
                .into_iter()
                .flatten()
                .filter(|_| !retries.contains(&pin));
            let all =
                steps.flat_map(|&at| self.steps[at].onward.iter().map(move |exit| (at, exit.pin)));
            all.filter(|(_, exit)| !self.firsts.contains(exit))
                .collect()
        };
        let (mut seen, mut open, mut backward) = (HashSet::new(), HashSet::new(), Vec::new());
        for root in self.steps.iter().map(|step| step.start) {
            let mut stack = Vec::from_iter(seen.insert(root).then(|| (root, edges(root))));
            while let Some((pin, rest)) = stack.last_mut() {
                open.insert(*pin);
                match rest.pop() {
                    Some((step, exit)) if open.contains(&exit) => backward.push((step, exit)),
                    Some((_, exit)) => stack.extend(seen.insert(exit).then(|| (exit, edges(exit)))),
                    None => {
                        open.remove(pin);
                        stack.pop();
                    }
                }
            }
        }
        for (step, exit) in backward {
            self.steps[step].set_aside(|pin| pin == exit);
        }
    }
}
