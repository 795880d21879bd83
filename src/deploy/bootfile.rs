//! Adds observers to a user's boot file, so that they survive a power cycle with no monitor present.

use super::layout::Placed;
use crate::error::{Error, Result, suggest};
use crate::forte::boot::{self, Line};
use crate::forte::request::{Command, Request};
use crate::iec61499::names::split;
use crate::iec61499::value::Value;
use crate::input::source::Source;
use crate::observer::{Design, SLOTS, Stage, inner, slot_prefix};

fn names(request: &Request) -> Option<&str> {
    match request {
        Request::Create { name, .. } => Some(name),
        Request::Write { pin, .. } | Request::Connect { to: pin, .. } => Some(pin),
        _ => None,
    }
}

/// The resource, prefix and design of each observer that the file already builds.
fn observers_in(lines: &[Line]) -> Vec<(&str, &str, Design)> {
    let observer = |line| {
        let &Line {
            ref resource,
            request:
                Request::Write {
                    ref pin,
                    ref literal,
                },
            ..
        } = line
        else {
            return None;
        };
        let Value::Text(_, record) = Value::parse(literal)? else {
            return None;
        };
        Some((
            resource.as_str(),
            pin.strip_suffix(inner::RECORD)?,
            Design::from_record(&record)?.0,
        ))
    };
    lines.iter().filter_map(observer).collect()
}

/// The devices whose every observed block the file creates.
pub fn fitting_devices<'a>(source: &Source, placed: &'a [Placed]) -> Result<Vec<&'a str>> {
    let lines = boot::parse(source)?;
    let mut devices: Vec<&str> = placed
        .iter()
        .map(|each| each.location.device.as_str())
        .collect();
    devices.sort_unstable();
    devices.dedup();
    devices.retain(|device| {
        placed
            .iter()
            .filter(|each| each.location.device == *device)
            .all(|each| check(source, &lines, each).is_ok())
    });
    Ok(devices)
}

fn check(source: &Source, lines: &[Line], placed: &Placed) -> Result<()> {
    let resource = &placed.location.resource;
    let created = || {
        let in_resource = lines.iter().filter(|line| line.resource == *resource);
        in_resource.filter_map(|line| {
            if let Request::Create { name, .. } = &line.request {
                Some(name.as_str())
            } else {
                None
            }
        })
    };
    let blocks = placed
        .observer
        .design
        .taps
        .iter()
        .map(|pin| split(pin.as_str()).0);
    match blocks
        .into_iter()
        .find(|block| *block != "START" && created().all(|name| name != *block))
    {
        Some(block) => Err(Error::input(format!(
            "{} creates no block `{block}` in `{resource}`",
            source.path.display()
        ))
        .help(suggest(block, created()))),
        None => Ok(()),
    }
}

/// The file with these observers in place of any that `owner` put there before. It has LF line ends, as FORTE needs.
pub fn with_observers(source: &Source, owner: u32, placed: &[&Placed]) -> Result<String> {
    let lines = boot::parse(source)?;
    let dialect = boot::dialect(&lines);
    let (ours, others): (Vec<_>, Vec<_>) = observers_in(&lines)
        .into_iter()
        .partition(|(_, prefix, design)| design.owner == owner && !prefix.ends_with('.'));
    let is_ours = |line: &Line| {
        ours.iter().any(|(resource, prefix, _)| {
            *resource == line.resource
                && names(&line.request).is_some_and(|name| name.starts_with(prefix))
        })
    };
    let kept: Vec<&Line> = lines.iter().filter(|line| !is_ours(line)).collect();
    let starts = |line: &Line| match &line.request {
        Request::State {
            command: Command::Start,
            name: None,
        } => Some(line.resource.clone()),
        Request::State {
            command: Command::Start,
            name: Some(name),
        } if line.resource.is_empty() => Some(name.clone()),
        _ => None,
    };

    let mut additions = vec![String::new(); kept.len()];
    let mut used: Vec<(&str, String)> = Vec::new();
    let mut id = 100_000;
    for each in placed {
        let (resource, observer) = (each.location.resource.as_str(), &each.observer);
        if others.iter().any(|(at, _, design)| {
            *at == resource && design.owner == owner && design.name == observer.design.name
        }) {
            continue;
        }
        check(source, &lines, each)?;
        let start = kept.iter().position(|line| {
            starts(line).is_some_and(|started| started == resource || started.is_empty())
        });
        let start = start.ok_or_else(|| {
            Error::input(format!(
                "{} never starts the resource `{resource}`",
                source.path.display()
            ))
        })?;
        let is_free = |prefix: &String| {
            let in_file = kept.iter().any(|line| {
                line.resource == resource
                    && names(&line.request).is_some_and(|name| name.starts_with(prefix))
            });
            !in_file && !used.contains(&(resource, prefix.clone()))
        };
        let prefix = (1..=SLOTS)
            .map(slot_prefix)
            .find(is_free)
            .ok_or_else(|| Error::input(format!("`{resource}` already holds {SLOTS} observers")))?;
        let composite = observer.composite(Stage::Whole);
        let network = composite.flatten(&prefix);
        let blocks = network
            .blocks
            .iter()
            .flat_map(|block| Request::build(block, dialect.spell(&block.type_name)));
        let taps = observer.taps(&composite, &prefix, true);
        for request in blocks.chain(
            network
                .connections
                .iter()
                .chain(&taps)
                .map(Request::connect),
        ) {
            id += 1;
            additions[start].push_str(&boot::line(resource, &request, id));
        }
        used.push((resource, prefix));
    }
    let text = |(line, before): (&&Line, String)| {
        format!("{before}{}\n", source.text[line.span.clone()].trim())
    };
    Ok(kept.iter().zip(additions).map(text).collect())
}
