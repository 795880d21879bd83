//! Observers of format 1, as far as they must still be heard, recognised and removed.
//!
//! Each was a network of its own in the application's resource, with its own timers and socket.

mod network;
pub mod report;

use super::Shape;
use crate::iec61499::names::{Pin, is_name, stable_hash};
use crate::iec61499::network::Network;
use std::collections::HashSet;

/// The pin that holds an observer's record, after its prefix.
pub const RECORD: &str = "RECORD.IN";
pub const RECORD_BLOCK: &str = "RECORD";
/// The event that makes an observer report now.
pub const REPORT_NOW: &str = "WAKE.EI";
/// The block that sends its reports.
pub const SENDER_BLOCK: &str = "SEND";

/// The prefixes under which `deploy` and boot files put observers.
pub fn slot_prefixes() -> impl Iterator<Item = String> {
    (1..=32).map(|slot| format!("FC{slot}_"))
}

/// The prefixes that a project gives an observer's blocks: with the application's name in 3.x.
pub fn pushed_prefixes(name: &str, start: &Pin) -> [String; 2] {
    let application = start.as_str().split('.').next().unwrap_or_default();
    [format!("{name}."), format!("{application}.{name}.")]
}

/// The inputs that listen to the application, in the order of a record's pins.
fn ports(shape: Shape) -> &'static [&'static str] {
    match shape {
        _ if shape.is_sampled() => &["READING", "SAMPLE"],
        _ if shape.is_keyed() => &["FINISH_KEY", "START_KEY", "FINISH", "START"],
        _ => &["FINISH", "START"],
    }
}

/// What tied an observer's reports to it. `identity` is its owner, name, device and resource.
pub fn id(identity: &str, shape: Shape, pins: &[&Pin]) -> u64 {
    let pins: Vec<&str> = pins.iter().map(|pin| pin.as_str()).collect();
    stable_hash(&format!("{identity} {} {}", shape as u8, pins.join(" "))) >> 16
}

/// What an observer says about itself.
#[derive(Debug, Clone, PartialEq)]
pub struct Record {
    pub name: String,
    pub owner: u32,
    pub id: u64,
    /// Only the blocks that the application's connections lead to are left.
    pub is_parked: bool,
    shape: Shape,
    pins: Vec<Pin>,
    /// Everything after the word that says how far its deployment got.
    rest: String,
}

impl Record {
    pub fn parse(record: &str) -> Option<Self> {
        let (stage, rest) = record.strip_prefix("fc1 ")?.split_once(' ')?;
        let words: Vec<&str> = rest.split(' ').collect();
        let [name, owner, id, shape, _monitor, pins @ ..] = &words[..] else {
            return None;
        };
        let record = Self {
            name: is_name(name).then(|| (*name).into())?,
            owner: u32::from_str_radix(owner, 16).ok()?,
            id: u64::from_str_radix(id, 16).ok()?,
            is_parked: stage == "parked",
            shape: *Shape::ALL.get(shape.parse::<usize>().ok()?)?,
            pins: pins
                .iter()
                .map(|pin| Pin::parse(pin).ok())
                .collect::<Option<_>>()?,
            rest: rest.into(),
        };
        (record.pins.len() == ports(record.shape).len()).then_some(record)
    }

    /// As much as the connections of its resource say about an observer whose record is gone.
    pub fn of_connections(prefix: &str, connections: &[(String, String)]) -> Option<Self> {
        let is_own = |(_, to): &&(String, String)| to.starts_with(prefix);
        let listed: HashSet<(&str, &str)> = connections
            .iter()
            .filter(is_own)
            .map(|(from, to)| (from.as_str(), to.as_str()))
            .collect();
        Shape::ALL.into_iter().find_map(|shape| {
            let feeds: Vec<(&str, &str)> = ports(shape).iter().map(|port| (*port, *port)).collect();
            let connections = network::flattened(shape, prefix, &feeds).connections;
            let mut inner = connections
                .iter()
                .filter(|each| each.from.starts_with(prefix));
            let listed_inner = listed
                .iter()
                .filter(|(from, _)| from.starts_with(prefix))
                .count();
            if inner.clone().count() != listed_inner
                || !inner.all(|each| listed.contains(&(each.from.as_str(), each.to.as_str())))
            {
                return None;
            }
            let pin = |port: &&str| {
                // Both events lead to the clock, so only another target tells them apart.
                let own = connections
                    .iter()
                    .find(|each| each.from == *port && !each.to.ends_with("CLOCK.REQ"))?;
                Pin::parse(listed.iter().find(|(_, to)| *to == own.to)?.0).ok()
            };
            Some(Self {
                name: prefix.trim_end_matches('_').into(),
                owner: 0,
                id: 0,
                is_parked: false,
                shape,
                pins: ports(shape).iter().map(pin).collect::<Option<_>>()?,
                rest: String::new(),
            })
        })
    }

    pub fn parked(&self) -> String {
        format!("fc1 parked {}", self.rest)
    }

    /// Its blocks, with the record's first, and every connection to them.
    pub fn network(&self, prefix: &str) -> Network {
        let mut feeds = vec![("INIT", "START.COLD"), ("INIT", "START.WARM")];
        for (port, pin) in ports(self.shape).iter().zip(&self.pins) {
            feeds.push((port, pin.as_str()));
        }
        network::flattened(self.shape, prefix, &feeds)
    }
}
