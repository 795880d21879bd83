//! The main job: attach to a running application, judge its cycles, and leave it as it was.

use crate::support::line::{STAGES, component, contract};
use crate::support::{Line, run};
use serde_json::json;

#[apply(scenario!)]
fn a_slower_stage_turns_met_to_absorbed_to_violated_and_is_named() {
    let line = Line::three_stages(400, 220.0);
    let before = line.snapshot();
    line.run("deploy", &[]).ok();
    let mut monitor = line.monitor(&[]);

    let met = monitor.verdicts(7, "met");
    let sample = json!({"event": "sample", "component": "A"});
    monitor.settles(sample, "value", 38.0..42.0);
    let timed = met[3..]
        .iter()
        .find(|each| each["total"].is_number())
        .unwrap();
    let cycle = &timed["cycle"];
    let sum: f64 = monitor
        .all(json!({"event": "sample", "cycle": cycle}))
        .iter()
        .map(|sample| sample["value"].as_f64().unwrap())
        .sum();
    assert!((timed["total"].as_f64().unwrap() - sum).abs() < 1e-6);

    line.devices[0].write("B.DT", "T#80ms");
    monitor.take(2, json!({"verdict": "absorbed", "culprits": ["B"]}));
    line.devices[0].write("B.DT", "T#240ms");
    monitor.take(2, json!({"verdict": "violated", "culprits": ["B"]}));
    assert_eq!(monitor.end("INT"), Some(0));
    assert_eq!(
        monitor.all(json!({"verdict": "unknown"})),
        [] as [serde_json::Value; 0]
    );

    line.run("undeploy", &[]).ok();
    assert_eq!(line.snapshot(), before);
    line.devices
        .iter()
        .for_each(|device| device.assert_running());
}

#[apply(scenario!)]
fn a_hang_is_overdue_and_then_violated_while_it_lasts() {
    let line = Line::of(
        &["Go:E_SPLIT Never:E_SPLIT"],
        &(component("W", 0, 0, STAGES[1], ("Go.EO1", "Never.EO1")) + &contract(1, 300.0)),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    line.devices[0].trigger("Go.EI");
    let overdue = monitor.next(json!({"event": "overdue", "component": "W"}));
    assert!(overdue["elapsed"].as_f64() > overdue["threshold"].as_f64());
    let verdict =
        monitor.next(json!({"verdict": "violated", "culprits": ["W"], "cycle": overdue["cycle"]}));
    assert!(verdict["total"].is_null() && verdict["at_least"].as_f64().unwrap() > 300.0);

    line.devices[0].trigger("Never.EI");
    assert!(
        monitor.next(json!({"event": "sample", "violated": true, "cycle": overdue["cycle"]}))["value"]
            .as_f64()
            .unwrap()
            > 300.0
    );
    assert_eq!(monitor.all(json!({"event": "verdict"})).len(), 1);
}

#[apply(scenario!)]
fn parallel_branches_count_by_the_slowest() {
    let application = "Clock:E_CYCLE L:E_DELAY R:E_DELAY Both:E_REND J:E_DELAY Clock.DT=T#300ms L.DT=T#60ms R.DT=T#20ms J.DT=T#10ms \
        START.COLD>Clock.START Clock.EO>L.START Clock.EO>R.START L.EO>Both.EI1 R.EO>Both.EI2 Both.EO>J.START";
    let right =
        component("R", 0, 0, STAGES[1], ("Clock.EO", "R.EO")).replace("[\"s1\"]", "[\"r\"]");
    let join =
        component("J", 1, 0, STAGES[2], ("Both.EO", "J.EO")).replace("[\"s1\"]", "[\"s1\", \"r\"]");
    let line = Line::of(
        &[application],
        &(component("L", 0, 0, (60.0, 20.0), ("Clock.EO", "L.EO"))
            + &right
            + &join
            + &contract(2, 160.0)),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.meets_in(70.0, 5.0);
    line.devices[0].write("R.DT", "T#55ms");
    monitor.next(json!({"verdict": "absorbed", "culprits": ["R"], "absorbed_by": ["(L | R)"]}));
    line.devices[0].write("R.DT", "T#200ms");
    monitor.next(json!({"verdict": "violated", "culprits": ["R"]}));
}

#[apply(scenario!)]
fn the_default_output_is_for_people() {
    let line = Line::one_stage(100, 100.0);
    let said = run(&["monitor", &line.plant, "--deploy", "--duration", "3s"])
        .ok()
        .stdout;
    assert!(
        said.contains("ready: listening") && said.contains(" met: ") && said.contains("of 100 ms"),
        "{said}"
    );
}
