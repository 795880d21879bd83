//! Sampled values, each at a rate of its own.

use super::design::{MS, Trial};
use super::history::{Firing, History};
use super::watching::Watching;
use super::works::Works;
use crate::monitor::event::Event;
use crate::observer::Micros;
use crate::resilience::judge::Verdict;
use proptest::prelude::*;

/// Each meter reads about this much, and the limit is half as much again for each.
const WATTS: usize = 100;
/// From then on the first meter alone passes the limit.
const FAULT: Micros = 16_000 * MS;
const END: Micros = 28_000 * MS;
/// Samples that are this close together count as one moment's.
const SAME_MOMENT: Micros = 50 * MS;
/// A verdict may be about a moment this long before it is given.
const LONG_AGO: Micros = 6000 * MS;

fn works(meters: usize, is_quiet: bool) -> Works {
    let mut works = Works::default();
    let mut text = "format = 2\n[devices.d0]\naddress = \"127.0.0.1:61501\"\n".to_owned();
    for at in 0..meters {
        works.pin();
        text += &format!(
            "[components.M{at}]\ninputs = [\"s{at}\"]\noutputs = [\"s{}\"]\ndevice = \"d0\"\nresource = \"RES\"\n\
             [components.M{at}.properties.power]\nmean = \"{WATTS} W\"\nstd_dev = \"10 W\"\n\
             sample = \"B{at}.IND\"\nvalue = \"B{at}.OUT\"\n",
            at + 1
        );
    }
    works.plant_file = format!(
        "{text}[contracts.load]\nproperty = \"power\"\ninputs = [\"s0\"]\noutputs = [\"s{meters}\"]\n\
         limit = \"{} W\"\nreport = \"{}\"\n",
        meters * WATTS * 3 / 2,
        if is_quiet { "violations" } else { "all" },
    );
    works
}

fn history(periods: &[Micros], seed: u64) -> History {
    let (mut history, mut random) = (History::default(), fastrand::Rng::with_seed(seed));
    for (meter, &period) in periods.iter().enumerate() {
        let mut firings = Vec::new();
        for time in (random.i64(MS..period)..END).step_by(period as usize) {
            let extra = if meter == 0 && time > FAULT {
                9 * WATTS
            } else {
                0
            };
            let item = extra + WATTS - 5 + random.usize(..10);
            firings.push(Firing { time, item });
        }
        history.firings.push(firings);
    }
    history.end = END;
    history
}

/// The values that a meter had at about this time.
fn in_force(firings: &[Firing], time: Micros) -> impl Iterator<Item = usize> {
    let until = |time: Micros| firings.partition_point(|firing| firing.time <= time);
    let recent = &firings[until(time - SAME_MOMENT).saturating_sub(1)..until(time + SAME_MOMENT)];
    recent.iter().map(|firing| firing.item)
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, ..super::seeded() })]

    #[test]
    fn values_at_any_rates_give_true_verdicts_and_a_lasting_excess_is_violated(
        periods in prop::collection::vec(prop_oneof![40 * MS..400 * MS, 400 * MS..5000 * MS], 1..4),
        is_quiet: bool,
        seed: u64,
    ) {
        let mut trial = Trial::plain(&[], MS);
        trial.seed = seed;
        let history = history(&periods, seed);
        let watching = Watching::of(&trial, &works(periods.len(), is_quiet), &history);
        let first_excess = history.firings[0].iter().find(|firing| firing.time > FAULT).unwrap().time;
        let all_have_sampled = history.firings.iter().map(|firings| firings[0].time).max().unwrap();
        let mut verdicts = Vec::new();
        for (now, event) in &watching.events {
            let Event::Verdict { verdict, values, .. } = event else {
                continue;
            };
            verdicts.push(*verdict);
            let is_its_moment = |time: &Micros| {
                let was_in_force = |(name, value): (&std::sync::Arc<str>, &f64)| {
                    let meter: usize = name[1..].parse().unwrap();
                    in_force(&history.firings[meter], *time).any(|watts| watts as f64 == *value)
                };
                let is_over = |slack: Micros| *time + slack >= first_excess;
                let fits = if *verdict == Verdict::Violated { is_over(SAME_MOMENT) } else { !is_over(-SAME_MOMENT) };
                fits && values.iter().all(was_in_force)
            };
            let mut moments = (now - LONG_AGO..*now).step_by(10 * MS as usize);
            match verdict {
                Verdict::Unknown => prop_assert!(*now < all_have_sampled + LONG_AGO, "at {now}: {event:?}"),
                _ => prop_assert!(moments.any(|time| is_its_moment(&time)), "at {now}: {event:?}"),
            }
        }
        prop_assert!(verdicts.contains(&Verdict::Met));
        prop_assert_eq!(verdicts.last(), Some(&Verdict::Violated));
    }
}
