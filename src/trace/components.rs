//! Tells each component's manager of the events at its pins.

use super::moment::LONG_TURN;
use super::timeline::{News, Occurrence, Timeline, is_ahead};
use crate::iec61499::value::Value;
use crate::observer::progress::{Detail, Doubt, Mark, Past, Progress};
use crate::observer::report::TapState;
use crate::observer::station::calm_gap;
use crate::observer::tap::{Emitter, Followers};
use crate::observer::{Micros, Shape};
use std::collections::HashMap;

/// A component with nothing inside is told the time this often at most.
const REFRESH: Micros = 10_000;
const START: usize = 0;
const FINISH: usize = 1;

/// A component, as far as the pins go.
#[derive(Debug, Clone)]
pub struct Pins {
    /// What the caller knows it by.
    pub id: usize,
    pub shape: Shape,
    /// The keys of its start's and its finish's tap. For a sampled value they are the same.
    pub taps: [u32; 2],
    /// The finish taps of the other components of its contract that start at the same pin.
    pub siblings: Vec<u32>,
    /// In milliseconds, or in the unit of the sampled pin.
    pub threshold: f64,
    pub limit: Micros,
}

#[derive(Debug)]
pub struct Update {
    pub id: usize,
    pub progress: Progress,
    /// Events were counted whose times or values are not known, nor vouched for.
    pub lost: u32,
}

#[derive(Debug, Default)]
struct State {
    marks: [Mark; 2],
    values: [Option<Value>; 2],
    is_open: bool,
    joined: Micros,
    told: Micros,
    /// Events that the port showed to be stuck in the queue: when, and the counts with them.
    stuck: Option<(Micros, [u32; 2])>,
}

#[derive(Debug)]
struct Component {
    pins: Pins,
    /// `None` until both its taps have been heard of.
    state: Option<State>,
}

#[derive(Debug, Default)]
pub struct Components {
    all: Vec<Component>,
    by_tap: HashMap<u32, Vec<usize>>,
}

impl Components {
    pub fn add(&mut self, pins: Pins) {
        let [start, finish] = pins.taps;
        self.by_tap.entry(start).or_default().push(self.all.len());
        if finish != start {
            self.by_tap.entry(finish).or_default().push(self.all.len());
        }
        self.all.push(Component { pins, state: None });
    }

    pub fn ids(&self) -> impl Iterator<Item = usize> {
        self.all.iter().map(|component| component.pins.id)
    }

    pub fn restart(&mut self) {
        for component in &mut self.all {
            component.state = None;
        }
    }

    pub fn take(&mut self, news: &News, timeline: &Timeline, updates: &mut Vec<Update>) {
        // Where events have no stamps, the order of the others among them is not known either.
        let mut uncounted = vec![0_u32; self.all.len()];
        let mut counts: HashMap<(usize, u32), u32> = HashMap::new();
        for occurrence in &news.occurrences {
            for &index in self.by_tap.get(&occurrence.tap).into_iter().flatten() {
                let before = counts.insert((index, occurrence.tap), occurrence.mark.count);
                if before.is_none() {
                    uncounted[index] =
                        uncounted[index].saturating_add(self.all[index].skipped(occurrence));
                }
            }
        }
        for occurrence in &news.occurrences {
            for &index in self.by_tap.get(&occurrence.tap).into_iter().flatten() {
                let component = &mut self.all[index];
                let is_sampled = component.pins.shape.is_sampled();
                if component.enter(occurrence, timeline) && (is_sampled || uncounted[index] == 0) {
                    let skipped = std::mem::take(&mut uncounted[index]);
                    let time = occurrence.mark.time;
                    updates.extend(component.update(time, skipped, news.is_vouched_for, timeline));
                }
            }
        }
        for (component, skipped) in self.all.iter_mut().zip(uncounted) {
            if component.join(news.as_of, timeline)
                || skipped > 0
                || component.wants_time(news.as_of)
            {
                updates.extend(component.update(
                    news.as_of,
                    skipped,
                    news.is_vouched_for,
                    timeline,
                ));
            }
        }
    }

    /// Whether the stamps will not tell if some late work is a component's own or comes after it.
    pub fn needs_a_look(&self, now: Micros, timeline: &Timeline) -> bool {
        self.all.iter().any(|Component { pins, state }| {
            let around = timeline.tap(pins.taps[FINISH]).map(|tap| tap.surroundings);
            let is_unclear = around.is_some_and(|around| {
                around.emitter == Emitter::Unknown && around.followers != Followers::None
            });
            let is_late = |state: &State| {
                state.is_open && (now - state.marks[START].time) as f64 > pins.threshold * 1e3
            };
            is_unclear && state.as_ref().is_some_and(is_late)
        })
    }

    /// Takes how many events each tapped pin had sent at `time`, while the resource did not answer.
    ///
    /// `is_dead` says that it has not answered for so long that even a timer is given up on.
    pub fn take_counts(
        &mut self,
        sent: &HashMap<u32, u32>,
        time: Micros,
        is_dead: bool,
        timeline: &Timeline,
        updates: &mut Vec<Update>,
    ) {
        for component in self
            .all
            .iter_mut()
            .filter(|each| !each.pins.shape.is_sampled())
        {
            let [Some(&starts), Some(&finishes)] = component.pins.taps.map(|tap| sent.get(&tap))
            else {
                continue;
            };
            if component.enter_stuck([starts, finishes], time, timeline) {
                updates.extend(component.update(time, 0, false, timeline));
            }
            let Some(state) = &component.state else {
                continue;
            };
            let finish = timeline.tap(component.pins.taps[FINISH]);
            // A timer's expiry waits behind any block, so that proves nothing against the timer.
            let is_timer = finish.is_some_and(|tap| tap.surroundings.emitter == Emitter::Source);
            if state.marks.map(|mark| mark.count) == [starts, finishes] && (is_dead || !is_timer) {
                updates.extend(component.update(time, 0, false, timeline));
            }
        }
    }

    /// For a resource that is dead and cannot be asked: what was open in it has not finished.
    pub fn give_up(&mut self, time: Micros, timeline: &Timeline, updates: &mut Vec<Update>) {
        for component in &mut self.all {
            if component.state.as_ref().is_some_and(|state| state.is_open) {
                updates.extend(component.update(time, 0, false, timeline));
            }
        }
    }
}

impl Component {
    fn sides(&self, tap: u32) -> impl Iterator<Item = usize> + use<> {
        let taps = self.pins.taps;
        [FINISH, START]
            .into_iter()
            .filter(move |&side| taps[side] == tap)
    }

    /// How many events of its pin came between the last that is known and this one.
    fn skipped(&self, occurrence: &Occurrence) -> u32 {
        let (Some(state), Some(side)) = (&self.state, self.sides(occurrence.tap).next()) else {
            return 0;
        };
        let (count, known) = (occurrence.mark.count, state.marks[side].count);
        if is_ahead(count, known) {
            count.wrapping_sub(known) - 1
        } else {
            0
        }
    }

    /// What its taps have counted so far is the past. Returns whether it has only just joined.
    fn join(&mut self, now: Micros, timeline: &Timeline) -> bool {
        let (None, [Some(start), Some(finish)]) =
            (&self.state, self.pins.taps.map(|key| timeline.tap(key)))
        else {
            return false;
        };
        // Nothing bounds these events but the stamps themselves.
        let doubt = Doubt {
            sent: self.pins.limit,
            delivered: self.pins.limit,
            is_blurred: true,
        };
        // The event that started the clock has the stamp 0.
        let mark = |tap: &TapState| match tap.count {
            0 => Mark::default(),
            count => Mark {
                count,
                time: tap.stamps[0].max(1),
                doubt,
            },
        };
        let marks = [mark(start), mark(finish)];
        self.state = Some(State {
            marks,
            values: [start, finish].map(|tap| tap.values.first().cloned()),
            is_open: marks[START].time > marks[FINISH].time,
            joined: now,
            ..State::default()
        });
        true
    }

    /// Returns false if the event is no news.
    fn enter(&mut self, occurrence: &Occurrence, timeline: &Timeline) -> bool {
        let may_be_a_siblings = self.may_be_a_siblings_work(occurrence, timeline);
        let sides = self.sides(occurrence.tap);
        let Some(state) = &mut self.state else {
            return false;
        };
        let mut is_news = false;
        for side in sides {
            if is_ahead(occurrence.mark.count, state.marks[side].count) {
                state.marks[side] = occurrence.mark;
                state.values[side].clone_from(&occurrence.value);
                state.is_open = side == START && !self.pins.shape.is_sampled();
                state.stuck = None;
                is_news = true;
            }
        }
        if is_news && may_be_a_siblings {
            let since_start = occurrence.mark.time - state.marks[START].time;
            let doubt = &mut state.marks[FINISH].doubt;
            doubt.is_blurred = true;
            doubt.sent = doubt.sent.max(since_start);
        }
        is_news
    }

    /// Branches that compute take turns on the one thread, so each waits for the other's work.
    fn may_be_a_siblings_work(&self, finish: &Occurrence, timeline: &Timeline) -> bool {
        let Pins {
            taps: [start_tap, finish_tap],
            siblings,
            ..
        } = &self.pins;
        let Some(state) = self
            .state
            .as_ref()
            .filter(|_| finish.tap == *finish_tap && finish_tap != start_tap)
        else {
            return false;
        };
        let start = state.marks[START].time;
        let is_one_stretch = finish.busy_since.is_some_and(|since| since <= start);
        let around = |key: &u32| {
            timeline
                .tap(*key)
                .map(|tap| tap.surroundings)
                .unwrap_or_default()
        };
        let forks = match around(start_tap).followers {
            Followers::Several => true,
            Followers::One | Followers::None | Followers::Unknown => siblings
                .iter()
                .any(|sibling| around(sibling).emitter != Emitter::Source),
        };
        forks && is_one_stretch && finish.mark.time - start > LONG_TURN
    }

    /// Events whose taps cannot run get only a rough time, so they are entered once they have been
    /// stuck for longer than the limit, when no better time could change the verdict.
    fn enter_stuck(&mut self, sent: [u32; 2], time: Micros, timeline: &Timeline) -> bool {
        let Some(state) = &mut self.state else {
            return false;
        };
        let is_stuck = [START, FINISH].map(|side| is_ahead(sent[side], state.marks[side].count));
        if is_stuck == [false; 2] {
            return false;
        }
        let (since, counts) = *state.stuck.get_or_insert((time, sent));
        if time - since <= self.pins.limit {
            return false;
        }
        let gap = since - timeline.as_of().unwrap_or(since);
        let doubt = Doubt {
            sent: gap,
            delivered: gap,
            is_blurred: true,
        };
        let mut entered = 0_i64;
        for (side, sign) in [(START, 1), (FINISH, -1)] {
            if is_ahead(counts[side], state.marks[side].count) {
                entered += sign * i64::from(counts[side].wrapping_sub(state.marks[side].count));
                state.marks[side] = Mark {
                    count: counts[side],
                    time: since,
                    doubt,
                };
                state.values[side] = None;
            }
        }
        state.is_open = i64::from(state.is_open) + entered > 0;
        state.stuck = None;
        true
    }

    fn wants_time(&self, now: Micros) -> bool {
        self.state.as_ref().is_some_and(|state| {
            let may_be_open =
                state.is_open || self.pins.shape.overlaps() || self.pins.shape.is_keyed();
            now - state.told > if may_be_open { 0 } else { REFRESH }
        })
    }

    /// `skipped` events have no stamps.
    fn update(
        &mut self,
        now: Micros,
        skipped: u32,
        is_vouched_for: bool,
        timeline: &Timeline,
    ) -> Option<Update> {
        let Pins {
            id, shape, taps, ..
        } = self.pins;
        let state = self.state.as_mut()?;
        let [start, finish] = state.marks;
        let bounds = timeline.tap(taps[FINISH])?.bounds.iter();
        let own = bounds.filter(|bound| bound.start == taps[START]);
        let threshold = own.map(|bound| bound.threshold).reduce(f64::min);
        let is_vouched_for = is_vouched_for && shape.is_quiet() && threshold.is_some();
        let [start_key, finish_key] = state.values.clone();
        let detail = match shape {
            _ if shape.is_sampled() => Detail::Reading(start_key),
            _ if shape.is_keyed() => Detail::Keys {
                start: start_key,
                finish: finish_key,
            },
            Shape::Quiet => Detail::History {
                open: state.is_open,
                items: match taps.map(|key| timeline.tap(key)) {
                    [Some(start), Some(finish)] if skipped > 0 && is_vouched_for => {
                        remembered(start, finish)
                    }
                    _ => Vec::new(),
                },
            },
            _ => Detail::None,
        };
        let now = now.max(start.time).max(finish.time);
        state.told = state.told.max(now);
        let progress = Progress {
            shape,
            now,
            watched_for: now - state.joined,
            // A station without thresholds in its reports lets nothing pass in silence.
            threshold: threshold.unwrap_or(self.pins.threshold),
            hidden: calm_gap(timeline.period()),
            start,
            finish,
            detail,
        };
        Some(Update {
            id,
            progress,
            lost: if is_vouched_for { 0 } else { skipped },
        })
    }
}

/// The items that both taps still have stamps for. One item is inside at a time.
fn remembered(start: &TapState, finish: &TapState) -> Vec<Past> {
    let mut items = Vec::new();
    for (age, &time) in finish.stamps[..finish.depth].iter().enumerate() {
        let began = start.stamps[..start.depth]
            .iter()
            .find(|began| **began <= time);
        if let Some(began) = began.filter(|began| **began != 0) {
            let finish = Mark::exact(finish.count.wrapping_sub(age as u32), time);
            items.push(Past {
                finish,
                took: time - began,
            });
        }
    }
    items
}
