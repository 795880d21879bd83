//! The simulated device's answers to management requests.

use super::Quirks;
use super::blocks::Machine;
use super::resource::{INVALID_STATE, NO_SUCH_OBJECT, Outcome, Resource};
use super::spelling;
use crate::forte::request::{Command, Request, attribute};
use crate::iec61499::names::split;
use crate::iec61499::standard::{Dialect, moved_type, plain_name};
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

const UNSUPPORTED_CMD: &str = "UNSUPPORTED_CMD";
const UNSUPPORTED_TYPE: &str = "UNSUPPORTED_TYPE";

/// So that resources that publish to each other without end still let the management port answer.
const MOST_ROUNDS: usize = 16;

#[derive(Debug)]
pub struct Device {
    dialect: Dialect,
    resources: BTreeMap<String, Resource>,
    quirks: Quirks,
    pub has_exited: bool,
}

fn list(tag: &str, entries: impl Iterator<Item = String>) -> String {
    let entries: String = entries.collect();
    if entries.is_empty() {
        entries
    } else {
        format!("<{tag}>\n    {entries}\n  </{tag}>")
    }
}

fn listed(name: &str, type_name: &str) -> String {
    format!("<FB name=\"{name}\" type=\"{type_name}\"/>\n")
}

impl Device {
    pub fn new(dialect: Dialect, quirks: Quirks) -> Self {
        Self {
            dialect,
            resources: BTreeMap::new(),
            quirks,
            has_exited: false,
        }
    }

    /// What has been done to it that FORTE would not survive.
    pub fn crash(&self) -> Option<&str> {
        self.resources
            .values()
            .find_map(|resource| resource.crash.as_deref())
    }

    /// Returns how long nothing more is due.
    pub fn tick(&mut self) -> Duration {
        let now = Instant::now();
        for resource in self.resources.values_mut() {
            resource.poll(now);
        }
        self.run();
        let next = self.resources.values().filter_map(Resource::next_due).min();
        next.map_or(Duration::MAX, |next| {
            next.saturating_duration_since(Instant::now())
                .max(Duration::from_micros(20))
        })
    }

    /// The resources take turns on this one thread, each until it has to wait.
    fn run(&mut self) {
        let mut messages = Vec::new();
        for _ in 0..MOST_ROUNDS {
            for resource in self.resources.values_mut() {
                resource.run(&self.quirks, &mut messages);
            }
            if messages.is_empty() {
                return;
            }
            for message in messages.drain(..) {
                for resource in self.resources.values_mut() {
                    resource.hear(&message);
                }
            }
        }
    }

    pub fn answer(&mut self, resource: &str, xml: &str) -> String {
        let id = attribute(xml, "ID").filter(|id| {
            xml.starts_with(&format!("<Request ID=\"{id}\" Action=\"")) && id.len() <= 7
        });
        let request = id
            .as_ref()
            .and_then(|_| Request::parse(xml).ok())
            .ok_or(UNSUPPORTED_CMD);
        let id = id.unwrap_or_default();
        let mut reply = match request.and_then(|request| self.execute(resource, &request)) {
            Ok(body) if body.is_empty() => format!("<Response ID=\"{id}\" />"),
            Ok(body) => format!("<Response ID=\"{id}\">\n  {body}\n</Response>"),
            Err(reason) => format!("<Response ID=\"{id}\" Reason=\"{reason}\" />"),
        };
        // The length is 16 bits and wraps round. Real 2.x overruns its heap here instead.
        reply.truncate(reply.floor_char_boundary(reply.len() % 65_536));
        reply
    }

    /// The type's plain name, if this dialect spells it so.
    fn known_type(&self, type_name: &str) -> Outcome<String> {
        let plain = plain_name(type_name);
        let exists =
            moved_type(&plain).is_none_or(|moved| spelling::has_move(self.dialect, moved.name));
        if exists && type_name.split('#').next() == Some(&self.dialect.spell(&plain)) {
            Ok(plain)
        } else {
            Err(UNSUPPORTED_TYPE)
        }
    }

    pub fn execute(&mut self, destination: &str, request: &Request) -> Outcome<String> {
        let done = |outcome: Outcome| outcome.map(|()| String::new());
        match request {
            Request::QueryTypes => {
                return Ok(format!(
                    "<NameList>\n    {}\n  </NameList>",
                    spelling::types(self.dialect).join(", ")
                ));
            }
            Request::Other { .. } => return Err(UNSUPPORTED_CMD),
            _ if destination.is_empty() => return self.execute_on_device(request),
            _ => {}
        }
        let machine = if let Request::Create { type_name, .. } = request {
            self.known_type(type_name).ok()
        } else {
            None
        };
        let (dialect, resource) = (
            self.dialect,
            self.resources.get_mut(destination).ok_or("INVALID_DST")?,
        );
        // 2.x lists neither the blocks with dotted names nor the connections from them.
        let is_shown = |name: &str| dialect == Dialect::V3 || !name.contains('.');
        let reply = match request {
            Request::Create { name, .. } => {
                let machine = machine
                    .filter(|kind| !kind.ends_with("_RES"))
                    .and_then(|kind| Machine::new(&kind));
                done(resource.create(name, machine.ok_or(UNSUPPORTED_TYPE)?))
            }
            Request::Delete { name } => done(resource.delete(name)),
            Request::Connect { from, to } => done(resource.set_connection(from, to, true)),
            Request::Disconnect { from, to } => done(resource.set_connection(from, to, false)),
            Request::State { command, name } => {
                done(resource.command(*command, name.as_deref(), &self.quirks))
            }
            Request::Read { pin } => match resource.read(pin)? {
                (value, Some(_)) => Ok(format!(
                    "<Connection Source=\"{pin}\" Destination=\"{value}\" />"
                )),
                (_, None) => Err(NO_SUCH_OBJECT),
            },
            Request::Write { pin, literal } => done(resource.write(pin, literal)),
            Request::Force { pin, literal } => done(
                resource
                    .write(pin, literal)
                    .and_then(|()| resource.force(pin, true)),
            ),
            Request::Unforce { pin } => done(resource.force(pin, false)),
            Request::Trigger { pin } => done(resource.trigger(pin)),
            Request::Watch { pin } => done(resource.read(pin).map(|_| {
                resource
                    .watches
                    .extend((!resource.watches.contains(pin)).then(|| pin.clone()))
            })),
            Request::Unwatch { pin } => done(
                resource
                    .watches
                    .iter()
                    .position(|watched| watched == pin)
                    .map(|at| drop(resource.watches.remove(at)))
                    .ok_or(NO_SUCH_OBJECT),
            ),
            Request::QueryBlocks => {
                let blocks = resource.blocks().filter(|block| is_shown(&block.name));
                Ok(list(
                    "FBList",
                    blocks
                        .map(|block| listed(&block.name, &dialect.spell(&block.machine.type_name))),
                ))
            }
            Request::QueryConnections => {
                let entry = |[from, output, to, input]: [&str; 4]| {
                    let to = if dialect == Dialect::V2 {
                        split(to).1
                    } else {
                        to
                    };
                    format!(
                        "<Connection Source=\"{from}.{output}\" Destination=\"{to}.{input}\"/>\n"
                    )
                };
                Ok(list(
                    "EndpointList",
                    resource
                        .connections()
                        .into_iter()
                        .filter(|ends| is_shown(ends[0]))
                        .map(entry),
                ))
            }
            _ => Err(UNSUPPORTED_CMD),
        };
        self.run();
        reply
    }

    fn execute_on_device(&mut self, request: &Request) -> Outcome<String> {
        match request {
            Request::Create { name, .. } if self.resources.contains_key(name) => {
                return Err(INVALID_STATE);
            }
            Request::Create { name, type_name } if self.known_type(type_name)? == "EMB_RES" => {
                self.resources
                    .insert(name.clone(), Resource::new(type_name, self.dialect));
            }
            Request::Create { .. } => return Err(UNSUPPORTED_TYPE),
            Request::Delete { name }
                if self.resources.get(name).ok_or(NO_SUCH_OBJECT)?.is_running() =>
            {
                return Err(INVALID_STATE);
            }
            Request::Delete { name } => drop(self.resources.remove(name)),
            Request::State { command, name } => {
                match name.as_ref().and_then(|name| self.resources.get_mut(name)) {
                    Some(resource) => resource.command(*command, None, &self.quirks)?,
                    None if name.is_some() && self.dialect == Dialect::V2 => {
                        return Err(NO_SUCH_OBJECT);
                    }
                    None if *command == Command::Kill => self.has_exited = true,
                    None => {
                        for resource in self.resources.values_mut() {
                            resource.command(*command, None, &self.quirks).ok();
                        }
                    }
                }
            }
            Request::QueryBlocks => {
                return Ok(list(
                    "FBList",
                    self.resources
                        .iter()
                        .map(|(name, resource)| listed(name, &resource.type_name)),
                ));
            }
            Request::ReadWatches => {
                return Ok(list(
                    "Watches",
                    self.resources
                        .iter()
                        .filter(|(_, r)| !r.watches.is_empty())
                        .map(watches),
                ));
            }
            _ => return Err(UNSUPPORTED_CMD),
        }
        Ok(String::new())
    }
}

fn watches((name, resource): (&String, &Resource)) -> String {
    let entry = |pin: &String| {
        let ((block, port), (value, forced)) = (split(pin), resource.watch(pin).ok()?);
        let forced = forced
            .map(|forced| format!(" forced=\"{forced}\""))
            .unwrap_or_default();
        Some(format!(
            "<FB name=\"{block}\"><Port name=\"{port}\"><Data value=\"{value}\"{forced}/></Port></FB>"
        ))
    };
    format!(
        "<Resource name=\"{name}\">{}</Resource>",
        resource
            .watches
            .iter()
            .filter_map(entry)
            .collect::<String>()
    )
}
