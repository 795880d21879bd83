//! The running monitor: starting it, asking it, and stopping it.

mod event_loop;
mod outcomes;
mod queries;
mod telling;

use super::devices::ports::{Ports, Reservation};
use super::devices::{Dispatcher, Done, names};
use super::engine::job::Job;
use super::engine::{Engine, Senders};
use super::event::Event;
use super::journal::recorder::{Printout, Recorder, Shared};
use super::journal::{Keeping, Store};
use super::status::alarms::Alarms;
use super::status::{Asker, Learning, Status, Wait};
use super::{http, mqtt};
use crate::deploy::layout::{Unwired, place};
use crate::error::{Error, Result};
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use crate::resilience::recovery::Memory;
use crate::resilience::recovery::allowance::RunningTime;
use crate::resilience::recovery::owner::Tenure;
use event_loop::Inbox;
use std::collections::{BTreeSet, HashMap};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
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
    /// Wait for what is not there yet, such as an application or an address, in place of failing.
    pub is_patient: bool,
    /// The caller deploys, and clears [`Monitor::reservation`] when it is done with the devices.
    pub reserve: bool,
    /// `ready` waits for [`Query::Learning`] to end this, and a first deployment that fails is not tried again.
    pub learning: Option<Learning>,
}

/// What the rest of the process can ask of the loop.
pub enum Query {
    Reload(Box<Result<(Plan, Senders)>>),
    /// A plan that differs from the running one only in its figures.
    Retune(Arc<Plan>),
    /// One with other components on the same devices.
    Reshape(Arc<Plan>),
    Learning(Option<Learning>),
    Tell(Event),
}

/// A running monitor. Its events end once it has been stopped and has committed the last of them.
pub struct Monitor {
    pub stop: CancellationToken,
    /// Its address, if it is served.
    pub dashboard: Option<String>,
    pub ports: Ports,
    pub reservation: Reservation,
    queries: mpsc::Sender<Query>,
    asker: Asker,
    task: tokio::task::JoinHandle<Result<()>>,
}

fn keeping(plant: &Plant) -> Keeping {
    Keeping {
        retention: plant.monitor.retention,
        size: plant.monitor.journal_size,
    }
}

fn memory_key(contract: &str) -> String {
    format!("recovery/{contract}")
}

fn cycle_key(contract: &str) -> String {
    format!("cycle/{contract}")
}

/// An engine that goes on from what the journal has.
fn resume(
    plan: &Arc<Plan>,
    senders: &Senders,
    store: Option<&Store>,
    may_act: bool,
) -> Result<Engine> {
    let (mut memories, mut cycles, mut released) = (HashMap::new(), Vec::new(), Vec::new());
    if let Some(store) = store {
        for contract in &plan.plant.contracts {
            let mut memory: Option<Memory> = store.state(&memory_key(&contract.name))?;
            if let Some(memory) = memory.as_mut().filter(|_| store.was_left_behind) {
                // The operator may have taken the mode over meanwhile.
                memory.tenure = Tenure::Operator;
                released.push((contract.name.as_str().into(), memory.clone()));
            }
            memories.extend(memory.map(|memory| (contract.name.clone(), memory)));
            cycles.push(store.state(&cycle_key(&contract.name))?.unwrap_or(0));
        }
    }
    let mut engine = Engine::new(plan.clone(), senders, &memories, may_act, 0)?;
    for (contract, cycle) in engine.contracts.iter_mut().zip(cycles) {
        contract.manager.continue_from(cycle);
    }
    if store.is_some_and(|store| store.was_left_behind) {
        let message = "the last run ended while the journal could not be written: its latest events are missing, and every mode is left to the operator";
        tracing::warn!("{message}");
        engine
            .outbox
            .events
            .push(Event::notice("journal_restored", message));
        engine.outbox.memories.splice(..0, released);
    }
    Ok(engine)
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

/// `None` if this host does not have the address yet.
fn listen(address: SocketAddr, is_patient: bool) -> Result<Option<UdpSocket>> {
    match bind(address) {
        Ok(socket) => Ok(Some(socket)),
        Err(cause) if is_patient && cause.kind() == ErrorKind::AddrNotAvailable => Ok(None),
        Err(cause) => Err(Error::system(format!(
            "cannot listen for reports on {address}: {cause}"
        ))
        .help("is another monitor running? `listen` under [monitor] sets the address")),
    }
}

impl Monitor {
    pub async fn start(
        plan: Arc<Plan>,
        options: Options,
    ) -> Result<(Self, mpsc::UnboundedReceiver<Printout>)> {
        let (plant, stop) = (&plan.plant, CancellationToken::new());
        let broker = plant.mqtt.as_ref().filter(|_| options.outward);
        let broker = broker.map(mqtt::Broker::of).transpose()?;
        let (done, outcomes) = mpsc::unbounded_channel();
        let dispatcher = Dispatcher::new(plan.clone(), options.act, done.clone())?;
        // A plant file that is refused leaves no journal behind.
        place(&plan, &plan.normal_modes(), Unwired::Refuse)?;
        let socket = listen(plant.monitor.listen, options.is_patient)?;
        let store = (options.journal.is_some() || broker.is_some())
            .then(|| Store::open(options.journal.as_deref(), keeping(plant), broker.is_some()))
            .transpose()?;
        let senders = names::senders(plant).await;
        let engine = resume(&plan, &senders, store.as_ref(), options.act)?;
        let (began, running_before) = (Instant::now(), store.as_ref().map_or(0, Store::clock));

        let shared = Arc::new(Shared::new(store));
        let (queries, asked) = mpsc::channel(256);
        let (asker, status_requests) = mpsc::channel(256);
        let (news, heard) = mpsc::channel(256);
        let asker = Asker(asker);
        let mut dashboard = None;
        if options.outward {
            let address = http::serve(&plant.monitor.http, asker.clone(), stop.clone()).await?;
            dashboard = address.map(|address| format!("http://{address}/"));
        }
        let link = broker
            .map(|broker| {
                mqtt::Link::start(
                    broker,
                    plant,
                    engine.cells(),
                    shared.clone(),
                    asker.clone(),
                    news,
                )
            })
            .transpose()?;
        let (recorder, printouts) = Recorder::start(shared.clone(), move |job, failure| {
            done.send(Done::Recorded(job, failure)).ok();
        });
        let ports = dispatcher.ports();
        let reservation = match options.reserve {
            true => ports.reserve().await,
            false => Reservation::new(),
        };
        let service = Service {
            ready: Some(Event::Ready {
                listen: plant.monitor.listen.to_string(),
                dashboard: dashboard.clone(),
            }),
            is_listening: false,
            is_holding: true,
            stored_cycles: vec![0; engine.contracts.len()],
            alarms: Alarms::default(),
            told_waits: BTreeSet::new(),
            began,
            running_before,
            dispatcher,
            engine,
            senders,
            options,
            recorder,
            shared,
            link,
        };
        let inbox = Inbox {
            queries: asked,
            status_requests,
            news: heard,
            outcomes,
        };
        let task = tokio::spawn(service.run(socket, inbox, stop.clone()));
        let monitor = Self {
            stop,
            dashboard,
            ports,
            reservation,
            queries,
            asker,
            task,
        };
        Ok((monitor, printouts))
    }

    /// A plan that failed to load leaves the old one running.
    pub async fn reload(&self, plan: Result<Plan>) {
        let prepared = match plan {
            Ok(plan) => {
                let senders = names::senders(&plan.plant).await;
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

    pub async fn status(&self) -> Option<Status> {
        self.asker.status().await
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
    dispatcher: Dispatcher,
    options: Options,
    recorder: Recorder<Job>,
    shared: Arc<Shared>,
    link: Option<mqtt::Link>,
    /// Until it has been sent.
    ready: Option<Event>,
    is_listening: bool,
    /// Events wait for the first attempts on the devices, so that `ready` comes before them.
    is_holding: bool,
    stored_cycles: Vec<u64>,
    alarms: Alarms,
    told_waits: BTreeSet<Wait>,
    began: Instant,
    /// The journal's clock then.
    running_before: RunningTime,
}
