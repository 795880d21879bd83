use super::ByLatency;
use crate::observer::Micros;
use crate::trace::graph::Habits;
use crate::trace::reason::Reason;
use crate::trace::stage::{Event, Expectation, Outcome, Planned};
use std::collections::HashMap;

const MS: Micros = 1000;
const ITEMS: usize = 0;
const OTHER_WORK: usize = 1;
const FINISH: usize = 2;

fn shared_timer() -> Expectation {
    let leg = |from: usize| Planned {
        from,
        to: FINISH,
        mean: 40 * MS,
        std_dev: MS / 2,
    };
    Expectation {
        legs: vec![leg(ITEMS), leg(OTHER_WORK)],
        habits: Habits {
            in_flight: Some(1),
            ..Habits::default()
        },
        holds_one: true,
        limit: 80 * MS,
        reach: 80 * MS,
        ..Expectation::default()
    }
}

#[test]
fn a_timer_that_swallowed_a_start_while_it_was_slow_is_measured_rightly_afterwards() {
    let expected = shared_timer();
    let mut matcher = ByLatency::new(&expected, -1000 * MS);
    let (mut outcomes, mut times, mut own_entries) = (Vec::new(), Vec::new(), HashMap::new());
    let mut event = |place: usize, time: Micros| {
        times.push(time);
        Event::exact(times.len() - 1, place, time)
    };
    for item in 0..40 {
        let (start, is_slow) = (item * 250 * MS, (10..16).contains(&item));
        let entry = event(ITEMS, start);
        matcher.enter(&expected, entry, false, &mut outcomes);
        if item == 15 {
            let swallowed = event(ITEMS, start + 90 * MS);
            matcher.enter(&expected, swallowed, false, &mut outcomes);
        }
        let exit = event(FINISH, start + if is_slow { 120 * MS } else { 40 * MS });
        matcher.exit(&expected, exit, &mut outcomes);
        matcher.look(&expected, exit.time, &mut outcomes);
        own_entries.insert(exit.id, entry.id);
    }
    let mut paired = 0;
    for outcome in outcomes {
        if let Outcome::Paired { entry, exit, .. } = outcome {
            assert_eq!(entry, own_entries[&exit], "at {} µs", times[exit]);
            paired += 1;
        }
    }
    assert!(paired >= 38, "{paired}");
}

#[test]
fn an_entry_that_has_lost_its_exit_while_the_stage_was_slow_makes_no_later_item_late() {
    let mut expected = shared_timer();
    (expected.holds_one, expected.habits) = (false, Habits::default());
    let mut matcher = ByLatency::new(&expected, -1000 * MS);
    let (mut outcomes, mut random) = (Vec::new(), fastrand::Rng::with_seed(1));
    for item in 0..60 {
        let start = item as Micros * 300 * MS + random.i64(0..60 * MS);
        let took = if (10..20).contains(&item) { 120 } else { 40 };
        matcher.enter(
            &expected,
            Event::exact(item, ITEMS, start),
            false,
            &mut outcomes,
        );
        if item == 19 {
            continue;
        }
        let exit = Event::exact(item, FINISH, start + took * MS);
        matcher.exit(&expected, exit, &mut outcomes);
        matcher.look(&expected, exit.time, &mut outcomes);
    }
    let mut proved = Vec::new();
    for outcome in outcomes {
        if let Outcome::Paired {
            entry,
            exit: exit @ 25..,
            unproved: None,
        } = outcome
        {
            proved.push(entry == exit);
        }
    }
    assert!(proved.len() > 25 && !proved.contains(&false), "{proved:?}");
}

/// Every third item comes in the same tick as other work, of which all comes out.
fn outcomes_beside_other_work(do_items_pass: bool) -> Vec<Outcome> {
    let mut expected = shared_timer();
    expected.holds_one = false;
    expected.habits = Habits {
        may_leave: true,
        ..Habits::default()
    };
    let mut matcher = ByLatency::new(&expected, -1000 * MS);
    let mut outcomes = Vec::new();
    for item in 0..30 {
        let start = item as Micros * 300 * MS;
        let other_start = start + if item % 3 == 0 { 20 } else { 100 * MS };
        let mut events = vec![
            Event::exact(item, ITEMS, start),
            Event::exact(100 + item, OTHER_WORK, other_start),
            Event::exact(100 + item, FINISH, other_start + 40 * MS),
        ];
        events.extend(do_items_pass.then(|| Event::exact(item, FINISH, start + 40 * MS)));
        events.sort_by_key(|event| event.time);
        for event in events {
            match event.place {
                FINISH => matcher.exit(&expected, event, &mut outcomes),
                _ => matcher.enter(&expected, event, false, &mut outcomes),
            }
            matcher.look(&expected, event.time, &mut outcomes);
        }
    }
    outcomes
}

#[test]
fn an_item_that_is_turned_away_is_not_given_the_exit_of_other_work_in_the_same_tick() {
    let outcomes = outcomes_beside_other_work(false);
    let is_an_items = |each: &&Outcome| matches!(each, Outcome::Paired { entry: ..100, .. });
    assert_eq!(outcomes.iter().find(is_an_items), None);
    assert!(outcomes.contains(&Outcome::Unsure(3, Reason::SideBySide)));
    assert!(outcomes.contains(&Outcome::Left(4)));
}

#[test]
fn an_item_and_other_work_in_the_same_tick_are_both_paired_if_both_come_out() {
    let outcomes = outcomes_beside_other_work(true);
    let is_true =
        |each: &&Outcome| matches!(each, Outcome::Paired { entry, exit, .. } if entry == exit);
    assert_eq!(outcomes.iter().filter(is_true).count(), 60);
}
