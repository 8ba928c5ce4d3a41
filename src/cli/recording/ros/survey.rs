//! Looks at the start of a ROS recording, to choose its sensors and to find their mounts and clocks.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::{ControlFlow, Range};
use std::path::PathBuf;

use anyhow::{Result, bail};

use super::frames::{Frames, is_ground_fixed};
use super::{Ros, Stream, timing};
use crate::cli::usage;
use crate::formats::{Ending, Entry, RosBody, RosKind, decode_ros, read_messages};
use crate::geometry::{Pose, Stamp};
use crate::sensors::Reading;

/// How far to look, unless a topic that was asked for has not yet come.
const SURVEY_S: f64 = 30.0;
const SURVEY_BYTES: usize = 300 << 20;
/// How far to look for the turns that show a 2D laser's timing.
const TIMING_S: f64 = 120.0;
const MOST_TOPICS: usize = 1000;
/// Of the topics that cannot be used, in a message.
const MOST_LISTED: usize = 20;
const MOST_LIDARS: usize = 8;
/// Stamps further than this from the times of logging are on another clock.
const OTHER_CLOCK_S: f64 = 1.0;
/// The heights that are assumed without TF.
const CLOUD_HEIGHT_M: f64 = 1.8;
const SCAN_HEIGHT_M: f64 = 0.3;
/// Robots that navigate in 2D often leave their laser's height out of TF. Its walls would be taken for floor.
const LOWEST_SCAN_M: f64 = 0.05;
/// Leaves room for a number in the name of a sensor.
const LONGEST_NAME: usize = 28;
/// Accelerations whose mean is in this range are in g.
const FORCES_IN_G: Range<f64> = 0.7..1.5;

struct Seen {
    kind: RosKind,
    frame: String,
    /// From each message's stamp to its logging.
    delays_s: Vec<f64>,
    most_points: usize,
    force_sum: f64,
}

#[derive(Default)]
struct Survey {
    topics: BTreeMap<String, Seen>,
    /// Those that cannot be used, with their types.
    others: BTreeSet<String>,
    frames: Frames,
}

/// How far into a recording a look has gone.
#[derive(Default)]
struct Reach {
    first: Option<Stamp>,
    bytes: usize,
}

impl Reach {
    fn is_past(&mut self, entry: &Entry, seconds: f64) -> bool {
        self.bytes += entry.data.len();
        entry.logged.since(*self.first.get_or_insert(entry.logged)) > seconds || self.bytes > SURVEY_BYTES
    }
}

fn is_same_topic(a: &str, b: &str) -> bool {
    a.trim_start_matches('/') == b.trim_start_matches('/')
}

/// A name for the config, such as `front_points` for `/front/points`.
fn sensor_name(topic: &str, taken: &[Stream]) -> String {
    let plain = topic.trim_start_matches('/').replace(|letter: char| !letter.is_ascii_alphanumeric(), "_");
    let name = &plain[plain.len().saturating_sub(LONGEST_NAME)..];
    let is_free = !name.is_empty() && taken.iter().all(|other| other.name != name);
    if is_free { name.into() } else { format!("{name}-{}", taken.len()) }
}

impl Survey {
    fn note(&mut self, entry: &Entry) {
        let Some((kind, message)) = RosKind::of(entry.topic).and_then(|kind| Some((kind, decode_ros(kind, entry)?)))
        else {
            if self.others.len() < MOST_LISTED {
                self.others.insert(format!("{} ({})", entry.topic.name, entry.topic.type_name));
            }
            return;
        };
        if self.topics.len() >= MOST_TOPICS {
            return;
        }
        let new = || Seen { kind, frame: message.frame, delays_s: Vec::new(), most_points: 0, force_sum: 0.0 };
        let (seen, mut time) = (self.topics.entry(entry.topic.name.clone()).or_insert_with(new), message.time);
        match message.body {
            RosBody::Points(points) => seen.most_points = seen.most_points.max(points.len()),
            RosBody::Reading(Reading::Imu(imu)) => seen.force_sum += imu.specific_force_mps2.norm(),
            RosBody::Reading(_) => {}
            RosBody::Transforms(links) => {
                time = links.first().map_or(time, |link| link.time);
                links.into_iter().for_each(|link| self.frames.add(link));
            }
        }
        seen.delays_s.push(entry.logged.since(time));
    }

    /// Clouds before scans, and the busiest topic of each kind first.
    fn ranked(&self) -> Vec<(&String, &Seen)> {
        let mut ranked: Vec<_> = self.topics.iter().collect();
        ranked.sort_by_key(|(_, seen)| (seen.kind, Reverse(seen.delays_s.len() * seen.most_points.max(1))));
        ranked
    }

    fn choose(&self, wanted: &[String]) -> Vec<Stream> {
        let ranked = self.ranked();
        let odometry = ranked.iter().find(|(_, seen)| seen.kind == RosKind::Odometry && !seen.frame.is_empty());
        let base = self.frames.base().or(odometry.map(|(_, seen)| seen.frame.as_str()));
        let mut streams: Vec<Stream> = Vec::new();
        for (topic, seen) in ranked {
            let link =
                base.and_then(|base| self.frames.odometry_link(base)).filter(|_| seen.kind == RosKind::Transforms);
            if seen.kind == RosKind::Transforms && (link.is_none() || topic.ends_with("static")) {
                continue;
            }
            let frame = link.map_or(seen.frame.as_str(), |(_, child)| child);
            let twin = streams.iter().find(|other| other.frame == frame).map(|other| other.body_from_sensor);
            let mount = base.and_then(|base| self.frames.between(base, frame)).or(twin);
            let has = |kind| streams.iter().any(|other| other.kind == kind);
            // An empty one goes without saying.
            let objection = match seen.kind {
                _ if !wanted.is_empty() => wanted.iter().all(|name| !is_same_topic(name, topic)).then_some(""),
                RosKind::Cloud | RosKind::Scan if is_ground_fixed(frame) => Some("it is not in a sensor's frame"),
                RosKind::Cloud | RosKind::Scan if twin.is_some() => Some("another topic has the same frame"),
                RosKind::Cloud | RosKind::Scan if streams.len() >= MOST_LIDARS => Some("there are too many LiDARs"),
                RosKind::Cloud | RosKind::Scan | RosKind::Imu if mount.is_none() && !streams.is_empty() => {
                    Some("TF does not say where it sits")
                }
                RosKind::Cloud | RosKind::Scan => None,
                RosKind::Imu if seen.force_sum == 0.0 => Some("it has no accelerations"),
                RosKind::Transforms if has(RosKind::Odometry) => Some(""),
                kind => has(kind).then_some("another topic of its kind is used"),
            };
            match objection {
                Some("") => continue,
                Some(reason) => {
                    tracing::info!("leaving out {topic}: {reason}; --topic chooses the topics");
                    continue;
                }
                None => {}
            }
            let name = sensor_name(topic, &streams);
            let body_from_sensor = mounted(topic, &name, seen.kind, mount);
            let mean_force = seen.force_sum / seen.delays_s.len() as f64;
            streams.push(Stream {
                topic: topic.clone(),
                kind: seen.kind,
                name,
                frame: frame.into(),
                body_from_sensor,
                shift_s: shift_s(seen, &streams),
                is_in_g: FORCES_IN_G.contains(&mean_force),
                is_reversed: false,
                most_points: seen.most_points,
            });
        }
        streams
    }
}

/// Where a sensor is taken to sit, which is logged.
fn mounted(topic: &str, name: &str, kind: RosKind, mount: Option<Pose>) -> Pose {
    let height_m = match kind {
        RosKind::Cloud => CLOUD_HEIGHT_M,
        RosKind::Scan => SCAN_HEIGHT_M,
        _ => 0.0,
    };
    match mount {
        Some(_) => tracing::info!("{topic} is sensor `{name}`"),
        None => tracing::info!(
            "{topic} is sensor `{name}`; without TF it is taken to be level and {height_m} m up, unless \
                     sensors.{name}.mount says otherwise"
        ),
    }
    let mut body_from_sensor = mount.unwrap_or(Pose::translation(0.0, 0.0, height_m));
    if kind == RosKind::Scan && body_from_sensor.translation.z < LOWEST_SCAN_M {
        tracing::info!("TF puts {topic} on the floor, so it is taken to be {SCAN_HEIGHT_M} m up");
        body_from_sensor.translation.z = SCAN_HEIGHT_M;
    }
    body_from_sensor
}

/// What puts a topic's stamps on the recorder's clock. Topics that share a clock get the same, and so stay in step.
fn shift_s(seen: &Seen, others: &[Stream]) -> f64 {
    let mut delays_s = seen.delays_s.clone();
    delays_s.sort_by(f64::total_cmp);
    let usual_s = delays_s[delays_s.len() / 2];
    let mut known = [0.0].into_iter().chain(others.iter().map(|other| other.shift_s));
    known.find(|shift_s| (usual_s - shift_s).abs() < OTHER_CLOCK_S).unwrap_or(usual_s)
}

impl Ros {
    pub fn survey(paths: Vec<PathBuf>, wanted: &[String]) -> Result<Self> {
        let (mut survey, mut reach) = (Survey::default(), Reach::default());
        let missing =
            |survey: &Survey| wanted.iter().find(|name| survey.topics.keys().all(|topic| !is_same_topic(name, topic)));
        for path in &paths {
            let ending = read_messages(path, &mut |entry| {
                survey.note(&entry);
                let is_done = reach.is_past(&entry, SURVEY_S)
                    && missing(&survey).is_none()
                    && survey.topics.values().any(|seen| seen.kind != RosKind::Transforms);
                Ok(if is_done { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
            if ending == Ending::Stopped {
                break;
            }
            if let Some(complaint) = ending.complaint().filter(|_| survey.topics.is_empty()) {
                tracing::warn!("{}: {complaint}", path.display());
            }
        }
        let listed = |names: Vec<&str>| if names.is_empty() { "none".into() } else { names.join(", ") };
        if let Some(name) = missing(&survey) {
            let usable = listed(survey.topics.keys().map(String::as_str).collect());
            return Err(usage(format!("--topic: {name} is not a topic that can be used; those are: {usable}")));
        }
        let streams = survey.choose(wanted);
        if streams.is_empty() {
            bail!(
                "{} has no PointCloud2, LaserScan, Imu, NavSatFix or Odometry that can be used; its other topics: {}",
                paths[0].display(),
                listed(survey.others.iter().map(String::as_str).collect())
            );
        }
        let surveyed = wanted.is_empty().then(|| survey.topics.into_keys().collect());
        let mut ros = Self { paths, streams, surveyed };
        (0..ros.streams.len()).try_for_each(|place| ros.time_laser(place))?;
        Ok(ros)
    }

    /// Corrects the times of that stream, if it is a 2D laser and there is odometry to judge them by.
    fn time_laser(&mut self, place: usize) -> Result<()> {
        let (laser, odometry) =
            (&self.streams[place], self.streams.iter().find(|found| found.kind >= RosKind::Odometry));
        let Some(odometry) = odometry.filter(|_| laser.kind == RosKind::Scan) else { return Ok(()) };
        let child_from_laser = odometry.body_from_sensor.inverse() * laser.body_from_sensor;
        let (mut scans, mut track, mut reach) = (Vec::new(), Vec::new(), Reach::default());
        read_messages(&self.paths[0], &mut |entry| {
            let stream = [laser, odometry].into_iter().find(|stream| stream.topic == entry.topic.name);
            match stream.and_then(|stream| stream.measure(&entry).ok()?) {
                Some((time, RosBody::Points(points))) => scans.push((time, points)),
                Some((time, RosBody::Reading(Reading::LocalPose(pose)))) => {
                    track.push((time, pose.local_from_sensor * child_from_laser));
                }
                _ => {}
            }
            Ok(if reach.is_past(&entry, TIMING_S) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
        })?;
        track.sort_by_key(|(time, _)| *time);
        if let Some(timing::Timing { shift_s, is_reversed }) = timing::find(&scans, &track) {
            let order = if is_reversed { ", and its rays are taken last to first" } else { "" };
            tracing::info!(
                "{}: to agree with {}, its times are shifted by {shift_s:+.2} s{order}",
                laser.topic,
                odometry.topic
            );
            let laser = &mut self.streams[place];
            (laser.shift_s, laser.is_reversed) = (laser.shift_s + shift_s, is_reversed);
        }
        Ok(())
    }
}
