//! The ladder: the component acts, then the root changes the mode, and after a calm spell returns.

use crate::support::line::{STAGES, component, contract};
use crate::support::{Line, eventually};
use serde_json::json;

const RECOVERY: &str = r#"
[components.W.properties.latency.modes.slow]
mean = "120 ms"
std_dev = "40 ms"
[components.W.recovery]
tolerance = "2 of the last 4 cycles"
cool_down = "1 h"
actions = [{ trigger = "Tries.CU" }]
[contracts.line.modes.slow]
limit = "230 ms"
enter = [{ device = "d0", resource = "RES", write = "Motor.IN", value = "2" }]
leave = [{ device = "d0", resource = "RES", write = "Motor.IN", value = "1" }]
[contracts.line.recovery]
tolerance = "2 of 4"
mode = "slow"
calm = "1 h"
"#;

fn faulty() -> Line {
    let application = "Clock:E_CYCLE W:E_DELAY Tries:E_CTU Motor:UINT2UINT Clock.DT=T#250ms W.DT=T#120ms Motor.IN=1 START.COLD>Clock.START Clock.EO>W.START";
    Line::of(
        &[application],
        &(component("W", 0, 0, STAGES[1], ("Clock.EO", "W.EO")) + &contract(1, 80.0) + RECOVERY),
    )
}

fn plant_state(line: &Line) -> [String; 3] {
    let [tries, motor] = ["Tries.CV", "Motor.IN"].map(|pin| line.devices[0].port().read(pin));
    let threshold = line.devices[0].reporter("FC_line_W.WATCH.PT");
    [
        tries,
        motor,
        threshold
            .chars()
            .take_while(|c| !['.', 'm'].contains(c))
            .collect(),
    ]
}

#[test]
fn without_the_flag_nothing_is_written() {
    let line = faulty();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.next(json!({"event": "action", "level": "W", "outcome": "disabled"}));
    monitor.next(json!({"event": "action", "level": "line", "outcome": "disabled"}));
    monitor.verdicts(2, "violated");
    assert_eq!(plant_state(&line), ["0", "1", "T#41"]);
    line.run("monitor", &["--act"]).fails(2, &["--journal"]);
}

#[test]
fn each_rung_acts_once_even_across_a_crash() {
    let line = faulty();
    let flags = [
        "--deploy",
        "--act",
        "--journal",
        &line.folder.path("journal"),
    ];
    let mut monitor = line.monitor(&flags);
    monitor.next(json!({"event": "action", "level": "W", "outcome": "done"}));
    monitor.end("KILL");

    monitor = line.monitor(&flags);
    monitor
        .next(json!({"event": "action", "action": "enter mode slow", "outcome": "done", "detail": "Motor.IN reads 2"}));
    monitor.next(json!({"event": "assumption", "state": "mode", "mode": "slow"}));
    monitor.take(2, json!({"verdict": "met", "limit": 230.0}));
    eventually("the slow mode's thresholds", || {
        (plant_state(&line) == ["1", "2", "T#163"]).then_some(())
    });
    monitor.end("KILL");

    line.edit("calm = \"1 h\"", "calm = \"2 s\"");
    monitor = line.monitor(&flags);
    monitor.next(json!({"verdict": "met", "limit": 230.0}));
    line.devices[0].write("W.DT", "T#20ms");
    monitor.next(json!({"event": "action", "action": "leave mode slow", "outcome": "done"}));
    monitor.next(json!({"verdict": "met", "limit": 80.0}));
    eventually("the normal thresholds", || {
        (plant_state(&line) == ["1", "1", "T#41"]).then_some(())
    });
    assert_eq!(
        monitor
            .all(json!({"event": "action", "outcome": "started"}))
            .len(),
        1
    );
}
