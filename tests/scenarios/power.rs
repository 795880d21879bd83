//! A sampled property has its own hierarchy, beside latency.

use crate::support::Line;
use crate::support::line::{STAGES, component, contract};
use serde_json::json;

fn metered(report: &str) -> Line {
    let application = "Clock:E_CYCLE A:E_DELAY B:E_DELAY MA:REAL2REAL MB:INT2INT Clock.DT=T#150ms A.DT=T#20ms B.DT=T#10ms MA.IN=0.5 MB.IN=200 \
        START.COLD>Clock.START Clock.EO>A.START A.EO>B.START Clock.EO>MA.REQ Clock.EO>MB.REQ";
    let meter = |name: &str, mean: &str, std_dev: &str| {
        format!(
            "[components.{name}.properties.power]\nmean = \"{mean}\"\nstd_dev = \"{std_dev}\"\nsample = \"M{name}.CNF\"\nvalue = \"M{name}.OUT\"\n"
        )
    };
    let power = format!(
        "[contracts.power]\nproperty = \"power\"\ninputs = [\"s0\"]\noutputs = [\"s2\"]\nlimit = \"800 W\"\ntheta = 0.1\nreport = \"{report}\"\n"
    );
    let components = component("A", 0, 0, STAGES[1], ("Clock.EO", "A.EO"))
        + &meter("A", "0.5 kW", "20 W")
        + &component("B", 1, 0, STAGES[2], ("A.EO", "B.EO"))
        + &meter("B", "200 W", "10 W");
    Line::of(&[application], &(components + &contract(2, 150.0) + &power))
}

#[apply(scenario!)]
fn power_adds_up_across_units_and_types_in_both_report_modes() {
    for report in ["all", "violations"] {
        let line = metered(report);
        let mut monitor = line.monitor(&["--deploy"]);
        monitor.next(if report == "all" {
            json!({"contract": "power", "verdict": "met", "total": 700.0})
        } else {
            json!({"contract": "power", "verdict": "met"})
        });
        assert_eq!(
            monitor
                .all(json!({"event": "sample", "contract": "power"}))
                .is_empty(),
            report == "violations"
        );
        line.devices[0].write("MB.IN", "290");
        monitor.next(
            json!({"contract": "power", "verdict": "absorbed", "culprits": ["B"], "total": 790.0}),
        );
        line.devices[0].write("MB.IN", "310");
        monitor.next(
            json!({"contract": "power", "verdict": "violated", "culprits": ["B"], "total": 810.0}),
        );
        monitor.next(json!({"contract": "line", "verdict": "met"}));
    }
}

#[apply(scenario!)]
fn a_value_that_is_seldom_sampled_is_judged_with_what_the_others_hold() {
    let application = "Slow:E_CYCLE Heater:REAL2REAL Fan:REAL2REAL Slow.DT=T#4500ms Heater.IN=900.0 Fan.IN=200.0 \
        START.COLD>Slow.START Slow.EO>Heater.REQ";
    let meter = |step: usize, name: &str| {
        format!(
            "[components.{name}]\ninputs = \"s{step}\"\noutputs = \"s{}\"\ndevice = \"d0\"\nresource = \"RES\"\n\
             properties.power = {{ mean = \"200 W\", std_dev = \"10 W\", sample = \"{name}.CNF\", value = \"{name}.OUT\" }}\n",
            step + 1
        )
    };
    let contract = "[contracts.load]\nproperty = \"power\"\ninputs = \"s0\"\noutputs = \"s2\"\nlimit = \"800 W\"\n";
    let line = Line::of(
        &[application],
        &(meter(0, "Heater") + &meter(1, "Fan") + contract),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    line.devices[0].trigger("Fan.REQ");
    monitor.next(json!({"verdict": "violated", "total": 1100.0, "culprits": ["Heater"]}));
}
