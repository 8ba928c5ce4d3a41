//! The numbered files of a recording on the disk, and the cap on their size.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};

use crate::formats::{Container, container_of, files_in};

pub const BYTES_PER_MB: f64 = 1e6;

pub struct Shelf {
    folder: PathBuf,
    stem: String,
    /// Whether the user named a file, which is then number 0.
    is_named: bool,
}

impl Shelf {
    pub fn new(to: &str) -> Self {
        let path = Path::new(to);
        match path.file_stem().filter(|_| to.ends_with(".mcap") && !path.is_dir()) {
            Some(stem) => {
                let folder = path.parent().filter(|folder| *folder != "").unwrap_or(Path::new("."));
                Self { folder: folder.into(), stem: stem.to_string_lossy().into(), is_named: true }
            }
            None => Self { folder: path.into(), stem: "clearway".into(), is_named: false },
        }
    }

    /// Files go by number and not by date, since a vehicle's computer often starts without knowing that.
    fn path(&self, number: u64) -> PathBuf {
        let suffix = if number == 0 { String::new() } else { format!("-{number:06}") };
        self.folder.join(format!("{}{suffix}.mcap", self.stem))
    }

    /// Those that exist, oldest first.
    fn numbers(&self) -> Vec<u64> {
        let number = |path: &PathBuf| {
            let suffix = path.file_stem()?.to_str()?.strip_prefix(&self.stem)?;
            let number = if suffix.is_empty() && self.is_named { 0 } else { suffix.strip_prefix('-')?.parse().ok()? };
            (self.path(number) == *path).then_some(number)
        };
        let mut numbers: Vec<_> = files_in(&self.folder, "mcap").iter().filter_map(number).collect();
        numbers.sort_unstable();
        numbers
    }

    /// Never overwrites.
    pub fn create_next(&self) -> io::Result<(PathBuf, File)> {
        fs::create_dir_all(&self.folder)?;
        let path = self.path(self.numbers().last().map_or(u64::from(!self.is_named), |last| last.saturating_add(1)));
        File::create_new(&path).map(|file| (path, file))
    }

    /// Deletes the oldest until the rest take no more than this. Only recordings of ours count, or are deleted.
    pub fn trim_to(&self, most_mb: f64) -> io::Result<()> {
        let mut total_mb = 0.0;
        for path in self.numbers().into_iter().rev().map(|number| self.path(number)) {
            if let Ok(Some(Container::Recording(_))) = container_of(&path) {
                total_mb += path.metadata()?.len() as f64 / BYTES_PER_MB;
                if total_mb > most_mb {
                    fs::remove_file(&path)?;
                    tracing::info!("deleted {}, to stay within record.most_mb", path.display());
                }
            }
        }
        Ok(())
    }

    pub fn free_mb(&self) -> io::Result<f64> {
        let disk = nix::sys::statvfs::statvfs(&self.folder)?;
        Ok(disk.blocks_available() as f64 * disk.fragment_size() as f64 / BYTES_PER_MB)
    }
}
