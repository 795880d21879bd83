//! Whether the latency after a supposed drop is the same as before.
//!
//! A drop leaves it as it was. A stage that has slowed by about a period hardly ever hits that exactly.

use crate::observer::Micros;
use crate::trace::stage::usual::Usual;

/// So many latencies are compared. Any stage's mean wanders in the long run.
const ENOUGH: u32 = 32;
/// In standard errors. It is asked after every exit, and a wrong yes leaves items unknown until a pause.
const PLAIN: f64 = 4.0;
/// Timers fire on a tick, so less than one proves nothing.
const LEAST: f64 = 1000.0;
/// A long stage can be a row of timers, each of which runs a little longer while the host is busy.
const LEAST_SHARE: f64 = 0.005;

#[derive(Debug, Clone, Copy)]
pub struct Shift {
    before: Usual,
    sum: Micros,
    count: u32,
}

impl Shift {
    pub fn from(before: &Usual) -> Self {
        Self {
            before: *before,
            sum: 0,
            count: 0,
        }
    }

    /// An unusual latency is left out, since it is that of one slow item or of another drop.
    pub fn add(&mut self, latency: Option<Micros>) {
        let counts = |latency: &Micros| self.count < ENOUGH && self.before.holds(*latency, None);
        if let Some(latency) = latency.filter(counts) {
            self.sum += latency - self.before.mean();
            self.count += 1;
        }
    }

    pub fn is_plain(&self) -> bool {
        let Some(error) = self.before.standard_error(self.count) else {
            return false;
        };
        let least = LEAST.max(LEAST_SHARE * self.before.mean() as f64);
        (self.sum as f64 / f64::from(self.count)).abs() > least.max(PLAIN * error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trace::stage::Planned;

    #[test]
    fn a_long_stage_may_wander_further_than_a_short_one() {
        for (latency, is_plain) in [(50_000, true), (500_000, false)] {
            let mut usual = Usual::of(&Planned::default());
            for _ in 0..ENOUGH {
                usual.learn(latency);
            }
            let mut shift = Shift::from(&usual);
            shift.add(Some(latency + 1500));
            assert_eq!(shift.is_plain(), is_plain);
        }
    }
}
