//! What must change for one resource. Pure.

use super::survey::Found;
use crate::error::{Error, Result};
use crate::iec61499::value::Value;
use crate::input::quantity::show;
use crate::observer::check::Observer;
use crate::observer::reporter::{Setting, pace_settings};
use crate::observer::station::Station;
use crate::plant::model::Location;
use serde::Serialize;
use std::collections::HashMap;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ChangeKind {
    Keep,
    Add,
    Remove,
    Tighten,
    Loosen,
    /// The observer is the same, and its station is not.
    Update,
}

impl ChangeKind {
    pub fn word(self) -> &'static str {
        match self {
            Self::Keep => "keep",
            Self::Add => "add",
            Self::Remove => "remove",
            Self::Tighten => "tighten",
            Self::Loosen => "loosen",
            Self::Update => "update",
        }
    }
}

/// One line of what `deploy`, `undeploy` and `status` report.
#[derive(Debug, Clone, Serialize)]
pub struct Change {
    pub device: String,
    pub resource: String,
    pub observer: String,
    pub change: ChangeKind,
    pub detail: String,
}

impl Change {
    pub fn new(
        location: &Location,
        observer: &str,
        change: ChangeKind,
        detail: impl Into<String>,
    ) -> Self {
        Self {
            device: location.device.clone(),
            resource: location.resource.clone(),
            observer: observer.into(),
            change,
            detail: detail.into(),
        }
    }

    pub fn is_change(&self) -> bool {
        self.change != ChangeKind::Keep
    }
}

#[derive(Debug, Default)]
pub struct Difference {
    /// What is there has to go, and what is wanted has to be built.
    pub removes: bool,
    pub installs: bool,
    /// For a station that stays.
    pub tighter: Vec<Setting>,
    pub looser: Vec<Setting>,
    pub changes: Vec<Change>,
}

fn shown(observer: &Observer) -> String {
    let unit = if matches!(observer.threshold, Value::Time(_)) {
        "ms"
    } else {
        ""
    };
    match observer.threshold_pin() {
        Some(_) => format!(
            "threshold {}",
            show(observer.threshold.number().unwrap_or(0.0), unit)
        ),
        None => "every value".into(),
    }
}

/// The pins that an observer listens to.
fn pins(station: &Station, observer: &Observer) -> String {
    let mut points = vec![
        &station.taps[observer.start].point,
        &station.taps[observer.finish].point,
    ];
    points.dedup();
    let events = points.iter().map(|point| point.event.as_str());
    let values = points
        .iter()
        .filter_map(|point| Some(point.value.as_ref()?.as_str()));
    events.chain(values).collect::<Vec<_>>().join(", ")
}

pub fn difference(
    location: &Location,
    found: &Found,
    wanted: Option<&Station>,
) -> Result<Difference> {
    let mut difference = Difference::default();
    let there = found.station.as_ref();
    let fits = there
        .zip(wanted)
        .is_some_and(|(there, wanted)| there.layout() == wanted.layout());
    if found.is_pushed() && wanted.is_none() {
        for observer in there.iter().flat_map(|station| &station.observers) {
            let detail = "part of the project; `push --remove` takes it out";
            difference.changes.push(Change::new(
                location,
                &observer.name,
                ChangeKind::Keep,
                detail,
            ));
        }
        return Ok(difference);
    }
    if found.is_pushed() && !fits {
        let error = Error::input(format!(
            "the observers in {location} came with the project, and their pins, kinds or monitor address differ from the plant file"
        ));
        return Err(error.help("run `push` again and deploy the project from the IDE"));
    }
    let stays = fits && found.damage.is_none();
    difference.removes = found.exists() && !stays;
    difference.installs = wanted.is_some() && !stays;
    // An observer carries on, as the user sees it, even if its station is built anew around it.
    let mut same: HashMap<&str, &Observer> = HashMap::new();
    if let Some((there, wanted)) = found
        .whole()
        .zip(wanted)
        .filter(|(a, b)| (a.monitor, a.is_quiet) == (b.monitor, b.is_quiet))
    {
        let wanted: HashMap<&str, _> = wanted
            .observers
            .iter()
            .map(|each| (each.name.as_str(), (each.check, pins(wanted, each))))
            .collect();
        let is_wanted = |each: &&Observer| {
            wanted.get(each.name.as_str()) == Some(&(each.check, pins(there, each)))
        };
        same.extend(
            there
                .observers
                .iter()
                .filter(is_wanted)
                .map(|each| (each.name.as_str(), each)),
        );
    }
    let origin = if found.is_pushed() {
        ", from the project"
    } else {
        ""
    };
    let wanted_observers = || wanted.iter().flat_map(|station| &station.observers);
    for observer in wanted_observers() {
        if let Some(old) = same.get(observer.name.as_str()) {
            difference.compare(location, old, observer, origin);
        }
    }
    for old in there
        .iter()
        .flat_map(|station| &station.observers)
        .filter(|old| !same.contains_key(old.name.as_str()))
    {
        let is_replaced = wanted_observers().any(|observer| observer.name == old.name);
        let why = found.damage.as_deref().unwrap_or(if is_replaced {
            "replaced"
        } else {
            "not wanted"
        });
        difference
            .changes
            .push(Change::new(location, &old.name, ChangeKind::Remove, why));
    }
    if there.is_none() && found.exists() {
        difference.changes.push(Change::new(
            location,
            "taps",
            ChangeKind::Remove,
            "half deployed",
        ));
    }
    let Some(wanted) = wanted else {
        return Ok(difference);
    };
    for observer in wanted
        .observers
        .iter()
        .filter(|each| !same.contains_key(each.name.as_str()))
    {
        let detail = format!("{}, on {}", shown(observer), pins(wanted, observer));
        difference.changes.push(Change::new(
            location,
            &observer.name,
            ChangeKind::Add,
            detail,
        ));
    }
    let has_other_pace = there.is_some_and(|there| there.pace != wanted.pace);
    if stays && has_other_pace {
        difference.tighter.extend(pace_settings(wanted));
    }
    if (has_other_pace || !stays) && !difference.changes.iter().any(Change::is_change) {
        for change in &mut difference.changes {
            change.change = ChangeKind::Update;
        }
    }
    if !stays {
        (difference.tighter, difference.looser) = (Vec::new(), Vec::new());
    }
    Ok(difference)
}

impl Difference {
    fn compare(&mut self, location: &Location, old: &Observer, new: &Observer, origin: &str) {
        let is_same = new.threshold.reads_as(&old.threshold.literal());
        let Some(pin) = new.threshold_pin().filter(|_| !is_same) else {
            return self.changes.push(Change::new(
                location,
                &new.name,
                ChangeKind::Keep,
                format!("{}{origin}", shown(old)),
            ));
        };
        let (settings, change) = match new.threshold.number() < old.threshold.number() {
            true => (&mut self.tighter, ChangeKind::Tighten),
            false => (&mut self.looser, ChangeKind::Loosen),
        };
        settings.push(Setting {
            pin,
            value: new.threshold.clone(),
        });
        let detail = format!(
            "{} ->{}{origin}",
            shown(old),
            shown(new).trim_start_matches("threshold")
        );
        self.changes
            .push(Change::new(location, &new.name, change, detail));
    }
}
