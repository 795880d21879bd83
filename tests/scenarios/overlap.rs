//! Several items inside a component: the right values, or word that they could not be paired.

use crate::support::line::{component, contract};
use crate::support::{Line, Monitor, eventually};
use serde_json::{Value, json};

/// A belt of five 100 ms delays with an item every 200 ms, then a 30 ms stage. The item that makes `In` reach the
/// number in `Keep.IN2` falls off halfway; ids travel along in registers.
const BELT: &str = "Clock:E_CYCLE In:E_CTU Keep:F_NE Gate:E_PERMIT Tail:E_DELAY Done:E_CTU \
    D1:E_DELAY D2:E_DELAY D3:E_DELAY D4:E_DELAY D5:E_DELAY K1:UINT2UINT K2:UINT2UINT K3:UINT2UINT K4:UINT2UINT K5:UINT2UINT \
    Clock.DT=T#200ms D1.DT=T#100ms D2.DT=T#100ms D3.DT=T#100ms D4.DT=T#100ms D5.DT=T#100ms Tail.DT=T#30ms Keep.IN2=UINT#0 \
    In.CV>K1.IN K1.OUT>K2.IN K2.OUT>K3.IN K3.OUT>K4.IN K4.OUT>K5.IN K2.OUT>Keep.IN1 Keep.OUT>Gate.PERMIT \
    Clock.EO>In.CU In.CUO>D1.START D1.EO>K1.REQ K1.CNF>D2.START D2.EO>K2.REQ K2.CNF>Keep.REQ Keep.CNF>Gate.EI Gate.EO>D3.START \
    D3.EO>K3.REQ K3.CNF>D4.START D4.EO>K4.REQ K4.CNF>D5.START D5.EO>K5.REQ K5.CNF>Tail.START Tail.EO>Done.CU";

fn belt(keys: &str) -> Line {
    let (belt, tail) = (
        component("Belt", 0, 0, (500.0, 15.0), ("In.CUO", "K5.CNF")),
        component("Tail", 1, 0, (30.0, 20.0), ("K5.CNF", "Tail.EO")),
    );
    Line::of(&[BELT], &(belt + keys + &tail + &contract(2, 650.0)))
}

fn busy(keys: &str) -> (Line, Monitor) {
    let line = belt(keys);
    line.devices[0].trigger("Clock.START");
    line.devices[0].assert_running();
    let monitor = line.monitor(&["--deploy"]);
    (line, monitor)
}

fn drop_an_item(line: &Line) {
    let mut port = line.devices[0].port();
    let next = port.read("In.CV").parse::<u32>().unwrap() + 1;
    port.write("Keep.IN2", &format!("UINT#{next}"));
}

/// A wrong pairing is off by a whole period.
#[track_caller]
fn assert_no_wrong_number(monitor: &mut Monitor) {
    let wrong = |sample: &Value| (sample["value"].as_f64().unwrap() - 500.0).abs() > 100.0;
    assert_eq!(
        monitor
            .all(json!({"event": "sample", "component": "Belt"}))
            .into_iter()
            .find(wrong),
        None
    );
}

#[apply(scenario!)]
fn in_order_from_the_middle_of_a_busy_line_and_past_a_dropped_item() {
    let (line, mut monitor) = busy("in_flight = 3\n");
    monitor.meets_in(530.0, 15.0);
    drop_an_item(&line);
    monitor.next(json!({"verdict": "violated", "culprits": ["Belt"]}));
    monitor.verdicts(5, "met");
    assert_no_wrong_number(&mut monitor);
}

#[apply(scenario!)]
fn by_key_a_dropped_item_costs_only_its_own_cycle() {
    let (line, mut monitor) =
        busy("in_flight = 3\nstart_key = \"In.CV\"\nfinish_key = \"K5.OUT\"\n");
    monitor.verdicts(3, "met");
    drop_an_item(&line);
    let lost = monitor.next(json!({"verdict": "violated", "culprits": ["Belt"]}))["cycle"]
        .as_u64()
        .unwrap();
    monitor.next(json!({"event": "verdict", "cycle": lost + 3}));
    let judged = |cycle: u64| {
        monitor
            .seen
            .iter()
            .any(|event| event["cycle"] == cycle && event["total"].is_number())
    };
    assert_eq!([lost - 1, lost, lost + 1].map(judged), [true, false, true]);
    assert_no_wrong_number(&mut monitor);
}

#[apply(scenario!)]
fn overlap_that_nobody_declared_is_measured() {
    let line = belt("");
    let mut monitor = line.monitor(&["--deploy"]);
    line.devices[0].trigger("Clock.START");
    monitor.meets_in(530.0, 15.0);
    assert_no_wrong_number(&mut monitor);
}

#[apply(scenario!)]
fn a_burst_in_one_instant_is_counted_in_full() {
    let application = "Go:E_SPLIT Three:E_MERGE Later:E_SPLIT Out:E_MERGE D1:E_DELAY D2:E_DELAY D3:E_DELAY D1.DT=T#100ms D2.DT=T#150ms D3.DT=T#200ms \
        Go.EO1>Three.EI1 Go.EO2>Three.EI2 Go.EO2>Later.EI Later.EO1>Three.EI1 Go.EO1>D1.START Go.EO1>D2.START Go.EO1>D3.START D1.EO>Out.EI1 D2.EO>Out.EI1 D3.EO>Out.EI1";
    let line = Line::of(
        &[application],
        &(component("W", 0, 0, (150.0, 100.0), ("Three.EO", "Out.EO"))
            + "in_flight = 3\n"
            + &contract(1, 900.0)),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    line.devices[0].trigger("Go.EI");
    let last = monitor.next(json!({"event": "sample", "cycle": 3}));
    assert!(last["value"].as_f64().unwrap() > 195.0);
    assert_eq!(
        crate::support::eventually("three verdicts", || Some(
            monitor.all(json!({"event": "verdict"}))
        )
        .filter(|all| all.len() >= 3))
        .len(),
        3
    );
}

/// Five delays of 140 ms make it slower by just one period. On a calm machine the gradual change shows
/// that, and items stay `violated`. Otherwise they are `unknown`.
#[apply(scenario!)]
fn a_belt_that_slows_by_a_whole_period_is_not_met_again() {
    let (line, mut monitor) = busy("");
    monitor.verdicts(10, "met");
    let mut port = line.devices[0].port();
    for delay in 1..=5 {
        port.write(&format!("D{delay}.DT"), "T#140ms");
    }
    drop(port);
    monitor.verdicts(1, "violated");
    monitor.take(25, json!({"event": "verdict"}));
    let verdicts = monitor.all(json!({"event": "verdict"}));
    assert!(
        verdicts
            .iter()
            .rev()
            .take(15)
            .all(|each| each["verdict"] != "met"),
        "{verdicts:#?}"
    );
}

/// Each item comes out just when the next is planned to, so only the device's counts give it away.
#[apply(scenario!)]
fn a_belt_that_is_a_whole_period_slower_before_watching_begins_is_never_met() {
    for (delay, code) in [("T#100ms", 0), ("T#140ms", 3)] {
        let line = belt("in_flight = 6\n");
        for section in ["D1", "D2", "D3", "D4", "D5"] {
            line.devices[0].write(&format!("{section}.DT"), delay);
        }
        line.devices[0].trigger("Clock.START");
        eventually("a full belt", || {
            (line.devices[0].count("Done.CV") > 0).then_some(())
        });
        let checked = line.run("check", &["--cycles", "8"]);
        assert_eq!(checked.code, code, "{checked:?}");
    }
}
