//! A client for FORTE's management port, which refuses the requests that are known to harm a runtime.
//!
//! It needs a tokio runtime, and none of this crate's features.
//!
//! ```no_run
//! use forte_contracts::client::Client;
//! use std::time::Duration;
//!
//! # async fn example() -> Result<(), forte_contracts::Error> {
//! let mut client = Client::connect("127.0.0.1:61499").await?;
//! client.write("RES", "Belt.DT", Duration::from_millis(250)).await?;
//! let parts: u16 = client.read("RES", "Counter.CV").await?;
//! # Ok(())
//! # }
//! ```

mod simulator;
mod value;

pub use simulator::Simulator;
pub use value::{Readable, Value};

use crate::error::{Error, Result};
use crate::forte::client::{self as inner, DEFAULT_TIMEOUT, Endpoint};
use crate::forte::hazards::{self, Assurance};
use crate::forte::reply::Listed;
use crate::forte::request::{Command, Request};
use crate::forte::{boot, guarded};
use crate::iec61499::names::{NAME_RULE, Pin, is_name};
use crate::iec61499::standard::Dialect;
use crate::input::source::Source;
use std::fmt;
use std::time::Duration;

/// Which FORTE a device runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Generation {
    /// 1.x or 2.x.
    V2,
    /// 3.x.
    V3,
}

/// A resource or a block.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Instance {
    /// As on the runtime.
    pub name: String,
    /// As the runtime spells it.
    pub type_name: String,
}

/// One connection to a device.
///
/// FORTE serves one client at a time, so drop this when you are done: until then the IDE is locked out.
/// No request is ever sent twice. After a timeout, or when a call's future is dropped halfway, every call
/// fails as [`Disconnected`](crate::ErrorKind::Disconnected); connect again, and look at what has happened.
///
/// A pin is `Block.PIN`, with the block's name as on the runtime.
pub struct Client(inner::Client);

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address = &self.0.endpoint.address;
        f.debug_tuple("Client").field(address).finish()
    }
}

fn instances(listed: Vec<Listed>) -> Vec<Instance> {
    let instance = |Listed { name, type_name }| Instance { name, type_name };
    listed.into_iter().map(instance).collect()
}

/// An empty name would stand for the device, and quotes or brackets would break the request.
fn name(text: &str) -> Result<&str> {
    match is_name(text) {
        true => Ok(text),
        false => Err(Error::input(format!("`{text}` is not a name")).help(NAME_RULE)),
    }
}

fn pin(text: &str) -> Result<&str> {
    Pin::parse(text).map(|_| text).map_err(Error::input)
}

impl Client {
    /// Connects to `host:port`. Each reply may take 3 s.
    pub async fn connect(address: &str) -> Result<Self> {
        Self::connect_with_timeout(address, DEFAULT_TIMEOUT).await
    }

    /// The same, with another time for each reply.
    pub async fn connect_with_timeout(address: &str, timeout: Duration) -> Result<Self> {
        let endpoint = Endpoint::parse(address, timeout)?;
        Ok(Self(inner::Client::connect(&endpoint).await?))
    }

    /// As the names of its types show.
    pub fn generation(&self) -> Generation {
        match self.0.dialect {
            Dialect::V2 => Generation::V2,
            Dialect::V3 => Generation::V3,
        }
    }

    /// The types that the runtime was built with.
    pub fn types(&self) -> &[String] {
        &self.0.types
    }

    /// The device's resources.
    pub async fn resources(&mut self) -> Result<Vec<Instance>> {
        Ok(instances(self.0.resources().await?))
    }

    /// A resource's blocks, or `None` if they are too many for one reply.
    ///
    /// Always `None` on 2.x, which crashes on a long listing and gives no way to tell the length beforehand.
    pub async fn blocks(&mut self, resource: &str) -> Result<Option<Vec<Instance>>> {
        guarded::require_resource(&mut self.0, name(resource)?).await?;
        let listing = self.0.listing(resource, Request::QueryBlocks).await?;
        Ok(listing.map(|reply| instances(reply.blocks())))
    }

    /// Reads a data pin.
    pub async fn read<T: Readable>(&mut self, resource: &str, data_pin: &str) -> Result<T> {
        let text = guarded::read(&mut self.0, name(resource)?, pin(data_pin)?).await?;
        T::from_text(&text).ok_or_else(|| {
            Error::input(format!(
                "`{data_pin}` holds {text}, which is no {}",
                T::TYPE
            ))
        })
    }

    /// Writes a data pin, and reads it back. Give the value the pin's own type.
    ///
    /// FORTE can zero a pin when it refuses a value, so the value is checked first, and the old one is put back.
    pub async fn write(
        &mut self,
        resource: &str,
        data_pin: &str,
        value: impl Into<Value>,
    ) -> Result<()> {
        let literal = value.into().to_string();
        guarded::write(
            &mut self.0,
            name(resource)?,
            pin(data_pin)?,
            &literal,
            false,
        )
        .await?;
        Ok(())
    }

    /// Fires an event exactly once, also while the resource is busy. It has to be running.
    pub async fn trigger(&mut self, resource: &str, event: &str) -> Result<()> {
        guarded::trigger(&mut self.0, name(resource)?, pin(event)?).await
    }

    /// Sends the lines of a boot file, with standard types in the runtime's own spelling.
    pub async fn load(&mut self, boot_file: &str) -> Result<()> {
        let source = Source::of_text("boot file", boot_file);
        boot::load(&mut self.0, &source).await.map(drop)
    }

    /// Creates a resource of the type `EMB_RES`.
    pub async fn create_resource(&mut self, resource: &str) -> Result<()> {
        let request = self.0.creation(name(resource)?, "EMB_RES");
        self.send("", request).await
    }

    /// Creates a block. A standard type may be spelt as in either generation.
    ///
    /// In a resource that is running, it ignores events until [`start_block`](Self::start_block).
    pub async fn create_block(
        &mut self,
        resource: &str,
        block: &str,
        type_name: &str,
    ) -> Result<()> {
        for part in type_name.split("::") {
            name(part)?;
        }
        let request = self.0.creation(name(block)?, type_name);
        self.send(name(resource)?, request).await
    }

    /// Connects an output to an input.
    ///
    /// On 3.x that is [`Harmful`](crate::ErrorKind::Harmful) once the resource's connections are too many to list,
    /// which can be from some 400 on. [`load`](Self::load) builds a new resource of any size.
    pub async fn connect_pins(&mut self, resource: &str, from: &str, to: &str) -> Result<()> {
        let request = Request::Connect {
            from: pin(from)?.into(),
            to: pin(to)?.into(),
        };
        self.send(name(resource)?, request).await
    }

    /// Deletes a connection. On 2.x that is [`Harmful`](crate::ErrorKind::Harmful) while its event is firing.
    pub async fn disconnect_pins(&mut self, resource: &str, from: &str, to: &str) -> Result<()> {
        let request = Request::Disconnect {
            from: pin(from)?.into(),
            to: pin(to)?.into(),
        };
        self.send(name(resource)?, request).await
    }

    /// Starts a resource. 2.x does not run one again that has been stopped.
    pub async fn start_resource(&mut self, resource: &str) -> Result<()> {
        self.command("", Command::Start, resource).await
    }

    /// Stops a resource. Start all its blocks first: FORTE stops halfway at one that is not running.
    pub async fn stop_resource(&mut self, resource: &str) -> Result<()> {
        self.command("", Command::Stop, resource).await
    }

    /// Deletes a resource that has been stopped, with all that is in it.
    pub async fn delete_resource(&mut self, resource: &str) -> Result<()> {
        self.send(
            "",
            Request::Delete {
                name: name(resource)?.into(),
            },
        )
        .await
    }

    /// Starts a block in a resource that is running.
    pub async fn start_block(&mut self, resource: &str, block: &str) -> Result<()> {
        self.command(name(resource)?, Command::Start, block).await
    }

    /// Stops a block.
    pub async fn stop_block(&mut self, resource: &str, block: &str) -> Result<()> {
        self.command(name(resource)?, Command::Stop, block).await
    }

    async fn command(&mut self, container: &str, command: Command, object: &str) -> Result<()> {
        let name = Some(name(object)?.into());
        self.send(container, Request::State { command, name }).await
    }

    async fn send(&mut self, resource: &str, request: Request) -> Result<()> {
        hazards::carry_out(&mut self.0, resource, request, Assurance::default()).await
    }
}
