//! What a PUBLISH or SUBSCRIBE block is open to: plain unicast UDP, or a local channel.

use crate::forte::wire;
use crate::iec61499::value::Value;
use std::net::{SocketAddr, ToSocketAddrs, UdpSocket};
use std::sync::Arc;

#[derive(Debug)]
pub enum Link {
    Udp(UdpSocket, SocketAddr),
    Local(Arc<str>),
}

/// What a publisher has put on a local channel.
#[derive(Debug)]
pub struct Message {
    pub channel: Arc<str>,
    pub values: Vec<Value>,
}

impl Link {
    pub fn open(id: &str, subscribes: bool) -> Option<Self> {
        let inside = |start: &str| id.strip_prefix(start)?.strip_suffix(']');
        if let Some(channel) = inside("loc[") {
            return Some(Self::Local(channel.into()));
        }
        let mut addresses = inside("fbdk[].ip[").unwrap_or(id).to_socket_addrs().ok()?;
        let address =
            addresses.find(|address| address.is_ipv4() && !address.ip().is_multicast())?;
        let from = if address.ip().is_loopback() {
            [127, 0, 0, 1]
        } else {
            [0; 4]
        };
        let socket = UdpSocket::bind(if subscribes {
            address
        } else {
            (from, 0).into()
        })
        .ok()?;
        socket.set_nonblocking(true).ok()?;
        Some(Self::Udp(socket, address))
    }

    /// Returns whether it went out.
    pub fn send(&self, values: Vec<Value>, local: &mut Vec<Message>) -> bool {
        match self {
            Self::Udp(socket, address) => socket.send_to(&wire::encode(&values), address).is_ok(),
            Self::Local(channel) => {
                local.push(Message {
                    channel: channel.clone(),
                    values,
                });
                true
            }
        }
    }

    pub fn receive(&self) -> Option<Vec<Value>> {
        let Self::Udp(socket, _) = self else {
            return None;
        };
        let mut datagram = [0; 1500];
        let length = socket.recv(&mut datagram).ok()?;
        wire::decode(&datagram[..length])
    }
}
