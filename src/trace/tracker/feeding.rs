//! Hands each stage its entries and exits, on one clock and in an order that it can rely on.

use super::{Context, HeadStart, StageState, Tracker};
use crate::observer::Micros;
use crate::observer::tap::Emitter;
use crate::trace::clock::Clock;
use crate::trace::reason::Reason;
use crate::trace::stage::{Ends, Event, Matcher, Outcome};
use std::collections::VecDeque;

/// An exit may seem to come this much before its entry, on top of the clocks' uncertainty.
const SKEW: Micros = 500;
/// The same between clocks that only the arrival of reports relates: at first, and at most.
const ROUGH_SKEW: [Micros; 2] = [10_000, 50_000];

impl Tracker {
    pub(super) fn on_stage_clock(
        &self,
        stage: usize,
        place: usize,
        time: Micros,
        clocks: &[Clock],
    ) -> Micros {
        match self.stages[stage].is_across_clocks {
            true => clocks[self.graph.places[place].pin.clock]
                .place(time)
                .likeliest(),
            false => time,
        }
    }

    /// How far a stage's times can be out between its two ends. `None` if a clock has no fix.
    pub(super) fn uncertainty(
        &self,
        stage: usize,
        now: Micros,
        clocks: &[Clock],
    ) -> Option<Micros> {
        let state = &self.stages[stage];
        let mut sum = 0;
        for end in [&state.entrances, &state.exits]
            .into_iter()
            .filter(|_| state.is_across_clocks)
        {
            let mut worst = 0;
            for &place in end {
                worst = worst.max(clocks[self.graph.places[place].pin.clock].uncertainty(now)?);
            }
            sum += worst;
        }
        Some(sum)
    }

    /// Every event before this time is known at each of these places.
    fn known_until(&self, stage: usize, places: &[usize], clocks: &[Clock]) -> Micros {
        let each = places.iter().map(|&place| {
            let horizon = self.horizon(place);
            let time = self.on_stage_clock(stage, place, horizon.time, clocks);
            // However a clock is placed, a report says nothing of the time after it came.
            if self.stages[stage].is_across_clocks {
                time.min(horizon.moved)
            } else {
                time
            }
        });
        each.min().unwrap_or(Micros::MIN)
    }

    /// The stage has had every exit before this time.
    pub(super) fn exits_known_until(&self, stage: usize, clocks: &[Clock]) -> Micros {
        let state = &self.stages[stage];
        let waiting = state.new_exits.front().map(|&id| {
            let visit = &self.visits[id];
            let earliest = visit.passage.mark.time - visit.passage.mark.doubt.delivered;
            self.on_stage_clock(stage, visit.place, earliest, clocks)
        });
        self.known_until(stage, &state.exits, clocks)
            .min(waiting.unwrap_or(Micros::MAX))
    }

    fn event(&self, stage: usize, id: usize, is_entry: bool, clocks: &[Clock]) -> Event {
        let visit = &self.visits[id];
        let (mark, stamp) = (visit.passage.mark, visit.passage.stamp);
        let is_across_clocks = self.stages[stage].is_across_clocks;
        let time = self.on_stage_clock(stage, visit.place, mark.time, clocks);
        let order = match stamp {
            Some(stamp) if !is_across_clocks => stamp,
            // The sender's tap runs after the message has left.
            Some(_) if is_entry && !visit.passage.is_past => time - mark.doubt.delivered,
            None if is_entry => time - mark.doubt.sent,
            _ => time,
        };
        Event {
            id,
            place: visit.place,
            time,
            order,
            is_timed: stamp.is_some(),
            blur: visit.passage.blur(is_entry),
        }
    }

    /// How much later than its exit an entry may seem to be.
    fn skew(&self, stage: usize, context: &Context<'_>) -> Micros {
        let state = &self.stages[stage];
        if !state.is_across_clocks {
            // An event that ends one item and begins the next is not its own entry.
            let tap = |place: usize| self.graph.places[place].pin.tap;
            return -Micros::from(tap(state.entrances[0]) == tap(state.exits[0]));
        }
        let period = state.matcher.as_ref().and_then(Matcher::period);
        match self.uncertainty(stage, context.now, context.clocks) {
            Some(uncertainty) => uncertainty + SKEW,
            None => period.map_or(ROUGH_SKEW[0], |period| (period / 4).min(ROUGH_SKEW[1])),
        }
    }

    /// By the devices' own counts, how many events one end of a stage has had before those that it is given.
    fn count_before(&self, places: &[usize], new: &VecDeque<usize>) -> Option<u32> {
        let mut sum = 0_u32;
        for &place in places {
            let HeadStart::Known(head_start) = self.places[place].head_start else {
                return None;
            };
            let mut visits = new.iter().map(|&id| &self.visits[id]);
            let count = match visits.find(|visit| visit.place == place) {
                Some(first) => first.passage.mark.count.wrapping_sub(1),
                None => self.places[place].count,
            };
            sum = sum.wrapping_add(count).wrapping_add(head_start);
        }
        Some(sum)
    }

    /// Where two devices began to count at different times, this is mostly too far out to be taken for items.
    fn unanswered(&self, state: &StageState) -> Option<i64> {
        let entries = self.count_before(&state.entrances, &state.new_entries)?;
        let exits = self.count_before(&state.exits, &state.new_exits)?;
        Some(i64::from(entries.wrapping_sub(exits) as i32))
    }

    /// `None` while a place is not watched, its head start is being read, or its clock is about to be
    /// related to the others.
    fn open(&mut self, stage: usize, context: &Context<'_>) -> Option<Matcher> {
        let state = &self.stages[stage];
        let mut watched_since = Micros::MIN;
        let mut ends = Ends {
            are_keyed: true,
            is_a_timers: true,
            idle_since: Micros::MIN,
            unanswered: self.unanswered(state),
        };
        for &place in state.entrances.iter().chain(&state.exits) {
            let (onset, pin) = (self.places[place].onset?, &self.graph.places[place].pin);
            if state.is_across_clocks && !context.clocks[pin.clock].is_settled(context.now) {
                return None;
            }
            if let HeadStart::Awaited(until) = self.places[place].head_start
                && context.now < until
                && (state.expected.habits.is_to_be_counted() || state.is_across_clocks)
            {
                return None;
            }
            let on_stage_clock = |time| self.on_stage_clock(stage, place, time, context.clocks);
            ends.idle_since = ends.idle_since.max(on_stage_clock(onset.idle_since));
            if state.exits.contains(&place) {
                // One resource gets its taps from the end of the chain, but two get theirs in any order.
                // The last exit before watching can then also seem to have come before its entry.
                let since = if state.is_across_clocks {
                    onset.idle_since + self.skew(stage, context) + ROUGH_SKEW[0]
                } else {
                    onset.complete_since
                };
                watched_since = watched_since.max(on_stage_clock(since));
                ends.is_a_timers &=
                    onset.surroundings.emitter == Emitter::Source && pin.name.ends_with(".EO");
            }
            ends.are_keyed &= pin.is_keyed;
        }
        let matcher = Matcher::new(&state.expected, ends);
        self.stages[stage].watched_since = watched_since;
        Some(matcher)
    }

    pub(super) fn feed(&mut self, stage: usize, context: &mut Context<'_>) {
        let has_exits = !self.stages[stage].new_exits.is_empty();
        let skew = if has_exits {
            self.skew(stage, context)
        } else {
            0
        };
        let Some(mut matcher) = self.stages[stage]
            .matcher
            .take()
            .or_else(|| self.open(stage, context))
        else {
            return self.drop_stale(stage, context);
        };
        let mut outcomes = std::mem::take(&mut self.outcomes);
        while let Some(id) = self.stages[stage].new_entries.pop_front() {
            let entry = self.event(stage, id, true, context.clocks);
            let state = &mut self.stages[stage];
            let may_be_gone =
                entry.order < state.watched_since || Some(entry.order) <= state.spent_until;
            matcher.enter(
                &state.expected,
                entry,
                self.visits[id].passage.key(),
                may_be_gone,
                &mut outcomes,
            );
            state.undecided += 1;
            if self.timing.is_quiet {
                self.watch_unclaimed(stage, id, context);
            }
        }
        if has_exits {
            self.feed_exits(stage, &mut matcher, skew, &mut outcomes, context);
        }
        let state = &self.stages[stage];
        if state.undecided > 2 * outcomes.len() && !matcher.is_in_step() {
            let mut now = self.exits_known_until(stage, context.clocks);
            if state.is_across_clocks {
                now = now.min(self.known_until(stage, &state.entrances, context.clocks));
            }
            matcher.look(&state.expected, now, &mut outcomes);
        }
        self.stages[stage].matcher = Some(matcher);
        for outcome in outcomes.drain(..) {
            self.learn(stage, outcome, context);
        }
        self.outcomes = outcomes;
    }

    fn feed_exits(
        &mut self,
        stage: usize,
        matcher: &mut Matcher,
        skew: Micros,
        outcomes: &mut Vec<Outcome>,
        context: &Context<'_>,
    ) {
        if self.stages[stage].exits.len() > 1 {
            let mut exits = std::mem::take(&mut self.stages[stage].new_exits);
            let order = |&id: &usize| self.event(stage, id, false, context.clocks).order;
            exits.make_contiguous().sort_by_key(order);
            self.stages[stage].new_exits = exits;
        }
        while let Some(&id) = self.stages[stage].new_exits.front() {
            let (state, key) = (&self.stages[stage], self.visits[id].passage.key());
            let mut exit = self.event(stage, id, false, context.clocks);
            exit.order += skew;
            // One report has all of a resource's events in order, but another resource's may lag.
            let is_known =
                |&place: &usize| self.known_until(stage, &[place], context.clocks) >= exit.order;
            let is_unheralded = state.is_across_clocks
                && !matcher.is_expecting(&exit, key)
                && !state.entrances.iter().all(is_known);
            if is_unheralded {
                let is_awaited =
                    |place: &usize| !is_known(place) && !self.is_silent(*place, context.now);
                if state.entrances.iter().any(is_awaited) {
                    break;
                }
                self.stages[stage].spent_until = Some(exit.order);
            }
            let (state, key) = (&self.stages[stage], self.visits[id].passage.key());
            match is_unheralded {
                true => matcher.exit_unheralded(&state.expected, exit, key, outcomes),
                false => matcher.exit(&state.expected, exit, key, outcomes),
            }
            let state = &mut self.stages[stage];
            state.undecided += 1;
            state.new_exits.pop_front();
        }
    }

    /// Lets go of the events of a stage that has never been heard at all its places.
    fn drop_stale(&mut self, stage: usize, context: &mut Context<'_>) {
        let deadline = context.now - self.timing.patience;
        self.drop_new(
            stage,
            deadline - self.timing.limit,
            deadline,
            Reason::Silent,
            context,
        );
    }

    fn drop_new(
        &mut self,
        stage: usize,
        entries_until: Micros,
        exits_until: Micros,
        reason: Reason,
        context: &mut Context<'_>,
    ) {
        while let Some(id) = self.stages[stage]
            .new_entries
            .pop_front_if(|id| self.visits[*id].heard <= entries_until)
        {
            self.stages[stage].undecided += 1;
            self.learn(stage, Outcome::Unsure(id, reason), context);
        }
        while let Some(id) = self.stages[stage]
            .new_exits
            .pop_front_if(|id| self.visits[*id].heard <= exits_until)
        {
            let state = &mut self.stages[stage];
            state.undecided += 1;
            if state.is_across_clocks {
                state.spent_until = Some(self.visits[id].heard);
            }
            self.learn(stage, Outcome::Stray(id, None), context);
        }
    }

    /// One of the stage's places counts anew.
    pub(super) fn abandon(&mut self, stage: usize, context: &mut Context<'_>) {
        let mut outcomes = Vec::new();
        if let Some(matcher) = self.stages[stage].matcher.take() {
            matcher.give_up(Reason::Restarted, &mut outcomes);
            let state = &mut self.stages[stage];
            state.spent_until = state.is_across_clocks.then_some(context.now);
        }
        for outcome in outcomes {
            self.learn(stage, outcome, context);
        }
        self.drop_new(stage, Micros::MAX, Micros::MAX, Reason::Restarted, context);
        self.move_on(context);
        // What is left has been lost, and its alarms are on a clock that has ended.
        for alarm in std::mem::take(&mut self.stages[stage].alarms) {
            if self.is_current(stage, &alarm.0) {
                self.give_up(alarm.0.visit, stage, Reason::Restarted, context);
                self.release(alarm.0.visit);
            }
        }
    }
}
