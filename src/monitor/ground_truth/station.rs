//! What a station reports of the pins that fire in its resource.

use super::design::MS;
use super::history::Firing;
use crate::iec61499::value::{UDINT, Value};
use crate::observer::Micros;
use crate::observer::check::{Check, Observer};
use crate::observer::report::{Bank, Bound, Header, Ping, Report, TapState};
use crate::observer::station::Station;
use crate::observer::tap::{DEPTH, Emitter, Followers, Surroundings};
use crate::observer::tapping::IDLE_MARGIN;
use crate::trace::micros;

const HEARTBEAT: Micros = 970 * MS;
/// The reporter's clock was started this long after the taps'.
const REPORTER_LAG: Micros = 1234;

/// A device's clock.
#[derive(Debug, Clone, Copy)]
pub struct Crystal {
    pub origin: Micros,
    pub ppm: i64,
}

impl Crystal {
    pub fn show(self, time: Micros) -> Micros {
        self.origin + time + time * self.ppm / 1_000_000
    }
}

pub struct Reporter {
    pub station: Station,
    pub crystal: Crystal,
    /// For each tap, since it was deployed.
    pub firings: Vec<Vec<Firing>>,
    all_times: Vec<Micros>,
    /// What its pins are known to be.
    surroundings: Surroundings,
    /// When an observer could not keep track.
    misses: Vec<Micros>,
    sequence: u32,
}

impl Reporter {
    pub fn new(
        station: Station,
        crystal: Crystal,
        firings: Vec<Vec<Firing>>,
        knows_its_blocks: bool,
    ) -> Self {
        let mut surroundings = Surroundings::default();
        if knows_its_blocks {
            surroundings.emitter = Emitter::Source;
            surroundings.followers = Followers::None;
        }
        let mut all_times = Vec::from_iter(firings.iter().flatten().map(|firing| firing.time));
        all_times.sort_unstable();
        Self {
            all_times,
            station,
            crystal,
            firings,
            surroundings,
            misses: Vec::new(),
            sequence: 0,
        }
    }

    fn beat(&self) -> Micros {
        Micros::from(self.station.pace.beat) * self.station.tick_ms as Micros * MS
    }

    /// When it reports without being asked.
    pub fn schedule(&mut self, from: Micros, until: Micros) -> Vec<Micros> {
        let step = if self.station.is_quiet {
            HEARTBEAT
        } else {
            self.beat()
        };
        let mut times: Vec<Micros> = (from..until).step_by(step as usize).collect();
        if self.station.is_quiet {
            for observer in self.station.observers.clone() {
                self.watch(&observer, until, &mut times);
            }
            self.misses.sort_unstable();
            times.extend(&self.misses);
        } else {
            times.extend(&self.all_times);
        }
        times.retain(|time| *time >= from);
        times.sort_unstable();
        times.dedup();
        times
    }

    /// Does what the network of a quiet observer does.
    fn watch(&mut self, observer: &Observer, until: Micros, times: &mut Vec<Micros>) {
        let threshold = observer.threshold.number().unwrap();
        if observer.check == Check::Ceiling {
            let over = self.firings[observer.finish]
                .iter()
                .filter(|firing| firing.item as f64 > threshold);
            return times.extend(over.map(|firing| firing.time));
        }
        let threshold = micros(threshold);
        let mut events = vec![(until, false)];
        events.extend(
            self.firings[observer.start]
                .iter()
                .map(|firing| (firing.time, true)),
        );
        events.extend(
            self.firings[observer.finish]
                .iter()
                .map(|firing| (firing.time, false)),
        );
        events.sort_unstable();
        let (mut starts, mut finished, mut open_since, mut was_crowded) = ([0, 0], 0, None, false);
        for (time, is_start) in events {
            if let Some(since) = open_since {
                times.extend((since + threshold + MS..time).step_by(self.beat() as usize));
            }
            if is_start {
                starts = [time, starts[0]];
                open_since.get_or_insert(time);
            } else {
                let was_late = open_since
                    .take()
                    .is_some_and(|since| time - since > threshold);
                finished = time;
                times.extend((was_late || time - starts[0] > threshold).then_some(time));
            }
            let is_crowded = starts[1] > finished;
            if std::mem::replace(&mut was_crowded, is_crowded) != is_crowded {
                self.misses.push(time);
            }
        }
    }

    /// What `PACE` holds at a time: the pacer last stopped after a ping or an event.
    fn rested(&self, time: Micros) -> Micros {
        let ping = time - 1 - (time - 1) % self.station.ping_period();
        let event = self.all_times[..self.all_times.partition_point(|event| *event < time)].last();
        self.crystal
            .show(event.map_or(ping, |event| ping.max(*event)))
    }

    fn tap(&self, position: usize, time: Micros) -> TapState {
        let (tap, firings) = (&self.station.taps[position], &self.firings[position]);
        let firings = &firings[..firings.partition_point(|firing| firing.time <= time)];
        let is_keyed = tap.point.value.is_some();
        let mut state = TapState {
            key: tap.point.key(),
            surroundings: self.surroundings,
            count: firings.len() as u32,
            before: firings
                .last()
                .map_or(0, |last| self.rested(last.time) + IDLE_MARGIN),
            depth: if tap.has_memory || is_keyed { DEPTH } else { 1 },
            ..TapState::default()
        };
        for (age, firing) in firings.iter().rev().take(state.depth).enumerate() {
            state.stamps[age] = self.crystal.show(firing.time);
            state
                .values
                .extend(is_keyed.then_some(Value::Int(&UDINT, firing.item as i128)));
        }
        for observer in self.station.vouching_for(position) {
            state.bounds.push(Bound {
                start: self.station.taps[observer.start].point.key(),
                threshold: observer.threshold.number().unwrap(),
            });
        }
        state
    }

    pub fn report(&mut self, time: Micros) -> Report {
        self.sequence += 1;
        let (now, rested) = (self.crystal.show(time), self.rested(time));
        let header = Header {
            period: self.station.ping_period(),
            misses: self.misses.partition_point(|miss| *miss <= time) as u32,
            frame: self.sequence,
            as_of: now,
            latest: now,
            rested: rested + IDLE_MARGIN,
            ping: Ping {
                sent: rested - REPORTER_LAG,
                heard: rested,
                is_behind_a_tap: false,
            },
            versions: vec![self.sequence],
            ..Header::default()
        };
        Report {
            id: self.station.id,
            layout: 1,
            sequence: self.sequence,
            now: now - REPORTER_LAG,
            bank: Bank::First(header),
            taps: (0..self.firings.len())
                .map(|position| self.tap(position, time))
                .collect(),
        }
    }
}

/// Changes some times and counts, by a little or to anything that a datagram can hold.
pub fn garble(report: &mut Report, random: &mut fastrand::Rng) {
    for tap in &mut report.taps {
        tap.count = match random.u8(..200) {
            0 => random.u32(..),
            1..5 => tap.count.wrapping_add(random.u32(..9)).wrapping_sub(4),
            _ => tap.count,
        };
    }
    let mut times: Vec<&mut Micros> = vec![&mut report.now];
    if let Bank::First(header) = &mut report.bank {
        times.extend([&mut header.as_of, &mut header.latest, &mut header.rested]);
        times.extend([&mut header.ping.sent, &mut header.ping.heard]);
    }
    for tap in &mut report.taps {
        times.extend(tap.stamps.iter_mut().chain([&mut tap.before]));
    }
    for time in times {
        *time = match random.u16(..2000) {
            0 => random.i64(-1 << 52..1 << 52),
            1..20 => *time + IDLE_MARGIN,
            20..200 => *time + random.i64(-300 * MS..300 * MS),
            _ => *time,
        };
    }
}
