//! Items that were due side by side, and so may have been taken for each other.
//!
//! From there on, each may really have had the other's way. So one that seems to be in time waits
//! until its twins have ended, and is then judged as if it might have had the longest of their ways.
//!
//! ```text
//!  A  ----- 190 ms -----+-- 70 ms -->                A took 260 ms, or 430 ms
//!  B       --- 80 ms ---+------- 240 ms ------->     B took 320 ms, or 150 ms
//! ```

use super::case::Case;
use crate::observer::Micros;
use crate::trace::graph::Role;
use crate::trace::milliseconds;
use crate::trace::reason::Reason;
use crate::trace::tracker::listener::{Crossing, ItemId};

/// The rest of the way, for an item that did not get to an end, or may not have.
const ENDLESS: Micros = Micros::MAX;

#[derive(Debug)]
struct Twin {
    item: ItemId,
    /// How long it had been on its way at the meeting, if the whole way counts.
    before: Option<Micros>,
    /// How long it has taken since.
    rest: Micros,
    has_got_to_an_end: bool,
}

#[derive(Debug)]
struct Meeting {
    number: u64,
    stage: usize,
    /// The latest exit that may have been one of theirs.
    last_exit: Micros,
    /// On the monitor's clock.
    heard: Micros,
    on_the_way: Vec<Twin>,
    /// Of those that have ended.
    longest_rest: Micros,
}

/// An ended item's part in a meeting.
#[derive(Debug)]
pub struct Part {
    meeting: u64,
    rest: Micros,
}

#[derive(Debug, Default)]
pub struct Twins {
    meetings: Vec<Meeting>,
    meetings_held: u64,
    waiting: Vec<(Case, Vec<Part>)>,
}

impl Twins {
    pub fn is_empty(&self) -> bool {
        self.meetings.is_empty()
    }

    fn of(&mut self, item: ItemId) -> impl Iterator<Item = &mut Twin> {
        let all = self.meetings.iter_mut().flat_map(|it| &mut it.on_the_way);
        all.filter(move |twin| twin.item == item)
    }

    /// `role` is that of the place that it has come to.
    pub fn note_crossing(&mut self, item: ItemId, crossing: &Crossing, role: Role, now: Micros) {
        self.meet(item, crossing, now);
        for twin in self.of(item) {
            if let Some((before, so_far)) = twin.before.zip(crossing.so_far) {
                twin.rest = twin.rest.max(so_far.took - before);
            }
            twin.has_got_to_an_end |= matches!(role, Role::Last | Role::Reject);
        }
    }

    fn meet(&mut self, item: ItemId, crossing: &Crossing, now: Micros) {
        let unproved = crossing.unproved;
        let Some(unproved) = unproved.filter(|it| it.reason == Reason::SideBySide) else {
            return;
        };
        let (first_exit, last_exit) = (
            crossing.exit - unproved.less,
            crossing.exit + unproved.by.unwrap_or(0),
        );
        let twin = Twin {
            item,
            before: crossing.so_far.map(|so_far| so_far.took),
            rest: 0,
            has_got_to_an_end: false,
        };
        let mut latest_first = self.meetings.iter_mut().rev();
        let latest = latest_first.find(|meeting| meeting.stage == crossing.stage);
        if let Some(meeting) = latest.filter(|meeting| first_exit <= meeting.last_exit) {
            meeting.last_exit = meeting.last_exit.max(last_exit);
            return meeting.on_the_way.push(twin);
        }
        self.meetings_held += 1;
        self.meetings.push(Meeting {
            number: self.meetings_held,
            stage: crossing.stage,
            last_exit,
            heard: now,
            on_the_way: vec![twin],
            longest_rest: 0,
        });
    }

    pub fn note_leaving(&mut self, item: ItemId) {
        for twin in self.of(item) {
            twin.has_got_to_an_end = true;
        }
    }

    /// `is_troubled` says that its way is not known to be one that can be in time.
    pub fn note_end(&mut self, item: ItemId, is_troubled: bool) -> Vec<Part> {
        let mut parts = Vec::new();
        for meeting in &mut self.meetings {
            for twin in meeting.on_the_way.extract_if(.., |twin| twin.item == item) {
                let is_known = twin.has_got_to_an_end && !is_troubled;
                let rest = if is_known { twin.rest } else { ENDLESS };
                meeting.longest_rest = meeting.longest_rest.max(rest);
                parts.push(Part {
                    meeting: meeting.number,
                    rest: twin.rest,
                });
            }
        }
        parts
    }

    pub fn hold(&mut self, case: Case, parts: Vec<Part>) {
        self.waiting.push((case, parts));
    }

    /// The cases that need wait no longer. A twin that is on its way since before `deadline` is given up.
    pub fn release(&mut self, deadline: Micros) -> Vec<Case> {
        let is_over =
            |meeting: &mut Meeting| meeting.on_the_way.is_empty() || meeting.heard < deadline;
        for meeting in self.meetings.extract_if(.., is_over) {
            for (case, parts) in &mut self.waiting {
                for part in parts.extract_if(.., |part| part.meeting == meeting.number) {
                    if meeting.longest_rest == ENDLESS || !meeting.on_the_way.is_empty() {
                        case.broken_off.get_or_insert(Reason::SideBySide);
                    } else {
                        case.spare += milliseconds(meeting.longest_rest - part.rest);
                    }
                }
            }
        }
        let free = self.waiting.extract_if(.., |(_, parts)| parts.is_empty());
        free.map(|(case, _)| case).collect()
    }
}
