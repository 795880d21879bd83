//! Where branches meet: those of one item go on as one, and what they show corrects their stages.

use super::listener::{ItemId, Origin};
use super::visit::Item;
use super::{Context, Tracker};
use crate::trace::reason::Reason;
use crate::trace::stage::Matcher;

impl Tracker {
    /// Two branches of one item have met, so a stage that is sure of its pairing bears out the other's.
    fn compare_branches(&mut self, stages: [usize; 2]) {
        let is_sure = |stage: usize| {
            self.stages[stage]
                .matcher
                .as_ref()
                .is_some_and(Matcher::is_sure)
        };
        let doubtful = match stages.map(is_sure) {
            [true, false] => stages[1],
            [false, true] => stages[0],
            _ => return,
        };
        if let Some(matcher) = &mut self.stages[doubtful].matcher {
            matcher.reassure();
        }
    }

    /// Items that are so many `apart` have met. The younger has been waiting for longer than it seemed, unless
    /// it has set the join off. Then the older one's stage has missed a loss.
    fn align_branches(&mut self, [older, younger]: [usize; 2], exit: usize, apart: i64) {
        let matcher = self.stages[younger].matcher.as_ref();
        let (stage, earlier) = match matcher.is_some_and(|matcher| matcher.has_set_off(exit)) {
            true => (older, -apart),
            false => (younger, apart),
        };
        if let Some(matcher) = self.stages[stage].matcher.as_mut().filter(|_| apart > 0) {
            matcher.correct(exit, earlier);
        }
    }

    /// The item's branch now waits at the visit. At a join it meets its other branches, or another item.
    pub(super) fn arrive(
        &mut self,
        item: ItemId,
        stage: usize,
        exit: usize,
        context: &mut Context<'_>,
    ) {
        let visit = &mut self.visits[exit];
        let first_stage = *visit.first_stage.get_or_insert(stage);
        let place = &self.graph.places[visit.place];
        if visit.items.contains(&item) {
            self.compare_branches([first_stage, stage]);
            return self.end_branch(item, context);
        }
        // Items that have merged go on together.
        let Some(&there) = visit.items.first().filter(|_| stage != first_stage) else {
            return visit.items.push(item);
        };
        let rank = |item: ItemId| {
            let Item { first, origin, .. } = &self.items[item];
            let is_whole = matches!(origin, Origin::First | Origin::Past);
            (
                !is_whole,
                context.clocks[first.clock].place(first.mark.time).latest,
            )
        };
        let (kept, other) = if rank(item) < rank(there) {
            (item, there)
        } else {
            (there, item)
        };
        visit.items[0] = kept;
        if self.items[kept].first_place == self.items[other].first_place {
            let leaf = self.graph.stages[place.incoming[0]].legs[0].leaf;
            for each in [kept, other] {
                context
                    .listener
                    .is_unsure(each, visit.place, leaf, Reason::Mismatched);
            }
            let count = |item: ItemId| i64::from(self.items[item].first.mark.count);
            let stages = if other == item {
                [first_stage, stage]
            } else {
                [stage, first_stage]
            };
            self.align_branches(stages, exit, count(other) - count(kept));
        } else {
            context.listener.joins(kept, other);
        }
        self.end_branch(other, context);
    }
}
