//! What a leg's latency is known to be, given the doubt about its two events.

use super::judge::{Estimate, Known};
use crate::observer::progress::Doubt;
use crate::trace::graph::Graph;
use crate::trace::milliseconds;
use crate::trace::tracker::listener::{Crossing, Span};

/// The part of a crossing's span that can be laid at its leg's door.
pub fn own(crossing: &Crossing, span: &Span, met_a_stall: bool) -> f64 {
    if let Some(share) = crossing.own_share {
        return milliseconds(share);
    }
    let is_anyones = span.finish.is_blurred && !met_a_stall;
    milliseconds(span.took - span.uncertainty - if is_anyones { span.finish.sent } else { 0 })
}

pub fn of_component(crossing: &Crossing, graph: &Graph) -> Known {
    // Doubt about a pin that two components share only moves time from one to the other.
    let ends = [crossing.leg.from, crossing.leg.to];
    let [shares_start, shares_finish] = ends.map(|place| graph.places[place].is_shared);
    let Some(span) = crossing.span else {
        return Known::NOTHING;
    };
    if let Some((bound, hidden)) = crossing.vouched {
        return Known::AtMost(
            bound
                + if shares_start {
                    0.0
                } else {
                    milliseconds(hidden)
                },
        );
    }
    let Span {
        start,
        finish,
        uncertainty,
        ..
    } = span;
    let value = milliseconds(span.took);
    let less = crossing.unproved.map_or(0, |unproved| unproved.less);
    let own = own(crossing, &span, crossing.met_a_stall && uncertainty > 0) - milliseconds(less);
    let spare = match crossing.unproved.map(|unproved| unproved.by) {
        None => 0,
        Some(Some(spare)) => spare,
        Some(None) => return Known::Lost(own),
    };
    let is_sharp = [start, finish] == [Doubt::default(); 2] && uncertainty + spare + less == 0;
    if is_sharp && crossing.own_share.is_none() {
        return Known::Exactly(value);
    }
    let (shares_start, shares_finish) = (
        shares_start && crossing.is_timed[0],
        shares_finish && crossing.is_timed[1],
    );
    let is_measured = crossing.is_timed == [true; 2] && spare + less == 0;
    Known::Roughly(Estimate {
        value,
        under: milliseconds(uncertainty + less + if shares_finish { 0 } else { finish.delivered }),
        over: milliseconds(uncertainty + spare + if shares_start { 0 } else { start.sent }),
        own,
        is_sample: is_measured && start.is_placed() && !finish.is_blurred,
        is_share: is_measured
            && (shares_start || start.is_placed())
            && (shares_finish || finish.is_placed()),
    })
}
