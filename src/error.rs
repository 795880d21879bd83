//! The one error type that reaches the user: what went wrong, where, and what to try.

use std::fmt;

/// The result of an operation of this crate.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, worded for the person who has to fix it.
#[derive(Debug, Clone)]
pub struct Error(Box<Details>);

/// What kind of failure an [`Error`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file, a name or a value is wrong.
    BadInput,
    /// No thresholds fit a contract's limit.
    Infeasible,
    /// The request could harm the runtime, so it was not sent.
    Harmful,
    /// No connection to the device could be made.
    Unreachable,
    /// Another client, such as 4diac IDE, holds the device's management port.
    Busy,
    /// The device did not answer in time. It may have carried out the request.
    Timeout,
    /// The connection broke. The device may have carried out the request.
    Disconnected,
    /// Whatever listens at that address does not answer like FORTE.
    NotForte,
    /// The device answered no.
    Refused,
    /// Any other failure of a device or of the operating system.
    System,
}

#[derive(Debug, Clone)]
struct Details {
    kind: ErrorKind,
    /// Waiting cannot put it right.
    is_lasting: bool,
    message: String,
    place: Option<String>,
    help: Option<String>,
}

impl Error {
    /// The user's files or arguments are at fault.
    pub(crate) fn input(message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind: ErrorKind::BadInput,
            is_lasting: true,
            message: message.into(),
            place: None,
            help: None,
        }))
    }

    /// A device or the operating system failed.
    pub(crate) fn system(message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind: ErrorKind::System,
            is_lasting: false,
            message: message.into(),
            place: None,
            help: None,
        }))
    }

    /// The user has asked for something that can harm a runtime.
    pub(crate) fn harmful(message: impl Into<String>) -> Self {
        Self::input(message).of_kind(ErrorKind::Harmful)
    }

    pub(crate) fn of_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// For input that the user has never seen as a file.
    pub(crate) fn without_place(mut self) -> Self {
        self.0.place = None;
        self
    }

    pub(crate) fn help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    /// For what is wrong now, and may be right once a device or a name server has come up.
    pub(crate) fn for_now(mut self) -> Self {
        self.0.is_lasting = false;
        self
    }

    pub(crate) fn is_lasting(&self) -> bool {
        self.0.is_lasting
    }

    /// Names the place, unless a more exact one is already known.
    pub(crate) fn at(mut self, place: impl Into<String>) -> Self {
        self.0.place.get_or_insert_with(|| place.into());
        self
    }

    /// Adds a line under the message.
    pub(crate) fn note(mut self, note: impl fmt::Display) -> Self {
        self.0.message = format!("{}\n  {note}", self.0.message);
        self
    }

    /// Adds another failure under the message. Advice that both have is given once.
    pub(crate) fn also(mut self, lead: &str, mut other: Self) -> Self {
        self.0.is_lasting |= other.0.is_lasting;
        other
            .0
            .help
            .take_if(|help| Some(&*help) == self.0.help.as_ref());
        self.note(format_args!("{lead}: {other}"))
    }

    /// The first of several failures, with the others listed under it.
    pub(crate) fn all(errors: impl IntoIterator<Item = Error>) -> Result<()> {
        errors
            .into_iter()
            .reduce(|first, next| first.also("also", next))
            .map_or(Ok(()), Err)
    }

    /// Whether the cause is bad input or an infeasible contract, as opposed to a failing device or system.
    pub fn is_bad_input(&self) -> bool {
        use ErrorKind::{BadInput, Harmful, Infeasible};
        matches!(self.0.kind, BadInput | Infeasible | Harmful)
    }

    /// What to match on. The message may be reworded in any release.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        if let Some(place) = &self.0.place {
            write!(f, "\n  --> {place}")?;
        }
        if let Some(help) = &self.0.help {
            write!(f, "\n help: {help}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// The known name that `name` was most likely meant to be.
pub(crate) fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let name = name.to_lowercase();
    known
        .into_iter()
        .map(|candidate| {
            (
                strsim::normalized_damerau_levenshtein(&name, &candidate.to_lowercase()),
                candidate,
            )
        })
        .filter(|(similarity, _)| *similarity >= 0.5)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// A help line: the nearest known name, or else the first few.
pub(crate) fn suggest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    match nearest(name, known.iter().copied()) {
        Some(near) => format!("did you mean `{near}`?"),
        None if known.is_empty() => "there are none to choose from".into(),
        None => format!("choose from {}", some_of(&known)),
    }
}

/// Names for a message, cut short when there are many.
pub(crate) fn some_of(names: &[impl AsRef<str>]) -> String {
    const SHOWN: usize = 16;
    let listed = names
        .iter()
        .take(SHOWN)
        .map(AsRef::as_ref)
        .collect::<Vec<_>>()
        .join(", ");
    if names.len() > SHOWN {
        format!("{listed} and {} more", names.len() - SHOWN)
    } else {
        listed
    }
}
