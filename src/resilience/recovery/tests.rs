//! The order of turns. `monitor::engine::supervisor::tests` has crashes, failed writes and an operator.

use super::allowance::Limits;
use super::ladder::{Fallback, Ladder, Move, Offer, Policy, Turns};
use crate::resilience::judge::{Known, judge};
use crate::resilience::tests::nested;
use std::time::Duration;

const SECOND: Duration = Duration::from_secs(1);
const SLOW: Known = Known::Exactly(40.0);
const WELL: Known = Known::Exactly(10.0);

/// A cycle a second.
struct Run {
    ladder: Ladder,
    now: i64,
    is_in_fallback: bool,
}

impl Run {
    fn new() -> Self {
        let policy = Policy {
            violations: 2,
            window: 4,
            limits: Limits {
                cool_down: 10 * SECOND,
                max_actions: 2,
                per: 1000 * SECOND,
            },
            has_actions: true,
            fallback: None,
        };
        let root = Policy {
            has_actions: false,
            fallback: Some(Fallback {
                mode: 1,
                calm: 3 * SECOND,
                stay: Duration::ZERO,
            }),
            ..policy.clone()
        };
        let policies = [(0, root), (1, policy.clone()), (2, policy)];
        Self {
            ladder: Ladder::new(&nested(), policies.into(), Turns::default()),
            now: 0,
            is_in_fallback: false,
        }
    }

    /// Each with its cycle. Every `Leave` fails.
    fn moves(&mut self, cycles: usize, first: Known) -> Vec<(usize, Move)> {
        let (hierarchy, mut moves) = (nested(), Vec::new());
        let decision = judge(&hierarchy, &[first, WELL, WELL]);
        for cycle in 1..=cycles {
            self.now += 1000;
            let offer = Offer {
                may_enter: !self.is_in_fallback,
                may_leave: self.is_in_fallback,
            };
            for made in self.ladder.cycle(&hierarchy, &decision, offer, self.now) {
                self.is_in_fallback |= made == Move::Enter;
                moves.push((cycle, made));
            }
        }
        moves
    }
}

#[test]
fn the_ladder_climbs_one_rung_at_a_time_within_its_cool_down_and_cap() {
    let mut run = Run::new();
    assert_eq!(run.moves(20, Known::Lost(20.0)), []);
    assert_eq!(
        run.moves(7, SLOW),
        [(2, Move::Act(2)), (4, Move::Act(1)), (6, Move::Enter)]
    );
    assert_eq!(
        run.moves(40, SLOW),
        [
            (5, Move::Act(2)),
            (7, Move::Act(1)),
            (15, Move::Capped(2)),
            (17, Move::Capped(1))
        ]
    );
}

#[test]
fn leaving_has_the_cool_down_and_the_cap_too() {
    let mut run = Run::new();
    run.moves(7, SLOW);
    assert_eq!(
        run.moves(100, WELL),
        [(4, Move::Leave), (14, Move::Leave), (24, Move::LeaveCapped)]
    );
}

#[test]
fn a_turn_for_another_contract_counts() {
    let mut run = Run::new();
    assert!(run.ladder.share_turn("a", 0) && !run.ladder.share_turn("z", 0));
    assert_eq!(run.moves(3, SLOW), [(2, Move::Act(1))]);
}
