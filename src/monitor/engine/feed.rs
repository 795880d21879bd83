//! One station as the monitor hears it: from its datagrams to facts about its pins. Pure.

use super::intake::{Delivery, OVERDUE_HEARTBEAT, Stream};
use crate::iec61499::names::{split, stable_hash};
use crate::monitor::status::Counters;
use crate::observer::Micros;
use crate::observer::report::{Bank, Report};
use crate::observer::station::{Names, Station};
use crate::plant::model::Location;
use crate::resilience::manager::Arrival;
use crate::trace::fact::Fact;
use crate::trace::pins::{Pins, PortCounts};
use crate::trace::readings::{Readings, Update};
use crate::trace::timeline::Timeline;
use crate::trace::wrap::{Unwrapper, Wrap};

/// A resource that has not answered for this long is looked into over its management port.
const STALL: Micros = 500_000;
/// On top of two pings' periods, the least that shows a block to be holding the thread.
const BUSY: Micros = 5000;

/// What has come of a station's reports.
pub enum Tidings {
    /// The application's resource has answered.
    Alive,
    /// A stamp of the resource's clock had been taken by this time of the monitor's.
    Stamped(Micros, Micros),
    /// Reports.
    Lost(u64),
    /// Events of this tap, which came too close together to be stamped.
    Untimed(u32, u64),
    /// It counts anew, because it was built anew or because its device has restarted.
    Renewed {
        has_restarted: bool,
    },
    Facts(Vec<Fact>),
    Readings(Vec<Update>, Arrival),
    /// It has not answered for this long. Told once for each stall.
    Stalled(Micros),
}

/// What the management port showed of a resource that does not answer.
#[derive(Debug)]
pub enum Sight {
    /// While the reporter's last frame had this number.
    Counts { frame: u32, seen: PortCounts },
    /// The taps have been reset or removed.
    Gone,
    /// The port could not be had.
    Nothing,
}

pub struct Feed {
    pub location: Location,
    pub names: Names,
    pub device: usize,
    pub pins: Pins,
    pub readings: Readings,
    /// When the application's resource last answered.
    pub answered: Option<Micros>,
    /// When the reporter's clock began, on the monitor's.
    pub began: Option<Micros>,
    /// It has to be asked for what it has not found worth a report.
    pub is_quiet: bool,
    /// After this long without an answer, work that was open is given up on.
    pub patience: Micros,
    stream: Stream<Report>,
    unwrapper: Unwrapper,
    timeline: Timeline,
    layout: Option<u32>,
    /// The layout before, and when it ended.
    replaced: Option<(u32, Micros)>,
    /// Added to the application's clock, it gives the monitor's.
    shift: Micros,
    frame: u32,
    /// How long the resource had not answered at its last report.
    unanswered: Micros,
    has_told_of_stall: bool,
    is_gone: bool,
    is_blind: bool,
    wants_a_look: bool,
}

impl Feed {
    pub fn new(location: &Location, station: &Station, device: usize) -> Self {
        let block = |event: &str| stable_hash(split(event).0) as u32;
        let blocks = station
            .taps
            .iter()
            .map(|tap| (tap.point.key(), block(tap.point.event.as_str())));
        Self {
            location: location.clone(),
            names: station.names.clone(),
            device,
            pins: Pins::default(),
            readings: Readings::default(),
            answered: None,
            began: None,
            is_quiet: station.is_quiet,
            patience: STALL,
            stream: Stream::default(),
            unwrapper: Unwrapper::default(),
            timeline: Timeline::new(blocks.collect(), station.longest_silence()),
            layout: None,
            replaced: None,
            shift: 0,
            frame: 0,
            unanswered: 0,
            has_told_of_stall: false,
            is_gone: false,
            is_blind: false,
            wants_a_look: false,
        }
    }

    /// Takes over from the same station of the plan before a reload.
    pub fn succeed(&mut self, before: &mut Self) {
        self.stream = std::mem::take(&mut before.stream);
        self.unwrapper = std::mem::take(&mut before.unwrapper);
        (self.layout, self.replaced) = (before.layout, before.replaced);
    }

    pub fn is_holding(&self) -> bool {
        self.stream.is_holding()
    }

    /// Its reporter is heard, and as far as is known the taps are there, but their resource is silent.
    pub fn is_stalled(&self, now: Micros) -> bool {
        let is_heard = self
            .stream
            .heard()
            .is_some_and(|heard| now - heard < OVERDUE_HEARTBEAT);
        is_heard && self.unanswered > STALL && !self.is_gone
    }

    /// Whether a deployment could help a part of it that has not been heard for this long.
    pub fn is_lacking(&self, quiet_for: Micros, now: Micros) -> bool {
        // It can do nothing for a resource that does not answer.
        self.is_gone || (quiet_for > OVERDUE_HEARTBEAT && !self.is_stalled(now))
    }

    /// For a time of the resource's clock that was read a moment ago.
    pub fn unwrap(&self, raw: Micros) -> Micros {
        self.unwrapper.unwrap_fresh(raw)
    }

    /// Whether its last report called for a look over the management port.
    pub fn take_wish_for_a_look(&mut self) -> bool {
        std::mem::take(&mut self.wants_a_look)
    }

    pub fn take(
        &mut self,
        mut report: Report,
        port: u16,
        now: Micros,
        counters: &mut Counters,
    ) -> Vec<Tidings> {
        let mut tidings = Vec::new();
        if self.replaced.is_some_and(|(layout, ended)| {
            layout == report.layout && now - ended < OVERDUE_HEARTBEAT
        }) {
            counters.stale += 1;
            return tidings;
        }
        if let Some(old) = self
            .layout
            .replace(report.layout)
            .filter(|old| *old != report.layout)
        {
            self.replaced = Some((old, now));
            (self.stream, self.unwrapper) = Default::default();
            tidings.push(self.renew(false));
        }
        match self
            .unwrapper
            .follow(&mut report, now, self.timeline.longest_silence())
        {
            Wrap::None => {}
            Wrap::Followed => self.timeline.note_gap(),
            // Items that are on their way would seem later by the report's delay.
            Wrap::Unmeasured => tidings.push(self.renew(false)),
        }
        let mut deliveries = Vec::new();
        self.stream
            .take(report, port, now, counters, &mut deliveries);
        self.digest(deliveries, &mut tidings);
        tidings
    }

    /// Passes on the reports that have waited long enough.
    pub fn release(&mut self, now: Micros, counters: &mut Counters) -> Vec<Tidings> {
        let (mut deliveries, mut tidings) = (Vec::new(), Vec::new());
        self.stream.release(now, counters, &mut deliveries);
        self.digest(deliveries, &mut tidings);
        tidings
    }

    fn renew(&mut self, has_restarted: bool) -> Tidings {
        self.timeline.restart();
        self.pins.forget();
        self.readings.restart();
        (self.frame, self.unanswered, self.is_gone) = (0, 0, false);
        Tidings::Renewed { has_restarted }
    }

    fn digest(&mut self, deliveries: Vec<Delivery<Report>>, tidings: &mut Vec<Tidings>) {
        for delivery in deliveries {
            match delivery {
                Delivery::Lost(count) => {
                    self.timeline.note_gap();
                    tidings.push(Tidings::Lost(count));
                }
                Delivery::Restarted => tidings.push(self.renew(true)),
                Delivery::Report(report, arrival) => self.digest_report(report, arrival, tidings),
            }
        }
    }

    fn digest_report(&mut self, report: Report, arrival: Arrival, tidings: &mut Vec<Tidings>) {
        self.unwrapper.accept(&report, arrival.shift);
        if self.timeline.is_behind(&report) {
            tidings.push(self.renew(true));
        }
        self.began = Some(arrival.shift);
        let (sent, mut frame) = (report.now, self.frame);
        if let Bank::First(header) = &report.bank
            && header.frame > 0
        {
            frame = header.frame;
            tidings.push(Tidings::Stamped(header.latest, arrival.now));
        }
        let Some(news) = self.timeline.take(report) else {
            return;
        };
        self.shift = arrival.shift - self.timeline.lead();
        let now = sent + self.timeline.lead();
        self.unanswered = now - news.as_of;
        if std::mem::replace(&mut self.frame, frame) != frame {
            (self.has_told_of_stall, self.is_gone, self.is_blind) = (false, false, false);
            self.answered = Some(arrival.now);
            tidings.push(Tidings::Alive);
        }
        // Readings come first, since an assumption may decide how an item is judged.
        let (mut updates, mut facts) = (Vec::new(), Vec::new());
        self.readings.take(&news, &self.timeline, &mut updates);
        let shift = self.shift;
        tidings.push(Tidings::Readings(updates, Arrival { shift, ..arrival }));
        // By itself, so that items are judged on it before their rough times replace what it shows.
        if let Some(standstill) = news.standstill {
            tidings.push(Tidings::Facts(vec![Fact::StoodStill(standstill)]));
        }
        for (tap, count) in self.pins.take(&news, &self.timeline, &mut facts) {
            // Lost datagrams have been told of already.
            tidings.extend((!arrival.after_loss).then_some(Tidings::Untimed(tap, count.into())));
        }
        if self.is_blind && self.unanswered > self.patience {
            // The resource is dead and cannot be asked: what was open in it has not finished.
            facts.push(Fact::Blocked(None, now));
        }
        tidings.push(Tidings::Facts(facts));
        let is_busy = self.unanswered > 2 * self.timeline.period() + BUSY;
        self.wants_a_look = !self.is_gone
            && (self.unanswered > STALL
                || (is_busy && self.pins.needs_a_look(now, &self.timeline)));
        if self.unanswered > self.patience
            && !self.is_gone
            && !std::mem::replace(&mut self.has_told_of_stall, true)
        {
            tidings.push(Tidings::Stalled(self.unanswered));
        }
    }

    /// `at` is no later than when the port was asked.
    pub fn see(&mut self, sight: &Sight, at: Micros) -> Vec<Tidings> {
        let (frame, seen) = match sight {
            Sight::Counts { frame, seen } => (*frame, seen),
            Sight::Gone | Sight::Nothing => {
                self.is_gone = matches!(sight, Sight::Gone) && self.unanswered > STALL;
                self.is_blind = matches!(sight, Sight::Nothing);
                return Vec::new();
            }
        };
        let Some(as_of) = self.timeline.as_of().filter(|_| frame == self.frame) else {
            return Vec::new();
        };
        // Without offsets the port says nothing about any pin.
        self.is_blind = seen.sent.is_empty();
        let time = at - self.shift;
        for (&tap, &count) in &seen.sent {
            self.timeline.note_unsent(tap, count, time);
        }
        let (is_dead, mut facts) = (time - as_of > self.patience, Vec::new());
        self.pins
            .take_counts(seen, time, is_dead, &self.timeline, &mut facts);
        vec![Tidings::Facts(facts)]
    }
}
