//! A parent's view of the monitors below it: takes each of their messages once and in order, and asks for gaps.

use crate::input::quantity::Unit;
use crate::monitor::event::Event;
use crate::resilience::judge::{Estimate, Known, Verdict};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use std::time::{Duration, Instant};

/// A sign of life from a monitor, perhaps with a contract's name, unit and total.
#[derive(Debug)]
pub struct CellNews {
    pub monitor: String,
    pub verdict: Option<(String, Unit, Known)>,
}

/// One run of a monitor, and the first number that it gave to a message.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Start {
    pub id: String,
    pub first: i64,
}

/// What every message carries besides its content.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Stamp {
    /// Changes with the journal that numbers the messages.
    pub run: String,
    /// Of an event, its own number; of the state, that of the last event published.
    pub sequence: i64,
    /// From this number up to the message's own, all can be sent again.
    pub oldest: i64,
    /// The number of the event before this one, where those in between have been dropped.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous: Option<i64>,
    /// Changes whenever the monitor is started. Empty from a release with journals of format 1.
    #[serde(default)]
    pub start: String,
    /// In the state: the last starts that the journal knows of, this one last.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub starts: Vec<Start>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// Of the content, which has it already.
    #[serde(default, skip_serializing)]
    pub time: Option<String>,
}

/// Two monitors that are both heard within this time are both running.
const AT_ONCE: Duration = Duration::from_secs(2);
const ASK_AGAIN: Duration = Duration::from_secs(1);
/// So many requests for the same messages are not all lost by chance.
const ASKED_IN_VAIN: u32 = 4;

/// How far a parent has got with one monitor.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Progress {
    run: String,
    pub sequence: i64,
    #[serde(default)]
    starts: Vec<Start>,
    /// Of the last event taken.
    #[serde(default)]
    time: Option<String>,
    #[serde(skip)]
    asked: Option<Instant>,
    /// How often it has asked since it last got further.
    #[serde(skip)]
    requests: u32,
    /// The run and the start that it follows, and when they were last heard.
    #[serde(skip)]
    speaker: Option<([String; 2], Instant)>,
    /// Another has been heard since then. That is a successor, unless the first is heard again.
    #[serde(skip)]
    has_heard_another: bool,
    #[serde(skip)]
    has_rival: bool,
    /// What people should be told.
    #[serde(skip)]
    pub irregularities: Vec<Irregularity>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Irregularity {
    /// Numbers after this one have been given out a second time.
    Reused { after: i64 },
    /// So many messages can no longer be had.
    Missed(i64),
    /// Two monitors have its name.
    Rival,
}

impl Irregularity {
    pub fn notice(self, cell: &str) -> Event {
        let (kind, what) = match self {
            Self::Reused { after } => (
                "cell_rewound",
                format!(
                    "uses the sequence numbers after {after} again, so its journal was restored from a backup or lost its end; its new events are taken"
                ),
            ),
            Self::Missed(count) => (
                "cell_missed",
                format!("no longer has {count} messages that never came here"),
            ),
            Self::Rival => (
                "cell_ambiguous",
                "is the name of two monitors, and only one is heard; give each a `name` of its own"
                    .into(),
            ),
        };
        let message = format!("the monitor `{cell}` {what}");
        tracing::warn!("{message}");
        Event::notice(kind, message)
    }
}

#[derive(Debug, PartialEq)]
pub enum Reaction {
    Take,
    Ignore,
    /// Ask for everything after [`Progress::sequence`].
    Resend,
}

/// The last number that means the same in two histories of a journal.
fn agreed(known: &[Start], told: &[Start]) -> i64 {
    let end =
        |next: Option<&Start>| next.map_or(i64::MAX, |next| next.first.saturating_sub(1).max(0));
    for (at, start) in known.iter().enumerate().rev() {
        if let Some(same) = told.iter().position(|other| other.id == start.id) {
            return end(known.get(at + 1)).min(end(told.get(same + 1)));
        }
    }
    end(told.last())
}

impl Progress {
    pub fn see(&mut self, stamp: &Stamp, is_event: bool, now: Instant) -> Reaction {
        if self.is_rival(stamp, now) {
            return Reaction::Ignore;
        }
        let before = stamp
            .previous
            .unwrap_or(stamp.sequence - i64::from(is_event));
        if self.run != stamp.run {
            // A monitor that was known under another journal has begun again; a new one is taken from here on.
            // So is any where two have shared the name, since its past may have been taken already.
            self.sequence = if self.run.is_empty() || self.has_rival {
                before
            } else {
                0
            };
            self.run.clone_from(&stamp.run);
            self.starts.clear();
            self.time = None;
        }
        if stamp.start.is_empty() {
            self.catch_up_with_format_1(stamp, is_event);
        } else if !self.knows_start(stamp) {
            return Reaction::Ignore;
        }
        if before > self.sequence {
            if self.asked.is_some_and(|asked| now - asked < ASK_AGAIN) {
                return Reaction::Ignore;
            }
            self.asked = Some(now);
            self.requests = self.requests.saturating_add(1);
            return Reaction::Resend;
        }
        // A repeat of what it has already is no progress.
        if !is_event || stamp.sequence > self.sequence {
            self.requests = 0;
        }
        if !is_event || stamp.sequence <= self.sequence {
            return Reaction::Ignore;
        }
        self.skip_to(stamp.sequence - 1);
        self.sequence = stamp.sequence;
        self.time.clone_from(&stamp.time);
        Reaction::Take
    }

    /// The monitor is heard, and yet some of its events do not come.
    pub fn is_stuck(&self) -> bool {
        self.requests > ASKED_IN_VAIN
    }

    /// A newcomer is not followed until the one before has fallen silent. What it has said can be asked for again.
    fn is_rival(&mut self, stamp: &Stamp, now: Instant) -> bool {
        let who = [stamp.run.clone(), stamp.start.clone()];
        match &self.speaker {
            Some((known, heard)) if *known != who && now - *heard < AT_ONCE => {
                self.has_heard_another = true;
                return true;
            }
            Some((known, _)) if *known == who && self.has_heard_another && !self.has_rival => {
                self.has_rival = true;
                self.irregularities.push(Irregularity::Rival);
            }
            _ => {}
        }
        self.has_heard_another = false;
        self.speaker = Some((who, now));
        false
    }

    /// After a start, events mean nothing until a state has shown which journal they continue.
    fn knows_start(&mut self, stamp: &Stamp) -> bool {
        if self
            .starts
            .last()
            .is_some_and(|known| known.id == stamp.start)
        {
            return true;
        }
        if stamp.starts.is_empty() {
            return self.starts.is_empty();
        }
        if !self.starts.is_empty() {
            self.rewind(agreed(&self.starts, &stamp.starts));
        }
        self.starts.clone_from(&stamp.starts);
        true
    }

    /// Such a monitor tells of no starts, but an event that is new is later than the last.
    fn catch_up_with_format_1(&mut self, stamp: &Stamp, is_event: bool) {
        let time = |text: &Option<String>| text.as_ref()?.parse::<Timestamp>().ok();
        if is_event && self.time.is_some() && time(&stamp.time) > time(&self.time) {
            self.rewind(stamp.sequence - 1);
        }
        self.skip_to(stamp.oldest.saturating_sub(1));
    }

    fn rewind(&mut self, after: i64) {
        if after < self.sequence {
            self.sequence = after;
            self.irregularities.push(Irregularity::Reused { after });
        }
    }

    fn skip_to(&mut self, sequence: i64) {
        if sequence > self.sequence {
            let missed = sequence.saturating_sub(self.sequence);
            self.irregularities.push(Irregularity::Missed(missed));
            self.sequence = sequence;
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

    /// A parent, and a cell whose starts are letters with their first numbers.
    struct Pair {
        progress: Progress,
        stamp: Stamp,
        now: Instant,
    }

    impl Pair {
        fn new() -> Self {
            Self {
                progress: Progress::default(),
                stamp: Stamp {
                    run: "run".into(),
                    oldest: 1,
                    ..Stamp::default()
                },
                now: Instant::now(),
            }
        }

        fn start(&mut self, starts: &[(&str, i64)], sequence: i64) -> Reaction {
            let told = starts.iter().map(|&(id, first)| Start {
                id: id.into(),
                first,
            });
            self.stamp.start = starts[starts.len() - 1].0.into();
            self.now += 2 * AT_ONCE;
            let state = Stamp {
                sequence,
                starts: told.collect(),
                ..self.stamp.clone()
            };
            self.progress.see(&state, false, self.now)
        }

        fn event(&mut self, sequence: i64) -> Reaction {
            self.stamp.sequence = sequence;
            self.progress.see(&self.stamp, true, self.now)
        }

        fn taken(&mut self, sequences: impl IntoIterator<Item = i64>) -> Vec<i64> {
            sequences
                .into_iter()
                .filter(|each| self.event(*each) == Reaction::Take)
                .collect()
        }
    }

    #[test]
    fn a_gap_is_asked_for_and_a_repeat_ignored() {
        let mut pair = Pair::new();
        assert_eq!(pair.taken([7, 8, 8]), [7, 8]);
        assert_eq!(pair.event(10), Reaction::Resend);
        assert_eq!(pair.taken([9, 10]), [9, 10]);
        assert_eq!(pair.progress.irregularities, []);
    }

    #[test]
    fn a_restart_repeats_nothing_and_a_restored_backup_hides_nothing() {
        let mut pair = Pair::new();
        pair.start(&[("a", 1)], 0);
        pair.taken(1..=5);
        pair.start(&[("a", 1), ("b", 6)], 3);
        assert_eq!(pair.taken(4..=7), [6, 7]);
        assert_eq!(pair.progress.irregularities, []);
        // The backup ends at 2, and the parent is away until the cell has been started twice more and passed 7.
        let reaction = pair.start(&[("a", 1), ("c", 3), ("d", 9)], 10);
        assert_eq!((reaction, pair.progress.sequence), (Reaction::Resend, 2));
        assert_eq!(
            pair.progress.irregularities,
            [Irregularity::Reused { after: 2 }]
        );
    }

    #[test]
    fn a_cell_that_tells_of_no_starts_is_known_to_be_restored_by_its_times() {
        let mut pair = Pair::new();
        for (sequence, second, reaction) in [
            (1, 1, Reaction::Take),
            (2, 2, Reaction::Take),
            (1, 1, Reaction::Ignore),
            (1, 3, Reaction::Take),
        ] {
            pair.stamp.time = Some(format!("2026-01-01T00:00:0{second}Z"));
            assert_eq!(pair.event(sequence), reaction);
        }
        assert_eq!(
            pair.progress.irregularities,
            [Irregularity::Reused { after: 0 }]
        );
    }

    #[test]
    fn messages_that_are_gone_are_counted_and_not_waited_for() {
        let mut pair = Pair::new();
        pair.start(&[("a", 1)], 0);
        pair.event(1);
        pair.stamp.previous = Some(1);
        assert_eq!(pair.event(6), Reaction::Take);
        assert_eq!(pair.progress.irregularities, [Irregularity::Missed(4)]);
    }

    #[test]
    fn of_two_monitors_with_one_name_only_one_is_heard() {
        let mut pair = Pair::new();
        let mut taken = Vec::new();
        for sequence in 1..=3 {
            for run in ["one", "two"] {
                pair.stamp.run = run.into();
                taken.extend(pair.taken([sequence]).into_iter().map(|_| run));
            }
        }
        assert_eq!(taken, ["one"; 3]);
        assert_eq!(pair.progress.irregularities, [Irregularity::Rival]);
    }
}
