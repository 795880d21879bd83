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

/// An older entry that an exit may belong to.
#[derive(Debug, Clone, Copy)]
pub struct Rival {
    pub entry: Event,
    /// How many items the stage holds if this one is still inside, and so are all after it.
    pub needs_room_for: usize,
    /// No entry between it and the youngest had the key.
    pub is_of_the_last_round: bool,
}

/// What tells a dropped item from one that stays for a round.
#[derive(Debug)]
pub struct Rounds {
    /// For each leg.
    usual: Vec<Usual>,
    /// An item that entered then has come out, so the stage does not hold up all that came before.
    passed_since: Micros,
    /// What entered before this is gone.
    gone_until: Micros,
    last_event: Micros,
    /// The youngest entries against their rivals, and the two latencies of the last exit in it.
    contest: Contest,
    last_latencies: Option<[Micros; 2]>,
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
            last_latencies: None,
        }
    }

    pub fn note_event(&mut self, expected: &Expectation, time: Micros) {
        if time.saturating_sub(self.last_event) > expected.pause() {
            self.gone_until = time;
        }
        self.last_event = self.last_event.max(time);
    }

    /// Takes a pairing that is certain.
    pub fn learn(&mut self, expected: &Expectation, entry: Event, exit: Event) {
        self.passed_since = self.passed_since.max(entry.time);
        (self.contest, self.last_latencies) = (Contest::default(), None);
        if let Some((leg, latency)) = leg(expected, entry, exit).zip(entry.until(exit)) {
            self.usual[leg].learn(latency);
        }
    }

    /// Whether the exit is shown to be the youngest entry's, and not the rival's.
    pub fn rule_out(
        &mut self,
        expected: &Expectation,
        rival: Rival,
        youngest: Event,
        exit: Event,
    ) -> bool {
        if rival.is_of_the_last_round
            && let Some((own, rivals)) = youngest.until(exit).zip(rival.entry.until(exit))
        {
            self.weigh_jitter([own, rivals], exit);
        }
        let usual = leg(expected, youngest, exit).map(|leg| self.usual[leg]);
        let is_on_time = usual
            .zip(youngest.until(exit))
            .is_some_and(|(usual, latency)| usual.is_known() && usual.holds(latency, None));
        let in_flight = expected.habits.in_flight;
        let has_room = in_flight.is_none_or(|most| most >= rival.needs_room_for);
        let is_overtaken = rival.entry.time < self.passed_since;
        rival.entry.time < self.gone_until || is_on_time && (is_overtaken || !has_room)
    }

    /// An item that enters late also comes out late, so its own latency is the steadier.
    fn weigh_jitter(&mut self, latencies: [Micros; 2], exit: Event) {
        if let Some(last) = self.last_latencies.replace(latencies) {
            let [own, rivals] = [0, 1].map(|at| (latencies[at] - last[at]).abs());
            self.contest.add(own, rivals);
        }
        if self.contest.is_lost() || self.contest.is_routed() {
            self.gone_until = exit.time;
        } else if self.contest.is_won() {
            // Its lead would otherwise outlast the fault.
            self.contest = Contest::default();
        }
    }
}
