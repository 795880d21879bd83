//! Hears what becomes of each item, and gives its verdict as soon as one is proved.

use super::case::{Case, Wait};
use super::cases::Cases;
use super::cycles::{Cycles, Finding};
use super::detours::Standing;
use super::estimate;
use super::judge::{Known, Verdict, exceeds};
use super::value_requests::ValueRequests;
use crate::observer::Micros;
use crate::trace::Unproved;
use crate::trace::graph::{Graph, Leg, Role, Through};
use crate::trace::reason::Reason;
use crate::trace::tracker::Timing;
use crate::trace::tracker::listener::{Beginning, Crossing, ItemId, Listener, Next, Origin, Stay};
use crate::trace::{micros, milliseconds};
use std::ops::ControlFlow::{self, Break, Continue};

pub struct Items<'a> {
    pub cases: &'a mut Cases,
    pub cycles: &'a mut Cycles,
    /// `None` unless some observer reports only violations.
    pub value_requests: Option<&'a mut ValueRequests>,
    pub graph: &'a Graph,
    pub timing: &'a Timing,
    pub now: Micros,
    pub findings: &'a mut Vec<Finding>,
}

/// An item's number, if it is one to be judged. One that began midway gets it only when it needs it.
fn cycle_of(case: &mut Case, cycles: &mut Cycles, limit: Micros) -> Option<u64> {
    let cycle = *case
        .cycle
        .get_or_insert_with(|| cycles.number(case.began - limit));
    cycles.is_valid(cycle).then_some(cycle)
}

impl Items<'_> {
    /// Judges the suspects. What arrives together is taken first, so that verdicts have it all.
    pub fn decide(&mut self) {
        for at in 0..self.cases.suspects.len() {
            self.judge(self.cases.suspects[at], false);
        }
        self.cases.suspects.clear();
        if !self.cases.twins.is_empty() {
            self.judge_twins();
        }
    }

    /// Their items' numbers may be in use again, so each is judged under one that is not.
    fn judge_twins(&mut self) {
        let deadline = self.now - self.timing.limit - self.timing.patience;
        for case in self.cases.twins.release(deadline) {
            self.cases.all.push(Some(case));
            self.close(self.cases.all.len() - 1);
            self.cases.all.pop();
        }
    }

    /// An item that has ended in time has to wait for its twins, if it has any.
    fn wait_for_twins(&mut self, item: ItemId) {
        let (hierarchy, case) = (&self.cycles.hierarchy, self.cases.get(item));
        let is_late = case
            .as_ref()
            .is_some_and(|case| case.is_judged || case.has_passed_the_limit(hierarchy));
        let is_unsure =
            case.is_some_and(|case| case.broken_off.is_some() || case.has_lost_a_branch);
        let parts = self.cases.twins.note_end(item, is_late || is_unsure);
        if !is_late
            && !parts.is_empty()
            && let Some(case) = self.cases.all[item].take_if(|case| case.has_arrived)
        {
            self.cases.twins.hold(case, parts);
        }
    }

    fn close(&mut self, item: ItemId) {
        self.judge(item, true);
        self.show(item);
        if let Some(slot) = self.cases.all.get_mut(item) {
            *slot = None;
        }
    }

    fn judge(&mut self, item: ItemId, has_ended: bool) {
        let Some(case) = self.cases.get(item).filter(|case| !case.is_judged) else {
            return;
        };
        let hierarchy = &self.cycles.hierarchy;
        if !has_ended && !case.has_passed_the_limit(hierarchy) {
            return;
        }
        let mut decision =
            Box::new(case.judge(hierarchy, self.graph, self.timing.is_whole_way, has_ended));
        let is_news = match decision.verdict {
            Verdict::Unknown => {
                case.origin == Origin::First
                    && case.broken_off != Some(Reason::JustBegun)
                    && (case.has_arrived || case.broken_off.is_some() || case.left_at.is_none())
            }
            Verdict::Met | Verdict::Absorbed | Verdict::Violated => true,
        };
        if is_news && let Some(cycle) = cycle_of(case, self.cycles, self.timing.limit) {
            self.cycles.weigh_assumptions(&mut decision);
            case.is_shown = self.cycles.tells_timelines && decision.verdict != Verdict::Met;
            self.findings.push(Finding::Verdict { cycle, decision });
            if !has_ended {
                self.show(item);
            }
        } else if let Some(leaf) = case.left_at.filter(|_| case.origin != Origin::Midway) {
            let node = self.cycles.nodes[leaf];
            self.findings.push(Finding::Left { node });
        }
    }

    fn show(&mut self, item: ItemId) {
        if let Some(case) = self.cases.get(item).filter(|case| case.is_shown)
            && let Some(cycle) = case.cycle
        {
            let laps = case.timeline.laps(self.graph, &self.cycles.nodes);
            self.findings.push(Finding::Timeline { cycle, laps });
        }
    }

    fn suspect(&mut self, item: ItemId) {
        if self.cases.suspects.last() != Some(&item) {
            self.cases.suspects.push(item);
        }
    }

    fn note_excess(&mut self, leaf: usize, value: f64) {
        if let Some(value_requests) = &mut self.value_requests {
            value_requests.note_excess(&self.cycles.hierarchy, leaf, value, self.now);
        }
    }

    fn note_late_excess(&mut self, item: ItemId, leaf: usize) {
        if let Some(case) = self.cases.get(item)
            && case.is_judged
            && case.cycle.is_some_and(|cycle| self.cycles.is_valid(cycle))
            && !case.known_over.contains(&leaf)
        {
            case.known_over.push(leaf);
            let node = self.cycles.nodes[leaf];
            self.findings.push(Finding::OverAfterVerdict { node });
        }
    }

    fn join_at(&self, leg: Leg) -> Option<usize> {
        (self.graph.places[leg.to].incoming.len() > 1).then_some(leg.to)
    }

    fn cross(&mut self, item: ItemId, crossing: &Crossing) {
        let (leg, join) = (crossing.leg, self.join_at(crossing.leg));
        if leg.through == Through::Component {
            self.cross_component(item, crossing);
        }
        let Some(case) = self.cases.get(item) else {
            return;
        };
        if let Some(span) = crossing.span.filter(|_| self.cycles.tells_timelines) {
            case.timeline.note(leg, span.took, false);
        }
        if case.last_seen == Some(leg.from) {
            case.last_seen = None;
        }
        let role = self.graph.places[leg.to].role;
        case.has_arrived |= role == Role::Last;
        if role == Role::Reject {
            case.left_at = Some(leg.leaf);
            return;
        }
        if !self.timing.is_whole_way {
            if case.has_excess || !case.repeats.is_empty() {
                self.suspect(item);
            }
            return;
        }
        if let (Through::Gap(gap), Some(span)) = (leg.through, crossing.span) {
            case.wait(Wait {
                gap: Some(gap),
                join,
                value: milliseconds(span.took),
                own: estimate::own(crossing, &span, crossing.met_a_stall),
                is_open: false,
                branches: 1,
            });
        }
        if let Some(unproved) = crossing.unproved {
            case.less += unproved.less;
            case.spare += unproved.by.map_or(f64::INFINITY, milliseconds);
            case.hindrance = case.hindrance.or(Some(unproved.reason));
        }
        if crossing.is_timed != [true; 2] && !self.timing.is_quiet {
            case.hindrance = case.hindrance.or(Some(Reason::Untimed));
        }
        let Some(so_far) = crossing.so_far else {
            if role == Role::Last {
                case.broken_off.get_or_insert(Reason::UnrelatedClocks);
            }
            return;
        };
        case.least = case.least.max(milliseconds(so_far.least() - case.less));
        if role == Role::Last && case.whole.is_none_or(|whole| whole.most() < so_far.most()) {
            case.whole = Some(so_far);
        }
        if so_far.least() > self.timing.limit {
            self.suspect(item);
        }
    }

    fn cross_component(&mut self, item: ItemId, crossing: &Crossing) {
        let (leaf, join) = (crossing.leg.leaf, self.join_at(crossing.leg));
        let known = estimate::of_component(crossing, self.graph);
        let is_over = exceeds(known.own(), self.cycles.threshold(leaf));
        let Some(case) = self.cases.get(item) else {
            return;
        };
        case.record(leaf, known);
        case.overdue.retain(|other| *other != leaf);
        case.has_excess |= is_over;
        if join.is_some() && self.timing.is_whole_way {
            case.wait(Wait {
                gap: None,
                join,
                value: 0.0,
                own: 0.0,
                is_open: false,
                branches: 1,
            });
        }
        let why = match crossing.unproved {
            Some(unproved) => Some(unproved.reason),
            None if crossing.span.is_none() => Some(Reason::UnrelatedClocks),
            None => {
                (crossing.is_timed != [true; 2] && !self.timing.is_quiet).then_some(Reason::Untimed)
            }
        };
        case.hindrance = case.hindrance.or(why);
        let why = why.filter(|_| !crossing.unproved.is_some_and(Unproved::is_slight));
        let node = self.cycles.nodes[leaf];
        // Few values of a quiet observer are known, and they would pass for all.
        let mut sample = known
            .sample()
            .filter(|_| is_over || !self.cycles.is_quiet[leaf]);
        // An excess that may be another block's is no sample of this one.
        let threshold = self.cycles.threshold(leaf);
        sample.take_if(|value| {
            crossing.own_share.is_some() && !is_over && exceeds(*value, threshold)
        });
        if (sample.is_some() || why.is_some() && case.origin != Origin::Midway)
            && let Some(cycle) = cycle_of(case, self.cycles, self.timing.limit)
        {
            self.findings
                .extend(sample.map(|value| Finding::Sample { node, cycle, value }));
            self.findings.extend(why.map(|why| Finding::Unpaired {
                node,
                cycle: Some(cycle),
                why: why.text(),
            }));
        }
        if is_over {
            self.note_excess(leaf, known.own());
            self.note_late_excess(item, leaf);
        }
    }

    /// The stay as far as it counts. An idle standby branch shows that an item is late only once
    /// its other branches have had time to say that they got it through. One that they have
    /// overtaken gets as long to bring the item a second time.
    fn weigh(&self, item: ItemId, stay: &Stay) -> ControlFlow<Next, Stay> {
        let left = self.timing.patience + self.timing.limit - stay.age.unwrap_or(0);
        match self.cases.standing(item, stay) {
            Standing::Counts => Continue(*stay),
            Standing::Overtaken if stay.is_lost => Break(Next::DoWithout),
            _ if left > 0 && stay.age.is_some() => Break(Next::Remind(left)),
            Standing::Idle => Continue(Stay { leg: None, ..*stay }),
            Standing::Overtaken => Break(Next::DoWithout),
        }
    }

    /// How long an item may stay before there is more to say.
    fn next(&mut self, item: ItemId, stay: &Stay) -> Next {
        let (limit, age) = (self.timing.limit, stay.age.unwrap_or(0));
        let Some(case) = self.cases.get(item) else {
            return Next::Enough;
        };
        case.has_lost_a_branch |= stay.is_lost;
        let mut until_overdue = None;
        match stay.leg {
            Some(Leg {
                through: Through::Component,
                leaf,
                ..
            }) if !case.overdue.contains(&leaf) => {
                until_overdue = Some(micros(self.cycles.threshold(leaf)) - age);
            }
            Some(Leg {
                through: Through::Gap(_),
                ..
            }) if !self.timing.is_whole_way => {
                let left = self.timing.patience + limit - age;
                return if stay.is_lost || left < 0 {
                    Next::GiveUp(Reason::LostBetween)
                } else {
                    Next::Remind(left)
                };
            }
            _ => {}
        }
        let until_limit = match stay.so_far {
            _ if case.is_judged => None,
            Some(so_far) => Some(limit + case.less - so_far),
            // While no component is over its threshold, a sum is within the limit.
            None if until_overdue.is_some() => None,
            None => Some(limit - micros(case.least_sum(&self.cycles.hierarchy)).max(age)),
        };
        let is_violated = until_limit.is_some_and(|left| left < 0);
        if is_violated {
            self.suspect(item);
        }
        let waits = until_overdue
            .into_iter()
            .chain(until_limit.filter(|_| !is_violated));
        waits.min().map_or(Next::Enough, Next::Remind)
    }
}

impl Listener for Items<'_> {
    fn begins(&mut self, item: ItemId, beginning: Beginning) {
        if self.cases.all.len() <= item {
            self.cases.all.resize_with(item + 1, || None);
        }
        let mut case = Case::new(beginning, self.cycles.nodes.len());
        match beginning.origin {
            Origin::Foreign => return,
            Origin::First => {
                self.cycles.continue_from(beginning.count.into());
                case.cycle = Some(self.cycles.number(beginning.time));
            }
            Origin::Past => case.cycle = Some(self.cycles.number(beginning.time)),
            Origin::Midway => {}
        }
        self.cases.all[item] = Some(case);
    }

    fn enters(&mut self, item: ItemId, stay: &Stay) -> Next {
        if !self.cases.has_standbys() {
            return self.next(item, stay);
        }
        match self.weigh(item, stay) {
            Continue(stay) => self.next(item, &stay),
            Break(next) => next,
        }
    }

    fn stays(&mut self, item: ItemId, stay: &Stay) -> Next {
        let stay = &match self.weigh(item, stay) {
            Continue(stay) => stay,
            Break(next) => return next,
        };
        let Some(age) = stay.age.map(milliseconds) else {
            return Next::GiveUp(Reason::UnrelatedClocks);
        };
        let join = stay.leg.and_then(|leg| self.join_at(leg));
        let Some(case) = self.cases.get(item) else {
            return Next::Enough;
        };
        case.least = case
            .least
            .max(milliseconds(stay.so_far.unwrap_or(0) - case.less));
        if join.is_none() || case.last_seen.is_none() {
            case.last_seen = Some(stay.place);
        }
        if let Some(leg) = stay.leg.filter(|_| self.cycles.tells_timelines) {
            case.timeline.note(leg, micros(age), true);
        }
        match stay.leg.map(|leg| (leg.through, leg.leaf)) {
            Some((Through::Component, leaf)) => {
                case.record(leaf, Known::Open(age));
                if exceeds(age, self.cycles.threshold(leaf)) {
                    case.has_excess = true;
                    if !case.overdue.contains(&leaf) {
                        case.overdue.push(leaf);
                        let (node, elapsed) = (self.cycles.nodes[leaf], age);
                        let cycle = cycle_of(case, self.cycles, self.timing.limit);
                        self.findings.extend(cycle.map(|cycle| Finding::Overdue {
                            node,
                            cycle,
                            elapsed,
                        }));
                    }
                    self.note_excess(leaf, age);
                    self.note_late_excess(item, leaf);
                }
            }
            Some((Through::Gap(gap), _)) if self.timing.is_whole_way => case.wait(Wait {
                gap: Some(gap),
                join,
                value: age,
                own: age,
                is_open: true,
                branches: 1,
            }),
            Some(_) => {}
            None => case.least = case.least.max(age),
        }
        self.next(item, stay)
    }

    fn crosses(&mut self, item: ItemId, crossing: &Crossing) {
        if crossing.unproved.is_some() || !self.cases.twins.is_empty() {
            let role = self.graph.places[crossing.leg.to].role;
            self.cases
                .twins
                .note_crossing(item, crossing, role, self.now);
        }
        if !self.cases.has_standbys() {
            return self.cross(item, crossing);
        }
        for counted in self.cases.cross(item, crossing) {
            self.cross(item, &counted);
        }
    }

    fn is_unsure(&mut self, item: ItemId, place: usize, leaf: usize, reason: Reason) {
        let Some(case) = self.cases.get(item) else {
            return;
        };
        if case.broken_off.is_some() {
            return;
        }
        case.broken_off = Some(reason);
        case.last_seen = Some(place);
        if case.origin == Origin::First && reason != Reason::JustBegun && !case.is_judged {
            let (node, why) = (self.cycles.nodes[leaf], reason.text());
            let cycle = cycle_of(case, self.cycles, self.timing.limit);
            self.findings
                .extend(cycle.map(|_| Finding::Unpaired { node, cycle, why }));
        }
    }

    fn leaves(&mut self, item: ItemId, leaf: usize) {
        self.cases.twins.note_leaving(item);
        if let Some(case) = self.cases.get(item) {
            case.left_at = Some(leaf);
        }
    }

    fn joins(&mut self, kept: ItemId, other: ItemId) {
        let Some(mut absorbed) = self.cases.all.get_mut(other).and_then(Option::take) else {
            return;
        };
        if let Some(case) = self.cases.get(kept) {
            case.absorb(&absorbed);
            case.is_judged |= absorbed.is_judged;
        }
        // Any other branch that it has can now only add a violation.
        absorbed.origin = Origin::Midway;
        self.cases.all[other] = Some(absorbed);
    }

    fn ends(&mut self, item: ItemId) {
        if !self.cases.twins.is_empty() {
            self.wait_for_twins(item);
        }
        self.close(item);
    }

    fn strays(&mut self, leaf: usize, reason: Reason) {
        self.findings.push(Finding::Unpaired {
            node: self.cycles.nodes[leaf],
            cycle: None,
            why: reason.text(),
        });
    }

    fn is_held_back(&mut self, leaf: usize, age: Micros) -> Option<Micros> {
        let left = micros(self.cycles.threshold(leaf)) - age;
        if left < 0 {
            self.value_requests.as_mut()?.hurry();
            self.note_excess(leaf, milliseconds(age));
        }
        Some(left)
    }
}
