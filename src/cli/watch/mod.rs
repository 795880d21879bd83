//! `watch`

mod heard;
mod learner;

use super::output::{Output, remark};
use super::signals::{Signals, after};
use super::terminal::{Detail, Feed, Terminal};
use super::{Exit, path};
use crate::deploy::session::{Depth, Site};
use crate::deploy::stations::Stations;
use crate::discovery::request::Ends;
use crate::discovery::route::Route;
use crate::discovery::sources::WATCH_NAME;
use crate::discovery::text::Frame;
use crate::discovery::{hints, site};
use crate::error::{Error, Result};
use crate::monitor::service::{Monitor, Options};
use crate::monitor::status::Learning;
use crate::plant::model::DEFAULT_PORT;
use learner::Learner;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

const PINS_LISTED: usize = 40;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    path: path::Arguments,
    /// How many items to learn the thresholds from
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = clap::value_parser!(u32).range(2..=100_000))]
    learn: u32,
    /// The UDP address that the devices report to [default: this host as they reach it, port 61550 or the next that is free]
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    listen: Option<SocketAddr>,
    /// Where to serve the dashboard, or `off` [default: 127.0.0.1:8061, if it is free]
    #[arg(long, value_name = "ADDRESS")]
    http: Option<String>,
    /// Write what was found and learnt as a plant file, with its samples beside it
    #[arg(long, value_name = "PLANT")]
    save: Option<PathBuf>,
    /// Stop after this long, counted from the start
    #[arg(long, value_parser = crate::input::quantity::duration)]
    duration: Option<Duration>,
    /// At the end, also remove the idle taps that FORTE 2.x keeps. Only for a line that then stands still
    #[arg(long)]
    purge: bool,
    /// Attach taps that are refused because they could overflow FORTE's event queue
    #[arg(long)]
    allow_crowding: bool,
    #[command(flatten)]
    detail: Detail,
}

fn address(text: &str) -> Result<SocketAddr, String> {
    let address = text
        .replace("localhost:", "127.0.0.1:")
        .parse::<SocketAddr>()
        .ok();
    address
        .filter(|address| address.port() > 0)
        .ok_or("give an address of this host with a port, such as 127.0.0.1:61550".into())
}

impl Arguments {
    /// Watches that run side by side need observers of their own, and so does a plant that is kept.
    /// Otherwise the name stays the same, so that taps which 2.x has kept are used again.
    fn plant_name(&self, listen: Option<SocketAddr>) -> String {
        let stem = self.save.as_ref().and_then(|path| path.file_stem());
        match (stem, listen.map(|listen| listen.port())) {
            (Some(stem), _) => format!("{WATCH_NAME}-{}", stem.to_string_lossy()),
            (None, Some(port)) if port != DEFAULT_PORT => format!("{WATCH_NAME}-{port}"),
            _ => WATCH_NAME.into(),
        }
    }

    fn frame(&self, ends: &Ends, route: &Route) -> Result<Frame> {
        let devices = site::addresses(&ends.events, route)?;
        let listen = self
            .listen
            .map_or_else(|| site::listen_address(&devices), Ok)?;
        let mut monitor = vec![("listen", listen.to_string())];
        monitor.extend(self.http.clone().map(|http| ("http", http)));
        Ok(Frame {
            heading: self.path.heading(),
            name: Some(self.plant_name(Some(listen))),
            limit: self.path.limit(),
            allows_crowding: self.allow_crowding,
            monitor,
            devices,
        })
    }
}

/// For when the path is not named, or only one end of it.
fn list_pins(arguments: &path::Arguments, ends: &Ends, output: Output) -> Result<Exit> {
    let likely = hints::likely(&ends.events, &ends.firsts, &ends.lasts.concat());
    let section = |title: &str, pins: &[String]| {
        let mut text = format!("{title}\n");
        text.extend(
            pins.iter()
                .take(PINS_LISTED)
                .map(|pin| format!("  {pin}\n")),
        );
        match pins.len() {
            0 => text + "  none was found; any event output will do\n",
            count if count > PINS_LISTED => {
                text + &format!("  and {} more; --json lists all\n", count - PINS_LISTED)
            }
            _ => text,
        }
    };
    output.result(&likely, || {
        section("Likely sources, for --from:", &likely.sources)
            + &section("Likely sinks, for --to:", &likely.sinks)
    })?;
    if arguments.from.is_empty() && arguments.to.is_empty() && arguments.within.is_none() {
        return Ok(Exit::Done);
    }
    Err(Error::input("a path needs both --from and --to"))
}

pub async fn run(arguments: &Arguments, output: Output) -> Result<Exit> {
    let (mut signals, mut end) = (
        Signals::listen()?,
        std::pin::pin!(after(arguments.duration)),
    );
    if let Some(path) = &arguments.save {
        learner::earlier_file(path)?;
    }
    let ends = arguments
        .path
        .find(&arguments.plant_name(arguments.listen))
        .await?;
    if !arguments.path.has_both_ends() {
        return list_pins(&arguments.path, &ends, output);
    }
    let route = Route::between(&ends)?;
    if arguments.path.within.is_none() {
        return Err(
            Error::input("there is a path, but no deadline").help("add it as in --within 1730ms")
        );
    }
    let (frame, goal) = (arguments.frame(&ends, &route)?, arguments.learn as usize);
    let mut learner = Learner::open(ends.events, route, frame, goal).await?;
    let plan = learner.first_plan()?;
    learner.refuse_crowding(&plan)?;
    let options = Options {
        deploy: true,
        outward: true,
        learning: Some(Learning { items: 0, goal }),
        ..Options::default()
    };
    let (monitor, batches) = Monitor::start(plan.clone(), options).await?;
    remark(&learner.introduction(&plan));
    if let Some(dashboard) = &monitor.dashboard {
        remark(&format!("the dashboard is at {dashboard}"));
    }
    let feed = Feed {
        batches,
        stop: Some(monitor.stop.clone()),
        also: learner.listener(),
    };
    let terminal = Terminal::start(&plan.plant, output, arguments.detail, feed);
    let save = arguments.save.as_deref();
    let mut saved = None;
    loop {
        tokio::select! {
            // A lesson is never cut short, since it may be using a management port.
            () = learner.next_lesson() => {}
            _ = signals.next() => break,
            () = &mut end => break,
            () = monitor.stop.cancelled() => break,
        }
        if learner.teach(&monitor).await {
            saved = save.map(|path| learner.save(path));
            learner.finish(&monitor).await;
        }
    }
    // The service stays off the ports from here on, so nothing puts the observers back.
    let reservation = monitor.ports.reserve().await;
    let watched = monitor.finish().await;
    let site = Site::of(&plan.plant).purging(arguments.purge);
    let cleaned = tokio::select! {
        cleaned = clean_up(&site) => cleaned,
        _ = signals.next() => Err(Error::system("stopped before the observers were removed")),
    };
    // Work that is still queued for a port must not get it before the process ends.
    std::mem::forget(reservation);
    let cleaned = cleaned.map_err(|error| {
        error.note("what is left is harmless, and the next `watch` of these devices removes it")
    });
    watched?;
    let saved = saved
        .or_else(|| save.map(|path| learner.save(path)))
        .unwrap_or(Ok(()));
    Error::all(
        [terminal.finish().await, cleaned, saved]
            .into_iter()
            .filter_map(Result::err),
    )
    .map(|()| Exit::Done)
}

async fn clean_up(site: &Site) -> Result<()> {
    let (outcome, cleaned) = site.restore(&Stations::new(), Depth::Apply).await;
    for note in outcome.notes {
        remark(&format!(
            "note: {}",
            note.replace("`undeploy --purge`", "`watch --purge`")
        ));
    }
    cleaned
}
