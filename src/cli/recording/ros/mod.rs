//! ROS 1 bags and ROS 2 MCAP as a source: each chosen topic is a sensor, mounted as TF says.

mod camera;
mod frames;
mod survey;
mod timing;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::PathBuf;

use anyhow::Result;
use toml::{Table, toml};

pub use self::camera::RosCamera;
use self::timing::span_s;
use super::playlist::{Input, InputSink, Source, goes_on_after, place_of, sensor_section};
use crate::cloud::CloudSettings;
use crate::config::Config;
use crate::formats::{Entry, RosBody, RosKind, decode_ros, read_messages};
use crate::geometry::{Pose, Stamp};
use crate::sensors::{LocalPose, Reading, recorded};

/// Messages wait this long for those that were measured before them but logged after.
const REORDER_S: f64 = 0.5;
const MOST_WAITING: usize = 10_000;
const MOST_WAITING_POINTS: usize = 20_000_000;
/// A stamp further than this from the time of logging is not believed.
const WILD_STAMP_S: f64 = 3.0;
const GRAVITY_MPS2: f64 = 9.80665;

struct Stream {
    topic: String,
    kind: RosKind,
    /// In the config.
    name: String,
    frame: String,
    body_from_sensor: Pose,
    /// What is added to its stamps.
    shift_s: f64,
    /// Some IMU drivers give accelerations in g.
    is_in_g: bool,
    /// Whether a scan's last ray was measured first.
    is_reversed: bool,
    most_points: usize,
}

pub struct Ros {
    paths: Vec<PathBuf>,
    streams: Vec<Stream>,
    /// The topics that were there to choose from, unless the user chose.
    surveyed: Option<BTreeSet<String>>,
}

impl Stream {
    /// A measurement, and when it began. `Err` if the message is malformed.
    fn measure(&self, entry: &Entry) -> Result<Option<(Stamp, RosBody)>, ()> {
        let message = decode_ros(self.kind, entry).ok_or(())?;
        let (time, body) = match message.body {
            RosBody::Transforms(links) => {
                let Some(link) = links.iter().find(|link| link.child == self.frame) else { return Ok(None) };
                let pose = LocalPose { local_from_sensor: link.parent_from_child, ..LocalPose::default() };
                (link.time, RosBody::Reading(Reading::LocalPose(pose)))
            }
            RosBody::Reading(Reading::Imu(mut imu)) if self.is_in_g => {
                imu.specific_force_mps2 *= GRAVITY_MPS2;
                (message.time, RosBody::Reading(Reading::Imu(imu)))
            }
            RosBody::Points(mut points) if self.is_reversed => {
                let span_s = span_s(&points);
                points.t_s.iter_mut().for_each(|t_s| *t_s = span_s - *t_s);
                (message.time, RosBody::Points(points))
            }
            body => (message.time, body),
        };
        let time = time.plus_s(self.shift_s);
        Ok(Some((time, body)).filter(|_| entry.logged.since(time).abs() < WILD_STAMP_S))
    }
}

/// Measurements in the order in which they ended.
#[derive(Default)]
struct Queue {
    waiting: BTreeMap<(Stamp, u64), (usize, Stamp, RosBody)>,
    pushed: u64,
    points: usize,
    latest: Stamp,
}

impl Queue {
    fn push(&mut self, sensor: usize, start: Stamp, body: RosBody) {
        let (count, span_s) =
            if let RosBody::Points(points) = &body { (points.len(), span_s(points)) } else { (0, 0.0) };
        let end = start.plus_s(span_s.into());
        (self.pushed, self.points) = (self.pushed + 1, self.points + count);
        self.waiting.insert((end, self.pushed), (sensor, start, body));
    }

    fn release(&mut self, until: Stamp, take: InputSink) -> Result<ControlFlow<()>> {
        loop {
            let is_full = self.waiting.len() > MOST_WAITING || self.points > MOST_WAITING_POINTS;
            let Some(first) = self.waiting.first_entry().filter(|first| is_full || first.key().0 <= until) else {
                return Ok(ControlFlow::Continue(()));
            };
            let ((end, _), (sensor, start, body)) = first.remove_entry();
            // What is a little late keeps its true time; a long step back is a new recording.
            self.latest = if self.latest.since(end) > WILD_STAMP_S { end } else { self.latest.max(end) };
            let input = match &body {
                RosBody::Points(points) => {
                    self.points -= points.len();
                    Input::Sweep(sensor, self.latest.since(start), points)
                }
                RosBody::Reading(reading) => Input::Reading(sensor, self.latest.since(start), *reading),
                RosBody::Transforms(_) => continue,
            };
            if take(self.latest, input)?.is_break() {
                return Ok(ControlFlow::Break(()));
            }
        }
    }
}

impl Source for Ros {
    fn settings(&self) -> Table {
        let has = |kind| self.streams.iter().any(|stream| stream.kind == kind);
        let most_points = self.streams.iter().map(|stream| stream.most_points).max().unwrap_or(0);
        let sweep_points = (most_points * 5 / 4).clamp(CloudSettings::default().sweep_points, 4_000_000) as i64;
        let mut settings = toml! { cloud.sweep_points = sweep_points };
        if has(RosKind::Scan) && !has(RosKind::Cloud) {
            settings.extend(toml! {
                preset = "indoor-rover"
                indoor = { cell_m = 0.1, range_m = 20 }
            });
        }
        let sensors = self.streams.iter().map(|stream| {
            let device = if stream.kind <= RosKind::Scan { &recorded::LIDAR } else { &recorded::NAVIGATION };
            (stream.name.as_str(), device, stream.body_from_sensor)
        });
        settings.insert("sensors".into(), sensor_section(sensors));
        settings
    }

    fn read(&self, config: &Config, take: InputSink) -> Result<()> {
        let (mut queue, mut surveyed, mut malformed) = (Queue::default(), self.surveyed.clone(), 0u64);
        let mut last_logged = Stamp::default();
        for path in &self.paths {
            let ending = read_messages(path, &mut |entry| {
                let topic = &entry.topic.name;
                let Some(stream) = self.streams.iter().find(|stream| stream.topic == *topic) else {
                    let is_sensor = RosKind::of(entry.topic).is_some_and(|kind| kind != RosKind::Transforms);
                    if is_sensor && surveyed.as_mut().is_some_and(|surveyed| surveyed.insert(topic.clone())) {
                        tracing::warn!("leaving out {topic}, which begins late; --topic chooses the topics");
                    }
                    return Ok(ControlFlow::Continue(()));
                };
                let has_restarted =
                    std::mem::replace(&mut last_logged, entry.logged).since(entry.logged) > WILD_STAMP_S;
                if has_restarted && queue.release(Stamp::NEVER, take)?.is_break() {
                    return Ok(ControlFlow::Break(()));
                }
                match (place_of(config, &stream.name), stream.measure(&entry)) {
                    (Some(sensor), Ok(Some((start, body)))) => queue.push(sensor, start, body),
                    (Some(_), Ok(None)) if stream.kind == RosKind::Transforms => {}
                    (Some(_), _) => malformed += 1,
                    (None, _) => {}
                }
                queue.release(entry.logged.plus_s(-REORDER_S), take)
            })?;
            if !goes_on_after(ending, path) {
                return Ok(());
            }
        }
        if malformed > 0 {
            tracing::warn!("skipped {malformed} messages that are malformed, or stamped over {WILD_STAMP_S} s off");
        }
        queue.release(Stamp::NEVER, take).map(drop)
    }
}
