//! Boot files: one `resource;<Request…>` a line, which FORTE carries out when it starts.

use super::client::Client;
use super::guarded;
use super::hazards::{self, Assurance};
use super::request::{Command, Request};
use crate::error::{Error, Result, suggest};
use crate::iec61499::names::split;
use crate::iec61499::network::{Block, Carries, Connection, Network};
use crate::iec61499::project::Resource;
use crate::iec61499::standard::Dialect;
use crate::input::source::Source;
use std::collections::{HashMap, HashSet};
use std::ops::Range;

#[derive(Debug, Clone)]
pub struct Line {
    /// Empty for the device.
    pub resource: String,
    pub request: Request,
    pub span: Range<usize>,
}

impl Line {
    /// The resource that it starts: empty for all of them.
    pub fn started(&self) -> Option<&str> {
        match &self.request {
            Request::State {
                command: Command::Start,
                name: None,
            } => Some(&self.resource),
            Request::State {
                command: Command::Start,
                name: Some(name),
            } if self.resource.is_empty() => Some(name),
            _ => None,
        }
    }
}

pub fn parse(source: &Source) -> Result<Vec<Line>> {
    let mut lines = Vec::new();
    let (mut start, mut end) = (0, 0);
    for physical in source.text.split_inclusive('\n') {
        end += physical.len();
        let text = source.text[start..end].trim();
        // A Lua type definition runs over many lines.
        let is_open = text
            .lines()
            .next()
            .is_some_and(|first| first.contains("Type Name=\"") && !first.contains("\"*\""));
        if is_open && !text.ends_with("</Request>") && end < source.text.len() {
            continue;
        }
        if !text.is_empty() {
            let (resource, xml) = text
                .split_once(';')
                .filter(|(resource, _)| !resource.contains('<'))
                .unwrap_or(("", ""));
            let request = Request::parse(xml).map_err(|why| {
                source
                    .error(start, format!("this is not a boot file line: {why}"))
                    .help("each line is `resource;<Request …>`")
            })?;
            lines.push(Line {
                resource: resource.trim().into(),
                request,
                span: start..end,
            });
        }
        start = end;
    }
    if lines.is_empty() {
        Err(Error::input(format!(
            "{} holds no requests",
            source.path.display()
        )))
    } else {
        Ok(lines)
    }
}

pub fn line(resource: &str, request: &Request, id: u32) -> String {
    format!("{resource};{}\n", request.to_xml(id))
}

/// What deploying a project's device amounts to, as a boot file. On 2.x it has its
/// [starts last](with_starts_last).
pub fn of_device(resources: &[Resource], device: &str, dialect: Dialect) -> Result<String> {
    let (mut requests, mut starts) = (Vec::new(), Vec::new());
    for Resource {
        name,
        type_name,
        network,
        ..
    } in resources
        .iter()
        .filter(|resource| resource.device == device)
    {
        requests.push((
            "",
            Request::Create {
                name: name.clone(),
                type_name: type_name.clone(),
            },
        ));
        let blocks = network
            .blocks
            .iter()
            .flat_map(|block| Request::build(block, block.type_name.clone()));
        let all = blocks.chain(network.connections.iter().map(Request::connect));
        requests.extend(all.map(|request| (name.as_str(), request)));
        let start = Request::State {
            command: Command::Start,
            name: None,
        };
        starts.push((name.as_str(), start));
        if dialect == Dialect::V3 {
            requests.append(&mut starts);
        }
    }
    requests.extend(starts);
    if requests.is_empty() {
        return Err(Error::input(format!(
            "the project has no device `{device}` with a resource"
        ))
        .help(suggest(
            device,
            resources.iter().map(|resource| resource.device.as_str()),
        )));
    }
    Ok(requests
        .iter()
        .zip(1..)
        .map(|((resource, request), id)| line(resource, request, id))
        .collect())
}

/// The same lines, with each start and all that follows it in its resource moved to the end.
///
/// 2.x looks a local channel up in its table of names, which has no lock. If the loader adds to that
/// table meanwhile, it can take one block for another, and then gives up the rest of the file.
pub fn with_starts_last<'a>(lines: &[&'a Line]) -> Vec<&'a Line> {
    let (mut building, mut running, mut started) = (Vec::new(), Vec::new(), HashSet::new());
    for &line in lines {
        started.extend(line.started());
        let is_about_a_started_one = match &line.request {
            Request::Create { name, .. }
            | Request::Delete { name }
            | Request::State {
                name: Some(name), ..
            } if line.resource.is_empty() => started.contains(name.as_str()),
            _ => started.contains(line.resource.as_str()),
        };
        match is_about_a_started_one || started.contains("") {
            true => running.push(line),
            false => building.push(line),
        }
    }
    building.extend(running);
    building
}

pub fn dialect(lines: &[Line]) -> Dialect {
    let qualified = |line: &Line| matches!(&line.request, Request::Create { type_name, .. } if type_name.contains("::"));
    if lines.iter().any(qualified) {
        Dialect::V3
    } else {
        Dialect::V2
    }
}

/// What the file builds in each resource. It does not say what a connection carries; all are given as events.
pub fn networks(lines: &[Line]) -> Vec<(String, Network)> {
    let mut resources: Vec<(String, Network)> = Vec::new();
    let mut positions = HashMap::new();
    for Line {
        resource, request, ..
    } in lines
    {
        match (
            request,
            resources.iter_mut().find(|(name, _)| name == resource),
        ) {
            (Request::Create { name, .. }, _) if resource.is_empty() => {
                resources.push((name.clone(), Network::default()))
            }
            (Request::Create { name, type_name }, Some((_, network))) => {
                positions.insert((resource.as_str(), name.as_str()), network.blocks.len());
                network.blocks.push(Block {
                    name: name.clone(),
                    type_name: type_name.clone(),
                    ..Block::default()
                });
            }
            (Request::Connect { from, to }, Some((_, network))) => {
                network.connections.push(Connection {
                    from: from.clone(),
                    to: to.clone(),
                    carries: Carries::Event,
                });
            }
            (Request::Write { pin, literal }, Some((_, network))) => {
                let (name, input) = split(pin);
                if let Some(&block) = positions.get(&(resource.as_str(), name)) {
                    let block: &mut Block = &mut network.blocks[block];
                    block.parameters.push((input.into(), literal.clone()));
                }
            }
            _ => {}
        }
    }
    resources
}

/// Sends the file to a running device, with standard types in its spelling. Stops at the first error, as FORTE does.
pub async fn load(client: &mut Client, source: &Source) -> Result<usize> {
    let mut lines = parse(source)?;
    for line in &mut lines {
        if let Request::Create { type_name, .. } = &mut line.request {
            let missing = || {
                Error::system(format!(
                    "{} has no type `{type_name}`; nothing was loaded",
                    client.endpoint
                ))
            };
            match client.resolve_type(type_name) {
                Some(resolved) => *type_name = resolved,
                None if source.text.contains("Type Name=\"") => {}
                None => return Err(missing().at(source.place(line.span.start))),
            }
        }
    }
    let mut loading = Loading::default();
    for line in &lines {
        let sent = loading.send(client, line).await;
        sent.map_err(|error| error.at(source.place(line.span.start)))?;
    }
    Ok(lines.len())
}

/// What a file has built so far. Lines about anything else get the checks of a single request.
#[derive(Default)]
struct Loading<'a> {
    /// The resources that it has created and not yet started.
    idle: HashSet<&'a str>,
    connected: HashSet<(&'a str, &'a str, &'a str)>,
}

impl<'a> Loading<'a> {
    async fn send(&mut self, client: &mut Client, line: &'a Line) -> Result<()> {
        let (resource, request) = (line.resource.as_str(), line.request.clone());
        let is_idle = self.idle.contains(resource);
        let is_a_first_start = line.started().is_some_and(|name| self.idle.remove(name));
        match &line.request {
            Request::Connect { from, to }
                if is_idle && self.connected.insert((resource, from, to)) =>
            {
                client.send(resource, request).await?;
            }
            Request::Write { .. } | Request::Delete { .. } | Request::Disconnect { .. }
                if is_idle =>
            {
                guarded::send(client, resource, request).await?;
            }
            Request::Write { pin, literal } if !resource.is_empty() => {
                guarded::write(client, resource, pin, literal, false).await?;
            }
            _ if is_a_first_start => guarded::send(client, resource, request).await?,
            _ => hazards::carry_out(client, resource, request, Assurance::default()).await?,
        }
        match &line.request {
            Request::Create { name, .. } if resource.is_empty() => drop(self.idle.insert(name)),
            _ if line.started() == Some("") => self.idle.clear(),
            _ => {}
        }
        Ok(())
    }
}
