//! Keeps the devices' observers as the plan says.

use super::{Dispatcher, Done};
use crate::deploy::ChangeKind;
use crate::deploy::layout::{Unwired, place};
use crate::deploy::session::{Depth, Outcome};
use crate::deploy::stations::{gather_for, unless_too_large};
use crate::error::Result;
use std::time::{Duration, Instant};

/// Between attempts on a device that fails, and looks at one whose observers are all there but not heard.
const RETRY: Duration = Duration::from_secs(1);
const LOOK_AGAIN: Duration = Duration::from_secs(5);

/// An attempt on a resource that does not answer leaves an event in its queue, so after a failure
/// that took long, the pause is this many times as long.
const PAUSE_FACTOR: u32 = 4;

#[derive(Default)]
pub struct Upkeep {
    next_restore: Option<Instant>,
    restoring_since: Option<Instant>,
    /// It may not hold what the plan says.
    is_dirty: bool,
    pub failure: Option<String>,
}

/// The devices that were given observers which they lacked.
fn equipped(outcome: Outcome) -> Vec<String> {
    let added = outcome
        .changes
        .into_iter()
        .filter(|each| each.change == ChangeKind::Add);
    let mut devices: Vec<String> = added.map(|each| each.device).collect();
    devices.dedup();
    devices
}

impl Dispatcher {
    /// Brings all devices to the plan in these modes, tightening before loosening. That waits
    /// until it is known where they are to report.
    pub fn converge(&mut self, modes: &[usize]) -> Result<()> {
        self.modes = Some(modes.into());
        let Some(address) = self.address else {
            return Ok(());
        };
        let placed = place(&self.plan, modes, Unwired::Refuse)?;
        let wanted = unless_too_large(gather_for(&self.plan, &placed, address))?;
        self.wanted.send_replace(wanted.into());
        let (site, wanted, ports) = (self.site.clone(), self.wanted.subscribe(), self.ports());
        self.converging += 1;
        self.spawn(async move {
            let _held = ports.reserve().await;
            let wanted = wanted.borrow().clone();
            Done::Converged(site.converge(&wanted, Depth::Apply).await.map(equipped))
        });
        Ok(())
    }

    /// After a failure each device is left to catch up by itself, so that one cannot keep the others unwatched.
    pub fn converged(&mut self, succeeded: bool) {
        self.converging -= 1;
        let wanted = self.wanted.borrow();
        for (name, device) in &mut self.devices {
            device.upkeep.is_dirty = !succeeded && wanted.keys().any(|each| each.device == *name);
            device.upkeep.next_restore = succeeded.then(|| Instant::now() + 2 * RETRY);
        }
    }

    pub fn is_deployed(&self) -> bool {
        (self.modes.is_none() || self.address.is_some())
            && self.converging == 0
            && self.devices.values().all(|device| !device.upkeep.is_dirty)
    }

    /// Looks at the devices that are behind the plan or lack a heartbeat, when their turn has come.
    pub fn restore(&mut self, is_lacking: impl Fn(&str) -> bool) {
        let mut due = Vec::new();
        for (name, device) in &mut self.devices {
            let upkeep = &mut device.upkeep;
            if !upkeep.is_dirty && !is_lacking(name) {
                upkeep.failure = None;
            } else if self.converging == 0
                && self.address.is_some()
                && upkeep.restoring_since.is_none()
                && upkeep
                    .next_restore
                    .is_none_or(|next| next <= Instant::now())
            {
                upkeep.restoring_since = Some(Instant::now());
                due.push((name.clone(), device.port.clone()));
            }
        }
        for (name, port) in due {
            let (site, wanted) = (
                self.site.only(|device| device == name),
                self.wanted.subscribe(),
            );
            self.spawn(async move {
                let _held = port.lock().await;
                let wanted = wanted.borrow().clone();
                let outcome = site.converge(&wanted, Depth::Apply).await;
                Done::Restored(name, outcome.map(|outcome| !equipped(outcome).is_empty()))
            });
        }
    }

    /// Returns whether the device had lost observers that it was known to have.
    pub fn restored(&mut self, name: &str, outcome: &Result<bool>) -> bool {
        let Some(upkeep) = self.devices.get_mut(name).map(|device| &mut device.upkeep) else {
            return false;
        };
        let had_lost = matches!(outcome, Ok(true)) && !upkeep.is_dirty;
        let took = upkeep.restoring_since.take().map(|since| since.elapsed());
        let pause = match outcome {
            Ok(false) => LOOK_AGAIN,
            Ok(true) => 2 * RETRY,
            Err(_) => took
                .filter(|took| *took > LOOK_AGAIN)
                .map_or(RETRY, |took| took * PAUSE_FACTOR),
        };
        upkeep.next_restore = Some(Instant::now() + pause);
        upkeep.is_dirty &= outcome.is_err();
        upkeep.failure = outcome.as_ref().err().map(ToString::to_string);
        had_lost
    }
}
