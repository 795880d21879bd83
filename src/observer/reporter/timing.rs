//! What the reporter does by its timer: ticks, beats, heartbeats and pings.

use super::{PUBLISHER, REPORT_NOW, TIMER};
use crate::iec61499::value::{TIME, UINT};
use crate::observer::RESTART_PORTS;
use crate::observer::builder::Builder;
use crate::observer::lifecycle::OPEN;
use crate::observer::station::Station;

/// The ticks that are missed before the reporter rests. With a pass, half as many again fill its queue.
const MOST_MISSED_TICKS: u64 = 100;
/// FORTE fires the ticks of several seconds within this time.
const REST: &str = "TIME#10ms";

/// The events that set the reporter to work.
struct Occasions {
    tick: &'static str,
    frame: &'static str,
}

const AT_ONCE: Occasions = Occasions {
    tick: "ONE_TICK.EO",
    frame: "BANK0.IND",
};

/// After a pause of the whole runtime, FORTE fires every missed tick at once. The reporter keeps up
/// with them only while it does nothing else, and 2.0.1 never recovers from a queue that overflows.
fn rest_after_a_pause(builder: &mut Builder, tick_ms: u64) -> Occasions {
    let longest = format!("TIME#{}ms", MOST_MISSED_TICKS * tick_ms);
    let times = [("IN1", "STEADY_UNTIL.OUT"), ("IN2", "NOW.ET")];
    let steady = [("IN", "STEADY.OUT"), ("PT", REST)];
    let sum = [("IN1", "NOW.ET"), ("IN2", longest.as_str())];
    builder.clock("NOW");
    builder.block("STEADY", "F_GT", &times, "Are the ticks coming?");
    builder.block("AWAKE", "FB_TON", &steady, "Rests after a pause");
    builder.block("STEADY_SUM", "F_ADD", &sum, "");
    builder.latch(
        "STEADY_UNTIL",
        &TIME,
        "STEADY_SUM.OUT",
        "With no more ticks",
    );
    for (event, permit) in [(AT_ONCE.tick, "IF_TICK"), (AT_ONCE.frame, "IF_FRAME")] {
        builder.block(permit, "E_PERMIT", &[("PERMIT", "AWAKE.Q")], "");
        builder.on(event, &["NOW.REQ", "STEADY.REQ", "AWAKE.REQ"]);
        builder.on(event, &[format!("{permit}.EI")]);
    }
    builder.on(AT_ONCE.tick, &["STEADY_SUM.REQ", "STEADY_UNTIL.REQ"]);
    Occasions {
        tick: "IF_TICK.EO",
        frame: "IF_FRAME.EO",
    }
}

/// Adds a counter that divides `event` by its PV. Returns the event that it gives.
fn divide(builder: &mut Builder, event: &str, name: &str) -> String {
    let permit = format!("IF_{name}");
    builder.block(name, "E_CTU", &[], "");
    builder.block(&permit, "E_PERMIT", &[("PERMIT", &format!("{name}.Q"))], "");
    builder.on(event, &[format!("{name}.CU"), format!("{permit}.EI")]);
    builder.on(&format!("{permit}.EO"), &[format!("{name}.R")]);
    format!("{permit}.EO")
}

pub fn keep_time(builder: &mut Builder, station: &Station) {
    let tick = format!("TIME#{}ms", station.tick_ms);
    builder.block(TIMER, "E_CYCLE", &[("DT", &tick)], "");
    builder.block(
        "ONE_TICK",
        "E_REND",
        &[],
        "Ticks that come together count as one",
    );
    builder.on("TICK.EO", &["ONE_TICK.EI1"]);
    builder.on(AT_ONCE.tick, &["ONE_TICK.EI2"]);
    let occasions = match station.format.knows_of_pauses() {
        true => rest_after_a_pause(builder, station.tick_ms),
        false => AT_ONCE,
    };
    builder.on(occasions.frame, &["TURN.EI1"]);
    builder.on(occasions.tick, &["TURN.EI1"]);

    let beat = divide(builder, occasions.tick, "BEAT_TICKS");
    builder.block("IF_LATE", "E_PERMIT", &[("PERMIT", "LATE.Q")], "");
    builder.on("IF_LATE.EO", &["LATE.R", "WANTED.S"]);
    builder.on(
        &beat,
        &[if station.is_quiet {
            "IF_LATE.EI"
        } else {
            "WANTED.S"
        }],
    );

    let heartbeat = divide(builder, &beat, "BEATS");
    builder.block("HEARTBEAT", "E_SPLIT", &[], "Reports every bank");
    builder.on(&heartbeat, &[REPORT_NOW]);
    // An observer shows a new threshold once it has run.
    builder.on("HEARTBEAT.EO1", &["WANTED.S", "TO_SCAN.S", "TURN.EI1"]);
    for bank in 1..station.banks().len() {
        let group = [format!("BANK{bank}.RSP"), format!("UNSENT{bank}.S")];
        builder.on("HEARTBEAT.EO1", &group);
    }
    ping(builder, station, occasions.tick, &heartbeat);
    for start in [OPEN, RESTART_PORTS[1]] {
        builder.on(
            start,
            &["TICK.START", "ONE_TICK.EI2", "MOVED.S", "TURN.EI2"],
        );
    }
}

/// There is one token, which comes back in the frame that shows the last ping. So pings cannot pile
/// up in a resource that is busy, and the relay is never asked while it is still publishing.
fn ping(builder: &mut Builder, station: &Station, tick: &str, heartbeat: &str) {
    let due = divide(builder, tick, "PING_TICKS");
    builder.block(
        "TOKEN",
        "E_REND",
        &[],
        "Pings only when the last has been answered",
    );
    builder.publisher(
        PUBLISHER,
        "TRUE",
        &station.channel("ask"),
        &[],
        "To the relay",
    );
    builder.block("IF_ANSWERED", "E_SWITCH", &[("G", "ANSWERED.Q")], "");
    builder.block(
        "ANSWERED",
        "E_SR",
        &[],
        "A frame has come since the last ping was due",
    );
    builder.on(OPEN, &["ASK.INIT"]);
    builder.on(&due, &["TOKEN.EI1", "IF_ANSWERED.EI", "ANSWERED.R"]);
    builder.on("TOKEN.EO", &["ASK.REQ", "BEGUN.S", "MOVED.R", "IN_VAIN.R"]);
    // A full queue drops a frame's event, but the subscriber still has the frame.
    builder.on("IF_ANSWERED.EO0", &["BANK0.RSP"]);

    builder.block("BEGUN", "E_SR", &[], "There has been a ping");
    builder.block(
        "IF_BEGUN",
        "E_SWITCH",
        &[("G", "BEGUN.Q")],
        "The first frame brings the token",
    );
    builder.on("IF_BEGUN.EO0", &["TOKEN.EI2"]);
    // A ping that is not in the frames two heartbeats on was dropped, or sent before its way was open.
    builder.block("MOVED", "E_SR", &[], "A frame has come since the last ping");
    builder.block("IF_MOVED", "E_PERMIT", &[("PERMIT", "MOVED.Q")], "");
    builder.on(heartbeat, &["IF_MOVED.EI"]);
    let lost = divide(builder, "IF_MOVED.EO", "IN_VAIN");
    builder.set("IN_VAIN.PV", &UINT.wrap(2));
    builder.on(&lost, &["TOKEN.EI2"]);
}
