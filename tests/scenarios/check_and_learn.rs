//! `check` and `learn`, which leave the devices as they found them.

use crate::support::Line;
use crate::support::command::read;
use crate::support::line::{STAGES, component, contract};
use serde_json::{Value, json};

#[apply(scenario!)]
fn check_passes_fails_and_writes_junit() {
    let line = Line::one_stage(150, 130.0);
    let (before, report) = (line.snapshot(), line.folder.path("report.xml"));
    line.run("check", &["--cycles", "5", "--junit", &report])
        .fails(0, &["passed line: 5 cycles"]);
    assert!(read(&report).contains(r#"tests="1" failures="0""#));

    line.devices[0].write("W.DT", "T#140ms");
    line.run("check", &["--cycles", "3", "--junit", &report])
        .fails(3, &["FAILED", "culprit: W"]);
    assert!(read(&report).contains("<failure message=\"line #"));
    line.devices[0].trigger("Clock.STOP");
    line.run("check", &["--cycles", "3", "--timeout", "1s"])
        .fails(3, &["too few cycles"]);
    assert_eq!(line.snapshot(), before);
}

#[apply(scenario!)]
fn learn_measures_a_plant_without_statistics_and_keeps_the_comments() {
    let line = Line::one_stage(50, 200.0);
    line.edit(
        "mean = \"20 ms\"\nstd_dev = \"20 ms\"",
        "# from the data sheet\nmean = \"TODO\"  # to be measured",
    );
    let (before, csv) = (line.snapshot(), line.folder.path("samples.csv"));
    line.run("plan", &[])
        .fails(2, &["components.W.properties.latency.mean"]);
    let learnt = line
        .run(
            "learn",
            &["--cycles", "30", "--write", "--csv", &csv, "--json"],
        )
        .json()["components"][0]
        .clone();
    assert!(
        (18.0..30.0).contains(&learnt["mean"].as_f64().unwrap())
            && learnt["measured_false_alarm_rate"].is_number(),
        "{learnt}"
    );
    assert!(
        read(&line.plant).contains("# from the data sheet\nmean = \"")
            && read(&line.plant).contains(" ms\"  # to be measured")
    );
    let planned =
        line.run("plan", &["--json"]).json()["contracts"][0]["components"][0]["threshold"]
            .as_f64()
            .unwrap();
    assert!((planned - learnt["threshold"].as_f64().unwrap()).abs() < 0.01);
    assert_eq!((read(&csv).lines().count(), line.snapshot()), (31, before));
}

#[apply(scenario!)]
fn learn_keeps_the_samples_in_format_2_and_does_not_wait_for_a_branch_that_no_item_takes() {
    let application = "Feed:E_CYCLE Sort:E_SWITCH Pack:E_DELAY Eject:E_DELAY Feed.DT=T#40ms Pack.DT=T#10ms \
        START.COLD>Feed.START Feed.EO>Sort.EI Sort.EO0>Pack.START Sort.EO1>Eject.START";
    let ways = ["Pack", "Eject"]
        .map(|way| component(way, 0, 0, STAGES[2], ("Feed.EO", &format!("{way}.EO"))));
    let choice = "alternatives = [[\"Pack\", \"Eject\"]]\n";
    let line = Line::of(
        &[application],
        &(ways.concat() + &contract(1, 200.0) + choice),
    );
    let line = line.in_format_2();
    line.run("learn", &["--cycles", "6", "--write"])
        .fails(0, &["`Eject` stays as it is"]);
    assert_eq!(
        read(line.folder.path("plant.samples.csv")).lines().count(),
        7
    );
    let planned = line.run("plan", &[]).ok();
    assert!(!planned.stderr.contains("not used"), "{planned:?}");

    line.edit("mean = \"", "mean = \"30 ms\" # was \"");
    line.run("plan", &[])
        .fails(0, &["the samples are not used"]);
}

/// FORTE 2.x keeps the taps between two runs, and items go by meanwhile.
#[apply(scenario!)]
fn taps_that_are_used_again_tell_of_no_loss_and_no_old_item() {
    let line = Line::one_stage(200, 900.0).in_format_2();
    line.run("check", &["--cycles", "2"]).ok();
    for _ in 0..3 {
        line.devices[0].assert_running();
    }
    let mut monitor = line.monitor(&["--deploy"]);
    let verdicts = monitor.take(3, json!({"event": "verdict"}));
    assert!(
        verdicts.iter().all(|each| each["verdict"] != "violated"),
        "{verdicts:#?}"
    );
    assert_eq!(monitor.all(json!({"event": "lost"})), [] as [Value; 0]);
}
