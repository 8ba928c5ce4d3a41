//! UDP sockets: receiving with the kernel's times and drop counts, and sending to the consumers.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use nix::sys::time::{TimeSpec, TimeValLike};
use nix::time::ClockId;
use socket2::{Domain, Socket, Type};

use super::clock::read_ns;
use super::{Link, Received, now};
use crate::geometry::Stamp;

/// Asked for; the kernel grants no more than `net.core.rmem_max` and `wmem_max`.
const BUFFER_BYTES: usize = 4 << 20;

/// Binds a socket with a large receive buffer. A multicast address is joined on `interface`.
pub fn bind_udp(address: SocketAddr, interface: Ipv4Addr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_recv_buffer_size(BUFFER_BYTES)?;
    socket.set_reuse_address(address.ip().is_multicast())?;
    socket.bind(&address.into())?;
    match address.ip() {
        IpAddr::V4(group) if group.is_multicast() => socket.join_multicast_v4(&group, &interface)?,
        IpAddr::V6(group) if group.is_multicast() => socket.join_multicast_v6(&group, 0)?,
        _ => {}
    }
    Ok(socket.into())
}

struct Port {
    socket: UdpSocket,
    /// The kernel's count of its drops.
    drops: u32,
    /// Nothing that waits in it came before this.
    earliest: Stamp,
}

/// A sensor's port, and its side port if it has one.
pub struct UdpReceiver {
    ports: Vec<Port>,
    control: Vec<u8>,
    /// Whoever sent last, and so whom to answer.
    peer: Option<SocketAddr>,
    from: Option<IpAddr>,
}

impl UdpReceiver {
    pub fn open(address: SocketAddr, side_port: Option<u16>) -> io::Result<Self> {
        let mut ports = Vec::new();
        for port in [address.port()].into_iter().chain(side_port) {
            let socket = bind_udp(SocketAddr::new(address.ip(), port), Ipv4Addr::UNSPECIFIED)?;
            socket.set_nonblocking(true)?;
            setsockopt(&socket, sockopt::ReceiveTimestampns, &true)?;
            setsockopt(&socket, sockopt::RxqOvfl, &1)?;
            ports.push(Port { socket, drops: 0, earliest: now() });
        }
        Ok(Self { ports, control: nix::cmsg_space!(TimeSpec, u32), peer: None, from: None })
    }

    pub fn tied_to(self, from: Option<IpAddr>) -> Self {
        Self { from, ..self }
    }

    pub(super) fn socket(&self) -> &UdpSocket {
        &self.ports[0].socket
    }

    fn receive(&mut self, index: usize, buffer: &mut [u8]) -> io::Result<Option<Received>> {
        let Port { socket, drops, earliest } = &mut self.ports[index];
        let mut slices = [IoSliceMut::new(buffer)];
        let message = match recvmsg::<SockaddrStorage>(
            socket.as_raw_fd(),
            &mut slices,
            Some(&mut self.control),
            MsgFlags::empty(),
        ) {
            Err(Errno::EAGAIN | Errno::EINTR) => return Ok(None),
            other => other?,
        };
        let mut received = Received::new(message.bytes, now());
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::ScmTimestampns(wall) => {
                    // The kernel stamps with the wall clock, which may have been set since.
                    let waited_ns = (read_ns(ClockId::CLOCK_REALTIME) - wall.num_nanoseconds()).max(0);
                    *earliest = Stamp(now().0 - waited_ns).max(*earliest);
                    received.arrived = *earliest;
                }
                ControlMessageOwned::RxqOvfl(total) => {
                    received.dropped = total.wrapping_sub(std::mem::replace(drops, total))
                }
                _ => {}
            }
        }
        let sender: Option<SocketAddr> = message.address.and_then(|from| {
            from.as_sockaddr_in().map(|&v4| v4.into()).or_else(|| from.as_sockaddr_in6().map(|&v6| v6.into()))
        });
        received.is_foreign = self.from.is_some() && self.from != sender.map(|sender| sender.ip().to_canonical());
        if !received.is_foreign {
            self.peer = sender;
        }
        Ok(Some(received))
    }
}

impl Link for UdpReceiver {
    fn read(&mut self, buffer: &mut [u8], timeout: Duration) -> io::Result<Option<Received>> {
        let (count, began) = (self.ports.len(), now());
        if timeout.is_zero() {
            // Trying costs no more than asking.
            return (0..count).find_map(|index| self.receive(index, buffer).transpose()).transpose();
        }
        let mut waits = [0, count - 1].map(|index| PollFd::new(self.ports[index].socket.as_fd(), PollFlags::POLLIN));
        match poll(&mut waits[..count], PollTimeout::try_from(timeout).unwrap_or(PollTimeout::MAX)) {
            Ok(_) => {}
            Err(Errno::EINTR) => return Ok(None),
            Err(errno) => return Err(errno.into()),
        }
        match waits[..count].iter().position(|wait| wait.any() == Some(true)) {
            Some(index) => self.receive(index, buffer),
            None => {
                self.ports.iter_mut().for_each(|port| port.earliest = began);
                Ok(None)
            }
        }
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        // Any datagram may be lost, and one that cannot be sent is no reason to stop listening.
        let _ = self.peer.map(|peer| self.socket().send_to(bytes, peer));
        Ok(())
    }
}

/// Sends each datagram to every consumer, and never waits for one.
pub struct UdpSender {
    consumers: Vec<(UdpSocket, SocketAddr)>,
}

impl UdpSender {
    pub fn open(addresses: &[SocketAddr], multicast_interface: Ipv4Addr, multicast_ttl: u32) -> io::Result<Self> {
        let open = |&address: &SocketAddr| {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            socket.set_nonblocking(true)?;
            socket.set_send_buffer_size(BUFFER_BYTES)?;
            let local: IpAddr = match address.ip() {
                ip if ip.is_loopback() => ip,
                IpAddr::V4(_) => {
                    socket.set_broadcast(true)?;
                    socket.set_multicast_if_v4(&multicast_interface)?;
                    socket.set_multicast_ttl_v4(multicast_ttl)?;
                    Ipv4Addr::UNSPECIFIED.into()
                }
                IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            };
            socket.bind(&SocketAddr::new(local, 0).into())?;
            Ok((socket.into(), address))
        };
        Ok(Self { consumers: addresses.iter().map(open).collect::<io::Result<_>>()? })
    }

    /// Whether the kernel took it for all of them.
    pub fn send(&self, datagram: &[u8]) -> bool {
        self.consumers.iter().filter(|(socket, address)| socket.send_to(datagram, address).is_err()).count() == 0
    }
}
