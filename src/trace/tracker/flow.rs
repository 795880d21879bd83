//! Moves items from visit to visit, along what the stages have said.

use super::listener::{Beginning, Crossing, ItemId, Origin};
use super::visit::{Item, Items, Moment, Visit};
use super::{Context, Tracker};
use crate::observer::tap::{Emitter, Followers};
use crate::trace::fact::Passage;
use crate::trace::graph::{Leg, Role, Through};
use crate::trace::moment::LONG_TURN;
use crate::trace::reason::Reason;
use crate::trace::stage::{Outcome, Unproved};

impl Tracker {
    /// Takes what a stage has said. A last word on an entry waits until its items are known.
    pub(super) fn learn(&mut self, stage: usize, outcome: Outcome, context: &mut Context<'_>) {
        let entry = match outcome {
            Outcome::MayHaveLeft(entry, time) => {
                if let Some(onward) = self.visits[entry].onward(stage) {
                    onward.chance.get_or_insert(time);
                }
                return;
            }
            Outcome::StillInside(entry) => {
                if let Some(onward) = self.visits[entry].onward(stage) {
                    onward.chance = None;
                }
                return self.set_alarms(stage, entry, context);
            }
            Outcome::Stray(exit, reason) => {
                self.stages[stage].undecided -= 1;
                let leg = self.graph.stages[stage].legs[0];
                if let Some(reason) = reason.filter(|_| leg.through == Through::Component) {
                    context.listener.strays(leg.leaf, reason);
                }
                self.visits[exit].stray =
                    Some(reason.map_or(Reason::JustBegun, |_| Reason::Mismatched));
                return self.note_answer(exit);
            }
            Outcome::Paired { entry, .. } => {
                self.stages[stage].undecided -= 1;
                entry
            }
            Outcome::Merged { entry, exit } => {
                self.visits[exit].awaited += 1;
                entry
            }
            Outcome::Lost(entry) | Outcome::Left(entry) | Outcome::Unsure(entry, _) => entry,
        };
        self.stages[stage].undecided -= 1;
        let visit = &mut self.visits[entry];
        let is_ready = visit.awaited == 0;
        if let Some(onward) = visit.onward(stage) {
            onward.is_decided = true;
            onward.outcome = Some(outcome).filter(|_| !is_ready);
        }
        if is_ready {
            self.carry_out(stage, entry, outcome, context);
            self.release(entry);
        } else if let (Outcome::Paired { exit, .. }, true) = (outcome, self.timing.is_quiet) {
            let leg = self.graph.stages[stage].legs[0];
            if leg.through == Through::Component && self.visits[exit].passage.stamp.is_some() {
                let took = self.visits[exit].moment.mark.time - self.visits[entry].moment.mark.time;
                context.listener.is_held_back(leg.leaf, took);
            }
        }
    }

    /// One more of the stages that lead to a visit has said whose it is.
    fn note_answer(&mut self, id: usize) {
        let visit = &mut self.visits[id];
        visit.awaited -= 1;
        if visit.awaited == 1 {
            self.ready.push_back(id);
        }
    }

    pub(super) fn release(&mut self, id: usize) {
        if self.visits.get(id).is_some_and(Visit::is_done) {
            self.visits.remove(id);
        }
    }

    /// Sends on the items of every visit whose items are known.
    pub(super) fn move_on(&mut self, context: &mut Context<'_>) {
        while let Some(id) = self.ready.pop_front() {
            let items = self.take_items(id, context);
            let visit = &mut self.visits[id];
            visit.awaited = 0;
            let ways = visit.onward.len();
            for &item in &items {
                self.items[item].branches += ways;
            }
            for way in 0..ways {
                let onward = &mut self.visits[id].onward[way];
                let stage = onward.stage;
                onward.items = Items::from_slice(&items);
                match onward.outcome.take() {
                    Some(outcome) => self.carry_out(stage, id, outcome, context),
                    None => self.set_alarms(stage, id, context),
                }
            }
            for &item in &items {
                self.end_branch(item, context);
            }
            self.release(id);
        }
    }

    /// The items that have come to a visit, or else a new one that begins there.
    fn take_items(&mut self, id: usize, context: &mut Context<'_>) -> Items {
        let visit = &mut self.visits[id];
        let mut items = std::mem::take(&mut visit.items);
        let place = &self.graph.places[visit.place];
        if let Some(reason) = visit.stray {
            let leaf = self.graph.stages[place.incoming[0]].legs[0].leaf;
            for &item in &items {
                context.listener.is_unsure(item, visit.place, leaf, reason);
            }
        }
        if items.is_empty() && !place.outgoing.is_empty() {
            let may_be_other_work =
                |stage: &usize| self.graph.stages[*stage].may_pass_only_other_work();
            let origin = match place.role {
                Role::First if visit.passage.is_past => Origin::Past,
                Role::First => Origin::First,
                Role::Foreign => Origin::Foreign,
                Role::Inner if place.incoming.iter().any(may_be_other_work) => Origin::Foreign,
                Role::Inner | Role::Last | Role::Reject => Origin::Midway,
            };
            let item = self.begin(id, origin, context);
            items.push(item);
        }
        items
    }

    /// A new item, whose one branch is at the visit.
    pub(super) fn begin(&mut self, id: usize, origin: Origin, context: &mut Context<'_>) -> ItemId {
        let visit = &self.visits[id];
        let item = self.items.insert(Item {
            first: visit.moment,
            first_place: visit.place,
            origin,
            branches: 1,
            last_exit: None,
        });
        let beginning = Beginning {
            place: visit.place,
            count: visit.passage.mark.count,
            origin,
            time: context.clocks[visit.moment.clock]
                .place(visit.moment.mark.time)
                .latest,
        };
        context.listener.begins(item, beginning);
        item
    }

    pub(super) fn end_branch(&mut self, item: ItemId, context: &mut Context<'_>) {
        self.items[item].branches -= 1;
        if self.items[item].branches == 0 {
            self.items.remove(item);
            context.listener.ends(item);
        }
    }

    pub(super) fn take_inside(&mut self, entry: usize, stage: usize) -> Items {
        let onward = self.visits[entry].onward(stage);
        onward
            .map(|onward| std::mem::take(&mut onward.items))
            .unwrap_or_default()
    }

    pub(super) fn give_up(
        &mut self,
        entry: usize,
        stage: usize,
        reason: Reason,
        context: &mut Context<'_>,
    ) {
        let (place, leaf) = (self.visits[entry].place, self.leaf_of(stage, entry));
        for item in self.take_inside(entry, stage) {
            context.listener.is_unsure(item, place, leaf, reason);
            self.end_branch(item, context);
        }
    }

    pub(super) fn leaf_of(&self, stage: usize, entry: usize) -> usize {
        let (legs, place) = (&self.graph.stages[stage].legs, self.visits[entry].place);
        legs.iter()
            .find(|leg| leg.from == place)
            .unwrap_or(&legs[0])
            .leaf
    }

    fn carry_out(
        &mut self,
        stage: usize,
        entry: usize,
        outcome: Outcome,
        context: &mut Context<'_>,
    ) {
        if let Outcome::Lost(_) | Outcome::Unsure(_, Reason::Ignored) = outcome {
            self.end_second_starts(stage, entry, context);
        }
        match outcome {
            Outcome::Paired { exit, unproved, .. } => {
                self.cross(stage, entry, exit, unproved, context)
            }
            Outcome::Merged { exit, .. } => self.cross(stage, entry, exit, None, context),
            Outcome::Lost(_) => {
                if let Some(onward) = self.visits[entry].onward(stage) {
                    (onward.is_lost, onward.chance) = (true, None);
                }
                self.set_alarms(stage, entry, context);
            }
            Outcome::Left(_) => {
                let leaf = self.leaf_of(stage, entry);
                for item in self.take_inside(entry, stage) {
                    context.listener.leaves(item, leaf);
                    self.end_branch(item, context);
                }
            }
            Outcome::Unsure(_, reason) => {
                self.tell_of_stay_until_chance(stage, entry, context);
                self.give_up(entry, stage, reason, context);
            }
            Outcome::MayHaveLeft(..) | Outcome::StillInside(_) | Outcome::Stray(..) => {}
        }
    }

    /// An item whose branches meet in front of a delay can start it twice. If the delay ignores the
    /// second start because it is running for that very item, nothing is missing.
    fn end_second_starts(&mut self, stage: usize, entry: usize, context: &mut Context<'_>) {
        let visit = &mut self.visits[entry];
        let (entered, holds_one) = (
            visit.moment.mark.time,
            self.stages[stage].expected.holds_one,
        );
        let Some(onward) = visit.onward(stage).filter(|_| holds_one) else {
            return;
        };
        let was_inside = |item: &ItemId| {
            let last_exit = self.items[*item].last_exit;
            last_exit.is_some_and(|(left, time)| left == stage && entered < time)
        };
        let (served, others): (Items, Items) = onward.items.iter().copied().partition(was_inside);
        onward.items = others;
        for item in served {
            self.end_branch(item, context);
        }
    }

    fn cross(
        &mut self,
        stage: usize,
        entry: usize,
        exit: usize,
        unproved: Option<Unproved>,
        context: &mut Context<'_>,
    ) {
        let items = self.take_inside(entry, stage);
        let ends = (self.visits[entry].place, self.visits[exit].place);
        let legs = &self.graph.stages[stage].legs;
        let leg = *legs
            .iter()
            .find(|leg| (leg.from, leg.to) == ends)
            .unwrap_or(&legs[0]);
        let Visit {
            passage, moment, ..
        } = &self.visits[exit];
        let moment = *moment;
        let mut crossing = self.measure(stage, leg, entry, (passage, &moment), context);
        crossing.unproved = unproved;
        if items.is_empty() {
            self.visits[exit].stray = Some(Reason::JustBegun);
        }
        for &item in &items {
            self.tell_crossing(item, &mut crossing, &moment, context);
            self.arrive(item, stage, exit, context);
        }
        self.note_answer(exit);
    }

    /// `exit` is when the item came out.
    #[inline(always)]
    pub(super) fn tell_crossing(
        &mut self,
        item: ItemId,
        crossing: &mut Crossing,
        exit: &Moment,
        context: &mut Context<'_>,
    ) {
        self.items[item].last_exit = Some((crossing.stage, exit.mark.time));
        if self.timing.is_whole_way {
            crossing.so_far = self.items[item].first.until(exit, context.clocks);
        }
        if crossing
            .so_far
            .is_some_and(|so_far| so_far.most() < -LONG_TURN)
        {
            let Leg { from, leaf, .. } = crossing.leg;
            context
                .listener
                .is_unsure(item, from, leaf, Reason::Backwards);
        }
        context.listener.crosses(item, crossing);
    }

    #[inline(always)]
    pub(super) fn measure(
        &self,
        stage: usize,
        leg: Leg,
        entry: usize,
        (finish, end): (&Passage, &Moment),
        context: &Context<'_>,
    ) -> Crossing {
        let start = &self.visits[entry];
        let span = start.moment.until(end, context.clocks);
        let is_one_clock = start.moment.clock == end.clock;
        let (mut met_a_stall, mut vouched, mut own_share) = (false, None, None);
        let hidden = self.places[leg.from].onset.map_or(0, |onset| onset.hidden);
        if let Some(span) = &span {
            met_a_stall =
                span.finish.is_blurred && span.finish.sent > span.took + span.uncertainty + hidden;
            if span.took > LONG_TURN
                && is_one_clock
                && self.may_be_a_siblings_work(stage, start, finish)
            {
                own_share = Some(finish.computed().min(span.took));
            } else if is_one_clock {
                let waited = finish.waited();
                own_share = waited.map(|waited| (span.took - waited).max(0));
            }
        }
        if start.passage.stamp.is_none() || finish.stamp.is_none() {
            let bound = finish.bound_after(self.graph.places[leg.from].pin.tap);
            vouched = bound.map(|bound| (bound, hidden));
        }
        Crossing {
            stage,
            leg,
            exit: end.mark.time,
            span,
            so_far: None,
            is_timed: [start.passage.stamp.is_some(), finish.stamp.is_some()],
            vouched,
            own_share,
            met_a_stall: met_a_stall && finish.stamp.is_some() && !finish.is_past,
            unproved: None,
        }
    }

    /// Branches that compute take turns on the one thread, so each waits for the other's work.
    fn may_be_a_siblings_work(&self, stage: usize, start: &Visit, finish: &Passage) -> bool {
        let is_one_stretch = finish
            .busy_since
            .is_some_and(|since| since <= start.moment.mark.time);
        let around = |place: usize| self.places[place].onset.unwrap_or_default().surroundings;
        let siblings = self.graph.places[start.place]
            .outgoing
            .iter()
            .filter(|other| **other != stage);
        let mut ends = siblings.flat_map(|&other| &self.stages[other].exits);
        is_one_stretch
            && (around(start.place).followers == Followers::Several
                || self.graph.stages[stage].habits.shares_thread
                || ends.any(|&end| around(end).emitter != Emitter::Source))
    }
}
