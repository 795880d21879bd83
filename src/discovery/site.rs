//! The devices that a route runs on, and the address at which they can reach this host.

use super::route::Route;
use crate::deploy::layout::is_local;
use crate::error::{Error, Result, some_of};
use crate::iec61499::events::Events;
use crate::plant::model::DEFAULT_PORT;
use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv4Addr, SocketAddr, UdpSocket};

/// Where FORTE listens unless it is told otherwise.
const USUAL_ADDRESS: &str = "127.0.0.1:61499";
/// So many ports are tried for reports, from the default one up.
const PORTS: u16 = 16;

/// The address of each, where the sources give one that no device before it has. Blocks that are
/// mapped to no device are under the empty name.
pub fn devices(events: &Events, route: &Route) -> BTreeMap<String, Option<String>> {
    let (mut devices, mut holders) = (BTreeMap::new(), HashMap::new());
    for step in &route.steps {
        for pin in step.onward.iter().map(|exit| exit.pin).chain([step.start]) {
            let resource = events.resource_of(pin);
            let is_its_own = |address: &String| {
                *holders
                    .entry(address.replace("localhost:", "127.0.0.1:"))
                    .or_insert(&resource.device)
                    == &resource.device
            };
            devices.insert(
                resource.device.clone(),
                resource.address.clone().filter(is_its_own),
            );
        }
    }
    devices
}

/// The same for watching, which needs every address.
pub fn addresses(events: &Events, route: &Route) -> Result<BTreeMap<String, String>> {
    let devices = devices(events, route);
    if devices.contains_key("") {
        return Err(
            Error::input("the path goes through blocks that are mapped to no device")
                .help("map them in the IDE, or give the boot file or the device that runs them"),
        );
    }
    let lacking: Vec<&String> = devices
        .iter()
        .filter(|(_, address)| address.is_none())
        .map(|(name, _)| name)
        .collect();
    let help = "add each running device as a source, as in `watch app.fboot 192.0.2.7:61499 …`; it is matched to the file that has its blocks";
    match (&lacking[..], devices.len()) {
        ([], _) => {}
        ([only], 1)
            if events
                .resources
                .iter()
                .all(|resource| resource.address.is_none()) =>
        {
            tracing::info!(
                "no source gives an address for `{only}`, so it is looked for at {USUAL_ADDRESS}; or {help}"
            )
        }
        _ => {
            return Err(Error::input(format!(
                "no source gives {} an address of its own",
                some_of(&lacking)
            ))
            .help(help));
        }
    }
    let or_usual =
        |(name, address): (String, Option<String>)| (name, address.unwrap_or(USUAL_ADDRESS.into()));
    Ok(devices.into_iter().map(or_usual).collect())
}

/// Connecting a UDP socket sends nothing, and shows the interface that the route to a host takes.
fn address_towards(device: &str) -> std::io::Result<IpAddr> {
    let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    socket.connect(device)?;
    Ok(socket.local_addr()?.ip())
}

/// A free address for reports that these devices can send to.
pub fn listen_address(addresses: &BTreeMap<String, String>) -> Result<SocketAddr> {
    let failed = |cause: String| {
        Error::system(format!("cannot choose an address for reports: {cause}"))
            .help("give one with --listen")
    };
    let host = match addresses.values().find(|address| !is_local(address)) {
        Some(remote) => {
            address_towards(remote).map_err(|cause| failed(format!("{remote}: {cause}")))?
        }
        None => Ipv4Addr::LOCALHOST.into(),
    };
    let mut all = (DEFAULT_PORT..DEFAULT_PORT + PORTS).map(|port| SocketAddr::new(host, port));
    all.find(|address| UdpSocket::bind(address).is_ok())
        .ok_or_else(|| failed(format!("the ports from {DEFAULT_PORT} on are in use")))
}
