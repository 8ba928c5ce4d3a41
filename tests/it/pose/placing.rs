//! Sensors' bytes through the codecs, the estimator, the accumulator and odometry, to the sweeps that the maps get.

use std::sync::Arc;

use clearway::internals::cloud::{Accumulator, Sweep};
use clearway::internals::config::Config;
use clearway::internals::geometry::{Stamp, Vec3};
use clearway::internals::odometry::Follower;
use clearway::internals::pose::{Estimator, ScanMatch, SensorClock};
use clearway::internals::sensors::{DeviceTime, Family, Fault, Measurement, Reading, Scan, Sink};
use clearway::internals::sim::Scene;
use clearway::internals::sim::devices::emulators;

/// A time of arrival, a sensor's place in the config's list, and its bytes.
pub type Chunk = (Stamp, usize, Vec<u8>);

pub struct Placer<'a> {
    config: &'a Config,
    source: (Stamp, usize),
    clocks: Vec<SensorClock>,
    estimator: Estimator,
    accumulator: Accumulator,
    follower: Follower,
    pub sweeps: Vec<Sweep>,
    pub matches: Vec<ScanMatch>,
}

impl<'a> Placer<'a> {
    pub fn of_scene(config: &'a Config, scene: &Arc<Scene>) -> Self {
        let mut chunks = Vec::new();
        for (sensor, mut device) in emulators(config, scene, 1).unwrap().into_iter().enumerate() {
            while device.due_s() < scene.duration_s {
                let time = Stamp::from_s(device.due_s());
                device.emit(&mut |_, bytes| chunks.push((time, sensor, bytes.to_vec())));
            }
        }
        chunks.sort_by_key(|chunk| chunk.0);
        Self::of_bytes(config, &chunks)
    }

    pub fn of_bytes(config: &'a Config, chunks: &[Chunk]) -> Self {
        let mounts: Vec<_> = config.sensors().map(|sensor| sensor.settings.mount.body_from_sensor()).collect();
        let lidar = config.sensors().position(|sensor| sensor.device.family == Family::Lidar).unwrap();
        let mut codecs: Vec<_> = config.sensors().map(|sensor| sensor.codec().unwrap()).collect();
        let mut placer = Self {
            config,
            source: Default::default(),
            clocks: config.sensors().map(|sensor| SensorClock::new(sensor.settings.latency_s)).collect(),
            accumulator: Accumulator::new(lidar, mounts[lidar], &config.cloud),
            follower: Follower::new(&config.odometry, mounts.len()),
            estimator: Estimator::new(&config.pose, config.vehicle.kind, mounts),
            sweeps: Vec::new(),
            matches: Vec::new(),
        };
        for (time, from, bytes) in chunks {
            for (sensor, codec) in codecs.iter_mut().enumerate() {
                placer.source = (*time, sensor);
                codec.on_tick(*time, &mut placer);
                if sensor == *from {
                    codec.on_bytes(bytes, *time, &mut placer);
                }
            }
        }
        placer
    }

    fn stamp(&mut self, time: DeviceTime, span_s: f64) -> Stamp {
        self.clocks[self.source.1].map(time, span_s, self.source.0)
    }
}

impl Sink for Placer<'_> {
    fn scan(&mut self, time: DeviceTime, scan: &Scan) {
        let time = self.stamp(time, scan.duration_s.into());
        self.accumulator.push(time, scan);
        if !scan.ends_sweep {
            return;
        }
        let mut sweep = Sweep::default();
        self.accumulator.finish(&self.follower.history, &mut sweep);
        if let Some((found, placement)) = self.follower.follow(&sweep, &self.config.odometry, &self.config.vehicle) {
            if let Some(placement) = placement {
                placement.apply(&sweep.clone(), &mut sweep);
            }
            if let Some(pose) = self.estimator.push_match(sweep.sensor, &found) {
                self.follower.history.push(pose);
            }
            self.matches.push(found);
        }
        self.sweeps.push(sweep);
    }

    fn reading(&mut self, time: DeviceTime, reading: Reading) {
        let measurement = Measurement { sensor: self.source.1, time: self.stamp(time, 0.0), reading };
        if let Some(pose) = self.estimator.push(&measurement) {
            self.follower.history.push(pose);
        }
    }

    fn clock(&mut self, time: DeviceTime) {
        self.stamp(time, 0.0);
    }

    fn fault(&mut self, _: Fault) {}
}

/// In the sweep's frame.
pub fn points(sweep: &Sweep) -> impl Iterator<Item = Vec3> {
    (0..sweep.points.len()).map(|index| sweep.origin_m + Vec3::from(sweep.points.xyz(index).map(f64::from)))
}

/// The standard deviation of points about the plane that fits them best.
pub fn spread_m(points: &[Vec3]) -> f64 {
    let mean = points.iter().sum::<Vec3>() / points.len() as f64;
    let squares = points.iter().map(|point| (point - mean) * (point - mean).transpose()).reduce(|a, b| a + b).unwrap();
    (squares.symmetric_eigenvalues().min() / points.len() as f64).max(0.0).sqrt()
}
