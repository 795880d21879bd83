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
    /// What is added to every second one.
    limp: Micros,
    habits: Habits,
    watched_from: Micros,
    faulty: Range<usize>,
    /// What the faulty items take. `None` if they are dropped.
    latency: Option<Micros>,
    pause_before: Option<usize>,
    /// The whole line stands still for 5 s from this time, with what is inside.
    stop: Option<Micros>,
    /// An item that is quick although it is among the faulty.
    spared: Option<usize>,
    seed: u64,
}

impl Default for Line {
    fn default() -> Self {
        Self {
            keys: 8,
            jitter: 0,
            limp: 0,
            habits: Habits::default(),
            watched_from: 0,
            faulty: 20..120,
            latency: None,
            pause_before: None,
            stop: None,
            spared: None,
            seed: 1,
        }
    }
}

impl Line {
    fn holding(mut self, in_flight: usize) -> Self {
        self.habits.in_flight = Some(in_flight);
        self
    }

    /// The items that are paired for certain, each with the item whose exit it got.
    fn pairs(&self) -> Vec<(usize, usize)> {
        let expected = Expectation {
            legs: vec![Planned::default()],
            habits: self.habits,
            limit: 450 * MS,
            ..Expectation::default()
        };
        let (mut random, mut time, mut events) =
            (fastrand::Rng::with_seed(self.seed), 0, Vec::new());
        for item in 0..ITEMS {
            time += 120 * MS + random.i64(0..=self.jitter * MS);
            time += self.limp * MS * (item % 2) as Micros;
            time += 5000 * MS * Micros::from(self.pause_before == Some(item));
            events.push(Event::exact(item, 0, time));
            let latency = match self.faulty.contains(&item) && self.spared != Some(item) {
                true => self.latency,
                false => Some(20),
            };
            events.extend(latency.map(|took| Event::exact(ITEMS + item, 0, time + took * MS)));
        }
        for event in &mut events {
            if self.stop.is_some_and(|stop| event.time > stop * MS) {
                *event = Event::exact(event.id, 0, event.time + 5000 * MS);
            }
        }
        events.retain(|event| event.time > self.watched_from * MS);
        events.sort_by_key(|event| event.time);
        let (mut matcher, mut outcomes) = (ByKey::new(&expected, events[0].time), Vec::new());
        for event in events {
            let key = Value::Int(&UDINT, (event.id % ITEMS % self.keys) as i128);
            matcher.look(&expected, event.time, &mut outcomes);
            match event.id < ITEMS {
                true => matcher.enter(&expected, event, Some(&key), false, &mut outcomes),
                false => matcher.exit(&expected, event, Some(&key), &mut outcomes),
            }
        }
        let mut pairs = Vec::new();
        for outcome in outcomes {
            if let Outcome::Paired {
                entry,
                exit,
                unproved: None,
            } = outcome
            {
                pairs.push((entry, exit - ITEMS));
            }
        }
        pairs
    }

    /// Those items, each of which must have got its own exit.
    fn proved(&self) -> Vec<usize> {
        let (items, owners): (Vec<usize>, Vec<usize>) = self.pairs().into_iter().unzip();
        assert_eq!(items, owners);
        items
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
            ..Line::default()
        };
        let with_just_room = line.clone().holding(latency as usize / 120 + 1);
        for line in [line, with_just_room] {
            assert!(line.is_sure_from() < 160, "{keys} keys, {latency} ms");
        }
    }
}

#[test]
fn neither_a_stop_nor_one_quick_item_makes_a_slow_stage_pass_for_a_drop() {
    let stopping = Line {
        latency: Some(1000),
        stop: Some(8000),
        ..Line::default()
    };
    let overtaken = Line {
        latency: Some(980),
        spared: Some(22),
        ..Line::default()
    };
    for line in [stopping, overtaken] {
        assert!(line.is_sure_from() < 160);
    }
}

#[test]
fn a_drop_costs_at_most_the_next_item_with_its_key() {
    let line = Line {
        faulty: 20..21,
        ..Line::default()
    };
    assert_eq!(line.proved().len(), ITEMS - 2);
}

#[test]
fn a_dropped_round_leaves_doubt_until_jitter_a_pause_or_lack_of_room_ends_it() {
    assert_eq!(Line::default().is_sure_from(), ITEMS);
    let jittery = Line {
        jitter: 30,
        ..Line::default()
    };
    let pausing = Line {
        pause_before: Some(140),
        ..Line::default()
    };
    for line in [jittery, pausing, Line::default().holding(2)] {
        for keys in [2, 3, 8] {
            let line = Line {
                keys,
                ..line.clone()
            };
            assert!(line.is_sure_from() <= 150, "{keys} keys");
        }
    }
}

#[test]
fn a_stage_that_is_a_round_behind_passes_for_quick_where_an_assumption_is_broken() {
    let slow = Line {
        latency: Some(980),
        ..Line::default()
    };
    let already_slow = Line {
        watched_from: 5000,
        ..slow.clone()
    };
    let mut may_leave = slow.clone();
    may_leave.habits.may_leave = true;
    for line in [already_slow, may_leave, slow.holding(8)] {
        assert!(line.pairs().contains(&(100, 92)));
    }
}

#[test]
fn no_slow_item_is_given_an_earlier_ones_exit_whatever_the_keys_and_the_delay() {
    let mut random = fastrand::Rng::with_seed(2);
    for trial in 0..1000 {
        let line = Line {
            keys: random.usize(2..=32),
            jitter: [0, 3, 60][trial % 3],
            limp: [0, 80][trial % 2],
            seed: trial as u64,
            faulty: 20..random.usize(21..ITEMS),
            latency: Some(random.i64(100..2200)),
            ..Line::default()
        };
        for (item, owner) in line.pairs() {
            assert!(
                item == owner || !line.faulty.contains(&item),
                "{trial}: {item}"
            );
        }
    }
}
