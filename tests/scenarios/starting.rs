//! After a power cut, things come up in any order. The service waits, and says for what.

use crate::support::command::BINARY;
use crate::support::network::{http, state};
use crate::support::{Line, Monitor, eventually};
use serde_json::json;
use std::process::Command;

fn spawn(line: &Line) -> Monitor {
    Monitor::spawn(Command::new(BINARY).args(["monitor", &line.plant, "--deploy", "--json"]))
}

#[track_caller]
fn assert_waits(monitor: &mut Monitor, line: &Line, phrase: &str) {
    monitor.waits_for(phrase);
    let (status, text) = http(line.http, "GET", "/healthz");
    assert!(status == 503 && text.contains(phrase), "{status} {text}");
    assert!(state(line.http)["waiting"].to_string().contains(phrase));
}

#[apply(scenario!)]
fn a_device_comes_up_before_its_application() {
    let mut line = Line::one_stage(100, 200.0);
    line.devices[0].kill();
    let mut monitor = spawn(&line);
    assert_waits(&mut monitor, &line, "cannot be reached");
    monitor.end("TERM");

    line.devices[0].boot(None);
    monitor = spawn(&line);
    assert_waits(&mut monitor, &line, "has no resource `RES`");
    monitor.end("TERM");

    line.devices[0].port().load("");
    monitor = spawn(&line);
    assert_waits(&mut monitor, &line, "has no pin");
    line.devices[0].boot(None);
    line.load(0);
    monitor.next(json!({"event": "ready"}));
    monitor.verdicts(2, "met");
    assert_eq!(state(line.http)["waiting"], json!([]));
}

#[apply(scenario!)]
fn a_wrong_pin_in_an_application_that_is_there_ends_the_service() {
    let line = Line::one_stage(100, 200.0);
    line.edit("\"W.EO\"", "\"Weigher.EO\"");
    line.run("monitor", &["--deploy", "--duration", "20s"])
        .fails(2, &["no pin `Weigher.EO`"]);
}

/// A monitor with a hosts file of its own, and no name server.
#[apply(scenario!)]
fn names_that_resolve_late_or_change_are_followed() {
    let line = Line::one_stage(100, 200.0);
    let hosts = line.folder.write("hosts", "");
    let mounts = format!(
        "mount --bind {hosts} /etc/hosts && mount --bind {} /etc/nsswitch.conf",
        line.folder.write("nsswitch.conf", "hosts: files\n")
    );
    let unshare = |script: &str| {
        let mut command = Command::new("unshare");
        command.args(["--mount", "--map-root-user", "sh", "-c", script]);
        command
    };
    let is_possible = unshare(&mounts)
        .output()
        .is_ok_and(|ran| ran.status.success());
    if !is_possible || crate::support::runtime::image().is_some() {
        return crate::support::not_here(
            "names that resolve late, for want of a mount namespace or of loopback",
        );
    }
    line.edit("address = \"127.0.0.1", "address = \"plc.test");
    line.edit("sender = \"127.0.0.1\"\n", "");
    line.edit("[monitor]", "[monitor]\nadvertise = \"watchdog.test\"");
    let start = |flags: &str| {
        Monitor::spawn(&mut unshare(&format!(
            "{mounts} && exec {BINARY} monitor {} --json {flags}",
            line.plant
        )))
    };
    let mut monitor = start("--deploy");
    assert_waits(&mut monitor, &line, "cannot resolve `advertise`");
    line.folder
        .write("hosts", "127.0.0.1 watchdog.test plc.test\n");
    monitor.next(json!({"event": "ready"}));
    monitor.verdicts(2, "met");
    monitor.end("TERM");

    // Without --deploy, nothing is sent to the address that the name stands for.
    line.folder.write("hosts", "192.0.2.7 plc.test\n");
    monitor = start("");
    assert_waits(&mut monitor, &line, "dropping reports from 127.0.0.1");
    line.folder.write("hosts", "127.0.0.1 plc.test\n");
    monitor.verdicts(2, "met");
    eventually("health", || {
        (http(line.http, "GET", "/healthz").0 == 200).then_some(())
    });
}
