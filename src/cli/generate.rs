//! `generate`

use super::Exit;
use super::output::Output;
use crate::deploy::bootfile;
use crate::deploy::layout::{Unwired, owner, place, warn_of_loopback};
use crate::deploy::stations::{Stations, buildable, gather, refusal};
use crate::error::{Error, Result, some_of, suggest};
use crate::iec61499::standard::{Dialect, Interface};
use crate::iec61499::{declaration, typefile};
use crate::input::source::Source;
use crate::input::store;
use crate::observer::station::Part;
use crate::plant::plan::Plan;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

/// The folder for the networks that run the observers.
const STATIONS: &str = "stations";

#[derive(clap::Args)]
pub struct Arguments {
    plant: PathBuf,
    /// The folder to write to
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The 4diac generation whose type names to use: 2 or 3 [default: that of the boot file, or 3]
    #[arg(long, value_parser = super::dialect)]
    dialect: Option<Dialect>,
    /// Also write a copy of this boot file with its device's observers added; may be repeated
    #[arg(long, value_name = "FILE")]
    boot: Vec<PathBuf>,
    /// The device of the boot file, if its blocks fit several
    #[arg(long, requires = "boot")]
    device: Option<String>,
}

pub fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let plan = Plan::load(&arguments.plant)?;
    let placed = place(
        &plan,
        &plan.normal_modes(),
        if arguments.boot.is_empty() {
            Unwired::Placeholder
        } else {
            Unwired::Refuse
        },
    )?;
    let (mut files, mut dialect) = (BTreeMap::new(), arguments.dialect);
    for path in &arguments.boot {
        let stations = buildable(&plan, &placed)?;
        let source = Source::read(path)?;
        let device = device_of(&source, &stations, arguments.device.as_deref())?;
        let own = stations
            .iter()
            .filter(|(location, _)| location.device == device);
        let own: Vec<_> = own.map(|(_, station)| station.clone()).collect();
        if let (Some(device), Some(station)) = (plan.plant.devices.get(device), own.first()) {
            warn_of_loopback(&device.endpoint, station.monitor);
        }
        let target = arguments.out.join(path.file_name().unwrap_or_default());
        if files
            .insert(
                target,
                bootfile::with_stations(&source, owner(&plan.plant), own, &placed)?,
            )
            .is_some()
        {
            return Err(Error::input(format!(
                "two boot files are both named as {}",
                path.display()
            ))
            .help("generate each into a folder of its own"));
        }
        dialect = dialect.or(Some(crate::forte::boot::dialect(
            &crate::forte::boot::parse(&source)?,
        )));
    }
    let dialect = dialect.unwrap_or(Dialect::V3);
    for (location, station) in gather(&plan, &placed)? {
        for observer in &station.observers {
            let text = typefile::fbt(&observer.composite(&station.taps), dialect);
            files.insert(arguments.out.join(format!("{}.fbt", observer.name)), text);
        }
        let is_buildable = !location.device.is_empty() && refusal(&location, &station).is_none();
        for part in [Part::Taps, Part::Reporter, Part::Relay]
            .into_iter()
            .filter(|_| is_buildable)
        {
            let (composite, folder) = (
                station.composite(part, dialect),
                arguments.out.join(STATIONS),
            );
            for (name, text) in typefile::family(&composite, dialect) {
                files.insert(folder.join(name), text);
            }
            for name in composite.standard_types() {
                if let Some(pins) = Interface::of(&name).filter(declaration::is_too_wide) {
                    let text =
                        declaration::of(&name, &pins, dialect, "Wider than the IDE's library has");
                    files.insert(folder.join(format!("{name}.fbt")), text);
                }
            }
        }
    }
    store::write_all(
        files
            .iter()
            .map(|(path, text)| (path.as_path(), text.as_bytes())),
    )?;
    let names: Vec<String> = files
        .keys()
        .map(|path| path.display().to_string())
        .collect();
    output
        .result(&serde_json::json!({ "files": names }), || {
            names.iter().map(|name| format!("wrote {name}\n")).collect()
        })
        .map(|()| Exit::Done)
}

fn device_of<'a>(
    source: &Source,
    stations: &'a Stations,
    named: Option<&'a str>,
) -> Result<&'a str> {
    let devices: std::collections::BTreeSet<&str> = stations
        .keys()
        .map(|location| location.device.as_str())
        .collect();
    if let Some(name) = named {
        let unknown = || {
            Error::input(format!("the plan has no observer on a device `{name}`"))
                .help(suggest(name, devices.iter().copied()))
        };
        return devices.get(name).copied().ok_or_else(unknown);
    }
    let fitting = bootfile::fitting_devices(source, stations)?;
    let by_name = fitting.iter().find(|device| {
        Path::new(device).as_os_str() == source.path.file_stem().unwrap_or_default()
    });
    match (
        &fitting[..],
        by_name.or(devices.first().filter(|_| devices.len() == 1)),
    ) {
        ([only], _) | (_, Some(only)) => Ok(only),
        ([], _) => Err(Error::input(format!(
            "{} has the observed blocks of no device",
            source.path.display()
        ))
        .help("name the device with --device to see what is missing")),
        (several, _) => Err(Error::input(format!(
            "{} fits the devices {}",
            source.path.display(),
            some_of(several)
        ))
        .help("choose with --device")),
    }
}
