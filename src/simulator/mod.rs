//! A simulator of a FORTE device: the real management protocol in front of an interpreter for standard blocks.
//!
//! It runs the same flattened networks as FORTE, keeps FORTE's pitfalls where tests depend on them, and refuses
//! what it does not implement.

mod arithmetic;
mod blocks;
mod device;
mod link;
mod queue;
mod resource;
mod spelling;

use crate::error::{Error, Result};
use crate::forte::boot;
use crate::forte::codec::StringCodec;
use crate::iec61499::standard::Dialect;
use crate::input::source::Source;
use device::Device;
use futures_util::{SinkExt, StreamExt};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::codec::Framed;
use tokio_util::sync::CancellationToken;

const TICK: Duration = Duration::from_millis(1);

/// Ways in which tests make the device differ from a plain FORTE.
#[derive(Debug, Clone)]
pub struct Quirks {
    /// `F_TAN` holds its resource's thread for `IN` milliseconds, and passes `IN` on.
    pub slow_tangent: bool,
    /// The monotonic clock wraps round after this long.
    pub clock_period: Option<Duration>,
    pub began: Instant,
}

impl Default for Quirks {
    fn default() -> Self {
        Self {
            slow_tangent: false,
            clock_period: None,
            began: Instant::now(),
        }
    }
}

impl Quirks {
    /// The monotonic clock, in nanoseconds.
    fn clock(&self) -> i64 {
        let time = self.began.elapsed().as_nanos();
        self.clock_period
            .map_or(time, |period| time % period.as_nanos().max(1)) as i64
    }
}

type Shared = Arc<Mutex<Device>>;

fn lock(device: &Shared) -> MutexGuard<'_, Device> {
    device.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs until it is dropped or the device is killed.
pub struct Simulator {
    pub address: SocketAddr,
    device: Shared,
    ended: CancellationToken,
}

impl Drop for Simulator {
    fn drop(&mut self) {
        self.ended.cancel();
    }
}

impl Simulator {
    pub async fn start(
        listen: SocketAddr,
        dialect: Dialect,
        boot_file: Option<&Source>,
        quirks: Quirks,
    ) -> Result<Self> {
        let failed =
            |cause| Error::system(format!("the simulator cannot listen on {listen}: {cause}"));
        let listener = TcpListener::bind(listen).await.map_err(failed)?;
        let device = Arc::new(Mutex::new(Device::new(dialect, quirks)));
        let simulator = Self {
            device: device.clone(),
            address: listener.local_addr().map_err(failed)?,
            ended: CancellationToken::new(),
        };

        if let Some(source) = boot_file {
            for line in boot::parse(source)? {
                let refused = |reason| {
                    source.error(
                        line.span.start,
                        format!("the simulator refused to {}: {reason}", line.request),
                    )
                };
                lock(&device)
                    .execute(&line.resource, &line.request)
                    .map_err(refused)?;
            }
        }
        let (ticking, ended) = (device.clone(), simulator.ended.clone());
        // A thread, because the async timer is no finer than the tick itself.
        std::thread::spawn(move || {
            while !ended.is_cancelled() {
                let mut device = lock(&ticking);
                let wait = device.tick();
                if device.crash().is_some() {
                    ended.cancel();
                }
                drop(device);
                std::thread::sleep(wait.min(TICK));
            }
        });
        tokio::spawn(simulator.ended.clone().run_until_cancelled_owned(accept(
            listener,
            device,
            simulator.ended.clone(),
        )));
        Ok(simulator)
    }

    /// Fails if it has ended the way FORTE crashes.
    pub async fn ended(&self) -> Result<()> {
        self.ended.cancelled().await;
        match lock(&self.device).crash() {
            Some(why) => Err(Error::system(format!("FORTE would crash here: {why}"))),
            None => Ok(()),
        }
    }
}

/// One client at a time: others are accepted and closed at once.
async fn accept(listener: TcpListener, device: Shared, ended: CancellationToken) {
    while let Ok((stream, _)) = listener.accept().await {
        let mut serving = std::pin::pin!(serve(stream, &device, &ended));
        loop {
            tokio::select! {
                biased;
                _ = &mut serving => break,
                second = listener.accept() => drop(second),
            }
        }
    }
}

async fn serve(stream: TcpStream, device: &Shared, ended: &CancellationToken) -> Option<()> {
    stream.set_nodelay(true).ok()?;
    let mut link = Framed::new(stream, StringCodec);
    loop {
        let (resource, xml) = (link.next().await?.ok()?, link.next().await?.ok()?);
        // Of requests sent together, FORTE answers the first.
        link.read_buffer_mut().clear();
        let (reply, has_exited) = {
            let mut device = lock(device);
            (device.answer(&resource, &xml), device.has_exited)
        };
        link.send(&[reply.as_str()]).await.ok()?;
        if has_exited {
            ended.cancel();
        }
    }
}
