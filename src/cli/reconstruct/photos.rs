//! The times of the images in a folder.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};

use crate::formats::read_text;
use crate::geometry::Stamp;
use crate::sensors::camera::time_in_name;
use crate::system::images_in;

const TRIGGERS: &str = "times.csv";
const MOST_BYTES: u64 = 100_000_000;

/// In order of time. Those that have none are named and left out.
pub fn timed_images(folder: &Path) -> Result<Vec<(Stamp, PathBuf)>> {
    let list = folder.join(TRIGGERS);
    let (mut triggers, mut timed) = (if list.is_file() { triggers(&list)? } else { BTreeMap::new() }, Vec::new());
    for path in images_in(folder).with_context(|| format!("cannot read {}", folder.display()))? {
        let [name, stem] = [path.file_name(), path.file_stem()].map(|part| part.unwrap_or_default().to_string_lossy());
        match triggers.remove(&*name).or_else(|| time_in_name(&stem).map(Stamp)) {
            Some(time) => timed.push((time, path)),
            None => tracing::warn!("{} is left out: it has no time in its name or in {TRIGGERS}", path.display()),
        }
    }
    triggers.keys().for_each(|name| tracing::warn!("{} lists {name:?}, which is not there", list.display()));
    ensure!(!timed.is_empty(), "{} has no timed PNG or JPEG images; see docs/reconstruction.md", folder.display());
    timed.sort();
    Ok(timed)
}

/// Rows of a file's name and seconds, either way round, after any header.
fn triggers(list: &Path) -> Result<BTreeMap<String, Stamp>> {
    let mut triggers = BTreeMap::new();
    for (index, line) in read_text(list, MOST_BYTES)?.lines().enumerate() {
        let separator = [';', '\t'].into_iter().find(|&mark| line.contains(mark)).unwrap_or(',');
        let cells = || line.split(separator).map(|cell| cell.trim().trim_matches('"'));
        let is_name = |cell: &&str| [".png", ".jpg", ".jpeg"].iter().any(|end| cell.to_lowercase().ends_with(end));
        let Some(name) = cells().find(is_name).filter(|_| !line.starts_with('#')) else { continue };
        let seconds: Vec<f64> = cells().filter_map(|cell| cell.replace(',', ".").parse().ok()).collect();
        ensure!(
            seconds.len() == 1 && (0.0..9e9).contains(&seconds[0]),
            "{}: row {}: write a file's name and one time in seconds",
            list.display(),
            index + 1
        );
        triggers.insert(name.to_owned(), Stamp::from_s(seconds[0]));
    }
    Ok(triggers)
}
