//! XML as a tree that remembers where each element stood, and a writer in which text stays text.
//!
//! A DOCTYPE is skipped: nothing is fetched and only the five predefined entities are expanded.

use super::source::Source;
use crate::error::Result;
use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use std::fmt::Write;
use std::ops::Range;

pub const MAX_DEPTH: usize = 256;
const MAX_ELEMENTS: usize = 8_000_000;

#[derive(Debug, Clone, Default)]
pub struct Element {
    /// The name without its namespace prefix.
    pub tag: String,
    pub attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
    pub text: String,
    /// From the opening `<` to just after the last `>`, in the decoded text.
    pub span: Range<usize>,
}

impl Element {
    pub fn new(tag: &str) -> Self {
        Self {
            tag: tag.into(),
            ..Self::default()
        }
    }

    pub fn with(mut self, key: &str, value: impl ToString) -> Self {
        self.attributes.push((key.into(), value.to_string()));
        self
    }

    pub fn with_text(mut self, text: impl ToString) -> Self {
        self.text = text.to_string();
        self
    }

    pub fn holding(mut self, children: impl IntoIterator<Item = Element>) -> Self {
        self.children.extend(children);
        self
    }

    /// For wrappers that a schema forbids to be empty.
    pub fn unless_empty(self) -> Option<Self> {
        (!self.children.is_empty()).then_some(self)
    }

    /// The attribute, or the empty string.
    pub fn get(&self, key: &str) -> &str {
        self.attributes
            .iter()
            .find(|(name, _)| name == key)
            .map_or("", |(_, value)| value)
    }

    pub fn name(&self) -> &str {
        self.get("Name")
    }

    pub fn all<'a>(&'a self, tag: &'a str) -> impl Iterator<Item = &'a Element> {
        self.children.iter().filter(move |child| child.tag == tag)
    }

    pub fn child(&self, tag: &str) -> Option<&Element> {
        self.children.iter().find(|child| child.tag == tag)
    }

    pub fn document(&self) -> String {
        format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n{}",
            self.lines("", "\n")
        )
    }

    /// Whole lines of pure ASCII, so that they can be spliced into a file of any encoding.
    pub fn lines(&self, indent: &str, newline: &str) -> String {
        let mut out = format!("{indent}<{}", self.tag);
        for (key, value) in &self.attributes {
            let _ = write!(out, " {key}=\"{}\"", escape(value));
        }
        if !self.children.is_empty() {
            let deeper = format!("{indent}\t");
            let inner: String = self
                .children
                .iter()
                .map(|child| child.lines(&deeper, newline))
                .collect();
            let _ = write!(out, ">{newline}{inner}{indent}</{}>{newline}", self.tag);
        } else if !self.text.is_empty() {
            let _ = write!(out, ">{}</{}>{newline}", escape(&self.text), self.tag);
        } else {
            let _ = write!(out, "/>{newline}");
        }
        out
    }
}

/// Text for XML or HTML, in ASCII. Characters that XML cannot hold become U+FFFD.
pub fn escape(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    for c in quick_xml::escape::escape(text).chars() {
        match c {
            ' '..='~' => out.push(c),
            '\0'..='\x08' | '\x0b' | '\x0c' | '\x0e'..='\x1f' | '\u{fffe}' | '\u{ffff}' => {
                out.push_str("&#65533;")
            }
            _ => drop(write!(out, "&#{};", u32::from(c))),
        }
    }
    out
}

pub fn parse(source: &Source) -> Result<Element> {
    let mut reader = Reader::from_str(&source.text);
    let mut open: Vec<Element> = Vec::new();
    let mut root = None;
    let mut elements = 0;
    loop {
        let start = reader.buffer_position() as usize;
        let bad = |cause: &dyn std::fmt::Display| {
            source.error(start, format!("not well-formed XML: {cause}"))
        };
        let event = reader.read_event().map_err(|cause| bad(&cause))?;
        let mut add_text = |text: &str| match open.last_mut() {
            Some(element) if !(element.text.is_empty() && text.trim().is_empty()) => {
                element.text.push_str(text)
            }
            _ => {}
        };
        match &event {
            Event::Start(tag) | Event::Empty(tag) => {
                elements += 1;
                if open.len() >= MAX_DEPTH {
                    return Err(source.error(
                        start,
                        format!("elements are nested deeper than the limit of {MAX_DEPTH}"),
                    ));
                } else if elements > MAX_ELEMENTS {
                    return Err(source.error(
                        start,
                        format!("more elements than the limit of {MAX_ELEMENTS}"),
                    ));
                } else if root.is_some() {
                    return Err(bad(&"a second root element"));
                }
                open.push(element(tag, start).map_err(|cause| bad(&cause))?);
            }
            Event::Text(text) => add_text(&text.xml10_content()),
            Event::CData(text) => add_text(&text.xml10_content()),
            Event::GeneralRef(name) => {
                let reference = format!("&{};", name.xml10_content());
                let text = quick_xml::escape::unescape(&reference).map_err(|_| {
                    bad(&format_args!(
                        "the entity {reference} is not expanded; write its text instead"
                    ))
                })?;
                add_text(&text);
            }
            Event::Eof => {
                return match (open.last(), root) {
                    (Some(last), _) => {
                        Err(source
                            .error(last.span.start, format!("<{}> is never closed", last.tag)))
                    }
                    (None, root) => root.ok_or_else(|| bad(&"there is no root element")),
                };
            }
            _ => {}
        }
        if matches!(event, Event::Empty(_) | Event::End(_)) {
            let mut done = open
                .pop()
                .ok_or_else(|| bad(&"an end tag without a start"))?;
            done.span.end = reader.buffer_position() as usize;
            done.children.shrink_to_fit();
            match open.last_mut() {
                Some(parent) => parent.children.push(done),
                None => root = Some(done),
            }
        }
    }
}

fn element(tag: &BytesStart<'_>, start: usize) -> Result<Element, quick_xml::Error> {
    let mut element = Element::new(tag.local_name().into_inner());
    element.span.start = start;
    for attribute in tag.attributes() {
        let attribute = attribute?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0)?;
        element
            .attributes
            .push((attribute.key.0.into(), value.into_owned()));
    }
    element.attributes.shrink_to_fit();
    Ok(element)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str) -> Result<Element> {
        parse(&Source::of_text("t.xml", text))
    }

    #[test]
    fn written_text_reads_back_as_text() {
        let hostile = "a<b>&\"c\" é\n]]>";
        let tree = Element::new("A")
            .with("Name", hostile)
            .holding([Element::new("B").with_text(hostile)]);
        let back = read(&tree.document()).unwrap();
        assert_eq!(
            (back.name(), back.children[0].text.as_str()),
            (hostile, hostile)
        );
    }

    #[test]
    fn declared_entities_are_not_expanded() {
        let error = read("<!DOCTYPE a [<!ENTITY x SYSTEM \"secret.txt\">]>\n<a>&x;</a>")
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("&x; is not expanded") && error.contains("t.xml:2"),
            "{error}"
        );
    }

    #[test]
    fn deep_nesting_and_cut_files_are_refused() {
        assert!(
            read(&"<a>".repeat(100_000))
                .unwrap_err()
                .to_string()
                .contains("limit of 256")
        );
        assert!(
            read("<a><b></b>")
                .unwrap_err()
                .to_string()
                .contains("<a> is never closed")
        );
    }
}
