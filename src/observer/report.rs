//! A station's datagrams. Each is a snapshot of one bank with running totals, so a lost one costs
//! little, and it names its taps, so it can be read without knowing what else is deployed.

use super::tap::{DEPTH, Emitter, Followers, Surroundings, Tap};
use super::{Format, Micros};
use crate::forte::wire;
use crate::iec61499::value::{ULINT, Value};

/// In bytes, with the tag of each value.
const SHORTEST_TAP: usize = 30;

pub fn format_word(format: Format, bank: usize) -> u16 {
    0xFC00 | (format as u16) << 4 | bank as u16
}

/// What an entry of a report is.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Plain = 0,
    WithMemory = 1,
    WithValue = 2,
    /// A threshold of the tap before it.
    Bound = 3,
}

impl Kind {
    pub fn of(tap: &Tap) -> Self {
        match (tap.has_memory, &tap.point.value) {
            (_, Some(_)) => Self::WithValue,
            (true, None) => Self::WithMemory,
            (false, None) => Self::Plain,
        }
    }

    /// The first byte of an entry.
    pub fn tag(self, around: Surroundings) -> u8 {
        self as u8
            | (around.emitter as u8) << 2
            | (around.followers as u8) << 4
            | u8::from(around.is_type_guessed) << 6
    }
}

/// Every event of a tap that went unreported was within `threshold` of the tap `start`'s last one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Bound {
    pub start: u32,
    pub threshold: f64,
}

/// A tap's outputs. Times are on the clock of the application's resource.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TapState {
    pub key: u32,
    pub surroundings: Surroundings,
    /// It wraps round.
    pub count: u32,
    /// `PACE` as the latest event's tap found it.
    pub before: Micros,
    /// The latest first; only `depth` are in use.
    pub stamps: [Micros; DEPTH],
    pub depth: usize,
    pub clashes: u32,
    /// The latest first.
    pub values: Vec<Value>,
    pub bounds: Vec<Bound>,
}

impl TapState {
    /// 3.x copies a bit string into an LREAL bit by bit, which gives a number next to zero. The
    /// device has then compared nothing that means anything.
    fn recover_bit_strings(&mut self) {
        for value in self
            .values
            .iter_mut()
            .filter(|_| self.surroundings.is_type_guessed)
        {
            if let Value::Real(_, number) = *value
                && number.is_subnormal()
            {
                *value = ULINT.wrap(number.to_bits().into());
                self.bounds.clear();
            }
        }
    }
}

/// The last ping that the application's resource has had.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Ping {
    /// On the relay's clock.
    pub sent: Micros,
    pub heard: Micros,
    /// A tap ran before it.
    pub is_behind_a_tap: bool,
}

/// The last time for which the pacer made no step, because a block computed or the device stood still.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Pause {
    pub length: Micros,
    pub end: Micros,
}

/// What only the first bank's report says.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Header {
    /// Between pings.
    pub period: Micros,
    /// How often an observer has missed an event.
    pub misses: u32,
    /// The frame's number. It stands still while the application's resource does not answer.
    pub frame: u32,
    /// Every event that was sent before this is in the frame.
    pub as_of: Micros,
    /// No stamp in the frame is later.
    pub latest: Micros,
    /// `PACE` as the pacer's last run found it.
    pub rested: Micros,
    pub ping: Ping,
    /// Zero if there has been none, or the format does not tell.
    pub pause: Pause,
    /// For each bank, the version that belongs to this frame.
    pub versions: Vec<u32>,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Bank {
    First(Header),
    Other { number: usize, version: u32 },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    pub id: u64,
    /// Changes when the station is built anew with other taps or observers.
    pub layout: u32,
    pub sequence: u32,
    /// On the reporter's clock.
    pub now: Micros,
    pub bank: Bank,
    pub taps: Vec<TapState>,
}

/// Reads a datagram's values one after the other.
pub struct Fields<'a>(pub &'a [u8]);

impl Fields<'_> {
    pub fn any(&mut self) -> Option<Value> {
        let (rest, value) = wire::value(self.0).ok()?;
        self.0 = rest;
        Some(value)
    }

    pub fn integer<T: TryFrom<i128>>(&mut self) -> Option<T> {
        match self.any()? {
            Value::Int(_, number) => number.try_into().ok(),
            _ => None,
        }
    }

    /// Anything within the century at which a station's clocks stop. A clock that has wrapped round
    /// is negative.
    pub fn time(&mut self) -> Option<Micros> {
        match self.any()? {
            Value::Time(nanoseconds) if nanoseconds.unsigned_abs() <= 1 << 62 => {
                Some(nanoseconds / 1000)
            }
            _ => None,
        }
    }

    pub fn finite(&mut self) -> Option<f64> {
        self.any()?.number().filter(|number| number.is_finite())
    }

    fn header(&mut self, format: Format) -> Option<Header> {
        let banks: u8 = self.integer()?;
        Some(Header {
            period: self.integer::<u32>()?.into(),
            misses: self.integer()?,
            frame: self.integer()?,
            as_of: self.time()?,
            latest: self.time()?,
            rested: self.time()?,
            ping: Ping {
                sent: self.time()?,
                heard: self.time()?,
                is_behind_a_tap: self.any()? == Value::Bool(true),
            },
            pause: match format.knows_of_pauses() {
                true => Pause {
                    length: self.time()?,
                    end: self.time()?,
                },
                false => Pause::default(),
            },
            versions: (0..banks).map(|_| self.integer()).collect::<Option<_>>()?,
        })
    }

    fn entry(&mut self, taps: &mut Vec<TapState>) -> Option<()> {
        let tag: u8 = self.integer()?;
        let key = self.integer()?;
        let kinds = [Kind::Plain, Kind::WithMemory, Kind::WithValue, Kind::Bound];
        let kind = kinds[usize::from(tag & 3)];
        if kind == Kind::Bound {
            let threshold = self.finite()?;
            taps.last_mut()?.bounds.push(Bound {
                start: key,
                threshold,
            });
            return Some(());
        }
        let emitters = [Emitter::Unknown, Emitter::Quick, Emitter::Source];
        let followers = [
            Followers::Unknown,
            Followers::None,
            Followers::One,
            Followers::Several,
        ];
        let mut tap = TapState {
            key,
            surroundings: Surroundings {
                emitter: *emitters.get(usize::from(tag >> 2 & 3))?,
                followers: followers[usize::from(tag >> 4 & 3)],
                is_type_guessed: tag >> 6 == 1,
            },
            count: self.integer()?,
            before: self.time()?,
            depth: if kind == Kind::Plain { 1 } else { DEPTH },
            ..TapState::default()
        };
        for stamp in &mut tap.stamps[..tap.depth] {
            *stamp = self.time()?;
        }
        if kind == Kind::WithValue {
            tap.clashes = self.integer()?;
            tap.values = (0..DEPTH).map(|_| self.any()).collect::<Option<_>>()?;
        }
        taps.push(tap);
        Some(())
    }
}

impl Report {
    /// `None` for anything but a whole report of a station.
    pub fn parse(datagram: &[u8]) -> Option<Self> {
        let mut fields = Fields(datagram);
        let word: u16 = fields.integer()?;
        let number = usize::from(word & 0xF);
        let format = Format::numbered(word >> 4 & 0xF)?;
        if word != format_word(format, number) {
            return None;
        }
        let mut report = Self {
            id: fields.integer()?,
            layout: fields.integer()?,
            sequence: fields.integer()?,
            now: fields.time()?,
            bank: match number {
                0 => Bank::First(fields.header(format)?),
                _ => Bank::Other {
                    number,
                    version: fields.integer()?,
                },
            },
            taps: Vec::with_capacity(fields.0.len() / SHORTEST_TAP),
        };
        while !fields.0.is_empty() {
            fields.entry(&mut report.taps)?;
        }
        for tap in &mut report.taps {
            tap.recover_bit_strings();
        }
        Some(report)
    }
}
