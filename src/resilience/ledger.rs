//! A component's recent items and exits, on the monitor's clock, while the root works out their cycles.

use super::judge::Known;
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::observer::progress::Doubt;
use std::collections::VecDeque;

/// Entries kept per component, however fast it runs.
const CAPACITY: usize = 16_384;

/// Consecutively numbered entries, of which the oldest fall away.
#[derive(Debug)]
pub struct Window<T> {
    first: u64,
    entries: VecDeque<T>,
}

impl<T> Window<T> {
    pub fn starting_at(first: u64) -> Self {
        Self {
            first,
            entries: VecDeque::new(),
        }
    }

    pub fn numbers(&self) -> std::ops::Range<u64> {
        self.first..self.first + self.entries.len() as u64
    }

    pub fn get(&self, number: u64) -> Option<&T> {
        self.entries.get(number.checked_sub(self.first)? as usize)
    }

    pub fn get_mut(&mut self, number: u64) -> Option<&mut T> {
        self.entries
            .get_mut(number.checked_sub(self.first)? as usize)
    }

    pub fn push(&mut self, entry: T) {
        self.entries.push_back(entry);
        if self.entries.len() > CAPACITY {
            self.entries.pop_front();
            self.first += 1;
        }
    }

    pub fn drop_while(&mut self, is_done: impl Fn(&T) -> bool) {
        while self.entries.pop_front_if(|entry| is_done(entry)).is_some() {
            self.first += 1;
        }
        if self.entries.capacity() > 4 * self.entries.len().max(4) {
            self.entries.shrink_to(2 * self.entries.len());
        }
    }
}

/// Where an item came from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    Undecided,
    /// That exit of the component before.
    Exit(u64),
    /// It cannot be traced, and gets a cycle of its own.
    Untraced,
}

#[derive(Debug)]
pub struct Item {
    pub start: Option<Micros>,
    /// It did not start before this.
    pub earliest: Micros,
    pub doubt: Doubt,
    /// When the monitor heard of it.
    pub heard: Micros,
    pub key: Option<Box<Value>>,
    pub origin: Origin,
    pub cycle: Option<u64>,
    pub known: Known,
    pub unpaired: Option<&'static str>,
    /// Watching had only just begun, so its being lost is no news.
    pub settling: bool,
    pub told_overdue: bool,
    pub told_outcome: bool,
}

impl Item {
    pub fn new(start: Option<Micros>, earliest: Micros, heard: Micros, key: Option<Value>) -> Self {
        let (key, earliest) = (key.map(Box::new), start.unwrap_or(earliest));
        Self {
            start,
            earliest,
            doubt: Doubt::default(),
            heard,
            key,
            origin: Origin::Undecided,
            cycle: None,
            known: Known::Awaited,
            unpaired: None,
            settling: false,
            told_overdue: false,
            told_outcome: false,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Whose {
    Undecided,
    Item(u64),
    Nobodys,
}

#[derive(Debug)]
pub struct Exit {
    pub time: Option<Micros>,
    pub doubt: Doubt,
    pub heard: Micros,
    pub key: Option<Box<Value>>,
    pub whose: Whose,
}

#[derive(Debug)]
pub struct Ledger {
    pub items: Window<Item>,
    pub exits: Window<Exit>,
    /// Everything that happened before this has been reported.
    pub complete_until: Micros,
}

impl Ledger {
    pub fn starting_at((item, exit): (u64, u64)) -> Self {
        Self {
            items: Window::starting_at(item),
            exits: Window::starting_at(exit),
            complete_until: Micros::MIN,
        }
    }
}

/// The events of one component that hand items to another: its exits, or for a parallel branch its starts.
#[derive(Clone, Copy)]
pub struct Upstream<'a> {
    pub ledger: &'a Ledger,
    pub by_starts: bool,
}

impl Upstream<'_> {
    pub fn numbers(&self) -> std::ops::Range<u64> {
        if self.by_starts {
            self.ledger.items.numbers()
        } else {
            self.ledger.exits.numbers()
        }
    }

    pub fn time(&self, number: u64) -> Option<Micros> {
        if self.by_starts {
            self.ledger.items.get(number)?.start
        } else {
            self.ledger.exits.get(number)?.time
        }
    }

    pub fn key(&self, number: u64) -> Option<&Value> {
        if self.by_starts {
            self.ledger.items.get(number)?.key.as_deref()
        } else {
            self.ledger.exits.get(number)?.key.as_deref()
        }
    }

    /// `Some(None)` if it will never be known.
    pub fn cycle(&self, number: u64) -> Option<Option<u64>> {
        let whose = if self.by_starts {
            Some(Whose::Item(number))
        } else {
            self.ledger.exits.get(number).map(|exit| exit.whose)
        };
        match whose {
            _ if number < self.numbers().start => Some(None),
            None | Some(Whose::Undecided) => None,
            Some(Whose::Nobodys) => Some(None),
            Some(Whose::Item(item)) if item < self.ledger.items.numbers().start => Some(None),
            Some(Whose::Item(item)) => self.ledger.items.get(item)?.cycle.map(Some),
        }
    }

    /// The last one at or before `time`, if the one after it is known not to be.
    pub fn last_before(&self, time: Micros) -> Option<u64> {
        let last = self
            .numbers()
            .rev()
            .find(|&number| self.time(number).is_some_and(|at| at <= time))?;
        (last + 1 == self.numbers().end || self.time(last + 1).is_some()).then_some(last)
    }
}
