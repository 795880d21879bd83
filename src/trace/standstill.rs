//! Finds the times in which a whole device stood still, as when its process is frozen.
//!
//! A pause of the taps alone may be a block that computes, and a silence of the reporter alone may
//! be its thread waiting for a core. Events can be sent during either, but not during both.

use super::moment::LONG_TURN;
use crate::observer::Micros;
use crate::observer::report::{Pause, Report};

/// No pin of the resource fired between these times of its clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Standstill {
    pub from: Micros,
    pub until: Micros,
}

#[derive(Debug, Clone, Copy)]
struct LastReport {
    sequence: u32,
    now: Micros,
}

#[derive(Debug, Default)]
pub struct Silences {
    /// The longest that a running reporter says nothing.
    pub ordinary: Micros,
    last: Option<LastReport>,
    /// The last one that was longer, on the reporter's clock.
    overlong: Option<Standstill>,
}

impl Silences {
    pub fn new(ordinary: Micros) -> Self {
        Self {
            ordinary,
            ..Self::default()
        }
    }

    /// Takes every report, in order. Where one was lost, the reporter may not have been silent.
    pub fn hear(&mut self, report: &Report) {
        let Report { sequence, now, .. } = *report;
        if let Some(last) = self.last.replace(LastReport { sequence, now })
            && sequence == last.sequence.wrapping_add(1)
            && now - last.now > self.ordinary + LONG_TURN
        {
            self.overlong = Some(Standstill {
                from: last.now + self.ordinary,
                until: now,
            });
        }
    }

    /// Gives each standstill once. `lead` is the application's clock less the reporter's.
    pub fn during(&mut self, pause: Pause, lead: Micros) -> Option<Standstill> {
        let silence = self.overlong?;
        let standstill = Standstill {
            from: (silence.from + lead).max(pause.end - pause.length),
            // An event can be sent before either has got going again.
            until: (silence.until + lead).min(pause.end) - LONG_TURN,
        };
        if standstill.from >= standstill.until {
            return None;
        }
        self.overlong = None;
        Some(standstill)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::observer::report::{Bank, Header};

    const MS: Micros = 1000;

    /// After report 1 at 100 ms comes `sequence` at `now`, and the taps paused from 95 to 899 ms.
    fn standstill(sequence: u32, now: Micros, length: Micros) -> Option<[Micros; 2]> {
        let mut silences = Silences::new(30 * MS);
        for (sequence, now) in [(1, 100 * MS), (sequence, now)] {
            silences.hear(&Report {
                id: 1,
                layout: 1,
                sequence,
                now,
                bank: Bank::First(Header::default()),
                taps: Vec::new(),
            });
        }
        let pause = Pause {
            length,
            end: 899 * MS,
        };
        let found = silences.during(pause, 0)?;
        assert_eq!(silences.during(pause, 0), None);
        Some([found.from / MS, found.until / MS])
    }

    #[test]
    fn a_device_stood_still_while_neither_its_taps_nor_its_reporter_ran() {
        assert_eq!(standstill(2, 900 * MS, 804 * MS), Some([130, 894]));
    }

    #[test]
    fn a_block_that_computes_a_starved_reporter_and_lost_reports_show_no_standstill() {
        assert_eq!(standstill(2, 130 * MS, 804 * MS), None);
        assert_eq!(standstill(2, 900 * MS, 0), None);
        assert_eq!(standstill(27, 900 * MS, 804 * MS), None);
    }
}
