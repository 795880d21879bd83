//! What a component's latency is known to be, given the doubt about its two events.

use super::Watch;
use crate::contract::hierarchy::Feed;
use crate::observer::Micros;
use crate::observer::progress::Doubt;
use crate::resilience::judge::{Estimate, Known};

/// Which of a component's pins are also its neighbours'.
#[derive(Debug, Clone, Copy, Default)]
pub struct Sharing {
    start: bool,
    finish: bool,
}

/// A finish is shared only if every component that follows starts at that very pin.
pub fn sharing(watches: &[Watch], feeds: &[Feed]) -> Vec<Sharing> {
    let mut all_follow: Vec<Option<bool>> = vec![None; watches.len()];
    for (watch, feed) in watches.iter().zip(feeds) {
        if let Feed::After(upstream) = *feed {
            let pins = watches[upstream].pins.zip(watch.pins);
            let is_same = pins.is_some_and(|([_, finish], [start, _])| finish == start);
            *all_follow[upstream].get_or_insert(true) &= is_same;
        }
    }
    let of_leaf = |(leaf, feed): (usize, &Feed)| Sharing {
        start: matches!(*feed, Feed::After(upstream) if all_follow[upstream] == Some(true)),
        finish: all_follow[leaf] == Some(true),
    };
    feeds.iter().enumerate().map(of_leaf).collect()
}

fn milliseconds(micros: Micros) -> f64 {
    micros as f64 / 1e3
}

impl Sharing {
    /// What may have gone before the start's stated time and is in no other component's value.
    pub fn hidden_before(self, start: Doubt) -> f64 {
        if self.start {
            0.0
        } else {
            milliseconds(start.sent)
        }
    }

    /// `took` is between the latest times that the two events can have had.
    pub fn measured(self, took: Micros, start: Doubt, finish: Doubt) -> Known {
        let value = milliseconds(took);
        if start == Doubt::default() && finish == Doubt::default() {
            return Known::Exactly(value);
        }
        let is_placed = |doubt: Doubt| !doubt.is_blurred || doubt.delivered == 0;
        Known::Roughly(Estimate {
            value,
            under: if self.finish {
                0.0
            } else {
                milliseconds(finish.delivered)
            },
            over: self.hidden_before(start),
            own: if finish.is_blurred {
                value - milliseconds(finish.sent)
            } else {
                value
            },
            is_sample: is_placed(start) && !finish.is_blurred,
            is_share: (self.start || is_placed(start)) && (self.finish || is_placed(finish)),
        })
    }
}
