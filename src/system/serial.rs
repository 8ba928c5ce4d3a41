//! Serial ports, each on a single-threaded runtime inside its driver's thread.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;
use tokio_serial::{ClearBuffer, SerialPort as _, SerialStream};

use super::{Link, Received, now};

const WRITE_TIMEOUT: Duration = Duration::from_millis(250);

pub struct SerialPort {
    // Dropped before the runtime that it is registered with.
    stream: SerialStream,
    runtime: Runtime,
}

impl SerialPort {
    pub fn open(path: &Path, baud: u32) -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let opened = runtime.block_on(async { SerialStream::open(&tokio_serial::new(path.to_string_lossy(), baud)) });
        let stream = opened.map_err(|error| match error.kind {
            // This is what a port that is locked gives.
            tokio_serial::ErrorKind::NoDevice if path.exists() => {
                io::Error::new(ErrorKind::ResourceBusy, error.description)
            }
            _ => error.into(),
        })?;
        // What came before anyone listened would be given the time of now.
        stream.clear(ClearBuffer::Input)?;
        Ok(Self { stream, runtime })
    }
}

impl Link for SerialPort {
    fn read(&mut self, buffer: &mut [u8], wait: Duration) -> io::Result<Option<Received>> {
        match self.runtime.block_on(async { timeout(wait, self.stream.read(buffer)).await }) {
            Err(_elapsed) => Ok(None),
            Ok(Ok(0)) => Err(ErrorKind::UnexpectedEof.into()),
            Ok(read) => Ok(Some(Received::new(read?, now()))),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.runtime.block_on(async { timeout(WRITE_TIMEOUT, self.stream.write_all(bytes)).await })?
    }

    fn set_baud(&mut self, baud: u32) -> io::Result<()> {
        Ok(self.stream.set_baud_rate(baud)?)
    }
}
