//! What the tracker says of items. It knows no thresholds, so it also asks how long each may stay.

use crate::observer::Micros;
use crate::observer::progress::Doubt;
use crate::trace::graph::Leg;
use crate::trace::reason::Reason;
use crate::trace::stage::Unproved;

/// Items are numbered by the tracker, and a number is used again once its item has ended.
pub type ItemId = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Origin {
    /// At one of the contract's first pins.
    First,
    /// The same, but before the monitor listened.
    Past,
    /// On the way: where it came from is not known.
    Midway,
    /// It is not the contract's.
    Foreign,
}

#[derive(Debug, Clone, Copy)]
pub struct Beginning {
    pub place: usize,
    /// Of the event there.
    pub count: u32,
    pub origin: Origin,
    /// On the monitor's clock.
    pub time: Micros,
}

/// The time between two events, each taken at the latest that it can have been.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Span {
    pub took: Micros,
    /// How far that can be out because they are on different clocks.
    pub uncertainty: Micros,
    pub start: Doubt,
    pub finish: Doubt,
}

impl Span {
    pub fn least(&self) -> Micros {
        self.took - self.finish.delivered - self.uncertainty
    }

    pub fn most(&self) -> Micros {
        self.took + self.start.sent + self.uncertainty
    }
}

/// An item has gone through a leg.
#[derive(Debug, Clone, Copy)]
pub struct Crossing {
    pub stage: usize,
    pub leg: Leg,
    /// When it came out, on the clock there.
    pub exit: Micros,
    /// `None` across clocks that could not be related.
    pub span: Option<Span>,
    /// From the item's first pin to this leg's end, if the whole way counts.
    pub so_far: Option<Span>,
    /// Whether each end has a time of its own.
    pub is_timed: [bool; 2],
    /// What a quiet observer vouches for, in milliseconds, and the work that can hide before that.
    pub vouched: Option<(f64, Micros)>,
    /// The far end's resource had stopped answering before the item set out.
    pub met_a_stall: bool,
    /// Where other blocks may have computed meanwhile: how much of the time is known to be its own.
    pub own_share: Option<Micros>,
    pub unproved: Option<Unproved>,
}

/// An item is inside a stage.
#[derive(Debug, Clone, Copy)]
pub struct Stay {
    pub stage: usize,
    /// Where it was last seen.
    pub place: usize,
    /// `None` where it can be on one of several, or may be waiting for another block's work.
    pub leg: Option<Leg>,
    /// For at least this long. `None` across clocks that could not be related.
    pub age: Option<Micros>,
    /// The same from its first pin, if the whole way counts.
    pub so_far: Option<Micros>,
    /// It is not going to come out.
    pub is_lost: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Next {
    /// Tell again if it stays this much longer.
    Remind(Micros),
    /// Tell only how it ends.
    Enough,
    GiveUp(Reason),
    /// The item is whole without this branch.
    DoWithout,
}

pub trait Listener {
    fn begins(&mut self, item: ItemId, beginning: Beginning);
    /// How long it may stay before [`Self::stays`] is to be told. The age is zero.
    fn enters(&mut self, item: ItemId, stay: &Stay) -> Next;
    fn stays(&mut self, item: ItemId, stay: &Stay) -> Next;
    fn crosses(&mut self, item: ItemId, crossing: &Crossing);
    /// One of its branches cannot be followed beyond this place.
    fn is_unsure(&mut self, item: ItemId, place: usize, leaf: usize, reason: Reason);
    /// One of its branches has ended inside a component, as it may.
    fn leaves(&mut self, item: ItemId, leaf: usize);
    /// Two that began at different pins have met at a join, and go on as `kept`.
    fn joins(&mut self, kept: ItemId, other: ItemId);
    /// None of its branches is followed any further.
    fn ends(&mut self, item: ItemId);
    /// A component's finish belongs to no item.
    fn strays(&mut self, leaf: usize, reason: Reason);
    /// Work has taken this long whose item is not known until a quiet station reports.
    /// Returns how much longer it may take before that matters.
    fn is_held_back(&mut self, leaf: usize, age: Micros) -> Option<Micros>;
}
