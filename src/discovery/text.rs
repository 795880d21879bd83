//! An outline as a plant file.

use super::outline::{Component, Outline};
use crate::error::Result;
use crate::input::quantity::show;
use crate::plant::TODO;
use crate::plant::draft::NAME_HINT;
use crate::plant::model::{Latency, Location, Plant, Probe};
use crate::plant::toml_text::{comment, key, list, quoted};
use std::collections::BTreeMap;

pub const CONTRACT: &str = "end_to_end";
/// The share of healthy items in which any component is to pass its threshold.
const FALSE_ALARMS: f64 = 0.01;

/// What a plant file has beside its components.
#[derive(Debug, Clone, Default)]
pub struct Frame {
    /// The comment at the top.
    pub heading: String,
    pub name: Option<String>,
    /// Keys and values under `[monitor]`.
    pub monitor: Vec<(&'static str, String)>,
    /// Each device's address, or `TODO`.
    pub devices: BTreeMap<String, String>,
    pub allows_crowding: bool,
    /// In milliseconds.
    pub limit: Option<f64>,
}

fn line(key: &str, value: &str) -> String {
    format!("{key} = {}\n", quoted(value))
}

fn or_open(text: &str) -> &str {
    if text.is_empty() { TODO } else { text }
}

fn pins(latency: &Latency) -> String {
    let mut text = line("start", latency.start.as_str()) + &line("finish", latency.finish.as_str());
    if let Some(Location { device, resource }) = &latency.finish_at {
        text += &(line("finish_device", or_open(device)) + &line("finish_resource", resource));
    }
    for (name, pins, meaning) in [
        (
            "rejects",
            &latency.rejects,
            "items that turn off here get no verdict",
        ),
        (
            "other_starts",
            &latency.other_starts,
            "other work that ends at the same pin",
        ),
    ] {
        if !pins.is_empty() {
            let pins: Vec<&str> = pins.iter().map(|pin| pin.as_str()).collect();
            text += &format!("{name} = {}   # {meaning}\n", list(&pins));
        }
    }
    if latency.habits.may_leave {
        text += "may_leave = true   # items that end inside get no verdict\n";
    }
    if latency.habits.merges {
        text += "merges = true   # one finish serves all that are waiting\n";
    }
    if latency.habits.shares_thread {
        text += "shares_thread = true   # other blocks compute in between, so it is not blamed for that time\n";
    }
    if let Some(most) = latency.habits.in_flight {
        text += &format!("in_flight = {most}   # it can hold so many at once\n");
    }
    text
}

impl Outline {
    /// `figures` gives the lines that say how long a component takes.
    pub fn text(&self, frame: &Frame, figures: impl Fn(&Component) -> String) -> String {
        let mut text: String = frame
            .heading
            .lines()
            .map(|each| format!("# {}\n", comment(each)))
            .collect();
        text += "format = 2\n";
        text += &match &frame.name {
            Some(name) => line("name", name),
            None => NAME_HINT.into(),
        };
        if !frame.monitor.is_empty() {
            text += "\n[monitor]\n";
            text.extend(frame.monitor.iter().map(|(key, value)| line(key, value)));
        }
        for (name, address) in &frame.devices {
            text += &format!("\n[devices.{}]\n{}", key(name), line("address", address));
            if frame.allows_crowding {
                text += "allow_crowding = true\n";
            }
        }
        text += &self.contract(frame);
        for component in &self.components {
            let (name, [inputs, outputs]) = (
                key(&component.name),
                [&component.inputs, &component.outputs].map(|each| list(each)),
            );
            text += &format!(
                "\n[components.{name}]   # {}\ninputs = {inputs}\noutputs = {outputs}\n",
                comment(&component.remark)
            );
            match &component.pins {
                Some((Location { device, resource }, latency)) => {
                    text += &(line("device", or_open(device))
                        + &line("resource", if device.is_empty() { TODO } else { resource }));
                    text += &format!(
                        "[components.{name}.properties.latency]\n{}{}",
                        pins(latency),
                        figures(component)
                    );
                }
                None => text += &format!("parts = {}\n", list(&component.parts)),
            }
        }
        text
    }

    fn contract(&self, frame: &Frame) -> String {
        let mut text = format!(
            "\n[contracts.{CONTRACT}]\ninputs = {}\noutputs = {}\n",
            list(&self.inputs),
            list(&self.outputs)
        );
        text += &line(
            "limit",
            &frame.limit.map_or(TODO.into(), |limit| show(limit, "ms")),
        );
        let [each, all] = [
            FALSE_ALARMS / self.watched().count().max(1) as f64,
            FALSE_ALARMS,
        ]
        .map(|rate| show(100.0 * rate, "%"));
        text += &format!(
            "false_alarm_rate = {}   # for each component, and so {all} of items in all\n",
            quoted(&each)
        );
        if !self.alternatives.is_empty() {
            let lists: Vec<String> = self.alternatives.iter().map(|names| list(names)).collect();
            text += &format!(
                "alternatives = [{}]   # an item takes one of each list\n",
                lists.join(", ")
            );
        }
        text
    }

    /// Its components are in the outline's order, and have no figures.
    pub fn plant(&self, frame: &Frame) -> Result<Plant> {
        let mut plant = Plant::from_toml("the path", &self.text(frame, |_| String::new()))?;
        for (read, own) in plant.components.iter_mut().zip(&self.components) {
            let probe = read
                .properties
                .first_mut()
                .and_then(|property| property.probe.as_mut());
            if let (Some(Probe::Latency(latency)), Some((_, own))) = (probe, &own.pins) {
                // No key holds this, since it is of use only until there are figures.
                latency.habits = own.habits;
            }
        }
        Ok(plant)
    }
}
