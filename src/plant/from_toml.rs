//! TOML text as a tree of nodes.

use super::tree::{Data, Node};
use crate::error::{Error, Result};
use crate::input::source::Source;
use std::collections::HashSet;
use std::ops::Range;
use toml::Spanned;
use toml::de::{DeTable, DeValue};

/// The parser's tables take some thirty times the size of their text, so a long file is parsed in pieces.
const PIECE: usize = 256 << 10;
/// About what the parser takes for a token, a value, and a table or list; and the most that it may take.
const TOKEN_BYTES: usize = 100;
const VALUE_BYTES: usize = 300;
const TABLE_BYTES: usize = 700;
const MOST_BYTES: usize = 700 << 20;
/// What earlier pieces keep is taken from that, down to this, which is plenty for an ordinary piece.
const LEAST_BYTES: usize = 64 << 20;

impl Node {
    pub fn from_toml(source: &Source) -> Result<Self> {
        let entries = match in_pieces(source, PIECE) {
            Ok(entries) => entries,
            Err(Some(error)) if cost(&source.text, MOST_BYTES).is_err() => return Err(error),
            Err(_) => parse(source, 0..source.text.len(), &mut 0)?,
        };
        Ok(Self::new("", 0, Data::Table(entries)))
    }
}

/// The bytes that parsing a text takes, or where it passes `room`. Marks in strings and comments count too, which errs on the safe side.
fn cost(text: &str, room: usize) -> Result<usize, usize> {
    let (mut bytes, mut is_key) = (0, true);
    for (at, byte) in text.bytes().enumerate() {
        bytes += match byte {
            b',' | b'=' => VALUE_BYTES,
            b'{' | b'[' => TABLE_BYTES,
            b'.' if is_key => TABLE_BYTES,
            b'\n' | b'.' => TOKEN_BYTES,
            _ => 0,
        };
        is_key = byte != b'=' && (is_key || b"\n,{".contains(&byte));
        if bytes > room {
            return Err(at);
        }
    }
    Ok(bytes)
}

/// `kept` is what the nodes of earlier pieces take.
fn parse(source: &Source, range: Range<usize>, kept: &mut usize) -> Result<Vec<Node>> {
    let (base, text) = (range.start, &source.text[range]);
    let room = MOST_BYTES.saturating_sub(*kept).max(LEAST_BYTES);
    let bytes = cost(text, room).map_err(|at| {
        let error = source.error(
            base + at,
            "there are too many values in one stretch of the file to read them",
        );
        error.help(
            "put measurements into a CSV file that `samples` names, and begin each component with a line [components.NAME]",
        )
    })?;
    *kept += bytes / 2;
    let table = DeTable::parse(text).map_err(|cause| {
        let at = base + cause.span().map_or(0, |span| span.start);
        source.error(at, format!("not valid TOML: {}", cause.message()))
    })?;
    Ok(entries(table.into_inner(), base))
}

/// Cuts before `[components.NAME]` lines. A failure leaves it to a parse of the whole: a piece is invalid, as
/// after a cut inside a string, or two pieces speak of the same thing.
fn in_pieces(source: &Source, size: usize) -> Result<Vec<Node>, Option<Error>> {
    let text = &source.text;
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
    let (mut root, mut kept) = (Vec::<Node>::new(), 0);
    while from < text.len() {
        let to = cuts
            .find(|at| *at >= from + size)
            .map_or(text.len(), |at| at + 1);
        let earlier = root.len();
        for entry in parse(source, from..to, &mut kept)? {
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
                _ => return Err(None),
            }
        }
        from = to;
    }
    let is_unique = |node: &Node| {
        let mut seen = HashSet::new();
        !matches!(node.data, Data::Table(_))
            || node.children().iter().all(|child| seen.insert(&child.key))
    };
    root.iter().all(is_unique).then_some(root).ok_or(None)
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
            format!("{:?}", in_pieces(&Source::of_text("", text), 1).unwrap()),
            format!("{whole:?}")
        );
    }

    #[test]
    fn a_cut_inside_a_string_or_a_repeated_name_is_left_to_the_whole() {
        for text in [
            "name = '''\n[components.A]\n'''\n",
            "[components.A]\nx = 1\n[components.B]\n[components.A]\ny = 1\n",
        ] {
            assert!(in_pieces(&Source::of_text("", text), 1).is_err());
        }
    }

    #[test]
    fn a_list_that_would_take_all_memory_is_refused_at_its_line() {
        let text = format!("name = 'x'\nsamples = [{}]", "1,".repeat(3_000_000));
        let error = Node::from_toml(&Source::of_text("plant.toml", text))
            .unwrap_err()
            .to_string();
        assert!(error.contains("too many values") && error.contains("plant.toml:2:"));
    }
}
