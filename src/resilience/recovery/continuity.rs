//! Whether a device has run on while no monitor did. After a reboot, a mode's pins can hold just
//! what recovery had written, because the operator has chosen that.
//!
//! A station ends with its device. So one that began when the journal says it did shows that there
//! was no reboot. A wall clock that is wrong can only make it seem that there was one.

use crate::observer::Micros;
use std::collections::BTreeMap;

/// A station's beginning is known only as well as its reports' delay and its clock's drift allow.
const SAME: Micros = 1_000_000;
/// While the monitor runs, it follows changes of this much.
const STEP: Micros = SAME / 4;

/// When each station began, in microseconds since 1970.
pub type Beginnings = BTreeMap<String, Micros>;

#[derive(Debug, Clone, Default)]
pub struct Continuity {
    /// From an earlier run, of the stations that have not been heard since.
    stored: Beginnings,
    heard: Beginnings,
}

impl Continuity {
    pub fn resume(stored: Beginnings) -> Self {
        Self {
            stored,
            heard: Beginnings::new(),
        }
    }

    pub fn is_shown(&self) -> bool {
        self.stored.is_empty()
    }

    /// Returns whether the station is another than the earlier run knew.
    pub fn hear(&mut self, station: &str, began: Micros) -> bool {
        let is_off = |known: &Micros, by: Micros| known.abs_diff(began) > by.unsigned_abs();
        if self
            .heard
            .get(station)
            .is_none_or(|known| is_off(known, STEP))
        {
            self.heard.insert(station.into(), began);
        }
        self.stored
            .remove(station)
            .is_some_and(|known| is_off(&known, SAME))
    }

    /// Stops waiting for the stations that are no longer planned. Returns whether there were any.
    pub fn keep_only(&mut self, planned: &[String]) -> bool {
        let awaited = self.stored.len();
        self.stored.retain(|station, _| planned.contains(station));
        self.heard.retain(|station, _| planned.contains(station));
        self.stored.len() < awaited
    }

    pub fn is_awaited(&self, station: &str) -> bool {
        self.stored.contains_key(station)
    }

    /// For when recovery has no claim any more.
    pub fn forget_stored(&mut self) {
        self.stored.clear();
    }

    pub fn to_store(&self) -> Beginnings {
        let all = self.stored.iter().chain(&self.heard);
        all.map(|(station, began)| (station.clone(), *began))
            .collect()
    }
}
