//! An exit has come that is late for the oldest item and may be a younger one's.
//!
//! Either items are held up, and the *former* offset still holds, or some were dropped. What the
//! next exits do tells which.

use super::joining::spread;
use super::ledger::HISTORY;
use super::shift::Shift;
use super::{InOrder, State};
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::{AT_ONCE, STREAK};
use crate::trace::stage::{Event, Expectation, Outcome};

#[derive(Debug, Clone, Copy)]
pub struct Doubt {
    pub former: i64,
    /// The exit that it began with.
    first_exit: i64,
    /// Since then exits have kept pace with entries, as they do after one step to a longer latency.
    has_kept_pace: bool,
    /// How many entries have been told as lost.
    losses: i64,
}

impl Doubt {
    pub fn new(first_exit: i64, former: i64) -> Self {
        Self {
            former,
            first_exit,
            has_kept_pace: true,
            losses: 0,
        }
    }
}

/// What has come of a doubt.
enum Finding {
    /// Every item has come out, or the latency is the usual one again, or it is steady at a new length.
    NothingLost,
    /// Exits come under this offset, and the entries that it skips were dropped.
    Dropped(i64),
    /// The same, but a line that is slower by whole periods gives the very same events.
    DroppedOrSlow(i64),
    /// The same, but only a stage with more room than it is assumed to have can be so slow.
    DroppedUnlessRoomier(i64),
}

impl InOrder {
    pub(super) fn resolve(
        &mut self,
        expected: &Expectation,
        exit: i64,
        mut doubt: Doubt,
        out: &mut Vec<Outcome>,
    ) {
        if doubt.former > self.ledger.shortest(exit) {
            return self.start_over(exit, out);
        }
        let latencies = self
            .ledger
            .latency(exit, doubt.former)
            .zip(self.ledger.latency(exit - 1, doubt.former));
        if let Some((now, before)) = latencies.filter(|_| exit > doubt.first_exit) {
            doubt.has_kept_pace &= now - before < self.period.unwrap_or(0) / 2;
        }
        self.state = State::InDoubt(doubt);
        let offset = match self.find(expected, exit, doubt) {
            None => return,
            Some(Finding::NothingLost) => return self.settle(doubt.first_exit, doubt.former, out),
            Some(Finding::Dropped(offset)) => offset,
            Some(Finding::DroppedUnlessRoomier(offset)) => {
                let mut shift = Shift::from(&self.usual);
                for back in 0..STREAK as i64 {
                    shift.add(self.ledger.latency(exit - back, offset));
                }
                self.rivals.admit_outsider(doubt.former, Some(shift));
                offset
            }
            Some(Finding::DroppedOrSlow(offset)) => {
                self.rivals.add(doubt.former, Reason::DroppedOrSlow);
                offset
            }
        };
        let first = self.write_off(exit, offset, doubt, out);
        self.settle(first, offset, out);
    }

    fn find(&self, expected: &Expectation, exit: i64, doubt: Doubt) -> Option<Finding> {
        let (former, shortest) = (doubt.former, self.ledger.shortest(exit));
        if former == shortest {
            return Some(Finding::NothingLost);
        }
        let younger = self.ledger.nearest(exit, former + 1, self.usual.mean())?;
        if self.is_usual(exit, younger) && self.follows_a_pause(expected, exit + younger) {
            return Some(Finding::Dropped(younger));
        }
        if exit - doubt.first_exit + 1 < STREAK as i64 {
            return None;
        }
        let is_usual =
            |offset: i64| (0..STREAK as i64).all(|back| self.is_usual(exit - back, offset));
        if is_usual(former) {
            return Some(Finding::NothingLost);
        }
        // After a burst every offset gives the usual time, and an event that was only counted rules out none.
        let may_be_usual = |back: i64| {
            self.is_usual(exit - back, former) || self.ledger.latency(exit - back, former).is_none()
        };
        if (0..STREAK as i64).all(may_be_usual) && self.ledger.entries.get(exit + former).is_some()
        {
            return None;
        }
        let band = self.usual.band(self.period).max(self.period? / 8);
        let is_steady = |offset: i64| {
            self.ledger
                .streak(exit, offset)
                .is_some_and(|streak| spread(streak) <= 2 * band)
        };
        let inside = shortest - former + 1;
        let is_stale = self
            .ledger
            .latency(exit, former)
            .is_none_or(|latency| latency > expected.pause());
        let can_hold = expected.is_hop || expected.habits.is_to_be_counted() || !is_stale;
        let is_too_many = self.capacity(expected).is_some_and(|most| inside > most);
        let dropped = |offset: i64| match is_steady(former) && can_hold {
            true if is_too_many => Finding::DroppedUnlessRoomier(offset),
            true => Finding::DroppedOrSlow(offset),
            false => Finding::Dropped(offset),
        };
        if is_steady(former) && !is_too_many && self.has_slowed_by_degrees(exit, former) {
            return Some(Finding::NothingLost);
        }
        if is_usual(younger) && self.follows_a_thaw(exit + 1 - STREAK as i64) {
            return Some(Finding::Dropped(younger));
        }
        if is_usual(younger) {
            return Some(dropped(younger));
        }
        // A line that is on its way back to the usual is not steady at anything else.
        if self.is_usual(exit, former)
            || (0..STREAK as i64).any(|back| self.is_usual(exit - back, younger))
        {
            return None;
        }
        let is_ruled_out = expected
            .habits
            .in_flight
            .is_some_and(|most| inside > most as i64);
        if is_steady(former) && doubt.has_kept_pace && can_hold {
            return Some(if is_ruled_out {
                Finding::DroppedOrSlow(younger)
            } else {
                Finding::NothingLost
            });
        }
        // Items were lost or held up for a while, and now come out steadily at a new latency.
        let nearest = self.ledger.nearest(exit, former, self.usual.mean())?;
        let offset = if self.capacity(expected) == Some(1) {
            shortest
        } else if is_steady(nearest) {
            nearest
        } else {
            self.ledger.nearest(exit, former, expected.legs[0].mean)?
        };
        let latency = self.ledger.latency(exit, offset)?;
        if !is_steady(offset) || latency < -AT_ONCE {
            return None;
        }
        // Trouble seldom makes a stage quicker than it has been or was planned to be.
        let is_quicker =
            latency < self.usual.mean().min(expected.legs[0].mean) - self.usual.band(self.period);
        // Unlike a return to the usual time, that is too little to rule out a stage that is slower still.
        Some(match offset == former {
            true => Finding::NothingLost,
            false if can_hold && (!is_too_many || is_quicker) => Finding::DroppedOrSlow(offset),
            false => Finding::Dropped(offset),
        })
    }

    /// The latency has risen in several steps of less than a period, which no loss of items can do.
    fn has_slowed_by_degrees(&self, exit: i64, offset: i64) -> bool {
        let (band, period) = (self.usual.band(self.period), self.period.unwrap_or(0));
        let rise = |exit: i64, offset: i64| {
            Some(self.ledger.latency(exit, offset)? - self.ledger.latency(exit - 1, offset)?)
        };
        let mut rises = 0;
        for exit in (exit + 2 - HISTORY..=exit).rev() {
            let Some((own, other)) = rise(exit, offset).zip(rise(exit, offset + 1)) else {
                break;
            };
            // Where entries are irregular, the latency under a wrong offset rises and falls with them.
            if own < -band || own >= period - band || (own - other).abs() > band {
                return false;
            }
            rises += i64::from(own > band);
        }
        rises >= 2
    }

    /// How many items fit, as the plant file says or implies, unless more have been seen.
    pub(super) fn capacity(&self, expected: &Expectation) -> Option<i64> {
        let holds_one = self.peak > 0 || Some(self.usual.mean()) < self.period;
        let implied = (!expected.is_gap
            && !expected.is_hop
            && expected.habits.may_hide.is_none()
            && holds_one)
            .then_some(1);
        let most = expected.habits.in_flight.or(implied)? as i64;
        (self.peak <= most).then_some(most)
    }

    /// Whether an exit is among the first after the burst in which FORTE drops what had waited.
    fn follows_a_thaw(&self, exit: i64) -> bool {
        let (Some(exit), Some(thawed)) = (self.ledger.exits.get(exit), self.thawed) else {
            return false;
        };
        let soon = STREAK as Micros * self.period.unwrap_or(0) + 10 * AT_ONCE;
        (thawed..thawed + soon).contains(&exit.time)
    }

    fn follows_a_pause(&self, expected: &Expectation, entry: i64) -> bool {
        let entries = self
            .ledger
            .entries
            .get(entry - 1)
            .zip(self.ledger.entries.get(entry));
        entries.is_some_and(|(before, entry)| entry.time - before.time > self.pause(expected))
    }

    /// Whether some exit came at the usual time for this entry.
    fn is_explained(&self, entry: &Event) -> bool {
        let due: Micros = entry.time + self.usual.mean();
        let before = self.ledger.exits.last_until(due);
        let mut around = (before - 1..=before + 1).filter_map(|exit| self.ledger.exits.get(exit));
        !entry.is_timed
            || around
                .any(|exit| !exit.is_timed || self.usual.holds(exit.time - entry.time, self.period))
    }

    /// Tells the entries that an offset skips. Returns the first exit that it holds for.
    fn write_off(&mut self, exit: i64, offset: i64, doubt: Doubt, out: &mut Vec<Outcome>) -> i64 {
        let is_usual = |earlier: &i64| self.is_usual(*earlier, offset);
        let streak = (exit + 1 - STREAK as i64).max(doubt.first_exit);
        let first = (doubt.first_exit..=exit)
            .rev()
            .take_while(is_usual)
            .last()
            .unwrap_or(streak);
        self.is_count_guessed = true;
        let skipped = self.ledger.entries.told..first + offset;
        let is_unexplained = |number: &i64| {
            self.ledger
                .entries
                .get(*number)
                .is_some_and(|entry| !self.is_explained(entry))
        };
        // A block that is busy drops what comes meanwhile, so it is the later ones that are lost.
        let count = (offset - doubt.former - doubt.losses).max(0) as usize;
        let mut lost: Vec<i64> = skipped
            .clone()
            .rev()
            .filter(is_unexplained)
            .take(count)
            .collect();
        if !self.rivals.is_empty() {
            lost.clear();
        }
        for number in skipped {
            let reason = self.reason();
            let is_lost = lost.pop_if(|next| *next == number).is_some();
            out.extend(
                self.ledger
                    .entries
                    .tell_before(number + 1)
                    .map(|entry| match is_lost {
                        true => Outcome::Lost(entry.id),
                        false => Outcome::Unsure(entry.id, reason),
                    }),
            );
        }
        first
    }

    /// For an entry that is past its limit while nothing is settled. If more items have gone in than
    /// have come out, that many are late or lost, whichever they are.
    pub(super) fn fate_of_oldest(&mut self, entry: Event) -> Outcome {
        if let State::InDoubt(mut doubt) = self.state {
            let missing = self.ledger.entries.told + 1 - (self.ledger.exits.end() + doubt.former);
            if missing > doubt.losses && !self.is_explained(&entry) {
                doubt.losses += 1;
                self.state = State::InDoubt(doubt);
                return Outcome::Lost(entry.id);
            }
        }
        Outcome::Unsure(entry.id, self.reason())
    }
}
