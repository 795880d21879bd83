//! The journal as a running monitor has it. What the file will not take waits in memory, and is still published.

use super::batch::{Batch, Message, Thinning, count_messages, is_sample};
use super::file::Journal;
use crate::error::Result;
use crate::resilience::recovery::allowance::RunningTime;
use rusqlite::{Connection, Params, params};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use std::collections::{BTreeMap, VecDeque};
use std::path::Path;
use std::time::{Duration, Instant};

/// The most bytes that wait for the file, and that a journal with no file holds.
pub(super) const IN_MEMORY: u64 = 8 << 20;
/// What a batch takes in memory beside its lines.
const OVERHEAD: u64 = 100;
/// With nothing else to write, the clock is stored this often, in milliseconds.
const IDLE: RunningTime = 10_000;
const RETRY: Duration = Duration::from_secs(1);
pub(super) const POSITION: &str = "position";

/// How much the journal keeps.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Keeping {
    pub retention: Duration,
    /// In bytes.
    pub size: Option<u64>,
}

/// How far the journal has come. It is stored with every commit.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Position {
    pub clock: RunningTime,
    pub last_id: i64,
    pub last_sequence: i64,
    /// Batches up to these have lost what is routine, and all but their alarms.
    pub thinned: i64,
    pub stripped: i64,
    /// No message after this one has been dropped.
    pub whole_after: i64,
    /// Of a journal that was of format 1: the time of its last batch, and its size.
    pub migrated_at: i64,
    pub migrated_size: u64,
}

pub struct Store {
    pub(super) journal: Journal,
    pub(super) position: Position,
    pub keeping: Keeping,
    pub(super) has_file: bool,
    numbers_messages: bool,
    /// When it was opened, and the clock then.
    opened: (Instant, RunningTime),
    pub(super) backlog: VecDeque<Batch>,
    backlog_bytes: u64,
    unwritten_state: BTreeMap<String, String>,
    written_state: BTreeMap<String, String>,
    /// Why the file could not be written, and when.
    failure: Option<(String, Instant)>,
    is_marked: bool,
    /// The last id before this run.
    first_id: i64,
    /// Alarms that were dropped for want of room, and have not been told of.
    pub dropped_alarms: u64,
    /// Some routine events were dropped from the backlog.
    pub has_thinned_backlog: bool,
    /// The last run ended with events that it could not write, so what is stored may be out of date.
    pub was_left_behind: bool,
    /// Bytes written since it was last pruned.
    pub(super) growth: u64,
}

pub(super) fn select(
    db: &Connection,
    clauses: &str,
    values: impl Params,
) -> rusqlite::Result<Vec<Batch>> {
    let sql = format!("SELECT id, time, clock, sequence, lines FROM batches {clauses}");
    let batch = |row: &rusqlite::Row<'_>| {
        Ok(Batch {
            id: row.get(0)?,
            time: row.get(1)?,
            clock: row.get::<_, Option<_>>(2)?.unwrap_or(0),
            sequence: row.get(3)?,
            lines: row.get(4)?,
        })
    };
    db.prepare_cached(&sql)?.query_map(values, batch)?.collect()
}

pub(super) fn put_state(db: &Connection, key: &str, value: &str) -> rusqlite::Result<()> {
    let mut insert = db.prepare_cached(
        "INSERT INTO state VALUES (?1, ?2) ON CONFLICT (key) DO UPDATE SET value = ?2",
    )?;
    insert.execute([key, value]).map(drop)
}

pub(super) fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

fn bytes(batch: &Batch) -> u64 {
    batch.lines.len() as u64 + OVERHEAD
}

impl Store {
    /// With no path it lives in memory, only to serve the broker.
    pub fn open(path: Option<&Path>, keeping: Keeping, has_broker: bool) -> Result<Self> {
        let mut store = Self {
            journal: Journal::create(path)?,
            position: Position::default(),
            keeping,
            has_file: path.is_some(),
            numbers_messages: has_broker,
            opened: (Instant::now(), 0),
            backlog: VecDeque::new(),
            backlog_bytes: 0,
            unwritten_state: BTreeMap::new(),
            written_state: BTreeMap::new(),
            failure: None,
            is_marked: false,
            first_id: 0,
            dropped_alarms: 0,
            has_thinned_backlog: false,
            was_left_behind: false,
            growth: 0,
        };
        store.position = store.state(POSITION)?.unwrap_or_default();
        store.first_id = store.position.last_id;
        store.opened.1 = store.position.clock;
        store.was_left_behind = store.journal.is_marked_behind();
        store.is_marked = store.was_left_behind;
        store.size_log()?;
        Ok(store)
    }

    /// It stands still while no monitor runs.
    pub fn clock(&self) -> RunningTime {
        self.opened.1 + self.opened.0.elapsed().as_millis() as RunningTime
    }

    pub fn state<T: DeserializeOwned>(&self, key: &str) -> Result<Option<T>> {
        let text = match self.unwritten_state.get(key) {
            Some(text) => Some(text.clone()),
            None => self.journal.state(key)?,
        };
        let parse = |text: String| {
            serde_json::from_str(&text).map_err(|cause| self.journal.damaged(key, &cause))
        };
        text.map(parse).transpose()
    }

    /// It goes with the next commit.
    pub fn set_state(&mut self, key: String, value: &impl Serialize) {
        let text = to_json(value);
        if self.written_state.get(&key) == Some(&text) {
            self.unwritten_state.remove(&key);
        } else {
            self.unwritten_state.insert(key, text);
        }
    }

    /// The same. `time` is in microseconds since 1970.
    pub fn append(&mut self, time: i64, lines: &str) {
        let is_wanted = |line: &&str| self.has_file || !is_sample(line);
        let lines: String = lines.split_inclusive('\n').filter(is_wanted).collect();
        if lines.is_empty() {
            return;
        }
        let messages = if self.numbers_messages {
            count_messages(&lines)
        } else {
            0
        };
        let batch = Batch {
            id: self.position.last_id + 1,
            time,
            clock: self.clock(),
            sequence: (messages > 0).then_some(self.position.last_sequence + 1),
            lines,
        };
        self.position.last_id += 1;
        self.position.last_sequence += messages;
        self.backlog_bytes += bytes(&batch);
        self.backlog.push_back(batch);
    }

    /// Returns why the file is not up to date, if it is not. What is `urgent` survives a power cut too.
    pub fn commit(&mut self, is_urgent: bool) -> Option<String> {
        let is_due = match &self.failure {
            Some((_, at)) => at.elapsed() >= RETRY,
            None => {
                !self.backlog.is_empty()
                    || !self.unwritten_state.is_empty()
                    || self.clock() - self.position.clock >= IDLE
            }
        };
        if is_urgent || is_due {
            self.failure = self
                .write(is_urgent)
                .err()
                .map(|error| (error.to_string(), Instant::now()));
            // A mark from the last run stays until this one has stored what follows from it.
            let is_behind = self.failure.is_some()
                || (self.is_marked && self.position.last_id == self.first_id);
            if std::mem::replace(&mut self.is_marked, is_behind) != is_behind {
                self.journal.mark_behind(is_behind);
            }
        }
        if self.backlog_bytes > IN_MEMORY {
            self.shrink_backlog();
        }
        self.failure.as_ref().map(|(why, _)| why.clone())
    }

    fn write(&mut self, is_urgent: bool) -> Result<()> {
        self.journal.use_a_log()?;
        self.position.clock = self.clock();
        let transact = |db: &Connection| {
            let transaction = db.unchecked_transaction()?;
            let mut insert = db.prepare_cached(
                "INSERT INTO batches (id, time, clock, sequence, lines) VALUES (?, ?, ?, ?, ?)",
            )?;
            for each in &self.backlog {
                insert.execute(params![
                    each.id,
                    each.time,
                    each.clock,
                    each.sequence,
                    each.lines
                ])?;
            }
            for (key, value) in &self.unwritten_state {
                put_state(db, key, value)?;
            }
            put_state(db, POSITION, &to_json(&self.position))?;
            transaction.commit()
        };
        self.journal.query(|db| {
            if self.failure.is_some() {
                // Once the log is folded in, its room is used again.
                db.execute_batch("PRAGMA wal_checkpoint(PASSIVE)").ok();
            }
            if !is_urgent {
                return transact(db);
            }
            db.pragma_update(None, "synchronous", "FULL")?;
            transact(db).and(db.pragma_update(None, "synchronous", "NORMAL"))
        })?;
        self.growth += std::mem::take(&mut self.backlog_bytes);
        self.backlog.clear();
        self.written_state.append(&mut self.unwritten_state);
        Ok(())
    }

    /// Drops what is routine, and only if that is not enough, the oldest alarms.
    fn shrink_backlog(&mut self) {
        self.has_thinned_backlog = true;
        self.position.whole_after = self.position.last_sequence;
        for thinning in [Thinning::Routine, Thinning::AllButAlarms] {
            if self.backlog_bytes > IN_MEMORY / 4 * 3 {
                for batch in &mut self.backlog {
                    batch.thin(thinning);
                }
                self.backlog.retain(|batch| !batch.lines.is_empty());
                self.backlog_bytes = self.backlog.iter().map(bytes).sum();
            }
        }
        while self.backlog_bytes > IN_MEMORY / 4 * 3
            && let Some(oldest) = self.backlog.pop_front()
        {
            self.backlog_bytes -= bytes(&oldest);
            self.dropped_alarms += oldest.alarms();
        }
    }

    /// The last chance for what is still in memory. Returns how many alarms are lost with it.
    pub fn close(&mut self) -> u64 {
        self.commit(true);
        self.journal.fold_log_in();
        self.backlog.iter().map(Batch::alarms).sum()
    }

    pub fn last_sequence(&self) -> i64 {
        self.position.last_sequence
    }

    /// From this number on, every message can be sent again.
    pub fn whole_from(&self) -> i64 {
        self.position.whole_after + 1
    }

    /// The next few messages that are still kept, after that number.
    pub fn messages(&self, after: i64) -> Result<Vec<Message>> {
        const BATCHES: usize = 32;
        let mut messages = Vec::new();
        if after >= self.position.last_sequence {
            return Ok(messages);
        }
        let stored = self.journal.query(|db| {
            let first = "coalesce((SELECT max(sequence) FROM batches WHERE sequence <= ?), 0)";
            let clauses = format!("WHERE sequence >= {first} ORDER BY sequence LIMIT {BATCHES}");
            select(db, &clauses, [after + 1])
        })?;
        for batch in stored {
            batch.messages(after, &mut messages);
        }
        if messages.is_empty() {
            let numbered = || self.backlog.iter().filter(|batch| batch.sequence.is_some());
            let begun = numbered()
                .take_while(|batch| batch.sequence <= Some(after + 1))
                .count();
            for batch in numbered().skip(begun.saturating_sub(1)).take(BATCHES) {
                batch.messages(after, &mut messages);
            }
        }
        Ok(messages)
    }
}
