//! Reports that are well-formed and say anything.

use super::design;
use super::history::History;
use super::watching::Watching;
use super::works::Works;
use crate::monitor::event::Event;
use proptest::prelude::*;

proptest! {
    #![proptest_config(ProptestConfig { cases: 20, ..super::seeded() })]

    #[test]
    fn whatever_reports_say_every_verdict_is_well_formed(mut trial in design::anything()) {
        trial.network.is_garbled = true;
        let works = Works::of(&trial.design);
        let watching = Watching::of(&trial, &works, &History::of(&trial, &works));
        prop_assert!(!watching.events.is_empty());
        for (_, event) in &watching.events {
            if let Event::Verdict { total, at_least, .. } = event {
                prop_assert!(total.iter().chain(at_least).all(|value| value.is_finite()), "{event:?}");
            }
        }
    }
}
