//! Tells the rows that sum a column up from those that are measurements, by their labels.

use super::rows::{Row, is_gap, is_numeric};
use std::collections::HashMap;

const WORDS: &str = "total totals subtotal sum summary mean average avg median min minimum max maximum count std stdev stddev \
    sd deviation variance summe gesamt gesamtergebnis ergebnis mittelwert durchschnitt anzahl standardabweichung \
    somme moyenne suma promedio media somma totale soma média totaal gemiddelde σ ∑";

/// So many rows at the end may be summaries.
pub const TAIL: usize = 8;
/// With more names than this in the first column, they are ids and no kinds of thing.
const MOST_KINDS: usize = 100;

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
    /// For each name in the first column, how many rows have it. It stops growing beyond [`MOST_KINDS`].
    kinds: HashMap<String, u64>,
    /// The line of the last row whose name an earlier one has, and how many rows come after it.
    last_repeat: u64,
    after_repeat: u64,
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
            kinds: HashMap::new(),
            last_repeat: 0,
            after_repeat: 0,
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
        self.add_kind(row);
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

    fn add_kind(&mut self, row: &Row) {
        self.after_repeat += 1;
        if let Some(count) = self.kinds.get_mut(&row.cells[0]) {
            *count += 1;
            self.last_repeat = row.line;
            self.after_repeat = 0;
        } else if self.has_names && self.kinds.len() <= MOST_KINDS {
            self.kinds.insert(row.cells[0].clone(), 1);
        }
    }

    /// Whether every row is of a kind that recurs, except this one and a few more at the end.
    fn is_alone_after_kinds(&self, row: &Row) -> bool {
        let is_in_the_tail = row.line > self.last_repeat
            && self.after_repeat <= TAIL as u64
            && self.rows - self.after_repeat >= 6
            && self.kinds.len() <= MOST_KINDS;
        let singles = self.kinds.values().filter(|count| **count == 1);
        is_in_the_tail
            && !is_numbering(&row.cells[0])
            && singles.count() as u64 == self.after_repeat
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
        if self.is_alone_after_kinds(row) {
            return Kind::Odd;
        }
        kind
    }
}
