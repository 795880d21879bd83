//! A component's manager: turns its observer's running totals into items with latencies.
//!
//! Items are numbered by their starts and exits by their finishes. Which exit is which item's is settled either
//! by order ([`super::ordered`]) or by key ([`super::keyed`]).

use super::keyed::Keyed;
use super::ordered::Ordered;
use crate::contract::statistics::Statistics;
use crate::iec61499::value::Value;
use crate::observer::Micros;
use crate::observer::progress::{Detail, Mark, Past, Progress};

/// More unseen events than this are not gone through one by one.
const MAX_JUMP: u32 = 50_000;

/// Times are on the device's clock.
#[derive(Debug, Clone, PartialEq)]
pub enum Step {
    Started {
        item: u64,
        time: Option<Micros>,
        key: Option<Value>,
    },
    Exited {
        exit: u64,
        time: Option<Micros>,
        key: Option<Value>,
    },
    /// `took` is missing if either time went unreported.
    Paired {
        exit: u64,
        item: u64,
        took: Option<Micros>,
    },
    /// `settling` is true while the first look at a busy line has not yet shown what is inside.
    Unpaired {
        item: u64,
        why: &'static str,
        settling: bool,
    },
    /// An exit that is no known item's.
    Stray {
        exit: u64,
        why: Option<&'static str>,
    },
    Open {
        item: u64,
        age: Micros,
    },
    /// A quiet observer's memory of an exit that was already counted.
    Recalled {
        exit: u64,
        time: Micros,
        took: Micros,
    },
}

/// What the plant file says about a component's items.
#[derive(Debug, Clone, Copy)]
pub struct Expectation {
    pub in_flight: usize,
    pub keyed: bool,
    /// One event is both an item's finish and the next one's start.
    pub back_to_back: bool,
    pub statistics: Statistics,
    pub threshold: f64,
    pub limit: f64,
}

pub fn micros(milliseconds: f64) -> Micros {
    (milliseconds * 1e3).min(1e17).round() as Micros
}

impl Expectation {
    /// No item that is worth waiting for takes longer.
    pub fn horizon(&self) -> Micros {
        micros(self.limit.max(self.statistics.max))
    }

    /// After this long without a sign, an item is taken to be gone.
    pub fn lost_after(&self) -> Micros {
        (5 * self.horizon()).max(2_000_000)
    }
}

#[derive(Debug)]
enum Method {
    Ordered(Ordered),
    Keyed(Keyed),
}

#[derive(Debug)]
pub struct Pairing {
    starts: u64,
    finishes: u64,
    method: Method,
}

fn ahead(mark: Mark, of: u64) -> u32 {
    mark.count.wrapping_sub(of as u32)
}

impl Pairing {
    /// Begins at a report. What it counts is past, except the event that it was sent for and a lone item's start.
    pub fn join(expected: &Expectation, report: &Progress) -> Self {
        let Progress {
            start, finish, now, ..
        } = *report;
        let finish_is_news = finish.count > 0 && finish.time == now;
        let is_current = expected.in_flight == 1
            && (finish_is_news || start.time > finish.time)
            && now - start.time <= 2 * expected.horizon();
        let start_is_news = start.count > 0 && (start.time == now || is_current);
        let counts = (
            u64::from(start.count - u32::from(start_is_news)),
            u64::from(finish.count - u32::from(finish_is_news)),
        );
        // The clock's origin says nothing: on 3.1 it may be the device's boot. Heartbeats without events do.
        let idle_since = if counts == (0, 0) {
            now - report.watched_for
        } else {
            start.time.max(finish.time)
        };
        let method = if expected.keyed {
            Method::Keyed(Keyed::new(now))
        } else if start_is_news || finish_is_news {
            Method::Ordered(Ordered::new(expected, counts, idle_since, None))
        } else {
            let is_busy = (start.count > 0 && finish.count > 0)
                .then_some(start.time > finish.time || expected.back_to_back);
            Method::Ordered(Ordered::new(expected, counts, idle_since, is_busy))
        };
        Self {
            starts: counts.0,
            finishes: counts.1,
            method,
        }
    }

    /// The numbers that the next item and the next exit will have.
    pub fn next(&self) -> (u64, u64) {
        (self.starts + 1, self.finishes + 1)
    }

    /// Whether the report carries on from those before it closely enough to be taken.
    pub fn can_take(&self, report: &Progress) -> bool {
        ahead(report.start, self.starts) <= MAX_JUMP
            && ahead(report.finish, self.finishes) <= MAX_JUMP
    }

    /// `after_loss` says that reports before this one are missing.
    pub fn take(
        &mut self,
        expected: &Expectation,
        report: &Progress,
        after_loss: bool,
        steps: &mut Vec<Step>,
    ) {
        let (new_starts, new_finishes) = (
            ahead(report.start, self.starts),
            ahead(report.finish, self.finishes),
        );
        let (last_start, last_finish) = (
            self.starts + u64::from(new_starts),
            self.finishes + u64::from(new_finishes),
        );
        let (history, is_open): (&[Past], bool) =
            if let Detail::History { open, items } = &report.detail {
                (items, *open)
            } else {
                (&[], false)
            };
        let remembered = |exit: u64| history.iter().find(|past| past.finish.count == exit as u32);
        for past in history
            .iter()
            .filter(|past| report.finish.count.wrapping_sub(past.finish.count) >= new_finishes)
        {
            let exit =
                last_finish.checked_sub(report.finish.count.wrapping_sub(past.finish.count).into());
            steps.extend(exit.map(|exit| Step::Recalled {
                exit,
                time: past.finish.time,
                took: past.took,
            }));
        }
        // A key is read when the report is sent, so it is only an event's own if the report was sent for that event.
        let keys = if let Detail::Keys { start, finish } = &report.detail {
            Some((start, finish))
        } else {
            None
        };
        let key = |mark: Mark, key: Option<&Value>| {
            key.filter(|_| !after_loss || mark.time == report.now)
                .cloned()
        };
        let as_reported = last_start as i64 - last_finish as i64 - i64::from(is_open);
        let mut order_is_guessed = false;

        while self.starts < last_start || self.finishes < last_finish {
            let (item, exit) = (self.starts + 1, self.finishes + 1);
            let offset = if let Method::Ordered(ordered) = &self.method {
                ordered.offset()
            } else {
                None
            };
            let recalled_start = || {
                remembered(item.wrapping_sub(offset.unwrap_or(as_reported) as u64))
                    .map(|past| past.finish.time - past.took)
            };
            let start_time = if item == last_start {
                Some(report.start.time)
            } else {
                recalled_start()
            };
            let finish_time = if exit == last_finish {
                Some(report.finish.time)
            } else {
                remembered(exit).map(|past| past.finish.time)
            };
            let inside = self.starts as i64 - self.finishes as i64 - offset.unwrap_or(as_reported);
            let start_is_next = match (start_time, finish_time) {
                _ if item > last_start || exit > last_finish => item <= last_start,
                (Some(start), Some(finish)) if start != finish => start < finish,
                _ if expected.back_to_back => false,
                _ => {
                    order_is_guessed |= start_time.is_none() || finish_time.is_none();
                    inside <= 0
                }
            };
            if let (Method::Ordered(ordered), true) =
                (&mut self.method, order_is_guessed && expected.in_flight > 1)
            {
                ordered.forget_run();
            }
            if start_is_next {
                self.starts = item;
                let key = key(
                    report.start,
                    keys.filter(|_| item == last_start)
                        .and_then(|keys| keys.0.as_ref()),
                );
                steps.push(Step::Started {
                    item,
                    time: start_time,
                    key: key.clone(),
                });
                match &mut self.method {
                    Method::Ordered(ordered) => ordered.start(expected, start_time, steps),
                    Method::Keyed(keyed) => keyed.start(item, start_time.zip(key), steps),
                }
            } else {
                self.finishes = exit;
                let hides_a_start =
                    expected.in_flight > 1 && item <= last_start && start_time.is_none();
                let key = key(
                    report.finish,
                    keys.filter(|_| exit == last_finish)
                        .and_then(|keys| keys.1.as_ref()),
                );
                steps.push(Step::Exited {
                    exit,
                    time: finish_time,
                    key: key.clone(),
                });
                match &mut self.method {
                    Method::Ordered(ordered) => {
                        ordered.finish(expected, finish_time.filter(|_| !hides_a_start), steps)
                    }
                    Method::Keyed(keyed) => {
                        keyed.finish(expected, exit, finish_time.zip(key), steps)
                    }
                }
            }
        }
        match &mut self.method {
            Method::Ordered(ordered) => ordered.look(expected, report.now, steps),
            Method::Keyed(keyed) => keyed.look(expected, report.now, steps),
        }
    }
}
