//! Items leave in the order in which they entered. What has to be found is how many are inside.
//!
//! ```text
//!            the plan, or a pause            an exit that may be a younger item's
//!  Joining ------------------------> InStep --------------------------------------> InDoubt
//!     ^                               |  ^                                             |
//!     +---- an exit with no entry ----+  +-- drained, back in step, dropped, slower ---+
//! ```
//!
//! Outside `InStep`, events are held, and paired in retrospect if the stage settles in time.

mod doubt;
mod joining;
mod ledger;
mod pauses;
mod plain;
mod probation;
mod recount;
mod rivals;
mod shift;
#[cfg(test)]
mod tests;

use super::usual::{SLOP, Usual};
use super::{CAPACITY, Event, Expectation, Outcome};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use doubt::Doubt;
use ledger::Ledger;
use probation::PROBATION;
use rivals::Rivals;

/// Events are held for this many periods, and no longer than [`LONGEST_HOLD`].
const HOLD: Micros = 5;
const LONGEST_HOLD: Micros = 10_000_000;
/// So many entries may go unfollowed when watching begins without that being news.
const FIRST_ENTRIES: i64 = 10;

#[derive(Debug, Clone, Copy)]
enum State {
    /// It is not known how many items are inside.
    Joining,
    /// Exits are paired as they come, under this offset.
    InStep(i64),
    /// Items may have been dropped, or may be held up.
    InDoubt(Doubt),
}

#[derive(Debug)]
pub struct InOrder {
    state: State,
    ledger: Ledger,
    rivals: Rivals,
    usual: Usual,
    /// The shortest that the usual time has been since it was learnt.
    least_usual: Option<Micros>,
    /// Of the last pair. It differs from the usual while the stage is slow and crowded.
    last_latency: Micros,
    /// A running mean of the time between entries.
    period: Option<Micros>,
    /// The most items that have been seen to be inside together, and to come out.
    peak: i64,
    idle_since: Micros,
    /// The offset that is true if the stage has never lost an item. Only the first joining uses it.
    counted_offset: Option<i64>,
    /// The entries before this number may have left before the far end was watched.
    first_watched: i64,
    /// When the far end last got going again after it had stood still.
    thawed: Option<Micros>,
    /// Entries have been written off since the stage was last empty, so their number may be wrong.
    is_count_guessed: bool,
    /// For so many more exits, the offset that it has joined under is held against the plan.
    probation: usize,
}

impl InOrder {
    pub fn new(expected: &Expectation, idle_since: Micros, unanswered: Option<i64>) -> Self {
        Self {
            state: State::Joining,
            ledger: Ledger::default(),
            rivals: Rivals::default(),
            usual: Usual::of(&expected.legs[0]),
            least_usual: None,
            last_latency: expected.legs[0].mean,
            period: None,
            peak: 0,
            idle_since,
            counted_offset: unanswered.map(|count| -count),
            first_watched: 0,
            thawed: None,
            is_count_guessed: false,
            probation: PROBATION,
        }
    }

    pub fn expect(&mut self, expected: &Expectation) {
        if !expected.is_gap {
            self.usual = Usual::of(&expected.legs[0]);
        }
    }

    pub fn period(&self) -> Option<Micros> {
        self.period
    }

    pub fn note_thaw(&mut self, time: Micros) {
        self.thawed = Some(time);
    }

    /// The offset in use, if this is its latest exit. No other says anything about it.
    fn offset_at(&self, exit: usize) -> Option<i64> {
        match self.state {
            State::InStep(offset) if self.ledger.exits.last()?.id == exit => Some(offset),
            _ => None,
        }
    }

    pub fn has_set_off(&self, exit: usize) -> bool {
        let last = self.ledger.exits.end() - 1;
        let latency = self
            .offset_at(exit)
            .and_then(|offset| self.ledger.latency(last, offset));
        latency.is_some_and(|latency| latency <= SLOP)
    }

    pub fn correct(&mut self, exit: usize, earlier: i64) {
        let last = self.ledger.exits.end() - 1;
        if let Some(offset) = self.offset_at(exit).map(|offset| offset - earlier)
            && offset <= self.ledger.shortest(last)
            && let Some(latency) = self.ledger.latency(last, offset)
        {
            self.step_to(offset, latency);
        }
    }

    /// Goes on under another offset, whose latency is then the usual one. Returns that offset.
    fn step_to(&mut self, offset: i64, latency: Micros) -> i64 {
        self.state = State::InStep(offset);
        self.usual.move_to(latency);
        offset
    }

    pub fn is_in_step(&self) -> bool {
        matches!(self.state, State::InStep(_))
    }

    pub fn is_sure(&self) -> bool {
        self.is_in_step() && self.rivals.is_empty()
    }

    pub fn reassure(&mut self) {
        if self.is_in_step() {
            self.rivals.clear();
        }
    }

    pub fn wants_times(&self) -> bool {
        !self.is_in_step() && self.ledger.exits.told < self.ledger.exits.end()
    }

    fn is_usual(&self, exit: i64, offset: i64) -> bool {
        let latency = self.ledger.latency(exit, offset);
        latency.is_some_and(|latency| self.usual.holds(latency, self.period))
    }

    /// Returns the entry's number.
    #[inline(always)]
    pub fn let_in(&mut self, entry: Event) -> i64 {
        if let Some(before) = self
            .ledger
            .entries
            .last()
            .filter(|before| before.is_timed && entry.is_timed)
        {
            let spacing = (entry.time - before.time).max(1);
            // One long pause says little about the pace.
            self.period = Some(self.period.map_or(spacing, |period| {
                period + (spacing.min(4 * period + 8) - period) / 4
            }));
        }
        self.ledger.entries.push(entry)
    }

    pub fn enter(&mut self, entry: Event, may_be_gone: bool, out: &mut Vec<Outcome>) {
        let number = self.let_in(entry);
        let entries = &mut self.ledger.entries;
        if may_be_gone {
            self.first_watched = number + 1;
            self.ledger.answered = number + 1;
        }
        let is_answered = entries.told < self.ledger.answered;
        // The counts that a quiet station brings at once are all needed, however many they are.
        if let Some(oldest) =
            entries.tell_before(number - CAPACITY as i64 * if entry.is_timed { 1 } else { 8 })
        {
            out.push(match is_answered {
                true => Outcome::Unsure(oldest.id, Reason::DroppedOrSlow),
                false => Outcome::Lost(oldest.id),
            });
            self.ledger.trim(number);
        }
    }

    pub fn is_expecting(&self, exit: &Event) -> bool {
        let State::InStep(offset) = self.state else {
            return false;
        };
        let entry = self.ledger.entries.get(self.ledger.exits.end() + offset);
        let is_due = |entry: &Event| {
            entry.is_timed
                && entry.order <= exit.order
                && self.usual.holds(exit.time - entry.time, self.period)
        };
        exit.is_timed && self.rivals.is_empty() && entry.is_some_and(is_due)
    }

    pub fn exit(&mut self, expected: &Expectation, exit: Event, out: &mut Vec<Outcome>) {
        let exit = self.ledger.exits.push(exit);
        if !self.is_in_step() || !self.rivals.is_empty() {
            self.notice_pause(expected, exit, out);
        }
        match self.state {
            State::Joining => self.join(expected, exit, out),
            State::InStep(offset) => self.step(expected, exit, offset, out),
            State::InDoubt(doubt) => self.resolve(expected, exit, doubt, out),
        }
        let lowest = match self.state {
            State::InStep(offset) => offset,
            State::InDoubt(doubt) => doubt.former,
            State::Joining => self.ledger.shortest(exit) - joining::CANDIDATES,
        };
        if !self.is_in_step() {
            self.ledger.answer(exit, out);
        }
        self.ledger.trim(
            self.rivals
                .lowest()
                .map_or(lowest, |rival| rival.min(lowest)),
        );
    }

    /// For an exit whose entry may not have been heard of, and so says nothing of the offset.
    /// Returns whether it has taken it, which it leaves to [`Self::exit`] if an item is known to be inside.
    pub fn take_unheralded(&mut self, exit: Event, out: &mut Vec<Outcome>) -> bool {
        let next = self.ledger.exits.end();
        if matches!(self.state, State::InStep(offset) if next + offset < self.ledger.entries.end())
        {
            return false;
        }
        self.ledger.exits.push(exit);
        self.ledger.give_up_exits(next + 1, out);
        self.ledger.answer(next, out);
        self.ledger.trim(self.ledger.shortest(next));
        self.join_anew();
        true
    }

    fn is_planned_to_empty(&self, expected: &Expectation) -> bool {
        Some(expected.legs[0].mean) < self.period
    }

    fn step(&mut self, expected: &Expectation, exit: i64, mut offset: i64, out: &mut Vec<Outcome>) {
        let is_planned_to_empty = self.is_planned_to_empty(expected);
        if expected.is_hop && is_planned_to_empty && offset < self.ledger.shortest(exit) {
            offset = self.question_slowness(expected, exit, offset);
        } else if self.is_count_guessed {
            offset = self.question_guess(expected, exit, offset);
        }
        let is_taken_to_hold_one = !expected.is_hop
            && !expected.is_uncharted()
            && expected.habits.in_flight.is_none_or(|most| most == 1);
        if is_taken_to_hold_one && is_planned_to_empty && offset < self.ledger.shortest(exit) {
            offset = self.question_slowness(expected, exit, offset);
        }
        if self.probation > 0 {
            self.question_quickness(expected, exit, offset);
        }
        if self.rivals.has_any_to_weigh() {
            let winner =
                self.rivals
                    .weigh(&self.ledger, exit, offset, self.usual.band(self.period));
            if let Some(latency) = self
                .ledger
                .latency(exit, winner)
                .filter(|_| winner != offset)
            {
                self.usual.move_to(latency);
            }
            offset = winner;
            self.state = State::InStep(offset);
        }
        let shortest = self.ledger.shortest(exit);
        if offset > shortest {
            return self.start_over(exit, out);
        }
        let is_plain = match self.ledger.latency(exit, offset) {
            _ if offset == shortest => true,
            Some(latency) => {
                self.usual.holds(latency, self.period)
                    || self.may_be_usual(exit, offset)
                    || self.is_only_slow(expected, exit, offset, latency)
            }
            None => expected.is_quiet && self.is_vouched_for(exit, offset),
        };
        if is_plain {
            self.pair(exit, offset, out);
        } else {
            let doubt = Doubt::new(exit, offset);
            self.state = State::InDoubt(doubt);
            self.resolve(expected, exit, doubt, out);
        }
    }

    /// The exit's time is only bounded, as when the block that it starts has hung, and the usual time fits.
    fn may_be_usual(&self, exit: i64, offset: i64) -> bool {
        let Ledger { entries, exits, .. } = &self.ledger;
        let Some((entry, exit)) = entries.get(exit + offset).zip(exits.get(exit)) else {
            return false;
        };
        let due = entry.time + self.usual.mean();
        due <= exit.time && entry.inside_until(*exit) <= due + self.usual.band(self.period)
    }

    /// The item took as long as the last one. Or its exit comes at the usual time for no younger
    /// item, and is nearest to what the last one took.
    fn is_only_slow(
        &self,
        expected: &Expectation,
        exit: i64,
        offset: i64,
        latency: Micros,
    ) -> bool {
        let distance = |latency: Micros| (latency - self.last_latency).abs();
        let inside = self.ledger.shortest(exit) - offset + 1;
        let has_room = self.capacity(expected).is_none_or(|most| inside <= most);
        if has_room && self.peak > 0 && distance(latency) <= self.usual.band(self.period) {
            return true;
        }
        let younger = self.ledger.nearest(exit, offset + 1, self.usual.mean());
        let next = self.ledger.latency(exit, offset + 1);
        !younger.is_some_and(|younger| self.is_usual(exit, younger))
            && next.is_some_and(|next| distance(latency) < distance(next))
    }

    /// Quiet stations show few times, so their counts are trusted until a time contradicts them.
    fn is_vouched_for(&self, exit: i64, offset: i64) -> bool {
        let events = self
            .ledger
            .entries
            .get(exit + offset)
            .zip(self.ledger.exits.get(exit));
        let longest =
            self.usual.mean() + self.usual.band(self.period) + self.period.unwrap_or(0) / 2;
        let is_a_youngers = self.is_usual(exit, self.ledger.shortest(exit));
        !is_a_youngers
            && events
                .is_some_and(|(entry, exit)| !exit.is_timed || exit.time - entry.time <= longest)
    }

    /// An exit has come that no entry accounts for.
    fn start_over(&mut self, exit: i64, out: &mut Vec<Outcome>) {
        self.ledger.give_up_exits(exit, out);
        if let Some(exit) = self.ledger.exits.tell_before(exit + 1) {
            out.push(Outcome::Stray(exit.id, Some(Reason::NoStart)));
        }
        self.join_anew();
    }

    fn join_anew(&mut self) {
        self.rivals.clear();
        (self.state, self.probation) = (State::Joining, PROBATION);
    }

    fn pair(&mut self, exit: i64, offset: i64, out: &mut Vec<Outcome>) {
        let unproved = self
            .rivals
            .unproved(&self.ledger, exit, offset, self.period);
        self.learn_from(exit, offset, unproved.is_none());
        let reason = self.reason();
        self.ledger.pair(exit, offset, unproved, reason, out);
    }

    /// Takes a pair for the usual time, and for how many items the stage can hold.
    fn learn_from(&mut self, exit: i64, offset: i64, is_proved: bool) {
        if let Some(latency) = self.ledger.latency(exit, offset) {
            let inside = self.ledger.shortest(exit) - offset + 1;
            if inside == 1 || !self.usual.is_measured() || self.usual.holds(latency, self.period) {
                self.usual.learn(latency);
            }
            let before = std::mem::replace(&mut self.last_latency, latency);
            let is_steady = (latency - before).abs() <= self.usual.band(self.period);
            // An entry that came meanwhile proves nothing: a block that is busy drops it.
            if is_proved && (is_steady || self.usual.holds(latency, self.period)) {
                self.peak = self.peak.max(self.ledger.exits_during(exit, offset));
            }
            if is_proved && self.usual.is_learnt() {
                let least = self.least_usual.get_or_insert(Micros::MAX);
                *least = self.usual.mean().min(*least);
            }
        }
    }

    /// Pairs the held exits from `first` on, and carries on under that offset.
    fn settle(&mut self, first: i64, offset: i64, out: &mut Vec<Outcome>) {
        for exit in first.max(self.ledger.exits.told)..self.ledger.exits.end() {
            self.pair(exit, offset, out);
        }
        let end = self.ledger.exits.end() + offset;
        self.ledger.give_up_entries(end, self.reason(), out);
        // What is still inside has now been shown not to have left.
        for number in self.ledger.entries.told.max(self.first_watched)..self.ledger.answered {
            out.extend(
                self.ledger
                    .entries
                    .get(number)
                    .map(|entry| Outcome::StillInside(entry.id)),
            );
        }
        self.ledger.answered = self.ledger.answered.min(end);
        self.state = State::InStep(offset);
    }

    fn reason(&self) -> Reason {
        let next = self.ledger.entries.get(self.ledger.entries.told);
        match self.state {
            State::Joining if self.ledger.entries.told < self.first_watched + FIRST_ENTRIES => {
                Reason::JustBegun
            }
            _ if next.is_some_and(|entry| !entry.is_timed) => Reason::Untimed,
            State::Joining => Reason::BusyAtOnset,
            State::InStep(_) | State::InDoubt(_) => Reason::DroppedOrSlow,
        }
    }

    /// Gives up what has been held for too long.
    pub fn look(&mut self, expected: &Expectation, now: Micros, out: &mut Vec<Outcome>) {
        match self.state {
            State::InStep(_) => return,
            State::Joining => self.notice_silence(expected, now, out),
            State::InDoubt(_) => {}
        }
        let hold = self
            .period
            .map_or(0, |period| (HOLD * period).min(LONGEST_HOLD));
        let hold = match self.state {
            State::Joining => hold.max(self.silence_to_join(expected)) + expected.limit,
            _ => hold + expected.limit,
        };
        // However late a lone item came out, the silence after that is still to pair it.
        let is_lone = self.ledger.entries.told + 1 == self.ledger.entries.end();
        let is_recent = self
            .ledger
            .exits
            .last()
            .is_some_and(|exit| now - exit.time <= hold);
        if matches!(self.state, State::Joining) && is_lone && is_recent {
            return;
        }
        while let Some(&entry) = self.ledger.entries.get(self.ledger.entries.told)
            && self.ledger.entries.told < self.ledger.answered
            && now - entry.time > hold
        {
            out.push(self.fate_of_oldest(entry));
            self.ledger.entries.told += 1;
        }
        let old = self.ledger.exits.last_until(now - hold);
        self.ledger.give_up_exits(old + 1, out);
    }

    pub fn give_up(mut self, reason: Reason, out: &mut Vec<Outcome>) {
        self.ledger.give_up_entries(i64::MAX, reason, out);
        self.ledger.give_up_exits(i64::MAX, out);
    }
}
