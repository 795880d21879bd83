//! What the operator has chosen stays, whatever the monitor did before.

use super::{MOTOR, acting, motor_and_horn, motor_line, select};
use crate::support::network::state;
use crate::support::{Line, eventually, run};
use serde_json::json;

/// Leaves the fault in place, and `calm` at an hour.
fn kill_a_monitor_in_slow_mode(line: &Line) {
    line.devices[0].write("W.DT", "T#150ms");
    line.edit("calm = '1 s'", "calm = '1 h'");
    let mut monitor = acting(line);
    monitor.next(json!({"action": "enter mode slow", "outcome": "done"}));
    monitor.next(json!({"event": "verdict", "mode": "slow"}));
    monitor.end("KILL");
}

#[apply(scenario!)]
fn a_speed_that_the_operator_has_selected_is_never_undone() {
    for is_watched in [true, false] {
        let line = motor_line(is_watched);
        select(&line, "2");
        let mut monitor = acting(&line);
        line.devices[0].write("W.DT", "T#270ms");
        monitor.verdicts(3, "violated");
        line.devices[0].write("W.DT", "T#20ms");
        monitor.verdicts(8, "met");
        assert_eq!(motor_and_horn(&line), [2, 0]);
        assert_eq!(
            monitor.all(json!({"outcome": "declined"})).is_empty(),
            is_watched
        );
        assert_eq!(
            state(line.http)["contracts"][0]["mode_chosen_by"],
            "operator"
        );
    }
}

#[apply(scenario!)]
fn a_mode_that_somebody_has_changed_since_is_left_alone_and_loses_its_limit() {
    for is_watched in [true, false] {
        let line = motor_line(is_watched);
        line.devices[0].write("W.DT", "T#150ms");
        line.edit("calm = '1 s'", "calm = '4 s'");
        let mut monitor = acting(&line);
        monitor.next(json!({"action": "enter mode slow", "outcome": "done"}));
        select(&line, "1");
        monitor.next(json!({"kind": "mode_released"}));
        monitor.next(json!({"verdict": "violated", "limit": 100.0}));
        select(&line, "2");
        line.devices[0].write("W.DT", "T#20ms");
        monitor.verdicts(18, "met");
        assert_eq!(motor_and_horn(&line), [2, 0]);
    }
}

#[apply(scenario!)]
fn a_mode_that_the_operator_has_ended_and_chosen_again_while_no_monitor_ran_is_the_operators() {
    for is_touched in [true, false] {
        let line = motor_line(true);
        kill_a_monitor_in_slow_mode(&line);
        for speed in ["1", "2"].into_iter().filter(|_| is_touched) {
            select(&line, speed);
            eventually("the motor", || {
                (line.devices[0].port().read("Motor.OUT") == speed).then_some(())
            });
        }
        line.devices[0].write("W.DT", "T#20ms");
        line.edit("calm = '1 h'", "calm = '1 s'");
        let mut monitor = acting(&line);
        if is_touched {
            monitor.next(json!({"kind": "mode_released"}));
            monitor.verdicts(8, "met");
            assert_eq!(motor_and_horn(&line), [2, 0]);
        } else {
            monitor.next(json!({"action": "leave mode slow", "outcome": "done"}));
        }
    }
}

#[apply(scenario!)]
fn a_mode_that_only_its_pins_show_keeps_its_limit_across_a_crash_and_is_not_left() {
    let line = motor_line(false);
    kill_a_monitor_in_slow_mode(&line);
    line.edit("calm = '1 h'", "calm = '1 s'");
    let mut monitor = acting(&line);
    monitor.take(10, json!({"event": "verdict", "mode": "slow"}));
    assert_eq!(monitor.all(json!({"kind": "mode_released"})).len(), 1);
    assert_eq!(motor_and_horn(&line), [2, 0]);
}

#[apply(scenario!)]
fn a_forced_pin_is_not_written() {
    let line = motor_line(true);
    run(&[
        "device",
        &line.devices[0].address,
        "force",
        "RES",
        "Motor.IN",
        "1",
    ])
    .ok();
    line.devices[0].write("W.DT", "T#150ms");
    let declined = acting(&line).next(json!({"outcome": "declined"}));
    assert!(
        declined["detail"]
            .to_string()
            .contains("Motor.IN is forced")
    );
    assert_eq!(motor_and_horn(&line), [1, 0]);
}

#[apply(scenario!)]
fn a_mode_that_the_operator_selects_after_an_enter_without_effect_is_the_operators() {
    let line = motor_line(true);
    line.edit("trigger = 'Motor.REQ'", "trigger = 'Horn.R'");
    line.devices[0].write("W.DT", "T#150ms");
    let mut monitor = acting(&line);
    monitor.next(json!({"action": "enter mode slow", "outcome": "failed"}));
    select(&line, "2");
    monitor.next(json!({"kind": "mode_released"}));
    monitor.verdicts(7, "absorbed");
    assert_eq!(motor_and_horn(&line), [2, 0]);
}

#[apply(scenario!)]
fn a_mode_that_the_operator_selects_after_a_power_cut_is_the_operators() {
    let mut line = motor_line(false);
    line.edit("calm = '1 s'", "calm = '1 h'");
    line.devices[0].write("W.DT", "T#150ms");
    let mut monitor = acting(&line);
    monitor.next(json!({"event": "assumption", "mode": "slow"}));
    monitor.take(4, json!({"limit": 230.0}));
    monitor.end("KILL");
    line.edit("calm = '1 h'", "calm = '1 s'");
    line.devices[0].boot(None);
    line.load(0);
    // As from a boot file, the observers are there before the monitor.
    line.run("deploy", &[]).ok();
    select(&line, "2");
    monitor = line.monitor(&["--act", "--journal", &line.folder.path("journal")]);
    monitor.next(json!({"kind": "mode_released"}));
    monitor.verdicts(8, "met");
    assert_eq!(motor_and_horn(&line), [2, 0]);
}

#[apply(scenario!)]
fn a_mode_that_a_device_starts_in_is_the_operators() {
    let mut line = motor_line(true);
    line.edit("calm = '1 s'", "calm = '1 h'");
    line.devices[0].write("W.DT", "T#150ms");
    let mut monitor = acting(&line);
    monitor.next(json!({"event": "assumption", "mode": "slow"}));
    line.devices[0].boot(None);
    line.devices[0]
        .port()
        .load(&MOTOR.replace("Motor.IN=1", "Motor.IN=2"));
    monitor.next(json!({"kind": "mode_released"}));
    assert_eq!(
        state(line.http)["contracts"][0]["mode_chosen_by"],
        "operator"
    );
}
