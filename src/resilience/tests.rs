//! Verdicts and recovery on small hierarchies. `monitor::ground_truth` tests the following of items.

use super::judge::{Culprit, Known, Verdict, judge};
use super::recovery::{Fallback, Ladder, Memory, Move, Policy};
use crate::contract::hierarchy::{Combine, Hierarchy};
use crate::contract::statistics::Statistics;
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
    assert_eq!(decide([15.0, 10.0, 40.0]).culprits, [Culprit::Node(4)]);
}

#[test]
fn culprits_come_in_the_order_of_their_excess() {
    let decision = judge(&nested(), &[14.0, 30.0, 20.0].map(Known::Exactly));
    assert_eq!(decision.culprits, [3, 4, 2].map(Culprit::Node));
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
