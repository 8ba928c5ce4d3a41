//! Sweeps, pictures and poses in; thinned, coloured clouds out.

use std::sync::Arc;

use super::Outbox;
use crate::camera::{Painter, Shot, Tint, mount_from_optical};
use crate::cloud::Sweep;
use crate::geometry::Stamp;
use crate::pose::{PoseEstimate, PoseHistory};
use crate::protocol::{Cloud, Frame};
use crate::runtime::cameras::Camera;
use crate::runtime::driver::Taken;
use crate::runtime::node::{Clock, Node, RateLimit, Waker};
use crate::runtime::pipeline::Wiring;
use crate::runtime::ring::Receiver;
use crate::runtime::shared::Settings;
use crate::runtime::status::Status;
use crate::sensors::Family;
use crate::system::Urgency;

/// With colours, these fill a datagram.
const PART_POINTS: usize = 128;
/// Which reaches 327 m.
const UNIT_M: f32 = 0.01;
const PLACES: usize = 1 << 17;

struct Feed {
    sensor: usize,
    /// Or why its intrinsics cannot be read.
    camera: Result<Camera, String>,
    pictures: Receiver<Taken>,
    newest: Option<Taken>,
}

struct ColourNode {
    settings: Settings,
    status: Arc<Status>,
    sweeps: Receiver<Arc<Sweep>>,
    poses: Receiver<PoseEstimate>,
    history: PoseHistory,
    feeds: Vec<Feed>,
    /// By sensor.
    limits: Vec<RateLimit>,
    lidars: usize,
    painter: Painter,
    tints: Vec<Tint>,
    /// Each point's voxel, whether it lacks colour, and its index.
    kept: Vec<([i16; 3], bool, u32)>,
    message: Cloud,
    outbox: Outbox,
}

pub fn colour(wiring: &mut Wiring) {
    let (waker, config) = (Waker::default(), Arc::clone(&wiring.config));
    let of = |family: Family| config.sensors().enumerate().filter(move |(_, sensor)| sensor.device.family == family);
    let lidars = of(Family::Lidar).count();
    if !config.colour.enabled.unwrap_or(of(Family::Camera).next().is_some()) || lidars == 0 {
        return;
    }
    let feeds = of(Family::Camera).map(|(index, sensor)| Feed {
        sensor: index,
        camera: Camera::of(sensor).map_err(|error| format!("{error:#}")),
        pictures: wiring.drivers[index].port.subscribe_to_pictures(Painter::VIEWS + 1, &waker),
        newest: None,
    });
    let feeds: Vec<_> = feeds.collect();
    let status = wiring.status("colour", 12.0, "no sweeps are coming, so no clouds are sent");
    let node = ColourNode {
        settings: wiring.settings(),
        sweeps: wiring.sweeps.subscribe(2 * lidars, &waker),
        poses: wiring.poses.subscribe(2048, &Waker::default()),
        history: PoseHistory::default(),
        painter: Painter::new(if feeds.is_empty() { 0 } else { PLACES }),
        feeds,
        limits: config.sensors().map(|_| RateLimit::default()).collect(),
        lidars,
        tints: Vec::new(),
        kept: Vec::new(),
        message: Cloud { unit_m: UNIT_M, ..Cloud::default() },
        outbox: wiring.outbox((lidars + 1) * config.colour.most_points.div_ceil(PART_POINTS), &status),
        status,
    };
    wiring.add("colour", Urgency::Background, waker, node);
}

impl ColourNode {
    /// Only the newest picture is decoded, and only when a sweep is about to need it.
    fn take_pictures(&mut self, now: Stamp) {
        for feed in &mut self.feeds {
            let Some((time, picture)) = feed.newest.take() else { continue };
            let developed = feed.camera.as_ref().map_err(String::clone).and_then(|camera| {
                camera.develop(picture).map_err(|error| format!("a picture cannot be used: {error:#}"))
            });
            match developed {
                Ok((picture, intrinsics)) => {
                    // The mount may be tuned while running.
                    let mount = self
                        .settings
                        .config
                        .sensors()
                        .nth(feed.sensor)
                        .map(|sensor| sensor.settings.mount.body_from_sensor());
                    let odom_from_body = self.history.at(time);
                    let frame = if odom_from_body.is_some() { Frame::Odom } else { Frame::Body };
                    let frame_from_optical =
                        odom_from_body.unwrap_or_default() * mount.unwrap_or_default() * mount_from_optical();
                    self.painter.add(Shot {
                        camera: feed.sensor,
                        time,
                        intrinsics,
                        frame,
                        frame_from_optical,
                        picture,
                    });
                }
                Err(cause) => self.status.warn(now, &cause),
            }
        }
    }

    /// Keeps a point of each voxel, with colour if any has.
    fn thin(&mut self, sweep: &Sweep) {
        let (settings, points) = (&self.settings.config.colour, &sweep.points);
        let per_m = 1.0 / settings.voxel_m as f32;
        self.kept.clear();
        for (index, tint) in self.tints.iter().enumerate() {
            let [x, y, z] = points.xyz(index);
            if x * x + y * y + z * z < (UNIT_M * f32::from(i16::MAX)).powi(2) {
                let cell = |value: f32| (value * per_m).floor() as i16;
                self.kept.push(([cell(x), cell(y), cell(z)], tint.weight == 0.0, index as u32));
            }
        }
        self.kept.sort_unstable();
        self.kept.dedup_by_key(|(voxel, ..)| *voxel);
        let (count, most, mut place) = (self.kept.len(), settings.most_points, 0);
        self.kept.retain(|_| {
            place += 1;
            count <= most || place * most / count > (place - 1) * most / count
        });
    }

    fn send(&mut self, sweep: &Sweep, now: Stamp) {
        let message = &mut self.message;
        (message.update, message.parts) =
            (message.update.wrapping_add(1), self.kept.len().div_ceil(PART_POINTS) as u16);
        (message.frame, message.origin_m) = (sweep.frame, sweep.origin_m.into());
        let config = &self.settings.config;
        let valid_s = config.output.valid_s.max(2.0 / config.colour.rate_hz);
        for (part, kept) in self.kept.chunks(PART_POINTS).enumerate() {
            message.part = part as u16;
            message.points.clear();
            message.intensity.clear();
            message.colour.clear();
            for index in kept.iter().map(|&(.., index)| index as usize) {
                message.points.push(sweep.points.xyz(index).map(|value| (value / UNIT_M).round() as i16));
                message.intensity.push(sweep.points.intensity[index]);
                message.colour.extend((!self.feeds.is_empty()).then(|| self.tints[index].colour()));
            }
            self.outbox.post(message, sweep.end, valid_s, now);
        }
    }
}

impl Node for ColourNode {
    fn step(&mut self, clock: Clock) -> Stamp {
        self.settings.refresh();
        while let Ok(pose) = self.poses.pop() {
            self.history.push(pose);
        }
        for feed in &mut self.feeds {
            while let Ok(picture) = feed.pictures.pop() {
                feed.newest = Some(picture);
            }
        }
        // One round at a time, so that a slow stage still comes round.
        for _ in 0..self.sweeps.slots() {
            let Ok(sweep) = self.sweeps.pop() else { break };
            let (rate_hz, reach_s) = (self.settings.config.colour.rate_hz, self.settings.config.colour.reach_s);
            if self.sweeps.slots() < self.lidars && self.limits[sweep.sensor].allows(sweep.end, rate_hz) {
                self.take_pictures(clock.now());
                self.painter.paint(&sweep, reach_s, &mut self.tints);
                self.thin(&sweep);
                self.status.good(clock.now(), sweep.end);
                self.send(&sweep, clock.now());
            }
        }
        // The poses do not wake it, and must not pile up while the sensors are silent.
        clock.now().plus_s(0.5)
    }
}
