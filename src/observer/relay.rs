//! The network that passes the reporter's pings on to the application's resource.
//!
//! On 2.x a local PUBLISH locks its own resource and then the subscriber's, so two resources that
//! publish to each other deadlock sooner or later. The taps publish to the reporter at any time,
//! and so the reporter's pings take this way round. All three could still wait for each other, so
//! the reporter asks for a ping only when the last one is known to have left here.

use super::builder::Builder;
use super::lifecycle::{self, BEGIN, OPEN};
use super::station::Station;
use crate::iec61499::network::Composite;
use crate::iec61499::standard::Dialect;

/// The block that publishes to another resource.
pub const PUBLISHER: &str = "PING";

pub fn build(station: &Station, dialect: Dialect) -> Composite {
    let comment = format!("Pings {}", station.names.resource);
    let mut builder = Builder::named(&station.type_name("RELAY"), &comment);
    lifecycle::start_once(&mut builder);
    lifecycle::cushion(&mut builder, dialect, &station.channel("cushion"));
    builder.subscriber(
        "ASKED",
        "TRUE",
        &station.channel("ask"),
        0,
        "From the reporter",
    );
    builder.clock("CLOCK");
    let channel = station.channel("ping");
    builder.publisher(
        PUBLISHER,
        "TRUE",
        &channel,
        &["CLOCK.ET".into()],
        "To the taps",
    );
    builder.on(BEGIN, &["CLOCK.REQ"]);
    builder.on(OPEN, &["ASKED.INIT", "PING.INIT"]);
    builder.on("ASKED.IND", &["CLOCK.REQ", "PING.REQ"]);
    builder.finish()
}
