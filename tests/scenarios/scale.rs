//! Many components in one resource.

use crate::support::line::{component, contract};
use crate::support::{Line, eventually, run};
use serde_json::json;

fn stages(count: usize) -> String {
    let stage = |n: usize| {
        component(
            &format!("S{n}"),
            n,
            0,
            (0.0, 100.0),
            (&format!("S{n}.EO"), &format!("S{}.EO", n + 1)),
        )
    };
    (0..count).map(stage).collect::<String>() + &contract(count, 60_000.0)
}

/// The whole chain runs within one burst of the queue.
#[apply(scenario!)]
fn a_burst_through_200_taps_loses_no_item() {
    let chain: String = (1..=200)
        .map(|n| format!("S{n}:E_MERGE S{}.EO>S{n}.EI1 ", n - 1))
        .collect();
    let line = Line::of(
        &[&format!("S0:E_MERGE Done:E_CTU {chain} S200.EO>Done.CU")],
        &stages(1000),
    );
    line.run("plan", &[]).fails(0, &["1001 taps"]);
    line.run("deploy", &[])
        .fails(2, &["1001 taps", "of this kind fit"]);

    line.describe(&stages(200));
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.next(json!({"event": "device", "state": "up"}));
    // Each item waits for the last one's verdict. On a busy machine, a timer would outrun the reporter.
    for _ in 0..6 {
        line.devices[0].trigger("S0.EI1");
        let verdict = monitor.next(json!({"event": "verdict"}));
        assert_eq!(verdict["verdict"], "met", "{verdict}");
        // An event can be only bounded, which costs the samples on both sides.
        let samples = monitor.all(json!({"event": "sample", "cycle": verdict["cycle"]}));
        assert!((190..=200).contains(&samples.len()), "{}", samples.len());
    }
    assert!(monitor.all(json!({"event": "lost"})).is_empty());
    drop(monitor);
    line.run("undeploy", &[]).fails(0, &["200 changed"]);
    line.devices[0].trigger("S0.EI1");
    eventually("the seventh item", || {
        (line.devices[0].port().read("Done.CV") == "7").then_some(())
    });
}

/// So many taps take several frames. On 2.x they stay, and go on firing while no station reads them.
#[apply(scenario!)]
fn many_taps_that_are_used_again_are_all_heard() {
    let chain: String = (1..=60)
        .map(|n| format!("S{n}:E_MERGE S{}.EO>S{n}.EI1 ", n - 1))
        .collect();
    let application =
        format!("S0:E_CYCLE Done:E_CTU {chain} S60.EO>Done.CU S0.DT=T#200ms START.COLD>S0.START");
    let line = Line::of(&[&application], &stages(60));
    for _ in 0..2 {
        line.monitor(&["--deploy"]).verdicts(2, "met");
        line.run("undeploy", &[]).ok();
        line.devices[0].assert_running();
    }
}

/// One event starts every lane, so all their taps are in the queue together.
#[apply(scenario!)]
fn taps_side_by_side_are_refused_before_they_can_overflow_the_queue() {
    let mut application =
        "Clock:E_CYCLE Done:E_CTU Clock.DT=T#100ms START.COLD>Clock.START".to_owned();
    let mut lanes = Vec::new();
    for lane in 0..40 {
        application +=
            &format!(" L{lane}:E_CTU M{lane}:E_CTU Clock.EO>L{lane}.CU L{lane}.CUO>M{lane}.CU");
        let text = component(
            &format!("L{lane}"),
            0,
            0,
            (1.0, 50.0),
            ("Clock.EO", &format!("L{lane}.CUO")),
        ) + &contract(1, 90.0);
        lanes.push(
            text.replace("s1", &format!("out{lane}"))
                .replace("contracts.line", &format!("contracts.lane{lane}")),
        );
    }
    let line = Line::of(&[&(application + " M39.CUO>Done.CU")], &lanes.concat());
    let before = line.listing();
    line.run("plan", &[])
        .fails(0, &["side by side from `Clock.EO`"]);
    line.run("deploy", &[])
        .fails(2, &["side by side from `Clock.EO`"]);
    assert_eq!(line.listing(), before);

    // Only the application's connections show that these chains share their source.
    let mut apart = String::new();
    for (lane, text) in lanes.iter().enumerate() {
        let pins = text.replace(&format!("L{lane}.CUO"), &format!("M{lane}.CUO"));
        apart += &pins.replace("Clock.EO", &format!("L{lane}.CUO"));
    }
    line.describe(&apart);
    let cause = match line.devices[0].is_v3 {
        true => "side by side from `Clock.EO`",
        false => "40 separate chains of taps, and it cannot safely be asked",
    };
    line.run("deploy", &[]).fails(2, &[cause, "allow_crowding"]);
    assert_eq!(line.listing(), before);
    line.edit("[devices.d0]", "[devices.d0]\nallow_crowding = true");
    line.run("deploy", &["--dry-run"]).ok();

    line.describe(&lanes[..22].concat());
    line.monitor(&["--deploy"]).verdicts(100, "met");
    line.devices[0].assert_running();
}

/// No event starts two of the groups, but their timers expire in the same tick.
#[apply(scenario!)]
fn taps_behind_timers_that_are_due_together_are_refused_too() {
    let (mut application, mut timers) = (String::new(), Vec::new());
    for timer in 0..8 {
        application += &format!(" T{timer}:E_CYCLE T{timer}.DT=T#100ms START.COLD>T{timer}.START");
        let mut lanes = String::new();
        for lane in 0..6 {
            let name = format!("B{timer}x{lane}");
            application += &format!(" {name}:E_CTU T{timer}.EO>{name}.CU");
            let pins = (format!("T{timer}.EO"), format!("{name}.CUO"));
            lanes += &(component(&name, 0, 0, (1.0, 50.0), (&pins.0, &pins.1))
                + &contract(1, 90.0))
                .replace("contracts.line", &format!("contracts.{name}"))
                .replace("\"s", &format!("\"{name}s"));
        }
        timers.push(lanes);
    }
    application += " Done:E_CTU B7x5.CUO>Done.CU";
    let line = Line::of(&[&application], &timers.concat());
    line.run("deploy", &[])
        .fails(2, &["behind 8 timers or messages"]);

    line.describe(&timers[..5].concat());
    line.monitor(&["--deploy"]).verdicts(150, "met");
    line.devices[0].assert_running();
}

/// A live 2.x cannot be asked how often a pin fires at once, but the source of `watch` shows it.
#[apply(scenario!)]
fn watch_refuses_a_pin_that_many_lanes_fire_at_once() {
    let mut application =
        "Clock:E_CYCLE Done:E_CTU Clock.DT=T#100ms START.COLD>Clock.START".to_owned();
    for lane in 0..40 {
        application += &format!(" L{lane}:E_CTU Clock.EO>L{lane}.CU L{lane}.CUO>Done.CU");
    }
    let line = Line::of(&[&application], "");
    let (address, before) = (&line.devices[0].address, line.listing());
    let path = ["--from", "L0.CUO", "--to", "Done.CUO", "--within", "1s"];
    run(&[&["watch", address, "--duration", "5s"][..], &path].concat())
        .fails(2, &["side by side from `Clock.EO`", "--allow-crowding"]);
    assert_eq!(line.listing(), before);
}
