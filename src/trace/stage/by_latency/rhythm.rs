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
    /// Takes an entry, and returns how far it is from the nearest beat.
    pub fn note(&mut self, time: Micros) -> Micros {
        let spacings = self
            .0
            .iter()
            .zip(self.0.iter().skip(1))
            .map(|(before, after)| after - before);
        let beat = spacings
            .min()
            .filter(|beat| *beat > 0 && self.0.len() > SPACINGS);
        let off = beat.zip(self.0.back()).map_or(0, |(beat, last)| {
            let rest = (time - last).rem_euclid(beat);
            rest.min(beat - rest)
        });
        self.0.push_back(time);
        if self.0.len() > SPACINGS + 1 {
            self.0.pop_front();
        }
        off
    }
}
