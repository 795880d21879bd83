use super::{InOrder, State};
use crate::observer::Micros;
use crate::trace::graph::Habits;
use crate::trace::reason::Reason;
use crate::trace::stage::usual::Usual;
use crate::trace::stage::{Event, Expectation, Outcome, Planned};

const PERIOD: Micros = 300_000;
const HOP: Micros = 300;

/// A stage of 80 items that is taken to hold two more than the last entry from item 10 on, as after a burst.
/// Returns the latency of each pair that is given as proved after item 15.
fn proved_latencies(really_takes: Micros, is_hop: bool) -> Vec<Micros> {
    let expected = Expectation {
        legs: vec![Planned {
            mean: HOP,
            std_dev: 100,
            ..Planned::default()
        }],
        is_hop,
        keeps_order: true,
        limit: 80_000,
        reach: 80_000,
        ..Expectation::default()
    };
    let mut random = fastrand::Rng::with_seed(1);
    let entries = Vec::from_iter((0..80).map(|item| item * PERIOD + random.i64(0..500)));
    let (mut matcher, mut outcomes, mut times) = (
        InOrder::new(&expected, -10 * PERIOD, None),
        Vec::new(),
        Vec::new(),
    );
    let mut event = |time: Micros| {
        times.push(time);
        Event::exact(times.len() - 1, 0, time)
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
fn a_stage_that_has_dropped_items_unnoticed_is_not_taken_to_be_slow() {
    for is_hop in [true, false] {
        let latencies = proved_latencies(HOP, is_hop);
        assert!(
            latencies.len() > 30 && latencies.iter().all(|latency| *latency == HOP),
            "{latencies:?}"
        );
    }
}

#[test]
fn a_hop_that_really_is_slower_by_whole_periods_is_never_taken_to_be_quick() {
    let slow = 2 * PERIOD + 2 * HOP;
    let latencies = proved_latencies(slow, true);
    assert!(
        latencies.len() > 30 && latencies.iter().all(|latency| *latency == slow),
        "{latencies:?}"
    );
}

/// A stage that is planned to take 18 ms, and that has been idle. Times are milliseconds.
struct Stage {
    matcher: InOrder,
    expected: Expectation,
    times: Vec<Micros>,
    outcomes: Vec<Outcome>,
}

impl Stage {
    fn new() -> Self {
        let expected = Expectation {
            legs: vec![Planned {
                mean: 18_000,
                std_dev: 40_000,
                ..Planned::default()
            }],
            keeps_order: true,
            limit: 150_000,
            reach: 150_000,
            ..Expectation::default()
        };
        Self {
            matcher: InOrder::new(&expected, -10_000_000, None),
            expected,
            times: Vec::new(),
            outcomes: Vec::new(),
        }
    }

    fn event(&mut self, time: Micros, is_timed: bool) -> Event {
        self.times.push(time);
        let (id, time) = (self.times.len() - 1, time * 1000);
        Event {
            id,
            place: 0,
            time,
            order: time,
            is_timed,
            blur: 0,
        }
    }

    fn enter(&mut self, time: Micros, is_timed: bool) {
        let entry = self.event(time, is_timed);
        self.matcher.enter(entry, false, &mut self.outcomes);
    }

    fn exit(&mut self, time: Micros) {
        let exit = self.event(time, true);
        self.matcher.exit(&self.expected, exit, &mut self.outcomes);
    }

    fn pass(&mut self, time: Micros, took: Micros) {
        self.enter(time, true);
        self.exit(time + took);
    }

    fn take_proved(&mut self) -> Vec<Micros> {
        let mut latencies = Vec::new();
        for outcome in self.outcomes.drain(..) {
            if let Outcome::Paired {
                entry,
                exit,
                unproved: None,
            } = outcome
            {
                latencies.push(self.times[exit] - self.times[entry]);
            }
        }
        latencies
    }
}

#[test]
fn a_slow_spell_does_not_make_every_time_usual() {
    let mut usual = Usual::of(&Stage::new().expected.legs[0]);
    for latency in [[18_000; 4], [276_000; 4], [276_000; 4], [18_000; 4]].concat() {
        usual.learn(latency);
    }
    assert!(usual.holds(18_000, None) && !usual.holds(60_000, None));
}

#[test]
fn a_stage_that_has_written_off_too_few_finds_its_way_back() {
    let (mut stage, mut random) = (Stage::new(), fastrand::Rng::with_seed(1));
    for item in 0..40 {
        let time = item * 400 + random.i64(0..300);
        if item == 10 {
            stage.enter(time, true);
            stage.matcher.is_count_guessed = true;
            stage.matcher.usual.move_to(400_000);
            stage.matcher.last_latency = 400_000;
        } else {
            stage.pass(time, 18);
        }
        if item == 20 {
            stage.outcomes.clear();
        }
    }
    assert_eq!(stage.take_proved(), [18; 19]);
}

#[test]
fn an_entry_without_a_stamp_in_a_burst_is_not_taken_for_a_dropped_one() {
    let mut stage = Stage::new();
    for item in 0..10 {
        stage.pass(item * 400, 18);
    }
    for item in 0..12 {
        stage.enter(5000, item != 5);
    }
    for _ in 0..12 {
        stage.exit(5018);
    }
    assert!(
        !stage
            .outcomes
            .iter()
            .any(|it| matches!(it, Outcome::Lost(_)))
    );
    assert!(matches!(stage.matcher.state, State::InStep(0)));
}

/// Joins a regular stage whose exits come `lag` after an entry.
/// Returns the time of its last pair, and why that is not proved, if it is not.
fn join_a_regular_stage(
    expected: &Expectation,
    lag: Micros,
    unanswered: Option<i64>,
) -> (Micros, Option<Reason>) {
    let (mut matcher, mut outcomes) = (InOrder::new(expected, 0, unanswered), Vec::new());
    let event = |time: Micros| Event::exact(time as usize, 0, time);
    for item in 0..20 {
        matcher.enter(event(item * PERIOD), false, &mut outcomes);
        matcher.exit(expected, event(item * PERIOD + lag), &mut outcomes);
    }
    for outcome in &outcomes {
        if let Outcome::Paired {
            unproved: Some(doubt),
            ..
        } = outcome
        {
            assert_ne!(doubt.by, Some(0), "a doubt that leaves nothing open");
        }
    }
    match outcomes.pop() {
        Some(Outcome::Paired {
            entry,
            exit,
            unproved,
        }) => ((exit - entry) as Micros, unproved.map(|it| it.reason)),
        other => panic!("{other:?}"),
    }
}

/// The belt is planned to take half a period, and has room for four items.
fn doubt_on_a_belt(limit: Micros, unanswered: Option<i64>) -> Option<Reason> {
    let expected = Expectation {
        legs: vec![Planned {
            mean: PERIOD / 2,
            std_dev: 1000,
            ..Planned::default()
        }],
        habits: Habits {
            in_flight: Some(4),
            ..Habits::default()
        },
        is_hop: true,
        keeps_order: true,
        limit,
        reach: limit,
        ..Expectation::default()
    };
    join_a_regular_stage(&expected, PERIOD / 2, unanswered).1
}

#[test]
fn a_belt_is_in_doubt_if_its_counts_do_not_bear_out_the_plan() {
    // Under the shorter limit, the line seems to pause between any two items.
    for limit in [PERIOD, PERIOD / 3] {
        let doubt = |unanswered| doubt_on_a_belt(limit, unanswered);
        assert_eq!(doubt(None), None);
        assert_eq!(doubt(Some(0)), None);
        assert_eq!(doubt(Some(1)), Some(Reason::Unanswered));
        assert_eq!(doubt(Some(40)), Some(Reason::Miscounted));
        assert_eq!(doubt(Some(-40)), Some(Reason::Miscounted));
    }
}

#[test]
fn a_link_that_seems_quick_is_taken_to_be_empty_only_if_its_counts_agree() {
    let expected = Expectation {
        legs: vec![Planned::default()],
        habits: Habits {
            is_declared: true,
            ..Habits::default()
        },
        is_hop: true,
        keeps_order: true,
        limit: 3 * PERIOD / 2,
        reach: 5 * PERIOD,
        ..Expectation::default()
    };
    let join = |unanswered| join_a_regular_stage(&expected, 1000, unanswered);
    assert_eq!(join(Some(0)), (1000, None));
    for unanswered in [Some(1), Some(2), Some(40), Some(-3), None] {
        assert_eq!(join(unanswered).1, Some(Reason::HiddenOverlap));
    }
}

#[test]
fn the_time_between_two_items_is_no_pause_for_a_belt_however_short_the_limit() {
    const SLOW_PERIOD: Micros = 3_000_000;
    let expected = Expectation {
        legs: vec![Planned {
            mean: 10_000,
            std_dev: 1000,
            ..Planned::default()
        }],
        habits: Habits {
            in_flight: Some(16),
            ..Habits::default()
        },
        keeps_order: true,
        limit: 200_000,
        reach: 200_000,
        ..Expectation::default()
    };
    let event = |time: Micros| Event::exact(time as usize, 0, time);
    // The belt is a period slower from the start, or from the sixth item on.
    for (unanswered, first_slow) in [(1, 0), (0, 6)] {
        let (mut matcher, mut outcomes) = (InOrder::new(&expected, 0, Some(unanswered)), vec![]);
        for item in 1..20 {
            matcher.enter(event(item * SLOW_PERIOD), false, &mut outcomes);
            if item != first_slow {
                matcher.exit(&expected, event(item * SLOW_PERIOD + 10_000), &mut outcomes);
            }
        }
        let mut proved = Vec::new();
        for outcome in outcomes {
            if let Outcome::Paired {
                entry,
                unproved: None,
                ..
            } = outcome
            {
                proved.push(entry as Micros / SLOW_PERIOD);
            }
        }
        assert_eq!(proved, Vec::from_iter(1..first_slow));
    }
}
