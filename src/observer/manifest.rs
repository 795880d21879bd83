//! What a station says about itself on the device, so that any host can finish or undo its
//! deployment: words in the inputs of blocks that do nothing.

use super::Format;
use super::builder::Builder;
use super::check::{Check, Observer};
use super::station::{Names, Origin, Pace, QueueUse, Station};
use super::tap::{Point, Tap};
use crate::iec61499::names::{Pin, is_name};
use crate::iec61499::value::{DataType, LREAL, STRING, Value};

/// In bytes. 3.x never answers a request of more than 1,500.
const PAGE: usize = 1000;
pub const PAGE_PREFIX: &str = "MANIFEST";
const END: &str = "end";

/// The block that holds one page, counted from 1.
pub fn page_block(page: usize) -> String {
    format!("{PAGE_PREFIX}{page}")
}

/// Joins words into pages.
pub fn pages(words: impl IntoIterator<Item = String>) -> Vec<String> {
    let mut pages: Vec<String> = Vec::new();
    for word in words {
        match pages.last_mut() {
            Some(page) if page.len() + word.len() < PAGE => *page += &format!(" {word}"),
            _ => pages.push(word),
        }
    }
    pages
}

pub fn tap_word(tap: &Tap) -> String {
    let value = tap.point.value.as_ref().map_or("", Pin::as_str);
    let (depth, carrier) = (tap.depth(), tap.carrier.name);
    format!("tap,{},{value},{depth},{carrier}", tap.point.event)
}

pub fn parse_tap(word: &str) -> Option<Tap> {
    let ["tap", event, value, depth, carrier] = word.split(',').collect::<Vec<_>>()[..] else {
        return None;
    };
    let point = Point {
        event: Pin::parse(event).ok()?,
        value: Pin::parse(value).ok(),
    };
    Some(Tap {
        carrier: DataType::named(carrier)?,
        ..Tap::new(point, depth != "1")
    })
}

fn parse_observer(word: &str, taps: &[Tap]) -> Option<Observer> {
    let [check, name, start, finish] = word.split(',').collect::<Vec<_>>()[..] else {
        return None;
    };
    let position = |text: &str| text.parse().ok().filter(|position| *position < taps.len());
    let check = Check::ALL.into_iter().find(|known| known.word() == check)?;
    let finish: usize = position(finish)?;
    let threshold = match check {
        Check::Watchdog | Check::Latency => Value::Time(0),
        Check::Ceiling => taps[finish].carrier.zero(),
        Check::Change => LREAL.zero(),
    };
    is_name(name).then_some(Observer {
        name: name.into(),
        check,
        start: position(start)?,
        finish,
        threshold,
        comment: String::new(),
        description: String::new(),
    })
}

fn words(station: &Station) -> Vec<String> {
    let origin = match station.origin {
        Origin::Deployed => "deployed",
        Origin::Pushed => "pushed",
    };
    let reports = if station.is_quiet { "quiet" } else { "all" };
    let mut words = vec![
        format!("fc{}", station.format as u16),
        format!("{:x}", station.id),
        station.monitor.to_string(),
        origin.into(),
        reports.into(),
        station.tick_ms.to_string(),
    ];
    words.extend(station.taps.iter().map(tap_word));
    for each in &station.observers {
        let check = each.check.word();
        words.push(format!(
            "{check},{},{},{}",
            each.name, each.start, each.finish
        ));
    }
    words.push(END.into());
    words
}

pub fn of(station: &Station) -> Vec<String> {
    pages(words(station))
}

pub fn declare(builder: &mut Builder, station: &Station) {
    for (position, page) in of(station).into_iter().enumerate() {
        let literal = Value::Text(&STRING, page).literal();
        let comment = "Lets deploy and status recognise this";
        builder.latch(&page_block(position + 1), &STRING, &literal, comment);
    }
}

#[derive(Debug, PartialEq)]
pub enum Unreadable {
    /// Its deployment was interrupted, or a reset has wiped it.
    Incomplete,
    LaterFormat,
}

/// The station of a manifest's pages, with its thresholds and its pace still at zero.
pub fn parse(names: &Names, pages: &[String]) -> Result<Station, Unreadable> {
    let words: Vec<&str> = pages.iter().flat_map(|page| page.split(' ')).collect();
    let number = words
        .first()
        .and_then(|word| word.strip_prefix("fc")?.parse::<u16>().ok());
    if number > Some(Format::LATEST as u16) {
        return Err(Unreadable::LaterFormat);
    }
    let format = number.and_then(Format::numbered);
    let station = format.and_then(|format| parse_words(names, format, &words));
    station.ok_or(Unreadable::Incomplete)
}

fn parse_words(names: &Names, format: Format, words: &[&str]) -> Option<Station> {
    let [_, id, monitor, origin, reports, tick, entries @ .., END] = words else {
        return None;
    };
    let taps: Vec<Tap> = entries.iter().map_while(|word| parse_tap(word)).collect();
    let mut observers = Vec::new();
    for word in &entries[taps.len()..] {
        observers.push(parse_observer(word, &taps)?);
    }
    Some(Station {
        names: names.clone(),
        format,
        id: u64::from_str_radix(id, 16).ok()?,
        monitor: monitor.parse().ok()?,
        origin: match *origin {
            "pushed" => Origin::Pushed,
            _ => Origin::Deployed,
        },
        is_quiet: *reports == "quiet",
        tick_ms: tick.parse().ok().filter(|tick| (1..=1000).contains(tick))?,
        pace: Pace { ping: 0, beat: 0 },
        taps,
        observers,
        queue_use: QueueUse::default(),
    })
}
