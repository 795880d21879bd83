//! Commands that work on files alone. Tests over public samples find them through `FORTE_CONTRACTS_CORPUS`.

#[path = "../common/command.rs"]
mod command;
#[path = "../common/skip.rs"]
mod skip;

mod automationml;
mod booting;
mod corpus;
mod formats;
mod generating;
mod ide_rules;
mod measurements;
mod paths;
mod planning;
mod plant_errors;
mod projects;
mod supplying;
mod sweeping;

use command::{Folder, Ran, SORTING_LINE, read, run};
use serde_json::Value;
use std::path::{Path, PathBuf};

fn sorting_line() -> String {
    read(format!("{SORTING_LINE}/plant.toml"))
}

fn plan(text: impl AsRef<[u8]>) -> Ran {
    run(&["plan", "--json", &Folder::new().write("plant.toml", text)])
}

/// The first contract's components, as name and threshold.
fn thresholds(plan: &Value) -> Vec<(String, f64)> {
    let components = plan["contracts"][0]["components"].as_array().unwrap();
    components
        .iter()
        .map(|component| {
            (
                component["name"].as_str().unwrap().into(),
                component["threshold"].as_f64().unwrap(),
            )
        })
        .collect()
}

/// The folder of public samples, if it has been named.
fn corpus() -> Option<PathBuf> {
    std::env::var_os("FORTE_CONTRACTS_CORPUS")
        .map(PathBuf::from)
        .or_else(|| {
            skip::skip_for_want_of("public samples in FORTE_CONTRACTS_CORPUS");
            None
        })
}

/// Every file below a folder, by its path from there.
fn files(folder: impl AsRef<Path>) -> std::collections::BTreeMap<String, Vec<u8>> {
    let mut found = std::collections::BTreeMap::new();
    for entry in std::fs::read_dir(folder).unwrap().flatten() {
        let name = entry.file_name().into_string().unwrap();
        match entry.path().is_dir() {
            true => found.extend(
                files(entry.path())
                    .into_iter()
                    .map(|(below, bytes)| (format!("{name}/{below}"), bytes))
                    .chain([(format!("{name}/"), Vec::new())]),
            ),
            false => drop(found.insert(name, std::fs::read(entry.path()).unwrap())),
        }
    }
    found
}

fn copy_of(folder: impl AsRef<Path>) -> Folder {
    let copy = Folder::new();
    files(folder)
        .iter()
        .filter(|(name, _)| !name.ends_with('/'))
        .for_each(|(name, bytes)| drop(copy.write(&format!("project/{name}"), bytes)));
    copy
}

/// Needs the corpus for the schema, and `xmllint`.
#[track_caller]
fn assert_valid(file: &str, schema: &str) {
    let Some(corpus) = corpus() else { return };
    let output = std::process::Command::new("xmllint")
        .args(["--nonet", "--noout", "--schema"])
        .arg(corpus.join("schema").join(schema))
        .arg(file)
        .output();
    let Ok(output) = output else {
        return skip::skip_for_want_of("xmllint");
    };
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
}
