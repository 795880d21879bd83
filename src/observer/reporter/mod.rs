//! The network in our own resource: it takes frames, runs the observers, pings and reports.
//!
//! It works in *passes*, one at a time: copy the banks that are new, run the observers if they
//! have anything to look at, send what is wanted. Its one timer is an `E_CYCLE`, which is never
//! stopped or started while it runs.

mod timing;

use super::builder::Builder;
use super::check::{IN_FORCE, Observer, SCAN, SCANNED, Signal, THRESHOLD};
use super::lifecycle::{self, BEGIN, OPEN};
use super::report::{self, Kind};
use super::station::{Station, calm_gap};
use super::tap::Field;
use super::{manifest, tapping};
use crate::iec61499::network::Composite;
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{DataType, TIME, UDINT, UINT, ULINT, USINT, Value};

pub const TIMER: &str = "TICK";
/// The block that publishes to another resource.
pub const PUBLISHER: &str = "ASK";
/// Makes it report everything now.
pub const REPORT_NOW: &str = "HEARTBEAT.EI";
/// The number of reports that it has tried to send.
pub const SEQUENCE: &str = "SEQUENCE.CV";
/// Changes with every tick.
pub const TICKED: &str = "BEAT_TICKS.CV";
/// The number of the last frame that it has had.
pub const FRAMES: &str = "FRAMES.OUT";
/// The inputs that hold [`super::station::Pace`].
pub const PING_TICKS: &str = "PING_TICKS.PV";
pub const BEAT_TICKS: &str = "BEAT_TICKS.PV";
/// Fewer than fill Linux's default send buffer, even with the longest reports.
const REPORTS_PER_SOCKET: u32 = 64;

/// An input that can be rewritten while the reporter runs.
#[derive(Debug, Clone, PartialEq)]
pub struct Setting {
    pub pin: String,
    pub value: Value,
}

/// The block that sends the reports of a bank.
pub fn sender(bank: usize) -> String {
    format!("SEND{bank}")
}

/// The settings that follow from the station's pace.
pub fn pace_settings(station: &Station) -> Vec<Setting> {
    let setting = |pin: &str, value: Value| Setting {
        pin: pin.into(),
        value,
    };
    let period = station.ping_period();
    let mut settings = vec![
        setting(PING_TICKS, UINT.wrap(station.pace.ping.into())),
        setting(BEAT_TICKS, UINT.wrap(station.pace.beat.into())),
        setting("BEATS.PV", UINT.wrap(station.beats_per_heartbeat().into())),
        setting("PERIOD.IN", UDINT.wrap(period.into())),
    ];
    if station.is_quiet {
        settings.push(setting("CALM.MX", Value::Time(calm_gap(period) * 1000)));
    }
    settings
}

pub fn build(station: &Station, dialect: Dialect) -> Composite {
    let comment = format!("Reports on {}", station.names.resource);
    let mut builder = Builder::named(&station.type_name("REPORTER"), &comment);
    manifest::declare(&mut builder, station);
    lifecycle::start_once(&mut builder);
    lifecycle::cushion(&mut builder, dialect, &station.channel("cushion"));
    builder.block("TURN", "E_REND", &[], "One pass at a time");
    builder.block("WANTED", "E_SR", &[], "This pass ends in a report");
    let copied = receive(&mut builder, station);
    notice_news(&mut builder, station);
    let scanned = observe(&mut builder, station, &copied);
    send(&mut builder, station, &scanned);
    timing::keep_time(&mut builder, station);
    for Setting { pin, value } in pace_settings(station) {
        builder.set(&pin, &value);
    }
    builder.finish()
}

/// Gives each field a block of the name that it has among the taps. Returns the event after that.
fn receive(builder: &mut Builder, station: &Station) -> String {
    // A subscriber that gets RSP while QI is false shows what it holds, and stays open.
    builder.block(
        "LISTEN",
        "E_SR",
        &[],
        "True only while the subscribers open",
    );
    builder.on(BEGIN, &["LISTEN.S"]);
    builder.on("OPENING.EO2", &["LISTEN.R"]);
    let mut event = "TURN.EO".to_owned();
    for bank in 0..station.banks().len() {
        let [subscriber, fresh, if_fresh, copied] =
            ["BANK", "FRESH", "IF_FRESH", "COPIED"].map(|name| format!("{name}{bank}"));
        let fields = tapping::frame(station, bank);
        let channel = station.channel(&format!("bank{bank}"));
        builder.subscriber(
            &subscriber,
            "LISTEN.Q",
            &channel,
            fields.len(),
            "From the taps",
        );
        builder.block(&fresh, "E_SR", &[], "A frame has come");
        builder.block(&if_fresh, "E_SWITCH", &[("G", &format!("{fresh}.Q"))], "");
        builder.on(OPEN, &[format!("{subscriber}.INIT")]);
        builder.on(&format!("{subscriber}.IND"), &[format!("{fresh}.S")]);
        builder.on(&event, &[format!("{if_fresh}.EI")]);
        let copy = format!("{if_fresh}.EO1");
        builder.on(&copy, &[format!("{fresh}.R")]);
        for (position, field) in fields.iter().enumerate() {
            // The first bank's frame also has the version that each other bank should have.
            let name = copy_name(field, bank);
            let source = format!("{subscriber}.RD_{}", position + 1);
            if *field.data_type == ULINT {
                builder.block(&name, "F_ULINT_TO_UDINT", &[("IN", &source)], "");
            } else {
                builder.latch(&name, field.data_type, &source, "");
            }
            builder.on(&copy, &[format!("{name}.REQ")]);
        }
        if bank > 0 {
            builder.on(&copy, &[format!("UNSENT{bank}.S"), "TO_SCAN.S".into()]);
        }
        if bank > 0 && !station.is_quiet {
            builder.on(&copy, &["WANTED.S"]);
        }
        builder.block(&copied, "E_MERGE", &[], "");
        builder.on(&format!("{if_fresh}.EO0"), &[format!("{copied}.EI1")]);
        builder.on(&copy, &[format!("{copied}.EI2")]);
        event = format!("{copied}.EO");
    }
    event
}

fn copy_name(field: &Field, bank: usize) -> String {
    match field.block.as_str() {
        "CLOCK" => "LATEST".into(),
        block if bank > 0 && *block == tapping::version(bank).block => format!("{block}_OWN"),
        block => block.into(),
    }
}

/// What follows from the first bank's frame.
fn notice_news(builder: &mut Builder, station: &Station) {
    let copy = "IF_FRESH0.EO1";
    let mut on_change = |name: &str, of: &DataType, source: &str, targets: &[&str]| {
        let [changed, seen, permit] =
            ["CHANGED", "SEEN", "IF"].map(|part| format!("{name}_{part}"));
        let inputs = [("IN1", source), ("IN2", &format!("{seen}.OUT"))];
        builder.block(&changed, "F_NE", &inputs, "");
        builder.latch(&seen, of, source, "");
        builder.block(
            &permit,
            "E_PERMIT",
            &[("PERMIT", &format!("{changed}.OUT"))],
            "",
        );
        let group = [
            format!("{changed}.REQ"),
            format!("{seen}.REQ"),
            format!("{permit}.EI"),
        ];
        builder.on(copy, &group);
        builder.on(&format!("{permit}.EO"), targets);
    };
    on_change(
        "FRAME",
        &UDINT,
        FRAMES,
        &["MOVED.S", "ANSWERED.S", "IF_OWED.EI", "IF_BEGUN.EI"],
    );
    on_change("ECHO", &TIME, "PING_SENT.OUT", &["TOKEN.EI2"]);
    let on_taps: &[&str] = match station.is_quiet {
        true => &["TO_SCAN.S"],
        false => &["TO_SCAN.S", "WANTED.S"],
    };
    on_change("TAPS", &UDINT, "VERSION0.OUT", on_taps);
    builder.block(
        "OWED",
        "E_SR",
        &[],
        "The answer to the next ping is to be reported",
    );
    builder.block("IF_OWED", "E_PERMIT", &[("PERMIT", "OWED.Q")], "");
    builder.on("IF_OWED.EO", &["OWED.R", "WANTED.S"]);
    if station.is_quiet {
        report_gaps(builder, copy);
    }
}

/// The observers compare stamps, which can hide as much work as the frames are apart.
fn report_gaps(builder: &mut Builder, copy: &str) {
    let ends = [("IN1", "LATEST.OUT"), ("IN2", "EARLIER.OUT")];
    builder.block("GAP_SUB", "F_SUB", &ends, "");
    builder.latch("GAP", &TIME, "GAP_SUB.OUT", "Since the frame before");
    builder.latch("EARLIER", &TIME, "STEPPED.OUT", "");
    builder.block(
        "CALM",
        "F_LIMIT",
        &[("MN", "TIME#0ns"), ("IN", "GAP.OUT")],
        "",
    );
    builder.latch("CALM_GAP", &TIME, "CALM.OUT", "");
    let gaps = [("IN1", "GAP.OUT"), ("IN2", "CALM_GAP.OUT")];
    builder.block(
        "UNUSUAL",
        "F_NE",
        &gaps,
        "Is it long, or has the clock wrapped?",
    );
    builder.block("IF_UNUSUAL", "E_PERMIT", &[("PERMIT", "UNUSUAL.OUT")], "");
    builder.on(copy, &["GAP_SUB.REQ", "GAP.REQ", "EARLIER.REQ", "CALM.REQ"]);
    builder.on(copy, &["CALM_GAP.REQ", "UNUSUAL.REQ", "IF_UNUSUAL.EI"]);
    builder.on("IF_UNUSUAL.EO", &["WANTED.S"]);
}

/// Runs the observers in a row. Returns the event after the last.
fn observe(builder: &mut Builder, station: &Station, copied: &str) -> String {
    builder.counter("MISSES", "TRUE", "How often an observer missed an event");
    builder.block("LATE", "E_SR", &[], "Some work is overdue");
    builder.block("TO_SCAN", "E_SR", &[], "A tap has fired, or work is open");
    builder.block("NOTICED", "E_SPLIT", &[], "Lets the frame's news arrive");
    builder.block("IF_TO_SCAN", "E_SWITCH", &[("G", "TO_SCAN.Q")], "");
    builder.on(copied, &["NOTICED.EI"]);
    builder.on("NOTICED.EO1", &["IF_TO_SCAN.EI"]);
    builder.on("IF_TO_SCAN.EO0", &["SETTLE.EI"]);
    builder.on("IF_TO_SCAN.EO1", &["TO_SCAN.R"]);
    let mut previous = "IF_TO_SCAN.EO1".to_owned();
    for observer in &station.observers {
        let name = &observer.name;
        instantiate(builder, station, observer);
        builder.on(&previous, &[format!("{name}.{SCAN}")]);
        for signal in observer.check.signals() {
            let targets: &[&str] = match signal {
                Signal::Busy => &["TO_SCAN.S"],
                // Only a frame from after the threshold proves that the work is still open.
                Signal::Due => &["OWED.S", "TOKEN.EI1"],
                Signal::Late => &["LATE.S"],
                Signal::Alarm => &["WANTED.S"],
                Signal::Missed => &["MISSES.REQ", "WANTED.S"],
            };
            builder.on(&format!("{name}.{}", signal.port()), targets);
        }
        previous = format!("{name}.{SCANNED}");
    }
    builder.block(
        "SETTLE",
        "E_SPLIT",
        &[],
        "Lets the last observer's signals arrive",
    );
    builder.on(&previous, &["SETTLE.EI"]);
    "SETTLE.EO1".into()
}

fn instantiate(builder: &mut Builder, station: &Station, observer: &Observer) {
    let sources: Vec<(String, String)> = observer
        .inputs(&station.taps)
        .into_iter()
        .map(|input| (input.port, format!("{}.OUT", input.block)))
        .collect();
    let mut inputs: Vec<(&str, &str)> = Vec::new();
    for (port, source) in &sources {
        inputs.push((port, source));
    }
    let threshold = observer.threshold.literal();
    if observer.check.threshold_pin().is_some() {
        inputs.push((THRESHOLD, &threshold));
    }
    builder.block(&observer.name, &observer.name, &inputs, &observer.comment);
    builder
        .composite
        .parts
        .push(observer.composite(&station.taps));
}

/// The sources of one bank's report, as [`report`] reads them.
fn report_sources(station: &Station, bank: usize) -> Vec<String> {
    let banks = station.banks();
    let byte = |number: usize| USINT.wrap(number as i128).literal();
    let copy = |field: &Field| format!("{}.OUT", copy_name(field, bank));
    let mut sources = vec![
        UINT.wrap(report::format_word(station.format, bank).into())
            .literal(),
        ULINT.wrap(station.id.into()).literal(),
        UDINT.wrap(station.layout().into()).literal(),
        "NUMBER.OUT".into(),
        "CLOCK.ET".into(),
    ];
    if bank == 0 {
        sources.extend([byte(banks.len()), "PERIOD.OUT".into(), "MISSED.OUT".into()]);
        sources.extend(
            tapping::header(station.format, banks.len())
                .iter()
                .map(copy),
        );
    } else {
        sources.push(copy(&tapping::version(bank)));
    }
    for position in banks[bank].clone() {
        let tap = &station.taps[position];
        sources.push(byte(Kind::of(tap).tag(tap.surroundings).into()));
        sources.push(UDINT.wrap(tap.point.key().into()).literal());
        sources.extend(tap.fields().iter().map(copy));
        for observer in station.vouching_for(position) {
            sources.push(byte(Kind::Bound.tag(tap.surroundings).into()));
            sources.push(
                UDINT
                    .wrap(station.taps[observer.start].point.key().into())
                    .literal(),
            );
            sources.push(format!("{}.{IN_FORCE}", observer.name));
        }
    }
    sources
}

fn send(builder: &mut Builder, station: &Station, scanned: &str) {
    let banks = station.banks().len();
    builder.block("IF_WANTED", "E_SWITCH", &[("G", "WANTED.Q")], "");
    builder.clock("CLOCK");
    builder.block("PERIOD", "UDINT2UDINT", &[], "Microseconds between pings");
    builder.block("MISSED", "F_ULINT_TO_UDINT", &[("IN", "MISSES.CV")], "");
    builder.counter("SEQUENCE", "TRUE", "");
    builder.block(
        "NUMBER",
        "F_ULINT_TO_UDINT",
        &[("IN", "SEQUENCE.CV")],
        "Of the report",
    );
    builder.block("LIVE", "E_SR", &[], "The sockets are open");
    builder.on(BEGIN, &["CLOCK.REQ", "LIVE.S"]);
    builder.on(scanned, &["IF_WANTED.EI"]);
    builder.on("IF_WANTED.EO0", &["TURN.EI2"]);
    builder.on(
        "IF_WANTED.EO1",
        &["WANTED.R", "CLOCK.REQ", "PERIOD.REQ", "MISSED.REQ"],
    );

    // The first bank's report comes last, and says that the others are complete.
    let mut event = "IF_WANTED.EO1".to_owned();
    let mut reopen = Vec::new();
    for bank in (0..banks).rev() {
        let sender = sender(bank);
        let sending = if bank == 0 {
            builder.on(&event, &["IF_FULL.EI"]);
            event.clone()
        } else {
            let [unsent, if_unsent, passed] =
                ["UNSENT", "IF_UNSENT", "PASSED"].map(|name| format!("{name}{bank}"));
            builder.block(&unsent, "E_SR", &[], "The monitor has not had this frame");
            builder.block(&if_unsent, "E_SWITCH", &[("G", &format!("{unsent}.Q"))], "");
            builder.block(&passed, "E_MERGE", &[], "");
            builder.on(&event, &[format!("{if_unsent}.EI")]);
            builder.on(&format!("{if_unsent}.EO0"), &[format!("{passed}.EI1")]);
            let sending = format!("{if_unsent}.EO1");
            builder.on(&sending, &[format!("{unsent}.R"), format!("{passed}.EI2")]);
            event = format!("{passed}.EO");
            sending
        };
        builder.on(
            &sending,
            &[
                "SEQUENCE.REQ",
                "NUMBER.REQ",
                &format!("{sender}.REQ"),
                "SENT.CU",
            ],
        );
        let sources = report_sources(station, bank);
        let monitor = station.monitor.to_string();
        builder.publisher(
            &sender,
            "LIVE.Q",
            &monitor,
            &sources,
            "The report, over UDP",
        );
        reopen.push(format!("{sender}.INIT"));
    }
    renew_sockets(builder, &reopen);
}

/// FORTE's sends block. While the monitor's host does not answer ARP, the kernel keeps the reports
/// and charges them to their socket, and a full one would stall the reporter. A new one is empty.
fn renew_sockets(builder: &mut Builder, reopen: &[String]) {
    let limit = format!("UINT#{REPORTS_PER_SOCKET}");
    builder.block(
        "SENT",
        "E_CTU",
        &[("PV", &limit)],
        "Reports on these sockets",
    );
    builder.block("IF_FULL", "E_SWITCH", &[("G", "SENT.Q")], "");
    builder.on("IF_FULL.EO0", &["TURN.EI2"]);
    builder.on("IF_FULL.EO1", &["LIVE.R", "SENT.R"]);
    builder.on("SENT.RO", &["LIVE.S", "TURN.EI2"]);
    // A failed send closes its socket, so every heartbeat opens them as well.
    for event in [OPEN, "IF_FULL.EO1", "SENT.RO", "HEARTBEAT.EO1"] {
        builder.on(event, reopen);
    }
}
