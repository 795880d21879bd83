//! What a mode's pins have shown in a spell of violations, where no assumption shows the mode.
//! The violations may be just the slower cycles of a mode that the operator has chosen.
//!
//! ```text
//!          a violation              the normal mode
//!  Unread ------------> Awaited ---------------------> Normal
//!                          |                             ^
//!            anything else v       the root's turn       | the normal mode
//!                        Other <------------------> AwaitedAgain
//! ```

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Reading {
    #[default]
    Unread,
    Awaited,
    Normal,
    /// Another mode, or they could not be read.
    Other,
    AwaitedAgain,
}

impl Reading {
    pub fn is_awaited(self) -> bool {
        matches!(self, Self::Awaited | Self::AwaitedAgain)
    }

    /// The pins are read when a spell begins, and what they showed is forgotten when it ends.
    pub fn follow_spell(&mut self, is_lasting: bool) {
        *self = match (*self, is_lasting) {
            (Self::Unread, true) => Self::Awaited,
            (Self::Normal | Self::Other, false) => Self::Unread,
            (same, _) => same,
        };
    }

    /// Returns whether the pins have yet to show the normal mode.
    pub fn ask_again(&mut self) -> bool {
        if *self == Self::Other {
            *self = Self::AwaitedAgain;
        }
        *self == Self::AwaitedAgain
    }
}
