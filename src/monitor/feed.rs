//! One station as the monitor hears it: from its datagrams to news for each component. Pure.

use super::intake::{Counters, Delivery, OVERDUE_HEARTBEAT, Stream};
use crate::iec61499::names::{split, stable_hash};
use crate::observer::Micros;
use crate::observer::report::{Bank, Report};
use crate::observer::station::{Names, Station};
use crate::plant::model::Location;
use crate::resilience::manager::Arrival;
use crate::trace::clock::Unwrapper;
use crate::trace::components::{Components, Update};
use crate::trace::timeline::Timeline;
use std::collections::HashMap;

/// A resource that has not answered for this long is looked into over its management port.
const STALL: Micros = 500_000;
/// On top of two pings' periods, the least that shows a block to be holding the thread.
const BUSY: Micros = 5000;

/// What has come of a station's reports.
pub enum Tidings {
    /// The application's resource has answered.
    Alive,
    Lost(u64),
    /// It counts anew, because it was built anew or because its device has restarted.
    Renewed {
        has_restarted: bool,
    },
    Updates(Vec<Update>, Arrival),
    /// It has not answered for this long. Told once for each stall.
    Stalled(Micros),
}

/// What the management port showed of a resource that does not answer.
#[derive(Debug)]
pub enum Sight {
    /// How many events each tap's pin had sent, while the reporter's last frame had this number.
    Counts { frame: u32, sent: HashMap<u32, u32> },
    /// The taps have been reset or removed.
    Gone,
    /// The port could not be had.
    Nothing,
}

pub struct Feed {
    pub location: Location,
    pub names: Names,
    pub device: usize,
    pub components: Components,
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
            components: Components::default(),
            is_quiet: station.is_quiet,
            patience: STALL,
            stream: Stream::default(),
            unwrapper: Unwrapper::default(),
            timeline: Timeline::new(blocks.collect()),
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

    pub fn is_gone(&self) -> bool {
        self.is_gone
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
        if self.unwrapper.follow(&mut report, now) {
            self.timeline.note_gap();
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
        self.components.restart();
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
        let (sent, frame) = (
            report.now,
            if let Bank::First(header) = &report.bank {
                header.frame
            } else {
                self.frame
            },
        );
        let Some(news) = self.timeline.take(report) else {
            return;
        };
        self.shift = arrival.shift - self.timeline.lead();
        let now = sent + self.timeline.lead();
        self.unanswered = now - news.as_of;
        if std::mem::replace(&mut self.frame, frame) != frame {
            (self.has_told_of_stall, self.is_gone, self.is_blind) = (false, false, false);
            tidings.push(Tidings::Alive);
        }
        let mut updates = Vec::new();
        self.components.take(&news, &self.timeline, &mut updates);
        if self.is_blind && self.unanswered > self.patience {
            self.components.give_up(now, &self.timeline, &mut updates);
        }
        tidings.push(Tidings::Updates(
            updates,
            Arrival {
                shift: self.shift,
                ..arrival
            },
        ));
        let is_busy = self.unanswered > 2 * self.timeline.period() + BUSY;
        self.wants_a_look = !self.is_gone
            && (self.unanswered > STALL
                || (is_busy && self.components.needs_a_look(now, &self.timeline)));
        if self.unanswered > self.patience
            && !self.is_gone
            && !std::mem::replace(&mut self.has_told_of_stall, true)
        {
            tidings.push(Tidings::Stalled(self.unanswered));
        }
    }

    /// `at` is no later than when the port was asked.
    pub fn see(&mut self, sight: &Sight, at: Micros, now: Micros) -> Vec<Tidings> {
        let (frame, sent) = match sight {
            Sight::Counts { frame, sent } => (*frame, sent),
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
        self.is_blind = sent.is_empty();
        let time = at - self.shift;
        for (&tap, &count) in sent {
            self.timeline.note_unsent(tap, count, time);
        }
        let mut updates = Vec::new();
        self.components.take_counts(
            sent,
            time,
            time - as_of > self.patience,
            &self.timeline,
            &mut updates,
        );
        vec![Tidings::Updates(
            updates,
            Arrival {
                now,
                shift: self.shift,
                after_loss: false,
            },
        )]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observer::Shape;
    use crate::observer::report::{Header, Ping, TapState};
    use crate::observer::station::{Origin, Pace};
    use crate::observer::tapping::IDLE_MARGIN;
    use crate::trace::components::Pins;

    fn feed(shape: Shape) -> Feed {
        let station = Station {
            names: Names {
                owner: 1,
                resource: "R".into(),
            },
            id: 1,
            monitor: "127.0.0.1:1".parse().unwrap(),
            origin: Origin::Deployed,
            is_quiet: shape.is_quiet(),
            tick_ms: 1,
            pace: Pace { ping: 1, beat: 10 },
            taps: Vec::new(),
            observers: Vec::new(),
        };
        let mut feed = Feed::new(
            &Location {
                device: "d".into(),
                resource: "R".into(),
            },
            &station,
            0,
        );
        feed.components.add(Pins {
            id: 0,
            shape,
            taps: [0, 1],
            siblings: vec![0],
            threshold: 1.0,
            limit: 5000,
        });
        feed
    }

    /// Well-formed, with times near `now` or anywhere that a datagram can put them.
    fn nonsense(random: &mut fastrand::Rng, sequence: u32, now: Micros) -> Report {
        let mut time = || match random.u8(..20) {
            0 => random.i64(-1 << 52..1 << 52),
            1 | 2 => now + IDLE_MARGIN,
            _ => now - random.i64(0..20_000),
        };
        let ping = Ping {
            sent: time(),
            heard: time(),
            is_behind_a_tap: time() % 2 == 0,
        };
        let header = Header {
            frame: sequence,
            as_of: time(),
            latest: time(),
            rested: time(),
            ping,
            versions: vec![1],
            ..Header::default()
        };
        let tap = |key| TapState {
            key,
            count: sequence.wrapping_add(time() as u32 % 3).wrapping_sub(2),
            before: time(),
            stamps: [time(), time(), time(), time()],
            depth: 4,
            ..TapState::default()
        };
        let taps = [0, 1].map(tap).into();
        Report {
            id: 1,
            layout: 1,
            sequence,
            now: if sequence.is_multiple_of(50) {
                time()
            } else {
                now
            },
            bank: Bank::First(header),
            taps,
        }
    }

    #[test]
    fn whatever_reports_say_no_component_hears_of_an_event_from_its_future() {
        let mut told = 0;
        for (seed, shape) in (0..70).zip(Shape::ALL.into_iter().cycle()) {
            let (mut random, mut feed) = (fastrand::Rng::with_seed(seed), feed(shape));
            for sequence in 1..200 {
                let now = Micros::from(sequence) * 10_000;
                for tidings in feed.take(
                    nonsense(&mut random, sequence, now),
                    1,
                    now,
                    &mut Counters::default(),
                ) {
                    let Tidings::Updates(updates, _) = tidings else {
                        continue;
                    };
                    for Update { progress, .. } in updates {
                        assert!(
                            progress.start.time.max(progress.finish.time) <= progress.now,
                            "seed {seed}"
                        );
                        told += 1;
                    }
                }
            }
        }
        assert!(told > 1000, "{told}");
    }
}
