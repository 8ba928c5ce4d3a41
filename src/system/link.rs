//! The connection to a device, whatever carries it.

use std::io::{self, ErrorKind};
use std::net::{IpAddr, SocketAddr, SocketAddrV4, ToSocketAddrs};
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use super::UdpReceiver;
use super::dialled::DialledUdp;
use super::image_folder::ImageFolder;
use super::serial::SerialPort;
use super::tcp::TcpLink;
use super::video::Video;
use crate::geometry::Stamp;

/// A read that gave something.
pub struct Received {
    pub len: usize,
    pub arrived: Stamp,
    /// Datagrams that the kernel has dropped since the read before.
    pub dropped: u32,
    /// It is from another host than the one that the link is tied to.
    pub is_foreign: bool,
}

impl Received {
    pub fn new(len: usize, arrived: Stamp) -> Self {
        Self { len, arrived, dropped: 0, is_foreign: false }
    }
}

pub trait Link {
    /// `None` if nothing came in time. An error means that the link is lost.
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<Option<Received>>;

    fn write(&mut self, bytes: &[u8]) -> io::Result<()>;

    fn set_baud(&mut self, _baud: u32) -> io::Result<()> {
        Ok(())
    }

    /// Where the device should send, if it must be told.
    fn local_address(&self) -> Option<SocketAddrV4> {
        None
    }
}

/// Where a device is, as a config writes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Address {
    /// A local address to listen on.
    Udp(SocketAddr),
    /// A device to dial.
    Tcp(SocketAddr),
    Serial(PathBuf),
    /// A GigE Vision camera's control port.
    Gige(SocketAddr),
    /// A V4L2 device, and the size of image to ask it for.
    Video(PathBuf, Option<[u32; 2]>),
    /// A folder that images are saved into.
    Folder(PathBuf),
}

/// Reads `HOST:PORT`, preferring IPv4 so that `localhost` means what users expect.
pub fn resolve(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| format!("{text:?} is not an address; write HOST:PORT, such as 127.0.0.1:17600"))
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.split_once("://") {
            Some(("udp", rest)) => resolve(rest).map(Self::Udp),
            Some(("tcp", rest)) => resolve(rest).map(Self::Tcp),
            None if text.starts_with(['/', '.']) => Ok(Self::Serial(text.into())),
            _ => Err(format!(
                "{text:?} is not a link; write udp://0.0.0.0:PORT, tcp://HOST:PORT, or a serial port such as /dev/ttyUSB0"
            )),
        }
    }
}

/// All that it takes to open a link.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LinkSpec {
    pub address: Address,
    pub side_port: Option<u16>,
    pub baud: u32,
    /// The only host whose datagrams are taken.
    pub from: Option<IpAddr>,
}

impl LinkSpec {
    /// The error gives the likely cause and the fix.
    pub fn open(&self) -> Result<Box<dyn Link>, String> {
        let (name, opened) = match &self.address {
            Address::Udp(address) => (
                address.to_string(),
                UdpReceiver::open(*address, self.side_port).map(|link| Box::new(link.tied_to(self.from)) as _),
            ),
            Address::Tcp(address) => (address.to_string(), TcpLink::open(*address).map(|link| Box::new(link) as _)),
            Address::Serial(path) => {
                (path.display().to_string(), SerialPort::open(path, self.baud).map(|link| Box::new(link) as _))
            }
            Address::Gige(address) => (address.to_string(), DialledUdp::open(*address).map(|link| Box::new(link) as _)),
            Address::Video(path, size) => {
                (path.display().to_string(), Video::open(path, *size).map(|link| Box::new(link) as _))
            }
            Address::Folder(path) => {
                (path.display().to_string(), ImageFolder::open(path).map(|link| Box::new(link) as _))
            }
        };
        opened.map_err(|error| {
            let advice = match error.kind() {
                _ if matches!(self.address, Address::Folder(_)) => "; make the folder, and let this user read it",
                ErrorKind::PermissionDenied if matches!(self.address, Address::Video(..)) => {
                    "; add this user to the group video"
                }
                ErrorKind::NotFound => "; is it plugged in, and is that its name?",
                ErrorKind::PermissionDenied => "; add this user to the group that owns it, usually dialout",
                ErrorKind::AddrInUse | ErrorKind::ResourceBusy => "; another program is using it",
                ErrorKind::AddrNotAvailable => "; give this computer's address or 0.0.0.0, not the sensor's",
                ErrorKind::ConnectionRefused => "; check the port, and that no other program has the device",
                ErrorKind::TimedOut | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => {
                    "; check its power and cable, and that this computer has an address on its network"
                }
                _ => "",
            };
            format!("cannot open {name}: {error}{advice}")
        })
    }
}
