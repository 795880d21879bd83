//! Migrates a journal of format 1 in place, in one transaction. Its events are not touched.
//!
//! That format kept a second copy of each message in a table `outbox`, and recovery's turns by the wall clock.

use super::batch::count_messages;
use super::file::{FORMAT, INDEX_AND_VIEW};
use super::pruning::used_bytes;
use super::store::{POSITION, Position, put_state, select, to_json};
use crate::monitor::event::{Event, Record};
use crate::resilience::recovery::Memory;
use crate::resilience::recovery::allowance::Allowance;
use crate::resilience::recovery::ladder::LevelTurns;
use crate::resilience::recovery::owner::{Change, Tenure};
use rusqlite::{Connection, Result};
use serde::Deserialize;
use std::collections::BTreeMap;

/// So many of the messages that the broker has had can still be asked for again.
const RESENDABLE: i64 = 100_000;

#[derive(Default, Deserialize)]
struct OldMemory {
    /// Set before the mode was entered.
    mode: Option<String>,
    levels: BTreeMap<String, OldTurns>,
}

#[derive(Deserialize)]
struct OldTurns {
    /// Milliseconds since 1970.
    times: Vec<i64>,
    tried: bool,
}

fn number(db: &Connection, sql: &str) -> Result<i64> {
    db.query_row(&format!("SELECT coalesce(({sql}), 0)"), [], |row| {
        row.get(0)
    })
}

/// Gives batches the numbers that their messages had. Returns the last number before those.
fn number_batches(db: &Connection, last: i64) -> Result<i64> {
    let acknowledged = number(
        db,
        "SELECT CAST(value AS INTEGER) FROM state WHERE key = 'mqtt/acknowledged'",
    )?;
    let mut messages = db.prepare(
        "SELECT sequence, time FROM outbox WHERE sequence > ? ORDER BY sequence LIMIT 1",
    )?;
    let (mut after, mut first) = (acknowledged - RESENDABLE, None);
    while let Some((sequence, time)) = messages
        .query_map([after], |row| {
            Ok((row.get::<_, i64>(0)?, row.get::<_, i64>(1)?))
        })?
        .next()
        .transpose()?
    {
        after = sequence;
        // The first may be in the middle of its batch.
        let earlier = format!(
            "SELECT time = {time} FROM outbox WHERE sequence = {}",
            sequence - 1
        );
        if first.is_none() && number(db, &earlier)? == 1 {
            continue;
        }
        for batch in select(
            db,
            "WHERE time = ? AND sequence IS NULL ORDER BY id",
            [time],
        )? {
            let count = count_messages(&batch.lines);
            if count > 0 {
                db.execute(
                    "UPDATE batches SET sequence = ? WHERE id = ?",
                    [sequence, batch.id],
                )?;
                after = sequence + count - 1;
                first.get_or_insert(sequence - 1);
                break;
            }
        }
    }
    Ok(first.unwrap_or(last))
}

/// Only the last change of mode on record tells whether it was finished.
fn tenure(db: &Connection, name: &str, mode: String) -> Result<Tenure> {
    let mut candidates = db.prepare(r#"SELECT lines FROM batches WHERE instr(lines, ' mode ') AND instr(lines, '{"event":"action"') ORDER BY id DESC"#)?;
    let titles = [Change::Enter, Change::Leave].map(|change| change.title(&mode));
    for lines in candidates.query_map([], |row| row.get::<_, String>(0))? {
        for record in lines?
            .lines()
            .rev()
            .flat_map(serde_json::from_str::<Record>)
        {
            if let Event::Action {
                contract,
                action,
                outcome,
                ..
            } = record.event
                && *contract == *name
                && titles.contains(&action)
                && *outcome != *"disabled"
            {
                let change = if action == titles[0] {
                    Change::Enter
                } else {
                    Change::Leave
                };
                return Ok(match (change, &*outcome) {
                    (Change::Enter, "done") => Tenure::Confirmed {
                        mode,
                        has_shown: true,
                    },
                    _ => Tenure::Pending { mode, change },
                });
            }
        }
    }
    Ok(Tenure::Confirmed {
        mode,
        has_shown: true,
    })
}

/// The journal's clock begins at `end`, in microseconds since 1970.
fn convert_memories(db: &Connection, end: i64) -> Result<()> {
    let stored: Vec<(String, String)> = db
        .prepare("SELECT key, value FROM state WHERE key LIKE 'recovery/%'")?
        .query_map([], |row| Ok((row.get(0)?, row.get(1)?)))?
        .collect::<Result<_>>()?;
    for (key, text) in stored {
        let old: OldMemory = serde_json::from_str(&text).unwrap_or_default();
        let mut memory = Memory::default();
        if let Some(mode) = old.mode {
            memory.tenure = tenure(db, &key["recovery/".len()..], mode)?;
        }
        for (level, OldTurns { times, tried }) in old.levels {
            let times: Vec<i64> = times
                .iter()
                .map(|time| (time - end / 1000).min(0))
                .collect();
            let allowance = Allowance {
                last: times.last().copied(),
                times,
            };
            memory
                .turns
                .levels
                .insert(level, LevelTurns { allowance, tried });
        }
        put_state(db, &key, &to_json(&memory))?;
    }
    Ok(())
}

pub fn migrate(db: &Connection) -> Result<()> {
    let transaction = db.unchecked_transaction()?;
    db.execute_batch(
        "DROP VIEW events;
         ALTER TABLE batches ADD COLUMN clock INTEGER;
         ALTER TABLE batches ADD COLUMN sequence INTEGER;
         UPDATE state SET value = json_quote(value) WHERE key = 'mqtt/run';",
    )?;
    let last_sequence = number(db, "SELECT seq FROM sqlite_sequence WHERE name = 'outbox'")?;
    let position = Position {
        last_id: number(db, "SELECT max(id) FROM batches")?,
        last_sequence,
        whole_after: number_batches(db, last_sequence)?,
        migrated_at: number(db, "SELECT time FROM batches ORDER BY id DESC LIMIT 1")?,
        migrated_size: used_bytes(db)?,
        ..Position::default()
    };
    convert_memories(db, position.migrated_at)?;
    put_state(db, POSITION, &to_json(&position))?;
    db.execute_batch(&format!(
        "DROP TABLE outbox; DROP INDEX batches_by_time; {INDEX_AND_VIEW} PRAGMA user_version = {FORMAT};"
    ))?;
    transaction.commit()
}
