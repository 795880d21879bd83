//! A report of one event, at which an item goes straight from one stage into the next.
//!
//! Such an item needs no queues and no second visit: its entry's visit becomes that of the exit.
//! Whoever listens hears just what it would have heard on the long way.

use super::alarms::Alarm;
use super::listener::{ItemId, Origin, Stay};
use super::{Context, Horizon, PlaceState, Tracker};
use crate::observer::Micros;
use crate::trace::fact::{Fact, Passage};
use crate::trace::graph::{Graph, Role};
use crate::trace::stage::{Event, Matcher};
use std::cmp::Reverse;

/// A place at which ways neither meet nor part, between stages with one leg on one clock.
#[derive(Debug, Clone, Copy)]
pub struct Straight {
    /// The stages. The first place has none before it, and the last none behind it.
    from: Option<usize>,
    into: Option<usize>,
}

impl Straight {
    pub fn at(place: usize, graph: &Graph) -> Option<Self> {
        let place = &graph.places[place];
        for &stage in place.incoming.iter().chain(&place.outgoing) {
            let [leg] = graph.stages[stage].legs[..] else {
                return None;
            };
            let [start, finish] = [leg.from, leg.to].map(|end| &graph.places[end]);
            if start.pin.clock != finish.pin.clock || start.pin.tap == finish.pin.tap {
                return None;
            }
        }
        let ways = (place.role, place.incoming.len(), place.outgoing.len());
        let is_straight = matches!(
            ways,
            (Role::First, 0, 1) | (Role::Inner, 1, 1) | (Role::Last, 1, 0)
        );
        is_straight.then(|| Self {
            from: place.incoming.first().copied(),
            into: place.outgoing.first().copied(),
        })
    }
}

/// An event at a straight place.
#[derive(Clone, Copy)]
struct Step<'a> {
    place: usize,
    passage: &'a Passage,
    stamp: Micros,
}

/// An item, and the visit by which it has entered its stage.
#[derive(Clone, Copy)]
struct Owner {
    visit: usize,
    item: ItemId,
}

impl Step<'_> {
    fn event(self, id: usize, is_entry: bool) -> Event {
        Event {
            id,
            place: self.place,
            time: self.passage.mark.time,
            order: self.stamp,
            is_timed: true,
            blur: self.passage.blur(is_entry),
        }
    }
}

impl Tracker {
    /// Returns whether it has taken the facts. If not, it has changed nothing.
    pub(super) fn take_shortcut(
        &mut self,
        clock: usize,
        facts: &[Fact],
        context: &mut Context<'_>,
    ) -> bool {
        let [Fact::Passed(tap, passage), Fact::Complete(None, time)] = facts else {
            return false;
        };
        let Some(&[place]) = self.places_by_tap.get(&(clock, *tap)).map(|all| &all[..]) else {
            return false;
        };
        let PlaceState {
            straight, clock, ..
        } = self.places[place];
        let (Some(straight), Some(stamp)) = (straight, passage.stamp) else {
            return false;
        };
        let is_ordinary = !self.timing.is_quiet && !passage.is_past && !passage.is_contested;
        if !is_ordinary || !self.is_calm(clock, straight, *time) {
            return false;
        }
        let step = Step {
            place,
            passage,
            stamp,
        };
        if straight
            .into
            .is_some_and(|into| !self.has_room(into, stamp))
        {
            return false;
        }
        let owner = match straight.from {
            None => self.set_out(step, context),
            Some(from) => {
                let Some(owner) = self.owner(from, step) else {
                    return false;
                };
                self.come_out(from, owner, step, context);
                owner
            }
        };
        self.clocks[clock].horizon.advance(Horizon {
            time: *time,
            moved: context.now,
            is_blocked: false,
        });
        match straight.into {
            Some(into) => self.go_in(into, owner, step, context),
            None => {
                self.visits.remove(owner.visit);
                self.end_branch(owner.item, context);
            }
        }
        for stage in [straight.from, straight.into].into_iter().flatten() {
            self.ring(stage, context);
        }
        true
    }

    /// Whether no stage on the clock has anything else to say by this time.
    fn is_calm(&self, clock: usize, straight: Straight, time: Micros) -> bool {
        for &stage in &self.clocks[clock].stages {
            let state = &self.stages[stage];
            if state.is_to_be_fed() {
                return false;
            }
            if let Some(Reverse(alarm)) = state.alarms.peek()
                && (state.is_across_clocks || (alarm.due < time && straight.from != Some(stage)))
            {
                return false;
            }
        }
        true
    }

    /// Whether the stage takes the entry with nothing to say of it.
    fn has_room(&self, stage: usize, stamp: Micros) -> bool {
        let state = &self.stages[stage];
        stamp >= state.watched_since && state.matcher.as_ref().is_some_and(Matcher::has_room)
    }

    /// The item that an exit surely belongs to, if it has no other branch from its entry.
    fn owner(&self, stage: usize, step: Step<'_>) -> Option<Owner> {
        let state = &self.stages[stage];
        let visit = state
            .matcher
            .as_ref()?
            .plain_owner(&state.expected, &step.event(0, false))?;
        let [onward] = &self.visits[visit].onward[..] else {
            return None;
        };
        let &[item] = &onward.items[..] else {
            return None;
        };
        Some(Owner { visit, item })
    }

    fn set_out(&mut self, step: Step<'_>, context: &mut Context<'_>) -> Owner {
        let visit = self.new_visit(step.place, step.passage, context);
        let item = self.begin(visit, Origin::First, context);
        self.visits[visit].awaited = 0;
        self.visits[visit].onward[0].items.push(item);
        Owner { visit, item }
    }

    fn come_out(&mut self, stage: usize, owner: Owner, step: Step<'_>, context: &mut Context<'_>) {
        let state = &mut self.stages[stage];
        if let Some(matcher) = &mut state.matcher {
            matcher.let_out_plainly(step.event(owner.visit, false));
        }
        state.undecided -= 1;
        if state
            .alarms
            .peek()
            .is_some_and(|alarm| alarm.0.visit == owner.visit)
        {
            state.alarms.pop();
        }
        let moment = self.count(step.place, step.passage, context);
        let leg = self.graph.stages[stage].legs[0];
        let mut crossing = self.measure(stage, leg, owner.visit, (step.passage, &moment), context);
        self.tell_crossing(owner.item, &mut crossing, &moment, context);
        let visit = &mut self.visits[owner.visit];
        (visit.place, visit.moment, visit.heard) = (step.place, moment, context.now);
        visit.passage = step.passage.clone();
    }

    fn go_in(&mut self, stage: usize, owner: Owner, step: Step<'_>, context: &mut Context<'_>) {
        let state = &mut self.stages[stage];
        if let Some(matcher) = &mut state.matcher {
            matcher.let_in(step.event(owner.visit, true));
        }
        state.undecided += 1;
        let onward = &mut self.visits[owner.visit].onward[0];
        (onward.stage, onward.chance) = (stage, None);
        let stay = Stay {
            stage,
            place: step.place,
            leg: Some(self.graph.stages[stage].legs[0]),
            age: Some(0),
            so_far: self.so_far(owner.item, owner.visit, context),
            is_lost: false,
        };
        let alarm = Alarm {
            due: step.passage.mark.time,
            visit: owner.visit,
            number: self.next_number(stage, owner.visit),
            item: Some(owner.item),
        };
        let next = context.listener.enters(owner.item, &stay);
        self.follow_up(stage, alarm, owner.item, next, context);
    }
}
