//! While an assumption does not hold, the contract is suspended and not violated.

use crate::support::Line;
use crate::support::line::{STAGES, component, contract};
use serde_json::json;

#[apply(scenario!)]
fn a_slow_stage_at_another_motor_speed_is_no_violation() {
    let application = "Clock:E_CYCLE W:E_DELAY Motor:UINT2UINT Done:E_CTU Clock.DT=T#250ms W.DT=T#20ms Motor.IN=2 \
        START.COLD>Motor.REQ START.COLD>Clock.START Clock.EO>W.START W.EO>Done.CU";
    let assumption = "[contracts.line.assumptions.speed]\nequals = 1\ndevice = \"d0\"\nresource = \"RES\"\nsample = \"Motor.CNF\"\nvalue = \"Motor.OUT\"\n";
    let line = Line::of(
        &[application],
        &(component("W", 0, 0, STAGES[1], ("Clock.EO", "W.EO")) + &contract(1, 100.0) + assumption),
    );
    let set_speed = |speed: &str| {
        [("Motor.IN", speed), ("Motor.REQ", "$e")]
            .map(|(pin, literal)| line.devices[0].write(pin, literal))
    };
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.next(json!({"event": "assumption", "state": "suspended"}));
    set_speed("1");
    monitor.next(json!({"event": "assumption", "state": "resumed"}));
    monitor.verdicts(2, "met");

    set_speed("3");
    monitor.next(json!({"event": "assumption", "state": "suspended", "detail": "speed = 1 does not hold: it is 3"}));
    let judged = monitor.all(json!({"event": "verdict"})).len();
    line.devices[0].write("W.DT", "T#200ms");
    (0..3).for_each(|_| line.devices[0].assert_running());
    assert_eq!(monitor.all(json!({"event": "verdict"})).len(), judged);
    set_speed("1");
    monitor.verdicts(1, "violated");
}
