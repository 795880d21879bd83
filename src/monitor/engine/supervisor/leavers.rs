//! Counts the items that leave rightly. A gate that has died looks like one that all items leave, so a
//! run of them that is far longer than any before is told of.

use crate::error::some_of;
use crate::monitor::event::{Event, Name};
use crate::observer::Micros;
use std::collections::{BTreeMap, BTreeSet};

const TOLD_EVERY: Micros = 1_000_000;
/// A run is unusual from this many items on, and this many times the longest that has ended.
const LEAST_RUN: u64 = 20;
const TIMES_THE_LONGEST: u64 = 5;

#[derive(Debug, Default)]
pub struct Leavers {
    /// For each node, since they were last told.
    counts: BTreeMap<usize, u64>,
    told: Micros,
    /// Since the last verdict.
    run: u64,
    /// The nodes at which those have left.
    places: BTreeSet<usize>,
    longest_run: u64,
}

impl Leavers {
    /// `names` has the contract's, and then each node's.
    pub fn note(&mut self, node: usize, names: &[Name], events: &mut Vec<Event>) {
        *self.counts.entry(node).or_default() += 1;
        self.run += 1;
        self.places.insert(node);
        if self.run == LEAST_RUN.max(TIMES_THE_LONGEST * self.longest_run) {
            let places = self.places.iter().map(|&node| format!("`{}`", names[node]));
            let message = format!(
                "the last {} items of `{}` have all left, at {}; either there is nothing to do, or something there has stopped working",
                self.run,
                names[0],
                some_of(&Vec::from_iter(places))
            );
            events.push(Event::notice("nothing_arrives", message));
        }
    }

    pub fn note_verdict(&mut self) {
        self.places.clear();
        self.longest_run = self.longest_run.max(std::mem::take(&mut self.run));
    }

    pub fn tell(&mut self, now: Micros, names: &[Name], events: &mut Vec<Event>) {
        if now - self.told < TOLD_EVERY {
            return;
        }
        self.told = now;
        self.tell_now(names, events);
    }

    pub fn tell_now(&mut self, names: &[Name], events: &mut Vec<Event>) {
        for (node, count) in std::mem::take(&mut self.counts) {
            events.push(Event::Left {
                contract: names[0].clone(),
                component: names[node].clone(),
                count,
            });
        }
    }
}
