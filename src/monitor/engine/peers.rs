//! The devices and the other monitors that news comes from, and whether each is alive.

use super::intake::OVERDUE_HEARTBEAT;
use crate::monitor::event::{DeviceState, Event};
use crate::monitor::status::{Awaited, DeviceStatus, Wait};
use crate::observer::Micros;
use std::net::IpAddr;

pub struct Peer {
    pub status: DeviceStatus,
    /// The addresses that its reports may come from.
    pub senders: Vec<IpAddr>,
    pub heard: Micros,
    restarted: Option<Micros>,
    /// The last other address that its reports came from, and when.
    pub stranger: Option<(IpAddr, Micros)>,
}

impl Peer {
    pub fn new(name: &str, address: &str, senders: Vec<IpAddr>, now: Micros) -> Self {
        let status = DeviceStatus {
            name: name.into(),
            address: address.into(),
            state: DeviceState::Waiting,
            lost: 0,
            clock_uncertainty: None,
        };
        Self {
            status,
            senders,
            heard: now,
            restarted: None,
            stranger: None,
        }
    }

    /// Takes over from the same peer of the plan before a reload.
    pub fn succeed(&mut self, before: &Self) {
        (self.status.state, self.status.lost, self.heard) =
            (before.status.state, before.status.lost, before.heard);
    }

    fn event(&self, state: DeviceState) -> Event {
        Event::Device {
            device: self.status.name.clone(),
            state,
        }
    }

    fn enter(&mut self, state: DeviceState) -> Option<Event> {
        (std::mem::replace(&mut self.status.state, state) != state).then(|| self.event(state))
    }

    pub fn hear(&mut self, now: Micros) -> Option<Event> {
        self.heard = now;
        self.enter(DeviceState::Up)
    }

    pub fn notice_silence(&mut self, now: Micros, silence: Micros) -> Option<Event> {
        if now - self.heard > silence {
            self.enter(DeviceState::Down)
        } else {
            None
        }
    }

    /// If its reports come, but only from an address that is not known to be its own.
    pub fn misdirected(&self, now: Micros, silence: Micros) -> Option<Wait> {
        let (from, _) = self.stranger.filter(|(_, at)| now - at < silence)?;
        let is_heard = self.status.state == DeviceState::Up && now - self.heard < OVERDUE_HEARTBEAT;
        let DeviceStatus { name, address, .. } = &self.status;
        (!is_heard).then(|| Awaited::Sender.because(format!(
            "dropping reports from {from}, which is not the address of device `{name}` ({address}); set the device's `sender` if it should be"
        )))
    }

    /// Once for all the observers of a device.
    pub fn note_restart(&mut self, now: Micros) -> Option<Event> {
        if self
            .restarted
            .is_some_and(|last| now - last <= 2 * OVERDUE_HEARTBEAT)
        {
            return None;
        }
        self.restarted = Some(now);
        Some(self.event(DeviceState::Restarted))
    }
}
