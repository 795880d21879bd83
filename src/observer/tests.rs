//! What every station has to be, whatever it watches.

use super::Format;
use super::check::{Check, Observer};
use super::manifest::{self, Unreadable};
use super::station::{Names, Origin, Pace, Part, Station};
use super::tap::{Point, Tap};
use crate::iec61499::names::Pin;
use crate::iec61499::standard::{Dialect, is_source};
use crate::iec61499::value::{LREAL, Value};
use std::collections::{HashMap, HashSet};

const PARTS: [Part; 3] = [Part::Taps, Part::Reporter, Part::Relay];

/// A chain of components, a sampled value on the chain's first event, and an assumption.
fn station(components: usize, is_quiet: bool) -> Station {
    let pin = |text: &str| Pin::parse(text).unwrap();
    let mut taps: Vec<Tap> = (0..=components)
        .map(|n| Tap::new(Point::of_event(&pin(&format!("S{n}.EO"))), is_quiet))
        .collect();
    taps.push(Tap::new(
        Point::with_value(&pin("S0.EO"), &pin("S0.Q")),
        true,
    ));
    let observer = |name: String, check, start, finish, threshold| Observer {
        name,
        check,
        start,
        finish,
        threshold,
        comment: String::new(),
        description: String::new(),
    };
    let check = if is_quiet {
        Check::Latency
    } else {
        Check::Watchdog
    };
    let mut observers: Vec<Observer> = (0..components)
        .map(|n| observer(format!("FC_{n}"), check, n, n + 1, Value::Time(0)))
        .collect();
    for check in [Check::Ceiling, Check::Change] {
        observers.push(observer(
            format!("FC_{}", check.word()),
            check,
            components + 1,
            components + 1,
            LREAL.zero(),
        ));
    }
    Station {
        names: Names {
            owner: 7,
            resource: "RES".into(),
        },
        format: Format::LATEST,
        id: 0xABCD,
        monitor: "127.0.0.1:1".parse().unwrap(),
        origin: Origin::Deployed,
        is_quiet,
        tick_ms: 1,
        pace: Pace { ping: 0, beat: 0 },
        taps,
        observers,
        queue_use: Default::default(),
    }
}

fn stations() -> [Station; 4] {
    let earlier = Station {
        format: Format::Two,
        ..station(2, false)
    };
    [
        station(1, false),
        station(200, false),
        station(40, true),
        earlier,
    ]
}

#[test]
fn a_tap_takes_the_places_in_the_queue_that_it_is_counted_with() {
    for tap in [false, true]
        .into_iter()
        .flat_map(|is_quiet| station(1, is_quiet).taps)
    {
        let mut alone = station(1, false);
        alone.taps = vec![tap.clone()];
        alone.observers.clear();
        let connections = alone.network(Part::Taps, Dialect::V2).connections;
        let fed = connections
            .iter()
            .filter(|each| each.from == tap.point.event.as_str());
        assert_eq!(fed.count(), tap.inputs_per_event(), "{tap:?}");
    }
}

#[test]
fn the_applications_resource_gets_no_timer_and_no_socket() {
    for station in stations() {
        for block in station.network(Part::Taps, Dialect::V2).blocks {
            assert!(!is_source(&block.type_name, "EO"), "{block:?}");
            let mut ids = block.parameters.iter().filter(|(input, _)| input == "ID");
            assert!(ids.all(|(_, id)| id.starts_with("\"loc[")), "{block:?}");
        }
    }
}

/// FORTE drops events beyond 256 in a resource's queue.
#[test]
fn no_event_fans_out_further_than_the_queue_takes() {
    for (station, part) in stations()
        .iter()
        .flat_map(|station| PARTS.map(|part| (station, part)))
    {
        let mut targets: HashMap<String, HashSet<String>> = HashMap::new();
        for each in station.network(part, Dialect::V2).connections {
            targets.entry(each.from).or_default().insert(each.to);
        }
        let most = if part == Part::Taps { 32 } else { 160 };
        let is_event = |output: &&String| !output.ends_with(".OUT") && !output.ends_with(".ET");
        assert_eq!(
            targets
                .keys()
                .filter(is_event)
                .find(|output| targets[*output].len() > most),
            None
        );
    }
}

#[test]
fn a_manifest_gives_its_station_back_or_says_why_not() {
    for station in stations() {
        let mut pages = manifest::of(&station);
        assert_eq!(
            manifest::parse(&station.names, &pages).as_ref(),
            Ok(&station)
        );
        pages[0] = pages[0].replacen("fc", "fc1", 1);
        assert_eq!(
            manifest::parse(&station.names, &pages),
            Err(Unreadable::LaterFormat)
        );
        assert_eq!(
            manifest::parse(&station.names, &pages[1..]),
            Err(Unreadable::Incomplete)
        );
    }
}

/// Repairs and rollbacks build format 2 from a manifest, and removal goes by the same networks.
#[test]
fn a_manifest_of_format_2_gives_the_networks_that_were_released() {
    let names = Names {
        owner: 0xFD5E_014E,
        resource: "R".into(),
    };
    let lines = Vec::from_iter(include_str!("../../tests/formats/observers-2.txt").lines());
    let mut compared = 0;
    for file in lines.chunks(2) {
        let (name, text) = (file[0], file[1]);
        let Some(page) = text.split("&apos;").nth(1) else {
            continue;
        };
        let station = manifest::parse(&names, &[page.into()]).unwrap();
        let part = match name.contains("TAPS") {
            true => Part::Taps,
            false => Part::Reporter,
        };
        let dialect = match text.contains("::") {
            true => Dialect::V3,
            false => Dialect::V2,
        };
        let built = station.composite(part, dialect).network.connections;
        let mut built = Vec::from_iter(built.iter().map(|it| format!("{} {}", it.from, it.to)));
        let is_connection = |entry: &&str| entry.contains('.') && !entry.contains(['&', '#']);
        let mut released = Vec::from_iter(text.split("; ").filter(is_connection).map(String::from));
        // Only the order of one output's connections decides what a network does.
        for connections in [&mut built, &mut released] {
            connections.sort_by_key(|each| each.split(' ').next().map(String::from));
        }
        assert_eq!(built, released, "{name}");
        compared += 1;
    }
    assert_eq!(compared, 4);
}
