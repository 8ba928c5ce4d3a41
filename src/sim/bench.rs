//! Emulators joined to the pipeline in lockstep: the same bytes as on a wire, as fast as they can be made.

use std::sync::Arc;

use anyhow::Result;
use crossbeam_channel::Receiver;

use super::Scene;
use super::devices::{Channel, Defects, Emulator, Mid360, emulator, placements};
use crate::config::Config;
use crate::geometry::{NS_PER_S, Stamp};
use crate::protocol::{Header, Message, decode};
use crate::runtime::{Lockstep, Run};
use crate::sensors::recorded;

/// The host's clock at the scene's time 0.
const START: Stamp = Stamp(1000 * NS_PER_S);
/// Drivers are asked for their commands at least this often.
const POLL_S: f64 = 0.005;

/// Holds the place of a sensor that sends no bytes.
struct Silent;

impl Emulator for Silent {
    fn due_s(&self) -> f64 {
        f64::INFINITY
    }

    fn emit(&mut self, _send: &mut dyn FnMut(Channel, &[u8])) {}
}

pub struct Bench {
    pub pipeline: Lockstep,
    /// In the order of the config's sensors.
    pub devices: Vec<Box<dyn Emulator>>,
    /// One for each `recorded-lidar`, with its place among the sensors. Its sweeps enter as a recording's clouds do.
    pub ring_free: Vec<(usize, Mid360)>,
    datagrams: Receiver<Vec<u8>>,
    t_s: f64,
}

impl Bench {
    pub fn new(config: &Config, scene: &Arc<Scene>, seed: u64) -> Result<Self> {
        Self::with_defects(config, scene, seed, |_| Defects::default())
    }

    /// Each sensor has the defects that are given for its name.
    pub fn with_defects(
        config: &Config,
        scene: &Arc<Scene>,
        seed: u64,
        defects: impl Fn(&str) -> Defects,
    ) -> Result<Self> {
        let (mut devices, mut ring_free) = (Vec::<Box<dyn Emulator>>::new(), Vec::new());
        for (sensor, placement) in config.sensors().zip(placements(config, scene, seed, defects)) {
            if sensor.device.kind == recorded::LIDAR.kind {
                ring_free.push((devices.len(), Mid360::new(placement)));
                devices.push(Box::new(Silent));
            } else {
                devices.push(emulator(sensor, placement)?);
            }
        }
        let (sender, datagrams) = crossbeam_channel::unbounded();
        let transmit = move |datagram: &[u8]| sender.send(datagram.to_vec()).is_ok();
        let pipeline = Lockstep::new(config.clone(), Run { id: seed, start: START, is_replay: true }, transmit)?;
        Ok(Self { pipeline, devices, ring_free, datagrams, t_s: 0.0 })
    }

    /// The scene time of a message's data.
    pub fn scene_time_s(header: &Header) -> f64 {
        Stamp(header.time_ns).since(START)
    }

    /// Runs the scene on to `until_s`, and shows `on_message` all that is sent.
    pub fn run_until(&mut self, until_s: f64, mut on_message: impl FnMut(&Header, Message)) {
        while self.t_s < until_s {
            let sweeps_due_s = self.ring_free.iter().map(|(_, lidar)| lidar.due_s());
            let due_s =
                self.devices.iter().map(|device| device.due_s()).chain(sweeps_due_s).fold(self.t_s + POLL_S, f64::min);
            self.t_s = due_s.clamp(self.t_s, until_s);
            let now = START.plus_s(self.t_s);
            self.pipeline.advance(now);
            for (sensor, device) in self.devices.iter_mut().enumerate() {
                device.on_baud(self.pipeline.baud(sensor));
                let mut commands = self.pipeline.take_outgoing(sensor);
                if device.due_s() <= self.t_s {
                    device.emit(&mut |_, bytes| {
                        self.pipeline.feed(sensor, bytes, now);
                        commands.extend(self.pipeline.take_outgoing(sensor));
                    });
                }
                if !commands.is_empty() {
                    device.on_baud(self.pipeline.baud(sensor));
                    device.on_bytes(&commands, self.t_s);
                }
            }
            for (sensor, lidar) in self.ring_free.iter_mut().filter(|(_, lidar)| lidar.due_s() <= self.t_s) {
                if let Some((start_s, points)) = lidar.next_sweep() {
                    self.pipeline.feed_sweep(*sensor, START.plus_s(start_s), &points);
                }
            }
            for (header, message) in self.datagrams.try_iter().filter_map(|datagram| decode(&datagram).ok()) {
                on_message(&header, message);
            }
        }
    }
}
