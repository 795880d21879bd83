//! Verdicts on small hierarchies and chains. `monitor::ground_truth` tests the following of items.

use super::chain::chain;
use super::judge::{Culprit, Known, Verdict, judge};
use super::manager::{Counting, Finding};
use crate::contract::hierarchy::{Combine, Hierarchy};
use crate::contract::statistics::Statistics;
use crate::observer::Micros;
use crate::observer::progress::Doubt;
use crate::trace::clock::Clock;
use crate::trace::fact::{Fact, Onset, Passage};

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

/// The events at the six pins of three components, of which some items are slow, lost or untimed.
fn eventful_line(seed: u64) -> Vec<(u32, Passage)> {
    let mut random = fastrand::Rng::with_seed(seed);
    let (period, trouble) = (random.i64(1..12).pow(2) * 1000 + 2000, random.u32(10..200));
    let mut events: Vec<(Micros, u32)> = Vec::new();
    for item in 0..200 {
        let mut time = 10_000_000 + item * period + random.i64(0..500);
        for tap in 0..6 {
            events.push((time, tap));
            time += if tap % 2 == 0 {
                random.i64(19_000..21_000)
            } else {
                random.i64(0..100)
            };
            match random.u32(..4 * trouble) {
                0 => break,
                1..4 => time += random.i64(0..60_000),
                _ => {}
            }
        }
    }
    events.sort_unstable();
    let (mut counts, mut passages) = ([0; 6], Vec::new());
    for (time, tap) in events {
        counts[tap as usize] += 1;
        let mut passage = Passage::exact(counts[tap as usize], time);
        match random.u32(..4 * trouble) {
            0 => passage = Passage::counted(passage.mark.count, time - 5000, time),
            1..4 => passage.mark.doubt = Doubt::blurred(random.i64(0..20_000)),
            _ => passage.mark.doubt = Doubt::plain(random.i64(0..500)),
        }
        passages.push((tap, passage));
    }
    passages
}

/// Only a report of one event and one time can take the tracker's shortcut.
fn findings_with(times_per_report: usize, counting: Counting, seed: u64) -> Vec<Finding> {
    let mut manager = chain(series(&[20.0; 3], 1.0, 80.0), counting, false);
    let (clocks, mut findings) = ([Clock::new(false)], Vec::new());
    manager.tell_timelines();
    let watched = Vec::from_iter((0..6).map(|tap| Fact::Watched(tap, Onset::default())));
    manager.take(0, &watched, &clocks, 0, &mut findings);
    for (tap, passage) in eventful_line(seed) {
        let now = passage.mark.time;
        let mut facts = vec![Fact::Passed(tap, passage)];
        facts.resize(1 + times_per_report, Fact::Complete(None, now));
        manager.take(0, &facts, &clocks, now, &mut findings);
    }
    findings
}

#[test]
fn the_shortcut_gives_the_findings_of_the_long_way() {
    for seed in 0..100 {
        for counting in [Counting::WholeWay, Counting::Sum] {
            let [short, long] = [1, 2].map(|times| findings_with(times, counting, seed));
            assert!(long.len() > 200 && short.len() == long.len(), "seed {seed}");
            for (short, long) in short.iter().zip(&long) {
                assert_eq!(short, long, "seed {seed}");
            }
        }
    }
}
