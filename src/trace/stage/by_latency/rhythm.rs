//! Tells entries that come off the beat. An exit that follows one at the usual time cannot be that
//! of an item which entered whole periods earlier.

use crate::observer::Micros;
use std::collections::VecDeque;

/// The beat is the shortest of so many spacings, since some items may have gone another way.
const SPACINGS: usize = 6;

/// The times of the last entries.
#[derive(Debug, Default)]
pub struct Rhythm(VecDeque<Micros>);

impl Rhythm {
    pub fn beat(&self) -> Option<Micros> {
        let spacings = self
            .0
            .iter()
            .zip(self.0.iter().skip(1))
            .map(|(before, after)| after - before);
        spacings
            .min()
            .filter(|beat| *beat > 0 && self.0.len() > SPACINGS)
    }

    /// How far a time is from whole beats. `None` until the beat is known.
    pub fn off_beat(&self, time: Micros) -> Option<Micros> {
        let beat = self.beat()?;
        let rest = time.rem_euclid(beat);
        Some(rest.min(beat - rest))
    }

    /// Takes an entry, and returns how far it is from the nearest beat.
    pub fn note(&mut self, time: Micros) -> Micros {
        let last = self.0.back();
        let off = last
            .and_then(|last| self.off_beat(time - last))
            .unwrap_or(0);
        self.0.push_back(time);
        if self.0.len() > SPACINGS + 1 {
            self.0.pop_front();
        }
        off
    }
}
