//! The plant model, its readers, and the plan made from it.

pub mod aml;
pub mod draft;
pub mod flow;
mod from_toml;
mod level;
pub mod model;
pub mod plan;
mod read;
pub mod samples;
mod thresholds;
pub mod toml_text;
mod tree;
mod unused;

use crate::error::{Error, Result};
use crate::input::source::{Source, extension};
use model::Plant;
use std::path::Path;
use tree::Node;
pub use tree::TODO;

/// The latest version of the plant file's keys.
const FORMAT: usize = 2;

fn open(path: &Path) -> Result<(Source, Node)> {
    if aml::is_automationml(path) {
        return aml::read::plant(path);
    }
    let source = Source::read(path)?;
    if source.text.trim_start().starts_with('<') || extension(path) == "fboot" {
        let error = Error::input(format!(
            "{} is not a plant file (TOML, .aml or .amlx)",
            path.display()
        ));
        return Err(
            error.help("`forte-contracts init` drafts one from a project, a boot file or a device")
        );
    }
    let tree = Node::from_toml(&source)?;
    Ok((source, tree))
}

impl Plant {
    pub fn load(path: &Path) -> Result<Self> {
        let (source, mut tree) = open(path)?;
        unused::drop_drafts(&mut tree);
        read::plant(source, &tree)
    }

    /// For measuring: statistics that a draft has left open count as not given.
    pub fn load_unmeasured(path: &Path) -> Result<Self> {
        let (source, mut tree) = open(path)?;
        tree.drop_unfinished(&["mean", "std_dev"]);
        unused::drop_drafts(&mut tree);
        read::plant(source, &tree)
    }

    /// Reads TOML text as if it were the file `name`.
    pub fn from_toml(name: &str, text: &str) -> Result<Self> {
        let source = Source::of_text(name, text);
        let tree = Node::from_toml(&source)?;
        read::plant(source, &tree)
    }
}
