//! One borrowing of the devices' management ports: look, check, change all in step, or put all back.

use super::difference::{Change, Phase, Step, Work, difference};
use super::layout::{Placed, is_local, owner, refuse_overload};
use super::survey::{Survey, survey};
use super::{install, preflight, remove};
use crate::error::{Error, Result, suggest};
use crate::forte::client::{Client, Endpoint};
use crate::observer::Observer;
use crate::plant::model::{Location, Plant, Probe};
use futures_util::future::join_all;
use std::collections::BTreeMap;

/// Observers that a plant should have, or had.
pub type Observers = Vec<(Location, Observer)>;

pub fn wanted(placed: &[Placed]) -> Result<Observers> {
    refuse_overload(placed)?;
    Ok(placed
        .iter()
        .map(|each| (each.location.clone(), each.observer.clone()))
        .collect())
}

/// The devices to work on, and what is needed of the plant to do so.
#[derive(Debug, Clone)]
pub struct Site {
    owner: u32,
    devices: Vec<Endpoint>,
    /// The event pins that a check of this plant may have left a watch on.
    pins: Vec<String>,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub changes: Vec<Change>,
    /// The whole observers that were there before.
    pub before: Observers,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Depth {
    /// Only read.
    Status,
    /// Also check what new observers need.
    DryRun,
    Apply,
}

/// One device's part in a deployment.
struct Visit {
    client: Client,
    steps: Vec<Step>,
    has_start: BTreeMap<String, bool>,
    outcome: Outcome,
}

impl Site {
    pub fn of(plant: &Plant) -> Self {
        let probes = plant
            .components
            .iter()
            .flat_map(|component| &component.properties)
            .filter_map(|property| property.probe.as_ref());
        let events = probes.flat_map(|probe| match probe {
            Probe::Latency { start, finish, .. } => vec![start, finish],
            Probe::Sampled { sample, .. } => vec![sample],
            Probe::Remote { .. } => Vec::new(),
        });
        let assumed = plant
            .contracts
            .iter()
            .flat_map(|contract| &contract.assumptions)
            .filter_map(|a| a.watch.as_ref())
            .map(|(_, sample, _)| sample);
        let devices = plant
            .devices
            .values()
            .map(|device| device.endpoint.clone())
            .collect();
        Self {
            owner: owner(plant),
            devices,
            pins: events.chain(assumed).map(ToString::to_string).collect(),
        }
    }

    pub fn only(&self, keep: impl Fn(&str) -> bool) -> Self {
        Self {
            devices: self
                .devices
                .iter()
                .filter(|device| keep(&device.name))
                .cloned()
                .collect(),
            ..self.clone()
        }
    }

    /// Makes the devices hold `wanted` and no other observer of this plant. If one fails, all are put back.
    pub async fn converge(&self, wanted: &Observers, depth: Depth) -> Result<Outcome> {
        let mut visits = Vec::new();
        let mut failures = Vec::new();
        for (device, visit) in self.devices.iter().zip(
            join_all(
                self.devices
                    .iter()
                    .map(|device| self.visit(device, wanted, depth)),
            )
            .await,
        ) {
            match visit {
                Ok(visit) => visits.push(visit),
                Err(error)
                    if wanted
                        .iter()
                        .any(|(location, _)| location.device == device.name) =>
                {
                    failures.push(error)
                }
                Err(error) => tracing::warn!(
                    "passing over a device that the plan has no observer for: {error}"
                ),
            }
        }
        Error::all(failures)?;
        let applied = if depth == Depth::Apply {
            apply(&mut visits).await
        } else {
            Ok(())
        };
        let mut outcome = Outcome::default();
        for visit in visits {
            outcome.changes.extend(visit.outcome.changes);
            outcome.before.extend(visit.outcome.before);
        }
        let Err(error) = applied else {
            return Ok(outcome);
        };
        Err(match self.restore(&outcome.before, Depth::Apply).await {
            (_, Ok(())) => error.note("every device was rolled back"),
            (_, Err(also)) => error.note(format_args!(
                "not every device could be rolled back; run `deploy` or `undeploy` again: {also}"
            )),
        })
    }

    /// Like [`Self::converge`], but each device does what it can, whatever happens to the others.
    pub async fn restore(&self, wanted: &Observers, depth: Depth) -> (Vec<Change>, Result<()>) {
        let (mut visits, mut failures) = (Vec::new(), Vec::new());
        for visit in join_all(
            self.devices
                .iter()
                .map(|device| self.visit(device, wanted, depth)),
        )
        .await
        {
            visit.map_or_else(|error| failures.push(error), |visit| visits.push(visit));
        }
        for phase in PHASES.into_iter().filter(|_| depth == Depth::Apply) {
            let mut results = join_all(visits.iter_mut().map(|visit| visit.run(phase)))
                .await
                .into_iter();
            visits.retain(|_| {
                results
                    .next()
                    .and_then(Result::err)
                    .map(|error| failures.push(error))
                    .is_none()
            });
        }
        (
            visits
                .into_iter()
                .flat_map(|visit| visit.outcome.changes)
                .collect(),
            Error::all(failures),
        )
    }

    async fn visit(&self, device: &Endpoint, wanted: &Observers, depth: Depth) -> Result<Visit> {
        let here: Vec<_> = wanted
            .iter()
            .filter(|(location, _)| location.device == device.name)
            .collect();
        let mut visit = Visit {
            client: Client::connect(device).await?,
            steps: Vec::new(),
            has_start: BTreeMap::new(),
            outcome: Outcome::default(),
        };
        if let Some((_, observer)) = here.iter().find(|(_, observer)| {
            observer.design.monitor.ip().is_loopback() && !is_local(&device.address)
        }) {
            tracing::warn!(
                "{device} will report to {}, its own loopback; if it is another host, set `listen` or `advertise`",
                observer.design.monitor
            );
        }
        let mut resources: Vec<String> = visit
            .client
            .resources()
            .await?
            .into_iter()
            .map(|listed| listed.name)
            .collect();
        let present = resources.len();
        for (Location { resource, .. }, _) in &here {
            if !resources.contains(resource) {
                if depth != Depth::Status {
                    return Err(
                        Error::input(format!("{device} has no resource `{resource}`"))
                            .help(suggest(resource, resources.iter().map(String::as_str))),
                    );
                }
                resources.push(resource.clone());
            }
        }
        for (position, resource) in resources.into_iter().enumerate() {
            let location = Location {
                device: device.name.clone(),
                resource,
            };
            let observers: Vec<&Observer> = here
                .iter()
                .filter(|(at, _)| *at == location)
                .map(|(_, observer)| observer)
                .collect();
            let mut found = Survey::default();
            if position < present {
                let designs: Vec<_> = observers.iter().map(|observer| &observer.design).collect();
                found = survey(&mut visit.client, &location.resource, self.owner, &designs).await?;
            }
            if depth != Depth::Status {
                preflight::clear_watches(
                    &mut visit.client,
                    &location.resource,
                    &self.pins.iter().map(String::as_str).collect::<Vec<_>>(),
                )
                .await?;
            }
            let (steps, changes) = difference(&location, &found, &observers)?;
            let new: Vec<&Observer> = steps
                .iter()
                .filter_map(|step| {
                    if let Work::Install { observer, .. } = &step.work {
                        Some(observer)
                    } else {
                        None
                    }
                })
                .collect();
            if depth != Depth::Status && !new.is_empty() {
                let has_start =
                    preflight::check(&mut visit.client, &location.resource, &new).await?;
                visit.has_start.insert(location.resource.clone(), has_start);
            }
            let whole = found
                .found
                .into_iter()
                .filter(|found| found.damage.is_none())
                .filter_map(|found| found.observer);
            visit
                .outcome
                .before
                .extend(whole.map(|observer| (location.clone(), observer)));
            visit.outcome.changes.extend(changes);
            visit.steps.extend(steps);
        }
        Ok(visit)
    }
}

const PHASES: [Phase; 4] = [Phase::Tighten, Phase::Remove, Phase::Install, Phase::Loosen];

async fn apply(visits: &mut [Visit]) -> Result<()> {
    for phase in PHASES {
        Error::all(
            join_all(visits.iter_mut().map(|visit| visit.run(phase)))
                .await
                .into_iter()
                .filter_map(Result::err),
        )?;
    }
    Ok(())
}

impl Visit {
    async fn run(&mut self, phase: Phase) -> Result<()> {
        let steps: Vec<&Step> = self
            .steps
            .iter()
            .filter(|step| step.phase == phase)
            .collect();
        for steps in steps.chunk_by(|a, b| a.location == b.location) {
            let resource = &steps[0].location.resource;
            let mut doomed = Vec::new();
            for step in steps {
                match &step.work {
                    Work::Retune { prefix, from, to } => {
                        install::retune(&mut self.client, resource, prefix, from, to).await?
                    }
                    Work::Remove(found) => doomed.push(found),
                    Work::Install { prefix, observer } => {
                        install::install(
                            &mut self.client,
                            resource,
                            prefix,
                            observer,
                            self.has_start.get(resource) == Some(&true),
                        )
                        .await?;
                    }
                }
            }
            if !doomed.is_empty() {
                remove::remove(&mut self.client, resource, &doomed).await?;
            }
        }
        Ok(())
    }
}
