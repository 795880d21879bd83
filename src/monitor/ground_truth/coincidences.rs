//! Plants in which a rare coincidence invites a wrong pairing. The quick runs seldom meet one.

use super::audit::Audit;
use super::design::{Attach, Fault, Kind, Link, MS, Rhythm, Section, Trial, Trouble};
use crate::observer::Micros;
use crate::resilience::judge::Verdict;

pub fn trial(sections: &[(Kind, Micros)], period: Micros, seed: u64) -> Trial {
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
    trial.fault = fault(Trouble::Slowed(by), leg, item);
}

pub fn fault(trouble: Trouble, leg: usize, item: usize) -> Option<Fault> {
    Some(Fault { trouble, leg, item })
}

pub fn assert_true(trial: &Trial, expected: Verdict) {
    let audit = Audit::of(trial);
    assert!(audit.untruths.is_empty(), "{:?}", audit.untruths[0]);
    assert!(audit.count(expected) > 30, "{:?}", audit.verdicts);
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
    trial.fault = fault(Trouble::Dropping, 48, 31);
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

#[test]
fn a_stage_slows_before_its_rejects_time_is_known() {
    let mut trial = trial(
        &[
            (
                Kind::Choice {
                    own_starts: true,
                    own_finishes: false,
                },
                63_843,
            ),
            (Kind::Rejecting, 189_767),
        ],
        266_760,
        17_111_850_420_212_374_380,
    );
    trial.design.rhythm = Rhythm::Irregular;
    trial.design.jitter = 0.02;
    trial.network.late = 0.1;
    trial.network.repeated = 0.05;
    trial.network.lag = 150 * MS;
    trial.attach = Attach::Deploying(9);
    trial.fault = fault(Trouble::Slowed(236_161), 59, 35);
    assert_true(&trial, Verdict::Violated);
}

#[test]
fn three_slow_items_in_a_row_come_out_when_younger_ones_are_due() {
    let mut trial = trial(
        &[(Kind::Shared, 190_529)],
        102_372,
        9_131_644_764_502_754_150,
    );
    trial.design.rhythm = Rhythm::Irregular;
    trial.design.jitter = 0.02;
    trial.network.late = 0.1;
    trial.network.lag = 150 * MS;
    trial.fault = fault(Trouble::Slowed(305_684), 16, 36);
    assert_true(&trial, Verdict::Unknown);
}

#[test]
fn a_burst_must_not_widen_what_is_usual_until_it_holds_the_neighbours() {
    let mut trial = trial(
        &[
            (Kind::Hop, 84_351),
            (Kind::Plain, 189_987),
            (
                Kind::Choice {
                    own_starts: true,
                    own_finishes: false,
                },
                177_690,
            ),
            (Kind::Shared, 187_795),
        ],
        79_398,
        12_669_388_588_294_292_601,
    );
    trial.design.sections[1].link = Link::Hop(1475);
    trial.design.sections[2].link = Link::Hop(3444);
    trial.design.sections[3].link = Link::Gap(51297);
    trial.design.rhythm = Rhythm::Irregular;
    trial.network.lag = 150 * MS;
    trial.attach = Attach::Listening(6);
    trial.fault = fault(Trouble::Hung(482_326), 51, 37);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn the_first_exit_comes_nearly_as_planned_for_a_younger_entry() {
    let mut trial = trial(
        &[
            (Kind::Plain, 103_303),
            (choice(false), 92_941),
            (Kind::Plain, 131_566),
        ],
        69_922,
        6_053_269_349_335_062_686,
    );
    trial.design.jitter = 0.002;
    trial.network.repeated = 0.05;
    trial.attach = Attach::Listening(7);
    trial.fault = fault(Trouble::Slow, 34, 30);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_join_is_steadiest_under_a_wrong_offset() {
    let mut trial = trial(
        &[(Kind::Fork, 163_567), (Kind::Hop, 140_484)],
        202_699,
        9_363_569_986_813_551_835,
    );
    trial.design.sections[1].link = Link::Gap(60);
    trial.design.declares_overlap = true;
    trial.design.is_sum = true;
    trial.network.late = 0.1;
    trial.attach = Attach::Deploying(11);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_reject_takes_a_little_more_than_a_period() {
    let mut trial = trial(
        &[(Kind::Rejecting, 153_680), (Kind::Rejecting, 144_488)],
        70_008,
        7_932_388_998_656_780_970,
    );
    trial.design.sections[1].link = Link::Gap(60);
    trial.design.jitter = 0.002;
    trial.design.declares_overlap = true;
    trial.design.spare_room = 100;
    trial.network.late = 0.01;
    trial.network.repeated = 0.05;
    trial.fault = fault(Trouble::Hung(264_446), 33, 32);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_slower_offset_is_steadier_twenty_times_by_chance() {
    let mut trial = trial(
        &[(Kind::Plain, 182_048)],
        396_465,
        5_037_217_278_110_940_501,
    );
    trial.design.jitter = 0.02;
    trial.design.declares_overlap = true;
    trial.design.is_sum = true;
    trial.network.lost = 0.01;
    trial.network.late = 0.1;
    trial.network.lag = 150 * MS;
    trial.attach = Attach::Listening(8);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_branch_is_dropped_before_a_join() {
    let mut trial = trial(
        &[
            (Kind::Plain, 184_834),
            (Kind::Fork, 163_074),
            (choice(true), 67_626),
        ],
        71_177,
        9_419_707_290_768_809_128,
    );
    trial.design.sections[1].link = Link::Gap(60);
    trial.design.sections[2].link = Link::Gap(15072);
    trial.design.rhythm = Rhythm::Irregular;
    trial.design.is_sum = true;
    trial.network.lost = 0.1;
    trial.network.late = 0.1;
    trial.fault = fault(Trouble::Dropping, 19, 33);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn three_exits_of_a_slow_stage_fit_the_plan_by_chance() {
    let mut trial = trial(
        &[(Kind::Plain, 74_195), (Kind::Rejecting, 54_884)],
        86_931,
        9_585_970_472_928_209_569,
    );
    trial.design.sections[1].link = Link::Gap(60);
    trial.design.rhythm = Rhythm::Irregular;
    trial.design.declares_overlap = true;
    trial.design.spare_room = 100;
    trial.network.lost = 0.1;
    trial.network.late = 0.1;
    trial.network.repeated = 0.05;
    trial.attach = Attach::Deploying(7);
    trial.fault = fault(Trouble::Slowed(33_805), 62, 39);
    assert_true(&trial, Verdict::Violated);
}

#[test]
fn items_on_the_quick_way_come_out_just_when_those_on_the_slowed_one_are_due() {
    let sections = [
        (Kind::Plain, 149_764),
        (choice(false), 66_283),
        (Kind::Scan, 98_681),
    ];
    let mut trial = trial(&sections, 65_277, 7_498_022_714_006_855_980);
    trial.design.sections[2].link = Link::Hop(7947);
    trial.design.jitter = 0.02;
    trial.network.late = 0.1;
    trial.attach = Attach::Listening(8);
    slow_down(&mut trial, 18, 36, 442_276);
    trial.network.lag = 0;
    assert_true(&trial, Verdict::Unknown);
}

#[test]
fn two_items_meet_at_a_pin_and_the_older_one_is_then_held_up() {
    let merging = Kind::Choice {
        own_starts: true,
        own_finishes: false,
    };
    let mut trial = trial(
        &[(merging, 187_755), (Kind::Plain, 70_470)],
        172_958,
        914_376_612_722_909_858,
    );
    trial.design.sections[1].link = Link::Hop(3050);
    trial.design.rhythm = Rhythm::Irregular;
    trial.network.lost = 0.1;
    trial.network.late = 0.01;
    trial.attach = Attach::Listening(9);
    trial.fault = fault(Trouble::Slow, 11, 30);
    let audit = Audit::of(&trial);
    assert_eq!(
        (audit.verdicts[30], audit.falsely_held()),
        (Some(Verdict::Unknown), 0)
    );
    assert!(audit.count(Verdict::Met) > 60);
}
