//! The one loop that feeds the engine and carries out what it asks for.

use super::{Query, Service, listen};
use crate::error::{Error, Result};
use crate::monitor::devices::Done;
use crate::monitor::devices::questions::Question;
use crate::monitor::engine::job::Ending;
use crate::monitor::engine::{Ask, Now};
use crate::monitor::mqtt::News;
use crate::monitor::status::Status;
use std::time::{Duration, Instant};
use tokio::net::UdpSocket;
use tokio::sync::{mpsc, oneshot};
use tokio::time::{MissedTickBehavior, interval};
use tokio_util::sync::CancellationToken;

const DATAGRAMS_PER_TURN: usize = 512;
/// Reports with long texts in them exceed one packet.
const LONGEST_DATAGRAM: usize = 16_384;

/// Everything that comes to the loop, beside reports.
pub struct Inbox {
    pub queries: mpsc::Receiver<Query>,
    pub status_requests: mpsc::Receiver<oneshot::Sender<Status>>,
    pub news: mpsc::Receiver<News>,
    pub outcomes: mpsc::UnboundedReceiver<Done>,
}

async fn readable(socket: Option<&UdpSocket>) {
    match socket {
        Some(socket) => drop(socket.readable().await),
        None => std::future::pending().await,
    }
}

impl Service {
    pub(super) fn now(&self) -> Now {
        let monotonic = self.monotonic(Instant::now());
        Now {
            monotonic,
            running: self.running_before + monotonic / 1000,
        }
    }

    pub(super) fn monotonic(&self, at: Instant) -> i64 {
        at.duration_since(self.began).as_micros() as i64
    }

    pub(super) async fn run(
        mut self,
        socket: Option<UdpSocket>,
        mut inbox: Inbox,
        stop: CancellationToken,
    ) -> Result<()> {
        let mut outcome = self.serve(socket, &mut inbox, &stop).await;
        stop.cancel();
        if outcome.is_ok() && self.ready.is_some() && self.options.learning.is_none() {
            let error = Error::system("the monitor ended before every device had its observers");
            outcome = Err(self
                .waiting()
                .into_iter()
                .fold(error, |error, wait| error.note(wait.message)));
        }
        self.wind_up(inbox).await;
        outcome
    }

    async fn serve(
        &mut self,
        mut socket: Option<UdpSocket>,
        inbox: &mut Inbox,
        stop: &CancellationToken,
    ) -> Result<()> {
        let mut tick = interval(Duration::from_millis(4));
        let mut sweep = interval(Duration::from_millis(250));
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        sweep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        if self.options.deploy {
            self.dispatcher.converge(&self.engine.modes())?;
        }
        loop {
            self.is_listening = socket.is_some();
            self.flush();
            tokio::select! {
                () = stop.cancelled() => return Ok(()),
                () = readable(socket.as_ref()) => self.receive(socket.as_ref()),
                _ = tick.tick(), if self.engine.is_waiting() => {
                    // After a stall, what is already in the buffer must not be taken for silence.
                    self.receive(socket.as_ref());
                    self.tick();
                }
                _ = sweep.tick() => {
                    if socket.is_none() {
                        socket = listen(self.engine.plan.plant.monitor.listen, true)?;
                        self.is_listening = socket.is_some();
                    }
                    self.receive(socket.as_ref());
                    self.sweep();
                }
                Some(done) = inbox.outcomes.recv() => self.take(done)?,
                Some(query) = inbox.queries.recv() => self.answer(query),
                Some(reply) = inbox.status_requests.recv() => drop(reply.send(self.status())),
                Some(news) = inbox.news.recv() => self.hear(news),
            }
        }
    }

    /// What is under way on a device is finished, so that its outcome is on record.
    async fn wind_up(mut self, mut inbox: Inbox) {
        self.dispatcher.tasks.close();
        let finished = self.dispatcher.tasks.wait();
        tokio::time::timeout(Duration::from_secs(2), finished)
            .await
            .ok();
        let now = self.now().monotonic;
        while let Ok(done) = inbox.outcomes.try_recv() {
            match done {
                Done::Recorded(job, _) => {
                    let ending = Ending::not_begun("the monitor was stopping");
                    self.engine.job_ended(&job, &ending, now);
                }
                Done::Job(job, ending) => self.engine.job_ended(&job, &ending, now),
                _ => {}
            }
        }
        drop(inbox);
        self.engine.close();
        self.engine.outbox.retune = false;
        self.flush();
        let Self {
            recorder,
            link,
            shared,
            ..
        } = self;
        let close = move || {
            recorder.close();
            if let Some(link) = link {
                link.close();
            }
            if let Some(lost @ 1..) = shared.store().map(|mut store| store.close()) {
                tracing::error!("{lost} alarms could not be written to the journal");
            }
        };
        tokio::task::spawn_blocking(close).await.ok();
    }

    fn receive(&mut self, socket: Option<&UdpSocket>) {
        let mut datagram = [0; LONGEST_DATAGRAM];
        for _ in 0..DATAGRAMS_PER_TURN {
            let Some(Ok((length, from))) = socket.map(|it| it.try_recv_from(&mut datagram)) else {
                break;
            };
            // The time is taken afterwards, since a report may never seem to have arrived before it was sent.
            self.engine.datagram(&datagram[..length], from, self.now());
        }
        for feed in std::mem::take(&mut self.engine.looks) {
            self.dispatcher.look(&self.engine.feeds[feed]);
        }
        for feed in std::mem::take(&mut self.engine.uncounted) {
            self.dispatcher
                .read_head_starts(&self.engine.feeds[feed], self.engine.clocks[feed].run);
        }
        for feed in std::mem::take(&mut self.engine.unfixed) {
            self.dispatcher
                .read_clock(&self.engine.feeds[feed], self.engine.clocks[feed].run);
        }
    }

    fn tick(&mut self) {
        for ask in self.engine.tick(self.now()) {
            match ask {
                Ask::Station(feed) => {
                    let feed = &self.engine.feeds[feed];
                    self.dispatcher
                        .ask(&feed.location.device, Question::Station(feed.names.clone()));
                }
                Ask::Format1(observer) => {
                    let placed = &self.engine.placed[observer];
                    self.dispatcher.ask(
                        &placed.location.device,
                        Question::Format1(placed.clone().into()),
                    );
                }
            }
        }
    }

    fn sweep(&mut self) {
        let needs = self
            .engine
            .sweep(self.now(), jiff::Timestamp::now().as_microsecond());
        for observer in needs.unread {
            self.dispatcher.read(&self.engine.placed[observer]);
        }
        let is_lacking = |device: &str| needs.lacking.contains(device);
        self.dispatcher.look_up(is_lacking);
        self.dispatcher
            .restore(|device| self.options.deploy && is_lacking(device));
        self.dispatcher.check_actions();
        for contract in &self.engine.contracts {
            if let Some(expects) = contract.to_verify() {
                self.dispatcher.verify(contract.name(), expects);
            }
        }
        self.tell_of_waits();
    }

    fn hear(&mut self, news: News) {
        match news {
            News::Notice(event) => self.engine.outbox.events.push(event),
            News::Cell(cell) => {
                let verdict = cell.verdict.as_ref();
                let verdict = verdict.map(|(name, unit, known)| (name.as_str(), unit, *known));
                self.engine.cell(&cell.monitor, verdict, self.now());
            }
        }
    }
}
