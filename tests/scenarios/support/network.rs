//! Stand-ins for the network: a management proxy, a relay for reports, and an HTTP request.

use super::port::{frame, read_string};
use super::runtime::{free_port, host};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

/// What to do with a request.
pub enum Fate {
    Pass,
    /// Carry it out, and hang up before the reply.
    CutAfter,
    /// Hang up without carrying it out.
    CutBefore,
    Reply(String),
}

type Rule = Box<dyn FnMut(&str) -> Fate + Send>;

pub struct Proxy {
    pub address: String,
    requests: Arc<Mutex<Vec<String>>>,
    rule: Arc<Mutex<Rule>>,
}

impl Proxy {
    pub fn to(device: &str) -> Self {
        let (listener, device) = (
            TcpListener::bind((host(), free_port())).unwrap(),
            device.to_owned(),
        );
        let proxy = Self {
            address: listener.local_addr().unwrap().to_string(),
            requests: Arc::default(),
            rule: Arc::new(Mutex::new(Box::new(|_| Fate::Pass))),
        };
        let (requests, rule) = (proxy.requests.clone(), proxy.rule.clone());
        let serve = move |mut client: TcpStream| {
            let mut server = TcpStream::connect(&device).ok()?;
            server
                .set_nodelay(true)
                .and(client.set_nodelay(true))
                .ok()?;
            loop {
                let resource = read_string(&mut client).ok()?;
                let xml = read_string(&mut client).ok()?;
                requests.lock().unwrap().push(xml.clone());
                let mut forward = || {
                    server
                        .write_all(&frame(&[&resource, &xml]))
                        .and_then(|()| read_string(&mut server))
                        .ok()
                };
                let fate = rule.lock().unwrap()(&xml);
                let reply = match fate {
                    Fate::Pass => forward()?,
                    Fate::CutAfter => return forward().map(drop),
                    Fate::CutBefore => return None,
                    Fate::Reply(reply) => reply,
                };
                client.write_all(&frame(&[&reply])).ok()?;
            }
        };
        std::thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .for_each(|client| _ = serve(client))
        });
        proxy
    }

    pub fn set(&self, rule: impl FnMut(&str) -> Fate + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    /// The requests since the last call.
    pub fn take(&self) -> Vec<String> {
        std::mem::take(&mut self.requests.lock().unwrap())
    }
}

pub fn is_change(request: &str) -> bool {
    !request.contains("Action=\"READ\"") && !request.contains("Action=\"QUERY\"")
}

/// Passes on what `shape` makes of each datagram, and keeps them all. It ends when the line has gone quiet.
pub fn relay(
    to: u16,
    mut shape: impl FnMut(Vec<u8>) -> Vec<Vec<u8>> + Send + 'static,
) -> (String, Arc<Mutex<Vec<Vec<u8>>>>) {
    let (socket, seen) = (
        UdpSocket::bind((host(), free_port())).unwrap(),
        Arc::new(Mutex::new(Vec::new())),
    );
    let (address, kept) = (socket.local_addr().unwrap().to_string(), seen.clone());
    socket
        .set_read_timeout(Some(Duration::from_secs(20)))
        .unwrap();
    std::thread::spawn(move || {
        let mut buffer = [0; 2048];
        while let Ok(length) = socket.recv(&mut buffer) {
            kept.lock().unwrap().push(buffer[..length].to_vec());
            shape(buffer[..length].to_vec())
                .iter()
                .for_each(|datagram| _ = socket.send_to(datagram, (host(), to)));
        }
    });
    (address, seen)
}

/// The status and the body.
pub fn http(port: u16, method: &str, path: &str) -> (u16, String) {
    let (mut stream, mut reply) = (
        TcpStream::connect(("127.0.0.1", port)).unwrap(),
        String::new(),
    );
    write!(
        stream,
        "{method} {path} HTTP/1.0\r\nHost: localhost\r\n\r\n"
    )
    .unwrap();
    stream.read_to_string(&mut reply).unwrap();
    (
        reply[9..12].parse().unwrap(),
        reply.split_once("\r\n\r\n").unwrap().1.into(),
    )
}

pub fn state(port: u16) -> serde_json::Value {
    serde_json::from_str(&http(port, "GET", "/state").1).unwrap()
}
