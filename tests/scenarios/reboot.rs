//! `monitor --deploy` puts observers back, and leaves the management port to others.

use crate::support::Line;
use crate::support::network::Proxy;
use serde_json::json;

#[apply(scenario!)]
fn observers_return_after_a_reboot_and_after_a_redeployment_from_the_ide() {
    let mut line = Line::one_stage(100, 100.0);
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(2, "met");
    line.devices[0].kill();
    monitor.next(json!({"event": "device", "device": "d0", "state": "down"}));
    line.devices[0].boot(None);
    line.load(0);
    monitor.next(json!({"event": "device", "state": "restarted"}));
    monitor.next(json!({"event": "device", "state": "up"}));
    monitor.verdicts(3, "met");

    // The IDE replaces the resource, and then keeps the port while it monitors.
    let mut ide = line.devices[0].port();
    ["KILL", "DELETE"]
        .iter()
        .for_each(|action| drop(ide.must("", action, r#"<FB Name="RES" Type="" />"#)));
    ide.load("Clock:E_CYCLE W:E_DELAY Clock.DT=T#100ms W.DT=T#20ms START.COLD>Clock.START Clock.EO>W.START");
    monitor.next(json!({"event": "device", "state": "down"}));
    // FORTE can lose a request that comes together with a knock, and the monitor knocks most just after `down`.
    std::thread::sleep(std::time::Duration::from_millis(450));
    assert_eq!(ide.read("W.DT"), "T#20ms");
    drop(ide);
    monitor.next(json!({"event": "device", "state": "restarted"}));
    monitor.verdicts(3, "met");
    let cycles: Vec<_> = monitor
        .all(json!({"event": "sample"}))
        .iter()
        .map(|sample| sample["cycle"].as_u64())
        .collect();
    assert!(cycles.is_sorted_by(|a, b| a < b));
}

#[apply(scenario!)]
fn a_healthy_device_is_not_contacted() {
    let line = Line::one_stage(100, 100.0);
    let proxy = Proxy::to(&line.devices[0].address);
    line.edit(
        &format!(
            "\"{}\"\nsender = \"{}\"",
            line.devices[0].address,
            crate::support::runtime::host()
        ),
        &format!(
            "\"{}\"\nsender = \"{}\"",
            proxy.address,
            line.devices[0].address.split(':').next().unwrap()
        ),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    proxy.take();
    monitor.verdicts(30, "met");
    assert_eq!(proxy.take(), [] as [String; 0]);
}
