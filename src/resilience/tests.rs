//! Verdicts on small hierarchies. `monitor::ground_truth` tests the following of items.

use super::judge::{Culprit, Known, Verdict, judge};
use crate::contract::hierarchy::{Combine, Hierarchy};
use crate::contract::statistics::Statistics;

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
pub fn nested() -> Hierarchy {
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
