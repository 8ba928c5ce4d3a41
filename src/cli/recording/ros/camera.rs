//! The camera of a ROS recording. Only a reconstruction needs it, so it is read apart from the other sensors.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use anyhow::Result;

use super::frames::{Frames, is_ground_fixed};
use crate::camera::Intrinsics;
use crate::cli::usage;
use crate::formats::{
    Container, Ending, Entry, RosBody, RosImage, RosKind, RosLens, container_of, decode_ros, files_in, read_messages,
};
use crate::geometry::{Picture, Pose, Stamp};

/// How far into the recording a camera is looked for.
const LOOK_S: f64 = 30.0;
const MOST_TOPICS: usize = 1000;
/// Stamps further than this from the times of logging are on another clock.
const OTHER_CLOCK_S: f64 = 1.0;
/// A replay closes up long breaks in the sensors' messages, and the pictures after one would not fit its clock.
const BREAK_S: f64 = 4.0;

pub struct RosCamera {
    paths: Vec<PathBuf>,
    pub topic: String,
    /// What is added to its stamps.
    shift_s: f64,
    /// Each is there if the recording gives it.
    pub intrinsics: Option<Intrinsics>,
    pub base_from_optical: Option<Pose>,
    /// Only if there is one LiDAR.
    pub lidar_from_optical: Option<Pose>,
}

/// A topic's frame, and for each message how long after its stamp it was logged.
#[derive(Default)]
struct Seen {
    frame: String,
    is_colour: bool,
    delays_s: Vec<f64>,
}

#[derive(Default)]
struct Look {
    images: BTreeMap<String, Seen>,
    clouds: BTreeMap<String, Seen>,
    /// By the namespace of the topic.
    lenses: BTreeMap<String, RosLens>,
    frames: Frames,
}

impl Seen {
    fn delay_s(&self) -> f64 {
        let mut delays_s = self.delays_s.clone();
        *delays_s.select_nth_unstable_by(self.delays_s.len() / 2, f64::total_cmp).1
    }
}

impl Look {
    fn note(&mut self, entry: &Entry) {
        if self.images.len() + self.clouds.len() + self.lenses.len() >= MOST_TOPICS {
            return;
        }
        let name = entry.topic.name.trim_start_matches('/');
        let add = |topics: &mut BTreeMap<String, Seen>, frame, is_colour, time| {
            let seen = topics.entry(name.into()).or_insert(Seen { frame, is_colour, ..Seen::default() });
            seen.delays_s.push(entry.logged.since(time));
        };
        if let Some(image) = RosImage::decode(entry) {
            add(&mut self.images, image.frame, image.is_colour, image.time);
        } else if let Some(lens) = RosLens::decode(entry) {
            self.lenses.insert(name[..name.rfind('/').map_or(0, |slash| slash + 1)].into(), lens);
        } else if let Some(message) = RosKind::of(entry.topic).and_then(|kind| decode_ros(kind, entry)) {
            match message.body {
                RosBody::Transforms(links) => links.into_iter().for_each(|link| self.frames.add(link)),
                RosBody::Points(_) if !is_ground_fixed(&message.frame) => {
                    add(&mut self.clouds, message.frame, false, message.time);
                }
                _ => {}
            }
        }
    }

    /// The `camera_info` beside an image's topic, or beside the topic that it is a compressed form of.
    fn lens_of(&self, topic: &str) -> Option<&RosLens> {
        let mut spaces = topic.rmatch_indices('/').map(|(slash, _)| &topic[..=slash]).chain([""]);
        spaces.by_ref().take(1 + usize::from(topic.ends_with("/compressed"))).find_map(|space| self.lenses.get(space))
    }
}

/// The files of a ROS recording, and none of anything else.
fn parts(path: &Path) -> Result<Vec<PathBuf>> {
    let mut listed = ["mcap", "bag"].into_iter().map(|extension| files_in(path, extension));
    let mut paths = listed.find(|files| !files.is_empty()).unwrap_or(vec![path.to_owned()]);
    paths.retain(|part| part.metadata().is_ok_and(|found| found.len() > 0));
    let is_ros = paths.first().map(|first| container_of(first)).transpose()? == Some(Some(Container::Ros));
    Ok(if is_ros { paths } else { Vec::new() })
}

fn read_all(paths: &[PathBuf], mut goes_on: impl FnMut(&Entry) -> bool) -> Result<()> {
    let mut take = |entry: Entry| Ok(if goes_on(&entry) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) });
    for path in paths {
        if read_messages(path, &mut take)? == Ending::Stopped {
            break;
        }
    }
    Ok(())
}

impl RosCamera {
    /// The topic that is `wanted`, or else the best: one that can be placed, in colour, with the most pictures.
    pub fn find(path: &Path, wanted: Option<&str>) -> Result<Option<Self>> {
        let (paths, mut look, mut first) = (parts(path)?, Look::default(), None);
        read_all(&paths, |entry| {
            look.note(entry);
            entry.logged.since(*first.get_or_insert(entry.logged)) < LOOK_S
        })?;
        let lidars: BTreeSet<_> = look.clouds.values().map(|seen| seen.frame.as_str()).collect();
        let lidar = lidars.first().copied().filter(|_| lidars.len() == 1);
        let mounts = |seen: &Seen| [look.frames.base(), lidar].map(|from| look.frames.between(from?, &seen.frame));

        let is_wanted = |topic: &str| wanted.is_none_or(|name| name.trim_start_matches('/') == topic);
        let best = look.images.iter().filter(|(topic, _)| is_wanted(topic)).max_by_key(|(topic, seen)| {
            (look.lens_of(topic).is_some() && mounts(seen) != [None; 2], seen.is_colour, seen.delays_s.len())
        });
        let Some((topic, seen)) = best else {
            let Some(name) = wanted else { return Ok(None) };
            let usable: Vec<_> = look.images.keys().collect();
            return Err(usage(format!(
                "--image-topic: {} has no pictures on {name}, but on {usable:?}",
                path.display()
            )));
        };

        // By ROS's convention, the name says that the distortion has been taken out.
        let lens = look.lens_of(topic).map(|lens| match topic.contains("_rect") || topic.contains("/rect") {
            true => (lens.rectified, lens.raw_from_rectified),
            false => (lens.raw, Default::default()),
        });
        let turn = lens.map(|(_, turn)| turn).unwrap_or_default();
        let [base_from_optical, lidar_from_optical] = mounts(seen).map(|mount| Some(mount? * turn));
        // A camera on the LiDAR's clock must be shifted as the LiDAR is.
        let (own_s, lidar_s) = (seen.delay_s(), look.clouds.values().next().map(Seen::delay_s));
        let shift_s = [0.0].into_iter().chain(lidar_s).find(|known_s| (own_s - known_s).abs() < OTHER_CLOCK_S);
        Ok(Some(Self {
            topic: topic.clone(),
            shift_s: shift_s.unwrap_or(own_s),
            intrinsics: lens.map(|(intrinsics, _)| intrinsics),
            base_from_optical,
            lidar_from_optical,
            paths,
        }))
    }

    /// Gives each picture with its time, until `goes_on` says no.
    pub fn read(&self, mut goes_on: impl FnMut(Stamp, Picture) -> bool) -> Result<()> {
        let mut last = None;
        read_all(&self.paths, |entry| {
            if RosKind::of(entry.topic).is_some_and(|kind| kind != RosKind::Transforms)
                && last.replace(entry.logged).is_some_and(|last| entry.logged.since(last).abs() > BREAK_S)
            {
                tracing::warn!("the recording has a break, after which its pictures are left out; split it there");
                return false;
            }
            let image = (entry.topic.name.trim_start_matches('/') == self.topic).then(|| RosImage::decode(entry));
            let timed = image.flatten().map(|image| (image.time.plus_s(self.shift_s), image.picture));
            // A wild stamp would hold up all the pictures after it.
            let timed = timed.filter(|(time, _)| entry.logged.since(*time).abs() < BREAK_S);
            timed.is_none_or(|(time, picture)| goes_on(time, picture))
        })
    }
}
