//! Adds elements to an XML file and takes them out again, leaving every other byte as it was.

use super::source::Source;
use super::xml::{self, Element};
use crate::error::Result;

/// Comments that tell a later removal how a container came to be.
const ADDED: &str = "<!-- added by forte-contracts -->";
const OPENED: &str = "<!-- opened by forte-contracts -->";

/// A step down the tree: a tag, and a name unless it is empty.
pub type Step = (String, String);

pub fn step(tag: &str, name: &str) -> Step {
    (tag.into(), name.into())
}

pub struct Document {
    pub original: Source,
    pub source: Source,
    pub root: Element,
    /// Tags in the order in which a schema wants siblings.
    order: &'static [&'static str],
}

fn child<'a>(parent: &'a Element, (tag, name): &Step) -> Option<&'a Element> {
    parent
        .children
        .iter()
        .find(|child| child.tag == *tag && (name.is_empty() || child.name() == name))
}

impl Document {
    pub fn open(source: Source, order: &'static [&'static str]) -> Result<Self> {
        Ok(Self {
            root: xml::parse(&source)?,
            original: source.clone(),
            source,
            order,
        })
    }

    pub fn find(&self, path: &[Step]) -> Option<&Element> {
        path.iter().try_fold(&self.root, child)
    }

    fn replace(&mut self, range: std::ops::Range<usize>, text: &str) -> Result<()> {
        self.source.text.replace_range(range, text);
        xml::parse(&self.source).map(|root| self.root = root)
    }

    fn indent(&self, element: &Element) -> &str {
        let before = &self.source.text[..element.span.start];
        let line = &before[before.rfind('\n').map_or(0, |at| at + 1)..];
        if line.trim().is_empty() { line } else { "" }
    }

    /// Just after the `>` of the start tag.
    fn content_start(&self, element: &Element) -> usize {
        let mut quote = None;
        let is_end = |c: char| {
            quote = if quote == Some(c) {
                None
            } else {
                quote.or(Some(c).filter(|c| "\"'".contains(*c)))
            };
            quote.is_none() && c == '>'
        };
        element.span.start
            + self.source.text[element.span.clone()]
                .find(is_end)
                .map_or(0, |at| at + 1)
    }

    /// Puts an element under `path`, making the last steps of the path if they are missing.
    pub fn add(&mut self, path: &[Step], element: &Element) -> Result<()> {
        let is_there = self.find(path).is_some_and(|parent| {
            parent
                .children
                .iter()
                .any(|child| child.tag == element.tag && child.attributes == element.attributes)
        });
        if is_there {
            Ok(())
        } else {
            self.insert(path, &element.tag, &|indent, newline| {
                element.lines(indent, newline).trim_end().into()
            })
        }
    }

    /// Puts an element under `path` with a comment as all its content, by which to know it again.
    pub fn add_marked(&mut self, path: &[Step], element: &Element, comment: &str) -> Result<()> {
        self.insert(path, &element.tag, &|indent, _| {
            let line = element.lines(indent, "");
            format!(
                "{}>{comment}</{}>",
                line.trim_end_matches("/>"),
                element.tag
            )
        })
    }

    fn insert(
        &mut self,
        path: &[Step],
        tag: &str,
        text: &dyn Fn(&str, &str) -> String,
    ) -> Result<()> {
        if let (None, Some((last, above))) = (self.find(path), path.split_last()) {
            self.insert(above, &last.0, &|indent, newline| {
                format!("{indent}<{0}>{ADDED}{newline}{indent}</{0}>", last.0)
            })?;
        }
        let parent = self.find(path).unwrap_or(&self.root);
        let (newline, outer) = (self.original.newline(), self.indent(parent));
        let indent = parent.children.first().map_or_else(
            || format!("{outer}\t"),
            |sibling| self.indent(sibling).into(),
        );
        let lines = format!("{newline}{}", text(&indent, newline));
        let start = self.content_start(parent);
        if start == parent.span.end {
            return self.replace(
                start - 2..start,
                &format!(">{OPENED}{lines}{newline}{outer}</{}>", parent.tag),
            );
        }
        let rank = |tag: &str| self.order.iter().position(|known| *known == tag);
        let before = parent
            .children
            .iter()
            .take_while(|sibling| rank(&sibling.tag) <= rank(tag))
            .last();
        let after_mark = [ADDED, OPENED]
            .iter()
            .find(|mark| self.source.text[start..].starts_with(**mark))
            .map_or(0, |mark| mark.len());
        let at = before.map_or(start + after_mark, |sibling| sibling.span.end);
        self.replace(at..at, &lines)
    }

    /// Removes the elements that `is_ours` picks, and the containers that were made for them.
    pub fn remove(&mut self, is_ours: &dyn Fn(&Element) -> bool) -> Result<()> {
        loop {
            let mut edits = Vec::new();
            self.collect(&self.root, is_ours, &mut edits);
            if edits.is_empty() {
                return Ok(());
            }
            for (range, text) in edits.into_iter().rev() {
                self.source.text.replace_range(range, text);
            }
            self.root = xml::parse(&self.source)?;
        }
    }

    fn collect(
        &self,
        parent: &Element,
        is_ours: &dyn Fn(&Element) -> bool,
        edits: &mut Vec<(std::ops::Range<usize>, &'static str)>,
    ) {
        for element in &parent.children {
            let start = self.content_start(element);
            let is_marked = |mark: &str| {
                element.children.is_empty()
                    && self.source.text[start..element.span.end].starts_with(mark)
            };
            if is_ours(element) || is_marked(ADDED) {
                let before = self.source.text[..element.span.start].trim_end_matches([' ', '\t']);
                let from = before
                    .strip_suffix(self.original.newline())
                    .map_or(element.span.start, str::len);
                edits.push((from..element.span.end, ""));
            } else if is_marked(OPENED) {
                edits.push((start - 1..element.span.end, "/>"));
            } else {
                self.collect(element, is_ours, edits);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_added_can_be_removed_to_the_byte() {
        for text in [
            "<R><A n='>' /></R>",
            "<R>\r\n  <A>\r\n  </A>\r\n  <Z/>\r\n</R>\r\n",
            "<R>\n\t<!-- c --><Z/></R>",
            "<R><A><B></B></A></R>",
        ] {
            let mut document =
                Document::open(Source::of_text("t", text), &["A", "B", "Z"]).unwrap();
            let path = [step("A", ""), step("B", "")];
            for name in ["x", "y", "x"].iter() {
                document
                    .add(&path, &Element::new("New").with("Name", name))
                    .unwrap()
            }
            assert_eq!(
                (
                    document.root.children[0].tag.as_str(),
                    document.find(&path).unwrap().children.len()
                ),
                ("A", 2)
            );
            document.remove(&|element| element.tag == "New").unwrap();
            assert_eq!(document.source.text, text);
        }
    }
}
