//! One station's reports, turned into the events at its pins, in order.

use super::fact::is_ahead;
use super::moment::{self, Context, Pacer, Stamps};
use super::standstill::{Silences, Standstill};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::observer::progress::Mark;
use crate::observer::report::{Bank, Header, Ping, Report, TapState};
use crate::observer::station::MAX_BANKS;
use crate::observer::tap::Emitter;
use rustc_hash::FxHashMap;

/// Events that wait for a bank whose report was lost. The next heartbeat brings it.
const MAX_WAITING: usize = 50_000;

/// One event at a tapped pin.
#[derive(Debug, Clone, PartialEq)]
pub struct Occurrence {
    pub tap: u32,
    pub mark: Mark,
    /// When its tap ran.
    pub stamp: Micros,
    pub value: Option<Value>,
    /// The resource has been busy without a pause since about then.
    pub busy_since: Option<Micros>,
    /// A timer or a message may have been due for this long, while other work held the thread.
    pub waited: Option<Micros>,
}

/// What a report has added to what is known.
#[derive(Debug, Default)]
pub struct News {
    /// Events that a tap counted but no longer had a stamp for are left out.
    pub occurrences: Vec<Occurrence>,
    /// Every event that was sent before this has been counted.
    pub as_of: Micros,
    /// The observers saw every event since the last news.
    pub is_vouched_for: bool,
    pub standstill: Option<Standstill>,
}

#[derive(Debug)]
struct Waiting {
    tap: u32,
    count: u32,
    /// Settles the order of equal stamps: taps are laid out in the order of their chain.
    rank: usize,
    stamps: Stamps,
    value: Option<Value>,
}

/// Seen over the management port: at `time`, no more than `count` events had been sent.
#[derive(Debug, Clone, Copy)]
struct Unsent {
    count: u32,
    time: Micros,
}

#[derive(Debug, Default)]
pub struct Timeline {
    /// For the taps of the plan, a number for the block that each listens to.
    blocks: FxHashMap<u32, u32>,
    taps: FxHashMap<u32, TapState>,
    unsent: FxHashMap<u32, Unsent>,
    waiting: Vec<Waiting>,
    versions: [Option<u32>; MAX_BANKS],
    /// Of the last news.
    header: Option<Header>,
    /// The least that a ping's arrival has been after its departure, each on its own clock.
    ping_lag: Option<Micros>,
    /// The application's clock less the reporter's, at least.
    lead: Option<Micros>,
    silences: Silences,
    has_gap: bool,
    is_quiet: bool,
}

impl Timeline {
    pub fn new(blocks: FxHashMap<u32, u32>, longest_silence: Micros) -> Self {
        Self {
            blocks,
            silences: Silences::new(longest_silence),
            ..Self::default()
        }
    }

    /// For when the taps have begun counting anew.
    pub fn restart(&mut self) {
        *self = Self::new(std::mem::take(&mut self.blocks), self.longest_silence());
    }

    /// For when reports were lost, or the clock has wrapped under the observers.
    pub fn note_gap(&mut self) {
        self.has_gap = true;
    }

    pub fn tap(&self, key: u32) -> Option<&TapState> {
        self.taps.get(&key)
    }

    /// Whether the station lets events pass in silence.
    pub fn is_quiet(&self) -> bool {
        self.is_quiet
    }

    /// How far apart a running station's reports are at most.
    pub fn longest_silence(&self) -> Micros {
        self.silences.ordinary
    }

    pub fn period(&self) -> Micros {
        self.header.as_ref().map_or(0, |header| header.period)
    }

    pub fn as_of(&self) -> Option<Micros> {
        self.header.as_ref().map(|header| header.as_of)
    }

    /// The application's clock less the reporter's. It errs on the early side.
    pub fn lead(&self) -> Micros {
        self.lead.unwrap_or(0)
    }

    /// Whether the report counts from an earlier point than those before it.
    pub fn is_behind(&self, report: &Report) -> bool {
        match (&report.bank, &self.header) {
            (Bank::First(header), Some(last)) => is_ahead(last.frame, header.frame),
            _ => false,
        }
    }

    pub fn note_unsent(&mut self, tap: u32, count: u32, time: Micros) {
        self.unsent.insert(tap, Unsent { count, time });
    }

    /// Returns nothing until the reports of a whole frame are in.
    pub fn take(&mut self, report: Report) -> Option<News> {
        self.silences.hear(&report);
        let (number, version) = match &report.bank {
            // Until its first frame a reporter sends only zeros.
            Bank::First(Header { frame: 0, .. }) | Bank::Other { version: 0, .. }
                if self.header.is_none() =>
            {
                return None;
            }
            Bank::First(header) => (0, *header.versions.first()?),
            Bank::Other { number, version } => (*number, *version),
        };
        *self.versions.get_mut(number)? = Some(version);
        for (position, tap) in report.taps.into_iter().enumerate() {
            self.take_tap(tap, number << 8 | position);
        }
        let Bank::First(header) = report.bank else {
            return None;
        };
        self.lead = self.lead.max(Some(header.latest - report.now));
        let mut versions = header.versions.iter().zip(self.versions);
        let is_whole = versions.all(|(wanted, had)| had.is_some_and(|had| !is_ahead(*wanted, had)));
        is_whole.then(|| self.release(header))
    }

    fn take_tap(&mut self, tap: TapState, rank: usize) {
        let known = self
            .taps
            .get(&tap.key)
            .filter(|_| self.waiting.len() < MAX_WAITING);
        if let (Some(known), Some(header)) = (known, &self.header)
            && is_ahead(tap.count, known.count)
        {
            let new = tap.count.wrapping_sub(known.count) as usize;
            // A timer's expiry may have been waiting in the queue when the port was asked.
            let is_source = tap.surroundings.emitter == Emitter::Source;
            let unsent = self.unsent.get(&tap.key).filter(|_| !is_source);
            for age in (0..new.min(tap.depth)).rev() {
                let count = tap.count.wrapping_sub(age as u32);
                let unsent = unsent.filter(|unsent| is_ahead(count, unsent.count));
                let stamps = Stamps {
                    block: self.blocks.get(&tap.key).copied().unwrap_or(tap.key),
                    surroundings: tap.surroundings,
                    pacer: if age == 0 {
                        Pacer::of(tap.before)
                    } else {
                        Pacer::Unknown
                    },
                    own: tap.stamps[age],
                    not_before: unsent.map_or(header.as_of, |unsent| unsent.time.max(header.as_of)),
                };
                let is_own = age == 0 || tap.clashes == known.clashes;
                let value = tap.values.get(age).filter(|_| is_own).cloned();
                self.waiting.push(Waiting {
                    tap: tap.key,
                    count,
                    rank,
                    stamps,
                    value,
                });
            }
        }
        self.is_quiet |= !tap.bounds.is_empty();
        self.taps.insert(tap.key, tap);
    }

    fn release(&mut self, header: Header) -> News {
        self.waiting
            .sort_by_key(|each| (each.stamps.own, each.rank));
        // Another bank may already be from a later frame.
        let due = self
            .waiting
            .partition_point(|each| each.stamps.own <= header.latest);
        let stamps: Vec<Stamps> = self.waiting[..due].iter().map(|each| each.stamps).collect();
        let context = Context {
            ping: self.on_own_clock(header.ping),
            period: header.period,
            rested: Pacer::of(header.rested),
            as_of: header.as_of,
        };
        let standstill = self.silences.during(header.pause, self.lead());
        let mut news = News {
            // A station that is quiet, although the plan is not, is silent without standing still.
            standstill: standstill.filter(|_| !self.is_quiet),
            occurrences: Vec::with_capacity(due),
            as_of: header.as_of,
            is_vouched_for: !std::mem::take(&mut self.has_gap)
                && self
                    .header
                    .as_ref()
                    .is_some_and(|last| last.misses == header.misses),
        };
        for (each, moment) in self
            .waiting
            .drain(..due)
            .zip(moment::resolve(&stamps, &context))
        {
            news.occurrences.push(Occurrence {
                tap: each.tap,
                mark: Mark {
                    count: each.count,
                    time: moment.latest,
                    doubt: moment.doubt,
                },
                stamp: each.stamps.own,
                value: each.value,
                busy_since: moment.busy_since,
                waited: moment.waited,
            });
        }
        self.header = Some(header);
        news
    }

    fn on_own_clock(&mut self, ping: Ping) -> Option<Ping> {
        if ping.heard == 0 {
            return None;
        }
        let lag = ping.heard - ping.sent;
        // It takes a ping that did not wait to relate the clocks, so the first says nothing.
        let known = self
            .ping_lag
            .replace(self.ping_lag.map_or(lag, |least| least.min(lag)))?;
        Some(Ping {
            sent: ping.sent + known.min(lag),
            ..ping
        })
    }
}
