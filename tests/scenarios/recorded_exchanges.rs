//! Every runtime, above all the simulator, must answer as FORTE did in `tests/recordings`.

use crate::support::Device;
use crate::support::command::assert_checked_in;
use crate::support::port::qualified;
use crate::support::runtime::is_simulated;

/// What a reply says, without the layout and order that differ from build to build.
fn meaning(reply: &str) -> String {
    let values = |key: &str| {
        reply
            .split(&format!(" {key}=\""))
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap().to_owned())
            .collect::<Vec<_>>()
    };
    let pairs = |first: &str, second: &str| {
        values(first)
            .iter()
            .zip(values(second))
            .map(|(a, b)| format!("{a} {b}"))
            .collect::<Vec<_>>()
    };
    let mut facts = match reply {
        _ if reply.contains("Reason=") => values("Reason"),
        _ if reply.contains("<FBList>") => pairs("name", "type"),
        _ if reply.contains("<EndpointList>") => pairs("Source", "Destination"),
        _ if reply.contains("<Watches>") => reply
            .split("<Port name=\"")
            .skip(1)
            .map(|port| {
                port.split('"')
                    .step_by(2)
                    .take(2)
                    .collect::<Vec<_>>()
                    .join(" ")
            })
            .collect(),
        _ => values("Destination"),
    };
    facts.sort();
    if facts.is_empty() {
        "ok".into()
    } else {
        facts.join("; ")
    }
}

#[apply(scenario!)]
fn replies_match_those_recorded_from_forte() {
    assert!(
        !is_simulated() || std::env::var_os("FORTE_CONTRACTS_BLESS").is_none(),
        "record from real FORTE only"
    );
    let device = Device::start();
    let (mut port, mut transcript) = (device.port(), String::new());
    for line in include_str!("../recordings/requests.txt")
        .lines()
        .filter(|line| !line.is_empty() && !line.starts_with('#'))
    {
        let words: Vec<&str> = line.splitn(5, ' ').chain([""; 3]).collect();
        let type_name = if device.is_v3 && words[4].starts_with(char::is_uppercase) {
            qualified(words[4])
        } else {
            words[4].into()
        };
        let body = match words[2] {
            "FB" => format!(r#"<FB Name="{}" Type="{type_name}" />"#, words[3]),
            "Watches" => "<Watches/>".into(),
            "" => String::new(),
            tag => format!(
                r#"<{tag} Source="{}" Destination="{}" />"#,
                words[3], words[4]
            ),
        };
        transcript += &format!(
            "{line} => {}\n",
            meaning(&port.ask(words[0].trim_matches('-'), words[1], &body))
        );
        if line.contains("$e") || line.ends_with("START") {
            std::thread::sleep(std::time::Duration::from_millis(100));
        }
    }
    assert_checked_in(
        if device.is_v3 {
            "tests/recordings/forte-3.1.txt"
        } else {
            "tests/recordings/forte-2.0.1.txt"
        },
        &transcript,
    );
}
