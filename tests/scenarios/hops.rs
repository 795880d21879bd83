//! The time between components: from device to device, from resource to resource, and within one.

use crate::support::line::{STAGES, component, contract};
use crate::support::runtime::{free_port, is_simulated};
use crate::support::{Device, Line, Monitor, eventually};
use serde_json::{Value, json};
use std::time::Duration;

fn sender(id: &str) -> String {
    format!(
        "Clock:E_CYCLE A:E_DELAY Out:PUBLISH_0 Clock.DT=T#200ms A.DT=T#20ms Out.QI=1 Out.ID={id} \
         START.COLD>Out.INIT START.COLD>Clock.START Clock.EO>A.START A.EO>Out.REQ"
    )
}

fn quick_sender(id: &str) -> String {
    format!(
        "Clock:E_CYCLE Sent:E_CTU Out:PUBLISH_0 Clock.DT=T#10ms Out.QI=1 Out.ID={id} \
         START.COLD>Out.INIT START.COLD>Clock.START Clock.EO>Sent.CU Sent.CUO>Out.REQ"
    )
}

/// Items that come together are all counted, although the delay takes only the first.
fn receiver(id: &str) -> String {
    format!("In:SUBSCRIBE_0 Done:E_CTU In.QI=1 In.ID={id} START.COLD>In.INIT In.IND>Done.CU")
}

fn two_devices(describe: &str) -> Line {
    two_devices_with(sender, describe)
}

fn two_devices_with(sender: fn(&str) -> String, describe: &str) -> Line {
    let devices = vec![Device::start(), Device::start()];
    let id = format!(
        "{}:{}",
        devices[1].address.split(':').next().unwrap(),
        free_port()
    );
    Line::on(devices, vec![sender(&id), receiver(&id)], describe)
}

fn first() -> String {
    component("A", 0, 0, STAGES[1], ("Clock.EO", "A.EO"))
}

fn last(step: usize, device: usize) -> String {
    component("B", step, device, STAGES[2], ("In.IND", "Done.CUO"))
}

/// Freezes the receiver until an item is `violated`. Returns how many verdicts there were before.
///
/// The ticks that 2.0.1 has missed can stop its reporter. It then has to be `down`, and to be repaired.
pub fn freeze_for(milliseconds: u64, line: &Line, monitor: &mut Monitor) -> usize {
    for _ in 0..4 {
        let has_held = |event: &Value| event["verdict"] == "met" || event["verdict"] == "absorbed";
        for _ in 0..5 {
            monitor.next_where(json!({}), has_held);
        }
        let before = monitor.all(json!({"event": "verdict"})).len();
        line.devices[1].freeze(Duration::from_millis(milliseconds));
        let is_news = |event: &Value| event["verdict"] == "violated" || event["state"] == "down";
        if monitor.next_where(json!({}), is_news)["state"].is_null() {
            return before;
        }
        assert!(!is_simulated() && !line.devices[1].is_v3);
        monitor.next(json!({"state": "up"}));
    }
    panic!("every freeze has stopped the reporter");
}

/// Freezes it for five items. Returns the verdicts from then until all is well again.
fn freeze(line: &Line, monitor: &mut Monitor) -> Vec<Value> {
    let before = freeze_for(1100, line, monitor);
    monitor.verdicts(5, "met");
    monitor.all(json!({"event": "verdict"})).split_off(before)
}

#[track_caller]
fn assert_blamed(verdicts: &[Value], culprit: &str) {
    let violated = Vec::from_iter(verdicts.iter().filter(|each| each["verdict"] == "violated"));
    assert!(violated.len() >= 4, "{verdicts:#?}");
    assert!(
        violated
            .iter()
            .take(4)
            .all(|each| each["culprits"][0] == culprit),
        "{violated:#?}"
    );
}

#[apply(scenario!)]
fn a_frozen_receiver_makes_the_hop_the_culprit_of_every_item_that_it_holds() {
    let line = two_devices(&(first() + &last(1, 1) + &contract(2, 150.0))).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    let met = monitor.meets_in(20.0, 5.0);
    assert!(met[4]["uncovered"]["A -> B"].is_number() && met[4]["uncertainty"].is_number());
    assert_blamed(&freeze(&line, &mut monitor), "A -> B");
}

/// The items come in one burst, which outruns the stamps that a tap keeps.
#[apply(scenario!)]
fn a_frozen_receiver_is_found_at_a_hundred_items_a_second() {
    let stages = component("A", 0, 0, (1.0, 20.0), ("Clock.EO", "Sent.CUO")) + &last(1, 1);
    let line = two_devices_with(quick_sender, &(stages + &contract(2, 300.0))).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(50, "met");
    freeze_for(600, &line, &mut monitor);
    monitor.take(15, json!({"verdict": "violated", "culprits": ["A -> B"]}));
}

fn slow_sender(id: &str) -> String {
    sender(id).replace(
        "A.EO>Out.REQ",
        "Net:E_DELAY Net.DT=T#40ms A.EO>Net.START Net.EO>Out.REQ",
    )
}

#[apply(scenario!)]
fn the_devices_counts_show_that_a_slow_hop_on_a_regular_line_holds_one_item() {
    let describe = first() + &last(1, 1) + &contract(2, 150.0);
    let idle_sender = |id: &str| slow_sender(id).replace("START.COLD>Clock.START", "");
    let line = two_devices_with(idle_sender, &describe).in_format_2();
    // FORTE hears a new socket only once its network thread wakes, which takes a request or a second.
    // What piles up meanwhile counts as one item.
    let mut receiver = line.devices[1].port();
    eventually("the subscriber", || {
        (receiver.read("In.QO") == "TRUE").then_some(())
    });
    drop(receiver);
    line.devices[0].trigger("Clock.START");
    eventually("a busy line", || {
        (line.devices[1].count("Done.CV") > 3).then_some(())
    });
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.meets_in(60.0, 5.0);
    for verdict in monitor.all(json!({"verdict": "unknown"})) {
        let has_waited_for_jitter = verdict["reason"].to_string().contains("too regular");
        assert!(!has_waited_for_jitter, "{verdict}");
    }
}

#[apply(scenario!)]
fn handover_says_that_a_slow_hop_on_a_regular_line_holds_one_item() {
    let describe = first() + &last(1, 1) + &contract(2, 150.0) + "handover = \"100 ms\"\n";
    let line = two_devices_with(slow_sender, &describe).in_format_2();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.meets_in(60.0, 5.0);
}

#[apply(scenario!)]
fn a_hop_can_be_a_component_with_a_threshold() {
    let hop = component("Link", 1, 0, (1.0, 20.0), ("A.EO", "In.IND")) + "finish_device = \"d1\"\n";
    let line = two_devices(&(first() + &contract(3, 150.0))).in_format_2();
    line.append(&(hop + &last(2, 1)));
    let mut monitor = line.monitor(&["--deploy"]);
    assert_blamed(&freeze(&line, &mut monitor), "Link");
    assert!(
        !monitor
            .all(json!({"event": "sample", "component": "Link"}))
            .is_empty()
    );
}

#[apply(scenario!)]
fn a_sum_leaves_the_hop_out_and_format_1_says_so() {
    let line = two_devices(&(first() + &last(1, 1) + &contract(2, 150.0)));
    let warning = "does not count the time from `A` to `B`";
    line.run("plan", &[]).fails(0, &[warning]);
    line.run("monitor", &["--duration", "100ms"])
        .fails(0, &[warning]);
    let line = line.in_format_2();
    line.append("total = \"sum\"\n");
    assert!(!line.run("plan", &[]).ok().stderr.contains(warning));
    let met = line.monitor(&["--deploy"]).meets_in(20.0, 5.0);
    assert!(met[4]["uncovered"].is_null());
}

#[apply(scenario!)]
fn items_are_followed_into_another_resource_and_missed_when_they_do_not_get_there() {
    let id = "loc[hop]";
    let second = last(1, 0).replace("\"RES\"", "\"OTHER\"");
    let line = Line::of(&[&sender(id)], &(first() + &second + &contract(2, 150.0))).in_format_2();
    line.devices[0].port().within("OTHER").load(&receiver(id));
    let journal = line.folder.path("run.sqlite");
    let mut monitor = line.monitor(&["--deploy", "--journal", &journal]);
    monitor.meets_in(20.0, 5.0);
    line.devices[0].write("Out.QI", "0");
    let missed = json!({"verdict": "violated", "culprits": ["A -> B"], "last_seen": "d0/RES/A.EO"});
    monitor.take(5, missed);
    monitor.end("TERM");

    let replayed = line.run("replay", &[&journal, "--json"]).ok().stdout;
    let count = |text: &str| replayed.lines().filter(|each| each.contains(text)).count();
    for verdict in ["met", "violated"] {
        assert_eq!(
            count(&format!("\"verdict\":\"{verdict}\"")),
            monitor.all(json!({"verdict": verdict})).len()
        );
    }
    assert!(count("\"culprits\":[\"A -> B\"]") >= 5);
}

/// The handover takes 360 ms, with an item every 300 ms. Item number `Slow….IN2` takes 140 ms in both stages.
#[apply(scenario!)]
fn one_slow_item_is_not_spread_over_two_cycles_by_a_long_handover() {
    let mut application = "Clock:E_CYCLE Clock.DT=T#300ms START.COLD>Clock.START".to_owned();
    for (stage, start) in [("A", "Clock.EO"), ("B", "H4.EO")] {
        application += &" In#:E_CTU Slow#:F_EQ Time#:F_SEL #:E_DELAY Slow#.IN2=UINT~0 Time#.IN0=TIME~30ms Time#.IN1=TIME~140ms \
            In#.CV>Slow#.IN1 Slow#.OUT>Time#.G Time#.OUT>#.DT In#.CUO>Slow#.REQ Slow#.CNF>Time#.REQ Time#.CNF>#.START"
            .replace('#', stage)
            .replace('~', "#");
        for step in (1..=4).filter(|_| stage == "B") {
            let before = if step == 1 {
                "A".into()
            } else {
                format!("H{}", step - 1)
            };
            application += &format!(" H{step}:E_DELAY H{step}.DT=T#90ms {before}.EO>H{step}.START");
        }
        application += &format!(" {start}>In{stage}.CU");
    }
    let stages = component("A", 0, 0, (30.0, 20.0), ("Clock.EO", "A.EO"))
        + &component("B", 1, 0, (30.0, 20.0), ("H4.EO", "B.EO"));
    let line = Line::of(&[&application], &(stages + &contract(2, 200.0)));
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.verdicts(3, "met");
    let item = line.devices[0].count("InA.CV") + 3;
    for pin in ["SlowA.IN2", "SlowB.IN2"] {
        line.devices[0].write(pin, &format!("UINT#{item}"));
    }
    let is_slow = |sample: &Value| sample["value"].as_f64() > Some(135.0);
    let slow = monitor.next_where(json!({"event": "sample", "component": "A"}), is_slow);
    let violated = monitor.next(json!({"verdict": "violated", "cycle": slow["cycle"]}));
    monitor.verdicts(3, "met");
    let slow = monitor.all(json!({"event": "sample", "cycle": violated["cycle"]}));
    assert!(slow.len() == 2 && slow.iter().all(is_slow), "{slow:#?}");
}
