//! The decisions of a deployment, with no device: what a station is made of, and what has to change.

use super::difference::{Difference, difference};
use super::layout::{Unwired, place};
use super::stations::{caution, gather, refusal};
use super::survey::Found;
use crate::iec61499::value::Value;
use crate::observer::station::{Origin, Station};
use crate::plant::model::{Location, Plant};
use crate::plant::plan::Plan;

/// A component of 100 ms from one signal to another, and from the block `B<from>` to `B<to>`.
fn component(name: &str, signals: [&str; 2], [from, to]: [usize; 2]) -> String {
    let [input, output] = signals;
    format!(
        "[components.{name}]\ninputs = '{input}'\noutputs = '{output}'\ndevice = 'd'\nresource = 'RES'\n\
         properties.latency = {{ mean = '100 ms', std_dev = '5 ms', start = 'B{from}.EO', finish = 'B{to}.EO' }}\n"
    )
}

pub(super) fn station_of(body: &str) -> (Location, Station) {
    let text = format!("format = 2\ndevices.d.address = '127.0.0.1:1'\n{body}");
    let plan = Plan::of(Plant::from_toml("plant.toml", &text).unwrap()).unwrap();
    let placed = place(&plan, &plan.normal_modes(), Unwired::Refuse).unwrap();
    gather(&plan, &placed).unwrap().pop_first().unwrap()
}

fn chain(length: usize, settings: &str) -> (Location, Station) {
    let mut body = format!("[contracts.c]\ninputs = 's0'\noutputs = 's{length}'\n{settings}\n");
    for at in 0..length {
        let signals = [format!("s{at}"), format!("s{}", at + 1)];
        body += &component(&format!("C{at}"), [&signals[0], &signals[1]], [at, at + 1]);
    }
    station_of(&body)
}

fn two() -> (Location, Station) {
    chain(2, "limit = '1 s'")
}

fn deployed(station: &Station) -> Found {
    Found {
        station: Some(station.clone()),
        pages: 1,
        is_described: true,
        ..Found::default()
    }
}

fn words(difference: &Difference) -> Vec<&'static str> {
    difference
        .changes
        .iter()
        .map(|each| each.change.word())
        .collect()
}

fn is_rebuilt(difference: &Difference) -> [bool; 2] {
    [difference.removes, difference.installs]
}

#[test]
fn a_station_is_built_once_kept_while_it_is_wanted_and_then_removed() {
    let (location, station) = two();
    let first = difference(&location, &Found::default(), Some(&station)).unwrap();
    assert_eq!(
        (words(&first), is_rebuilt(&first)),
        (vec!["add"; 2], [false, true])
    );
    let again = difference(&location, &deployed(&station), Some(&station)).unwrap();
    assert_eq!(
        (words(&again), is_rebuilt(&again)),
        (vec!["keep"; 2], [false; 2])
    );
    let last = difference(&location, &deployed(&station), None).unwrap();
    assert_eq!(
        (words(&last), is_rebuilt(&last)),
        (vec!["remove"; 2], [true, false])
    );
}

/// Tightening comes first, so that the thresholds never add up to more than the limit.
#[test]
fn new_thresholds_are_written_and_the_tighter_are_kept_apart_from_the_looser() {
    let (location, there) = two();
    let mut wanted = there.clone();
    wanted.observers[0].threshold = Value::milliseconds(500.0);
    wanted.observers[1].threshold = Value::milliseconds(50.0);
    let found = difference(&location, &deployed(&there), Some(&wanted)).unwrap();
    assert_eq!(
        (words(&found), is_rebuilt(&found)),
        (vec!["loosen", "tighten"], [false; 2])
    );
    assert!(matches!(&found.tighter[..], [only] if only.value == Value::milliseconds(50.0)));
    assert!(matches!(&found.looser[..], [only] if only.value == Value::milliseconds(500.0)));
}

#[test]
fn one_more_component_rebuilds_the_station_and_is_all_that_is_told_as_new() {
    let ((location, there), (_, wanted)) = (two(), chain(3, "limit = '1 s'"));
    let found = difference(&location, &deployed(&there), Some(&wanted)).unwrap();
    assert_eq!(
        (words(&found), is_rebuilt(&found)),
        (vec!["keep", "keep", "add"], [true; 2])
    );
    assert!(found.tighter.is_empty() && found.looser.is_empty());
}

#[test]
fn a_damaged_or_half_deployed_station_is_replaced_and_the_damage_is_named() {
    let (location, station) = two();
    let mut damaged = deployed(&station);
    damaged.damage = Some("its resource was reset".into());
    let found = difference(&location, &damaged, Some(&station)).unwrap();
    assert_eq!(words(&found), ["remove", "remove", "add", "add"]);
    assert_eq!(
        (found.changes[0].detail.as_str(), is_rebuilt(&found)),
        ("its resource was reset", [true; 2])
    );

    damaged.station = None;
    let found = difference(&location, &damaged, None).unwrap();
    assert_eq!(
        (words(&found), is_rebuilt(&found)),
        (vec!["remove"], [true, false])
    );
}

#[test]
fn a_station_that_came_with_the_project_is_never_removed_or_rebuilt() {
    let (location, station) = two();
    let pushed = deployed(&Station {
        origin: Origin::Pushed,
        ..station.clone()
    });
    for wanted in [None, Some(&station)] {
        let found = difference(&location, &pushed, wanted).unwrap();
        assert_eq!(
            (words(&found), is_rebuilt(&found)),
            (vec!["keep"; 2], [false; 2])
        );
    }
    let (_, longer) = chain(3, "limit = '1 s'");
    let error = difference(&location, &pushed, Some(&longer)).unwrap_err();
    assert!(error.to_string().contains("run `push` again"), "{error}");
}

#[test]
fn neighbours_share_the_tap_between_them() {
    let (_, station) = chain(5, "limit = '1 s'");
    assert_eq!((station.observers.len(), station.taps.len()), (5, 6));
}

#[test]
fn a_station_is_quiet_only_if_the_contract_has_slack_for_what_silence_can_hide() {
    let is_quiet = |limit: &str| {
        chain(2, &format!("report = 'violations'\nlimit = '{limit}'"))
            .1
            .is_quiet
    };
    assert_eq!(
        [is_quiet("1 s"), is_quiet("201 ms"), two().1.is_quiet],
        [true, false, false]
    );
}

#[test]
fn less_slack_means_more_pings() {
    let ping = |limit: &str| chain(2, &format!("limit = '{limit}'")).1.ping_period();
    assert_eq!([ping("1 s"), ping("210 ms")], [10_000, 1000]);
}

#[test]
fn taps_in_a_row_fit_where_as_many_side_by_side_would_overflow_the_queue() {
    let (location, in_a_row) = chain(100, "limit = '60 s'");
    assert_eq!(
        (refusal(&location, &in_a_row), caution(&location, &in_a_row)),
        (None, None)
    );

    let fan = |first_block: fn(usize) -> usize| {
        let mut body = String::new();
        for at in 1..=100 {
            let (input, output) = (format!("i{at}"), format!("o{at}"));
            body += &component(&format!("C{at}"), [&input, &output], [first_block(at), at]);
            body += &format!(
                "[contracts.c{at}]\ninputs = '{input}'\noutputs = '{output}'\nlimit = '1 s'\n"
            );
        }
        station_of(&body).1
    };
    let refused = refusal(&location, &fan(|_| 0)).unwrap().message;
    assert!(refused.contains("side by side from `B0.EO`"), "{refused}");
    let apart = fan(|at| 1000 + at);
    assert!(
        caution(&location, &apart)
            .unwrap()
            .contains("100 separate chains")
    );
}
