//! What the rest of the process asks of the loop, which is mostly to take another plan.

use super::{Query, Service, keeping};
use crate::deploy::stations::{NOWHERE, gather_for, unless_too_large};
use crate::error::{Error, Result};
use crate::monitor::engine::{Engine, Senders};
use crate::monitor::event::Event;
use crate::plant::plan::Plan;
use std::collections::HashMap;
use std::sync::Arc;

impl Service {
    pub(super) fn answer(&mut self, query: Query) {
        let outcome = match query {
            Query::Reload(prepared) => prepared.and_then(|(plan, senders)| {
                self.reload(plan.into(), senders)?;
                let notice = Event::notice("reloaded", "the plant file was reloaded");
                self.engine.outbox.events.push(notice);
                Ok(())
            }),
            Query::Reshape(plan) => self.reload(plan, self.senders.clone()),
            Query::Retune(plan) => self.retune(plan),
            Query::Learning(learning) => return self.options.learning = learning,
            Query::Tell(event) => return self.engine.outbox.events.push(event),
        };
        if let Err(error) = outcome {
            let message = format!("keeping the old plan: {error}");
            tracing::error!("{message}");
            let notice = Event::notice("reload_failed", message);
            self.engine.outbox.events.push(notice);
        }
    }

    fn reload(&mut self, plan: Arc<Plan>, senders: Senders) -> Result<()> {
        let now = self.now().monotonic;
        let engine = Engine::new(
            plan.clone(),
            &senders,
            &HashMap::new(),
            self.options.act,
            now,
        )?;
        unless_too_large(gather_for(&plan, &engine.placed, NOWHERE))?;
        let (old, new) = (&self.engine.plan.plant, &plan.plant);
        let is_same_service = new.name == old.name
            && new.monitor.listen == old.monitor.listen
            && new.monitor.http == old.monitor.http
            && new.mqtt == old.mqtt
            && engine.cells() == self.engine.cells();
        if !is_same_service {
            return Err(Error::input(
                "`name`, `listen`, `http`, [mqtt] and the set of remote monitors change only with a restart",
            ));
        }
        self.dispatcher.adopt(plan.clone())?;
        if keeping(new) != keeping(old)
            && let Some(mut store) = self.shared.store()
        {
            store.keeping = keeping(new);
        }
        let old = std::mem::replace(&mut self.engine, engine);
        self.engine.succeed(old);
        self.stored_cycles = vec![0; self.engine.contracts.len()];
        self.senders = senders;
        if let Some(link) = &self.link {
            link.adopt(new);
        }
        self.redeploy()
    }

    fn retune(&mut self, plan: Arc<Plan>) -> Result<()> {
        self.engine.retune(plan.clone())?;
        self.dispatcher.adopt(plan)?;
        self.redeploy()
    }

    fn redeploy(&mut self) -> Result<()> {
        self.engine.outbox.retune &= !self.options.deploy;
        match self.options.deploy {
            true => self.dispatcher.converge(&self.engine.modes()),
            false => Ok(()),
        }
    }
}
