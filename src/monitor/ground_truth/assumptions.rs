//! Breaks each assumption of `docs/following.md`, to show what then happens and what cures it.

use super::audit::Audit;
use super::breaches::Breach;
use super::design::{Attach, Fault, Kind, Link, MS, Rhythm, Section, Trial, Trouble};
use super::works::Works;
use crate::observer::Micros;
use crate::resilience::judge::Verdict;

fn section(kind: Kind, mean: Micros) -> Section {
    Section {
        link: Link::SamePin,
        kind,
        mean,
    }
}

fn with_fault(mut trial: Trial, leg: usize, trouble: Trouble) -> Trial {
    trial.fault = Some(Fault {
        trouble,
        leg,
        item: 30,
    });
    trial
}

/// The leg has taken this much longer than its plan from the first item on.
fn audit_with_slower_leg(trial: &Trial, leg: usize, by: Micros) -> Audit {
    let mut works = Works::of(&trial.design);
    works.legs[leg].mean += by;
    Audit::of_works(trial, works)
}

fn with_keys(mut trial: Trial) -> Trial {
    trial.design.has_keys = true;
    trial
}

#[test]
fn items_that_overtake_on_one_leg_are_taken_for_each_other_or_go_unjudged() {
    let trial = with_fault(
        Trial::plain(&[section(Kind::Plain, 250 * MS)], 60 * MS),
        0,
        Trouble::Overtaken,
    );
    let spoilt = |audit: &Audit| audit.untruths.len() + audit.count(Verdict::Unknown);
    assert!(spoilt(&Audit::of(&trial)) > 5);
    assert_eq!(spoilt(&Audit::of(&with_keys(trial))), 0);
}

#[test]
fn an_undeclared_stage_that_slows_by_whole_periods_is_violated_only_at_first() {
    // The limit is 75 ms, so the stage slows by 200 ms.
    let mut trial = with_fault(
        Trial::plain(&[section(Kind::Plain, 40 * MS)], 100 * MS),
        0,
        Trouble::Slowed(125 * MS),
    );
    let audit = Audit::of(&trial);
    assert_eq!(audit.count(Verdict::Violated), 2);
    assert!(audit.falsely_held() > 60);
    trial.design.declares_overlap = true;
    trial.design.spare_room = 5;
    let audit = Audit::of(&trial);
    assert!(audit.untruths.is_empty() && audit.count(Verdict::Violated) >= 2);
}

#[test]
fn one_that_misses_whole_periods_by_less_than_its_jitter_is_soon_unknown() {
    // The limit is 75 ms, so the stage slows by 202 ms. Its time varies by 2 ms each way.
    let mut trial = with_fault(
        Trial::plain(&[section(Kind::Plain, 40 * MS)], 100 * MS),
        0,
        Trouble::Slowed(127 * MS),
    );
    trial.design.jitter = 0.05;
    let audit = Audit::of(&trial);
    assert!(audit.falsely_held() < 12, "{}", audit.falsely_held());
    assert!(audit.count(Verdict::Unknown) > 55);
}

#[test]
fn the_jitter_of_its_entries_gives_such_a_stage_away_in_the_end() {
    let sections = [section(Kind::Plain, 90 * MS), section(Kind::Plain, 10 * MS)];
    // The limit is 150 ms, so the second stage slows by 200 ms.
    let mut trial = with_fault(
        Trial::plain(&sections, 100 * MS),
        1,
        Trouble::Slowed(50 * MS),
    );
    trial.design.jitter = 0.02;
    let audit = Audit::of(&trial);
    assert!((1..40).contains(&audit.falsely_held()));
    let last = &audit.verdicts[80..];
    assert!(last.iter().all(|it| *it == Some(Verdict::Violated)));
}

#[test]
fn a_busy_stage_that_is_a_whole_period_slower_than_planned_is_taken_to_be_as_planned() {
    let mut trial = Trial::plain(&[section(Kind::Plain, 140 * MS)], 100 * MS);
    let slower = |trial: &Trial| audit_with_slower_leg(trial, 0, 100 * MS);
    let from_the_start = slower(&trial);
    assert!(from_the_start.untruths.is_empty() && from_the_start.count(Verdict::Violated) > 0);
    trial.attach = Attach::Deploying(10);
    assert!(slower(&trial).falsely_held() > 80);
    assert!(slower(&with_keys(trial.clone())).untruths.is_empty());
    // With room for the extra item, the device's counts give it away.
    trial.design.declares_overlap = true;
    trial.design.spare_room = 5;
    assert!(slower(&trial).untruths.is_empty());
    assert!(Audit::of(&trial).count(Verdict::Met) > 80);
}

#[test]
fn on_an_irregular_line_such_a_stage_is_violated_from_the_start() {
    for seed in 0..30 {
        let mut trial = Trial::plain(&[section(Kind::Plain, 30 * MS)], 120 * MS);
        (trial.design.rhythm, trial.seed) = (Rhythm::Irregular, seed);
        trial.attach = Attach::Deploying(10);
        let audit = audit_with_slower_leg(&trial, 0, 120 * MS);
        assert_eq!(audit.falsely_held(), 0, "seed {seed}");
        assert!(audit.count(Verdict::Violated) > 50, "seed {seed}");
    }
}

#[test]
fn a_hop_that_already_takes_just_one_period_passes_for_a_quick_one_until_its_jitter_tells() {
    let mut sections = [section(Kind::Plain, 90 * MS), section(Kind::Plain, 10 * MS)];
    sections[1].link = Link::Hop(MS);
    let mut trial = Trial::plain(&sections, 120 * MS);
    (trial.attach, trial.items) = (Attach::Deploying(10), 300);
    let slower = |trial: &Trial| audit_with_slower_leg(trial, 1, 120 * MS);
    let audit = slower(&trial);
    assert!(audit.falsely_held() > 20);
    assert_eq!(audit.verdicts[299], Some(Verdict::Violated));
    assert!(slower(&with_keys(trial)).untruths.is_empty());
}

#[test]
fn items_that_meet_at_a_pin_within_their_jitter_can_be_taken_for_each_other() {
    let merge = Kind::Choice {
        own_starts: true,
        own_finishes: false,
    };
    // The two ways differ by 60 ms, which is the period.
    let mut trial = Trial::plain(
        &[section(merge, 100 * MS), section(Kind::Rejecting, 20 * MS)],
        60 * MS,
    );
    trial.design.jitter = 0.05;
    let audit = Audit::of(&trial);
    assert!(!audit.untruths.is_empty() && audit.first_mistake().is_none());
    assert!(Audit::of(&with_keys(trial)).untruths.is_empty());
}

fn assert_untrue_through(breach: Breach, trial: Trial) {
    let untruths = Audit::of(&trial).untruths;
    assert!(
        untruths.iter().any(|it| it.breach == Some(breach)),
        "{untruths:?}"
    );
    assert!(Audit::of(&with_keys(trial)).untruths.is_empty());
}

/// About one exit in four then comes at the usual time for a younger item.
fn slowed_on_a_dense_line(kind: Kind, by: Micros, seed: u64) -> Trial {
    let mut trial = Trial::plain(&[section(kind, 160 * MS)], 180 * MS);
    (trial.design.rhythm, trial.design.jitter) = (Rhythm::Irregular, 0.05);
    (trial.items, trial.seed) = (70, seed);
    with_fault(trial, 0, Trouble::Slowed(by))
}

#[test]
fn a_slow_item_that_comes_out_when_another_is_due_can_be_taken_for_it() {
    let trial = slowed_on_a_dense_line(
        Kind::Choice {
            own_starts: false,
            own_finishes: true,
        },
        30 * MS,
        7,
    );
    assert_untrue_through(Breach::SlowWhenDue, trial);
}

#[test]
fn a_stage_that_stays_slow_gives_no_met_through_such_coincidences() {
    let choice = |own_starts: bool| Kind::Choice {
        own_starts,
        own_finishes: !own_starts,
    };
    for kind in [Kind::Rejecting, Kind::Shared, choice(false), choice(true)] {
        for (by, seed) in [(10, 1), (10, 3), (200, 2), (200, 3), (230, 7), (280, 5)] {
            let audit = Audit::of(&slowed_on_a_dense_line(kind, by * MS, seed));
            assert_eq!((audit.falsely_held(), audit.first_mistake()), (0, None));
        }
    }
}

#[test]
fn a_reject_whose_time_is_not_learnt_before_a_hang_is_taken_for_a_younger_item() {
    let trial = Trial::plain(&[section(Kind::Rejecting, 180 * MS)], 70 * MS);
    let mut trial = with_fault(trial, 0, Trouble::Hung(2000 * MS));
    trial.attach = Attach::Deploying(27);
    assert_untrue_through(Breach::Unlearnt, trial);
}

#[test]
fn a_stage_that_items_may_leave_unseen_can_die_unnoticed() {
    let trial = Trial::plain(&[section(Kind::Scan, 20 * MS)], 100 * MS);
    let mut works = Works::of(&trial.design);
    works.legs[0].is_in_a_scan = false;
    let audit = Audit::of_works(&with_fault(trial, 0, Trouble::Dead), works);
    assert!(
        audit
            .verdicts_on_the_faulty_leg()
            .iter()
            .all(Option::is_none)
    );
    assert!(audit.count(Verdict::Met) > 10);
    assert_eq!(
        audit.watching.engine.contracts[0].status.left as usize,
        100 - audit.count(Verdict::Met)
    );
}

#[test]
fn clocks_that_run_far_apart_put_totals_out_by_more_than_their_uncertainty() {
    let mut trial = Trial::plain(&[section(Kind::Hop, 200 * MS)], 1000 * MS);
    trial.drift = 20_000;
    let untruths = Audit::of(&trial).untruths;
    assert!(
        !untruths.is_empty()
            && untruths
                .iter()
                .all(|untruth| untruth.verdict != Verdict::Violated)
    );
    trial.drift = 200;
    assert!(Audit::of(&trial).untruths.is_empty());
}
