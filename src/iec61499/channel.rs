//! What a communication block's ID names, and whether a sender's and a receiver's name the same.

use super::standard::plain_name;

/// How a block takes part in communication.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Publisher,
    Subscriber,
    Client,
    Server,
}

impl Role {
    pub fn of(type_name: &str) -> Option<Self> {
        match plain_name(type_name).split('_').next()? {
            "PUBLISH" | "PUBL" => Some(Self::Publisher),
            "SUBSCRIBE" | "SUBL" => Some(Self::Subscriber),
            "CLIENT" => Some(Self::Client),
            "SERVER" => Some(Self::Server),
            _ => None,
        }
    }

    pub fn sends(self) -> bool {
        matches!(self, Self::Publisher | Self::Client)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Protocol {
    Local,
    Udp,
    Tcp,
    Mqtt,
    OpcUa,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Channel {
    pub protocol: Protocol,
    /// The local name, the port, the topic, or the first node.
    pub name: String,
    /// Of the receiver, the broker or the server. Empty where the ID gives none.
    host: String,
}

/// Where the two ends of a link run.
pub struct Hosts<'a> {
    pub is_one_device: bool,
    /// `None` where it is not known.
    pub sender: Option<&'a str>,
    pub receiver: Option<&'a str>,
}

fn is_loopback(host: &str) -> bool {
    host == "localhost" || host.starts_with("127.")
}

fn is_same_host(first: &str, second: &str) -> bool {
    first == second || (is_loopback(first) && is_loopback(second))
}

/// The host of `scheme://host:port#`, or of `host:port`.
pub fn host_of(address: &str) -> &str {
    let address = address.rsplit("//").next().unwrap_or(address);
    address.split([':', '#']).next().unwrap_or(address).trim()
}

impl Channel {
    /// `literal` is the ID as a file or a device gives it.
    pub fn of(type_name: &str, literal: &str) -> Option<Self> {
        let untyped = literal
            .split_once('#')
            .filter(|(prefix, _)| prefix.chars().all(|c| c.is_ascii_uppercase()));
        let id = untyped
            .map_or(literal, |(_, rest)| rest)
            .trim()
            .trim_matches(['"', '\'']);
        let channel = |protocol, name: &str, host: &str| {
            let (name, host) = (name.trim().to_owned(), host.to_lowercase());
            (!name.is_empty()).then_some(Self {
                protocol,
                name,
                host,
            })
        };
        let plain = plain_name(type_name);
        if plain.starts_with("PUBL_") || plain.starts_with("SUBL_") {
            return channel(Protocol::Local, id, "");
        }
        // The last layer is the one that carries the message.
        let layered = id
            .strip_suffix(']')
            .map(|layers| layers.rsplit("].").next().unwrap_or(layers));
        let (layer, settings) = layered.map_or(Some(("ip", id)), |layer| layer.split_once('['))?;
        match layer.trim() {
            "loc" => channel(Protocol::Local, settings, ""),
            "ip" => {
                let is_stream = matches!(Role::of(type_name)?, Role::Client | Role::Server);
                let (host, port) = settings.rsplit_once(':')?;
                channel(
                    if is_stream {
                        Protocol::Tcp
                    } else {
                        Protocol::Udp
                    },
                    port,
                    host.trim(),
                )
            }
            "mqtt" => channel(
                Protocol::Mqtt,
                settings.rsplit(',').next()?,
                host_of(settings),
            ),
            "opc_ua" => {
                let mut parts = settings.split(';').skip(1).map(str::trim).peekable();
                let server = parts
                    .next_if(|part| part.starts_with("opc.tcp:"))
                    .map_or("", host_of);
                let mut names = parts.next()?.split(',').filter(|name| !name.is_empty());
                channel(Protocol::OpcUa, names.next()?, server)
            }
            _ => None,
        }
    }

    pub fn has_wildcard(&self) -> bool {
        self.protocol == Protocol::Mqtt && self.name.contains(['+', '#'])
    }

    fn is_taken_by(&self, filter: &Self) -> bool {
        if !filter.has_wildcard() {
            return self.name == filter.name;
        }
        let mut levels = self.name.split('/');
        for wanted in filter.name.split('/') {
            if wanted == "#" {
                return true;
            }
            if !levels
                .next()
                .is_some_and(|level| wanted == "+" || wanted == level)
            {
                return false;
            }
        }
        levels.next().is_none()
    }

    /// Whether what is sent here comes to a block with that channel.
    pub fn reaches(&self, receiver: &Self, hosts: &Hosts<'_>) -> bool {
        if self.protocol != receiver.protocol || !self.is_taken_by(receiver) {
            return false;
        }
        // An ID that says `localhost`, or no host, means the host of its own device.
        let meant = |channel: &Self, own: Option<&str>| match channel.host.as_str() {
            "" | "0.0.0.0" => own.map(String::from),
            host if is_loopback(host) => own.map(String::from),
            host => Some(host.into()),
        };
        let (target, listening) = (meant(self, hosts.sender), meant(receiver, hosts.receiver));
        match (self.protocol, target, listening) {
            (Protocol::Local, ..) => hosts.is_one_device,
            (Protocol::Udp | Protocol::Tcp, Some(target), Some(listening)) => {
                is_same_host(&target, &listening)
                    || hosts.receiver.is_some_and(|own| is_same_host(&target, own))
            }
            (_, Some(target), Some(listening)) => is_same_host(&target, &listening),
            _ => true,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The sender is on 10.0.0.1 and the receiver on 10.0.0.2.
    fn reaches(sender: &str, receiver: &str) -> bool {
        let [sender, receiver] = [sender, receiver].map(|text| {
            let (type_name, id) = text.split_once(' ').unwrap();
            Channel::of(type_name, id).unwrap()
        });
        let hosts = Hosts {
            is_one_device: false,
            sender: Some("10.0.0.1"),
            receiver: Some("10.0.0.2"),
        };
        sender.reaches(&receiver, &hosts)
    }

    #[test]
    fn ids_match_however_they_are_written() {
        for (sender, receiver) in [
            (
                "PUBLISH_1 239.0.0.1:61000",
                "SUBSCRIBE_1 WSTRING#\"fbdk[].ip[239.0.0.1:61000]\"",
            ),
            (
                "CLIENT_1 \"10.0.0.2:61500\"",
                "iec61499::net::SERVER_1 fbdk[].ip[localhost:61500]",
            ),
            (
                "PUBLISH_1 raw[].mqtt[tcp://broker:1883, a, line/1/part]",
                "SUBSCRIBE_1 raw[].mqtt[tcp://broker:1883,b,line/+/#]",
            ),
            (
                "PUBLISH_1 opc_ua[WRITE;/Objects/x]",
                "SUBSCRIBE_1 opc_ua[SUBSCRIBE;opc.tcp://10.0.0.1:4840#;/Objects/x]",
            ),
            (
                "CLIENT_1 opc_ua[CALL_METHOD;opc.tcp://10.0.0.2:4840#;/Objects/go]",
                "SERVER_1 opc_ua[CREATE_METHOD;/Objects/go]",
            ),
        ] {
            assert!(reaches(sender, receiver), "{sender}");
        }
    }

    #[test]
    fn ids_that_only_look_alike_do_not() {
        for (sender, receiver) in [
            ("PUBLISH_1 localhost:61000", "SUBSCRIBE_1 localhost:61000"),
            ("PUBLISH_1 10.0.0.2:61000", "SERVER_1 10.0.0.2:61000"),
            ("PUBLISH_1 239.0.0.1:61000", "SUBSCRIBE_1 239.0.0.2:61000"),
            ("PUBLISH_0 loc[a]", "SUBL_0 a"),
            (
                "PUBLISH_1 raw[].mqtt[tcp://broker:1883,a,line/1]",
                "SUBSCRIBE_1 raw[].mqtt[tcp://broker:1883,b,line]",
            ),
        ] {
            assert!(!reaches(sender, receiver), "{sender}");
        }
    }
}
