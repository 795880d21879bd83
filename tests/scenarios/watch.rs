//! `watch`: two pins and a deadline, and nothing else.

use crate::routes::{SORTER, assert_healthy};
use crate::support::command::{BINARY, read};
use crate::support::network::{http, state};
use crate::support::runtime::{can_compute, host};
use crate::support::{Line, Monitor, eventually, run};
use serde_json::{Value, json};
use std::process::Command;

/// The devices are the sources, and `words` the rest.
fn command(line: &Line, words: &str) -> Command {
    let mut command = Command::new(BINARY);
    command
        .arg("watch")
        .args(line.devices.iter().map(|device| &device.address))
        .args(words.split(' '));
    command.args([
        "--listen",
        &format!("{}:{}", host(), line.listen),
        "--http",
        &format!("127.0.0.1:{}", line.http),
    ]);
    command
}

/// Returns once the thresholds are learnt, and some items have been judged by them.
fn watch(line: &Line, words: &str) -> Monitor {
    let mut monitor = Monitor::spawn(command(line, words).args(["--json", "--learn", "6"]));
    monitor.next(json!({"event": "verdict"}));
    monitor.next(json!({"event": "ready"}));
    monitor
}

/// Some items that keep the limit. Thresholds are tight, so on a busy machine many are only absorbed.
#[track_caller]
fn assert_total(monitor: &mut Monitor, total: f64) {
    let verdict = json!({"event": "verdict"});
    monitor.settles(verdict, "total", total - 8.0..total + 8.0);
    assert_healthy(monitor);
}

#[track_caller]
fn assert_blames(monitor: &mut Monitor, culprit: &str) -> Value {
    let mut late = monitor.verdicts(4, "violated");
    late.retain(|each| each["culprits"][0] == culprit);
    assert!(
        late.len() >= 2,
        "{:#?}",
        monitor.all(json!({"verdict": "violated"}))
    );
    late.remove(0)
}

#[apply(scenario!)]
fn a_sorter_is_found_learnt_judged_saved_and_left_as_it_was() {
    let line = Line::of(&[SORTER], "");
    let before = line.snapshot();
    run(&["watch", &line.devices[0].address, "--save", &line.plant])
        .fails(2, &["not saved by `watch`"]);
    std::fs::remove_file(&line.plant).unwrap();
    let mut monitor = watch(
        &line,
        &format!(
            "--from Feed.EO --to Pack.EO --within 150ms --save {}",
            line.plant
        ),
    );
    assert_total(&mut monitor, 50.0);
    monitor.next(json!({"event": "left", "component": "Count + Sort"}));
    eventually("the learnt threshold on the device", || {
        let threshold = line.devices[0].reporter("FC_endtoend_Pack_c3e07746.WATCH.PT");
        (!threshold.starts_with("T#150")).then_some(())
    });

    line.devices[0].write("Pack.DT", "T#160ms");
    assert_blames(&mut monitor, "Pack");
    let board = state(line.http);
    let is_it = |each: &&Value| {
        each["latest"]["verdict"] == "violated" && each["latest"]["culprits"][0] == "Pack"
    };
    let alarm = board["folded"]
        .as_array()
        .unwrap()
        .iter()
        .find(is_it)
        .unwrap();
    assert!(alarm["count"].as_u64() > Some(1), "{alarm}");
    let opened: Value =
        serde_json::from_str(&http(line.http, "GET", &format!("/alarms/{}", alarm["id"])).1)
            .unwrap();
    let laps = opened["timeline"].as_array().unwrap();
    assert!(
        laps.len() == 3
            && laps[2]["begin"].as_f64() > Some(18.0)
            && laps[2]["took"].as_f64() > Some(50.0),
        "{opened}"
    );
    assert_eq!((monitor.end("INT"), line.snapshot()), (Some(0), before));

    let saved = read(&line.plant);
    assert!(
        saved.contains("rejects = [\"Sort.EO1\"]") && saved.lines().count() < 60,
        "{saved}"
    );
    line.run("check", &["--cycles", "2"])
        .fails(3, &["culprit: Pack"]);
}

#[apply(scenario!)]
fn a_hop_is_found_by_its_ids_and_blamed_when_it_is_late() {
    let line = Line::three_stages(300, 0.0);
    let first = if line.devices[0].is_v3 {
        "Clock.EO"
    } else {
        "B.EO"
    };
    let mut monitor = watch(&line, &format!("--from {first} --to C.EO --within 200ms"));
    assert_total(
        &mut monitor,
        if line.devices[0].is_v3 { 70.0 } else { 10.0 },
    );
    crate::hops::freeze_for(900, &line, &mut monitor);
    monitor.next(json!({"verdict": "violated", "culprits": ["Out -> In"]}));
}

#[apply(scenario!)]
fn a_boot_file_shows_what_a_device_does_not_list() {
    let line = Line::of(
        &[
            "App.Clock:E_CYCLE App.W:E_DELAY App.Clock.DT=T#100ms App.W.DT=T#20ms START.COLD>App.Clock.START App.Clock.EO>App.W.START",
        ],
        "",
    );
    let requests = [
        r#";<Request ID="1" Action="CREATE"><FB Name="RES" Type="EMB_RES" /></Request>"#,
        r#"RES;<Request ID="2" Action="CREATE"><FB Name="App.Clock" Type="E_CYCLE" /></Request>"#,
        r#"RES;<Request ID="3" Action="CREATE"><FB Name="App.W" Type="E_DELAY" /></Request>"#,
        r#"RES;<Request ID="4" Action="WRITE"><Connection Source="T#20ms" Destination="App.W.DT" /></Request>"#,
        r#"RES;<Request ID="5" Action="CREATE"><Connection Source="App.Clock.EO" Destination="App.W.START" /></Request>"#,
    ];
    let file = line.folder.write("app.fboot", requests.join("\n"));
    run(&["watch", &file, &line.devices[0].address])
        .fails(0, &["--from:\n  App.Clock.EO", "--to:\n  App.W.EO"]);
    let words =
        format!("{file} --from Clock.EO --to W.EO --within 90ms --learn 3 --changes --duration 6s");
    let output = command(&line, &words).output().unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    assert!(
        output.status.success() && stdout.contains(" met: ") && stdout.contains("ready"),
        "{stdout}{stderr}"
    );
    let judged: usize = stderr
        .split_once("end_to_end: ")
        .unwrap()
        .1
        .split(' ')
        .next()
        .unwrap()
        .parse()
        .unwrap();
    assert!(
        stdout.matches("end_to_end #").count() < judged,
        "{stdout}{stderr}"
    );
}

#[apply(scenario!)]
fn the_slow_branch_of_a_fork_is_blamed_and_not_the_one_that_waits_for_it() {
    let application = "Clock:E_CYCLE Fork:E_SPLIT A:E_DELAY B:E_DELAY Join:E_REND C:E_DELAY Clock.DT=T#250ms A.DT=T#40ms B.DT=T#10ms C.DT=T#10ms \
        START.COLD>Clock.START Clock.EO>Fork.EI Fork.EO1>A.START Fork.EO2>B.START A.EO>Join.EI1 B.EO>Join.EI2 Join.EO>C.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Clock.EO --to C.EO --within 150ms");
    assert_total(&mut monitor, 50.0);
    line.devices[0].write("B.DT", "T#170ms");
    assert_eq!(assert_blames(&mut monitor, "B")["culprits"], json!(["B"]));
}

#[apply(scenario!)]
fn scans_with_nothing_to_do_and_other_work_at_a_shared_pin_are_no_violations() {
    let application = "Scan:E_CYCLE Key:E_CYCLE Both:E_CTU Count:E_CTU Gate:E_PERMIT Valve:E_DELAY Scan.DT=T#80ms Key.DT=T#1130ms Count.PV=3 \
        Valve.DT=T#10ms Count.Q>Gate.PERMIT START.COLD>Scan.START START.COLD>Key.START Scan.EO>Both.CU Key.EO>Both.CU Both.CUO>Count.CU \
        Count.CUO>Gate.EI Gate.EO>Valve.START Gate.EO>Count.R";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Scan.EO --to Valve.EO --within 100ms");
    assert_total(&mut monitor, 10.0);
    line.devices[0].write("Valve.DT", "T#130ms");
    assert_blames(&mut monitor, "Valve");
}

/// `Choose` lets only `Auto` through. Each event of `Hand` comes in the same tick as one of those.
#[apply(scenario!)]
fn an_event_that_a_selector_blocks_is_not_met_by_one_that_it_lets_through() {
    let application = "Hand:E_CYCLE Auto:E_CYCLE Choose:E_SELECT Valve:E_DELAY Hand.DT=T#300ms Auto.DT=T#100ms Valve.DT=T#20ms Choose.G=0 \
        START.COLD>Hand.START START.COLD>Auto.START Auto.EO>Choose.EI0 Hand.EO>Choose.EI1 Choose.EO>Valve.START";
    let line = Line::of(&[application], "");
    let words = "--from Hand.EO --to Valve.EO --within 60ms --json";
    let mut monitor = Monitor::spawn(&mut command(&line, words));
    monitor.verdicts(8, "unknown");
    assert_eq!(monitor.all(json!({"verdict": "met"})), [] as [Value; 0]);
    // What it ignores from now on is no item either.
    line.devices[0].write("Valve.DT", "T#130ms");
    monitor.verdicts(8, "unknown");
    assert_eq!(monitor.all(json!({"verdict": "violated"})).first(), None);
}

/// `Late` lets the timeout through only while `Work` is busy.
#[apply(scenario!)]
fn a_timeout_that_ends_at_a_closed_gate_makes_no_item_late() {
    let application = "Part:E_CYCLE Work:E_DELAY Timeout:E_DELAY Busy:E_SR Late:E_PERMIT Either:E_MERGE Eject:E_DELAY \
        Part.DT=T#300ms Work.DT=T#30ms Timeout.DT=T#200ms Eject.DT=T#20ms START.COLD>Part.START \
        Part.EO>Busy.S Part.EO>Work.START Part.EO>Timeout.START Work.EO>Busy.R Busy.Q>Late.PERMIT \
        Timeout.EO>Late.EI Work.EO>Either.EI1 Late.EO>Either.EI2 Either.EO>Eject.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Part.EO --to Eject.EO --within 120ms");
    assert_total(&mut monitor, 50.0);
    line.devices[0].write("Work.DT", "T#150ms");
    assert_blames(&mut monitor, "Work");
    line.devices[0].write("Work.DT", "T#260ms");
    monitor.verdicts(3, "violated");
    assert_blames(&mut monitor, "Work");
    let of_the_timeout = json!({"event": "overdue", "component": "Timeout"});
    assert_eq!(monitor.all(of_the_timeout).first(), None);
}

#[apply(scenario!)]
fn an_item_is_judged_on_the_branch_that_a_selector_takes() {
    let application = "Part:E_CYCLE Quick:E_DELAY Fine:E_DELAY Choose:E_SELECT Eject:E_DELAY \
        Part.DT=T#300ms Quick.DT=T#30ms Fine.DT=T#150ms Eject.DT=T#20ms Choose.G=0 START.COLD>Part.START \
        Part.EO>Quick.START Part.EO>Fine.START Quick.EO>Choose.EI0 Fine.EO>Choose.EI1 Choose.EO>Eject.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Part.EO --to Eject.EO --within 120ms");
    assert_total(&mut monitor, 50.0);
    line.devices[0].write("Choose.G", "1");
    assert_blames(&mut monitor, "Fine");
    // The input that is not selected may be dead.
    line.devices[0].write("Quick.DT", "T#1h");
    line.devices[0].write("Fine.DT", "T#60ms");
    monitor.verdicts(4, "absorbed");
}

#[apply(scenario!)]
fn work_inside_one_event_goes_to_its_block_from_the_first_item_on() {
    if !can_compute() {
        return;
    }
    let line = Line::computing(400, &[5, 150, 10], 0.0);
    let mut monitor = watch(&line, "--from Clock.EO --to W2.CNF --within 110ms");
    assert_blames(&mut monitor, "W1");
    assert!(monitor.all(json!({"verdict": "met"})).is_empty());
}

/// Each item makes a counter go round 200 times before it goes on.
#[apply(scenario!)]
fn a_loop_that_never_pauses_is_timed_from_outside() {
    let application = "Clock:E_CYCLE Round:E_CTU IsDone:E_SWITCH W:E_DELAY Clock.DT=T#300ms Round.PV=200 W.DT=T#20ms \
        Round.Q>IsDone.G START.COLD>Clock.START Clock.EO>Round.CU Round.CUO>IsDone.EI IsDone.EO0>Round.CU \
        IsDone.EO1>Round.R IsDone.EO1>W.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Clock.EO --to W.EO --within 150ms");
    let verdict = json!({"event": "verdict"});
    monitor.settles(verdict, "total", 19.0..60.0);
    let tapped = line.devices[0].listing();
    let is_inside =
        |entry: &String| entry.contains("Source=\"Round.CUO\"") && !entry.contains("IsDone");
    assert!(!tapped.iter().any(is_inside), "{tapped:#?}");
    line.devices[0].write("W.DT", "T#170ms");
    assert_blames(&mut monitor, "W");
}

#[apply(scenario!)]
fn a_pin_that_never_fires_is_plain_at_once() {
    let line = Line::one_stage(100, 60.0);
    line.devices[0].write("W.DT", "T#1h");
    let output = command(
        &line,
        "--from Clock.EO --to W.EO --within 60ms --duration 8s",
    )
    .output()
    .unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.success()
            && stderr.contains("learning: 0 of 30 items")
            && stderr.contains("W.EO 0"),
        "{stderr}"
    );
    line.run("learn", &["--timeout", "3s"])
        .fails(1, &["W.EO 0", "too few"]);
}

#[apply(scenario!)]
fn a_stage_that_no_item_gets_through_in_time_is_named_without_learning() {
    let application = "Src:E_CYCLE Feed:E_DELAY Oven:E_DELAY Eject:E_DELAY Src.DT=T#200ms Feed.DT=T#40ms Oven.DT=T#1h \
        Eject.DT=T#40ms START.COLD>Src.START Src.EO>Feed.START Feed.EO>Oven.START Oven.EO>Eject.START";
    let line = Line::of(&[application], "");
    let mut monitor = Monitor::spawn(&mut command(
        &line,
        "--from Src.EO --to Eject.EO --within 400ms --json",
    ));
    monitor.take(2, json!({"verdict": "violated", "culprits": ["Oven"]}));
}

/// An item enters every 600 ms and is on the belt for 750, so one is always hidden. The belt's end is a second clock.
#[apply(scenario!)]
fn a_belt_that_holds_an_item_for_longer_than_the_limit_is_never_met_nor_saved_as_quick() {
    let application = "Src:E_CYCLE Load:E_CTU Wait:E_DELAY End:E_CYCLE Take:E_CTU Src.DT=T#600ms Wait.DT=T#750ms End.DT=T#600ms \
        START.COLD>Src.START START.COLD>Wait.START Wait.EO>End.START Src.EO>Load.CU End.EO>Take.CU";
    let line = Line::of(&[application], "");
    eventually("a full belt", || {
        (line.devices[0].count("Take.CV") > 0).then_some(())
    });
    let saved = line.folder.path("saved.toml");
    let words = format!(
        "--from Src.EO --to Take.CUO --link Load.CU=End.EO --within 300ms --json --save {saved}"
    );
    let mut monitor = Monitor::spawn(&mut command(&line, &words));
    let verdicts = monitor.take(5, json!({"event": "verdict"}));
    assert!(
        verdicts
            .iter()
            .all(|each| ["unknown", "violated"].contains(&each["verdict"].as_str().unwrap())),
        "{verdicts:#?}"
    );
    monitor.end("INT");
    let checked = run(&["check", &saved, "--cycles", "3"]);
    assert!([2, 3].contains(&checked.code), "{checked:?}");
}

/// An item enters every 200 ms and is on the belt for 300. The belt's end is a second clock, which `Skip` holds up for a period.
#[apply(scenario!)]
fn a_linked_belt_that_is_already_full_is_measured_by_its_counts_and_saved_whole() {
    let application = "Src:E_CYCLE Load:E_CTU Wait:E_DELAY End:E_CYCLE Take:E_CTU Skip:E_SWITCH Once:E_SR Again:E_DELAY \
        Src.DT=T#200ms Wait.DT=T#300ms End.DT=T#200ms Again.DT=T#200ms Once.Q>Skip.G \
        START.COLD>Src.START START.COLD>Wait.START Wait.EO>End.START Src.EO>Load.CU End.EO>Take.CU Take.CUO>Skip.EI \
        Skip.EO1>End.STOP Skip.EO1>Once.R Skip.EO1>Again.START Again.EO>End.START";
    let line = Line::of(&[application], "");
    let device = &line.devices[0];
    eventually("a full belt", || {
        (device.count("Take.CV") > 0).then_some(())
    });
    let saved = line.folder.path("saved.toml");
    let words =
        format!("--from Src.EO --to Take.CUO --link Load.CU=End.EO --within 420ms --save {saved}");
    let mut monitor = watch(&line, &words);
    assert_total(&mut monitor, 300.0);
    monitor.end("INT");
    run(&["check", &saved, "--cycles", "3"]).ok();

    device.trigger("Once.S");
    let taken = device.count("Take.CV");
    eventually("a slower belt", || {
        (device.count("Take.CV") > taken + 2).then_some(())
    });
    let checked = run(&["check", &saved, "--cycles", "3"]);
    assert_eq!(checked.code, 3, "{checked:?}");
}

/// While it is slow, the timer ignores some of the other source's starts.
#[apply(scenario!)]
fn a_timer_that_two_sources_share_is_measured_rightly_after_it_was_slow() {
    let application = "Clock:E_CYCLE Other:E_CYCLE Both:E_MERGE Wait:E_DELAY Clock.DT=T#250ms Other.DT=T#630ms Wait.DT=T#20ms \
        START.COLD>Clock.START START.COLD>Other.START Clock.EO>Both.EI1 Other.EO>Both.EI2 Both.EO>Wait.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Clock.EO --to Wait.EO --within 80ms");
    line.devices[0].write("Wait.DT", "T#120ms");
    monitor.take(12, json!({"verdict": "violated", "culprits": ["Wait"]}));
    line.devices[0].write("Wait.DT", "T#20ms");
    monitor.settles(json!({"event": "verdict"}), "total", 12.0..28.0);
    let later = monitor.take(12, json!({"event": "verdict"}));
    let is_late = |each: &&Value| each["verdict"] == "violated";
    assert_eq!(later.iter().find(is_late), None);
}

#[apply(scenario!)]
fn an_item_that_one_branch_has_lost_has_that_culprit_and_no_total() {
    let application = "Clock:E_CYCLE A:E_DELAY B:E_DELAY Clock.DT=T#100ms A.DT=T#20ms B.DT=T#20ms \
        START.COLD>Clock.START Clock.EO>A.START Clock.EO>B.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Clock.EO --to A.EO --to B.EO --within 140ms");
    line.devices[0].write("B.DT", "T#170ms");
    monitor.take(8, json!({"verdict": "violated", "culprits": ["B"]}));
    let late = monitor.verdicts(6, "violated");
    let is_right = |each: &Value| each["culprits"] == json!(["B"]) && each["total"].is_null();
    assert!(late.iter().all(is_right), "{late:#?}");
}

/// The second branch starts the valve while it is still running for the first.
#[apply(scenario!)]
fn an_item_that_starts_a_delay_twice_has_arrived_when_the_delay_ends() {
    let application = "Clock:E_CYCLE A:E_DELAY B:E_DELAY Both:E_MERGE Valve:E_DELAY Clock.DT=T#300ms A.DT=T#20ms B.DT=T#40ms Valve.DT=T#50ms \
        START.COLD>Clock.START Clock.EO>A.START Clock.EO>B.START A.EO>Both.EI1 B.EO>Both.EI2 Both.EO>Valve.START";
    let line = Line::of(&[application], "");
    let mut monitor = watch(&line, "--from Clock.EO --to Valve.EO --within 150ms");
    assert_total(&mut monitor, 70.0);
    line.devices[0].write("Valve.DT", "T#170ms");
    assert_blames(&mut monitor, "Valve");
    line.devices[0].write("Valve.DT", "T#50ms");
    monitor.settles(json!({"event": "verdict"}), "total", 62.0..78.0);
}

/// The delay can be stopped, so only the counts tell whether every item comes out of it.
#[apply(scenario!)]
fn an_outage_while_learning_is_not_taken_for_a_habit() {
    let application = "Button:E_CYCLE Toggle:E_T_FF Edge:E_SWITCH OnDelay:E_DELAY Pressed:E_CTU OnDelay.EO>Pressed.CU Button.DT=T#150ms OnDelay.DT=T#30ms Toggle.Q>Edge.G \
        START.COLD>Button.START Button.EO>Toggle.CLK Toggle.EO>Edge.EI Edge.EO0>OnDelay.STOP Edge.EO1>OnDelay.START";
    let line = Line::of(&[application], "");
    eventually("a history of items", || {
        (line.devices[0].count("Pressed.CV") > 4).then_some(())
    });
    let words = "--from Button.EO --to OnDelay.EO --within 100ms --json --learn 12";
    let mut monitor = Monitor::spawn(&mut command(&line, words));
    monitor.take(4, json!({"verdict": "met"}));
    line.devices[0].write("OnDelay.DT", "T#250ms");
    monitor.verdicts(12, "violated");
    line.devices[0].write("OnDelay.DT", "T#30ms");
    monitor.next(json!({"event": "ready"}));
    line.devices[0].write("OnDelay.DT", "T#250ms");
    assert_blames(&mut monitor, "OnDelay");
}
