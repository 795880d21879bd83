//! Offsets that fit a regular line as well as the one in use, and the search for which is true.
//!
//! No line is quite regular. When an entry comes a little late, so does its own exit, and no other.
//! So the latency changes least from item to item under the true offset.

use super::ledger::Ledger;
use super::shift::Shift;
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::Unproved;
use crate::trace::stage::contest::Contest;

/// A jump is a change that is this much beyond twice the usual, while the other offset shows none.
const JUMP: Micros = 10_000;
/// One jump under the offset in use is enough to take the slower one. It takes more to drop that.
const JUMPS_TO_LOSE: i64 = 3;
/// The most exits for which an appeal or an outsider is heard.
const LONGEST_APPEAL: i64 = 400;

#[derive(Debug, Clone, Copy)]
struct Rival {
    /// Always below the one in use, so that it makes every item slower.
    offset: i64,
    reason: Reason,
    contest: Contest,
    jumps: i64,
}

#[derive(Debug, Default)]
pub struct Rivals {
    slower: Vec<Rival>,
    outsider: Option<Outsider>,
    appeal: Option<Appeal>,
    last_winner: Option<i64>,
}

/// A slower offset that an assumption rules out. It leaves no item open, but it can win, so that
/// a wrong assumption does not make late items pass for good.
#[derive(Debug, Clone, Copy)]
struct Outsider {
    offset: i64,
    contest: Contest,
    /// Where it stands for a slowing by whole periods, in place of a drop.
    shift: Option<Shift>,
}

/// A quicker offset than the one in use. Without it, every drop that is missed and every rival that wins
/// by chance would make all later items look slower, for good.
#[derive(Debug, Clone, Copy, Default)]
struct Appeal {
    /// How far it lies above the one in use. `None` for the shortest.
    above: Option<i64>,
    contest: Contest,
}

/// Whether a younger entry gives an exit the latency of the one before. One more drop then explains
/// a jump as well as a rival does, whose own latency may have stayed the same by chance.
fn follows_a_drop(ledger: &Ledger, exit: i64, offset: i64, band: Micros) -> bool {
    let Some(before) = ledger.latency(exit - 1, offset) else {
        return false;
    };
    let younger = ledger.nearest(exit, offset + 1, before);
    let latency = younger.and_then(|younger| ledger.latency(exit, younger));
    latency.is_some_and(|latency| (latency - before).abs() <= band)
}

impl Rivals {
    pub fn is_empty(&self) -> bool {
        self.slower.is_empty()
    }

    pub fn clear(&mut self) {
        *self = Self::default();
    }

    pub fn add(&mut self, offset: i64, reason: Reason) {
        const MOST: usize = 64;
        if self.slower.len() < MOST {
            self.slower.push(Rival {
                offset,
                reason,
                contest: Contest::default(),
                jumps: 0,
            });
        }
    }

    pub fn lowest(&self) -> Option<i64> {
        let slower = self.slower.iter().map(|rival| rival.offset);
        slower.chain(self.outsider.map(|it| it.offset)).min()
    }

    pub fn has_any_to_weigh(&self) -> bool {
        !self.slower.is_empty() || self.appeal.is_some() || self.outsider.is_some()
    }

    pub fn admit_outsider(&mut self, offset: i64, shift: Option<Shift>) {
        if shift.is_some_and(|shift| shift.is_plain()) {
            return self.add(offset, Reason::DroppedOrSlow);
        }
        self.outsider = Some(Outsider {
            offset,
            contest: Contest::default(),
            shift,
        });
    }

    /// Returns the outsider's offset, once it has proved to be the true one.
    fn hear_outsider(&mut self, ledger: &Ledger, exit: i64, offset: i64) -> Option<i64> {
        let mut outsider = self.outsider.take().filter(|it| it.offset < offset)?;
        let changes = ledger
            .change(exit, offset)
            .zip(ledger.change(exit, outsider.offset));
        let (own, other) = changes.unwrap_or_default();
        outsider.contest.add(own, other);
        if outsider.contest.is_won() {
            return Some(outsider.offset);
        }
        if let Some(shift) = &mut outsider.shift {
            shift.add(ledger.latency(exit, offset));
            if shift.is_plain() {
                self.add(outsider.offset, Reason::DroppedOrSlow);
                return None;
            }
        }
        let is_over = outsider.contest.is_lost() || outsider.contest.rounds >= LONGEST_APPEAL;
        self.outsider = (!is_over).then_some(outsider);
        None
    }

    /// For a stage that is usually empty, and seems not to be.
    pub fn try_the_shortest(&mut self) {
        self.appeal.get_or_insert_default();
    }

    /// Makes the offset in use a rival, unless it has won as one. Returns whether it did.
    pub fn demote(&mut self, offset: i64) -> bool {
        if self.last_winner == Some(offset) {
            return false;
        }
        self.appeal = None;
        self.add(offset, Reason::DroppedOrSlow);
        true
    }

    /// Returns the quicker offset, once it has proved to be the true one.
    fn hear_appeal(&mut self, ledger: &Ledger, exit: i64, offset: i64) -> Option<i64> {
        let (appeal, shortest) = (self.appeal.as_mut()?, ledger.shortest(exit));
        let quicker = appeal.above.map_or(shortest, |above| offset + above);
        let contest = &mut appeal.contest;
        match (offset + 1..=shortest).contains(&quicker) {
            true => contest.add(ledger.change(exit, offset)?, ledger.change(exit, quicker)?),
            // An offset that pairs the exit with a later entry loses the round.
            false => contest.add(0, 1),
        }
        let is_won = contest.is_won_as_quicker();
        if is_won || contest.is_lost() || contest.rounds >= LONGEST_APPEAL {
            self.appeal = None;
        }
        is_won.then_some(quicker)
    }

    /// Weighs the evidence of one exit. Returns the offset to use from now on.
    pub fn weigh(&mut self, ledger: &Ledger, exit: i64, offset: i64, band: Micros) -> i64 {
        if let Some(quicker) = self.hear_appeal(ledger, exit, offset) {
            return quicker;
        }
        let change = |offset: i64| ledger.change(exit, offset);
        let (own, shortest) = (change(offset), ledger.shortest(exit));
        let may_be_a_drop = follows_a_drop(ledger, exit, offset, band);
        let mut winner = self.hear_outsider(ledger, exit, offset);
        self.slower.retain_mut(|rival| {
            let mut wins = offset > shortest && rival.offset <= shortest;
            let mut loses = false;
            if let (Some(own), Some(other), false) = (own, change(rival.offset), wins) {
                rival.contest.add(own, other);
                let is_jump =
                    |change: Micros, beside: Micros| beside <= band && change > 2 * band + JUMP;
                rival.jumps += i64::from(is_jump(other, own));
                wins = (is_jump(own, other) && !may_be_a_drop) || rival.contest.is_won();
                loses = rival.jumps >= JUMPS_TO_LOSE
                    || rival.contest.is_lost()
                    || rival.contest.is_routed();
            }
            winner = winner.max(wins.then_some(rival.offset));
            !loses
        });
        let Some(winner) = winner else {
            return offset;
        };
        self.last_winner = Some(winner);
        let earlier = self.appeal.and_then(|appeal| appeal.above);
        self.appeal = Some(Appeal {
            above: Some(offset - winner + earlier.unwrap_or(0)),
            ..Appeal::default()
        });
        self.slower.retain(|rival| rival.offset < winner);
        for rival in &mut self.slower {
            (rival.contest, rival.jumps) = (Contest::default(), 0);
        }
        winner
    }

    /// What they leave open about an item that is paired under `offset`.
    pub fn unproved(
        &self,
        ledger: &Ledger,
        exit: i64,
        offset: i64,
        period: Option<Micros>,
    ) -> Option<Unproved> {
        let slowest = self.slower.iter().min_by_key(|rival| rival.offset)?;
        if self
            .slower
            .iter()
            .any(|rival| rival.reason == Reason::DroppedOrSlow)
        {
            return Some(Unproved::DROPPED_OR_SLOW);
        }
        let measured = ledger
            .latency(exit, slowest.offset)
            .zip(ledger.latency(exit, offset));
        Some(Unproved {
            by: match measured {
                Some((slow, quick)) => Some(slow - quick),
                None => period.map(|period| (offset - slowest.offset) * period),
            },
            less: 0,
            reason: slowest.reason,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::stage::Event;

    fn event(time: Micros) -> Event {
        Event::exact(0, 0, time)
    }

    #[test]
    fn a_rival_that_wins_by_chance_does_not_stay() {
        let (mut ledger, mut rivals, mut random) = (
            Ledger::default(),
            Rivals::default(),
            fastrand::Rng::with_seed(3),
        );
        rivals.add(-3, Reason::DroppedOrSlow);
        let mut offsets = vec![0];
        for item in 0..80 {
            // One item enters late, and three items on, another is held up for just as long.
            let entry = item * 100_000 + random.i64(0..1000) + if item == 4 { 30_000 } else { 0 };
            ledger.entries.push(event(entry));
            ledger
                .exits
                .push(event(entry + if item == 7 { 31_000 } else { 1000 }));
            offsets.push(rivals.weigh(&ledger, item, offsets[item as usize], 3000));
        }
        offsets.dedup();
        assert_eq!(
            (offsets, rivals.has_any_to_weigh()),
            (vec![0, -3, 0], false)
        );
    }

    #[test]
    fn an_offset_that_has_missed_drops_gives_way_to_the_shortest_and_a_slow_one_that_is_true_does_not()
     {
        for (latency, expected) in [(1000, 0), (301_000, -3)] {
            let (mut ledger, mut rivals) = (Ledger::default(), Rivals::default());
            let mut random = fastrand::Rng::with_seed(4);
            let entries = Vec::from_iter((0..1000).map(|item| item * 100_000 + random.i64(0..500)));
            let first = latency / 100_000;
            let mut offset = -3;
            for &entry in &entries {
                ledger.entries.push(event(entry));
            }
            for exit in 0..990 {
                let entry = entries[(exit - first).max(0) as usize];
                ledger
                    .exits
                    .push(event(entry + latency + random.i64(0..100)));
                rivals.try_the_shortest();
                offset = rivals.weigh(&ledger, exit, offset, 3000);
            }
            assert_eq!(offset, expected);
        }
    }
}
