//! How each of a station's three networks starts, and survives being killed.

use super::builder::Builder;
use crate::iec61499::standard::Dialect;

/// The event that starts a network in a resource that is already running.
pub const INIT: &str = "IF_USED.EI";
/// True from the end of a network's start until its resource is reset.
pub const READY: &str = "READY.Q";
/// The ports that a resource's `START` block feeds, each from its output of the same name.
pub const RESTART_PORTS: [&str; 2] = ["COLD", "WARM"];

/// The group that runs first when a network starts, and the one after it, which opens channels.
pub const BEGIN: &str = "IF_USED.EO0";
pub const OPEN: &str = "OPENING.EO1";

/// glibc keeps this many freed chunks of one size per thread, and overwrites only those.
const CACHED_CHUNKS: usize = 7;

/// A network starts once and never again.
///
/// KILL frees a subscriber's connection but not its note of a message that was still waiting, and
/// a subscriber that is opened again follows that note into freed memory. So after a reset the
/// network stays shut until a deployment replaces it. A reset clears outputs, but not what their
/// connections hold, which is how `IF_USED` remembers.
pub fn start_once(builder: &mut Builder) {
    for port in RESTART_PORTS {
        builder.event_input(port, &format!("From START.{port}"));
    }
    builder.block(
        "IF_USED",
        "E_SWITCH",
        &[("G", "USED.Q")],
        "Starts only once",
    );
    builder.block("USED", "E_SR", &[], "It has been started");
    builder.block("OPENING", "E_SPLIT", &[], "Then opens the channels");
    builder.block("READY", "E_SR", &[], "Started, and not reset since");
    builder.on("COLD", &[INIT]);
    builder.on(BEGIN, &["USED.S", "OPENING.EI"]);
    builder.on(OPEN, &["READY.S"]);
    builder.on("IF_USED.EO1", &["READY.R"]);
}

/// Publishers that never send. They have to be declared before the network's subscribers.
///
/// When 2.x kills a subscriber while another thread is publishing to it, that thread goes on to
/// read the freed list entry. That is fatal only if the allocator has overwritten the entry, which
/// glibc does to the first few chunks that are freed. These are killed first, and take those places.
pub fn cushion(builder: &mut Builder, dialect: Dialect, channel: &str) {
    if dialect == Dialect::V3 {
        return;
    }
    for number in 0..=CACHED_CHUNKS {
        let name = format!("CUSHION{number}");
        builder.publisher(
            &name,
            "TRUE",
            channel,
            &[],
            "Makes a KILL of this resource safe",
        );
        builder.on(OPEN, &[format!("{name}.INIT")]);
    }
}
