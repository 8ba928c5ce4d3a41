//! A recording's TF tree, as it first stood.

use std::collections::BTreeMap;

use crate::formats::Transform;
use crate::geometry::Pose;

/// No real tree is deeper, and a corrupt one may have a loop.
const DEEPEST: usize = 64;
const MOST_FRAMES: usize = 10_000;

#[derive(Default)]
pub struct Frames {
    /// By child.
    links: BTreeMap<String, Transform>,
}

impl Frames {
    pub fn add(&mut self, link: Transform) {
        if self.links.len() < MOST_FRAMES {
            self.links.entry(link.child.clone()).or_insert(link);
        }
    }

    pub fn parent(&self, frame: &str) -> Option<&str> {
        self.links.get(frame).map(|link| link.parent.as_str())
    }

    /// The frame and those above it, each with `that_from_frame`.
    fn lineage<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = (&'a str, Pose)> {
        let up = |(frame, pose): &(&str, Pose)| {
            self.links.get(*frame).map(|link| (link.parent.as_str(), link.parent_from_child * pose))
        };
        std::iter::successors(Some((frame, Pose::identity())), up).take(DEEPEST)
    }

    /// `to_from_from`, if the tree joins them.
    pub fn between(&self, to: &str, from: &str) -> Option<Pose> {
        self.lineage(from).find_map(|(common, common_from_from)| {
            self.lineage(to).find(|(frame, _)| *frame == common).map(|(_, pose)| pose.inverse() * common_from_from)
        })
    }

    /// The vehicle's own frame, which by ROS's convention has one of two names, after any prefix.
    pub fn base(&self) -> Option<&str> {
        let frames = || self.links.values().flat_map(|link| [link.child.as_str(), link.parent.as_str()]);
        ["base_footprint", "base_link"].iter().find_map(|name| frames().find(|frame| frame.ends_with(name)))
    }

    /// The frame that the vehicle moves in, and its child on the way to `base`.
    pub fn odometry_link<'a>(&'a self, base: &'a str) -> Option<(&'a str, &'a str)> {
        let link = |(child, _)| self.parent(child).filter(|parent| parent.contains("odom")).zip(Some(child));
        self.lineage(base).find_map(link)
    }
}

/// Whether a frame is fixed to the ground, by ROS's names for those.
pub fn is_ground_fixed(frame: &str) -> bool {
    matches!(frame.rsplit('/').next(), Some("map" | "odom" | "world" | "earth"))
}
