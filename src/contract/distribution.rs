//! What measurements say of the next value, whatever shape they have.
//!
//! A fresh value is as likely to fall into any of the n + 1 spaces between n samples as into
//! another. Beyond the largest sample the tail is taken to be exponential, with a scale that is
//! itself uncertain, so few samples give a long tail.

/// How many of the largest samples the tail's scale is taken from: the root of their number, within these.
const TAIL: [usize; 2] = [3, 50];

#[derive(Debug, Clone, PartialEq)]
pub struct Distribution {
    sorted: Vec<f64>,
    /// So many samples make the tail, and together they lie this far above the one before them. The
    /// largest counts twice, which makes the rate exact for an exponential tail.
    tail: f64,
    excess: f64,
}

impl Distribution {
    /// Needs two values at least.
    pub fn of(mut values: Vec<f64>) -> Option<Self> {
        values.sort_by(f64::total_cmp);
        let below = values.len().checked_sub(1).filter(|below| *below > 0)?;
        let tail = values.len().isqrt().clamp(TAIL[0], TAIL[1]).min(below);
        let base = values[below - tail];
        Some(Self {
            tail: tail as f64,
            excess: values[below - tail..]
                .iter()
                .chain(values.last())
                .map(|value| value - base)
                .sum(),
            sorted: values,
        })
    }

    fn spaces(&self) -> f64 {
        self.sorted.len() as f64 + 1.0
    }

    fn largest(&self) -> f64 {
        self.sorted[self.sorted.len() - 1]
    }

    pub fn median(&self) -> f64 {
        self.passed_at(0.5)
    }

    /// The rate at which even the smallest sample is passed.
    pub fn highest_rate(&self) -> f64 {
        1.0 - 1.0 / self.spaces()
    }

    /// The value that fresh ones pass at this rate. It is never below the smallest sample.
    pub fn passed_at(&self, rate: f64) -> f64 {
        let spaces_above = rate.max(f64::MIN_POSITIVE) * self.spaces();
        if spaces_above <= 1.0 {
            return self.largest() + self.excess * (spaces_above.powf(-1.0 / self.tail) - 1.0);
        }
        let position = (self.spaces() - spaces_above - 1.0).max(0.0);
        let lower = (position as usize).min(self.sorted.len() - 2);
        let (low, high) = (self.sorted[lower], self.sorted[lower + 1]);
        low + (high - low) * (position - lower as f64)
    }

    pub fn rate_above(&self, threshold: f64) -> f64 {
        let within = self.sorted.partition_point(|value| *value <= threshold);
        if within == 0 {
            return 1.0;
        }
        let low = self.sorted[within - 1];
        match self.sorted.get(within) {
            Some(high) => 1.0 - (within as f64 + (threshold - low) / (high - low)) / self.spaces(),
            None if self.excess == 0.0 => 0.0,
            None => (1.0 + (threshold - low) / self.excess).powf(-self.tail) / self.spaces(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn skewed(random: &mut fastrand::Rng) -> f64 {
        10.0 - 5.0 * (1.0 - random.f64()).ln()
    }

    #[test]
    fn the_rate_asked_for_holds_on_fresh_values_however_few_the_samples() {
        let mut random = fastrand::Rng::with_seed(11);
        for count in [5, 30, 400] {
            let mut rates = 0.0;
            for _ in 0..2000 {
                let samples = (0..count).map(|_| skewed(&mut random)).collect();
                let threshold = Distribution::of(samples).unwrap().passed_at(0.01);
                rates += (-(threshold - 10.0) / 5.0).exp();
            }
            assert!(
                (0.008..0.012).contains(&(rates / 2000.0)),
                "{count}: {rates}"
            );
        }
    }

    #[test]
    fn the_rate_shown_is_the_one_that_the_threshold_was_chosen_for() {
        let mut random = fastrand::Rng::with_seed(12);
        let distribution =
            Distribution::of((0..50).map(|_| skewed(&mut random)).collect()).unwrap();
        for rate in [1e-6, 0.001, 0.0196, 0.02, 0.3, 0.98] {
            let shown = distribution.rate_above(distribution.passed_at(rate));
            assert!((shown / rate - 1.0).abs() < 1e-6, "{rate}: {shown}");
        }
    }
}
