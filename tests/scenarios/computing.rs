//! Work that is done inside one event, by blocks that hold the resource's thread.

use crate::support::line::{component, contract};
use crate::support::runtime::can_compute;
use crate::support::{Line, eventually, run};
use serde_json::{Value, json};

const NONE: [Value; 0] = [];

#[apply(scenario!)]
fn it_counts_and_goes_to_the_block_that_did_it() {
    if !can_compute() {
        return;
    }
    let line = Line::computing(300, &[5, 150, 10], 110.0);
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.take(5, json!({"verdict": "violated", "culprits": ["W1"]}));
    for (name, time) in [("W1", 150.0), ("W2", 10.0)] {
        let sample = json!({"event": "sample", "component": name});
        monitor.settles(sample, "value", time - 1.0..time + 1.0);
    }
    assert_eq!(monitor.all(json!({"verdict": "met"})), NONE);

    line.devices[0].write("W1.IN", "REAL#15.0");
    let met = monitor.settles(json!({"verdict": "met"}), "total", 0.0..33.0);
    let is_covered = |verdict: &Value| verdict["range"][1].as_f64() > Some(29.9);
    assert!(met.iter().all(is_covered), "{met:?}");
}

/// On 2.x the second station finds part of the pacer still connected.
#[apply(scenario!)]
fn it_goes_to_the_same_block_when_the_taps_are_used_again() {
    if !can_compute() {
        return;
    }
    let line = Line::computing(300, &[5, 150, 10], 110.0);
    line.run("deploy", &[]).ok();
    line.run("undeploy", &[]).ok();
    let mut monitor = line.monitor(&["--deploy"]);
    let sample = json!({"event": "sample", "component": "W2"});
    monitor.settles(sample, "value", 9.0..11.0);
    monitor.take(3, json!({"verdict": "violated", "culprits": ["W1"]}));
}

#[apply(scenario!)]
fn the_first_block_after_a_source_is_never_met_when_it_is_late() {
    if !can_compute() {
        return;
    }
    for report in ["all", "violations"] {
        let line = Line::computing(300, &[180], 70.0);
        line.append(&format!("report = \"{report}\"\n"));
        let mut monitor = line.monitor(&["--deploy"]);
        monitor.take(4, json!({"verdict": "violated", "culprits": ["W0"]}));
        for verdict in ["met", "absorbed"] {
            assert_eq!(monitor.all(json!({"verdict": verdict})), NONE, "{report}");
        }
    }
}

#[apply(scenario!)]
fn a_block_that_is_not_watched_makes_no_component_a_culprit() {
    if !can_compute() {
        return;
    }
    // The other block begins while the delay is pending, and holds its expiry up.
    let application = "Clock:E_CYCLE W:E_DELAY Wait:E_DELAY Other:F_TAN Clock.DT=T#400ms W.DT=T#40ms Wait.DT=T#20ms Other.IN=REAL#200.0 \
        START.COLD>Clock.START Clock.EO>W.START Clock.EO>Wait.START Wait.EO>Other.REQ";
    let line = Line::of(
        &[application],
        &(component("W", 0, 0, (40.0, 20.0), ("Clock.EO", "W.EO")) + &contract(1, 120.0)),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    for verdict in monitor.take(6, json!({"event": "verdict"})) {
        assert!(
            verdict["verdict"] != "met" && verdict["culprits"] == json!([]),
            "{verdict}"
        );
    }
}

#[apply(scenario!)]
fn a_block_that_never_returns_is_overdue_and_then_violated() {
    if !can_compute() {
        return;
    }
    for culprit in ["W0", "W1"] {
        let line = Line::computing(200, &[1, 1, 1], 110.0);
        let mut monitor = line.monitor(&["--deploy"]);
        monitor.verdicts(2, "met");
        line.devices[0].write(&format!("{culprit}.IN"), "REAL#600000.0");
        let overdue = monitor.next(json!({"event": "overdue", "component": culprit}));
        monitor
            .next(json!({"verdict": "violated", "culprits": [culprit], "cycle": overdue["cycle"]}));
        eventually("word of the stall", || {
            monitor.all(json!({"kind": "resource_stalled"})).pop()
        });
    }
}

#[apply(scenario!)]
fn a_hang_beside_a_component_is_not_laid_at_its_door() {
    let line = Line::computing(200, &[1, 1], 110.0);
    if !can_compute() || !line.devices[0].is_v3 {
        return crate::support::not_here(
            "only a FORTE 3.x binary shows which blocks an event starts",
        );
    }
    let mut port = line.devices[0].port();
    port.create("RES", "Other", "F_TAN");
    port.must("RES", "START", r#"<FB Name="Other" Type="" />"#);
    port.link("CREATE", "Clock.EO", "Other.REQ");
    drop(port);
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(2, "met");
    line.devices[0].write("Other.IN", "REAL#600000.0");
    let hang = monitor.next_where(json!({"verdict": "violated"}), |each| {
        each["last_seen"].is_string()
    });
    assert_eq!(hang["culprits"], json!([]), "{hang}");
}

#[apply(scenario!)]
fn a_branch_that_waits_behind_a_hang_in_another_is_not_blamed() {
    if !can_compute() {
        return;
    }
    let application = "Clock:E_CYCLE A:E_PERMIT B:E_PERMIT Hung:F_TAN Well:F_TAN Clock.DT=T#200ms A.PERMIT=1 B.PERMIT=1 Hung.IN=REAL#1.0 Well.IN=REAL#1.0 \
        START.COLD>Clock.START Clock.EO>A.EI Clock.EO>B.EI A.EO>Hung.REQ B.EO>Well.REQ";
    let text = component("Hung", 0, 0, (10.0, 10.0), ("A.EO", "Hung.CNF"))
        + &component("Well", 0, 0, (10.0, 10.0), ("B.EO", "Well.CNF")).replace("s1", "t1")
        + &contract(1, 110.0).replace("\"s1\"", "\"s1\", \"t1\"");
    let line = Line::of(&[application], &text);
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(2, "met");
    line.devices[0].write("Hung.IN", "REAL#600000.0");
    let hang = monitor.next_where(json!({"verdict": "violated"}), |each| {
        each["last_seen"].is_string()
    });
    assert_eq!(hang["culprits"], json!(["Hung"]), "{hang}");
}

#[apply(scenario!)]
fn a_delay_that_waits_behind_another_tasks_hang_is_not_blamed() {
    if !can_compute() {
        return;
    }
    let application = "Clock:E_CYCLE W:E_DELAY Wait:E_DELAY Other:F_TAN Clock.DT=T#400ms W.DT=T#200ms Wait.DT=T#80ms Other.IN=REAL#0.0 \
        START.COLD>Clock.START Clock.EO>W.START Clock.EO>Wait.START Wait.EO>Other.REQ";
    let text = component("W", 0, 0, (200.0, 30.0), ("Clock.EO", "W.EO")) + &contract(1, 300.0);
    let line = Line::of(&[application], &text);
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(2, "met");
    line.devices[0].write("Other.IN", "REAL#600000.0");
    let hang = monitor.next_where(json!({"verdict": "violated"}), |each| {
        each["at_least"].as_f64() > Some(2000.0)
    });
    assert_eq!(hang["culprits"], json!([]), "{hang}");
}

/// `Cap` is due for one item while `Inspect` computes for the next.
#[apply(scenario!)]
fn a_delay_that_expires_behind_the_next_items_computing_is_not_blamed() {
    if !can_compute() {
        return;
    }
    let application = "Clock:E_CYCLE Fill:E_DELAY Inspect:F_TAN Move:E_DELAY Cap:E_DELAY \
        Clock.DT=T#400ms Fill.DT=T#50ms Inspect.IN=REAL#200.0 Move.DT=T#50ms Cap.DT=T#230ms \
        START.COLD>Clock.START Clock.EO>Fill.START Fill.EO>Inspect.REQ Inspect.CNF>Move.START Move.EO>Cap.START";
    let text = component("Fill", 0, 0, (50.0, 10.0), ("Clock.EO", "Fill.EO"))
        + &component("Inspect", 1, 0, (20.0, 10.0), ("Fill.EO", "Inspect.CNF"))
        + &component("Move", 2, 0, (50.0, 10.0), ("Inspect.CNF", "Move.EO"))
        + &component("Cap", 3, 0, (230.0, 10.0), ("Move.EO", "Cap.EO"))
        + &contract(4, 450.0);
    let line = Line::of(&[application], &text).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.take(3, json!({"verdict": "violated", "culprits": ["Inspect"]}));
    let blames_cap = |verdict: &&Value| verdict["culprits"].to_string().contains("Cap");
    let violated = monitor.all(json!({"verdict": "violated"}));
    assert_eq!(violated.iter().find(blames_cap), None);
}

/// `Other` runs in the same turn of the queue as `W1`, although another event starts it.
#[apply(scenario!)]
fn work_on_a_side_branch_is_not_blamed_on_the_component_in_the_same_turn() {
    if !can_compute() {
        return;
    }
    let line = Line::computing(300, &[1, 1, 1], 110.0).in_format_2();
    let device = &line.devices[0];
    let mut port = device.port();
    port.create("RES", "Other", "F_TAN");
    port.must("RES", "START", r#"<FB Name="Other" Type="" />"#);
    port.link("CREATE", "Begun.CUO", "Other.REQ");
    drop(port);
    // A live 2.x does not show that, so its plant file has to.
    if !device.is_v3 {
        line.edit(
            "finish = \"W1.CNF\"",
            "finish = \"W1.CNF\"\nshares_thread = true",
        );
    }
    let path = ["--from", "Clock.EO", "--to", "W2.CNF"];
    let draft = run(&[&["init", &device.address][..], &path].concat())
        .ok()
        .stdout;
    let (before, after) = draft.split_once("shares_thread = true").unwrap();
    assert!(before.ends_with("finish = \"W1.CNF\"\n") && !after.contains("shares_thread"));

    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(2, "met");
    device.write("Other.IN", "REAL#150.0");
    monitor.take(3, json!({"verdict": "violated", "culprits": []}));
    device.write("Other.IN", "REAL#1.0");
    device.write("W2.IN", "REAL#150.0");
    monitor.take(3, json!({"verdict": "violated", "culprits": ["W2"]}));
    assert_eq!(monitor.all(json!({"culprits": ["W1"]})), NONE);
    device.write("W2.IN", "REAL#1.0");
    // FORTE's counts show which of the two is at work.
    device.write("W1.IN", "REAL#150.0");
    monitor.take(3, json!({"verdict": "violated", "culprits": ["W1"]}));
    device.write("W1.IN", "REAL#1.0");
    monitor.verdicts(2, "met");
    device.write("Other.IN", "REAL#600000.0");
    let hang = monitor.next_where(json!({"verdict": "violated"}), |each| {
        each["last_seen"].is_string()
    });
    assert_eq!(hang["culprits"], json!([]), "{hang}");
}
