//! The ladder: the component acts, then the root changes the mode, and after a calm spell returns.

mod operator;

use crate::support::line::{STAGES, component, contract};
use crate::support::network::{Fate, Proxy, state};
use crate::support::{Line, Monitor, eventually, run};
use serde_json::{Value, json};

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

#[apply(scenario!)]
fn without_the_flag_nothing_is_written() {
    let line = faulty();
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.next(json!({"event": "action", "level": "W", "outcome": "disabled"}));
    monitor.next(json!({"event": "action", "level": "line", "outcome": "disabled"}));
    monitor.verdicts(2, "violated");
    assert_eq!(plant_state(&line), ["0", "1", "T#41"]);
    line.run("monitor", &["--act"]).fails(2, &["--journal"]);
}

#[apply(scenario!)]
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

    line.edit("calm = \"1 h\"", "calm = \"2 s\"");
    monitor.signal("HUP");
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
        2
    );
}

const MOTOR: &str = "Clock:E_CYCLE W:E_DELAY Horn:E_CTU Motor:UINT2UINT Clock.DT=T#300ms W.DT=T#20ms Motor.IN=1 \
    START.COLD>Motor.REQ START.COLD>Clock.START Clock.EO>W.START";

/// Only the root recovers. The motor takes its speed at an event, and the monitor may or may not watch it.
fn motor_line(is_watched: bool) -> Line {
    let here = "device = 'd0', resource = 'RES'";
    let set = |speed| {
        format!(
            "{{ {here}, write = 'Motor.IN', value = '{speed}' }}, {{ {here}, trigger = 'Motor.REQ' }}"
        )
    };
    let mut text = component("W", 0, 0, STAGES[1], ("Clock.EO", "W.EO")) + &contract(1, 100.0);
    text += &format!(
        "recovery = {{ tolerance = '2 of 4', mode = 'slow', calm = '1 s', cool_down = '1 s', max_actions = 1 }}
         modes.slow.limit = '230 ms'
         modes.slow.enter = [{}]
         modes.slow.leave = [{{ {here}, trigger = 'Horn.CU' }}, {}]\n",
        set(2),
        set(1)
    );
    if is_watched {
        text += &format!(
            "assumptions.speed = {{ {here}, equals = 1, sample = 'Motor.CNF', value = 'Motor.OUT' }}
             modes.slow.assumptions.speed = 2\n"
        );
    }
    Line::of(&[MOTOR], &text)
}

fn acting(line: &Line) -> Monitor {
    line.monitor(&[
        "--deploy",
        "--act",
        "--journal",
        &line.folder.path("journal"),
    ])
}

fn select(line: &Line, speed: &str) {
    let mut port = line.devices[0].port();
    port.write("Motor.IN", speed);
    port.trigger_at_least_once("Motor.REQ");
}

fn motor_and_horn(line: &Line) -> [u64; 2] {
    ["Motor.OUT", "Horn.CV"].map(|pin| line.devices[0].count(pin))
}

#[apply(scenario!)]
fn a_component_acts_although_an_earlier_one_has_used_up_the_limit() {
    let application = "Clock:E_CYCLE A:E_DELAY B:E_DELAY Tries:E_CTU Clock.DT=T#400ms A.DT=T#200ms B.DT=T#150ms START.COLD>Clock.START Clock.EO>A.START A.EO>B.START";
    let text = component("A", 0, 0, STAGES[1], ("Clock.EO", "A.EO"))
        + &component("B", 1, 0, STAGES[1], ("A.EO", "B.EO"))
        + &contract(2, 120.0)
        + "[components.B.recovery]\ntolerance = '2 of 5'\nactions = [{ trigger = 'Tries.CU' }]\n";
    let line = Line::of(&[application], &text);
    acting(&line).next(json!({"event": "action", "level": "B", "outcome": "done"}));
    assert_eq!(line.devices[0].count("Tries.CV"), 1);
}

fn behind_a_proxy(line: &Line) -> Proxy {
    let proxy = Proxy::to(&line.devices[0].address);
    line.edit(&line.devices[0].address, &proxy.address);
    proxy
}

#[apply(scenario!)]
fn a_crash_before_the_write_leaves_the_normal_limit_in_force() {
    let line = motor_line(false);
    line.devices[0].write("W.DT", "T#150ms");
    let (proxy, (writing, is_writing)) = (behind_a_proxy(&line), std::sync::mpsc::channel());
    let (killed, is_killed) = std::sync::mpsc::channel();
    proxy.set(move |request| {
        if !request.contains(r#"Source="2" Destination="Motor.IN""#) {
            return Fate::Pass;
        }
        writing.send(()).unwrap();
        is_killed.recv().map_or(Fate::Pass, |()| Fate::CutBefore)
    });
    let mut monitor = acting(&line);
    monitor.next(json!({"action": "enter mode slow", "outcome": "started"}));
    is_writing.recv().unwrap();
    monitor.end("KILL");
    killed.send(()).unwrap();

    monitor = acting(&line);
    monitor.next(json!({"action": "enter mode slow", "outcome": "failed"}));
    monitor.take(3, json!({"verdict": "violated", "limit": 100.0}));
    assert!(monitor.all(json!({"verdict": "met"})).is_empty());
    assert_eq!(motor_and_horn(&line), [1, 0]);
}

fn refusal(request: &str) -> Fate {
    let id = request.split('"').nth(1).unwrap();
    Fate::Reply(format!(r#"<Response ID="{id}" Reason="INVALID_STATE" />"#))
}

#[apply(scenario!)]
fn a_step_whose_reply_is_lost_leaves_the_mode_to_the_operator() {
    let line = motor_line(true);
    line.edit("max_actions = 1", "max_actions = 2");
    line.devices[0].write("W.DT", "T#150ms");
    let proxy = behind_a_proxy(&line);
    let mut monitor = acting(&line);
    monitor.next(json!({"action": "enter mode slow", "outcome": "done"}));
    // On 2.x, a trigger goes through a relay that is connected to its pin first.
    let mut is_aimed = false;
    proxy.set(move |request| {
        is_aimed |= request.contains("Horn.CU");
        let is_the_trigger = is_aimed && request.contains("$e");
        is_aimed &= !is_the_trigger;
        match is_the_trigger {
            true => Fate::CutAfter,
            false => Fate::Pass,
        }
    });
    monitor.next(json!({"action": "leave mode slow", "outcome": "failed"}));
    monitor.next(json!({"kind": "mode_released"}));
    monitor.verdicts(12, "absorbed");
    monitor.end("KILL");
    assert_eq!(motor_and_horn(&line), [2, 1]);
}

/// Only entering writes a pin. No item is given the looser limit once the operator has changed that.
#[apply(scenario!)]
fn a_pin_that_only_entering_writes_shows_the_mode_too() {
    let line = motor_line(false);
    line.edit("write = 'Motor.IN', value = '1'", "trigger = 'Horn.R'");
    line.edit("calm = '1 s'", "calm = '1 h'");
    line.devices[0].write("W.DT", "T#130ms");
    let mut monitor = acting(&line);
    monitor.next(json!({"verdict": "absorbed", "limit": 230.0}));
    let mut port = line.devices[0].port();
    port.write("Motor.IN", "1");
    port.write("W.DT", "T#190ms");
    drop(port);
    monitor.next(json!({"kind": "mode_released"}));
    monitor.next(json!({"verdict": "violated", "limit": 100.0}));
    let mut held = monitor.all(json!({"verdict": "absorbed"}));
    held.retain(|each| each["total"].as_f64() > Some(180.0));
    assert!(held.is_empty(), "{held:#?}");
    monitor.end("KILL");

    let replayed = run(&[
        "replay",
        &line.plant,
        &line.folder.path("journal"),
        "--json",
    ])
    .ok();
    for event in replayed.stdout.lines() {
        let event: Value = serde_json::from_str(event).unwrap();
        let has_held = event["verdict"] == "absorbed" || event["verdict"] == "met";
        assert!(
            !has_held || event["total"].as_f64() < Some(180.0),
            "{event}"
        );
    }

    // A lamp that shows the normal mode does not outweigh that pin.
    let lamp = |value| {
        format!("{{ device = 'd0', resource = 'RES', write = 'Horn.PV', value = '{value}' }}, ")
    };
    line.edit("enter = [", &format!("enter = [{}", lamp(2)));
    line.edit("leave = [", &format!("leave = [{}", lamp(0)));
    select(&line, "2");
    let flags = ["--act", "--journal", &line.folder.path("another")];
    let action = line
        .monitor(&flags)
        .next_where(json!({"action": "enter mode slow"}), |event| {
            event["outcome"] != "started"
        });
    assert_eq!(action["outcome"], "declined");
}

#[apply(scenario!)]
fn a_leave_that_fails_halfway_keeps_to_the_cap_and_repeats_no_trigger() {
    let line = motor_line(true);
    line.edit("max_actions = 1", "max_actions = 2");
    line.devices[0].write("W.DT", "T#150ms");
    behind_a_proxy(&line).set(|request| {
        match request.contains(r#"Source="1" Destination="Motor.IN""#) {
            true => refusal(request),
            false => Fate::Pass,
        }
    });
    let mut monitor = acting(&line);
    monitor.take(2, json!({"action": "leave mode slow", "outcome": "failed"}));
    monitor.next(json!({"action": "leave mode slow", "outcome": "capped"}));
    assert_eq!(state(line.http)["contracts"][0]["mode_change"], "failed");
    monitor.end("KILL");
    assert_eq!(motor_and_horn(&line), [2, 1]);
}

#[apply(scenario!)]
fn the_actions_are_checked_at_the_start() {
    for (right, wrong, phrase) in [
        ("'Horn.CU'", "'Hooter.CU'", "no pin `Hooter.CU`"),
        ("'Horn.CU'", "'Horn.PV'", "carries data"),
        (
            "value = '2'",
            "value = 'TRUE'",
            "not a value for `Motor.IN`",
        ),
        (
            "value = '2'",
            "value = 'T#2s'",
            "not a value for `Motor.IN`",
        ),
    ] {
        let line = motor_line(false);
        line.edit(right, wrong);
        let flags = [
            "--act",
            "--journal",
            &line.folder.path("journal"),
            "--duration",
            "20s",
        ];
        line.run("monitor", &flags)
            .fails(2, &[phrase, "recovery action"]);
    }
}

#[apply(scenario!)]
fn what_only_3_shows_of_a_pin_is_checked_at_the_start_too() {
    let application =
        format!("{MOTOR} Count:E_CTU Label:STRING2STRING Label.IN='1' Motor.OUT>Count.PV");
    // A refusal ends the run by itself.
    let start = |pin: &str, value: &str, duration: &str| {
        let text = component("W", 0, 0, STAGES[1], ("Clock.EO", "W.EO"))
            + &contract(1, 100.0)
            + &format!(
                "[components.W.recovery]
                 tolerance = '2 of 4'
                 actions = [{{ write = '{pin}', value = \"{value}\" }}]"
            );
        let line = Line::of(&[&application], &text);
        let journal = line.folder.path("journal");
        let flags = ["--deploy", "--act", "--journal", &journal];
        let run = line.run("monitor", &[&flags[..], &["--duration", duration]].concat());
        (run, line.devices[0].is_v3)
    };
    let (text_for_a_number, is_v3) = start("Horn.PV", "'slow'", "5s");
    if !is_v3 {
        let warning = text_for_a_number.ok().stderr;
        return assert!(warning.contains("unless the pin is a string"), "{warning}");
    }
    text_for_a_number.fails(2, &["not a value for `Horn.PV`, which is of type UINT"]);
    start("Horn.PV", "70000", "30s")
        .0
        .fails(2, &["of type UINT"]);
    let warning = start("Count.PV", "2", "3s").0.ok().stderr;
    assert!(warning.contains("takes its value from `Motor.OUT`"));
    let quiet = start("Label.IN", "'slow'", "3s").0.ok().stderr;
    assert!(!quiet.contains("Label.IN"), "{quiet}");
}

#[apply(scenario!)]
fn replay_begins_each_run_in_the_mode_that_it_had() {
    let line = motor_line(true);
    line.devices[0].write("W.DT", "T#150ms");
    let journal = line.folder.path("journal");
    for (speed, verdict) in [("2", "absorbed"), ("1", "violated")] {
        select(&line, speed);
        let mut monitor = line.monitor(&["--deploy", "--journal", &journal]);
        monitor.verdicts(3, verdict);
        monitor.end("TERM");
    }
    let count = |command: &[&str], verdict: &str| {
        let printed = run(&[command, &[&journal, "--json"]].concat()).ok().stdout;
        printed
            .matches(&format!("\"verdict\":\"{verdict}\""))
            .count()
    };
    assert!(count(&["replay", &line.plant], "violated") >= count(&["history"], "violated"));
    assert_eq!(
        count(&["replay", &line.plant], "absorbed"),
        count(&["history"], "absorbed")
    );
}

#[apply(scenario!)]
fn while_the_modes_device_is_silent_a_slow_cycle_is_unknown_and_stays_so_in_a_replay() {
    let text = component("W", 0, 0, STAGES[1], ("Clock.EO", "W.EO"))
        + &contract(1, 100.0)
        + "assumptions.speed = { device = 'd1', resource = 'RES', equals = 1, sample = 'Motor.CNF', value = 'Motor.OUT' }
           modes.slow = { limit = '260 ms', assumptions.speed = 2 }\n";
    let motor = "Motor:UINT2UINT Motor.IN=2 START.COLD>Motor.REQ";
    let counting = format!("{MOTOR} Done:E_CTU W.EO>Done.CU");
    let mut line = Line::of(&[&counting, motor], &text);
    line.devices[0].write("W.DT", "T#150ms");
    let journal = line.folder.path("journal");
    let mut monitor = line.monitor(&["--deploy", "--journal", &journal]);
    monitor.next(json!({"verdict": "absorbed", "mode": "slow"}));
    line.devices[1].kill();
    let done = line.devices[0].count("Done.CV");
    monitor.take(2, json!({"verdict": "unknown", "limit": 100.0}));
    monitor.end("TERM");
    let held = monitor.all(json!({"verdict": "absorbed"}));
    let last = held.iter().filter_map(|each| each["cycle"].as_u64()).max();
    assert!(last <= Some(done), "{held:?}");
    let replayed = run(&["replay", &line.plant, &journal, "--json"])
        .ok()
        .stdout;
    assert!(replayed.contains("unknown") && !replayed.contains("\"verdict\":\"violated\""));
}
