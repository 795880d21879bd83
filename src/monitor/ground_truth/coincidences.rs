//! Plants in which a rare coincidence invites a wrong pairing. The quick runs seldom meet one.

use super::audit::Audit;
use super::design::{Attach, Fault, Kind, Link, MS, Rhythm, Section, Trial, Trouble};
use crate::observer::Micros;
use crate::resilience::judge::Verdict;

fn trial(sections: &[(Kind, Micros)], period: Micros, seed: u64) -> Trial {
    let section = |&(kind, mean): &(Kind, Micros)| Section {
        link: Link::SamePin,
        kind,
        mean,
    };
    let mut trial = Trial::plain(&Vec::from_iter(sections.iter().map(section)), period);
    trial.design.jitter = 0.05;
    trial.drift = 100;
    trial.seed = seed;
    trial
}

fn slow_down(trial: &mut Trial, leg: usize, item: usize, by: Micros) {
    trial.design.declares_overlap = true;
    trial.design.spare_room = 100;
    trial.network.lag = 150 * MS;
    trial.fault = Some(Fault {
        trouble: Trouble::Slowed(by),
        leg,
        item,
    });
}

fn assert_true(trial: &Trial, expected: Verdict) {
    let audit = Audit::of(trial);
    assert!(audit.untruths.is_empty(), "{:?}", audit.untruths[0]);
    assert!(audit.count(expected) > 30);
}

fn choice(own_starts: bool) -> Kind {
    Kind::Choice {
        own_starts,
        own_finishes: true,
    }
}

#[test]
fn a_branch_gets_through_the_join_while_the_slow_one_is_in_doubt() {
    let sections = [(Kind::Fork, 194_505), (choice(false), 139_195)];
    let mut trial = trial(&sections, 284_651, 5_954_278_247_113_374_982);
    trial.design.rhythm = Rhythm::Irregular;
    trial.network.late = 0.01;
    trial.attach = Attach::Listening(5);
    slow_down(&mut trial, 44, 37, 160_310);
    assert_true(&trial, Verdict::Violated);
}

#[test]
fn a_stage_slows_by_whole_periods_while_foreign_work_comes_off_the_beat() {
    let sections = [
        (Kind::Shared, 158_950),
        (Kind::Hop, 115_539),
        (Kind::Rejecting, 94_237),
        (Kind::Plain, 111_873),
    ];
    let mut trial = trial(&sections, 317_255, 8_778_049_221_509_762_980);
    trial.network.lost = 0.01;
    trial.network.repeated = 0.05;
    slow_down(&mut trial, 25, 35, 331_754);
    assert_true(&trial, Verdict::Unknown);
}

#[test]
fn the_first_two_rejects_each_come_just_after_another_item_has_entered() {
    let mut trial = trial(
        &[(Kind::Rejecting, 185_422)],
        82_172,
        16_270_674_817_749_384_535,
    );
    trial.design.rhythm = Rhythm::Irregular;
    trial.design.jitter = 0.002;
    trial.design.is_sum = true;
    trial.network.lost = 0.01;
    trial.network.late = 0.1;
    trial.network.repeated = 0.05;
    trial.attach = Attach::Deploying(7);
    trial.fault = Some(Fault {
        trouble: Trouble::Dropping,
        leg: 48,
        item: 31,
    });
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_reject_takes_just_one_period() {
    let sections = [
        (Kind::Rejecting, 158_359),
        (Kind::Rework, 99_455),
        (choice(true), 195_262),
    ];
    let mut trial = trial(&sections, 80_344, 6_605_779_175_452_489_483);
    trial.attach = Attach::Listening(11);
    assert_true(&trial, Verdict::Met);
}
