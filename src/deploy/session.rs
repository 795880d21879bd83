//! One borrowing of the devices' management ports: look, check, change all in step, or put all back.

use super::layout::owner;
use super::remove::Taps;
use super::stations::Stations;
pub use super::visit::{Depth, Outcome};
use super::visit::{Errand, Phase, Visit};
use crate::error::{Error, Result};
use crate::forte::client::Endpoint;
use crate::plant::model::{Plant, Probe};
use futures_util::future::join_all;
use std::collections::BTreeSet;

/// The phases that can be undone.
const REVERSIBLE: [Phase; 3] = [Phase::Tighten, Phase::Rebuild, Phase::Loosen];

/// The devices to work on, and what is needed of the plant to do so.
#[derive(Debug, Clone)]
pub struct Site {
    devices: Vec<Endpoint>,
    errand: Errand,
}

fn pins(plant: &Plant) -> Vec<String> {
    let mut pins = BTreeSet::new();
    for property in plant
        .components
        .iter()
        .flat_map(|component| &component.properties)
    {
        match &property.probe {
            Some(Probe::Latency(latency)) => {
                pins.extend([&latency.start, &latency.finish]);
                pins.extend(
                    latency
                        .keys
                        .iter()
                        .flat_map(|(start, finish)| [start, finish]),
                );
                pins.extend(latency.rejects.iter().chain(&latency.reject_key));
                pins.extend(&latency.other_starts);
            }
            Some(Probe::Sampled { sample, value }) => pins.extend([sample, value]),
            Some(Probe::Remote { .. }) | None => {}
        }
    }
    for assumption in plant
        .contracts
        .iter()
        .flat_map(|contract| &contract.assumptions)
    {
        pins.extend(
            assumption
                .watch
                .iter()
                .flat_map(|(_, sample, value)| [sample, value]),
        );
    }
    pins.into_iter().map(ToString::to_string).collect()
}

impl Site {
    pub fn of(plant: &Plant) -> Self {
        Self {
            devices: plant
                .devices
                .values()
                .map(|device| device.endpoint.clone())
                .collect(),
            errand: Errand {
                owner: owner(plant),
                pins: pins(plant),
                taps: Taps::Keep,
                upgrades: true,
            },
        }
    }

    pub fn only(&self, keep: impl Fn(&str) -> bool) -> Self {
        let mut site = self.clone();
        site.devices.retain(|device| keep(&device.name));
        site
    }

    /// Also removes the taps that 2.x would keep, if `purges`.
    pub fn purging(mut self, purges: bool) -> Self {
        self.errand.taps = if purges { Taps::Purge } else { Taps::Keep };
        self
    }

    /// For a change that is to be undone.
    pub fn reversibly(&self) -> Self {
        let mut site = self.clone().purging(false);
        site.errand.upgrades = false;
        site
    }

    async fn visits(&self, wanted: &Stations, depth: Depth) -> Vec<Result<Visit<'_>>> {
        join_all(
            self.devices
                .iter()
                .map(|device| Visit::begin(device, &self.errand, wanted, depth)),
        )
        .await
    }

    /// Makes the devices hold `wanted` and no other observer of this plant. If one fails, all are put back.
    pub async fn converge(&self, wanted: &Stations, depth: Depth) -> Result<Outcome> {
        let (mut visits, mut failures) = (Vec::new(), Vec::new());
        for (device, visit) in self.devices.iter().zip(self.visits(wanted, depth).await) {
            match visit {
                Ok(visit) => visits.push(visit),
                Err(error) if wanted.keys().any(|location| location.device == device.name) => {
                    failures.push(error)
                }
                Err(error) => tracing::warn!(
                    "passing over a device that the plan has no observer for: {error}"
                ),
            }
        }
        Error::all(failures)?;
        if depth != Depth::Apply {
            return Ok(outcome(visits));
        }
        for phase in REVERSIBLE {
            if let Err(error) = run_everywhere(&mut visits, phase).await {
                let before = outcome(visits).before;
                return Err(self.roll_back(error, &before).await);
            }
        }
        run_everywhere(&mut visits, Phase::Retire)
            .await
            .map_err(|error| error.note("the new observers are in place; run `deploy` again to remove those of format 1"))?;
        Ok(outcome(visits))
    }

    async fn roll_back(&self, error: Error, before: &Stations) -> Error {
        match self.reversibly().restore(before, Depth::Apply).await {
            (outcome, Ok(())) => outcome
                .notes
                .iter()
                .fold(error.note("every device was rolled back"), Error::note),
            (_, Err(also)) => error.also(
                "not every device could be rolled back; run `deploy` or `undeploy` again",
                also,
            ),
        }
    }

    /// Like [`Self::converge`], but each device does what it can, whatever happens to the others.
    pub async fn restore(&self, wanted: &Stations, depth: Depth) -> (Outcome, Result<()>) {
        let (mut visits, mut failures) = (Vec::new(), Vec::new());
        for visit in self.visits(wanted, depth).await {
            visit.map_or_else(|error| failures.push(error), |visit| visits.push(visit));
        }
        for phase in REVERSIBLE
            .into_iter()
            .chain([Phase::Retire])
            .filter(|_| depth == Depth::Apply)
        {
            let results = join_all(visits.iter_mut().map(|visit| visit.run(phase))).await;
            for (visit, result) in std::mem::take(&mut visits).into_iter().zip(results) {
                result.map_or_else(|error| failures.push(error), |()| visits.push(visit));
            }
        }
        (outcome(visits), Error::all(failures))
    }
}

async fn run_everywhere(visits: &mut [Visit<'_>], phase: Phase) -> Result<()> {
    let results = join_all(visits.iter_mut().map(|visit| visit.run(phase))).await;
    Error::all(results.into_iter().filter_map(Result::err))
}

/// Gives the ports back.
fn outcome(visits: Vec<Visit<'_>>) -> Outcome {
    let mut all = Outcome::default();
    for visit in visits {
        all.add(visit.outcome);
    }
    all
}
