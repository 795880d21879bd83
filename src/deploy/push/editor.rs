//! Takes observers out of a project's files and puts them in, leaving every other byte as it is.

use super::{FOLDER, FileChange, carries};
use crate::deploy::layout::Placed;
use crate::error::{Error, Result};
use crate::iec61499::library::TypeFile;
use crate::iec61499::network::{Carries, Composite, Connection};
use crate::iec61499::project::{Project, Resource};
use crate::iec61499::standard::Dialect;
use crate::iec61499::typefile;
use crate::iec61499::value::Value;
use crate::input::source::{Source, extension, read_bytes};
use crate::input::splice::{Document, Step, step};
use crate::input::xml::Element;
use crate::observer::{Design, RESTART_EVENTS};
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

const ORDER: &[&str] = &[
    "Identification",
    "VersionInfo",
    "CompilerInfo",
    "Application",
    "Device",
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

/// The design in an observer's type or instance.
fn design_in(element: &Element) -> Option<Design> {
    let given = element.all("Parameter").chain(
        element
            .children
            .iter()
            .flat_map(|list| list.all("InputVars"))
            .flat_map(|list| &list.children),
    );
    let record = given.into_iter().find(|pin| pin.name() == "RECORD_TEXT")?;
    let Value::Text(_, text) = Value::parse(record.get(if record.tag == "Parameter" {
        "Value"
    } else {
        "InitialValue"
    }))?
    else {
        return None;
    };
    Design::from_record(&text).map(|(design, _)| design)
}

pub struct Editor<'a> {
    pub project: &'a Project,
    documents: BTreeMap<PathBuf, Document>,
    /// Where instances stood before, by the path to their network and their name.
    positions: BTreeMap<(Vec<Step>, String), (String, String)>,
    files: BTreeMap<PathBuf, Option<Vec<u8>>>,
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
        };
        let is_candidate = |file: &&TypeFile| {
            file.path
                .file_name()
                .is_some_and(|name| name.to_string_lossy().starts_with("FC_"))
        };
        let types: Vec<_> = project
            .library
            .all()
            .filter(is_candidate)
            .filter_map(|file| Some((file, design_in(file.root()?)?)))
            .collect();
        let mut names = BTreeSet::new();
        for (file, design) in types.iter().filter(|(_, design)| design.owner == owner) {
            names.insert(design.name.clone());
            editor.files.insert(file.path.clone(), None);
        }
        if types.iter().all(|(_, design)| design.owner == owner) {
            let is_helper = |file: &&TypeFile| {
                file.path
                    .parent()
                    .is_some_and(|parent| parent.ends_with(FOLDER))
                    && file
                        .root()
                        .is_some_and(|root| root.name().starts_with("PUBLISH_"))
            };
            editor.files.extend(
                project
                    .library
                    .all()
                    .filter(is_helper)
                    .map(|file| (file.path.clone(), None)),
            );
        }
        let mut holders = vec![(Vec::new(), &project.system)];
        while let Some((path, holder)) = holders.pop() {
            for child in &holder.children {
                if child.tag == "SubApp"
                    && (names.contains(child.name())
                        || design_in(child).is_some_and(|design| design.owner == owner))
                {
                    names.insert(child.name().into());
                    editor.positions.insert(
                        (path.clone(), child.name().into()),
                        (child.get("x").into(), child.get("y").into()),
                    );
                } else if path.len() < 3 {
                    holders.push((below(&path, &child.tag, child.name()), child));
                }
            }
        }
        let is_our_name = |text: &str| {
            text.split('.').any(|part| {
                names.contains(part)
                    || names.iter().any(|name| {
                        part.strip_prefix(name)
                            .is_some_and(|port| port.starts_with("_TAP_"))
                    })
            })
        };
        let is_ours = |element: &Element| match element.tag.as_str() {
            "SubApp" | "SubAppEvent" | "VarDeclaration" => is_our_name(element.name()),
            "Connection" | "Mapping" => ["Source", "Destination", "From"]
                .iter()
                .any(|end| is_our_name(element.get(end))),
            _ => false,
        };
        let is_users = |path: &&Path| extension(path) == "sub" && !editor.files.contains_key(*path);
        let subapplications: Vec<&Path> = project
            .library
            .all()
            .filter(|file| {
                is_users(&file.path.as_path()) && !names.is_empty() && file.root().is_some()
            })
            .map(|file| file.path.as_path())
            .collect();
        for path in subapplications
            .into_iter()
            .chain([project.source.path.as_path()])
        {
            editor.document(path)?.remove(&is_ours)?;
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

    pub fn system(&mut self) -> Result<&mut Document> {
        self.document(&self.project.source.path)
    }

    pub fn add(
        &mut self,
        placed: &Placed,
        composite: &Composite,
        resource: &Resource,
    ) -> Result<()> {
        let (project, design) = (self.project, &placed.observer.design);
        let (name, type_name) = (&design.name, format!("{}_SUB", design.name));
        let mut types = vec![
            (
                format!("{name}.fbt"),
                typefile::fbt(composite, project.dialect),
            ),
            (
                format!("{type_name}.sub"),
                typefile::sub(composite, &type_name, project.dialect),
            ),
        ];
        for block in &composite.network.blocks {
            let theirs = project
                .library
                .find(&block.type_name, &["fbt"], &project.system)
                .filter(|file| !self.files.contains_key(&file.path));
            types.extend(
                typefile::wide_publisher(&block.type_name, project.dialect)
                    .filter(|_| theirs.is_none())
                    .map(|text| (format!("{}.fbt", block.type_name), text)),
            );
        }
        for (file, text) in types {
            // A type that the user has moved to another folder stays there.
            let path = self
                .files
                .keys()
                .find(|path| path.ends_with(&file))
                .cloned()
                .unwrap_or_else(|| project.folder.join(FOLDER).join(&file));
            if path.exists() && !self.files.contains_key(&path) {
                return Err(Error::input(format!(
                    "{} exists and is not this plant's",
                    path.display()
                ))
                .help("rename the contract, or remove the other plant's observers"));
            }
            self.files.insert(path, Some(text.into_bytes()));
        }

        let in_resource = vec![
            step("Device", &resource.device),
            step("Resource", &resource.name),
            step("FBNetwork", ""),
        ];
        let mut taps = Vec::new();
        for (port, pin) in design.tapped() {
            taps.push((
                port,
                self.surface(
                    pin.as_str(),
                    &format!("{name}_TAP_{port}"),
                    carries(port),
                    resource,
                    &in_resource,
                )?,
            ));
        }
        let application = taps[0]
            .1
            .application
            .clone()
            .filter(|first| {
                taps.iter()
                    .all(|(_, tap)| tap.application.as_ref().is_some_and(|own| own.0 == first.0))
            })
            .map(|(path, _)| path);
        // Before 3.x a resource repeats the blocks that are mapped to it, and their connections.
        let is_repeated = application.is_none() || taps.iter().all(|(_, tap)| tap.is_in_resource);
        let is_v3 = project.dialect == Dialect::V3;
        let qualified = application
            .as_ref()
            .map(|path| format!("{}.{name}", path[0].1));
        let local = qualified
            .clone()
            .filter(|_| is_v3)
            .unwrap_or_else(|| name.clone());
        let parameters: Vec<Element> = composite
            .ports
            .iter()
            .filter_map(|port| Some(typefile::parameter(port.name, port.initial.as_ref()?)))
            .collect();
        for network in application
            .iter()
            .chain([&in_resource].into_iter().filter(|_| is_repeated))
        {
            let (x, y) = self.position(network, name)?;
            let instance = Element::new("SubApp")
                .with("Name", name)
                .with("Type", &type_name)
                .with("Comment", &composite.comment)
                .with("x", x)
                .with("y", y);
            self.system()?
                .add(network, &instance.holding(parameters.clone()))?;
            for (port, tap) in &taps {
                let from = tap
                    .application
                    .as_ref()
                    .filter(|_| *network != in_resource)
                    .map_or(&tap.in_resource, |(_, pin)| pin);
                self.connect(
                    &project.source.path,
                    network,
                    from,
                    &format!("{name}.{port}"),
                    carries(port),
                )?;
            }
        }
        for event in RESTART_EVENTS {
            self.connect(
                &project.source.path,
                &in_resource,
                event,
                &format!("{local}.INIT"),
                Carries::Event,
            )?;
        }
        let target = format!("{}.{}", resource.device, resource.name);
        let mapping = qualified.map(|from| {
            Element::new("Mapping").with("From", from).with(
                "To",
                if is_v3 {
                    target
                } else {
                    format!("{target}.{name}")
                },
            )
        });
        mapping.map_or(Ok(()), |mapping| self.system()?.add(&[], &mapping))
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
