//! Evidence that a device's timer thread has had a tick.
//!
//! The thread takes up a started timer, and lets go of a stopped one, only on its next tick.

use super::client::Client;
use super::patience::Patience;
use super::request::{Command, Request};
use super::watches;
use crate::error::{Error, Result};
use crate::iec61499::value::Value;

/// A resource that exists for a few milliseconds, so that no timer of ours is in the application's.
pub const RESOURCE: &str = "FC_TICK";
const EXPIRED: &str = "WAIT.EO";

pub async fn await_tick(client: &mut Client) -> Result<()> {
    if !client
        .attempt("", client.creation(RESOURCE, "EMB_RES"))
        .await?
    {
        remove_leftover(client).await?;
        client
            .send("", client.creation(RESOURCE, "EMB_RES"))
            .await?;
    }
    client
        .send(RESOURCE, client.creation("WAIT", "E_DELAY"))
        .await?;
    client
        .write(RESOURCE, "WAIT.DT", &Value::milliseconds(2.0))
        .await?;
    let start = Request::Connect {
        from: "START.COLD".into(),
        to: "WAIT.START".into(),
    };
    client.send(RESOURCE, start).await?;
    client
        .send(
            RESOURCE,
            Request::Watch {
                pin: EXPIRED.into(),
            },
        )
        .await?;
    client.command("", Command::Start, RESOURCE).await?;
    if !has_expired(client).await? {
        return Err(Error::system(format!(
            "the timers of {} do not run",
            client.endpoint
        )));
    }
    remove(client).await
}

async fn has_expired(client: &mut Client) -> Result<bool> {
    let patience = Patience::of(client.endpoint.timeout);
    loop {
        match watches::counts(client, RESOURCE).await?.get(EXPIRED) {
            Some(0) if patience.pause().await => {}
            count => return Ok(count.is_some_and(|count| *count > 0)),
        }
    }
}

/// For when the resource is known to exist.
pub async fn remove_leftover(client: &mut Client) -> Result<()> {
    if watches::seems_running(client, RESOURCE).await? {
        has_expired(client).await?;
    }
    remove(client).await
}

async fn remove(client: &mut Client) -> Result<()> {
    client
        .attempt(
            RESOURCE,
            Request::Unwatch {
                pin: EXPIRED.into(),
            },
        )
        .await?;
    client.command("", Command::Kill, RESOURCE).await?;
    client
        .send(
            "",
            Request::Delete {
                name: RESOURCE.into(),
            },
        )
        .await?;
    Ok(())
}
