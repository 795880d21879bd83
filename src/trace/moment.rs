//! When a tapped event happened, from stamps that were all taken at other times.
//!
//! The resource has one queue, so a tap runs after the blocks that its event starts:
//!
//! ```text
//!  sender | step | the blocks it starts | tap
//!         ^ the event     `before` is this step, and the tap's own stamp comes too late
//! ```
//!
//! If the pacer was not running there is no such step. Then the event came after the pacer last
//! stopped, and before whatever woke it or whatever had to wait.

use crate::observer::Micros;
use crate::observer::progress::Doubt;
use crate::observer::report::Ping;
use crate::observer::tap::{Emitter, Followers, Surroundings};
use crate::observer::tapping::{IDLE_MARGIN, RUNNING_MARGIN};

/// A ping that waited this long was held up by work. Waking a thread seldom takes as long.
const HELD_UP: Micros = 3000;
/// With no sign of work, a gap is still not trusted beyond this, on top of two pings' periods.
const UNWATCHED: Micros = 30_000;
/// A turn of the queue that is worth asking whose work it was.
pub const LONG_TURN: Micros = 5000;
/// How many taps before a source's are searched for work that has held it up.
const LOOK_BACK: usize = 64;

/// What `PACE` says.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pacer {
    /// It was running, and this was its last step.
    Running(Micros),
    /// It had stopped after this step.
    Idle(Micros),
    Unknown,
}

impl Pacer {
    pub fn of(pace: Micros) -> Self {
        match pace {
            0 => Self::Unknown,
            _ if pace > IDLE_MARGIN / 2 => Self::Idle(pace - IDLE_MARGIN),
            _ => Self::Running(pace - RUNNING_MARGIN),
        }
    }
}

/// One run of a tap.
#[derive(Debug, Clone, Copy)]
pub struct Stamps {
    /// Taps with the same number listen to the same block.
    pub block: u32,
    pub surroundings: Surroundings,
    pub pacer: Pacer,
    pub own: Micros,
    /// It is already known not to have been sent before this.
    pub not_before: Micros,
}

/// What else a frame says.
pub struct Context {
    /// With `sent` on the resource's own clock.
    pub ping: Option<Ping>,
    pub period: Micros,
    pub rested: Pacer,
    pub as_of: Micros,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Moment {
    pub latest: Micros,
    pub doubt: Doubt,
    /// The resource has been busy without a pause since about then.
    pub busy_since: Option<Micros>,
    /// For a timer or a message: it may have been due for this long, while other work held the thread.
    pub waited: Option<Micros>,
}

/// What the stamps prove.
struct Span {
    earliest: Micros,
    latest: Micros,
    /// The blocks that it starts are known not to have begun before `latest`.
    is_delivered_last: bool,
    busy_since: Option<Micros>,
}

/// `all` are the taps that ran since the frame before, in order.
pub fn resolve(all: &[Stamps], context: &Context) -> Vec<Moment> {
    let steps = known_steps(all, context);
    let mut spans: Vec<Span> = Vec::with_capacity(all.len());
    for (position, tap) in all.iter().enumerate() {
        let mut span = match tap.pacer {
            Pacer::Running(step) if step <= tap.own => after_step(step, &steps, context),
            Pacer::Idle(since) if since <= tap.own => {
                after_idle(since, &all[..position], tap, context)
            }
            _ => Span {
                earliest: match context.rested {
                    Pacer::Idle(since) if since <= tap.own => since,
                    _ => tap.not_before,
                },
                latest: tap.own,
                is_delivered_last: false,
                busy_since: None,
            },
        };
        span.earliest = span.earliest.max(tap.not_before);
        span.latest = span.latest.max(span.earliest);
        // A timer that expired while another block held the thread was not late by itself.
        span.is_delivered_last &= tap.surroundings.emitter != Emitter::Source;
        spans.push(span);
    }
    let mut moments = Vec::with_capacity(all.len());
    for (position, span) in spans.iter().enumerate() {
        let gap = span.latest - span.earliest;
        let is_blurred = match span.is_delivered_last {
            true => gap > LONG_TURN + context.period && shares_its_turn(position, all, &spans),
            false => may_hide_work(span, context),
        };
        let delivered = if span.is_delivered_last { 0 } else { gap };
        moments.push(Moment {
            latest: span.latest,
            doubt: Doubt {
                sent: gap,
                delivered,
                is_blurred,
            },
            busy_since: span.busy_since,
            waited: wait_for_the_thread(position, all, &spans, context).filter(|_| !is_blurred),
        });
    }
    moments
}

/// How long the thread had been held, without a pause, when a source got to send its event.
fn wait_for_the_thread(
    position: usize,
    all: &[Stamps],
    spans: &[Span],
    context: &Context,
) -> Option<Micros> {
    if all[position].surroundings.emitter != Emitter::Source {
        return None;
    }
    // Each of these shows work: from an event to its tap, and from a ping to its answer.
    let taps = (0..position).rev();
    let taps = taps.map(|other| (spans[other].latest, all[other].own));
    let ping = context.ping.map(|ping| (ping.sent, ping.heard));
    let sent = spans[position].latest;
    let mut due = sent;
    for (from, until) in taps.take(LOOK_BACK).chain(ping) {
        if until - from > LONG_TURN && until + LONG_TURN > due && sent - from > LONG_TURN {
            due = due.min(from);
        }
    }
    (due < sent).then_some(sent - due)
}

/// Stamps that each lie a whole turn before any later step of the pacer, in order.
fn known_steps(all: &[Stamps], context: &Context) -> Vec<Micros> {
    let mut steps = vec![context.as_of];
    let mut last_idle = None;
    for tap in all {
        match tap.pacer {
            Pacer::Running(step) => steps.push(step),
            Pacer::Idle(since) if last_idle.replace(since) != Some(since) => steps.push(tap.own),
            _ => {}
        }
    }
    if let Pacer::Idle(since) = context.rested {
        steps.push(since);
    }
    steps.sort_unstable();
    steps
}

/// One step is always in the queue, so exactly one ran between the event and its tap.
fn after_step(step: Micros, steps: &[Micros], context: &Context) -> Span {
    let earlier = &steps[..steps.partition_point(|other| *other < step)];
    Span {
        earliest: earlier.last().copied().unwrap_or(Micros::MIN),
        latest: step,
        is_delivered_last: true,
        busy_since: match context.rested {
            Pacer::Idle(since) if since < step => Some(since),
            _ => None,
        },
    }
}

fn after_idle(since: Micros, earlier: &[Stamps], tap: &Stamps, context: &Context) -> Span {
    let mut span = Span {
        earliest: since,
        latest: tap.own,
        // With nothing slow behind it, its own stamp is right.
        is_delivered_last: tap.surroundings.followers == Followers::None,
        busy_since: Some(since),
    };
    let ping = context.ping.filter(|ping| ping.heard > since);
    // Whatever ran first woke the pacer. This tap ran before the pacer did, so it was queued by then.
    let before_it = &earlier[earlier.partition_point(|other| other.own <= since)..];
    let waking_tap = before_it.iter().find(|other| other.pacer == tap.pacer);
    let waking_ping = ping.filter(|ping| !ping.is_behind_a_tap && ping.heard < tap.own);
    let wakers = waking_tap
        .map(|other| other.own)
        .into_iter()
        .chain(waking_ping.map(|ping| ping.heard));
    if let Some(waker) = wakers.min() {
        span.latest = waker;
        span.is_delivered_last = true;
    } else if let Some(ping) = ping
        && ping.is_behind_a_tap
        && before_it.is_empty()
        && (ping.sent..=ping.heard).contains(&tap.own)
        && tap.surroundings.emitter != Emitter::Unknown
    {
        // The ping was not there yet when the sender began, and this sender takes no time.
        span.latest = ping.sent;
        span.is_delivered_last = false;
    }
    span
}

/// Whether the resource may have been working, and not waiting, during the span.
fn may_hide_work(span: &Span, context: &Context) -> bool {
    let held_up = context.ping.map_or(0, |ping| {
        ping.heard.min(span.latest) - ping.sent.max(span.earliest)
    });
    held_up > HELD_UP || span.latest - span.earliest > 2 * context.period + UNWATCHED
}

/// Whether another block that may compute sent its event in the same turn of the queue.
fn shares_its_turn(position: usize, all: &[Stamps], spans: &[Span]) -> bool {
    let in_turn = |other: &usize| spans[*other].latest == spans[position].latest;
    let before = (0..position).rev().take_while(in_turn);
    let after = (position + 1..all.len()).take_while(in_turn);
    before.chain(after).any(|other| {
        spans[other].is_delivered_last
            && all[other].block != all[position].block
            && all[other].surroundings.emitter == Emitter::Unknown
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Micros = 1000;

    fn tap(block: u32, emitter: Emitter, pacer: Pacer, own: Micros) -> Stamps {
        let surroundings = Surroundings {
            emitter,
            ..Surroundings::default()
        };
        Stamps {
            block,
            surroundings,
            pacer,
            own,
            not_before: 0,
        }
    }

    /// The pacer last stopped at 99 ms.
    fn moments(all: &[Stamps], sent: Micros, heard: Micros, is_behind_a_tap: bool) -> Vec<Moment> {
        let ping = Some(Ping {
            sent,
            heard,
            is_behind_a_tap,
        });
        resolve(
            all,
            &Context {
                ping,
                period: 2 * MS,
                rested: IDLE,
                as_of: 900 * MS,
            },
        )
    }

    const IDLE: Pacer = Pacer::Idle(99 * MS);

    #[test]
    fn work_in_a_chain_goes_to_the_block_that_did_it() {
        // A timer fires at 100 ms, and blocks compute for 5, 150 and 10 ms.
        let chain = [
            tap(0, Emitter::Source, IDLE, 105 * MS),
            tap(1, Emitter::Unknown, IDLE, 255 * MS),
            tap(2, Emitter::Unknown, Pacer::Running(255 * MS), 265 * MS),
            tap(3, Emitter::Unknown, Pacer::Running(265 * MS), 400 * MS),
        ];
        let moments = moments(&chain, 101 * MS, 255 * MS, true);
        let times: Vec<Micros> = moments.iter().map(|moment| moment.latest / MS).collect();
        assert_eq!(times, [101, 105, 255, 265]);
        assert_eq!(moments[0].doubt.sent, 2 * MS);
        assert!(moments.iter().all(|moment| !moment.doubt.is_blurred));
    }

    #[test]
    fn work_around_a_sender_that_may_compute_is_only_bounded() {
        let moment = moments(
            &[tap(0, Emitter::Unknown, IDLE, 250 * MS)],
            101 * MS,
            250 * MS,
            true,
        )[0];
        let doubt = Doubt {
            sent: 151 * MS,
            delivered: 151 * MS,
            is_blurred: true,
        };
        assert_eq!((moment.latest, moment.doubt), (250 * MS, doubt));
    }

    #[test]
    fn a_timer_that_another_block_held_up_is_not_to_blame() {
        let moment = moments(
            &[tap(0, Emitter::Source, IDLE, 261 * MS)],
            101 * MS,
            260 * MS,
            false,
        )[0];
        assert_eq!((moment.latest, moment.doubt.is_blurred), (260 * MS, true));
    }

    #[test]
    fn a_timer_that_fires_right_after_a_watched_block_may_have_been_due_all_along() {
        let waited = |fires: Micros| {
            // One timer starts a block at 100 ms, which computes until 200 ms.
            let frame = [
                tap(0, Emitter::Source, IDLE, 200 * MS),
                tap(1, Emitter::Unknown, Pacer::Running(200 * MS), 201 * MS),
                tap(2, Emitter::Source, Pacer::Running(fires - 20), fires - 10),
                tap(3, Emitter::Source, Pacer::Running(fires), fires + 10),
            ];
            let moments = moments(&frame, 101 * MS, 201 * MS, true);
            [0, 1, 3].map(|position| moments[position].waited)
        };
        assert_eq!(waited(202 * MS), [None, None, Some(101 * MS)]);
        assert_eq!(waited(230 * MS), [None; 3]);
    }

    #[test]
    fn two_blocks_in_one_long_turn_cannot_be_told_apart() {
        let both =
            [1, 2].map(|block| tap(block, Emitter::Unknown, Pacer::Running(250 * MS), 251 * MS));
        assert!(
            moments(&both, 98 * MS, 98 * MS, false)
                .iter()
                .all(|moment| moment.doubt.is_blurred)
        );
    }
}
