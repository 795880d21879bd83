use super::ByKey;
use crate::iec61499::value::{UDINT, Value};
use crate::observer::Micros;
use crate::trace::graph::Habits;
use crate::trace::stage::{Event, Expectation, Outcome, Planned};
use std::ops::Range;

const MS: Micros = 1000;
const ITEMS: usize = 240;

/// Items come every 120 ms and usually take 20, against a limit of 450.
#[derive(Clone)]
struct Line {
    keys: usize,
    /// The most that is added to a period.
    jitter: Micros,
    in_flight: Option<usize>,
    faulty: Range<usize>,
    /// What the faulty items take. `None` if they are dropped.
    latency: Option<Micros>,
    pause_before: Option<usize>,
}

const LINE: Line = Line {
    keys: 8,
    jitter: 0,
    in_flight: None,
    faulty: 20..120,
    latency: None,
    pause_before: None,
};

impl Line {
    /// The items that are paired for certain, each of which must have got its own exit.
    fn proved(&self) -> Vec<usize> {
        let expected = Expectation {
            legs: vec![Planned::default()],
            habits: Habits {
                in_flight: self.in_flight,
                ..Habits::default()
            },
            limit: 450 * MS,
            ..Expectation::default()
        };
        let (mut random, mut time, mut events) = (fastrand::Rng::with_seed(1), 0, Vec::new());
        for item in 0..ITEMS {
            time += 120 * MS + random.i64(0..=self.jitter * MS);
            time += 5000 * MS * Micros::from(self.pause_before == Some(item));
            events.push(Event::exact(item, 0, time));
            let latency = match self.faulty.contains(&item) {
                true => self.latency,
                false => Some(20),
            };
            events.extend(latency.map(|took| Event::exact(ITEMS + item, 0, time + took * MS)));
        }
        events.sort_by_key(|event| event.time);
        let (mut matcher, mut outcomes) = (ByKey::new(&expected, 0), Vec::new());
        for event in events {
            let key = Value::Int(&UDINT, (event.id % ITEMS % self.keys) as i128);
            matcher.look(&expected, event.time, &mut outcomes);
            match event.id < ITEMS {
                true => matcher.enter(&expected, event, Some(&key), false, &mut outcomes),
                false => matcher.exit(&expected, event, Some(&key), &mut outcomes),
            }
        }
        let mut proved = Vec::new();
        for outcome in outcomes {
            if let Outcome::Paired {
                entry,
                exit,
                unproved: None,
            } = outcome
            {
                assert_eq!(entry, exit - ITEMS);
                proved.push(entry);
            }
        }
        proved
    }

    /// The first item from which on all are proved.
    fn is_sure_from(&self) -> usize {
        let proved = self.proved();
        let last_unproved = (0..ITEMS).rfind(|item| !proved.contains(item));
        last_unproved.map_or(0, |item| item + 1)
    }
}

#[test]
fn items_that_stay_for_a_round_of_keys_are_not_taken_for_the_next_round() {
    for (keys, jitter, latency) in [
        (8, 0, 980),
        (8, 0, 1100),
        (8, 60, 1400),
        (8, 0, 1940),
        (8, 60, 2700),
        (3, 0, 380),
        (16, 0, 1940),
        (32, 0, 3860),
    ] {
        let line = Line {
            keys,
            jitter,
            latency: Some(latency),
            ..LINE
        };
        assert!(line.is_sure_from() < 160, "{keys} keys, {latency} ms");
    }
}

#[test]
fn a_drop_costs_at_most_the_next_item_with_its_key() {
    let line = Line {
        faulty: 20..21,
        ..LINE
    };
    assert_eq!(line.proved().len(), ITEMS - 2);
}

#[test]
fn a_dropped_round_leaves_doubt_until_jitter_a_pause_or_lack_of_room_ends_it() {
    assert_eq!(LINE.is_sure_from(), ITEMS);
    let jittery = Line { jitter: 30, ..LINE };
    let pausing = Line {
        pause_before: Some(140),
        ..LINE
    };
    let small = Line {
        in_flight: Some(4),
        ..LINE
    };
    for line in [jittery, pausing, small] {
        assert!(line.is_sure_from() <= 150);
    }
}
