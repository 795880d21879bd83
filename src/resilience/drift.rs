//! Notices when a component no longer behaves as the statistics that its threshold was made from.

use crate::contract::statistics::Statistics;

/// Samples are compared with the plan in batches of this many.
const BATCH: u32 = 50;

#[derive(Debug, Clone, Copy, Default)]
pub struct Drift {
    count: u32,
    /// Of the differences from the planned mean, and of their squares.
    sums: (f64, f64),
    pub drifted: bool,
}

impl Drift {
    /// Returns the batch's mean and deviation when `drifted` changes. `resolution` is the least difference that counts.
    pub fn add(&mut self, value: f64, planned: &Statistics, resolution: f64) -> Option<(f64, f64)> {
        let difference = value - planned.mean;
        (self.count, self.sums) = (
            self.count + 1,
            (
                self.sums.0 + difference,
                self.sums.1 + difference * difference,
            ),
        );
        if self.count < BATCH {
            return None;
        }
        let n = f64::from(BATCH);
        let shift = self.sums.0 / n;
        let std_dev = ((self.sums.1 - n * shift * shift) / (n - 1.0))
            .max(0.0)
            .sqrt();
        // A shift of one deviation is seven standard errors: chance does not do that in years of running.
        let scale = planned
            .std_dev
            .max(resolution)
            .max(planned.mean.abs() * 1e-6);
        let strictness = if self.drifted { 0.75 } else { 1.0 };
        let drifted = shift.abs() > strictness * scale || std_dev > strictness * 2.0 * scale;
        let changed = drifted != self.drifted;
        *self = Self {
            drifted,
            ..Self::default()
        };
        changed.then_some((planned.mean + shift, std_dev))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lasting_shift_is_flagged_once_and_cleared_once() {
        let (planned, mut drift, mut random) = (
            Statistics::new(100.0, 2.0),
            Drift::default(),
            fastrand::Rng::with_seed(3),
        );
        let mut changes = |shift: f64| {
            let mut value =
                || 100.0 + shift + 2.0 * ((0..12).map(|_| random.f64()).sum::<f64>() - 6.0);
            (0..5000)
                .filter(|_| drift.add(value(), &planned, 0.0).is_some())
                .count()
        };
        assert_eq!([changes(0.0), changes(5.0), changes(0.0)], [0, 1, 1]);
    }
}
