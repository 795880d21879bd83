//! A 3.x project has no standard types of its own. Its `MANIFEST.MF` names the libraries that the IDE links.

use super::editor::{Editor, ORDER};
use super::usage::{Usage, as_supplied, is_own};
use crate::error::{Error, Result};
use crate::iec61499::project::Project;
use crate::input::source::Source;
use crate::input::splice::{Document, step};
use crate::input::xml::Element;
use std::collections::BTreeSet;
use std::path::Path;

struct Library {
    name: &'static str,
    /// How the names of its packages begin.
    packages: &'static str,
    /// Every station needs it: for the attributes of generic blocks, or for its resources.
    is_basic: bool,
}

const fn library(name: &'static str, packages: &'static str, is_basic: bool) -> Library {
    Library {
        name,
        packages,
        is_basic,
    }
}

const LIBRARIES: [Library; 5] = [
    library("core", "eclipse4diac::core", true),
    library("events", "iec61499::events", false),
    library("iec61131-3", "iec61131", false),
    library("net", "iec61499::net", false),
    library("system", "iec61499::system", true),
];
/// The first in which types have their packages.
const VERSION: &str = "3.0.0";

/// What an entry of ours holds. When the IDE saves the file they go, and the entries stay for good.
const FOR_OBSERVERS: &str = "<!-- for forte-contracts -->";
const MISSING_BEFORE: &str = "<!-- for forte-contracts; the project used it without listing it -->";

/// For a project that has none.
const EMPTY: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<!-- made by forte-contracts -->
<Manifest xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="platform:/resource/org.eclipse.fordiac.ide.library.model/model/library.xsd" Scope="Project">
  <Product>
    <VersionInfo Author="" Date="2026-12-20" Version="1.0.0"/>
  </Product>
</Manifest>
"#;

impl Library {
    fn has(&self, name: &str) -> bool {
        name.starts_with(self.packages)
    }
}

fn entry<'a>(manifest: &'a Document, library: &Library) -> Option<&'a Element> {
    let mut entries = manifest.root.child("Dependencies")?.all("Required");
    entries.find(|entry| entry.get("SymbolicName") == library.name)
}

fn open(path: &Path) -> Result<Document> {
    let source = match path.exists() {
        true => Source::read(path)?,
        false => Source::of_text(path, EMPTY),
    };
    let manifest = Document::open(source, ORDER)?;
    if manifest.root.tag != "Manifest" {
        let found = format!(
            "expected a 4diac <Manifest>, and found <{}>",
            manifest.root.tag
        );
        return Err(manifest.source.error(manifest.root.span.start, found));
    }
    Ok(manifest)
}

/// Makes the manifest list the libraries of these packages, and none of ours that nothing uses.
pub fn require(editor: &mut Editor<'_>, packages: &BTreeSet<&str>, usage: &Usage) -> Result<()> {
    let path = editor.project.folder.join("MANIFEST.MF");
    let has_observers = editor.adds_observers();
    let mut manifest = match open(&path) {
        // A spare entry does no harm, so it must not keep the observers from being taken out.
        Err(error) if !has_observers => {
            tracing::warn!("the project's manifest is left as it is: {error}");
            return Ok(());
        }
        opened => opened?,
    };
    for library in &LIBRARIES {
        let is_for_types = packages.iter().any(|package| library.has(package));
        if is_for_types || (library.is_basic && has_observers) {
            add(&mut manifest, library, editor.project, usage)?;
        } else if !usage.has_other_observers() {
            take_back(&mut manifest, library, usage)?;
        }
    }
    if manifest.source.text == EMPTY {
        editor.remove_file(path);
    } else {
        editor.put(path, manifest);
    }
    Ok(())
}

fn add(manifest: &mut Document, library: &Library, project: &Project, usage: &Usage) -> Result<()> {
    if let Some(entry) = entry(manifest, library) {
        let version = entry.get("Version");
        // A range such as `[1.0.0-4.0.0]` is left to the IDE.
        if !["0.", "1.", "2."]
            .iter()
            .any(|major| version.starts_with(major))
        {
            return Ok(());
        }
        let message = format!(
            "the observers need the library `{}` in version {VERSION}, and the project has {version}",
            library.name
        );
        let error = manifest.source.error(entry.span.start, message);
        return Err(error.help("update the project's libraries in the IDE"));
    }
    for file in project.library.all().filter(|file| is_own(project, file)) {
        if library.has(file.package()) && as_supplied(file).is_none() {
            let message = format!(
                "the observers need the library `{}`, and the project has its own copy of a type from it",
                library.name
            );
            return Err(Error::input(message)
                .at(file.path.display().to_string())
                .help("the IDE would then have that type twice; remove the copies, and add the library in the IDE"));
        }
    }
    let mark = match usage.is_the_users(|name| library.has(name)) {
        true => MISSING_BEFORE,
        false => FOR_OBSERVERS,
    };
    let entry = Element::new("Required")
        .with("SymbolicName", library.name)
        .with("Version", VERSION);
    manifest.add_marked(&[step("Dependencies", "")], &entry, mark)
}

fn take_back(manifest: &mut Document, library: &Library, usage: &Usage) -> Result<()> {
    let Some(entry) = entry(manifest, library) else {
        return Ok(());
    };
    let text = &manifest.source.text[entry.span.clone()];
    let is_unused = !usage.is_the_users(|name| library.has(name));
    if text.contains(MISSING_BEFORE) || (text.contains(FOR_OBSERVERS) && is_unused) {
        manifest.remove(&|element| {
            element.tag == "Required" && element.get("SymbolicName") == library.name
        })?;
    }
    Ok(())
}
