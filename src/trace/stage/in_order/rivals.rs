//! Offsets that fit a regular line as well as the one in use, and the search for which is true.
//!
//! No line is quite regular. When an entry comes a little late, so does its own exit, and no other.
//! So the latency changes least from item to item under the true offset.

use super::ledger::Ledger;
use crate::observer::Micros;
use crate::trace::reason::Reason;
use crate::trace::stage::Unproved;

/// A jump is a change that is this much beyond twice the usual, while the other offset shows none.
const JUMP: Micros = 10_000;
/// One jump under the offset in use is enough to take the slower one. It takes more to drop that.
const JUMPS_TO_LOSE: i64 = 3;
/// Smaller changes are counted like tosses of a coin, until the lead is this many deviations.
const CONVINCING: i64 = 4;

#[derive(Debug, Clone, Copy)]
struct Rival {
    /// Always below the one in use, so that it makes every item slower.
    offset: i64,
    reason: Reason,
    /// How much more often the latency changed more under it than less, and in how many comparisons.
    lead: i64,
    comparisons: i64,
    jumps: i64,
}

#[derive(Debug, Default)]
pub struct Rivals(Vec<Rival>);

impl Rivals {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn add(&mut self, offset: i64, reason: Reason) {
        const MOST: usize = 64;
        if self.0.len() < MOST {
            self.0.push(Rival {
                offset,
                reason,
                lead: 0,
                comparisons: 0,
                jumps: 0,
            });
        }
    }

    pub fn lowest(&self) -> Option<i64> {
        self.0.iter().map(|rival| rival.offset).min()
    }

    /// Weighs the evidence of one exit. Returns the offset to use from now on.
    pub fn weigh(&mut self, ledger: &Ledger, exit: i64, offset: i64, band: Micros) -> i64 {
        let change = |offset: i64| {
            Some((ledger.latency(exit, offset)? - ledger.latency(exit - 1, offset)?).abs())
        };
        let (own, shortest) = (change(offset), ledger.shortest(exit));
        let mut winner = None;
        self.0.retain_mut(|rival| {
            let mut wins = offset > shortest && rival.offset <= shortest;
            let mut loses = false;
            if let (Some(own), Some(other), false) = (own, change(rival.offset), wins) {
                rival.lead += (other - own).signum();
                rival.comparisons += 1;
                let is_convincing = rival.lead.pow(2) > CONVINCING.pow(2) * rival.comparisons;
                let is_jump =
                    |change: Micros, beside: Micros| beside <= band && change > 2 * band + JUMP;
                rival.jumps += i64::from(is_jump(other, own));
                wins = is_jump(own, other) || (is_convincing && rival.lead < 0);
                loses = rival.jumps >= JUMPS_TO_LOSE || (is_convincing && rival.lead > 0);
            }
            winner = winner.max(wins.then_some(rival.offset));
            !loses
        });
        let Some(winner) = winner else {
            return offset;
        };
        self.0.retain(|rival| rival.offset < winner);
        for rival in &mut self.0 {
            (rival.lead, rival.comparisons, rival.jumps) = (0, 0, 0);
        }
        winner
    }

    /// What they leave open about an item that is paired under `offset`.
    pub fn unproved(
        &self,
        ledger: &Ledger,
        exit: i64,
        offset: i64,
        period: Micros,
    ) -> Option<Unproved> {
        let slowest = self.0.iter().min_by_key(|rival| rival.offset)?;
        if self
            .0
            .iter()
            .any(|rival| rival.reason == Reason::DroppedOrSlow)
        {
            return Some(Unproved {
                by: None,
                less: 0,
                reason: Reason::DroppedOrSlow,
            });
        }
        let measured = ledger
            .latency(exit, slowest.offset)
            .zip(ledger.latency(exit, offset));
        Some(Unproved {
            by: Some(
                measured.map_or((offset - slowest.offset) * period, |(slow, quick)| {
                    slow - quick
                }),
            ),
            less: 0,
            reason: slowest.reason,
        })
    }
}
