//! Tells of items that stay in a stage, once its far end has shown that they have not come out.

use super::listener::{ItemId, Next, Stay};
use super::visit::Items;
use super::{Context, Tracker};
use crate::observer::Micros;
use crate::trace::graph::Through;
use crate::trace::standstill::Standstill;
use std::cmp::Reverse;

/// The least time between two reminders of one item.
const RESOLUTION: Micros = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Alarm {
    /// On the stage's clock.
    pub due: Micros,
    pub visit: usize,
    pub number: u64,
    /// `None` while it is not known whose the visit is.
    pub item: Option<ItemId>,
}

impl Tracker {
    fn entry_time(&self, stage: usize, entry: usize, context: &Context<'_>) -> Micros {
        let visit = &self.visits[entry];
        self.on_stage_clock(stage, visit.place, visit.moment.mark.time, context.clocks)
    }

    /// Puts every earlier alarm of this entry out of date.
    pub(super) fn next_number(&mut self, stage: usize, entry: usize) -> u64 {
        self.alarms_set += 1;
        if let Some(onward) = self.visits[entry].onward(stage) {
            onward.alarm = self.alarms_set;
        }
        self.alarms_set
    }

    /// How long an item had been on its way at a visit, at least, if the whole way counts.
    #[inline(always)]
    pub(super) fn so_far(
        &self,
        item: ItemId,
        visit: usize,
        context: &Context<'_>,
    ) -> Option<Micros> {
        if !self.timing.is_whole_way {
            return None;
        }
        let span = self.items[item]
            .first
            .until(&self.visits[visit].moment, context.clocks)?;
        Some(span.took - span.uncertainty)
    }

    fn stay(
        &self,
        stage: usize,
        entry: usize,
        item: ItemId,
        age: Option<Micros>,
        context: &Context<'_>,
    ) -> Stay {
        let visit = &self.visits[entry];
        Stay {
            stage,
            place: visit.place,
            leg: self.graph.stages[stage]
                .sole_leg(visit.place)
                .filter(|_| !visit.passage.is_contested),
            age,
            so_far: self
                .so_far(item, entry, context)
                .zip(age)
                .map(|(before, age)| before + age),
            is_lost: visit
                .onward
                .iter()
                .any(|onward| onward.stage == stage && onward.is_lost),
        }
    }

    /// How long an entry had been inside at the stage's time `until`, at least.
    fn age(
        &self,
        stage: usize,
        entry: usize,
        until: Micros,
        context: &Context<'_>,
    ) -> Option<Micros> {
        let uncertainty = self.uncertainty(stage, context.now, context.clocks)?;
        Some(until - self.entry_time(stage, entry, context) - uncertainty)
    }

    pub(super) fn set_alarms(&mut self, stage: usize, entry: usize, context: &mut Context<'_>) {
        // Where items may leave unseen, one that stays away says nothing.
        if self.graph.stages[stage].habits.may_leave || self.visits[entry].awaited > 0 {
            return;
        }
        let number = self.next_number(stage, entry);
        let items = self.visits[entry]
            .onward(stage)
            .map(|onward| Items::from_slice(&onward.items));
        for item in items.unwrap_or_default() {
            let stay = self.stay(stage, entry, item, Some(0), context);
            let alarm = Alarm {
                due: self.entry_time(stage, entry, context),
                visit: entry,
                number,
                item: Some(item),
            };
            let next = context.listener.enters(item, &stay);
            self.follow_up(stage, alarm, item, next, context);
        }
    }

    /// A quiet station says when its work is late, but the item is not known until the one before it reports.
    pub(super) fn watch_unclaimed(
        &mut self,
        stage: usize,
        entry: usize,
        context: &mut Context<'_>,
    ) {
        let leg = self.graph.stages[stage].legs[0];
        let visit = &self.visits[entry];
        if leg.through == Through::Component
            && visit.awaited > 1
            && visit.passage.stamp.is_some()
            && let Some(wait) = context.listener.is_held_back(leg.leaf, 0)
        {
            let alarm = Alarm {
                due: self.entry_time(stage, entry, context) + wait,
                visit: entry,
                number: self.next_number(stage, entry),
                item: None,
            };
            self.stages[stage].alarms.push(Reverse(alarm));
        }
    }

    pub(super) fn is_current(&self, stage: usize, alarm: &Alarm) -> bool {
        let mut onward = self
            .visits
            .get(alarm.visit)
            .into_iter()
            .flat_map(|visit| &visit.onward);
        onward.any(|onward| {
            let is_inside = alarm
                .item
                .map_or(!onward.is_decided, |item| onward.items.contains(&item));
            onward.stage == stage && onward.alarm == alarm.number && is_inside
        })
    }

    #[inline(always)]
    pub(super) fn ring(&mut self, stage: usize, context: &mut Context<'_>) {
        if self.may_be_due(stage) {
            self.ring_those_due(stage, context);
        }
    }

    /// A quick look that spares most stages the rest. Alarms that are out of date go when they are due.
    #[inline(always)]
    fn may_be_due(&self, stage: usize) -> bool {
        let state = &self.stages[stage];
        state.alarms.peek().is_some_and(|alarm| {
            state.is_across_clocks || alarm.0.due < self.horizon(state.exits[0]).time
        })
    }

    fn ring_those_due(&mut self, stage: usize, context: &mut Context<'_>) {
        while self.stages[stage]
            .alarms
            .peek()
            .is_some_and(|alarm| !self.is_current(stage, &alarm.0))
        {
            self.stages[stage].alarms.pop();
        }
        if self.stages[stage].alarms.is_empty() || self.stages[stage].matcher.is_none() {
            return;
        }
        let known_until = self.exits_known_until(stage, context.clocks);
        while let Some(&Reverse(alarm)) = self.stages[stage].alarms.peek()
            && alarm.due < known_until
        {
            self.stages[stage].alarms.pop();
            self.sound(stage, alarm, known_until, context);
        }
    }

    /// What set out for a clock's pins while they stood still has stayed until that ended. This holds
    /// even where the exits then come in a burst, and have no times of their own.
    pub(super) fn tell_of_items_held_up(
        &mut self,
        clock: usize,
        standstill: Standstill,
        context: &mut Context<'_>,
    ) {
        for stage in self.clocks[clock].stages.clone() {
            let exits = &self.stages[stage].exits;
            let ends_there = exits.iter().all(|&exit| self.places[exit].clock == clock);
            let uncertainty = self.uncertainty(stage, context.now, context.clocks);
            let Some(uncertainty) = uncertainty.filter(|_| ends_there) else {
                continue;
            };
            let [from, until] = [standstill.from, standstill.until]
                .map(|time| self.on_stage_clock(stage, exits[0], time, context.clocks));
            if let Some(matcher) = &mut self.stages[stage].matcher {
                matcher.note_thaw(until);
            }
            let mut alarms = std::mem::take(&mut self.stages[stage].alarms).into_sorted_vec();
            while let Some(Reverse(alarm)) = alarms.pop() {
                if !self.is_current(stage, &alarm) {
                    continue;
                }
                let doubt = self.visits[alarm.visit].moment.mark.doubt.sent + uncertainty;
                if self.entry_time(stage, alarm.visit, context) - doubt > from && alarm.due < until
                {
                    self.sound(stage, alarm, until, context);
                } else {
                    self.stages[stage].alarms.push(Reverse(alarm));
                }
            }
        }
    }

    /// The alarm's item has not come out before `known_until`, unless an exit may have been its own.
    fn sound(
        &mut self,
        stage: usize,
        alarm: Alarm,
        known_until: Micros,
        context: &mut Context<'_>,
    ) {
        if !self.is_current(stage, &alarm) {
            return;
        }
        let chance = self.visits[alarm.visit]
            .onward(stage)
            .and_then(|onward| onward.chance);
        let until = known_until.min(chance.unwrap_or(Micros::MAX));
        if alarm.due >= until {
            return;
        }
        let age = self.age(stage, alarm.visit, until, context);
        let Some(item) = alarm.item else {
            let leaf = self.graph.stages[stage].legs[0].leaf;
            context.listener.is_held_back(leaf, age.unwrap_or(0));
            return;
        };
        let mut stay = self.stay(stage, alarm.visit, item, age, context);
        stay.leg
            .take_if(|_| self.waits_behind_another(stage, alarm.visit));
        let next = context.listener.stays(item, &stay);
        let sounded = Alarm {
            due: until,
            ..alarm
        };
        self.follow_up(stage, sounded, item, next, context);
        self.release(alarm.visit);
    }

    /// Whether the stage's exit is held up by a hang that its entry has not started.
    fn waits_behind_another(&self, stage: usize, entry: usize) -> bool {
        let state = &self.stages[stage];
        let mut exits = state.exits.iter();
        !state.is_across_clocks
            && !self.visits[entry].passage.is_stuck
            && exits.any(|&place| self.horizon(place).is_blocked)
    }

    #[inline(always)]
    pub(super) fn follow_up(
        &mut self,
        stage: usize,
        alarm: Alarm,
        item: ItemId,
        next: Next,
        context: &mut Context<'_>,
    ) {
        match next {
            Next::Remind(wait) => {
                let due = alarm.due.saturating_add(wait.max(RESOLUTION));
                self.stages[stage]
                    .alarms
                    .push(Reverse(Alarm { due, ..alarm }));
            }
            Next::Enough => {
                if let Some(onward) = self.visits[alarm.visit]
                    .onward(stage)
                    .filter(|onward| onward.is_lost)
                {
                    let before = onward.items.len();
                    onward.items.retain(|other| *other != item);
                    if onward.items.len() < before {
                        self.end_branch(item, context);
                    }
                }
            }
            Next::GiveUp(reason) => {
                let (place, leaf) = (
                    self.visits[alarm.visit].place,
                    self.leaf_of(stage, alarm.visit),
                );
                context.listener.is_unsure(item, place, leaf, reason);
                self.drop_branch(stage, alarm.visit, item, context);
            }
            Next::DoWithout => self.drop_branch(stage, alarm.visit, item, context),
        }
    }

    fn drop_branch(&mut self, stage: usize, entry: usize, item: ItemId, context: &mut Context<'_>) {
        if let Some(onward) = self.visits[entry].onward(stage) {
            onward.items.retain(|other| *other != item);
        }
        self.end_branch(item, context);
    }

    /// Before an entry is given up: it was inside at least until the first exit that may have been its own.
    pub(super) fn tell_of_stay_until_chance(
        &mut self,
        stage: usize,
        entry: usize,
        context: &mut Context<'_>,
    ) {
        let Some(onward) = self.visits[entry].onward(stage) else {
            return;
        };
        let (Some(chance), items) = (onward.chance, Items::from_slice(&onward.items)) else {
            return;
        };
        let age = self.age(stage, entry, chance, context);
        if age > Some(0) && !self.graph.stages[stage].habits.may_leave {
            for item in items {
                let stay = self.stay(stage, entry, item, age, context);
                context.listener.stays(item, &stay);
            }
        }
    }
}
