//! Sends on what the engine has produced, and says how the service stands.

use super::{Service, cycle_key, memory_key};
use crate::monitor::engine::supervisor::{Outbox, Supervisor};
use crate::monitor::event::{Event, Record};
use crate::monitor::status::{Awaited, Status, Wait};
use jiff::Timestamp;
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::sync::atomic::Ordering::Relaxed;

/// Cycle numbers are reserved in the journal this far ahead, so that a restart never repeats one.
const RESERVED_CYCLES: u64 = 1000;
/// The most events that wait for `ready`.
const HELD: usize = 10_000;

impl Service {
    pub(super) fn waiting(&self) -> Vec<Wait> {
        let mut waiting = self.dispatcher.waiting();
        waiting.extend(self.engine.waiting(self.now().monotonic));
        if !self.is_listening {
            let listen = self.engine.plan.plant.monitor.listen;
            let message =
                format!("this host does not have the address {listen}, which `listen` names");
            waiting.push(Awaited::Address.because(message));
        }
        let troubles = self.link.iter().flat_map(|link| link.health().troubles);
        waiting.extend(troubles.map(|trouble| Awaited::Broker.because(trouble)));
        waiting
    }

    /// Of each once, for as long as it lasts.
    pub(super) fn tell_of_waits(&mut self) {
        let waiting = BTreeSet::from_iter(self.waiting());
        for wait in waiting.difference(&self.told_waits) {
            tracing::warn!("waiting: {}", wait.message);
            let notice = Event::notice("waiting", format_args!("waiting: {}", wait.message));
            self.engine.outbox.events.push(notice);
        }
        self.told_waits = waiting;
    }

    pub(super) fn status(&self) -> Status {
        let has_journal = self.options.journal.is_some();
        Status {
            name: self.engine.plan.plant.name.clone(),
            time: Timestamp::now().to_string(),
            ready: self.ready.is_none(),
            waiting: self.waiting(),
            contracts: self
                .engine
                .contracts
                .iter()
                .map(Supervisor::present_status)
                .collect(),
            devices: self.engine.devices(self.now().monotonic),
            reports: self.engine.counters,
            shed: self.shared.shed.load(Relaxed),
            journal_ok: has_journal.then(|| self.shared.journal_ok.load(Relaxed)),
            broker_ok: self.link.as_ref().map(|link| link.health().is_connected),
            alarms: self.alarms.each.clone(),
            folded: self.alarms.folded.clone(),
            learning: self.options.learning,
        }
    }

    pub(super) fn flush(&mut self) {
        let outbox = &mut self.engine.outbox;
        self.is_holding = self.is_holding && !self.dispatcher.has_tried_all();
        if self.is_holding && outbox.events.len() < HELD {
            return;
        }
        if self.ready.is_some()
            && !self.is_holding
            && self.is_listening
            && self.dispatcher.is_deployed()
            && self.options.learning.is_none()
        {
            outbox.events.splice(..0, self.ready.take());
        }
        if outbox.events.is_empty() && outbox.memories.is_empty() && outbox.ways.is_empty() {
            return;
        }
        let Outbox {
            events,
            ways,
            memories,
            jobs,
            retune,
            ..
        } = std::mem::take(outbox);
        if retune {
            self.follow_modes();
        }
        let mut state = self.reserve_cycles();
        for (contract, memory) in memories {
            state.push((memory_key(&contract), json!(memory)));
        }
        let time = Timestamp::now();
        let records: Vec<Record> = events
            .into_iter()
            .map(|event| Record { event, time })
            .collect();
        for record in &records {
            self.alarms.take(record);
        }
        for way in ways {
            self.alarms.attach(way);
        }
        self.recorder.send(records, state, jobs);
    }

    fn follow_modes(&mut self) {
        if !(self.options.deploy || self.options.act) {
            tracing::warn!(
                "the mode has changed, but without --deploy or --act the devices keep their thresholds"
            );
        } else if let Err(error) = self.dispatcher.converge(&self.engine.modes()) {
            tracing::error!("{error}");
        }
    }

    fn reserve_cycles(&mut self) -> Vec<(String, Value)> {
        let mut state = Vec::new();
        if self.options.journal.is_none() {
            return state;
        }
        for (contract, stored) in self.engine.contracts.iter().zip(&mut self.stored_cycles) {
            if contract.manager.next_cycle() > *stored {
                *stored = contract.manager.next_cycle() + RESERVED_CYCLES;
                state.push((cycle_key(contract.name()), json!(stored)));
            }
        }
        state
    }
}
