//! The managers against a modelled line whose true latencies are known.

use super::judge::{Known, Verdict, judge};
use super::manager::{Arrival, Finding, Manager, Watch};
use super::recovery::{Fallback, Ladder, Memory, Move, Policy};
use crate::contract::hierarchy::{Combine, Hierarchy};
use crate::contract::statistics::Statistics;
use crate::iec61499::value::{UDINT, Value};
use crate::observer::progress::{Detail, Mark, Progress};
use crate::observer::{Micros, Shape};
use std::time::Duration;

fn series(means: &[f64], std_dev: f64, limit: f64) -> Hierarchy {
    let mut hierarchy = Hierarchy {
        is_latency: true,
        ..Hierarchy::default()
    };
    hierarchy.add(None, "root".into(), Combine::Sum);
    for (at, &mean) in means.iter().enumerate() {
        let node = hierarchy.add(Some(0), at.to_string(), Combine::Sum);
        hierarchy.nodes[node].statistics = Statistics::new(mean, std_dev);
    }
    hierarchy.refine(limit, 0.01).unwrap();
    hierarchy
}

#[derive(Debug, Clone, Copy)]
struct Trial {
    period: Micros,
    in_flight: usize,
    keyed: bool,
    /// Items come this many at a time, a tenth of a period apart.
    burst: i64,
    drop_rate: f64,
    loss_rate: f64,
    /// When the monitor begins to listen.
    attach: Micros,
}

const MEANS: [f64; 3] = [250.0, 60.0, 30.0];
const ITEMS: i64 = 200;

/// Time, stage, and for an event of the application, which of the two it is and its item.
type Happening = (Micros, usize, Option<(bool, i64)>);

/// Every latency is its stage's mean plus three microseconds per item number, so a value tells whose it is.
/// Returns how many cycles had a total, after checking that every sample and total is right.
fn run(trial: Trial, seed: u64) -> usize {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut events: Vec<Happening> = Vec::new();
    for item in 0..ITEMS {
        let mut time = item / trial.burst * trial.period * trial.burst
            + item % trial.burst * trial.period / 10
            + 1;
        for (leaf, mean) in MEANS.iter().enumerate() {
            events.push((time, leaf, Some((true, item))));
            if random.f64() < trial.drop_rate {
                break;
            }
            time += *mean as Micros * 1000 + 3 * item;
            events.push((time, leaf, Some((false, item))));
            time += 200;
        }
    }
    let end = ITEMS * trial.period + 8_000_000;
    events
        .extend((1..end / 970_000).flat_map(|beat| {
            (0..3).map(move |leaf| (beat * 970_000 + leaf as Micros, leaf, None))
        }));
    // Each device has its own clock, and its reports their own delay.
    let (origins, delays) = ([7_000_000, 1, 90_000_000_000], [900, 100, 400]);
    events.sort_by_key(|&(time, leaf, _)| time + delays[leaf]);

    let shape = if trial.keyed {
        Shape::OverlappingKeyed
    } else {
        Shape::Overlapping
    };
    let watch = Watch {
        shape: Some(shape),
        in_flight: trial.in_flight,
        back_to_back: false,
        scale: 1.0,
        pins: None,
    };
    let (mut manager, mut findings) = (
        Manager::new(series(&MEANS, 1.0, 400.0), &[watch; 3], 3_500_000),
        Vec::new(),
    );
    let (mut marks, mut keys, mut missed) = ([[Mark::default(); 2]; 3], [[0; 2]; 3], [true; 3]);
    for (time, leaf, event) in events {
        let (clock, now) = (time + origins[leaf], time + delays[leaf]);
        if let Some((is_start, item)) = event {
            let side = usize::from(!is_start);
            (marks[leaf][side], keys[leaf][side]) =
                (Mark::exact(marks[leaf][side].count + 1, clock), item);
        }
        if time < trial.attach || random.f64() < trial.loss_rate {
            missed[leaf] = true;
            continue;
        }
        let [start, finish] = keys[leaf].map(|key| Some(Value::Int(&UDINT, key.into())));
        let detail = if trial.keyed {
            Detail::Keys { start, finish }
        } else {
            Detail::None
        };
        let report = Progress {
            shape,
            watched_for: 0,
            hidden: 0,
            now: clock,
            threshold: 0.0,
            start: marks[leaf][0],
            finish: marks[leaf][1],
            detail,
        };
        manager.take(
            leaf,
            &report,
            Arrival {
                now,
                shift: now - clock,
                after_loss: std::mem::take(&mut missed[leaf]),
            },
            &mut findings,
        );
        manager.tick(now, &mut findings);
        manager.sweep(now, &mut findings);
    }

    let (mut items, mut totals) = (std::collections::HashMap::new(), 0);
    for finding in findings {
        match finding {
            Finding::Sample { node, cycle, value } => {
                let item = ((value - MEANS[node - 1]) * 1000.0 / 3.0).round();
                assert!(
                    (0.0..ITEMS as f64).contains(&item),
                    "a wrong value {value} in {trial:?}, seed {seed}"
                );
                assert_eq!(
                    *items.entry(cycle).or_insert(item),
                    item,
                    "two items in cycle {cycle} of {trial:?}, seed {seed}"
                );
            }
            Finding::Verdict { decision, .. } => {
                assert!(
                    decision.verdict != Verdict::Violated || trial.drop_rate > 0.0,
                    "a false alarm in {trial:?}, seed {seed}"
                );
                totals += usize::from(decision.total.is_some());
            }
            _ => {}
        }
    }
    totals
}

const CLEAN: Trial = Trial {
    period: 100_000,
    in_flight: 3,
    keyed: false,
    burst: 1,
    drop_rate: 0.0,
    loss_rate: 0.0,
    attach: 0,
};

#[test]
fn an_undisturbed_line_gives_every_cycle() {
    for trial in [
        CLEAN,
        Trial {
            keyed: true,
            ..CLEAN
        },
        Trial {
            period: 400_000,
            in_flight: 1,
            ..CLEAN
        },
        Trial {
            period: 200_000,
            burst: 3,
            ..CLEAN
        },
        Trial {
            in_flight: 9,
            ..CLEAN
        },
    ] {
        assert_eq!(run(trial, 0), ITEMS as usize, "{trial:?}");
    }
}

#[test]
fn drops_losses_and_late_attachment_cost_cycles_but_never_give_a_wrong_number() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (period, in_flight) = [(100_000, 3), (400_000, 1), (140_000, 2)][random.usize(..3)];
        let [drop_rate, loss_rate] =
            [0.005, 0.02].map(|rate| if random.bool() { rate } else { 0.0 });
        let trial = Trial {
            period,
            in_flight,
            keyed: random.bool(),
            drop_rate,
            loss_rate,
            attach: random.i64(0..2_000_000),
            ..CLEAN
        };
        let totals = run(trial, seed);
        // With room to spare and no keys, a drop cannot be told from a slower stage until the line pauses.
        let may_stay_in_doubt = drop_rate > 0.0 && in_flight > 1 && !trial.keyed;
        assert!(
            totals > 100 || may_stay_in_doubt,
            "only {totals} in {trial:?}, seed {seed}"
        );
    }
}

#[test]
fn more_items_than_declared_give_no_total_until_the_line_runs_empty() {
    for in_flight in [1, 2] {
        assert!(run(Trial { in_flight, ..CLEAN }, 0) <= 4);
    }
}

#[test]
fn a_verdict_needs_proof() {
    let hierarchy = series(&[10.0, 10.0], 1.0, 30.0);
    let verdict = |leaves: [Known; 2]| judge(&hierarchy, &leaves).verdict;
    assert_eq!(
        verdict([Known::Exactly(10.0), Known::AtMost(12.0)]),
        Verdict::Met
    );
    assert_eq!(
        verdict([Known::Exactly(17.0), Known::AtMost(12.0)]),
        Verdict::Absorbed
    );
    assert_eq!(
        verdict([Known::Exactly(19.0), Known::AtMost(12.0)]),
        Verdict::Unknown
    );
    assert_eq!(
        verdict([Known::Exactly(10.0), Known::NOTHING]),
        Verdict::Unknown
    );
    assert_eq!(
        verdict([Known::Exactly(10.0), Known::Open(21.0)]),
        Verdict::Violated
    );
}

/// A root over a cell of two parts and one more component.
fn nested() -> Hierarchy {
    let mut hierarchy = Hierarchy {
        is_latency: true,
        ..Hierarchy::default()
    };
    for (parent, name, threshold) in [
        (None, "root", 50.0),
        (Some(0), "cell", 30.0),
        (Some(1), "a", 12.0),
        (Some(1), "b", 12.0),
        (Some(0), "c", 12.0),
    ] {
        let node = hierarchy.add(parent, name.into(), Combine::Sum);
        hierarchy.nodes[node].threshold = threshold;
    }
    hierarchy
}

#[test]
fn only_what_a_level_cannot_absorb_goes_up() {
    let decide = |values: [f64; 3]| judge(&nested(), &values.map(Known::Exactly));
    assert_eq!(decide([15.0, 10.0, 10.0]).absorbers, [1]);
    assert_eq!(decide([25.0, 10.0, 10.0]).absorbers, [0]);
    assert_eq!(decide([15.0, 10.0, 40.0]).culprits, [4]);
}

#[test]
fn the_ladder_climbs_one_rung_at_a_time_within_its_cool_down_and_cap() {
    let second = Duration::from_secs(1);
    let policy = Policy {
        violations: 2,
        window: 4,
        cool_down: 10 * second,
        max_actions: 2,
        per: 1000 * second,
        has_actions: true,
        fallback: None,
    };
    let root = Policy {
        has_actions: false,
        fallback: Some(Fallback {
            mode: 1,
            calm: 3 * second,
        }),
        ..policy.clone()
    };
    let (hierarchy, mut ladder, mut now) = (
        nested(),
        Ladder::new(
            vec![(0, root), (1, policy.clone()), (2, policy)],
            Memory::default(),
        ),
        0,
    );
    let mut moves = |cycles: usize, first: Known| {
        let decision = judge(
            &hierarchy,
            &[first, Known::Exactly(10.0), Known::Exactly(10.0)],
        );
        let mut one = || {
            now += 1000;
            ladder.cycle(&hierarchy, &decision, now, |_| "slow".into())
        };
        (1..=cycles)
            .flat_map(|cycle| one().into_iter().map(move |step| (cycle, step)))
            .collect::<Vec<_>>()
    };
    assert_eq!(moves(20, Known::Lost(20.0)), []);
    assert_eq!(
        moves(7, Known::Exactly(40.0)),
        [(2, Move::Act(2)), (4, Move::Act(1)), (6, Move::Enter(1))]
    );
    assert_eq!(
        moves(40, Known::Exactly(40.0)),
        [
            (5, Move::Act(2)),
            (7, Move::Act(1)),
            (15, Move::Capped(2)),
            (17, Move::Capped(1))
        ]
    );
    assert_eq!(moves(5, Known::Exactly(10.0)), [(4, Move::Leave(1))]);
}
