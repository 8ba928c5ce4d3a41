//! Tables of numbers, as programs write them and as spreadsheets save them.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail};

use super::read_text;

const MOST_BYTES: u64 = 2_000_000_000;
/// How far down the header may be, under titles and notes.
const HEADER_LINES: usize = 50;
/// A space stands for any run of white space.
const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

/// A column to read.
#[derive(Clone, Copy)]
pub struct Column {
    /// Its usual name, then others that it goes by. Case and punctuation do not count.
    names: &'static [&'static str],
    is_required: bool,
    has_gaps: bool,
}

impl Column {
    /// One that must be there, with a number in every row.
    pub const fn required(names: &'static [&'static str]) -> Self {
        Self { names, is_required: true, has_gaps: false }
    }

    /// One that reads as NaN where it is missing or empty.
    pub const fn optional(names: &'static [&'static str]) -> Self {
        Self { names, is_required: false, has_gaps: true }
    }

    /// The same, with NaN for its empty cells.
    pub const fn with_gaps(self) -> Self {
        Self { has_gaps: true, ..self }
    }

    fn is_called(&self, cell: &str) -> bool {
        fn letters(text: &str) -> impl Iterator<Item = char> {
            text.chars().filter(|letter| letter.is_alphanumeric()).map(|letter| letter.to_ascii_lowercase())
        }
        self.names.iter().any(|name| letters(name).eq(letters(cell)))
    }
}

/// The wanted columns of a file, in the order asked for.
pub struct Table<const N: usize> {
    path: PathBuf,
    pub rows: Vec<[f64; N]>,
    lines: Vec<usize>,
}

impl<const N: usize> Table<N> {
    /// Reads a file of up to 2 GB. Other columns, blank rows, `#` comments and lines above the header are passed over.
    pub fn read(path: &Path, columns: &[Column; N]) -> Result<Self> {
        let mut table = Self { path: path.into(), rows: Vec::new(), lines: Vec::new() };
        table.parse(&read_text(path, MOST_BYTES)?, columns).map_err(|error| anyhow!("{}: {error}", path.display()))?;
        Ok(table)
    }

    /// An error about a row, which names its line in the file.
    pub fn fault(&self, row: usize, cause: impl std::fmt::Display) -> anyhow::Error {
        anyhow!("{}: row {}: {cause}", self.path.display(), self.lines[row])
    }

    fn parse(&mut self, text: &str, columns: &[Column; N]) -> Result<()> {
        let header = find_header(text, columns)?;
        let (mut cells, mut rest, mut line) = (Vec::new(), header.rest, header.line + 1);
        let mut decimal_marks = [None; 2];
        while !rest.is_empty() {
            let (record, here) = (next_record(&mut rest), line);
            line += 1 + record.matches('\n').count();
            split(record, header.separator, &mut cells);
            let is_header_again = || {
                header.places.iter().zip(columns).all(|(place, column)| {
                    place.is_none_or(|place| cells.get(place).is_some_and(|cell| column.is_called(cell)))
                })
            };
            if cells.iter().all(|cell| cell.is_empty()) || is_comment(cells[0]) || is_header_again() {
                continue;
            }
            if cells.iter().skip(header.width).any(|cell| !cell.is_empty()) {
                bail!(
                    "row {here} has {} cells and the header {}; if commas are decimal marks, separate with semicolons",
                    cells.len(),
                    header.width
                );
            }
            let mut row = [f64::NAN; N];
            for ((value, column), place) in row.iter_mut().zip(columns).zip(header.places) {
                let (cell, name) =
                    (place.and_then(|place| cells.get(place).copied()).unwrap_or_default(), column.names[0]);
                if let Some(mark) = decimal_mark(cell) {
                    decimal_marks[usize::from(mark == ',')].get_or_insert(here);
                }
                *value = match number(cell) {
                    Some(value) if value.is_finite() || value.is_nan() && column.has_gaps => value,
                    _ if cell.is_empty() => bail!("row {here} has no value for `{name}`; fill it in or delete the row"),
                    _ => bail!(
                        "row {here}: `{name}` is {:?}, which is not a plain number; write it like -1234.5",
                        shortened(cell)
                    ),
                };
                if let [Some(point), Some(comma)] = decimal_marks {
                    bail!(
                        "row {comma} has a comma in a number and row {point} a point; use one decimal mark and no thousands separators"
                    );
                }
            }
            self.rows.push(row);
            self.lines.push(here);
        }
        if self.rows.is_empty() {
            bail!("there are no rows under the header");
        }
        Ok(())
    }
}

struct Header<'a, const N: usize> {
    line: usize,
    separator: char,
    width: usize,
    places: [Option<usize>; N],
    rest: &'a str,
}

fn find_header<'a, const N: usize>(text: &'a str, columns: &[Column; N]) -> Result<Header<'a, N>> {
    let required = || columns.iter().filter(|column| column.is_required);
    let (mut rest, mut cells, mut nearest) = (text, Vec::new(), (0, 0, ""));
    for line in 1..=HEADER_LINES {
        let record = next_record(&mut rest).trim_start_matches(['#', '%']);
        for separator in SEPARATORS {
            split(record, separator, &mut cells);
            let places_of =
                |column: &Column| (0..cells.len()).filter(|&place| column.is_called(cells[place])).collect::<Vec<_>>();
            let Some(missing) = required().find(|column| places_of(column).is_empty()) else {
                if let Some(twice) = columns.iter().find(|column| places_of(column).len() > 1) {
                    bail!("row {line} has two columns for `{}`; rename or delete one", twice.names[0]);
                }
                let places = columns.each_ref().map(|column| places_of(column).pop());
                return Ok(Header { line, separator, width: cells.len(), places, rest });
            };
            let found = required().filter(|column| !places_of(column).is_empty()).count();
            nearest = if found > nearest.0 { (found, line, missing.names[0]) } else { nearest };
        }
    }
    let wanted = required().map(|column| column.names[0]).collect::<Vec<_>>().join(",");
    match nearest {
        (0, ..) => bail!("there is no header; the first row must name the columns {wanted}"),
        (_, line, missing) => bail!("the header in row {line} has no column `{missing}`; it needs {wanted}"),
    }
}

/// Takes a line off the text, or several where a quoted cell runs over them.
fn next_record<'a>(text: &mut &'a str) -> &'a str {
    let mut quotes = Quotes::default();
    let end = text.char_indices().find(|&(_, letter)| !quotes.hides(letter) && letter == '\n').map(|(end, _)| end);
    // A quote that never closes must not swallow the rows after it.
    let end = end.or_else(|| text.find('\n').filter(|_| quotes.is_open)).unwrap_or(text.len());
    let record = &text[..end];
    *text = text.get(end + 1..).unwrap_or_default();
    record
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

fn split<'a>(record: &'a str, separator: char, cells: &mut Vec<&'a str>) {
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
fn is_comment(cell: &str) -> bool {
    let is_error = |rest: &str| {
        rest == "N/A"
            || rest.ends_with(['!', '?']) && !rest.contains(|letter: char| letter.is_lowercase() || letter == ' ')
    };
    cell.strip_prefix('#').is_some_and(|rest| !is_error(rest))
}

fn decimal_mark(cell: &str) -> Option<char> {
    cell.chars().rfind(|letter| matches!(letter, '.' | ','))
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
fn number(cell: &str) -> Option<f64> {
    let is_blank = || ["", "-", "na", "n/a", "#n/a", "null", "none"].iter().any(|word| cell.eq_ignore_ascii_case(word));

    cell.parse().ok().or_else(|| if is_blank() { Some(f64::NAN) } else { respelt(cell) })
}

fn shortened(cell: &str) -> &str {
    &cell[..cell.floor_char_boundary(40)]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Vec<[f64; 3]>> {
        let columns = [Column::required(&["t", "time"]), Column::required(&["lat_deg"]), Column::optional(&["h_m"])];
        let mut table = Table { path: PathBuf::new(), rows: Vec::new(), lines: Vec::new() };
        table.parse(text, &columns).map(|()| table.rows)
    }

    #[test]
    fn the_ways_of_saving_a_table_give_the_same_numbers() {
        for text in [
            "t,lat_deg,h_m\n1.5,-2,3\n4,5,6",
            "sep=;\nDrive 7;;\n\nTime;Lat (deg);H_M;\n1,5;\u{2212}2;3;\n;;;\n4;5;6;\n",
            "note,\"h_m\",\"t\",lat_deg\n\"a, \"\"b\"\"\nc\",3,\"1.5\",-2\n5\" off, 6 ,4E0,+5\n",
            "t\tlat_deg\th_m\n1.5\t-2\t3\nt\tlat_deg\th_m\n# parked\n4\t5\t6\n",
            "# t  lat_deg h_m\n 1.5  -2 3\n4 5 6\n",
        ] {
            assert_eq!(parse(text).unwrap(), [[1.5, -2.0, 3.0], [4.0, 5.0, 6.0]], "{text}");
        }
        assert_eq!(parse("t;lat_deg;h_m\n46.536,5;1 200,25;3").unwrap(), [[46_536.5, 1200.25, 3.0]]);
        assert!(parse("t,lat_deg,h_m\n1,2,\n3,4,#N/A\n5,6").unwrap().iter().all(|row| row[2].is_nan()));
    }

    #[test]
    fn what_cannot_be_read_is_named_by_row_and_cause() {
        for (text, cause) in [
            ("", "no header"),
            ("t,lat\n1,2", "row 1 has no column `lat_deg`"),
            ("t,time,lat_deg\n1,2,3", "two columns for `t`"),
            ("t,lat_deg\n", "no rows"),
            ("t,lat_deg\n1,2\n\n3,", "row 4 has no value for `lat_deg`"),
            ("t,lat_deg\n12:30,2", "row 2: `t` is \"12:30\""),
            ("t,lat_deg\n#REF!,2", "row 2: `t`"),
            ("t,lat_deg\nnan,2", "row 2: `t`"),
            ("t,lat_deg\n1,5,2,5", "row 2 has 4 cells"),
            ("t,lat_deg\n\"1,234\",2.5", "one decimal mark"),
        ] {
            let error = parse(text).unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }
}
