//! Why an item could not be followed, and what would settle it.

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    /// The watch has only just begun, so this is no news.
    JustBegun,
    BusyAtOnset,
    DroppedOrSlow,
    SeveralFit,
    SideBySide,
    Overtaken,
    Ignored,
    Untimed,
    NoKey,
    SameKey,
    KeyCameRound,
    NoStart,
    Silent,
    Restarted,
    LostBetween,
    HiddenOverlap,
    Unanswered,
    Miscounted,
    Mismatched,
    Backwards,
    UnrelatedClocks,
}

impl Reason {
    pub fn text(self) -> &'static str {
        match self {
            Self::JustBegun => "watching had only just begun; later items will be followed",
            Self::BusyAtOnset => {
                "the line has been busy since watching began, and no pairing has the planned latency; a pause, key pins or a `mean` from `learn` would settle it"
            }
            Self::DroppedOrSlow => {
                "either items were dropped or several are held up, and the events fit both; key pins, a pause, or an `in_flight` of just what the stage holds would settle it"
            }
            Self::SeveralFit => {
                "a finish came at an unusual time with several items inside; key pins would settle it"
            }
            Self::SideBySide => {
                "two items were due at one pin at the same time; key pins would tell them apart"
            }
            Self::Overtaken => {
                "the item was either overtaken or slow, and the events fit both; key pins would settle it"
            }
            Self::Ignored => {
                "a timer was running already, and ignored the item's start; if its one finish serves both, `merges = true` says so"
            }
            Self::Backwards => {
                "the item would have arrived before it set out, so events were mixed up; fewer lost reports, or key pins, would settle it"
            }
            Self::Untimed => {
                "an event's time was not reported; that takes fewer lost reports, or events that are further apart"
            }
            Self::NoKey => {
                "an item's key was not reported; that takes fewer lost reports, or events that are further apart"
            }
            Self::SameKey => {
                "two items inside have the same key; a key that repeats less often would settle it"
            }
            Self::KeyCameRound => {
                "an earlier item with the same key was either dropped or has only now come out; a key that repeats less often, a pause, or an `in_flight` of just what the stage holds would settle it"
            }
            Self::NoStart => {
                "a finish came that belongs to no item; if other work ends at that pin too, `other_starts` says so"
            }
            Self::Silent => "the next pin's resource is not reporting; its reports would settle it",
            Self::Restarted => {
                "an observer began anew while the item was on its way; later items will be followed"
            }
            Self::LostBetween => {
                "the item did not reach the next component, and a sum does not count the way there; plant file format 2 does, and `rejects` names where items leave"
            }
            Self::HiddenOverlap => {
                "the line has been too regular to show how many items are between the components; `handover`, key pins, a pause, or a component with a `mean` for that stretch would settle it"
            }
            Self::Unanswered => {
                "the device has counted more starts than finishes here, so either an item was lost earlier or each takes whole periods longer; a pause of the line, a restart of the device, key pins, or an `in_flight` of just what the stage holds would settle it"
            }
            Self::Miscounted => {
                "the counts of starts and finishes do not bear out the planned time, as after a restart of one device, so each item may take whole periods longer; a pause of the line, key pins, or an `in_flight` of just what the stage holds would settle it"
            }
            Self::UnrelatedClocks => {
                "the devices' clocks have not been related; a moment in which the management port is free would settle it"
            }
            Self::Mismatched => {
                "the branches of two different items met at a join; key pins would show which belong together"
            }
        }
    }
}
