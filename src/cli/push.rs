//! `push`

use super::Exit;
use super::output::Output;
use crate::deploy::layout::{Unwired, place};
use crate::deploy::push::{FOLDER, FileChange, changes};
use crate::deploy::stations::buildable;
use crate::error::{Error, Result};
use crate::input::source::Source;
use crate::input::store;
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use serde_json::json;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// The project's folder, or its .sys file. Close it in the IDE first
    #[arg(long, value_name = "PATH")]
    project: PathBuf,
    /// Show the differences and write nothing
    #[arg(long)]
    dry_run: bool,
    /// Take this plant's observers out again
    #[arg(long)]
    remove: bool,
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let changes = if arguments.remove {
        changes(
            &Plant::load_unmeasured(&arguments.plant)?,
            None,
            &arguments.project,
        )?
    } else {
        let plan = Plan::load(&arguments.plant)?;
        let placed = place(&plan, &plan.normal_modes(), Unwired::Refuse)?;
        let stations = buildable(&plan, &placed)?;
        changes(&plan.plant, Some((&stations, &placed)), &arguments.project)?
    };
    if !arguments.dry_run {
        apply(&changes)?;
    }
    let diffs: Vec<Option<String>> = changes
        .iter()
        .map(|change| arguments.dry_run.then(|| diff(change)))
        .collect();
    let files: Vec<_> = changes
        .iter()
        .zip(&diffs)
        .map(|(change, diff)| json!({ "path": change.path.to_string_lossy(), "change": word(change), "diff": diff }))
        .collect();
    let line = |(change, diff): (&FileChange, &Option<String>)| {
        diff.clone()
            .unwrap_or_else(|| format!("{} {}\n", word(change), change.path.display()))
    };
    let text = || {
        if changes.is_empty() {
            "nothing to change\n".into()
        } else {
            changes.iter().zip(&diffs).map(line).collect()
        }
    };
    output
        .result(
            &json!({ "dry_run": arguments.dry_run, "files": files }),
            text,
        )
        .map(|()| Exit::Done)
}

fn word(change: &FileChange) -> &'static str {
    match (&change.before, &change.after) {
        (None, _) => "added",
        (_, None) => "removed",
        _ => "updated",
    }
}

fn diff(change: &FileChange) -> String {
    let text = |bytes: &Option<Vec<u8>>| {
        bytes
            .as_ref()
            .and_then(|bytes| Source::decode(&change.path, bytes).ok())
            .map(|source| source.text)
            .unwrap_or_default()
    };
    let name = |bytes: &Option<Vec<u8>>| {
        if bytes.is_some() {
            change.path.display().to_string()
        } else {
            "/dev/null".into()
        }
    };
    let (before, after) = (text(&change.before), text(&change.after));
    similar::TextDiff::from_lines(&before, &after)
        .unified_diff()
        .header(&name(&change.before), &name(&change.after))
        .to_string()
}

/// Types go only after nothing refers to them.
fn apply(changes: &[FileChange]) -> Result<()> {
    store::write_all(
        changes
            .iter()
            .filter_map(|change| Some((change.path.as_path(), change.after.as_deref()?))),
    )?;
    for path in changes
        .iter()
        .filter(|change| change.after.is_none())
        .map(|change| &change.path)
    {
        std::fs::remove_file(path)
            .map_err(|cause| Error::system(format!("cannot remove {}: {cause}", path.display())))?;
        // This fails, as it should, while the folder holds anything else.
        path.parent()
            .filter(|folder| folder.ends_with(FOLDER))
            .map(std::fs::remove_dir);
    }
    Ok(())
}
