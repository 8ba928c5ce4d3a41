//! The real binary, and a consumer of its datagrams.

use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::process::{Child, ChildStderr, Command, ExitStatus, Stdio};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use clearway::internals::config::Override;
use clearway::internals::system::bind_udp;
use clearway::protocol::{Component, Header, MAX_DATAGRAM_BYTES, Message, State, decode};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

/// Held by tests that run a whole scene in real time, which would starve each other on a small machine.
pub fn exclusive() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The binary with arguments split at spaces.
pub fn clearway(arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_clearway"));
    command.args(arguments.split_whitespace()).stdin(Stdio::null());
    command
}

/// Gives its standard output.
pub fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Gives its standard error.
pub fn fails(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{command:?}: {errors}");
    errors
}

/// A process that is killed when the test ends.
pub struct Running {
    pub child: Child,
    log: BufReader<ChildStderr>,
}

impl Running {
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        Self { log: BufReader::new(child.stderr.take().unwrap()), child }
    }

    /// `clearway run` on emulated devices, sending to `consumer` and taking commands on a free port.
    pub fn pipeline(arguments: &str, links: &[Override], consumer: &Consumer) -> Self {
        let mut command =
            clearway(&format!("run {arguments} --output {} --set commands.listen=127.0.0.1:0", consumer.address));
        for link in links {
            command.arg("--set").arg(format!("{}={}", link.key, link.value));
        }
        Self::spawn(&mut command)
    }

    /// Waits for a log line with `marker` in it, and gives what follows that.
    pub fn logged(&mut self, marker: &str) -> String {
        let mut seen = String::new();
        for line in (&mut self.log).lines().map(Result::unwrap) {
            if let Some((_, rest)) = line.split_once(marker) {
                return rest.trim().to_owned();
            }
            seen += &(line + "\n");
        }
        panic!("it ended without logging {marker:?}:\n{seen}");
    }

    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.id() as i32), signal).unwrap();
    }

    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::SIGTERM);
        self.child.wait().unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Gathers the datagrams that come to a free loopback port, on a thread so that none is lost.
pub struct Consumer {
    pub address: SocketAddr,
    datagrams: crossbeam_channel::Receiver<Vec<u8>>,
}

/// An empty datagram, which a consumer sends itself to mark a place in its queue.
fn mark(address: SocketAddr) {
    UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().send_to(&[], address).unwrap();
}

impl Consumer {
    pub fn new() -> Self {
        let socket = bind_udp((Ipv4Addr::LOCALHOST, 0).into(), Ipv4Addr::LOCALHOST).unwrap();
        let (address, (sender, datagrams)) = (socket.local_addr().unwrap(), crossbeam_channel::unbounded());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while socket.recv(&mut buffer).is_ok_and(|len| sender.send(buffer[..len].to_vec()).is_ok()) {}
        });
        Self { address, datagrams }
    }

    /// All that has been sent so far.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        mark(self.address);
        std::iter::repeat_with(|| self.datagrams.recv_timeout(PATIENCE).unwrap())
            .take_while(|bytes| !bytes.is_empty())
            .collect()
    }

    /// Reads messages until `find` gives something.
    pub fn wait_for<T>(&self, what: &str, mut find: impl FnMut(&Header, Message) -> Option<T>) -> T {
        let deadline = Instant::now() + PATIENCE;
        while let Some(datagram) = self.datagrams.recv_deadline(deadline).ok().filter(|_| Instant::now() < deadline) {
            assert!(datagram.len() <= MAX_DATAGRAM_BYTES);
            let (header, message) = decode(&datagram).unwrap();
            if let Some(found) = find(&header, message) {
                return found;
            }
        }
        panic!("gave up waiting for {what}");
    }

    /// Waits until health shows a component in one of some states.
    pub fn wait_for_state(&self, name: &str, states: &[State]) -> Component {
        self.wait_for(&format!("{name} to be {states:?}"), |_, message| match message {
            Message::Health(health) => {
                health.components.into_iter().find(|found| found.name == name && states.contains(&found.state))
            }
            _ => None,
        })
    }
}
