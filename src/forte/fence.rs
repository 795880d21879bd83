//! Evidence that a resource has worked off everything that was in its queue.
//!
//! A fence is a row of three blocks. An event that is sent down the row waits behind whatever was
//! queued before it. The last block's event count is the last thing that the resource writes to
//! them, so once it has risen they can be deleted as well.

use super::client::{Client, Fault};
use super::patience::Patience;
use super::request::{Command, Request};
use super::watches;
use crate::error::{Error, Result};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::UDINT;

const TYPE: &str = "UDINT2UDINT";
const ROW: [&str; 3] = ["FC_FENCE.FIRST", "FC_FENCE.SECOND", "FC_FENCE.LAST"];
/// Passes the event on to an input of somebody else's.
const RELAY: &str = "FC_FENCE.RELAY";
/// How many events have been sent down the row, for the next run if this one is cut short.
const SENT: &str = "FC_FENCE.FIRST.IN";
const ARRIVED: &str = "FC_FENCE.LAST.CNF";

pub struct Fence {
    resource: String,
    /// Its blocks are to be deleted, which takes a pass that came through.
    is_clear: bool,
}

fn link(from: &str, to: &str) -> (String, String) {
    (format!("{from}.CNF"), format!("{to}.REQ"))
}

impl Fence {
    pub fn is_possible(client: &Client) -> bool {
        client.resolve_type(TYPE).is_some()
    }

    /// Whether an earlier run left one.
    pub async fn is_left(client: &mut Client, resource: &str) -> Result<bool, Fault> {
        Ok(client.read(resource, SENT).await?.is_some())
    }

    /// Builds one in a running resource, or takes over what an earlier run left.
    pub async fn open(client: &mut Client, resource: &str) -> Result<Self> {
        let mut was_there = false;
        for name in ROW {
            was_there |= !client
                .attempt(resource, client.creation(name, TYPE))
                .await?;
        }
        if client.read(resource, SENT).await?.is_none() {
            let message = format!(
                "{} cannot create a block of type {TYPE} in `{resource}`",
                client.endpoint
            );
            return Err(Error::system(message));
        }
        if was_there && client.dialect == Dialect::V2 {
            client.command(resource, Command::Stop, RELAY).await?;
        }
        for pair in ROW.windows(2) {
            let (from, to) = link(pair[0], pair[1]);
            let connect = Request::Connect {
                from: from.clone(),
                to: to.clone(),
            };
            // 3.x counts a refused connection as made, and a refused removal as done.
            if !client.attempt(resource, connect).await? && client.dialect == Dialect::V3 {
                let from = format!("{}.CNF", ROW[2]);
                client
                    .attempt(resource, Request::Disconnect { from, to })
                    .await?;
            }
        }
        client
            .attempt(
                resource,
                Request::Watch {
                    pin: ARRIVED.into(),
                },
            )
            .await?;
        for name in ROW {
            client.command(resource, Command::Start, name).await?;
        }
        Ok(Self {
            resource: resource.into(),
            is_clear: !was_there,
        })
    }

    async fn arrived(&self, client: &mut Client) -> Result<u64> {
        let counts = watches::counts(client, &self.resource).await?;
        counts.get(ARRIVED).copied().ok_or_else(|| {
            Error::system(format!(
                "{} does not show the watches in `{}`",
                client.endpoint, self.resource
            ))
            .help("build FORTE with FORTE_SUPPORT_MONITORING")
        })
    }

    /// Returns the count as soon as it is `wanted`, or else when patience ends.
    async fn await_count(
        &self,
        client: &mut Client,
        wanted: u64,
        patience: &Patience,
    ) -> Result<u64> {
        loop {
            let arrived = self.arrived(client).await?;
            if arrived >= wanted || !patience.pause().await {
                return Ok(arrived);
            }
        }
    }

    /// Returns whether an event came through in time.
    pub async fn try_pass(&mut self, client: &mut Client, patience: &Patience) -> Result<bool> {
        let mut before = self.arrived(client).await?;
        let mut sent = client
            .read_count(&self.resource, SENT)
            .await?
            .unwrap_or(0)
            .max(before);
        self.is_clear = false;
        while !self.is_clear {
            sent += 1;
            client
                .write(&self.resource, SENT, &UDINT.wrap(sent.into()))
                .await?;
            let pin = format!("{}.REQ", ROW[0]);
            client
                .send(&self.resource, Request::Trigger { pin })
                .await?;
            if self.await_count(client, before + 1, patience).await? <= before {
                return Ok(false);
            }
            // That may have been an earlier run's event. Those that do not follow were dropped.
            before = self
                .await_count(client, sent, &Patience::of(client.endpoint.timeout))
                .await?;
            self.is_clear = before >= sent;
            sent = before;
        }
        Ok(true)
    }

    pub async fn pass(&mut self, client: &mut Client) -> Result<()> {
        let patience = Patience::with_application(&client.endpoint);
        let seconds = patience.limit.as_secs_f64();
        if self.try_pass(client, &patience).await? {
            return Ok(());
        }
        let message = format!(
            "resource `{}` of {} did not answer within {seconds} s, so nothing more was done to it",
            self.resource, client.endpoint
        );
        Err(Error::system(message)
            .help("is it stopped, or does a block hang? Try again when it runs"))
    }

    /// Fires an event input once, and returns when its block has had the event.
    /// Returns false, with nothing fired, if the pin is no event input.
    pub async fn fire(&mut self, client: &mut Client, pin: &str) -> Result<bool> {
        let resource = self.resource.clone();
        if client.dialect == Dialect::V3 {
            let is_fired = client
                .attempt(&resource, Request::Trigger { pin: pin.into() })
                .await?;
            return self.pass(client).await.map(|()| is_fired);
        }
        // 2.x holds one triggered event, and a second replaces it. So only the row is ever triggered.
        if !self.is_clear {
            self.pass(client).await?;
        }
        self.remove_relay(client).await?;
        client.send(&resource, client.creation(RELAY, TYPE)).await?;
        let onward = Request::Connect {
            from: format!("{RELAY}.CNF"),
            to: pin.into(),
        };
        if !client.attempt(&resource, onward).await? {
            return Ok(false);
        }
        let (from, to) = link(ROW[0], RELAY);
        client
            .write(&resource, &format!("{RELAY}.IN"), &UDINT.wrap(1))
            .await?;
        client
            .send(&resource, Request::Connect { from, to })
            .await?;
        client.command(&resource, Command::Start, RELAY).await?;
        let passed = self.pass(client).await;
        client.command(&resource, Command::Stop, RELAY).await?;
        let has_relayed = client
            .read_count(&resource, &format!("{RELAY}.OUT"))
            .await?
            == Some(1);
        match passed {
            Err(error) if !has_relayed => {
                Err(error.note(format_args!("`{pin}` was not triggered")))
            }
            _ => Ok(true),
        }
    }

    async fn remove_relay(&self, client: &mut Client) -> Result<(), Fault> {
        if client.dialect == Dialect::V2 {
            let (from, to) = link(ROW[0], RELAY);
            client
                .attempt(&self.resource, Request::Disconnect { from, to })
                .await?;
            client
                .attempt(&self.resource, Request::Delete { name: RELAY.into() })
                .await?;
        }
        Ok(())
    }

    /// While an event may still be on its way, the blocks stay. They are stopped, since running
    /// blocks would keep a killed resource from being reset.
    pub async fn close(self, client: &mut Client) -> Result<(), Fault> {
        if !client.is_connected() {
            return Ok(());
        }
        let resource = &self.resource;
        client
            .attempt(
                resource,
                Request::Unwatch {
                    pin: ARRIVED.into(),
                },
            )
            .await?;
        for name in ROW {
            client.command(resource, Command::Stop, name).await?;
        }
        if !self.is_clear {
            return Ok(());
        }
        self.remove_relay(client).await?;
        for pair in ROW.windows(2) {
            let (from, to) = link(pair[0], pair[1]);
            client
                .attempt(resource, Request::Disconnect { from, to })
                .await?;
        }
        for name in ROW.into_iter().rev() {
            client
                .send(resource, Request::Delete { name: name.into() })
                .await?;
        }
        Ok(())
    }
}

/// Returns when everything that was queued in the resource has run.
pub async fn drain(client: &mut Client, resource: &str) -> Result<()> {
    let mut fence = Fence::open(client, resource).await?;
    let passed = fence.pass(client).await;
    fence.close(client).await?;
    passed
}

/// The same for a resource of our own. Its ticks can fill the queue for a moment, and a trigger
/// that comes just then is dropped.
pub async fn drain_own(client: &mut Client, resource: &str) -> Result<()> {
    let mut fence = Fence::open(client, resource).await?;
    let passed = match fence
        .try_pass(client, &Patience::of(client.endpoint.timeout))
        .await?
    {
        true => Ok(()),
        false => fence.pass(client).await,
    };
    fence.close(client).await?;
    passed
}

/// [`Fence::fire`] with a fence of its own.
pub async fn fire(client: &mut Client, resource: &str, pin: &str) -> Result<bool> {
    let mut fence = Fence::open(client, resource).await?;
    let fired = fence.fire(client, pin).await;
    fence.close(client).await?;
    fired
}
