//! Nothing that the product does disturbs the application, however busy that is.

use crate::support::line::{component, contract};
use crate::support::runtime::can_compute;
use crate::support::{Line, eventually, run};
use serde_json::json;

/// Stops the clock, and asserts that every item that began came through.
fn assert_nothing_lost(line: &Line) {
    let device = &line.devices[0];
    device.assert_running();
    run(&["device", &device.address, "trigger", "RES", "Clock.STOP"]).ok();
    eventually("every item", || {
        (device.count("Begun.CV") == device.count("Done.CV")).then_some(())
    });
}

#[apply(scenario!)]
fn observers_come_and_go_beside_a_busy_block() {
    if !can_compute() {
        return;
    }
    let line = Line::computing(50, &[30, 5], 500.0);
    let (before, is_v3) = (line.listing(), line.devices[0].is_v3);
    let mut kept = None;
    for _ in 0..8 {
        line.run("deploy", &[]).ok();
        let said = line.run("undeploy", &[]).ok().stdout;
        assert_eq!(
            said.contains("keeps 3 taps") && said.contains("--purge"),
            !is_v3,
            "{said}"
        );
        let listing = line.listing();
        assert_eq!(
            *kept.get_or_insert(listing.clone()),
            listing,
            "the taps are used again"
        );
    }
    assert_nothing_lost(&line);
    line.run("undeploy", &["--purge"]).ok();
    assert_eq!(line.listing(), before);
}

#[apply(scenario!)]
fn a_resource_that_does_not_answer_is_left_as_it_is() {
    if !can_compute() {
        return;
    }
    let line = Line::computing(3000, &[1], 500.0);
    line.edit("[devices.d0]", "[devices.d0]\ntimeout = \"300 ms\"");
    let before = line.snapshot();
    line.run("deploy", &[]).ok();
    line.devices[0].write("W0.IN", "REAL#4000.0");
    line.devices[0].trigger("W0.REQ");
    line.run("undeploy", &[])
        .fails(1, &["did not answer", "nothing more was done"]);
    line.devices[0].write("W0.IN", "REAL#1.0");
    line.devices[0].assert_running();
    line.run("status", &[]).ok();
    line.run("undeploy", &[]).ok();
    assert_eq!(line.snapshot(), before);
}

/// Eight delays that expire in the same tick leave little room in FORTE's queue.
#[apply(scenario!)]
fn the_applications_timers_survive_many_observers_and_a_dead_monitor() {
    let (mut application, mut components) = (
        "Clock:E_CYCLE Clock.DT=T#40ms START.COLD>Clock.START".to_owned(),
        String::new(),
    );
    for n in 0..8 {
        application +=
            &format!(" D{n}:E_DELAY N{n}:E_CTU D{n}.DT=T#10ms Clock.EO>D{n}.START D{n}.EO>N{n}.CU");
        for copy in 0..5 {
            let name = format!("D{n}x{copy}");
            let own = component(&name, 0, 0, (5.0, 1.0), ("Clock.EO", &format!("D{n}.EO")))
                + &contract(1, 100.0);
            components += &own
                .replace("contracts.line", &format!("contracts.{name}"))
                .replace("\"s", &format!("\"{name}s"));
        }
    }
    let line = Line::of(&[&application], &components);
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.take(100, json!({"event": "verdict"}));
    monitor.end("KILL");
    let goal = line.devices[0].count("N0.CV") + 60;
    for n in 0..8 {
        eventually("every timer to go on", || {
            (line.devices[0].count(&format!("N{n}.CV")) > goal).then_some(())
        });
    }
}

#[apply(scenario!)]
fn triggers_into_a_busy_resource_are_neither_lost_nor_doubled() {
    if !can_compute() {
        return;
    }
    let application = "Clock:E_CYCLE W:F_TAN A:E_CTU B:E_CTU Clock.DT=T#50ms W.IN=REAL#40.0 START.COLD>Clock.START Clock.EO>W.REQ";
    let line = Line::of(&[application], "");
    let (device, before) = (&line.devices[0], line.listing());
    for pin in ["A.CU", "B.CU"].repeat(10) {
        run(&["device", &device.address, "trigger", "RES", pin]).ok();
    }
    eventually("the last trigger", || {
        (device.count("A.CV") + device.count("B.CV") == 20).then_some(())
    });
    assert_eq!((device.count("A.CV"), line.listing()), (10, before));
}

#[apply(scenario!)]
fn on_2x_a_live_output_stays_connected_and_a_stopped_resource_is_not_started() {
    let line = Line::one_stage(30, 100.0);
    let device = |words: &[&str]| run(&[&["device", &line.devices[0].address], words].concat());
    let disconnected = device(&["disconnect", "RES", "W.EO", "Done.CU"]);
    if line.devices[0].is_v3 {
        return drop(disconnected.ok());
    }
    disconnected.fails(2, &["can crash", "--purge"]);
    line.devices[0].assert_running();
    device(&["stop", "RES"]).fails(0, &["does not run `RES` again"]);
    device(&["start", "RES"]).fails(2, &["deploy it again"]);
}

/// FORTE then fires every missed tick at once, at the reporter too.
#[apply(scenario!)]
fn a_station_comes_through_pauses_of_the_whole_runtime() {
    let line = Line::one_stage(300, 100.0);
    line.run("deploy", &[]).ok();
    for _ in 0..5 {
        line.devices[0].freeze(std::time::Duration::from_millis(700));
        line.devices[0].assert_running();
    }
    line.run("status", &[]).ok();
    line.monitor(&[]).verdicts(3, "met");
}
