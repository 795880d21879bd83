//! A resource's two queues, with FORTE's sizes: what does not fit is dropped.

use crate::iec61499::standard::Dialect;
use std::collections::VecDeque;

const INTERNAL: usize = 256;

/// A block's position in its resource.
pub type Id = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Delivery {
    pub block: Id,
    pub event: usize,
    /// The block and the output that sent it, if one did.
    pub sender: Option<(Id, usize)>,
}

#[derive(Debug, Clone, Copy)]
enum Entry {
    Event(Delivery),
    /// Whatever is in the slot when its turn comes.
    Slot,
}

#[derive(Debug)]
pub struct Queue {
    dialect: Dialect,
    internal: VecDeque<Entry>,
    /// From timers, subscribers and the management port.
    external: Vec<Entry>,
    /// 2.x has one place for the event that the management port triggers.
    slot: Option<Delivery>,
}

impl Queue {
    pub fn new(dialect: Dialect) -> Self {
        Self {
            dialect,
            internal: VecDeque::new(),
            external: Vec::new(),
            slot: None,
        }
    }

    fn push_entry(&mut self, entry: Entry) {
        if self.internal.len() < INTERNAL {
            self.internal.push_back(entry);
        } else {
            tracing::error!("the simulator's event queue is full; an event is dropped");
        }
    }

    pub fn push(&mut self, delivery: Delivery) {
        self.push_entry(Entry::Event(delivery));
    }

    fn push_external_entry(&mut self, entry: Entry) {
        let places = if self.dialect == Dialect::V2 { 10 } else { 15 };
        if self.external.len() < places {
            self.external.push(entry);
        } else {
            tracing::debug!("the simulator's external event queue is full; an event is dropped");
        }
    }

    pub fn push_external(&mut self, block: Id, event: usize) {
        self.push_external_entry(Entry::Event(Delivery {
            block,
            event,
            sender: None,
        }));
    }

    pub fn trigger(&mut self, block: Id, event: usize) {
        if self.dialect == Dialect::V3 {
            return self.push_external(block, event);
        }
        self.slot = Some(Delivery {
            block,
            event,
            sender: None,
        });
        self.push_external_entry(Entry::Slot);
    }

    fn resolve(&self, entry: Entry) -> Option<Delivery> {
        match entry {
            Entry::Event(delivery) => Some(delivery),
            Entry::Slot => self.slot,
        }
    }

    pub fn pop(&mut self) -> Option<Delivery> {
        if !self.external.is_empty() {
            for entry in std::mem::take(&mut self.external) {
                self.push_entry(entry);
            }
        }
        let entry = self.internal.pop_front()?;
        self.resolve(entry)
    }

    pub fn is_empty(&self) -> bool {
        self.internal.is_empty() && self.external.is_empty()
    }

    pub fn holds(&self, is_it: impl Fn(Delivery) -> bool) -> bool {
        let entries = self.internal.iter().chain(&self.external);
        entries.filter_map(|entry| self.resolve(*entry)).any(is_it)
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.dialect);
    }
}
