//! What the tracker keeps of an event and of an item while they are needed.

use super::listener::{ItemId, Origin, Span};
use crate::observer::Micros;
use crate::observer::progress::Mark;
use crate::trace::clock::Clock;
use crate::trace::fact::Passage;
use crate::trace::reason::Reason;
use crate::trace::stage::Outcome;
use smallvec::SmallVec;

pub type Items = SmallVec<[ItemId; 2]>;

/// A time on one run of one clock.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    pub clock: usize,
    pub run: u32,
    pub mark: Mark,
}

impl Moment {
    /// `None` if the two clocks cannot be related.
    #[inline(always)]
    pub fn until(&self, end: &Self, clocks: &[Clock]) -> Option<Span> {
        let span = Span {
            took: end.mark.time - self.mark.time,
            uncertainty: 0,
            start: self.mark.doubt,
            finish: end.mark.doubt,
        };
        if (self.clock, self.run) == (end.clock, end.run) {
            return Some(span);
        }
        self.across_clocks(end, span, clocks)
    }

    fn across_clocks(&self, end: &Self, mut span: Span, clocks: &[Clock]) -> Option<Span> {
        let place = |moment: &Self| {
            let clock = Some(&clocks[moment.clock]).filter(|clock| clock.run == moment.run)?;
            let placing = clock.place(moment.mark.time);
            Some((placing.likeliest(), placing.uncertainty()?))
        };
        let (start, finish) = (place(self)?, place(end)?);
        span.took = finish.0 - start.0;
        span.uncertainty = start.1 + finish.1;
        Some(span)
    }
}

#[derive(Debug)]
pub struct Item {
    pub first: Moment,
    pub first_place: usize,
    pub origin: Origin,
    /// The stages that it is inside and the visits at which it waits. It ends with the last.
    pub branches: usize,
    /// The last stage that it has come out of, and when.
    pub last_exit: Option<(usize, Micros)>,
}

/// An event as the entry to one stage.
#[derive(Debug, Default)]
pub struct Onward {
    pub stage: usize,
    /// The items that are still taken to be inside.
    pub items: Items,
    /// The stage's last word, until it is known whose event this is.
    pub outcome: Option<Outcome>,
    /// The stage has said its last word.
    pub is_decided: bool,
    pub is_lost: bool,
    /// When an exit came that may have been its own, on the stage's clock.
    pub chance: Option<Micros>,
    /// Alarms with another number are out of date.
    pub alarm: u64,
}

/// An event at a place.
#[derive(Debug)]
pub struct Visit {
    pub place: usize,
    pub passage: Passage,
    pub moment: Moment,
    /// When the monitor heard of it.
    pub heard: Micros,
    /// The items that have come to it, until they go on.
    pub items: Items,
    /// The stage that the first of them came by.
    pub first_stage: Option<usize>,
    /// How many of the stages that lead here have yet to say whose it is.
    pub awaited: usize,
    /// One of them could not.
    pub stray: Option<Reason>,
    pub onward: SmallVec<[Onward; 1]>,
}

impl Visit {
    pub fn onward(&mut self, stage: usize) -> Option<&mut Onward> {
        self.onward.iter_mut().find(|onward| onward.stage == stage)
    }

    pub fn is_done(&self) -> bool {
        let is_done = |onward: &Onward| {
            onward.is_decided && onward.outcome.is_none() && onward.items.is_empty()
        };
        self.awaited == 0 && self.onward.iter().all(is_done)
    }
}
