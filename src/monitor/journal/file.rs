//! The SQLite file: opening it, its lock, its tables, and reading events back.

use super::batch::is_placeholder;
use super::format1;
use crate::error::{Error, Result};
use crate::monitor::event::Record;
use rusqlite::{Connection, ErrorCode, OpenFlags, OptionalExtension};
use std::path::{Path, PathBuf};

const APPLICATION_ID: i32 = 0x4643_4a4c;
pub(super) const FORMAT: i32 = 2;
/// Of a file that says that the journal lacks its latest events.
const BEHIND: &str = "-behind";
/// Of one that is written to see whether there is room for the log's index, which takes 32 kB.
const ROOM: (&str, usize) = ("-room", 48 << 10);

/// Many events to a row, because a row each would cost several times the work of judging them.
const TABLES: &str = "
    CREATE TABLE batches (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, clock INTEGER, sequence INTEGER, lines TEXT NOT NULL);
    CREATE TABLE state (key TEXT PRIMARY KEY, value TEXT NOT NULL);
";

/// Nothing in it is newer than SQLite 3.35, which could otherwise not open the file at all.
pub(super) const INDEX_AND_VIEW: &str = "
    CREATE INDEX batches_by_sequence ON batches (sequence) WHERE sequence IS NOT NULL;
    CREATE VIEW events AS
        SELECT json_extract(value, '$.time') AS time, json_extract(value, '$.event') AS event,
            json_extract(value, '$.contract') AS contract, value AS json
        FROM batches, json_each('[' || replace(rtrim(lines, char(10)), char(10), ',') || ']')
        WHERE type = 'object';
";

pub struct Journal {
    connection: Connection,
    path: PathBuf,
    /// Keeps a second monitor from writing the same file.
    locks: Vec<std::fs::File>,
    has_log: bool,
    /// Where the copy is, if the file itself cannot be read in place.
    _copy: Option<tempfile::TempDir>,
}

fn failure(path: &Path, cause: &rusqlite::Error) -> Error {
    let message = format!("journal {}: {cause}", path.display());
    match cause.sqlite_error_code() {
        Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => Error::input(message),
        _ => Error::system(message),
    }
}

/// One of the files that go with the journal. They lie beside the file itself, and not beside a link to it.
fn companion(path: &Path, suffix: &str) -> std::io::Result<PathBuf> {
    let mut name = path.canonicalize()?.into_os_string();
    name.push(suffix);
    Ok(name.into())
}

/// Closing any handle to the database drops SQLite's locks on it, so these must outlast the connection.
fn lock(path: &Path) -> std::io::Result<Vec<std::fs::File>> {
    let mut files = vec![std::fs::File::create(companion(path, "-lock")?)?];
    // This holds through a hard link too. Elsewhere it would lock SQLite itself out.
    if cfg!(target_os = "linux") {
        files.push(std::fs::File::open(path)?);
    }
    for file in &files {
        if let Err(std::fs::TryLockError::WouldBlock) = file.try_lock() {
            return Err(std::io::Error::other("another monitor is writing it"));
        }
    }
    Ok(files)
}

impl Journal {
    /// `name` is what SQLite is to open, and `path` what the user calls it.
    fn open(path: &Path, name: &Path, flags: OpenFlags) -> Result<Self> {
        Ok(Self {
            connection: Connection::open_with_flags(name, flags)
                .map_err(|cause| failure(path, &cause))?,
            path: path.into(),
            locks: Vec::new(),
            has_log: false,
            _copy: None,
        })
    }

    fn broken(&self, cause: std::io::Error) -> Error {
        Error::system(format!("journal {}: {cause}", self.path.display()))
    }

    /// For writing. With no path, it lives in memory. One of format 1 is migrated.
    pub(super) fn create(path: Option<&Path>) -> Result<Self> {
        // A leading `./` keeps SQLite from reading the name as a URI or as `:memory:`.
        let name = path.map_or_else(|| ":memory:".into(), |path| Path::new(".").join(path));
        let mut journal = Self::open(path.unwrap_or(&name), &name, OpenFlags::default())?;
        let is_empty = |journal: &Self| {
            journal.query(|db| {
                db.query_row("SELECT count(*) = 0 FROM sqlite_schema", [], |row| {
                    row.get(0)
                })
            })
        };
        if !is_empty(&journal)? {
            journal.format()?;
        }
        if path.is_some() {
            journal.locks = lock(&name).map_err(|cause| journal.broken(cause))?;
        }
        if is_empty(&journal)? {
            let setup = format!(
                "PRAGMA auto_vacuum = INCREMENTAL; BEGIN; PRAGMA application_id = {APPLICATION_ID};
                 PRAGMA user_version = {FORMAT}; {TABLES} {INDEX_AND_VIEW} COMMIT;"
            );
            journal.query(|db| db.execute_batch(&setup))?;
        }
        journal.use_a_log()?;
        if journal.format()? == 1 {
            journal.query(format1::migrate)?;
        }
        Ok(journal)
    }

    /// With a write-ahead log, a commit is quick and survives the death of this process. Only a power cut
    /// can take the last moments. But the file can then not even be read unless the log's index has room.
    pub(super) fn use_a_log(&mut self) -> Result<()> {
        if !self.has_log && (self.locks.is_empty() || self.has_room()) {
            self.query(|db| {
                db.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
            })?;
            self.has_log = true;
        }
        Ok(())
    }

    fn has_room(&self) -> bool {
        companion(&self.path, ROOM.0).is_ok_and(|probe| {
            let is_written = std::fs::write(&probe, vec![0; ROOM.1]).is_ok();
            std::fs::remove_file(probe).ok();
            is_written
        })
    }

    /// Takes either format, and changes nothing.
    pub fn read(path: &Path) -> Result<Self> {
        if !path.is_file() {
            return Err(Error::input(format!(
                "there is no journal {}",
                path.display()
            )));
        }
        let name = Path::new(".").join(path);
        let journal = Self::open(path, &name, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        match journal.format() {
            Ok(_) => Ok(journal),
            Err(error) if error.is_bad_input() => Err(error),
            Err(error) => journal.without_writing().or(Err(error)),
        }
    }

    /// To read a file that has a write-ahead log, SQLite makes an index beside it, which a read-only folder forbids.
    pub(super) fn without_writing(&self) -> Result<Self> {
        let log = companion(&self.path, "-wal").map_err(|cause| self.broken(cause))?;
        let journal = if log.metadata().is_ok_and(|log| log.len() > 0) {
            let copy = || {
                let folder = tempfile::tempdir()?;
                for (from, to) in [(&self.path, "journal"), (&log, "journal-wal")] {
                    let to = &mut std::fs::File::create(folder.path().join(to))?;
                    std::io::copy(&mut std::fs::File::open(from)?, to)?;
                }
                Ok(folder)
            };
            let folder = copy().map_err(|cause| self.broken(cause))?;
            let mut journal = Self::open(
                &self.path,
                &folder.path().join("journal"),
                OpenFlags::default(),
            )?;
            journal._copy = Some(folder);
            journal
        } else {
            let name = percent_encoding::percent_encode(
                self.path.as_os_str().as_encoded_bytes(),
                percent_encoding::NON_ALPHANUMERIC,
            );
            let flags = OpenFlags::SQLITE_OPEN_READ_ONLY | OpenFlags::SQLITE_OPEN_URI;
            Self::open(
                &self.path,
                Path::new(&format!("file:{name}?immutable=1")),
                flags,
            )?
        };
        journal.format().map(|_| journal)
    }

    pub(super) fn query<T>(
        &self,
        run: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T> {
        run(&self.connection).map_err(|cause| failure(&self.path, &cause))
    }

    fn format(&self) -> Result<i32> {
        let pragma =
            |name| self.query(|db| db.pragma_query_value(None, name, |row| row.get::<_, i32>(0)));
        match (pragma("application_id")?, pragma("user_version")?) {
            (APPLICATION_ID, known @ 1..=FORMAT) => Ok(known),
            (APPLICATION_ID, other) => Err(Error::input(format!(
                "{} has journal format {other}; this release reads up to {FORMAT}",
                self.path.display()
            ))),
            _ => Err(Error::input(format!(
                "{} is not a forte-contracts journal",
                self.path.display()
            ))),
        }
    }

    pub(super) fn state(&self, key: &str) -> Result<Option<String>> {
        self.query(|db| {
            db.prepare_cached("SELECT value FROM state WHERE key = ?")?
                .query_row([key], |row| row.get(0))
                .optional()
        })
    }

    pub(super) fn damaged(&self, what: &str, cause: &serde_json::Error) -> Error {
        Error::input(format!(
            "journal {}: {what} is damaged: {cause}",
            self.path.display()
        ))
    }

    /// Visits each event from `since` on, with its line, until the visitor returns false.
    pub fn each(&self, since: i64, mut visit: impl FnMut(Record, &str) -> bool) -> Result<()> {
        let mut after = 0;
        loop {
            // In pieces, so that a slow reader does not keep a running monitor's log from being folded in.
            let batches: Vec<(i64, String)> = self.query(|db| {
                let sql = "SELECT id, lines FROM batches WHERE id > ? AND +time >= ? ORDER BY id LIMIT 64";
                let mut select = db.prepare_cached(sql)?;
                select.query_map([after, since], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
            })?;
            if batches.is_empty() {
                return Ok(());
            }
            for (id, lines) in batches {
                after = id;
                for line in lines.lines().filter(|line| !is_placeholder(line)) {
                    let record = serde_json::from_str(line)
                        .map_err(|cause| self.damaged(&format!("batch {id}"), &cause))?;
                    if !visit(record, line) {
                        return Ok(());
                    }
                }
            }
        }
    }

    pub(super) fn is_marked_behind(&self) -> bool {
        !self.locks.is_empty() && companion(&self.path, BEHIND).is_ok_and(|mark| mark.exists())
    }

    /// With an empty file, for which even a full disk mostly has room.
    pub(super) fn mark_behind(&self, is_behind: bool) {
        let mark = companion(&self.path, BEHIND)
            .ok()
            .filter(|_| !self.locks.is_empty());
        let outcome = mark.map(|mark| match is_behind {
            true => std::fs::write(mark, ""),
            false => std::fs::remove_file(mark),
        });
        if let Some(Err(cause)) = outcome {
            tracing::debug!("could not mark the journal: {cause}");
        }
    }

    /// Leaves one file with no log, which any SQLite can read from any folder. A reader can prevent that, at no loss.
    pub(super) fn fold_log_in(&self) {
        self.connection.busy_timeout(std::time::Duration::ZERO).ok();
        self.connection
            .execute_batch("PRAGMA journal_mode = DELETE")
            .ok();
    }
}
