//! Devices that are dialled over TCP.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::{Link, Received, now};

const PATIENCE: Duration = Duration::from_secs(1);

pub struct TcpLink(TcpStream);

impl TcpLink {
    pub fn open(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect_timeout(&address, PATIENCE)?;
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        Ok(Self(stream))
    }
}

impl Link for TcpLink {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<Option<Received>> {
        let wait = PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX);
        if poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], wait) != Ok(1) {
            return Ok(None);
        }
        match self.0.read(buffer)? {
            0 => Err(io::Error::new(ErrorKind::UnexpectedEof, "the device closed the connection")),
            len => Ok(Some(Received::new(len, now()))),
        }
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.0.write_all(bytes)
    }
}
