//! Follows items through a graph, and tells a [`Listener`] what becomes of each.
//!
//! Every event at a place is a *visit*. The stages pair visits without knowing whose they are
//! ([`feeding`]). A visit's items are known once every stage that leads to it has spoken, and then
//! they go on along what the stages behind it have said ([`flow`]). [`alarms`] tell of items that stay.
//! The commonest event of all takes a [`shortcut`].

mod alarms;
mod expecting;
mod feeding;
mod flow;
mod joins;
pub mod listener;
mod shortcut;
mod visit;

use super::clock::Clock;
use super::fact::{Fact, Onset, Passage};
use super::graph::{Graph, add_once};
use super::reason::Reason;
use super::stage::{Expectation, Matcher, Outcome};
use crate::observer::Micros;
use alarms::Alarm;
use listener::Listener;
use rustc_hash::FxHashMap;
use shortcut::Straight;
use slab::Slab;
use smallvec::SmallVec;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};
use std::sync::Arc;
use visit::{Item, Moment, Onward, Visit};

/// What the plan says, as far as following needs it.
#[derive(Debug, Clone, Default)]
pub struct Timing {
    /// For each leaf.
    pub means: Vec<Micros>,
    pub std_devs: Vec<Micros>,
    pub limit: Micros,
    /// The longest that an item is taken to have been in a gap when watching begins.
    pub gap_reach: Micros,
    /// The same between two clocks, where it may be far beyond the limit.
    pub hop_reach: Micros,
    /// How long a resource may be silent before it is no longer waited for.
    pub patience: Micros,
    /// The time between components counts too.
    pub is_whole_way: bool,
    pub is_quiet: bool,
}

/// The time and the clocks, and who is to hear what comes of them.
pub struct Context<'a> {
    pub now: Micros,
    pub clocks: &'a [Clock],
    pub listener: &'a mut dyn Listener,
}

/// How far the events of a clock or of a place are known.
#[derive(Debug, Clone, Copy)]
struct Horizon {
    time: Micros,
    /// When it last moved, on the monitor's clock.
    moved: Micros,
    /// Nothing has come until then because a block holds the thread, which may be any block.
    is_blocked: bool,
}

impl Horizon {
    const NONE: Self = Self {
        time: Micros::MIN / 4,
        moved: Micros::MIN / 4,
        is_blocked: false,
    };

    fn advance(&mut self, to: Self) {
        if to.time > self.time {
            *self = to;
        }
    }
}

#[derive(Debug)]
struct ClockState {
    horizon: Horizon,
    /// The stages that have a place on it.
    stages: Vec<usize>,
}

#[derive(Debug)]
struct PlaceState {
    /// Its position in the tracker's `clocks`.
    clock: usize,
    onset: Option<Onset>,
    /// Where the management port has shown more than the reports.
    horizon: Horizon,
    visits: u64,
    /// Of its latest event.
    count: u32,
    head_start: HeadStart,
    straight: Option<Straight>,
}

/// How often a pin had fired before its tap began to count.
#[derive(Debug, Clone, Copy)]
enum HeadStart {
    Unknown,
    /// Its stages wait for it until this time of the monitor's.
    Awaited(Micros),
    Known(u32),
}

/// The longest that a stage waits for a head start.
const HEAD_START_WAIT: Micros = 1_000_000;

#[derive(Debug, Default)]
struct StageState {
    expected: Expectation,
    /// Places.
    entrances: Vec<usize>,
    exits: Vec<usize>,
    /// Its places are on several clocks, so its times are on the monitor's.
    is_across_clocks: bool,
    /// `None` until all its places are watched.
    matcher: Option<Matcher>,
    /// An entry before this may have left unseen.
    watched_since: Micros,
    /// Across clocks: exits up to this time have been used up, perhaps before their entries were heard of.
    spent_until: Option<Micros>,
    /// Visits that the matcher has not had.
    new_entries: VecDeque<usize>,
    new_exits: VecDeque<usize>,
    /// How many it has had and not decided.
    undecided: usize,
    alarms: BinaryHeap<Reverse<Alarm>>,
}

impl StageState {
    /// Whether its matcher has anything to take, or to give up as time passes.
    #[inline]
    fn is_to_be_fed(&self) -> bool {
        let is_waiting =
            || self.undecided > 0 && !self.matcher.as_ref().is_some_and(Matcher::is_in_step);
        !self.new_entries.is_empty() || !self.new_exits.is_empty() || is_waiting()
    }
}

#[derive(Debug)]
pub struct Tracker {
    graph: Arc<Graph>,
    timing: Timing,
    /// From the monitor's number for a clock to its position in `clocks`.
    clock_positions: FxHashMap<usize, usize>,
    clocks: Vec<ClockState>,
    places_by_tap: FxHashMap<(usize, u32), SmallVec<[usize; 2]>>,
    places: Vec<PlaceState>,
    stages: Vec<StageState>,
    visits: Slab<Visit>,
    items: Slab<Item>,
    /// Visits whose items have become known.
    ready: VecDeque<usize>,
    alarms_set: u64,
    outcomes: Vec<Outcome>,
}

impl Tracker {
    pub fn new(graph: Arc<Graph>, timing: Timing) -> Self {
        let mut tracker = Self {
            graph: graph.clone(),
            timing: Timing::default(),
            clock_positions: FxHashMap::default(),
            clocks: Vec::new(),
            places_by_tap: FxHashMap::default(),
            places: Vec::new(),
            stages: Vec::new(),
            visits: Slab::new(),
            items: Slab::new(),
            ready: VecDeque::new(),
            alarms_set: 0,
            outcomes: Vec::new(),
        };
        for (at, place) in graph.places.iter().enumerate() {
            let clock = *tracker
                .clock_positions
                .entry(place.pin.clock)
                .or_insert(tracker.clocks.len());
            if clock == tracker.clocks.len() {
                tracker.clocks.push(ClockState {
                    horizon: Horizon::NONE,
                    stages: Vec::new(),
                });
            }
            let stages = place.incoming.iter().chain(&place.outgoing);
            tracker.clocks[clock].stages.extend(stages);
            tracker
                .places_by_tap
                .entry((place.pin.clock, place.pin.tap))
                .or_default()
                .push(at);
            tracker.places.push(PlaceState {
                clock,
                onset: None,
                visits: 0,
                count: 0,
                head_start: HeadStart::Unknown,
                horizon: Horizon::NONE,
                straight: Straight::at(at, &graph),
            });
        }
        for clock in &mut tracker.clocks {
            clock.stages.sort_unstable();
            clock.stages.dedup();
        }
        for stage in &graph.stages {
            let mut state = StageState::default();
            let clock = tracker.places[stage.legs[0].from].clock;
            for leg in &stage.legs {
                add_once(&mut state.entrances, leg.from);
                add_once(&mut state.exits, leg.to);
                state.is_across_clocks |= [leg.from, leg.to]
                    .iter()
                    .any(|&end| tracker.places[end].clock != clock);
            }
            tracker.stages.push(state);
        }
        tracker.set_timing(timing);
        tracker
    }

    /// Takes what one report, or one look over the management port, has shown of the pins on `clock`.
    pub fn take(&mut self, clock: usize, facts: &[Fact], context: &mut Context<'_>) {
        if !self.take_shortcut(clock, facts, context) {
            self.take_the_long_way(clock, facts, context);
        }
    }

    #[inline(never)]
    fn take_the_long_way(&mut self, clock: usize, facts: &[Fact], context: &mut Context<'_>) {
        let Some(&position) = self.clock_positions.get(&clock) else {
            return;
        };
        for fact in facts {
            match fact {
                Fact::Watched(tap, onset) => {
                    for place in self.places_at(clock, *tap) {
                        self.watch(place, *onset, context);
                    }
                }
                Fact::Passed(tap, passage) => {
                    for place in self.places_at(clock, *tap) {
                        self.visit(place, passage, context);
                    }
                }
                Fact::HeadStart(tap, head_start) => {
                    for place in self.places_at(clock, *tap) {
                        self.places[place].head_start =
                            head_start.map_or(HeadStart::Unknown, HeadStart::Known);
                    }
                }
                Fact::Complete(tap, time) | Fact::Blocked(tap, time) => {
                    let horizon = Horizon {
                        time: *time,
                        moved: context.now,
                        is_blocked: matches!(fact, Fact::Blocked(..)),
                    };
                    match tap {
                        None => self.clocks[position].horizon.advance(horizon),
                        Some(tap) => {
                            for place in self.places_at(clock, *tap) {
                                self.places[place].horizon.advance(horizon);
                            }
                        }
                    }
                }
                Fact::StoodStill(standstill) => {
                    self.tell_of_items_held_up(position, *standstill, context);
                }
            }
        }
        let stages = std::mem::take(&mut self.clocks[position].stages);
        self.work_through(stages.iter().copied(), context);
        self.clocks[position].stages = stages;
    }

    fn places_at(&self, clock: usize, tap: u32) -> SmallVec<[usize; 2]> {
        let places = self.places_by_tap.get(&(clock, tap));
        SmallVec::from_slice(places.map_or(&[], |places| places))
    }

    /// Alarms come last, so that none is raised for an item that another stage has seen move on.
    fn work_through(
        &mut self,
        stages: impl Iterator<Item = usize> + Clone,
        context: &mut Context<'_>,
    ) {
        for stage in stages.clone() {
            if self.stages[stage].is_to_be_fed() {
                self.feed(stage, context);
            }
        }
        self.move_on(context);
        for stage in stages {
            self.ring(stage, context);
        }
    }

    /// The resource's clock has begun anew, so nothing that was known of its pins holds.
    pub fn restart(&mut self, clock: usize, context: &mut Context<'_>) {
        let Some(&position) = self.clock_positions.get(&clock) else {
            return;
        };
        self.clocks[position].horizon = Horizon::NONE;
        for place in self
            .places
            .iter_mut()
            .filter(|place| place.clock == position)
        {
            (place.onset, place.horizon) = (None, Horizon::NONE);
        }
        for stage in self.clocks[position].stages.clone() {
            self.abandon(stage, context);
        }
    }

    fn watch(&mut self, place: usize, onset: Onset, context: &mut Context<'_>) {
        let state = &mut self.places[place];
        state.count = onset.count;
        state.head_start = match onset.awaits_head_start {
            true => HeadStart::Awaited(context.now + HEAD_START_WAIT),
            false => HeadStart::Unknown,
        };
        if state.onset.replace(onset).is_some() {
            let graph = self.graph.clone();
            for &stage in graph.places[place]
                .incoming
                .iter()
                .chain(&graph.places[place].outgoing)
            {
                self.abandon(stage, context);
            }
        }
    }

    fn visit(&mut self, place: usize, passage: &Passage, context: &Context<'_>) {
        let id = self.new_visit(place, passage, context);
        let node = &self.graph.places[place];
        for &stage in &node.outgoing {
            self.stages[stage].new_entries.push_back(id);
        }
        for &stage in &node.incoming {
            self.stages[stage].new_exits.push_back(id);
        }
        if node.incoming.is_empty() {
            self.ready.push_back(id);
        }
    }

    fn new_visit(&mut self, place: usize, passage: &Passage, context: &Context<'_>) -> usize {
        let moment = self.count(place, passage, context);
        let node = &self.graph.places[place];
        let mut onward = SmallVec::new();
        for &stage in &node.outgoing {
            onward.push(Onward {
                stage,
                ..Onward::default()
            });
        }
        self.visits.insert(Visit {
            place,
            passage: passage.clone(),
            moment,
            heard: context.now,
            items: SmallVec::new(),
            // One more is taken off when its items go on.
            awaited: node.incoming.len() + 1,
            first_stage: None,
            stray: None,
            onward,
        })
    }

    /// Counts an event at a place, and returns when it was.
    fn count(&mut self, place: usize, passage: &Passage, context: &Context<'_>) -> Moment {
        let state = &mut self.places[place];
        state.visits += u64::from(!passage.is_past);
        state.count = passage.mark.count;
        let clock = self.graph.places[place].pin.clock;
        Moment {
            clock,
            run: context.clocks[clock].run,
            mark: passage.mark,
        }
    }

    fn horizon(&self, place: usize) -> Horizon {
        let own = &self.places[place];
        let shared = self.clocks[own.clock].horizon;
        if own.horizon.time > shared.time {
            own.horizon
        } else {
            shared
        }
    }

    fn is_silent(&self, place: usize, now: Micros) -> bool {
        now - self.horizon(place).moved > self.timing.patience
    }

    /// Both ends of each leg, in the order of the stages.
    pub fn pin_counts(&self) -> impl Iterator<Item = (&Arc<str>, u64)> {
        let legs = self.graph.stages.iter().flat_map(|stage| &stage.legs);
        let ends = legs.flat_map(|leg| [leg.from, leg.to]);
        ends.map(|place| {
            (
                &self.graph.places[place].pin.name,
                self.places[place].visits,
            )
        })
    }

    /// Whether some stage cannot go on until the quiet stations show more times.
    pub fn wants_times(&self) -> bool {
        let mut matchers = self
            .stages
            .iter()
            .filter_map(|stage| stage.matcher.as_ref());
        matchers.any(Matcher::wants_times)
    }

    /// Stops waiting for resources that have fallen silent. Some times a second is enough.
    pub fn sweep(&mut self, context: &mut Context<'_>) {
        self.work_through(0..self.stages.len(), context);
        let now = context.now;
        let is_deaf =
            |stage: &StageState| stage.exits.iter().any(|&place| self.is_silent(place, now));
        let deaf: Vec<bool> = self.stages.iter().map(is_deaf).collect();
        let mut stuck = Vec::new();
        if deaf.contains(&true) {
            let old = self
                .visits
                .iter()
                .filter(|(_, visit)| now - visit.heard > self.timing.patience + self.timing.limit);
            for (id, visit) in old {
                let open = visit
                    .onward
                    .iter()
                    .filter(|onward| deaf[onward.stage] && !onward.items.is_empty());
                stuck.extend(open.map(|onward| (id, onward.stage)));
            }
        }
        for (visit, stage) in stuck {
            self.give_up(visit, stage, Reason::Silent, context);
            self.release(visit);
        }
        if self.visits.capacity() > 4 * self.visits.len().max(64) {
            self.visits.shrink_to_fit();
        }
    }
}
