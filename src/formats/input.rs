//! Opening files for reading, so that none can hang a command or fill the memory. `docs/limits.md` has every limit.

use std::fs::File;
use std::io::{ErrorKind, Read};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

use anyhow::{Result, bail, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

/// Enough of a file to tell what kind it is.
const START_BYTES: u64 = 4096;
/// How long a pipe may be without a writer.
const PIPE_PATIENCE_MS: u16 = 1000;

/// A plain file and its size, for readers that seek or that read it twice.
pub fn open_file(path: &Path) -> Result<(File, u64)> {
    // Asked before it is opened, because opening a pipe waits and opening a serial port disturbs its device.
    let found = path.metadata()?;
    ensure!(!found.is_dir(), "it is a folder; give a file in it");
    ensure!(found.is_file(), "it is a pipe or a device; save its data to a file first");
    Ok((File::open(path)?, found.len()))
}

/// All of a file or a pipe. `check_start` sees the first few thousand bytes, and can refuse before the rest is read.
pub(super) fn read_bytes(path: &Path, most_bytes: u64, check_start: fn(&[u8]) -> Result<()>) -> Result<Vec<u8>> {
    let is_pipe = path.metadata()?.file_type().is_fifo();
    let (file, stated_bytes) = if is_pipe { (open_pipe(path)?, 0) } else { open_file(path)? };
    let too_long = || format!("it is over the limit of {} for this kind of file", in_units(most_bytes));
    ensure!(stated_bytes <= most_bytes, too_long());

    let mut bytes = Vec::new();
    read_until_len(&file, START_BYTES, &mut bytes)?;
    ensure!(!is_pipe || !bytes.is_empty(), "it is a pipe that nothing writes to");
    check_start(&bytes)?;
    bytes.reserve_exact((stated_bytes as usize).saturating_sub(bytes.len()));
    read_until_len(&file, most_bytes + 1, &mut bytes)?;
    ensure!(bytes.len() as u64 <= most_bytes, too_long());
    Ok(bytes)
}

fn open_pipe(path: &Path) -> Result<File> {
    let pipe = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path)?;
    wait_for_bytes(&pipe, PIPE_PATIENCE_MS.into());
    Ok(pipe)
}

fn wait_for_bytes(pipe: &File, timeout: PollTimeout) {
    // The read that follows finds out what has happened.
    let _ = poll(&mut [PollFd::new(pipe.as_fd(), PollFlags::POLLIN)], timeout);
}

/// Stops at `len` bytes in all, or at the end. A pipe that has a writer is waited for.
fn read_until_len(file: &File, len: u64, bytes: &mut Vec<u8>) -> Result<()> {
    loop {
        match file.take(len.saturating_sub(bytes.len() as u64)).read_to_end(bytes) {
            Ok(_) => return Ok(()),
            Err(error) if error.kind() == ErrorKind::WouldBlock => wait_for_bytes(file, PollTimeout::NONE),
            Err(error) => bail!(error),
        }
    }
}

/// A round size, such as `2 GB`.
pub(super) fn in_units(bytes: u64) -> String {
    let units = [(1_000_000_000, "GB"), (1_000_000, "MB"), (1000, "kB")];
    let (size, name) = units.into_iter().find(|(size, _)| bytes >= *size).unwrap_or((1, "bytes"));
    format!("{} {name}", bytes / size)
}
