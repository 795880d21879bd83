//! What the engine wants to know from a management port: a report, a value, a resource's counts, a clock.

use super::pacing::FIRST_PAUSE;
use super::{Dispatcher, Done, clock_reading, probe};
use crate::deploy::layout::{Placed, owner};
use crate::deploy::retire;
use crate::error::Result;
use crate::forte::client::{Client, Endpoint};
use crate::forte::request::Request;
use crate::iec61499::value::{STRING, Value};
use crate::monitor::engine::feed::{Feed, Sight};
use crate::observer::reporter;
use crate::observer::station::{Names, Part};
use crate::plant::model::Location;
use std::time::{Duration, Instant};

/// After a value could not be read.
const RETRY: Duration = Duration::from_secs(1);
/// A stall that is found this soon after another is taken to be the same.
const SAME_STALL: Duration = Duration::from_secs(5);

/// Who is to report now.
pub enum Question {
    Station(Names),
    Format1(Box<Placed>),
}

impl Question {
    fn name(&self) -> &str {
        match self {
            Self::Station(names) => &names.resource,
            Self::Format1(placed) => &placed.name,
        }
    }
}

impl Dispatcher {
    /// Has a quiet station or observer report now.
    pub fn ask(&mut self, name: &str, question: Question) {
        let Some(device) = self.devices.get_mut(name) else {
            return;
        };
        if device
            .to_ask
            .iter()
            .all(|queued| queued.name() != question.name())
        {
            device.to_ask.push(question);
        }
        if !device.is_asking {
            self.asked(name.into());
        }
    }

    pub fn asked(&mut self, name: String) {
        let Some(((port, endpoint), device)) = self.port(&name).zip(self.devices.get_mut(&name))
        else {
            return;
        };
        let (questions, owner) = (std::mem::take(&mut device.to_ask), owner(&self.plan.plant));
        device.is_asking = !questions.is_empty();
        if device.is_asking {
            self.spawn(async move {
                let _held = port.lock().await;
                if let Err(error) = ask(&endpoint, owner, &questions).await {
                    tracing::debug!("could not ask for a report: {error}");
                }
                Done::Asked(name)
            });
        }
    }

    /// Reads an assumption's value, for when its event has not come since the observer began.
    pub fn read(&mut self, observer: &Placed) {
        let (name, resource) = (observer.name.clone(), observer.location.resource.clone());
        let Some(pin) = observer.wiring.start.value.clone() else {
            return;
        };
        let Some((port, endpoint)) = self
            .port(&observer.location.device)
            .filter(|_| self.reading.insert(name.clone()))
        else {
            return;
        };
        self.spawn(async move {
            let read = async {
                let _held = port.lock().await;
                Client::connect(&endpoint)
                    .await
                    .ok()?
                    .read(&resource, pin.as_str())
                    .await
                    .ok()?
            };
            let text = read.await;
            if text.is_none() {
                tokio::time::sleep(RETRY).await;
            }
            Done::Read(
                name,
                text.map(|text| Value::parse(&text).unwrap_or(Value::Text(&STRING, text))),
            )
        });
    }

    pub fn has_read(&mut self, observer: &str) {
        self.reading.remove(observer);
    }

    /// Looks into a resource that does not answer, unless it is too soon after the last look.
    pub fn look(&mut self, feed: &Feed) {
        let (location, names, done) =
            (feed.location.clone(), feed.names.clone(), self.done.clone());
        let Some((port, endpoint)) = self.port(&location.device) else {
            return;
        };
        if !self.looks.entry(location.clone()).or_default().begin() {
            return;
        }
        self.spawn(async move {
            let _held = port.lock().await;
            let tell = |sight, at| drop(done.send(Done::Seen(location.clone(), sight, at)));
            let is_stalled = probe::look(&endpoint, &names, &tell)
                .await
                .unwrap_or_else(|error| {
                    tracing::debug!("could not look into {location}: {error}");
                    tell(Sight::Nothing, Instant::now());
                    true
                });
            Done::Looked(location, is_stalled)
        });
    }

    pub fn looked(&mut self, location: Location, is_stalled: bool) {
        let looks = self.looks.entry(location).or_default();
        let is_same_stall = looks.was_due_within(SAME_STALL);
        looks.end(match (is_stalled, is_same_stall) {
            (false, _) => Duration::ZERO,
            (true, false) => FIRST_PAUSE,
            (true, true) => looks.longer_pause(),
        });
    }

    /// Reads the head starts that a station's pins wait for.
    pub fn read_head_starts(&mut self, feed: &Feed, run: u32) {
        let (location, names) = (feed.location.clone(), feed.names.clone());
        let Some((port, endpoint)) = self.port(&location.device) else {
            return;
        };
        if !self.reading_head_starts.insert(location.clone()) {
            return;
        }
        let taps = feed.pins.head_starts_to_read.clone();
        self.spawn(async move {
            let _held = port.lock().await;
            let read = probe::head_starts(&endpoint, &names, &taps).await;
            let read = read.inspect_err(|error| {
                tracing::debug!("could not read the counts of {location}: {error}")
            });
            Done::HeadStarts(location, run, read.unwrap_or_default())
        });
    }

    pub fn has_read_head_starts(&mut self, location: &Location) {
        self.reading_head_starts.remove(location);
    }

    /// Reads a resource's clock, unless it is too soon after the last attempt.
    pub fn read_clock(&mut self, feed: &Feed, run: u32) {
        let (location, names) = (feed.location.clone(), feed.names.clone());
        let Some((port, endpoint)) = self.port(&location.device) else {
            return;
        };
        if self
            .clock_readings
            .entry(location.clone())
            .or_default()
            .begin()
        {
            self.spawn(async move {
                let _held = port.lock().await;
                let bracket = clock_reading::bracket(&endpoint, &names).await;
                let bracket = bracket.inspect_err(|error| {
                    tracing::debug!("could not read the clock of {location}: {error}")
                });
                Done::Clock(location, run, bracket.ok().flatten())
            });
        }
    }

    pub fn has_read_clock(&mut self, location: Location, has_succeeded: bool) {
        let readings = self.clock_readings.entry(location).or_default();
        readings.end(if has_succeeded {
            FIRST_PAUSE
        } else {
            readings.longer_pause()
        });
    }
}

async fn ask(endpoint: &Endpoint, owner: u32, questions: &[Question]) -> Result<()> {
    let mut client = Client::connect(endpoint).await?;
    for question in questions {
        match question {
            Question::Station(names) => {
                let pin = names.inner(reporter::REPORT_NOW);
                client
                    .send(&names.home(Part::Reporter), Request::Trigger { pin })
                    .await?;
            }
            Question::Format1(placed) => {
                retire::ask(&mut client, &placed.location.resource, placed, owner).await?
            }
        }
    }
    Ok(())
}
