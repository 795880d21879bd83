//! `device`

use super::Exit;
use super::output::{Output, json_line, table, try_print};
use super::signals::{Signals, after};
use crate::error::Result;
use crate::forte::client::{Client, Endpoint};
use crate::forte::request::{Command as State, Request};
use crate::forte::{boot, guarded, hazards};
use crate::iec61499::names::{NAME_RULE, Pin, is_name};
use crate::iec61499::standard::Dialect;
use crate::input::quantity::duration;
use crate::input::source::Source;
use serde_json::json;
use std::collections::HashMap;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    /// The management address, as host:port
    address: String,
    /// How long to wait for each reply
    #[arg(long, global = true, default_value = "3s", value_parser = duration)]
    timeout: Duration,
    #[command(subcommand)]
    command: Command,
}

fn name(text: &str) -> Result<String, String> {
    if is_name(text) {
        Ok(text.into())
    } else {
        Err(NAME_RULE.into())
    }
}

#[derive(clap::Args)]
struct OnPin {
    #[arg(value_parser = name)]
    resource: String,
    #[arg(value_parser = Pin::parse)]
    pin: Pin,
}

#[derive(clap::Args)]
struct WithValue {
    #[command(flatten)]
    on: OnPin,
    /// An IEC 61131-3 literal
    #[arg(allow_hyphen_values = true)]
    value: String,
}

#[derive(clap::Args)]
struct OnObject {
    #[arg(value_parser = name)]
    resource: String,
    /// Without it, the resource itself
    #[arg(value_parser = name)]
    block: Option<String>,
}

#[derive(clap::Args)]
struct Ends {
    #[command(flatten)]
    from: OnPin,
    #[arg(value_parser = Pin::parse)]
    to: Pin,
}

#[derive(clap::Subcommand)]
enum Command {
    /// List the types that the runtime was built with
    Types,
    /// List resources, blocks and connections. On FORTE 2.x, a resource with over about 1,300 blocks crashes the runtime
    List { resource: Option<String> },
    /// Read a data pin
    Read(OnPin),
    /// Write a data pin, and read it back
    Write(WithValue),
    /// Hold a data pin at a value
    Force(WithValue),
    /// Release a forced pin
    Unforce(OnPin),
    /// Fire an event
    Trigger(OnPin),
    /// Print pins' values, or events' counts, as they change
    Watch {
        #[arg(value_parser = name)]
        resource: String,
        #[arg(required = true, value_parser = Pin::parse)]
        pins: Vec<Pin>,
        #[arg(long, default_value = "300ms", value_parser = duration)]
        interval: Duration,
        /// Stop after this long
        #[arg(long, value_parser = duration)]
        duration: Option<Duration>,
    },
    /// Send a boot file, with standard types in the runtime's own spelling
    Load { file: PathBuf },
    /// Create a resource or a block
    Create {
        #[command(flatten)]
        object: OnObject,
        #[arg(long = "type", default_value = "EMB_RES")]
        type_name: String,
    },
    /// Delete a stopped resource or block
    Delete {
        #[command(flatten)]
        object: OnObject,
        /// Confirm that no connection leads to the block; FORTE 2.x does not check
        #[arg(long)]
        unconnected: bool,
    },
    /// Create a connection
    Connect(Ends),
    /// Delete a connection
    Disconnect {
        #[command(flatten)]
        ends: Ends,
        /// Delete an event connection on FORTE 2.x although its output is firing, which can crash it
        #[arg(long)]
        purge: bool,
    },
    /// Start a resource or a block
    Start(OnObject),
    /// Stop a resource or a block
    Stop(OnObject),
    /// Kill a resource or a block
    Kill(OnObject),
    /// Reset a stopped or killed resource or block
    Reset(OnObject),
}

impl OnObject {
    /// The destination, and the name there.
    fn address(self) -> (String, String) {
        match self.block {
            Some(block) => (self.resource, block),
            None => (String::new(), self.resource),
        }
    }

    fn state(self, command: State) -> (String, Request) {
        let (destination, name) = self.address();
        (
            destination,
            Request::State {
                command,
                name: Some(name),
            },
        )
    }
}

pub async fn run(arguments: Arguments, output: Output) -> Result<Exit> {
    let endpoint = Endpoint::parse(&arguments.address, arguments.timeout)?;
    let client = &mut Client::connect(&endpoint).await?;
    let mut assurance = hazards::Assurance::default();
    let is_force = matches!(arguments.command, Command::Force(_));
    let value = |pin: &Pin, value: String| {
        output
            .result(&json!({ "pin": pin.as_str(), "value": value }), || {
                format!("{value}\n")
            })
            .map(|()| Exit::Done)
    };
    let (destination, request) = match arguments.command {
        Command::Types => {
            client.types.sort();
            let json = json!({ "dialect": client.dialect.to_string(), "types": client.types });
            return output
                .result(&json, || client.types.join("\n") + "\n")
                .map(|()| Exit::Done);
        }
        Command::List { resource } => {
            return list(client, resource.as_deref(), output)
                .await
                .map(|()| Exit::Done);
        }
        Command::Read(OnPin { resource, pin }) => {
            return value(&pin, guarded::read(client, &resource, pin.as_str()).await?);
        }
        Command::Write(WithValue { on, value: literal })
        | Command::Force(WithValue { on, value: literal }) => {
            return value(
                &on.pin,
                guarded::write(client, &on.resource, on.pin.as_str(), &literal, is_force).await?,
            );
        }
        Command::Watch {
            resource,
            pins,
            interval,
            duration,
        } => {
            return watch(client, &resource, &pins, (interval, duration), output)
                .await
                .map(|()| Exit::Done);
        }
        Command::Load { file } => {
            let count = boot::load(client, &Source::read(&file)?).await?;
            return output
                .result(&json!({ "requests": count }), || {
                    format!("{count} requests carried out\n")
                })
                .map(|()| Exit::Done);
        }
        Command::Unforce(OnPin { resource, pin }) => (
            resource,
            Request::Unforce {
                pin: pin.to_string(),
            },
        ),
        Command::Trigger(OnPin { resource, pin }) => {
            guarded::trigger(client, &resource, pin.as_str()).await?;
            return done(
                &Request::Trigger {
                    pin: pin.to_string(),
                },
                output,
            );
        }
        Command::Create { object, type_name } => {
            let (destination, name) = object.address();
            (
                destination,
                Request::Create {
                    name,
                    type_name: client.resolve_type(&type_name).unwrap_or(type_name),
                },
            )
        }
        Command::Delete {
            object,
            unconnected,
        } => {
            assurance.is_unconnected = unconnected;
            let (destination, name) = object.address();
            (destination, Request::Delete { name })
        }
        Command::Connect(Ends { from, to }) => (
            from.resource,
            Request::Connect {
                from: from.pin.to_string(),
                to: to.to_string(),
            },
        ),
        Command::Disconnect {
            ends: Ends { from, to },
            purge,
        } => {
            let request = Request::Disconnect {
                from: from.pin.to_string(),
                to: to.to_string(),
            };
            assurance.purges = purge;
            (from.resource, request)
        }
        Command::Start(object) => object.state(State::Start),
        Command::Stop(object) => object.state(State::Stop),
        Command::Kill(object) => object.state(State::Kill),
        Command::Reset(object) => object.state(State::Reset),
    };
    hazards::carry_out(client, &destination, request.clone(), assurance).await?;
    done(&request, output)
}

fn done(request: &Request, output: Output) -> Result<Exit> {
    let done = request.to_string();
    output
        .result(&json!({ "done": done }), || format!("done: {done}\n"))
        .map(|()| Exit::Done)
}

async fn list(client: &mut Client, only: Option<&str>, output: Output) -> Result<()> {
    if let Some(resource) = only {
        guarded::require_resource(client, resource).await?;
    }
    let (mut resources, mut text) = (Vec::new(), format!("FORTE {} dialect\n", client.dialect));
    for resource in client
        .resources()
        .await?
        .into_iter()
        .filter(|resource| only.is_none_or(|name| name == resource.name))
    {
        let contents = guarded::contents(client, &resource, false).await?;
        let blocks: Vec<_> = contents
            .blocks
            .iter()
            .map(|block| vec![format!("  {}", block.name), block.type_name.clone()])
            .collect();
        text += &format!(
            "{} ({})\n{}",
            resource.name,
            resource.type_name,
            table(&blocks)
        );
        text += &contents.connections.as_ref().map_or(
            "  (too many blocks to list the connections safely)\n".into(),
            |all| {
                all.iter()
                    .map(|(from, to)| format!("  {from} -> {to}\n"))
                    .collect::<String>()
            },
        );
        let connections = contents.connections.map(|all| {
            all.into_iter()
                .map(|(from, to)| json!({ "source": from, "destination": to }))
                .collect::<Vec<_>>()
        });
        resources.push(json!({ "name": resource.name, "type": resource.type_name, "complete": contents.whole, "blocks": contents.blocks, "connections": connections }));
    }
    if client.dialect == Dialect::V2 {
        text += "(2.x does not list blocks with dotted names)\n";
    }
    output.result(
        &json!({ "dialect": client.dialect.to_string(), "resources": resources }),
        || text,
    )
}

/// Leaves the watches as it found them.
async fn watch(
    client: &mut Client,
    resource: &str,
    pins: &[Pin],
    (interval, duration): (Duration, Option<Duration>),
    output: Output,
) -> Result<()> {
    let (mut signals, theirs, mut ours) = (Signals::listen()?, client.watches().await?, Vec::new());
    let outcome: Result<()> = async {
        for pin in pins.iter().filter(|pin| {
            theirs
                .iter()
                .all(|watch| watch.resource != resource || watch.pin != pin.as_str())
        }) {
            client
                .send(
                    resource,
                    Request::Watch {
                        pin: pin.to_string(),
                    },
                )
                .await?;
            ours.push(pin.to_string());
        }
        let (mut last, mut end) = (HashMap::new(), std::pin::pin!(after(duration)));
        loop {
            for watch in client.watches().await?.into_iter().filter(|watch| {
                watch.resource == resource && pins.iter().any(|pin| pin.as_str() == watch.pin)
            }) {
                let line = if output.json {
                    json_line(&watch)
                } else {
                    format!("{} = {}\n", watch.pin, watch.value)
                };
                if last.insert(watch.pin, watch.value.clone()) != Some(watch.value)
                    && !try_print(&line)?
                {
                    return Ok(());
                }
            }
            tokio::select! {
                () = tokio::time::sleep(interval) => {}
                () = &mut end => return Ok(()),
                _ = signals.next() => return Ok(()),
            }
        }
    }
    .await;
    for pin in ours {
        client.ask(resource, Request::Unwatch { pin }).await.ok();
    }
    outcome
}
