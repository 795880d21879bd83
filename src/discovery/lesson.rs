//! What the items so far have taught: each component's figures, and how sure they are.

use super::habits::ROOM;
use super::outline::{Component, Outline};
use super::text::Frame;
use crate::contract::joint::Series;
use crate::contract::measured::RESOLUTION;
use crate::contract::statistics::Statistics;
use crate::error::Result;
use crate::input::quantity::show;
use crate::plant::TODO;
use crate::plant::model::{Figures, Latency};
use crate::plant::plan::Plan;
use crate::plant::samples::{text_cell, to_csv};
use crate::plant::toml_text::quoted;
use statrs::function::beta::inv_beta_reg;
use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

/// Items that have not arrived are forgotten beyond this many.
const OPEN_ITEMS: usize = 10_000;
/// So many items give the first thresholds, which can already name a culprit.
pub const FIRST_ITEMS: usize = 5;
/// Jitter needs some 40 items to show how many are on a belt. Learning waits for that, but not for ever.
const MOST_PASSED_OVER: usize = 100;
/// In milliseconds. A stage whose mean is less has no plan, and would be taken to be as full as it can be.
const LEAST_MEAN: f64 = 0.001;
const CONFIDENCE: f64 = 0.95;

#[derive(Debug, Clone, Default)]
struct Item {
    /// In a loop, the longest pass.
    values: HashMap<String, f64>,
    /// When the first of them was heard of, in milliseconds.
    heard: f64,
    has_arrived: bool,
    /// One of its components may have taken whole periods longer than it seemed.
    is_unproved: bool,
    /// `None` until it has a verdict.
    was_late: Option<bool>,
}

/// The samples of the first items, by cycle.
#[derive(Debug, Default)]
pub struct FirstItems {
    open: BTreeMap<u64, Item>,
    finished: Vec<Item>,
    /// The first that passed the limit on their way, each with how long it had been in which component by then.
    stuck: Vec<HashMap<String, f64>>,
    /// The components at which items arrive.
    lasts: Vec<String>,
    passed_over: usize,
    goal: usize,
}

impl FirstItems {
    pub fn new(goal: usize) -> Self {
        Self {
            goal,
            ..Self::default()
        }
    }

    pub fn follow(&mut self, outline: &Outline) {
        let is_last = |each: &&Component| {
            each.outputs
                .iter()
                .any(|output| outline.outputs.contains(output))
        };
        self.lasts = outline
            .components
            .iter()
            .filter(is_last)
            .map(|each| each.name.clone())
            .collect();
    }

    /// How many have been learnt from.
    pub fn items(&self) -> usize {
        self.finished.len()
    }

    pub fn sample(&mut self, cycle: u64, component: &str, value: f64, now: f64) {
        let is_last = self.lasts.iter().any(|last| last == component);
        self.update(cycle, now, |item| {
            let longest = item.values.entry(component.into()).or_default();
            *longest = longest.max(value);
            item.has_arrived |= is_last;
        });
    }

    /// `has_arrived` is false for one that was judged on its way.
    pub fn verdict(&mut self, cycle: u64, was_late: bool, has_arrived: bool, now: f64) {
        self.update(cycle, now, |item| {
            item.was_late = Some(was_late);
            item.has_arrived |= has_arrived;
        });
    }

    /// For an item whose time on a belt is not known. Its verdict comes next.
    pub fn note_unproved(&mut self, cycle: u64, now: f64) {
        self.update(cycle, now, |item| item.is_unproved = true);
    }

    /// For an item that has passed the limit while it was inside these components, and for so long.
    pub fn stick<'a>(&mut self, cycle: u64, inside: impl Iterator<Item = (&'a str, f64)>) {
        if self.stuck.len() < FIRST_ITEMS {
            let mut values = self
                .open
                .get(&cycle)
                .map(|item| item.values.clone())
                .unwrap_or_default();
            values.extend(inside.map(|(component, elapsed)| (component.into(), elapsed)));
            self.stuck.push(values);
        }
    }

    /// Where items get stuck before any thresholds are learnt: the most that a component can have, if the limit is to hold.
    pub fn cap_for_the_stuck(&self, limit: f64) -> Option<f64> {
        let caps = self.stuck.iter().map(|values| {
            largest_cap(limit, |cap| {
                values
                    .values()
                    .map(|value| (value + RESOLUTION).min(cap))
                    .sum()
            })
        });
        caps.reduce(f64::min)
            .filter(|_| self.stuck.len() >= FIRST_ITEMS)
    }

    fn update(&mut self, cycle: u64, now: f64, change: impl FnOnce(&mut Item)) {
        if self.finished.len() >= self.goal {
            return;
        }
        let item = self.open.entry(cycle).or_insert_with(|| Item {
            heard: now,
            ..Item::default()
        });
        change(item);
        if item.has_arrived && item.was_late.is_some() && !item.values.is_empty() {
            let is_passed_over = item.is_unproved
                && self.finished.len() >= FIRST_ITEMS
                && self.passed_over < MOST_PASSED_OVER;
            let item = self.open.remove(&cycle);
            match is_passed_over {
                true => self.passed_over += 1,
                false => self.finished.extend(item),
            }
        } else if self.open.len() > OPEN_ITEMS {
            self.open.pop_first();
        }
    }

    /// Late items are no part of what is normal, unless they are most.
    pub fn lesson(&self) -> Lesson {
        let mut items = self.finished.clone();
        let is_late = |item: &Item| item.was_late == Some(true);
        let mut spacings: Vec<f64> = items
            .windows(2)
            .map(|pair| (pair[1].heard - pair[0].heard).abs())
            .collect();
        spacings.sort_by(f64::total_cmp);
        if 2 * items.iter().filter(|item| is_late(item)).count() <= items.len() {
            items.retain(|item| !is_late(item));
        }
        Lesson {
            items,
            period: spacings.get(spacings.len() / 2).copied(),
        }
    }
}

/// The slowest give way first, so that they are the ones to be named. `total` is with every component held to a cap.
fn largest_cap(limit: f64, total: impl Fn(f64) -> f64) -> f64 {
    let mut caps = (1..1000).rev().map(|step| limit * f64::from(step) / 1e3);
    caps.find(|cap| total(*cap) <= limit).unwrap_or(0.0)
}

/// A block that has been seen to hold several items, or a link, of which nothing says how many it can hold.
fn is_a_belt(latency: &Latency, mean: f64, period: f64) -> bool {
    let holds_several = latency.habits.may_hide.is_some()
        && latency.finish_at.is_none()
        && mean > period.max(RESOLUTION);
    holds_several || (latency.habits.is_declared && mean >= LEAST_MEAN)
}

/// The lines that the user has to fill in for a component whose items could not be counted.
fn open_figures(component: &Component) -> String {
    let mut text = String::from(
        "# The events did not show how many items it holds at once. Say so, and roughly how long it takes.\n",
    );
    if component
        .pins
        .iter()
        .all(|(_, latency)| latency.habits.in_flight.is_none())
    {
        text += &format!("in_flight = \"{TODO}\"\n");
    }
    text + &format!("mean = \"{TODO}\"\nstd_dev = \"{TODO}\"\n")
}

pub struct Lesson {
    items: Vec<Item>,
    /// The usual time between items, in milliseconds.
    period: Option<f64>,
}

/// A lesson applied to an outline.
pub struct Learnt {
    pub outline: Outline,
    pub plan: Plan,
    /// The most that any component may take, where the usual item does not keep the limit.
    pub cap: Option<f64>,
}

impl Lesson {
    pub fn items(&self) -> usize {
        self.items.len()
    }

    fn series(&self, component: &str) -> Series {
        let values = (0..)
            .zip(&self.items)
            .filter_map(|(row, item)| Some((row, *item.values.get(component)?)));
        Series {
            file: PathBuf::new(),
            values: values.collect(),
        }
    }

    /// For each of the outline's components.
    fn figures(&self, outline: &Outline) -> Vec<Option<Figures>> {
        outline
            .components
            .iter()
            .map(|each| Figures::of_samples(self.series(&each.name), 2))
            .collect()
    }

    /// A belt is given room for more items than it was seen to hold. Otherwise it would
    /// seem to have dropped one when it slows down by a period, and the next would be `met`.
    fn with_overlap(&self, outline: &Outline, figures: &[Option<Figures>]) -> Outline {
        let mut outline = outline.clone();
        for (component, figures) in outline.components.iter_mut().zip(figures) {
            if let (Some((_, latency)), Some(figures), Some(period)) =
                (&mut component.pins, figures, self.period)
                && is_a_belt(latency, figures.statistics.mean, period)
            {
                let seen = (figures.statistics.mean / period).ceil().min(1000.0) as usize;
                latency.habits.in_flight = latency
                    .habits
                    .in_flight
                    .max(Some(ROOM.max(2 * seen).min(1000)));
            }
        }
        outline
    }

    pub fn apply(&self, outline: &Outline, frame: &Frame) -> Result<Learnt> {
        let mut figures = self.figures(outline);
        let outline = self.with_overlap(outline, &figures);
        let (shape, limit) = (
            Plan::provisional(outline.plant(frame)?)?,
            frame.limit.unwrap_or(0.0),
        );
        let total = |figures: &[Option<Figures>], value: &dyn Fn(&Statistics) -> f64| {
            let (members, hierarchy) = (&shape.contracts[0].members, &shape.contracts[0].modes[0]);
            let of_leaf = |leaf: usize| {
                members[leaf]
                    .and_then(|at| figures[at].as_ref())
                    .map_or(0.0, |each| value(&each.statistics))
            };
            hierarchy.total(Vec::from_iter(hierarchy.leaves().map(of_leaf)).into_iter())
        };
        let slack = limit - total(&figures, &|each| each.mean);
        let capped = |cap: f64| total(&figures, &|each| (each.mean + RESOLUTION).min(cap));
        let cap = (slack <= 0.0).then(|| largest_cap(limit, capped));
        let is_unmeasured = |(each, figures): &(&Component, &Option<Figures>)| {
            each.pins.is_some() && figures.is_none()
        };
        let unmeasured = outline
            .components
            .iter()
            .zip(&figures)
            .filter(is_unmeasured)
            .count();
        // Each gets a share of the slack as its threshold, which lies some three deviations up.
        let unknown = Figures::of(Statistics::new(
            0.0,
            (slack / 3.0 / unmeasured.max(1) as f64).max(RESOLUTION / 2.0),
        ));
        let mut plant = outline.plant(frame)?;
        for (component, figures) in plant.components.iter_mut().zip(&mut figures) {
            let mut figures = figures.take().unwrap_or_else(|| unknown.clone());
            if let Some(cap) = cap {
                figures.statistics.min = 0.0;
                figures.statistics.max = figures.statistics.max.min(cap);
            }
            if let Some(property) = component.properties.first_mut() {
                property.figures = Some(figures);
            }
        }
        Ok(Learnt {
            plan: Plan::of(plant)?,
            outline,
            cap,
        })
    }

    /// The rate that the worst threshold is passed at or below, with 95 % confidence, whatever the distribution.
    pub fn sure_rate(&self, plan: &Plan) -> f64 {
        let mut worst: f64 = 0.0;
        for leaf in plan.leaves(0) {
            let (values, threshold) = (
                self.series(&leaf.component.name).numbers(),
                plan.contracts[0].modes[0].nodes[leaf.node].threshold,
            );
            let over = values.iter().filter(|value| **value > threshold).count();
            if values.len() > over.max(1) {
                worst = worst.max(inv_beta_reg(
                    over as f64 + 1.0,
                    (values.len() - over) as f64,
                    CONFIDENCE,
                ));
            } else if values.len() > 1 {
                worst = 1.0;
            }
        }
        worst
    }

    /// The components that too few items have gone through.
    pub fn unmeasured<'a>(&self, outline: &'a Outline) -> Vec<&'a str> {
        let names = outline
            .watched()
            .map(|(component, ..)| component.name.as_str());
        names
            .filter(|name| self.series(name).values.len() < 2)
            .collect()
    }

    /// Those of them that may hold any number of items. A guess at their time could pair each exit with the wrong entry.
    pub fn uncharted<'a>(&self, outline: &'a Outline) -> Vec<&'a str> {
        let unmeasured = self.unmeasured(outline);
        let is_uncharted = |latency: &Latency| {
            let is_a_message = latency.finish_at.is_some() && !latency.habits.is_declared;
            latency.habits.may_hide > Some(1) && !is_a_message
        };
        let all = outline
            .watched()
            .filter(|(_, _, latency)| is_uncharted(latency));
        let names = all.map(|(component, ..)| component.name.as_str());
        names.filter(|name| unmeasured.contains(name)).collect()
    }

    /// The plant file, which has its samples in a file of this name beside it.
    pub fn plant_file(&self, learnt: &Learnt, frame: &Frame, samples: &str) -> String {
        let components = learnt.plan.plant.components.iter();
        let figures: HashMap<&str, &Figures> = components
            .filter_map(|each| {
                Some((
                    each.name.as_str(),
                    each.properties.first()?.figures.as_ref()?,
                ))
            })
            .collect();
        let uncharted = self.uncharted(&learnt.outline);
        learnt.outline.text(frame, |component| {
            if uncharted.contains(&component.name.as_str()) {
                return open_figures(component);
            }
            let Figures { statistics, samples: series } = figures[component.name.as_str()];
            let [mean, std_dev] = [statistics.mean, statistics.std_dev].map(|value| show(value, "ms"));
            let mut text = match series {
                Some(_) => format!("samples = {}   # {mean} ± {std_dev}\ncolumn = {}\n", quoted(samples), quoted(&text_cell(&component.name))),
                None => format!("mean = \"{mean}\"   # too few items came this way; `learn --write` measures it\nstd_dev = \"{std_dev}\"\n"),
            };
            if let Some(cap) = learnt.cap {
                text += &format!("min = \"0 ms\"\nmax = \"{}\"   # the usual item does not keep the limit\n", show(cap, "ms"));
            }
            text
        })
    }

    /// A row for each item.
    pub fn csv(&self, outline: &Outline) -> Vec<u8> {
        let names: Vec<&String> = outline
            .watched()
            .map(|(component, ..)| &component.name)
            .collect();
        let heading = names
            .iter()
            .map(|name| text_cell(&format!("{name} (ms)")))
            .collect();
        let row = |item: &Item| {
            names
                .iter()
                .map(|name| {
                    item.values
                        .get(*name)
                        .map(f64::to_string)
                        .unwrap_or_default()
                })
                .collect()
        };
        to_csv([heading].into_iter().chain(self.items.iter().map(row)))
    }
}
