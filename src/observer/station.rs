//! A station: everything that watches one resource of the application, and the names it goes by.

use super::check::{Check, Observer};
use super::tap::Tap;
use super::{Format, HEARTBEAT_MS, Micros, RESTART_PORTS, relay, reporter, tapping};
use crate::iec61499::names::{Pin, identifier, stable_hash};
use crate::iec61499::network::{Block, Composite, Network};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{LREAL, TIME, Value};
use std::collections::HashMap;
use std::net::SocketAddrV4;
use std::ops::Range;

/// With the tick, this many banks fill the ten places that 2.0.1 has for external events.
pub const MAX_BANKS: usize = 9;
/// The bytes that a bank's taps may take in a report. The first bank goes with every frame, so it
/// is kept small; the others fill a datagram.
const FIRST_BANK_BYTES: usize = 750;
const BANK_BYTES: usize = 1410;
const SPARE_BOUNDS: usize = 1;
/// The reporter's tick is a millisecond for each so many observers, since it runs them all.
const OBSERVERS_PER_TICK: usize = 32;

/// The three networks of a station.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Taps,
    Reporter,
    Relay,
}

/// The names of a station's resources and blocks. They follow from its owner and the resource that
/// it watches, so a station is found without a listing.
#[derive(Debug, Clone, PartialEq)]
pub struct Names {
    /// Tells apart the stations of different plant files.
    pub owner: u32,
    pub resource: String,
}

impl Names {
    fn stem(&self) -> String {
        identifier("FC", &[&self.resource, &format!("{:08X}", self.owner)])
    }

    /// The resource that a part runs in.
    pub fn home(&self, part: Part) -> String {
        match part {
            Part::Taps => self.resource.clone(),
            Part::Reporter => self.stem(),
            Part::Relay => format!("{}_RELAY", self.stem()),
        }
    }

    /// Whether a resource is the reporter or the relay of one of `owner`'s stations.
    pub fn is_own_resource(owner: u32, name: &str) -> bool {
        name.starts_with("FC_") && name.split('_').any(|part| part == format!("{owner:08X}"))
    }

    /// The subapplication that a part's blocks are in. 2.x leaves such blocks out of its listings,
    /// which crash it when they grow too long.
    pub fn instance(&self) -> String {
        format!("FC_{:08X}", self.owner)
    }

    /// The full name of one of a part's blocks or pins.
    pub fn inner(&self, name: &str) -> String {
        format!("{}.{name}", self.instance())
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Origin {
    /// From `deploy`, or from a boot file.
    Deployed,
    /// Part of the user's project, and so not ours to remove.
    Pushed,
}

/// How often the reporter does its regular work, in ticks.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    pub ping: u16,
    /// Between reports that only tell the time.
    pub beat: u16,
}

/// What the plan adds on whether the taps fit into the event queue. The device does not keep it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct QueueUse {
    /// Taps that may not fit are refused. A station that is read from a device has been running.
    pub is_checked: bool,
    /// Each is a component's finish, and the start of one that follows.
    pub gaps: Vec<[Pin; 2]>,
    /// These fire in place of a finish.
    pub rejects: Vec<Pin>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Station {
    pub names: Names,
    pub format: Format,
    /// Ties reports to the plant, the device and the resource.
    pub id: u64,
    pub monitor: SocketAddrV4,
    pub origin: Origin,
    /// It reports only what its observers ask it to.
    pub is_quiet: bool,
    /// The period of the reporter's timer, which cannot be changed while that runs.
    pub tick_ms: u64,
    pub pace: Pace,
    pub taps: Vec<Tap>,
    pub observers: Vec<Observer>,
    pub queue_use: QueueUse,
}

/// The longest that the frames of a quiet station are apart without its saying so.
pub fn calm_gap(ping: Micros) -> Micros {
    2 * ping + 1000
}

pub fn least_tick_ms(observers: usize) -> u64 {
    observers.div_ceil(OBSERVERS_PER_TICK).max(1) as u64
}

fn report_bytes(tap: &Tap) -> usize {
    match (tap.has_memory, &tap.point.value) {
        (_, Some(_)) => 112,
        (true, None) => 71,
        (false, None) => 30,
    }
}

impl Station {
    pub fn ping_period(&self) -> Micros {
        Micros::from(self.pace.ping) * self.tick_ms as Micros * 1000
    }

    /// The longest that its reports are apart while it runs.
    pub fn longest_silence(&self) -> Micros {
        let milliseconds = match self.is_quiet {
            true => HEARTBEAT_MS,
            false => u64::from(self.pace.beat) * self.tick_ms,
        };
        milliseconds as Micros * 1000
    }

    pub fn beats_per_heartbeat(&self) -> u64 {
        (HEARTBEAT_MS / (u64::from(self.pace.beat.max(1)) * self.tick_ms)).max(1)
    }

    /// The taps of each bank. A bank travels as one frame and one datagram.
    pub fn banks(&self) -> Vec<Range<usize>> {
        let mut banks = Vec::new();
        let mut first = 0;
        let mut room = FIRST_BANK_BYTES;
        for (position, tap) in self.taps.iter().enumerate() {
            if report_bytes(tap) > room {
                banks.push(first..position);
                first = position;
                room = BANK_BYTES;
            }
            room -= report_bytes(tap);
        }
        banks.push(first..self.taps.len());
        banks
    }

    /// The observers that can let this tap's events pass in silence.
    pub fn vouching_for(&self, tap: usize) -> impl Iterator<Item = &Observer> {
        let observers = self.observers.iter();
        observers.filter(move |each| self.is_quiet && each.finish == tap && each.check.vouches())
    }

    /// A quiet station's reports also carry thresholds, and each tap has room for about one.
    pub fn fits_its_datagrams(&self) -> bool {
        let mut banks = self.banks().into_iter();
        banks.len() <= MAX_BANKS
            && banks.all(|bank| {
                let room = bank.len() + SPARE_BOUNDS;
                bank.map(|tap| self.vouching_for(tap).count())
                    .sum::<usize>()
                    <= room
            })
    }

    /// A local channel between two of its parts.
    pub fn channel(&self, name: &str) -> String {
        format!("loc[{}]", self.channel_name(name))
    }

    fn channel_name(&self, name: &str) -> String {
        format!("{}_{name}", self.names.stem())
    }

    /// Idle blocks with the names of its channels, to be created before any part starts.
    ///
    /// 2.x keeps all names in one table that has no lock. A resource that opens a channel would add
    /// to it beside the management thread, which then takes one name for another.
    pub fn namesakes(&self, dialect: Dialect) -> Vec<Block> {
        if dialect == Dialect::V3 {
            return Vec::new();
        }
        let mut channels = Vec::from(["cushion", "ask", "ping"].map(String::from));
        channels.extend((0..self.banks().len()).map(|bank| format!("bank{bank}")));
        let namesake = |channel: &String| Block {
            name: self.channel_name(channel),
            type_name: "E_SR".into(),
            parameters: Vec::new(),
            comment: "Makes a channel's name known early".into(),
        };
        channels.iter().map(namesake).collect()
    }

    pub fn type_name(&self, part: &str) -> String {
        format!("{}_{:06X}_{part}", self.names.instance(), self.id >> 24)
    }

    /// The same for two stations that differ only in what can be rewritten while they run, and in
    /// what was found out about the application.
    pub fn layout(&self) -> u32 {
        let mut text = format!(
            "{} {} {} {}",
            self.id, self.monitor, self.is_quiet, self.tick_ms
        );
        // Stations of format 2 report a hash that has no format in it.
        if self.format > Format::Two {
            text += &format!(" fc{}", self.format as u16);
        }
        for tap in &self.taps {
            text += &format!(" {}", tap.name());
        }
        for each in &self.observers {
            let check = each.check.word();
            text += &format!(" {} {check} {} {}", each.name, each.start, each.finish);
        }
        (stable_hash(&text) >> 32) as u32
    }

    /// Takes over the types that an earlier station has found for the same pins.
    pub fn adopt_carriers(&mut self, earlier: &Self) {
        for tap in self.taps.iter_mut().filter(|tap| tap.point.value.is_some()) {
            if let Some(same) = earlier.taps.iter().find(|other| other.point == tap.point) {
                tap.carrier = same.carrier;
            }
        }
    }

    /// An observer can compare times and numbers. Values of other types are all reported.
    pub fn fit_observers_to_carriers(&mut self) {
        for observer in self
            .observers
            .iter_mut()
            .filter(|each| each.check == Check::Ceiling)
        {
            let carrier = self.taps[observer.finish].carrier;
            if *carrier == TIME {
                observer.threshold =
                    Value::milliseconds(observer.threshold.number().unwrap_or(0.0));
            } else if *carrier != LREAL {
                observer.check = Check::Change;
            }
        }
    }

    /// The one network from which the type file, the project, the boot file and the live device
    /// all get this part.
    pub fn composite(&self, part: Part, dialect: Dialect) -> Composite {
        match part {
            Part::Taps => tapping::build(self, dialect),
            Part::Reporter => reporter::build(self, dialect),
            Part::Relay => relay::build(self, dialect),
        }
    }

    /// For each input port of a part, the pin of its resource that feeds it.
    pub fn feeds(&self, part: Part) -> Vec<(String, String)> {
        let mut feeds = Vec::new();
        for port in RESTART_PORTS {
            feeds.push((port.to_owned(), format!("START.{port}")));
        }
        for feed in self
            .taps
            .iter()
            .filter(|_| part == Part::Taps)
            .flat_map(Tap::feeds)
        {
            if !feeds.contains(&feed) {
                feeds.push(feed);
            }
        }
        feeds
    }

    /// A part as standard blocks, with its connections from the rest of its resource.
    pub fn network(&self, part: Part, dialect: Dialect) -> Network {
        let feeds: HashMap<String, String> = self.feeds(part).into_iter().collect();
        self.composite(part, dialect)
            .flatten(&self.names.inner(""), &|port| feeds.get(port).cloned())
    }
}
