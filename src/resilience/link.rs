//! Follows items from one component to the next.
//!
//! With keys on both sides the key decides. Otherwise item `n` is the upstream exit `n + offset`, and time only
//! serves to find and confirm that offset: a start follows the exit it belongs to, and the gap between two
//! components is taken to be empty now and then. The clocks need only be related to within a quarter of a period,
//! which the arrival of reports gives.

use super::keyed::same_key;
use super::ledger::{Item, Origin, Upstream, Window};
use crate::observer::Micros;
use crate::observer::format1::report::HISTORY;

/// The most by which a start may seem to come before the exit that caused it.
const MAX_SKEW: Micros = 50_000;
/// How long an upstream report may trail the one that it should have preceded.
const GRACE: Micros = 60_000;
/// A handover this quick leaves no room for another item.
const CLOSE: Micros = 2000;
/// Sightings that replace the offset: with the usual handover time, and with any.
const CONVINCING: (u32, u32) = (3, 10);
/// How far back a key is looked for.
const KEY_DEPTH: usize = 4096;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Method {
    Keys,
    Times,
    /// One side is quiet and shows few times, so the offset is trusted until they contradict it.
    Counts,
}

#[derive(Debug)]
pub struct Link {
    method: Method,
    offset: Option<i64>,
    /// The first item not yet looked at, and the first without an origin.
    next: u64,
    undecided: u64,
    last_start: Option<Micros>,
    usual_gap: Micros,
    /// The upstream exit and the item after which the present run of exits, then starts, began; and its last exit.
    run: Option<(u64, u64, u64)>,
    /// Another offset, the first item that showed it, and how many runs have.
    rival: Option<(i64, u64, u32)>,
    /// When an item was first traced.
    pub established: Option<Micros>,
}

impl Link {
    pub fn new(method: Method) -> Self {
        Self {
            method,
            offset: None,
            next: 0,
            undecided: 0,
            last_start: None,
            usual_gap: 0,
            run: None,
            rival: None,
            established: None,
        }
    }

    /// For when either side's numbers begin anew.
    pub fn reset(&mut self, items: &mut Window<Item>) {
        for number in items.numbers() {
            items
                .get_mut(number)
                .into_iter()
                .filter(|item| item.cycle.is_none())
                .for_each(|item| item.origin = Origin::Untraced);
        }
        let end = items.numbers().end;
        *self = Self {
            next: end,
            undecided: end,
            established: self.established,
            ..Self::new(self.method)
        };
    }

    /// Whether a quiet observer would have to be asked before items can be traced.
    pub fn needs_times(&self, items: &Window<Item>) -> bool {
        self.method == Method::Counts
            && self.offset.is_none()
            && self.undecided < items.numbers().end
            && !items.numbers().is_empty()
    }

    pub fn trusts_counts(&self) -> bool {
        self.method == Method::Counts
    }

    /// Gives origins to the items before `end`: by the offset, or none.
    fn decide(&mut self, items: &mut Window<Item>, end: u64, offset: Option<i64>) {
        for number in self.undecided..end {
            let exit = offset.and_then(|offset| number.checked_add_signed(offset));
            items
                .get_mut(number)
                .into_iter()
                .for_each(|item| item.origin = exit.map_or(Origin::Untraced, Origin::Exit));
        }
        self.undecided = self.undecided.max(end);
        self.next = self.next.max(end);
    }

    /// Returns true if items traced earlier may have been traced wrongly.
    pub fn advance(
        &mut self,
        items: &mut Window<Item>,
        upstream: Upstream<'_>,
        now: Micros,
        patience: Micros,
    ) -> bool {
        self.undecided = self.undecided.max(items.numbers().start);
        self.next = self.next.max(self.undecided);
        let mut contradicted = false;
        match self.method {
            Method::Keys => self.by_keys(items, upstream, now),
            Method::Times => while self.by_time(items, upstream, now).is_some() {},
            Method::Counts => contradicted = self.by_counts(items, upstream, now),
        }
        while items
            .get(self.undecided)
            .is_some_and(|item| now - item.heard > patience)
        {
            self.decide(items, self.undecided + 1, None);
        }
        contradicted
    }

    fn by_keys(&mut self, items: &mut Window<Item>, upstream: Upstream<'_>, now: Micros) {
        while let Some(item) = items.get(self.undecided) {
            let is_complete = now - item.heard > GRACE
                || item
                    .start
                    .is_none_or(|start| upstream.ledger.complete_until > start + MAX_SKEW);
            let matches = |&exit: &u64| {
                upstream
                    .key(exit)
                    .zip(item.key.as_deref())
                    .is_some_and(|(a, b)| same_key(a, b))
            };
            // Ids come round again, so of several exits with this one, it is the nearest in time.
            let distance = |&exit: &u64| {
                upstream
                    .time(exit)
                    .zip(item.start)
                    .map(|(exit, start)| (start - exit).abs())
            };
            let exit = upstream
                .numbers()
                .rev()
                .take(KEY_DEPTH)
                .filter(matches)
                .take(4)
                .min_by_key(distance);
            if !is_complete
                && exit
                    .and_then(|exit| distance(&exit))
                    .is_none_or(|gap| gap > self.usual_gap + CLOSE)
            {
                return;
            }
            if let Some(gap) = exit.and_then(|exit| distance(&exit)) {
                self.usual_gap = if self.established.is_some() {
                    self.usual_gap.min(gap)
                } else {
                    gap
                };
                self.established.get_or_insert(now);
            }
            self.decide(
                items,
                self.undecided + 1,
                exit.map(|exit| exit as i64 - self.undecided as i64),
            );
        }
    }

    /// Looks at the next item, or returns `None` if that has to wait.
    fn by_time(
        &mut self,
        items: &mut Window<Item>,
        upstream: Upstream<'_>,
        now: Micros,
    ) -> Option<()> {
        let (number, item) = (self.next, items.get(self.next)?);
        let Some(start) = item.start else {
            self.next += 1;
            return Some(());
        };
        let skew = skew(self.last_start, start);
        let gap = |exit: u64| upstream.time(exit).map(|time| start - time);
        let expected = self
            .offset
            .and_then(|offset| number.checked_add_signed(offset));
        let is_as_usual = |&exit: &u64| {
            gap(exit).is_some_and(|gap| (gap - self.usual_gap).abs() <= skew)
                && gap(exit + 1).is_none_or(|gap| gap < -skew)
        };
        let exit = match expected.filter(is_as_usual) {
            Some(exit) => Some(exit),
            None if upstream.ledger.complete_until >= start + skew => {
                upstream.last_before(start + skew)
            }
            None if now - item.heard <= skew + GRACE => return None,
            // The report of the true exit may have been lost, so only one that is right before the start will do.
            None => Some(
                upstream
                    .last_before(start + skew)
                    .filter(|&exit| gap(exit).is_some_and(|gap| gap <= skew.min(CLOSE)))?,
            ),
        };
        (self.next, self.last_start) = (number + 1, Some(start));
        let Some(exit) = exit else {
            if self.offset.is_none() && upstream.numbers().all(|exit| upstream.time(exit).is_some())
            {
                self.decide(items, number + 1, None);
            }
            return Some(());
        };
        let (exits_before, items_before, _) = *match &mut self.run {
            Some(run) if exit <= run.2 => run,
            Some(run) => {
                *run = (
                    run.2,
                    run.1.max(self.undecided - 1).max(last_timed(items, number)),
                    exit,
                );
                run
            }
            none => none.insert((upstream.numbers().start - 1, self.undecided - 1, exit)),
        };
        let (offset, gap) = (exit as i64 - number as i64, gap(exit).unwrap_or(0));
        let is_balanced = exit as i64 - exits_before as i64 == number as i64 - items_before as i64;
        if self.offset != Some(offset) {
            if !is_balanced {
                return Some(());
            }
            let (_, first, sightings) = self.rival.filter(|rival| rival.0 == offset).unwrap_or((
                offset,
                items_before + 1,
                0,
            ));
            self.rival = Some((offset, first, sightings + 1));
            let needed = if gap <= 2 * self.usual_gap.abs() + skew {
                CONVINCING.0
            } else {
                CONVINCING.1
            };
            if self.offset.is_some() && sightings + 1 < needed {
                return Some(());
            }
            self.decide(items, first, None);
        }
        (self.offset, self.rival, self.usual_gap) = (Some(offset), None, gap);
        self.established.get_or_insert(now);
        self.decide(items, number + 1, self.offset);
        Some(())
    }

    fn by_counts(&mut self, items: &mut Window<Item>, upstream: Upstream<'_>, now: Micros) -> bool {
        let start = |number: u64| items.get(number)?.start;
        let sighting = |number: u64| {
            let time = start(number)?;
            // Without the start before it, the period is not known, and only the least skew is safe.
            let until = time + start(number - 1).map_or(1000, |before| skew(Some(before), time));
            let exit = upstream.last_before(until)?;
            let is_last = exit + 1 < upstream.numbers().end
                || upstream.ledger.complete_until >= until.min(time + 1000);
            let alternates = upstream
                .time(exit)
                .zip(start(number - 1))
                .is_none_or(|(exit, before)| exit > before + (time - before) / 4);
            (is_last && alternates).then_some(exit as i64 - number as i64)
        };
        let seen = items.numbers().rev().take(HISTORY + 1).find_map(sighting);
        let contradicted = self.offset.zip(seen).is_some_and(|(old, new)| old != new);
        self.offset = seen.or(self.offset);
        if self.offset.is_some() {
            self.established.get_or_insert(now);
            self.decide(items, items.numbers().end, self.offset);
        }
        contradicted
    }
}

fn skew(previous_start: Option<Micros>, start: Micros) -> Micros {
    previous_start.map_or(MAX_SKEW, |previous| {
        ((start - previous) / 4).clamp(0, MAX_SKEW)
    })
}

/// The last item before `number` whose start is known.
fn last_timed(items: &Window<Item>, number: u64) -> u64 {
    let first = items.numbers().start;
    (first..number)
        .rev()
        .find(|&before| items.get(before).is_some_and(|item| item.start.is_some()))
        .unwrap_or(first - 1)
}
