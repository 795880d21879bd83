//! `generate`

use super::Exit;
use super::output::Output;
use crate::deploy::bootfile;
use crate::deploy::layout::{Placed, Unwired, owner, place, refuse_overload};
use crate::error::{Error, Result, some_of, suggest};
use crate::iec61499::standard::Dialect;
use crate::iec61499::typefile;
use crate::input::source::Source;
use crate::input::store;
use crate::plant::plan::Plan;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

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
        refuse_overload(&placed)?;
        let source = Source::read(path)?;
        let device = device_of(&source, &placed, arguments.device.as_deref())?;
        let own: Vec<&Placed> = placed
            .iter()
            .filter(|each| each.location.device == device)
            .collect();
        let target = arguments.out.join(path.file_name().unwrap_or_default());
        if files
            .insert(
                target,
                bootfile::with_observers(&source, owner(&plan.plant), &own)?,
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
    for composite in placed.iter().map(|each| each.composite(&plan)) {
        let helpers = composite.network.blocks.iter().filter_map(|block| {
            Some((
                &block.type_name,
                typefile::wide_publisher(&block.type_name, dialect)?,
            ))
        });
        let all = helpers.chain([(&composite.name, typefile::fbt(&composite, dialect))]);
        files.extend(all.map(|(name, text)| (arguments.out.join(format!("{name}.fbt")), text)));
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

fn device_of<'a>(source: &Source, placed: &'a [Placed], named: Option<&'a str>) -> Result<&'a str> {
    let devices: std::collections::BTreeSet<&str> = placed
        .iter()
        .map(|each| each.location.device.as_str())
        .collect();
    if let Some(name) = named {
        let unknown = || {
            Error::input(format!("the plan has no observer on a device `{name}`"))
                .help(suggest(name, devices.iter().copied()))
        };
        return devices.get(name).copied().ok_or_else(unknown);
    }
    let fitting = bootfile::fitting_devices(source, placed)?;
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
