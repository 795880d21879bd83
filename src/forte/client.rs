//! A connection to one device's management port: one request at a time, and never one twice.

use super::codec::StringCodec;
use super::reply::{Listed, Reply, Watched};
use super::request::{Command, Request};
use crate::error::{Error, ErrorKind};
use crate::iec61499::names::{has_port, short_type};
use crate::iec61499::standard::{Dialect, moved_type, plain_name};
use crate::iec61499::value::Value;
use futures_util::{SinkExt, StreamExt};
use std::io;
use std::time::Duration;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::codec::Framed;

/// Where a device is, and what to call it in messages.
#[derive(Debug, Clone, PartialEq)]
pub struct Endpoint {
    pub name: String,
    pub address: String,
    pub timeout: Duration,
}

pub const DEFAULT_TIMEOUT: Duration = Duration::from_secs(3);
/// What fits into the 1,500 bytes that FORTE receives at a time.
const LONGEST_REQUEST: usize = 1490;
/// Long enough for FORTE to notice that the previous client has left.
const PATIENCE: Duration = Duration::from_millis(1500);

impl Endpoint {
    /// For an address as the user has written it.
    pub fn parse(address: &str, timeout: Duration) -> Result<Self, Error> {
        if !has_port(address) {
            return Err(Error::input(format!(
                "`{address}` is not a host and port, such as 127.0.0.1:61499"
            )));
        }
        Ok(Self {
            timeout,
            ..Self::at(address)
        })
    }

    pub fn at(address: &str) -> Self {
        Self {
            name: address.into(),
            address: address.into(),
            timeout: DEFAULT_TIMEOUT,
        }
    }
}

impl std::fmt::Display for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.name == self.address {
            write!(f, "device {}", self.address)
        } else {
            write!(f, "device `{}` ({})", self.name, self.address)
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum Cause {
    #[error("cannot be reached: {0}")]
    Unreachable(io::Error),
    #[error("closed the connection at once")]
    Busy,
    /// The request may or may not have been carried out.
    #[error("broke off when asked to {0}: {1}")]
    Link(Request, io::Error),
    #[error("timed out when asked to {0}")]
    Timeout(Request),
    #[error("does not answer like FORTE: {0}")]
    Malformed(String),
    #[error("was not sent a request longer than {LONGEST_REQUEST} bytes, which can hang its port")]
    TooLong,
    #[error("refused to {0}: {1}")]
    Refused(Request, String),
}

#[derive(Debug, thiserror::Error)]
#[error("{device} {cause}")]
pub struct Fault {
    device: String,
    pub cause: Box<Cause>,
}

impl From<Fault> for Error {
    fn from(fault: Fault) -> Self {
        let error = Error::system(fault.to_string());
        match *fault.cause {
            Cause::Busy => error
                .of_kind(ErrorKind::Busy)
                .help("FORTE serves one management client at a time; is 4diac IDE monitoring it?"),
            Cause::Unreachable(_) => error
                .of_kind(ErrorKind::Unreachable)
                .help("is FORTE running, and listening on that port?"),
            Cause::Malformed(_) => error
                .of_kind(ErrorKind::NotForte)
                .help("is that FORTE's management port?"),
            Cause::Link(..) => error.of_kind(ErrorKind::Disconnected),
            Cause::Timeout(_) => error.of_kind(ErrorKind::Timeout),
            Cause::Refused(..) => error.of_kind(ErrorKind::Refused),
            Cause::TooLong => error,
        }
    }
}

pub struct Client {
    pub endpoint: Endpoint,
    pub dialect: Dialect,
    pub types: Vec<String>,
    /// Gone once an exchange has failed: a late reply would be taken for the answer to the next request.
    link: Option<Framed<TcpStream, StringCodec>>,
    sent: u32,
}

impl Client {
    pub async fn connect(endpoint: &Endpoint) -> Result<Self, Fault> {
        let (deadline, mut pause) = (Instant::now() + PATIENCE, Duration::from_millis(2));
        loop {
            match Self::connect_once(endpoint).await {
                Err(fault)
                    if matches!(*fault.cause, Cause::Busy) && Instant::now() + pause < deadline =>
                {
                    sleep(pause).await
                }
                outcome => return outcome,
            }
            pause *= 3;
        }
    }

    /// Each attempt can cost a client that holds the port one request, so this is for what can wait.
    pub async fn connect_once(endpoint: &Endpoint) -> Result<Self, Fault> {
        let mut client = Self {
            endpoint: endpoint.clone(),
            dialect: Dialect::V2,
            types: Vec::new(),
            link: None,
            sent: 0,
        };
        let stream = timeout(endpoint.timeout, TcpStream::connect(&endpoint.address))
            .await
            .unwrap_or_else(|late| Err(late.into()));
        let stream = stream.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
        client.link = Some(Framed::new(
            stream.map_err(|cause| client.fault(Cause::Unreachable(cause)))?,
            StringCodec,
        ));
        // Besides telling the dialect, this long reply grows the buffer into which 2.x copies a STRING unchecked.
        client.types = match client.send("", Request::QueryTypes).await {
            Err(fault) if matches!(*fault.cause, Cause::Link(..)) => {
                return Err(client.fault(Cause::Busy));
            }
            reply => reply?.types(),
        };
        if client
            .types
            .iter()
            .any(|name| name.starts_with("iec61499::"))
        {
            client.dialect = Dialect::V3;
        }
        Ok(client)
    }

    fn fault(&self, cause: Cause) -> Fault {
        Fault {
            device: self.endpoint.to_string(),
            cause: Box::new(cause),
        }
    }

    pub fn is_connected(&self) -> bool {
        self.link.is_some()
    }

    /// `resource` is empty for the device itself.
    pub async fn send(&mut self, resource: &str, request: Request) -> Result<Reply, Fault> {
        self.sent = self.sent % 9_999_999 + 1;
        let xml = request.to_xml(self.sent);
        // A Lua type has no other way onto 2.x, which puts it together if its pieces fall well.
        let may_be_long = self.dialect == Dialect::V2 && matches!(request, Request::Other { .. });
        if !may_be_long && resource.len() + xml.len() > LONGEST_REQUEST {
            return Err(self.fault(Cause::TooLong));
        }
        let Some(mut link) = self.link.take() else {
            return Err(self.fault(Cause::Link(request, io::ErrorKind::NotConnected.into())));
        };
        tracing::trace!(device = self.endpoint.name, "> {resource};{xml}");
        let exchange = exchange(&mut link, [resource, &xml], self.endpoint.timeout / 3);
        let text = match timeout(self.endpoint.timeout, exchange).await {
            Ok(Ok(text)) => text,
            Ok(Err(cause)) if cause.kind() == io::ErrorKind::InvalidData => {
                return Err(self.fault(Cause::Malformed(cause.to_string())));
            }
            Ok(Err(cause)) => return Err(self.fault(Cause::Link(request, cause))),
            Err(_) => return Err(self.fault(Cause::Timeout(request))),
        };
        tracing::trace!(device = self.endpoint.name, "< {text:?}");
        let reply = Reply::parse(text)
            .map_err(|start| self.fault(Cause::Malformed(format!("its reply begins {start:?}"))))?;
        if reply.answers_another_than(self.sent) {
            return Err(self.fault(Cause::Link(
                request,
                io::Error::other("it answered another request"),
            )));
        }
        self.link = Some(link);
        match reply.refusal() {
            Some(reason) => Err(self.fault(Cause::Refused(request, reason))),
            None => Ok(reply),
        }
    }

    /// For requests where "no" is an answer: the inner error is the device's reason.
    pub async fn ask(
        &mut self,
        resource: &str,
        request: Request,
    ) -> Result<Result<Reply, String>, Fault> {
        match self.send(resource, request).await {
            Ok(reply) => Ok(Ok(reply)),
            Err(fault) => match *fault.cause {
                Cause::Refused(_, reason) => Ok(Err(reason)),
                _ => Err(fault),
            },
        }
    }

    /// `None` if there is no such data pin.
    pub async fn read(&mut self, resource: &str, pin: &str) -> Result<Option<String>, Fault> {
        let reply = self
            .ask(resource, Request::Read { pin: pin.into() })
            .await?;
        // An empty STRING comes back as a reply without a body.
        Ok(reply.ok().map(|reply| reply.value().unwrap_or_default()))
    }

    /// `None` if there is no such pin, or it holds no whole number.
    pub async fn read_count(&mut self, resource: &str, pin: &str) -> Result<Option<u64>, Fault> {
        Ok(
            match self
                .read(resource, pin)
                .await?
                .as_deref()
                .and_then(Value::parse)
            {
                Some(Value::Int(_, number)) => number.try_into().ok(),
                _ => None,
            },
        )
    }

    pub async fn write(&mut self, resource: &str, pin: &str, value: &Value) -> Result<(), Fault> {
        let request = Request::Write {
            pin: pin.into(),
            literal: value.literal(),
        };
        self.send(resource, request).await.map(drop)
    }

    /// Returns whether the request was carried out, for when a refusal is as good.
    pub async fn attempt(&mut self, resource: &str, request: Request) -> Result<bool, Fault> {
        Ok(self.ask(resource, request).await?.is_ok())
    }

    /// Returns whether the state changed. The object must exist: on 3.x a name that is not found
    /// can stand for its container.
    pub async fn command(
        &mut self,
        resource: &str,
        command: Command,
        name: &str,
    ) -> Result<bool, Fault> {
        self.attempt(
            resource,
            Request::State {
                command,
                name: Some(name.into()),
            },
        )
        .await
    }

    /// The request that creates a standard block or resource, in this runtime's spelling.
    pub fn creation(&self, name: &str, type_name: &str) -> Request {
        let type_name = self
            .resolve_type(type_name)
            .unwrap_or_else(|| type_name.into());
        Request::Create {
            name: name.into(),
            type_name,
        }
    }

    pub async fn resources(&mut self) -> Result<Vec<Listed>, Fault> {
        Ok(self.send("", Request::QueryBlocks).await?.blocks())
    }

    pub async fn watches(&mut self) -> Result<Vec<Watched>, Fault> {
        Ok(self.send("", Request::ReadWatches).await?.watches())
    }

    /// A listing of a resource, if one can be had safely and whole.
    ///
    /// Never on 2.x: building a listing of more than 64 KiB overruns its heap, and nothing tells the size beforehand.
    pub async fn listing(
        &mut self,
        resource: &str,
        query: Request,
    ) -> Result<Option<Reply>, Fault> {
        if self.dialect == Dialect::V2 {
            return Ok(None);
        }
        Ok(Some(self.send(resource, query).await?).filter(Reply::looks_whole))
    }

    /// This runtime's name for a type spelt in either dialect, if it has the type.
    pub fn resolve_type(&self, type_name: &str) -> Option<String> {
        let plain = plain_name(type_name);
        let wanted = match moved_type(&plain) {
            Some(moved) if self.dialect == Dialect::V3 => format!("F_MOVE_1{}", moved.name),
            _ => plain,
        };
        let unhashed = type_name.split('#').next().unwrap_or(type_name);
        if self.types.iter().any(|known| known == unhashed) {
            return Some(type_name.into());
        }
        let in_package = |known: &str| {
            format!(
                "{}{wanted}",
                known
                    .rsplit_once("::")
                    .map_or(String::new(), |(package, _)| format!("{package}::"))
            )
        };
        // A generic type is listed once, as `GEN_PUBLISH`, and created by names such as `PUBLISH_4`.
        let makes = |known: &str| {
            let suffix = short_type(known)
                .strip_prefix("GEN_")
                .and_then(|stem| wanted.strip_prefix(stem)?.strip_prefix('_'));
            suffix.is_some_and(|suffix| suffix.starts_with(|c: char| c.is_ascii_digit()))
        };
        let exact = self.types.iter().find(|known| short_type(known) == wanted);
        exact
            .or_else(|| self.types.iter().find(|known| makes(known)))
            .map(|known| in_package(known))
    }
}

/// FORTE overlooks a request that arrives just as another client tries to connect, and answers it in
/// place of the next. So when no reply comes, a request follows that changes nothing.
async fn exchange(
    link: &mut Framed<TcpStream, StringCodec>,
    request: [&str; 2],
    usual: Duration,
) -> io::Result<String> {
    const REMINDER: u32 = 10_000_000;
    link.send(&request).await?;
    let mut has_reminded = false;
    loop {
        match timeout(usual, link.next()).await {
            Ok(None) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(Some(Ok(text))) if text.starts_with(&format!("<Response ID=\"{REMINDER}\"")) => {}
            Ok(Some(reply)) => return reply,
            Err(_) if std::mem::replace(&mut has_reminded, true) => {}
            Err(_) => {
                link.send(&["", &Request::QueryTypes.to_xml(REMINDER)])
                    .await?
            }
        }
    }
}
