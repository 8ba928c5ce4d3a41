//! A config file, and the lines that its faults are on.

use std::path::{Path, PathBuf};

use toml::Table;
use toml::de::DeTable;

use super::ConfigError;
use crate::formats::read_text;

const MOST_BYTES: u64 = 1_000_000;

#[derive(Clone)]
pub struct File {
    pub path: PathBuf,
    text: String,
}

impl File {
    pub fn read(path: &Path) -> Result<Self, ConfigError> {
        let text = read_text(path, MOST_BYTES).map_err(|error| ConfigError(format!("{error:#}")))?;
        Ok(Self { path: path.into(), text })
    }

    /// The line's number, from 1, and its text.
    fn line_at(&self, offset: usize) -> (usize, &str) {
        let before = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        (before + 1, self.text.lines().nth(before).unwrap_or_default().trim())
    }

    pub fn parse(&self) -> Result<Table, ConfigError> {
        self.text.parse().map_err(|error: toml::de::Error| {
            let (number, line) = self.line_at(error.span().map_or(0, |span| span.start));
            let code = line.split('#').next().unwrap_or_default();
            let is_decimal_comma =
                |three: &[u8]| three[0].is_ascii_digit() && three[1] == b',' && three[2].is_ascii_digit();
            let advice = if !code.is_ascii() {
                "retype it with plain quotes, spaces and minus signs"
            } else if error.message().contains("duplicate") {
                "keep only one"
            } else if code.as_bytes().windows(3).any(is_decimal_comma) {
                "write decimals with a point"
            } else {
                "write `key = value`, with text in quotes, numbers without units, and true or false in lower case"
            };
            let shown: String = code.trim().chars().take(80).filter(|letter| !letter.is_control()).collect();
            ConfigError(format!("{}:{number}: `{shown}`: {}; {advice}", self.path.display(), error.message().trim()))
        })
    }

    /// `FILE:LINE` of a key, or of as much of it as the file has.
    pub fn place_of(&self, key: &str) -> String {
        let document = DeTable::parse(&self.text).ok();
        let (mut table, mut offset) = (document.as_ref().map(|document| document.get_ref()), None);
        for part in key.split('.') {
            let Some((name, value)) = table.and_then(|table| table.iter().find(|(name, _)| name.get_ref() == part))
            else {
                break;
            };
            (table, offset) = (value.get_ref().as_table(), Some(name.span().start));
        }
        match offset {
            Some(offset) => format!("{}:{}", self.path.display(), self.line_at(offset).0),
            None => self.path.display().to_string(),
        }
    }
}
