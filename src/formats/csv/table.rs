//! Numbers that go by the names in a header.

use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow, bail, ensure};

use super::cells::{DecimalMarks, SEPARATORS, is_comment, next_record, not_a_number, number, split};
use crate::formats::read_text;

const MOST_BYTES: u64 = 2_000_000_000;
/// Real rows reach the limit in bytes first.
const MOST_ROWS: usize = 50_000_000;
/// How far down the header may be, under titles and notes.
const HEADER_LINES: usize = 50;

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

    fn value_of(&self, cell: &str, row: usize) -> Result<f64> {
        let name = self.names[0];
        match number(cell) {
            Some(value) if value.is_finite() || value.is_nan() && self.has_gaps => Ok(value),
            _ if cell.is_empty() => bail!("row {row} has no value for `{name}`; fill it in or delete the row"),
            _ => bail!("row {row}: `{name}`: {}", not_a_number(cell)),
        }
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
    /// Other columns, blank rows, `#` comments and lines above the header are passed over.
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
        let lines = text.bytes().filter(|&byte| byte == b'\n').count();
        ensure!(lines <= MOST_ROWS, "it is over the limit of {} million rows", MOST_ROWS / 1_000_000);
        let header = find_header(text, columns)?;
        let (mut cells, mut rest, mut line) = (Vec::new(), header.rest, header.line + 1);
        let mut marks = DecimalMarks::default();
        while !rest.is_empty() {
            let (record, here) = (next_record(&mut rest), line);
            line += 1 + record.matches('\n').count();
            split(record, header.separator, &mut cells);
            if cells.iter().all(|cell| cell.is_empty()) || is_comment(cells[0]) || header.is_repeated(&cells, columns) {
                continue;
            }
            ensure!(
                cells.iter().skip(header.width).all(|cell| cell.is_empty()),
                "row {here} has {} cells and the header {}; if commas are decimal marks, separate with semicolons",
                cells.len(),
                header.width
            );
            let mut row = [f64::NAN; N];
            for ((value, column), place) in row.iter_mut().zip(columns).zip(header.places) {
                let cell = place.and_then(|place| cells.get(place).copied()).unwrap_or_default();
                *value = column.value_of(cell, here)?;
                marks.note(cell, here)?;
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

impl<const N: usize> Header<'_, N> {
    /// As it is where files have been joined.
    fn is_repeated(&self, cells: &[&str], columns: &[Column; N]) -> bool {
        let is_at = |place: usize, column: &Column| cells.get(place).is_some_and(|cell| column.is_called(cell));
        self.places.iter().zip(columns).all(|(place, column)| place.is_none_or(|place| is_at(place, column)))
    }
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
            ("t,lat_deg\n12:30,2", "row 2: `t`: \"12:30\" is not a plain number"),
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
