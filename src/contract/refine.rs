//! Thresholds that minimise Σ θ·exp(z) + (1−θ)·exp(−z), z = (x−μ)/σ, within a budget.
//!
//! For a price λ the optimum of one term is z = ½·ln((1−θ)/θ) − asinh(σλ / 2√(θ(1−θ))), the paper's closed form
//! without its cancellation. The sum falls as λ rises, so λ is found by Halley steps kept inside a bracket.

use super::statistics::Statistics;

const MAX_PASSES: usize = 300;

#[derive(Debug, Clone, Copy)]
pub struct Term {
    pub statistics: Statistics,
    /// The optimum at λ = 0, before clamping.
    free: f64,
    /// σ / 2√(θ(1−θ))
    sensitivity: f64,
}

impl Term {
    pub fn new(statistics: Statistics, theta: f64) -> Self {
        let free = statistics.mean + statistics.std_dev * ((1.0 - theta).ln() - theta.ln()) / 2.0;
        Self {
            statistics,
            free,
            sensitivity: statistics.std_dev / (2.0 * (theta * (1.0 - theta)).sqrt()),
        }
    }

    /// The optimum at a price, with its first and second derivative by the price.
    pub fn optimum(&self, lambda: f64) -> [f64; 3] {
        let Statistics {
            std_dev, min, max, ..
        } = self.statistics;
        let s = self.sensitivity * lambda;
        let root = if s < 1e150 { (1.0 + s * s).sqrt() } else { s };
        let x = self.free - std_dev * (s + root).ln();
        if x <= min || x > max {
            return [x.clamp(min, max), 0.0, 0.0];
        }
        let slope = -std_dev * self.sensitivity / root;
        [x, slope, -slope * self.sensitivity * (s / root) / root]
    }
}

#[derive(Debug, Clone)]
pub struct Refinement {
    pub thresholds: Vec<f64>,
    pub lambda: f64,
    /// How often every term was evaluated.
    #[cfg_attr(
        not(any(test, feature = "unstable-internals")),
        expect(dead_code, reason = "for tests and benchmarks")
    )]
    pub passes: usize,
}

/// Even the smallest feasible thresholds add up to `needed`, which is over the budget.
#[derive(Debug, Clone, Copy)]
pub struct Infeasible {
    pub needed: f64,
}

/// `warm` is the λ of a similar problem, or 0. The thresholds never add up to more than `budget`.
pub fn refine(terms: &[Term], budget: f64, warm: f64) -> Result<Refinement, Infeasible> {
    let needed: f64 = terms.iter().map(|term| term.statistics.min).sum();
    let rounding = 16.0 * f64::EPSILON * budget.abs() * (terms.len() as f64).sqrt();
    if needed > budget + rounding {
        return Err(Infeasible { needed });
    }
    let spread: f64 = terms.iter().map(|term| term.statistics.std_dev).sum();
    let tolerance = (1e-7 * spread).max(rounding);
    // In u = asinh(scale·λ) the sum is a straight line when all terms are alike, and nearly one otherwise.
    let scale = (terms
        .iter()
        .map(|term| term.statistics.std_dev * term.sensitivity)
        .sum::<f64>()
        / spread)
        .max(1e-100);
    let mut thresholds = vec![0.0; terms.len()];
    let (mut over, mut under) = (None::<f64>, None::<f64>);
    let mut u = (scale * warm).asinh();
    for passes in 1..=MAX_PASSES {
        let lambda = u.sinh() / scale;
        let [mut sum, mut slope, mut bend] = [0.0; 3];
        for (term, threshold) in terms.iter().zip(&mut thresholds) {
            let [x, first, second] = term.optimum(lambda);
            (*threshold, sum, slope, bend) = (x, sum + x, slope + first, bend + second);
        }
        if sum <= budget && (u == 0.0 || budget - sum <= tolerance) {
            return Ok(Refinement {
                thresholds,
                lambda,
                passes,
            });
        }
        *(if sum > budget { &mut over } else { &mut under }) = Some(u);
        // Aiming at the middle of the tolerance lands on the side that fits.
        let miss = sum - (budget - tolerance / 2.0);
        let rate = u.cosh() / scale;
        let (first, second) = (slope * rate, bend * rate * rate + slope * lambda);
        let next = u - miss / first / (1.0 - miss * second / (2.0 * first * first)).clamp(0.5, 2.0);
        u = match (over, under) {
            (Some(low), Some(high)) if next > low && next < high && passes % 8 != 0 => next,
            (Some(low), Some(high)) => low.midpoint(high),
            (Some(low), None) if low >= 300.0 => break,
            (Some(low), None) => if next > low { next } else { f64::INFINITY }.min(2.0 * low + 8.0),
            (None, _) => if next < u { next } else { 0.0 }.max(0.0),
        };
    }
    // No price squeezes a term without spread, or one hundreds of deviations above its minimum: share out the rest.
    let sum: f64 = thresholds.iter().sum();
    let keep = if sum > budget {
        ((budget - rounding - needed) / (sum - needed)).clamp(0.0, 1.0)
    } else {
        1.0
    };
    for (term, threshold) in terms.iter().zip(&mut thresholds) {
        *threshold = term.statistics.min + (*threshold - term.statistics.min) * keep;
    }
    Ok(Refinement {
        thresholds,
        lambda: u.sinh() / scale,
        passes: MAX_PASSES,
    })
}

/// Rounds down to whole microseconds, which is what a report can carry, and keeps the sum within `budget`.
pub fn round_to_microseconds(thresholds: &mut [f64], budget: f64) {
    let step = |milliseconds: f64, by: f64| ((milliseconds * 1e3 + 1e-6).floor() + by) / 1e3;
    for threshold in thresholds.iter_mut() {
        *threshold = step(*threshold, 0.0);
    }
    if thresholds.iter().sum::<f64>() > budget
        && let Some(largest) = thresholds.iter_mut().max_by(|a, b| a.total_cmp(b))
    {
        *largest = step(*largest, -1.0).max(0.0);
    }
}

/// The smallest θ, shared by all terms, at which the budget does not bind. `None` if it binds at every θ.
pub fn unbinding_theta(statistics: &[Statistics], budget: f64) -> Option<f64> {
    let fits = |z: f64| {
        statistics
            .iter()
            .map(|s| (s.mean + z * s.std_dev).clamp(s.min, s.max))
            .sum::<f64>()
            <= budget
    };
    let (mut low, mut high) = (-17.0, 17.0);
    if fits(high) || !fits(low) {
        return fits(high).then_some(0.0);
    }
    for _ in 0..48 {
        let middle = f64::midpoint(low, high);
        *(if fits(middle) { &mut low } else { &mut high }) = middle;
    }
    Some(1.0 / (1.0 + (2.0 * low).exp()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn random_plant(random: &mut fastrand::Rng) -> (Vec<(Statistics, f64)>, f64) {
        let parts: Vec<_> = (0..random.usize(1..40))
            .map(|_| {
                let mean = 10_f64.powf(random.f64() * 5.0 - 1.0);
                (
                    Statistics::new(mean, mean * 10_f64.powf(-3.0 * random.f64())),
                    0.001 + 0.998 * random.f64(),
                )
            })
            .collect();
        let (min, max) = parts
            .iter()
            .fold((0.0, 0.0), |(min, max), (s, _)| (min + s.min, max + s.max));
        (parts, min + (max - min) * random.f64().powi(2))
    }

    /// The problem is convex, so the Karush-Kuhn-Tucker conditions prove optimality.
    #[test]
    fn random_plants_get_optimal_thresholds_within_the_budget() {
        let mut random = fastrand::Rng::with_seed(61499);
        for _ in 0..3000 {
            let (parts, budget) = random_plant(&mut random);
            let terms: Vec<_> = parts
                .iter()
                .map(|&(statistics, theta)| Term::new(statistics, theta))
                .collect();
            let warm = if random.bool() {
                0.0
            } else {
                10_f64.powf(random.f64() * 8.0 - 5.0)
            };
            let Refinement {
                mut thresholds,
                lambda,
                passes,
            } = refine(&terms, budget, warm).unwrap();
            let sum: f64 = thresholds.iter().sum();
            assert!(
                sum <= budget && passes < 60,
                "{sum} of {budget} in {passes} passes"
            );
            assert!(
                lambda == 0.0
                    || budget - sum <= 1e-6 * budget.max(parts.iter().map(|p| p.0.std_dev).sum())
            );
            for (&x, (s, theta)) in thresholds.iter().zip(&parts) {
                let z = (x - s.mean) / s.std_dev;
                let gradient = theta * z.exp() - (1.0 - theta) * (-z).exp() + lambda * s.std_dev;
                let slack = 1e-6 * (1.0 + lambda * s.std_dev);
                assert!((s.min..=s.max).contains(&x));
                assert!(
                    (gradient <= slack || x == s.min) && (gradient >= -slack || x == s.max),
                    "{gradient}"
                );
            }
            round_to_microseconds(&mut thresholds, budget);
            assert!(thresholds.iter().sum::<f64>() <= budget);
        }
    }

    #[test]
    fn feasibility_ends_exactly_at_the_sum_of_the_minima() {
        let terms = [
            Term::new(Statistics::new(100.0, 10.0), 0.1),
            Term::new(Statistics::new(7.0, 0.0), 0.1),
        ];
        assert_eq!(refine(&terms, 47.0, 0.0).unwrap().thresholds, [40.0, 7.0]);
        assert_eq!(refine(&terms, 46.9, 0.0).unwrap_err().needed, 47.0);
    }

    #[test]
    fn a_term_that_no_price_can_move_is_still_made_to_fit() {
        let rigid = Term::new(
            Statistics {
                mean: 10.0,
                std_dev: 0.0,
                min: 0.0,
                max: 20.0,
            },
            0.5,
        );
        let threshold = refine(&[rigid], 4.0, 0.0).unwrap().thresholds[0];
        assert!(threshold <= 4.0 && threshold > 3.999);
    }

    #[test]
    fn the_unbinding_theta_is_the_papers_bound() {
        let line = [(1546.7, 54.382), (59.651, 0.3303), (31.772, 1.2706)]
            .map(|(mean, sd)| Statistics::new(mean, sd));
        let bound = 1.0 / (1.0 + (2.0_f64 * (1720.0 - 1638.123) / 55.9829).exp());
        assert!((unbinding_theta(&line, 1720.0).unwrap() - bound).abs() < 1e-9);
    }
}
