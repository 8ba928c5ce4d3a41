//! UDP to a device that must be spoken to first, and that answers from several ports.

use std::io;
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4, UdpSocket};
use std::time::Duration;

use super::{Link, Received, UdpReceiver};

pub struct DialledUdp {
    receiver: UdpReceiver,
    device: SocketAddr,
    local: SocketAddrV4,
}

impl DialledUdp {
    /// Listens only on the address that leads to the device.
    pub fn open(device: SocketAddr) -> io::Result<Self> {
        // Connecting sends nothing, and has the kernel choose the route.
        let route = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?;
        route.connect(device)?;
        let receiver =
            UdpReceiver::open(SocketAddr::new(route.local_addr()?.ip(), 0), None)?.tied_to(Some(device.ip()));
        let SocketAddr::V4(local) = receiver.socket().local_addr()? else {
            return Err(io::ErrorKind::Unsupported.into());
        };
        Ok(Self { receiver, device, local })
    }
}

impl Link for DialledUdp {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<Option<Received>> {
        self.receiver.read(buffer, timeout)
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.receiver.socket().send_to(bytes, self.device).map(drop)
    }

    fn local_address(&self) -> Option<SocketAddrV4> {
        Some(self.local)
    }
}
