//! Writes what was measured: the samples as CSV, and the figures into the plant file.

use super::Proposal;
use super::gathering::Samples;
use crate::error::{Error, Result};
use crate::input::source::Source;
use crate::input::store;
use crate::plant::model::LATENCY;
use crate::plant::samples::{text_cell, to_csv};
use std::collections::BTreeSet;
use std::path::Path;
use toml_edit::{DocumentMut, Item, TableLike, Value};

fn headings(proposals: &[Proposal]) -> Vec<String> {
    let is_single = proposals
        .iter()
        .all(|each| each.contract == proposals[0].contract);
    let heading = |each: &Proposal| {
        let name = format!("{} ({})", each.component, each.unit);
        text_cell(&match is_single {
            true => name,
            false => format!("{}/{name}", each.contract),
        })
    };
    proposals.iter().map(heading).collect()
}

/// Each contract's columns have its own cycles, so they stand in rows of their own.
pub fn csv(all: &[Samples], proposals: &[Proposal]) -> Vec<u8> {
    let mut cycles = BTreeSet::new();
    for each in all {
        cycles.extend(each.values.keys().map(|&cycle| (each.contract, cycle)));
    }
    let mut rows = vec![headings(proposals)];
    for (contract, cycle) in cycles {
        let cell = |each: &Samples| match each.values.get(&cycle) {
            Some(value) if each.contract == contract => value.to_string(),
            _ => String::new(),
        };
        rows.push(all.iter().map(cell).collect());
    }
    to_csv(rows)
}

fn table_of<'a>(document: &'a mut DocumentMut, of: &Proposal) -> Option<&'a mut dyn TableLike> {
    let mut item = document.as_item_mut();
    for key in ["components", &of.component, "properties", &of.property] {
        item = item.as_table_like_mut()?.get_mut(key)?;
    }
    item.as_table_like_mut()
}

/// Keeps the comment beside the old value.
fn set(table: &mut dyn TableLike, key: &str, text: &str) {
    let slot = table.entry(key).or_insert(Item::None);
    let mut value = Value::from(text);
    if let Some(old) = slot.as_value() {
        value.decor_mut().clone_from(old.decor());
    }
    *slot = value.into();
}

/// A name for the samples beside the plant file, which nothing else in it uses.
fn samples_name(plant: &Path, document: &DocumentMut) -> String {
    let stem = plant.file_stem().unwrap_or_default().to_string_lossy();
    let text = document.to_string();
    let mut name = format!("{stem}.samples.csv");
    let mut number = 1;
    while text.contains(&name) {
        number += 1;
        name = format!("{stem}.samples-{number}.csv");
    }
    name
}

/// With `samples`, a CSV file, that is stored beside the plant file and named in it.
pub fn into_plant(path: &Path, proposals: &[Proposal], samples: Option<&[u8]>) -> Result<()> {
    let source = Source::read(path)?;
    let changed = || {
        Error::input(format!(
            "{} changed while it was being measured; nothing was written",
            path.display()
        ))
    };
    let mut document: DocumentMut = source.text.parse().map_err(|_| changed())?;
    for proposal in proposals {
        let table = table_of(&mut document, proposal).ok_or_else(changed)?;
        table.remove("samples");
        table.remove("column");
        if proposal.property == LATENCY {
            table.remove("unit");
        }
        set(table, "mean", &proposal.written_mean);
        set(table, "std_dev", &proposal.written_std_dev);
    }
    let name = samples_name(path, &document);
    let beside = path.with_file_name(&name);
    let mut files = Vec::new();
    if let Some(samples) = samples {
        for (proposal, heading) in proposals.iter().zip(headings(proposals)) {
            let table = table_of(&mut document, proposal).ok_or_else(changed)?;
            set(table, "samples", &name);
            set(table, "column", &heading);
        }
        files.push((beside.as_path(), samples));
    }
    let text = document.to_string().replace("\r\n", "\n");
    let bytes = source.encode(&text.replace('\n', source.newline()));
    files.push((path, &bytes));
    store::write_all(files)
}
