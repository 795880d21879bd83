//! Recovery on the devices: checking its pins at the start, carrying its jobs out, and reading a mode's pins.

use super::pacing::Attempts;
use super::ports::{Port, Ports, Reservation};
use super::{Dispatcher, Done};
use crate::deploy::action_check::check_actions;
use crate::error::{Error, Result};
use crate::forte::client::{Client, Endpoint};
use crate::forte::{guarded, watches};
use crate::monitor::engine::job::{Ending, Job, Verification};
use crate::monitor::event::Name;
use crate::plant::model::{Action, Location, Plant, Probe};
use crate::resilience::recovery::owner::Outcome;
use std::collections::BTreeMap;
use std::time::Duration;

const CHECK_AGAIN: Duration = Duration::from_secs(4);
const VERIFY_EVERY: Duration = Duration::from_secs(1);

/// The actions in one resource, until they have been found to be in order.
#[derive(Default)]
pub struct Unchecked {
    actions: Vec<Action>,
    attempts: Attempts,
    /// `None` until the first attempt has ended.
    pub failure: Option<String>,
}

pub fn unchecked(plant: &Plant) -> BTreeMap<Location, Unchecked> {
    let mut all = BTreeMap::<_, Unchecked>::new();
    for action in plant.actions() {
        let there = all.entry(action.location.clone()).or_default();
        there.actions.push(action.clone());
    }
    all
}

fn witness(plant: &Plant, location: &Location) -> Option<String> {
    let there = plant
        .components
        .iter()
        .filter(|each| each.location.as_ref() == Some(location));
    let mut properties = there.flat_map(|component| &component.properties);
    properties.find_map(|property| match property.probe.as_ref()? {
        Probe::Latency(latency) => Some(latency.start.to_string()),
        Probe::Sampled { sample, .. } => Some(sample.to_string()),
        Probe::Remote { .. } => None,
    })
}

/// The devices that some actions are on, in the order in which their ports may be taken.
type Targets = BTreeMap<String, (Port, Endpoint)>;

/// Connections to all of a job's devices. While it has them, no other client can come between its steps.
struct Session {
    clients: BTreeMap<String, Client>,
    _ports: Reservation,
}

impl Session {
    async fn open(targets: Targets) -> Result<Self> {
        let ports = Ports(targets.values().map(|(port, _)| port.clone()).collect());
        let mut session = Self {
            clients: BTreeMap::new(),
            _ports: ports.reserve().await,
        };
        for (name, (_, endpoint)) in targets {
            session
                .clients
                .insert(name, Client::connect(&endpoint).await?);
        }
        Ok(session)
    }

    fn client(&mut self, action: &Action) -> Result<&mut Client> {
        let device = &action.location.device;
        let gone = || {
            Error::input(format!(
                "the device `{device}` is no longer in the plant file"
            ))
        };
        self.clients.get_mut(device).ok_or_else(gone)
    }

    /// The first pin that does not hold its value, in words.
    async fn difference(&mut self, expects: &[Action]) -> Result<Option<String>> {
        for action in expects {
            let (pin, wanted) = (action.pin.as_str(), action.value.as_deref().unwrap_or(""));
            let found = guarded::read(self.client(action)?, &action.location.resource, pin).await?;
            if !guarded::holds(&found, wanted) {
                return Ok(Some(format!("{pin} reads {found} and not {wanted}")));
            }
        }
        Ok(None)
    }

    /// Whatever can be seen to fail does so here, before the first write.
    async fn rehearse(&mut self, job: &Job) -> Result<Option<String>> {
        for action in &job.actions {
            let (client, resource) = (self.client(action)?, &action.location.resource);
            guarded::require_resource(client, resource).await?;
            if let Some(value) = &action.value {
                let pin = action.pin.as_str();
                guarded::check_value(client, resource, pin, value).await?;
                if watches::is_forced(client, resource, pin).await? {
                    return Ok(Some(format!("{pin} is forced")));
                }
            }
        }
        for sign in &job.signs_of_goal {
            if self.difference(std::slice::from_ref(sign)).await?.is_none() {
                return Ok(Some(format!("{} has the mode's value already", sign.pin)));
            }
        }
        let difference = self.difference(&job.expects).await?;
        let is_revoked = job.revocation.is_cancelled();
        Ok(difference.or(is_revoked.then(|| "the assumptions have just changed".into())))
    }

    async fn step(&mut self, action: &Action) -> Result<String> {
        let (resource, pin) = (&action.location.resource, action.pin.as_str());
        let client = self.client(action)?;
        let Some(value) = &action.value else {
            guarded::trigger(client, resource, pin).await?;
            return Ok(format!("{pin} was accepted"));
        };
        let after = guarded::write(client, resource, pin, value, false).await?;
        Ok(format!("{pin} reads {after}"))
    }
}

async fn carry_out(job: &Job, targets: Targets) -> Ending {
    let mut session = match Session::open(targets).await {
        Ok(session) => session,
        Err(error) => return Ending::not_begun(error),
    };
    match session.rehearse(job).await {
        Ok(None) => {}
        Ok(Some(difference)) => {
            return Ending {
                outcome: Outcome::Declined,
                detail: format!("{difference}, so it is left to the operator"),
            };
        }
        Err(error) => return Ending::not_begun(error),
    }
    let (mut outcome, mut words) = (Outcome::Done, Vec::new());
    for (steps_done, action) in job.actions.iter().enumerate() {
        match session.step(action).await {
            Ok(read_back) => words.push(read_back),
            Err(error) => {
                words.push(error.to_string());
                // A trigger takes many requests, and can fail after its event has gone out.
                let is_refused = action.value.is_some()
                    && session
                        .client(action)
                        .is_ok_and(|client| client.is_connected());
                outcome = match is_refused {
                    true => Outcome::Halfway { steps_done },
                    false => Outcome::Unanswered,
                };
                break;
            }
        }
    }
    Ending {
        outcome,
        detail: words.join(", "),
    }
}

impl Dispatcher {
    fn targets<'a>(&self, actions: impl IntoIterator<Item = &'a Action>) -> Targets {
        let devices = actions.into_iter().map(|action| &action.location.device);
        devices
            .filter_map(|name| Some((name.clone(), self.port(name)?)))
            .collect()
    }

    pub fn act(&self, job: Job) {
        let targets = self.targets(job.expects.iter().chain(&job.actions));
        self.spawn(async move {
            let ending = carry_out(&job, targets).await;
            Done::Job(job, ending)
        });
    }

    /// Reads the pins of a contract's mode, unless it is too soon after the last time.
    pub fn verify(&mut self, contract: &Name, expects: Vec<Action>) {
        if !self
            .verifications
            .entry(contract.clone())
            .or_default()
            .begin()
        {
            return;
        }
        let (contract, targets) = (contract.clone(), self.targets(&expects));
        self.spawn(async move {
            let read = async { Session::open(targets).await?.difference(&expects).await };
            let found = match read.await {
                Ok(None) => Verification::Unchanged,
                Ok(Some(difference)) => Verification::Changed(difference),
                Err(error) => {
                    tracing::debug!("could not read the mode of {contract}: {error}");
                    Verification::Unreadable
                }
            };
            Done::Verified(contract, found)
        });
    }

    pub fn has_verified(&mut self, contract: Name, found: &Verification) {
        let attempts = self.verifications.entry(contract).or_default();
        attempts.end(match found {
            Verification::Unreadable => attempts.longer_pause(),
            _ => VERIFY_EVERY,
        });
    }

    /// Tries the resources whose actions have not been checked yet.
    pub fn check_actions(&mut self) {
        let mut due = Vec::new();
        for (location, unchecked) in &mut self.unchecked {
            if unchecked.attempts.begin_within(CHECK_AGAIN) {
                due.push((location.clone(), unchecked.actions.clone()));
            }
        }
        for (location, actions) in due {
            let Some((port, endpoint)) = self.port(&location.device) else {
                continue;
            };
            let (witness, reloads) = (witness(&self.plan.plant, &location), self.reloads);
            self.spawn(async move {
                let _held = port.lock().await;
                let check = async {
                    let client = &mut Client::connect(&endpoint).await?;
                    check_actions(client, &location.resource, &actions, witness.as_deref()).await
                };
                let outcome = check
                    .await
                    .map_err(|error| error.note("a recovery action needs it"));
                Done::Checked {
                    location,
                    reloads,
                    outcome,
                }
            });
        }
    }

    pub fn has_checked(&mut self, location: &Location, reloads: u32, outcome: &Result<()>) {
        let Some(unchecked) = self
            .unchecked
            .get_mut(location)
            .filter(|_| reloads == self.reloads)
        else {
            return;
        };
        match outcome {
            Ok(()) => drop(self.unchecked.remove(location)),
            Err(error) => {
                unchecked.failure = Some(error.to_string());
                unchecked.attempts.end(unchecked.attempts.longer_pause());
            }
        }
    }
}
