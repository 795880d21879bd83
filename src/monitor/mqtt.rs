//! The link to an MQTT broker: publishes from the journal's outbox, and listens to the monitors below.

use super::event::Event;
use super::journal::Entry;
use super::outlet::Shared;
use super::service::Query;
use super::uplink::{CellNews, Progress, Reaction, Stamp, total};
use crate::error::{Error, Result};
use crate::plant::model::Mqtt;
use crate::plant::plan::Plan;
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use rumqttc::{
    AsyncClient, LastWill, MqttOptions, Packet, Publish, QoS, TlsConfiguration, Transport,
};
use serde_json::json;
use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

/// Messages sent and not yet acknowledged.
const WINDOW: usize = 64;
const NOT_IN_A_LEVEL: &AsciiSet = &CONTROLS.add(b'/').add(b'+').add(b'#').add(b'%').add(b'$');

/// A name as exactly one level of a topic.
fn level(name: &str) -> String {
    utf8_percent_encode(name, NOT_IN_A_LEVEL).to_string()
}

/// Where an event goes, below `events/`.
pub fn event_topics(event: &Event) -> impl Iterator<Item = String> {
    let subject = if let Event::Device { device, .. } = event {
        Some(&**device)
    } else {
        event.contract()
    };
    let kinds = [
        (!matches!(event, Event::Sample { .. } | Event::Overdue { .. })).then(|| event.kind()),
        event.is_alarm().then_some("alarm"),
    ];
    kinds.into_iter().flatten().map(move |kind| {
        subject.map_or_else(
            || kind.into(),
            |subject| format!("{kind}/{}", level(subject)),
        )
    })
}

pub fn options(settings: &Mqtt, name: &str) -> Result<MqttOptions> {
    let home = format!("{}/{}", settings.prefix, level(name));
    let mut options = MqttOptions::new(
        format!(
            "forte-contracts-{:016x}",
            crate::iec61499::names::stable_hash(&home)
        ),
        &settings.host,
        settings.port,
    );
    options
        .set_keep_alive(Duration::from_secs(5))
        .set_max_packet_size(8 << 20, 8 << 20);
    options.set_last_will(LastWill::new(
        format!("{home}/status"),
        "offline",
        QoS::AtLeastOnce,
        true,
    ));
    if let Some(username) = &settings.username {
        let read = |variable| {
            std::env::var(variable).map_err(|_| {
                Error::input(format!(
                    "the environment variable {variable}, named by `password_env`, is not set"
                ))
            })
        };
        options.set_credentials(
            username,
            settings
                .password_env
                .as_ref()
                .map(read)
                .transpose()?
                .unwrap_or_default(),
        );
    }
    if settings.tls {
        use rustls::pki_types::{CertificateDer, pem::PemObject};
        let certificates = match &settings.ca_file {
            Some(path) => CertificateDer::pem_slice_iter(&crate::input::source::read_bytes(path)?)
                .flatten()
                .collect(),
            None => rustls_native_certs::load_native_certs().certs,
        };
        let mut roots = rustls::RootCertStore::empty();
        if roots.add_parsable_certificates(certificates).0 == 0 {
            return Err(Error::input("no certificate to check the broker against")
                .help("name a PEM file with `ca_file` under [mqtt]"));
        }
        #[allow(
            deprecated,
            reason = "the other provider needs more than a C compiler to build"
        )]
        let builder = rustls::ClientConfig::builder_with_provider(Arc::new(
            rustls::crypto::ring::default_provider(),
        ))
        .with_safe_default_protocol_versions();
        let config = builder
            .map_err(|cause| Error::system(format!("TLS: {cause}")))?
            .with_root_certificates(roots)
            .with_no_client_auth();
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(config))));
    }
    Ok(options)
}

/// The unit of each contract, by its topic level.
type Units = HashMap<String, String>;

fn units(plan: &Plan) -> Units {
    plan.plant
        .contracts
        .iter()
        .map(|contract| (level(&contract.name), contract.unit().into()))
        .collect()
}

pub struct Link {
    units: watch::Sender<Units>,
    closing: CancellationToken,
    thread: std::thread::JoinHandle<()>,
}

impl Link {
    /// On a thread of its own, since it waits for the journal.
    pub fn start(
        options: MqttOptions,
        plan: &Plan,
        cells: BTreeSet<String>,
        shared: Arc<Shared>,
        queries: mpsc::Sender<Query>,
    ) -> Result<Self> {
        let stored = |key: &str| {
            shared
                .journal()
                .map_or(Ok(None), |journal| journal.state(key))
        };
        let prefix = plan
            .plant
            .mqtt
            .as_ref()
            .map(|settings| settings.prefix.clone())
            .unwrap_or_default();
        let mut below = BTreeMap::new();
        for cell in cells {
            let progress = stored(&format!("mqtt/from/{cell}"))?
                .and_then(|text| serde_json::from_str(&text).ok())
                .unwrap_or_default();
            below.insert(format!("{prefix}/{}", level(&cell)), (cell, progress));
        }
        let run = stored("mqtt/run")?.unwrap_or_else(|| format!("{:016x}", fastrand::u64(..)));
        let acknowledged = stored("mqtt/acknowledged")?
            .and_then(|text| text.parse().ok())
            .unwrap_or(0);
        let ((units, seen), closing) = (watch::channel(units(plan)), CancellationToken::new());
        let home = format!("{prefix}/{}", level(&plan.plant.name));
        let mut session = Session {
            home,
            run,
            acknowledged,
            sent: 0,
            unacknowledged: VecDeque::new(),
            below,
            units: seen,
            shared,
            queries,
            closing: closing.clone(),
        };
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|cause| Error::system(format!("cannot start: {cause}")))?;
        Ok(Self {
            units,
            closing,
            thread: std::thread::spawn(move || runtime.block_on(session.run(options))),
        })
    }

    pub fn adopt(&self, plan: &Plan) {
        self.units.send_replace(units(plan));
    }

    /// Gives the last messages a moment to get out.
    pub fn close(self) {
        self.closing.cancel();
        self.thread.join().ok();
    }
}

struct Session {
    home: String,
    run: String,
    acknowledged: i64,
    sent: i64,
    /// For each message under way, its number if it is an event.
    unacknowledged: VecDeque<Option<i64>>,
    /// By their topics.
    below: BTreeMap<String, (String, Progress)>,
    units: watch::Receiver<Units>,
    shared: Arc<Shared>,
    queries: mpsc::Sender<Query>,
    closing: CancellationToken,
}

impl Session {
    async fn run(&mut self, options: MqttOptions) {
        let (closing, mut last_failure) = (self.closing.clone(), String::new());
        let serve = async {
            while let Err(failure) = self.connect(options.clone()).await {
                if self.shared.broker_ok.swap(false, Relaxed) || failure != last_failure {
                    tracing::warn!(
                        "MQTT broker: {failure}; events are kept and sent when it is back"
                    );
                }
                last_failure = failure;
                if closing
                    .run_until_cancelled(tokio::time::sleep(Duration::from_millis(500)))
                    .await
                    .is_none()
                {
                    break;
                }
            }
        };
        tokio::select! {
            () = serve => {}
            () = async { closing.cancelled().await; tokio::time::sleep(Duration::from_secs(1)).await } => {}
        }
        self.save();
    }

    /// One connection, from a clean session: the outbox is what remembers.
    async fn connect(&mut self, options: MqttOptions) -> Result<(), String> {
        let (client, mut network) = AsyncClient::new(options, 4 * WINDOW + 4 * self.below.len());
        // Polling must not be cancelled halfway, so it has a task of its own.
        let (incoming, mut packets) = mpsc::channel(WINDOW);
        let mut polling = tokio::task::JoinSet::new();
        polling.spawn(async move {
            loop {
                let event = network.poll().await.map_err(|cause| cause.to_string());
                let has_failed = event.is_err();
                if incoming.send(event).await.is_err() || has_failed {
                    break;
                }
            }
        });
        (self.sent, self.unacknowledged) = (self.acknowledged, VecDeque::new());
        let (shared, closing, mut beat) = (
            self.shared.clone(),
            self.closing.clone(),
            tokio::time::interval(Duration::from_secs(1)),
        );
        beat.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        let mut said_goodbye = false;
        loop {
            let is_up = shared.broker_ok.load(Relaxed);
            tokio::select! {
                event = packets.recv() => match event.unwrap_or_else(|| Err("closed".into()))? {
                    rumqttc::Event::Incoming(Packet::ConnAck(_)) => self.greet(&client),
                    rumqttc::Event::Incoming(Packet::PubAck(_)) => self.acknowledged = self.acknowledged.max(self.unacknowledged.pop_front().flatten().unwrap_or(0)),
                    rumqttc::Event::Incoming(Packet::Publish(message)) => self.receive(&client, &message).await,
                    _ => continue,
                },
                () = shared.committed.notified() => {}
                () = closing.cancelled(), if is_up && !said_goodbye && self.unacknowledged.is_empty() => {}
                _ = beat.tick(), if is_up => self.publish_state(&client).await,
            }
            if shared.broker_ok.load(Relaxed) {
                self.publish_events(&client);
                if closing.is_cancelled() && self.unacknowledged.is_empty() {
                    if std::mem::replace(&mut said_goodbye, true) {
                        return Ok(());
                    }
                    self.publish(
                        &client,
                        format!("{}/status", self.home),
                        "offline".into(),
                        true,
                        None,
                    );
                }
            }
        }
    }

    fn publish(
        &mut self,
        client: &AsyncClient,
        topic: String,
        payload: String,
        retain: bool,
        number: Option<i64>,
    ) -> bool {
        let is_queued = client
            .try_publish(topic, QoS::AtLeastOnce, retain, payload)
            .is_ok();
        self.unacknowledged.extend(is_queued.then_some(number));
        is_queued
    }

    fn greet(&mut self, client: &AsyncClient) {
        self.shared.broker_ok.store(true, Relaxed);
        let below = self
            .below
            .keys()
            .flat_map(|cell| [format!("{cell}/events/#"), format!("{cell}/state")]);
        below
            .chain([format!("{}/resend", self.home)])
            .for_each(|topic| _ = client.try_subscribe(topic, QoS::AtLeastOnce));
        self.publish(
            client,
            format!("{}/status", self.home),
            "online".into(),
            true,
            None,
        );
    }

    fn stamp(&self, sequence: i64, unit: Option<String>) -> Stamp {
        let oldest = self
            .shared
            .journal()
            .and_then(|journal| Some(journal.outbox(0, 1).ok()?.first()?.0));
        Stamp {
            run: self.run.clone(),
            sequence,
            oldest: oldest.unwrap_or(sequence + 1),
            unit,
        }
    }

    fn publish_events(&mut self, client: &AsyncClient) {
        let room = WINDOW.saturating_sub(self.unacknowledged.len());
        let waiting = self
            .shared
            .journal()
            .and_then(|journal| journal.outbox(self.sent, room).ok())
            .unwrap_or_default();
        for (sequence, topic, line) in waiting {
            let unit = topic
                .split_once('/')
                .and_then(|(_, subject)| self.units.borrow().get(subject).cloned());
            let stamp = json!(self.stamp(sequence, unit)).to_string();
            let payload = format!(
                "{},{}",
                line.strip_suffix('}').unwrap_or(&line),
                &stamp[1..]
            );
            if !self.publish(
                client,
                format!("{}/events/{topic}", self.home),
                payload,
                false,
                Some(sequence),
            ) {
                break;
            }
            self.sent = sequence;
        }
    }

    async fn publish_state(&mut self, client: &AsyncClient) {
        self.save();
        if self.unacknowledged.len() >= 2 * WINDOW || self.closing.is_cancelled() {
            return;
        }
        let Some(board) = super::http::board(&self.queries).await else {
            return;
        };
        let contract = |each: &super::board::ContractBoard| json!({"name": each.name, "mode": each.mode, "suspended": each.suspended, "last_verdict": each.last_verdict, "verdicts": each.verdicts});
        let mut state = json!(self.stamp(self.sent, None));
        (state["time"], state["devices"], state["contracts"]) = (
            json!(board.time),
            json!(board.devices),
            board.contracts.iter().map(contract).collect(),
        );
        self.publish(
            client,
            format!("{}/state", self.home),
            state.to_string(),
            true,
            None,
        );
    }

    fn save(&self) {
        let below = self
            .below
            .values()
            .map(|(cell, progress)| (format!("mqtt/from/{cell}"), json!(progress).to_string()));
        let state = below
            .chain([
                ("mqtt/run".into(), self.run.clone()),
                ("mqtt/acknowledged".into(), self.acknowledged.to_string()),
            ])
            .collect();
        // At worst, messages are sent or taken again after a restart.
        self.shared.journal().map(|journal| {
            journal.commit(&Entry {
                state,
                ..Entry::default()
            })
        });
    }

    async fn receive(&mut self, client: &AsyncClient, message: &Publish) {
        // A retained message may be of any age, so it is no sign of life.
        if message.retain {
            return;
        }
        if message.topic == format!("{}/resend", self.home) {
            self.sent = std::str::from_utf8(&message.payload)
                .ok()
                .and_then(|after| after.parse().ok())
                .map_or(self.sent, |after: i64| after.clamp(0, self.sent));
            return;
        }
        let cell = self.below.iter_mut().find_map(|(home, cell)| {
            Some((
                home,
                message
                    .topic
                    .strip_prefix(home.as_str())?
                    .strip_prefix('/')?,
                cell,
            ))
        });
        let (Some((home, topic, (monitor, progress))), Ok(stamp @ Stamp { sequence: 0.., .. })) =
            (cell, serde_json::from_slice::<Stamp>(&message.payload))
        else {
            return;
        };
        let reaction = progress.see(&stamp, topic != "state");
        let verdict = (reaction == Reaction::Take && topic.starts_with("events/verdict/"))
            .then(|| total(&message.payload, &stamp))
            .flatten();
        let (news, resend, after) = (
            CellNews {
                monitor: monitor.clone(),
                verdict,
            },
            format!("{home}/resend"),
            progress.sequence,
        );
        if reaction == Reaction::Resend {
            self.publish(client, resend, after.to_string(), false, None);
        }
        self.queries.send(Query::Cell(news)).await.ok();
    }
}
