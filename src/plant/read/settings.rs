//! `[monitor]`, `[mqtt]` and `[devices]`.

use super::Devices;
use crate::error::Result;
use crate::forte::client::{DEFAULT_TIMEOUT, Endpoint};
use crate::input::quantity::Unit;
use crate::plant::model::{DEFAULT_PORT, Device, Http, Monitor, Mqtt};
use crate::plant::tree::{Data, Field, Node};
use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

const DEFAULT_LISTEN: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::LOCALHOST), DEFAULT_PORT);

fn host_and_port(text: &str) -> Result<(String, u16), String> {
    let (host, port) = text.rsplit_once(':').unwrap_or_default();
    match port.parse() {
        Ok(port) if !host.is_empty() && !host.contains([' ', '/', '@']) => Ok((host.into(), port)),
        _ => Err(format!(
            "`{text}` is not a host and port, such as 127.0.0.1:61499"
        )),
    }
}

fn local_address(text: &str) -> Result<SocketAddr, String> {
    let address = text
        .replace("localhost:", "127.0.0.1:")
        .parse::<SocketAddr>()
        .ok();
    address
        .filter(|address| !address.ip().is_multicast())
        .ok_or(format!(
            "`{text}` is not an address of this host with a port, such as 127.0.0.1:61550"
        ))
}

fn at_least(field: Field<'_>, least: Duration) -> Result<Duration> {
    let too_short = || field.error(format!("`{}` must be at least {least:?}", field.key()));
    Some(field.duration()?)
        .filter(|duration| *duration >= least)
        .ok_or_else(too_short)
}

fn size(field: Field<'_>) -> Result<u64> {
    let bytes = field.quantity()?.value_in(&Unit::parse("B"));
    match bytes {
        Some(bytes) if bytes >= 1e6 => Ok(bytes as u64),
        _ => Err(field.error("write a size of 1 MB or more, such as \"500 MB\" or \"2 GB\"")),
    }
}

pub fn monitor(root: Field<'_>) -> Result<Monitor> {
    let empty = Node::new("monitor", 0, Data::Table(Vec::new()));
    let table = root.get("monitor").unwrap_or(Field {
        node: &empty,
        source: root.source,
    });
    table.table(&[
        "listen",
        "advertise",
        "http",
        "silence",
        "retention",
        "journal_size",
    ])?;
    let http = |text: &str| {
        if matches!(text, "off" | "false") {
            Ok(Http::Off)
        } else {
            local_address(text).map(Http::At)
        }
    };
    Ok(Monitor {
        at: table.node.at,
        listen: table
            .maybe("listen", |field| field.parsed(local_address))?
            .unwrap_or(DEFAULT_LISTEN),
        advertise: table.maybe("advertise", Field::string)?,
        http: table
            .maybe("http", |field| field.parsed(http))?
            .unwrap_or(Http::Default),
        silence: table
            .maybe("silence", |field| {
                at_least(field, Duration::from_millis(1500))
            })?
            .unwrap_or(Duration::from_millis(3500)),
        retention: table
            .maybe("retention", |field| at_least(field, Duration::from_secs(1)))?
            .unwrap_or(Duration::from_secs(30 * 86_400)),
        journal_size: table.maybe("journal_size", size)?,
    })
}

pub fn mqtt(table: Field<'_>) -> Result<Mqtt> {
    if let Some(password) = table.get("password") {
        let error = crate::error::Error::input("secrets do not belong in the plant file")
            .at(table.source.line_of(password.node.at));
        return Err(error.help("name an environment variable with `password_env`"));
    }
    table.table(&["broker", "prefix", "ca_file", "username", "password_env"])?;
    let (tls, (host, port)) = table.need("broker")?.parsed(|text| {
        let (scheme, rest) = text.split_once("://").unwrap_or(("mqtt", text));
        let tls = ["mqtt", "mqtts"]
            .iter()
            .position(|known| *known == scheme)
            .ok_or("write mqtt://host:port or mqtts://host:port")?
            == 1;
        let default_port = if tls { 8883 } else { 1883 };
        Ok((
            tls,
            host_and_port(&if rest.contains(':') {
                rest.into()
            } else {
                format!("{rest}:{default_port}")
            })?,
        ))
    })?;
    let prefix = |text: &str| match text.contains(['+', '#', '\0']) || text.starts_with('$') {
        true => Err("a topic cannot hold + or #, or begin with $".into()),
        false => Ok(text.trim_end_matches('/').to_owned()),
    };
    if let Some(ca_file) = table.get("ca_file").filter(|_| !tls) {
        return Err(ca_file.error("`ca_file` needs a broker address that begins with mqtts://"));
    }
    if table.get("password_env").is_some() {
        table.need("username")?;
    }
    Ok(Mqtt {
        host,
        port,
        tls,
        ca_file: table.maybe("ca_file", |field| {
            Ok(table.source.path.with_file_name("").join(field.text()?))
        })?,
        prefix: table
            .maybe("prefix", |field| field.parsed(prefix))?
            .unwrap_or_else(|| "forte-contracts".into()),
        username: table.maybe("username", Field::string)?,
        password_env: table.maybe("password_env", Field::string)?,
    })
}

pub fn device(table: Field<'_>) -> Result<(String, Device)> {
    table.table(&["address", "sender", "timeout", "allow_crowding"])?;
    let (host, port) = table.need("address")?.parsed(host_and_port)?;
    let timeout = table
        .maybe("timeout", |field| {
            at_least(field, Duration::from_millis(10))
        })?
        .unwrap_or(DEFAULT_TIMEOUT);
    let sender = table.maybe("sender", |field| {
        field.parsed(|text| {
            text.parse()
                .map_err(|_| format!("`{text}` is not an IP address"))
        })
    })?;
    let endpoint = Endpoint {
        name: table.key().into(),
        address: format!("{host}:{port}"),
        timeout,
    };
    let device = Device {
        endpoint,
        sender,
        allows_crowding: table.flag("allow_crowding")?,
    };
    Ok((table.key().into(), device))
}

/// FORTE serves one client, so two names for one device would lock each other out.
pub fn refuse_shared_addresses(root: Field<'_>, devices: &Devices) -> Result<()> {
    let mut seen = HashMap::new();
    for (name, device) in devices {
        if let Some(other) = seen.insert(
            device.endpoint.address.replace("localhost:", "127.0.0.1:"),
            name,
        ) {
            let error = root
                .need("devices")?
                .need(name)?
                .error(format!("`{name}` has the same address as `{other}`"));
            return Err(
                error.help("declare the device once, and name it in each of its components")
            );
        }
    }
    Ok(())
}
