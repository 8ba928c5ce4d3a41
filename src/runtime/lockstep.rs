//! Runs the pipeline on one thread and on the input's clock, so that the same input gives the same bytes out.

use std::net::{Ipv4Addr, SocketAddr};

use anyhow::Result;

use super::node::Clock;
use super::pipeline::Pipeline;
use super::ring::Sender;
use super::stages::{Surveyed, survey};
use super::{Run, Transmit};
use crate::config::Config;
use crate::geometry::{Point, Points, Stamp};
use crate::sensors::{DeviceTime, Reading, Scan};

const TICK_S: f64 = 0.005;
/// A longer gap in the input is jumped, so that a corrupt time cannot ask for years of health reports.
const LONGEST_GAP_S: f64 = 10.0;

pub struct Lockstep {
    pipeline: Pipeline,
    /// When each task wants its next step.
    due: Vec<Stamp>,
    next_tick: Stamp,
    now: Stamp,
}

impl Lockstep {
    pub fn new(config: Config, run: Run, transmit: impl Transmit + 'static) -> Result<Self> {
        Ok(Self::start(Pipeline::new(config, run, Box::new(transmit))?, run))
    }

    /// Makes no maps and sends nothing, but gives `results` what a reconstruction needs.
    pub fn surveying(config: Config, run: Run, results: crossbeam_channel::Sender<Surveyed>) -> Result<Self> {
        let pipeline = Pipeline::with(config, run, Box::new(|_: &[u8]| true), |wiring| survey(wiring, results))?;
        Ok(Self::start(pipeline, run))
    }

    fn start(mut pipeline: Pipeline, run: Run) -> Self {
        pipeline.drivers.iter_mut().for_each(|driver| driver.on_connect(run.start));
        Self { due: vec![run.start; pipeline.tasks.len()], pipeline, next_tick: run.start, now: run.start }
    }

    /// Lets time pass. It never goes back.
    pub fn advance(&mut self, to: Stamp) {
        let horizon = to.min(self.now.plus_s(LONGEST_GAP_S));
        while let Some(next) = self.due.iter().copied().chain([self.next_tick]).min().filter(|&next| next <= horizon) {
            self.now = self.now.max(next);
            if self.next_tick <= self.now {
                self.next_tick = self.now.plus_s(TICK_S);
                self.pipeline.drivers.iter_mut().for_each(|driver| driver.on_tick(self.now));
            }
            self.settle();
        }
        self.now = self.now.max(to);
    }

    /// Bytes from the sensor at that place in the config's list.
    pub fn feed(&mut self, sensor: usize, bytes: &[u8], arrived: Stamp) {
        self.advance(arrived);
        if let Some(driver) = self.pipeline.drivers.get_mut(sensor) {
            driver.port.outgoing.clear();
            driver.on_bytes(bytes, self.now);
        }
        self.settle();
    }

    /// That sensor's link has been opened again.
    pub fn reconnect(&mut self, sensor: usize) {
        self.pipeline.drivers.get_mut(sensor).into_iter().for_each(|driver| driver.on_connect(self.now));
    }

    /// A whole sweep that is decoded already, whose points' times count from `start`.
    pub fn feed_sweep(&mut self, sensor: usize, start: Stamp, points: &Points) {
        let (mut scan, time) = (Scan::default(), DeviceTime::Host(start));
        scan.begin(points.t_s.iter().copied().fold(0.0, f32::max));
        // A sweep is dated by its first point, so the earliest goes first.
        let earliest = (0..points.len()).min_by(|&a, &b| points.t_s[a].total_cmp(&points.t_s[b]));
        for index in earliest.into_iter().chain((0..points.len()).filter(|&index| Some(index) != earliest)) {
            if scan.is_full() {
                self.settle();
            }
            let (t_s, intensity, ring) = (points.t_s[index], points.intensity[index], points.ring[index]);
            let point = Point { xyz: points.xyz(index), t_s, intensity, ring };
            scan.add(point, time, self.pipeline.drivers[sensor].sink(self.now));
            self.pipeline.drivers[sensor].port.scans.iter().filter(|_| scan.is_full()).for_each(Sender::wake);
        }
        scan.end(time, self.pipeline.drivers[sensor].sink(self.now));
        self.settle();
    }

    pub fn feed_reading(&mut self, sensor: usize, time: Stamp, reading: Reading) {
        self.pipeline.drivers[sensor].sink(self.now).reading(DeviceTime::Host(time), reading);
        self.settle();
    }

    /// The settings of the recorded run have changed.
    pub fn retune(&mut self, config: Config) {
        if self.pipeline.shared.retune(self.now, |_| Ok(config)).is_err() {
            tracing::warn!("a later file is from a run with other settings; it is played with those of the first");
        }
    }

    /// Takes what the driver has for its device. A recording cannot listen, so the next `feed` drops it.
    pub fn take_outgoing(&mut self, sensor: usize) -> Vec<u8> {
        std::mem::take(&mut self.pipeline.drivers[sensor].port.outgoing)
    }

    /// The rate that the driver has set its serial port to, or 0.
    pub fn baud(&self, sensor: usize) -> u32 {
        self.pipeline.drivers[sensor].port.baud
    }

    /// A datagram for the command port.
    pub fn command(&mut self, datagram: &[u8]) {
        self.pipeline.commands.deliver(datagram, SocketAddr::from((Ipv4Addr::LOCALHOST, 0)));
        self.settle();
    }

    /// Ends the input, and sends all that is left.
    pub fn finish(mut self) {
        self.pipeline.drivers.iter_mut().for_each(|driver| driver.on_close(self.now));
        for task in 0..self.due.len() {
            self.advance(self.now.plus_s(0.001));
            self.settle();
            self.pipeline.tasks[task].node.finish(Clock::Stopped(self.now));
        }
        self.advance(self.now.plus_s(0.1));
    }

    /// Steps tasks until none has anything to do at this time.
    fn settle(&mut self) {
        let mut is_busy = true;
        while std::mem::take(&mut is_busy) {
            for (task, due) in self.pipeline.tasks.iter_mut().zip(&mut self.due) {
                if task.waker.take() || *due <= self.now {
                    *due = task.node.step(Clock::Stopped(self.now)).max(self.now.plus_s(1e-6));
                    is_busy = true;
                }
            }
        }
    }
}
