//! What is known of tapped pins, whichever format reported it. Times are on the pins' own clock.

use super::standstill::Standstill;
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::observer::progress::{Doubt, Mark};
use crate::observer::report::Bound;
use crate::observer::tap::Surroundings;

/// More unseen events than this are not gone through one by one, and the pin is watched anew.
pub const MAX_UNSEEN: u32 = 20_000;
/// The doubt about an event that nothing bounds but its own stamp.
const UNBOUNDED: Micros = 3_600_000_000;

/// One event at a pin.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Passage {
    pub mark: Mark,
    /// When its tap ran, which gives the order within a resource. `None` if it was only counted.
    pub stamp: Option<Micros>,
    /// The resource had been busy without a pause since about then.
    pub busy_since: Option<Micros>,
    /// It happened before the monitor listened.
    pub is_past: bool,
    /// Its tap has not been heard of, since a block holds the thread. The management port has shown it.
    pub is_stuck: bool,
    /// It waits behind a hang, which may be that of another block than the one it starts.
    pub is_contested: bool,
    pub extras: Option<Box<Extras>>,
}

/// What few passages have.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Extras {
    pub key: Option<Value>,
    /// What the observers that let it pass in silence vouch for.
    pub bounds: Vec<Bound>,
    /// For how long the management port has shown its block to be computing before it.
    pub computed: Micros,
    /// For how long it may have been due, while other work held the thread.
    pub waited: Option<Micros>,
}

impl Passage {
    pub fn exact(count: u32, time: Micros) -> Self {
        Self {
            mark: Mark::exact(count, time),
            stamp: Some(time),
            ..Self::default()
        }
    }

    /// An event that is only known to lie between two times.
    pub fn counted(count: u32, earliest: Micros, latest: Micros) -> Self {
        let mark = Mark {
            count,
            time: latest,
            doubt: Doubt::blurred((latest - earliest).max(0)),
        };
        Self {
            mark,
            ..Self::default()
        }
    }

    /// The last event that a tap had seen when the monitor began to listen.
    pub fn past(count: u32, stamp: Micros) -> Self {
        let mut passage = Self::exact(count, stamp);
        passage.mark.doubt = Doubt::blurred(UNBOUNDED);
        passage.is_past = true;
        passage
    }

    pub fn with_key(mut self, key: Option<Value>) -> Self {
        if key.is_some() {
            self.extras.get_or_insert_default().key = key;
        }
        self
    }

    pub fn with_bounds(mut self, bounds: &[Bound]) -> Self {
        if !bounds.is_empty() {
            self.extras.get_or_insert_default().bounds = bounds.to_vec();
        }
        self
    }

    pub fn with_computed(mut self, time: Option<Micros>) -> Self {
        if let Some(time) = time {
            self.extras.get_or_insert_default().computed = time;
        }
        self
    }

    pub fn with_waited(mut self, time: Option<Micros>) -> Self {
        if time.is_some() {
            self.extras.get_or_insert_default().waited = time;
        }
        self
    }

    /// How much earlier it may have been, as an entry or as an exit, since a block held the thread.
    pub fn blur(&self, is_entry: bool) -> Micros {
        let doubt = self.mark.doubt;
        let is_blurred = doubt.is_blurred && !self.is_past;
        match (is_entry, is_blurred) {
            (true, true) => doubt.sent,
            (true, false) => 0,
            (false, true) => doubt.delivered,
            (false, false) => self.waited().unwrap_or(0),
        }
    }

    pub fn waited(&self) -> Option<Micros> {
        self.extras.as_ref()?.waited
    }

    pub fn computed(&self) -> Micros {
        self.extras.as_ref().map_or(0, |extras| extras.computed)
    }

    pub fn key(&self) -> Option<&Value> {
        self.extras.as_ref()?.key.as_ref()
    }

    /// The most that it came after the event before it at the tap `start`, in milliseconds.
    pub fn bound_after(&self, start: u32) -> Option<f64> {
        let bounds = self.extras.as_ref()?.bounds.iter();
        let own = bounds.filter(|bound| bound.start == start);
        own.map(|bound| bound.threshold).reduce(f64::min)
    }
}

/// How the watch on a pin begins.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Onset {
    /// No event after this will go untold.
    pub complete_since: Micros,
    /// The pin is known not to have fired between this and the first event that is told.
    pub idle_since: Micros,
    pub surroundings: Surroundings,
    /// The most work that can hide before the stamp of an event that was let pass in silence.
    pub hidden: Micros,
    /// Of the last event that the tap has had.
    pub count: u32,
    /// A [`Fact::HeadStart`] is to follow.
    pub awaits_head_start: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Fact {
    /// The tap is heard of for the first time, or counts anew.
    Watched(u32, Onset),
    Passed(u32, Passage),
    /// How often the pin had fired before its tap began to count, if the management port shows that.
    HeadStart(u32, Option<u32>),
    /// Every event before this time has been told: at one tap, or at all of the clock's.
    Complete(Option<u32>, Micros),
    /// The same, but only because some block holds the thread, so that no event can come.
    Blocked(Option<u32>, Micros),
    /// It is told before the events that came after it.
    StoodStill(Standstill),
}

pub fn is_ahead(count: u32, of: u32) -> bool {
    (1..1 << 31).contains(&count.wrapping_sub(of))
}
