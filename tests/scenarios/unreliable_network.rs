//! Lost, repeated, reordered, stale and foreign reports.

use crate::support::network::{relay, state};
use crate::support::runtime::host;
use crate::support::{Line, eventually};
use serde_json::{Value, json};
use std::net::UdpSocket;

#[apply(scenario!)]
fn a_bad_network_costs_verdicts_but_never_gives_a_wrong_one() {
    let line = Line::one_stage(120, 110.0);
    let (mut count, mut held) = (0, None);
    let (address, datagrams) = relay(line.listen, move |datagram| {
        count += 1;
        match count % 20 {
            3 => vec![datagram.clone(), datagram],
            7 => held.replace(datagram).into_iter().collect(),
            12..=14 => vec![],
            _ => [datagram].into_iter().chain(held.take()).collect(),
        }
    });
    line.edit(
        "[monitor]",
        &format!("[monitor]\nadvertise = \"{address}\""),
    );
    let mut monitor = line.monitor(&["--deploy"]);
    monitor.next(json!({"event": "lost", "component": "W", "count": 3}));
    monitor.verdicts(20, "met");

    let (stranger, first) = (
        UdpSocket::bind((host(), 0)).unwrap(),
        datagrams.lock().unwrap()[1].clone(),
    );
    let mut other_deployment = first.clone();
    other_deployment[10] ^= 1;
    for datagram in [
        &first[..],
        &other_deployment,
        &first[..first.len() - 1],
        b"garbage",
        &[],
    ] {
        stranger.send_to(datagram, (host(), line.listen)).unwrap();
    }
    let reports = eventually("the counts", || {
        Some(state(line.http)["reports"].clone())
            .filter(|reports| reports["foreign"] == 2 && reports["garbage"] == 3)
    });
    assert!(
        ["lost", "repeated"]
            .iter()
            .all(|counter| reports[counter].as_u64() > Some(0)),
        "{reports}"
    );

    let samples = monitor.all(json!({"event": "sample"}));
    assert!(
        samples
            .windows(2)
            .all(|pair| pair[0]["cycle"].as_u64() < pair[1]["cycle"].as_u64())
    );
    // A wrong pairing would be off by a whole period.
    assert_eq!(
        samples
            .iter()
            .find(|sample| !(15.0..110.0).contains(&sample["value"].as_f64().unwrap())),
        None::<&Value>
    );
}

/// A socket that is never renewed fills up, and stalls FORTE, while the monitor's host is switched off.
#[apply(scenario!)]
fn an_observer_renews_its_socket_without_losing_a_report() {
    let (line, socket) = (
        Line::one_stage(8, 500.0),
        UdpSocket::bind((host(), 0)).unwrap(),
    );
    line.devices[0].write("W.DT", "T#1ms");
    line.edit(
        "[monitor]",
        &format!(
            "[monitor]\nadvertise = \"{}\"",
            socket.local_addr().unwrap()
        ),
    );
    socket
        .set_read_timeout(Some(std::time::Duration::from_secs(30)))
        .unwrap();
    line.run("deploy", &[]).ok();
    let receive = |_| {
        let mut datagram = [0; 512];
        let (_, from) = socket.recv_from(&mut datagram).unwrap();
        (
            from.port(),
            u32::from_be_bytes(datagram[18..22].try_into().unwrap()),
        )
    };
    let (mut ports, sequence): (Vec<u16>, Vec<u32>) = (0..450).map(receive).unzip();
    assert_eq!(sequence, (1..=450).collect::<Vec<_>>());
    ports.dedup();
    assert!(ports.len() >= 4, "{ports:?}");
}
