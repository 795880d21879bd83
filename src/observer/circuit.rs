//! The observer's network of standard blocks.
//!
//! FORTE runs a resource's events from one first-in, first-out queue, and a block samples its inputs when its turn
//! comes. So blocks fed by one event run back to back, and what must stay consistent is updated that way. Nothing
//! here depends on the order within such a group, which an IDE is free to change.
//!
//! Three more rules come from the runtimes: a timer is never stopped, nor started twice in a row; every generic
//! output feeds a typed input, or 2.x leaves it without a type; and application data meets only generic inputs,
//! because a typed one would change the connection that the application itself reads.

use super::report::{HISTORY, format_word};
use super::{HEARTBEAT_MS, Observer, REPORTS_PER_SOCKET, Shape, Stage};
use crate::iec61499::network::{Block, Carries, Composite, Connection, Network, Port};
use crate::iec61499::value::{STRING, UINT, ULINT, Value, WSTRING};

#[derive(Default)]
struct Circuit {
    network: Network,
    /// The sources of the report's fields, after its format and id.
    fields: Vec<String>,
}

impl Circuit {
    /// An input is connected if its source names a pin or a port, and otherwise set to that literal.
    fn block(
        &mut self,
        cell: (u32, u32),
        name: &str,
        type_name: &str,
        inputs: &[(&str, &str)],
        comment: &str,
    ) {
        let mut block = Block {
            name: name.into(),
            type_name: type_name.into(),
            comment: comment.into(),
            cell,
            parameters: Vec::new(),
        };
        for &(input, source) in inputs {
            match Value::parse(source) {
                Some(_) => block.parameters.push((input.into(), source.into())),
                None => self.connect(Carries::Data, source, &format!("{name}.{input}")),
            }
        }
        self.network.blocks.push(block);
    }

    fn connect(&mut self, carries: Carries, from: &str, to: &str) {
        self.network.connections.push(Connection {
            from: from.into(),
            to: to.into(),
            carries,
        });
    }

    fn on(&mut self, event: &str, targets: &[&str]) {
        targets
            .iter()
            .for_each(|target| self.connect(Carries::Event, event, target));
    }

    fn report(&mut self, sources: &[&str]) {
        self.fields
            .extend(sources.iter().map(|&source| source.into()));
    }

    /// Record, heartbeat, clock and threshold.
    fn base(&mut self, shape: Shape) {
        let bound = if shape.is_sampled() {
            "LREAL2LREAL"
        } else {
            "TIME2TIME"
        };
        self.block(
            (0, 0),
            "RECORD",
            "STRING2STRING",
            &[("IN", "RECORD_TEXT")],
            "Says what this observer is",
        );
        self.block(
            (1, 0),
            "BEAT",
            "E_CYCLE",
            &[("DT", "HEARTBEAT")],
            "Heartbeat",
        );
        self.block(
            (2, 0),
            "WAKE",
            "E_SPLIT",
            &[],
            "Reopens the socket after a failed send, then reports",
        );
        self.block(
            (0, 1),
            "CLOCK",
            "FB_TON",
            &[("IN", "TRUE"), ("PT", "TIME#36500d")],
            "ET is a monotonic clock",
        );
        self.block(
            (1, 1),
            "BOUND",
            bound,
            &[("IN", "THRESHOLD")],
            "The threshold",
        );
        self.on("INIT", &["RECORD.REQ"]);
        self.on("RECORD.CNF", &["BEAT.START", "WAKE.EI", "IF_LIVE.EI"]);
        self.on("BEAT.EO", &["WAKE.EI"]);
        self.on("WAKE.EO1", &["CLOCK.REQ", "BOUND.REQ", "SEND.INIT"]);
        self.on("WAKE.EO2", &["TURN.EI1"]);
        self.report(&["NUMBER.OUT", "CLOCK.ET", "BOUND.OUT"]);
    }

    /// Counts an event and stamps it. The adder feeds itself, so events that are queued together all count.
    fn counter(&mut self, row: u32, event: &str) {
        let [add, count, time] = ["ADD", "COUNT", "TIME"].map(|part| format!("{event}_{part}"));
        let (sum, what) = (format!("{add}.OUT"), event.to_lowercase());
        self.block(
            (1, row),
            &count,
            "UDINT2UDINT",
            &[("IN", &sum)],
            &format!("Number of the last {what}"),
        );
        self.block(
            (0, row),
            &add,
            "F_ADD",
            &[("IN1", &sum), ("IN2", "UDINT#1")],
            &format!("Counts each {what}"),
        );
        self.block(
            (2, row),
            &time,
            "TIME2TIME",
            &[("IN", "CLOCK.ET")],
            &format!("Time of the last {what}"),
        );
        self.on(event, &["CLOCK.REQ", &format!("{add}.REQ")]);
        self.on(
            &format!("{add}.CNF"),
            &[&format!("{count}.REQ"), &format!("{time}.REQ")],
        );
        self.report(&[&format!("{count}.OUT"), &format!("{time}.OUT")]);
    }

    /// Keeps a timer going until the last item is older than the root's limit. `EXPIRED.EO` is its expiry.
    ///
    /// 2.0.1 clears a timer's list entry after announcing its expiry. Starting it again in between cuts other
    /// timers off that list for good, the application's too. So two take turns: when one expires, the timer thread
    /// has long finished with the other.
    fn watchdog(&mut self, wait: &str) {
        self.block(
            (2, 4),
            "AGE",
            "TIME2TIME",
            &[("IN", "AGE_SUB.OUT")],
            "Time since the last start",
        );
        self.block(
            (1, 4),
            "AGE_SUB",
            "F_SUB",
            &[("IN1", "CLOCK.ET"), ("IN2", "START_TIME.OUT")],
            "",
        );
        self.block(
            (3, 4),
            "IN_TIME",
            "F_LE",
            &[("IN1", "AGE.OUT"), ("IN2", "ROOT_LIMIT")],
            "Within the root's limit?",
        );
        self.block(
            (5, 4),
            "REARM",
            "E_PERMIT",
            &[("PERMIT", "IN_TIME.OUT")],
            "",
        );
        self.block(
            (6, 4),
            "IDLE",
            "E_REND",
            &[],
            "Only when neither timer runs",
        );
        self.block(
            (7, 4),
            "PICK",
            "E_SWITCH",
            &[("G", "EXPIRED.Q")],
            "The timers take turns",
        );
        self.block((9, 4), "EXPIRED", "E_SR", &[], "Which timer expired last");
        for (row, timer, picked, mark) in [
            (4, "WATCH1", "PICK.EO0", "EXPIRED.S"),
            (5, "WATCH2", "PICK.EO1", "EXPIRED.R"),
        ] {
            self.block(
                (8, row),
                timer,
                "E_DELAY",
                &[("DT", wait)],
                "Always left to expire",
            );
            self.on(picked, &[&format!("{timer}.START")]);
            self.on(&format!("{timer}.EO"), &[mark, "IDLE.R"]);
        }
        self.on("RECORD.CNF", &["IDLE.EI2"]);
        self.on("EXPIRED.EO", &["IDLE.EI2"]);
        self.on("IDLE.EO", &["PICK.EI"]);
        self.on("AGE_SUB.CNF", &["AGE.REQ"]);
        self.on("AGE.CNF", &["IN_TIME.REQ"]);
        self.on("REARM.EO", &["IDLE.EI1"]);
    }

    /// With one item at a time the device knows when it is due: sleep until then, and report if it is still open.
    fn serial_watchdog(&mut self) {
        self.watchdog("WAIT.OUT");
        self.block((3, 2), "OPEN", "E_SR", &[], "An item is inside");
        self.block((0, 4), "IF_OPEN", "E_PERMIT", &[("PERMIT", "OPEN.Q")], "");
        self.block(
            (4, 6),
            "REST",
            "TIME2TIME",
            &[("IN", "REST_SUB.OUT")],
            "Gives the difference its type",
        );
        self.block(
            (3, 6),
            "REST_SUB",
            "F_SUB",
            &[("IN1", "BOUND.OUT"), ("IN2", "AGE.OUT")],
            "Time left",
        );
        self.block(
            (3, 5),
            "LATE",
            "F_GT",
            &[("IN1", "AGE.OUT"), ("IN2", "BOUND.OUT")],
            "Past the threshold?",
        );
        self.block(
            (4, 4),
            "WAIT",
            "F_SEL",
            &[
                ("G", "LATE.OUT"),
                ("IN0", "REST_SUB.OUT"),
                ("IN1", "RECHECK"),
            ],
            "When to look again",
        );
        self.block(
            (5, 5),
            "IF_LATE",
            "E_PERMIT",
            &[("PERMIT", "LATE.OUT")],
            "Overdue",
        );
        self.on("START_ADD.CNF", &["OPEN.S", "BOUND.REQ"]);
        self.on("FINISH_ADD.CNF", &["OPEN.R"]);
        self.on("START_COUNT.CNF", &["IF_OPEN.EI"]);
        self.on("EXPIRED.EO", &["CLOCK.REQ", "IF_OPEN.EI"]);
        self.on("IF_OPEN.EO", &["AGE_SUB.REQ"]);
        self.on("AGE.CNF", &["REST_SUB.REQ", "LATE.REQ"]);
        self.on("LATE.CNF", &["WAIT.REQ", "IF_LATE.EI"]);
        self.on("WAIT.CNF", &["REARM.EI"]);
        self.on("IF_LATE.EO", &["TURN.EI1"]);
    }

    /// With several items inside only the monitor knows which are due, so a timer keeps telling it the time.
    fn polling_watchdog(&mut self) {
        self.watchdog("RECHECK");
        self.on("START_COUNT.CNF", &["IDLE.EI1"]);
        self.on("EXPIRED.EO", &["CLOCK.REQ", "AGE_SUB.REQ", "TURN.EI1"]);
        self.on("IN_TIME.CNF", &["REARM.EI"]);
    }

    /// Reports a slow item or an overlap, and keeps the last items in a shift register, each with its number.
    fn quiet_judge(&mut self) {
        self.block(
            (4, 2),
            "OVERLAP",
            "E_PERMIT",
            &[("PERMIT", "OPEN.Q")],
            "A start while an item is inside",
        );
        self.block(
            (3, 3),
            "TOOK",
            "F_SUB",
            &[("IN1", "CLOCK.ET"), ("IN2", "START_TIME.OUT")],
            "The item's latency",
        );
        self.on("START", &["OVERLAP.EI"]);
        self.on("OVERLAP.EO", &["TURN.EI1"]);
        self.on("FINISH_ADD.CNF", &["TOOK.REQ"]);
        self.report(&["OPEN.Q", "TOOK.OUT"]);
        let parts = [
            ("COUNT", "UDINT2UDINT", "FINISH_COUNT"),
            ("TIME", "TIME2TIME", "FINISH_TIME"),
            ("TOOK", "TIME2TIME", "TOOK"),
        ];
        for age in 1..=HISTORY as u32 {
            let shift = if age == HISTORY as u32 {
                "FINISH_COUNT.CNF".into()
            } else {
                format!("PAST{}_COUNT.CNF", age + 1)
            };
            for (row, (part, type_name, newest)) in (7..).zip(parts) {
                let name = format!("PAST{age}_{part}");
                let source = if age == 1 {
                    format!("{newest}.OUT")
                } else {
                    format!("PAST{}_{part}.OUT", age - 1)
                };
                self.block((age - 1, row), &name, type_name, &[("IN", &source)], "");
                self.on(&shift, &[&format!("{name}.REQ")]);
                self.report(&[&format!("{name}.OUT")]);
            }
        }
        self.unless_within("TOOK.CNF", "TOOK.OUT");
    }

    /// Asks "within?" and not "over?", so that a comparison the runtime cannot make leads to a report.
    fn unless_within(&mut self, event: &str, value: &str) {
        self.block(
            (4, 3),
            "WITHIN",
            "F_GE",
            &[("IN1", "BOUND.OUT"), ("IN2", value)],
            "Within the threshold?",
        );
        self.block(
            (5, 3),
            "IF_OVER",
            "E_SWITCH",
            &[("G", "WITHIN.OUT")],
            "Violation",
        );
        self.on(event, &["WITHIN.REQ"]);
        self.on("WITHIN.CNF", &["IF_OVER.EI"]);
        self.on("IF_OVER.EO0", &["TURN.EI1"]);
    }

    /// One report at a time; causes that come together share the next.
    fn sender(&mut self, shape: Shape) {
        self.block((4, 0), "TURN", "E_REND", &[], "One report at a time");
        self.block(
            (6, 0),
            "NUMBER",
            "UDINT2UDINT",
            &[("IN", "NEXT.OUT")],
            "Sequence number",
        );
        self.block(
            (5, 0),
            "NEXT",
            "F_ADD",
            &[("IN1", "NUMBER.OUT"), ("IN2", "UDINT#1")],
            "",
        );
        let format = Value::Int(&UINT, format_word(shape).into()).literal();
        let fields = std::mem::take(&mut self.fields);
        let sources = [format.as_str(), "OBSERVER_ID"]
            .into_iter()
            .chain(fields.iter().map(String::as_str));
        let names: Vec<String> = (1..=fields.len() + 2).map(|n| format!("SD_{n}")).collect();
        let inputs: Vec<_> = [("QI", "LIVE.Q"), ("ID", "MONITOR")]
            .into_iter()
            .chain(names.iter().map(String::as_str).zip(sources))
            .collect();
        self.block(
            (8, 0),
            "SEND",
            &format!("PUBLISH_{}", names.len()),
            &inputs,
            "The report, over UDP",
        );
        self.on("TURN.EO", &["NEXT.REQ"]);
        self.on("NEXT.CNF", &["NUMBER.REQ"]);
        self.on("NUMBER.CNF", &["SEND.REQ"]);
    }

    /// Ends each turn, and now and then renews the socket first.
    ///
    /// FORTE's sends block. While the monitor's host does not answer ARP, the kernel keeps the reports and charges
    /// them to their socket, and a full one would stall the whole resource. A new socket starts empty.
    fn renewal(&mut self) {
        self.block(
            (6, 1),
            "SENT",
            "E_CTU",
            &[("PV", &format!("UINT#{REPORTS_PER_SOCKET}"))],
            "Reports on this socket",
        );
        self.block(
            (7, 1),
            "IF_FULL",
            "E_SWITCH",
            &[("G", "SENT.Q")],
            "Renews it before a send could block",
        );
        self.block((6, 2), "LIVE", "E_SR", &[], "The socket is open");
        self.block((7, 2), "IF_LIVE", "E_SWITCH", &[("G", "LIVE.Q")], "");
        self.on("TURN.EO", &["SENT.CU"]);
        self.on("SENT.CUO", &["IF_FULL.EI"]);
        self.on("IF_FULL.EO0", &["TURN.EI2"]);
        self.on("IF_FULL.EO1", &["SENT.R"]);
        self.on("SENT.RO", &["LIVE.R"]);
        self.on("LIVE.EO", &["SEND.INIT", "IF_LIVE.EI"]);
        self.on("IF_LIVE.EO0", &["LIVE.S"]);
        self.on("IF_LIVE.EO1", &["TURN.EI2"]);
    }
}

fn network(shape: Shape) -> Network {
    let mut circuit = Circuit::default();
    circuit.base(shape);
    let events: &[&str] = if shape.is_sampled() {
        &["SAMPLE"]
    } else {
        &["START", "FINISH"]
    };
    for (row, event) in (2..).zip(events) {
        circuit.counter(row, event);
        if !shape.is_quiet() {
            circuit.on(&format!("{event}_COUNT.CNF"), &["TURN.EI1"]);
        }
    }
    match shape {
        _ if shape.is_sampled() => circuit.report(&["READING"]),
        _ if shape.overlaps() => circuit.polling_watchdog(),
        _ => circuit.serial_watchdog(),
    }
    match shape {
        Shape::Quiet => circuit.quiet_judge(),
        Shape::SampledQuiet => circuit.unless_within("SAMPLE", "READING"),
        _ if shape.is_keyed() => circuit.report(&["START_KEY", "FINISH_KEY"]),
        _ => {}
    }
    circuit.sender(shape);
    circuit.renewal();
    circuit.network
}

pub fn build(observer: &Observer, stage: Stage) -> Composite {
    let design = &observer.design;
    let event = |name, comment: String| Port {
        name,
        data_type: None,
        initial: None,
        with: "",
        comment,
    };
    let setting = |name, value: &Value, comment: &str| Port {
        name,
        data_type: Some(value.data_type().name),
        initial: Some(value.literal()),
        with: "INIT",
        comment: comment.into(),
    };
    let mut ports = vec![event("INIT", "From START.COLD and START.WARM".into())];
    for (name, pin) in design.tapped().collect::<Vec<_>>().into_iter().rev() {
        let with = if name == "READING" {
            Some("SAMPLE")
        } else {
            name.strip_suffix("_KEY")
        };
        let port = event(name, format!("From {pin}"));
        ports.push(Port {
            data_type: with.map(|_| "ANY"),
            with: with.unwrap_or_default(),
            ..port
        });
    }
    let comments = [
        "What the sub-contract guarantees",
        "The root contract's limit",
        "How often open work is looked at again",
    ];
    let settings = design
        .shape
        .settings()
        .iter()
        .zip(&observer.settings)
        .zip(comments);
    ports.extend(settings.map(|((name, value), comment)| setting(*name, value, comment)));
    // Periods that differ keep the heartbeats of one resource from expiring in the same tick.
    let heartbeat = Value::milliseconds((HEARTBEAT_MS - design.id % 101) as f64);
    ports.extend([
        setting("HEARTBEAT", &heartbeat, "The longest silence"),
        setting(
            "MONITOR",
            &Value::Text(&WSTRING, design.monitor.to_string()),
            "Where reports go",
        ),
        setting(
            "OBSERVER_ID",
            &Value::Int(&ULINT, design.id.into()),
            "Ties reports to this observer",
        ),
        setting(
            "RECORD_TEXT",
            &Value::Text(&STRING, design.record(stage)),
            "Lets deploy and status recognise it",
        ),
    ]);
    Composite {
        name: design.name.clone(),
        comment: String::new(),
        description: String::new(),
        ports,
        network: network(design.shape),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::iec61499::names::split;
    use crate::iec61499::standard::Interface;
    use std::collections::HashSet;

    #[test]
    fn no_timer_is_ever_stopped_and_no_two_blocks_share_a_cell() {
        for network in Shape::ALL.map(network) {
            assert!(
                network
                    .connections
                    .iter()
                    .all(|connection| !connection.to.ends_with(".STOP"))
            );
            assert_eq!(
                network
                    .blocks
                    .iter()
                    .map(|block| block.cell)
                    .collect::<HashSet<_>>()
                    .len(),
                network.blocks.len()
            );
        }
    }

    #[test]
    fn generic_outputs_meet_a_typed_input_and_application_data_never_does() {
        for (shape, network) in Shape::ALL.map(|shape| (shape, network(shape))) {
            let is_typed = |pin: &str| {
                let (block, name) = split(pin);
                let pins =
                    Interface::of(&network.blocks.iter().find(|b| b.name == block)?.type_name)?;
                pins.inputs
                    .iter()
                    .chain(&pins.outputs)
                    .find(|(known, _)| known == name)
                    .map(|(_, of)| of.is_some())
            };
            for connection in network
                .connections
                .iter()
                .filter(|connection| connection.carries == Carries::Data)
            {
                let typed_target = network
                    .connections
                    .iter()
                    .any(|c| c.from == connection.from && is_typed(&c.to) == Some(true));
                assert!(
                    is_typed(&connection.from) != Some(false) || typed_target,
                    "{connection:?}"
                );
                assert!(
                    !shape.ports().contains(&connection.from.as_str()) || !typed_target,
                    "{connection:?}"
                );
            }
        }
    }
}
