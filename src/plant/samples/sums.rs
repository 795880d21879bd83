//! Tells the rows that sum a column up by their values.

use super::summaries::TAIL;
use std::collections::VecDeque;

/// What is known of a run of values.
#[derive(Clone, Copy, Default)]
struct Run {
    count: usize,
    sum: f64,
    /// Of the distances from the mean.
    squares: f64,
    least: f64,
    most: f64,
}

impl Run {
    fn add(&mut self, value: f64) {
        if self.count == 0 {
            (self.least, self.most) = (value, value);
        }
        let mean = |run: &Self| run.sum / run.count.max(1) as f64;
        let offset = value - mean(self);
        self.count += 1;
        self.sum += value;
        self.squares += offset * (value - mean(self));
        self.least = self.least.min(value);
        self.most = self.most.max(value);
    }

    /// What a value is of them, if it also lies so far from them that it hardly is that by chance.
    fn figure(&self, value: f64) -> Option<&'static str> {
        let (count, range) = (self.count as f64, self.most - self.least);
        let is_far = value < self.least - range || value > self.most + range;
        if self.count < 5 || !is_far || value == 0.0 {
            return None;
        }
        let variances = [count - 1.0, count].map(|divisor| self.squares / divisor);
        let is_about =
            |figure: f64| (value - figure).abs() <= figure / 100.0 || value == figure.round();
        if value == count {
            Some("number")
        } else if variances.map(f64::sqrt).into_iter().any(is_about) {
            Some("deviation")
        } else {
            variances.into_iter().any(is_about).then_some("variance")
        }
    }
}

/// Notices a value at the top or near the end that follows from the others.
#[derive(Default)]
pub struct Sums {
    first: Option<(u64, f64)>,
    /// The last few, each with its line.
    tail: VecDeque<(u64, f64)>,
    before: Run,
    zeros: usize,
}

impl Sums {
    pub fn add(&mut self, line: u64, value: f64) {
        self.first.get_or_insert((line, value));
        self.zeros += usize::from(value == 0.0);
        self.tail.push_back((line, value));
        if self.tail.len() > TAIL
            && let Some((_, value)) = self.tail.pop_front()
        {
            self.before.add(value);
        }
    }

    /// Its line.
    pub fn total(&self) -> Option<u64> {
        let (first_line, first) = self.first?;
        // A block that takes no time gives zeros and a few microseconds, which often add up by chance.
        if 2 * self.zeros > self.before.count + self.tail.len() {
            return None;
        }
        // Three or more that are at all alike add up to more than twice any one of them.
        let is_sum = |value: f64, sum: f64, count: usize, one: f64| {
            let rounding = if value.fract() == 0.0 {
                0.5_f64.min(value / 200.0)
            } else {
                0.0
            };
            count >= 3
                && value > 2.0 * one.abs()
                && (value - sum).abs() <= rounding.max(1e-4 * value)
        };
        let (mut count, mut sum, mut last) = (self.before.count, self.before.sum, first);
        for (at, &(_, value)) in self.tail.iter().enumerate() {
            let mut later = self.tail.range(at..);
            if let Some((line, _)) =
                later.find(|(_, total)| is_sum(*total, sum, count, last.max(first)))
            {
                return Some(*line);
            }
            count += 1;
            sum += value;
            last = value;
        }
        is_sum(first, sum - first, count - 1, last).then_some(first_line)
    }

    /// The line of a value near the end that is the number or the spread of those before it, and which.
    pub fn other_figure(&self) -> Option<(u64, &'static str)> {
        let mut run = self.before;
        for (at, &(_, value)) in self.tail.iter().enumerate() {
            for &(line, later) in self.tail.range(at..) {
                if let Some(figure) = run.figure(later) {
                    return Some((line, figure));
                }
            }
            run.add(value);
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(values: &[f64]) -> Option<u64> {
        let mut sums = Sums::default();
        for (line, value) in (1..).zip(values) {
            sums.add(line, *value);
        }
        sums.total()
    }

    #[test]
    fn a_sum_is_found_among_measurements_and_not_among_zeros() {
        assert_eq!(total(&[10.0, 11.0, 0.0, 9.0, 30.0]), Some(5));
        assert_eq!(total(&[0.0, 0.007, 0.0, 0.0, 0.0, 0.007, 0.0]), None);
    }
}
