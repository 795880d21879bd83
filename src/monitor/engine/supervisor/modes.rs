//! Which mode a contract is judged in: the one that its assumptions show, or else the one that recovery has confirmed.

use super::{Outbox, Supervisor};
use crate::iec61499::value::Value;
use crate::input::quantity::show;
use crate::monitor::event::Event;
use crate::observer::Micros;
use crate::resilience::assumption::{Standing, standing};
use crate::resilience::drift::Drift;
use crate::resilience::recovery::owner::Sight;

/// The last of so many events at an assumption's pin.
pub struct Sample {
    pub count: u32,
    /// `None` until there has been one, or if it was overwritten.
    pub value: Option<Value>,
}

impl Supervisor {
    pub fn knows(&self, assumption: usize) -> bool {
        self.assumed[assumption].is_some()
    }

    pub fn assume(
        &mut self,
        assumption: usize,
        value: Option<Value>,
        now: Micros,
        outbox: &mut Outbox,
    ) {
        if self.assumed[assumption] != value {
            if value.is_none() {
                self.tell_unverified(false, outbox);
            }
            self.assumed[assumption] = value;
            self.follow_assumptions(now, outbox);
        }
    }

    /// Takes an assumption's latest sample, which its station has shown to be in force `until`.
    pub fn hear_assumption(
        &mut self,
        assumption: usize,
        sample: Sample,
        until: Micros,
        now: Micros,
        outbox: &mut Outbox,
    ) {
        self.note_sample(assumption, sample.count, now, outbox);
        self.assumed_until[assumption] = until;
        if sample.value.is_some() {
            self.assume(assumption, sample.value, now, outbox);
        }
    }

    pub(super) fn follow_assumptions(&mut self, now: Micros, outbox: &mut Outbox) {
        let sight = self.sight();
        let is_a_return = self.owner.is_a_return(sight);
        let is_released = self.owner.see(sight);
        if is_released {
            self.tell_of_release("its assumptions have changed", outbox);
        }
        if is_released || is_a_return {
            self.ladder.give_way();
        }
        if self.owner.has_moved() {
            self.revocation.cancel();
        }
        self.store(outbox);
        self.settle_mode(now, outbox);
    }

    /// `None` while the assumption's value is not known.
    fn holds(&self, mode: usize, assumption: usize) -> Option<bool> {
        let contract = self.contract();
        if contract.assumptions[assumption].watch.is_none() {
            return Some(true);
        }
        let value = self.assumed[assumption].as_ref()?;
        Some(contract.modes[mode].conditions[assumption].holds(value))
    }

    fn sight(&self) -> Option<Sight> {
        let fallback = self.contract().fallback()?;
        let all_hold = |mode: usize| {
            self.contract()
                .telling_assumptions(fallback)
                .try_fold(true, |all, at| Some(self.holds(mode, at)? && all))
        };
        self.contract().telling_assumptions(fallback).next()?;
        Some(match (all_hold(0)?, all_hold(fallback)?) {
            (true, true) => Sight::Both,
            (true, false) => Sight::Normal,
            (false, true) => Sight::Fallback,
            (false, false) => Sight::Neither,
        })
    }

    fn standing(&self) -> Standing {
        let contract = self.contract();
        let favoured = contract
            .fallback()
            .filter(|_| self.owner.favours_fallback());
        standing(
            contract.modes.len(),
            contract.assumptions.len(),
            favoured.unwrap_or(0),
            |mode, assumption| self.holds(mode, assumption),
        )
    }

    /// A violation cannot be proved unless the mode is known.
    pub(super) fn weigh_doubt(&mut self) {
        let is_certain = !matches!(self.standing(), Standing::Holds { certain: false, .. });
        self.manager
            .set_in_doubt(!is_certain || self.owner.is_in_doubt());
    }

    pub(super) fn settle_mode(&mut self, now: Micros, outbox: &mut Outbox) {
        self.weigh_doubt();
        let (contract, is_suspended) = (self.contract(), self.status.suspended);
        let limit = |mode: usize| contract.modes[mode].limit.value;
        match self.standing() {
            Standing::Broken { .. } if is_suspended => {}
            Standing::Broken { assumption } => {
                let detail = self.describe_breach(assumption);
                self.switch(None, detail, now, outbox);
            }
            Standing::Holds { mode, .. } if mode == self.mode && !is_suspended => {}
            // Not knowing is a reason to be stricter, and for nothing else.
            Standing::Holds {
                mode,
                certain: false,
            } if is_suspended || limit(mode) > limit(self.mode) => {}
            Standing::Holds { mode, .. } => {
                let detail = format!("the limit is {}", show(limit(mode), contract.unit()));
                self.switch(Some(mode), detail, now, outbox);
            }
        }
    }

    fn describe_breach(&self, assumption: usize) -> String {
        let contract = self.contract();
        let wanted = contract.modes[self.mode].conditions[assumption]
            .describe(&contract.assumptions[assumption].name);
        let found = self.assumed[assumption].as_ref().map(|value| {
            let number = value.number();
            number.map_or_else(|| value.literal(), |number| number.to_string())
        });
        format!(
            "{wanted} does not hold: it is {}",
            found.unwrap_or_default()
        )
    }

    /// With no mode, the contract is suspended.
    fn switch(&mut self, to: Option<usize>, detail: String, now: Micros, outbox: &mut Outbox) {
        self.tell_unverified(false, outbox);
        let state = match to {
            None => "suspended",
            Some(mode) if mode == self.mode => "resumed",
            Some(_) => "mode",
        };
        let mode = to.unwrap_or(self.mode);
        outbox.retune |= mode != self.mode;
        self.mode = mode;
        self.status.mode = self.contract().modes[mode].name.as_str().into();
        self.status.suspended = to.is_none();
        let hierarchy = &self.plan.contracts[self.index].modes[mode];
        self.manager.switch(to.map(|_| hierarchy), now);
        self.status.set_thresholds(hierarchy);
        self.drifts.fill(Drift::default());
        for node in &mut self.status.nodes {
            node.drifted = false;
        }
        self.ladder.interrupt();
        outbox.events.push(Event::Assumption {
            contract: self.name().clone(),
            state: state.into(),
            mode: self.status.mode.clone(),
            detail,
        });
    }
}
