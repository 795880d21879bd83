//! Keys come round again. When an entry has had no exit and its key returns, the next exit may be either's:
//!
//! ```text
//!  entries   a b c a b c a b c
//!  exits            a b c a b c
//!  either    the first a, b and c were dropped, and the others are quick
//!  or        none was dropped, and each stays for a whole round longer
//! ```

use crate::observer::Micros;
use crate::trace::stage::contest::Contest;
use crate::trace::stage::usual::Usual;
use crate::trace::stage::{Event, Expectation};
use smallvec::SmallVec;

/// The jitter is held against so many earlier rounds.
const ROUNDS_WEIGHED: usize = 4;

/// Of one exit: for the youngest entry with its key, and then for each round before.
type Latencies = SmallVec<[Micros; ROUNDS_WEIGHED + 1]>;

/// An entry with an exit's key.
#[derive(Debug, Clone, Copy)]
pub struct Twin {
    pub entry: Event,
    /// How many entries came before it.
    pub number: usize,
}

/// What tells a dropped item from one that stays for a round.
#[derive(Debug)]
pub struct Rounds {
    /// For each leg.
    usual: Vec<Usual>,
    /// An item that entered then has come out with no rival, so the stage does not hold up all that came before.
    passed_since: Micros,
    /// The end of the last pause, or when the jitter last spoke for a drop.
    gone_until: Micros,
    last_event: Micros,
    /// The youngest entries against their rivals.
    contest: Contest,
    last_latencies: Latencies,
}

fn leg(expected: &Expectation, entry: Event, exit: Event) -> Option<usize> {
    let mut legs = expected.legs.iter();
    legs.position(|leg| (leg.from, leg.to) == (entry.place, exit.place))
}

impl Rounds {
    pub fn new(expected: &Expectation, idle_since: Micros) -> Self {
        Self {
            usual: expected.legs.iter().map(Usual::of).collect(),
            passed_since: Micros::MIN,
            gone_until: Micros::MIN,
            last_event: idle_since,
            contest: Contest::default(),
            last_latencies: Latencies::new(),
        }
    }

    pub fn note_event(&mut self, expected: &Expectation, time: Micros) {
        if time.saturating_sub(self.last_event) > expected.pause() {
            self.gone_until = time;
        }
        self.last_event = self.last_event.max(time);
    }

    /// Whether the exit is shown to be the youngest entry's. Its `rivals` come oldest first.
    pub fn prove(
        &mut self,
        expected: &Expectation,
        youngest: Twin,
        rivals: &[Twin],
        exit: Event,
    ) -> bool {
        let measured = leg(expected, youngest.entry, exit).zip(youngest.entry.until(exit));
        let is_proved = match rivals.last() {
            None => {
                self.passed_since = self.passed_since.max(youngest.entry.time);
                self.contest = Contest::default();
                self.last_latencies.clear();
                true
            }
            Some(rival) => {
                self.weigh_jitter(youngest, rivals, exit);
                let is_on_time = measured.is_some_and(|(leg, latency)| {
                    let usual = &self.usual[leg];
                    !usual.is_known() || usual.holds(latency, None)
                });
                let has_beaten_all = self.contest.is_lost() && rivals.len() <= ROUNDS_WEIGHED;
                has_beaten_all || is_on_time && self.seems_gone(expected, *rival, youngest)
            }
        };
        if let Some((leg, latency)) = measured.filter(|_| is_proved) {
            self.usual[leg].learn(latency);
        }
        is_proved
    }

    /// None of this proves it alone: a belt can stand still while it is full, for one.
    fn seems_gone(&self, expected: &Expectation, rival: Twin, youngest: Twin) -> bool {
        let (in_flight, round) = (expected.habits.in_flight, youngest.number - rival.number);
        let has_no_room = in_flight.is_some_and(|most| most <= round);
        has_no_room || rival.entry.time < self.passed_since.max(self.gone_until)
    }

    /// An item that enters late also comes out late, so its own latency is the steadiest.
    fn weigh_jitter(&mut self, youngest: Twin, rivals: &[Twin], exit: Event) {
        let twins = std::iter::once(&youngest).chain(rivals.iter().rev().take(ROUNDS_WEIGHED));
        let latencies: Option<Latencies> = twins.map(|twin| twin.entry.until(exit)).collect();
        let last = std::mem::replace(&mut self.last_latencies, latencies.unwrap_or_default());
        let both = self.last_latencies.iter().zip(last);
        let mut changes = both.map(|(latency, last)| (latency - last).abs());
        if let Some((own, steadiest)) = changes.next().zip(changes.min()) {
            self.contest.add(own, steadiest);
        }
        if self.contest.is_lost() || self.contest.is_routed() {
            self.gone_until = exit.time;
        } else if self.contest.is_won() {
            // Its lead would otherwise outlast the fault.
            self.contest = Contest::default();
        }
    }
}
