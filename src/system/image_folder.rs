//! A folder that another program saves images into, as a link.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Link, Received, now};
use crate::geometry::Stamp;
use crate::sensors::camera::pieces::{Cutter, FILE};
use crate::sensors::camera::{MOST_FRAME_BYTES, time_in_name};

const LOOK_EVERY_S: f64 = 0.05;
/// A file that has not changed for this long is taken to be whole.
const SETTLED: Duration = Duration::from_millis(40);

/// The PNG and JPEG files in a folder, but for hidden ones.
pub fn images_in(folder: &Path) -> io::Result<BTreeSet<PathBuf>> {
    let is_image = |path: &PathBuf| {
        let has = |wanted| path.extension().is_some_and(|end| end.eq_ignore_ascii_case(wanted));
        let is_hidden = path.file_name().is_some_and(|name| name.as_encoded_bytes().starts_with(b"."));
        ["png", "jpg", "jpeg"].into_iter().any(has) && !is_hidden
    };
    Ok(fs::read_dir(folder)?.flatten().map(|entry| entry.path()).filter(is_image).collect())
}

pub struct ImageFolder {
    folder: PathBuf,
    known: BTreeSet<PathBuf>,
    next_look: Stamp,
    frame: Cutter,
}

impl ImageFolder {
    /// What is there already is old, and is passed over.
    pub fn open(folder: &Path) -> io::Result<Self> {
        let frame = Cutter { format: FILE, ..Cutter::default() };
        Ok(Self { folder: folder.into(), known: images_in(folder)?, next_look: now(), frame })
    }

    /// Loads the newest image that has not been seen, and says how many were skipped.
    fn look(&mut self) -> io::Result<u32> {
        let present = images_in(&self.folder)?;
        self.known.retain(|path| present.contains(path));
        let age = |path: &Path| Some(path.metadata().ok()?.modified().ok()?.elapsed().unwrap_or(SETTLED));
        let aged = present.difference(&self.known).filter_map(|path| Some((age(path)?, path.clone())));
        let mut fresh: Vec<_> = aged.filter(|(age, _)| *age >= SETTLED).collect();
        fresh.sort();
        let Some((age, path)) = fresh.first() else { return Ok(0) };
        let frame = &mut self.frame;
        (frame.taken, frame.sent) = (now().plus_s(-age.as_secs_f64()), 0);
        frame.utc_ns = path.file_stem().and_then(|stem| time_in_name(stem.to_str()?));
        frame.bytes.clear();
        let read = File::open(path).and_then(|file| file.take(MOST_FRAME_BYTES as u64).read_to_end(&mut frame.bytes));
        if let Err(error) = read {
            tracing::warn!("cannot read {}: {error}", path.display());
        }
        let skipped = fresh.len() as u32 - 1;
        self.known.extend(fresh.into_iter().map(|(_, path)| path));
        Ok(skipped)
    }
}

impl Link for ImageFolder {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<Option<Received>> {
        let mut dropped = 0;
        if self.frame.sent == self.frame.bytes.len() {
            std::thread::sleep(timeout);
            if now() >= self.next_look {
                dropped = self.look()?;
                self.next_look = now().plus_s(LOOK_EVERY_S);
            }
        }
        let arrived = now();
        Ok(self.frame.next(buffer, arrived).map(|len| Received { dropped, ..Received::new(len, arrived) }))
    }

    fn write(&mut self, _bytes: &[u8]) -> io::Result<()> {
        Ok(())
    }
}
