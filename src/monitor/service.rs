//! The running monitor: one loop that feeds the engine and carries out what it asks for.

use super::board::Board;
use super::contract::Outbox;
use super::engine::{Ask, Engine, Now, Senders};
use super::event::{Event, Record};
use super::journal::Journal;
use super::keeper::{Done, Keeper, Question, Reservation};
use super::outlet::{Batch, Destinations, Outlet, Shared};
use super::uplink::CellNews;
use super::{http, mqtt};
use crate::error::{Error, Result};
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use jiff::Timestamp;
use std::collections::{HashMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::net::UdpSocket;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

/// The kernel's buffer is the queue for reports. What overflows it shows as a gap, and is counted as lost.
const RECEIVE_BUFFER: usize = 8 << 20;
const DATAGRAMS_PER_TURN: usize = 512;
/// Reports with long texts in them exceed one packet.
const LONGEST_DATAGRAM: usize = 16_384;
const ALARMS_SHOWN: usize = 60;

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
}

/// What the rest of the process can ask of the loop.
pub enum Query {
    Board(oneshot::Sender<Board>),
    Reload(Box<Result<(Plan, Senders)>>),
    Cell(CellNews),
}

/// A running monitor. Its events end once it has been stopped and has committed the last of them.
pub struct Monitor {
    pub stop: CancellationToken,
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
        let mut engine = Engine::new(
            plan.clone(),
            &senders(plant).await,
            &memories,
            options.act,
            0,
        )?;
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
                dashboard: dashboard.map(|address| format!("http://{address}/")),
            }),
            is_holding: options.deploy,
            stored_cycles: vec![0; engine.contracts.len()],
            alarms: VecDeque::new(),
            began: Instant::now(),
            engine,
            options,
            outlet,
            shared,
            link,
        };
        let reservation = if service.options.reserve {
            service.keeper.reserve()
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
        self.queries
            .send(Query::Reload(Box::new(prepared)))
            .await
            .ok();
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
    alarms: VecDeque<Record>,
    began: Instant,
}

impl Service {
    fn now(&self) -> Now {
        Now {
            monotonic: self.began.elapsed().as_micros() as i64,
            wall: Timestamp::now().as_millisecond(),
        }
    }

    async fn run(
        mut self,
        socket: UdpSocket,
        mut queries: mpsc::Receiver<Query>,
        mut finished: mpsc::UnboundedReceiver<Done>,
        stop: CancellationToken,
    ) -> Result<()> {
        let (mut tick, mut sweep) = (
            interval(Duration::from_millis(4)),
            interval(Duration::from_millis(250)),
        );
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        sweep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut outcome = Ok(());
        while outcome.is_ok() {
            self.flush();
            tokio::select! {
                () = stop.cancelled() => break,
                _ = socket.readable() => self.receive(&socket),
                _ = tick.tick(), if self.engine.is_waiting() => {
                    // After a stall, what is already in the buffer must not be taken for silence.
                    self.receive(&socket);
                    self.tick();
                }
                _ = sweep.tick() => {
                    self.receive(&socket);
                    self.sweep();
                }
                Some(done) = finished.recv() => outcome = self.take(done),
                Some(query) = queries.recv() => self.answer(query),
            }
        }
        stop.cancel();
        // What is under way on a device is finished, so that its outcome is on record.
        self.keeper.tasks.close();
        tokio::time::timeout(Duration::from_secs(2), self.keeper.tasks.wait())
            .await
            .ok();
        while let Ok(done) = finished.try_recv() {
            match done {
                Done::Released(job, _) => self.engine.job_ended(
                    &job,
                    Err("not carried out: the monitor was stopping".into()),
                    self.now().monotonic,
                ),
                Done::Job(job, outcome) => {
                    self.engine.job_ended(&job, outcome, self.now().monotonic)
                }
                _ => {}
            }
        }
        self.engine.outbox.retune = false;
        if outcome.is_ok() && self.ready.is_some() {
            outcome = Err(Error::system(
                "the monitor ended before every device had its observers",
            ));
        }
        self.flush();
        let Self { outlet, link, .. } = self;
        let close = move || {
            outlet.close();
            link.into_iter().for_each(mqtt::Link::close);
        };
        tokio::task::spawn_blocking(close).await.ok();
        outcome
    }

    fn receive(&mut self, socket: &UdpSocket) {
        let (mut datagram, mut now) = ([0; LONGEST_DATAGRAM], self.now());
        for count in 1..=DATAGRAMS_PER_TURN {
            let Ok((length, from)) = socket.try_recv_from(&mut datagram) else {
                break;
            };
            // A report may never seem to have arrived before it was sent.
            if count > 1 {
                now.monotonic = self.began.elapsed().as_micros() as i64;
            }
            self.engine.datagram(&datagram[..length], from, now);
        }
        for feed in std::mem::take(&mut self.engine.looks) {
            self.keeper.look(&self.engine.feeds[feed]);
        }
    }

    fn tick(&mut self) {
        for ask in self.engine.tick(self.now()) {
            match ask {
                Ask::Station(feed) => {
                    let feed = &self.engine.feeds[feed];
                    self.keeper
                        .ask(&feed.location.device, Question::Station(feed.names.clone()));
                }
                Ask::Format1(observer) => {
                    let placed = &self.engine.placed[observer];
                    self.keeper.ask(
                        &placed.location.device,
                        Question::Format1(placed.clone().into()),
                    );
                }
            }
        }
    }

    fn sweep(&mut self) {
        let needs = self.engine.sweep(self.now());
        for observer in needs.unread {
            self.keeper.read(&self.engine.placed[observer]);
        }
        self.keeper
            .restore(|device| self.options.deploy && needs.lacking.contains(device));
    }

    /// Fails only if the very first deployment shows the plant file to be wrong.
    fn take(&mut self, done: Done) -> Result<()> {
        let now = self.now().monotonic;
        match done {
            Done::Converged(outcome) => {
                self.keeper.converged(outcome.is_ok());
                match outcome {
                    Err(error) if error.is_bad_input() && self.is_holding => return Err(error),
                    Err(error) => tracing::warn!("{error}"),
                    Ok(()) => {}
                }
                self.is_holding = false;
            }
            Done::Restored(device, outcome) => {
                if self.keeper.restored(&device, outcome) {
                    self.engine.redeployed(&device, now);
                }
            }
            Done::Asked(device) => self.keeper.asked(device),
            Done::Read(observer, value) => {
                self.keeper.has_read(&observer);
                value
                    .into_iter()
                    .for_each(|value| self.engine.assume(&observer, value, now));
            }
            Done::Seen(location, sight, at) => {
                let at = at.duration_since(self.began).as_micros() as i64;
                self.engine.see(&location, &sight, at, self.now());
            }
            Done::Looked(location, is_stalled) => self.keeper.looked(location, is_stalled),
            Done::Released(job, None) => self.keeper.act(job),
            Done::Released(job, Some(why)) => self.engine.job_ended(
                &job,
                Err(format!(
                    "not carried out, since it could not be recorded: {why}"
                )),
                now,
            ),
            Done::Job(job, outcome) => self.engine.job_ended(&job, outcome, now),
        }
        Ok(())
    }

    fn answer(&mut self, query: Query) {
        match query {
            Query::Board(reply) => drop(reply.send(self.board())),
            Query::Cell(CellNews { monitor, verdict }) => self.engine.cell(
                &monitor,
                verdict
                    .as_ref()
                    .map(|(name, unit, known)| (name.as_str(), unit, *known)),
                self.now(),
            ),
            Query::Reload(prepared) => {
                let event = match prepared.and_then(|(plan, senders)| self.reload(plan, &senders)) {
                    Ok(()) => Event::notice("reloaded", "the plant file was reloaded"),
                    Err(error) => {
                        tracing::error!("keeping the old plan: {error}");
                        Event::notice("reload_failed", format!("keeping the old plan: {error}"))
                    }
                };
                self.engine.outbox.events.push(event);
            }
        }
    }

    fn reload(&mut self, plan: Plan, senders: &Senders) -> Result<()> {
        let (plan, old) = (Arc::new(plan), &self.engine.plan.plant);
        let memories = self
            .engine
            .contracts
            .iter()
            .map(|contract| (contract.name().to_string(), contract.memory().clone()))
            .collect();
        let engine = Engine::new(
            plan.clone(),
            senders,
            &memories,
            self.options.act,
            self.now().monotonic,
        )?;
        crate::deploy::stations::buildable(&plan, &engine.placed)?;
        let (new, fixed) = (
            &plan.plant,
            "`name`, `listen`, `http`, [mqtt] and the set of remote monitors change only with a restart",
        );
        if (
            &new.name,
            new.monitor.listen,
            &new.monitor.http,
            &new.mqtt,
            engine.cells(),
        ) != (
            &old.name,
            old.monitor.listen,
            &old.monitor.http,
            &old.mqtt,
            self.engine.cells(),
        ) {
            return Err(Error::input(fixed));
        }
        self.shared
            .retention_seconds
            .store(new.monitor.retention.as_secs(), Relaxed);
        let old = std::mem::replace(&mut self.engine, engine);
        self.engine.succeed(old);
        self.stored_cycles = vec![0; self.engine.contracts.len()];
        self.link.iter().for_each(|link| link.adopt(&plan));
        self.keeper.adopt(plan);
        if self.options.deploy {
            self.keeper.converge(&self.engine.modes())
        } else {
            Ok(())
        }
    }

    fn board(&self) -> Board {
        Board {
            name: self.engine.plan.plant.name.clone(),
            time: Timestamp::now().to_string(),
            ready: self.ready.is_none(),
            contracts: self
                .engine
                .contracts
                .iter()
                .map(|contract| contract.board.clone())
                .collect(),
            devices: self.engine.devices(),
            reports: self.engine.counters,
            shed: self.shared.shed.load(Relaxed),
            journal_ok: self
                .options
                .journal
                .as_ref()
                .map(|_| self.shared.journal_ok.load(Relaxed)),
            broker_ok: self
                .link
                .as_ref()
                .map(|_| self.shared.broker_ok.load(Relaxed)),
            alarms: self.alarms.clone(),
        }
    }

    /// Sends on what the engine has produced.
    fn flush(&mut self) {
        /// Cycle numbers are reserved in the journal this far ahead, so that a restart never repeats one.
        const RESERVED_CYCLES: u64 = 1000;
        let outbox = &mut self.engine.outbox;
        if self.is_holding && outbox.events.len() < 10_000 {
            return;
        }
        if self.ready.is_some() && self.keeper.is_settled() {
            outbox.events.splice(..0, self.ready.take());
        }
        if outbox.events.is_empty() && outbox.memories.is_empty() {
            return;
        }
        let Outbox {
            events,
            memories,
            jobs,
            retune,
        } = std::mem::take(outbox);
        if retune && !(self.options.deploy || self.options.act) {
            tracing::warn!(
                "the mode has changed, but without --deploy or --act the devices keep their thresholds"
            );
        } else if retune && let Err(error) = self.keeper.converge(&self.engine.modes()) {
            tracing::error!("{error}");
        }
        let mut state: Vec<_> = memories
            .iter()
            .filter_map(|(name, memory)| {
                Some((
                    format!("recovery/{name}"),
                    serde_json::to_string(memory).ok()?,
                ))
            })
            .collect();
        for (contract, stored) in self
            .engine
            .contracts
            .iter()
            .zip(&mut self.stored_cycles)
            .filter(|_| self.options.journal.is_some())
        {
            if contract.manager.next_cycle() > *stored {
                *stored = contract.manager.next_cycle() + RESERVED_CYCLES;
                state.push((format!("cycle/{}", contract.name()), stored.to_string()));
            }
        }
        let time = Timestamp::now();
        let records: Vec<Record> = events
            .into_iter()
            .map(|event| Record { event, time })
            .collect();
        let is_news = |record: &&Record| {
            !record.event.is_routine()
                && !matches!(record.event, Event::Ready { .. } | Event::Overdue { .. })
        };
        self.alarms.extend(records.iter().filter(is_news).cloned());
        self.alarms
            .drain(..self.alarms.len().saturating_sub(ALARMS_SHOWN));
        self.outlet.send(records, state, jobs);
    }
}
