//! Which event input of a block leads to which outputs.

mod standard;
mod typefile;

pub use typefile::Catalogue;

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

/// STOP, R and INIT may be answered, but no item goes on through them.
pub fn starts_work(input: &str) -> bool {
    !["STOP", "R", "INIT"].contains(&input.rsplit('.').next().unwrap_or(input))
}

/// The output that custom gives an input.
fn customary_output(input: &str) -> String {
    match input.strip_suffix("REQ") {
        Some(adapter) if adapter.is_empty() || adapter.ends_with('.') => format!("{adapter}CNF"),
        _ => format!("{input}O"),
    }
}

impl Behaviour {
    /// For a type of which only these events are known. An input leads to its customary output, and
    /// may lead to any that is no input's.
    pub fn guessed(inputs: &[String], outputs: &[String]) -> Self {
        let customary: Vec<String> = inputs.iter().map(|input| customary_output(input)).collect();
        let mut behaviour = Self {
            reactions: Vec::new(),
            outputs: outputs.to_vec(),
        };
        for (input, own) in inputs.iter().zip(&customary) {
            let has_own = outputs.contains(own);
            let may_follow = |output: &&String| match output.as_str() {
                _ if *output == own => true,
                "IND" | "INITO" => false,
                _ => input != "INIT" && input != "RSP" && !(has_own && customary.contains(output)),
            };
            let outputs: Vec<String> = outputs.iter().filter(may_follow).cloned().collect();
            behaviour.reactions.push(Reaction {
                input: input.clone(),
                firing: if has_own && outputs.len() == 1 {
                    Firing::All
                } else {
                    Firing::Some
                },
                outputs,
                pace: Pace::Unknown,
                is_guess: true,
            });
        }
        behaviour
    }

    pub fn reaction(&self, input: &str) -> Option<&Reaction> {
        self.reactions.iter().find(|each| each.input == input)
    }
}
