//! Keeps a connection to the broker going, and names what stands in its way.

mod hearing;
mod publishing;

use super::cells::{Progress, Start};
use super::connection::Connection;
use super::diagnosis::{Refusal, refusal};
use super::topics::{Home, PROBE, STATUS};
use super::{Broker, Health, News, Units};
use crate::error::Result;
use crate::monitor::journal::Message;
use crate::monitor::journal::recorder::Shared;
use crate::monitor::status::Asker;
use rumqttc::{LastWill, Packet, QoS};
use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

/// Messages sent and not yet acknowledged.
const WINDOW: usize = 64;
const STARTS_KEPT: usize = 16;
const RETRY: Duration = Duration::from_millis(500);
/// For an acknowledgement, and for a state to come back.
const PATIENCE: Duration = Duration::from_secs(5);
const DIAGNOSE_AGAIN: Duration = Duration::from_secs(10);

const RUN: &str = "mqtt/run";
const STARTS: &str = "mqtt/starts";
const ACKNOWLEDGED: &str = "mqtt/acknowledged";

/// What joins a session to the rest of the monitor.
pub struct Ties {
    pub units: watch::Receiver<Units>,
    pub health: watch::Sender<Health>,
    pub shared: Arc<Shared>,
    pub asker: Asker,
    pub news: mpsc::Sender<News>,
    pub closing: CancellationToken,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trouble {
    Connection,
    Retaining,
    Subscribing,
    /// The monitor's own state does not come back.
    Unheard,
    /// Its alarms do not.
    UnheardAlarms,
    /// A cell's events do not come, although its state does.
    UnheardCells,
    Rival,
}

struct Cell {
    name: String,
    home: Home,
    progress: Progress,
}

pub struct Session {
    broker: Broker,
    ties: Ties,
    home: Home,
    cells: Vec<Cell>,
    run: String,
    starts: Vec<Start>,
    acknowledged: i64,
    sent: i64,
    /// How many were gone before they could be sent, since that was last told.
    skipped: i64,
    /// Read from the journal, and not yet sent.
    queue: VecDeque<Message>,
    /// For each message under way, its number if it is an event.
    unacknowledged: VecDeque<Option<i64>>,
    /// Since when it has waited for an acknowledgement, and how many states have not come back.
    waiting_since: Instant,
    unheard_states: u64,
    /// Events up to this one are known to have been passed on.
    echoed: i64,
    /// The first alarm since the last that came back, and how many states have come back since.
    unheard_alarm: Option<(i64, u64)>,
    heard_rival: Option<Instant>,
    may_retain: bool,
    troubles: BTreeMap<Trouble, String>,
}

fn progress_key(cell: &str) -> String {
    format!("mqtt/from/{cell}")
}

impl Session {
    pub fn resume(broker: Broker, name: &str, cells: BTreeSet<String>, ties: Ties) -> Result<Self> {
        let shared = ties.shared.clone();
        let mut session = Self {
            home: Home::of(&broker.prefix, name),
            cells: Vec::new(),
            run: broker.start.clone(),
            starts: Vec::new(),
            acknowledged: 0,
            sent: 0,
            skipped: 0,
            queue: VecDeque::new(),
            unacknowledged: VecDeque::new(),
            waiting_since: Instant::now(),
            unheard_states: 0,
            echoed: 0,
            unheard_alarm: None,
            heard_rival: None,
            may_retain: true,
            troubles: BTreeMap::new(),
            broker,
            ties,
        };
        let Some(mut store) = shared.store() else {
            return Ok(session);
        };
        for name in cells {
            session.cells.push(Cell {
                home: Home::of(&session.broker.prefix, &name),
                progress: store.state(&progress_key(&name))?.unwrap_or_default(),
                name,
            });
        }
        session.run = store.state(RUN)?.unwrap_or(session.run);
        session.acknowledged = store
            .state(ACKNOWLEDGED)?
            .unwrap_or(0)
            .min(store.last_sequence());
        session.echoed = session.acknowledged;
        session.starts = store.state(STARTS)?.unwrap_or_default();
        session.starts.push(Start {
            id: session.broker.start.clone(),
            first: store.last_sequence() + 1,
        });
        session
            .starts
            .drain(..session.starts.len().saturating_sub(STARTS_KEPT));
        store.set_state(RUN.into(), &session.run);
        store.set_state(STARTS.into(), &session.starts);
        Ok(session)
    }

    /// A broker that denies a message acknowledges it too.
    fn delivered(&self) -> i64 {
        let before_alarm = self.unheard_alarm.map_or(i64::MAX, |(first, _)| first - 1);
        let echoed = if self.unheard_states > 1 {
            self.echoed
        } else {
            i64::MAX
        };
        self.acknowledged.min(before_alarm).min(echoed)
    }

    /// At worst, messages are sent or taken again after a restart.
    fn save(&self) {
        if let Some(mut store) = self.ties.shared.store() {
            store.set_state(ACKNOWLEDGED.into(), &self.delivered());
            for cell in &self.cells {
                store.set_state(progress_key(&cell.name), &cell.progress);
            }
        }
    }

    /// `None` says that it is over.
    fn note(&mut self, trouble: Trouble, words: Option<String>) {
        match words {
            Some(words) => self
                .troubles
                .insert(trouble, format!("MQTT broker: {words}")),
            None => self.troubles.remove(&trouble),
        };
        let troubles = self.troubles.values().cloned().collect();
        self.ties
            .health
            .send_modify(|health| health.troubles = troubles);
    }

    fn set_connected(&self, is_connected: bool) {
        self.ties
            .health
            .send_modify(|health| health.is_connected = is_connected);
    }

    pub async fn run(&mut self) {
        let closing = self.ties.closing.clone();
        let grace = async {
            closing.cancelled().await;
            tokio::time::sleep(Duration::from_secs(1)).await;
        };
        tokio::select! {
            () = self.reconnect() => {}
            () = grace => {}
        }
        self.save();
    }

    async fn reconnect(&mut self) {
        let mut diagnosed: Option<(Option<Refusal>, Instant)> = None;
        while let Err(failure) = self.converse().await {
            if self.ties.closing.is_cancelled() {
                return;
            }
            if self.ties.health.borrow().is_connected {
                // It may come back with other settings.
                self.may_retain = true;
                self.note(Trouble::Retaining, None);
            }
            self.set_connected(false);
            diagnosed.take_if(|(found, at)| {
                *found != Some(Refusal::AtLeastOnce) || at.elapsed() > DIAGNOSE_AGAIN
            });
            if diagnosed.is_none() {
                let found = refusal(&self.broker.options, &self.home.topic(PROBE)).await;
                diagnosed = Some((found, Instant::now()));
            }
            self.explain(&failure, diagnosed.and_then(|(found, _)| found));
            tokio::time::sleep(RETRY).await;
        }
    }

    fn explain(&mut self, failure: &str, refusal: Option<Refusal>) {
        let cause = match refusal {
            Some(Refusal::Retained) if self.may_retain => {
                self.may_retain = false;
                let words = "it refuses retained messages, so `state` and `status` reach only those who are subscribed at the time";
                return self.note(Trouble::Retaining, Some(words.into()));
            }
            Some(Refusal::AtLeastOnce) => format!(
                "it takes the connection but refuses messages of QoS 1; allow that, and let its ACL allow writing to {}",
                self.home.topic("#")
            ),
            _ if failure.contains("NotAuthorized") => format!(
                "{failure}; check the user name and password, and that its ACL allows writing to {}",
                self.home.topic("#")
            ),
            _ => failure.into(),
        };
        let words = format!("{cause}; events are kept and sent later");
        self.note(Trouble::Connection, Some(words));
    }

    /// One connection, from a clean session: the journal is what remembers. It ends well only on closing.
    async fn converse(&mut self) -> Result<(), String> {
        let mut options = self.broker.options.clone();
        options.set_last_will(LastWill::new(
            self.home.topic(STATUS),
            "offline",
            QoS::AtLeastOnce,
            self.may_retain,
        ));
        let mut connection = Connection::open(options, 4 * WINDOW + 4 * self.cells.len()).await?;
        let client = connection.client.clone();
        // An alarm that has not come back may have gone down with the broker.
        self.rewind(self.delivered());
        self.unacknowledged.clear();
        self.unheard_states = 0;
        self.unheard_alarm = None;
        self.subscribe(&client);
        self.publish_status(&client, "online");
        // Before any event, since it tells a parent how to read their numbers.
        self.publish_state(&client).await;

        let (shared, closing) = (self.ties.shared.clone(), self.ties.closing.clone());
        let second = Duration::from_secs(1);
        let mut beat = tokio::time::interval_at(tokio::time::Instant::now() + second, second);
        beat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut has_said_goodbye = false;
        loop {
            self.publish_events(&client);
            if closing.is_cancelled() && self.unacknowledged.is_empty() {
                if std::mem::replace(&mut has_said_goodbye, true) {
                    return Ok(());
                }
                self.publish_status(&client, "offline");
            }
            tokio::select! {
                packet = connection.next() => match packet? {
                    Packet::PubAck(_) => self.take_acknowledgement(),
                    Packet::SubAck(answer) => self.take_grant(&answer),
                    Packet::Publish(message) => self.receive(&client, &message).await,
                    _ => {}
                },
                () = shared.committed.notified() => {}
                () = closing.cancelled(), if self.unacknowledged.is_empty() => {}
                _ = beat.tick() => {
                    self.notice_silence()?;
                    self.save();
                    self.publish_state(&client).await;
                }
            }
        }
    }

    fn note_denial(&mut self, trouble: Trouble, what: &str) {
        let words = format!(
            "it acknowledges {what} but does not send them back, which is how an ACL denial looks; allow this user to read and write {}",
            self.home.topic("#")
        );
        self.note(trouble, Some(words));
    }

    fn notice_silence(&mut self) -> Result<(), String> {
        if !self.unacknowledged.is_empty() && self.waiting_since.elapsed() > 2 * PATIENCE {
            return Err("it acknowledges nothing".into());
        }
        if self
            .heard_rival
            .take_if(|at| at.elapsed() > PATIENCE)
            .is_some()
        {
            self.note(Trouble::Rival, None);
        }
        if self.unheard_states >= PATIENCE.as_secs() && self.waiting_since.elapsed() < PATIENCE / 2
        {
            self.note_denial(Trouble::Unheard, "messages");
        }
        Ok(())
    }
}
