//! Works out which *exit* from a stage belongs to which *entry*. Nothing here knows of items.
//!
//! | The stage has | It goes by |
//! |---|---|
//! | Key pins at both ends | [`by_key`] |
//! | A delay, which holds one item and ignores others | [`timer`] |
//! | One leg, which every item comes out of | [`in_order`] |
//! | Several legs, or items that leave unseen or merge | [`by_latency`] |

mod by_key;
mod by_latency;
mod contest;
mod in_order;
mod timer;
mod usual;

use super::graph::Habits;
use super::reason::Reason;
use crate::iec61499::value::Value;
use crate::observer::Micros;
use by_key::ByKey;
use by_latency::ByLatency;
use in_order::InOrder;
use timer::Timer;
use usual::AT_ONCE;

/// The entries that a stage keeps, however many never come out.
const CAPACITY: usize = 4096;

/// An entry or an exit. Its times are on one clock for the whole stage.
#[derive(Debug, Clone, Copy)]
pub struct Event {
    /// What the caller knows it by.
    pub id: usize,
    pub place: usize,
    pub time: Micros,
    /// An exit can be an entry's only if the entry's `order` is not above its own.
    pub order: Micros,
    /// Otherwise it was only counted.
    pub is_timed: bool,
    /// It may have been this much earlier, since a block may have held the thread until `time`.
    pub blur: Micros,
}

impl Event {
    #[cfg(test)]
    fn exact(id: usize, place: usize, time: Micros) -> Self {
        Self {
            id,
            place,
            time,
            order: time,
            is_timed: true,
            blur: 0,
        }
    }

    /// How long this entry has been inside at least, as a time, if the exit was its own.
    fn inside_until(self, exit: Self) -> Micros {
        let earliest = exit.time - exit.blur;
        match exit.is_timed {
            false => self.time,
            // The far end had stopped answering before the entry, and so has let nothing out meanwhile.
            true if earliest + 2 * AT_ONCE < self.time => exit.time,
            true => earliest.max(self.time).min(exit.time),
        }
    }

    /// The time from this entry to an exit. `None` if either was only counted.
    fn until(self, exit: Self) -> Option<Micros> {
        (self.is_timed && exit.is_timed).then_some(exit.time - self.time)
    }
}

/// Every entry gets one final outcome, and every exit is in one `Paired` or `Stray`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Outcome {
    Paired {
        entry: usize,
        exit: usize,
        unproved: Option<Unproved>,
    },
    /// The entry shares the exit of a `Paired` that follows.
    Merged {
        entry: usize,
        exit: usize,
    },
    /// Not final: an exit at this time may have been the entry's.
    MayHaveLeft(usize, Micros),
    /// Not final: that exit was another's after all.
    StillInside(usize),
    /// It should have come out, and has not.
    Lost(usize),
    /// It has ended inside, as it may.
    Left(usize),
    Unsure(usize, Reason),
    /// An exit whose entry is not known.
    Stray(usize, Option<Reason>),
}

/// An entry and an exit that may have belonged together are left without a partner.
fn give_up_pair(entry: Event, exit: Event, reason: Reason, out: &mut Vec<Outcome>) {
    out.push(Outcome::Unsure(entry.id, reason));
    out.push(Outcome::Stray(exit.id, None));
}

/// A pairing that the events do not single out: the item may have taken longer.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Unproved {
    /// `None` for any amount.
    pub by: Option<Micros>,
    /// It may also have taken this much less.
    pub less: Micros,
    pub reason: Reason,
}

impl Unproved {
    const DROPPED_OR_SLOW: Self = Self {
        by: None,
        less: 0,
        reason: Reason::DroppedOrSlow,
    };

    /// It leaves less open than a timer's tick, which is not worth telling of.
    pub fn is_slight(self) -> bool {
        self.by.is_some_and(|by| by + self.less < 1000)
    }
}

/// What the plan says of one leg.
#[derive(Debug, Clone, Copy, Default)]
pub struct Planned {
    pub from: usize,
    pub to: usize,
    pub mean: Micros,
    pub std_dev: Micros,
}

#[derive(Debug, Clone, Default)]
pub struct Expectation {
    pub legs: Vec<Planned>,
    pub habits: Habits,
    pub is_gap: bool,
    /// It ends at a join, so an item comes out when its other branches have come.
    pub ends_at_a_join: bool,
    /// Its ends are in different resources, so it can hold any number of items.
    pub is_hop: bool,
    /// No item can overtake another: it has one leg, or is one link that branches at its far end.
    pub keeps_order: bool,
    /// It is one component with `in_flight = 1`.
    pub holds_one: bool,
    /// Its observers vouch for the events that they only count.
    pub is_quiet: bool,
    /// An item that is inside for longer than this has its verdict.
    pub limit: Micros,
    /// When watching begins, no item is taken to have been inside for longer than this.
    pub reach: Micros,
}

impl Expectation {
    /// Neither a plan nor the nature of the stage says how many items it holds.
    pub fn is_uncharted(&self) -> bool {
        let may_hide =
            self.habits.may_hide.is_some() || (self.is_hop && self.habits.in_flight.is_none());
        self.is_gap || (may_hide && self.legs[0].mean == 0)
    }

    /// After this long without an event, whatever was inside is gone.
    fn pause(&self) -> Micros {
        self.limit.saturating_mul(5).max(self.reach).max(2_000_000)
    }
}

/// What the stations have shown of a stage's pins.
#[derive(Debug, Clone, Copy)]
pub struct Ends {
    pub are_keyed: bool,
    /// Its exits come from a timer.
    pub is_a_timers: bool,
    /// Neither end has fired between this and the first event that the stage is given.
    pub idle_since: Micros,
    /// Before those events, the device had counted so many more entries than exits.
    pub unanswered: Option<i64>,
}

#[derive(Debug)]
pub enum Matcher {
    ByKey(Box<ByKey>),
    Timer(Box<Timer>),
    InOrder(Box<InOrder>),
    ByLatency(Box<ByLatency>),
}

impl Matcher {
    pub fn new(expected: &Expectation, ends: Ends) -> Self {
        let Habits {
            may_leave, merges, ..
        } = expected.habits;
        let (idle_since, is_counted) = (ends.idle_since, !may_leave && !merges);
        if ends.are_keyed && !merges {
            Self::ByKey(Box::new(ByKey::new(expected, idle_since)))
        } else if expected.holds_one && ends.is_a_timers && is_counted && !expected.is_quiet {
            Self::Timer(Box::new(Timer::new(expected, idle_since)))
        } else if expected.keeps_order && is_counted {
            Self::InOrder(Box::new(InOrder::new(
                expected,
                idle_since,
                ends.unanswered,
            )))
        } else {
            Self::ByLatency(Box::new(ByLatency::new(expected, idle_since)))
        }
    }

    /// The plan has changed, and with it what is usual.
    pub fn expect(&mut self, expected: &Expectation) {
        match self {
            Self::ByKey(_) => {}
            Self::Timer(matcher) => matcher.expect(expected),
            Self::InOrder(matcher) => matcher.expect(expected),
            Self::ByLatency(matcher) => matcher.expect(expected),
        }
    }

    /// `may_be_gone` says that the far end was not yet watched.
    pub fn enter(
        &mut self,
        expected: &Expectation,
        entry: Event,
        key: Option<&Value>,
        may_be_gone: bool,
        out: &mut Vec<Outcome>,
    ) {
        if may_be_gone {
            out.push(Outcome::MayHaveLeft(entry.id, entry.time));
        }
        match self {
            Self::ByKey(matcher) => matcher.enter(expected, entry, key, may_be_gone, out),
            Self::Timer(matcher) => matcher.enter(entry, may_be_gone, out),
            Self::InOrder(matcher) => matcher.enter(entry, may_be_gone, out),
            Self::ByLatency(matcher) => matcher.enter(expected, entry, may_be_gone, out),
        }
    }

    /// Whether an exit is so plainly a known entry's that later entries need not be waited for.
    pub fn is_expecting(&self, exit: &Event, key: Option<&Value>) -> bool {
        match self {
            Self::ByKey(matcher) => matcher.is_expecting(exit, key),
            Self::InOrder(matcher) => matcher.is_expecting(exit),
            Self::Timer(_) | Self::ByLatency(_) => false,
        }
    }

    pub fn exit(
        &mut self,
        expected: &Expectation,
        exit: Event,
        key: Option<&Value>,
        out: &mut Vec<Outcome>,
    ) {
        match self {
            Self::ByKey(matcher) => matcher.exit(expected, exit, key, out),
            Self::Timer(matcher) => matcher.exit(expected, exit, out),
            Self::InOrder(matcher) => matcher.exit(expected, exit, out),
            Self::ByLatency(matcher) => matcher.exit(expected, exit, out),
        }
    }

    /// Takes an exit that has come while the entries are not known up to its time.
    pub fn exit_unheralded(
        &mut self,
        expected: &Expectation,
        exit: Event,
        key: Option<&Value>,
        out: &mut Vec<Outcome>,
    ) {
        if let Self::InOrder(matcher) = self
            && matcher.take_unheralded(exit, out)
        {
            return;
        }
        self.exit(expected, exit, key, out);
    }

    /// Whether it is in step, and has nothing to say of one more entry.
    pub fn has_room(&self) -> bool {
        matches!(self, Self::InOrder(matcher) if matcher.has_room())
    }

    /// Takes an entry that it [has room](Self::has_room) for.
    pub fn let_in(&mut self, entry: Event) {
        if let Self::InOrder(matcher) = self {
            matcher.let_in(entry);
        }
    }

    /// The entry that an exit belongs to, if that needs no weighing.
    pub fn plain_owner(&self, expected: &Expectation, exit: &Event) -> Option<usize> {
        match self {
            Self::InOrder(matcher) => matcher.plain_owner(expected, exit),
            Self::ByKey(_) | Self::Timer(_) | Self::ByLatency(_) => None,
        }
    }

    /// Takes an exit that has a [`Self::plain_owner`].
    pub fn let_out_plainly(&mut self, exit: Event) {
        if let Self::InOrder(matcher) = self {
            matcher.let_out_plainly(exit);
        }
    }

    /// Whether it pairs exits as they come, so that time alone changes nothing.
    pub fn is_in_step(&self) -> bool {
        match self {
            Self::Timer(matcher) => matcher.is_in_step(),
            Self::InOrder(matcher) => matcher.is_in_step(),
            Self::ByKey(_) | Self::ByLatency(_) => false,
        }
    }

    /// It has had every entry and exit up to `now`.
    pub fn look(&mut self, expected: &Expectation, now: Micros, out: &mut Vec<Outcome>) {
        match self {
            Self::ByKey(matcher) => matcher.look(expected, now, out),
            Self::Timer(matcher) => matcher.look(expected, now, out),
            Self::InOrder(matcher) => matcher.look(expected, now, out),
            Self::ByLatency(matcher) => matcher.look(expected, now, out),
        }
    }

    /// Whether an exit at a join came at once after its entry, which has therefore set it off.
    pub fn has_set_off(&self, exit: usize) -> bool {
        matches!(self, Self::InOrder(matcher) if matcher.has_set_off(exit))
    }

    /// A join has shown that the exit was that of an item which entered so many items earlier, or if negative, later.
    pub fn correct(&mut self, exit: usize, earlier: i64) {
        if let Self::InOrder(matcher) = self {
            matcher.correct(exit, earlier);
        }
    }

    /// Whether it pairs exits in a way that has no rival.
    pub fn is_sure(&self) -> bool {
        match self {
            Self::ByKey(_) => true,
            Self::InOrder(matcher) => matcher.is_sure(),
            Self::Timer(_) | Self::ByLatency(_) => false,
        }
    }

    /// A join has shown that it pairs exits rightly.
    pub fn reassure(&mut self) {
        if let Self::InOrder(matcher) = self {
            matcher.reassure();
        }
    }

    /// The far end stood still until this time, and so may have dropped what came meanwhile.
    pub fn note_thaw(&mut self, time: Micros) {
        if let Self::InOrder(matcher) = self {
            matcher.note_thaw(time);
        }
    }

    /// The usual time between entries, where it is known.
    pub fn period(&self) -> Option<Micros> {
        match self {
            Self::InOrder(matcher) => matcher.period(),
            Self::ByKey(_) | Self::Timer(_) | Self::ByLatency(_) => None,
        }
    }

    /// Whether it holds events that it cannot pair without more times.
    pub fn wants_times(&self) -> bool {
        matches!(self, Self::InOrder(matcher) if matcher.wants_times())
    }

    pub fn give_up(self, reason: Reason, out: &mut Vec<Outcome>) {
        match self {
            Self::ByKey(matcher) => matcher.give_up(reason, out),
            Self::Timer(matcher) => matcher.give_up(reason, out),
            Self::InOrder(matcher) => matcher.give_up(reason, out),
            Self::ByLatency(matcher) => matcher.give_up(reason, out),
        }
    }
}
