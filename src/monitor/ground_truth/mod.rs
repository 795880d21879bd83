//! The whole way from reports to verdicts, against generated plants whose truth is known.

mod aftermath;
mod assumptions;
mod audit;
mod breaches;
mod coincidences;
mod design;
mod history;
mod nonsense;
mod sampled;
mod station;
mod watching;
mod works;

use crate::resilience::judge::Verdict;
use audit::Audit;
use breaches::Breach;
use design::{Kind, Trial, Trouble};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::{RngSeed, TestRunner};
use std::collections::BTreeMap;

fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 40,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        max_shrink_iters: 100,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn every_total_verdict_and_culprit_is_true_or_unknown(trial in design::anything()) {
        let audit = Audit::of(&trial);
        prop_assert_eq!(audit.first_mistake(), None);
    }

    #[test]
    fn so_it_is_where_items_merge_or_a_timer_ignores_them(
        trial in prop_oneof![design::ending_in(Kind::Batch), design::ending_in(Kind::Timer)]
    ) {
        let audit = Audit::of(&trial);
        prop_assert_eq!(audit.first_mistake(), None);
    }

    #[test]
    fn a_lasting_fault_becomes_violated(trial in design::with_lasting_fault()) {
        let audit = Audit::of(&trial);
        let verdicts = audit.verdicts_on_the_faulty_leg();
        prop_assume!(!verdicts.is_empty());
        let violated = verdicts.iter().filter(|verdict| **verdict == Some(Verdict::Violated)).count();
        prop_assert!(violated > 0, "{verdicts:?}");
        // A slow stage on a regular line may look like one that has dropped items, and then be unknown.
        if trial.fault.is_some_and(|fault| fault.trouble == Trouble::Dead) {
            prop_assert!(violated * 10 >= verdicts.len() * 8, "{verdicts:?}");
        }
    }
}

#[derive(Debug, Default)]
struct Verdicts {
    given: usize,
    unknown: usize,
    untrue: usize,
    falsely_held: usize,
}

/// What came of many trials.
#[derive(Debug, Default)]
struct Tally {
    items: usize,
    /// By the assumption that their items break.
    verdicts: BTreeMap<Option<Breach>, Verdicts>,
    /// Those that reached a last pin, after the first ten of each trial; and how many of them got no verdict.
    due: usize,
    unjudged: usize,
}

impl Tally {
    fn of(trials: impl Strategy<Value = Trial>, count: u32, seed: u64) -> Self {
        let config = ProptestConfig {
            rng_seed: RngSeed::Fixed(seed),
            ..seeded()
        };
        let (mut runner, mut tally) = (TestRunner::new(config), Self::default());
        for _ in 0..count {
            tally.add(&Audit::of(&trials.new_tree(&mut runner).unwrap().current()));
        }
        tally
    }

    fn add(&mut self, audit: &Audit) {
        self.items += audit.items_after(0, 0).count();
        for (verdict, breach) in audit.verdicts.iter().zip(&audit.breaches) {
            let verdicts = self.verdicts.entry(*breach).or_default();
            verdicts.given += usize::from(verdict.is_some());
            verdicts.unknown += usize::from(*verdict == Some(Verdict::Unknown));
        }
        for untruth in &audit.untruths {
            let verdicts = self.verdicts.entry(untruth.breach).or_default();
            verdicts.untrue += 1;
            verdicts.falsely_held += usize::from(untruth.is_falsely_held());
        }
        for (item, verdict) in audit.items_after(audit.watching.since, 10) {
            if !item.has_left && item.total.is_some() {
                self.due += 1;
                self.unjudged += usize::from(matches!(verdict, None | Some(Verdict::Unknown)));
            }
        }
    }
}

#[test]
fn on_healthy_plants_999_items_in_1000_get_a_verdict_after_the_first_ten() {
    let tally = Tally::of(design::healthy(), seeded().cases, 1);
    assert!(
        tally.verdicts[&None].untrue == 0 && tally.due > 2000,
        "{tally:?}"
    );
    assert!(tally.unjudged * 1000 <= tally.due, "{tally:?}");
}

/// No rule has been fitted to this seed's plants. Take the next once one has, or the figures flatter.
const UNSEEN: u64 = 31;

/// So many items break the assumptions now and then, so their untrue verdicts are counted apart.
#[test]
#[ignore = "it takes minutes"]
fn a_million_items() {
    let (healthy, anything) = (
        Tally::of(design::healthy(), 2000, UNSEEN),
        Tally::of(design::anything(), 10_000, UNSEEN),
    );
    println!("healthy: {healthy:?}\nanything: {anything:?}");
    assert!(healthy.unjudged * 1000 <= healthy.due);
    for tally in [healthy, anything] {
        let within = &tally.verdicts[&None];
        assert!(within.falsely_held == 0 && within.untrue * 200_000 <= within.given);
        let all = || tally.verdicts.values();
        let given: usize = all().map(|each| each.given).sum();
        let untrue: usize = all().map(|each| each.untrue).sum();
        let falsely_held: usize = all().map(|each| each.falsely_held).sum();
        let mixed_up = tally.verdicts[&Some(Breach::SideBySide)].untrue;
        assert!((untrue - mixed_up) * 2000 <= given && falsely_held * 50_000 <= given);
    }
}
