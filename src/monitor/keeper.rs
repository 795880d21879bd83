//! The service's work on management ports. Each piece borrows its device's port briefly, in a task of its own.

use super::clock_reading::{self, Bracket};
use super::contract::Job;
use super::event::Name;
use super::feed::{Feed, Sight};
use super::ports::{Port, Ports};
use super::probe;
use crate::deploy::layout::{Placed, Unwired, owner, place};
use crate::deploy::retire;
use crate::deploy::session::{Depth, Site};
use crate::deploy::stations::{Stations, buildable};
use crate::error::{Error, Result};
use crate::forte::client::{Client, Endpoint};
use crate::forte::guarded;
use crate::forte::request::Request;
use crate::iec61499::value::{STRING, Value};
use crate::observer::reporter;
use crate::observer::station::{Names, Part};
use crate::plant::model::Location;
use crate::plant::plan::Plan;
use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::watch;
use tokio_util::task::TaskTracker;

/// Between attempts on a device that fails, and looks at one whose observers are all there but not heard.
const RETRY: Duration = Duration::from_secs(1);
const LOOK_AGAIN: Duration = Duration::from_secs(5);

/// An attempt on a resource that does not answer leaves an event in its queue, so after a failure
/// that took long, the pause is this many times as long.
const PAUSE_FACTOR: u32 = 4;
/// Between looks into a resource that goes on not answering. Each pause is twice the last.
const FIRST_PAUSE: Duration = Duration::from_millis(250);
const LONGEST_PAUSE: Duration = Duration::from_secs(16);

/// There is at most one of these under way per device and kind, which bounds the queue.
pub enum Done {
    /// All devices together.
    Converged(Result<()>),
    /// Whether observers had to be added.
    Restored(Name, Result<bool>),
    Asked(String),
    Read(String, Option<Value>),
    /// What a look has shown so far, and when.
    Seen(Location, Sight, Instant),
    /// Whether the resource still did not answer when the look ended.
    Looked(Location, bool),
    /// A reading of a resource's clock, in this run of it.
    Clock(Location, u32, Option<Bracket>),
    Job(Job, Result<String, String>),
    /// The journal has taken a job, or says why not.
    Released(Job, Option<String>),
}

#[derive(Default)]
struct Device {
    port: Port,

    next_restore: Option<Instant>,
    /// It may not hold what the plan says.
    is_dirty: bool,
    last_failure: String,
    is_asking: bool,
    to_ask: Vec<Question>,
    restoring_since: Option<Instant>,
}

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

/// Visits of one kind to one resource, which grow rarer while they achieve nothing.
#[derive(Default)]
struct Visits {
    is_under_way: bool,
    next: Option<Instant>,
    pause: Duration,
}

impl Visits {
    /// Returns false if one is under way, or it is too soon after the last.
    fn begin(&mut self) -> bool {
        let is_due = !self.is_under_way && self.next.is_none_or(|next| Instant::now() >= next);
        self.is_under_way |= is_due;
        is_due
    }

    fn end(&mut self, pause: Duration) {
        self.is_under_way = false;
        self.pause = pause;
        self.next = Some(Instant::now() + pause);
    }

    fn longer_pause(&self) -> Duration {
        (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE)
    }
}

pub struct Keeper {
    plan: Arc<Plan>,
    site: Site,
    /// Work reads it only once it has its ports, so that an older plan is never applied last.
    wanted: watch::Sender<Arc<Stations>>,
    devices: BTreeMap<String, Device>,
    /// How many deployments to all devices are under way.
    converging: usize,
    reading: HashSet<String>,
    looks: BTreeMap<Location, Visits>,
    clock_readings: BTreeMap<Location, Visits>,
    done: UnboundedSender<Done>,
    pub tasks: TaskTracker,
}

impl Keeper {
    pub fn new(plan: Arc<Plan>, done: UnboundedSender<Done>) -> Self {
        let (wanted, devices, reading, tasks) = Default::default();
        let mut keeper = Self {
            site: Site::of(&plan.plant),
            plan: plan.clone(),
            wanted,
            devices,
            converging: 0,
            reading,
            looks: BTreeMap::new(),
            clock_readings: BTreeMap::new(),
            done,
            tasks,
        };
        keeper.adopt(plan);
        keeper
    }

    pub fn adopt(&mut self, plan: Arc<Plan>) {
        self.devices
            .retain(|name, _| plan.plant.devices.contains_key(name));
        plan.plant
            .devices
            .keys()
            .for_each(|name| _ = self.devices.entry(name.clone()).or_default());
        (self.site, self.plan) = (Site::of(&plan.plant), plan);
    }

    pub fn ports(&self) -> Ports {
        Ports(
            self.devices
                .values()
                .map(|device| device.port.clone())
                .collect(),
        )
    }

    fn spawn(&self, work: impl Future<Output = Done> + Send + 'static) {
        let done = self.done.clone();
        self.tasks.spawn(async move { done.send(work.await).ok() });
    }

    fn port(&self, device: &str) -> Option<(Port, Endpoint)> {
        Some((
            self.devices.get(device)?.port.clone(),
            self.plan.plant.devices.get(device)?.endpoint.clone(),
        ))
    }

    /// Brings all devices to the plan in these modes, tightening before loosening.
    pub fn converge(&mut self, modes: &[usize]) -> Result<()> {
        let wanted = buildable(&self.plan, &place(&self.plan, modes, Unwired::Refuse)?)?;
        self.wanted.send_replace(wanted.into());
        let (site, wanted, ports) = (self.site.clone(), self.wanted.subscribe(), self.ports());
        self.converging += 1;
        self.spawn(async move {
            let _held = ports.reserve().await;
            let wanted = wanted.borrow().clone();
            Done::Converged(site.converge(&wanted, Depth::Apply).await.map(drop))
        });
        Ok(())
    }

    /// After a failure each device is left to catch up by itself, so that one cannot keep the others unwatched.
    pub fn converged(&mut self, succeeded: bool) {
        self.converging -= 1;
        for (name, device) in &mut self.devices {
            device.is_dirty = !succeeded
                && self
                    .wanted
                    .borrow()
                    .keys()
                    .any(|location| location.device == *name);
            device.next_restore = succeeded.then(|| Instant::now() + 2 * RETRY);
        }
    }

    pub fn is_settled(&self) -> bool {
        self.converging == 0 && self.devices.values().all(|device| !device.is_dirty)
    }

    /// Looks at the devices that are behind the plan or lack a heartbeat, when their turn has come.
    pub fn restore(&mut self, is_lacking: impl Fn(&str) -> bool) {
        let mut due = Vec::new();
        for (name, device) in self
            .devices
            .iter_mut()
            .filter(|(name, device)| device.is_dirty || is_lacking(name))
        {
            if self.converging == 0
                && device.restoring_since.is_none()
                && device
                    .next_restore
                    .is_none_or(|next| next <= Instant::now())
            {
                device.restoring_since = Some(Instant::now());
                due.push((Name::from(name.as_str()), device.port.clone()));
            }
        }
        for (name, port) in due {
            let (site, wanted) = (
                self.site.only(|device| *device == *name),
                self.wanted.subscribe(),
            );
            self.spawn(async move {
                let _held = port.lock().await;
                let wanted = wanted.borrow().clone();
                let outcome = site.converge(&wanted, Depth::Apply).await;
                Done::Restored(
                    name,
                    outcome
                        .map(|outcome| outcome.changes.iter().any(|change| change.change == "add")),
                )
            });
        }
    }

    /// Returns whether the device had lost observers that it was known to have.
    pub fn restored(&mut self, name: &str, outcome: Result<bool>) -> bool {
        let Some(device) = self.devices.get_mut(name) else {
            return false;
        };
        let had_lost = matches!(outcome, Ok(true)) && !device.is_dirty;
        let took = device.restoring_since.take().map(|since| since.elapsed());
        let pause = match outcome {
            Ok(false) => LOOK_AGAIN,
            Ok(true) => 2 * RETRY,
            Err(_) => took
                .filter(|took| *took > LOOK_AGAIN)
                .map_or(RETRY, |took| took * PAUSE_FACTOR),
        };
        device.next_restore = Some(Instant::now() + pause);
        device.is_dirty &= outcome.is_err();
        let failure = outcome
            .err()
            .map(|error| error.to_string())
            .unwrap_or_default();
        if failure != device.last_failure && !failure.is_empty() {
            tracing::warn!("waiting to deploy: {failure}");
        }
        device.last_failure = failure;
        had_lost
    }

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
        let is_same_stall = looks.next.is_some_and(|next| next.elapsed() < LOOK_AGAIN);
        looks.end(match (is_stalled, is_same_stall) {
            (false, _) => Duration::ZERO,
            (true, false) => FIRST_PAUSE,
            (true, true) => looks.longer_pause(),
        });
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

    pub fn act(&self, job: Job) {
        let ports: Vec<_> = job
            .actions
            .iter()
            .map(|action| self.port(&action.location.device))
            .collect();
        self.spawn(async move {
            let outcome = carry_out(&job, ports)
                .await
                .map_err(|error| error.to_string());
            Done::Job(job, outcome)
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

/// Stops at the first step that fails. Returns what the written pins read afterwards.
async fn carry_out(job: &Job, ports: Vec<Option<(Port, Endpoint)>>) -> Result<String> {
    let mut read_back = Vec::new();
    for (action, port) in job.actions.iter().zip(ports) {
        let (port, endpoint) = port.ok_or_else(|| {
            Error::input(format!(
                "the device `{}` is no longer in the plant file",
                action.location.device
            ))
        })?;
        let _held = port.lock().await;
        let (mut client, resource, pin) = (
            Client::connect(&endpoint).await?,
            &action.location.resource,
            action.pin.as_str(),
        );
        read_back.push(match &action.value {
            Some(value) => format!(
                "{pin} reads {}",
                guarded::write(&mut client, resource, pin, value, false).await?
            ),
            None => guarded::trigger(&mut client, resource, pin)
                .await
                .map(|()| format!("{pin} was accepted"))?,
        });
    }
    Ok(read_back.join(", "))
}
