//! Whether a column's points and commas are decimal, or part thousands.

use crate::input::quantity::{comma_is_ambiguous, split_number};

/// What a column's cells show of one of the two marks.
#[derive(Default)]
struct Mark {
    /// In some cell it can only be decimal.
    is_decimal: bool,
    /// The first cell in which it could be either, as in `1.546`: its line, its text and its value as a decimal.
    doubtful: Option<(u64, String, f64)>,
    is_used: bool,
}

#[derive(Default)]
pub struct Evidence {
    point: Mark,
    comma: Mark,
    /// Of the whole numbers above zero: how many, and the sum of their logarithms.
    whole: (f64, f64),
    /// One of them is a thousand or more, and has no separator.
    is_ungrouped: bool,
    /// Another column has a comma that can only be decimal.
    has_decimal_comma_beside: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Notation {
    DecimalPoint,
    DecimalComma,
    /// Each cell has to speak for itself.
    Unknown,
}

/// A cell that can be read in two ways.
pub struct Doubt {
    pub line: u64,
    pub words: String,
}

fn could_part_thousands(digits: &str) -> bool {
    comma_is_ambiguous(&digits.replace('.', ","))
}

impl Evidence {
    pub fn add(&mut self, line: u64, cell: &str) {
        let digits = split_number(cell).0;
        let mark = match (digits.rfind('.'), digits.rfind(',')) {
            (None, None) => {
                if let Some(value) = digits
                    .parse::<f64>()
                    .ok()
                    .map(f64::abs)
                    .filter(|value| *value > 0.0)
                {
                    self.whole = (self.whole.0 + 1.0, self.whole.1 + value.log10());
                    self.is_ungrouped |= value >= 1000.0;
                }
                return;
            }
            (point, comma) if point > comma => &mut self.point,
            _ => &mut self.comma,
        };
        mark.is_used = true;
        if mark.is_decimal {
            return;
        }
        if !could_part_thousands(digits) {
            // Twice in a cell, it parts thousands.
            mark.is_decimal |= digits.matches('.').count() == 1 || digits.matches(',').count() == 1;
        } else if mark.doubtful.is_none() {
            let value: f64 = digits.replace(',', ".").parse().unwrap_or(1.0);
            mark.doubtful = Some((line, cell.into(), value.abs()));
        }
    }

    /// Takes a cell of another column in the same row.
    pub fn add_neighbour(&mut self, cell: &str) {
        let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|it| it.is_ascii_digit());
        let parts = cell.split_once(',');
        self.has_decimal_comma_beside |= parts
            .is_some_and(|(whole, rest)| is_digits(whole) && is_digits(rest) && rest.len() != 3);
    }

    /// Also returns a doubt that is only worth a warning.
    pub fn notation(&self, delimiter: u8) -> Result<(Notation, Option<Doubt>), Doubt> {
        let Self { point, comma, .. } = self;
        let doubt = |mark: &Mark, why: &str| {
            let (line, cell, _) = mark.doubtful.as_ref()?;
            let name = if cell.contains('.') { "point" } else { "comma" };
            Some(Doubt {
                line: *line,
                words: format!("the {name} in `{cell}` is ambiguous, since {why}"),
            })
        };
        if comma.is_decimal {
            return doubt(point, "other rows have a decimal comma")
                .map_or(Ok((Notation::DecimalComma, None)), Err);
        }
        if point.is_decimal {
            return Ok((Notation::DecimalPoint, None));
        }
        if let Some(doubt) = doubt(point, "another column has a decimal comma")
            && self.has_decimal_comma_beside
        {
            return Err(doubt);
        }
        for mark in [point, comma].into_iter().filter(|_| !self.is_ungrouped) {
            let is_nearer_as_thousands = |(.., value): &(u64, String, f64)| {
                self.whole.1 / self.whole.0 - value.log10() > 1.5
            };
            if mark.doubtful.as_ref().is_some_and(is_nearer_as_thousands) {
                return doubt(mark, "as a decimal it is far smaller than the other rows")
                    .map_or(Ok((Notation::Unknown, None)), Err);
            }
        }
        match (point.is_used, comma.is_used, delimiter) {
            (true, true, _) => doubt(comma, "other rows have a point in the same place")
                .map_or(Ok((Notation::Unknown, None)), Err),
            (true, false, b';') => Ok((
                Notation::DecimalPoint,
                doubt(
                    point,
                    "files with semicolons often part thousands so; it is read as decimal",
                ),
            )),
            (true, false, _) => Ok((Notation::DecimalPoint, None)),
            (false, _, b';') => Ok((Notation::DecimalComma, None)),
            (false, ..) => Ok((Notation::Unknown, None)),
        }
    }
}

impl Notation {
    /// The cell with no mark left that could be read in two ways, if the column has shown how.
    pub fn plain(self, cell: &str) -> String {
        match self {
            Self::DecimalComma if !cell.contains('.') && cell.matches(',').count() == 1 => {
                cell.replace(',', ".")
            }
            Self::DecimalPoint if comma_is_ambiguous(split_number(cell).0) => cell.replace(',', ""),
            _ => cell.into(),
        }
    }
}
