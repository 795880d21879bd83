//! Adds stations to a user's boot file, so that they survive a power cycle with no monitor present.

use super::application::{learn_from_events, learn_from_files};
use super::layout::Placed;
use super::stations::Stations;
use crate::error::{Error, Result, suggest};
use crate::forte::boot::{self, Line};
use crate::forte::request::{Command, Request};
use crate::iec61499::behaviour::Catalogue;
use crate::iec61499::names::split;
use crate::iec61499::project::Resource;
use crate::iec61499::standard::{Dialect, PinType};
use crate::iec61499::value::Value;
use crate::input::source::Source;
use crate::observer::station::{Names, Origin, Part, Station};
use crate::observer::{format1, manifest};
use std::collections::BTreeSet;

/// The block, pin or resource that a request makes or changes.
fn object(request: &Request) -> Option<&str> {
    match request {
        Request::Create { name, .. } => Some(name),
        Request::State { name, .. } => name.as_deref(),
        Request::Write { pin, .. } | Request::Connect { to: pin, .. } => Some(pin),
        _ => None,
    }
}

/// The pin and the text, if the line writes text.
fn written_text(line: &Line) -> Option<(&str, String)> {
    let Request::Write { pin, literal } = &line.request else {
        return None;
    };
    match Value::parse(literal)? {
        Value::Text(_, text) => Some((pin, text)),
        _ => None,
    }
}

/// Whether the file has the station already, because it was exported from a project that has.
fn is_pushed(lines: &[Line], names: &Names) -> bool {
    let texts = lines
        .iter()
        .filter(|line| line.resource == names.resource)
        .filter_map(written_text);
    let is_page = |pin: &str| pin.starts_with(&names.inner(manifest::PAGE_PREFIX));
    let pages: Vec<String> = texts
        .filter(|(pin, _)| is_page(pin))
        .map(|(_, text)| text)
        .collect();
    manifest::parse(names, &pages).is_ok_and(|station| station.origin == Origin::Pushed)
}

/// The lines without those that an earlier run added for `owner`, in either format.
fn without_ours(lines: &[Line], owner: u32) -> Vec<&Line> {
    let mut prefixes: Vec<(String, String)> = Vec::new();
    let mut pushed = Vec::new();
    for line in lines {
        if let Some((pin, text)) = written_text(line)
            && let Some(prefix) = pin
                .strip_suffix(format1::RECORD)
                .filter(|prefix| !prefix.ends_with('.'))
            && format1::Record::parse(&text).is_some_and(|record| record.owner == owner)
        {
            prefixes.push((line.resource.clone(), prefix.into()));
        }
    }
    let resources: BTreeSet<&String> = lines.iter().map(|line| &line.resource).collect();
    for resource in resources {
        let names = Names {
            owner,
            resource: resource.clone(),
        };
        if is_pushed(lines, &names) {
            pushed.extend([Part::Reporter, Part::Relay].map(|part| names.home(part)));
        } else if !Names::is_own_resource(owner, resource) {
            prefixes.push((resource.clone(), names.inner("")));
        }
    }
    let is_our_resource =
        |name: &str| Names::is_own_resource(owner, name) && pushed.iter().all(|home| home != name);
    let is_ours = |line: &Line| match object(&line.request) {
        _ if is_our_resource(&line.resource) => true,
        Some(name) if line.resource.is_empty() => is_our_resource(name),
        Some(name) => prefixes
            .iter()
            .any(|(resource, prefix)| *resource == line.resource && name.starts_with(prefix)),
        None => false,
    };
    lines.iter().filter(|line| !is_ours(line)).collect()
}

/// The devices whose every observed block the file creates.
pub fn fitting_devices<'a>(source: &Source, stations: &'a Stations) -> Result<Vec<&'a str>> {
    let lines = boot::parse(source)?;
    let mut devices: Vec<&str> = stations
        .keys()
        .map(|location| location.device.as_str())
        .collect();
    devices.dedup();
    devices.retain(|device| {
        let mut own = stations
            .iter()
            .filter(|(location, _)| location.device == *device);
        own.all(|(_, station)| check(source, &lines, station).is_ok())
    });
    Ok(devices)
}

fn check(source: &Source, lines: &[Line], station: &Station) -> Result<()> {
    let resource = &station.names.resource;
    let mut created = BTreeSet::new();
    for line in lines.iter().filter(|line| line.resource == *resource) {
        if let Request::Create { name, .. } = &line.request {
            created.insert(name.as_str());
        }
    }
    let pins = station
        .taps
        .iter()
        .flat_map(|tap| tap.point.value.iter().chain([&tap.point.event]));
    let mut blocks = pins.map(|pin| split(pin.as_str()).0);
    match blocks.find(|block| *block != "START" && !created.contains(block)) {
        Some(block) => {
            let message = format!(
                "{} creates no block `{block}` in `{resource}`",
                source.path.display()
            );
            Err(Error::input(message).help(suggest(block, created)))
        }
        None => Ok(()),
    }
}

/// Each with its destination.
type Requests = Vec<(String, Request)>;

/// What builds a station, and what comes just before the start of the resource that it watches.
///
/// On 3.x that is all of it. Our resources start before the next part is built, so that the local
/// channels, whose lists have no lock, are not opened by two threads at once. On 2.x it is only the starts.
fn requests(station: &Station, dialect: Dialect, starts_its_own: bool) -> (Requests, Requests) {
    let (mut building, mut starting) = (Vec::new(), Vec::new());
    for part in [Part::Relay, Part::Reporter, Part::Taps] {
        let (home, mut network) = (station.names.home(part), station.network(part, dialect));
        if part == Part::Relay {
            network.blocks.extend(station.namesakes(dialect));
        }
        if part != Part::Taps {
            building.push((
                String::new(),
                Request::Create {
                    name: home.clone(),
                    type_name: dialect.spell("EMB_RES"),
                },
            ));
        }
        let blocks = network
            .blocks
            .iter()
            .flat_map(|block| Request::build(block, dialect.spell(&block.type_name)));
        let all = blocks.chain(network.connections.iter().map(Request::connect));
        building.extend(all.map(|request| (home.clone(), request)));
        if dialect == Dialect::V3 {
            starting.append(&mut building);
        }
        if part != Part::Taps && starts_its_own {
            starting.push((
                home,
                Request::State {
                    command: Command::Start,
                    name: None,
                },
            ));
        }
    }
    (building, starting)
}

/// The file with these stations in place of what `owner` put there before. It has LF line ends, as FORTE needs.
pub fn with_stations(
    source: &Source,
    owner: u32,
    stations: Vec<Station>,
    placed: &[Placed],
) -> Result<String> {
    let lines = boot::parse(source)?;
    let dialect = boot::dialect(&lines);
    let mut kept = without_ours(&lines, owner);
    if dialect == Dialect::V2 {
        kept = boot::with_starts_last(&kept);
    }
    let first_start = kept.iter().position(|line| line.started().is_some());
    let networks = boot::networks(&lines);
    let (mut built, mut additions) = (Vec::new(), vec![Vec::new(); kept.len()]);
    for mut station in stations
        .into_iter()
        .filter(|station| !is_pushed(&lines, &station.names))
    {
        let resource = station.names.resource.clone();
        check(source, &lines, &station)?;
        let starts = |line: &&Line| {
            line.started()
                .is_some_and(|name| name == resource || name.is_empty())
        };
        let start = kept.iter().position(starts).ok_or_else(|| {
            Error::input(format!(
                "{} never starts the resource `{resource}`",
                source.path.display()
            ))
        })?;
        let network = networks
            .iter()
            .find(|(name, _)| *name == resource)
            .map(|(_, network)| network.clone());
        let application = Resource {
            network: network.unwrap_or_default(),
            is_unsorted: true,
            ..Resource::default()
        };
        let type_of = &PinType::of_standard;
        learn_from_files(&mut station, &application.network, dialect, type_of, placed)?;
        learn_from_events(&mut station, application, &Catalogue::default(), dialect)?;
        let (building, starting) = requests(&station, dialect, kept[start].started() != Some(""));
        built.extend(building);
        additions[start].extend(starting);
    }
    if let Some(first_start) = first_start {
        additions[first_start].splice(..0, built);
    }
    let (mut text, mut id) = (String::new(), 100_000);
    for (line, before) in kept.iter().zip(additions) {
        for (destination, request) in before {
            id += 1;
            text += &boot::line(&destination, &request, id);
        }
        text += source.text[line.span.clone()].trim();
        text.push('\n');
    }
    Ok(text)
}
