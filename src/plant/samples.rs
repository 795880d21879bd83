//! Measurements in CSV files, as loggers and spreadsheets save them.

use crate::error::{Error, Result, some_of, suggest};
use crate::input::quantity::{Quantity, Unit, comma_is_ambiguous, split_number};
use crate::input::source::Source;
use std::path::Path;

struct Row {
    line: u64,
    cells: Vec<String>,
}

pub struct Table {
    path: String,
    delimiter: u8,
    header: Vec<String>,
    rows: Vec<Row>,
}

pub struct Column {
    name: String,
    pub unit: Unit,
    /// Each with its line.
    values: Vec<(u64, f64)>,
}

fn is_numeric(cell: &str) -> bool {
    let (digits, unit) = split_number(cell);
    let is_number = digits.contains(|c: char| c.is_ascii_digit())
        && unit.len() <= 4
        && !unit.contains(|c: char| c.is_ascii_digit());
    (is_number && !digits.trim_start_matches('-').contains('-')
        || Quantity::parse(cell).is_ok_and(|q| q.unit.is_time()))
        || digits.parse::<f64>().is_ok() && unit.is_empty()
}

/// Not a spreadsheet's error value, such as `#N/A` or `#DIV/0!`, nor `#` as the heading of a column of row numbers.
fn is_comment(cells: &[String]) -> bool {
    let is_value =
        |rest: &str| !rest.contains(|c: char| c.is_lowercase() || c == ' ' || c == '-' || c == '=');
    cells[0]
        .strip_prefix('#')
        .is_some_and(|rest| (rest.is_empty() && cells.len() == 1) || !is_value(rest))
}

/// Joins a row of names to the row of units below it.
fn with_units(names: &[String], units: &[String]) -> Option<Vec<String>> {
    let bare = |cell: &str| cell.trim_matches(['(', ')', '[', ']']).to_owned();
    let is_unit = |cell: &String| Unit::parse(&bare(cell)).is_time();
    let is_row_of_units =
        units.iter().any(is_unit) && units.iter().all(|cell| bare(cell).chars().count() <= 4);
    let join = |(name, unit): (&String, &String)| match bare(unit) {
        unit if unit.is_empty() || name_and_unit(name).1.is_some() => name.clone(),
        unit => format!("{name} ({unit})"),
    };
    (is_row_of_units && names.len() == units.len() && names.len() > 1)
        .then(|| names.iter().zip(units).map(join).collect())
}

fn split(text: &str, delimiter: u8) -> Vec<Row> {
    let mut reader = csv::ReaderBuilder::new()
        .delimiter(delimiter)
        .has_headers(false)
        .flexible(true)
        .from_reader(text.as_bytes());
    let row = |record: csv::StringRecord| {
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
            cells: record.iter().map(|cell| cell.trim().to_owned()).collect(),
        }
    };
    let has_content =
        |row: &Row| row.cells.iter().any(|cell| !cell.is_empty()) && !is_comment(&row.cells);
    reader
        .records()
        .flatten()
        .map(row)
        .filter(has_content)
        .collect()
}

/// `CP (ms)`, `CP [ms]` and `CP_ms` all give `CP` and the unit.
fn name_and_unit(heading: &str) -> (&str, Option<Unit>) {
    if let Some((name, unit)) = heading
        .strip_suffix([')', ']'])
        .and_then(|open| open.rsplit_once(['(', '[']))
    {
        return (name.trim(), Some(Unit::parse(unit.trim())));
    }
    let is_unit =
        |symbol: &str| Unit::parse(symbol).is_time() && !["min", "d", "h"].contains(&symbol);
    match heading
        .rsplit_once(['_', ' ', '/'])
        .unwrap_or(("", heading))
    {
        (name, symbol) if is_unit(symbol) => (name.trim(), Some(Unit::parse(symbol))),
        _ => (heading, None),
    }
}

impl Table {
    pub fn read(path: &Path) -> Result<Self> {
        let source = Source::read(path)?;
        let text = source.text.replace("\r\n", "\n").replace('\r', "\n");
        // The last rows are data, whatever titles stand above.
        let tail: Vec<&str> = text
            .lines()
            .rev()
            .filter(|line| line.contains(|c: char| c.is_ascii_digit()))
            .take(3)
            .collect();
        let used = |delimiter: &u8| {
            tail.iter()
                .filter(|line| line.contains(char::from(*delimiter)))
                .count()
                * 2
                > tail.len()
        };
        let table = Self::with(
            path,
            &text,
            [b';', b'\t', b'|'].into_iter().find(used).unwrap_or(b','),
        )?;
        // One heading over rows like `1546,7`: the comma is a decimal one.
        let is_single = table.delimiter == b','
            && table.header.len() == 1
            && table.rows.iter().any(|row| row.cells.len() == 2);
        if is_single {
            Self::with(path, &text, b'\t')
        } else {
            Ok(table)
        }
    }

    fn with(path: &Path, text: &str, delimiter: u8) -> Result<Self> {
        let mut rows = split(text, delimiter);
        let numbers = |row: &Row| row.cells.iter().filter(|cell| is_numeric(cell)).count();
        let is_words = |row: &Row| numbers(row) == 0;
        // The heading is the last row of words with numbers straight after it, near the top and as wide as they are.
        let fits =
            |at: usize| is_words(&rows[at]) && rows.get(at + 1).is_some_and(|next| !is_words(next));
        let width = rows.last().map_or(0, |row| row.cells.len());
        let candidates: Vec<usize> = (0..rows.len().min(30)).filter(|&at| fits(at)).collect();
        let heading = candidates
            .iter()
            .find(|&&at| {
                rows[at]
                    .cells
                    .iter()
                    .filter(|cell| !cell.is_empty())
                    .count()
                    >= width
            })
            .or(candidates.first());
        let heading = heading.copied().filter(|&at| {
            at == 0
                || rows[..at]
                    .iter()
                    .all(|row| row.cells.first().is_none_or(|cell| !is_numeric(cell)))
        });
        let joined =
            heading.and_then(|at| with_units(&rows[at.checked_sub(1)?].cells, &rows[at].cells));
        let last = heading
            .and_then(|at| rows.drain(..=at).next_back())
            .map(|row| row.cells);
        let header = joined.or(last).unwrap_or_default();
        if rows.iter().all(is_words) {
            return Err(Error::input(format!(
                "{} holds no rows of numbers",
                path.display()
            )));
        }
        Ok(Self {
            path: path.display().to_string(),
            delimiter,
            header,
            rows,
        })
    }

    fn position(&self, wanted: Option<&str>) -> Result<usize> {
        let headings = || self.header.iter().map(String::as_str);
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
            .rows
            .iter()
            .map(|row| row.cells.len())
            .max()
            .unwrap_or(0);
        let numeric = |at: &usize| {
            self.rows
                .iter()
                .take(50)
                .any(|row| row.cells.get(*at).is_some_and(|cell| is_numeric(cell)))
        };
        match (0..width).filter(numeric).collect::<Vec<_>>()[..] {
            [only] => Ok(only),
            _ if self.header.is_empty() => Err(Error::input(format!(
                "{} has no heading, and its commas may be decimal or part columns",
                self.path
            ))
            .help("add a heading row, or give the column's number with `column`")),
            _ => Err(Error::input(format!(
                "{} has several columns of numbers: {}",
                self.path,
                some_of(&self.header)
            ))
            .help("name one with `column`")),
        }
    }

    /// The column of that heading or number, or else the only one with numbers. Empty cells are passed over.
    pub fn column(&self, wanted: Option<&str>, stated: Option<&Unit>) -> Result<Column> {
        let at = self.position(wanted)?;
        let heading = self.header.get(at).map_or("", String::as_str);
        let bad = |row: &Row, cause: String| {
            Error::input(cause).at(format!("{}:{}", self.path, row.line))
        };
        let mut unit = match (name_and_unit(heading).1, stated) {
            (Some(own), Some(stated)) if own.factor_to(stated) != Some(1.0) && own.is_time() => {
                return Err(Error::input(format!(
                    "the heading `{heading}` in {} disagrees with {}",
                    self.path,
                    stated.describe()
                )));
            }
            (own, stated) => own.or(stated.cloned()),
        };
        let cells = || {
            self.rows
                .iter()
                .filter_map(|row| Some((row, row.cells.get(at).filter(|cell| !cell.is_empty())?)))
        };
        let shows_decimal_comma = |cell: &str| {
            !cell.contains('.') && cell.contains(',') && !comma_is_ambiguous(split_number(cell).0)
        };
        let decimal_comma = cells().any(|(_, cell)| shows_decimal_comma(cell))
            || (self.delimiter == b';' && cells().all(|(_, cell)| !cell.contains('.')));
        let decimal_point = !decimal_comma && cells().any(|(_, cell)| cell.contains('.'));
        let mut values = Vec::new();
        for (row, cell) in cells() {
            if !self.header.is_empty()
                && row
                    .cells
                    .iter()
                    .skip(self.header.len())
                    .any(|cell| !cell.is_empty())
            {
                return Err(bad(row, "this row has more cells than the heading".into())
                    .help("with decimal commas, part the columns by semicolons"));
            }
            let text = match cell {
                _ if decimal_comma
                    && !cell.contains(',')
                    && comma_is_ambiguous(&split_number(cell).0.replace('.', ",")) =>
                {
                    return Err(bad(
                        row,
                        format!(
                            "the point in `{cell}` is ambiguous, since other rows have a decimal comma"
                        ),
                    ));
                }
                _ if decimal_comma && !cell.contains('.') => cell.replace(',', "."),
                _ if decimal_point && comma_is_ambiguous(split_number(cell).0) => {
                    cell.replace(',', "")
                }
                _ => cell.clone(),
            };
            let quantity = Quantity::parse(&text).map_err(|cause| bad(row, cause))?;
            let unit = unit.get_or_insert_with(|| quantity.unit.clone());
            let value = if quantity.unit.symbol.is_empty() {
                Some(quantity.value)
            } else {
                quantity.value_in(unit)
            };
            values.push((
                row.line,
                value.ok_or_else(|| {
                    bad(
                        row,
                        format!("`{cell}` does not fit a column with {}", unit.describe()),
                    )
                })?,
            ));
        }
        Ok(Column {
            name: format!("column {} of {}", at + 1, self.path),
            unit: unit.unwrap_or_else(|| Unit::parse("")),
            values,
        })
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

impl Column {
    /// Each with its line.
    pub fn values_in(&self, unit: &Unit) -> Result<Vec<(u64, f64)>> {
        let mismatch = || {
            Error::input(format!(
                "{} has {}, but {} is needed",
                self.name,
                self.unit.describe(),
                unit.describe()
            ))
            .help(
                "put the unit in the heading, as in `latency (ms)`, or give it with the key `unit`",
            )
        };
        let factor = self.unit.factor_to(unit).ok_or_else(mismatch)?;
        Ok(self
            .values
            .iter()
            .map(|(line, value)| (*line, value * factor))
            .collect())
    }
}

/// A cell that a spreadsheet will not take for a formula.
pub fn text_cell(text: &str) -> String {
    if text.starts_with(['=', '+', '-', '@', '\t', '\r']) {
        format!("'{text}")
    } else {
        text.into()
    }
}

pub fn to_csv(rows: impl IntoIterator<Item = Vec<String>>) -> Vec<u8> {
    let mut writer = csv::WriterBuilder::new()
        .flexible(true)
        .from_writer(Vec::new());
    // Writing to memory cannot fail.
    rows.into_iter()
        .for_each(|row| _ = writer.write_record(row));
    writer.into_inner().unwrap_or_default()
}
