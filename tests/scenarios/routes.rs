//! Items that take one way of several, go round again, or come from several sources.

use crate::support::line::{STAGES, component, contract};
use crate::support::monitor::median;
use crate::support::{Line, Monitor, eventually};
use serde_json::{Value, json};

/// A component between two signals of any names.
fn between(name: &str, [input, output]: [&str; 2], pins: (&str, &str)) -> String {
    let text = component(name, 100, 0, STAGES[1], pins);
    text.replace("s100", input).replace("s101", output)
}

/// A pause of the machine makes an item or two late, or leaves totals only bounded.
#[track_caller]
pub fn assert_healthy(monitor: &mut Monitor) {
    let verdicts = monitor.all(json!({"event": "verdict"}));
    let is_bad = |each: &&Value| {
        each["verdict"] == "violated" || each["verdict"] == "unknown" && each["range"].is_null()
    };
    assert!(verdicts.iter().filter(is_bad).count() <= 2, "{verdicts:#?}");
}

/// Every third part goes to `Eject`, and the others to `Pack`.
pub const SORTER: &str = "Feed:E_CYCLE Inspect:E_DELAY Count:E_CTU Sort:E_SWITCH Pack:E_DELAY Eject:E_DELAY \
    Feed.DT=T#250ms Inspect.DT=T#20ms Count.PV=3 Pack.DT=T#30ms Eject.DT=T#10ms Count.Q>Sort.G START.COLD>Feed.START \
    Feed.EO>Inspect.START Inspect.EO>Count.CU Count.CUO>Sort.EI Sort.EO0>Pack.START Sort.EO1>Eject.START Sort.EO1>Count.R";

#[apply(scenario!)]
fn each_item_is_judged_on_the_route_that_it_took() {
    let components = component("Inspect", 0, 0, STAGES[1], ("Feed.EO", "Inspect.EO"))
        + &component("Pack", 1, 0, STAGES[0], ("Sort.EO0", "Pack.EO"))
        + &component("Eject", 1, 0, STAGES[2], ("Sort.EO1", "Eject.EO"));
    let line = Line::of(&[SORTER], &(components + &contract(2, 160.0))).in_format_2();
    line.run("plan", &[]).fails(0, &["`alternatives`"]);
    line.append("alternatives = [[\"Pack\", \"Eject\"]]\n");
    eventually("a check that passes", || {
        (line.run("check", &["--cycles", "4"]).code == 0).then_some(())
    });
    let mut monitor = line.monitor(&["--deploy"]);
    for (last, total) in [("Pack", 50.0), ("Eject", 30.0)] {
        let met = json!({"verdict": "met", "route": ["Inspect", last]});
        monitor.settles(met, "total", total - 5.0..total + 5.0);
    }
    assert_healthy(&mut monitor);
    line.devices[0].write("Eject.DT", "T#200ms");
    monitor.take(2, json!({"verdict": "violated", "culprits": ["Eject"]}));
    monitor.take(2, json!({"verdict": "met", "route": ["Inspect", "Pack"]}));
}

/// Two keys feed one counter.
const KEYS: &str = "KeyA:E_CYCLE KeyB:E_CYCLE Count:E_CTU Wait:E_DELAY KeyA.DT=T#200ms KeyB.DT=T#400ms Wait.DT=T#100ms \
    Show:E_CTU START.COLD>KeyA.START START.COLD>Wait.START Wait.EO>KeyB.START \
    KeyA.EO>Count.CU KeyB.EO>Count.CU Count.CUO>Show.CU";

#[apply(scenario!)]
fn several_sources_may_feed_one_stage() {
    let [first, second] = ["KeyA", "KeyB"]
        .map(|key| component(key, 0, 0, (0.0, 20.0), (&format!("{key}.EO"), "Count.CUO")));
    let show = component("Show", 1, 0, STAGES[1], ("Count.CUO", "Show.CUO"));
    let line = Line::of(
        &[KEYS],
        &(first.clone() + &second + &show + &contract(2, 150.0)),
    )
    .in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    for key in ["KeyA", "KeyB"] {
        monitor.take(4, json!({"verdict": "met", "route": [key, "Show"]}));
    }
    assert_healthy(&mut monitor);
    monitor.end("TERM");

    line.describe(&(first + "other_starts = [\"KeyB.EO\"]\n" + &show + &contract(2, 150.0)));
    let line = line.in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(5, "met");
    monitor.meets_in(0.0, 5.0);
    assert_healthy(&mut monitor);
    assert!(monitor.all(json!({"event": "unpaired"})).len() <= 2);
}

#[apply(scenario!)]
fn an_item_that_goes_round_again_has_both_passes_in_its_total() {
    let application = "Feed:E_CYCLE Load:E_DELAY Merge:E_MERGE Work:E_DELAY Count:E_CTU Test:E_SWITCH Back:E_DELAY Ship:E_DELAY \
        Feed.DT=T#300ms Load.DT=T#20ms Work.DT=T#20ms Back.DT=T#20ms Ship.DT=T#20ms Count.PV=3 Count.Q>Test.G START.COLD>Feed.START \
        Feed.EO>Load.START Load.EO>Merge.EI1 Back.EO>Merge.EI2 Merge.EO>Work.START Work.EO>Count.CU Count.CUO>Test.EI \
        Test.EO0>Ship.START Test.EO1>Back.START Test.EO1>Count.R";
    let components = between("Load", ["s0", "ready"], ("Feed.EO", "Load.EO"))
        + &between("Work", ["ready", "made"], ("Merge.EO", "Work.EO"))
        + &between("Back", ["made", "ready"], ("Test.EO1", "Back.EO"))
        + &between("Ship", ["made", "s1"], ("Test.EO0", "Ship.EO"));
    let contract = contract(1, 250.0) + "alternatives = [[\"Back\", \"Ship\"]]\n";
    let line = Line::of(&[application], &(components + &contract)).in_format_2();
    let journal = line.folder.path("run.sqlite");
    let mut monitor = line.monitor(&["--deploy", "--journal", &journal]);
    let (once, twice): (Vec<Value>, Vec<Value>) = monitor
        .verdicts(10, "met")
        .into_iter()
        .partition(|each| each["route"].is_array());
    // Each timer is 20 ms, and a busy machine makes it late.
    assert!((52.0..80.0).contains(&median(&once, "total")), "{once:#?}");
    assert!(
        (92.0..120.0).contains(&median(&twice, "total")),
        "{twice:#?}"
    );
    assert_healthy(&mut monitor);
    line.devices[0].write("Work.DT", "T#30ms");
    line.devices[0].write("Back.DT", "T#170ms");
    monitor.take(2, json!({"verdict": "violated", "culprits": ["Back"]}));
    monitor.end("TERM");
    let replayed = line.run("replay", &[&journal, "--json"]).ok().stdout;
    let absorbed = monitor.all(json!({"verdict": "absorbed"})).len();
    assert!(replayed.matches("\"met\"").count() >= 8, "{replayed}");
    assert!(
        replayed.matches("\"absorbed\"").count() <= absorbed,
        "{replayed}"
    );
}

#[apply(scenario!)]
fn a_regular_line_is_judged_again_after_one_branch_of_a_fork_has_dropped_an_item() {
    let application = "Clock:E_CYCLE Quick:E_DELAY Gate:E_PERMIT Slow:E_DELAY Both:E_REND Last:E_DELAY \
        Clock.DT=T#200ms Quick.DT=T#20ms Slow.DT=T#50ms Last.DT=T#20ms Gate.PERMIT=1 START.COLD>Clock.START Clock.EO>Both.R \
        Clock.EO>Quick.START Clock.EO>Gate.EI Gate.EO>Slow.START Quick.EO>Both.EI1 Slow.EO>Both.EI2 Both.EO>Last.START";
    let quick = component("Quick", 0, 0, STAGES[1], ("Clock.EO", "Quick.EO"))
        .replace("[\"s1\"]", "[\"q\"]");
    let slow = component("Slow", 0, 0, (50.0, 10.0), ("Clock.EO", "Slow.EO"));
    let last = component("Last", 1, 0, STAGES[1], ("Both.EO", "Last.EO"))
        .replace("[\"s1\"]", "[\"s1\", \"q\"]");
    let line = Line::of(
        &[application],
        &(quick + &slow + &last + &contract(2, 160.0)),
    )
    .in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(5, "met");
    line.devices[0].write("Gate.PERMIT", "0");
    monitor.next(json!({"event": "overdue", "component": "Slow"}));
    line.devices[0].write("Gate.PERMIT", "1");
    monitor.next(json!({"verdict": "violated", "culprits": ["Slow"]}));
    monitor.verdicts(5, "met");
    assert!(monitor.all(json!({"verdict": "unknown"})).len() <= 6);
}

#[apply(scenario!)]
fn a_ring_is_judged_round_by_round_and_is_violated_when_it_stops() {
    let application = "Out:E_DELAY Home:E_DELAY Out.DT=T#30ms Home.DT=T#20ms START.COLD>Out.START Out.EO>Home.START Home.EO>Out.START";
    let components = between("Out", ["s0", "s1"], ("Home.EO", "Out.EO"))
        + &between("Home", ["s1", "s0"], ("Out.EO", "Home.EO"));
    let line = Line::of(&[application], &(components + &contract(0, 200.0))).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(5, "met");
    monitor.meets_in(50.0, 5.0);
    assert_healthy(&mut monitor);
    line.devices[0].write("Home.DT", "T#1h");
    monitor
        .next(json!({"verdict": "violated", "culprits": ["Home"], "last_seen": "d0/RES/Out.EO"}));
}

#[apply(scenario!)]
fn items_that_merge_into_a_batch_go_on_together() {
    let application = "Clock:E_CYCLE Flush:E_CYCLE A:E_DELAY B:E_DELAY Clock.DT=T#200ms Flush.DT=T#670ms A.DT=T#20ms B.DT=T#20ms \
        START.COLD>Clock.START START.COLD>Flush.START Clock.EO>A.START Flush.EO>B.START";
    let components = component("A", 0, 0, STAGES[1], ("Clock.EO", "A.EO"))
        + &component("Batch", 1, 0, (350.0, 400.0), ("A.EO", "Flush.EO"))
        + "merges = true\n"
        + &component("B", 2, 0, STAGES[1], ("Flush.EO", "B.EO"));
    let line = Line::of(&[application], &(components + &contract(3, 1000.0))).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(10, "met");
    let sample = json!({"event": "sample", "component": "B"});
    monitor.settles(sample, "value", 15.0..25.0);
    assert_healthy(&mut monitor);
}
