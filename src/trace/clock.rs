//! Relates a resource's clock to the monitor's, with bounds that hold however messages are delayed.
//!
//! The *offset* is the monitor's time less the resource's. A report cannot arrive before it was
//! stamped, which bounds the offset from above. A stamp that is taken between a question and its
//! answer bounds it from both sides: that is a [`Fix`]. Between fixes the bounds widen, by what the
//! fixes so far leave open of the clocks' rates.

use crate::observer::Micros;
use std::collections::VecDeque;

/// Before anything is known, the rates differ by this share at most.
const MAX_DRIFT: f64 = 300e-6;
/// How much a rate may have changed since it was measured.
const WANDER: f64 = 10e-6;
const FIXES_KEPT: usize = 8;
/// Bounds that cross by more than this show that a clock has jumped.
const JUMP: Micros = 200;
/// Stages wait this long for the first fix.
const FIRST_FIX: Micros = 3_000_000;

/// At the resource's time `at`, the offset lay between these.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Fix {
    pub at: Micros,
    pub least: Micros,
    pub most: Micros,
}

/// A time on the monitor's clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Placing {
    /// `None` without a fix.
    pub earliest: Option<Micros>,
    pub latest: Micros,
}

impl Placing {
    pub fn likeliest(self) -> Micros {
        self.earliest
            .map_or(self.latest, |earliest| earliest.midpoint(self.latest))
    }

    /// How far [`Self::likeliest`] can be out.
    pub fn uncertainty(self) -> Option<Micros> {
        Some((self.latest - self.earliest? + 1) / 2)
    }
}

#[derive(Debug, Clone)]
pub struct Clock {
    /// Changes whenever the resource's clock begins anew.
    pub run: u32,
    /// When it was last heard, on the monitor's clock.
    pub heard: Option<Micros>,
    /// Until then it is worth waiting for a fix.
    awaits_fix_until: Option<Micros>,
    is_to_be_fixed: bool,
    /// The resource's time and the offset's upper bound, of the report that bounds it best.
    quickest: Option<(Micros, Micros)>,
    fixes: VecDeque<Fix>,
    /// The least and the most that the offset grows per unit of time.
    drift: [f64; 2],
}

impl Clock {
    pub fn new(is_to_be_fixed: bool) -> Self {
        Self {
            run: 0,
            heard: None,
            awaits_fix_until: None,
            is_to_be_fixed,
            quickest: None,
            fixes: VecDeque::new(),
            drift: [-MAX_DRIFT, MAX_DRIFT],
        }
    }

    pub fn restart(&mut self) {
        *self = Self {
            run: self.run.wrapping_add(1),
            ..Self::new(self.is_to_be_fixed)
        };
    }

    pub fn set_to_be_fixed(&mut self, is_to_be_fixed: bool) {
        self.is_to_be_fixed = is_to_be_fixed;
    }

    /// Takes over what was known of the same resource's clock.
    pub fn succeed(&mut self, before: &Self) {
        *self = Self {
            is_to_be_fixed: self.is_to_be_fixed,
            ..before.clone()
        };
    }

    /// A report with the stamp `stamp` has come at the monitor's time `now`.
    pub fn hear(&mut self, stamp: Micros, now: Micros) {
        if self.heard.replace(now).is_none() && self.is_to_be_fixed {
            self.awaits_fix_until = Some(now + FIRST_FIX);
        }
        let offset = now - stamp;
        if self.least(stamp).is_some_and(|least| offset < least - JUMP) {
            self.forget_fixes();
        }
        if self.quickest.is_none() || offset <= self.most(stamp) {
            self.quickest = Some((stamp, offset));
        }
    }

    pub fn fix(&mut self, mut fix: Fix) {
        self.awaits_fix_until = None;
        // The device has restarted, and its reports have yet to say so.
        if self.quickest.is_some_and(|(at, _)| fix.at < at - FIRST_FIX) {
            return;
        }
        let has_jumped = self
            .least(fix.at)
            .is_some_and(|least| fix.most < least - JUMP)
            || fix.least > self.most(fix.at).saturating_add(JUMP);
        if has_jumped {
            self.forget_fixes();
        }
        fix.most = fix.most.min(self.most(fix.at)).max(fix.least);
        let mut drift = [-MAX_DRIFT, MAX_DRIFT];
        for earlier in self.fixes.iter().filter(|earlier| earlier.at < fix.at) {
            let span = (fix.at - earlier.at) as f64;
            drift[0] = drift[0].max((fix.least - earlier.most) as f64 / span - WANDER);
            drift[1] = drift[1].min((fix.most - earlier.least) as f64 / span + WANDER);
        }
        if drift[0] > drift[1] {
            self.forget_fixes();
        } else {
            self.drift = drift;
        }
        self.quickest = Some((fix.at, fix.most));
        self.fixes.push_back(fix);
        if self.fixes.len() > FIXES_KEPT {
            self.fixes.pop_front();
        }
    }

    /// The management port could not be had, so nothing is to wait for it.
    pub fn fix_failed(&mut self) {
        self.awaits_fix_until = None;
    }

    fn forget_fixes(&mut self) {
        self.fixes.clear();
        self.quickest = None;
        self.drift = [-MAX_DRIFT, MAX_DRIFT];
    }

    /// The least and the most that the offset can have grown from one time to another.
    fn growth(&self, from: Micros, to: Micros) -> [Micros; 2] {
        let [a, b] = self
            .drift
            .map(|drift| (drift * (to - from) as f64) as Micros);
        [a.min(b), a.max(b)]
    }

    fn least(&self, time: Micros) -> Option<Micros> {
        let fix = self.fixes.back()?;
        Some(fix.least + self.growth(fix.at, time)[0])
    }

    fn most(&self, time: Micros) -> Micros {
        self.quickest
            .map_or(Micros::MAX, |(at, most)| most + self.growth(at, time)[1])
    }

    /// For a clock that has been heard.
    pub fn place(&self, time: Micros) -> Placing {
        let most = self.quickest.map_or(0, |_| self.most(time));
        Placing {
            earliest: self.least(time).map(|least| time + least.min(most)),
            latest: time + most,
        }
    }

    /// Whether its times can be compared with another clock's as well as they are going to be.
    pub fn is_settled(&self, now: Micros) -> bool {
        self.heard.is_some() && self.awaits_fix_until.is_none_or(|until| now > until)
    }

    /// At the monitor's time `now`. `None` without a fix.
    pub fn uncertainty(&self, now: Micros) -> Option<Micros> {
        self.place(now - self.quickest?.1).uncertainty()
    }

    /// Whether the bounds have grown enough to be worth borrowing the management port.
    pub fn wants_a_fix(&self, now: Micros) -> bool {
        /// Two clocks together are to stay within a millisecond, with time to get the fix.
        const GOAL: Micros = 350;
        const LEAST_GAIN: Micros = 150;
        let has_grown = |fix: &Fix| {
            let enough = GOAL.max((fix.most - fix.least) / 2 + LEAST_GAIN);
            self.uncertainty(now)
                .is_none_or(|uncertainty| uncertainty > enough)
        };
        self.is_to_be_fixed && self.heard.is_some() && self.fixes.back().is_none_or(has_grown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten minutes with a report every 100 ms. Returns the fixes taken and the worst uncertainty.
    fn follow(origin: Micros, ppm: i64, report_delay: Micros) -> (usize, Micros) {
        let local = |time: Micros| origin + time + time * ppm / 1_000_000;
        let (mut clock, mut random) = (Clock::new(true), fastrand::Rng::with_seed(1));
        let (mut fixes, mut worst) = (0, 0);
        for now in (1..6000).map(|step| step * 100_000) {
            clock.hear(local(now - report_delay - random.i64(50..900)), now);
            if clock.wants_a_fix(now) {
                let at = local(now);
                clock.fix(Fix {
                    at,
                    least: now - random.i64(50..250) - at,
                    most: now + random.i64(100..250) - at,
                });
                fixes += 1;
            }
            let placing = clock.place(local(now));
            assert!((placing.earliest.unwrap() - 2..=placing.latest + 2).contains(&now));
            worst = worst.max(placing.uncertainty().unwrap());
        }
        (fixes, worst)
    }

    #[test]
    fn drifting_clocks_of_any_origin_stay_within_their_bounds_with_few_fixes() {
        for (origin, ppm, delay) in [(0, 0, 0), (1 << 50, 200, 0), (-7_000_000, -200, 300_000)] {
            let (fixes, worst) = follow(origin, ppm, delay);
            assert!(fixes < 90 && worst < 500, "{fixes} fixes, {worst} µs");
        }
    }

    #[test]
    fn a_clock_that_jumps_loses_its_fix() {
        let mut clock = Clock::new(true);
        clock.hear(0, 100);
        clock.fix(Fix {
            at: 10,
            least: 0,
            most: 90,
        });
        assert!(clock.uncertainty(200).is_some());
        clock.hear(1_000_000, 500_000);
        assert!(clock.uncertainty(500_000).is_none() && clock.wants_a_fix(500_000));
    }
}
