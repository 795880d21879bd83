//! The type files of a 4diac project, found by name and read when first needed.

use super::names::short_type;
use super::standard::{Interface, PinType, plain_name};
use crate::error::{Error, Result};
use crate::input::source::{Source, extension};
use crate::input::xml::{self, Element};
use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

const MAX_FILES: usize = 200_000;
const MAX_FOLDER_DEPTH: usize = 32;

/// The files below a folder with one of these extensions, in name order. Links to folders are followed once.
pub fn files_below(folder: &Path, extensions: &[&str]) -> Result<Vec<PathBuf>> {
    let (mut found, mut seen, mut visited) = (Vec::new(), 0, std::collections::HashSet::new());
    let mut folders = vec![(folder.to_owned(), 0)];
    while let Some((current, depth)) = folders.pop() {
        if depth > MAX_FOLDER_DEPTH
            || !visited.insert(current.canonicalize().unwrap_or_else(|_| current.clone()))
        {
            continue;
        }
        for path in std::fs::read_dir(&current)
            .into_iter()
            .flatten()
            .flatten()
            .map(|entry| entry.path())
        {
            seen += 1;
            if seen > MAX_FILES {
                return Err(Error::input(format!(
                    "{} holds more than the limit of {MAX_FILES} files",
                    folder.display()
                ))
                .help("keep the project in a folder of its own"));
            } else if path.is_dir() && !path.ends_with(".git") && !path.ends_with(".metadata") {
                folders.push((path, depth + 1));
            } else if extensions.contains(&extension(&path).as_str()) && path.is_file() {
                found.push(path);
            }
        }
    }
    found.sort();
    Ok(found)
}

#[derive(Debug)]
pub struct TypeFile {
    pub path: PathBuf,
    root: OnceCell<Option<Element>>,
}

impl TypeFile {
    /// A file that cannot be read counts as missing.
    pub fn root(&self) -> Option<&Element> {
        let read = || {
            Source::read(&self.path)
                .and_then(|source| xml::parse(&source))
                .inspect_err(|error| tracing::warn!("{error}"))
                .ok()
        };
        self.root.get_or_init(read).as_ref()
    }

    pub fn package(&self) -> &str {
        self.root()
            .and_then(|root| root.child("CompilerInfo"))
            .map_or("", |info| info.get("packageName"))
    }
}

#[derive(Debug, Default)]
pub struct Library {
    /// By name in lower case, since 4diac ignores case.
    files: BTreeMap<String, Vec<TypeFile>>,
}

/// The packages and names that a file imports.
pub fn imports(root: &Element) -> impl Iterator<Item = &str> {
    root.all("CompilerInfo")
        .flat_map(|info| info.all("Import"))
        .map(|import| import.get("declaration"))
}

impl Library {
    pub fn scan(root: &Path) -> Result<Self> {
        let mut library = Self::default();
        // The 3.x IDE links libraries from a hidden folder of the workspace.
        for folder in [root.to_owned(), root.join("..").join(".lib")] {
            for path in files_below(&folder, &["fbt", "fct", "sub", "adp", "gcf"])? {
                let name = path
                    .file_stem()
                    .unwrap_or_default()
                    .to_string_lossy()
                    .to_lowercase();
                library.files.entry(name).or_default().push(TypeFile {
                    path,
                    root: OnceCell::new(),
                });
            }
        }
        Ok(library)
    }

    pub fn all(&self) -> impl Iterator<Item = &TypeFile> {
        self.files.values().flatten()
    }

    /// The readable files of this name, in whichever package.
    pub fn named(&self, name: &str, extensions: &[&str]) -> impl Iterator<Item = &TypeFile> {
        let files = self.files.get(&name.to_lowercase()).into_iter().flatten();
        files.filter(|file| {
            extensions.contains(&extension(&file.path).as_str()) && file.root().is_some()
        })
    }

    /// `user` is the root of the file that names the type; its package and imports settle a short name.
    pub fn find(&self, type_name: &str, extensions: &[&str], user: &Element) -> Option<&TypeFile> {
        let short = short_type(type_name);
        let own_package = user
            .child("CompilerInfo")
            .map_or("", |info| info.get("packageName"));
        let rank = |file: &&TypeFile| match type_name.rsplit_once("::") {
            Some((package, _)) => u8::from(!package.eq_ignore_ascii_case(file.package())),
            None if imports(user).any(|import| {
                [short, "*"]
                    .iter()
                    .any(|last| import == format!("{}::{last}", file.package()))
            }) =>
            {
                0
            }
            None => 1 + u8::from(file.package() != own_package),
        };
        self.named(short, extensions).min_by_key(rank)
    }

    /// The value of a global constant, or the text itself if it names none.
    pub fn resolve_constant(&self, text: &str, user: &Element) -> String {
        let mut value = text;
        for _ in 0..8 {
            let imported = imports(user).find(|import| {
                import
                    .strip_suffix(value)
                    .is_some_and(|rest| rest.ends_with("::"))
            });
            let starred = imports(user)
                .filter_map(|import| import.strip_suffix("::*"))
                .map(|holder| (holder, value));
            let constant = imported
                .unwrap_or(value)
                .rsplit_once("::")
                .into_iter()
                .chain(starred)
                .find_map(|(holder, name)| {
                    let constants = self
                        .find(holder, &["gcf"], user)?
                        .root()?
                        .child("GlobalConstants")?;
                    constants
                        .all("VarDeclaration")
                        .find(|constant| constant.name().eq_ignore_ascii_case(name))
                });
            match constant {
                Some(constant) => value = constant.get("InitialValue"),
                None => break,
            }
        }
        value.into()
    }

    /// The type of a data pin, from its block's type file or else from the standard.
    pub fn pin_type(&self, type_name: &str, pin: &str, user: &Element) -> PinType {
        let file = self.find(type_name, &["fbt", "fct"], user);
        let interface = file.and_then(|file| file.root()?.child("InterfaceList"));
        let lists = interface.into_iter().flat_map(|lists| &lists.children);
        let mut declared = lists.flat_map(|list| list.all("VarDeclaration"));
        match declared.find(|each| each.name() == pin) {
            Some(declared) => PinType::named(declared.get("Type")),
            None => PinType::of_standard(type_name, pin),
        }
    }

    /// The event and the data outputs of a block type, from its file or else from the standard.
    pub fn outputs(&self, type_name: &str, user: &Element) -> Option<(Vec<String>, Vec<String>)> {
        if let Some(interface) = self
            .find(type_name, &["fbt", "fct"], user)
            .and_then(|file| file.root()?.child("InterfaceList"))
        {
            let names = |tag| {
                interface
                    .all(tag)
                    .flat_map(|list| &list.children)
                    .map(|pin| pin.name().to_owned())
                    .collect::<Vec<_>>()
            };
            return Some((
                names("EventOutputs"),
                [names("OutputVars"), names("InOutVars")].concat(),
            ));
        }
        let pins = Interface::of(&plain_name(type_name))?;
        Some((
            pins.event_outputs.into_iter().map(Into::into).collect(),
            pins.outputs.into_iter().map(|(name, _)| name).collect(),
        ))
    }
}
