//! Tells what happened at a station's pins, with nothing left out: an event that was only counted
//! is told as such, and so is one that the management port shows to be stuck in the queue.

use super::fact::{Fact, MAX_UNSEEN, Onset, Passage, is_ahead};
use super::moment::Pacer;
use super::timeline::{News, Occurrence, Timeline};
use crate::observer::Micros;
use crate::observer::progress::Doubt;
use crate::observer::report::{Bound, TapState};
use crate::observer::station::calm_gap;
use crate::observer::tap::{Emitter, Followers};
use rustc_hash::FxHashMap;
use std::collections::HashMap;

#[derive(Debug, Default)]
struct Watch {
    /// The longest limit of the contracts that use it.
    limit: Micros,
    /// The station has its tap.
    is_known: bool,
    needs_head_start: bool,
    /// `None` until its watch has begun.
    told: Option<Told>,
}

#[derive(Debug, Default)]
struct Told {
    count: u32,
    time: Micros,
    /// What its observers vouched for at the last news.
    bounds: Vec<Bound>,
    /// When the port first showed events that the tap has not had, and the count with them.
    stuck: Option<(Micros, u32)>,
    /// The number of an event that its block was seen to be working towards, and for how long.
    computing: Option<(u32, Micros)>,
}

/// What the management port shows of a resource that does not answer, by the taps' keys.
#[derive(Debug, Default)]
pub struct PortCounts {
    /// How many events each tap's pin has sent.
    pub sent: HashMap<u32, u32>,
    /// The pins whose blocks are in the middle of a request, and for how long at least.
    pub computing: HashMap<u32, Micros>,
}

/// A component with both its pins here.
#[derive(Debug, Clone, Copy)]
pub struct Stretch {
    pub start: u32,
    pub finish: u32,
    pub threshold: Micros,
    /// Another block may compute while its events wait in the queue.
    pub shares_thread: bool,
}

#[derive(Debug, Default)]
pub struct Pins {
    watches: FxHashMap<u32, Watch>,
    unheard: Vec<u32>,
    /// The taps whose watch has begun, and whose head start has yet to be read.
    pub head_starts_to_read: Vec<u32>,
    stretches: Vec<Stretch>,
    as_of: Micros,
}

impl Pins {
    pub fn watch(&mut self, tap: u32, limit: Micros) {
        if !self.watches.contains_key(&tap) {
            self.unheard.push(tap);
        }
        let watch = self.watches.entry(tap).or_default();
        watch.limit = watch.limit.max(limit);
    }

    /// Has the head start of a watched pin read whenever its watch begins.
    pub fn ask_for_head_start(&mut self, tap: u32) {
        self.watches.entry(tap).or_default().needs_head_start = true;
    }

    /// `read` lacks the taps whose head start could not be had.
    pub fn take_head_starts(&mut self, read: &HashMap<u32, u32>) -> Vec<Fact> {
        let taps = self.head_starts_to_read.drain(..);
        taps.map(|tap| Fact::HeadStart(tap, read.get(&tap).copied()))
            .collect()
    }

    pub fn add_stretch(&mut self, stretch: Stretch) {
        self.stretches.push(stretch);
    }

    pub fn clear_stretches(&mut self) {
        self.stretches.clear();
    }

    pub fn has_heard_of(&self, tap: u32) -> bool {
        self.watches.get(&tap).is_some_and(|watch| watch.is_known)
    }

    pub fn has_heard_of_all(&self) -> bool {
        self.watches.values().all(|watch| watch.is_known)
    }

    /// For when the station has been built anew, perhaps with other taps.
    pub fn forget(&mut self) {
        self.restart();
        for watch in self.watches.values_mut() {
            watch.is_known = false;
        }
    }

    /// Begins the watch on every pin again with the next news.
    pub fn restart(&mut self) {
        for (tap, watch) in &mut self.watches {
            if watch.told.take().is_some() {
                self.unheard.push(*tap);
            }
        }
    }

    /// Returns, for each tap that has any, how many events are neither timed nor vouched for.
    pub fn take(
        &mut self,
        news: &News,
        timeline: &Timeline,
        facts: &mut Vec<Fact>,
    ) -> Vec<(u32, u32)> {
        let mut lost = Vec::new();
        for occurrence in &news.occurrences {
            let unseen = self.tell(occurrence, news.is_vouched_for, timeline, facts);
            if unseen > 0 {
                lost.push((occurrence.tap, unseen));
            }
        }
        for tap in std::mem::take(&mut self.unheard) {
            match timeline.tap(tap) {
                Some(state) => self.begin(state, news.as_of, timeline, facts),
                None => self.unheard.push(tap),
            }
        }
        self.as_of = news.as_of;
        facts.push(Fact::Complete(None, news.as_of));
        lost
    }

    fn begin(&mut self, tap: &TapState, now: Micros, timeline: &Timeline, facts: &mut Vec<Fact>) {
        let Some(watch) = self.watches.get_mut(&tap.key) else {
            return;
        };
        let last = (tap.count > 0).then_some(tap.stamps[0]);
        let onset = Onset {
            complete_since: last.unwrap_or(0),
            // The clock's origin says nothing: on 3.1 it may be the device's boot.
            idle_since: last.unwrap_or(now),
            surroundings: tap.surroundings,
            hidden: calm_gap(timeline.period()),
            count: tap.count,
            awaits_head_start: watch.needs_head_start,
        };
        if watch.needs_head_start && !self.head_starts_to_read.contains(&tap.key) {
            self.head_starts_to_read.push(tap.key);
        }
        facts.push(Fact::Watched(tap.key, onset));
        // Its item may still be on its way. Before the pacer's first run, later taps may have been missing.
        if let Some(stamp) = last
            && now - stamp <= 2 * watch.limit
            && Pacer::of(tap.before) != Pacer::Unknown
        {
            let passage = Passage::past(tap.count, stamp).with_key(tap.values.first().cloned());
            facts.push(Fact::Passed(tap.key, passage));
        }
        watch.is_known = true;
        watch.told = Some(Told {
            count: tap.count,
            time: last.unwrap_or(0),
            bounds: tap.bounds.clone(),
            stuck: None,
            computing: None,
        });
    }

    /// Tells an event, and first those before it that have no stamp. Returns how many of them are lost.
    fn tell(
        &mut self,
        occurrence: &Occurrence,
        is_vouched_for: bool,
        timeline: &Timeline,
        facts: &mut Vec<Fact>,
    ) -> u32 {
        let Occurrence { tap, mut mark, .. } = *occurrence;
        let (Some(watch), Some(state)) = (self.watches.get_mut(&tap), timeline.tap(tap)) else {
            return 0;
        };
        let Some(told) = watch
            .told
            .as_mut()
            .filter(|told| is_ahead(mark.count, told.count))
        else {
            return 0;
        };
        let unseen = mark.count.wrapping_sub(told.count) - 1;
        if unseen > MAX_UNSEEN {
            watch.told = None;
            self.unheard.push(tap);
            return unseen;
        }
        let is_vouched_for = is_vouched_for && timeline.is_quiet();
        // The latest event may be the very one that the report is about.
        let was_let_pass = is_vouched_for && mark.count != state.count;
        let mut bounds = if is_vouched_for {
            state.bounds.clone()
        } else {
            Vec::new()
        };
        // A threshold may have been changed at any time since the last news.
        for (bound, before) in bounds.iter_mut().zip(&told.bounds) {
            bound.threshold = bound.threshold.max(before.threshold);
        }
        if unseen > 0 {
            let earliest = self.as_of.max(told.time).min(mark.time);
            for step in 1..=unseen {
                let passage = Passage::counted(told.count.wrapping_add(step), earliest, mark.time);
                facts.push(Fact::Passed(tap, passage.with_bounds(&bounds)));
            }
        }
        if was_let_pass {
            // The station would have reported a gap between its frames that was any longer.
            mark.doubt = Doubt::plain(calm_gap(timeline.period()).min(mark.doubt.sent));
        }
        let passage = Passage {
            mark,
            stamp: Some(occurrence.stamp),
            busy_since: occurrence.busy_since,
            ..Passage::default()
        };
        let computing = told.computing.filter(|(count, _)| *count == mark.count);
        let passage = passage
            .with_bounds(if was_let_pass { &bounds } else { &[] })
            .with_computed(computing.map(|(_, time)| time))
            .with_waited(occurrence.waited);
        facts.push(Fact::Passed(
            tap,
            passage.with_key(occurrence.value.clone()),
        ));
        (told.count, told.time, told.stuck) = (mark.count, mark.time, None);
        told.bounds.clone_from(&state.bounds);
        if is_vouched_for { 0 } else { unseen }
    }

    /// Whether the stamps will not tell if some late work is a component's own.
    pub fn needs_a_look(&self, now: Micros, timeline: &Timeline) -> bool {
        let time = |tap: u32| Some(self.watches.get(&tap)?.told.as_ref()?.time);
        let around = |tap: u32| timeline.tap(tap).map(|tap| tap.surroundings);
        self.stretches.iter().any(|stretch| {
            let Some((start, finish)) = time(stretch.start).zip(time(stretch.finish)) else {
                return false;
            };
            if start > finish {
                // The work may as well come after the component.
                let is_unclear = around(stretch.finish).is_some_and(|around| {
                    around.emitter == Emitter::Unknown && around.followers != Followers::None
                });
                return is_unclear && now - start > stretch.threshold;
            }
            // The last item was late beside other work, and this may be the next.
            let followers = around(stretch.start).map(|around| around.followers);
            let is_shared = stretch.shares_thread || followers == Some(Followers::Several);
            is_shared && finish - start > stretch.threshold
        })
    }

    /// The start of the one component that is seen to hold the thread, if no other begins there.
    fn caught_at_work(&self, seen: &PortCounts) -> Option<u32> {
        let stretches = self.stretches.iter();
        let mut at_work = stretches.filter(|each| seen.computing.contains_key(&each.finish));
        let start = at_work.next().filter(|_| at_work.next().is_none())?.start;
        let from_there = self.stretches.iter().filter(|each| each.start == start);
        (from_there.count() == 1).then_some(start)
    }

    /// The starts of the work that may be holding the thread. One that starts several blocks is there twice.
    fn suspects(&self, sent: &HashMap<u32, u32>, timeline: &Timeline) -> Vec<u32> {
        let unreported = |key: u32| {
            let (tap, sent) = (timeline.tap(key)?, *sent.get(&key)?);
            let count = if is_ahead(sent, tap.count) {
                sent.wrapping_sub(tap.count)
            } else {
                0
            };
            Some((count, tap.surroundings))
        };
        let mut suspects = Vec::new();
        for stretch in &self.stretches {
            if let Some(((started, start), (finished, finish))) =
                unreported(stretch.start).zip(unreported(stretch.finish))
                && started > finished
                && start.followers != Followers::None
                && finish.emitter != Emitter::Source
                && !suspects.contains(&stretch.start)
            {
                suspects.push(stretch.start);
            }
        }
        let shared = self.stretches.iter().filter(|each| each.shares_thread);
        let shared: Vec<u32> = shared.map(|stretch| stretch.start).collect();
        for (&key, watch) in &self.watches {
            if let Some((1.., around)) = unreported(key)
                && watch.told.is_some()
                && (around.followers == Followers::Several || shared.contains(&key))
            {
                suspects.extend([key, key]);
            }
        }
        suspects
    }

    /// Takes what the port showed at `time`, while the resource did not answer.
    ///
    /// `is_dead` says that it has not answered for so long that even a timer is given up on.
    pub fn take_counts(
        &mut self,
        seen: &PortCounts,
        time: Micros,
        is_dead: bool,
        timeline: &Timeline,
        facts: &mut Vec<Fact>,
    ) {
        let suspects = match self.caught_at_work(seen) {
            Some(start) => vec![start],
            None => self.suspects(&seen.sent, timeline),
        };
        for (&tap, watch) in &mut self.watches {
            let (Some(told), Some(&count)) = (&mut watch.told, seen.sent.get(&tap)) else {
                continue;
            };
            if let Some(&time) = seen.computing.get(&tap) {
                told.computing = Some((count.wrapping_add(1), time));
            }
            if is_ahead(count, told.count) {
                // Such events get only a rough time, so they wait until no better one could change the verdict.
                let (since, stuck) = *told.stuck.get_or_insert((time, count));
                let unseen = stuck.wrapping_sub(told.count);
                if time - since > watch.limit && unseen <= MAX_UNSEEN {
                    for step in 1..=unseen {
                        let mut passage =
                            Passage::counted(told.count.wrapping_add(step), self.as_of, since);
                        passage.stamp = Some(since);
                        passage.is_stuck = true;
                        passage.is_contested = !suspects.is_empty() && suspects != [tap];
                        facts.push(Fact::Passed(tap, passage));
                    }
                    (told.count, told.time, told.stuck) = (stuck, since, None);
                }
            }
            // A timer's expiry waits behind any block, so that proves nothing against the timer.
            let is_timer = timeline
                .tap(tap)
                .is_some_and(|tap| tap.surroundings.emitter == Emitter::Source);
            if count == told.count && !is_timer {
                facts.push(Fact::Complete(Some(tap), time));
            } else if count == told.count && is_dead {
                facts.push(Fact::Blocked(Some(tap), time));
            }
        }
    }
}
