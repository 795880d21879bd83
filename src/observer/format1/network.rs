//! The blocks and connections of format 1. They are never built again, so no values are given.

use super::report::HISTORY;
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::observer::Shape;
use std::collections::HashSet;

// In these lists `NAME:TYPE` is a block, `from>to,to` are event connections, and `from=to,to` are
// data connections. A source without a dot is a port.

const BASE: &str = "RECORD:STRING2STRING BEAT:E_CYCLE WAKE:E_SPLIT CLOCK:FB_TON \
    INIT>RECORD.REQ RECORD.CNF>BEAT.START,WAKE.EI,IF_LIVE.EI BEAT.EO>WAKE.EI \
    WAKE.EO1>CLOCK.REQ,BOUND.REQ,SEND.INIT WAKE.EO2>TURN.EI1";

/// For each tapped event, with its name in place of `@`.
const COUNTER: &str = "@_COUNT:UDINT2UDINT @_ADD:F_ADD @_TIME:TIME2TIME \
    @_ADD.OUT=@_COUNT.IN,@_ADD.IN1 CLOCK.ET=@_TIME.IN @>CLOCK.REQ,@_ADD.REQ \
    @_ADD.CNF>@_COUNT.REQ,@_TIME.REQ";

const WATCHDOG: &str = "AGE:TIME2TIME AGE_SUB:F_SUB IN_TIME:F_LE REARM:E_PERMIT IDLE:E_REND \
    PICK:E_SWITCH EXPIRED:E_SR WATCH1:E_DELAY WATCH2:E_DELAY \
    AGE_SUB.OUT=AGE.IN CLOCK.ET=AGE_SUB.IN1 START_TIME.OUT=AGE_SUB.IN2 AGE.OUT=IN_TIME.IN1 \
    IN_TIME.OUT=REARM.PERMIT EXPIRED.Q=PICK.G PICK.EO0>WATCH1.START PICK.EO1>WATCH2.START \
    WATCH1.EO>EXPIRED.S,IDLE.R WATCH2.EO>EXPIRED.R,IDLE.R RECORD.CNF>IDLE.EI2 EXPIRED.EO>IDLE.EI2 \
    IDLE.EO>PICK.EI AGE_SUB.CNF>AGE.REQ AGE.CNF>IN_TIME.REQ REARM.EO>IDLE.EI1";

const SERIAL: &str = "OPEN:E_SR IF_OPEN:E_PERMIT REST:TIME2TIME REST_SUB:F_SUB LATE:F_GT \
    WAIT:F_SEL IF_LATE:E_PERMIT WAIT.OUT=WATCH1.DT,WATCH2.DT OPEN.Q=IF_OPEN.PERMIT \
    REST_SUB.OUT=REST.IN,WAIT.IN0 BOUND.OUT=REST_SUB.IN1,LATE.IN2 AGE.OUT=REST_SUB.IN2,LATE.IN1 \
    LATE.OUT=WAIT.G,IF_LATE.PERMIT START_ADD.CNF>OPEN.S,BOUND.REQ FINISH_ADD.CNF>OPEN.R \
    START_COUNT.CNF>IF_OPEN.EI EXPIRED.EO>CLOCK.REQ,IF_OPEN.EI IF_OPEN.EO>AGE_SUB.REQ \
    AGE.CNF>REST_SUB.REQ,LATE.REQ LATE.CNF>WAIT.REQ,IF_LATE.EI WAIT.CNF>REARM.EI \
    IF_LATE.EO>TURN.EI1";

const OVERLAPPING: &str =
    "START_COUNT.CNF>IDLE.EI1 EXPIRED.EO>CLOCK.REQ,AGE_SUB.REQ,TURN.EI1 IN_TIME.CNF>REARM.EI";

const QUIET: &str = "OVERLAP:E_PERMIT TOOK:F_SUB OPEN.Q=OVERLAP.PERMIT CLOCK.ET=TOOK.IN1 \
    START_TIME.OUT=TOOK.IN2 START>OVERLAP.EI OVERLAP.EO>TURN.EI1 FINISH_ADD.CNF>TOOK.REQ \
    TOOK.CNF>WITHIN.REQ TOOK.OUT=WITHIN.IN2";

const SAMPLED_QUIET: &str = "SAMPLE>WITHIN.REQ READING=WITHIN.IN2";

const COMPARISON: &str = "WITHIN:F_GE IF_OVER:E_SWITCH BOUND.OUT=WITHIN.IN1 WITHIN.OUT=IF_OVER.G \
    WITHIN.CNF>IF_OVER.EI IF_OVER.EO0>TURN.EI1";

const SENDER: &str = "TURN:E_REND NUMBER:UDINT2UDINT NEXT:F_ADD SENT:E_CTU IF_FULL:E_SWITCH \
    LIVE:E_SR IF_LIVE:E_SWITCH NEXT.OUT=NUMBER.IN NUMBER.OUT=NEXT.IN1 LIVE.Q=SEND.QI,IF_LIVE.G \
    SENT.Q=IF_FULL.G TURN.EO>NEXT.REQ,SENT.CU NEXT.CNF>NUMBER.REQ NUMBER.CNF>SEND.REQ \
    SENT.CUO>IF_FULL.EI IF_FULL.EO0>TURN.EI2 IF_FULL.EO1>SENT.R SENT.RO>LIVE.R \
    LIVE.EO>SEND.INIT,IF_LIVE.EI IF_LIVE.EO0>LIVE.S IF_LIVE.EO1>TURN.EI2";

/// The shift register of a quiet observer. Its outputs are added to `fields`.
fn history(fields: &mut Vec<String>) -> String {
    let mut text = String::new();
    for age in 1..=HISTORY {
        let shift = match age {
            HISTORY => "FINISH_COUNT".into(),
            _ => format!("PAST{}_COUNT", age + 1),
        };
        for (part, type_name, newest) in [
            ("COUNT", "UDINT2UDINT", "FINISH_COUNT"),
            ("TIME", "TIME2TIME", "FINISH_TIME"),
            ("TOOK", "TIME2TIME", "TOOK"),
        ] {
            let name = format!("PAST{age}_{part}");
            let source = match age {
                1 => newest.into(),
                _ => format!("PAST{}_{part}", age - 1),
            };
            text += &format!(" {name}:{type_name} {source}.OUT={name}.IN {shift}.CNF>{name}.REQ");
            fields.push(format!("{name}.OUT"));
        }
    }
    text
}

fn words(shape: Shape) -> String {
    let (bound, events): (&str, &[&str]) = match shape.is_sampled() {
        true => ("LREAL2LREAL", &["SAMPLE"]),
        false => ("TIME2TIME", &["START", "FINISH"]),
    };
    let mut text = format!("{BASE} BOUND:{bound} {SENDER}");
    let mut fields = Vec::from(["NUMBER.OUT", "CLOCK.ET", "BOUND.OUT"].map(String::from));
    for event in events {
        text += &format!(" {}", COUNTER.replace('@', event));
        fields.extend([format!("{event}_COUNT.OUT"), format!("{event}_TIME.OUT")]);
        if !shape.is_quiet() {
            text += &format!(" {event}_COUNT.CNF>TURN.EI1");
        }
    }
    match shape {
        _ if shape.is_sampled() => fields.push("READING".into()),
        _ if shape.overlaps() => text += &format!(" {WATCHDOG} {OVERLAPPING}"),
        _ => text += &format!(" {WATCHDOG} {SERIAL}"),
    }
    match shape {
        Shape::Quiet => {
            fields.extend(["OPEN.Q".into(), "TOOK.OUT".into()]);
            text += &format!(" {QUIET} {COMPARISON}{}", history(&mut fields));
        }
        Shape::SampledQuiet => text += &format!(" {SAMPLED_QUIET} {COMPARISON}"),
        _ if shape.is_keyed() => fields.extend(["START_KEY".into(), "FINISH_KEY".into()]),
        _ => {}
    }
    // The format and the id come first.
    text += &format!(" SEND:PUBLISH_{}", fields.len() + 2);
    for (position, source) in fields.iter().enumerate() {
        text += &format!(" {source}=SEND.SD_{}", position + 3);
    }
    text
}

/// `feeds` are ports, each with a pin of the application that it is connected to.
pub fn flattened(shape: Shape, prefix: &str, feeds: &[(&str, &str)]) -> Network {
    let mut network = Network::default();
    for word in words(shape).split_whitespace() {
        if let Some((name, type_name)) = word.split_once(':') {
            network.blocks.push(Block {
                name: format!("{prefix}{name}"),
                type_name: type_name.into(),
                ..Block::default()
            });
        }
        let Some((source, targets)) = word.split_once(['>', '=']) else {
            continue;
        };
        let carries = if word.contains('>') {
            Carries::Event
        } else {
            Carries::Data
        };
        let sources: Vec<String> = if source.contains('.') {
            vec![format!("{prefix}{source}")]
        } else {
            let fed = feeds.iter().filter(|(port, _)| *port == source);
            fed.map(|(_, pin)| (*pin).into()).collect()
        };
        for from in sources {
            for target in targets.split(',') {
                let to = format!("{prefix}{target}");
                network.connections.push(Connection {
                    from: from.clone(),
                    to,
                    carries,
                });
            }
        }
    }
    // One pin may be both start and finish, and both lead to the clock.
    let mut seen = HashSet::new();
    network
        .connections
        .retain(|connection| seen.insert(connection.clone()));
    network
}

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    /// Blocks and connections as `tests/formats/observers-1.txt` writes them, without settings.
    fn entries(shape: Shape) -> BTreeSet<String> {
        let ports = [
            "INIT",
            "START",
            "FINISH",
            "SAMPLE",
            "READING",
            "START_KEY",
            "FINISH_KEY",
        ];
        let network = flattened(shape, "", &ports.map(|port| (port, port)));
        let blocks = network.blocks.into_iter().map(|block| block.name);
        let connections = network.connections.iter();
        blocks
            .chain(connections.map(|each| format!("{} {}", each.from, each.to)))
            .collect()
    }

    #[test]
    fn every_shape_is_as_it_was_released() {
        let settings = [
            "THRESHOLD",
            "ROOT_LIMIT",
            "RECHECK",
            "HEARTBEAT",
            "MONITOR",
            "OBSERVER_ID",
            "RECORD_TEXT",
        ];
        let mut checked = BTreeSet::new();
        for line in include_str!("../../../tests/formats/observers-1.txt").lines() {
            let Some((_, record)) = line.split_once("fc1 whole ") else {
                continue;
            };
            let number: usize = record.split(' ').nth(3).unwrap().parse().unwrap();
            let mut released = BTreeSet::new();
            for (first, second) in line.split("; ").filter_map(|entry| entry.split_once(' ')) {
                if second.contains("::") {
                    released.insert(first.to_owned());
                } else if second.contains('.') && !settings.contains(&first) {
                    released.insert(format!("{first} {second}"));
                }
            }
            assert_eq!(entries(Shape::ALL[number]), released, "shape {number}");
            checked.insert(number);
        }
        assert_eq!(checked.len(), Shape::ALL.len());
    }
}
