//! Writes observers into a 4diac project, so that an ordinary deployment from the IDE brings them up.
//!
//! The IDE flattens subapplications but would need a composite type compiled into FORTE, so instances are of a
//! subapplication type with the same network. Every push first takes out what the last one put in.

mod earlier;
mod editor;
mod leading_out;
mod manifest;
mod supply;
mod usage;

use super::application::{learn_from_events, learn_from_files};
use super::layout::{Placed, owner, warn_of_loopback};
use super::stations::Stations;
use crate::error::{Error, Result, some_of, suggest};
use crate::iec61499::behaviour::Catalogue;
use crate::iec61499::names::split;
use crate::iec61499::project::{Project, Resource, systems};
use crate::observer::station::{Origin, Station};
use crate::plant::model::{Location, Plant};
use editor::Editor;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// Where the types go, below the project.
pub const FOLDER: &str = "forte-contracts";
/// A file before and after; `None` where it does not exist.
pub struct FileChange {
    pub path: PathBuf,
    pub before: Option<Vec<u8>>,
    pub after: Option<Vec<u8>>,
}

/// The changes that make the project hold the plan's observers, or with `None`, none of this plant's.
pub fn changes(
    plant: &Plant,
    wanted: Option<(&Stations, &[Placed])>,
    path: &Path,
) -> Result<Vec<FileChange>> {
    let projects = systems(path)?
        .iter()
        .map(|system| Project::open(system))
        .collect::<Result<Vec<_>>>()?;
    let Some((stations, placed)) = wanted else {
        let all = projects
            .iter()
            .map(|project| supply::complete(Editor::cleared(project, owner(plant))?))
            .collect::<Result<Vec<_>>>()?;
        if all.iter().all(Vec::is_empty) && projects.iter().any(earlier::has_any_observer) {
            tracing::warn!(
                "the project's observers are not those of a plant named `{}`; to remove them, give the plant file the `name` that they were pushed with",
                plant.name
            );
        }
        return Ok(all
            .into_iter()
            .flatten()
            .map(|change| (change.path.clone(), change))
            .collect::<BTreeMap<_, _>>()
            .into_values()
            .collect());
    };
    for (location, station) in stations {
        if let Some(device) = plant.devices.get(&location.device) {
            warn_of_loopback(&device.endpoint, station.monitor);
        }
    }
    let attempt = |project| {
        let (resources, mut editor) = (
            Project::deploy(project, false)?,
            Editor::cleared(project, owner(plant))?,
        );
        for (location, station) in stations {
            let resource = resource_of(project, plant, location, station, &resources)?;
            let mut station = Station {
                origin: Origin::Pushed,
                ..station.clone()
            };
            let type_of =
                |block: &str, pin: &str| project.library.pin_type(block, pin, &project.system);
            learn_from_files(
                &mut station,
                &resource.network,
                project.dialect,
                &type_of,
                placed,
            )?;
            let mut catalogue = Catalogue::default();
            catalogue.read_all(project, resource);
            learn_from_events(&mut station, resource.clone(), &catalogue, project.dialect)?;
            editor.add(&station, resource)?;
        }
        supply::complete(editor)
    };
    let (fitting, failures): (Vec<_>, Vec<_>) = projects
        .iter()
        .map(|project| (project, attempt(project)))
        .partition(|(_, outcome)| outcome.is_ok());
    if fitting.len() > 1 {
        let names: Vec<String> = fitting
            .iter()
            .map(|(project, _)| project.source.path.display().to_string())
            .collect();
        return Err(Error::input(format!(
            "the plant fits several systems: {}",
            some_of(&names)
        ))
        .help("give the .sys file as --project"));
    }
    fitting
        .into_iter()
        .chain(failures)
        .next()
        .map_or(Ok(Vec::new()), |(_, outcome)| outcome)
}

fn resource_of<'a>(
    project: &Project,
    plant: &Plant,
    location: &Location,
    station: &Station,
    resources: &'a [Resource],
) -> Result<&'a Resource> {
    let place = project.source.path.display().to_string();
    let mut pins = Vec::new();
    for tap in &station.taps {
        pins.push((&tap.point.event, true));
        pins.extend(tap.point.value.iter().map(|value| (value, false)));
    }
    let address = plant
        .devices
        .get(&location.device)
        .map(|device| device.endpoint.address.replace("localhost", "127.0.0.1"));
    let has_blocks = |resource: &Resource| {
        pins.iter().all(|(pin, _)| {
            resource
                .network
                .blocks
                .iter()
                .any(|block| block.name == split(pin.as_str()).0)
        })
    };
    let named: Vec<&Resource> = resources
        .iter()
        .filter(|resource| resource.name == location.resource)
        .collect();
    let tests: [&dyn Fn(&Resource) -> bool; 4] = [
        &|resource| resource.device.eq_ignore_ascii_case(&location.device),
        &|resource| {
            resource
                .address
                .as_ref()
                .map(|own| own.replace("localhost", "127.0.0.1"))
                == address
        },
        &has_blocks,
        &|_| true,
    ];
    let only = |test: &&dyn Fn(&Resource) -> bool| {
        if let [only] = named
            .iter()
            .filter(|resource| test(resource))
            .collect::<Vec<_>>()[..]
        {
            Some(*only)
        } else {
            None
        }
    };
    let Some(resource) = tests.iter().find_map(only) else {
        let known: Vec<String> = resources
            .iter()
            .map(|resource| format!("{}.{}", resource.device, resource.name))
            .collect();
        let wanted = format!("{}.{}", location.device, location.resource);
        return Err(
            Error::input(format!("the project has no resource `{wanted}`"))
                .at(place)
                .help(suggest(&wanted, known.iter().map(String::as_str))),
        );
    };
    for &(pin, is_event) in pins
        .iter()
        .filter(|(pin, _)| !pin.as_str().starts_with("START."))
    {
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
            .map(|(events, data)| if is_event { events } else { data });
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
