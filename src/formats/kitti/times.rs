//! KITTI's lists of times.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use chrono::NaiveDateTime;

use super::PERIOD_S;
use crate::formats::read_text;
use crate::geometry::Stamp;

const MOST_BYTES: u64 = 50_000_000;
/// In the year 2096, which leaves a [`Stamp`] room to count on.
const LATEST_S: f64 = 4e9;

/// Gives file number n the time on line n + 1; without a list of times, they come at 10 Hz.
pub fn timed_files(files: Vec<PathBuf>, list: &Path) -> Result<Vec<(Stamp, PathBuf)>> {
    let text = list.is_file().then(|| read_text(list, MOST_BYTES)).transpose()?;
    let lines: Option<Vec<_>> = text.as_ref().map(|text| text.lines().map(str::trim).collect());
    let timed = |(place, path): (usize, PathBuf)| {
        let Some(lines) = &lines else { return Ok((Stamp::from_s(PERIOD_S * place as f64), path)) };
        let number = path.file_stem().and_then(|stem| stem.to_str()?.parse().ok()).unwrap_or(place);
        let time = lines.get(number).and_then(|line| time(line)).with_context(|| {
            let (list, line, path) = (list.display(), number.saturating_add(1), path.display());
            format!("{list}:{line}: no time for {path}; write seconds, or 2011-09-26 13:04:41.65")
        })?;
        Ok((time, path))
    };
    files.into_iter().enumerate().map(timed).collect()
}

fn time(line: &str) -> Option<Stamp> {
    let time = match NaiveDateTime::parse_from_str(line, "%Y-%m-%d %H:%M:%S%.f") {
        Ok(date) => Stamp(date.and_utc().timestamp_nanos_opt()?),
        Err(_) => Stamp::from_s(line.parse().ok().filter(|seconds: &f64| seconds.is_finite())?),
    };
    (0.0..LATEST_S).contains(&time.as_s()).then_some(time)
}
