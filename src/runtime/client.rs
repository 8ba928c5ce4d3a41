//! The sender's side of a command.

use std::io::ErrorKind;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::time::Duration;

use anyhow::{Context, Result, bail};

use super::doorman::ANOTHER_RUN;
use crate::config::ConfigError;
use crate::protocol::{Command, Datagram, Header, Key, MAX_DATAGRAM_BYTES, Message, Outcome, Reply, Request, decode};
use crate::system::now;

const ATTEMPTS: u32 = 8;
const PATIENCE: Duration = Duration::from_millis(250);

/// Sends a request until it is answered, for up to two seconds. A refusal is a reply, not an error.
///
/// With a key it is signed, after a ping that learns the pipeline's run and time.
pub fn ask(to: SocketAddr, request: Request, key: Option<&Key>) -> Result<Reply> {
    ask_run(to, None, request, key)
}

/// The same for a request that only the run with this id may carry out.
pub fn ask_run(to: SocketAddr, run_id: Option<u64>, request: Request, key: Option<&Key>) -> Result<Reply> {
    let local: IpAddr = match to.ip() {
        ip if ip.is_loopback() => ip,
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((local, 0))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    let mut command = Command { request, target_run_id: run_id.unwrap_or(0), ..Command::default() };
    if key.is_some() {
        let (header, reply) = exchange(&socket, to, &Command { request: Request::Ping, ..Command::default() }, key)?;
        if reply.outcome != Outcome::Done {
            return Ok(reply);
        }
        if run_id.is_some_and(|run_id| run_id != header.run_id) {
            return Ok(Reply { outcome: Outcome::Refused, text: ANOTHER_RUN.into(), ..reply });
        }
        (command.target_run_id, command.target_time_ns) = (header.run_id, header.time_ns);
    }
    Ok(exchange(&socket, to, &command, key)?.1)
}

/// Reads a run's id as `listen --json` prints it.
pub fn parse_run_id(text: &str) -> Result<u64, &'static str> {
    u64::from_str_radix(text, 16).ok().filter(|&id| id != 0).ok_or("give the run_id of a message, in hexadecimal")
}

fn exchange(socket: &UdpSocket, to: SocketAddr, command: &Command, key: Option<&Key>) -> Result<(Header, Reply)> {
    let own = Header { run_id: fastrand::u64(1..), time_ns: now().0, ..Header::default() };
    let sealed = match key {
        Some(key) => key.seal(command, &own),
        None => Datagram::new(command).map(|mut datagram| datagram.seal(&own).into()),
    };
    let datagram = sealed.map_err(|error| ConfigError(format!("{error}; send less at once")))?;
    let mut buffer = [0; MAX_DATAGRAM_BYTES];
    for _ in 0..ATTEMPTS {
        socket.send_to(&datagram, to).with_context(|| format!("cannot send to {to}"))?;
        // Late answers to the ping may come first.
        for _ in 0..=ATTEMPTS {
            match socket.recv(&mut buffer).map(|len| decode(&buffer[..len])) {
                Ok(Ok((header, Message::Reply(reply)))) if reply.command_run_id == own.run_id => {
                    return Ok((header, reply));
                }
                Err(error) if error.kind() != ErrorKind::Interrupted => break,
                _ => {}
            }
        }
    }
    bail!("no reply from {to}; is the pipeline running, and is that its commands.listen?")
}
