//! What has to be shown, or said, before a user's request may change a resource that is in use.

use super::client::Client;
use super::fence::{self, Fence};
use super::patience::Patience;
use super::request::{Command, Request};
use super::{guarded, timer, watches};
use crate::error::{Error, ErrorKind, Result};
use crate::iec61499::standard::Dialect;
use std::time::Duration;

/// A resource that takes no event for this long is taken to have stopped.
const SIGN_OF_LIFE: Duration = Duration::from_millis(300);
const HALF_STOPPED: &str = "FORTE stops a resource only halfway if one of its blocks is not running; after that, restart the runtime";

/// What the user vouches for, where a 2.x runtime cannot be asked.
#[derive(Debug, Clone, Copy, Default)]
pub struct Assurance {
    /// No connection leads to the block that is to be deleted.
    pub is_unconnected: bool,
    /// A connection is to be deleted even if its output is firing.
    pub purges: bool,
}

/// Sends a user's request, unless it could harm the runtime. `resource` is empty for the device itself.
pub async fn carry_out(
    client: &mut Client,
    resource: &str,
    request: Request,
    assurance: Assurance,
) -> Result<()> {
    match &request {
        Request::Delete { name } if resource.is_empty() => {
            before_deleting_resource(client, name).await?;
        }
        Request::Delete { name } => {
            if client.dialect == Dialect::V2 && !assurance.is_unconnected {
                return Err(Error::harmful(
                    "FORTE 2.x deletes a block that connections still lead to, and may then crash",
                )
                .help("remove them first, then confirm with --unconnected"));
            }
            before_deleting(client, resource, name).await?;
        }
        Request::Disconnect { from, .. } => {
            before_disconnecting(client, resource, from, assurance.purges).await?;
        }
        Request::State { command, name } => match (resource, name) {
            ("", None) => {}
            ("", Some(resource)) => return change_state(client, resource, *command).await,
            (resource, None) => return change_state(client, resource, *command).await,
            (resource, Some(_)) if *command == Command::Start => {
                guarded::require_resource(client, resource).await?;
                watches::require_running(client, resource).await?;
            }
            (_, Some(_)) => {}
        },
        Request::QueryBlocks | Request::QueryConnections
            if client.dialect == Dialect::V2 && !resource.is_empty() =>
        {
            return Err(Error::harmful(
                "FORTE 2.x crashes on a long listing, and nothing tells the length beforehand",
            ));
        }
        _ => {}
    }
    guarded::send(client, resource, request).await
}

/// After a stop that failed halfway, FORTE accepts the deletion, and then waits for the resource's thread for ever.
async fn before_deleting_resource(client: &mut Client, resource: &str) -> Result<()> {
    guarded::require_resource(client, resource).await?;
    if !Fence::is_possible(client) {
        return Ok(());
    }
    let mut fence = Fence::open(client, resource).await?;
    let is_alive = fence.try_pass(client, &Patience::of(SIGN_OF_LIFE)).await;
    fence.close(client).await?;
    if !is_alive? {
        return Ok(());
    }
    let message = format!("`{resource}` on {} is still running", client.endpoint);
    let error = Error::system(message).of_kind(ErrorKind::Refused);
    Err(error.help(format!("stop it first. {HALF_STOPPED}")))
}

async fn change_state(client: &mut Client, resource: &str, command: Command) -> Result<()> {
    guarded::require_resource(client, resource).await?;
    if client.dialect == Dialect::V2 {
        before_changing_state_on_v2(client, resource, command).await?;
    }
    let name = Some(resource.into());
    let sent = client.send("", Request::State { command, name }).await;
    match sent.map_err(Error::from) {
        Err(error) if command == Command::Stop && error.kind() == ErrorKind::Refused => {
            Err(error.help(format!("was it running? {HALF_STOPPED}")))
        }
        outcome => outcome.map(drop),
    }
}

/// A resource that does not run has no events under way.
async fn is_live(client: &mut Client, resource: &str) -> Result<bool> {
    guarded::require_resource(client, resource).await?;
    Ok(Fence::is_possible(client) && watches::seems_running(client, resource).await?)
}

/// 2.x crashes when a connection is deleted while its event is queued. `purges` accepts that risk.
async fn before_disconnecting(
    client: &mut Client,
    resource: &str,
    output: &str,
    purges: bool,
) -> Result<()> {
    if client.dialect == Dialect::V3
        || !is_live(client, resource).await?
        || client.read(resource, output).await?.is_some()
    {
        return Ok(());
    }
    if !purges && watches::is_moving(client, resource, &[output.into()]).await? {
        let message = format!(
            "`{output}` is firing, and FORTE 2.x can crash when it is disconnected; the connection stays"
        );
        return Err(Error::harmful(message).help("stop the block that it leads to, or stop the line first; `device disconnect --purge` does it all the same"));
    }
    fence::drain(client, resource).await
}

/// An event or a timer's tick that is still under way would reach freed memory.
async fn before_deleting(client: &mut Client, resource: &str, block: &str) -> Result<()> {
    if !is_live(client, resource).await? {
        return Ok(());
    }
    if client
        .read(resource, &format!("{block}.DT"))
        .await?
        .is_some()
    {
        timer::await_tick(client).await?;
    }
    fence::drain(client, resource).await
}

/// 2.x accepts START for a resource that was stopped, and it stays dead. A second STOP hangs the port.
async fn before_changing_state_on_v2(
    client: &mut Client,
    resource: &str,
    command: Command,
) -> Result<()> {
    let dead =
        format!("FORTE 2.x does not run `{resource}` again once it has been stopped or killed");
    match command {
        Command::Start | Command::Stop if watches::has_stopped(client, resource).await? => {
            Err(Error::harmful(dead).help("delete the resource and deploy it again"))
        }
        Command::Stop | Command::Kill | Command::Reset => {
            tracing::warn!("{dead}; it has to be deleted and deployed again");
            Ok(())
        }
        Command::Start => Ok(()),
    }
}
