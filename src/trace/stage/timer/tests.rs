use super::Timer;
use crate::observer::Micros;
use crate::trace::stage::{Event, Expectation, Outcome, Planned};

const MS: Micros = 1000;

/// Takes the times of entries and exits in milliseconds, and tells what became of each entry.
fn fates(idle_since: Micros, entries: &[Micros], exits: &[Micros]) -> Vec<String> {
    let expected = Expectation {
        legs: vec![Planned::default()],
        limit: 80 * MS,
        reach: 80 * MS,
        ..Expectation::default()
    };
    let times = [entries, exits].concat();
    let mut ids = Vec::from_iter(0..times.len());
    ids.sort_by_key(|&id| times[id]);
    let (mut timer, mut outcomes) = (Timer::new(&expected, idle_since * MS), Vec::new());
    for id in ids {
        let time = times[id] * MS;
        let event = Event {
            id,
            place: 0,
            time,
            order: time,
            is_timed: true,
            blur: 0,
        };
        timer.look(&expected, time, &mut outcomes);
        match id < entries.len() {
            true => timer.enter(event, false, &mut outcomes),
            false => timer.exit(&expected, event, &mut outcomes),
        }
    }
    let mut fates = vec![String::new(); entries.len()];
    for outcome in outcomes {
        match outcome {
            Outcome::Paired {
                entry,
                exit,
                unproved: None,
            }
            | Outcome::Merged { entry, exit } => {
                fates[entry] = (times[exit] - times[entry]).to_string();
            }
            Outcome::Paired { entry, .. } | Outcome::Unsure(entry, _) => fates[entry] = "?".into(),
            Outcome::MayHaveLeft(entry, _) => fates[entry] = "?".into(),
            Outcome::Lost(entry) => fates[entry] = "lost".into(),
            _ => {}
        }
    }
    fates
}

const LONG_AGO: Micros = -5000;

#[test]
fn a_start_that_was_ignored_while_it_was_slow_shifts_no_later_item() {
    assert_eq!(
        fates(LONG_AGO, &[0, 250, 300, 500, 750], &[20, 370, 520, 770]),
        ["20", "120", "?", "20", "20"]
    );
}

#[test]
fn a_timer_that_is_slower_than_its_items_come_loses_every_second_one() {
    assert_eq!(
        fates(LONG_AGO, &[0, 50, 100, 150, 200, 250], &[90, 190, 290]),
        ["90", "?", "90", "lost", "90", "lost"]
    );
}

#[test]
fn two_starts_at_once_share_the_exit() {
    assert_eq!(fates(LONG_AGO, &[0, 0, 200], &[5, 205]), ["5", "5", "5"]);
}

#[test]
fn a_start_just_before_the_exit_may_begin_the_next_run() {
    assert_eq!(fates(LONG_AGO, &[0, 49], &[50, 100]), ["50", "51"]);
    assert_eq!(fates(LONG_AGO, &[0, 49, 55], &[50, 105]), ["50", "?", "50"]);
}

#[test]
fn a_run_that_was_stopped_is_lost_and_the_next_may_have_been_its_own() {
    assert_eq!(
        fates(LONG_AGO, &[0, 100, 200, 300], &[20, 220, 320]),
        ["20", "lost", "?", "20"]
    );
}

#[test]
fn the_first_exit_on_a_busy_line_counts_only_if_the_next_bears_it_out_or_the_line_pauses() {
    assert_eq!(fates(0, &[10, 60], &[30, 80]), ["20", "20"]);
    assert_eq!(fates(0, &[10, 40, 90], &[20, 100]), ["?", "60", "?"]);
    assert_eq!(fates(0, &[10, 5000], &[30]), ["20", ""]);
    assert_eq!(fates(40, &[40, 90], &[0, 60, 140]), ["?", "50"]);
}

#[test]
fn a_run_that_began_unseen_does_not_make_the_first_item_quick() {
    assert_eq!(fates(0, &[190, 390, 590], &[210, 610]), ["?", "220", "?"]);
}

#[test]
fn a_timer_that_is_slower_by_just_one_period_is_measured_from_its_third_run() {
    let entries = Vec::from_iter((0..9).map(|item| item * 200));
    assert_eq!(
        fates(LONG_AGO, &entries, &[20, 420, 820, 1220, 1620]),
        ["20", "lost", "?", "lost", "?", "220", "?", "220", "lost"]
    );
}

#[test]
fn a_start_just_before_the_exit_is_not_missed_if_it_was_ignored() {
    assert_eq!(fates(LONG_AGO, &[0, 19], &[20]), ["20", "?"]);
}
