use super::{InOrder, State};
use crate::observer::Micros;
use crate::trace::stage::{Event, Expectation, Outcome, Planned};

const PERIOD: Micros = 300_000;
const HOP: Micros = 300;

/// A hop of 80 items that is taken to hold two more than the last entry from item 10 on, as after a burst.
/// Returns the latency of each pair that is given as proved after item 15.
fn proved_latencies(really_takes: Micros) -> Vec<Micros> {
    let expected = Expectation {
        legs: vec![Planned {
            mean: HOP,
            std_dev: 100,
            ..Planned::default()
        }],
        is_hop: true,
        keeps_order: true,
        limit: 80_000,
        reach: 80_000,
        ..Expectation::default()
    };
    let mut random = fastrand::Rng::with_seed(1);
    let entries = Vec::from_iter((0..80).map(|item| item * PERIOD + random.i64(0..500)));
    let (mut matcher, mut outcomes, mut times) = (
        InOrder::new(&expected, -10 * PERIOD),
        Vec::new(),
        Vec::new(),
    );
    let mut event = |time: Micros| {
        times.push(time);
        Event {
            id: times.len() - 1,
            place: 0,
            time,
            order: time,
            is_timed: true,
        }
    };
    for (item, &entry) in entries.iter().enumerate() {
        matcher.enter(event(entry), false, &mut outcomes);
        let exit = match item {
            ..10 => entry + HOP,
            10 | 11 => continue,
            _ => entries[item - (really_takes / PERIOD) as usize] + really_takes,
        };
        if item == 12 {
            matcher.state = State::InStep(0);
            matcher.last_latency = 2 * PERIOD;
        } else if item == 15 {
            outcomes.clear();
        }
        matcher.exit(&expected, event(exit.max(entry + 1)), &mut outcomes);
    }
    let mut latencies = Vec::new();
    for outcome in outcomes {
        if let Outcome::Paired {
            entry,
            exit,
            unproved: None,
        } = outcome
        {
            latencies.push(times[exit] - times[entry]);
        }
    }
    latencies
}

#[test]
fn a_hop_that_has_dropped_items_unnoticed_is_not_taken_to_be_slow() {
    let latencies = proved_latencies(HOP);
    assert!(
        latencies.len() > 30 && latencies.iter().all(|latency| *latency == HOP),
        "{latencies:?}"
    );
}

#[test]
fn a_hop_that_really_is_slower_by_whole_periods_is_never_taken_to_be_quick() {
    let slow = 2 * PERIOD + 2 * HOP;
    let latencies = proved_latencies(slow);
    assert!(
        latencies.len() > 30 && latencies.iter().all(|latency| *latency == slow),
        "{latencies:?}"
    );
}
