//! Opens a CAEX document and those it refers to, from a folder or from an `.amlx` container. Nothing is fetched.

use crate::error::{Error, Result};
use crate::input::source::{MAX_BYTES, Source, read_bytes, too_large};
use crate::input::xml::{self, Element};
use percent_encoding::percent_decode_str;
use std::io::{Cursor, Read};
use std::path::{Component, Path, PathBuf};
use zip::ZipArchive;

const MAX_DOCUMENTS: usize = 256;

pub struct Document {
    pub source: Source,
    pub root: Element,
    /// Each alias with the position of its document.
    pub aliases: Vec<(String, usize)>,
}

struct Store<'a> {
    path: &'a Path,
    archive: Option<ZipArchive<Cursor<Vec<u8>>>>,
    allowance: u64,
}

/// `reference` as seen from the file `from`.
fn beside(from: &Path, reference: &str) -> PathBuf {
    let mut path = PathBuf::new();
    for part in from
        .with_file_name("")
        .join(
            percent_decode_str(reference)
                .decode_utf8_lossy()
                .replace('\\', "/"),
        )
        .components()
    {
        match part {
            Component::CurDir => {}
            Component::ParentDir if path.file_name().is_some() => drop(path.pop()),
            part => path.push(part),
        }
    }
    path
}

impl Store<'_> {
    /// `None` if there is no such file.
    fn read(&mut self, name: &Path) -> Result<Option<Source>> {
        let (bytes, shown) = match &mut self.archive {
            None if !name.is_file() => return Ok(None),
            None => (read_bytes(name)?, name.to_owned()),
            Some(archive) => {
                let wanted = name
                    .to_string_lossy()
                    .trim_start_matches('/')
                    .to_lowercase();
                let plain = |entry: &str| {
                    percent_decode_str(entry)
                        .decode_utf8_lossy()
                        .replace('\\', "/")
                        .trim_start_matches('/')
                        .to_lowercase()
                };
                let Some(index) = archive
                    .file_names()
                    .position(|entry| entry.is_ok_and(|entry| plain(&entry) == wanted))
                else {
                    return Ok(None);
                };
                let damaged = |cause: &dyn std::fmt::Display| {
                    Error::input(format!(
                        "cannot unpack {} from {}: {cause}",
                        name.display(),
                        self.path.display()
                    ))
                };
                let (entry, mut bytes) = (
                    archive.by_index(index).map_err(|cause| damaged(&cause))?,
                    Vec::new(),
                );
                if entry.size() > self.allowance {
                    return Err(too_large(&self.path.join(&wanted)));
                }
                entry
                    .take(self.allowance + 1)
                    .read_to_end(&mut bytes)
                    .map_err(|cause| damaged(&cause))?;
                (
                    bytes,
                    self.path.join(name.strip_prefix("/").unwrap_or(name)),
                )
            }
        };
        self.allowance = self
            .allowance
            .checked_sub(bytes.len() as u64)
            .ok_or_else(|| too_large(self.path))?;
        Source::decode(&shown, &bytes).map(Some)
    }

    /// The container's relationships name it; failing that, it is the only document there.
    fn root_document(&mut self) -> Result<PathBuf> {
        let relationships = self
            .read(Path::new("_rels/.rels"))?
            .map(|source| xml::parse(&source))
            .transpose()?
            .unwrap_or_default();
        if let Some(root) = relationships
            .all("Relationship")
            .find(|relationship| relationship.get("Type").ends_with("/RootDocument"))
        {
            return Ok(beside(Path::new("/x"), root.get("Target")));
        }
        let names = self
            .archive
            .iter()
            .flat_map(|archive| archive.file_names().flatten());
        match &names
            .filter(|name| name.to_lowercase().ends_with(".aml"))
            .collect::<Vec<_>>()[..]
        {
            [only] => Ok(Path::new("/").join(&**only)),
            _ => Err(Error::input(format!(
                "{} names no root document in _rels/.rels",
                self.path.display()
            ))),
        }
    }
}

/// The first is the root document.
pub fn open(path: &Path) -> Result<Vec<Document>> {
    let mut magic = [0; 2];
    std::fs::File::open(path)
        .and_then(|mut file| file.read(&mut magic))
        .map_err(|cause| Error::input(format!("cannot read {}: {cause}", path.display())))?;
    let unzip = |bytes| {
        ZipArchive::new(Cursor::new(bytes)).map_err(|cause| {
            Error::input(format!(
                "{} is not a sound container: {cause}",
                path.display()
            ))
        })
    };
    let mut store = Store {
        path,
        archive: (magic == *b"PK")
            .then(|| read_bytes(path).and_then(unzip))
            .transpose()?,
        allowance: MAX_BYTES,
    };
    let mut names = vec![if store.archive.is_some() {
        store.root_document()?
    } else {
        path.to_owned()
    }];
    let root = store.read(&names[0])?.ok_or_else(|| {
        Error::input(format!(
            "{} lacks its root document {}",
            path.display(),
            names[0].display()
        ))
    })?;
    let (mut sources, mut documents) = (std::collections::VecDeque::from([root]), Vec::new());
    while let Some(source) = sources.pop_front() {
        let (root, mut aliases) = (xml::parse(&source)?, Vec::new());
        if root.tag != "CAEXFile" {
            return Err(source.error(
                root.span.start,
                format!(
                    "expected AutomationML's <CAEXFile>, and found <{}>",
                    root.tag
                ),
            ));
        }
        for reference in root.all("ExternalReference") {
            let (target, name) = (
                reference.get("Path"),
                beside(&names[documents.len()], reference.get("Path")),
            );
            let is_remote =
                target.contains("://") || target.starts_with("\\\\") || target.starts_with("//");
            if !names.contains(&name) {
                if names.len() >= MAX_DOCUMENTS {
                    return Err(source.error(
                        reference.span.start,
                        format!("more external references than the limit of {MAX_DOCUMENTS}"),
                    ));
                }
                let Some(found) = (if is_remote { None } else { store.read(&name)? }) else {
                    tracing::warn!(
                        "{}: `{target}` is not a local file; its classes are known by name only",
                        source.line_of(reference.span.start)
                    );
                    continue;
                };
                sources.push_back(found);
                names.push(name.clone());
            }
            aliases.extend(
                names
                    .iter()
                    .position(|known| *known == name)
                    .map(|at| (reference.get("Alias").to_owned(), at)),
            );
        }
        documents.push(Document {
            source,
            root,
            aliases,
        });
    }
    Ok(documents)
}
