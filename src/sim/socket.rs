//! An emulated device's end of a link: a loopback socket or a pseudo-terminal, which can be unplugged.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::OwnedFd;
use std::path::PathBuf;

use nix::fcntl::OFlag;
use nix::sys::stat::Mode;
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use socket2::{Domain, Socket, Type};

use super::devices::Channel;

/// What stays while the cable is out.
pub enum Plug {
    Udp {
        socket: UdpSocket,
        main: SocketAddr,
        side: SocketAddr,
    },
    Gige(UdpSocket),
    /// The socket does not listen, but keeps the port from being given to another program.
    Tcp {
        _reserved: Socket,
        address: SocketAddr,
    },
    /// Each terminal has a new name, so the driver is given a link to it if it is to find it again.
    Terminal {
        link: Option<PathBuf>,
    },
}

/// What exists while it is in.
pub enum Cable {
    Udp {
        socket: UdpSocket,
        main: SocketAddr,
        side: SocketAddr,
    },
    /// It sends to whoever gave the last command.
    Gige {
        socket: UdpSocket,
        host: Option<SocketAddr>,
    },
    Tcp {
        listener: TcpListener,
        client: Option<TcpStream>,
    },
    /// The other end is held open so that the terminal outlives a driver that closes it.
    Terminal {
        master: File,
        _slave: OwnedFd,
        path: PathBuf,
    },
}

pub fn loopback() -> io::Result<UdpSocket> {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0))
}

fn shared_port(port: u16) -> io::Result<Socket> {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None)?;
    socket.set_reuse_port(true)?;
    socket.bind(&SocketAddr::from((Ipv4Addr::LOCALHOST, port)).into())?;
    Ok(socket)
}

impl Plug {
    pub fn tcp() -> io::Result<Self> {
        let reserved = shared_port(0)?;
        let address = reserved.local_addr()?.as_socket().ok_or(ErrorKind::AddrNotAvailable)?;
        Ok(Self::Tcp { _reserved: reserved, address })
    }

    pub fn plug_in(&self) -> io::Result<Cable> {
        Ok(match self {
            Self::Udp { socket, main, side } => {
                socket.set_nonblocking(true)?;
                Cable::Udp { socket: socket.try_clone()?, main: *main, side: *side }
            }
            Self::Gige(socket) => {
                socket.set_nonblocking(true)?;
                Cable::Gige { socket: socket.try_clone()?, host: None }
            }
            Self::Tcp { address, .. } => {
                let socket = shared_port(address.port())?;
                socket.listen(4)?;
                socket.set_nonblocking(true)?;
                Cable::Tcp { listener: socket.into(), client: None }
            }
            Self::Terminal { link } => {
                // Opened so that no program that is started meanwhile inherits it, and keeps it plugged in.
                let master =
                    nix::pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC | OFlag::O_NONBLOCK)?;
                nix::pty::grantpt(&master).and_then(|()| nix::pty::unlockpt(&master))?;
                let mut path = PathBuf::from(nix::pty::ptsname_r(&master)?);
                let slave = nix::fcntl::open(&path, OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC, Mode::empty())?;
                let mut modes = tcgetattr(&slave)?;
                cfmakeraw(&mut modes);
                tcsetattr(&slave, SetArg::TCSANOW, &modes)?;
                if let Some(link) = link {
                    std::os::unix::fs::symlink(std::mem::replace(&mut path, link.clone()), link)?;
                }
                Cable::Terminal { master: OwnedFd::from(master).into(), _slave: slave, path }
            }
        })
    }

    /// Goes before the cable is dropped, since its terminal's name may at once be given to another.
    pub fn pull_out(&self) {
        if let Self::Terminal { link: Some(link) } = self {
            let _ = std::fs::remove_file(link);
        }
    }
}

impl Cable {
    /// As a config writes it.
    pub fn link(&self) -> io::Result<String> {
        Ok(match self {
            Self::Udp { main, .. } => format!("udp://{main}"),
            Self::Gige { socket, .. } => format!("gige://{}", socket.local_addr()?),
            Self::Tcp { listener, .. } => format!("tcp://{}", listener.local_addr()?),
            Self::Terminal { path, .. } => path.display().to_string(),
        })
    }

    pub fn send(&mut self, channel: Channel, bytes: &[u8]) {
        // A device does not care whether anyone listens.
        let _ = match self {
            Self::Udp { socket, main, side } => {
                socket.send_to(bytes, if channel == Channel::Main { *main } else { *side })
            }
            Self::Gige { socket, host } => host.map_or(Ok(0), |host| socket.send_to(bytes, host)),
            Self::Tcp { client, .. } => client.as_mut().map_or(Ok(0), |client| client.write(bytes)),
            Self::Terminal { master, .. } => master.write(bytes),
        };
    }

    pub fn receive(&mut self, buffer: &mut [u8]) -> Option<usize> {
        let read = match self {
            Self::Udp { socket, .. } => socket.recv(buffer),
            Self::Gige { socket, host } => socket.recv_from(buffer).map(|(len, from)| {
                *host = Some(from);
                len
            }),
            Self::Tcp { listener, client } => {
                if let Ok((stream, _)) = listener.accept() {
                    *client =
                        stream.set_nonblocking(true).and_then(|()| stream.set_nodelay(true)).ok().map(|()| stream);
                }
                client.as_mut()?.read(buffer)
            }
            Self::Terminal { master, .. } => master.read(buffer),
        };
        read.ok().filter(|&len| len > 0)
    }
}
