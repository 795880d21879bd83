//! The one place where bytes become text, and where an offset becomes a line for an error.

use crate::error::{Error, Result};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use std::io::Read;
use std::path::{Path, PathBuf};

/// The most that is read from one file, or unpacked from one container.
pub const MAX_BYTES: u64 = 256 << 20;

/// A decoded file that remembers how it was encoded.
#[derive(Debug, Clone)]
pub struct Source {
    pub path: PathBuf,
    pub text: String,
    encoding: &'static Encoding,
    bom: bool,
}

pub fn read_bytes(path: &Path) -> Result<Vec<u8>> {
    let failed =
        |cause: std::io::Error| Error::input(format!("cannot read {}: {cause}", path.display()));
    let file = std::fs::File::open(path).map_err(failed)?;
    let mut bytes = Vec::new();
    let too_long = file.metadata().map_err(failed)?.len() > MAX_BYTES
        || file
            .take(MAX_BYTES + 1)
            .read_to_end(&mut bytes)
            .map_err(failed)? as u64
            > MAX_BYTES;
    if too_long {
        Err(too_large(path))
    } else {
        Ok(bytes)
    }
}

pub fn too_large(path: &Path) -> Error {
    Error::input(format!(
        "{} is larger than the limit of {} MiB",
        path.display(),
        MAX_BYTES >> 20
    ))
}

/// The extension in lower case, or nothing.
pub fn extension(path: &Path) -> String {
    path.extension()
        .map(|extension| extension.to_string_lossy().to_lowercase())
        .unwrap_or_default()
}

impl Source {
    pub fn read(path: &Path) -> Result<Self> {
        Self::decode(path, &read_bytes(path)?)
    }

    pub fn of_text(name: impl Into<PathBuf>, text: impl Into<String>) -> Self {
        Self {
            path: name.into(),
            text: text.into(),
            encoding: UTF_8,
            bom: false,
        }
    }

    pub fn decode(path: &Path, bytes: &[u8]) -> Result<Self> {
        if bytes.starts_with(&[0xFF, 0xFE, 0, 0]) || bytes.starts_with(&[0, 0, 0xFE, 0xFF]) {
            return Err(
                Error::input(format!("{} is saved as UTF-32", path.display()))
                    .help("save it as UTF-8"),
            );
        }
        let (encoding, bom) = Encoding::for_bom(bytes).unwrap_or_else(|| (detect(path, bytes), 0));
        let (text, damaged) = encoding.decode_without_bom_handling(&bytes[bom..]);
        // XML copes with lone carriage returns, and has to be written back byte for byte.
        let has_lone_returns = !text.contains('\n') && !text.trim_start().starts_with('<');
        let text = if has_lone_returns {
            text.replace('\r', "\n")
        } else {
            text.into_owned()
        };
        let source = Self {
            path: path.into(),
            text,
            encoding,
            bom: bom > 0,
        };
        if let Some(offset) = source
            .text
            .find(|c| c == '\0' || (damaged && c == char::REPLACEMENT_CHARACTER))
        {
            let message = format!("this is not {} text", encoding.name());
            return Err(Error::input(message)
                .at(source.line_of(offset))
                .help("save the file as UTF-8"));
        }
        Ok(source)
    }

    /// `text` in this file's encoding, so that an edit changes no byte outside itself.
    pub fn encode(&self, text: &str) -> Vec<u8> {
        let marked = if self.bom {
            format!("\u{feff}{text}")
        } else {
            text.to_owned()
        };
        if self.encoding == UTF_16LE {
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect()
        } else if self.encoding == UTF_16BE {
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect()
        } else {
            self.encoding.encode(&marked).0.into_owned()
        }
    }

    pub fn newline(&self) -> &'static str {
        if self.text.contains("\r\n") {
            "\r\n"
        } else {
            "\n"
        }
    }

    /// `file:line`
    pub fn line_of(&self, offset: usize) -> String {
        let before = &self.text[..self.text.floor_char_boundary(offset)];
        format!(
            "{}:{}",
            self.path.display(),
            before.matches('\n').count() + 1
        )
    }

    /// `file:line:column`, then the line itself.
    pub fn place(&self, offset: usize) -> String {
        const EXCERPT: usize = 100;
        let offset = self.text.floor_char_boundary(offset);
        let start = self.text[..offset]
            .rfind('\n')
            .map_or(0, |newline| newline + 1);
        let column = self.text[start..offset].chars().count();
        let line = self.text[start..].lines().next().unwrap_or_default();
        let excerpt: String = line
            .chars()
            .skip(column.saturating_sub(EXCERPT / 2))
            .take(EXCERPT)
            .collect();
        format!(
            "{}:{}\n   | {}",
            self.line_of(offset),
            column + 1,
            excerpt.trim().replace(char::is_control, " ")
        )
    }

    pub fn error(&self, offset: usize, message: impl Into<String>) -> Error {
        Error::input(message).at(self.place(offset))
    }
}

fn detect(path: &Path, bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [1..=255, 0, ..] => return UTF_16LE,
        [0, 1..=255, ..] => return UTF_16BE,
        _ => {}
    }
    match declared(bytes) {
        // An editor that re-saves a file as UTF-8 leaves the declaration as it was.
        _ if !bytes.is_ascii() && std::str::from_utf8(bytes).is_ok() => UTF_8,
        Some(encoding) if ![UTF_8, UTF_16LE, UTF_16BE].contains(&encoding) => encoding,
        _ if bytes.is_ascii() => UTF_8,
        _ => {
            tracing::warn!(
                "{} is not UTF-8; reading it as Windows-1252",
                path.display()
            );
            WINDOWS_1252
        }
    }
}

/// The encoding that an XML declaration names.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(200)]);
    let declaration = head.strip_prefix("<?xml")?.split("?>").next()?;
    Encoding::for_label(
        declaration
            .split_once("encoding")?
            .1
            .split(['"', '\''])
            .nth(1)?
            .as_bytes(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_gives_the_same_text_and_the_same_bytes_back() {
        let text = "a = \"330 µs é\"\r\n";
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
            text.encode_utf16().flat_map(order).collect::<Vec<_>>()
        };
        let marked = format!("\u{feff}{text}");
        for bytes in [
            text.as_bytes().to_vec(),
            marked.as_bytes().to_vec(),
            utf16(text, u16::to_le_bytes),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            WINDOWS_1252.encode(text).0.into_owned(),
        ] {
            let source = Source::decode(Path::new("f"), &bytes).unwrap();
            assert_eq!(source.text, text);
            assert_eq!(source.encode(&source.text), bytes);
        }
    }

    #[test]
    fn lone_carriage_returns_end_lines() {
        assert_eq!(
            Source::decode(Path::new("f"), b"a = 1\rb = 2\r")
                .unwrap()
                .text,
            "a = 1\nb = 2\n"
        );
    }

    #[test]
    fn a_declared_code_page_is_honoured() {
        let bytes = encoding_rs::WINDOWS_1251
            .encode("<?xml version='1.0' encoding='windows-1251'?><a b='ж'/>")
            .0;
        assert!(
            Source::decode(Path::new("f"), &bytes)
                .unwrap()
                .text
                .contains('ж')
        );
    }

    #[test]
    fn binary_files_are_refused_with_their_name() {
        let error = Source::decode(Path::new("x.toml"), b"ab\ncd\0\x01").unwrap_err();
        assert!(error.to_string().contains("x.toml:2"));
    }
}
