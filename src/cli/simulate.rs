//! `simulate`

use super::Exit;
use super::output::Output;
use super::signals::{Signals, after};
use crate::error::Result;
use crate::iec61499::standard::Dialect;
use crate::input::source::Source;
use crate::simulator::{Quirks, Simulator};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
pub struct Arguments {
    /// The management address; port 0 picks a free one
    #[arg(long, default_value = "127.0.0.1:61499")]
    listen: SocketAddr,
    /// The FORTE generation to answer as: 2 or 3 [default: that of the boot file, or 3]
    #[arg(long, value_parser = super::dialect)]
    dialect: Option<Dialect>,
    /// A boot file to start with
    #[arg(long, value_name = "FILE")]
    boot: Option<PathBuf>,
    /// Stop after this long
    #[arg(long, value_parser = crate::input::quantity::duration)]
    duration: Option<Duration>,
    /// Make F_TAN hold its resource for IN milliseconds, like a block that computes
    #[arg(long)]
    slow_tan: bool,
    /// Let the device's clock wrap round after this long
    #[arg(long, value_parser = crate::input::quantity::duration)]
    clock_period: Option<Duration>,
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let (mut signals, boot) = (
        Signals::listen()?,
        arguments.boot.as_deref().map(Source::read).transpose()?,
    );
    let of_file = boot
        .as_ref()
        .map(crate::forte::boot::parse)
        .transpose()?
        .map(|lines| crate::forte::boot::dialect(&lines));
    let dialect = arguments.dialect.or(of_file).unwrap_or(Dialect::V3);
    let quirks = Quirks {
        slow_tangent: arguments.slow_tan,
        clock_period: arguments.clock_period,
        ..Quirks::default()
    };
    let simulator = Simulator::start(arguments.listen, dialect, boot.as_ref(), quirks).await?;
    let json = serde_json::json!({ "simulator": true, "address": simulator.address, "dialect": dialect.to_string() });
    output.result(&json, || {
        format!(
            "simulator (not FORTE) in the {dialect} dialect, listening on {}\n",
            simulator.address
        )
    })?;
    tokio::select! {
        _ = signals.next() => {}
        ended = simulator.ended() => ended?,
        () = after(arguments.duration) => {}
    }
    Ok(Exit::Done)
}
