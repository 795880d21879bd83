//! The journal, `history` and `replay`.

use crate::support::command::BINARY;
use crate::support::{Line, Monitor, run};
use serde_json::{Value, json};
use std::process::Command;

fn lines(arguments: &[&str]) -> Vec<Value> {
    run(arguments)
        .ok()
        .stdout
        .lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[apply(scenario!)]
fn whatever_was_printed_survives_kill_9_and_can_be_judged_again() {
    let line = Line::one_stage(100, 60.0);
    let journal = line.folder.path("run.sqlite");
    line.devices[0].write("W.DT", "T#70ms");
    let mut printed = Vec::new();
    for alarms in 1..=4 {
        let mut monitor = line.monitor(&["--deploy", "--journal", &journal]);
        monitor.verdicts(alarms, "violated");
        monitor.end("KILL");
        printed.append(&mut monitor.seen);
    }
    let stored = lines(&["history", &journal, "--json"]);
    assert!(printed.iter().all(|event| stored.contains(event)));
    let alarms = lines(&[
        "history",
        &journal,
        "--json",
        "--verdict",
        "violated",
        "--component",
        "W",
        "--since",
        "1h",
    ]);
    assert!(
        alarms.len() >= 10 && alarms.is_sorted_by(|a, b| a["cycle"].as_u64() < b["cycle"].as_u64())
    );
    assert!(lines(&["history", &journal, "--json", "--until", "2020-01-01"]).is_empty());
    let csv = run(&["history", &journal, "--csv", "--event", "overdue"])
        .ok()
        .stdout;
    assert!(
        csv.starts_with("time,event,contract,component,cycle") && csv.contains(",overdue,line,W,")
    );

    let replayed = |verdict: &str| {
        lines(&["replay", &line.plant, &journal, "--json"])
            .iter()
            .filter(|event| event["verdict"] == verdict)
            .count()
    };
    assert_eq!(replayed("violated"), alarms.len());
    line.edit("limit = \"60 ms\"", "limit = \"500 ms\"");
    let counts = ["violated", "absorbed", "unknown"].map(replayed);
    // Each run may have missed the start of its first item, and the finish of its last.
    assert!(
        counts[0] == 0 && counts[1] >= 2 && counts[2] <= 8,
        "{counts:?}"
    );
}

#[apply(scenario!)]
fn old_events_are_deleted_and_other_files_are_refused() {
    let line = Line::one_stage(50, 100.0);
    let journal = line.folder.path("run.sqlite");
    line.edit("[monitor]", "[monitor]\nretention = \"1 s\"");
    let mut monitor = line.monitor(&["--deploy", "--journal", &journal]);
    monitor.verdicts(70, "met");
    assert!(lines(&["history", &journal, "--json", "--event", "ready"]).is_empty());
    assert!(!lines(&["history", &journal, "--json", "--event", "verdict"]).is_empty());
    monitor.end("TERM");

    let before = crate::support::command::read(&line.plant);
    run(&["history", &line.plant]).fails(2, &["plant.toml"]);
    line.run("monitor", &["--journal", &line.plant])
        .fails(2, &["plant.toml"]);
    assert_eq!(crate::support::command::read(&line.plant), before);
}

/// A limit on the size of files stands in for a full disk.
fn monitor_with_room_for(blocks: u32, line: &Line) -> Monitor {
    let script = format!(
        "trap '' XFSZ; ulimit -f {blocks}; exec {BINARY} monitor {} --json --deploy --journal {}",
        line.plant,
        line.folder.path("run.sqlite")
    );
    Monitor::spawn(
        Command::new("sh")
            .args(["-c", &script])
            .stderr(std::process::Stdio::null()),
    )
}

#[apply(scenario!)]
fn monitoring_begins_although_the_disk_has_filled_since_the_last_run() {
    let line = Line::one_stage(100, 100.0);
    let mut monitor = monitor_with_room_for(100_000, &line);
    monitor.verdicts(1, "met");
    monitor.end("TERM");
    // At first there is room for a small change, but not for a log.
    for blocks in [40, 0] {
        monitor = monitor_with_room_for(blocks, &line);
        monitor.verdicts(3, "met");
        monitor.end("TERM");
    }
}

#[apply(scenario!)]
fn monitoring_goes_on_when_the_journal_cannot_grow() {
    let line = Line::one_stage(30, 100.0);
    let mut monitor = monitor_with_room_for(400, &line);
    monitor.next(json!({"event": "notice", "kind": "journal_failed"}));
    monitor.verdicts(5, "met");
    assert_eq!(
        crate::support::network::http(line.http, "GET", "/healthz").0,
        503
    );
}
