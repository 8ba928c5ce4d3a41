//! Writing a file so that half of one is never left under its name.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;

use anyhow::{Context, Result};

/// Writes beside `path`, then renames. A pipe, a device or a link is written in place, since renaming would replace it.
pub fn write_whole(path: &Path, write: impl FnOnce(&mut BufWriter<File>) -> Result<()>) -> Result<()> {
    let write_to = |target: &Path| -> Result<()> {
        let mut file = BufWriter::new(File::create(target)?);
        write(&mut file)?;
        Ok(file.flush()?)
    };
    let written = if fs::symlink_metadata(path).is_ok_and(|found| !found.is_file()) {
        write_to(path)
    } else {
        let partial = path.with_added_extension(format!("{}.partial", std::process::id()));
        write_to(&partial)
            .and_then(|()| Ok(fs::rename(&partial, path)?))
            .inspect_err(|_| drop(fs::remove_file(&partial)))
    };
    written.with_context(|| format!("cannot write {}", path.display()))
}
