//! A parent's view of the monitors below it: takes each of their messages once and in order, and asks for gaps.

use super::event::Event;
use crate::input::quantity::Unit;
use crate::resilience::judge::{Estimate, Known, Verdict};
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

/// A sign of life from a monitor, perhaps with a contract's name, unit and total.
#[derive(Debug)]
pub struct CellNews {
    pub monitor: String,
    pub verdict: Option<(String, Unit, Known)>,
}

/// What every message carries besides its content.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Stamp {
    /// Changes with the journal that numbers the messages.
    pub run: String,
    /// Of an event, its own number; of the state, that of the last event published.
    pub sequence: i64,
    /// The first number that can still be sent again.
    pub oldest: i64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
}

/// How far a parent has got with one monitor.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    run: String,
    pub sequence: i64,
    #[serde(skip)]
    asked: Option<Instant>,
}

#[derive(Debug, PartialEq)]
pub enum Reaction {
    Take,
    Ignore,
    /// Ask for everything after [`Progress::sequence`].
    Resend,
}

impl Progress {
    pub fn see(&mut self, stamp: &Stamp, is_event: bool) -> Reaction {
        let before = stamp.sequence - i64::from(is_event);
        if self.run != stamp.run {
            // A monitor that was known under another journal has begun again; a new one is taken from here on.
            self.sequence = if self.run.is_empty() { before } else { 0 };
            self.run.clone_from(&stamp.run);
        }
        self.sequence = self.sequence.max(stamp.oldest.saturating_sub(1));
        if before > self.sequence
            && self
                .asked
                .is_none_or(|asked| asked.elapsed() > Duration::from_secs(1))
        {
            self.asked = Some(Instant::now());
            Reaction::Resend
        } else if is_event && before == self.sequence {
            self.sequence = stamp.sequence;
            Reaction::Take
        } else {
            Reaction::Ignore
        }
    }
}

/// What a cell's verdict says of its total.
pub fn total(payload: &[u8], stamp: &Stamp) -> Option<(String, Unit, Known)> {
    let Event::Verdict {
        contract,
        verdict,
        total,
        at_least,
        range,
        limit,
        ..
    } = serde_json::from_slice(payload).ok()?
    else {
        return None;
    };
    let known = match (verdict, total, at_least) {
        (Verdict::Unknown, ..) => Known::NOTHING,
        (_, Some(total), _) => range.map_or(Known::Exactly(total), |[least, most]| {
            Known::Roughly(Estimate::around(total, total - least, most - total))
        }),
        (Verdict::Violated, _, at_least) => Known::Lost(at_least.unwrap_or(limit)),
        _ => Known::AtMost(limit),
    };
    Some((
        contract.to_string(),
        Unit::parse(stamp.unit.as_deref()?),
        known,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_is_asked_for_and_a_repeat_ignored() {
        let mut progress = Progress::default();
        let reactions = [7, 8, 8, 10, 9, 10].map(|sequence| {
            progress.see(
                &Stamp {
                    run: "a".into(),
                    sequence,
                    oldest: 1,
                    unit: None,
                },
                true,
            )
        });
        assert_eq!(
            reactions,
            [
                Reaction::Take,
                Reaction::Take,
                Reaction::Ignore,
                Reaction::Resend,
                Reaction::Take,
                Reaction::Take
            ]
        );
    }
}
