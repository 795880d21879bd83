//! Items that do not reach the last pin: those that leave rightly, and those that should have come.

use crate::routes::{SORTER, assert_healthy};
use crate::support::line::{STAGES, component, contract};
use crate::support::{Line, eventually};
use serde_json::json;

#[apply(scenario!)]
fn rejects_are_counted_and_get_no_verdict() {
    let components = component("Inspect", 0, 0, STAGES[1], ("Feed.EO", "Sort.EO0"))
        + "rejects = [\"Sort.EO1\"]\n"
        + &component("Pack", 1, 0, STAGES[0], ("Sort.EO0", "Pack.EO"));
    let line = Line::of(&[SORTER], &(components + &contract(2, 160.0))).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.take(3, json!({"event": "left", "component": "Inspect"}));
    monitor.verdicts(8, "met");
    assert_healthy(&mut monitor);
}

/// Every third scan opens a valve.
#[apply(scenario!)]
fn a_scan_with_nothing_to_do_is_no_violation() {
    let application = "Scan:E_CYCLE Count:E_CTU Gate:E_PERMIT Valve:E_DELAY Scan.DT=T#80ms Count.PV=3 Valve.DT=T#10ms \
        Count.Q>Gate.PERMIT START.COLD>Scan.START Scan.EO>Count.CU Count.CUO>Gate.EI Gate.EO>Valve.START Gate.EO>Count.R";
    let components = component("Logic", 0, 0, (1.0, 10.0), ("Scan.EO", "Gate.EO"))
        + "may_leave = true\n"
        + &component("Valve", 1, 0, STAGES[2], ("Gate.EO", "Valve.EO"));
    let line = Line::of(&[application], &(components + &contract(2, 120.0))).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(8, "met");
    monitor.next(json!({"event": "left", "component": "Logic"}));
    assert_healthy(&mut monitor);
    line.devices[0].write("Valve.DT", "T#200ms");
    monitor.take(2, json!({"verdict": "violated", "culprits": ["Valve"]}));
    assert!(monitor.all(json!({"kind": "nothing_arrives"})).is_empty());
    line.devices[0].write("Count.PV", "60000");
    monitor.next(json!({"event": "notice", "kind": "nothing_arrives"}));
}

#[apply(scenario!)]
fn every_item_of_a_dead_stage_is_violated_until_recovery_revives_it() {
    let application = "Clock:E_CYCLE A:E_DELAY Alive:E_SR Gate:E_PERMIT B:E_DELAY Clock.DT=T#200ms A.DT=T#20ms B.DT=T#20ms \
        Alive.Q>Gate.PERMIT START.COLD>Alive.S START.COLD>Clock.START Clock.EO>A.START A.EO>Gate.EI Gate.EO>B.START";
    let components = component("A", 0, 0, STAGES[1], ("Clock.EO", "A.EO"))
        + &component("B", 1, 0, STAGES[1], ("A.EO", "B.EO"))
        + "[components.B.recovery]\ntolerance = \"6 of 6\"\nactions = [{ trigger = \"Alive.S\" }]\n";
    let line = Line::of(&[application], &(components + &contract(2, 1730.0)));
    let journal = line.folder.path("run.sqlite");
    let mut monitor = line.monitor(&["--deploy", "--act", "--journal", &journal]);
    monitor.verdicts(3, "met");
    line.devices[0].trigger("Alive.R");
    monitor.next(json!({"event": "action", "level": "B", "outcome": "done"}));
    monitor.verdicts(5, "met");
    // Items that entered before the revival pass the limit after it.
    let dead = json!({"verdict": "violated", "culprits": ["B"], "last_seen": "d0/RES/A.EO"});
    let cycles = eventually("six dead items", || {
        let verdicts = monitor.all(dead.clone());
        let cycles = Vec::from_iter(verdicts.iter().filter_map(|each| each["cycle"].as_u64()));
        (cycles.len() >= 6).then_some(cycles)
    });
    assert!(cycles[5] - cycles[0] <= 6, "{cycles:?}");
}
