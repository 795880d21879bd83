//! Cycles for values that no item connects: sampled properties, and totals from other monitors.
//!
//! A round takes one value from each component. A sampled value stays in force until the next, so a
//! component that has no new sample at about the same time takes part with the one that it holds.

use super::cycles::{Cycles, Finding};
use super::judge::{Known, exceeds};
use crate::observer::Micros;
use crate::observer::progress::Mark;

/// A sample counts as a round's own if it is at most this much later.
const SAME_MOMENT: Micros = 50_000;

#[derive(Debug, Default)]
pub struct Seat {
    /// The first round that it has not had its turn in.
    next: u64,
    count: Option<u32>,
    held: Option<f64>,
    pub is_silent: bool,
}

/// A report of a sampled value, on the monitor's clock and in the contract's unit.
pub struct Reading {
    pub mark: Mark,
    /// There has been no later sample before this.
    pub as_of: Micros,
    /// `None` if it is not a finite number.
    pub value: Option<f64>,
    /// The report was sent for this sample, so the value is its own.
    pub is_fresh: bool,
    /// For a quiet observer with no report lost: what every unreported sample was within.
    pub bound: Option<f64>,
}

impl Seat {
    pub fn forget(&mut self) {
        (self.count, self.held) = (None, None);
    }

    /// Gives its held value to the rounds that began well before `time`.
    fn hold_until(&mut self, time: Micros, leaf: usize, cycles: &mut Cycles, now: Micros) {
        while let Some(value) = self.held
            && let Some((&round, cycle)) = cycles.open.range(self.next..).next()
            && cycle.began + SAME_MOMENT < time
        {
            cycles.record(round, leaf, Known::Exactly(value), now);
            self.next = round + 1;
        }
    }

    /// The oldest open round that this component has not had its turn in, or else a new one.
    pub fn take_turn(&mut self, cycles: &mut Cycles, began: Micros, now: Micros) -> u64 {
        let round = cycles
            .open
            .range(self.next..)
            .next()
            .map(|(number, _)| *number)
            .unwrap_or_else(|| cycles.begin(began, now));
        self.next = self.next.max(round + 1);
        round
    }
}

fn enter(
    cycles: &mut Cycles,
    round: u64,
    leaf: usize,
    value: Option<f64>,
    now: Micros,
    findings: &mut Vec<Finding>,
) {
    cycles.record(
        round,
        leaf,
        value.map_or(Known::NOTHING, Known::Exactly),
        now,
    );
    findings.extend(
        value
            .filter(|_| cycles.is_valid(round))
            .map(|value| Finding::Sample {
                node: cycles.nodes[leaf],
                cycle: round,
                value,
            }),
    );
}

/// A reading from an observer that reports every sample.
pub fn take_all(
    seats: &mut [Seat],
    leaf: usize,
    reading: &Reading,
    cycles: &mut Cycles,
    now: Micros,
    findings: &mut Vec<Finding>,
) {
    const MAX_MISSED: u32 = 1000;
    let seat = &mut seats[leaf];
    let new = seat
        .count
        .replace(reading.mark.count)
        .map_or(u32::from(reading.is_fresh), |count| {
            reading.mark.count.wrapping_sub(count)
        });
    if new == 0 {
        seat.held = seat
            .held
            .or(reading.value.filter(|_| reading.mark.time > Micros::MIN));
    }
    if new <= 1 {
        let unchanged_until = if new == 0 {
            reading.as_of
        } else {
            reading.mark.time
        };
        seat.hold_until(unchanged_until, leaf, cycles, now);
    }
    if new == 0 {
        return;
    }
    // Samples that were not seen leave their rounds unknown; so does one whose value was read too late.
    let values = std::iter::repeat_n(None, (new - 1).min(MAX_MISSED) as usize)
        .chain([reading.value.filter(|_| reading.is_fresh)]);
    for value in values {
        let opens = cycles.next_number();
        let round = seats[leaf].take_turn(cycles, reading.mark.time, now);
        if round >= opens {
            complete_before(seats, round, cycles, now);
        }
        enter(cycles, round, leaf, value, now, findings);
    }
    seats[leaf].held = reading.value;
}

/// Fills the gaps in the round before a new one with the values that were in force.
fn complete_before(seats: &mut [Seat], round: u64, cycles: &mut Cycles, now: Micros) {
    let Some(previous) = cycles
        .open
        .range(..round)
        .next_back()
        .map(|(number, _)| *number)
    else {
        return;
    };
    for (leaf, seat) in seats
        .iter_mut()
        .enumerate()
        .filter(|(_, seat)| seat.next <= previous)
    {
        seat.next = previous + 1;
        match seat.held {
            Some(value) => cycles.record(previous, leaf, Known::Exactly(value), now),
            None if seat.is_silent => cycles.record(previous, leaf, Known::NOTHING, now),
            None => {}
        }
    }
}

/// A reading from an observer that reports only violations and heartbeats.
pub fn take_quiet(
    seat: &mut Seat,
    leaf: usize,
    reading: &Reading,
    cycles: &mut Cycles,
    now: Micros,
    findings: &mut Vec<Finding>,
) {
    let has_sampled = reading.mark.time > Micros::MIN;
    let new = seat
        .count
        .replace(reading.mark.count)
        .map_or(u32::from(has_sampled), |count| {
            reading.mark.count.wrapping_sub(count)
        });
    let threshold = cycles.threshold(leaf);
    let is_over = |value: &f64| exceeds(*value, threshold);
    let waiting: Vec<(u64, Micros)> = cycles
        .open
        .range(seat.next..)
        .map(|(number, cycle)| (*number, cycle.opened))
        .collect();
    let mut joined = None;
    for (round, opened) in waiting.into_iter().filter(|_| has_sampled) {
        let known = match (reading.value, seat.held) {
            (Some(value), _) if reading.mark.time <= opened + SAME_MOMENT => {
                joined = Some(round);
                Known::Exactly(value)
            }
            (_, Some(held)) if new == 1 => Known::Exactly(held),
            (_, held) if held.is_some_and(|held| is_over(&held)) => Known::NOTHING,
            _ => reading.bound.map_or(Known::NOTHING, Known::AtMost),
        };
        cycles.record(round, leaf, known, now);
        seat.next = round + 1;
    }
    seat.held = reading.value.filter(|_| has_sampled);
    let violation = reading.value.filter(is_over);
    // A heartbeat opens a round only when none is open, so that a calm plant still gives verdicts.
    if new > 0 && (violation.is_some() || cycles.open.is_empty()) {
        let round = joined.unwrap_or_else(|| seat.take_turn(cycles, reading.mark.time, now));
        match violation {
            Some(_) => enter(cycles, round, leaf, violation, now, findings),
            None => cycles.record(
                round,
                leaf,
                reading.value.map_or(Known::NOTHING, Known::Exactly),
                now,
            ),
        }
    }
}
