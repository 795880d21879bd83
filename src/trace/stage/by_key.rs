//! An exit belongs to the entry with the same key, in whatever order items leave.

use super::{CAPACITY, Event, Expectation, Outcome};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::trace::reason::Reason;
use std::collections::VecDeque;

/// An item that has not come out by then is forgotten.
const FORGET_AFTER: Micros = 600_000_000;

/// The two ends may give one id in different types.
fn is_same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Int(_, a), Value::Int(_, b)) => a == b,
        (Value::Text(_, a), Value::Text(_, b)) => a == b,
        _ => a.number().is_some() && a.number() == b.number(),
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    Inside,
    /// An exit whose key is not known may have been its own.
    MayHaveLeft(Reason),
    /// It has been given up, and only keeps its key from being taken for a younger entry's.
    Told,
}

#[derive(Debug)]
struct Inside {
    entry: Event,
    key: Value,
    state: State,
}

#[derive(Debug)]
pub struct ByKey {
    inside: VecDeque<Inside>,
    /// An exit soon after this may be that of an entry whose key was never seen.
    last_unseen: Micros,
}

impl Inside {
    fn give_up(&mut self, expected: &Expectation, out: &mut Vec<Outcome>) {
        let id = self.entry.id;
        out.extend(match std::mem::replace(&mut self.state, State::Told) {
            State::Inside if expected.habits.may_leave => Some(Outcome::Left(id)),
            State::Inside => Some(Outcome::Lost(id)),
            State::MayHaveLeft(reason) => Some(Outcome::Unsure(id, reason)),
            State::Told => None,
        });
    }
}

impl ByKey {
    pub fn new(idle_since: Micros) -> Self {
        Self {
            inside: VecDeque::new(),
            last_unseen: idle_since,
        }
    }

    pub fn enter(
        &mut self,
        expected: &Expectation,
        entry: Event,
        key: Option<&Value>,
        may_be_gone: bool,
        out: &mut Vec<Outcome>,
    ) {
        let Some(key) = key else {
            self.last_unseen = entry.time;
            return out.push(Outcome::Unsure(entry.id, Reason::NoKey));
        };
        let state = if may_be_gone {
            State::MayHaveLeft(Reason::JustBegun)
        } else {
            State::Inside
        };
        self.inside.push_back(Inside {
            entry,
            key: key.clone(),
            state,
        });
        if self.inside.len() > CAPACITY
            && let Some(mut oldest) = self.inside.pop_front()
        {
            oldest.give_up(expected, out);
        }
    }

    /// In a loop, an entry with the exit's key can be the item's next pass.
    pub fn is_expecting(&self, exit: &Event, key: Option<&Value>) -> bool {
        let is_it = |oldest: &Inside| {
            oldest.state == State::Inside
                && oldest.entry.order <= exit.order
                && key.is_some_and(|key| is_same(key, &oldest.key))
        };
        self.inside.len() == 1 && self.inside.front().is_some_and(is_it)
    }

    pub fn exit(
        &mut self,
        expected: &Expectation,
        exit: Event,
        key: Option<&Value>,
        out: &mut Vec<Outcome>,
    ) {
        let Some(key) = key else {
            for each in &mut self.inside {
                if each.state == State::Inside && each.entry.order <= exit.order {
                    each.state = State::MayHaveLeft(Reason::NoKey);
                    out.push(Outcome::MayHaveLeft(each.entry.id, each.entry.time));
                }
            }
            return out.push(Outcome::Stray(exit.id, None));
        };
        let fits = |each: &Inside| each.entry.order <= exit.order && is_same(key, &each.key);
        let Some(mut at) = self.inside.iter().position(fits) else {
            let is_news = exit.time - self.last_unseen > expected.pause();
            return out.push(Outcome::Stray(exit.id, is_news.then_some(Reason::NoStart)));
        };
        // Ids come round again, so an entry that has been inside for very long gives way to its twin.
        while let Some(twin) = (at + 1..self.inside.len()).find(|&other| fits(&self.inside[other]))
        {
            let patience = match self.inside[at].state {
                State::Inside if !expected.habits.may_leave => expected.pause(),
                _ => expected.limit,
            };
            if self.inside[twin].entry.time - self.inside[at].entry.time <= patience {
                return self.confuse(at, exit, &fits, out);
            }
            self.inside[at].give_up(expected, out);
            self.inside.remove(at);
            at = twin - 1;
        }
        match self.inside.remove(at) {
            // An entry without a key may have had the same one.
            Some(Inside {
                entry,
                state: State::MayHaveLeft(reason),
                ..
            }) if self.last_unseen > entry.time => {
                out.extend([
                    Outcome::Unsure(entry.id, reason),
                    Outcome::Stray(exit.id, None),
                ]);
            }
            Some(Inside {
                state: State::Told, ..
            })
            | None => out.push(Outcome::Stray(exit.id, None)),
            Some(Inside { entry, .. }) => out.push(Outcome::Paired {
                entry: entry.id,
                exit: exit.id,
                unproved: None,
            }),
        }
    }

    /// The exit fits several entries. The oldest stays, so that it grows old enough to give way.
    fn confuse(
        &mut self,
        oldest: usize,
        exit: Event,
        fits: &impl Fn(&Inside) -> bool,
        out: &mut Vec<Outcome>,
    ) {
        let mut youngest = oldest;
        for (at, each) in self
            .inside
            .iter_mut()
            .enumerate()
            .filter(|(_, each)| fits(each))
        {
            youngest = at;
            if std::mem::replace(&mut each.state, State::Told) != State::Told {
                out.push(Outcome::MayHaveLeft(each.entry.id, exit.time));
                out.push(Outcome::Unsure(each.entry.id, Reason::SameKey));
            }
        }
        self.inside.remove(youngest);
        out.push(Outcome::Stray(exit.id, None));
    }

    pub fn look(&mut self, expected: &Expectation, now: Micros, out: &mut Vec<Outcome>) {
        while let Some(oldest) = self.inside.front_mut() {
            let patience = match oldest.state {
                State::Inside if !expected.habits.may_leave => expected.pause().max(FORGET_AFTER),
                _ => expected.pause(),
            };
            if now - oldest.entry.time <= patience {
                break;
            }
            oldest.give_up(expected, out);
            self.inside.pop_front();
        }
    }

    pub fn give_up(self, reason: Reason, out: &mut Vec<Outcome>) {
        let untold = self.inside.iter().filter(|each| each.state != State::Told);
        out.extend(untold.map(|each| Outcome::Unsure(each.entry.id, reason)));
    }
}
