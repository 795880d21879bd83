//! Who chose the mode. Recovery undoes only what it did itself, and only while nobody has changed it since.
//!
//! ```text
//!              enter              done               leave              done
//!  Operator --------> Pending --------> Confirmed --------> Pending --------> Operator
//!                      |   ^                                 |   ^
//!              halfway v   | again                   halfway v   | again
//!                      Failed                                Failed
//! ```
//!
//! Any sign of another hand leads straight back to `Operator`, and so does a step whose effect is not
//! known: after a crash in `Pending`, or a lost reply. Pins that could not be read make `Confirmed` lapse.

use super::ladder::Offer;
use super::reading::Reading;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

/// Literals, by the place and name of their pins.
pub type Settings = BTreeMap<String, String>;

#[derive(Debug, Clone, PartialEq)]
pub struct Setting {
    pub pin: String,
    pub value: String,
}

/// The way into a fallback mode and back. A step is `None` unless it writes to a pin that tells the two modes apart.
#[derive(Debug, Clone, Default)]
pub struct Switch {
    pub mode: String,
    pub enter: Vec<Option<Setting>>,
    pub leave: Vec<Option<Setting>>,
    /// A watched assumption tells them apart.
    pub is_watched: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Change {
    Enter,
    Leave,
}

/// What the watched assumptions say of the two modes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Sight {
    Normal,
    Fallback,
    Both,
    Neither,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(tag = "state", rename_all = "snake_case")]
pub enum Tenure {
    /// Whatever mode is in force, recovery has no claim to it.
    #[default]
    Operator,
    /// On record, and being carried out.
    Pending { mode: String, change: Change },
    /// `has_shown` says that the assumptions have followed.
    Confirmed { mode: String, has_shown: bool },
    /// Recovery entered it, but somebody may have chosen it anew while its pins could not be read.
    /// Its limit holds for as long as they show it, and leaving it is up to the operator.
    Lapsed { mode: String },
    Failed {
        mode: String,
        change: Change,
        next_step: usize,
        /// As recovery has left the pins.
        settings: Settings,
        seen: Option<Sight>,
    },
}

/// A change to carry out, provided that the pins hold what it `expects`.
#[derive(Debug, Clone, PartialEq)]
pub struct Order {
    pub change: Change,
    pub first_step: usize,
    pub expects: Settings,
    /// If any of these holds, the change may have been made already.
    pub signs_of_goal: Settings,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// Nothing was written.
    NotBegun,
    /// Nothing was written, since a pin did not hold what was expected.
    Declined,
    /// The step after these was refused.
    Halfway {
        steps_done: usize,
    },
    /// A step may or may not have taken effect.
    Unanswered,
}

/// The order that is being carried out.
#[derive(Debug, Clone)]
struct UnderWay {
    order: Order,
    before: Tenure,
    /// The assumptions have shown something else than where it leads.
    is_disturbed: bool,
    has_moved: bool,
}

#[derive(Debug, Clone, Default)]
pub struct Owner {
    switch: Option<Switch>,
    tenure: Tenure,
    under_way: Option<UnderWay>,
    /// `None` while an assumption's value is not known.
    sight: Option<Sight>,
    /// The pins are known to be as entering the mode left them.
    is_verified: bool,
    reading: Reading,
}

fn apply(mut settings: Settings, steps: &[Option<Setting>]) -> Settings {
    for Setting { pin, value } in steps.iter().flatten() {
        settings.insert(pin.clone(), value.clone());
    }
    settings
}

impl Switch {
    fn steps(&self, change: Change) -> &[Option<Setting>] {
        match change {
            Change::Enter => &self.enter,
            Change::Leave => &self.leave,
        }
    }

    fn after(&self, change: Change) -> Settings {
        apply(Settings::new(), self.steps(change))
    }
}

impl Change {
    /// As events have it.
    pub fn title(self, mode: &str) -> String {
        match self {
            Self::Enter => format!("enter mode {mode}"),
            Self::Leave => format!("leave mode {mode}"),
        }
    }

    fn goal(self) -> Sight {
        match self {
            Self::Enter => Sight::Fallback,
            Self::Leave => Sight::Normal,
        }
    }
}

impl Tenure {
    pub fn mode(&self) -> Option<&str> {
        match self {
            Self::Operator => None,
            Self::Pending { mode, .. }
            | Self::Confirmed { mode, .. }
            | Self::Lapsed { mode }
            | Self::Failed { mode, .. } => Some(mode),
        }
    }
}

impl Owner {
    /// Takes up what an earlier run has stored. Also returns the change that its end cut short, if any:
    /// what the pins show may then be its work or the operator's, so recovery lays no claim to it.
    pub fn resume(switch: Option<Switch>, stored: Tenure) -> (Self, Option<(Change, String)>) {
        let mut owner = Self {
            // A mode that leaves no trace can only be taken on trust.
            is_verified: switch.iter().all(|it| it.after(Change::Enter).is_empty()),
            switch,
            ..Self::default()
        };
        if let Tenure::Pending { mode, change } = stored {
            return (owner, Some((change, mode)));
        }
        let never_showed = matches!(
            stored,
            Tenure::Confirmed {
                has_shown: false,
                ..
            }
        ) && owner.is_watched();
        if !never_showed
            && stored.mode() == owner.switch.as_ref().map(|switch| switch.mode.as_str())
        {
            owner.tenure = stored;
        }
        (owner, None)
    }

    /// Takes over from the owner under the plan before a reload, if that had the same fallback.
    pub fn succeed(&mut self, before: &Self) {
        let mode = |owner: &Self| owner.switch.as_ref().map(|switch| switch.mode.clone());
        if mode(self) == mode(before) {
            self.tenure.clone_from(&before.tenure);
            self.under_way.clone_from(&before.under_way);
            self.is_verified = before.is_verified;
            self.sight = before.sight;
            self.reading = before.reading;
        }
    }

    pub fn tenure(&self) -> &Tenure {
        &self.tenure
    }

    fn is_watched(&self) -> bool {
        self.switch.as_ref().is_some_and(|switch| switch.is_watched)
    }

    fn has_entered(&self) -> bool {
        matches!(
            self.tenure,
            Tenure::Confirmed { .. } | Tenure::Lapsed { .. }
        )
    }

    /// Whether the fallback's limit is in force, unless the assumptions rule it out.
    pub fn favours_fallback(&self) -> bool {
        let is_known = match self.is_watched() {
            true => self.sight.is_some(),
            false => self.is_verified,
        };
        self.has_entered() && is_known
    }

    /// The fallback was entered, and it is not known whether it is in force still.
    pub fn is_in_doubt(&self) -> bool {
        self.is_leaving_unseen() || (self.has_entered() && !self.favours_fallback())
    }

    /// It is being left, and no assumption will show the moment at which that takes effect.
    pub fn is_leaving_unseen(&self) -> bool {
        let change = self.under_way.as_ref().map(|it| it.order.change);
        change == Some(Change::Leave) && !self.is_watched()
    }

    /// `is_normal` says that the contract is being judged in its normal mode.
    pub fn offer(&self, is_normal: bool) -> Offer {
        if self.switch.is_none() || (self.is_watched() && self.sight.is_none()) {
            return Offer::default();
        }
        let (may_enter, may_leave) = match self.tenure {
            Tenure::Operator if self.awaits(Reading::Awaited) => (false, false),
            Tenure::Operator => (is_normal, false),
            Tenure::Pending { .. } | Tenure::Lapsed { .. } => (false, false),
            Tenure::Confirmed { .. } => (false, true),
            Tenure::Failed { .. } => (is_normal, true),
        };
        Offer {
            may_enter,
            may_leave,
        }
    }

    /// Whether the pins have to show the normal mode first. The turn then goes to reading them.
    pub fn must_read_first(&mut self) -> bool {
        self.reading.ask_again() && self.awaits(Reading::AwaitedAgain)
    }

    /// Whether the pins showed another mode before, so that the normal one would be the operator's return.
    pub fn awaits_a_return(&self) -> bool {
        self.awaits(Reading::AwaitedAgain)
    }

    fn awaits(&self, reading: Reading) -> bool {
        self.tenure == Tenure::Operator && self.reading == reading && self.to_verify().is_some()
    }

    /// `is_lasting` says that the root is in a spell of violations that may lead to entering the mode.
    pub fn follow_spell(&mut self, is_lasting: bool) {
        self.reading
            .follow_spell(is_lasting && self.tenure == Tenure::Operator);
    }

    /// The new tenure has to be on record before the order is carried out.
    pub fn begin(&mut self, change: Change) -> Option<Order> {
        let switch = self.switch.as_ref()?;
        let (first_step, expects) = match &self.tenure {
            Tenure::Pending { .. } | Tenure::Lapsed { .. } => return None,
            Tenure::Operator => (0, switch.after(Change::Leave)),
            Tenure::Confirmed { .. } => (0, switch.after(Change::Enter)),
            // It goes on from where it stopped, so that no trigger is fired twice.
            Tenure::Failed {
                change: failed,
                next_step,
                settings,
                ..
            } => {
                let resumes = *failed == change && *next_step < switch.steps(change).len();
                (if resumes { *next_step } else { 0 }, settings.clone())
            }
        };
        // A pin that leaving does not set back may be all that shows the operator's choice of the mode.
        let mut signs_of_goal = Settings::new();
        if self.tenure == Tenure::Operator && !switch.is_watched {
            signs_of_goal = switch.after(change);
            signs_of_goal.retain(|pin, _| !expects.contains_key(pin));
        }
        let order = Order {
            change,
            first_step,
            expects,
            signs_of_goal,
        };
        let mode = switch.mode.clone();
        self.under_way = Some(UnderWay {
            order: order.clone(),
            before: std::mem::replace(&mut self.tenure, Tenure::Pending { mode, change }),
            is_disturbed: false,
            has_moved: false,
        });
        Some(order)
    }

    pub fn end(&mut self, outcome: Outcome) {
        let (Some(under_way), Some(switch)) = (self.under_way.take(), &self.switch) else {
            return;
        };
        let (order, mode) = (under_way.order, switch.mode.clone());
        self.reading = match (outcome, order.change) {
            (Outcome::Declined | Outcome::NotBegun, Change::Enter) => Reading::Other,
            _ => Reading::Unread,
        };
        self.tenure = match outcome {
            _ if under_way.is_disturbed => Tenure::Operator,
            Outcome::Done if order.change == Change::Enter => {
                self.is_verified = true;
                let has_shown = matches!(self.sight, Some(Sight::Fallback | Sight::Both));
                Tenure::Confirmed { mode, has_shown }
            }
            Outcome::NotBegun if !under_way.has_moved => under_way.before,
            Outcome::Done | Outcome::Declined | Outcome::NotBegun | Outcome::Unanswered => {
                Tenure::Operator
            }
            Outcome::Halfway { steps_done: 0 } if under_way.has_moved => Tenure::Operator,
            Outcome::Halfway { steps_done: 0 } if under_way.before == Tenure::Operator => {
                Tenure::Operator
            }
            // If the operator then chose the mode, its pins would look just the same.
            Outcome::Halfway { .. } if order.change == Change::Enter && !switch.is_watched => {
                Tenure::Operator
            }
            Outcome::Halfway { steps_done } => {
                let next_step = order.first_step + steps_done;
                let done = switch.steps(order.change).get(order.first_step..next_step);
                Tenure::Failed {
                    mode,
                    change: order.change,
                    next_step,
                    settings: apply(order.expects, done.unwrap_or_default()),
                    seen: self.sight,
                }
            }
        };
    }

    /// Whether this shows a return to the normal mode from another.
    pub fn is_a_return(&self, sight: Option<Sight>) -> bool {
        sight == Some(Sight::Normal) && self.sight.is_some_and(|before| before != Sight::Normal)
    }

    /// Returns whether this shows that somebody else has changed the mode.
    pub fn see(&mut self, sight: Option<Sight>) -> bool {
        let before = std::mem::replace(&mut self.sight, sight);
        let Some(sight) = sight.filter(|sight| Some(*sight) != before) else {
            return false;
        };
        if let Some(under_way) = &mut self.under_way {
            under_way.has_moved = true;
            under_way.is_disturbed |= before == Some(under_way.order.change.goal());
        }
        let is_overruled = match &mut self.tenure {
            Tenure::Operator | Tenure::Pending { .. } => false,
            Tenure::Lapsed { .. } => true,
            // On its way there, a motor may pass through speeds that belong to neither mode.
            Tenure::Confirmed { has_shown, .. } => {
                *has_shown |= matches!(sight, Sight::Fallback | Sight::Both);
                *has_shown && matches!(sight, Sight::Normal | Sight::Neither)
            }
            Tenure::Failed { change, seen, .. } => {
                let is_own_work = *change == Change::Leave && sight == Sight::Normal;
                seen.replace(sight) != Some(sight) && !is_own_work
            }
        };
        is_overruled && self.release()
    }

    /// Whether the assumptions have changed since the order was given. Before its first write, that was somebody else.
    pub fn has_moved(&self) -> bool {
        self.under_way.as_ref().is_some_and(|it| it.has_moved)
    }

    fn release(&mut self) -> bool {
        std::mem::take(&mut self.tenure) != Tenure::Operator
    }

    /// What the pins have to be compared with from time to time, where nothing else shows the mode.
    pub fn to_verify(&self) -> Option<Settings> {
        let switch = self.switch.as_ref().filter(|switch| !switch.is_watched)?;
        let settings = match &self.tenure {
            Tenure::Operator if self.reading.is_awaited() => switch.after(Change::Leave),
            Tenure::Operator | Tenure::Pending { .. } => return None,
            Tenure::Confirmed { .. } | Tenure::Lapsed { .. } => switch.after(Change::Enter),
            Tenure::Failed { settings, .. } => settings.clone(),
        };
        (!settings.is_empty()).then_some(settings)
    }

    /// `holds` is `None` if the pins could not be read. Returns whether recovery gives the mode up.
    pub fn verify(&mut self, holds: Option<bool>) -> bool {
        if self.to_verify().is_none() {
            return false;
        }
        self.is_verified = holds == Some(true);
        match (holds, &mut self.tenure) {
            (_, Tenure::Operator) => {
                self.reading = match holds {
                    Some(true) => Reading::Normal,
                    _ => Reading::Other,
                };
                false
            }
            (Some(true), _) | (None, Tenure::Lapsed { .. }) => false,
            (None, Tenure::Confirmed { mode, .. }) => {
                let mode = std::mem::take(mode);
                self.tenure = Tenure::Lapsed { mode };
                true
            }
            _ => self.release(),
        }
    }

    /// A device that the mode was set on has begun afresh, or a change may have gone by unseen.
    /// Returns whether recovery had a claim.
    pub fn lose_track(&mut self) -> bool {
        if let Some(under_way) = &mut self.under_way {
            under_way.is_disturbed = true;
            return false;
        }
        self.release()
    }

    /// It was entered, and yet the assumptions go on showing the normal mode.
    pub fn is_without_effect(&self) -> bool {
        matches!(
            self.tenure,
            Tenure::Confirmed {
                has_shown: false,
                ..
            }
        ) && self.sight == Some(Sight::Normal)
    }

    /// For when that has lasted. If the fallback shows after this, somebody else has chosen it.
    pub fn give_up_waiting(&mut self) {
        if let Some(switch) = self.switch.as_ref().filter(|_| self.is_without_effect()) {
            self.tenure = Tenure::Failed {
                mode: switch.mode.clone(),
                change: Change::Enter,
                next_step: switch.enter.len(),
                settings: switch.after(Change::Enter),
                seen: self.sight,
            };
        }
    }
}
