//! Takes observers out of a project's files and puts them in, leaving every other byte as it is.

use super::earlier::{Earlier, OUTPUT_INFIX};
use super::{FOLDER, FileChange};
use crate::error::{Error, Result};
use crate::iec61499::network::{Carries, Connection};
use crate::iec61499::project::{Project, Resource};
use crate::iec61499::typefile;
use crate::input::source::{Source, extension, read_bytes};
use crate::input::splice::{Document, Step, step};
use crate::input::xml::Element;
use crate::observer::station::{Part, Station};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

pub const ORDER: &[&str] = &[
    "Dependencies",
    "Product",
    "Identification",
    "VersionInfo",
    "CompilerInfo",
    "Application",
    "Device",
    "Resource",
    "Mapping",
    "Segment",
    "Link",
    "SubAppInterfaceList",
    "SubAppNetwork",
    "FBNetwork",
    "SubAppEventInputs",
    "SubAppEventOutputs",
    "InputVars",
    "OutputVars",
    "InOutVars",
    "Sockets",
    "Plugs",
    "FB",
    "SubApp",
    "EventConnections",
    "DataConnections",
    "AdapterConnections",
];
/// Taller than any block, in the IDE's units.
const CLEARANCE: f64 = 2500.0;

pub struct Editor<'a> {
    pub project: &'a Project,
    documents: BTreeMap<PathBuf, Document>,
    /// Where instances stood before, by the path to their network and their name.
    positions: BTreeMap<(Vec<Step>, String), (String, String)>,
    /// Whole files: to be written, or with `None`, removed.
    files: BTreeMap<PathBuf, Option<Vec<u8>>>,
    /// The standard types of the observers that have been added.
    needed: BTreeSet<String>,
}

pub fn below(path: &[Step], tag: &str, name: &str) -> Vec<Step> {
    [path, &[step(tag, name)]].concat()
}

impl<'a> Editor<'a> {
    pub fn cleared(project: &'a Project, owner: u32) -> Result<Self> {
        let mut editor = Self {
            project,
            documents: BTreeMap::new(),
            positions: BTreeMap::new(),
            files: BTreeMap::new(),
            needed: BTreeSet::new(),
        };
        let earlier = Earlier::of(project, owner);
        editor
            .files
            .extend(earlier.files.iter().map(|path| (path.clone(), None)));
        let mut holders = vec![(Vec::new(), &project.system)];
        while let Some((path, holder)) = holders.pop() {
            for child in &holder.children {
                if child.tag == "SubApp" && earlier.has(child) {
                    let position = (child.get("x").into(), child.get("y").into());
                    editor
                        .positions
                        .insert((path.clone(), child.name().into()), position);
                } else if path.len() < 3 {
                    holders.push((below(&path, &child.tag, child.name()), child));
                }
            }
        }
        let mut edited = vec![project.source.path.as_path()];
        for file in project.library.all().filter(|_| !earlier.files.is_empty()) {
            if extension(&file.path) == "sub"
                && !earlier.files.contains(&file.path)
                && file.root().is_some()
            {
                edited.push(&file.path);
            }
        }
        for path in edited {
            editor
                .document(path)?
                .remove(&|element| earlier.has(element))?;
        }
        Ok(editor)
    }

    pub fn document(&mut self, path: &Path) -> Result<&mut Document> {
        Ok(match self.documents.entry(path.into()) {
            std::collections::btree_map::Entry::Occupied(open) => open.into_mut(),
            std::collections::btree_map::Entry::Vacant(place) => {
                place.insert(Document::open(Source::read(path)?, ORDER)?)
            }
        })
    }

    pub fn needed_types(&self) -> BTreeSet<String> {
        self.needed.clone()
    }

    pub fn adds_observers(&self) -> bool {
        !self.needed.is_empty()
    }

    /// Whether a file is to be written anew or removed.
    pub fn replaces(&self, path: &Path) -> bool {
        self.files.contains_key(path)
    }

    pub fn remove_file(&mut self, path: PathBuf) {
        self.files.insert(path, None);
    }

    /// Takes a document that was edited elsewhere, and whose file need not exist yet.
    pub fn put(&mut self, path: PathBuf, document: Document) {
        if path.exists() {
            self.documents.insert(path, document);
        } else {
            let text = document.source.text;
            self.files.insert(path, Some(text.into_bytes()));
        }
    }

    pub fn system(&mut self) -> Result<&mut Document> {
        self.document(&self.project.source.path)
    }

    /// Puts the taps into the application's resource, and gives the other two parts resources of their own.
    pub fn add(&mut self, station: &Station, resource: &Resource) -> Result<()> {
        let (project, name) = (self.project, station.names.instance());
        let device = [step("Device", &resource.device)];
        for part in [Part::Relay, Part::Reporter, Part::Taps] {
            let home = station.names.home(part);
            let mut composite = station.composite(part, project.dialect);
            // The IDE starts each resource before it creates the next.
            let namesakes = station.namesakes(project.dialect);
            composite.network.blocks.extend(namesakes);
            self.needed.extend(composite.standard_types());
            for observer in &composite.parts {
                self.add_type(
                    &format!("{}.fbt", observer.name),
                    typefile::fbt(observer, project.dialect),
                )?;
            }
            for (file, text) in typefile::family(&composite, project.dialect) {
                self.add_type(&file, text)?;
            }
            if part != Part::Taps {
                let own = Element::new("Resource")
                    .with("Name", &home)
                    .with("Type", project.dialect.spell("EMB_RES"));
                let own = own
                    .with("Comment", &composite.comment)
                    .with("x", 0)
                    .with("y", 0);
                self.system()?
                    .add(&device, &own.holding([Element::new("FBNetwork")]))?;
            }
            let network = below(&below(&device, "Resource", &home), "FBNetwork", "");
            let (x, y) = self.position(&network, &name)?;
            let instance = Element::new("SubApp")
                .with("Name", &name)
                .with("Type", typefile::sub_name(&composite.name));
            self.system()?.add(
                &network,
                &instance
                    .with("Comment", &composite.comment)
                    .with("x", x)
                    .with("y", y),
            )?;
            for (port, pin) in station.feeds(part) {
                let data_type = composite
                    .ports
                    .iter()
                    .find(|each| each.name == port)
                    .and_then(|port| port.data_type());
                let from = match pin.starts_with("START.") {
                    true => pin,
                    false => self.lead_out(
                        &pin,
                        &format!("{name}{OUTPUT_INFIX}{port}"),
                        data_type,
                        resource,
                        &network,
                    )?,
                };
                let carries = if data_type.is_some() {
                    Carries::Data
                } else {
                    Carries::Event
                };
                self.connect(
                    &project.source.path,
                    &network,
                    &from,
                    &format!("{name}.{port}"),
                    carries,
                )?;
            }
        }
        Ok(())
    }

    pub fn add_type(&mut self, file: &str, text: String) -> Result<()> {
        let project = self.project;
        // A type that the user has moved to another folder stays there.
        let known = self.files.keys().find(|path| path.ends_with(file)).cloned();
        let path = known.unwrap_or_else(|| project.folder.join(FOLDER).join(file));
        if path.exists() && !self.files.contains_key(&path) {
            return Err(
                Error::input(format!("{} exists and is not this plant's", path.display()))
                    .help("if you have changed the plant's `name`, run `push --remove` with the old one first; if it is another plant's, rename the contract"),
            );
        }
        self.files.insert(path, Some(text.into_bytes()));
        Ok(())
    }

    pub fn connect(
        &mut self,
        file: &Path,
        network: &[Step],
        from: &str,
        to: &str,
        carries: Carries,
    ) -> Result<()> {
        let connection = typefile::connection(&Connection {
            from: from.into(),
            to: to.into(),
            carries,
        });
        self.document(file)?
            .add(&below(network, carries.tag(), ""), &connection)
    }

    /// Where it stood before, or else below everything in the network.
    fn position(&mut self, network: &[Step], name: &str) -> Result<(String, String)> {
        if let Some(position) = self.positions.get(&(network.to_vec(), name.into())) {
            return Ok(position.clone());
        }
        let number = |text: &str| {
            text.parse::<f64>()
                .ok()
                .filter(|number| number.is_finite())
                .unwrap_or(0.0)
        };
        let height = |element: &Element| {
            element
                .all("Attribute")
                .filter(|a| a.name().to_lowercase().ends_with("height"))
                .map(|a| number(a.get("Value")))
                .fold(number(element.get("height")), f64::max)
        };
        let earlier = self
            .positions
            .iter()
            .filter(|((path, _), _)| path == network)
            .map(|(_, (_, y))| number(y))
            .fold(0.0, f64::max);
        let siblings = self
            .system()?
            .find(network)
            .into_iter()
            .flat_map(|network| &network.children);
        let lowest = siblings
            .map(|element| number(element.get("y")) + height(element))
            .fold(earlier, f64::max);
        Ok(("2500".into(), format!("{:.0}", lowest + CLEARANCE)))
    }

    /// New types come first and the system last, so that a project never names a type that is not there.
    pub fn finish(self) -> Result<Vec<FileChange>> {
        let mut changes = Vec::new();
        for (path, after) in self.files {
            changes.push(FileChange {
                before: path.exists().then(|| read_bytes(&path)).transpose()?,
                path,
                after,
            });
        }
        for (path, document) in self
            .documents
            .into_iter()
            .filter(|(_, document)| document.source.text != document.original.text)
        {
            let before = read_bytes(&path)?;
            if document.original.encode(&document.original.text) != before {
                return Err(Error::input(format!(
                    "{} cannot be rewritten without changing its encoding",
                    path.display()
                ))
                .help("save it as UTF-8"));
            }
            changes.push(FileChange {
                path,
                before: Some(before),
                after: Some(document.original.encode(&document.source.text)),
            });
        }
        changes.retain(|change| change.before != change.after);
        changes.sort_by_key(|change| extension(&change.path) == "sys");
        Ok(changes)
    }
}
