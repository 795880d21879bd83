//! What `watch` keeps of the monitor's events.

use crate::discovery::lesson::FirstItems;
use crate::discovery::outages::Outages;
use crate::monitor::event::{Event, Name};
use crate::resilience::judge::Verdict;
use crate::trace::reason::Reason;

#[derive(Default)]
pub struct Heard {
    pub first_items: FirstItems,
    pub outages: Outages,
    /// How many items were `unknown`, and why the last was.
    pub unknown: Option<(usize, Name)>,
}

impl Heard {
    /// `now` is in milliseconds.
    pub fn take(&mut self, event: &Event, now: f64) {
        match event {
            Event::Sample {
                cycle,
                component,
                value,
                ..
            } => self.first_items.sample(*cycle, component, *value, now),
            Event::Verdict {
                cycle,
                verdict,
                total,
                range,
                unfinished,
                route,
                ..
            } => {
                let was_late = *verdict == Verdict::Violated;
                let has_arrived = total.is_some() || range.is_some();
                if was_late && !unfinished.is_empty() {
                    let inside = unfinished
                        .iter()
                        .map(|each| (&*each.component, each.elapsed));
                    self.first_items.stick(*cycle, inside);
                    self.outages.note_stuck();
                } else if has_arrived {
                    self.outages.note_arrival();
                }
                // Learning itself makes observers begin anew, which `check` would not.
                if let (Verdict::Unknown, Some(reason)) = (verdict, &route.reason)
                    && **reason != *Reason::Restarted.text()
                {
                    let before = self.unknown.as_ref().map_or(0, |(count, _)| *count);
                    self.unknown = Some((before + 1, reason.clone()));
                }
                if total.is_none() && range.is_some() && !was_late {
                    self.first_items.note_unproved(*cycle, now);
                }
                self.first_items.verdict(*cycle, was_late, has_arrived, now);
            }
            _ => {}
        }
    }
}
