//! Tells the rows that sum a column up from those that are measurements.

use super::rows::{Row, is_gap};

const WORDS: &str = "total totals subtotal sum summary mean average avg median min minimum max maximum count std stdev stddev \
    sd deviation variance summe gesamt gesamtergebnis ergebnis mittelwert durchschnitt anzahl standardabweichung \
    somme moyenne suma promedio media somma totale soma média totaal gemiddelde σ ∑";

fn is_summary_word(cell: &str) -> bool {
    let lower = cell.to_lowercase();
    let mut words = lower.split(|c: char| !c.is_alphanumeric() && c != '∑');
    lower.len() < 40 && words.any(|word| WORDS.split(' ').any(|known| known == word))
}

fn has_digit(cell: &str) -> bool {
    cell.contains(|c: char| c.is_ascii_digit())
}

#[derive(Debug, PartialEq)]
pub enum Kind {
    Measurement,
    Summary,
    /// It has a word where the others have a number, a date or nothing.
    Odd,
}

/// What the cells before the measured one are like. That is where a summary has its label.
#[derive(Default)]
pub struct Labels {
    rows: u64,
    /// For each column, how many of its cells are words.
    words: Vec<u64>,
    /// The line of the last row that has no summary's word.
    last_plain: u64,
}

/// Each cell that is a word, with its column.
fn words(row: &Row, measured: usize) -> impl Iterator<Item = (usize, &String)> {
    let others = row
        .cells
        .iter()
        .enumerate()
        .filter(move |(at, _)| *at != measured);
    // Beyond the first few, a wide table has only more measurements.
    others
        .take(8)
        .filter(|(_, cell)| !is_gap(cell) && !cell.starts_with('#') && !has_digit(cell))
}

impl Labels {
    pub fn add(&mut self, row: &Row, measured: usize) {
        if words(row, measured).any(|(_, cell)| is_summary_word(cell)) {
            return;
        }
        self.rows += 1;
        self.last_plain = row.line;
        for (at, _) in words(row, measured) {
            self.words.resize(self.words.len().max(at + 1), 0);
            self.words[at] += 1;
        }
    }

    pub fn kind(&self, row: &Row, measured: usize) -> Kind {
        let is_after_all = self.rows > 0 && row.line > self.last_plain;
        let mut kind = Kind::Measurement;
        for (at, cell) in words(row, measured) {
            let words_there = self.words.get(at).copied().unwrap_or(0);
            let is_label = at < measured || (measured == 0 && is_after_all);
            match is_summary_word(cell) {
                true if at == 0 && words_there == 0 && self.rows > 0 => return Kind::Summary,
                true if is_label && is_after_all => kind = Kind::Odd,
                false
                    if at == 0
                        && words_there == 1
                        && self.rows > 2
                        && row.line == self.last_plain =>
                {
                    kind = Kind::Odd;
                }
                _ => {}
            }
        }
        kind
    }
}

/// Notices a value that is the sum of those above it.
#[derive(Default)]
pub struct Sums {
    count: u64,
    sum: f64,
    largest: f64,
    /// The line of the last such value, and how many came before it.
    found: Option<(u64, u64)>,
}

impl Sums {
    pub fn add(&mut self, line: u64, value: f64) {
        if self.count >= 3 && value > 2.0 * self.largest && (value - self.sum).abs() <= 1e-4 * value
        {
            self.found = Some((line, self.count));
        }
        self.count += 1;
        self.sum += value;
        self.largest = self.largest.max(value);
    }

    /// Its line, if it is among the last few. Elsewhere it is chance.
    pub fn total(&self) -> Option<u64> {
        let (line, before) = self.found?;
        (self.count - before <= 5).then_some(line)
    }
}
