//! Runs items through the works, and keeps what really happened to each.

use super::design::{Fault, MS, Rhythm, Trial, Trouble};
use super::works::Works;
use crate::observer::Micros;
use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};

/// The first item comes after this long, so that the line has plainly been idle.
const IDLE: Micros = 6000 * MS;
/// Between two items that come out of a queue.
const SPACING: Micros = 300;

/// An item's time on one leg.
#[derive(Debug, Clone, Copy)]
pub struct Pass {
    pub leg: usize,
    pub entered: Micros,
    /// `None` if it never came out.
    pub took: Option<Micros>,
}

#[derive(Debug, Default)]
pub struct Item {
    pub began: Micros,
    pub passes: Vec<Pass>,
    /// When it reached a last pin or left, by the contract's way of counting.
    pub total: Option<Micros>,
    pub has_left: bool,
    pub is_foreign: bool,
}

#[derive(Debug, Clone, Copy)]
pub struct Firing {
    pub time: Micros,
    /// At a ring's pin, the one that begins. It is also the value that a tap reads.
    pub item: usize,
}

#[derive(Debug, Default)]
pub struct History {
    pub items: Vec<Item>,
    /// For each pin.
    pub firings: Vec<Vec<Firing>>,
    /// When the fault began, and on which leg.
    pub fault: Option<(Micros, usize)>,
    pub end: Micros,
}

/// One branch of an item, on its way to a pin.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Arrival {
    time: Micros,
    pin: usize,
    item: usize,
    /// Its components' times so far.
    sum: Micros,
    has_gone_back: bool,
}

struct Run<'a> {
    trial: &'a Trial,
    works: &'a Works,
    random: fastrand::Rng,
    history: History,
    due: BinaryHeap<Reverse<Arrival>>,
    /// For each lane, when the last item comes out.
    last_exits: Vec<Micros>,
    /// When the timer last began to run.
    timer_started: Micros,
    /// The branches that have come first, by pin and item.
    at_joins: HashMap<(usize, usize), Vec<Micros>>,
}

impl History {
    pub fn of(trial: &Trial, works: &Works) -> Self {
        let mut run = Run {
            trial,
            works,
            random: fastrand::Rng::with_seed(trial.seed),
            history: Self::default(),
            due: BinaryHeap::new(),
            last_exits: vec![0; works.legs.len()],
            timer_started: 0,
            at_joins: HashMap::new(),
        };
        run.history.firings = vec![Vec::new(); works.pins.len()];
        run.feed();
        while let Some(Reverse(arrival)) = run.due.pop() {
            run.arrive(arrival);
        }
        run.history
    }

    /// When about this item begins.
    pub fn time_of(&self, item: usize) -> Micros {
        let mut own = self.items.iter().filter(|item| !item.is_foreign);
        own.nth(item).map_or(self.end, |item| item.began)
    }
}

impl Run<'_> {
    fn begin(&mut self, time: Micros, pin: usize, is_foreign: bool) -> Arrival {
        let (item, works) = (self.history.items.len(), self.works);
        let own = self.history.items.iter().filter(|item| !item.is_foreign);
        if let Some(Fault { leg, .. }) = self
            .trial
            .fault
            .filter(|fault| !is_foreign && own.count() == fault.item)
        {
            // A gap that a sum leaves out has no verdict to give, and neither has a way out.
            let can_fail = |leg: &usize| {
                let leg = &works.legs[*leg];
                let is_counted = leg.component.is_some() || !self.trial.design.is_sum;
                is_counted
                    && !leg.is_in_a_scan
                    && leg.batch_period.is_none()
                    && leg.to.is_some_and(|to| !works.pins[to].is_reject)
            };
            let legs: Vec<usize> = (0..works.legs.len()).filter(can_fail).collect();
            self.history.fault = legs.get(leg % legs.len().max(1)).map(|&leg| (time, leg));
        }
        self.history.items.push(Item {
            began: time,
            is_foreign,
            ..Item::default()
        });
        Arrival {
            time,
            pin,
            item,
            sum: 0,
            has_gone_back: false,
        }
    }

    fn feed(&mut self) {
        let (design, works) = (&self.trial.design, self.works);
        let mut due = IDLE;
        for _ in 0..if design.rhythm == Rhythm::Ring {
            1
        } else {
            self.trial.items
        } {
            let first = works.firsts[self.random.usize(..works.firsts.len())];
            let time = due + self.random.i64(0..400);
            let arrival = self.begin(time, first, false);
            self.due.push(Reverse(arrival));
            for &pin in &works.foreign {
                if self.random.bool() {
                    let later = self.random.i64(0..design.period);
                    let arrival = self.begin(time + later, pin, true);
                    self.due.push(Reverse(arrival));
                }
            }
            due += match design.rhythm {
                Rhythm::Irregular => self.random.i64(design.period / 2..design.period * 3 / 2),
                Rhythm::Regular | Rhythm::Ring => design.period,
            };
        }
    }

    fn end(&mut self, arrival: Arrival, has_left: bool) {
        let item = &mut self.history.items[arrival.item];
        item.has_left = has_left;
        item.total = Some(if self.trial.design.is_sum {
            arrival.sum
        } else {
            arrival.time - item.began
        });
    }

    fn arrive(&mut self, mut arrival: Arrival) {
        let pin = &self.works.pins[arrival.pin];
        if pin.is_join {
            let sums = self
                .at_joins
                .entry((arrival.pin, arrival.item))
                .or_default();
            sums.push(arrival.sum);
            let [first, second] = sums[..] else {
                return;
            };
            arrival.sum = first.max(second);
        }
        let is_under_way = !self.history.items[arrival.item].passes.is_empty();
        let mut goes_on = true;
        if is_under_way && (pin.is_reject || self.works.lasts.contains(&arrival.pin)) {
            self.end(arrival, pin.is_reject);
            if self.trial.design.rhythm == Rhythm::Ring {
                goes_on = self.history.items.len() < self.trial.items;
                arrival = self.begin(arrival.time, arrival.pin, false);
                // A ring that stops has lost its item.
                let stuck = (!goes_on).then(|| Pass {
                    leg: pin.ways[0][0],
                    entered: arrival.time,
                    took: None,
                });
                self.history.items[arrival.item].passes.extend(stuck);
            }
        }
        let mut legs = self.works.legs.iter();
        let ends_a_batch =
            legs.any(|leg| leg.to == Some(arrival.pin) && leg.batch_period.is_some());
        let firings = &mut self.history.firings[arrival.pin];
        let serves_several = ends_a_batch || pin.is_a_timers;
        if !serves_several || firings.last().is_none_or(|last| last.time < arrival.time) {
            firings.push(Firing {
                time: arrival.time,
                item: arrival.item,
            });
        }
        self.history.end = arrival.time;
        for way in pin.ways.iter().filter(|_| goes_on) {
            let leg = self.choose(way, arrival.has_gone_back);
            self.set_out(arrival, leg);
        }
    }

    fn choose(&mut self, way: &[usize], has_gone_back: bool) -> usize {
        let share = |leg: usize| match &self.works.legs[leg] {
            leg if leg.is_way_back && has_gone_back => 0.0,
            leg => leg.share,
        };
        let mut left = self.random.f64() * way.iter().map(|&leg| share(leg)).sum::<f64>();
        for &leg in way {
            left -= share(leg);
            if left < 0.0 {
                return leg;
            }
        }
        way[0]
    }

    /// When an item comes out of a leg, if ever.
    fn exit(&mut self, time: Micros, leg: usize) -> Option<Micros> {
        if let Some(period) = self.works.legs[leg].batch_period {
            return Some((time / period + 1) * period);
        }
        let (mean, lane) = (self.works.legs[leg].mean as f64, self.works.legs[leg].lane);
        if self.works.legs[leg]
            .to
            .is_some_and(|to| self.works.pins[to].is_a_timers)
        {
            if time < self.last_exits[lane] {
                // Two starts at once are both served.
                return (time - self.timer_started <= 2 * MS).then_some(self.last_exits[lane]);
            }
            self.timer_started = time;
        }
        let spread = self.trial.design.jitter * (2.0 * self.random.f64() - 1.0);
        let mut exit = time + (mean * (1.0 + spread)) as Micros;
        if let (Some((since, faulty)), Some(fault)) = (self.history.fault, self.trial.fault)
            && self.works.legs[faulty].lane == lane
            && time >= since
        {
            match fault.trouble {
                Trouble::Slow if self.random.u8(..12) == 0 => {
                    exit += self.random.i64(0..self.works.limit)
                }
                Trouble::Overtaken if self.random.u8(..12) == 0 => {
                    return Some(exit + self.random.i64(0..self.works.limit));
                }
                Trouble::Hung(lasting) => exit = exit.max(since + lasting),
                Trouble::Dropping if self.random.u8(..30) == 0 => return None,
                Trouble::Dead => return None,
                Trouble::Slowed(more) => exit += self.works.limit + more,
                Trouble::Slow | Trouble::Overtaken | Trouble::Dropping => {}
            }
        }
        self.last_exits[lane] = exit.max(self.last_exits[lane] + SPACING);
        Some(self.last_exits[lane])
    }

    fn set_out(&mut self, from: Arrival, leg: usize) {
        let exit = self.exit(from.time, leg);
        let took = exit.map(|exit| exit - from.time);
        self.history.items[from.item].passes.push(Pass {
            leg,
            entered: from.time,
            took,
        });
        let (leg, Some(took)) = (&self.works.legs[leg], took) else {
            return;
        };
        let arrival = Arrival {
            time: from.time + took,
            sum: from.sum + if leg.component.is_some() { took } else { 0 },
            has_gone_back: from.has_gone_back || leg.is_way_back,
            ..from
        };
        match leg.to {
            Some(pin) => self.due.push(Reverse(Arrival { pin, ..arrival })),
            None => self.end(arrival, true),
        }
    }
}
