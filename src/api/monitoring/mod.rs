//! The monitor inside your own program, as a stream of events. It needs a tokio runtime.
//!
//! ```no_run
//! use forte_contracts::monitoring::{EventKind, Monitor, Options, Verdict};
//! use forte_contracts::planning::Plant;
//!
//! # async fn example() -> Result<(), forte_contracts::Error> {
//! let plant = Plant::load("plant.toml")?;
//! let mut monitor = Monitor::start(&plant, Options::default().deploy()).await?;
//! while let Some(event) = monitor.next_event().await {
//!     match event.kind {
//!         EventKind::Verdict(item) if item.verdict == Verdict::Violated => println!("{:?}", item.culprits),
//!         _ => {}
//!     }
//! }
//! monitor.stop().await
//! # }
//! ```

mod event;

pub use event::{DeviceState, Event, EventKind, Judgement, Subject, Verdict};

use super::planning::Plant;
use crate::deploy::session::{Depth, Site};
use crate::deploy::stations::Stations;
use crate::error::Result;
use crate::monitor::journal::recorder::Printout;
use crate::monitor::service;
use futures_util::{Stream, StreamExt};
use std::collections::VecDeque;
use std::path::PathBuf;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use tokio::sync::mpsc::UnboundedReceiver;
use tokio_util::sync::DropGuard;

/// What a monitor does beside listening and judging. By default, nothing.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Options(service::Options);

impl Options {
    /// Puts the observers on the devices, and back when a device loses them.
    pub fn deploy(mut self) -> Self {
        self.0.deploy = true;
        self
    }

    /// Stores every event in this SQLite file.
    pub fn journal(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.journal = Some(path.into());
        self
    }

    /// Serves the dashboard and talks to the MQTT broker, as the plant file says.
    pub fn serve(mut self) -> Self {
        self.0.outward = true;
        self
    }
}

/// A running monitor, and the [`Stream`] of its events. It carries out no recovery action.
///
/// Keep reading: when events pile up, samples and `met` verdicts are shed first, and a notice says so.
/// Dropping it stops it. Its observers stay on the devices until [`undeploy`].
pub struct Monitor {
    service: service::Monitor,
    batches: UnboundedReceiver<Printout>,
    due: VecDeque<Event>,
    _stops_it: DropGuard,
}

impl std::fmt::Debug for Monitor {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}

impl Monitor {
    /// A device that cannot be reached, or an address that this host does not have yet, is waited for.
    pub async fn start(plant: &Plant, options: Options) -> Result<Self> {
        let options = service::Options {
            is_patient: true,
            ..options.0
        };
        let (service, batches) = service::Monitor::start(plant.0.clone(), options).await?;
        Ok(Self {
            _stops_it: service.stop.clone().drop_guard(),
            service,
            batches,
            due: VecDeque::new(),
        })
    }

    /// `None` if the monitor has failed; [`stop`](Self::stop) then says why. No event is lost if the future is dropped.
    pub async fn next_event(&mut self) -> Option<Event> {
        self.next().await
    }

    /// Stops it, once the journal has every event. Those that you have not read are dropped.
    pub async fn stop(self) -> Result<()> {
        drop(self.batches);
        self.service.finish().await
    }
}

impl Stream for Monitor {
    type Item = Event;

    fn poll_next(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Option<Event>> {
        while self.due.is_empty() {
            let Some(batch) = ready!(self.batches.poll_recv(context)) else {
                break;
            };
            for (record, json) in batch.records.iter().zip(batch.lines.lines()) {
                self.due.push_back(Event::of(record, json));
            }
        }
        Poll::Ready(self.due.pop_front())
    }
}

/// Takes the plant's observers off its devices. FORTE 2.x keeps idle taps, which are used again next time.
pub async fn undeploy(plant: &Plant) -> Result<()> {
    let site = Site::of(&plant.0.plant);
    let (_, outcome) = site.restore(&Stations::new(), Depth::Apply).await;
    outcome
}
