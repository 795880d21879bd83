//! Steps of recovery that are to be carried out together, and how that went.

use crate::monitor::event::{Event, Name};
use crate::plant::model::Action;
use crate::resilience::recovery::ladder::Move;
use crate::resilience::recovery::owner::Outcome;
use tokio_util::sync::CancellationToken;

#[derive(Debug, Clone)]
pub struct Job {
    pub contract: Name,
    pub level: Name,
    pub title: String,
    pub made: Move,
    /// Nothing is written unless each of these pins holds its value.
    pub expects: Vec<Action>,
    /// Nor if any of these holds its value.
    pub signs_of_goal: Vec<Action>,
    pub actions: Vec<Action>,
    /// Nor once this is cancelled, if it has yet to begin.
    pub revocation: CancellationToken,
}

#[derive(Debug, Clone)]
pub struct Ending {
    pub outcome: Outcome,
    pub detail: String,
}

impl Ending {
    pub fn not_begun(why: impl std::fmt::Display) -> Self {
        Self {
            outcome: Outcome::NotBegun,
            detail: format!("nothing was written: {why}"),
        }
    }
}

impl Job {
    pub fn event(&self, outcome: &str, detail: impl Into<String>) -> Event {
        Event::Action {
            contract: self.contract.clone(),
            level: self.level.clone(),
            action: self.title.clone(),
            outcome: outcome.into(),
            detail: detail.into(),
        }
    }

    pub fn ended(&self, ending: &Ending) -> Event {
        let word = match ending.outcome {
            Outcome::Done => "done",
            Outcome::Declined => "declined",
            Outcome::NotBegun | Outcome::Halfway { .. } | Outcome::Unanswered => "failed",
        };
        self.event(word, &ending.detail)
    }
}

/// What the pins of a mode that recovery has entered hold now.
#[derive(Debug, Clone, PartialEq)]
pub enum Verification {
    Unchanged,
    /// With the first that differs, in words.
    Changed(String),
    Unreadable,
}
