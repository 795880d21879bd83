use super::{Cause, Known, find};
use crate::deploy::tests::station_of;
use crate::iec61499::behaviour::Catalogue;
use crate::iec61499::events::Events;
use crate::iec61499::network::Network;
use crate::iec61499::project::Resource;
use crate::iec61499::standard::Dialect;
use crate::observer::station::Station;
use crate::observer::tap::Topology;

/// The text for each number up to `count`, which stands in it as `#`.
fn each(count: usize, text: &str) -> String {
    let numbered = |number: usize| text.replace('#', &number.to_string()) + " ";
    (0..count).map(numbered).collect()
}

/// Each word is `start>finish`, for a component with a contract of its own.
fn watching(pins: &str) -> Station {
    let mut body = String::new();
    for (at, word) in pins.split_whitespace().enumerate() {
        let (start, finish) = word.split_once('>').unwrap();
        let signals = format!("inputs = 'i{at}'\noutputs = 'o{at}'\n");
        body += &format!(
            "[contracts.c{at}]\n{signals}limit = '1 s'\n[components.C{at}]\n{signals}device = 'd'\nresource = 'RES'\n\
             properties.latency = {{ mean = '9 ms', std_dev = '5 ms', start = '{start}', finish = '{finish}' }}\n"
        );
    }
    station_of(&body).1
}

/// What is found with the application's connections, and without them.
fn causes(application: &str, mut station: Station) -> [Option<Cause>; 2] {
    let network = Network::of_words(application);
    let topology = Topology::of(&network, true);
    for tap in &mut station.taps {
        tap.surroundings = topology.around(&tap.point.event);
    }
    let resource = Resource {
        network,
        ..Resource::default()
    };
    let pins = Vec::from_iter(station.taps.iter().map(|tap| tap.point.event.as_str()));
    let known = Known {
        events: &Events::of(vec![resource], &Catalogue::default(), &pins),
        resource: 0,
    };
    [Some(known), None].map(|known| Some(find(&station, known, Some(Dialect::V2))?.cause))
}

fn from_the_clock() -> Option<Cause> {
    Some(Cause::OneEvent("Clock.EO".into()))
}

#[test]
fn lanes_that_one_event_starts_are_found_behind_counters_switches_and_unknown_blocks() {
    for (type_name, input, output) in [
        ("E_CTU", "CU", "CUO"),
        ("E_SWITCH", "EI", "EO0"),
        ("Station", "GO", "DONE"),
    ] {
        let lane = format!("L#:{type_name} M#:E_CTU Clock.EO>L#.{input} L#.{output}>M#.CU");
        let application = "Clock:E_CYCLE ".to_owned() + &each(40, &lane);
        let found = |lanes| {
            let pins = each(lanes, &format!("L#.{output}>M#.CUO"));
            causes(&application, watching(&pins))
        };
        assert_eq!(found(22), [None, None], "{type_name}");
        let unknown = Some(Cause::UnknownConnections(23));
        assert_eq!(found(23), [from_the_clock(), unknown], "{type_name}");
    }
}

#[test]
fn lanes_in_a_row_fit_where_the_connections_show_it() {
    let mut application = "Clock:E_CYCLE Clock.EO>L0.EI ".to_owned();
    for lane in 0..40 {
        let next = lane + 1;
        application += &format!(
            "L{lane}:E_SPLIT M{lane}:E_CTU L{lane}.EO1>M{lane}.CU L{lane}.EO2>L{next}.EI "
        );
    }
    assert_eq!(
        causes(&application, watching(&each(40, "L#.EO1>M#.CUO"))),
        [None, Some(Cause::UnknownConnections(40))]
    );
}

#[test]
fn a_switch_takes_the_places_of_one_output() {
    let lane = "L#:E_SWITCH Clock.EO>L#.EI L#.EO0>End.START L#.EO1>End.START";
    let application = "Clock:E_CYCLE End:E_DELAY ".to_owned() + &each(20, lane);
    let station = watching(&each(20, "L#.EO0>End.EO L#.EO1>End.EO"));
    assert_eq!(causes(&application, station)[0], None);
}

#[test]
fn timers_that_can_be_due_at_once_add_up() {
    let lanes = |text: &str| each(6, text).replace('%', "#");
    let timer = "T#:E_CYCLE ".to_owned() + &lanes("B%x#:E_CTU T%.EO>B%x#.CU");
    let (application, pins) = (each(8, &timer), lanes("T%.EO>B%x#.CUO"));
    assert_eq!(
        causes(&application, watching(&each(5, &pins))),
        [None, None]
    );
    assert_eq!(
        causes(&application, watching(&each(8, &pins))),
        [Some(Cause::Sources(8)), Some(Cause::Sources(8))]
    );
}

#[test]
fn no_more_timers_count_than_can_wait_for_a_resource() {
    let application = each(100, "T#:E_CYCLE B#:E_CTU T#.EO>B#.CU");
    let station = watching(&each(100, "T#.EO>B#.CUO"));
    assert_eq!(causes(&application, station), [None, None]);
}

#[test]
fn a_pin_counts_as_often_as_it_is_sure_to_fire_in_one_turn() {
    let found = |lane: &str| {
        let application = "Clock:E_CYCLE Done:E_CTU ".to_owned() + &each(40, lane);
        let [known, _] = causes(&application, watching("Clock.EO>Done.CUO"));
        known
    };
    let counters = "L#:E_CTU Clock.EO>L#.CU L#.CUO>Done.CU";
    assert_eq!(found(counters), from_the_clock());
    assert_eq!(found("L#:E_PERMIT Clock.EO>L#.EI L#.EO>Done.CU"), None);
}

#[test]
fn the_components_of_one_way_are_in_a_row_whatever_their_gaps_and_rejects() {
    let mut body = "[contracts.c]\ninputs = 's0'\noutputs = 's30'\nlimit = '9 s'\n".to_owned();
    for at in 0..30 {
        let next = at + 1;
        body += &format!(
            "[components.C{at}]\ninputs = 's{at}'\noutputs = 's{next}'\ndevice = 'd'\nresource = 'RES'\n\
             properties.latency = {{ mean = '9 ms', std_dev = '5 ms', start = 'A{at}.CUO', finish = 'B{at}.EO0', rejects = 'B{at}.EO1' }}\n"
        );
    }
    assert_eq!(find(&station_of(&body).1, None, Some(Dialect::V2)), None);
}
