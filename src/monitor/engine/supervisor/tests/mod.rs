//! Recovery never overrides the operator, and loosens a limit only for a mode that it can vouch for.

mod world;

use super::{Sample, Supervisor};
use crate::iec61499::value::{UINT, Value};
use crate::monitor::engine::job::Ending;
use crate::monitor::engine::{Engine, Now};
use crate::monitor::status::Chooser;
use crate::resilience::judge::{Known, Verdict, judge};
use crate::resilience::manager::Finding;
use crate::resilience::recovery::ladder::Move;
use crate::resilience::recovery::owner::Outcome;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use world::{
    COOL_DOWN, CRAWL, FULL, Luck, PER, SLOW, Step, World, engine, plan_with_station, step,
};

#[test]
fn a_mode_outlasts_the_monitor_only_on_a_device_that_has_observers() {
    for (device, mode) in [("d", 1), ("other", 0)] {
        let mut world = World::new(false, device);
        world.run(4, true);
        world.take(Step::Crash(None));
        world.run(PER as usize, false);
        assert_eq!(world.line().mode, mode);
    }
}

#[test]
fn a_mode_is_the_operators_once_the_station_that_could_vouch_for_it_leaves_the_plan() {
    for step in [Step::Reload, Step::Crash(None)] {
        let mut world = World::new(false, "d");
        world.run(4, true);
        // Started again, and the station has not been heard yet.
        world.engine = engine(&world.plan, &world.stored);
        world.plan = plan_with_station(false, "d", "Elsewhere");
        world.take(step);
        assert_eq!(world.line().ownership(), (Chooser::Operator, None));
        world.run(PER as usize, false);
        assert_eq!((world.speed, world.line().mode), (SLOW, 0));
    }
}

#[test]
fn a_verdict_that_waits_for_the_modes_pins_is_unknown_after_a_reload() {
    let mut world = World::new(false, "d");
    world.run(4, true);
    let before = world.line().status.verdicts.clone();
    world.cycle(true);
    assert_eq!(world.line().status.verdicts.met, before.met);
    world.take(Step::Reload);
    let after = &world.line().status.verdicts;
    assert_eq!((after.met, after.unknown), (before.met, before.unknown + 1));
}

#[test]
fn a_watched_mode_outlasts_the_monitor_unless_its_assumption_was_sampled_unseen() {
    for (step, speed) in [
        (Step::Crash(None), FULL),
        (Step::Reload, FULL),
        (Step::UnseenChange { is_off: true }, SLOW),
        (Step::UnseenChange { is_off: false }, SLOW),
    ] {
        let mut world = World::new(true, "d");
        world.run(4, true);
        world.take(step);
        world.run(PER as usize, false);
        assert_eq!(world.speed, speed, "{step:?}");
    }
}

#[test]
fn a_mode_whose_pins_went_unread_keeps_its_limit_and_is_left_to_the_operator() {
    for step in [Step::Blackout, Step::UnseenChange { is_off: true }] {
        let mut world = World::new(false, "d");
        world.run(4, true);
        world.take(step);
        world.run(PER as usize, false);
        world.take(Step::Crash(None));
        assert_eq!(world.line().ownership(), (Chooser::Operator, None));
        assert_eq!((world.speed, world.line().mode), (SLOW, 1));
        world.take(Step::Select(FULL));
        assert_eq!(world.line().mode, 0);
    }
}

#[test]
fn a_return_that_was_made_while_the_port_was_held_stands_for_a_cool_down() {
    let mut world = World::new(false, "d");
    while !world.jobs.iter().any(|(job, _)| job.made == Move::Enter) {
        world.take(Step::Work(Luck::Good));
        world.take(Step::Cycle { is_faulty: true });
    }
    world.take(Step::Select(SLOW));
    world.take(Step::Work(Luck::Refused));
    world.seconds += COOL_DOWN;
    world.take(Step::Select(FULL));
    world.run(COOL_DOWN as usize, true);
    assert_eq!(world.speed, FULL);
    world.run(3, true);
    assert_eq!(world.speed, SLOW);
}

#[test]
fn the_operators_return_to_full_speed_stands_for_a_cool_down() {
    for (is_watched, is_recoverys) in [(true, true), (false, true), (true, false)] {
        let mut world = World::new(is_watched, "d");
        if !is_recoverys {
            world.take(Step::Select(SLOW));
        }
        world.run(4, true);
        assert_eq!(world.speed, SLOW);
        world.seconds += 2 * COOL_DOWN;
        world.take(Step::Select(FULL));
        world.run(COOL_DOWN as usize, true);
        assert_eq!(world.speed, FULL, "{is_watched} {is_recoverys}");
        world.run(2, true);
        assert_eq!(world.speed, SLOW, "{is_watched} {is_recoverys}");
    }
}

#[test]
fn slow_cycles_of_the_operators_own_mode_are_no_reason_to_enter_it_once_it_has_ended() {
    for cycles in 1..12 {
        let mut world = World::new(false, "d");
        world.take(Step::Select(SLOW));
        world.run(cycles, true);
        world.take(Step::Select(FULL));
        // This one set out before the change.
        world.run(1, true);
        world.run(1, false);
        assert_eq!(world.speed, FULL, "{cycles}");
        let enters = (0..10).any(|_| {
            world.run(1, true);
            world.speed == SLOW
        });
        assert!(enters, "{cycles}");
    }
}

#[test]
fn a_cycle_keeps_the_looser_limit_only_once_its_assumption_has_been_heard_of_again() {
    for (speed, expected) in [(SLOW, [1, 0]), (FULL, [0, 1])] {
        let mut world = World::new(true, "d");
        world.take(Step::Select(SLOW));
        let (line, outbox) = (&mut world.engine.contracts[0], &mut world.engine.outbox);
        let told = |line: &Supervisor| {
            let verdicts = &line.status.verdicts;
            [verdicts.met + verdicts.absorbed, verdicts.unknown]
        };
        let now = Now {
            monotonic: 1_000_000,
            running: 1000,
        };
        let decision = judge(line.manager.hierarchy(), &[Known::Exactly(150.0)]);
        line.findings.push(Finding::Verdict {
            cycle: 1,
            decision: decision.into(),
        });
        line.publish(now, outbox);
        assert_eq!(told(line), [0, 0]);
        let sample = Sample {
            count: 2,
            value: Some(Value::Int(&UINT, speed)),
        };
        line.hear_assumption(0, sample, now.monotonic, now.monotonic, outbox);
        line.publish(now, outbox);
        assert_eq!(told(line), expected);
    }
}

#[test]
fn a_slow_cycle_that_begins_while_the_mode_is_being_left_is_no_violation() {
    let mut world = World::new(false, "d");
    world.run(4, true);
    while world.jobs.is_empty() {
        world.take(Step::Cycle { is_faulty: false });
    }
    let (leave, _) = world.jobs.remove(0);
    let slow_cycle_at = |engine: &mut Engine, began| {
        let (manager, mut findings) = (&mut engine.contracts[0].manager, Vec::new());
        manager.remote(0, Known::Exactly(150.0), began, &mut findings);
        findings.iter().find_map(|finding| match finding {
            Finding::Verdict { decision, .. } => Some(decision.verdict),
            _ => None,
        })
    };
    let engine = &mut world.engine;
    assert_eq!(slow_cycle_at(engine, 100), Some(Verdict::Unknown));
    let done = Ending {
        outcome: Outcome::Done,
        detail: String::new(),
    };
    engine.job_ended(&leave, &done, 500);
    assert_eq!(slow_cycle_at(engine, 400), None);
    assert_eq!(slow_cycle_at(engine, 600), Some(Verdict::Violated));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400,
        rng_seed: RngSeed::Fixed(12),
        failure_persistence: None,
        max_shrink_iters: 2000,
        ..ProptestConfig::default()
    })]

    #[test]
    fn recovery_never_overrides_the_operator_loosens_a_limit_wrongly_or_passes_a_cap(
        is_watched: bool,
        steps in proptest::collection::vec(step(), 1..400),
    ) {
        let mut world = World::new(is_watched, "d");
        for step in steps {
            world.take(step);
        }
        world.assert_limits_kept();

        // And whatever has happened, it works again once the operator has put the plant in order.
        world.run(2, false);
        world.take(Step::Select(CRAWL));
        world.take(Step::Select(FULL));
        world.run(PER as usize, false);
        world.run(4, true);
        prop_assert_eq!(world.speed, SLOW);
        world.run(PER as usize + 5, false);
        prop_assert_eq!(world.speed, FULL);
    }
}
