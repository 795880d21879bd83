//! What TOML and AutomationML have in common: text, lists and tables, each knowing its place in the file.

use crate::error::{Error, Result, suggest};
use crate::iec61499::names::Pin;
use crate::input::quantity::{self, Quantity, Unit};
use crate::input::source::Source;
use std::time::Duration;

/// What `init` writes where the user has to decide.
pub const TODO: &str = "TODO";

#[derive(Debug, Clone)]
pub struct Node {
    /// Empty for an item of a list.
    pub key: String,
    pub at: usize,
    pub data: Data,
}

#[derive(Debug, Clone)]
pub enum Data {
    Text(String),
    List(Vec<Node>),
    Table(Vec<Node>),
}

impl Node {
    pub fn new(key: impl Into<String>, at: usize, data: Data) -> Self {
        Self {
            key: key.into(),
            at,
            data,
        }
    }

    pub fn children(&self) -> &[Node] {
        match &self.data {
            Data::Text(_) => &[],
            Data::List(children) | Data::Table(children) => children,
        }
    }

    pub fn get(&self, key: &str) -> Option<&Node> {
        self.children().iter().find(|child| child.key == key)
    }

    pub fn drop_unfinished(&mut self, keys: &[&str]) {
        if let Data::Table(children) = &mut self.data {
            children.retain(|child| {
                !(keys.contains(&child.key.as_str())
                    && matches!(&child.data, Data::Text(text) if text == TODO))
            });
            for child in children {
                child.drop_unfinished(keys);
            }
        }
    }

    /// Every place that still says `TODO`, with its key.
    pub fn unfinished(&self, path: &mut Vec<String>, found: &mut Vec<(usize, String)>) {
        if matches!(&self.data, Data::Text(text) if text == TODO) {
            let keys = path.iter().chain([&self.key]).filter(|key| !key.is_empty());
            found.push((self.at, keys.cloned().collect::<Vec<_>>().join(".")));
        } else if !self.children().is_empty() {
            path.push(self.key.clone());
            for child in self.children().iter() {
                child.unfinished(path, found);
            }
            path.pop();
        }
    }
}

/// A node together with its file, so that reading it can fail with a place.
#[derive(Clone, Copy)]
pub struct Field<'a> {
    pub node: &'a Node,
    pub source: &'a Source,
}

impl<'a> Field<'a> {
    pub fn key(&self) -> &'a str {
        &self.node.key
    }

    pub fn error(&self, message: impl Into<String>) -> Error {
        self.source.error(self.node.at, message)
    }

    fn wrong(&self, cause: impl std::fmt::Display) -> Error {
        self.error(if self.key().is_empty() {
            cause.to_string()
        } else {
            format!("`{}`: {cause}", self.key())
        })
    }

    pub fn items(self) -> impl Iterator<Item = Field<'a>> {
        self.node.children().iter().map(move |node| Field {
            node,
            source: self.source,
        })
    }

    /// The entries of a table whose keys are the user's own names.
    pub fn entries(self) -> Result<impl Iterator<Item = Field<'a>>> {
        if !matches!(self.node.data, Data::Table(_)) {
            return Err(self.wrong("expected a table"));
        }
        match self
            .items()
            .find(|entry| entry.key().trim().is_empty() || entry.key().contains(char::is_control))
        {
            Some(entry) => Err(entry.error("a name cannot be empty or hold control characters")),
            None => Ok(self.items()),
        }
    }

    /// A table with no keys but these.
    pub fn table(self, keys: &[&str]) -> Result<Self> {
        match self.entries()?.find(|entry| !keys.contains(&entry.key())) {
            Some(entry) => Err(entry
                .error(format!("unknown key `{}`", entry.key()))
                .help(suggest(entry.key(), keys.iter().copied()))),
            None => Ok(self),
        }
    }

    pub fn get(self, key: &str) -> Option<Self> {
        self.node.get(key).map(|node| Self {
            node,
            source: self.source,
        })
    }

    pub fn need(self, key: &str) -> Result<Self> {
        self.get(key)
            .ok_or_else(|| self.error(format!("`{}` needs the key `{key}`", self.key())))
    }

    /// Reads a key that may be left out.
    pub fn maybe<T>(self, key: &str, read: impl FnOnce(Self) -> Result<T>) -> Result<Option<T>> {
        self.get(key).map(read).transpose()
    }

    /// Reads a truth value that is false if it is left out.
    pub fn flag(self, key: &str) -> Result<bool> {
        Ok(self.maybe(key, |field| field.choice(&["false", "true"]))? == Some(1))
    }

    /// Reads each entry of a table that may be left out.
    pub fn each<T>(self, key: &str, read: impl FnMut(Self) -> Result<T>) -> Result<Vec<T>> {
        let mut all: Vec<T> = self
            .maybe(key, |table| table.entries()?.map(read).collect())?
            .unwrap_or_default();
        all.shrink_to_fit();
        Ok(all)
    }

    pub fn text(self) -> Result<&'a str> {
        match &self.node.data {
            Data::Text(text) if !text.trim().is_empty() => Ok(text.trim()),
            Data::Text(_) => Err(self.wrong("cannot be empty")),
            _ => Err(self.wrong("expected a single value")),
        }
    }

    pub fn string(self) -> Result<String> {
        self.text().map(Into::into)
    }

    pub fn parsed<T>(self, parse: impl FnOnce(&str) -> Result<T, String>) -> Result<T> {
        parse(self.text()?).map_err(|cause| self.wrong(cause))
    }

    /// A list of names; a single name needs no brackets.
    pub fn names(self) -> Result<Vec<String>> {
        match self.node.data {
            Data::Text(_) => Ok(vec![self.string()?]),
            _ => {
                let mut names = Vec::with_capacity(self.node.children().len());
                self.items()
                    .try_for_each(|item| item.string().map(|name| names.push(name)))?;
                Ok(names)
            }
        }
    }

    pub fn number(self) -> Result<f64> {
        self.parsed(quantity::number)
    }

    pub fn count(self, most: usize) -> Result<usize> {
        self.parsed(|text| {
            text.parse()
                .ok()
                .filter(|n| (1..=most).contains(n))
                .ok_or(format!("`{text}` is not a whole number from 1 to {most}"))
        })
    }

    pub fn quantity(self) -> Result<Quantity> {
        self.parsed(Quantity::parse)
    }

    /// A quantity in the given unit, which is that of `because`.
    pub fn value_in(self, unit: &Unit, because: &str) -> Result<f64> {
        let quantity = self.quantity()?;
        let zero = (quantity.value == 0.0 && quantity.unit.symbol.is_empty()).then_some(0.0);
        let mismatch = || {
            self.wrong(format_args!(
                "has {}, but {because} has {}",
                quantity.unit.describe(),
                unit.describe()
            ))
        };
        quantity.value_in(unit).or(zero).ok_or_else(mismatch)
    }

    pub fn duration(self) -> Result<Duration> {
        self.parsed(quantity::duration)
    }

    pub fn pin(self) -> Result<Pin> {
        self.parsed(Pin::parse)
    }

    /// One of a few words, as its position among them.
    pub fn choice(self, words: &[&str]) -> Result<usize> {
        let text = self.text()?;
        let unknown = || {
            self.wrong(format_args!("`{text}` is not known here"))
                .help(suggest(text, words.iter().copied()))
        };
        words
            .iter()
            .position(|word| *word == text)
            .ok_or_else(unknown)
    }
}
