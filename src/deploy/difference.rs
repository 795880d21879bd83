//! What must change in one resource. Pure.

use super::survey::{Found, Survey};
use crate::error::{Error, Result};
use crate::iec61499::value::Value;
use crate::observer::{Observer, SLOTS, slot_prefix};
use crate::plant::model::Location;
use serde::Serialize;

/// Every device finishes a phase before any starts the next, so the thresholds never add up to more than the
/// larger of the old and the new limit.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Tighten,
    Remove,
    Install,
    Loosen,
}

#[derive(Debug, Clone)]
pub enum Work {
    Retune {
        prefix: String,
        from: Vec<Value>,
        to: Observer,
    },
    Remove(Found),
    Install {
        prefix: String,
        observer: Observer,
    },
}

#[derive(Debug, Clone)]
pub struct Step {
    pub phase: Phase,
    pub location: Location,
    pub work: Work,
}

/// One line of what `deploy`, `undeploy` and `status` report.
#[derive(Debug, Clone, Serialize)]
pub struct Change {
    pub device: String,
    pub resource: String,
    pub observer: String,
    /// `add`, `remove`, `tighten`, `loosen`, `update`, or `keep` for no change.
    pub change: &'static str,
    pub detail: String,
}

impl Change {
    fn new(location: &Location, observer: &str, change: &'static str, detail: String) -> Self {
        Self {
            device: location.device.clone(),
            resource: location.resource.clone(),
            observer: observer.into(),
            change,
            detail,
        }
    }

    pub fn is_change(&self) -> bool {
        self.change != "keep"
    }
}

fn threshold(settings: &[Value]) -> f64 {
    settings.first().and_then(Value::number).unwrap_or_default()
}

fn shown(settings: &[Value]) -> String {
    crate::input::quantity::show(
        threshold(settings),
        if matches!(settings.first(), Some(Value::Time(_))) {
            "ms"
        } else {
            ""
        },
    )
}

pub fn same(a: &Value, b: &Value) -> bool {
    a.reads_as(&b.literal())
}

pub fn difference(
    location: &Location,
    survey: &Survey,
    wanted: &[&Observer],
) -> Result<(Vec<Step>, Vec<Change>)> {
    let (mut steps, mut changes) = (Vec::new(), Vec::new());
    let mut step = |phase, work| {
        steps.push(Step {
            phase,
            location: location.clone(),
            work,
        })
    };
    let mut taken: Vec<&str> = survey.foreign.iter().map(String::as_str).collect();
    let mut missing = Vec::new();
    for &observer in wanted {
        let name = &observer.design.name;
        let fits = |found: &&Found| {
            found.damage.is_none()
                && found
                    .observer
                    .as_ref()
                    .is_some_and(|there| there.design == observer.design)
        };
        let pushed = survey
            .found
            .iter()
            .find(|found| found.is_pushed() && found.name() == name);
        if let Some(stale) = pushed.filter(|pushed| !fits(pushed)) {
            let why = stale
                .damage
                .as_deref()
                .unwrap_or("its pins, kind or monitor address differ from the plant file");
            let error = Error::input(format!(
                "`{name}` on device `{}` came with the project, and {why}",
                location.device
            ));
            return Err(error.help("run `push` again and deploy the project from the IDE"));
        }
        let Some(Found {
            prefix,
            observer: Some(there),
            ..
        }) = pushed.or_else(|| survey.found.iter().find(fits))
        else {
            missing.push(observer);
            continue;
        };
        taken.push(prefix);
        let origin = if pushed.is_some() {
            ", from the project"
        } else {
            ""
        };
        if observer
            .settings
            .iter()
            .zip(&there.settings)
            .all(|(a, b)| same(a, b))
        {
            changes.push(Change::new(
                location,
                name,
                "keep",
                format!("threshold {}{origin}", shown(&there.settings)),
            ));
            continue;
        }
        let (old, new) = (shown(&there.settings), shown(&observer.settings));
        let (phase, change, detail) =
            match threshold(&observer.settings) < threshold(&there.settings) {
                _ if old == new => (Phase::Loosen, "update", format!("the root's limit{origin}")),
                true => (
                    Phase::Tighten,
                    "tighten",
                    format!("threshold {old} -> {new}{origin}"),
                ),
                false => (
                    Phase::Loosen,
                    "loosen",
                    format!("threshold {old} -> {new}{origin}"),
                ),
            };
        changes.push(Change::new(location, name, change, detail));
        step(
            phase,
            Work::Retune {
                prefix: prefix.clone(),
                from: there.settings.clone(),
                to: observer.clone(),
            },
        );
    }
    for found in survey
        .found
        .iter()
        .filter(|found| !taken.contains(&found.prefix.as_str()))
    {
        if found.is_pushed() {
            changes.push(Change::new(
                location,
                found.name(),
                "keep",
                "part of the project; `push --remove` takes it out".into(),
            ));
            continue;
        }
        let is_wanted = wanted
            .iter()
            .any(|observer| observer.design.name == found.name());
        let why =
            found
                .damage
                .as_deref()
                .unwrap_or(if is_wanted { "replaced" } else { "not wanted" });
        changes.push(Change::new(location, found.name(), "remove", why.into()));
        step(Phase::Remove, Work::Remove(found.clone()));
    }
    let mut free = (1..=SLOTS)
        .map(slot_prefix)
        .filter(|prefix| !taken.contains(&prefix.as_str()));
    for observer in missing {
        let full = || {
            Error::input(format!(
                "resource `{}` of device `{}` already holds {SLOTS} observers, counting other plants'",
                location.resource, location.device
            ))
        };
        let prefix = free.next().ok_or_else(full)?;
        let pins: Vec<&str> = observer
            .design
            .taps
            .iter()
            .rev()
            .map(|pin| pin.as_str())
            .collect();
        changes.push(Change::new(
            location,
            &observer.design.name,
            "add",
            format!(
                "threshold {}, on {}",
                shown(&observer.settings),
                pins.join(", ")
            ),
        ));
        step(
            Phase::Install,
            Work::Install {
                prefix,
                observer: observer.clone(),
            },
        );
    }
    Ok((steps, changes))
}
