//! The ways that a contract's items can take.
//!
//! - A *place* is a tapped pin in one role. A ring's pin is two places: where a round begins, and where it ends.
//! - A *leg* leads from one place to the next: through a component, or through a gap that none covers.
//! - A *stage* is the legs among which an item takes exactly one. Most stages have one leg.
//!
//! An item at a place enters every stage that leads on from there, so two such stages are a fork.
//! Two stages that lead to one place are a join.

use petgraph::unionfind::UnionFind;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

#[derive(Debug, Clone, PartialEq)]
pub struct Pin {
    /// The position of its resource's clock among the monitor's.
    pub clock: usize,
    pub tap: u32,
    pub is_keyed: bool,
    /// For people.
    pub name: Arc<str>,
}

/// How items go through a component.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Habits {
    /// Only if the plant file says it.
    pub in_flight: Option<usize>,
    /// Items may end inside, with no pin to show it.
    pub may_leave: bool,
    /// One finish serves every item that is inside.
    pub merges: bool,
    /// Another block may compute while its events wait in the queue.
    pub shares_thread: bool,
    /// While it has no plan: items may be inside when watching begins, and at most so many with the next.
    pub may_hide: Option<usize>,
    /// The user has joined its ends, and so said that every entry has one exit.
    pub is_declared: bool,
}

impl Habits {
    /// Whether the devices' own counts at its ends have a say in how many items are inside.
    pub fn is_to_be_counted(&self) -> bool {
        self.in_flight > Some(1) || self.is_declared
    }
}

/// A component, as far as following goes. Others are named by their positions in the list.
#[derive(Debug, Clone)]
pub struct Step {
    pub name: Arc<str>,
    /// What the caller knows it by.
    pub leaf: usize,
    pub start: Pin,
    pub finish: Pin,
    pub rejects: Vec<Pin>,
    pub other_starts: Vec<Pin>,
    pub habits: Habits,
    /// An item comes from one component of every list. Without any, items begin here.
    pub needs: Vec<Vec<usize>>,
    /// An item takes only one of the components that have the same number and follow the same pin.
    pub choice: Option<usize>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    First,
    Inner,
    Last,
    Reject,
    /// Work begins here that is not the contract's.
    Foreign,
}

#[derive(Debug)]
pub struct Place {
    pub pin: Pin,
    pub role: Role,
    /// Stages.
    pub incoming: Vec<usize>,
    pub outgoing: Vec<usize>,
    /// Only components end and begin here, so doubt about its events moves time between them.
    pub is_shared: bool,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Through {
    Component,
    /// The position among the graph's gaps.
    Gap(usize),
    Reject,
    Foreign,
}

#[derive(Debug, Clone, Copy)]
pub struct Leg {
    pub from: usize,
    pub to: usize,
    pub through: Through,
    /// Its component, or for a gap the one that follows.
    pub leaf: usize,
}

#[derive(Debug, Default)]
pub struct Stage {
    pub legs: Vec<Leg>,
    pub habits: Habits,
}

#[derive(Debug, Default)]
pub struct Graph {
    pub places: Vec<Place>,
    pub stages: Vec<Stage>,
    /// Their names.
    pub gaps: Vec<Arc<str>>,
}

impl Stage {
    /// Whether other work comes out of it, and perhaps no item at all.
    pub fn may_pass_only_other_work(&self) -> bool {
        self.habits.may_leave && self.legs.iter().any(|leg| leg.through == Through::Foreign)
    }

    /// The leg that an item from `from` is on, if only one can be meant.
    pub fn sole_leg(&self, from: usize) -> Option<Leg> {
        let is_a_way_on = |leg: &&Leg| leg.from == from && leg.through != Through::Reject;
        let mut legs = self.legs.iter().filter(is_a_way_on);
        let first = legs.next()?;
        let is_gap = |leg: &Leg| matches!(leg.through, Through::Gap(_));
        legs.all(|other| is_gap(first) && is_gap(other))
            .then_some(*first)
    }
}

#[derive(Default)]
struct Builder {
    places: Vec<Place>,
    /// By clock, tap, role, and the component or stage if the place is its alone.
    known: HashMap<(usize, u32, Role, Option<usize>), usize>,
    legs: Vec<Leg>,
    /// For each leg, the step of its component or of the one that follows; and for a gap, the one before.
    steps: Vec<(usize, Option<usize>)>,
    /// Legs that belong to one stage.
    exclusive: Vec<(usize, usize)>,
}

impl Builder {
    fn place(&mut self, pin: &Pin, role: Role, owner: Option<usize>) -> usize {
        *self
            .known
            .entry((pin.clock, pin.tap, role, owner))
            .or_insert_with(|| {
                self.places.push(Place {
                    pin: pin.clone(),
                    role,
                    incoming: Vec::new(),
                    outgoing: Vec::new(),
                    is_shared: false,
                });
                self.places.len() - 1
            })
    }

    fn leg(&mut self, leg: Leg, step: usize, before: Option<usize>) -> usize {
        self.legs.push(leg);
        self.steps.push((step, before));
        self.legs.len() - 1
    }

    /// The first legs are the components', in the order of the steps.
    fn add_components(&mut self, steps: &[Step], are_apart: bool) {
        let mut is_followed = vec![false; steps.len()];
        for &feeder in steps.iter().flat_map(|step| step.needs.iter().flatten()) {
            is_followed[feeder] = true;
        }
        let is_same = |a: &Pin, b: &Pin| (a.clock, a.tap) == (b.clock, b.tap);
        let mut finishes = Vec::with_capacity(steps.len());
        for (at, step) in steps.iter().enumerate() {
            let role = if is_followed[at] {
                Role::Inner
            } else {
                Role::Last
            };
            // A component that measures a period ends at the event after the one that it began at.
            let is_own = are_apart || is_same(&step.start, &step.finish);
            finishes.push(self.place(&step.finish, role, is_own.then_some(at)));
        }
        for (at, step) in steps.iter().enumerate() {
            let mut feeders = step.needs.iter().flatten();
            let from = match feeders.find(|&&feeder| is_same(&steps[feeder].finish, &step.start)) {
                Some(&feeder) => finishes[feeder],
                None if step.needs.is_empty() => {
                    self.place(&step.start, Role::First, are_apart.then_some(at))
                }
                None => self.place(&step.start, Role::Inner, None),
            };
            let leg = Leg {
                from,
                to: finishes[at],
                through: Through::Component,
                leaf: step.leaf,
            };
            self.leg(leg, at, None);
        }
    }

    /// Components of one stage that name the same pin share its place, since it fires once for all of them.
    fn add_side_legs(&mut self, steps: &[Step]) {
        let mut stages = self.stages();
        let mut known = HashSet::new();
        for (at, step) in steps.iter().enumerate() {
            let (main, stage) = (self.legs[at], Some(stages.find_mut(at)));
            let (mut starts, mut sides) = (vec![main.from], Vec::new());
            for pin in &step.other_starts {
                let from = self.place(pin, Role::Foreign, stage);
                sides.push(Leg {
                    from,
                    through: Through::Foreign,
                    ..main
                });
                starts.push(from);
            }
            for pin in &step.rejects {
                let to = self.place(pin, Role::Reject, stage);
                sides.extend(starts.iter().map(|&from| Leg {
                    from,
                    to,
                    through: Through::Reject,
                    ..main
                }));
            }
            for side in sides
                .into_iter()
                .filter(|side| known.insert((side.from, side.to)))
            {
                let side = self.leg(side, at, None);
                self.exclusive.push((at, side));
            }
        }
    }

    fn add_gaps(&mut self, steps: &[Step]) {
        let mut gaps: HashMap<(usize, usize), usize> = HashMap::new();
        for (at, step) in steps.iter().enumerate() {
            let to = self.legs[at].from;
            for need in &step.needs {
                let mut arriving = Vec::new();
                for &feeder in need {
                    let from = self.legs[feeder].to;
                    let gap = Leg {
                        from,
                        to,
                        through: Through::Gap(0),
                        leaf: step.leaf,
                    };
                    arriving.push(match from == to {
                        true => feeder,
                        false => *gaps
                            .entry((from, to))
                            .or_insert_with(|| self.leg(gap, at, Some(feeder))),
                    });
                }
                self.exclusive
                    .extend(arriving.windows(2).map(|pair| (pair[0], pair[1])));
                self.share_finishes(need);
            }
        }
    }

    /// Of these components an item comes through one, so those that finish at one pin are one stage.
    fn share_finishes(&mut self, either: &[usize]) {
        let mut first_at: HashMap<usize, usize> = HashMap::new();
        for &step in either {
            let first = *first_at.entry(self.legs[step].to).or_insert(step);
            self.exclusive.push((first, step));
        }
    }

    fn add_choices(&mut self, steps: &[Step]) {
        let mut first_from: HashMap<(usize, usize), usize> = HashMap::new();
        for (at, leg) in self.legs.iter().enumerate() {
            if let Some(choice) = steps[self.steps[at].0].choice {
                let first = *first_from.entry((leg.from, choice)).or_insert(at);
                self.exclusive.push((first, at));
            }
        }
    }

    /// The legs so far, in sets that are each one stage.
    fn stages(&self) -> UnionFind<usize> {
        let mut sets = UnionFind::new(self.legs.len());
        for &(a, b) in &self.exclusive {
            sets.union(a, b);
        }
        sets
    }

    fn finish(mut self, steps: &[Step]) -> Graph {
        let mut sets = self.stages();
        let (mut stages, mut stage_of) = (Vec::<Stage>::new(), HashMap::new());
        // The gaps of one stage that begin at one place share a name, since an item inside may be on any.
        let (mut gaps, mut gap_of) = (Vec::<String>::new(), HashMap::new());
        for (at, mut leg) in self.legs.into_iter().enumerate() {
            let index = *stage_of.entry(sets.find_mut(at)).or_insert_with(|| {
                stages.push(Stage::default());
                stages.len() - 1
            });
            let (step, before) = self.steps[at];
            let Step { name, habits, .. } = &steps[step];
            if let Some(before) = before {
                let gap = *gap_of.entry((index, leg.from)).or_insert(gaps.len());
                match gaps.get_mut(gap) {
                    Some(known) => *known += &format!(" | {name}"),
                    None => gaps.push(format!("{} -> {name}", steps[before].name)),
                }
                leg.through = Through::Gap(gap);
            } else if leg.through == Through::Component {
                let all = &mut stages[index].habits;
                all.in_flight = all.in_flight.max(habits.in_flight);
                all.may_leave |= habits.may_leave;
                all.may_hide = all.may_hide.max(habits.may_hide);
                all.merges |= habits.merges;
                all.shares_thread |= habits.shares_thread;
                all.is_declared |= habits.is_declared;
            }
            stages[index].legs.push(leg);
            add_once(&mut self.places[leg.from].outgoing, index);
            add_once(&mut self.places[leg.to].incoming, index);
        }
        for place in &mut self.places {
            let mut legs = place
                .incoming
                .iter()
                .chain(&place.outgoing)
                .flat_map(|&stage| &stages[stage].legs);
            place.is_shared = place.role == Role::Inner
                && legs.all(|leg| !matches!(leg.through, Through::Gap(_)));
        }
        Graph {
            places: self.places,
            stages,
            gaps: gaps.into_iter().map(Arc::from).collect(),
        }
    }
}

pub fn add_once(list: &mut Vec<usize>, item: usize) {
    if !list.contains(&item) {
        list.push(item);
    }
}

impl Graph {
    /// `ends` lists, for each of the contract's outputs, the components that it can come from.
    pub fn of(steps: &[Step], ends: &[Vec<usize>]) -> Self {
        Self::build(steps, ends, false)
    }

    /// For components that no item connects: each has items of its own.
    pub fn apart(steps: &[Step]) -> Self {
        Self::build(steps, &[], true)
    }

    /// The pins of each gap from one clock to another that has no keys to pair its events by.
    pub fn ends_of_hops(&self) -> Vec<Pin> {
        let mut ends = Vec::new();
        for stage in &self.stages {
            // Where several ways lead in, counts do not say on which one an item is.
            let has_one_way_in = stage.legs.iter().all(|leg| leg.from == stage.legs[0].from);
            for leg in stage.legs.iter().filter(|_| has_one_way_in) {
                let [from, to] = [leg.from, leg.to].map(|place| &self.places[place].pin);
                let is_hop = matches!(leg.through, Through::Gap(_)) && from.clock != to.clock;
                if is_hop && !(from.is_keyed && to.is_keyed) {
                    ends.extend([from.clone(), to.clone()]);
                }
            }
        }
        ends
    }

    fn build(steps: &[Step], ends: &[Vec<usize>], are_apart: bool) -> Self {
        let mut builder = Builder::default();
        builder.add_components(steps, are_apart);
        builder.add_gaps(steps);
        for either in ends {
            builder.share_finishes(either);
        }
        builder.add_choices(steps);
        builder.add_side_legs(steps);
        builder.finish(steps)
    }
}
