//! TOML text as a tree of nodes.

use super::tree::{Data, Node};
use crate::error::Result;
use crate::input::source::Source;
use std::collections::HashSet;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The parser's tables take some thirty times the size of their text, so a long file is parsed in pieces.
const PIECE: usize = 256 << 10;

impl Node {
    pub fn from_toml(source: &Source) -> Result<Self> {
        if let Some(entries) = in_pieces(&source.text, PIECE) {
            return Ok(Self::new("", 0, Data::Table(entries)));
        }
        let whole = DeTable::parse(&source.text).map_err(|cause| {
            source.error(
                cause.span().map_or(0, |span| span.start),
                format!("not valid TOML: {}", cause.message()),
            )
        })?;
        Ok(Self::new(
            "",
            0,
            Data::Table(entries(whole.into_inner(), 0)),
        ))
    }
}

/// Cuts before `[components.NAME]` lines. `None` leaves it to a parse of the whole: a piece is invalid, as after a
/// cut inside a string, or two pieces speak of the same thing.
fn in_pieces(text: &str, size: usize) -> Option<Vec<Node>> {
    const HEADER: &str = "\n[components.";
    let is_plain = |at: &usize| {
        text[at + HEADER.len()..]
            .split(']')
            .next()
            .is_some_and(|name| !name.contains('.'))
    };
    let (mut cuts, mut from) = (
        text.match_indices(HEADER)
            .map(|(at, _)| at)
            .filter(is_plain),
        0,
    );
    let mut root: Vec<Node> = Vec::new();
    while from < text.len() {
        let to = cuts
            .find(|at| *at >= from + size)
            .map_or(text.len(), |at| at + 1);
        let earlier = root.len();
        for entry in entries(DeTable::parse(&text[from..to]).ok()?.into_inner(), from) {
            match (
                root[..earlier]
                    .iter_mut()
                    .find(|known| known.key == entry.key),
                entry,
            ) {
                (None, entry) => root.push(entry),
                (
                    Some(Node {
                        data: Data::Table(known),
                        ..
                    }),
                    Node {
                        data: Data::Table(more),
                        ..
                    },
                ) => known.extend(more),
                _ => return None,
            }
        }
        from = to;
    }
    let is_unique = |node: &Node| {
        let mut seen = HashSet::new();
        !matches!(node.data, Data::Table(_))
            || node.children().iter().all(|child| seen.insert(&child.key))
    };
    root.iter().all(is_unique).then_some(root)
}

/// `base` is where the parsed text begins in its file.
fn entries(table: DeTable<'_>, base: usize) -> Vec<Node> {
    let mut entries = Vec::with_capacity(table.len());
    entries.extend(table.into_iter().map(|(key, value)| {
        Node::new(&**key.get_ref(), base + key.span().start, data(value, base))
    }));
    entries
}

fn data(value: Spanned<DeValue<'_>>, base: usize) -> Data {
    match value.into_inner() {
        DeValue::String(text) => Data::Text(text.into_owned()),
        DeValue::Integer(n) => Data::Text(
            i128::from_str_radix(n.as_str(), n.radix())
                .map_or_else(|_| n.to_string(), |n| n.to_string()),
        ),
        DeValue::Float(number) => Data::Text(number.as_str().into()),
        DeValue::Boolean(truth) => Data::Text(truth.to_string()),
        DeValue::Datetime(time) => Data::Text(time.to_string()),
        DeValue::Array(items) => Data::List(
            items
                .into_iter()
                .map(|item| Node::new("", base + item.span().start, data(item, base)))
                .collect(),
        ),
        DeValue::Table(table) => Data::Table(entries(table, base)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pieces_give_the_same_nodes_at_the_same_places() {
        let text = include_str!("../../forte-configs/sorting-line/plant.toml");
        let whole = entries(DeTable::parse(text).unwrap().into_inner(), 0);
        assert_eq!(
            format!("{:?}", in_pieces(text, 1).unwrap()),
            format!("{whole:?}")
        );
    }

    #[test]
    fn a_cut_inside_a_string_or_a_repeated_name_is_left_to_the_whole() {
        assert!(in_pieces("name = '''\n[components.A]\n'''\n", 1).is_none());
        assert!(
            in_pieces(
                "[components.A]\nx = 1\n[components.B]\n[components.A]\ny = 1\n",
                1
            )
            .is_none()
        );
    }
}
