//! Follows a device's monotonic clock where it wraps round.

use crate::observer::Micros;
use crate::observer::report::{Bank, Report};
use crate::observer::tapping::IDLE_MARGIN;

/// The periods of FORTE's ports: 2.x on Windows with a 10 MHz counter, and FreeRTOS at 1 kHz and
/// 100 Hz. Any other is measured by the reports' arrival.
const KNOWN_PERIODS: [Micros; 3] = [1_844_674_407, 1000 << 32, 10_000 << 32];
/// A clock that is this far behind its last report has wrapped, and a measured period that is this
/// close to a known one is that one.
const TOLERANCE: Micros = 500_000;
/// A report that is overdue by no more than this has not been held up.
const PROMPT: Micros = 2000;

/// What a report shows of the clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Wrap {
    None,
    Followed,
    /// Its period is not a known one, and the report may have come too late to measure it by.
    Unmeasured,
}

#[derive(Debug, Clone, Copy)]
struct Last {
    layout: u32,
    sequence: u32,
    now: Micros,
    /// The least that a report's arrival has been after its time.
    shift: Micros,
}

/// Rewrites reports so that their times go on rising.
#[derive(Debug, Default)]
pub struct Unwrapper {
    last: Option<Last>,
    /// What is added to times since the last wrap.
    offset: Micros,
    /// The length of the last wrap, or 0.
    period: Micros,
    /// The application's clock less the reporter's, at least.
    lead: Option<Micros>,
    /// The last ping's arrival less its departure, each on its own clock.
    ping_lag: Micros,
}

impl Unwrapper {
    /// `longest_silence` is how far apart the station's reports are at most.
    pub fn follow(
        &mut self,
        report: &mut Report,
        arrival: Micros,
        longest_silence: Micros,
    ) -> Wrap {
        let wrap = self.notice_wrap(report, arrival, longest_silence);
        let expected = self.last.map(|last| arrival - last.shift);
        report.now = self.unwrap(report.now, expected);
        self.unwrap_stamps(report);
        wrap
    }

    /// To be told of each report that is accepted as the station's.
    pub fn accept(&mut self, report: &Report, shift: Micros) {
        if let Bank::First(header) = &report.bank {
            let lead = header.latest - report.now;
            let is_same_run = self.last.is_some_and(|last| report.now >= last.now);
            self.lead = Some(lead).max(self.lead.filter(|_| is_same_run));
        }
        self.last = Some(Last {
            layout: report.layout,
            sequence: report.sequence,
            now: report.now,
            shift,
        });
    }

    fn notice_wrap(&mut self, report: &Report, arrival: Micros, longest_silence: Micros) -> Wrap {
        let Some(last) = self.last.as_mut() else {
            return Wrap::None;
        };
        // A new run counts from 1 and its clock from 0. After a wrap the count goes on, and the
        // clock is before its origin, unless it has only just been started.
        let ahead = report.sequence.wrapping_sub(last.sequence);
        let carries_on = (1..=64).contains(&ahead) || (ahead < 1 << 31 && report.now < 0);
        let now = report.now + self.offset;
        if report.layout != last.layout || !carries_on || now > last.now - TOLERANCE {
            return Wrap::None;
        }
        let is_prompt = arrival - last.shift - last.now <= longest_silence + PROMPT;
        let measured = arrival - last.shift - now;
        let known = KNOWN_PERIODS
            .into_iter()
            .find(|known| (known - measured).abs() < TOLERANCE);
        self.period = known.unwrap_or(measured);
        // Only forged reports could add up to this much.
        self.offset = (self.offset + self.period).clamp(0, IDLE_MARGIN / 4);
        last.now = report.now + self.offset;
        match known.is_some() || is_prompt {
            true => Wrap::Followed,
            false => Wrap::Unmeasured,
        }
    }

    /// `expected` is about the latest that the time can be. One far beyond it is from before the wrap.
    fn unwrap(&self, raw: Micros, expected: Option<Micros>) -> Micros {
        let time = raw + self.offset;
        match expected {
            Some(expected) if time > expected + self.period / 2 => time - self.period,
            _ => time,
        }
    }

    /// For a time of the application's clock that was read a moment ago.
    pub fn unwrap_fresh(&self, raw: Micros) -> Micros {
        raw + self.offset
    }

    fn unwrap_stamps(&mut self, report: &mut Report) {
        let expected = self.lead.map(|lead| report.now + lead);
        let mut lag = self.ping_lag;
        let fix = |time: &mut Micros| {
            // Zero is a latch that was never written.
            let margin = if *time > IDLE_MARGIN / 2 {
                IDLE_MARGIN
            } else {
                0
            };
            if *time != 0 {
                *time = self.unwrap(*time - margin, expected) + margin;
            }
        };
        for tap in &mut report.taps {
            fix(&mut tap.before);
            for stamp in &mut tap.stamps {
                fix(stamp);
            }
        }
        if let Bank::First(header) = &mut report.bank {
            let ping = &mut header.ping;
            let raw_lag = ping.heard - ping.sent;
            let straddles = raw_lag < lag - self.period / 2;
            lag = raw_lag + if straddles { self.period } else { 0 };
            for time in [
                &mut header.as_of,
                &mut header.latest,
                &mut header.rested,
                &mut ping.heard,
                &mut header.pause.end,
            ] {
                fix(time);
            }
            ping.sent = ping.heard - lag;
        }
        self.ping_lag = lag;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observer::report::{Header, TapState};

    /// A report of the true time `now`, with a stamp from 3 ms before, on a clock that wraps at `wrap`.
    fn report(sequence: u32, now: Micros, wrap: Micros, period: Micros) -> Report {
        let raw = |time: Micros| if time >= wrap { time - period } else { time };
        let header = Header {
            as_of: raw(now),
            latest: raw(now),
            ..Header::default()
        };
        let tap = TapState {
            stamps: [raw(now - 3000), 0, 0, 0],
            ..TapState::default()
        };
        Report {
            id: 1,
            layout: 1,
            sequence,
            now: raw(now),
            bank: Bank::First(header),
            taps: vec![tap],
        }
    }

    /// The largest error in a stamp when reports take 100 µs, and the one after the wrap 400 µs.
    fn worst_error(period: Micros) -> Micros {
        let mut unwrapper = Unwrapper::default();
        let mut worst = 0;
        for sequence in 1..200 {
            let now = 5_000_000 + Micros::from(sequence) * 10_000;
            let mut report = report(sequence, now, 5_999_000, period);
            let delay = if sequence == 100 { 400 } else { 100 };
            let wrap = unwrapper.follow(&mut report, now + delay, 10_000);
            assert_eq!(wrap == Wrap::Followed, sequence == 100);
            unwrapper.accept(&report, 100);
            worst = worst.max((report.taps[0].stamps[0] - (now - 3000)).abs());
        }
        worst
    }

    #[test]
    fn a_known_period_is_followed_exactly_and_another_as_well_as_reports_arrive() {
        assert_eq!(KNOWN_PERIODS.map(worst_error), [0; 3]);
        assert_eq!(worst_error(7_000_000), 300);
    }

    #[test]
    fn a_new_run_is_no_wrap() {
        let mut unwrapper = Unwrapper::default();
        unwrapper.accept(&report(500, 9_000_000, Micros::MAX, 0), 0);
        let mut first = report(1, 4000, Micros::MAX, 0);
        assert_eq!(unwrapper.follow(&mut first, 9_500_000, 10_000), Wrap::None);
    }

    #[test]
    fn a_late_report_does_not_measure_an_unknown_period() {
        for (period, expected) in [
            (7_000_000, Wrap::Unmeasured),
            (KNOWN_PERIODS[0], Wrap::Followed),
        ] {
            let mut unwrapper = Unwrapper::default();
            unwrapper.accept(&report(1, 5_990_000, 5_999_000, period), 0);
            let mut late = report(2, 6_000_000, 5_999_000, period);
            assert_eq!(unwrapper.follow(&mut late, 6_100_000, 10_000), expected);
        }
    }
}
