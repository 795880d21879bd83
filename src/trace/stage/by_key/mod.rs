//! An exit belongs to the entry with the same key, in whatever order items leave.
//! Where several entries have it, [`rounds`] has a say.

mod rounds;
#[cfg(test)]
mod tests;

use super::{CAPACITY, Event, Expectation, Outcome, Unproved, give_up_pair};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::trace::reason::Reason;
use rounds::{Rounds, Twin};
use smallvec::SmallVec;
use std::collections::VecDeque;

/// An item that has not come out by then is forgotten.
const FORGET_AFTER: Micros = 600_000_000;

const KEY_CAME_ROUND: Unproved = Unproved {
    reason: Reason::KeyCameRound,
    ..Unproved::DROPPED_OR_SLOW
};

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
    /// It has been given an exit that may have been an older entry's, and so may still be inside.
    Doubted,
}

#[derive(Debug)]
struct Inside {
    entry: Event,
    /// How many entries came before it.
    number: usize,
    /// When it came, or an older entry that it has taken the place of.
    since: Micros,
    key: Value,
    state: State,
}

#[derive(Debug)]
pub struct ByKey {
    inside: VecDeque<Inside>,
    /// An exit soon after this may be that of an entry whose key was never seen.
    last_unseen: Micros,
    entries: usize,
    rounds: Rounds,
}

impl Inside {
    fn as_twin(&self) -> Twin {
        Twin {
            entry: self.entry,
            number: self.number,
        }
    }

    fn is_told(&self) -> bool {
        matches!(self.state, State::Told | State::Doubted)
    }

    /// Whether no exit can have been its own so far, and it needs one.
    fn is_owed_an_exit(&self, expected: &Expectation) -> bool {
        !expected.habits.may_leave && !matches!(self.state, State::MayHaveLeft(_))
    }

    /// Ids come round again, so an entry that has been inside for very long gives way to its twin.
    fn gives_way_to(&self, twin: Twin, expected: &Expectation) -> bool {
        let patience = match self.state {
            State::Doubted => return true,
            State::Inside if !expected.habits.may_leave => expected.pause(),
            _ => expected.limit,
        };
        twin.entry.time - self.since > patience
    }

    fn give_up(&mut self, expected: &Expectation, out: &mut Vec<Outcome>) {
        let id = self.entry.id;
        out.extend(match std::mem::replace(&mut self.state, State::Told) {
            State::Inside if expected.habits.may_leave => Some(Outcome::Left(id)),
            State::Inside => Some(Outcome::Lost(id)),
            State::MayHaveLeft(reason) => Some(Outcome::Unsure(id, reason)),
            State::Told | State::Doubted => None,
        });
    }
}

impl ByKey {
    pub fn new(expected: &Expectation, idle_since: Micros) -> Self {
        Self {
            inside: VecDeque::new(),
            last_unseen: idle_since,
            entries: 0,
            rounds: Rounds::new(expected, idle_since),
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
        self.rounds.note_event(expected, entry.time);
        self.entries += 1;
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
            number: self.entries - 1,
            since: entry.time,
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
        self.rounds.note_event(expected, exit.time);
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
        let positions = 0..self.inside.len();
        let twins: SmallVec<[usize; 2]> = positions.filter(|&at| fits(&self.inside[at])).collect();
        let Some((&last, older)) = twins.split_last() else {
            let is_news = exit.time - self.last_unseen > expected.pause();
            return out.push(Outcome::Stray(exit.id, is_news.then_some(Reason::NoStart)));
        };
        let (youngest, mut rivals) = (self.inside[last].as_twin(), Vec::new());
        for &at in older {
            let each = &mut self.inside[at];
            if !each.gives_way_to(youngest, expected) {
                return self.confuse(&twins, exit, out);
            }
            rivals.extend(each.is_owed_an_exit(expected).then(|| each.as_twin()));
            each.give_up(expected, out);
        }
        let (entry, mut is_proved) = (youngest.entry, rivals.is_empty());
        match self.inside[last].state {
            State::Told | State::Doubted => out.push(Outcome::Stray(exit.id, None)),
            // An entry without a key may have had the same one.
            State::MayHaveLeft(reason) if self.last_unseen > entry.time => {
                give_up_pair(entry, exit, reason, out);
            }
            State::Inside | State::MayHaveLeft(_) => {
                is_proved = self.rounds.prove(expected, youngest, &rivals, exit);
                out.push(Outcome::Paired {
                    entry: entry.id,
                    exit: exit.id,
                    unproved: (!is_proved).then_some(KEY_CAME_ROUND),
                });
            }
        }
        self.take_out(&twins, is_proved);
    }

    /// Takes out all entries with an exit's key, or if the older ones may still be inside, only one.
    fn take_out(&mut self, twins: &[usize], are_all_gone: bool) {
        for &at in twins.iter().rev() {
            if are_all_gone || at == twins[0] {
                self.inside.remove(at);
            } else {
                self.inside[at].state = State::Doubted;
            }
        }
    }

    /// The exit fits several entries. Those that stay take over the older ones' ages, and so come to give way.
    fn confuse(&mut self, twins: &[usize], exit: Event, out: &mut Vec<Outcome>) {
        for &at in twins {
            let twin = &mut self.inside[at];
            if !twin.is_told() {
                out.push(Outcome::MayHaveLeft(twin.entry.id, exit.time));
                out.push(Outcome::Unsure(twin.entry.id, Reason::SameKey));
            }
            twin.state = State::Told;
        }
        for pair in twins.windows(2).rev() {
            self.inside[pair[1]].since = self.inside[pair[0]].since;
        }
        self.inside.remove(twins[0]);
        out.push(Outcome::Stray(exit.id, None));
    }

    pub fn look(&mut self, expected: &Expectation, now: Micros, out: &mut Vec<Outcome>) {
        let pause = expected.pause();
        self.inside.retain_mut(|each| {
            let patience = match each.is_owed_an_exit(expected) {
                true => pause.max(FORGET_AFTER),
                false => pause,
            };
            let is_kept = now - each.entry.time <= patience;
            if !is_kept {
                each.give_up(expected, out);
            }
            is_kept
        });
    }

    pub fn give_up(self, reason: Reason, out: &mut Vec<Outcome>) {
        let untold = self.inside.iter().filter(|each| !each.is_told());
        out.extend(untold.map(|each| Outcome::Unsure(each.entry.id, reason)));
    }
}
