//! The link to an MQTT broker: publishes from the journal, and listens to the monitors below.

pub mod cells;
mod connection;
mod diagnosis;
mod session;
mod topics;

use super::event::Event;
use super::journal::recorder::Shared;
use super::status::Asker;
use crate::error::{Error, Result};
use crate::plant::model::{Mqtt, Plant};
use cells::CellNews;
use session::{Session, Ties};
use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use tokio::sync::{mpsc, watch};
use tokio_util::sync::CancellationToken;

/// What the link has for the service.
#[derive(Debug)]
pub enum News {
    Cell(CellNews),
    Notice(Event),
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Health {
    pub is_connected: bool,
    /// In words, each thing that is wrong.
    pub troubles: Vec<String>,
}

/// The unit of each contract, by its name.
type Units = HashMap<String, String>;

fn units(plant: &Plant) -> Units {
    let contracts = plant.contracts.iter();
    contracts
        .map(|each| (each.name.clone(), each.unit().into()))
        .collect()
}

/// A broker's settings, with its password and certificates read.
pub struct Broker {
    options: rumqttc::MqttOptions,
    prefix: String,
    /// Tells this process from any other.
    start: String,
}

impl Broker {
    pub fn of(settings: &Mqtt) -> Result<Self> {
        // Were the client id taken from the name, two monitors with one name would evict each other.
        let start = format!("{:016x}", fastrand::u64(..));
        Ok(Self {
            options: connection::options(settings, &format!("fc{start}"))?,
            prefix: settings.prefix.clone(),
            start,
        })
    }
}

pub struct Link {
    units: watch::Sender<Units>,
    health: watch::Receiver<Health>,
    closing: CancellationToken,
    thread: std::thread::JoinHandle<()>,
}

impl Link {
    /// On a thread of its own, since it waits for the journal. `cells` are the monitors below.
    pub fn start(
        broker: Broker,
        plant: &Plant,
        cells: BTreeSet<String>,
        shared: Arc<Shared>,
        asker: Asker,
        news: mpsc::Sender<News>,
    ) -> Result<Self> {
        let (units, health) = (watch::Sender::new(units(plant)), watch::Sender::default());
        let (seen_health, closing) = (health.subscribe(), CancellationToken::new());
        let ties = Ties {
            units: units.subscribe(),
            closing: closing.clone(),
            health,
            shared,
            asker,
            news,
        };
        let mut session = Session::resume(broker, &plant.name, cells, ties)?;
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .map_err(|cause| Error::system(format!("cannot start: {cause}")))?;
        let thread = std::thread::spawn(move || {
            runtime.block_on(session.run());
            // A name server that does not answer must not hold up the end.
            runtime.shutdown_background();
        });
        Ok(Self {
            units,
            health: seen_health,
            closing,
            thread,
        })
    }

    pub fn adopt(&self, plant: &Plant) {
        self.units.send_replace(units(plant));
    }

    pub fn health(&self) -> Health {
        self.health.borrow().clone()
    }

    /// Gives the last messages a moment to get out.
    pub fn close(self) {
        self.closing.cancel();
        self.thread.join().ok();
    }
}
