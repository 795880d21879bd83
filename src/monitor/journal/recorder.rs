//! The way out for events: into the journal first, and only then to the reader, the broker and the plant.
//!
//! It runs on a thread of its own and every queue is bounded, so nothing here can delay a verdict.

use super::store::Store;
use crate::monitor::event::{Event, Record};
use jiff::Timestamp;
use serde_json::Value;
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
pub struct Printout {
    pub records: Vec<Record>,
    /// The same as JSON Lines.
    pub lines: String,
    _ticket: Ticket,
}

/// What is committed together. `J` is work that must not begin before that.
struct Parcel<J> {
    records: Vec<Record>,
    state: Vec<(String, Value)>,
    jobs: Vec<J>,
    _ticket: Ticket,
}

/// What the recorder, the broker link and the service all see.
pub struct Shared {
    store: Option<Mutex<Store>>,
    pub journal_ok: AtomicBool,
    pub shed: AtomicU64,
    /// There may be new messages for the broker.
    pub committed: Notify,
}

impl Shared {
    pub fn new(store: Option<Store>) -> Self {
        Self {
            store: store.map(Mutex::new),
            journal_ok: true.into(),
            shed: 0.into(),
            committed: Notify::new(),
        }
    }

    pub fn store(&self) -> Option<MutexGuard<'_, Store>> {
        let store = self.store.as_ref()?;
        Some(store.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

pub struct Recorder<J> {
    parcels: mpsc::Sender<Parcel<J>>,
    gauge: Gauge,
    shared: Arc<Shared>,
    thread: std::thread::JoinHandle<()>,
}

impl<J: Send + 'static> Recorder<J> {
    /// `release` gets each job once it is on record, or with the reason why it is not.
    pub fn start(
        shared: Arc<Shared>,
        release: impl Fn(J, Option<String>) + Send + 'static,
    ) -> (Self, UnboundedReceiver<Printout>) {
        let (parcels, incoming) = mpsc::channel();
        let (printouts, reader) = unbounded_channel();
        let mut writer = Writer {
            shared: shared.clone(),
            printouts,
            gauge: Gauge::default(),
            told_shed: 0,
            told_of_room: None,
            housekept: Instant::now(),
        };
        let thread = std::thread::spawn(move || {
            loop {
                match incoming.recv_timeout(HOUSEKEEPING) {
                    Ok(first) => {
                        let all = [first].into_iter().chain(incoming.try_iter().take(64));
                        writer.write(all.collect(), &release);
                    }
                    Err(mpsc::RecvTimeoutError::Timeout) => {}
                    Err(mpsc::RecvTimeoutError::Disconnected) => break writer.finish(),
                }
                writer.keep_house();
            }
        });
        let recorder = Self {
            parcels,
            gauge: Gauge::default(),
            shared,
            thread,
        };
        (recorder, reader)
    }

    pub fn send(&self, mut records: Vec<Record>, state: Vec<(String, Value)>, jobs: Vec<J>) {
        let (_ticket, shed) = self.gauge.admit(&mut records);
        self.shared.shed.fetch_add(shed as u64, Relaxed);
        if !(records.is_empty() && state.is_empty() && jobs.is_empty()) {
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
/// A journal that is full of alarms drops some all the time.
const TELL_OF_ROOM: Duration = Duration::from_secs(600);

struct Writer {
    shared: Arc<Shared>,
    printouts: UnboundedSender<Printout>,
    gauge: Gauge,
    told_shed: u64,
    told_of_room: Option<Instant>,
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
    fn write<J>(&mut self, mut parcels: Vec<Parcel<J>>, release: &impl Fn(J, Option<String>)) {
        let (mut records, mut state, mut jobs) = (Vec::new(), Vec::new(), Vec::new());
        for parcel in &mut parcels {
            records.append(&mut parcel.records);
            state.append(&mut parcel.state);
            jobs.append(&mut parcel.jobs);
        }
        let failure = self.pass_on(records, state, !jobs.is_empty());
        for job in jobs {
            release(job, failure.clone());
        }
    }

    fn keep_house(&mut self) {
        let is_due = self.housekept.elapsed() >= HOUSEKEEPING;
        if let Some(mut store) = self
            .shared
            .store()
            .filter(|store| is_due || store.has_grown_much())
            && let Err(error) = store.prune(Timestamp::now().as_microsecond())
        {
            // It cannot be written either, and that is reported.
            tracing::debug!("could not prune: {error}");
        }
        if is_due {
            self.housekept = Instant::now();
            // Also with no events: the journal's clock moves on, and a full disk may have room again.
            self.pass_on(Vec::new(), Vec::new(), false);
            self.tell_shed();
            self.tell_of_room();
        }
    }

    fn finish(&mut self) {
        self.tell_shed();
        self.told_of_room = None;
        self.tell_of_room();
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

    fn tell_of_room(&mut self) {
        if self
            .told_of_room
            .is_some_and(|told| told.elapsed() < TELL_OF_ROOM)
        {
            return;
        }
        let store = self.shared.store().filter(|store| store.has_file);
        let dropped = store.map_or(0, |mut store| std::mem::take(&mut store.dropped_alarms));
        if dropped > 0 {
            self.told_of_room = Some(Instant::now());
            let message = format!(
                "the oldest {dropped} alarms were dropped for want of room; `journal_size` under [monitor] gives more"
            );
            tracing::warn!("{message}");
            self.notify("journal_full", &message);
        }
    }

    fn notify(&mut self, kind: &str, message: &str) {
        let record = Record {
            event: Event::notice(kind, message),
            time: Timestamp::now(),
        };
        self.pass_on(vec![record], Vec::new(), false);
    }

    /// Returns why the journal did not take it, if it did not.
    fn pass_on(
        &mut self,
        mut records: Vec<Record>,
        state: Vec<(String, Value)>,
        is_urgent: bool,
    ) -> Option<String> {
        let mut lines = json_lines(&records);
        let mut failure = None;
        if let Some(mut store) = self.shared.store() {
            if let Some(last) = records.last() {
                store.append(last.time.as_microsecond(), &lines);
            }
            for (key, value) in state {
                store.set_state(key, &value);
            }
            failure = store.commit(is_urgent);
        }
        self.shared.committed.notify_one();

        let (_ticket, shed) = self.gauge.admit(&mut records);
        if shed > 0 {
            self.shared.shed.fetch_add(shed as u64, Relaxed);
            lines = json_lines(&records);
        }
        if !records.is_empty() {
            self.printouts
                .send(Printout {
                    records,
                    lines,
                    _ticket,
                })
                .ok();
        }
        if self.shared.journal_ok.swap(failure.is_none(), Relaxed) != failure.is_none() {
            self.tell_of_journal(failure.as_deref());
        }
        failure
    }

    fn tell_of_journal(&mut self, failure: Option<&str>) {
        if let Some(why) = failure {
            let message = format!(
                "{why}; monitoring and publishing go on, events wait in memory, and recovery is held back"
            );
            tracing::error!("{message}");
            return self.notify("journal_failed", &message);
        }
        let store = self.shared.store();
        let was_thinned =
            store.is_some_and(|mut store| std::mem::take(&mut store.has_thinned_backlog));
        self.notify(
            "journal_restored",
            match was_thinned {
                true => "the journal is being written again; some samples and `met` verdicts since it failed are missing",
                false => "the journal is being written again, and has every event since it failed",
            },
        );
    }
}
