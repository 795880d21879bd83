//! Reads applications from projects, boot files and live devices, several at once.
//!
//! A file and a live device that hold the same application are one device: the file knows the
//! types and the blocks that FORTE 2.x does not list, and the device gives the address.

use crate::deploy::layout::owner_named;
use crate::error::{Error, Result};
use crate::forte::client::{Client, Endpoint};
use crate::forte::reply::Listed;
use crate::forte::sorting::sort_connections;
use crate::forte::{boot, guarded};
use crate::iec61499::behaviour::Catalogue;
use crate::iec61499::channel::Role;
use crate::iec61499::names::has_port;
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::project::{Project, Resource, systems};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::Value;
use crate::input::source::{Source, extension};
use crate::observer::station::Names;
use crate::observer::tapping::CLOCK;
use crate::plant::aml::is_automationml;
use crate::plant::model::DEFAULT_NAME;
use std::collections::HashSet;
use std::path::Path;

/// The name of the plant that `watch` makes, unless it has to differ from another.
pub const WATCH_NAME: &str = "watch";
/// So many parameters of a resource are read to tell whether a device holds it.
const PROBES: usize = 24;

#[derive(Default)]
pub struct Application {
    pub resources: Vec<Resource>,
    pub catalogue: Catalogue,
    /// Some device is a live 2.x, whose blocks inside subapplications cannot be seen.
    pub may_lack_blocks: bool,
}

pub fn is_address(source: &str) -> bool {
    !Path::new(source).exists() && has_port(source)
}

pub fn open_project(path: &Path) -> Result<Project> {
    let found = systems(path)?;
    if found.len() > 1 {
        let (folder, first) = (path.display(), found[0].display());
        tracing::warn!(
            "{folder} holds {} systems; using {first}. Name a .sys file for another",
            found.len()
        );
    }
    Project::open(&found[0])
}

impl Application {
    /// `plant` names one whose idle taps may be on the devices, beside those of the default names.
    pub async fn read(sources: &[String], plant: &str) -> Result<Self> {
        let owners = &[plant, DEFAULT_NAME, WATCH_NAME].map(owner_named);
        let mut application = Self::default();
        let (addresses, files): (Vec<&String>, Vec<&String>) =
            sources.iter().partition(|source| is_address(source));
        for file in files {
            application.add_file(Path::new(file))?;
        }
        let mut taken = HashSet::new();
        for address in &addresses {
            if !taken.insert((*address).clone()) {
                continue;
            }
            let mut client = Client::connect(&Endpoint::at(address)).await?;
            let mut listed = client.resources().await?;
            // Those of observers.
            listed.retain(|listed| !listed.name.starts_with("FC_"));
            match application
                .device_like(&mut client, &listed, &taken)
                .await?
            {
                Some(device) => {
                    for resource in application
                        .resources
                        .iter_mut()
                        .filter(|each| each.device == device)
                    {
                        resource.address = Some((*address).clone());
                    }
                    taken.insert(device);
                }
                None => application.add_device(&mut client, &listed, owners).await?,
            }
        }
        Ok(application)
    }

    pub fn add_file(&mut self, path: &Path) -> Result<()> {
        let mut resources = if path.is_dir() || extension(path) == "sys" {
            let project = open_project(path)?;
            let resources = project.deploy(true)?;
            for resource in &resources {
                self.catalogue.read_all(&project, resource);
            }
            resources
        } else {
            of_boot_file(path)?
        };
        let known: HashSet<String> = self
            .resources
            .iter()
            .map(|each| each.device.clone())
            .collect();
        for resource in resources.iter_mut().filter(|each| !each.device.is_empty()) {
            let name = &resource.device;
            let mut names = [name.clone()]
                .into_iter()
                .chain((2..).map(|number| format!("{name}_{number}")));
            resource.device = names.find(|name| !known.contains(name)).unwrap_or_default();
        }
        self.resources.extend(resources);
        Ok(())
    }

    /// The device of a file that a live one holds, if any. `taken` are those that have been found elsewhere.
    async fn device_like(
        &self,
        client: &mut Client,
        listed: &[Listed],
        taken: &HashSet<String>,
    ) -> Result<Option<String>> {
        let mut devices: Vec<&String> = self.resources.iter().map(|each| &each.device).collect();
        devices.dedup();
        let mut best: Option<(usize, &String)> = None;
        for device in devices
            .into_iter()
            .filter(|device| !device.is_empty() && !taken.contains(*device))
        {
            let own: Vec<&Resource> = self
                .resources
                .iter()
                .filter(|each| each.device == *device)
                .collect();
            let Some(mut likeness) = likeness(client, listed, &own).await? else {
                continue;
            };
            likeness += usize::from(own[0].address.as_ref() == Some(&client.endpoint.address));
            if best.is_none_or(|(most, _)| likeness > most) {
                best = Some((likeness, device));
            }
        }
        Ok(best.map(|(_, device)| device.clone()))
    }

    async fn add_device(
        &mut self,
        client: &mut Client,
        listed: &[Listed],
        owners: &[u32],
    ) -> Result<()> {
        self.may_lack_blocks |= client.dialect == Dialect::V2;
        for listed in listed {
            let mut network = of_resource(client, listed, owners).await?;
            sort_connections(client, &listed.name, &mut network, &self.catalogue).await?;
            self.resources.push(Resource {
                device: client.endpoint.address.clone(),
                address: Some(client.endpoint.address.clone()),
                name: listed.name.clone(),
                network,
                ..Resource::default()
            });
        }
        Ok(())
    }
}

fn of_boot_file(path: &Path) -> Result<Vec<Resource>> {
    let refusal = Error::input(format!(
        "cannot read function blocks from {}",
        path.display()
    ));
    if is_automationml(path) {
        return Err(refusal.help("AutomationML has no events to follow; `init` drafts a plant file from it alone, and `monitor` takes one that declares a plant"));
    }
    let source = Source::read(path)?;
    if extension(path) != "fboot" && !source.text.contains(";<Request") {
        return Err(
            refusal.help("give a 4diac project or .sys, a boot file, or a device's host:port")
        );
    }
    let resource = |(name, network)| Resource {
        device: path
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy()
            .into(),
        name,
        network,
        is_unsorted: true,
        ..Resource::default()
    };
    Ok(boot::networks(&boot::parse(&source)?)
        .into_iter()
        .map(resource)
        .collect())
}

/// How many of a file's parameters a live device has as written. `None` if it lacks a resource or a pin.
async fn likeness(
    client: &mut Client,
    listed: &[Listed],
    resources: &[&Resource],
) -> Result<Option<usize>> {
    let mut likeness = None;
    for resource in resources
        .iter()
        .filter(|each| !each.network.blocks.is_empty() && !each.name.starts_with("FC_"))
    {
        // A project may give a device resources that are seldom deployed.
        if listed.iter().all(|listed| listed.name != resource.name) {
            continue;
        }
        let blocks = resource
            .network
            .blocks
            .iter()
            .filter(|block| !block.name.starts_with("FC_"));
        let given: Vec<(&Block, &(String, String))> = blocks
            .flat_map(|block| block.parameters.iter().map(move |each| (block, each)))
            .collect();
        let mut alike = 1;
        for (block, (input, literal)) in given.iter().step_by(given.len().div_ceil(PROBES).max(1)) {
            let Some(text) = client
                .read(&resource.name, &format!("{}.{input}", block.name))
                .await?
            else {
                return Ok(None);
            };
            let is_alike = Value::parse(literal).is_some_and(|value| value.reads_as(&text))
                || text.contains(literal.as_str());
            alike += 2 * usize::from(is_alike);
        }
        *likeness.get_or_insert(0) += alike;
    }
    Ok(likeness)
}

async fn of_resource(client: &mut Client, listed: &Listed, owners: &[u32]) -> Result<Network> {
    let (resource, mut has_idle_taps) = (listed.name.clone(), false);
    for &owner in owners {
        let clock = Names {
            owner,
            resource: resource.clone(),
        }
        .inner(CLOCK);
        has_idle_taps |= client.read(&resource, &clock).await?.is_some();
    }
    let contents = guarded::contents(client, listed, has_idle_taps).await?;
    if contents.connections.is_none() {
        tracing::warn!(
            "`{resource}` on {} is too large for FORTE 2.x to list its connections safely; give its project or boot file too",
            client.endpoint
        );
    }
    let mut network = Network::default();
    for Listed { name, type_name } in contents.blocks {
        let mut parameters = Vec::new();
        if Role::of(&type_name).is_some() && !name.starts_with("FC_") {
            let id = client.read(&resource, &format!("{name}.ID")).await?;
            parameters.extend(id.map(|id| ("ID".into(), id)));
        }
        network.blocks.push(Block {
            name,
            type_name,
            parameters,
            ..Block::default()
        });
    }
    for (from, to) in contents.connections.into_iter().flatten() {
        network.connections.push(Connection {
            from,
            to,
            carries: Carries::Event,
        });
    }
    Ok(network)
}
