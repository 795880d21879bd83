//! Refinement of 300 components, beside the paper's Algorithm 2.

use crate::Outcome;
use forte_contracts::unstable::{Statistics, Term, refine};
use serde_json::json;
use std::hint::black_box;
use std::time::Instant;

const THETA: f64 = 0.01;
const REPEATS: u32 = 2000;

/// Passes until the sum is within a microsecond of the budget, with the paper's fixed step.
fn algorithm_2(terms: &[Term], budget: f64, step: f64) -> Option<usize> {
    let mut lambda = 0.0;
    (1..=2000).find(|_| {
        let excess = terms
            .iter()
            .map(|term| term.optimum(lambda)[0])
            .sum::<f64>()
            - budget;
        lambda = (lambda + step * excess).max(0.0);
        excess.abs() <= 1e-3
    })
}

pub fn run() -> Outcome {
    let mut random = fastrand::Rng::with_seed(61499);
    let mut component = |_| {
        let mean = 10_f64.powf(1.0 + 2.0 * random.f64());
        Statistics::new(mean, mean * (0.005 + 0.05 * random.f64()))
    };
    let all: Vec<Statistics> = (0..301).map(&mut component).collect();
    let terms: Vec<Term> = all
        .iter()
        .map(|&statistics| Term::new(statistics, THETA))
        .collect();
    let budget: f64 = all[..300].iter().map(|each| each.mean + each.std_dev).sum();
    let solve = |terms: &[Term], budget, warm| {
        refine(black_box(terms), budget, warm).map_err(|_| "infeasible")
    };

    let (cold, began) = (solve(&terms[..300], budget, 0.0)?, Instant::now());
    (0..REPEATS).try_for_each(|_| {
        solve(&terms[..300], budget, 0.0).map(|solved| drop(black_box(solved)))
    })?;
    let seconds = began.elapsed().as_secs_f64() / f64::from(REPEATS);
    let steps = (0..=400).map(|at| 10_f64.powf(-10.0 + f64::from(at) / 50.0));
    let best = steps
        .filter_map(|step| algorithm_2(&terms[..300], budget, step))
        .min();
    // The new component brings its mean into the limit, and takes its margin from the others.
    let grown = budget + all[300].mean;
    Ok(json!({
        "theta": THETA, "budget": budget, "seconds": seconds, "thresholds": cold.thresholds, "passes": cold.passes, "algorithm_2_passes": best,
        "grown_cold_passes": solve(&terms, grown, 0.0)?.passes, "grown_warm_passes": solve(&terms, grown, cold.lambda)?.passes,
        "components": all[..300].iter().map(|each| [each.mean, each.std_dev, each.min, each.max]).collect::<Vec<_>>(),
    }))
}
