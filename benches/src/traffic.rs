//! A bounded stream of reports to a loopback address, and the baseline that only discards them.

use crate::Outcome;
use forte_contracts::unstable::{
    Shape, UDINT, UINT, ULINT, Value, format_word, observer_ids, wire,
};
use serde_json::json;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

fn loopback(address: &str) -> Result<SocketAddr, Box<dyn std::error::Error>> {
    Some(address.parse::<SocketAddr>()?)
        .filter(|address| address.ip().is_loopback())
        .ok_or_else(|| "only loopback addresses are used".into())
}

/// Every observer in turn starts and finishes an item. A `rate` of 0 is as fast as possible.
pub fn send(plant: &str, address: &str, count: u64, rate: u64) -> Outcome {
    let (ids, socket) = (
        observer_ids(plant.as_ref())?,
        UdpSocket::bind("127.0.0.1:0")?,
    );
    socket.connect(loopback(address)?)?;
    let (began, mut sent, mut finished) = (Instant::now(), 0, vec![0; ids.len()]);
    for round in 0..count.div_ceil(2 * ids.len() as u64) as i128 {
        for (id, finished) in ids.iter().zip(&mut finished) {
            let started = began.elapsed().as_nanos() as i64 + 1000;
            for (done, now) in [(0, started), (1, started + 1000)] {
                *finished = if done == 1 { now } else { *finished };
                let header = [
                    UINT.wrap(format_word(Shape::Serial).into()),
                    ULINT.wrap((*id).into()),
                    UDINT.wrap(2 * round + done + 1),
                    Value::Time(now),
                    Value::milliseconds(100.0),
                ];
                let marks = [
                    UDINT.wrap(round + 1),
                    Value::Time(started),
                    UDINT.wrap(round + done),
                    Value::Time(*finished),
                ];
                socket.send(&wire::encode(&[&header[..], &marks].concat()))?;
                sent += 1;
            }
            if rate > 0 && sent % 128 == 0 {
                std::thread::sleep(
                    Duration::from_secs_f64(sent as f64 / rate as f64)
                        .saturating_sub(began.elapsed()),
                );
            }
        }
    }
    Ok(json!({ "sent": sent, "seconds": began.elapsed().as_secs_f64() }))
}

/// Ends after three seconds of silence.
pub fn discard(address: &str) -> Outcome {
    let socket = UdpSocket::bind(loopback(address)?)?;
    socket2::SockRef::from(&socket).set_recv_buffer_size(8 << 20)?;
    socket.set_read_timeout(Some(Duration::from_secs(3)))?;
    let mut buffer = [0; 2048];
    Ok(json!({ "received": std::iter::from_fn(|| socket.recv_from(&mut buffer).ok()).count() }))
}
