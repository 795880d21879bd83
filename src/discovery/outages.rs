//! Tells a stage that has stopped working from one that some items rightly end in. FORTE's counts show
//! only that items are missing, and a fault must not be learnt as a habit.

/// So many items in a row make a rule.
const RUN: usize = 3;

#[derive(Debug, Default)]
pub struct Outages {
    /// The items that arrived before any got stuck.
    arrived: usize,
    has_lost_any: bool,
    /// The items since the last arrival that passed the limit on their way.
    stuck: usize,
    has_had_one: bool,
}

impl Outages {
    pub fn note_arrival(&mut self) {
        self.arrived += usize::from(!self.has_lost_any);
        self.stuck = 0;
    }

    pub fn note_stuck(&mut self) {
        self.stuck += 1;
        self.has_lost_any = true;
        self.has_had_one |= self.arrived >= RUN && self.stuck >= RUN;
    }

    /// Whether missing items may be due to an outage: one has been seen, or may just be beginning.
    pub fn may_explain_losses(&self) -> bool {
        self.has_had_one || (self.arrived >= RUN && self.stuck > 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `+` arrives and `-` gets stuck.
    fn may_explain_losses(items: &str) -> bool {
        let mut outages = Outages::default();
        for item in items.chars() {
            match item {
                '+' => outages.note_arrival(),
                _ => outages.note_stuck(),
            }
        }
        outages.may_explain_losses()
    }

    #[test]
    fn a_run_of_losses_on_a_line_that_worked_is_an_outage_and_scattered_ones_are_not() {
        let all = ["+++---+++", "+++-", "+++-+--+", "----+", "+-+-+---"];
        assert_eq!(
            all.map(may_explain_losses),
            [true, true, false, false, false]
        );
    }
}
