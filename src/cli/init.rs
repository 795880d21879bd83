//! `init`

use super::output::Output;
use super::{Exit, path};
use crate::discovery::census::Census;
use crate::discovery::outline::{Outline, pins_to_count};
use crate::discovery::route::Route;
use crate::discovery::site;
use crate::discovery::sources::{is_address, open_project};
use crate::discovery::text::Frame;
use crate::error::{Error, Result};
use crate::forte::boot;
use crate::plant::model::DEFAULT_NAME;
use crate::plant::{TODO, aml, draft};
use serde_json::json;
use std::path::Path;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    path: path::Arguments,
    /// In place of a draft, print the boot file that this device of the project would get
    #[arg(long, value_name = "DEVICE", conflicts_with_all = ["from", "to", "within", "link"])]
    boot_file: Option<String>,
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let path = &arguments.path;
    let only = match &path.sources[..] {
        [only] => Some(Path::new(only)),
        _ => None,
    };
    let (key, text) = match (&arguments.boot_file, only) {
        (Some(device), Some(project)) => {
            let project = open_project(project)?;
            let text = boot::of_device(&project.deploy(false)?, device, project.dialect)?;
            ("boot_file", text)
        }
        (Some(_), None) => return Err(Error::input("--boot-file takes one project")),
        _ if path.has_both_ends() => ("draft", of_path(path).await?),
        _ if !path.from.is_empty() || !path.to.is_empty() || path.within.is_some() => {
            return Err(Error::input("a path needs both --from and --to")
                .help("`watch` with no pins lists the likely ones"));
        }
        (None, Some(file)) if aml::is_automationml(file) => {
            ("draft", draft::from_automationml(file)?)
        }
        _ => ("draft", of_everything(path).await?),
    };
    output
        .result(&json!({ key: text }), || text.clone())
        .map(|()| Exit::Done)
}

async fn of_everything(path: &path::Arguments) -> Result<String> {
    let mut events = path.find(DEFAULT_NAME).await?.events;
    if let [only] = &path.sources[..] {
        for resource in events
            .resources
            .iter_mut()
            .filter(|resource| resource.device == *only)
        {
            resource.device = "device".into();
        }
    }
    Ok(draft::from_events(&path.sources.join(", "), &events))
}

async fn of_path(path: &path::Arguments) -> Result<String> {
    let ends = path.find(DEFAULT_NAME).await?;
    let (events, route) = (&ends.events, Route::between(&ends)?);
    let mut frame = Frame {
        heading: format!(
            "{}\n`forte-contracts learn --write` measures mean and std_dev.",
            path.heading()
        ),
        limit: path.limit(),
        ..Frame::default()
    };
    for (name, address) in site::devices(events, &route)
        .into_iter()
        .filter(|(name, _)| !name.is_empty())
    {
        frame.devices.insert(name, address.unwrap_or(TODO.into()));
    }
    // Only a device that was named is asked.
    let mut live = frame.devices.clone();
    live.retain(|_, address| is_address(address) && path.sources.contains(address));
    let mut census = Census::default();
    census
        .take(events, &pins_to_count(events, &route), &live)
        .await?;
    let open = format!("mean = \"{TODO}\"\nstd_dev = \"{TODO}\"\n");
    Ok(Outline::of(events, &route, &mut census)?.text(&frame, |_| open.clone()))
}
