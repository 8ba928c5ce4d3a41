//! Runs the pipeline on threads, with real ports and the host's clock.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};

use super::link_loop::run_driver;
use super::node::{Clock, Task};
use super::pipeline::{CommandPort, Pipeline};
use super::{Run, Transmit};
use crate::config::Config;
use crate::protocol::MAX_DATAGRAM_BYTES;
use crate::system::{Realtime, UdpSender, Urgency, bind_udp, now};

/// The longest that a thread sleeps before it looks at the stop flag.
const NAP: Duration = Duration::from_millis(100);

/// A running pipeline. Dropping it stops the devices and the threads.
pub struct Live {
    stop: Arc<AtomicBool>,
    realtime: Realtime,
    threads: Vec<JoinHandle<()>>,
    /// Where commands are taken, if anywhere.
    pub command_address: Option<SocketAddr>,
}

struct Network {
    consumers: UdpSender,
    commands: Option<Arc<UdpSocket>>,
}

impl Transmit for Network {
    fn send(&mut self, datagram: &[u8], asker: Option<SocketAddr>) -> bool {
        if let Some((socket, asker)) = self.commands.as_ref().zip(asker) {
            // An asker that misses its reply asks again.
            let _ = socket.send_to(datagram, asker);
        }
        self.consumers.send(datagram)
    }
}

impl Live {
    pub fn start(config: Config) -> Result<Self> {
        let links = config.links()?;
        let consumers = config.output.open().context("cannot open a socket for output.to")?;
        let bound = config.commands.address().map_err(|error| anyhow!(error))?.map(bind_commands).transpose();
        let commands = bound.clone().unwrap_or_default();
        let realtime_settings = config.realtime.clone();

        let run = Run { id: fastrand::u64(1..), start: now(), is_replay: false };
        let pipeline = Pipeline::new(config, run, Box::new(Network { consumers, commands: commands.clone() }))?;
        pipeline.commands.status.set_link_error(bound.err());
        let mut live = Self {
            stop: Arc::default(),
            realtime: Realtime::start(&realtime_settings),
            threads: Vec::new(),
            command_address: commands.as_ref().and_then(|socket| socket.local_addr().ok()),
        };
        for (mut driver, link) in pipeline.drivers.into_iter().zip(links) {
            live.spawn(&driver.port.status.name.clone(), Urgency::Prompt, move |stop| {
                run_driver(&mut driver, &link, stop)
            })?;
        }
        for task in pipeline.tasks {
            live.spawn(task.name, task.urgency, move |stop| run_task(task, stop))?;
        }
        if let Some(socket) = commands {
            live.spawn("commands", Urgency::Background, move |stop| run_commands(&socket, &pipeline.commands, stop))?;
        }
        Ok(live)
    }

    fn spawn(&mut self, name: &str, urgency: Urgency, work: impl FnOnce(&AtomicBool) + Send + 'static) -> Result<()> {
        let (stop, realtime, number) = (Arc::clone(&self.stop), self.realtime.clone(), self.threads.len());
        let spawned = thread::Builder::new().name(name.into()).spawn(move || {
            realtime.enter(number, urgency);
            work(&stop);
        });
        self.threads.push(spawned.context("cannot start a thread")?);
        Ok(())
    }

    /// Fails if a thread has died. The process must then end, rather than limp on without that stage.
    pub fn check(&self) -> Result<()> {
        match self.threads.iter().find(|thread| thread.is_finished()) {
            Some(dead) => bail!("the {} thread has failed", dead.thread().name().unwrap_or_default()),
            None => Ok(()),
        }
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        self.threads.iter().for_each(|thread| thread.thread().unpark());
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

fn bind_commands(address: SocketAddr) -> Result<Arc<UdpSocket>, String> {
    let bound =
        bind_udp(address, Ipv4Addr::LOCALHOST).and_then(|socket| socket.set_read_timeout(Some(NAP)).map(|()| socket));
    bound
        .map(Arc::new)
        .map_err(|error| format!("cannot take commands on {address}: {error}; is another Clearway running?"))
}

fn run_task(mut task: Task, stop: &AtomicBool) {
    task.waker.attach_this_thread();
    while !stop.load(Ordering::Relaxed) {
        let due = task.node.step(Clock::Host);
        thread::park_timeout(Duration::from_secs_f64(due.since(now()).clamp(0.0, 1.0)));
    }
}

fn run_commands(socket: &UdpSocket, port: &CommandPort, stop: &AtomicBool) {
    let mut buffer = [0; MAX_DATAGRAM_BYTES + 1];
    while !stop.load(Ordering::Relaxed) {
        if let Ok((len, from)) = socket.recv_from(&mut buffer) {
            port.status.dropped(now(), u32::from(!port.deliver(&buffer[..len], from)));
        }
    }
}
