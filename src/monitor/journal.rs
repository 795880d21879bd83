//! The journal: an SQLite file with every event, what recovery has done, and what the broker has yet to get.

use super::event::Record;
use crate::error::{Error, Result};
use rusqlite::{Connection, OpenFlags, OptionalExtension, params};
use std::path::{Path, PathBuf};

const APPLICATION_ID: i32 = 0x4643_4a4c;
const FORMAT: i32 = 1;

/// Events are stored as they are printed, many lines to a row, because a row each would cost several times the
/// work of judging them. Times are microseconds since 1970.
const SCHEMA: &str = "
    CREATE TABLE batches (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, lines TEXT NOT NULL);
    CREATE INDEX batches_by_time ON batches (time);
    CREATE TABLE outbox (sequence INTEGER PRIMARY KEY AUTOINCREMENT, time INTEGER NOT NULL, topic TEXT NOT NULL, line TEXT NOT NULL);
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE VIEW events AS
        SELECT value ->> 'time' AS time, value ->> 'event' AS event, value ->> 'contract' AS contract, value AS json
        FROM batches, json_each('[' || replace(rtrim(lines, char(10)), char(10), ',') || ']');
";

pub struct Journal {
    connection: Connection,
    path: PathBuf,
    /// Keeps a second monitor from writing the same file.
    _lock: Option<std::fs::File>,
}

/// What is committed together.
#[derive(Default)]
pub struct Entry<'a> {
    pub time: i64,
    pub lines: &'a str,
    /// Topic and line.
    pub outbox: Vec<(String, &'a str)>,
    pub state: Vec<(String, String)>,
}

fn failure(path: &Path, cause: &rusqlite::Error) -> Error {
    let message = format!("journal {}: {cause}", path.display());
    match cause.sqlite_error_code() {
        Some(rusqlite::ErrorCode::NotADatabase | rusqlite::ErrorCode::DatabaseCorrupt) => {
            Error::input(message)
        }
        _ => Error::system(message),
    }
}

impl Journal {
    /// With no path, it lives in memory.
    pub fn create(path: Option<&Path>) -> Result<Self> {
        // A leading `./` keeps SQLite from reading the name as a URI or as `:memory:`.
        let name = path.map_or_else(|| ":memory:".into(), |path| Path::new(".").join(path));
        let shown = path.unwrap_or(&name);
        let connection = Connection::open(&name).map_err(|cause| failure(shown, &cause))?;
        let mut journal = Self {
            connection,
            path: shown.into(),
            _lock: None,
        };
        let is_new = journal.query(|db| {
            db.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| {
                row.get(0)
            })
        })?;
        if is_new {
            let setup = format!(
                "BEGIN; PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {FORMAT}; {SCHEMA} COMMIT;"
            );
            journal.query(|db| db.execute_batch(&setup))?;
        }
        journal.check_format()?;
        if path.is_some() {
            journal._lock =
                Some(lock(&name).map_err(|cause| {
                    Error::system(format!("journal {}: {cause}", shown.display()))
                })?);
        }
        // A commit survives the death of this process. Only a power cut can take the last moments.
        journal.query(|db| {
            db.execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA journal_size_limit = 16777216",
            )
        })?;
        Ok(journal)
    }

    pub fn read(path: &Path) -> Result<Self> {
        if !path.is_file() {
            return Err(Error::input(format!(
                "there is no journal {}",
                path.display()
            )));
        }
        let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)
            .map_err(|cause| failure(path, &cause))?;
        let journal = Self {
            connection,
            path: path.into(),
            _lock: None,
        };
        journal.check_format().map(|()| journal)
    }

    fn query<T>(&self, run: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        run(&self.connection).map_err(|cause| failure(&self.path, &cause))
    }

    fn check_format(&self) -> Result<()> {
        let pragma =
            |name| self.query(|db| db.pragma_query_value(None, name, |row| row.get::<_, i32>(0)));
        match (pragma("application_id")?, pragma("user_version")?) {
            (APPLICATION_ID, FORMAT) => Ok(()),
            (APPLICATION_ID, other) => Err(Error::input(format!(
                "{} has journal format {other}; this release reads {FORMAT}",
                self.path.display()
            ))),
            _ => Err(Error::input(format!(
                "{} is not a forte-contracts journal",
                self.path.display()
            ))),
        }
    }

    pub fn commit(&self, entry: &Entry<'_>) -> Result<()> {
        self.query(|db| {
            let transaction = db.unchecked_transaction()?;
            if !entry.lines.is_empty() {
                db.prepare_cached("INSERT INTO batches (time, lines) VALUES (?, ?)")?
                    .execute(params![entry.time, entry.lines])?;
            }
            for (topic, line) in &entry.outbox {
                db.prepare_cached("INSERT INTO outbox (time, topic, line) VALUES (?, ?, ?)")?
                    .execute(params![entry.time, topic, line])?;
            }
            for (key, value) in &entry.state {
                db.prepare_cached("INSERT OR REPLACE INTO state VALUES (?, ?)")?
                    .execute([key, value])?;
            }
            transaction.commit()
        })
    }

    pub fn state(&self, key: &str) -> Result<Option<String>> {
        self.query(|db| {
            db.prepare_cached("SELECT value FROM state WHERE key = ?")?
                .query_row([key], |row| row.get(0))
                .optional()
        })
    }

    /// Deletes some of what is older than `time`, and all but the last `outbox` messages. Freed pages are reused.
    pub fn prune(&self, time: i64, outbox: i64) -> Result<()> {
        self.query(|db| {
            db.execute("DELETE FROM batches WHERE id IN (SELECT id FROM batches WHERE time < ? LIMIT 5000)", [time])?;
            let oldest = "SELECT sequence, time FROM outbox ORDER BY sequence LIMIT 50000";
            let sql = format!("DELETE FROM outbox WHERE sequence IN (SELECT sequence FROM ({oldest}) WHERE time < ? OR sequence <= (SELECT max(sequence) FROM outbox) - ?)");
            db.execute(&sql, [time, outbox]).map(drop)
        })
    }

    /// The next messages for the broker after number `after`: number, topic, line.
    pub fn outbox(&self, after: i64, most: usize) -> Result<Vec<(i64, String, String)>> {
        self.query(|db| {
            let mut select = db.prepare_cached(
                "SELECT sequence, topic, line FROM outbox WHERE sequence > ? ORDER BY sequence LIMIT ?",
            )?;
            select.query_map([after, most as i64], |row| Ok((row.get(0)?, row.get(1)?, row.get(2)?)))?.collect()
        })
    }

    /// Visits each event from `since` on, with its line, until the visitor returns false.
    pub fn each(&self, since: i64, mut visit: impl FnMut(Record, &str) -> bool) -> Result<()> {
        let mut after = 0;
        loop {
            // In pieces, so that a slow reader does not keep a running monitor's log from being folded in.
            let batches: Vec<(i64, String)> = self.query(|db| {
                let mut select = db
                    .prepare_cached("SELECT id, lines FROM batches WHERE id > ? AND +time >= ? ORDER BY id LIMIT 64")?;
                select.query_map([after, since], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
            })?;
            let Some((last, _)) = batches.last() else {
                return Ok(());
            };
            after = *last;
            for (id, line) in batches
                .iter()
                .flat_map(|(id, lines)| lines.lines().map(move |line| (id, line)))
            {
                let damaged = |cause| {
                    Error::input(format!(
                        "journal {}: batch {id} is damaged: {cause}",
                        self.path.display()
                    ))
                };
                if !visit(serde_json::from_str(line).map_err(damaged)?, line) {
                    return Ok(());
                }
            }
        }
    }
}

/// On a file of its own: closing any handle to the database would drop SQLite's locks on it.
fn lock(path: &Path) -> std::io::Result<std::fs::File> {
    let mut name = path.as_os_str().to_owned();
    name.push("-lock");
    let file = std::fs::File::create(name)?;
    match file.try_lock() {
        Err(std::fs::TryLockError::WouldBlock) => {
            Err(std::io::Error::other("another monitor is writing it"))
        }
        _ => Ok(file),
    }
}
