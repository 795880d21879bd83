//! Reads a 4diac system and works out what the IDE would put into each resource, under which names.
//!
//! Applications and resources are first unfolded into one graph in which every element has a global name, and the
//! pins of subapplications are mere junctions. Mappings then say where each block goes.

use super::library::{Library, files_below};
use super::names::{has_port, short_type, split};
use super::network::{Block, Carries, Connection, Network};
use super::standard::Dialect;
use super::value::Value;
use crate::error::{Error, Result, some_of};
use crate::input::source::{Source, extension};
use crate::input::xml::{self, Element};
use std::collections::{BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

const MAX_NESTING: usize = 64;
const MAX_ELEMENTS: usize = 500_000;

#[derive(Debug)]
pub struct Project {
    pub folder: PathBuf,
    pub source: Source,
    pub system: Element,
    pub library: Library,
    pub dialect: Dialect,
}

#[derive(Debug, Clone, Default)]
pub struct Resource {
    pub device: String,
    /// The management address, if the project gives it as text.
    pub address: Option<String>,
    pub name: String,
    pub type_name: String,
    /// With names as on the runtime.
    pub network: Network,
    /// For each mapped element, its name on the runtime and in its application.
    pub mapped: Vec<(String, String)>,
    /// Each event pin of a subapplication, with an output of a block here that leads to it.
    pub aliases: Vec<(String, String)>,
    /// It comes from a boot file, which gives every connection as an event.
    pub is_unsorted: bool,
}

/// The `.sys` files that a path stands for: itself, or those in a project or workspace.
pub fn systems(path: &Path) -> Result<Vec<PathBuf>> {
    let found = if path.is_dir() {
        files_below(path, &["sys"])?
    } else {
        vec![path.into()]
    };
    if found.is_empty() {
        Err(Error::input(format!(
            "{} holds no 4diac system (.sys)",
            path.display()
        )))
    } else {
        Ok(found)
    }
}

impl Project {
    pub fn open(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        let system = xml::parse(&source)?;
        if system.tag != "System" {
            return Err(source.error(
                system.span.start,
                format!("expected a 4diac <System>, and found <{}>", system.tag),
            ));
        }
        let beside = path
            .parent()
            .filter(|parent| !parent.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        let folder = beside
            .ancestors()
            .take(4)
            .find(|folder| folder.join(".project").is_file())
            .unwrap_or(beside);
        let folder = if folder.as_os_str().is_empty() {
            Path::new(".")
        } else {
            folder
        }
        .to_owned();
        let names_a_resource = |mapping: &Element| {
            resources(&system).any(|(device, resource)| {
                mapping.get("To") == format!("{}.{}", device.name(), resource.name())
            })
        };
        let is_v3 = system.all("Mapping").any(names_a_resource)
            || resources(&system).any(|(_, resource)| resource.get("Type").contains("::"));
        Ok(Self {
            library: Library::scan(&folder)?,
            folder,
            source,
            dialect: if is_v3 { Dialect::V3 } else { Dialect::V2 },
            system,
        })
    }

    /// Every resource, flattened. With `unmapped`, each application's blocks that have no resource follow as one
    /// more, without a device.
    pub fn deploy(&self, unmapped: bool) -> Result<Vec<Resource>> {
        let mut graph = Graph {
            project: self,
            blocks: Vec::new(),
            edges: HashMap::new(),
            junctions: HashSet::new(),
            given: Vec::new(),
            groups: HashMap::new(),
            missing: BTreeSet::new(),
            within: Vec::new(),
        };
        for application in self.system.all("Application") {
            for network in networks(application) {
                graph.unfold(network, application.name(), &self.system, &|_| None)?;
            }
        }
        let mut deployed = Vec::new();
        let mut homes: HashMap<String, (usize, String)> = HashMap::new();
        for (index, (device, resource)) in resources(&self.system).enumerate() {
            let target = format!("{}.{}", device.name(), resource.name());
            let mut mapped = Vec::new();
            for mapping in self.system.all("Mapping") {
                let from = mapping.get("From");
                match mapping.get("To").strip_prefix(&target) {
                    Some("") => mapped.extend(
                        graph
                            .groups
                            .get(from)
                            .into_iter()
                            .flatten()
                            .map(String::as_str)
                            .chain([from])
                            .map(|name| (name.to_owned(), name.to_owned())),
                    ),
                    Some(rest) => mapped.extend(
                        rest.strip_prefix('.')
                            .map(|name| (name.to_owned(), from.to_owned())),
                    ),
                    None => {}
                }
            }
            let (own, global): (String, HashMap<&str, &str>) = (
                format!("@{index}"),
                mapped
                    .iter()
                    .map(|(local, global)| (local.as_str(), global.as_str()))
                    .collect(),
            );
            let translate = |name: &str| {
                prefixes(name).find_map(|(head, rest)| Some(format!("{}{rest}", global.get(head)?)))
            };
            for network in networks(resource) {
                graph.unfold(network, &own, &self.system, &translate)?;
            }
            homes.extend(
                mapped
                    .iter()
                    .map(|(local, global)| (global.clone(), (index, local.clone())))
                    .chain([(own, (index, String::new()))]),
            );
            deployed.push(Resource {
                device: device.name().into(),
                address: self.address(device),
                name: resource.name().into(),
                type_name: resource.get("Type").into(),
                mapped,
                ..Resource::default()
            });
        }
        for application in self.system.all("Application").filter(|_| unmapped) {
            let prefix = if self.dialect == Dialect::V3 {
                application.name()
            } else {
                ""
            };
            homes
                .entry(application.name().into())
                .or_insert((deployed.len(), prefix.into()));
            deployed.push(Resource {
                name: application.name().into(),
                ..Resource::default()
            });
        }
        if !graph.missing.is_empty() {
            tracing::warn!(
                "no type file for {}; their pins are known only from connections",
                some_of(&graph.missing.iter().collect::<Vec<_>>())
            );
        }
        graph.distribute(&mut deployed, &homes);
        Ok(deployed)
    }

    fn address(&self, device: &Element) -> Option<String> {
        let given = device
            .all("Parameter")
            .find(|parameter| parameter.name() == "MGR_ID")?
            .get("Value");
        let text = self.library.resolve_constant(given, &self.system);
        let text = if let Some(Value::Text(_, unquoted)) = Value::parse(&text) {
            unquoted
        } else {
            text
        };
        has_port(&text).then_some(text)
    }
}

fn resources(system: &Element) -> impl Iterator<Item = (&Element, &Element)> {
    system.all("Device").flat_map(|device| {
        device
            .all("Resource")
            .map(move |resource| (device, resource))
    })
}

pub fn networks(holder: &Element) -> impl Iterator<Item = &Element> {
    holder
        .children
        .iter()
        .filter(|child| child.tag == "SubAppNetwork" || child.tag == "FBNetwork")
}

/// `a.b.c` as (`a.b.c`, ``), (`a.b`, `.c`), (`a`, `.b.c`).
pub fn prefixes(name: &str) -> impl Iterator<Item = (&str, &str)> {
    [name.len()]
        .into_iter()
        .chain(name.rmatch_indices('.').map(|(at, _)| at))
        .map(|at| name.split_at(at))
}

struct Graph<'a> {
    project: &'a Project,
    blocks: Vec<Block>,
    edges: HashMap<String, Vec<(String, Carries)>>,
    /// The subapplications, whose pins only pass connections on.
    junctions: HashSet<String>,
    /// Values given to pins of subapplications, inner ones first.
    given: Vec<(String, String)>,
    groups: HashMap<String, Vec<String>>,
    missing: BTreeSet<String>,
    /// The types being unfolded.
    within: Vec<&'a Path>,
}

impl<'a> Graph<'a> {
    /// `translate` gives the global name of what a resource only repeats or refers to.
    fn unfold(
        &mut self,
        network: &'a Element,
        scope: &str,
        file: &'a Element,
        translate: &dyn Fn(&str) -> Option<String>,
    ) -> Result<()> {
        let global = |name: &str| translate(name).unwrap_or_else(|| format!("{scope}.{name}"));
        for element in network.children.iter().filter(|child| {
            (child.tag == "FB" || child.tag == "SubApp") && translate(child.name()).is_none()
        }) {
            if self.blocks.len() + self.junctions.len() >= MAX_ELEMENTS {
                return Err(Error::input(format!(
                    "{} unfolds to more than the limit of {MAX_ELEMENTS} blocks",
                    self.project.source.path.display()
                )));
            }
            let (name, library) = (global(element.name()), &self.project.library);
            let attribute = |key: &str| {
                element
                    .all("Attribute")
                    .find(|attribute| short_type(attribute.name()) == key)
                    .map(|attribute| attribute.get("Value").trim_matches('\''))
            };
            if let Some(group) = attribute("GroupName") {
                self.groups
                    .entry(global(group))
                    .or_default()
                    .push(name.clone());
            }
            let given = element
                .all("Parameter")
                .filter(|parameter| !parameter.get("Value").is_empty());
            let parameters: Vec<_> = given
                .map(|parameter| {
                    (
                        parameter.name().to_owned(),
                        library.resolve_constant(parameter.get("Value"), file),
                    )
                })
                .collect();
            if element.tag == "SubApp" {
                self.unfold_subapplication(element, &name, file)?;
                self.given.extend(
                    parameters
                        .into_iter()
                        .map(|(pin, value)| (format!("{name}.{pin}"), value)),
                );
                continue;
            }
            let type_name = match (element.get("Type"), attribute("DataType")) {
                (generic, Some(data_type)) if short_type(generic) == "F_MOVE" => {
                    format!("{generic}_1{data_type}")
                }
                (type_name, _) => type_name.into(),
            };
            if library.outputs(&type_name, file).is_none() {
                self.missing.insert(type_name.clone());
            }
            self.blocks.push(Block {
                name,
                type_name,
                parameters,
                ..Block::default()
            });
        }
        for carries in Carries::ALL {
            for connection in network
                .all(carries.tag())
                .flat_map(|list| list.all("Connection"))
            {
                let (targets, target) = (
                    self.edges
                        .entry(global(connection.get("Source")))
                        .or_default(),
                    (global(connection.get("Destination")), carries),
                );
                targets.extend((!targets.contains(&target)).then_some(target));
            }
        }
        Ok(())
    }

    fn unfold_subapplication(
        &mut self,
        element: &'a Element,
        name: &str,
        file: &'a Element,
    ) -> Result<()> {
        self.junctions.insert(name.into());
        let type_name = element.get("Type");
        let typed = self
            .project
            .library
            .find(type_name, &["sub"], file)
            .filter(|_| networks(element).next().is_none());
        let (body, file, path) =
            match typed.and_then(|found| Some((found.root()?, found.path.as_path()))) {
                Some((_, path)) if self.within.contains(&path) => {
                    return Err(
                        Error::input(format!("the type `{type_name}` contains itself"))
                            .at(path.display().to_string()),
                    );
                }
                Some((root, path)) => (root, root, path),
                None => {
                    self.missing.extend(
                        (!type_name.is_empty() && networks(element).next().is_none())
                            .then(|| type_name.into()),
                    );
                    (element, file, self.project.source.path.as_path())
                }
            };
        if self.within.len() >= MAX_NESTING {
            return Err(Error::input(format!(
                "subapplications are nested deeper than the limit of {MAX_NESTING}"
            ))
            .at(path.display().to_string()));
        }
        self.within.push(if extension(path) == "sub" {
            path
        } else {
            Path::new("")
        });
        networks(body).try_for_each(|network| self.unfold(network, name, file, &|_| None))?;
        self.within.pop();
        let inputs = body
            .all("SubAppInterfaceList")
            .flat_map(|list| list.all("InputVars"))
            .flat_map(|list| &list.children);
        let defaults = inputs.filter(|input| !input.get("InitialValue").is_empty());
        self.given.extend(defaults.map(|input| {
            (
                format!("{name}.{}", input.name()),
                self.project
                    .library
                    .resolve_constant(input.get("InitialValue"), file),
            )
        }));
        Ok(())
    }

    fn is_junction(&self, pin: &str) -> bool {
        self.junctions.contains(split(pin).0)
    }

    /// The pins of blocks that a pin leads to, and the junctions on the way.
    fn reached(&self, pin: &str) -> Vec<(&str, Carries)> {
        let next = |pin: &str| self.edges.get(pin).into_iter().flatten().rev();
        let (mut reached, mut seen) = (Vec::new(), HashSet::new());
        let mut stack: Vec<_> = next(pin).collect();
        while let Some((pin, carries)) = stack.pop() {
            if seen.insert(pin) {
                reached.push((pin.as_str(), *carries));
                stack.extend(next(pin).filter(|_| self.is_junction(pin)));
            }
        }
        reached
    }

    fn ends(&self, pin: &str) -> Vec<(&str, Carries)> {
        let mut ends = self.reached(pin);
        ends.retain(|(pin, _)| !self.is_junction(pin));
        ends
    }

    /// `homes` gives, for a global name, its resource and its name there.
    fn distribute(&self, resources: &mut [Resource], homes: &HashMap<String, (usize, String)>) {
        let home = |name: &str| {
            prefixes(name).find_map(|(head, rest)| {
                homes.get(head).map(|(index, local)| {
                    (
                        *index,
                        format!("{local}{rest}").trim_start_matches('.').to_owned(),
                    )
                })
            })
        };
        let mut handed_down: HashMap<&str, Vec<(&str, &str)>> = HashMap::new();
        for (pin, value) in &self.given {
            for (block, input) in self.ends(pin).into_iter().map(|(end, _)| split(end)) {
                handed_down.entry(block).or_default().push((input, value));
            }
        }
        for block in &self.blocks {
            let Some((index, name)) = home(&block.name) else {
                continue;
            };
            let mut parameters = block.parameters.clone();
            for (input, value) in handed_down.remove(block.name.as_str()).unwrap_or_default() {
                parameters.retain(|(other, _)| other != input);
                parameters.push((input.into(), value.into()));
            }
            resources[index].network.blocks.push(Block {
                name,
                parameters,
                ..block.clone()
            });
        }
        for source in self
            .edges
            .keys()
            .filter(|pin| !self.is_junction(pin))
            .collect::<BTreeSet<_>>()
        {
            if let Some((index, from)) = home(source) {
                let passed = self
                    .reached(source)
                    .into_iter()
                    .filter(|(pin, carries)| *carries == Carries::Event && self.is_junction(pin));
                resources[index]
                    .aliases
                    .extend(passed.map(|(pin, _)| (pin.to_owned(), from.clone())));
            }
            for (end, carries) in self.ends(source) {
                if let Some(((index, from), (_, to))) = home(source)
                    .zip(home(end))
                    .filter(|(from, to)| from.0 == to.0)
                {
                    resources[index]
                        .network
                        .connections
                        .push(Connection { from, to, carries });
                }
            }
        }
    }
}
