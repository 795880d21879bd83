//! Work shorter than a timer tick, for more cycles than 16 bits count.

use crate::support::line::{component, contract};
use crate::support::{Line, eventually};
use serde_json::json;

fn endure(cycles: u64) {
    let application = "Clock:E_CYCLE Work:F_ADD Count:UDINT2UDINT Clock.DT=T#1ms Work.IN2=UDINT#1 Work.OUT>Count.IN Work.OUT>Work.IN1 Clock.EO>Work.REQ Work.CNF>Count.REQ";
    let line = Line::of(
        &[application],
        &(component("W", 0, 0, (0.1, 200.0), ("Clock.EO", "Count.CNF")) + &contract(1, 2000.0)),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    line.devices[0].trigger("Clock.START");
    while monitor.verdicts(1, "met")[0]["cycle"].as_u64() < Some(cycles) {}
    line.devices[0].trigger("Clock.STOP");
    eventually("a verdict on the last cycle", || {
        let last = json!({"event": "verdict", "cycle": line.devices[0].count("Count.OUT")});
        monitor.all(last).pop()
    });
    for unwanted in [json!({"event": "overdue"}), json!({"verdict": "violated"})] {
        assert_eq!(monitor.all(unwanted).first(), None);
    }
}

#[apply(scenario!)]
fn quick_work_raises_no_alarm() {
    endure(3000);
}

/// On 2.0.1, an observer that restarted the timer that had just expired would freeze `W` within seconds.
#[apply(scenario!)]
fn the_applications_timers_survive_a_busy_watchdog() {
    let line = Line::one_stage(4, 500.0);
    line.devices[0].write("W.DT", "T#1ms");
    line.edit(
        "mean = \"20 ms\"\nstd_dev = \"20 ms\"",
        "mean = \"4 ms\"\nstd_dev = \"1 ms\"",
    );
    line.run("deploy", &[]).ok();
    for goal in [1000, 2000, 3000] {
        eventually("the application to go on", || {
            (line.devices[0]
                .port()
                .read("Done.CV")
                .parse::<u64>()
                .unwrap()
                > goal)
                .then_some(())
        });
    }
    assert!(
        line.devices[0]
            .reporter("VERSION0.OUT")
            .parse::<u64>()
            .unwrap()
            > 1000
    );
}

#[apply(scenario!)]
#[ignore = "takes 100 s; the scripts run it"]
fn no_counter_sticks_over_100_000_cycles() {
    endure(100_000);
}
