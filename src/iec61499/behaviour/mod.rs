//! Which event input of a block leads to which outputs.

mod standard;

/// Which of a reaction's outputs fire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Firing {
    All,
    /// Exactly one, as in a switch.
    One,
    /// Each may or may not, as in a gate.
    Some,
    /// Once the block's other inputs have had an event too.
    Joined,
}

/// How long a reaction takes. Of several in a row, the greatest stands for all.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Pace {
    /// Microseconds.
    Trivial,
    /// It holds the resource's thread meanwhile.
    Computes,
    /// For a timer, with one event at a time.
    Waits,
    /// Any time, and it may hold several events.
    Unknown,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Reaction {
    pub input: String,
    pub outputs: Vec<String>,
    pub firing: Firing,
    pub pace: Pace,
    /// Only watching can tell whether `firing` is true.
    pub is_guess: bool,
}

/// The events of a block type. Those of an adapter are named `Adapter.EVENT`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Behaviour {
    /// One for each event input.
    pub reactions: Vec<Reaction>,
    /// With those that fire by themselves.
    pub outputs: Vec<String>,
}

impl Behaviour {
    pub fn reaction(&self, input: &str) -> Option<&Reaction> {
        self.reactions.iter().find(|each| each.input == input)
    }
}
