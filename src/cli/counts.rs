//! Shows how often each pin has fired while a command waits for items, so that a silent pin is plain at once.

use crate::monitor::status::{PinStatus, Status};
use std::time::Duration;
use tokio::time::Instant;

/// The pause doubles each time, up to the longest.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);
const PINS_SHOWN: usize = 12;

pub struct Counts {
    pub next: Instant,
    pause: Duration,
}

impl Counts {
    pub fn new() -> Self {
        Self {
            next: Instant::now() + FIRST_PAUSE,
            pause: FIRST_PAUSE,
        }
    }

    /// The line for now. `progress` says how far the command has come.
    pub fn line(&mut self, progress: &str, status: Option<Status>) -> String {
        self.pause = (self.pause * 2).min(LONGEST_PAUSE);
        self.next = Instant::now() + self.pause;
        let pins: Vec<PinStatus> = status
            .into_iter()
            .flat_map(|status| status.contracts)
            .flat_map(|contract| contract.pins)
            .collect();
        if pins.is_empty() {
            progress.into()
        } else {
            format!("{progress}; events so far: {}", in_words(&pins))
        }
    }
}

fn in_words(pins: &[PinStatus]) -> String {
    let place = |pin: &PinStatus| pin.name.rfind('/').map_or(0, |slash| slash + 1);
    let is_one_place = pins
        .iter()
        .all(|pin| pin.name[..place(pin)] == pins[0].name[..place(&pins[0])]);
    // Of many, those at the ends and those where the count changes tell the most.
    let is_telling = |&at: &usize| {
        let mut neighbours = [at.wrapping_sub(1), at + 1]
            .into_iter()
            .map(|other| pins.get(other));
        pins.len() <= PINS_SHOWN
            || neighbours.any(|other| {
                other.is_none_or(|other| {
                    other.count.abs_diff(pins[at].count) > 1
                        || (other.count == 0) != (pins[at].count == 0)
                })
            })
    };
    let mut words = Vec::new();
    for pin in (0..pins.len())
        .filter(is_telling)
        .take(PINS_SHOWN)
        .map(|at| &pins[at])
    {
        let name = &pin.name[if is_one_place { place(pin) } else { 0 }..];
        words.push(format!("{name} {}", pin.count));
    }
    match pins.len() - words.len() {
        0 => words.join(", "),
        more => format!("{}, and {more} more pins", words.join(", ")),
    }
}
