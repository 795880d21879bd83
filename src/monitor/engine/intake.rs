//! One sender's reports, put in order: repeats and strangers dropped, gaps counted, restarts recognised.

use crate::monitor::status::Counters;
use crate::observer::{HEARTBEAT_MS, Micros, format1, report};
use crate::resilience::manager::Arrival;
use std::collections::VecDeque;

/// How long a report waits for an earlier one, and how many wait at most.
const REORDER: (Micros, usize) = (40_000, 64);
/// An observer that has said nothing for this long may have been replaced by a new run of itself.
pub const OVERDUE_HEARTBEAT: Micros = HEARTBEAT_MS as Micros * 1500;
const PORTS_KEPT: usize = 32;
const MAX_RIVALS: usize = 4096;
/// The clocks are taken to drift apart by at most one part in this many.
const DRIFT: Micros = 5000;

/// What a stream needs to know of a report.
pub trait Numbered {
    fn sequence(&self) -> u32;
    /// On its sender's clock.
    fn now(&self) -> Micros;
    /// Whether it can have come from another socket than report number `earlier`.
    fn may_have_a_new_socket(&self, earlier: u32) -> bool;
}

impl Numbered for report::Report {
    fn sequence(&self) -> u32 {
        self.sequence
    }

    fn now(&self) -> Micros {
        self.now
    }

    /// Each bank has its own.
    fn may_have_a_new_socket(&self, _: u32) -> bool {
        true
    }
}

impl Numbered for format1::report::Report {
    fn sequence(&self) -> u32 {
        self.sequence
    }

    fn now(&self) -> Micros {
        self.progress.now
    }

    fn may_have_a_new_socket(&self, earlier: u32) -> bool {
        let socket = |sequence: u32| sequence.wrapping_sub(1) / format1::report::REPORTS_PER_SOCKET;
        socket(self.sequence) != socket(earlier)
    }
}

pub enum Delivery<R> {
    Report(R, Arrival),
    Lost(u64),
    Restarted,
}

#[derive(Debug)]
struct Held<R> {
    report: R,
    at: Micros,
    port: u16,
}

#[derive(Debug, Clone, Copy)]
struct Position {
    port: u16,
    sequence: u32,
    clock: Micros,
    heard: Micros,
    /// The least that a report's arrival has been after its own time.
    shift: Micros,
}

#[derive(Debug)]
pub struct Stream<R> {
    position: Option<Position>,
    /// Reports that came before their turn, in order.
    early: VecDeque<Held<R>>,
    /// Reports that do not carry on from the last. They count only if the present run stays silent.
    rivals: VecDeque<Held<R>>,
    /// The ports that the latest reports came from.
    ports: VecDeque<u16>,
}

impl<R> Default for Stream<R> {
    fn default() -> Self {
        Self {
            position: None,
            early: VecDeque::new(),
            rivals: VecDeque::new(),
            ports: VecDeque::new(),
        }
    }
}

impl Position {
    /// How many places ahead the report is, if it carries on from here.
    fn lead(&self, report: &impl Numbered) -> Option<u32> {
        Some(report.sequence().wrapping_sub(self.sequence))
            .filter(|lead| (1..1 << 31).contains(lead) && report.now() >= self.clock)
    }

    /// From the same socket, or from another where the observer renews it and with a clock that is in step.
    fn is_same_sender(&self, held: &Held<impl Numbered>) -> bool {
        let is_in_step = (held.report.now() + self.shift - held.at).abs() <= OVERDUE_HEARTBEAT;
        held.port == self.port || (held.report.may_have_a_new_socket(self.sequence) && is_in_step)
    }
}

impl<R: Numbered> Stream<R> {
    pub fn heard(&self) -> Option<Micros> {
        self.position.map(|position| position.heard)
    }

    pub fn is_holding(&self) -> bool {
        !self.early.is_empty() || !self.rivals.is_empty()
    }

    pub fn take(
        &mut self,
        report: R,
        port: u16,
        now: Micros,
        counters: &mut Counters,
        out: &mut Vec<Delivery<R>>,
    ) {
        self.admit(
            Held {
                report,
                at: now,
                port,
            },
            now,
            counters,
            out,
        );
    }

    fn admit(
        &mut self,
        held: Held<R>,
        now: Micros,
        counters: &mut Counters,
        out: &mut Vec<Delivery<R>>,
    ) {
        let Some(position) = self.position else {
            return self.deliver(held, now, counters, out);
        };
        // A clock cannot have gone on by more than the time that has passed.
        let is_plausible = held.report.now() + position.shift
            <= held.at + OVERDUE_HEARTBEAT + (held.at - position.heard) / 100;
        match position.lead(&held.report).filter(|_| {
            position.is_same_sender(&held) && is_plausible && !self.follows_a_rival(&held, position)
        }) {
            Some(1) => {
                counters.reordered += u64::from(!self.early.is_empty());
                self.deliver(held, now, counters, out);
                self.release(now, counters, out);
            }
            Some(lead) => match self
                .early
                .binary_search_by_key(&Some(lead), |other| position.lead(&other.report))
            {
                Ok(_) => counters.repeated += 1,
                Err(at) => {
                    self.early.insert(at, held);
                    self.release(now, counters, out);
                }
            },
            None if self.ports.contains(&held.port)
                && position.sequence.wrapping_sub(held.report.sequence()) < REORDER.1 as u32
                && held.report.now() <= position.clock
                && held.at - position.heard < OVERDUE_HEARTBEAT =>
            {
                counters.repeated += 1;
            }
            None if self.rivals.len() < MAX_RIVALS => self.rivals.push_back(held),
            None => counters.stale += 1,
        }
    }

    /// A new run soon overtakes a short one, but its clock is in step with its own earlier reports.
    fn follows_a_rival(&self, held: &Held<R>, position: Position) -> bool {
        let shift = |held: &Held<R>| held.at - held.report.now();
        self.rivals.back().is_some_and(|rival| {
            let lead = held.report.sequence().wrapping_sub(rival.report.sequence());
            (1..REORDER.1 as u32).contains(&lead)
                && (shift(held) - shift(rival)).abs() < (shift(held) - position.shift).abs()
                && (held.port == rival.port || !self.ports.contains(&held.port))
        })
    }

    fn deliver(
        &mut self,
        Held { report, at, port }: Held<R>,
        now: Micros,
        counters: &mut Counters,
        out: &mut Vec<Delivery<R>>,
    ) {
        let lead = self
            .position
            .map(|position| position.lead(&report).unwrap_or(1));
        let shift = self
            .position
            .map_or(Micros::MAX, |position| {
                position.shift + (report.now() - position.clock) / DRIFT
            })
            .min(at - report.now());
        if let Some(lost) = lead
            .filter(|lead| *lead > 1)
            .map(|lead| u64::from(lead - 1))
        {
            counters.lost += lost;
            out.push(Delivery::Lost(lost));
        }
        for rival in self.rivals.drain(..) {
            *(if rival.port == port {
                &mut counters.stale
            } else {
                &mut counters.foreign
            }) += 1;
        }
        if !self.ports.contains(&port) {
            self.ports.truncate(PORTS_KEPT);
            self.ports.push_front(port);
        }
        self.position = Some(Position {
            port,
            sequence: report.sequence(),
            clock: report.now(),
            heard: at,
            shift,
        });
        out.push(Delivery::Report(
            report,
            Arrival {
                now,
                shift,
                after_loss: lead != Some(1),
            },
        ));
    }

    /// Passes on what has waited long enough.
    pub fn release(&mut self, now: Micros, counters: &mut Counters, out: &mut Vec<Delivery<R>>) {
        while let (Some(position), Some(first)) = (self.position, self.early.front()) {
            let lead = position.lead(&first.report);
            if lead > Some(1) && now - first.at < REORDER.0 && self.early.len() < REORDER.1 {
                break;
            }
            match self.early.pop_front() {
                Some(held) if lead.is_some() => self.deliver(held, now, counters, out),
                _ => counters.stale += 1,
            }
        }
        let Some(position) = self
            .position
            .filter(|position| now - position.heard >= OVERDUE_HEARTBEAT)
        else {
            return;
        };
        let Some((first, last)) = self.rivals.front().zip(self.rivals.back()) else {
            return;
        };
        // A live run's clock keeps step with ours. A replay, or one stray report, shows nothing of the kind.
        let (span, clock_span) = (last.at - first.at, last.report.now() - first.report.now());
        let is_live = (1..1 << 31)
            .contains(&last.report.sequence().wrapping_sub(first.report.sequence()))
            && span >= OVERDUE_HEARTBEAT / 4
            && (span - clock_span).abs() < span / 4;
        if !is_live {
            while self
                .rivals
                .pop_front_if(|rival| now - rival.at > OVERDUE_HEARTBEAT)
                .is_some()
            {
                counters.stale += 1;
            }
            return;
        }
        // After a failed send the same run carries on from a new socket.
        let began_later = first.at - first.report.now() > position.heard - OVERDUE_HEARTBEAT / 100;
        if began_later || position.lead(&first.report).is_none() {
            self.position = None;
            out.push(Delivery::Restarted);
        }
        let mut rivals = std::mem::take(&mut self.rivals).into_iter();
        if let Some(first) = rivals.next() {
            self.deliver(first, now, counters, out);
        }
        for held in rivals {
            self.admit(held, now, counters, out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observer::Shape;
    use crate::observer::progress::{Detail, Mark, Progress};

    /// Arrival in ms, port, sequence number, and the observer's clock in ms. Returns what was delivered.
    fn run(arrivals: &[(i64, u16, u32, i64)]) -> (String, Counters) {
        let (mut stream, mut counters, mut out) =
            (Stream::default(), Counters::default(), Vec::new());
        for &(at, port, sequence, clock) in arrivals {
            let (start, finish) = (Mark::default(), Mark::default());
            let progress = Progress {
                shape: Shape::Serial,
                now: clock * 1000,
                watched_for: 0,
                threshold: 1.0,
                start,
                finish,
                detail: Detail::None,
            };
            let report = format1::report::Report {
                id: 1,
                sequence,
                progress,
            };
            stream.take(report, port, at * 1000, &mut counters, &mut out);
            stream.release(at * 1000, &mut counters, &mut out);
        }
        let word = |delivery: &Delivery<format1::report::Report>| match delivery {
            Delivery::Report(report, _) => report.sequence().to_string(),
            Delivery::Lost(count) => format!("lost{count}"),
            Delivery::Restarted => "restart".into(),
        };
        (out.iter().map(word).collect::<Vec<_>>().join(" "), counters)
    }

    #[test]
    fn swapped_reports_are_put_in_order_and_repeats_dropped() {
        let (seen, counters) = run(&[
            (0, 1, 1, 0),
            (10, 1, 3, 10),
            (11, 1, 2, 5),
            (12, 1, 3, 10),
            (20, 1, 4, 20),
        ]);
        assert_eq!(
            (
                seen.as_str(),
                counters.reordered,
                counters.repeated,
                counters.lost
            ),
            ("1 2 3 4", 1, 1, 0)
        );
    }

    #[test]
    fn a_gap_is_counted_once_it_has_been_waited_for() {
        assert_eq!(
            run(&[(0, 1, 1, 0), (10, 1, 4, 10), (60, 1, 5, 60)]).0,
            "1 lost2 4 5"
        );
    }

    #[test]
    fn sequence_numbers_wrap_round() {
        assert_eq!(
            run(&[(0, 1, u32::MAX, 0), (1, 1, 0, 1), (2, 1, 1, 2)]).0,
            "4294967295 0 1"
        );
    }

    #[test]
    fn old_reports_and_other_senders_are_dropped_while_the_observer_lives() {
        let (seen, counters) = run(&[
            (0, 1, 500, 9000),
            (10, 1, 3, 100),
            (20, 2, 501, 9020),
            (30, 1, 501, 9030),
        ]);
        assert_eq!(
            (seen.as_str(), counters.stale, counters.foreign),
            ("500 501", 1, 1)
        );
    }

    #[test]
    fn a_renewed_socket_carries_on_at_once() {
        let (seen, counters) = run(&[
            (0, 1, 127, 0),
            (11, 2, 129, 10),
            (12, 1, 128, 5),
            (13, 1, 128, 5),
            (20, 2, 130, 20),
        ]);
        assert_eq!(
            (seen.as_str(), counters.repeated, counters.foreign),
            ("127 128 129 130", 1, 0)
        );
        assert_eq!(run(&[(0, 1, 128, 9000), (10, 2, 129, 50_000)]).0, "128");
    }

    #[test]
    fn a_reboot_is_a_restart_but_a_new_socket_or_a_replay_is_not() {
        assert_eq!(
            run(&[(0, 1, 500, 9000), (1000, 2, 1, 0), (2000, 2, 2, 1000)]).0,
            "500 restart 1 2"
        );
        assert_eq!(
            run(&[
                (0, 1, 500, 9000),
                (3000, 2, 503, 12_000),
                (4000, 2, 504, 13_000)
            ])
            .0,
            "500 lost2 503 504"
        );
        assert_eq!(
            run(&[
                (0, 1, 500, 9000),
                (3000, 1, 1, 0),
                (3001, 1, 2, 1000),
                (3002, 1, 3, 2000)
            ])
            .0,
            "500"
        );
    }
}
