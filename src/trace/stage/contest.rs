//! Which of two ways to pair exits gives the steadier latency, counted exit by exit like tosses of a coin.

use super::usual::SLOP;
use crate::observer::Micros;

/// The lead, in deviations, by which a challenger loses or wins. A wrong win lasts, and at four
/// deviations one contest in 10,000 is won by chance.
const TO_LOSE: i64 = 4;
const TO_WIN: i64 = 5;
/// A quicker pairing can turn a late item into one in time.
const TO_WIN_AS_QUICKER: i64 = 6;
/// The lead that is enough where the challenger's changes are also several times as large.
const ROUT: i64 = 6;

/// Between the pairing in use and a challenger.
#[derive(Debug, Clone, Copy, Default)]
pub struct Contest {
    /// How much more often the challenger's change was the smaller than the larger.
    lead: i64,
    pub rounds: i64,
    /// The changes of the pairing in use and of the challenger, each added up.
    sums: [Micros; 2],
}

impl Contest {
    pub fn add(&mut self, own: Micros, challengers: Micros) {
        self.lead += (own - challengers).signum();
        self.rounds += 1;
        self.sums = [self.sums[0] + own, self.sums[1] + challengers];
    }

    fn has_led_by(&self, deviations: i64) -> bool {
        self.lead.pow(2) > deviations.pow(2) * self.rounds
    }

    pub fn is_lost(&self) -> bool {
        self.lead < 0 && self.has_led_by(TO_LOSE)
    }

    /// On an irregular line, the size of the changes tells sooner than their count.
    pub fn is_routed(&self) -> bool {
        let [own, challengers] = self.sums;
        self.lead <= -ROUT && challengers > 3 * own + self.rounds * SLOP
    }

    pub fn is_won(&self) -> bool {
        self.lead > 0 && self.has_led_by(TO_WIN)
    }

    pub fn is_won_as_quicker(&self) -> bool {
        self.lead > 0 && self.has_led_by(TO_WIN_AS_QUICKER)
    }
}
