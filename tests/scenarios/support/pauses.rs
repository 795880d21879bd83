//! Scenarios run in real time, and take it that timers are on time. A shared machine can stand still
//! for longer than their limits, and the product then rightly finds a healthy line late.
//!
//! So a scenario that fails while the machine is seen to pause is played again, and says so. One that
//! fails on a machine that kept time has failed.

use super::skip::announce;
use core_affinity::CoreId;
use std::panic::{catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// The shortest stage in the scenarios takes this long.
const PAUSE: Duration = Duration::from_millis(10);
const NAP: Duration = Duration::from_millis(2);
const ATTEMPTS: usize = 3;
/// Every scenario has its own watchers, so a large machine would get very many.
const CORES_WATCHED: usize = 4;

/// Makes a function a test that goes through [`play`].
macro_rules! scenario {
    ($(#[$attribute:meta])* fn $name:ident() $body:block) => {
        #[test]
        $(#[$attribute])*
        fn $name() {
            crate::support::pauses::play(|| $body);
        }
    };
}

/// The most that a thread which sleeps on this core was woken late. A virtual machine's cores pause one by one.
fn longest_pause(core: CoreId, has_ended: &AtomicBool) -> Duration {
    core_affinity::set_for_current(core);
    let mut longest = Duration::ZERO;
    let mut before = Instant::now();
    while !has_ended.load(Ordering::Relaxed) {
        std::thread::sleep(NAP);
        let now = Instant::now();
        longest = longest.max((now - before).saturating_sub(NAP));
        before = now;
    }
    longest
}

pub fn play(scenario: fn()) {
    let may_repeat = std::env::var_os("FORTE_CONTRACTS_NO_REPEATS").is_none();
    for attempt in 1..=ATTEMPTS {
        let has_ended = AtomicBool::new(false);
        let (outcome, pause) = std::thread::scope(|scope| {
            let (has_ended, mut watchers) = (&has_ended, Vec::new());
            let cores = core_affinity::get_core_ids().unwrap_or_default();
            for core in cores.into_iter().take(CORES_WATCHED) {
                watchers.push(scope.spawn(move || longest_pause(core, has_ended)));
            }
            let outcome = catch_unwind(scenario);
            has_ended.store(true, Ordering::Relaxed);
            let pauses = watchers.into_iter().map(|each| each.join().unwrap());
            (outcome, pauses.max().unwrap_or_default())
        });
        let Err(failure) = outcome else {
            return;
        };
        let pauses = format!("the machine's longest pause was {pause:.0?}");
        if !may_repeat || pause < PAUSE || attempt == ATTEMPTS {
            eprintln!("{pauses}");
            resume_unwind(failure);
        }
        let message = failure.downcast_ref::<String>().map(String::as_str);
        let message = message.or(failure.downcast_ref::<&str>().copied());
        let cause = message.and_then(|text| text.lines().next()).unwrap_or("");
        announce(
            "repeated",
            &format!("{pauses}, and it failed: {cause:.200}"),
        );
    }
}
