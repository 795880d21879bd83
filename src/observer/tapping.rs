//! The network in the application's resource: the taps, and what they share.
//!
//! A tap runs after the blocks that its event starts, so its own stamp includes their work. The
//! *pacer* makes up for that. While taps are firing it goes round the queue with them and stamps
//! each turn, so its last stamp before a tap lies between the event and those blocks.
//!
//! When the taps have been quiet for a few turns, or a turn was slow, the taps' outputs go to the
//! reporter as one *frame*. A *ping* from the relay starts the pacer just as a tap does, and so
//! shows that the resource was free at that moment.
//!
//! The reporter sees only the latest frame. So that it cannot miss a *pause*, a long time without
//! a step of the pacer, every frame has the last one.

use super::builder::Builder;
use super::lifecycle::{self, BEGIN, OPEN};
use super::manifest;
use super::station::{Names, Station};
use super::tap::{BLOCK_PREFIX, Field, Tap};
use super::{Format, Micros, RESTART_PORTS};
use crate::iec61499::network::{Composite, Network};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{BOOL, TIME, ULINT, Value};
use std::collections::HashMap;

/// `PACE` is the pacer's last stamp plus one of these. While it runs, a turn that ends after that
/// is slow.
pub const RUNNING_MARGIN: Micros = 500;
pub const IDLE_MARGIN: Micros = 7300 * 86_400 * 1_000_000;
/// The pacer stops after this many turns without a tap.
const QUIET_TURNS: u64 = 8;
/// Longer than the reporter takes to ping again after a pause, so that this does not count as the next.
const LEAST_PAUSE: Micros = 50_000;

/// The block through which the taps start the pacer.
pub const WAKE: &str = "WAKE";
/// The block that holds the pacer's last step.
pub const PACE: &str = "PACE";
/// The latest stamp of any kind, and that of the latest ping.
pub const CLOCK: &str = "CLOCK.ET";
pub const PING_HEARD: &str = "PING_HEARD.OUT";
/// Of the blocks that list the taps that a resource has been given.
pub const LEDGER_PREFIX: &str = "LEDGER";
/// A pin of the first block after the manifest.
pub const FIRST_PIN: &str = "IF_USED.G";

/// Whether a block stays while the rest is replaced: the taps, and what they feed or read.
pub fn is_fixture(block: &str) -> bool {
    ["CLOCK", PACE, WAKE].contains(&block)
        || block.starts_with(BLOCK_PREFIX)
        || block.starts_with("DIRTY")
        || block.starts_with(LEDGER_PREFIX)
}

/// The block that knows whether one of a bank's taps has fired since its last frame.
pub fn dirty_block(bank: usize) -> String {
    format!("DIRTY{bank}")
}

/// The input that tells it so.
pub fn dirty_input(bank: usize) -> String {
    format!("{}.S", dirty_block(bank))
}

/// What the first bank's frame says before its taps.
pub fn header(format: Format, banks: usize) -> Vec<Field> {
    let mut fields = vec![
        Field::new("FRAMES", "CV", &ULINT),
        Field::new("STEPPED", "OUT", &TIME),
        Field::new("CLOCK", "ET", &TIME),
        Field::new("RESTED", "OUT", &TIME),
        Field::new("PING_SENT", "OUT", &TIME),
        Field::new("PING_HEARD", "OUT", &TIME),
        Field::new("PING_BEHIND", "OUT", &BOOL),
    ];
    if format.knows_of_pauses() {
        fields.push(Field::new("PAUSED_FOR", "OUT", &TIME));
        fields.push(Field::new("RESUMED", "OUT", &TIME));
    }
    fields.extend((0..banks).map(version));
    fields
}

/// How often a bank has changed.
pub fn version(bank: usize) -> Field {
    Field::new(&format!("VERSION{bank}"), "CV", &ULINT)
}

/// Everything in one bank's frame.
pub fn frame(station: &Station, bank: usize) -> Vec<Field> {
    let banks = station.banks();
    let mut fields = match bank {
        0 => header(station.format, banks.len()),
        _ => vec![version(bank)],
    };
    for tap in &station.taps[banks[bank].clone()] {
        fields.extend(tap.fields());
    }
    fields
}

pub fn build(station: &Station, dialect: Dialect) -> Composite {
    let comment = format!("The taps in {}", station.names.resource);
    let mut builder = Builder::named(&station.type_name("TAPS"), &comment);
    manifest::declare(&mut builder, station);
    lifecycle::start_once(&mut builder);
    lifecycle::cushion(&mut builder, dialect, &station.channel("cushion"));
    let stamps = [("IN1", "CLOCK.ET"), ("IN2", "STEPPED.OUT")];
    builder.block(
        "STAMPED",
        "F_NE",
        &stamps,
        "Has a tap run since the last step?",
    );
    declare_taps(&mut builder, &station.taps);
    ping(&mut builder, station);
    let flush = banks(&mut builder, station);
    pacer(&mut builder, &flush);
    if station.format.knows_of_pauses() {
        remember_pauses(&mut builder);
    }
    builder.on(BEGIN, &["CLOCK.REQ"]);
    builder.finish()
}

/// What can be left of these taps, each of which may have been in any of `banks` banks.
pub fn fixture(names: &Names, taps: &[Tap], banks: usize) -> Network {
    let mut builder = Builder::default();
    declare_taps(&mut builder, taps);
    builder.block(WAKE, "E_REND", &[], "");
    builder.block("PACE", "TIME2TIME", &[], "");
    for bank in 0..banks {
        builder.block(&dirty_block(bank), "E_SR", &[], "");
        for tap in taps {
            builder.on(&tap.event_port(), &[dirty_input(bank), "WAKE.EI1".into()]);
        }
    }
    let feeds: HashMap<String, String> = taps.iter().flat_map(Tap::feeds).collect();
    builder
        .finish()
        .flatten(&names.inner(""), &|port| feeds.get(port).cloned())
}

fn declare_taps(builder: &mut Builder, taps: &[Tap]) {
    for tap in taps {
        tap.declare_before_clock(builder);
    }
    builder.clock("CLOCK");
    for tap in taps {
        tap.declare_after_clock(builder);
    }
}

fn ping(builder: &mut Builder, station: &Station) {
    let channel = station.channel("ping");
    builder.subscriber("PING", "TRUE", &channel, 1, "From the relay");
    builder.latch("PING_SENT", &TIME, "PING.RD_1", "On the relay's clock");
    builder.latch("PING_HEARD", &TIME, "CLOCK.ET", "");
    builder.latch("PING_BEHIND", &BOOL, "RUNNING.Q", "A tap was ahead of it");
    builder.on(OPEN, &["PING.INIT"]);
    let group = [
        "CLOCK.REQ",
        "PING_SENT.REQ",
        "PING_HEARD.REQ",
        "PING_BEHIND.REQ",
        "WAKE.EI1",
    ];
    builder.on("PING.IND", &group);
}

/// Returns the group that sends a frame: the first bank always, and last; the others if changed.
fn banks(builder: &mut Builder, station: &Station) -> Vec<String> {
    let banks = station.banks();
    builder.counter("FRAMES", "TRUE", "Counts the frames");
    let mut flush = vec!["FRAMES.REQ".to_owned()];
    for bank in (0..banks.len()).rev() {
        let dirty = format!("{}.Q", dirty_block(bank));
        let counter = version(bank).block;
        let publisher = format!("BANK{bank}");
        let sources: Vec<String> = frame(station, bank).iter().map(Field::pin).collect();
        let enabled = if bank == 0 { "TRUE" } else { &dirty };
        let channel = station.channel(&format!("bank{bank}"));
        builder.counter(&counter, &dirty, "How often the bank has changed");
        builder.publisher(&publisher, enabled, &channel, &sources, "To the reporter");
        builder.on(OPEN, &[format!("{publisher}.INIT")]);
        flush.extend([format!("{counter}.REQ"), format!("{publisher}.REQ")]);
    }
    for (bank, taps) in banks.into_iter().enumerate() {
        builder.block(&dirty_block(bank), "E_SR", &[], "One of its taps has fired");
        builder.on(BEGIN, &[dirty_input(bank)]);
        flush.push(format!("{}.R", dirty_block(bank)));
        for tap in &station.taps[taps] {
            builder.on(&tap.event_port(), &[dirty_input(bank), "WAKE.EI1".into()]);
        }
    }
    flush
}

fn literal(micros: Micros) -> String {
    Value::Time(micros * 1000).literal()
}

/// After a reset `WAKE` is not armed, so none of this runs with its settings at zero.
fn pacer(builder: &mut Builder, flush: &[String]) {
    let margins = [
        ("G", "RUNNING.Q"),
        ("IN0", &literal(IDLE_MARGIN)),
        ("IN1", &literal(RUNNING_MARGIN)),
    ];
    let turns = [
        ("CU", "TRUE"),
        ("R", "STAMPED.OUT"),
        ("PV", &format!("ULINT#{QUIET_TURNS}")),
    ];
    let late = [("IN1", "CLOCK.ET"), ("IN2", "PACE.OUT")];
    let sum = [("IN1", "STEPPED.OUT"), ("IN2", "MARGIN.OUT")];
    builder.block("WAKE", "E_REND", &[], "Starts the pacer, unless it runs");
    builder.block("RUNNING", "E_SR", &[], "");
    builder.latch("RESTED", &TIME, "PACE.OUT", "Where the last run ended");
    builder.latch("STEPPED", &TIME, "CLOCK.ET", "The last step");
    builder.block("SLOW", "F_GT", &late, "Did this turn take long?");
    builder.block("MARGIN_PICK", "F_SEL", &margins, "");
    builder.latch(
        "MARGIN",
        &TIME,
        "MARGIN_PICK.OUT",
        "Tells running from idle",
    );
    builder.block("PACE_SUM", "F_ADD", &sum, "");
    builder.latch(
        "PACE",
        &TIME,
        "PACE_SUM.OUT",
        "The last step and the margin",
    );
    builder.block("TURNS", "FB_CTU_ULINT", &turns, "Turns since the last tap");
    builder.block("IF_SLOW", "E_PERMIT", &[("PERMIT", "SLOW.OUT")], "");
    builder.block("IF_DONE", "E_SWITCH", &[("G", "TURNS.Q")], "");

    let margin = ["MARGIN_PICK.REQ", "MARGIN.REQ"];
    let pace = ["PACE_SUM.REQ", "PACE.REQ"];
    builder.on("WAKE.EO", &["RUNNING.S", "RESTED.REQ"]);
    builder.on("WAKE.EO", &margin);
    for step in ["WAKE.EO", "IF_DONE.EO0"] {
        builder.on(step, &["STAMPED.REQ", "CLOCK.REQ", "WAKE.R", "STEPPED.REQ"]);
        builder.on(step, &["SLOW.REQ", "TURNS.REQ", "IF_SLOW.EI", "IF_DONE.EI"]);
        builder.on(step, &pace);
    }
    builder.on("IF_SLOW.EO", flush);
    builder.on("IF_DONE.EO1", flush);
    builder.on("IF_DONE.EO1", &["WAKE.EI2", "RUNNING.R"]);
    builder.on("IF_DONE.EO1", &margin);
    builder.on("IF_DONE.EO1", &pace);
    // The first frame lets the reporter begin to ping.
    for start in [OPEN, RESTART_PORTS[1]] {
        builder.on(start, &["WAKE.EI1", "WAKE.EI2"]);
    }
}

/// A pause ends with a run's first step or with a slow one, so the other steps need not look.
fn remember_pauses(builder: &mut Builder) {
    let ends = [("IN1", "STEPPED.OUT"), ("IN2", "LOOKED.OUT")];
    let lengths = [("IN1", "SINCE.OUT"), ("IN2", &literal(LEAST_PAUSE))];
    builder.block("SINCE_SUB", "F_SUB", &ends, "");
    builder.latch("SINCE", &TIME, "SINCE_SUB.OUT", "Since the last look");
    builder.latch("LOOKED", &TIME, "STEPPED.OUT", "");
    builder.block("PAUSED", "F_GT", &lengths, "Was that a pause?");
    builder.block("IF_PAUSED", "E_PERMIT", &[("PERMIT", "PAUSED.OUT")], "");
    builder.latch("PAUSED_FOR", &TIME, "SINCE.OUT", "The last pause");
    builder.latch("RESUMED", &TIME, "LOOKED.OUT", "The step that ended it");
    for look in ["WAKE.EO", "IF_SLOW.EO"] {
        builder.on(look, &["SINCE_SUB.REQ", "SINCE.REQ", "LOOKED.REQ"]);
        builder.on(look, &["PAUSED.REQ", "IF_PAUSED.EI"]);
    }
    builder.on("IF_DONE.EO1", &["LOOKED.REQ"]);
    builder.on("IF_PAUSED.EO", &["PAUSED_FOR.REQ", "RESUMED.REQ"]);
}
