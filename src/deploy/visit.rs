//! One device's part in a deployment: what has to be done there, and doing it.

use super::difference::{Change, ChangeKind, Difference, difference};
use super::layout::warn_of_loopback;
use super::remove::{self, Taps};
use super::retire::{self, Old};
use super::stations::Stations;
use super::survey::{self, Found, MANY_TICKS};
use super::{application, install, preflight};
use crate::error::{Error, Result, suggest};
use crate::forte::client::{Client, Endpoint};
use crate::forte::fence::{self, Fence};
use crate::forte::timer;
use crate::forte::watches;
use crate::iec61499::standard::Dialect;
use crate::observer::reporter;
use crate::observer::station::{Names, Origin, Part, Station};
use crate::observer::tap::Tap;
use crate::plant::model::Location;
use std::collections::BTreeSet;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Depth {
    /// Only read.
    Status,
    /// Also check what new observers need.
    DryRun,
    Apply,
}

/// What a visit needs of the plant, and how far it goes.
#[derive(Debug, Clone)]
pub struct Errand {
    pub owner: u32,
    /// The pins that an interrupted run for this plant may have left a watch or a probe on.
    pub pins: Vec<String>,
    pub taps: Taps,
    /// Whether earlier formats are replaced. Observers of format 1 cannot be put back, and a new
    /// station loses the items on their way, so a change that is to be undone leaves both.
    pub upgrades: bool,
}

/// Every device finishes a phase before any starts the next, so the thresholds never add up to more
/// than the larger of the old and the new limit, and nothing is retired before its successor works.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Phase {
    Tighten,
    Rebuild,
    Loosen,
    Retire,
}

#[derive(Debug, Default)]
pub struct Outcome {
    pub changes: Vec<Change>,
    /// What is left on a device although no observer needs it.
    pub notes: Vec<String>,
    /// The whole stations that were there before.
    pub before: Stations,
}

impl Outcome {
    pub fn add(&mut self, other: Self) {
        self.changes.extend(other.changes);
        self.notes.extend(other.notes);
        self.before.extend(other.before);
    }
}

/// The work on one resource of the application.
struct Task {
    names: Names,
    found: Found,
    wanted: Option<Station>,
    difference: Difference,
    has_start: bool,
    /// The resources in which an earlier run has left a fence.
    fenced: Vec<String>,
    retiring: Vec<Old>,
}

pub struct Visit<'a> {
    client: Client,
    errand: &'a Errand,
    depth: Depth,
    resources: Vec<String>,
    tasks: Vec<Task>,
    /// Resources of ours whose application's resource is gone.
    orphans: Vec<String>,
    pub outcome: Outcome,
}

impl<'a> Visit<'a> {
    pub async fn begin(
        device: &Endpoint,
        errand: &'a Errand,
        wanted: &Stations,
        depth: Depth,
    ) -> Result<Self> {
        let mut client = Client::connect(device).await?;
        let resources: Vec<String> = client
            .resources()
            .await?
            .into_iter()
            .map(|listed| listed.name)
            .collect();
        let is_ours = |name: &String| Names::is_own_resource(errand.owner, name);
        let (mut orphans, mut theirs): (Vec<String>, Vec<String>) =
            resources.iter().cloned().partition(is_ours);
        theirs.retain(|name| name != timer::RESOURCE);
        for (location, station) in wanted
            .iter()
            .filter(|(location, _)| location.device == device.name)
        {
            warn_of_loopback(device, station.monitor);
            let resource = &location.resource;
            if !theirs.contains(resource) {
                if depth != Depth::Status {
                    let help = suggest(resource, theirs.iter().map(String::as_str));
                    return Err(
                        Error::input(format!("{device} has no resource `{resource}`"))
                            .help(help)
                            .for_now(),
                    );
                }
                theirs.push(resource.clone());
            }
        }
        let mut visit = Self {
            client,
            errand,
            depth,
            resources,
            tasks: Vec::new(),
            orphans: Vec::new(),
            outcome: Outcome::default(),
        };
        for resource in theirs {
            let location = Location {
                device: device.name.clone(),
                resource,
            };
            let task = visit
                .plan(&location, wanted.get(&location).cloned())
                .await?;
            orphans.retain(|orphan| !task.found.homes.contains(orphan));
            visit.tasks.push(task);
        }
        // A relay's name is its reporter's with a suffix.
        orphans.sort();
        for resource in &orphans {
            let location = Location {
                device: device.name.clone(),
                resource: resource.clone(),
            };
            visit.outcome.changes.push(Change::new(
                &location,
                resource,
                ChangeKind::Remove,
                "the resource that it watched is gone",
            ));
        }
        visit.orphans = orphans;
        Ok(visit)
    }

    async fn plan(&mut self, location: &Location, mut wanted: Option<Station>) -> Result<Task> {
        let (client, resource) = (&mut self.client, &location.resource);
        let names = Names {
            owner: self.errand.owner,
            resource: resource.clone(),
        };
        let is_present = self.resources.contains(resource);
        let mut found = survey::survey(client, &names, &self.resources).await?;
        if self.depth != Depth::Status {
            watches::clear(client, resource, &self.errand.pins).await?;
        }
        if self.depth == Depth::Apply {
            application::remove_probe(client, &names, &self.errand.pins).await?;
        }
        if let Some(wanted) = &mut wanted {
            if self.depth == Depth::Apply {
                notice_a_stopped_relay(client, &mut found).await?;
                application::learn_carriers(client, wanted).await?;
            } else if let Some(there) = &found.station {
                wanted.adopt_carriers(there);
            }
            wanted.fit_observers_to_carriers();
            if found.is_pushed() {
                wanted.origin = Origin::Pushed;
            }
            // A station of an earlier format is no drift, and only `push` may replace a project's.
            if let Some(there) = &found.station
                && (self.depth == Depth::Status || found.is_pushed() || !self.errand.upgrades)
            {
                wanted.format = there.format;
            }
        }
        let mut difference = difference(location, &found, wanted.as_ref())?;
        if client.dialect == Dialect::V2 {
            let note = plan_for_idle_taps(
                location,
                &found,
                wanted.as_ref(),
                self.errand.taps,
                &mut difference,
            );
            self.outcome.notes.extend(note);
        }
        let mut has_start = false;
        if let Some(wanted) = wanted
            .as_mut()
            .filter(|_| difference.installs && self.depth != Depth::Status)
        {
            has_start = preflight::check(client, wanted).await?;
            application::learn_surroundings(client, wanted).await?;
        }
        self.outcome.changes.append(&mut difference.changes);
        self.outcome.before.extend(
            found
                .whole()
                .map(|station| (location.clone(), station.clone())),
        );
        let mut fenced = Vec::new();
        for home in found.homes.iter().chain([resource]) {
            if Fence::is_left(client, home).await? {
                fenced.push(home.clone());
            }
        }
        let mut task = Task {
            names,
            found,
            wanted,
            difference,
            has_start,
            fenced,
            retiring: Vec::new(),
        };
        if is_present {
            self.plan_for_format1(location, &mut task).await?;
        }

        Ok(task)
    }

    async fn plan_for_format1(&mut self, location: &Location, task: &mut Task) -> Result<()> {
        let mut expected = Vec::new();
        if let Some(station) = &task.wanted {
            let observers = station.observers.iter();
            expected.extend(
                observers.map(|each| (each.name.as_str(), &station.taps[each.start].point.event)),
            );
        }
        let purges = self.errand.taps == Taps::Purge;
        let mut parked = 0;
        for old in retire::find(
            &mut self.client,
            &location.resource,
            self.errand.owner,
            &expected,
        )
        .await?
        {
            if old.is_pushed() {
                let advice = "part of the project, in format 1, which can disturb the application; `push` upgrades it and `push --remove` takes it out";
                self.outcome.changes.push(Change::new(
                    location,
                    old.name(),
                    ChangeKind::Keep,
                    advice,
                ));
            } else if old.is_parked() && !purges {
                parked += 1;
            } else if self.errand.upgrades {
                parked += usize::from(
                    self.client.dialect == Dialect::V2 && !purges && old.record.is_some(),
                );
                self.outcome.changes.push(Change::new(
                    location,
                    old.name(),
                    ChangeKind::Remove,
                    "of format 1",
                ));
                task.retiring.push(old);
            }
        }
        if parked > 0 {
            self.outcome.notes.push(format!("{location} keeps the taps of {parked} observers of format 1, stopped and connected{WHY_KEPT}"));
        }
        Ok(())
    }

    pub async fn run(&mut self, phase: Phase) -> Result<()> {
        let (client, taps) = (&mut self.client, self.errand.taps);
        if phase == Phase::Rebuild {
            if self.resources.iter().any(|name| name == timer::RESOURCE) {
                timer::remove_leftover(client).await?;
            }
            let names = Names {
                owner: self.errand.owner,
                resource: String::new(),
            };
            remove::remove_resources(client, &names, &self.orphans).await?;
        }
        for task in &self.tasks {
            let (resource, difference) = (&task.names.resource, &task.difference);
            let removes_from_2x = client.dialect == Dialect::V2
                && match phase {
                    Phase::Rebuild => difference.removes,
                    Phase::Retire => !task.retiring.is_empty(),
                    _ => false,
                };
            if removes_from_2x
                && taps == Taps::Purge
                && watches::is_moving(client, resource, &self.errand.pins).await?
            {
                tracing::warn!(
                    "the line in `{resource}` on {} is moving; purging its taps can crash FORTE 2.x",
                    client.endpoint
                );
            }
            match (phase, &task.wanted) {
                (Phase::Tighten, Some(station)) => {
                    install::retune(client, station, &difference.tighter).await?
                }
                (Phase::Loosen, Some(station)) => {
                    install::retune(client, station, &difference.looser).await?
                }
                (Phase::Rebuild, wanted) => {
                    if difference.removes {
                        remove::remove(client, &task.names, &task.found, taps).await?;
                    }
                    if let Some(station) = wanted.as_ref().filter(|_| difference.installs) {
                        install::install(client, station, task.has_start).await?;
                    }
                    for home in &task.fenced {
                        remove::remove_fence(client, &task.names, home).await?;
                    }
                }
                (Phase::Retire, _) if !task.retiring.is_empty() => {
                    retire::retire(client, resource, &task.retiring, taps).await?
                }
                _ => {}
            }
        }
        Ok(())
    }
}

const WHY_KEPT: &str = ": FORTE 2.x can crash when a live output is disconnected. `undeploy --purge` removes them while the line stands still";

/// Has the taps that 2.x would keep purged, or else returns a note about them.
fn plan_for_idle_taps(
    location: &Location,
    found: &Found,
    wanted: Option<&Station>,
    taps: Taps,
    difference: &mut Difference,
) -> Option<String> {
    let present = found
        .ledger
        .taps
        .iter()
        .chain(found.station.iter().flat_map(|station| &station.taps));
    let mut idle: BTreeSet<String> = present.map(Tap::name).collect();
    let staying = wanted.or(found.station.as_ref().filter(|_| found.is_pushed()));
    for tap in staying.iter().flat_map(|station| &station.taps) {
        idle.remove(&tap.name());
    }
    let count = idle.len();
    if taps == Taps::Keep || found.is_pushed() {
        return (count > 0).then(|| {
            format!("{location} keeps {count} taps, idle and connected, to be used again{WHY_KEPT}")
        });
    }
    if count > 0 || (wanted.is_none() && found.ledger.pages > 0) {
        (difference.removes, difference.installs) = (true, wanted.is_some());
        difference.changes.push(Change::new(
            location,
            "taps",
            ChangeKind::Remove,
            format!("{count} purged"),
        ));
    }
    None
}

/// If no frames come although the application's resource answers, the pings do not get there.
async fn notice_a_stopped_relay(client: &mut Client, found: &mut Found) -> Result<()> {
    let Some(Station { names, .. }) = found.whole() else {
        return Ok(());
    };
    let (home, frames) = (names.home(Part::Reporter), names.inner(reporter::FRAMES));
    let first = client.read(&home, &frames).await?;
    if survey::changes(client, &home, &frames, MANY_TICKS).await? {
        return Ok(());
    }
    remove::require_running(client, names, found).await?;
    fence::drain(client, &names.resource).await?;
    if !survey::changes(client, &home, &frames, MANY_TICKS).await?
        && client.read(&home, &frames).await? == first
    {
        found.damage = Some("its pings do not come round".into());
    }
    Ok(())
}
