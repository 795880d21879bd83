//! Plants in which a fault leaves the count of a stage in doubt, and a wrong count would last.

use super::audit::Audit;
use super::coincidences::{assert_true, fault, trial};
use super::design::{Attach, Kind, Link, MS, Rhythm, Trouble};
use super::works::Works;
use crate::resilience::judge::Verdict;

#[test]
fn a_second_item_is_dropped_before_the_first_drop_is_proved() {
    let sections = [
        (Kind::Plain, 197_434),
        (Kind::Fork, 87_690),
        (Kind::Plain, 92_839),
    ];
    let mut trial = trial(&sections, 62_309, 17_071_374_297_736_496_793);
    trial.design.sections[2].link = Link::Hop(3944);
    trial.design.rhythm = Rhythm::Irregular;
    trial.design.declares_overlap = true;
    trial.network.late = 0.01;
    trial.network.repeated = 0.05;
    trial.fault = fault(Trouble::Dropping, 57, 38);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn after_a_drop_on_a_full_belt_three_exits_each_follow_an_entry_at_once() {
    let sections = [
        (Kind::Plain, 147_099),
        (Kind::Shared, 167_175),
        (Kind::Plain, 101_586),
    ];
    let mut trial = trial(&sections, 95_290, 17_133_403_845_106_897_533);
    trial.design.jitter = 0.02;
    trial.network.lost = 0.01;
    trial.network.late = 0.1;
    trial.network.repeated = 0.05;
    trial.attach = Attach::Listening(4);
    trial.fault = fault(Trouble::Dropping, 15, 31);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_hang_sends_a_burst_through_components_that_are_taken_to_hold_one_item() {
    let sections = [
        (Kind::Shared, 59_935),
        (Kind::Fork, 63_769),
        (Kind::Plain, 190_412),
    ];
    let mut trial = trial(&sections, 254_308, 14_418_959_591_370_506_882);
    trial.design.sections[2].link = Link::Hop(1538);
    trial.design.rhythm = Rhythm::Irregular;
    trial.network.late = 0.01;
    trial.fault = fault(Trouble::Hung(1_464_217), 45, 32);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn an_entry_in_such_a_burst_is_only_counted() {
    let sections = [
        (Kind::Plain, 166_939),
        (Kind::Plain, 104_551),
        (Kind::Plain, 78_072),
        (Kind::Fork, 130_867),
    ];
    let mut trial = trial(&sections, 89_776, 3_525_471_271_468_593_755);
    trial.design.sections[1].link = Link::Gap(34_338);
    trial.design.sections[2].link = Link::Gap(18_408);
    trial.design.rhythm = Rhythm::Irregular;
    trial.network.lost = 0.1;
    trial.network.late = 0.01;
    trial.network.lag = 150 * MS;
    trial.attach = Attach::Listening(3);
    trial.fault = fault(Trouble::Hung(1_147_534), 2, 36);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn the_sender_is_not_heard_for_a_while_and_its_items_go_on_arriving() {
    let sections = [123_043, 124_345, 98_125, 104_231].map(|mean| (Kind::Plain, mean));
    let mut trial = trial(&sections, 759_016, 13_690_648_818_347_089_424);
    trial.design.sections[1].link = Link::Hop(5474);
    trial.design.sections[2].link = Link::Hop(7506);
    trial.design.sections[3].link = Link::Gap(30_608);
    trial.design.rhythm = Rhythm::Irregular;
    (trial.design.is_sum, trial.design.is_quiet) = (true, true);
    trial.network.lost = 0.1;
    trial.attach = Attach::Listening(11);
    trial.fault = fault(Trouble::Hung(920_635), 30, 33);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn the_report_of_a_drop_is_lost_at_a_quiet_station() {
    let sections = [126_414, 181_370, 55_735].map(|mean| (Kind::Plain, mean));
    let mut trial = trial(&sections, 640_574, 4_198_418_005_991_190_125);
    trial.design.is_quiet = true;
    trial.network.lost = 0.1;
    trial.network.lag = 150 * MS;
    trial.attach = Attach::Listening(7);
    trial.fault = fault(Trouble::Dropping, 42, 37);
    assert_true(&trial, Verdict::Met);
}

#[test]
fn a_quiet_station_only_counts_half_of_the_items_on_a_brisk_line_that_drops_some() {
    let sections = [30 * MS, 50 * MS, 20 * MS].map(|mean| (Kind::Plain, mean));
    for seed in 0..5 {
        let mut trial = trial(&sections, 120 * MS, seed);
        (trial.design.is_quiet, trial.design.jitter) = (true, 0.002);
        trial.fault = fault(Trouble::Dropping, 1, 20);
        let audit = Audit::of(&trial);
        assert_eq!(audit.first_mistake(), None);
        assert!(
            audit.count(Verdict::Met) > 60,
            "{seed}: {:?}",
            audit.verdicts
        );
    }
}

#[test]
fn a_hop_that_was_never_quick_slows_until_each_exit_just_follows_an_entry() {
    let mut trial = trial(&[(Kind::Plain, 20 * MS); 2], 100 * MS, 1);
    trial.design.sections[1].link = Link::Hop(60 * MS);
    trial.design.jitter = 0.002;
    let by = 242 * MS - Works::of(&trial.design).limit;
    trial.fault = fault(Trouble::Slowed(by), 1, 30);
    let audit = Audit::of(&trial);
    assert_eq!(audit.first_mistake(), None);
    assert!(audit.count(Verdict::Violated) > 65, "{:?}", audit.verdicts);
}
