//! Notices silence.

use super::intake::OVERDUE_HEARTBEAT;
use super::supervisor::Supervisor;
use super::{Engine, Now};
use crate::deploy::layout::Role;
use crate::monitor::event::{Event, Name};
use crate::observer::Micros;
use crate::resilience::judge::Known;
use std::collections::BTreeSet;

/// What only the management ports can put right.
#[derive(Debug, Default)]
pub struct Needs {
    /// The devices with an observer that has missed its heartbeat.
    pub lacking: BTreeSet<Name>,
    /// The assumptions' observers whose value has to be read.
    pub unread: Vec<usize>,
}

impl Engine {
    /// `wall` is the time since 1970, which can jump.
    pub fn sweep(&mut self, now: Now, wall: Micros) -> Needs {
        let silence = self.plan.plant.monitor.silence.as_micros() as Micros;
        let mut needs = Needs::default();
        for index in 0..self.sources.len() {
            self.sweep_source(index, silence, now.monotonic, &mut needs);
        }
        for (feed, _) in self
            .feeds
            .iter()
            .zip(&self.audiences)
            .filter(|(_, audience)| audience.has_bare_pins)
        {
            let answered = feed.answered.filter(|_| feed.pins.has_heard_of_all());
            if feed.is_lacking(
                now.monotonic - answered.unwrap_or(self.began),
                now.monotonic,
            ) {
                needs
                    .lacking
                    .insert(self.peers[feed.device].status.name.clone());
            }
        }
        for (index, peer) in self.peers.iter_mut().enumerate() {
            let Some(event) = peer.notice_silence(now.monotonic, silence) else {
                continue;
            };
            self.outbox.events.push(event);
            for remote in self.remotes.iter().filter(|remote| remote.peer == index) {
                let Supervisor {
                    manager,
                    findings,
                    status,
                    ..
                } = &mut self.contracts[remote.contract];
                manager.remote(remote.leaf, Known::NOTHING, now.monotonic, findings);
                status.nodes[remote.node].state = "silent";
            }
        }
        for contract in 0..self.contracts.len() {
            let Supervisor {
                manager, findings, ..
            } = &mut self.contracts[contract];
            manager.sweep(&self.clocks, now.monotonic, findings);
            self.publish(contract, now);
            self.contracts[contract].tell_of_leavers(now.monotonic, &mut self.outbox);
            self.contracts[contract].await_effect(now.monotonic, &mut self.outbox);
            self.tell_of_stations(contract, now.monotonic, wall);
            if self.plan.plant.contracts[contract].only_violations {
                self.inquiring.insert(contract);
            }
        }
        needs
    }

    /// Tells recovery when the stations began on the devices where it sets a mode.
    fn tell_of_stations(&mut self, contract: usize, now: Micros, wall: Micros) {
        let supervisor = &mut self.contracts[contract];
        if self.plan.plant.contracts[contract].fallback().is_none() {
            return;
        }
        for feed in &self.feeds {
            if let Some(began) = feed.began
                && supervisor.sets_mode_on(&feed.location.device)
            {
                let began = wall - (now - began);
                supervisor.hear_station(&feed.location, began, now, &mut self.outbox);
            }
        }
    }

    fn sweep_source(&mut self, index: usize, silence: Micros, now: Micros, needs: &mut Needs) {
        let from_station = self.heard_from_station(index);
        let (source, placed) = (&mut self.sources[index], &self.placed[index]);
        let (feed, supervisor) = (
            &self.feeds[source.feed],
            &mut self.contracts[placed.contract],
        );
        let peer = &self.peers[feed.device];
        let in_format1 = source
            .format1
            .as_ref()
            .and_then(|observer| observer.stream.heard());
        let quiet_for = now - from_station.max(in_format1).unwrap_or(self.began);
        if quiet_for <= silence && std::mem::take(&mut source.is_silent) && source.node > 0 {
            supervisor.status.nodes[source.node].state = "waiting";
        }
        if feed.is_lacking(quiet_for, now) {
            needs.lacking.insert(peer.status.name.clone());
        }
        let has_fallen_silent =
            quiet_for > silence && !std::mem::replace(&mut source.is_silent, true);
        match placed.role {
            Role::Assumption(at) if has_fallen_silent => {
                supervisor.assume(at, None, now, &mut self.outbox)
            }
            Role::Assumption(at) if !source.is_silent && !supervisor.knows(at) => {
                needs.unread.push(index)
            }
            Role::Leaf { leaf, .. } if has_fallen_silent => {
                supervisor.manager.silence(leaf);
                supervisor.status.nodes[source.node].state = "silent";
            }
            _ => {}
        }
        if has_fallen_silent && now - peer.heard < OVERDUE_HEARTBEAT && !feed.is_stalled(now) {
            let message = format!(
                "the observer {} on device {} is silent, although others there report",
                placed.name, peer.status.name
            );
            self.outbox
                .events
                .push(Event::notice("observer_silent", message));
        }
    }
}
