//! Scans and poses in; placed sweeps out, without the returns from the vehicle itself.

use std::fmt::Write;
use std::sync::Arc;

use crate::cloud::{Accumulator, Coverage, Joint, SelfFilter, Sweep};
use crate::geometry::{Stamp, VehicleKind};
use crate::pose::{PoseEstimate, PoseHistory};
use crate::protocol::Frame;
use crate::runtime::node::{Clock, Node, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::{Fanout, Pool, Receiver, ring};
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::{Family, Scan};
use crate::system::Urgency;

/// Over a quarter of a second of an HDL-32E.
const SCAN_RING: usize = 512;
/// The longest that a scan waits for the angle that closes it.
const ANGLE_WAIT_S: f64 = 0.3;
/// The scans of a laser on a joint are gathered into sweeps of at least this long.
const JOINT_SWEEP_S: f64 = 0.15;
const NO_POSE: &str = "no pose to accumulate on: each sweep is mapped alone, in the sensor's frame (frame `body`)";

struct Lidar {
    sensor: usize,
    name: String,
    scans: Receiver<(Stamp, Scan)>,
    accumulator: Accumulator,
    self_filter: SelfFilter,
    coverage: Coverage,
    joint: Option<(Joint, Receiver<(Stamp, f64)>)>,
    has_swept: bool,
}

impl Lidar {
    /// The next scan that can be placed, with its joint's turn taken out.
    fn next_scan(&mut self, status: &Status, now: Stamp) -> Option<(Stamp, Scan)> {
        let Some((joint, angles)) = &mut self.joint else { return self.scans.pop().ok() };
        while let Ok((time, angle_rad)) = angles.pop() {
            joint.push(time, angle_rad);
        }
        loop {
            self.scans
                .peek()
                .ok()
                .filter(|(time, scan)| joint.has_passed(*time, scan) || now.since(*time) > ANGLE_WAIT_S)?;
            let (time, mut scan) = self.scans.pop().ok()?;
            match joint.straighten(time, &mut scan) {
                Some(rest_from_sensor) => {
                    self.accumulator.rest_from_sensor = rest_from_sensor;
                    return Some((time, scan));
                }
                None => {
                    status.warn(now, "scans are left out because their joint's angle is not known; see that sensor")
                }
            }
        }
    }
}

struct AccumulateNode {
    settings: Settings,
    lidars: Vec<Lidar>,
    poses: Receiver<PoseEstimate>,
    placer: Placer,
    warning: String,
}

struct Placer {
    status: Arc<Status>,
    history: PoseHistory,
    pool: Pool<Sweep>,
    readers: Fanout<Arc<Sweep>>,
    /// Whether any sweep since the last warning had no pose.
    lacks_pose: bool,
}

pub fn accumulate(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    let mut lidars = Vec::new();
    for (index, sensor) in config.sensors().enumerate().filter(|(_, sensor)| sensor.device.family == Family::Lidar) {
        let (sender, scans) = ring(SCAN_RING, &waker);
        wiring.drivers[index].port.scans = Some(sender);
        let body_from_sensor = sensor.settings.mount.body_from_sensor();
        let accumulator = Accumulator::new(index, body_from_sensor, &config.cloud);
        let self_filter = SelfFilter::new(config.body_mask(&body_from_sensor), config.cloud.sweep_points);
        let joint = config.joint_of(sensor).ok().flatten().map(|place| {
            let (sender, angles) = ring(256, &waker);
            wiring.drivers[place].port.joints.push(sender);
            (Joint::new(&sensor.settings.joint), angles)
        });
        lidars.push(Lidar {
            sensor: index,
            name: sensor.name.to_owned(),
            scans,
            accumulator,
            self_filter,
            coverage: Coverage::new(config.vehicle.kind == VehicleKind::Drone),
            joint,
            has_swept: false,
        });
    }
    if lidars.is_empty() {
        return;
    }
    let placer = Placer {
        status: wiring.status("accumulate", 1.0, "no LiDAR points are coming"),
        history: PoseHistory::default(),
        pool: Pool::new(wiring.sweeps.most_held() + 1, || Sweep::with_capacity(config.cloud.sweep_points)),
        readers: std::mem::take(&mut wiring.sweeps),
        lacks_pose: false,
    };
    let node = AccumulateNode {
        settings: wiring.settings(),
        lidars,
        poses: wiring.poses.subscribe(1024, &waker),
        placer,
        warning: String::with_capacity(512),
    };
    wiring.add("accumulate", Urgency::Prompt, waker, node);
}

impl Placer {
    fn finish(&mut self, lidar: &mut Lidar, clock: Clock) {
        if lidar.accumulator.waiting_s().is_none() {
            return;
        }
        lidar.has_swept = true;
        let place = |sweep: &mut Sweep| {
            lidar.self_filter.apply(&mut lidar.accumulator, &self.history, &mut sweep.hidden);
            lidar.accumulator.finish(&self.history, sweep);
            sweep.revisit_s = lidar.joint.as_ref().map_or(0.0, |(joint, _)| joint.revisit_s());
        };
        let Some(sweep) = self.pool.fill(place) else {
            lidar.accumulator.discard();
            return self.status.dropped(clock.now(), 1);
        };
        let missed = self.readers.send(sweep);
        let now = clock.now();
        self.status.dropped(now, missed);
        self.status.good(now, sweep.end);
        lidar.coverage.add(sweep);
        self.lacks_pose |= sweep.frame != Frame::Odom;
    }
}

impl AccumulateNode {
    fn retune(&mut self) {
        let config = &self.settings.config;
        for lidar in &mut self.lidars {
            let Some(sensor) = config.sensors().nth(lidar.sensor) else { continue };
            let mount = sensor.settings.mount.body_from_sensor();
            let has_moved = std::mem::replace(&mut lidar.accumulator.body_from_sensor, mount) != mount;
            lidar.self_filter.retune(config.body_mask(&mount), has_moved);
            if has_moved {
                lidar.coverage.forget();
            }
        }
    }

    /// Health has one line for this stage, so only the gravest warning is given.
    /// `time` is that of the newest scan.
    fn warn(&mut self, time: Stamp, clock: Clock) {
        let is_ahead_seen = self.lidars.iter().any(|lidar| lidar.coverage.sees_ahead(time));
        let blindness =
            self.lidars.iter().find_map(|lidar| Some((&lidar.name, lidar.coverage.blindness(time, is_ahead_seen)?)));
        let protrusion = self.lidars.iter().find_map(|lidar| Some((&lidar.name, lidar.self_filter.protrusion(time)?)));
        let has_no_pose = std::mem::take(&mut self.placer.lacks_pose);
        self.warning.clear();
        let _ = match (blindness, protrusion) {
            (Some((name, blindness)), _) => write!(self.warning, "{name} {blindness}"),
            (_, Some((name, protrusion))) => write!(self.warning, "{name} {protrusion}"),
            _ if has_no_pose => write!(self.warning, "{NO_POSE}"),
            _ => return,
        };
        self.placer.status.warn(clock.now(), &self.warning);
    }
}

impl Node for AccumulateNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        if self.settings.refresh() {
            self.retune();
        }
        while let Ok(pose) = self.poses.pop() {
            self.placer.history.push(pose);
        }
        let mut swept = None;
        for lidar in &mut self.lidars {
            while let Some((time, scan)) = lidar.next_scan(&self.placer.status, clock.now()) {
                lidar.coverage.hear(time);
                if lidar.accumulator.must_finish_before(time, &scan) {
                    self.placer.finish(lidar, clock);
                    swept = swept.max(Some(time));
                }
                lidar.accumulator.push(time, &scan);
                // A scan of the sky has no points, and those before it should not wait for the ground to come round.
                let is_long_enough = scan.is_empty() || lidar.accumulator.waiting_s() >= Some(JOINT_SWEEP_S);
                if scan.ends_sweep && (lidar.joint.is_none() || is_long_enough) {
                    self.placer.finish(lidar, clock);
                    swept = swept.max(Some(time));
                }
            }
        }
        if let Some(time) = swept {
            self.warn(time, clock);
        }
        Stamp::NEVER
    }

    /// A last part of a sweep would replace a whole one, so it is used only if it is all there is.
    fn finish(&mut self, clock: Clock) {
        for lidar in self.lidars.iter_mut().filter(|lidar| !lidar.has_swept) {
            self.placer.finish(lidar, clock);
        }
        if self.placer.lacks_pose {
            self.placer.status.warn(clock.now(), NO_POSE);
        }
    }
}
