//! Which of a contract's modes its watched assumptions select.

/// What the assumptions' latest values say.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// All that are known hold in this mode. `certain` says that all are known.
    Holds { mode: usize, certain: bool },
    /// No mode's assumptions all hold; this one fails in the preferred mode.
    Broken { assumption: usize },
}

/// `holds(mode, assumption)` is `None` while that assumption's value is not known.
pub fn standing(
    modes: usize,
    assumptions: usize,
    preferred: usize,
    holds: impl Fn(usize, usize) -> Option<bool>,
) -> Standing {
    let failing =
        |mode: usize| (0..assumptions).find(|&assumption| holds(mode, assumption) == Some(false));
    match [preferred]
        .into_iter()
        .chain(0..modes)
        .find(|&mode| failing(mode).is_none())
    {
        Some(mode) => Standing::Holds {
            mode,
            certain: (0..assumptions).all(|assumption| holds(mode, assumption).is_some()),
        },
        None => Standing::Broken {
            assumption: failing(preferred).unwrap_or(0),
        },
    }
}
