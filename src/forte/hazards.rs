//! What has to be shown, or said, before a user's request may take something out of a running resource.

use super::client::Client;
use super::fence::{self, Fence};
use super::request::{Command, Request};
use super::{guarded, timer, watches};
use crate::error::{Error, Result};
use crate::iec61499::standard::Dialect;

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
        Request::Delete { name } if !resource.is_empty() => {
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
        _ => before_changing_state(client, resource, &request).await?,
    }
    guarded::send(client, resource, request).await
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
        return Err(Error::harmful(message).help("stop the block that it leads to, or stop the line first; --purge disconnects it all the same"));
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
async fn before_changing_state(
    client: &mut Client,
    destination: &str,
    request: &Request,
) -> Result<()> {
    let Request::State {
        command,
        name: Some(resource),
    } = request
    else {
        return Ok(());
    };
    if client.dialect == Dialect::V3 || !destination.is_empty() {
        return Ok(());
    }
    guarded::require_resource(client, resource).await?;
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
