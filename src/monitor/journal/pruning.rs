//! Keeps the journal within its age and its size. When room runs out, samples go before alarms.

use super::batch::Thinning;
use super::store::{IN_MEMORY, POSITION, Position, Store, put_state, select, to_json};
use crate::error::Result;
use crate::resilience::recovery::allowance::millis;
use rusqlite::{Connection, params};
use std::time::{Duration, Instant};

const DEFAULT_SIZE: u64 = 1_000_000_000;
/// Batches to a transaction.
const STEP: usize = 200;
/// New events wait meanwhile.
const LONGEST: Duration = Duration::from_millis(200);

fn pragma(db: &Connection, name: &str) -> rusqlite::Result<u64> {
    db.pragma_query_value(None, name, |row| row.get::<_, i64>(0))
        .map(i64::unsigned_abs)
}

pub(super) fn used_bytes(db: &Connection) -> rusqlite::Result<u64> {
    Ok((pragma(db, "page_count")? - pragma(db, "freelist_count")?) * pragma(db, "page_size")?)
}

/// Returns false if every batch is thin already.
fn thin(
    db: &Connection,
    position: &mut Position,
    thinning: Thinning,
    goal: u64,
) -> rusqlite::Result<bool> {
    let last = match thinning {
        Thinning::Routine => &mut position.thinned,
        Thinning::AllButAlarms => &mut position.stripped,
    };
    let clauses = format!("WHERE id > ? ORDER BY id LIMIT {STEP}");
    let batches = select(db, &clauses, [*last])?;
    let has_any = !batches.is_empty();
    for mut batch in batches {
        *last = batch.id;
        position.whole_after = position.whole_after.max(batch.end().unwrap_or(0) - 1);
        batch.thin(thinning);
        // Inserted afresh, since SQLite joins pages that are nearly empty only when it deletes.
        let mut delete = db.prepare_cached("DELETE FROM batches WHERE id = ? RETURNING clock")?;
        let clock: Option<i64> = delete.query_row([batch.id], |row| row.get(0))?;
        if !batch.lines.is_empty() {
            db.prepare_cached(
                "INSERT INTO batches (id, time, clock, sequence, lines) VALUES (?, ?, ?, ?, ?)",
            )?
            .execute(params![
                batch.id,
                batch.time,
                clock,
                batch.sequence,
                batch.lines
            ])?;
        }
        if used_bytes(db)? <= goal {
            break;
        }
    }
    Ok(has_any)
}

/// Deletes the oldest batches for as long as `is_due` says so of each one's id. Returns how many, and their alarms.
fn delete_oldest(
    db: &Connection,
    position: &mut Position,
    is_due: impl Fn(i64) -> rusqlite::Result<bool>,
) -> rusqlite::Result<(usize, u64)> {
    let mut alarms = 0;
    for count in 0..STEP {
        match select(db, "ORDER BY id LIMIT 1", [])?.pop() {
            Some(oldest) if is_due(oldest.id)? => {
                db.prepare_cached("DELETE FROM batches WHERE id = ?")?
                    .execute([oldest.id])?;
                position.whole_after = position.whole_after.max(oldest.end().unwrap_or(0) - 1);
                alarms += oldest.alarms();
            }
            _ => return Ok((count, alarms)),
        }
    }
    Ok((STEP, alarms))
}

impl Store {
    /// In bytes, with the write-ahead log. Unless the plant file gives one, an upgrade drops nothing.
    fn size(&self) -> u64 {
        match self.has_file {
            true => self
                .keeping
                .size
                .unwrap_or(DEFAULT_SIZE.max(2 * self.position.migrated_size)),
            false => IN_MEMORY,
        }
    }

    pub(super) fn size_log(&self) -> Result<()> {
        let bytes = (self.size() / 10).min(4 << 20);
        self.journal.query(|db| {
            let pages = bytes / pragma(db, "page_size")?;
            db.execute_batch(&format!(
                "PRAGMA wal_autocheckpoint = {pages}; PRAGMA journal_size_limit = {bytes}"
            ))
        })
    }

    pub fn has_grown_much(&self) -> bool {
        self.growth > self.size() / 32
    }

    /// Runs one step in a transaction. It returns whether there is more to do, and how many alarms it has dropped.
    fn repeat(
        &mut self,
        step: impl Fn(&Connection, &mut Position) -> rusqlite::Result<(bool, u64)>,
    ) -> Result<()> {
        let began = Instant::now();
        while began.elapsed() < LONGEST {
            let mut position = self.position.clone();
            let (has_more, alarms) = self.journal.query(|db| {
                let (transaction, before) = (db.unchecked_transaction()?, db.total_changes());
                let outcome = step(db, &mut position)?;
                if db.total_changes() > before {
                    put_state(db, POSITION, &to_json(&position))?;
                }
                transaction.commit().map(|()| outcome)
            })?;
            self.position = position;
            self.dropped_alarms += alarms;
            if !has_more {
                break;
            }
        }
        Ok(())
    }

    /// Age is measured on the journal's own clock, so no setting of the wall clock can make an event old.
    /// `wall` is in microseconds, and only delays the end of events from format 1, which lack that clock.
    pub fn prune(&mut self, wall: i64) -> Result<()> {
        // Numbers that are not in the file yet must not be stored as used.
        if !self.backlog.is_empty() {
            return Ok(());
        }
        self.growth = 0;
        self.size_log()?;
        let retention = millis(self.keeping.retention);
        let clock = self.clock() - retention;
        let time = (wall - retention * 1000).min(self.position.migrated_at + clock * 1000);
        self.repeat(|db, position| {
            let sql = "SELECT coalesce(clock < ?, time < ?) FROM batches WHERE id = ?";
            let is_due = |id| {
                db.prepare_cached(sql)?
                    .query_row([clock, time, id], |row| row.get(0))
            };
            Ok((delete_oldest(db, position, is_due)?.0 == STEP, 0))
        })?;
        // The rest is for the log, and for what comes until the next time.
        let (size, goal) = (self.size(), self.size() / 4 * 3);
        self.repeat(|db, position| {
            if used_bytes(db)? <= goal {
                return Ok((false, 0));
            }
            for thinning in [Thinning::Routine, Thinning::AllButAlarms] {
                if thin(db, position, thinning, goal)? {
                    return Ok((true, 0));
                }
            }
            let (count, alarms) = delete_oldest(db, position, |_| Ok(used_bytes(db)? > goal))?;
            Ok((count == STEP, alarms))
        })?;
        self.journal.query(|db| {
            if pragma(db, "page_count")? * pragma(db, "page_size")? > size / 8 * 7 {
                // It frees a page for each row that is fetched.
                let mut vacuum = db.prepare_cached("PRAGMA incremental_vacuum(4096)")?;
                let mut pages = vacuum.query([])?;
                while pages.next()?.is_some() {}
            }
            Ok(())
        })
    }
}
