//! Puts one observer into a running resource, or changes its settings.
//!
//! The record is written first and says `partial` until the end, so whatever an interrupted run leaves is found.

use super::difference::same;
use super::remove::remove_blocks;
use super::survey::setting_pin;
use crate::error::{Error, Result};
use crate::forte::client::{Cause, Client};
use crate::forte::request::{Command, Request};
use crate::iec61499::value::{STRING, Value};
use crate::observer::{Observer, Stage, inner};
use std::time::{Duration, Instant};

pub async fn install(
    client: &mut Client,
    resource: &str,
    prefix: &str,
    observer: &Observer,
    has_start: bool,
) -> Result<()> {
    let composite = observer.composite(Stage::Partial);
    let network = composite.flatten(prefix);
    for (made, block) in network.blocks.iter().enumerate() {
        let type_name = client
            .resolve_type(&block.type_name)
            .unwrap_or_else(|| block.type_name.clone());
        for request in Request::build(block, type_name) {
            if let Err(fault) = client.send(resource, request).await {
                // If the name is taken, that block is not ours, and a rollback by the record would delete it.
                if matches!(*fault.cause, Cause::Refused(Request::Create { .. }, _)) {
                    remove_blocks(client, resource, &network.blocks[..made]).await?;
                }
                return Err(fault.into());
            }
        }
    }
    for connection in &network.connections {
        client.send(resource, Request::connect(connection)).await?;
    }
    for block in &network.blocks {
        client
            .send(
                resource,
                Request::State {
                    command: Command::Start,
                    name: Some(block.name.clone()),
                },
            )
            .await?;
    }
    // The observer is complete before it hears the application, and hears all of it before it reports.
    for tap in observer.taps(&composite, prefix, has_start) {
        client
            .send(resource, Request::connect(&tap))
            .await
            .map_err(|fault| match *fault.cause {
                Cause::Refused(..) => {
                    Error::from(fault).help("an observer listens to outputs; is that pin an input?")
                }
                _ => fault.into(),
            })?;
    }
    for (port, value) in observer
        .design
        .shape
        .settings()
        .iter()
        .zip(&observer.settings)
    {
        verify(
            client,
            resource,
            &setting_pin(&composite, prefix, port),
            value,
        )
        .await?;
    }
    initialise(client, resource, prefix).await?;
    write(
        client,
        resource,
        &format!("{prefix}{}", inner::RECORD),
        &Value::Text(&STRING, observer.design.record(Stage::Whole)),
    )
    .await
}

async fn initialise(client: &mut Client, resource: &str, prefix: &str) -> Result<()> {
    client
        .send(
            resource,
            Request::Trigger {
                pin: format!("{prefix}{}", inner::INIT),
            },
        )
        .await?;
    let began = Instant::now();
    // A send that fails clears the flag again, so the sequence number counts as well.
    let signs = [(inner::IS_SENDING, "TRUE"), ("NUMBER.OUT", "1")];
    while began.elapsed() < client.endpoint.timeout {
        for (pin, least) in signs {
            let number = |text: &str| Value::parse(text).and_then(|value| value.number());
            if client
                .read(resource, &format!("{prefix}{pin}"))
                .await?
                .is_some_and(|text| number(&text) >= number(least))
            {
                return Ok(());
            }
        }
        tokio::time::sleep(began.elapsed().min(Duration::from_millis(50))).await;
    }
    Err(Error::system(format!(
        "the observer in `{resource}` on {} did not start",
        client.endpoint
    ))
    .help("is the resource running?"))
}

pub async fn retune(
    client: &mut Client,
    resource: &str,
    prefix: &str,
    from: &[Value],
    to: &Observer,
) -> Result<()> {
    let composite = to.composite(Stage::Whole);
    for ((port, value), old) in to
        .design
        .shape
        .settings()
        .iter()
        .zip(&to.settings)
        .zip(from)
    {
        if !same(value, old) {
            write(
                client,
                resource,
                &setting_pin(&composite, prefix, port),
                value,
            )
            .await?;
        }
    }
    Ok(())
}

pub async fn write(client: &mut Client, resource: &str, pin: &str, value: &Value) -> Result<()> {
    client
        .send(
            resource,
            Request::Write {
                pin: pin.into(),
                literal: value.literal(),
            },
        )
        .await?;
    verify(client, resource, pin, value).await
}

async fn verify(client: &mut Client, resource: &str, pin: &str, value: &Value) -> Result<()> {
    match client.read(resource, pin).await?.unwrap_or_default() {
        text if value.reads_as(&text) => Ok(()),
        text => Err(Error::system(format!(
            "`{pin}` on {} reads `{text}` after {} was written",
            client.endpoint,
            value.literal()
        ))),
    }
}
