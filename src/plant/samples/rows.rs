//! A CSV text row by row, and what kind of thing a cell holds.

use crate::input::quantity::{Quantity, split_number};

/// More than a spreadsheet has. Longer rows are cut just beyond it, so that one cannot take all memory.
pub const MOST_CELLS: usize = 20_000;

#[derive(Clone)]
pub struct Row {
    pub line: u64,
    pub cells: Vec<String>,
}

/// Digits and at most a point, as nearly every cell has.
pub fn plain_number(cell: &str) -> Option<f64> {
    let is_plain = cell.len() < 16
        && cell
            .bytes()
            .all(|byte| byte.is_ascii_digit() || byte == b'.');
    is_plain.then(|| cell.parse().ok())?
}

pub fn is_numeric(cell: &str) -> bool {
    if plain_number(cell).is_some() {
        return true;
    }
    let (digits, unit) = split_number(cell);
    let is_number = digits.contains(|c: char| c.is_ascii_digit())
        && unit.len() <= 4
        && !unit.contains(|c: char| c.is_ascii_digit() || c == '(' || c == '[');
    (is_number && !digits.trim_start_matches('-').contains('-')
        || Quantity::parse(cell).is_ok_and(|q| q.unit.is_time()))
        || digits.parse::<f64>().is_ok() && unit.is_empty()
}

/// Empty, or a mark that says there was no measurement.
pub fn is_gap(cell: &str) -> bool {
    const MARKS: [&str; 12] = [
        "", "-", "--", "–", "—", "n/a", "#n/a", "na", "n.a.", "#nv", "null", "none",
    ];
    MARKS.iter().any(|mark| mark.eq_ignore_ascii_case(cell))
}

/// Not a spreadsheet's error value, such as `#N/A` or `#DIV/0!`, nor `#` as the heading of a column of row numbers.
fn is_comment(cells: &[String]) -> bool {
    let is_id = |rest: &str| rest.starts_with(|c: char| c.is_ascii_digit()) && cells.len() > 1;
    let is_value = |rest: &str| {
        !rest.contains([' ', '='])
            && (is_id(rest) || !rest.contains(|c: char| c.is_lowercase() || c == '-'))
    };
    cells[0]
        .strip_prefix('#')
        .is_some_and(|rest| (rest.is_empty() && cells.len() == 1) || !is_value(rest))
}

impl Row {
    pub fn has_numbers(&self) -> bool {
        self.cells.iter().any(|cell| is_numeric(cell))
    }

    /// Whether a quote that was never closed has made the rows after it into one of this row's cells.
    /// `width` is the heading's.
    pub fn has_swallowed_rows(&self, delimiter: u8, width: usize) -> bool {
        let is_row = |line: &str| {
            let cells = line.split(char::from(delimiter));
            let are_numbers =
                |(cell, own): (&str, &String)| is_numeric(cell.trim()) && is_numeric(own);
            cells.clone().count() > 1 && cells.zip(&self.cells).any(are_numbers)
        };
        // One that is never closed takes in the rest of its own row too.
        let is_open = |cell: &String| {
            self.cells.len() < width.max(2)
                && cell.contains('\n')
                && cell.contains(char::from(delimiter))
        };
        // A quote that stands alone in its cell, as a ditto mark does, is closed by the next row's.
        let is_alone =
            |cell: &String| cell.starts_with(char::from(delimiter)) && cell.contains('\n');
        // In a single column no delimiter gives it away.
        let is_column = |cell: &String| {
            self.cells.len() == 1 && cell.lines().skip(1).any(|line| is_numeric(line.trim()))
        };
        self.cells.iter().any(|cell| {
            is_open(cell) || is_alone(cell) || is_column(cell) || cell.lines().skip(1).any(is_row)
        })
    }
}

/// A quote that stands alone in its cell swallows the next row, which the line end in it shows.
fn trimmed(cell: &str, delimiter: u8) -> &str {
    let delimiter = char::from(delimiter);
    let is_last = cell.starts_with(['\r', '\n']) && cell.contains(delimiter);
    match is_last || (cell.starts_with(delimiter) && cell.contains('\n')) {
        true => cell,
        false => cell.trim(),
    }
}

/// Without empty rows and comments.
pub fn rows(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let row = move |record: csv::StringRecord| {
        // The position is where the reader began, before any empty lines.
        let (line, byte) = record.position().map_or((0, 0), |position| {
            (position.line(), position.byte() as usize)
        });
        let skipped = text
            .bytes()
            .skip(byte)
            .take_while(|byte| b"\r\n".contains(byte))
            .filter(|&byte| byte == b'\n')
            .count();
        Row {
            line: line + skipped as u64,
            cells: record
                .iter()
                .take(MOST_CELLS + 1)
                .map(|cell| trimmed(cell, delimiter).to_owned())
                .collect(),
        }
    };
    let has_content =
        |row: &Row| row.cells.iter().any(|cell| !cell.is_empty()) && !is_comment(&row.cells);
    reader.into_records().flatten().map(row).filter(has_content)
}
