//! The way out for events: into the journal first, and only then to the reader, the broker and the plant.
//!
//! It runs on a thread of its own and every queue is bounded, so nothing here can delay a verdict.

use super::contract::Job;
use super::event::{Event, Record};
use super::journal::{Entry, Journal};
use super::mqtt;
use jiff::Timestamp;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

/// Events that may wait in a queue. Past half of this, routine ones are shed.
const BACKLOG: usize = 60_000;

/// The fill of a queue, in events.
#[derive(Debug, Clone, Default)]
struct Gauge(Arc<AtomicUsize>);

/// A place in a queue, given back when dropped.
#[derive(Debug)]
struct Ticket(Gauge, usize);

impl Drop for Ticket {
    fn drop(&mut self) {
        self.0.0.fetch_sub(self.1, Relaxed);
    }
}

impl Gauge {
    /// Sheds what does not fit, and returns how many that was.
    fn admit(&self, records: &mut Vec<Record>) -> (Ticket, usize) {
        let (fill, offered) = (self.0.load(Relaxed), records.len());
        if fill > BACKLOG / 2 {
            records.retain(|record| {
                !record.event.is_routine()
                    && (fill < BACKLOG
                        || matches!(record.event, Event::Action { .. }) && fill < 2 * BACKLOG)
            });
        }
        self.0.fetch_add(records.len(), Relaxed);
        (Ticket(self.clone(), records.len()), offered - records.len())
    }
}

/// Events that are in the journal, if there is one.
#[derive(Debug)]
pub struct Batch {
    pub records: Vec<Record>,
    /// The same as JSON Lines.
    pub lines: String,
    _ticket: Ticket,
}

struct Parcel {
    records: Vec<Record>,
    state: Vec<(String, String)>,
    jobs: Vec<Job>,
    _ticket: Ticket,
}

/// What the outlet, the broker link and the service all see.
pub struct Shared {
    journal: Option<Mutex<Journal>>,
    pub journal_ok: AtomicBool,
    pub broker_ok: AtomicBool,
    pub shed: AtomicU64,
    pub retention_seconds: AtomicU64,
    /// The outbox has grown.
    pub committed: Notify,
}

impl Shared {
    pub fn new(journal: Option<Journal>) -> Self {
        let (broker_ok, shed, retention_seconds, committed) = Default::default();
        Self {
            journal: journal.map(Mutex::new),
            journal_ok: true.into(),
            broker_ok,
            shed,
            retention_seconds,
            committed,
        }
    }

    pub fn journal(&self) -> Option<MutexGuard<'_, Journal>> {
        self.journal
            .as_ref()
            .map(|journal| journal.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

#[derive(Clone, Copy)]
pub struct Destinations {
    /// Without it, the journal is in memory and only holds messages for the broker.
    pub file: bool,
    pub broker: bool,
}

pub struct Outlet {
    parcels: mpsc::Sender<Parcel>,
    gauge: Gauge,
    shared: Arc<Shared>,
    thread: std::thread::JoinHandle<()>,
}

impl Outlet {
    /// `release` gets each job once it is on record, or with the reason why it is not.
    pub fn start(
        shared: Arc<Shared>,
        to: Destinations,
        release: impl Fn(Job, Option<String>) + Send + 'static,
    ) -> (Self, UnboundedReceiver<Batch>) {
        let ((parcels, incoming), (batches, reader)) = (mpsc::channel(), unbounded_channel());
        let mut writer = Writer {
            shared: shared.clone(),
            to,
            batches,
            gauge: Gauge::default(),
            told_shed: 0,
            housekept: Instant::now(),
        };
        let thread = std::thread::spawn(move || {
            loop {
                match incoming.recv_timeout(HOUSEKEEPING) {
                    Ok(first) => writer.write(
                        [first]
                            .into_iter()
                            .chain(incoming.try_iter().take(64))
                            .collect(),
                        &release,
                    ),
                    Err(mpsc::RecvTimeoutError::Timeout) => writer.write(Vec::new(), &release),
                    Err(mpsc::RecvTimeoutError::Disconnected) => break writer.tell_shed(),
                }
            }
        });
        (
            Self {
                parcels,
                gauge: Gauge::default(),
                shared,
                thread,
            },
            reader,
        )
    }

    pub fn send(&self, mut records: Vec<Record>, state: Vec<(String, String)>, jobs: Vec<Job>) {
        let (_ticket, shed) = self.gauge.admit(&mut records);
        self.shared.shed.fetch_add(shed as u64, Relaxed);
        if !(records.is_empty() && state.is_empty()) {
            self.parcels
                .send(Parcel {
                    records,
                    state,
                    jobs,
                    _ticket,
                })
                .ok();
        }
    }

    /// Waits until everything is committed.
    pub fn close(self) {
        drop(self.parcels);
        self.thread.join().ok();
    }
}

const HOUSEKEEPING: Duration = Duration::from_secs(1);

struct Writer {
    shared: Arc<Shared>,
    to: Destinations,
    batches: UnboundedSender<Batch>,
    gauge: Gauge,
    told_shed: u64,
    housekept: Instant,
}

fn json_lines(records: &[Record]) -> String {
    let mut bytes = Vec::with_capacity(160 * records.len());
    for record in records {
        serde_json::to_writer(&mut bytes, record).ok();
        bytes.push(b'\n');
    }
    String::from_utf8(bytes).unwrap_or_default()
}

impl Writer {
    fn write(&mut self, mut parcels: Vec<Parcel>, release: &impl Fn(Job, Option<String>)) {
        let mut records =
            Vec::with_capacity(parcels.iter().map(|parcel| parcel.records.len()).sum());
        parcels
            .iter_mut()
            .for_each(|parcel| records.append(&mut parcel.records));
        let failure = self.pass_on(
            records,
            parcels
                .iter_mut()
                .flat_map(|parcel| parcel.state.drain(..))
                .collect(),
        );
        parcels
            .into_iter()
            .flat_map(|parcel| parcel.jobs)
            .for_each(|job| release(job, failure.clone()));
        if self.housekept.elapsed() >= HOUSEKEEPING {
            self.housekept = Instant::now();
            let age =
                (self.shared.retention_seconds.load(Relaxed) as i64).saturating_mul(1_000_000);
            let keep = if self.to.file { i64::MAX } else { 20_000 };
            // A journal that cannot be pruned cannot be written either, and that is reported.
            self.shared.journal().map(|journal| {
                journal.prune(Timestamp::now().as_microsecond().saturating_sub(age), keep)
            });
            self.tell_shed();
        }
    }

    fn tell_shed(&mut self) {
        let shed = self.shared.shed.load(Relaxed);
        if shed > self.told_shed {
            let message = format!(
                "{} events were shed because the journal or the reader could not keep up",
                shed - self.told_shed
            );
            self.notify("shed", &message);
            self.told_shed = shed;
        }
    }

    fn notify(&mut self, kind: &str, message: &str) {
        self.pass_on(
            vec![Record {
                event: Event::notice(kind, message),
                time: Timestamp::now(),
            }],
            Vec::new(),
        );
    }

    /// Returns why the journal did not take it, if it did not.
    fn pass_on(
        &mut self,
        mut records: Vec<Record>,
        state: Vec<(String, String)>,
    ) -> Option<String> {
        if records.is_empty() && state.is_empty() {
            return None;
        }
        let mut lines = json_lines(&records);
        let published = records.iter().zip(lines.lines()).filter(|_| self.to.broker);
        let outbox = published
            .flat_map(|(record, line)| {
                mqtt::event_topics(&record.event).map(move |topic| (topic, line))
            })
            .collect();
        let time = records
            .last()
            .map_or_else(Timestamp::now, |record| record.time)
            .as_microsecond();
        let entry = Entry {
            time,
            lines: if self.to.file { &lines } else { "" },
            outbox,
            state,
        };
        let failure = self
            .shared
            .journal()
            .and_then(|journal| journal.commit(&entry).err())
            .map(|error| error.to_string());
        self.shared.committed.notify_one();

        let (_ticket, shed) = self.gauge.admit(&mut records);
        if shed > 0 {
            self.shared.shed.fetch_add(shed as u64, Relaxed);
            lines = json_lines(&records);
        }
        if !records.is_empty() {
            self.batches
                .send(Batch {
                    records,
                    lines,
                    _ticket,
                })
                .ok();
        }
        match (
            &failure,
            self.shared.journal_ok.swap(failure.is_none(), Relaxed),
        ) {
            (Some(why), true) => {
                let message = format!(
                    "{why}; monitoring continues, but events are not being stored and recovery is held back"
                );
                tracing::error!("{message}");
                let records = vec![Record {
                    event: Event::notice("journal_failed", message),
                    time: Timestamp::now(),
                }];
                self.batches
                    .send(Batch {
                        lines: json_lines(&records),
                        records,
                        _ticket: Ticket(self.gauge.clone(), 0),
                    })
                    .ok();
            }
            (None, false) => self.notify(
                "journal_restored",
                "the journal is being written again; events since it failed are missing",
            ),
            _ => {}
        }
        failure
    }
}
