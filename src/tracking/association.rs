//! Decides which samples of the newest sweep belong to which track.

use nalgebra::Vector3;

use super::clusters::Cluster;
use super::history::Observation;
use super::range_image::Visibility;
use super::registration::Model;
use super::samples::MOST_SAMPLES;
use super::shape::Shape;
use super::track::{STANDING_MPS, Track};
use crate::geometry::BoundingBox;

/// Samples are looked for this far round a track's predicted box, plus two standard deviations of its position.
const GATE_M: f64 = 0.3;
const WIDEST_GATE_M: f64 = 1.2;
/// A cluster is the tracked thing if this share of so many of its samples fit. Otherwise it at most touches the thing.
const OWN_SHARE: f64 = 0.5;
const PROBES: usize = 32;
const LONGEST_SWEEP_S: f64 = 0.1;
/// A track is lost once it has been unseen for longer than this.
const LOST_S: f64 = 0.25;
/// A sample this near to the track's carried shape is explained by the track's motion.
const EXPLAINED_M: f32 = 0.25;
const LEAST_SAMPLES: usize = 3;

pub struct Association {
    is_claimed: Vec<bool>,
    members: Vec<u32>,
}

impl Association {
    pub fn new() -> Self {
        Self { is_claimed: Vec::with_capacity(MOST_SAMPLES), members: Vec::with_capacity(MOST_SAMPLES) }
    }

    pub fn restart(&mut self, now: &Observation) {
        self.is_claimed.clear();
        self.is_claimed.resize(now.samples.len(), false);
    }

    pub fn is_mostly_claimed(&self, members: &[u32]) -> bool {
        members.iter().filter(|&&index| self.is_claimed[index as usize]).count() * 2 > members.len()
    }

    pub fn claim(&mut self, members: &[u32]) {
        members.iter().for_each(|&index| self.is_claimed[index as usize] = true);
    }

    /// Claims a track's samples, if it is seen. Gives their shape, and whether any stands in space that was free.
    pub fn find(&mut self, track: &Track, now: &Observation) -> Option<(Shape, bool)> {
        self.gather(track, now);
        if self.members.len() < LEAST_SAMPLES {
            return None;
        }
        self.members.iter().for_each(|&index| self.is_claimed[index as usize] = true);
        let has_moved_in = self.members.iter().any(|&index| now.before[index as usize] == Visibility::Free);
        Some((Shape::new(now, &self.members), has_moved_in))
    }

    fn gather(&mut self, track: &Track, now: &Observation) {
        let gate = Gate::new(track, now);
        self.members.clear();
        for cluster in now.clusters.list.iter().filter(|cluster| gate.may_hold(cluster)) {
            let members = now.clusters.members(cluster).iter().map(|&index| index as usize);
            let probes = members.clone().step_by(cluster.len().div_ceil(PROBES));
            let fitting = probes.clone().filter(|&index| gate.fits(index)).count();
            let is_own = fitting as f64 >= OWN_SHARE * probes.count() as f64;
            let belongs = |&index: &usize| !self.is_claimed[index] && gate.admits(index, is_own);
            self.members.extend(members.filter(belongs).map(|index| index as u32));
        }
    }
}

/// Where a track is expected in one sweep. Positions are from the sweep's origin.
struct Gate<'a> {
    now: &'a Observation,
    velocity_mps: Vector3<f32>,
    predicted: BoundingBox,
    /// How far outside the predicted box a sample may be.
    margin_m: f64,
    /// The corners of a box round all of that, along the frame's axes.
    bounds_m: [Vector3<f32>; 2],
    model: Model,
    is_moving: bool,
    is_lost: bool,
}

impl<'a> Gate<'a> {
    fn new(track: &Track, now: &'a Observation) -> Self {
        let (reference, speed_mps) = (track.reference(now).unwrap_or(track.shape()), track.velocity_mps.norm());
        let predicted = track.bounds_at(now.time).shifted(&-now.origin_m);
        let margin_m = (GATE_M + 2.0 * track.position_sigma_m(now.time)).min(WIDEST_GATE_M);
        Self {
            now,
            velocity_mps: track.velocity_mps.cast(),
            predicted,
            margin_m,
            bounds_m: predicted
                .grown(margin_m + LONGEST_SWEEP_S * speed_mps)
                .bounds_m()
                .map(|corner_m| corner_m.cast()),
            model: Model::new(reference, &track.velocity_mps, now.time, &now.origin_m),
            is_moving: speed_mps >= 2.0 * STANDING_MPS,
            is_lost: track.unseen_s(now.time) > LOST_S,
        }
    }

    fn may_hold(&self, cluster: &Cluster) -> bool {
        cluster.low_m <= self.bounds_m[1] && self.bounds_m[0] <= cluster.high_m
    }

    /// Where a sample is at the end of the sweep, if it moves with the track.
    fn carried_m(&self, index: usize) -> Vector3<f32> {
        Vector3::from(self.now.samples.xyz(index)) - self.velocity_mps * self.now.samples.t_s[index]
    }

    fn gap_m(&self, index: usize) -> f64 {
        let [low_m, high_m] = &self.bounds_m;
        let at_m = self.now.samples.xyz(index);
        let is_near = (0..2).all(|axis| (low_m[axis]..=high_m[axis]).contains(&at_m[axis]));
        if is_near { self.predicted.gap_m(&self.carried_m(index).cast()) } else { f64::INFINITY }
    }

    fn is_explained(&self, index: usize) -> bool {
        self.model.distance_m(self.carried_m(index)) <= EXPLAINED_M
    }

    /// Whether a sample speaks for its cluster being the tracked thing.
    fn fits(&self, index: usize) -> bool {
        match self.now.before[index] {
            _ if self.gap_m(index) > self.margin_m => false,
            Visibility::Free => true,
            // A lost track must not fasten on to something still that stands where it is expected.
            Visibility::Occupied if self.is_lost && self.is_moving => false,
            _ => self.is_explained(index),
        }
    }

    /// `is_own` says that the sample's cluster as a whole is the tracked thing.
    fn admits(&self, index: usize, is_own: bool) -> bool {
        let was_there = self.now.before[index] == Visibility::Occupied;
        match (is_own, was_there) {
            (true, false) => true,
            (true, true) => self.gap_m(index) <= GATE_M && self.is_moving || self.is_explained(index),
            (false, false) => self.gap_m(index) <= GATE_M && self.fits(index),
            (false, true) => !self.is_moving && self.gap_m(index) <= 0.0 && self.is_explained(index),
        }
    }
}
