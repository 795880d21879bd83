//! The one loop that feeds the engine and carries out what it asks for.

use super::{Query, Service};
use crate::error::{Error, Result};
use crate::monitor::board::Board;
use crate::monitor::contract::{Outbox, Supervisor};
use crate::monitor::engine::{Ask, Engine, Now, Senders};
use crate::monitor::event::{Event, Record};
use crate::monitor::keeper::{Done, Question};
use crate::monitor::mqtt;
use crate::monitor::uplink::CellNews;
use crate::plant::plan::Plan;
use jiff::Timestamp;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};
use tokio::net::UdpSocket;
use tokio::sync::mpsc;
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

const DATAGRAMS_PER_TURN: usize = 512;
/// Reports with long texts in them exceed one packet.
const LONGEST_DATAGRAM: usize = 16_384;

impl Service {
    fn now(&self) -> Now {
        Now {
            monotonic: self.began.elapsed().as_micros() as i64,
            wall: Timestamp::now().as_millisecond(),
        }
    }

    fn monotonic(&self, at: Instant) -> i64 {
        at.duration_since(self.began).as_micros() as i64
    }

    pub(super) async fn run(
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
        if outcome.is_ok() && self.ready.is_some() && self.options.learning.is_none() {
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
        for _ in 0..DATAGRAMS_PER_TURN {
            let Ok((length, from)) = socket.try_recv_from(&mut datagram) else {
                break;
            };
            // A report may never seem to have arrived before it was sent.
            now.monotonic = self.monotonic(Instant::now());
            self.engine.datagram(&datagram[..length], from, now);
        }
        for feed in std::mem::take(&mut self.engine.looks) {
            self.keeper.look(&self.engine.feeds[feed]);
        }
        for feed in std::mem::take(&mut self.engine.unfixed) {
            self.keeper
                .read_clock(&self.engine.feeds[feed], self.engine.clocks[feed].run);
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
                    Err(error)
                        if self.is_holding
                            && (error.is_bad_input() || self.options.learning.is_some()) =>
                    {
                        return Err(error);
                    }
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
                self.engine
                    .see(&location, &sight, self.monotonic(at), self.now());
            }
            Done::Clock(location, run, bracket) => {
                let bracket = bracket.map(|each| {
                    (
                        each.stamp,
                        [each.after, each.before].map(|at| self.monotonic(at)),
                    )
                });
                self.engine.fix_clock(&location, run, bracket, self.now());
                self.keeper.has_read_clock(location, bracket.is_some());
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
                let outcome =
                    prepared.and_then(|(plan, senders)| self.reload(plan.into(), senders));
                if outcome.is_ok() {
                    self.engine
                        .outbox
                        .events
                        .push(Event::notice("reloaded", "the plant file was reloaded"));
                }
                self.tell_of_failure(outcome);
            }
            Query::Reshape(plan) => {
                let outcome = self.reload(plan, self.senders.clone());
                self.tell_of_failure(outcome);
            }
            Query::Retune(plan) => {
                let outcome = self
                    .engine
                    .retune(plan.clone())
                    .and_then(|()| self.deploy(plan));
                self.tell_of_failure(outcome);
            }
            Query::Learning(learning) => self.options.learning = learning,
            Query::Tell(event) => self.engine.outbox.events.push(event),
        }
    }

    fn tell_of_failure(&mut self, outcome: Result<()>) {
        if let Err(error) = outcome {
            let message = format!("keeping the old plan: {error}");
            tracing::error!("{message}");
            self.engine
                .outbox
                .events
                .push(Event::notice("reload_failed", message));
        }
    }

    fn reload(&mut self, plan: Arc<Plan>, senders: Senders) -> Result<()> {
        let old = &self.engine.plan.plant;
        let memories = self
            .engine
            .contracts
            .iter()
            .map(|contract| (contract.name().to_string(), contract.memory().clone()))
            .collect();
        let engine = Engine::new(
            plan.clone(),
            &senders,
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
        self.senders = senders;
        self.deploy(plan)
    }

    fn deploy(&mut self, plan: Arc<Plan>) -> Result<()> {
        if let Some(link) = &self.link {
            link.adopt(&plan);
        }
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
                .map(Supervisor::present_board)
                .collect(),
            devices: self.engine.devices(self.now().monotonic),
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
            alarms: self.alarms.each.clone(),
            folded: self.alarms.folded.clone(),
            learning: self.options.learning,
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
        if self.ready.is_some() && self.keeper.is_settled() && self.options.learning.is_none() {
            outbox.events.splice(..0, self.ready.take());
        }
        if outbox.events.is_empty() && outbox.memories.is_empty() && outbox.ways.is_empty() {
            return;
        }
        let Outbox {
            events,
            ways,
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
        for record in &records {
            self.alarms.take(record);
        }
        for way in ways {
            self.alarms.attach(way);
        }
        self.outlet.send(records, state, jobs);
    }
}
