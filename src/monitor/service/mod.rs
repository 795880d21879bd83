//! The running monitor: starting it, asking it, and stopping it.

mod event_loop;

use super::alarms::Alarms;
use super::board::{Board, Learning};
use super::engine::{Engine, Senders};
use super::event::Event;
use super::journal::Journal;
use super::keeper::{Done, Keeper};
use super::outlet::{Batch, Destinations, Outlet, Shared};
use super::ports::{Ports, Reservation};
use super::uplink::CellNews;
use super::{http, mqtt};
use crate::error::{Error, Result};
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;
use tokio::net::UdpSocket;
use tokio::sync::{mpsc, oneshot};
use tokio_util::sync::CancellationToken;

/// The kernel's buffer is the queue for reports. What overflows it shows as a gap, and is counted as lost.
const RECEIVE_BUFFER: usize = 8 << 20;

#[derive(Debug, Clone, Default)]
pub struct Options {
    /// Put the observers on the devices, and keep them there.
    pub deploy: bool,
    pub act: bool,
    pub journal: Option<PathBuf>,
    /// Serve HTTP and talk to the broker.
    pub outward: bool,
    /// The caller deploys, and clears [`Monitor::reservation`] when it is done with the devices.
    pub reserve: bool,
    /// `ready` waits for [`Query::Learning`] to end this, and a first deployment that fails is not tried again.
    pub learning: Option<Learning>,
}

/// What the rest of the process can ask of the loop.
pub enum Query {
    Board(oneshot::Sender<Board>),
    Reload(Box<Result<(Plan, Senders)>>),
    /// A plan that differs from the running one only in its figures.
    Retune(Arc<Plan>),
    /// One with other components on the same devices.
    Reshape(Arc<Plan>),
    Learning(Option<Learning>),
    Tell(Event),
    Cell(CellNews),
}

/// A running monitor. Its events end once it has been stopped and has committed the last of them.
pub struct Monitor {
    pub stop: CancellationToken,
    /// Its address, if it is served.
    pub dashboard: Option<String>,
    pub ports: Ports,
    pub reservation: Reservation,
    queries: mpsc::Sender<Query>,
    task: tokio::task::JoinHandle<Result<()>>,
}

async fn senders(plant: &Plant) -> Senders {
    let mut senders = Senders::new();
    for (name, device) in &plant.devices {
        let found = tokio::net::lookup_host(&device.endpoint.address)
            .await
            .inspect_err(|cause| tracing::warn!("cannot resolve {}: {cause}", device.endpoint));
        let mut addresses: Vec<_> = found
            .into_iter()
            .flatten()
            .map(|address| address.ip())
            .chain(device.sender)
            .collect();
        // Whatever loopback address a runtime is managed on, it sends from the usual one.
        if addresses.iter().any(|address| address.is_loopback()) {
            addresses.push(Ipv4Addr::LOCALHOST.into());
        }
        senders.insert(name.clone(), addresses);
    }
    senders
}

fn bind(address: SocketAddr) -> std::io::Result<UdpSocket> {
    let socket = socket2::Socket::new(
        socket2::Domain::for_address(address),
        socket2::Type::DGRAM,
        None,
    )?;
    socket.set_recv_buffer_size(RECEIVE_BUFFER).ok();
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    UdpSocket::from_std(socket.into())
}

impl Monitor {
    pub async fn start(
        plan: Arc<Plan>,
        options: Options,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Batch>)> {
        let (plant, stop) = (&plan.plant, CancellationToken::new());
        let broker = plant
            .mqtt
            .as_ref()
            .filter(|_| options.outward)
            .map(|settings| mqtt::options(settings, &plant.name))
            .transpose()?;
        crate::deploy::layout::place(
            &plan,
            &plan.normal_modes(),
            crate::deploy::layout::Unwired::Refuse,
        )?;
        let listen = plant.monitor.listen;
        let socket = bind(listen).map_err(|cause| {
            Error::system(format!("cannot listen for reports on {listen}: {cause}"))
                .help("is another monitor running? `listen` under [monitor] sets the address")
        })?;
        let journal = (options.journal.is_some() || broker.is_some())
            .then(|| Journal::create(options.journal.as_deref()))
            .transpose()?;
        let stored = |kind: &str, name: &str| {
            journal
                .as_ref()
                .map_or(Ok(None), |journal| journal.state(&format!("{kind}/{name}")))
        };
        let mut memories = HashMap::new();
        for contract in &plant.contracts {
            memories.extend(
                stored("recovery", &contract.name)?
                    .and_then(|text| serde_json::from_str(&text).ok())
                    .map(|memory| (contract.name.clone(), memory)),
            );
        }
        let senders = senders(plant).await;
        let mut engine = Engine::new(plan.clone(), &senders, &memories, options.act, 0)?;
        for contract in &mut engine.contracts {
            contract.manager.continue_from(
                stored("cycle", contract.name())?
                    .and_then(|text| text.parse().ok())
                    .unwrap_or(0),
            );
        }

        let shared = Arc::new(Shared::new(journal));
        shared
            .retention_seconds
            .store(plant.monitor.retention.as_secs(), Relaxed);
        let ((queries, asked), (done, finished)) = (mpsc::channel(256), mpsc::unbounded_channel());
        let dashboard = if options.outward {
            http::serve(&plant.monitor.http, queries.clone(), stop.clone()).await?
        } else {
            None
        };
        let dashboard = dashboard.map(|address| format!("http://{address}/"));
        let released = done.clone();
        let to = Destinations {
            file: options.journal.is_some(),
            broker: broker.is_some(),
        };
        let (outlet, batches) = Outlet::start(shared.clone(), to, move |job, failure| {
            drop(released.send(Done::Released(job, failure)))
        });
        let link = broker
            .map(|broker| {
                mqtt::Link::start(
                    broker,
                    &plan,
                    engine.cells(),
                    shared.clone(),
                    queries.clone(),
                )
            })
            .transpose()?;
        let mut service = Service {
            keeper: Keeper::new(plan.clone(), done),
            ready: Some(Event::Ready {
                listen: listen.to_string(),
                dashboard: dashboard.clone(),
            }),
            is_holding: options.deploy,
            stored_cycles: vec![0; engine.contracts.len()],
            alarms: Alarms::default(),
            began: Instant::now(),
            engine,
            senders,
            options,
            outlet,
            shared,
            link,
        };
        let ports = service.keeper.ports();
        let reservation = if service.options.reserve {
            ports.reserve().await
        } else {
            Reservation::new()
        };
        if service.options.deploy {
            service.keeper.converge(&service.engine.modes())?;
        }
        let task = tokio::spawn(service.run(socket, asked, finished, stop.clone()));
        Ok((
            Self {
                stop,
                dashboard,
                ports,
                reservation,
                queries,
                task,
            },
            batches,
        ))
    }

    /// A plan that failed to load leaves the old one running.
    pub async fn reload(&self, plan: Result<Plan>) {
        let prepared = match plan {
            Ok(plan) => {
                let senders = senders(&plan.plant).await;
                Ok((plan, senders))
            }
            Err(error) => Err(error),
        };
        self.ask(Query::Reload(Box::new(prepared))).await;
    }

    /// A monitor that has stopped takes no notice.
    pub async fn ask(&self, query: Query) {
        self.queries.send(query).await.ok();
    }

    pub async fn board(&self) -> Option<Board> {
        http::board(&self.queries).await
    }

    pub async fn finish(self) -> Result<()> {
        self.stop.cancel();
        self.task
            .await
            .unwrap_or_else(|cause| Err(Error::system(format!("the monitor stopped: {cause}"))))
    }
}

struct Service {
    engine: Engine,
    senders: Senders,
    keeper: Keeper,
    options: Options,
    outlet: Outlet,
    shared: Arc<Shared>,
    link: Option<mqtt::Link>,
    /// Until it has been sent.
    ready: Option<Event>,
    /// Events wait for the first deployment, so that `ready` comes before them.
    is_holding: bool,
    stored_cycles: Vec<u64>,
    alarms: Alarms,
    began: Instant,
}
