//! Which blocks compute in the same turns of a resource's queue as those on a way between two pins.
//!
//! ```text
//!            turn 1     turn 2
//!  Clock --+-> A -------> B        B and Other run back to back, and no tap can tell
//!          +-> Count ---> Other    whose the time was
//! ```

use super::{Events, PinId};
use crate::iec61499::behaviour::{Firing, Pace};
use crate::iec61499::standard::is_publisher;

/// Ways that part longer ago than this are not looked at.
const TURNS: usize = 64;

fn once_each(mut pins: Vec<PinId>) -> Vec<PinId> {
    pins.sort_unstable();
    pins.dedup();
    pins
}

impl Events {
    /// The pins of its own block that a pin leads to or comes from, with no timer in between.
    pub fn through_block(&self, pin: PinId) -> impl Iterator<Item = PinId> {
        let own = &self.pins[pin];
        let others = if own.is_output {
            &own.before
        } else {
            &own.next
        };
        others.iter().copied().filter(move |&other| {
            let input = if own.is_output { other } else { pin };
            self.pins[other].block == own.block && self.pins[input].manner.pace != Pace::Waits
        })
    }

    /// A send is left out, since it takes microseconds unless its host is gone.
    fn may_compute(&self, input: PinId) -> bool {
        matches!(self.pins[input].manner.pace, Pace::Computes | Pace::Unknown)
            && !is_publisher(&self.block_of(input).type_name)
    }

    /// `finish`, then the outputs that can cause it one turn earlier, and so on. Each list is sorted.
    fn turns_before(&self, finish: PinId) -> Vec<Vec<PinId>> {
        let mut turns = Vec::new();
        let mut turn = vec![finish];
        while !turn.is_empty() && turns.len() < TURNS {
            let mut earlier = Vec::new();
            for &output in &turn {
                for input in self.through_block(output) {
                    earlier.extend_from_slice(&self.pins[input].before);
                }
            }
            earlier.retain(|&pin| !self.is_start_up(pin));
            turns.push(std::mem::replace(&mut turn, once_each(earlier)));
        }
        turns
    }

    /// Whether a block that may compute, and is not on the way from `start` to `finish`, can run while
    /// an event goes that way.
    pub fn shares_the_thread(&self, start: PinId, finish: PinId) -> bool {
        let turns = self.turns_before(finish);
        let has_start = |turn: &Vec<PinId>| turn.binary_search(&start).is_ok();
        let Some(length) = turns.iter().rposition(has_start) else {
            return false;
        };
        let mut aside: Vec<PinId> = Vec::new();
        for turn in (1..turns.len()).rev() {
            let is_on_the_way = |pin: &PinId| turns[turn - 1].binary_search(pin).is_ok();
            let mut next = Vec::new();
            for &output in turns[turn].iter().chain(&aside) {
                for &input in &self.pins[output].next {
                    let manner = self.pins[input].manner;
                    let mut outputs = Vec::from_iter(self.through_block(input));
                    if outputs.iter().any(is_on_the_way) {
                        // A block that chooses has chosen this way.
                        outputs.retain(|pin| manner.firing == Firing::All && !is_on_the_way(pin));
                    } else if turn <= length && self.may_compute(input) {
                        return true;
                    }
                    next.extend(outputs);
                }
            }
            aside = once_each(next);
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::iec61499::behaviour::Catalogue;
    use crate::iec61499::network::Network;
    use crate::iec61499::project::Resource;

    /// For each of `A`, `B` and `C`, which compute in a row.
    fn sharing(words: &str) -> [bool; 3] {
        let blocks = "Clock:E_CYCLE A:F_TAN B:F_TAN C:F_TAN Other:F_TAN Count:E_CTU Wait:E_DELAY Sort:E_SWITCH Both:E_SPLIT Send:PUBLISH_0";
        let resource = Resource {
            network: Network::of_words(&format!("{blocks} A.CNF>B.REQ B.CNF>C.REQ {words}")),
            ..Resource::default()
        };
        let events = Events::of(vec![resource], &Catalogue::default(), &[]);
        let pin = |name: &str| (0..).find(|&pin| events.name(pin) == name).unwrap();
        let first = events.pins[pin("A.REQ")].before[0];
        let pins = [first, pin("A.CNF"), pin("B.CNF"), pin("C.CNF")];
        [0, 1, 2].map(|at| events.shares_the_thread(pins[at], pins[at + 1]))
    }

    #[test]
    fn only_the_block_in_the_same_turn_as_other_work_shares_the_thread() {
        for (words, expected) in [
            ("", [false; 3]),
            ("Clock.EO>Other.REQ", [true, false, false]),
            ("B.CNF>Other.REQ", [false, false, true]),
            (
                "Clock.EO>Count.CU Count.CUO>Other.REQ",
                [false, true, false],
            ),
            ("Clock.EO>Count.CU Clock.EO>Send.REQ", [false; 3]),
            ("Clock.EO>Wait.START Wait.EO>Other.REQ", [false; 3]),
            ("C.CNF>Other.REQ", [false; 3]),
        ] {
            let found = sharing(&format!("Clock.EO>A.REQ {words}"));
            assert_eq!(found, expected, "{words}");
        }
    }

    #[test]
    fn the_other_branch_of_a_fork_runs_beside_and_that_of_a_choice_does_not() {
        let fork = "Clock.EO>Both.EI Both.EO1>A.REQ Both.EO2>Other.REQ";
        let choice = "Clock.EO>Sort.EI Sort.EO0>A.REQ Sort.EO1>Other.REQ";
        assert_eq!(
            [sharing(fork), sharing(choice)],
            [[true, false, false], [false; 3]]
        );
    }
}
