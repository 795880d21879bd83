//! Tells the rows that sum a column up from those that are measurements.

use super::rows::{Row, is_gap, is_numeric};
use std::collections::VecDeque;

const WORDS: &str = "total totals subtotal sum summary mean average avg median min minimum max maximum count std stdev stddev \
    sd deviation variance summe gesamt gesamtergebnis ergebnis mittelwert durchschnitt anzahl standardabweichung \
    somme moyenne suma promedio media somma totale soma média totaal gemiddelde σ ∑";

/// So many rows at the end may be summaries.
const TAIL: usize = 8;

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
pub struct Labels {
    /// The column of the measurements.
    measured: usize,
    /// The first column is another than that, and has no unit. So it names the rows.
    has_names: bool,
    rows: u64,
    /// For each column, how many of its cells are words.
    words: Vec<u64>,
    /// The line of the last row that has no summary's word.
    last_plain: u64,
    /// How many rows begin with a number, an id, a date or a time of day, and the line of the last.
    numbered: u64,
    last_numbered: u64,
    /// The first row begins with an id.
    has_ids: bool,
    /// How many of the others come after that.
    after_numbered: u64,
    /// The summary's word in the row before, if it had one.
    last_word: Option<String>,
    first_word: Option<FirstWord>,
}

/// The first summary's word in a file.
struct FirstWord {
    word: String,
    line: u64,
    rows_before: u64,
    /// A summary's comes only once.
    recurs: bool,
}

fn is_numbering(cell: &str) -> bool {
    let is_word = |part: &str| part.chars().count() > 3;
    let is_date = || cell.split(' ').count() == 3 && cell.ends_with(|c: char| c.is_ascii_digit());
    cell.starts_with(|c: char| c.is_ascii_digit())
        && (is_numeric(cell) || is_date() || !cell.split(|c: char| !c.is_alphabetic()).any(is_word))
}

/// Such as `A17`.
fn is_id(cell: &str) -> bool {
    cell.ends_with(|c: char| c.is_ascii_digit()) && !cell.contains(' ') && !is_numbering(cell)
}

/// Each cell that is a word, with its column.
fn words(row: &Row, measured: usize) -> impl Iterator<Item = (usize, &String)> {
    let others = row
        .cells
        .iter()
        .enumerate()
        .filter(move |(at, _)| *at != measured);
    // Beyond the first few, a wide table has only more measurements.
    others.take(8).filter(|(_, cell)| {
        !is_gap(cell)
            && !cell.starts_with('#')
            && cell.contains(char::is_alphabetic)
            && (!has_digit(cell) || is_summary_word(cell))
    })
}

impl Labels {
    pub fn new(measured: usize, has_names: bool) -> Self {
        Self {
            measured,
            has_names,
            rows: 0,
            words: Vec::new(),
            last_plain: 0,
            numbered: 0,
            last_numbered: 0,
            has_ids: false,
            after_numbered: 0,
            last_word: None,
            first_word: None,
        }
    }

    /// Returns false if the row has a summary's word.
    pub fn add(&mut self, row: &Row) -> bool {
        let word = words(row, self.measured).find(|(_, cell)| is_summary_word(cell));
        let word = word.map(|(_, cell)| cell.clone());
        match (&word, &mut self.first_word) {
            (Some(word), Some(first)) => first.recurs |= *word == first.word,
            (Some(word), None) => {
                self.first_word = Some(FirstWord {
                    word: word.clone(),
                    line: row.line,
                    rows_before: self.rows,
                    recurs: false,
                });
            }
            (None, _) => {}
        }
        // Twice in a row it is a name, such as Max.
        if std::mem::replace(&mut self.last_word, word) != self.last_word
            && self.last_word.is_some()
        {
            return false;
        }
        self.rows += 1;
        self.last_plain = row.line;
        self.after_numbered += 1;
        // Among plain numbers, what looks like an id is rather a summary, such as `P95`.
        self.has_ids |= self.rows == 1 && is_id(&row.cells[0]);
        if is_numbering(&row.cells[0]) || (self.has_ids && is_id(&row.cells[0])) {
            self.numbered += 1;
            self.last_numbered = row.line;
            self.after_numbered = 0;
        }
        for (at, _) in words(row, self.measured) {
            self.words.resize(self.words.len().max(at + 1), 0);
            self.words[at] += 1;
        }
        true
    }

    /// Once every row has been added.
    pub fn kind(&self, row: &Row) -> Kind {
        let is_after_all = self.rows > 0 && row.line > self.last_plain;
        // The summaries that follow the first may have words that are not known here.
        let begins_the_tail = self.first_word.as_ref().is_some_and(|first| {
            let before = first.rows_before;
            first.line == row.line
                && !first.recurs
                && before >= 3
                && self.rows - before < before.min(TAIL as u64)
        });
        let mut kind = Kind::Measurement;
        for (at, cell) in words(row, self.measured).filter(|(_, cell)| is_summary_word(cell)) {
            let is_among_numbers = self
                .words
                .first()
                .is_none_or(|words| *words <= self.after_numbered.min(TAIL as u64))
                && self.numbered > 0;
            if at == 0 && is_among_numbers {
                return Kind::Summary;
            }
            let may_be_a_name = cell.chars().count() <= 3 || cell.contains(' ');
            let is_at_the_end = is_after_all || (begins_the_tail && at == 0 && !may_be_a_name);
            if is_at_the_end && (at < self.measured || self.measured == 0) {
                kind = Kind::Odd;
            }
        }
        let is_numbered_until_the_tail = self.numbered >= 3
            && self.numbered + self.after_numbered == self.rows
            && self.after_numbered <= TAIL as u64;
        if self.has_names && is_numbered_until_the_tail && row.line > self.last_numbered {
            return Kind::Odd;
        }
        kind
    }
}

/// Notices a value at the top or near the end that is the sum of the others.
#[derive(Default)]
pub struct Sums {
    first: Option<(u64, f64)>,
    /// The last few, each with its line.
    tail: VecDeque<(u64, f64)>,
    /// Of those before them: how many, and their sum.
    count: usize,
    sum: f64,
    zeros: usize,
}

impl Sums {
    pub fn add(&mut self, line: u64, value: f64) {
        self.first.get_or_insert((line, value));
        self.zeros += usize::from(value == 0.0);
        self.tail.push_back((line, value));
        if self.tail.len() > TAIL
            && let Some((_, value)) = self.tail.pop_front()
        {
            self.count += 1;
            self.sum += value;
        }
    }

    /// Its line.
    pub fn total(&self) -> Option<u64> {
        let (first_line, first) = self.first?;
        // A block that takes no time gives zeros and a few microseconds, which often add up by chance.
        if 2 * self.zeros > self.count + self.tail.len() {
            return None;
        }
        // Three or more that are at all alike add up to more than twice any one of them.
        let is_sum = |value: f64, sum: f64, count: usize, one: f64| {
            let rounding = if value.fract() == 0.0 {
                0.5_f64.min(value / 200.0)
            } else {
                0.0
            };
            count >= 3
                && value > 2.0 * one.abs()
                && (value - sum).abs() <= rounding.max(1e-4 * value)
        };
        let (mut count, mut sum, mut last) = (self.count, self.sum, first);
        for (at, &(_, value)) in self.tail.iter().enumerate() {
            let mut later = self.tail.range(at..);
            if let Some((line, _)) =
                later.find(|(_, total)| is_sum(*total, sum, count, last.max(first)))
            {
                return Some(*line);
            }
            count += 1;
            sum += value;
            last = value;
        }
        is_sum(first, sum - first, count - 1, last).then_some(first_line)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn total(values: &[f64]) -> Option<u64> {
        let mut sums = Sums::default();
        for (line, value) in (1..).zip(values) {
            sums.add(line, *value);
        }
        sums.total()
    }

    #[test]
    fn a_sum_is_found_among_measurements_and_not_among_zeros() {
        assert_eq!(total(&[10.0, 11.0, 0.0, 9.0, 30.0]), Some(5));
        assert_eq!(total(&[0.0, 0.007, 0.0, 0.0, 0.0, 0.007, 0.0]), None);
    }
}
