//! Pairing by key: a finish belongs to the open item with the same id, in whatever order they leave.

use super::pairing::{Expectation, Step, micros};
use crate::iec61499::value::Value;
use crate::observer::Micros;
use std::collections::VecDeque;

const MAX_OPEN: usize = 4096;
/// An item that has not finished by then is forgotten.
const FORGET_AFTER: Micros = 600_000_000;

const NO_KEY: &str =
    "its key was not reported: a report was lost, or events came too close together";
const SAME_KEY: &str = "two items inside have the same key";
const NEVER_FINISHED: &str = "no finish with its key was seen";
const NEVER_STARTED: &str = "a finish has a key that no start had";

/// A start and a finish may give one id in different types.
pub fn same_key(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Int(_, a), Value::Int(_, b)) => a == b,
        (Value::Text(_, a), Value::Text(_, b)) => a == b,
        _ => a.number().is_some() && a.number() == b.number(),
    }
}

#[derive(Debug)]
struct Inside {
    key: Value,
    time: Micros,
    /// `None` once several share the key.
    item: Option<u64>,
    count: usize,
    /// A finish whose key is not known may have been this one's.
    may_have_left: bool,
}

#[derive(Debug)]
pub struct Keyed {
    inside: VecDeque<Inside>,
    joined: Micros,
}

fn unpaired(item: u64, why: &'static str) -> Step {
    Step::Unpaired {
        item,
        why,
        settling: false,
    }
}

impl Keyed {
    pub fn new(joined: Micros) -> Self {
        Self {
            inside: VecDeque::new(),
            joined,
        }
    }

    pub fn start(&mut self, item: u64, seen: Option<(Micros, Value)>, steps: &mut Vec<Step>) {
        let Some((time, key)) = seen else {
            // It may have taken over the key of one that left unseen.
            steps.extend(
                self.inside
                    .iter()
                    .filter(|open| open.may_have_left)
                    .filter_map(|open| open.item)
                    .map(|item| unpaired(item, NO_KEY)),
            );
            self.inside.retain(|open| !open.may_have_left);
            return steps.push(unpaired(item, NO_KEY));
        };
        match self
            .inside
            .iter_mut()
            .find(|open| same_key(&open.key, &key))
        {
            Some(twin) => {
                steps.extend(
                    twin.item
                        .take()
                        .into_iter()
                        .chain([item])
                        .map(|item| unpaired(item, SAME_KEY)),
                );
                twin.count += usize::from(!std::mem::take(&mut twin.may_have_left));
            }
            None => self.inside.push_back(Inside {
                key,
                time,
                item: Some(item),
                count: 1,
                may_have_left: false,
            }),
        }
    }

    pub fn finish(
        &mut self,
        expected: &Expectation,
        exit: u64,
        seen: Option<(Micros, Value)>,
        steps: &mut Vec<Step>,
    ) {
        let Some((time, key)) = seen else {
            self.inside
                .iter_mut()
                .for_each(|open| open.may_have_left = true);
            return steps.push(Step::Stray { exit, why: None });
        };
        let Some(at) = self
            .inside
            .iter()
            .position(|open| same_key(&open.key, &key))
        else {
            return steps.push(Step::Stray {
                exit,
                why: (time - self.joined > expected.horizon()).then_some(NEVER_STARTED),
            });
        };
        let open = &mut self.inside[at];
        let took = time - open.time;
        steps.push(
            open.item
                .map_or(Step::Stray { exit, why: None }, |item| Step::Paired {
                    exit,
                    item,
                    took: (took >= 0).then_some(took),
                }),
        );
        open.count -= 1;
        if open.count == 0 || took > expected.lost_after() {
            self.inside.remove(at);
        }
    }

    pub fn look(&mut self, expected: &Expectation, now: Micros, steps: &mut Vec<Step>) {
        let patience = |open: &Inside| {
            if open.may_have_left {
                expected.lost_after()
            } else {
                expected.lost_after().max(FORGET_AFTER)
            }
        };
        while self.inside.len() > MAX_OPEN
            || self
                .inside
                .front()
                .is_some_and(|open| now - open.time > patience(open))
        {
            steps.extend(
                self.inside
                    .pop_front()
                    .and_then(|open| open.item)
                    .map(|item| unpaired(item, NEVER_FINISHED)),
            );
        }
        let late = self
            .inside
            .iter()
            .take_while(|open| now - open.time > micros(expected.threshold));
        let worth_telling =
            late.filter(|open| !open.may_have_left && now - open.time <= expected.lost_after() * 2);
        steps.extend(worth_telling.filter_map(|open| {
            Some(Step::Open {
                item: open.item?,
                age: now - open.time,
            })
        }));
    }
}
