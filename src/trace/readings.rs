//! Tells the managers of a station's sampled values.

use super::fact::is_ahead;
use super::timeline::{News, Timeline};
use crate::iec61499::value::Value;
use crate::observer::progress::{Detail, Mark, Progress};
use crate::observer::{Micros, Shape};
use rustc_hash::FxHashMap;

/// A value that does not change is confirmed this often at most.
const REFRESH: Micros = 10_000;

/// An observer of a sampled value.
#[derive(Debug, Clone)]
pub struct Gauge {
    /// What the caller knows it by.
    pub id: usize,
    pub shape: Shape,
    pub tap: u32,
    /// In the unit of the pin.
    pub threshold: f64,
}

#[derive(Debug)]
pub struct Update {
    pub id: usize,
    pub progress: Progress,
    /// Samples were counted whose values are not known, nor vouched for.
    pub lost: u32,
}

#[derive(Debug)]
struct Last {
    mark: Mark,
    value: Option<Value>,
    told: Micros,
}

#[derive(Debug, Default)]
pub struct Readings {
    /// Each with its last sample, once its tap has been heard of.
    all: Vec<(Gauge, Option<Last>)>,
    by_tap: FxHashMap<u32, Vec<usize>>,
}

impl Readings {
    pub fn add(&mut self, gauge: Gauge) {
        self.by_tap
            .entry(gauge.tap)
            .or_default()
            .push(self.all.len());
        self.all.push((gauge, None));
    }

    pub fn restart(&mut self) {
        for (_, last) in &mut self.all {
            *last = None;
        }
    }

    pub fn take(&mut self, news: &News, timeline: &Timeline, updates: &mut Vec<Update>) {
        for occurrence in &news.occurrences {
            for &index in self.by_tap.get(&occurrence.tap).into_iter().flatten() {
                let (gauge, Some(last)) = &mut self.all[index] else {
                    continue;
                };
                if is_ahead(occurrence.mark.count, last.mark.count) {
                    let skipped = occurrence.mark.count.wrapping_sub(last.mark.count) - 1;
                    last.mark = occurrence.mark;
                    last.value.clone_from(&occurrence.value);
                    updates.push(gauge.update(last, occurrence.mark.time, skipped, news, timeline));
                }
            }
        }
        for (gauge, last) in &mut self.all {
            let Some(tap) = timeline.tap(gauge.tap) else {
                continue;
            };
            let last = last.get_or_insert_with(|| Last {
                mark: match tap.count {
                    0 => Mark::default(),
                    // The event that started the clock has the stamp 0.
                    count => Mark::exact(count, tap.stamps[0].max(1)),
                },
                value: tap.values.first().cloned(),
                told: Micros::MIN,
            });
            if last.told < news.as_of - REFRESH {
                updates.push(gauge.update(last, news.as_of, 0, news, timeline));
            }
        }
    }
}

impl Gauge {
    fn update(
        &self,
        last: &mut Last,
        now: Micros,
        skipped: u32,
        news: &News,
        timeline: &Timeline,
    ) -> Update {
        let bounds = timeline
            .tap(self.tap)
            .into_iter()
            .flat_map(|tap| &tap.bounds);
        let own = bounds.filter(|bound| bound.start == self.tap);
        let threshold = own.map(|bound| bound.threshold).reduce(f64::min);
        let is_vouched_for = news.is_vouched_for && self.shape.is_quiet() && threshold.is_some();
        let now = now.max(last.mark.time);
        last.told = last.told.max(now);
        let progress = Progress {
            shape: self.shape,
            now,
            watched_for: 0,
            // A station without thresholds in its reports lets nothing pass in silence.
            threshold: threshold.unwrap_or(self.threshold),
            start: last.mark,
            finish: last.mark,
            detail: Detail::Reading(last.value.clone()),
        };
        Update {
            id: self.id,
            progress,
            lost: if is_vouched_for { 0 } else { skipped },
        }
    }
}
