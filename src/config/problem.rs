//! What is wrong with a config, and where.

use std::fmt;

/// Of a misspelling, on the Jaro-Winkler scale of 0 to 1.
const LEAST_LIKENESS: f64 = 0.8;

/// A fault at a dotted key, before it is known where that key was set.
#[derive(Debug)]
pub(super) struct Problem {
    pub key: String,
    pub text: String,
}

impl Problem {
    pub fn new(key: impl Into<String>, text: impl Into<String>) -> Self {
        Self { key: key.into(), text: text.into() }
    }
}

/// A message for the user: the file and line or the flag, the key, the fault and the likely fix.
#[derive(Debug)]
pub struct ConfigError(pub String);

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for ConfigError {}

/// The option that the user most likely meant.
pub(super) fn nearest<'a>(word: &str, options: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_lowercase().replace('-', "_");
    let likeness = |option: &str| strsim::jaro_winkler(&word, option);
    options
        .into_iter()
        .filter(|option| likeness(option) > LEAST_LIKENESS)
        .max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

/// Ends a message about a word that is not among `options`.
pub(super) fn suggest(word: &str, options: &[&str]) -> String {
    match nearest(word, options.iter().copied()) {
        Some(option) => format!("did you mean `{option}`?"),
        None if options.is_empty() => "nothing can be set here".into(),
        None => format!("the choices are {}", options.join(", ")),
    }
}
