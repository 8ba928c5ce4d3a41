//! Lines into cells, and cells into numbers.

use anyhow::{Result, bail};

/// A space stands for any run of white space.
pub const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];
/// A quoted note may run over this many lines.
const MOST_RECORD_LINES: usize = 20;
const SHOWN_BYTES: usize = 40;

/// Takes a line off the text, or several where a quoted cell runs over them.
pub fn next_record<'a>(text: &mut &'a str) -> &'a str {
    let (mut quotes, mut end) = (Quotes::default(), 0);
    let is_closed = text.split_inclusive('\n').take(MOST_RECORD_LINES).any(|line| {
        line.chars().for_each(|letter| _ = quotes.hides(letter));
        end += line.len();
        !quotes.is_open
    });
    if !is_closed {
        // A quote that never closes must not swallow the rows after it.
        end = text.split_inclusive('\n').next().map_or(0, str::len);
    }
    let record;
    (record, *text) = text.split_at(end);
    record.strip_suffix('\n').unwrap_or(record)
}

/// Follows quoting, which only the start of a cell can open: 5" in a note is an inch.
#[derive(Default)]
struct Quotes {
    is_open: bool,
    is_mid_cell: bool,
}

impl Quotes {
    fn hides(&mut self, letter: char) -> bool {
        match letter {
            '"' if self.is_open || !self.is_mid_cell => (self.is_open, self.is_mid_cell) = (!self.is_open, false),
            _ => self.is_mid_cell = !SEPARATORS.contains(&letter) || letter == ' ' && self.is_mid_cell,
        }
        self.is_open
    }
}

pub fn split<'a>(record: &'a str, separator: char, cells: &mut Vec<&'a str>) {
    let mut quotes = Quotes::default();
    let bare = |cell: &'a str| {
        cell.trim_matches(|letter: char| {
            letter.is_whitespace() || matches!(letter, '"' | '\'' | '\u{FEFF}' | '\u{200B}' | '\u{1A}')
        })
    };
    cells.clear();
    match separator {
        ' ' => cells.extend(record.split_whitespace().map(bare)),
        _ => cells.extend(record.split(|letter| !quotes.hides(letter) && letter == separator).map(bare)),
    }
}

/// Not a spreadsheet's error, such as #REF!, which stands where a value should.
pub fn is_comment(cell: &str) -> bool {
    let is_error = |rest: &str| {
        rest == "N/A"
            || rest.ends_with(['!', '?']) && !rest.contains(|letter: char| letter.is_lowercase() || letter == ' ')
    };
    cell.strip_prefix('#').is_some_and(|rest| !is_error(rest))
}

fn decimal_mark(cell: &str) -> Option<char> {
    cell.chars().rfind(|letter| matches!(letter, '.' | ','))
}

/// The first lines with a point and with a comma. In a file that has both, 1,234 could be a thousand or one.
#[derive(Default)]
pub struct DecimalMarks([Option<usize>; 2]);

impl DecimalMarks {
    pub fn note(&mut self, cell: &str, line: usize) -> Result<()> {
        if let Some(mark) = decimal_mark(cell) {
            self.0[usize::from(mark == ',')].get_or_insert(line);
        }
        if let [Some(point), Some(comma)] = self.0 {
            bail!(
                "row {comma} has a comma in a number and row {point} a point; use one decimal mark and no thousands \
                 separators"
            );
        }
        Ok(())
    }
}

/// A number with a decimal comma or a typographic minus, or with its thousands set apart by another mark than that.
fn respelt(cell: &str) -> Option<f64> {
    let mark = decimal_mark(cell);
    let (whole, fraction) = mark.and_then(|mark| cell.split_once(mark)).unwrap_or((cell, ""));
    let groups: Vec<_> = whole.split(['.', ',', ' ', '\'', '\u{A0}', '\u{202F}']).collect();
    let is_grouped = groups[1..].iter().all(|group| group.len() == 3);
    format!("{}.{fraction}", groups.concat()).replace('\u{2212}', "-").parse().ok().filter(|_| is_grouped)
}

/// NaN for the ways of saying that there is no value.
pub fn number(cell: &str) -> Option<f64> {
    let is_blank = || ["", "-", "na", "n/a", "#n/a", "null", "none"].iter().any(|word| cell.eq_ignore_ascii_case(word));
    cell.parse().ok().or_else(|| if is_blank() { Some(f64::NAN) } else { respelt(cell) })
}

pub fn not_a_number(cell: &str) -> String {
    format!("{:?} is not a plain number; write it like -1234.5", &cell[..cell.floor_char_boundary(SHOWN_BYTES)])
}
