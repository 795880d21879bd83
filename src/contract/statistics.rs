//! The Gaussian model of a property, how models combine, and how measurements become one.

use statrs::function::erf::{erfc, erfc_inv};
use std::f64::consts::{PI, SQRT_2};

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Statistics {
    pub mean: f64,
    pub std_dev: f64,
    /// The feasible range.
    pub min: f64,
    pub max: f64,
}

/// The share of a standard normal distribution above `z`.
pub fn tail(z: f64) -> f64 {
    erfc(z / SQRT_2) / 2.0
}

/// The inverse of [`tail`].
pub fn deviations_at(rate: f64) -> f64 {
    SQRT_2 * erfc_inv(2.0 * rate)
}

/// The θ whose optimum, when the budget does not bind, is passed at the given rate.
pub fn theta_for_rate(rate: f64) -> f64 {
    let z = deviations_at(rate);
    (1.0 / (1.0 + (2.0 * z).exp())).min(1.0 - f64::EPSILON)
}

impl Statistics {
    /// With the default feasible range: six deviations each way, not below zero unless the mean is.
    pub fn new(mean: f64, std_dev: f64) -> Self {
        let min = mean - 6.0 * std_dev;
        Self {
            mean,
            std_dev,
            min: if mean < 0.0 { min } else { min.max(0.0) },
            max: mean + 6.0 * std_dev,
        }
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self {
            mean: self.mean * factor,
            std_dev: self.std_dev * factor,
            min: self.min * factor,
            max: self.max * factor,
        }
    }

    pub fn rate_above(&self, threshold: f64) -> f64 {
        if self.std_dev > 0.0 {
            tail((threshold - self.mean) / self.std_dev)
        } else {
            f64::from(self.mean > threshold)
        }
    }

    pub fn plus(self, other: Self) -> Self {
        let std_dev = self.std_dev.hypot(other.std_dev);
        Self {
            mean: self.mean + other.mean,
            std_dev,
            min: self.min + other.min,
            max: self.max + other.max,
        }
    }

    /// The larger of two independent values, by matching its first two moments (Clark, 1961).
    pub fn slowest(self, other: Self) -> Self {
        let (min, max) = (self.min.max(other.min), self.max.max(other.max));
        let (spread, lead) = (self.std_dev.hypot(other.std_dev), self.mean - other.mean);
        if spread == 0.0 {
            return Self {
                mean: self.mean.max(other.mean),
                std_dev: 0.0,
                min,
                max,
            };
        }
        let wins = tail(-lead / spread);
        let density = spread * (-(lead / spread).powi(2) / 2.0).exp() / (2.0 * PI).sqrt();
        // Moments about `other.mean`, so that large means do not cancel.
        let first = lead * wins + density;
        let second = (lead * lead + self.std_dev.powi(2)) * wins
            + other.std_dev.powi(2) * (1.0 - wins)
            + lead * density;
        Self {
            mean: other.mean + first,
            std_dev: (second - first * first).max(0.0).sqrt(),
            min,
            max,
        }
    }
}

/// What a series of measurements looks like.
#[derive(Debug, Clone, Copy)]
pub struct Summary {
    pub count: usize,
    pub mean: f64,
    pub std_dev: f64,
    pub skewness: f64,
    pub excess_kurtosis: f64,
}

impl Summary {
    /// Needs two values at least.
    pub fn of(values: &[f64]) -> Option<Self> {
        let n = values.len() as f64;
        let mean = values.iter().sum::<f64>() / n;
        let moment = |power| {
            values
                .iter()
                .map(|value| (value - mean).powi(power))
                .sum::<f64>()
                / n
        };
        let variance = moment(2);
        let (skewness, excess_kurtosis) = if variance > 0.0 {
            (
                moment(3) / variance.powf(1.5),
                moment(4) / variance.powi(2) - 3.0,
            )
        } else {
            (0.0, 0.0)
        };
        let std_dev = (variance * n / (n - 1.0)).sqrt();
        (values.len() > 1).then_some(Self {
            count: values.len(),
            mean,
            std_dev,
            skewness,
            excess_kurtosis,
        })
    }

    /// Both significant (Jarque-Bera, 1 %) and large enough to move a false-alarm rate.
    pub fn is_far_from_gaussian(&self) -> bool {
        let statistic =
            self.count as f64 / 6.0 * (self.skewness.powi(2) + self.excess_kurtosis.powi(2) / 4.0);
        statistic > 9.21 && (self.skewness.abs() > 0.5 || self.excess_kurtosis.abs() > 1.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_slower_of_two_equal_gaussians_has_the_known_moments() {
        let both = Statistics::new(100.0, 1.0).slowest(Statistics::new(100.0, 1.0));
        assert!((both.mean - 100.0 - 1.0 / PI.sqrt()).abs() < 1e-9);
        assert!((both.std_dev - (1.0 - 1.0 / PI).sqrt()).abs() < 1e-9);
    }

    #[test]
    fn two_humps_are_far_from_gaussian_and_a_bell_is_not() {
        let mut random = fastrand::Rng::with_seed(1);
        let bell: Vec<f64> = (0..500)
            .map(|_| (0..12).map(|_| random.f64()).sum())
            .collect();
        let humps: Vec<f64> = bell
            .iter()
            .enumerate()
            .map(|(i, value)| value + (i % 2) as f64 * 20.0)
            .collect();
        assert!(!Summary::of(&bell).unwrap().is_far_from_gaussian());
        assert!(Summary::of(&humps).unwrap().is_far_from_gaussian());
    }
}
