//! A bare management client.

use super::eventually;
use super::skip::announce;
use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

const ALL_TYPES: &str = r#"<FBType Name="*"/>"#;

pub struct Port {
    address: String,
    stream: TcpStream,
    /// The one that blocks and pins are in.
    resource: &'static str,
    pub is_v3: bool,
}

pub fn read_string(stream: &mut impl Read) -> io::Result<String> {
    let mut header = [0; 3];
    stream.read_exact(&mut header)?;
    let mut text = vec![0; usize::from(u16::from_be_bytes([header[1], header[2]]))];
    stream.read_exact(&mut text)?;
    Ok(String::from_utf8_lossy(&text).into_owned())
}

pub fn frame(strings: &[&str]) -> Vec<u8> {
    strings
        .iter()
        .flat_map(|text| {
            [
                &[0x50],
                &(text.len() as u16).to_be_bytes()[..],
                text.as_bytes(),
            ]
            .concat()
        })
        .collect()
}

/// The name of a standard type on 3.x.
pub fn qualified(name: &str) -> String {
    let package = match name {
        _ if name.starts_with("PUBLISH") || name.starts_with("SUBSCRIBE") => "iec61499::net",
        _ if name.contains('2') => {
            return format!(
                "iec61131::selection::F_MOVE_1{}",
                name.split('2').next().unwrap()
            );
        }
        "EMB_RES" => "iec61499::system",
        "FB_TON" => "iec61131::timers",
        "F_TAN" => "iec61131::numerical",
        "F_SEL" => "iec61131::selection",
        "F_ADD" => "iec61131::arithmetic",
        "F_EQ" | "F_NE" | "F_GT" => "iec61131::comparison",
        _ => "iec61499::events",
    };
    format!("{package}::{name}")
}

impl Port {
    pub fn open(address: &str) -> Option<Self> {
        let stream = TcpStream::connect(address).ok()?;
        stream.set_nodelay(true).ok()?;
        stream
            .set_read_timeout(Some(Duration::from_secs(10)))
            .ok()?;
        let mut port = Self {
            address: address.into(),
            stream,
            resource: "RES",
            is_v3: false,
        };
        let types = port.exchange("", "QUERY", ALL_TYPES).ok()?;
        port.is_v3 = types.contains("iec61499::");
        Some(port)
    }

    pub fn within(self, resource: &'static str) -> Self {
        Self { resource, ..self }
    }

    /// Returns how the reply will begin.
    fn send(&mut self, resource: &str, action: &str, body: &str) -> io::Result<String> {
        // Above the IDs that the product reaches in a test, and within the digits that FORTE takes.
        static NEXT_ID: AtomicU32 = AtomicU32::new(900_000);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        let xml = if body.is_empty() {
            format!(r#"<Request ID="{id}" Action="{action}"/>"#)
        } else {
            format!(r#"<Request ID="{id}" Action="{action}">{body}</Request>"#)
        };
        self.stream.write_all(&frame(&[resource, &xml]))?;
        Ok(format!(r#"<Response ID="{id}""#))
    }

    /// FORTE overlooks a request that comes as another client connects, and answers it when the next
    /// one comes, even if that is another client's. So replies are told by their IDs.
    fn exchange(&mut self, resource: &str, action: &str, body: &str) -> io::Result<String> {
        let opening = self.send(resource, action, body)?;
        let mut has_reminded = false;
        let mut others = Vec::new();
        loop {
            match read_string(&mut self.stream) {
                Ok(reply) if reply.starts_with(&opening) => return Ok(reply),
                Ok(other) => others.push(format!("{other:.60}")),
                Err(cause) if has_reminded => {
                    let story = format!("{cause}, after {others:?} in place of {opening}");
                    return Err(io::Error::other(story));
                }
                Err(_) => {
                    has_reminded = true;
                    self.send("", "QUERY", ALL_TYPES)?;
                }
            }
        }
    }

    pub fn ask(&mut self, resource: &str, action: &str, body: &str) -> String {
        let sets_a_value = action == "WRITE" && !body.contains("$e");
        let may_repeat = sets_a_value || ["READ", "QUERY"].contains(&action);
        self.request(resource, action, body, may_repeat)
    }

    /// For an event that does no harm if it comes twice.
    pub fn trigger_at_least_once(&mut self, pin: &str) {
        let body = format!(r#"<Connection Source="$e" Destination="{pin}" />"#);
        let reply = self.request(self.resource, "WRITE", &body, true);
        assert!(!reply.contains("Reason="), "{body}: {reply}");
    }

    /// A runtime answers only the first of requests that reach it together. So one that stays unanswered,
    /// and may be carried out twice, is sent once more on a new connection.
    fn request(&mut self, resource: &str, action: &str, body: &str, may_repeat: bool) -> String {
        let unanswered = |cause| format!("no reply to {action} {body}: {cause}");
        let story = match self.exchange(resource, action, body) {
            Ok(reply) => return reply,
            Err(cause) => unanswered(cause),
        };
        assert!(may_repeat, "{story}");
        announce("repeated", &story);
        self.stream.shutdown(Shutdown::Both).ok();
        self.stream = eventually("the management port", || Self::open(&self.address)).stream;
        self.exchange(resource, action, body)
            .unwrap_or_else(|cause| panic!("{}", unanswered(cause)))
    }

    #[track_caller]
    pub fn must(&mut self, resource: &str, action: &str, body: &str) -> String {
        let reply = self.ask(resource, action, body);
        assert!(!reply.contains("Reason="), "{action} {body}: {reply}");
        reply
    }

    pub fn create(&mut self, resource: &str, name: &str, type_name: &str) {
        let type_name = if self.is_v3 {
            qualified(type_name)
        } else {
            type_name.into()
        };
        self.must(
            resource,
            "CREATE",
            &format!(r#"<FB Name="{name}" Type="{type_name}" />"#),
        );
    }

    pub fn link(&mut self, action: &str, source: &str, destination: &str) -> String {
        self.must(
            self.resource,
            action,
            &format!(r#"<Connection Source="{source}" Destination="{destination}" />"#),
        )
    }

    pub fn write(&mut self, pin: &str, literal: &str) {
        self.link("WRITE", literal, pin);
    }

    pub fn read(&mut self, pin: &str) -> String {
        self.read_in(self.resource, pin)
    }

    pub fn read_in(&mut self, resource: &str, pin: &str) -> String {
        let reply = self.must(
            resource,
            "READ",
            &format!(r#"<Connection Source="{pin}" Destination="*" />"#),
        );
        reply
            .split("Destination=\"")
            .nth(1)
            .unwrap_or_else(|| panic!("{pin}: {reply}"))
            .split('"')
            .next()
            .unwrap()
            .into()
    }

    /// Builds and starts the resource from words: `Name:TYPE` is a block, `pin=literal` a value and `from>to` a connection.
    pub fn load(&mut self, application: &str) {
        self.create("", self.resource, "EMB_RES");
        for word in application.split_whitespace() {
            match (
                word.split_once('='),
                word.split_once('>'),
                word.split_once(':'),
            ) {
                (Some((pin, literal)), ..) => self.write(pin, literal),
                (_, Some((from, to)), _) => drop(self.link("CREATE", from, to)),
                (_, _, block) => self.create(self.resource, block.unwrap().0, block.unwrap().1),
            }
        }
        self.must(self.resource, "START", "");
    }
}
