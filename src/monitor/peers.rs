//! The devices and the other monitors that news comes from, and whether each is alive.

use super::board::DeviceBoard;
use super::event::Event;
use super::intake::OVERDUE_HEARTBEAT;
use crate::observer::Micros;
use std::net::IpAddr;

pub struct Peer {
    pub board: DeviceBoard,
    /// The addresses that its reports may come from.
    pub senders: Vec<IpAddr>,
    pub heard: Micros,
    restarted: Option<Micros>,
}

impl Peer {
    pub fn new(name: &str, address: &str, senders: Vec<IpAddr>, now: Micros) -> Self {
        let board = DeviceBoard {
            name: name.into(),
            address: address.into(),
            state: "waiting",
            lost: 0,
            clock_uncertainty: None,
        };
        Self {
            board,
            senders,
            heard: now,
            restarted: None,
        }
    }

    /// Takes over from the same peer of the plan before a reload.
    pub fn succeed(&mut self, before: &Self) {
        (self.board.state, self.board.lost, self.heard) =
            (before.board.state, before.board.lost, before.heard);
    }

    fn event(&self, state: &str) -> Event {
        Event::Device {
            device: self.board.name.clone(),
            state: state.into(),
        }
    }

    fn enter(&mut self, state: &'static str) -> Option<Event> {
        (std::mem::replace(&mut self.board.state, state) != state).then(|| self.event(state))
    }

    pub fn hear(&mut self, now: Micros) -> Option<Event> {
        self.heard = now;
        self.enter("up")
    }

    pub fn notice_silence(&mut self, now: Micros, silence: Micros) -> Option<Event> {
        if now - self.heard > silence {
            self.enter("down")
        } else {
            None
        }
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
        Some(self.event("restarted"))
    }
}
