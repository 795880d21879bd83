//! Requests that a user asks for, with the checks that keep a slip from harming the application.

use super::client::Client;
use super::fence::{self, Fence};
use super::reply::{Listed, Reply};
use super::request::Request;
use super::watches;
use crate::error::{Error, Result, suggest};
use crate::iec61499::standard::Dialect;
use crate::iec61499::value::{REAL, STRING, Value, WSTRING};

/// With more blocks than this, the connections may fill the 64 KiB at which 2.x overruns its heap.
const SAFE_BLOCKS_ON_V2: usize = 150;

/// The same where each block may also lead to a tap, which takes six connections or more.
const SAFE_TAPPED_BLOCKS_ON_V2: usize = 60;

pub struct Contents {
    pub blocks: Vec<Listed>,
    /// `None` when it was not safe to ask.
    pub connections: Option<Vec<(String, String)>>,
    pub whole: bool,
}

pub async fn require_resource(client: &mut Client, resource: &str) -> Result<()> {
    let resources = client.resources().await?;
    if resources.iter().any(|listed| listed.name == resource) {
        return Ok(());
    }
    let help = suggest(
        resource,
        resources.iter().map(|listed| listed.name.as_str()),
    );
    Err(Error::input(format!("{} has no resource `{resource}`", client.endpoint)).help(help))
}

/// Lists a resource on any runtime. Only for when the user asks for a listing: see [`Client::listing`].
///
/// `has_idle_taps` is for a caller that knows of some.
pub async fn contents(
    client: &mut Client,
    resource: &Listed,
    has_idle_taps: bool,
) -> Result<Contents> {
    let reply = client.send(&resource.name, Request::QueryBlocks).await?;
    let blocks = reply.blocks();
    // A 2.x listing that overran has lost its beginning, where the START block is.
    let has_beginning = !resource.type_name.ends_with("EMB_RES")
        || blocks.iter().any(|block| block.name == "START");
    let whole = reply.looks_whole() && has_beginning;
    let is_tapped = client
        .resources()
        .await?
        .iter()
        .any(|listed| listed.name.starts_with("FC_"));
    let most = if is_tapped || has_idle_taps {
        SAFE_TAPPED_BLOCKS_ON_V2
    } else {
        SAFE_BLOCKS_ON_V2
    };
    let safe = client.dialect == Dialect::V3 || (whole && blocks.len() <= most);
    let connections = if safe {
        Some(
            client
                .send(&resource.name, Request::QueryConnections)
                .await?,
        )
    } else {
        None
    };
    let whole = whole && connections.as_ref().is_none_or(Reply::looks_whole);
    if !whole {
        tracing::warn!(
            "the listing of `{}` on {} was cut at 64 KiB and is incomplete",
            resource.name,
            client.endpoint
        );
    }
    Ok(Contents {
        blocks,
        connections: connections.map(|reply| reply.connections()),
        whole,
    })
}

/// Sends any request, first ruling out the mistakes that 3.x punishes.
pub async fn send(client: &mut Client, resource: &str, request: Request) -> Result<()> {
    let refuse = |client: &Client, why: &str| {
        Error::harmful(format!("will not {request} on {}: {why}", client.endpoint))
    };
    let is_v3 = client.dialect == Dialect::V3;
    match &request {
        // A name that is not found stands for the container: the device exits, or the resource stops.
        Request::State {
            name: Some(name), ..
        } if resource.is_empty() => require_resource(client, name).await?,
        Request::State {
            name: Some(name), ..
        } if is_v3 => {
            let blocks = client.send(resource, Request::QueryBlocks).await?.blocks();
            if !blocks.iter().any(|block| block.name == *name) {
                let help = suggest(name, blocks.iter().map(|block| block.name.as_str()));
                return Err(refuse(client, "no such block is listed").help(help));
            }
        }
        Request::Create { name, .. } if is_v3 && resource.is_empty() && name.contains('.') => {
            return Err(refuse(
                client,
                "a dot in a resource's name makes FORTE crash when watches are read",
            ));
        }
        // Either mistake spoils the count that decides whether the target can ever be deleted.
        Request::Connect { from, to } | Request::Disconnect { from, to } if is_v3 => {
            let Some(listing) = client.listing(resource, Request::QueryConnections).await? else {
                return Err(refuse(
                    client,
                    "the resource has too many connections to list, so the request cannot be checked",
                ));
            };
            let exists = listing
                .connections()
                .iter()
                .any(|(a, b)| a == from && b == to);
            if exists == matches!(request, Request::Connect { .. }) {
                return Err(refuse(
                    client,
                    if exists {
                        "the connection exists"
                    } else {
                        "there is no such connection"
                    },
                ));
            }
        }
        _ => {}
    }
    client.send(resource, request).await?;
    Ok(())
}

pub async fn read(client: &mut Client, resource: &str, pin: &str) -> Result<String> {
    if let Some(value) = client.read(resource, pin).await? {
        return Ok(value);
    }
    require_resource(client, resource).await?;
    Err(Error::input(format!(
        "{} has no data pin `{pin}` in `{resource}`",
        client.endpoint
    )))
}

/// Refuses a literal that is of another kind than the pin's present value. Returns that value.
pub async fn check_value(
    client: &mut Client,
    resource: &str,
    pin: &str,
    literal: &str,
) -> Result<String> {
    let before = read(client, resource, pin).await?;
    let (present, wanted) = (Value::parse(&before), Value::parse(literal));
    let fits = match (&present, &wanted) {
        (None, _) | (_, Some(Value::Text(..))) if !before.starts_with("T#") => {
            !literal.is_empty() && literal != "$e"
        }
        (Some(Value::Time(_)), wanted) => matches!(wanted, Some(Value::Time(_))),
        (Some(Value::Bool(_)), wanted) => wanted
            .as_ref()
            .and_then(Value::number)
            .is_some_and(|n| n == 0.0 || n == 1.0),
        (_, wanted) => wanted
            .as_ref()
            .is_some_and(|wanted| !matches!(wanted, Value::Time(_))),
    };
    if !fits {
        let error = Error::input(format!(
            "`{literal}` is not a value for `{pin}`, which holds {before}"
        ));
        return Err(error.help(
            "write an IEC 61131-3 literal of the pin's type, such as T#20ms, 12.5, TRUE or 'text'",
        ));
    }
    Ok(before)
}

/// Whether a pin that reads as `text` holds this literal.
pub fn holds(text: &str, literal: &str) -> bool {
    // A REAL pin reads back with fewer digits than were written.
    let is_same = |wanted: Value| match wanted {
        Value::Real(_, number) => Value::Real(&REAL, number).reads_as(text),
        _ => wanted.reads_as(text) || Value::parse(text) == Some(wanted),
    };
    text == literal || Value::parse(literal).is_some_and(is_same)
}

fn spelt_safely(literal: &str) -> String {
    match Value::parse(literal) {
        Some(time @ Value::Time(_)) => time.literal(),
        Some(Value::Text(of, _)) if *of == STRING => in_latin_1(literal),
        _ => literal.into(),
    }
}

/// A STRING has one byte for each character, and FORTE would store each byte of UTF-8 as one.
fn in_latin_1(literal: &str) -> String {
    let mut spelt = String::new();
    for character in literal.chars() {
        match u8::try_from(character) {
            Ok(code) if !code.is_ascii() => spelt += &format!("${code:02X}"),
            _ => spelt.push(character),
        }
    }
    spelt
}

/// Gives a pin the value that it read as before. Text reads without its quotes, which 3.x needs.
async fn put_back(client: &mut Client, resource: &str, pin: &str, before: &str) -> Result<()> {
    let quoted =
        [&STRING, &WSTRING].map(|of| spelt_safely(&Value::Text(of, before.into()).literal()));
    for literal in [spelt_safely(before)].into_iter().chain(quoted) {
        let now = client.read(resource, pin).await?;
        if now.is_none_or(|now| now == before) {
            break;
        }
        let pin = pin.into();
        client
            .attempt(resource, Request::Write { pin, literal })
            .await?;
    }
    Ok(())
}

/// Writes or forces a value, and returns what the pin reads afterwards.
///
/// A literal that FORTE cannot parse may leave the pin at zero, so it is checked against the pin's present value
/// first, and that value is put back if the device refuses all the same.
pub async fn write(
    client: &mut Client,
    resource: &str,
    pin: &str,
    literal: &str,
    force: bool,
) -> Result<String> {
    let before = check_value(client, resource, pin, literal).await?;
    let wanted = Value::parse(literal);
    if let Some(Value::Text(of, text)) = &wanted
        && **of == STRING
        && let Some(character) = text.chars().find(|&each| u8::try_from(each).is_err())
    {
        let error = Error::input(format!(
            "a STRING such as `{pin}` cannot hold `{character}`"
        ));
        return Err(error.help("keep to the characters of Latin-1"));
    }
    let request = |literal| {
        if force {
            Request::Force {
                pin: pin.into(),
                literal,
            }
        } else {
            Request::Write {
                pin: pin.into(),
                literal,
            }
        }
    };
    if let Err(fault) = client.send(resource, request(spelt_safely(literal))).await {
        if client.is_connected() {
            put_back(client, resource, pin, &before).await?;
        }
        return Err(fault.into());
    }
    let after = client.read(resource, pin).await?.unwrap_or_default();
    if wanted.is_some() && !holds(&after, literal) {
        let error = Error::system(format!(
            "`{pin}` on {} reads {after} after {literal} was written",
            client.endpoint
        ));
        return Err(error.help("a pin with a connection takes its value from there"));
    }
    Ok(after)
}

/// Fires an event input, or the inputs behind an event output, exactly once.
pub async fn trigger(client: &mut Client, resource: &str, pin: &str) -> Result<()> {
    let direct = Request::Trigger { pin: pin.into() };
    require_resource(client, resource).await?;
    // 3.x would keep the event, and fire it when the resource starts.
    watches::require_running(client, resource).await?;
    // Only an input goes through the slot of 2.x, and only an input can be connected to.
    if client.dialect == Dialect::V2
        && Fence::is_possible(client)
        && fence::fire(client, resource, pin).await?
    {
        return Ok(());
    }
    client.send(resource, direct).await?;
    Ok(())
}
