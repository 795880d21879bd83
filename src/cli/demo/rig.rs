//! What the demo's line runs on: free ports, runtimes, and a link that can be made late.

use crate::error::{Error, Result};
use crate::forte::client::{Client, Endpoint};
use crate::iec61499::standard::Dialect;
use crate::simulator::{Quirks, Simulator};
use std::net::{SocketAddr, TcpListener, UdpSocket};
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio_util::task::AbortOnDropHandle;

/// The ports of the sorting line's files, each with a free one to use in its place.
pub struct Ports(Vec<(u16, u16)>);

impl Ports {
    pub fn free() -> std::io::Result<Self> {
        let (mut listeners, mut sockets, mut ports) = (Vec::new(), Vec::new(), Vec::new());
        for port in [61501, 61502, 61503, 8061] {
            // The dashboard keeps its usual address if it can.
            let listener = TcpListener::bind(("127.0.0.1", if port == 8061 { port } else { 0 }))
                .or_else(|_| TcpListener::bind("127.0.0.1:0"))?;
            ports.push((port, listener.local_addr()?.port()));
            listeners.push(listener);
        }
        for port in [61512, 61513, 61550] {
            let socket = UdpSocket::bind("127.0.0.1:0")?;
            ports.push((port, socket.local_addr()?.port()));
            sockets.push(socket);
        }
        Ok(Self(ports))
    }

    pub fn apply(&self, text: &str) -> String {
        let moved = |piece: &str| {
            self.0
                .iter()
                .find_map(|(old, new)| {
                    Some(format!("{new}{}", piece.strip_prefix(&old.to_string())?))
                })
                .unwrap_or_else(|| piece.into())
        };
        text.split("127.0.0.1:")
            .map(moved)
            .collect::<Vec<_>>()
            .join("127.0.0.1:")
    }
}

/// Stops when dropped.
pub enum Runtime {
    Simulated(#[expect(dead_code, reason = "held for its drop")] Simulator),
    Forte(tokio::process::Child),
}

pub async fn start(
    forte: Option<&Path>,
    endpoint: &Endpoint,
    folder: &Path,
) -> Result<(Runtime, Client)> {
    let mut runtime = match forte {
        None => Runtime::Simulated(
            Simulator::start(
                endpoint
                    .address
                    .parse()
                    .map_err(|_| Error::system("no loopback address"))?,
                Dialect::V3,
                None,
                Quirks::default(),
            )
            .await?,
        ),
        Some(binary) => {
            let mut command = tokio::process::Command::new(if binary.is_file() {
                std::path::absolute(binary).unwrap_or_else(|_| binary.into())
            } else {
                binary.into()
            });
            // In an empty folder and a group of its own: it finds no boot file, and Ctrl-C reaches only us.
            command
                .args(["-c", &endpoint.address])
                .current_dir(folder)
                .env_remove("FORTE_BOOT_FILE")
                .kill_on_drop(true);
            #[cfg(unix)]
            command.process_group(0);
            let child = command
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(Stdio::null())
                .spawn();
            Runtime::Forte(child.map_err(|cause| {
                Error::input(format!("cannot run {}: {cause}", binary.display()))
            })?)
        }
    };
    let deadline = Instant::now() + Duration::from_secs(10);
    loop {
        let has_ended = matches!(&mut runtime, Runtime::Forte(child) if child.id().is_none());
        match Client::connect(endpoint).await {
            Ok(client) => return Ok((runtime, client)),
            Err(fault) if has_ended || Instant::now() > deadline => return Err(fault.into()),
            Err(_) => tokio::time::sleep(Duration::from_millis(50)).await,
        }
        if let Runtime::Forte(child) = &mut runtime {
            child.try_wait().ok();
        }
    }
}

/// Passes datagrams on, until it is dropped.
pub struct Link {
    pub address: SocketAddr,
    delays: UnboundedSender<Duration>,
    _task: AbortOnDropHandle<()>,
}

impl Link {
    pub async fn to(receiver: &str) -> std::io::Result<Self> {
        let socket = tokio::net::UdpSocket::bind("127.0.0.1:0").await?;
        let (address, receiver) = (socket.local_addr()?, receiver.to_owned());
        let (delays, mut due) = unbounded_channel();
        let task = tokio::spawn(async move {
            let mut datagram = [0; 1500];
            while let Ok(length) = socket.recv(&mut datagram).await {
                if let Ok(delay) = due.try_recv() {
                    tokio::time::sleep(delay).await;
                }
                socket.send_to(&datagram[..length], &receiver).await.ok();
            }
        });
        Ok(Self {
            address,
            delays,
            _task: AbortOnDropHandle::new(task),
        })
    }

    pub fn hold_up_the_next(&self, delay: Duration) {
        self.delays.send(delay).ok();
    }
}
