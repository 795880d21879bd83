//! `report = "violations"`

use crate::support::line::contract;
use crate::support::network::relay;
use crate::support::{Line, eventually};
use serde_json::{Value, json};

#[apply(scenario!)]
fn a_calm_line_sends_only_heartbeats() {
    let line = Line::one_stage(50, 900.0);
    let (address, datagrams) = relay(line.listen, |datagram| vec![datagram]);
    line.edit(
        "[monitor]",
        &format!("[monitor]\nadvertise = \"{address}\""),
    );
    line.edit("std_dev = \"20 ms\"", "std_dev = \"500 ms\"");
    line.append("report = \"violations\"\n");
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(60, "met");
    // Reporting everything takes two a cycle.
    assert!(datagrams.lock().unwrap().len() < 15);
    assert!(monitor.all(json!({"event": "sample"})).is_empty());
}

/// Two contracts watch the same run, one in each mode.
#[apply(scenario!)]
fn it_raises_the_same_alarms_as_reporting_everything() {
    let line = Line::three_stages(300, 180.0);
    line.append(
        &(contract(3, 180.0).replace("contracts.line", "contracts.quiet")
            + "report = \"violations\"\n"),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.take(5, json!({"contract": "quiet", "verdict": "met"}));
    // Thresholds add up to 136 ms. The slack covers the first; the second needs the real values; the third is too much.
    for (delay, verdict, has_total) in [
        ("T#60ms", "absorbed", None),
        ("T#105ms", "absorbed", Some(true)),
        ("T#150ms", "violated", None),
    ] {
        line.devices[0].write("B.DT", delay);
        let is_new =
            |event: &Value| delay != "T#105ms" || event["values"]["B"].as_f64() > Some(100.0);
        let verdict = std::iter::repeat_with(|| {
            monitor.next(json!({"contract": "quiet", "verdict": verdict, "culprits": ["B"]}))
        })
        .find(is_new)
        .unwrap();
        assert!(
            has_total.is_none_or(|expected| verdict["total"].is_number() == expected),
            "{verdict}"
        );
    }
    monitor.take(2, json!({"contract": "quiet", "verdict": "violated"}));
    line.devices[0].write("B.DT", "T#20ms");
    monitor.take(8, json!({"contract": "line", "verdict": "met"}));
    let mut count = |contract: &str, verdict: &str| {
        monitor
            .all(json!({"contract": contract, "verdict": verdict}))
            .len()
    };
    eventually("the same number of alarms", || {
        (count("quiet", "violated") == count("line", "violated")).then_some(())
    });
    // A pause of the machine can leave a cycle only bounded.
    assert!(count("quiet", "unknown") <= 2);
}
