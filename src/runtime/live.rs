//! Runs the pipeline on threads, with real ports and the host's clock.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};

use super::link_loop::run_driver;
use super::node::{Clock, Pulse, Task};
use super::pipeline::{CommandPort, Pipeline};
use super::recorder::RECORDER;
use super::shared::Shared;
use super::{Run, Transmit};
use crate::config::{Config, Sensor};
use crate::protocol::MAX_DATAGRAM_BYTES;
use crate::sensors::Family;
use crate::system::{Realtime, UdpSender, Urgency, bind_udp, now};

/// The longest that a thread sleeps before it looks at the stop flag.
const NAP: Duration = Duration::from_millis(100);
/// A stage comes round at least this often, with or without input.
const LONGEST_SLEEP_S: f64 = 0.5;
/// A thread that has not come round for this long is stalled. Those that may run long, or dial, get longer.
const STALLED_S: f64 = 2.0;
const SLOW_STALLED_S: f64 = 5.0;
/// How long stopping waits for the threads. One that hangs must not keep the process alive.
const STOPPING_S: f64 = 0.85;

/// A running pipeline. Dropping it stops the devices and the threads.
pub struct Live {
    stop: Arc<AtomicBool>,
    realtime: Realtime,
    threads: Vec<JoinHandle<()>>,
    /// Each watched thread's name, its pulse, and how long that may pause.
    pulses: Vec<(String, Pulse, f64)>,
    shared: Arc<Shared>,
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
        // Copying pictures must never hold up the maps.
        let urgency =
            |sensor: Sensor| if sensor.device.family == Family::Camera { Urgency::Background } else { Urgency::Prompt };
        let links: Vec<_> = links.into_iter().zip(config.sensors().map(urgency)).collect();
        let realtime_settings = config.realtime.clone();

        let run = Run { id: fastrand::u64(1..), start: now(), is_replay: false };
        let pipeline = Pipeline::new(config, run, Box::new(Network { consumers, commands: commands.clone() }))?;
        pipeline.commands.status.set_link_error(bound.err());
        let mut live = Self {
            stop: Arc::default(),
            realtime: Realtime::start(&realtime_settings),
            threads: Vec::new(),
            pulses: Vec::new(),
            shared: pipeline.shared,
            command_address: commands.as_ref().and_then(|socket| socket.local_addr().ok()),
        };
        for (mut driver, (link, urgency)) in pipeline.drivers.into_iter().zip(links) {
            live.watch(&driver.port.status.name, &driver.pulse, SLOW_STALLED_S);
            live.spawn(&driver.port.status.name.clone(), urgency, move |stop| run_driver(&mut driver, &link, stop))?;
        }
        for task in pipeline.tasks {
            let (pulse, shared) = (Pulse::default(), Arc::clone(&live.shared));
            // A disk that hangs is no reason to restart the vehicle's maps.
            if task.name != RECORDER {
                let is_slow = task.urgency == Urgency::Background;
                live.watch(task.name, &pulse, if is_slow { SLOW_STALLED_S } else { STALLED_S });
            }
            live.spawn(task.name, task.urgency, move |stop| run_task(task, &pulse, &shared, stop))?;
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

    fn watch(&mut self, name: &str, pulse: &Pulse, limit_s: f64) {
        pulse.beat(now());
        self.pulses.push((name.into(), pulse.clone(), limit_s));
    }

    /// The name of a driver or a stage that has stopped making progress. A silent sensor is not that.
    pub fn stalled(&self) -> Option<&str> {
        self.pulses.iter().find(|(_, pulse, limit_s)| now().since(pulse.last()) > *limit_s).map(|(name, ..)| &name[..])
    }

    /// Takes up a whole new config, or none of it. Says whether anything differed.
    pub fn retune(&self, config: Config) -> Result<bool> {
        self.shared.retune(now(), |_| Ok(config)).map_err(|(_, reason)| anyhow!(reason))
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
        let deadline = now().plus_s(STOPPING_S);
        while now() < deadline && !self.threads.iter().all(JoinHandle::is_finished) {
            thread::sleep(Duration::from_millis(2));
        }
        for thread in self.threads.iter().filter(|thread| !thread.is_finished()) {
            tracing::warn!("the {} thread did not stop in time", thread.thread().name().unwrap_or_default());
        }
    }
}

fn bind_commands(address: SocketAddr) -> Result<Arc<UdpSocket>, String> {
    let bound =
        bind_udp(address, Ipv4Addr::LOCALHOST).and_then(|socket| socket.set_read_timeout(Some(NAP)).map(|()| socket));
    bound
        .map(Arc::new)
        .map_err(|error| format!("cannot take commands on {address}: {error}; is another Clearway running?"))
}

fn run_task(mut task: Task, pulse: &Pulse, shared: &Shared, stop: &AtomicBool) {
    task.waker.attach_this_thread();
    while !stop.load(Ordering::Relaxed) {
        if cfg!(feature = "internals") && shared.revision() > 0 {
            inject_fault(task.name);
        }
        pulse.beat(now());
        let due = task.node.step(Clock::Host);
        thread::park_timeout(Duration::from_secs_f64(due.since(now()).clamp(0.0, LONGEST_SLEEP_S)));
    }
}

/// In builds for tests only: `CLEARWAY_FAULT=hang:STAGE` or `panic:STAGE` strikes once a setting has been changed.
fn inject_fault(stage: &str) {
    static FAULT: LazyLock<String> = LazyLock::new(|| std::env::var("CLEARWAY_FAULT").unwrap_or_default());
    assert!(FAULT.strip_prefix("panic:") != Some(stage), "an injected fault");
    while FAULT.strip_prefix("hang:") == Some(stage) {
        thread::park();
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
