//! Finds the heading among the titles, units and gaps at the top of a file.

use super::rows::{Row, is_gap, is_numeric};
use crate::input::quantity::Unit;

/// It is looked for in so many rows.
pub const TOP: usize = 30;

/// `CP (ms)`, `CP [ms]` and `CP_ms` all give `CP` and the unit.
pub fn name_and_unit(heading: &str) -> (&str, Option<Unit>) {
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

fn filled(row: &Row) -> usize {
    row.cells.iter().filter(|cell| !is_gap(cell)).count()
}

/// Of the rows of words that come straight before row `end`. The last may be data with a gap where its number belongs.
fn likeliest_before(top: &[Row], end: usize) -> Option<usize> {
    let words = (0..end).rev().take_while(|&at| !top[at].has_numbers());
    let has_unit = |row: &Row| row.cells.iter().any(|cell| name_and_unit(cell).1.is_some());
    let is_units = |at: usize| at > 0 && with_units(&top[at - 1].cells, &top[at].cells).is_some();
    let candidates = words.filter(|&at| filled(&top[at]) > 0);
    // Of equals, the last.
    candidates.max_by_key(|&at| {
        let row = &top[at];
        let is_title =
            filled(row) < top[end].cells.len().min(2) && filled(row) < filled(&top[end - 1]);
        (!is_title, is_units(at), has_unit(row), filled(row), at)
    })
}

/// With any row of units joined to it. `width` is that of the rows of data.
pub fn find(top: &[Row], width: usize) -> Option<Row> {
    let ends = (1..top.len().min(TOP + 1)).filter(|&at| top[at].has_numbers());
    let candidates: Vec<usize> = ends.filter_map(|end| likeliest_before(top, end)).collect();
    let at = *candidates
        .iter()
        .find(|&&at| filled(&top[at]) >= width)
        .or(candidates.first())?;
    if top[..at].iter().any(|row| is_numeric(&row.cells[0])) {
        return None;
    }
    let joined = at
        .checked_sub(1)
        .and_then(|above| with_units(&top[above].cells, &top[at].cells));
    Some(Row {
        line: top[at].line,
        cells: joined.unwrap_or_else(|| top[at].cells.clone()),
    })
}
