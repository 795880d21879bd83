//! What the IDE does to a device while observers are on it, and a clock that wraps round.

use crate::support::runtime::is_simulated;
use crate::support::{Line, eventually};
use serde_json::json;

/// 2.x does not run a resource again after any of these, with or without observers.
#[apply(scenario!)]
fn observers_are_repaired_or_removed_after_a_restart() {
    let line = Line::one_stage(50, 100.0);
    let (device, before) = (&line.devices[0], line.snapshot());
    if !device.is_v3 {
        return crate::support::not_here("FORTE 2.x does not restart a resource");
    }
    for restart in [["KILL", "RESET", "START"], ["STOP", "RESET", "START"]] {
        for (command, says) in [("deploy", "add"), ("undeploy", "remove")] {
            line.run("deploy", &[]).ok();
            device.command(&restart);
            device.assert_running();
            line.run("status", &[]).fails(3, &["reset"]);
            line.run(command, &[]).fails(0, &[says]);
        }
        assert_eq!(line.snapshot(), before);
    }

    line.run("deploy", &[]).ok();
    device.command(&["STOP", "RESET"]);
    line.run("undeploy", &[]).fails(1, &["RES"]);
    device.command(&["START"]);
    device.assert_running();

    for commands in [&["KILL"][..], &["KILL", "RESET"]] {
        line.run("deploy", &[]).ok();
        device.command(commands);
        for command in ["deploy", "undeploy"] {
            line.run(command, &[]).fails(1, &["is not running"]);
        }
        assert!(!device.listing().concat().contains("FC_FENCE"));
        device.command(&["RESET", "START"][commands.len() - 1..]);
        device.assert_running();
    }

    device.port().link("CREATE", "START.WARM", "Clock.START");
    line.run("deploy", &[]).ok();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(3, "met");
    device.command(&["STOP", "START"]);
    monitor.verdicts(10, "met");
    device.command(&["KILL", "RESET", "START"]);
    monitor.next(json!({"event": "device", "state": "restarted"}));
    monitor.verdicts(3, "met");
}

#[apply(scenario!)]
fn a_restart_of_every_resource_is_repaired() {
    let line = Line::one_stage(50, 100.0);
    let (device, before) = (&line.devices[0], line.snapshot());
    line.run("deploy", &[]).ok();
    let (reporter, _) = device.station();
    let mut port = device.port();
    for action in ["KILL", "RESET", "START"] {
        // The application of a 2.x device would be dead, so there only our own are restarted.
        let application = device.is_v3.then(|| "RES".to_owned());
        for resource in application
            .into_iter()
            .chain([reporter.clone(), format!("{reporter}_RELAY")])
        {
            port.must("", action, &format!(r#"<FB Name="{resource}" Type="" />"#));
        }
        std::thread::sleep(std::time::Duration::from_millis(20));
    }
    drop(port);
    device.assert_running();
    line.monitor(&["--deploy"]).verdicts(3, "met");
    line.run("undeploy", &[]).ok();
    assert_eq!(line.snapshot(), before);
}

#[apply(scenario!)]
fn what_is_left_when_the_ide_deletes_a_resource_is_removed() {
    let line = Line::one_stage(50, 100.0);
    let (device, before) = (&line.devices[0], line.snapshot());
    line.run("deploy", &[]).ok();
    device.command(&["KILL", "DELETE"]);
    line.run("undeploy", &[])
        .fails(0, &["the resource that it watched is gone"]);
    line.load(0);
    assert_eq!(line.snapshot(), before);

    line.run("deploy", &[]).ok();
    let (reporter, _) = device.station();
    for action in ["KILL", "DELETE"] {
        device
            .port()
            .must("", action, &format!(r#"<FB Name="{reporter}" Type="" />"#));
    }
    device.assert_running();
    line.run("undeploy", &[]).fails(0, &["half deployed"]);
    assert_eq!(line.snapshot(), before);
}

#[apply(scenario!)]
fn a_clock_that_wraps_round_is_followed() {
    if !is_simulated() {
        return crate::support::not_here("FORTE's clock does not wrap on Linux");
    }
    let mut line = Line::one_stage(50, 100.0);
    line.devices[0].flags = vec!["--clock-period", "3s"];
    line.devices[0].boot(None);
    line.load(0);
    let mut monitor = line.monitor(&["--deploy"]);
    let first = line.devices[0].count("Done.CV");
    eventually("two wraps", || {
        (line.devices[0].count("Done.CV") > first + 130).then_some(())
    });
    monitor.verdicts(120, "met");
    for unwanted in [
        json!({"state": "restarted"}),
        json!({"state": "down"}),
        json!({"verdict": "violated"}),
    ] {
        assert_eq!(monitor.all(unwanted).first(), None);
    }
}
