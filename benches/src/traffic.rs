//! A bounded stream of reports to a loopback address, and the baseline that only discards them.

use crate::Outcome;
use forte_contracts::unstable::{
    Format, IDLE_MARGIN, UDINT, UINT, ULINT, USINT, Value, format_word, stations, wire,
};
use serde_json::json;
use std::net::{SocketAddr, UdpSocket};
use std::time::{Duration, Instant};

fn loopback(address: &str) -> Result<SocketAddr, Box<dyn std::error::Error>> {
    Some(address.parse::<SocketAddr>()?)
        .filter(|address| address.ip().is_loopback())
        .ok_or_else(|| "only loopback addresses are used".into())
}

/// A station whose taps fire in turn.
struct Station {
    id: u64,
    /// Each tap's key, count and stamp.
    taps: Vec<(u32, u32, i64)>,
    reports: u32,
}

impl Station {
    /// The report of the next event, at `now` microseconds.
    fn report(&mut self, now: i64) -> Vec<u8> {
        let (time, number) = (
            |micros: i64| Value::Time(micros * 1000),
            |number: u32| UDINT.wrap(number.into()),
        );
        let next = self.reports as usize % self.taps.len();
        let (_, count, stamp) = &mut self.taps[next];
        (*count, *stamp) = (*count + 1, now);
        self.reports += 1;
        let mut values = vec![
            UINT.wrap(format_word(Format::LATEST, 0).into()),
            ULINT.wrap(self.id.into()),
            number(1),
        ];
        values.extend([
            number(self.reports),
            time(now),
            USINT.wrap(1),
            number(1000),
            number(0),
            number(self.reports),
        ]);
        values.extend([now, now, now - 1 + IDLE_MARGIN, now - 1, now - 1].map(time));
        values.extend([Value::Bool(false), time(0), time(0), number(self.reports)]);
        for &(key, count, stamp) in &self.taps {
            values.extend([
                USINT.wrap(0),
                number(key),
                number(count),
                time(stamp - 1 + IDLE_MARGIN),
                time(stamp),
            ]);
        }
        wire::encode(&values)
    }
}

/// Every station in turn reports an item's events, one in each report. A `rate` of 0 is as fast as possible.
pub fn send(plant: &str, address: &str, count: u64, rate: u64) -> Outcome {
    let socket = UdpSocket::bind("127.0.0.1:0")?;
    socket.connect(loopback(address)?)?;
    let mut all = Vec::new();
    for (id, keys) in stations(plant.as_ref())? {
        let taps = keys.into_iter().map(|key| (key, 0, 0)).collect();
        all.push(Station {
            id,
            taps,
            reports: 0,
        });
    }
    let (began, mut sent) = (Instant::now(), 0);
    while sent < count {
        for station in &mut all {
            for _ in 0..station.taps.len() {
                socket.send(&station.report(began.elapsed().as_micros() as i64 + 1000))?;
                sent += 1;
                if rate > 0 && sent % 128 == 0 {
                    let due = Duration::from_secs_f64(sent as f64 / rate as f64);
                    std::thread::sleep(due.saturating_sub(began.elapsed()));
                }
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
