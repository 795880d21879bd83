//! Writes observers into a 4diac project, so that an ordinary deployment from the IDE brings them up.
//!
//! The IDE flattens subapplications but would need a composite type compiled into FORTE, so instances are of a
//! subapplication type with the same network. Every push first takes out what the last one put in.

use super::layout::{Placed, owner};
use crate::error::{Error, Result, some_of, suggest};
use crate::iec61499::library::TypeFile;
use crate::iec61499::names::split;
use crate::iec61499::network::{Carries, Composite, Connection};
use crate::iec61499::project::{Project, Resource, networks, prefixes, systems};
use crate::iec61499::standard::Dialect;
use crate::iec61499::typefile;
use crate::iec61499::value::Value;
use crate::input::source::{Source, extension, read_bytes};
use crate::input::splice::{Document, Step, step};
use crate::input::xml::Element;
use crate::observer::{Design, RESTART_EVENTS};
use crate::plant::model::Plant;
use crate::plant::plan::Plan;
use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// Where the types go, below the project.
pub const FOLDER: &str = "forte-contracts";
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

/// A file before and after; `None` where it does not exist.
pub struct FileChange {
    pub path: PathBuf,
    pub before: Option<Vec<u8>>,
    pub after: Option<Vec<u8>>,
}

/// The design in an observer's type or instance.
fn design_in(element: &Element) -> Option<Design> {
    let given = element
        .all("Parameter")
        .chain(element.children.iter().flat_map(|list| list.all("InputVars")).flat_map(|list| &list.children));
    let record = given.into_iter().find(|pin| pin.name() == "RECORD_TEXT")?;
    let Value::Text(_, text) =
        Value::parse(record.get(if record.tag == "Parameter" { "Value" } else { "InitialValue" }))?
    else {
        return None;
    };
    Design::from_record(&text).map(|(design, _)| design)
}

struct Editor<'a> {
    project: &'a Project,
    documents: BTreeMap<PathBuf, Document>,
    /// Where instances stood before, by the path to their network and their name.
    positions: BTreeMap<(Vec<Step>, String), (String, String)>,
    files: BTreeMap<PathBuf, Option<Vec<u8>>>,
}

/// The changes that make the project hold the plan's observers, or with `None`, none of this plant's.
pub fn changes(plant: &Plant, wanted: Option<(&Plan, &[Placed])>, path: &Path) -> Result<Vec<FileChange>> {
    let projects = systems(path)?.iter().map(|system| Project::open(system)).collect::<Result<Vec<_>>>()?;
    let Some((plan, placed)) = wanted else {
        let all = projects
            .iter()
            .map(|project| Editor::cleared(project, owner(plant))?.finish())
            .collect::<Result<Vec<_>>>()?;
        return Ok(all
            .into_iter()
            .flatten()
            .map(|change| (change.path.clone(), change))
            .collect::<BTreeMap<_, _>>()
            .into_values()
            .collect());
    };
    let attempt = |project| {
        let (resources, mut editor) = (Project::deploy(project, false)?, Editor::cleared(project, owner(plant))?);
        placed.iter().try_for_each(|each| {
            editor.add(each, &each.composite(plan), resource_of(project, plant, each, &resources)?)
        })?;
        editor.finish()
    };
    let (fitting, failures): (Vec<_>, Vec<_>) =
        projects.iter().map(|project| (project, attempt(project))).partition(|(_, outcome)| outcome.is_ok());
    if fitting.len() > 1 {
        let names: Vec<String> = fitting.iter().map(|(project, _)| project.source.path.display().to_string()).collect();
        return Err(Error::input(format!("the plant fits several systems: {}", some_of(&names)))
            .help("give the .sys file as --project"));
    }
    fitting.into_iter().chain(failures).next().map_or(Ok(Vec::new()), |(_, outcome)| outcome)
}

fn resource_of<'a>(
    project: &Project,
    plant: &Plant,
    placed: &Placed,
    resources: &'a [Resource],
) -> Result<&'a Resource> {
    let (location, place) = (&placed.location, project.source.path.display().to_string());
    let address =
        plant.devices.get(&location.device).map(|device| device.endpoint.address.replace("localhost", "127.0.0.1"));
    let has_blocks = |resource: &Resource| {
        placed
            .observer
            .design
            .taps
            .iter()
            .all(|pin| resource.network.blocks.iter().any(|block| block.name == split(pin.as_str()).0))
    };
    let named: Vec<&Resource> = resources.iter().filter(|resource| resource.name == location.resource).collect();
    let tests: [&dyn Fn(&Resource) -> bool; 4] = [
        &|resource| resource.device.eq_ignore_ascii_case(&location.device),
        &|resource| resource.address.as_ref().map(|own| own.replace("localhost", "127.0.0.1")) == address,
        &has_blocks,
        &|_| true,
    ];
    let only = |test: &&dyn Fn(&Resource) -> bool| {
        if let [only] = named.iter().filter(|resource| test(resource)).collect::<Vec<_>>()[..] {
            Some(*only)
        } else {
            None
        }
    };
    let Some(resource) = tests.iter().find_map(only) else {
        let known: Vec<String> =
            resources.iter().map(|resource| format!("{}.{}", resource.device, resource.name)).collect();
        let wanted = format!("{}.{}", location.device, location.resource);
        return Err(Error::input(format!("the project has no resource `{wanted}`"))
            .at(place)
            .help(suggest(&wanted, known.iter().map(String::as_str))));
    };
    for (port, pin) in placed.observer.design.tapped().filter(|(_, pin)| !pin.as_str().starts_with("START.")) {
        let ((name, output), blocks) = (split(pin.as_str()), &resource.network.blocks);
        let Some(block) = blocks.iter().find(|block| block.name == name) else {
            let help = suggest(name, blocks.iter().map(|block| block.name.as_str()));
            return Err(Error::input(format!(
                "the project puts no block `{name}` into `{}.{}`",
                resource.device, resource.name
            ))
            .at(place)
            .help(help));
        };
        let known = project
            .library
            .outputs(&block.type_name, &project.system)
            .map(|(events, data)| if carries(port) == Carries::Event { events } else { data });
        if let Some(outputs) = known.filter(|outputs| outputs.iter().all(|known| known != output)) {
            let help = suggest(output, outputs.iter().map(String::as_str));
            return Err(Error::input(format!(
                "`{name}`, of type {}, has no such output as `{output}`",
                block.type_name
            ))
            .at(place)
            .help(help));
        }
    }
    Ok(resource)
}

fn carries(port: &str) -> Carries {
    if Design::is_data_port(port) { Carries::Data } else { Carries::Event }
}

fn below(path: &[Step], tag: &str, name: &str) -> Vec<Step> {
    [path, &[step(tag, name)]].concat()
}

impl<'a> Editor<'a> {
    fn cleared(project: &'a Project, owner: u32) -> Result<Self> {
        let mut editor =
            Self { project, documents: BTreeMap::new(), positions: BTreeMap::new(), files: BTreeMap::new() };
        let is_candidate =
            |file: &&TypeFile| file.path.file_name().is_some_and(|name| name.to_string_lossy().starts_with("FC_"));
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
                file.path.parent().is_some_and(|parent| parent.ends_with(FOLDER))
                    && file.root().is_some_and(|root| root.name().starts_with("PUBLISH_"))
            };
            editor.files.extend(project.library.all().filter(is_helper).map(|file| (file.path.clone(), None)));
        }
        let mut holders = vec![(Vec::new(), &project.system)];
        while let Some((path, holder)) = holders.pop() {
            for child in &holder.children {
                if child.tag == "SubApp"
                    && (names.contains(child.name()) || design_in(child).is_some_and(|design| design.owner == owner))
                {
                    names.insert(child.name().into());
                    editor
                        .positions
                        .insert((path.clone(), child.name().into()), (child.get("x").into(), child.get("y").into()));
                } else if path.len() < 3 {
                    holders.push((below(&path, &child.tag, child.name()), child));
                }
            }
        }
        let is_our_name = |text: &str| {
            text.split('.').any(|part| {
                names.contains(part)
                    || names.iter().any(|name| part.strip_prefix(name).is_some_and(|port| port.starts_with("_TAP_")))
            })
        };
        let is_ours = |element: &Element| match element.tag.as_str() {
            "SubApp" | "SubAppEvent" | "VarDeclaration" => is_our_name(element.name()),
            "Connection" | "Mapping" => {
                ["Source", "Destination", "From"].iter().any(|end| is_our_name(element.get(end)))
            }
            _ => false,
        };
        let is_users = |path: &&Path| extension(path) == "sub" && !editor.files.contains_key(*path);
        let subapplications: Vec<&Path> = project
            .library
            .all()
            .filter(|file| is_users(&file.path.as_path()) && !names.is_empty() && file.root().is_some())
            .map(|file| file.path.as_path())
            .collect();
        for path in subapplications.into_iter().chain([project.source.path.as_path()]) {
            editor.document(path)?.remove(&is_ours)?;
        }
        Ok(editor)
    }

    fn document(&mut self, path: &Path) -> Result<&mut Document> {
        Ok(match self.documents.entry(path.into()) {
            std::collections::btree_map::Entry::Occupied(open) => open.into_mut(),
            std::collections::btree_map::Entry::Vacant(place) => {
                place.insert(Document::open(Source::read(path)?, ORDER)?)
            }
        })
    }

    fn system(&mut self) -> Result<&mut Document> {
        self.document(&self.project.source.path)
    }

    fn add(&mut self, placed: &Placed, composite: &Composite, resource: &Resource) -> Result<()> {
        let (project, design) = (self.project, &placed.observer.design);
        let (name, type_name) = (&design.name, format!("{}_SUB", design.name));
        let mut types = vec![
            (format!("{name}.fbt"), typefile::fbt(composite, project.dialect)),
            (format!("{type_name}.sub"), typefile::sub(composite, &type_name, project.dialect)),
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
                return Err(Error::input(format!("{} exists and is not this plant's", path.display()))
                    .help("rename the contract, or remove the other plant's observers"));
            }
            self.files.insert(path, Some(text.into_bytes()));
        }

        let in_resource =
            vec![step("Device", &resource.device), step("Resource", &resource.name), step("FBNetwork", "")];
        let mut taps = Vec::new();
        for (port, pin) in design.tapped() {
            taps.push((
                port,
                self.surface(pin.as_str(), &format!("{name}_TAP_{port}"), carries(port), resource, &in_resource)?,
            ));
        }
        let application = taps[0]
            .1
            .application
            .clone()
            .filter(|first| taps.iter().all(|(_, tap)| tap.application.as_ref().is_some_and(|own| own.0 == first.0)))
            .map(|(path, _)| path);
        // Before 3.x a resource repeats the blocks that are mapped to it, and their connections.
        let is_repeated = application.is_none() || taps.iter().all(|(_, tap)| tap.is_in_resource);
        let is_v3 = project.dialect == Dialect::V3;
        let qualified = application.as_ref().map(|path| format!("{}.{name}", path[0].1));
        let local = qualified.clone().filter(|_| is_v3).unwrap_or_else(|| name.clone());
        let parameters: Vec<Element> = composite
            .ports
            .iter()
            .filter_map(|port| Some(typefile::parameter(port.name, port.initial.as_ref()?)))
            .collect();
        for network in application.iter().chain([&in_resource].into_iter().filter(|_| is_repeated)) {
            let (x, y) = self.position(network, name)?;
            let instance = Element::new("SubApp")
                .with("Name", name)
                .with("Type", &type_name)
                .with("Comment", &composite.comment)
                .with("x", x)
                .with("y", y);
            self.system()?.add(network, &instance.holding(parameters.clone()))?;
            for (port, tap) in &taps {
                let from = tap
                    .application
                    .as_ref()
                    .filter(|_| *network != in_resource)
                    .map_or(&tap.in_resource, |(_, pin)| pin);
                self.connect(&project.source.path, network, from, &format!("{name}.{port}"), carries(port))?;
            }
        }
        for event in RESTART_EVENTS {
            self.connect(&project.source.path, &in_resource, event, &format!("{local}.INIT"), Carries::Event)?;
        }
        let target = format!("{}.{}", resource.device, resource.name);
        let mapping = qualified.map(|from| {
            Element::new("Mapping")
                .with("From", from)
                .with("To", if is_v3 { target } else { format!("{target}.{name}") })
        });
        mapping.map_or(Ok(()), |mapping| self.system()?.add(&[], &mapping))
    }

    fn connect(&mut self, file: &Path, network: &[Step], from: &str, to: &str, carries: Carries) -> Result<()> {
        let connection = typefile::connection(&Connection { from: from.into(), to: to.into(), carries });
        self.document(file)?.add(&below(network, carries.tag(), ""), &connection)
    }

    /// Where it stood before, or else below everything in the network.
    fn position(&mut self, network: &[Step], name: &str) -> Result<(String, String)> {
        if let Some(position) = self.positions.get(&(network.to_vec(), name.into())) {
            return Ok(position.clone());
        }
        let number = |text: &str| text.parse::<f64>().ok().filter(|number| number.is_finite()).unwrap_or(0.0);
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
        let siblings = self.system()?.find(network).into_iter().flat_map(|network| &network.children);
        let lowest = siblings.map(|element| number(element.get("y")) + height(element)).fold(earlier, f64::max);
        Ok(("2500".into(), format!("{:.0}", lowest + CLEARANCE)))
    }

    /// Makes a pin reachable from the level at which things are mapped, through new outputs of the
    /// subapplications that it lies in.
    fn surface(
        &mut self,
        pin: &str,
        new_output: &str,
        carries: Carries,
        resource: &Resource,
        in_resource: &[Step],
    ) -> Result<Tap> {
        let project = self.project;
        let mapped =
            prefixes(split(pin).0).find_map(|(head, _)| resource.mapped.iter().find(|(local, _)| local == head));
        let local = mapped.map_or_else(|| pin.split('.').next().unwrap_or(pin), |(local, _)| local);
        let global: Vec<&str> = mapped.map(|(_, global)| global.split('.').collect()).unwrap_or_default();
        let mut network = in_resource.to_vec();
        let mut element = project
            .system
            .all("Device")
            .filter(|d| d.name() == resource.device)
            .flat_map(|d| d.all("Resource"))
            .find(|r| r.name() == resource.name);
        if let Some(name) = global.first() {
            element = project.system.all("Application").find(|application| application.name() == *name);
            network = vec![
                step("Application", name),
                step(element.and_then(|e| networks(e).next()).map_or("SubAppNetwork", |n| &n.tag), ""),
            ];
        }
        let top = network.clone();
        let inner: Vec<&str> = pin[local.len() + 1..].split('.').collect();
        let outer = if global.is_empty() { vec![local] } else { global[1..].to_vec() };
        let route = [&outer[..], &inner[..]].concat();
        let (mut file, mut root) = (project.source.path.as_path(), &project.system);
        // Every name but the block and its pin is a subapplication. Those from the mapped one down get the output.
        for (depth, name) in route[..route.len() - 2].iter().enumerate() {
            let lost = || {
                Error::input(format!("cannot find the subapplication `{name}` on the way to `{pin}`"))
                    .at(file.display().to_string())
            };
            let instance = element
                .and_then(|holder| networks(holder).next()?.all("SubApp").find(|child| child.name() == *name))
                .ok_or_else(lost)?;
            let mut body = below(&network, "SubApp", name);
            element = Some(instance);
            if networks(instance).next().is_none() {
                let found = project.library.find(instance.get("Type"), &["sub"], root).ok_or_else(lost)?;
                (root, body) = (found.root().ok_or_else(lost)?, Vec::new());
                (file, element) = (&found.path, Some(root));
            }
            network = below(
                &body,
                element.and_then(|holder| networks(holder).next()).map_or("SubAppNetwork", |inner| &inner.tag),
                "",
            );
            if depth + 1 >= outer.len() {
                self.add_output(file, &body, new_output, carries)?;
                let output = if depth + 3 == route.len() { route[depth + 2] } else { new_output };
                self.connect(file, &network, &format!("{}.{output}", route[depth + 1]), new_output, carries)?;
            }
        }
        let output = if inner.len() == 1 { inner[0] } else { new_output };
        let copy = below(in_resource, "SubApp", local);
        if inner.len() > 1 && self.system()?.find(&below(&copy, "SubAppInterfaceList", "")).is_some() {
            self.add_output(&project.source.path, &copy, new_output, carries)?;
        }
        let is_in_resource = self
            .system()?
            .find(in_resource)
            .is_some_and(|network| network.children.iter().any(|child| child.name() == local));
        let application = (global.len() == 2).then(|| (top, format!("{}.{output}", global[1])));
        Ok(Tap { in_resource: format!("{local}.{output}"), is_in_resource, application })
    }

    fn add_output(&mut self, file: &Path, body: &[Step], name: &str, carries: Carries) -> Result<()> {
        let (list, tag, of) = if carries == Carries::Event {
            ("SubAppEventOutputs", "SubAppEvent", "Event")
        } else {
            ("OutputVars", "VarDeclaration", "ANY")
        };
        let output = Element::new(tag).with("Name", name).with("Type", of).with("Comment", "For an observer");
        self.document(file)?.add(&below(&below(body, "SubAppInterfaceList", ""), list, ""), &output)
    }

    /// New types come first and the system last, so that a project never names a type that is not there.
    fn finish(self) -> Result<Vec<FileChange>> {
        let mut changes = Vec::new();
        for (path, after) in self.files {
            changes.push(FileChange { before: path.exists().then(|| read_bytes(&path)).transpose()?, path, after });
        }
        for (path, document) in
            self.documents.into_iter().filter(|(_, document)| document.source.text != document.original.text)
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

/// How an observer reaches a pin.
struct Tap {
    /// The source of a connection in the resource, and whether its block stands in the resource's own network.
    in_resource: String,
    is_in_resource: bool,
    /// The application's network and the source of a connection there, if the block is at its top level.
    application: Option<(Vec<Step>, String)>,
}
