//! `init`

use super::Exit;
use super::output::Output;
use crate::error::{Error, Result};
use crate::forte::client::{Client, Endpoint};
use crate::forte::{boot, guarded};
use crate::iec61499::library::Library;
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::project::{Project, Resource, systems};
use crate::iec61499::standard::Dialect;
use crate::input::source::{Source, extension};
use crate::input::xml::Element;
use crate::plant::{aml, draft};
use serde_json::json;
use std::path::Path;

#[derive(clap::Args)]
pub struct Arguments {
    /// A project folder, a .sys, .fboot, .aml or .amlx file, or a device's host:port
    source: String,
    /// In place of a draft, print the boot file that this device of the project would get
    #[arg(long, value_name = "DEVICE")]
    boot_file: Option<String>,
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let (origin, path) = (arguments.source.as_str(), Path::new(&arguments.source));
    if let Some(device) = &arguments.boot_file {
        let text = boot::of_device(&open(path)?.deploy(false)?, device)?;
        return output
            .result(&json!({ "boot_file": text }), || text.clone())
            .map(|()| Exit::Done);
    }
    let standard = |type_name: &str| {
        Library::default()
            .outputs(type_name, &Element::default())
            .map(|(events, _)| events)
    };
    let text = if !path.exists()
        && origin
            .rsplit_once(':')
            .is_some_and(|(_, port)| port.parse::<u16>().is_ok())
    {
        draft::from_resources(origin, &of_device(origin).await?, standard)
    } else if aml::is_automationml(path) {
        draft::from_automationml(path)?
    } else if path.is_dir() || extension(path) == "sys" {
        let project = open(path)?;
        draft::from_resources(origin, &project.deploy(true)?, |type_name| {
            project
                .library
                .outputs(type_name, &project.system)
                .map(|(events, _)| events)
        })
    } else {
        let source = Source::read(path)?;
        if extension(path) != "fboot" && !source.text.contains(";<Request") {
            return Err(Error::input(format!("cannot draft from {origin}")).help(
                "give a 4diac project or .sys, a boot file, an .aml or .amlx file, or host:port",
            ));
        }
        let device = path.file_stem().unwrap_or_default().to_string_lossy();
        let resource = |(name, network)| Resource {
            device: device.to_string(),
            name,
            network,
            is_unsorted: true,
            ..Resource::default()
        };
        draft::from_resources(
            origin,
            &boot::networks(&boot::parse(&source)?)
                .into_iter()
                .map(resource)
                .collect::<Vec<_>>(),
            standard,
        )
    };
    output
        .result(&json!({ "draft": text }), || text.clone())
        .map(|()| Exit::Done)
}

fn open(path: &Path) -> Result<Project> {
    let found = systems(path)?;
    if found.len() > 1 {
        tracing::warn!(
            "{} holds {} systems; using {}. Name a .sys file for another",
            path.display(),
            found.len(),
            found[0].display()
        );
    }
    Project::open(&found[0])
}

async fn of_device(address: &str) -> Result<Vec<Resource>> {
    let mut client = Client::connect(&Endpoint::at(address)).await?;
    if client.dialect == Dialect::V2 {
        tracing::warn!(
            "FORTE 2.x does not list blocks with dotted names; if some are missing, draft from the project or boot file"
        );
    }
    let mut resources = Vec::new();
    let mut listed = client.resources().await?;
    // Those of observers.
    listed.retain(|listed| !listed.name.starts_with("FC_"));
    for listed in listed {
        let contents = guarded::contents(&mut client, &listed).await?;
        let blocks = contents
            .blocks
            .into_iter()
            .map(|block| Block {
                name: block.name,
                type_name: block.type_name,
                ..Block::default()
            })
            .collect();
        let connections = contents
            .connections
            .into_iter()
            .flatten()
            .map(|(from, to)| Connection {
                from,
                to,
                carries: Carries::Event,
            })
            .collect();
        resources.push(Resource {
            device: "device".into(),
            address: Some(address.into()),
            name: listed.name,
            network: Network {
                blocks,
                connections,
            },
            is_unsorted: true,
            ..Resource::default()
        });
    }
    Ok(resources)
}
