//! How long a leg usually takes: first by the plan, then by what is measured.

use super::Planned;
use crate::observer::Micros;

/// Two timer ticks.
pub const SLOP: Micros = 2000;
/// A leg that has no plan is taken to be empty if it can be crossed within this.
pub const AT_ONCE: Micros = 10_000;
/// So many measurements in a row make a rule.
pub const STREAK: usize = 3;
/// After so many measurements the plan's deviation no longer counts.
const ENOUGH: u32 = 8;
/// A new measurement has at least one part in so many of the mean.
const MEMORY: u32 = 16;

#[derive(Debug, Clone, Copy)]
pub struct Usual {
    mean: f64,
    /// The mean distance from the mean.
    deviation: f64,
    count: u32,
    planned_band: Micros,
    /// Measurements in a row above the band, or if negative, below.
    outliers: i32,
}

impl Usual {
    pub fn of(planned: &Planned) -> Self {
        Self {
            mean: planned.mean as f64,
            deviation: 0.0,
            count: 0,
            planned_band: planned.std_dev.saturating_mul(3),
            outliers: 0,
        }
    }

    pub fn mean(&self) -> Micros {
        self.mean as Micros
    }

    pub fn is_measured(&self) -> bool {
        self.count > 0
    }

    /// Whether a plan, a guess or a measurement says anything.
    pub fn is_known(&self) -> bool {
        self.is_measured() || self.mean != 0.0
    }

    pub fn is_learnt(&self) -> bool {
        self.count as usize >= STREAK
    }

    /// Stands in for a plan.
    pub fn guess(&mut self, latency: Micros) {
        (self.count, self.deviation) = (0, 0.0);
        self.mean = latency.max(1) as f64;
        self.planned_band = latency / 8;
    }

    /// How far from the mean a latency is still usual. A generous plan must not blur neighbouring items.
    pub fn band(&self, period: Option<Micros>) -> Micros {
        let planned = match period {
            _ if self.count >= ENOUGH => 0,
            Some(period) => self.planned_band.min(period / 3),
            None => self.planned_band,
        };
        SLOP + planned.max((5.0 * self.deviation) as Micros)
    }

    /// How far the mean of so many more latencies tends to be from this one. `None` if there are too few to tell.
    pub fn standard_error(&self, more: u32) -> Option<f64> {
        // For a normal distribution, from the mean distance.
        let std_dev = 1.25 * self.deviation;
        let counts = [more, self.count.min(2 * MEMORY)].map(f64::from);
        let error = std_dev * (1.0 / counts[0] + 1.0 / counts[1]).sqrt();
        (more > 0 && self.count >= ENOUGH).then_some(error)
    }

    pub fn holds(&self, latency: Micros, period: Option<Micros>) -> bool {
        (latency - self.mean()).abs() <= self.band(period)
    }

    pub fn nearly_holds(&self, latency: Micros) -> bool {
        (latency - self.mean()).abs() <= 2 * self.band(None)
    }

    pub fn move_to(&mut self, latency: Micros) {
        self.mean = latency as f64;
        self.outliers = 0;
    }

    /// Takes a latency whose pairing is certain. One outlier hardly counts, and a lasting change is followed at once.
    pub fn learn(&mut self, latency: Micros) {
        if self.count == 0 {
            self.count = 1;
            return self.move_to(latency);
        }
        let (band, distance) = (self.band(None) as f64, latency as f64 - self.mean);
        let side = if distance.abs() > band {
            distance.signum() as i32
        } else {
            0
        };
        self.outliers = if side == self.outliers.signum() {
            self.outliers + side
        } else {
            side
        };
        if self.outliers.unsigned_abs() as usize >= STREAK {
            return self.move_to(latency);
        }
        // Otherwise a few outliers would widen the band until it holds them, and the neighbours' times too.
        let most = match side {
            0 => band,
            _ => band.min(SLOP as f64 + 2.0 * self.deviation),
        };
        let weight = 1.0 / f64::from(self.count.saturating_add(1).min(MEMORY));
        let distance = distance.clamp(-most, most);
        self.mean += weight * distance;
        self.deviation += weight * (distance.abs() - self.deviation);
        self.count = self.count.saturating_add(1);
    }
}
