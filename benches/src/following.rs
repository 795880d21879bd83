//! The managers on a line that holds more items the faster they come.

use crate::Outcome;
use crate::managers::{Watching, hierarchy};
use forte_contracts::unstable::{Counting, Verdict};
use serde_json::json;
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Instant;

const ITEMS: usize = 300_000;
/// From each tap to the next, in microseconds.
const LEGS: [i64; 5] = [1_500_000, 2000, 59_000, 2000, 31_000];

pub fn run(items_a_second: i64) -> Outcome {
    let mut watching = Watching::new(hierarchy()?, Counting::WholeWay);
    let (mut random, period) = (fastrand::Rng::with_seed(1), 1_000_000 / items_a_second);
    let (mut due, mut begun, mut met) = (BinaryHeap::from([Reverse((10_000_000, 0))]), 1, 0);
    let began = Instant::now();
    while let Some(Reverse((time, tap))) = due.pop() {
        if tap == 0 && begun < ITEMS {
            begun += 1;
            due.push(Reverse((time + period + random.i64(-500..500), 0)));
        }
        if let Some(leg) = LEGS.get(tap) {
            due.push(Reverse((time + leg + random.i64(0..500), tap + 1)));
        }
        met += watching
            .take(time, tap)
            .filter(|verdict| *verdict == Verdict::Met)
            .count();
    }
    Ok(json!({ "items": ITEMS, "met": met, "seconds": began.elapsed().as_secs_f64() }))
}
