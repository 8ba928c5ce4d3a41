//! Numbers that go by their place in a line, so that no header is needed.

use anyhow::{Result, bail};

use super::cells::{DecimalMarks, is_comment, not_a_number, number, split};

/// The lines of a text that hold numbers.
pub struct Rows<'a> {
    /// The cells of the last line above them, which may name the columns.
    pub header: Vec<&'a str>,
    /// Each with its line's number. It has the numbers that the line starts with, up to the most asked for.
    pub rows: Vec<(usize, Vec<f64>)>,
}

impl<'a> Rows<'a> {
    /// Every row needs `least` numbers, which `wanted` describes. Titles, blank lines and comments are passed over.
    pub fn parse(text: &'a str, [least, most]: [usize; 2], wanted: &str) -> Result<Self> {
        let (mut found, mut marks) = (Self { header: Vec::new(), rows: Vec::new() }, DecimalMarks::default());
        for (line, record) in (1..).zip(text.lines()) {
            let (mut cells, may_be_decimal_commas) = cells_of(record);
            cells.drain(..cells.iter().take_while(|cell| cell.is_empty()).count());
            if cells.first().is_none_or(|first| is_comment(first)) {
                continue;
            }
            let finite = |cell: &&str| number(cell).filter(|value| value.is_finite());
            // A first row with a bad cell must not pass for a title, or all others would move up by one.
            let is_title = found.rows.is_empty() && 2 * cells.iter().filter_map(finite).count() < least;
            if is_title || cells == found.header {
                found.header = cells;
                continue;
            }
            let numbers: Vec<_> = cells.iter().take(most).map_while(finite).collect();
            match cells.get(numbers.len()) {
                Some(cell) if numbers.len() < least && !cell.is_empty() => bail!("line {line}: {}", not_a_number(cell)),
                _ if numbers.len() < least => {
                    bail!("line {line} starts with {} numbers; write {wanted}", numbers.len())
                }
                _ if may_be_decimal_commas && cells.get(least).and_then(finite).is_some() => {
                    bail!("line {line} has both commas and spaces between its numbers; write decimals with a point")
                }
                _ => cells[..numbers.len()].iter().try_for_each(|cell| marks.note(cell, line))?,
            }
            found.rows.push((line, numbers));
        }
        Ok(found)
    }
}

/// Also says whether both commas and spaces separate, as in `1,2 3,4`, which could be two numbers or four.
fn cells_of(record: &str) -> (Vec<&str>, bool) {
    let mut cells = Vec::new();
    let separator = [';', '|', ','].into_iter().find(|&mark| record.contains(mark)).unwrap_or(' ');
    split(record, separator, &mut cells);
    let is_spaced = |cell: &&str| cell.split_whitespace().nth(1).is_some_and(|second| number(second).is_some());
    if separator != ',' || record.contains('"') || !cells.iter().any(is_spaced) {
        return (cells, false);
    }
    if record.contains('\t') {
        // A spreadsheet's export, with decimal commas.
        split(record, '\t', &mut cells);
        return (cells, false);
    }
    (cells.iter().flat_map(|cell| cell.split_whitespace()).collect(), true)
}
