//! One column's values. Of a very long one, the mean and the deviation are of all, and only a part is kept.

use crate::contract::statistics::Statistics;
use crate::error::{Error, Result};
use crate::input::quantity::Unit;

const MOST_KEPT: usize = 500_000;

pub struct Column {
    name: String,
    pub unit: Unit,
    /// Each with its line.
    values: Vec<(u64, f64)>,
    /// One line in two to this power is kept, and the same ones in each column.
    thinning: u32,
    count: f64,
    mean: f64,
    squares: f64,
}

/// By chance and not by stride, since a line's timing often has a period.
fn is_kept(line: u64, thinning: u32) -> bool {
    thinning == 0 || fastrand::Rng::with_seed(line).u64(..).trailing_zeros() >= thinning
}

impl Column {
    pub(super) fn new(name: String) -> Self {
        Self {
            name,
            unit: Unit::parse(""),
            values: Vec::new(),
            thinning: 0,
            count: 0.0,
            mean: 0.0,
            squares: 0.0,
        }
    }

    pub(super) fn add(&mut self, line: u64, value: f64) {
        let offset = value - self.mean;
        self.count += 1.0;
        self.mean += offset / self.count;
        self.squares += offset * (value - self.mean);
        if is_kept(line, self.thinning) {
            self.values.push((line, value));
        }
        if self.values.len() > MOST_KEPT {
            self.thinning += 1;
            self.values
                .retain(|(line, _)| is_kept(*line, self.thinning));
        }
    }

    fn factor_to(&self, unit: &Unit) -> Result<f64> {
        let mismatch = || {
            Error::input(format!(
                "{} has {}, but {} is needed",
                self.name,
                self.unit.describe(),
                unit.describe()
            ))
            .help(
                "put the unit in the heading, as in `latency (ms)`, or give it with the key `unit`",
            )
        };
        self.unit.factor_to(unit).ok_or_else(mismatch)
    }

    /// Each with its line.
    pub fn values_in(&self, unit: &Unit) -> Result<Vec<(u64, f64)>> {
        let factor = self.factor_to(unit)?;
        Ok(self
            .values
            .iter()
            .map(|(line, value)| (*line, value * factor))
            .collect())
    }

    /// Those of all values, if not all were kept.
    pub fn statistics_of_all(&self, unit: &Unit) -> Result<Option<Statistics>> {
        let all = Statistics::new(self.mean, (self.squares / (self.count - 1.0)).sqrt());
        let factor = self.factor_to(unit)?;
        Ok((self.thinning > 0).then(|| all.scaled(factor)))
    }
}
