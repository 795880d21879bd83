//! Measurements in CSV files, as loggers and spreadsheets save them. Rows are read one at a time, and never all held.

mod column;
mod heading;
mod notation;
mod rows;
mod summaries;
mod sums;
mod writing;

pub use writing::{text_cell, to_csv};

use crate::error::{Error, Result, some_of, suggest};
use crate::input::quantity::{Quantity, Unit};
use crate::input::source::Source;
use column::Column;
use heading::name_and_unit;
use notation::{Doubt, Evidence, Notation};
use rows::{MOST_CELLS, Row, is_gap, is_numeric, plain_number};
use std::path::Path;
use summaries::{Kind, Labels};
use sums::Sums;

/// The rows of data that show which columns have numbers.
const FIRST_ROWS: usize = 50;
const SUMMARIES_TOLD: usize = 8;
/// The CSV reader holds a whole line, at up to 30 times its size, before its cells can be counted.
const LONGEST_LINE_MB: usize = 2;

pub struct Table {
    path: String,
    text: String,
    delimiter: u8,
    /// With no cells and on line 0, if the file has none.
    heading: Row,
    first_rows: Vec<Row>,
}

/// The last lines that have digits. They are data, whatever titles stand above.
fn tail(text: &str, count: usize) -> Vec<&str> {
    let is_data =
        |line: &&str| line.contains(|c: char| c.is_ascii_digit()) && !line.starts_with("# ");
    text.lines().rev().filter(is_data).take(count).collect()
}

fn delimiter(text: &str) -> u8 {
    // Three are fooled by a footer, and many by the titles of a short file.
    let is_used = |delimiter: &u8| {
        [3, 9].into_iter().any(|count| {
            let tail = tail(text, count);
            let lines = tail
                .iter()
                .filter(|line| line.contains(char::from(*delimiter)));
            lines.count() * 2 > tail.len()
        })
    };
    [b';', b'\t', b'|']
        .into_iter()
        .find(is_used)
        .unwrap_or(b',')
}

/// In the column's unit, which the first cell sets if nothing has.
fn value_of(cell: &str, notation: Notation, unit: &mut Option<Unit>) -> Result<f64, String> {
    if let (Some(value), Some(_)) = (plain_number(cell), &unit) {
        return Ok(value);
    }
    let quantity = Quantity::parse(&notation.plain(cell))?;
    let unit = unit.get_or_insert_with(|| quantity.unit.clone());
    if quantity.unit.symbol.is_empty() {
        return Ok(quantity.value);
    }
    let misfit = || format!("`{cell}` does not fit a column with {}", unit.describe());
    quantity.value_in(unit).ok_or_else(misfit)
}

fn check_line_lengths(path: &Path, text: &str) -> Result<()> {
    let is_too_long = |part: &str| part.len() > LONGEST_LINE_MB * 1_000_000;
    for (index, line) in text.lines().enumerate() {
        // A lone carriage return also ends a row.
        if is_too_long(line) && line.split('\r').any(is_too_long) {
            let error = Error::input(format!("this line is longer than {LONGEST_LINE_MB} MB"))
                .at(format!("{}:{}", path.display(), index + 1));
            return Err(error.help("give each measurement a row of its own"));
        }
    }
    Ok(())
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        let text = Source::read(path)?.text;
        check_line_lengths(path, &text)?;
        let mut table = Self::with(path, delimiter(&text), text);
        for row in table.first_rows.iter().chain([&table.heading]) {
            table.check_width(row)?;
        }
        // One heading over rows like `1546,7`: the comma is a decimal one.
        if table.delimiter == b','
            && table.heading.cells.len() == 1
            && table.rows().any(|row| row.cells.len() == 2)
        {
            table = Self::with(path, b'\t', table.text);
        }
        if !table.rows().any(|row| row.has_numbers()) {
            return Err(Error::input(format!(
                "{} holds no rows of numbers",
                path.display()
            )));
        }
        Ok(table)
    }

    fn with(path: &Path, delimiter: u8, text: String) -> Self {
        let mut first_rows: Vec<Row> = rows::rows(&text, delimiter)
            .take(heading::TOP + FIRST_ROWS)
            .collect();
        let last = tail(&text, 1)
            .first()
            .and_then(|line| rows::rows(line, delimiter).next());
        let heading = heading::find(&first_rows, last.map_or(0, |row| row.cells.len()));
        let heading = heading.unwrap_or(Row {
            line: 0,
            cells: Vec::new(),
        });
        first_rows.retain(|row| row.line > heading.line);
        Self {
            path: path.display().to_string(),
            text,
            delimiter,
            heading,
            first_rows,
        }
    }

    fn rows(&self) -> impl Iterator<Item = Row> {
        rows::rows(&self.text, self.delimiter).skip_while(|row| row.line <= self.heading.line)
    }

    fn error(&self, line: u64, cause: impl Into<String>) -> Error {
        Error::input(cause).at(format!("{}:{line}", self.path))
    }

    fn position(&self, wanted: Option<&str>) -> Result<usize> {
        let headings = || self.heading.cells.iter().map(String::as_str);
        if let Some(wanted) = wanted {
            let named = |heading: &str| {
                [heading, name_and_unit(heading).0]
                    .iter()
                    .any(|name| name.to_lowercase() == wanted.to_lowercase())
            };
            let numbered = || wanted.parse::<usize>().ok()?.checked_sub(1);
            let missing = || {
                Error::input(format!("{} has no column `{wanted}`", self.path))
                    .help(suggest(wanted, headings()))
            };
            return headings()
                .position(named)
                .or_else(numbered)
                .ok_or_else(missing);
        }
        let width = self
            .first_rows
            .iter()
            .map(|row| row.cells.len())
            .max()
            .unwrap_or(0);
        let numeric = |at: &usize| {
            self.first_rows
                .iter()
                .any(|row| row.cells.get(*at).is_some_and(|cell| is_numeric(cell)))
        };
        match (0..width).filter(numeric).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            _ if self.heading.cells.is_empty() => Err(Error::input(format!(
                "{} has no heading, and its commas may be decimal or part columns",
                self.path
            ))
            .help("add a heading row, or give the column's number with `column`")),
            _ => Err(Error::input(format!(
                "{} has several columns of numbers: {}",
                self.path,
                some_of(&self.heading.cells)
            ))
            .help("name one with `column`")),
        }
    }

    fn check_width(&self, row: &Row) -> Result<()> {
        if row.cells.len() <= MOST_CELLS {
            return Ok(());
        }
        let error = self.error(
            row.line,
            format!("this row has more than {MOST_CELLS} cells"),
        );
        Err(error.help("give each measurement a row of its own"))
    }

    fn check_shape(&self, row: &Row) -> Result<()> {
        self.check_width(row)?;
        if row.has_swallowed_rows(self.delimiter, self.heading.cells.len()) {
            let error = self.error(
                row.line,
                "a quote in this row is not closed, and takes in the rows after it",
            );
            return Err(error.help("close it or remove it"));
        }
        let width = self.heading.cells.len();
        let beyond = row
            .cells
            .get(width..)
            .filter(|_| width > 0)
            .unwrap_or_default();
        // An empty cell more is no fault where every row has it, or where no cell has moved.
        let is_shifted = !beyond.is_empty()
            && self.first_rows.iter().any(|row| row.cells.len() == width)
            && is_numeric(&row.cells[width - 1])
            && self.delimiter == b',';
        if beyond.iter().any(|cell| !cell.is_empty()) || is_shifted {
            let error = self.error(row.line, "this row has more cells than the heading");
            return Err(error.help(
                "with decimal commas or thousands separators, part the columns by semicolons",
            ));
        }
        Ok(())
    }

    /// The unit that the heading or the plant file gives.
    fn unit(&self, at: usize, stated: Option<&Unit>) -> Result<Option<Unit>> {
        let heading = self.heading.cells.get(at).map_or("", String::as_str);
        match (name_and_unit(heading).1, stated) {
            (Some(own), Some(stated)) if own.factor_to(stated) != Some(1.0) && own.is_time() => {
                let cause = format!(
                    "the heading `{heading}` disagrees with {}",
                    stated.describe()
                );
                Err(self.error(self.heading.line, cause))
            }
            (own, stated) => Ok(own.or(stated.cloned())),
        }
    }

    fn has_unit(&self, at: usize) -> bool {
        let heading = self.heading.cells.get(at);
        heading.is_some_and(|heading| name_and_unit(heading).1.is_some())
    }

    /// Whether this is `1,546` with no quotes, whose last digits have gone into a column that is not for numbers.
    fn is_split(&self, row: &Row, at: usize) -> bool {
        let number = |row: &Row, at: usize| plain_number(row.cells.get(at)?);
        let is_group = |cell: &String| cell.split('.').next().is_some_and(|whole| whole.len() == 3);
        let rows = &self.first_rows;
        self.delimiter == b','
            && row.cells.get(at + 1).is_some_and(is_group)
            && number(row, at + 1).is_some()
            && !row.cells[at].contains('.')
            && !self.has_unit(at + 1)
            && number(row, at).is_some_and(|own| {
                rows.iter().any(|other| {
                    number(other, at + 1).is_none() && number(other, at) > Some(30.0 * own)
                })
            })
    }

    /// Reads the column once to learn how it is written.
    fn survey(&self, at: usize) -> Result<(Labels, Notation)> {
        let mut labels = Labels::new(at, at > 0 && !self.has_unit(0));
        let mut evidence = Evidence::default();
        for row in self.rows() {
            self.check_shape(&row)?;
            if self.is_split(&row, at) {
                let error = self.error(
                    row.line,
                    "a thousands separator seems to have split a number in this row",
                );
                return Err(error.help("save the numbers without thousands separators"));
            }
            if let Some(cell) = row.cells.get(at).filter(|cell| !is_gap(cell))
                && labels.add(&row)
            {
                evidence.add(row.line, cell);
            }
        }
        for row in &self.first_rows {
            let others = row
                .cells
                .iter()
                .enumerate()
                .filter(|(other, _)| *other != at);
            for (_, cell) in others {
                evidence.add_neighbour(cell);
            }
        }
        let (notation, doubt) =
            evidence
                .notation(self.delimiter)
                .map_err(|Doubt { line, words }| {
                    self.error(line, words)
                        .help("save the numbers without thousands separators")
                })?;
        if let Some(Doubt { line, words }) = doubt {
            tracing::warn!("{}:{line}: {words}", self.path);
        }
        Ok((labels, notation))
    }

    fn summary_error(&self, line: u64, sign: &str) -> Error {
        self.error(
            line,
            format!("{sign}, so it may be a summary and no measurement"),
        )
        .help("remove the row, or begin it with `# `")
    }

    /// The column of that heading or number, or else the only one with numbers. Gaps are passed over.
    pub fn column(&self, wanted: Option<&str>, stated: Option<&Unit>) -> Result<Column> {
        let at = self.position(wanted)?;
        let mut unit = self.unit(at, stated)?;
        let (labels, notation) = self.survey(at)?;
        let mut column = Column::new(format!("column {} of {}", at + 1, self.path));
        let (mut sums, mut summaries) = (Sums::default(), Vec::new());
        for row in self.rows() {
            let Some(cell) = row.cells.get(at).filter(|cell| !is_gap(cell)) else {
                continue;
            };
            match labels.kind(&row) {
                Kind::Measurement => {
                    let value = value_of(cell, notation, &mut unit)
                        .map_err(|cause| self.error(row.line, cause))?;
                    sums.add(row.line, value);
                    column.add(row.line, value);
                }
                Kind::Summary if summaries.len() < SUMMARIES_TOLD => {
                    summaries.push(row.line.to_string())
                }
                Kind::Summary => {}
                Kind::Odd => {
                    return Err(
                        self.summary_error(row.line, "this row is labelled unlike the others")
                    );
                }
            }
        }
        if !summaries.is_empty() {
            tracing::warn!(
                "{}:{}: passing over rows that sum the others up",
                self.path,
                summaries.join(", ")
            );
        }
        if let Some(line) = sums.total() {
            return Err(self.summary_error(line, "this value is the sum of the others"));
        }
        if let Some((line, figure)) = sums.other_figure() {
            let sign = format!("this value is unlike the others, and is their {figure}");
            return Err(self.summary_error(line, &sign));
        }
        column.unit = unit.unwrap_or(column.unit);
        Ok(column)
    }

    /// The rows that have a value in every one of these columns, each of which goes by either of two headings.
    pub fn cycles(&self, columns: &[[String; 2]], unit: &Unit) -> Result<Vec<Vec<f64>>> {
        let mut rows: std::collections::BTreeMap<u64, Vec<f64>> = std::collections::BTreeMap::new();
        for [long, short] in columns {
            let mut column = self.column(
                Some(if self.position(Some(long)).is_ok() {
                    long
                } else {
                    short
                }),
                None,
            )?;
            if column.unit.symbol.is_empty() {
                column.unit = unit.clone();
            }
            for (line, value) in column.values_in(unit)? {
                rows.entry(line).or_default().push(value);
            }
        }
        Ok(rows
            .into_values()
            .filter(|row| row.len() == columns.len())
            .collect())
    }
}
