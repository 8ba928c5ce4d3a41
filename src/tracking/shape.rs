//! The samples of one thing in one sweep.

use nalgebra::Vector3;

use super::history::Observation;
use super::range_image::Visibility;
use crate::geometry::{Stamp, Vec3};

pub const SHAPE_POINTS: usize = 192;
/// A thing whose lowest sample is higher than this over the ground is in the air.
const ALOFT_M: f32 = 1.5;

#[derive(Clone)]
pub struct Shape {
    pub sensor: usize,
    /// The end of the sweep.
    pub time: Stamp,
    /// What the points are measured from, in `odom`.
    origin_m: Vec3,
    /// How many samples the points stand for.
    pub samples: usize,
    /// The least height of any sample over the ground.
    pub clearance_m: f32,
    /// Each position, and its time from the end of the sweep.
    points: [(Vector3<f32>, f32); SHAPE_POINTS],
}

impl Shape {
    /// The samples at the places `members`, thinned evenly if they are too many.
    pub fn new(observation: &Observation, members: &[u32]) -> Self {
        let Observation { sensor, time, origin_m, ref samples, .. } = *observation;
        let (mut points, len) = ([(Vector3::zeros(), 0.0); SHAPE_POINTS], members.len().min(SHAPE_POINTS));
        for (place, point) in points[..len].iter_mut().enumerate() {
            let index = members[place * members.len() / len] as usize;
            *point = (samples.xyz(index).into(), samples.t_s[index]);
        }
        let clearance_m = members.iter().map(|&index| samples.height_m[index as usize]).fold(f32::MAX, f32::min);
        Self { sensor, time, origin_m, samples: members.len(), clearance_m, points }
    }

    pub fn len(&self) -> usize {
        self.samples.min(SHAPE_POINTS)
    }

    pub fn origin_m(&self) -> Vec3 {
        self.origin_m
    }

    pub fn is_thinned(&self) -> bool {
        self.samples > SHAPE_POINTS
    }

    pub fn is_aloft(&self) -> bool {
        self.clearance_m > ALOFT_M
    }

    /// Where the points are at `time`, measured from `origin_m`, if the thing has this velocity.
    pub fn carried(
        &self,
        velocity_mps: &Vec3,
        time: Stamp,
        origin_m: &Vec3,
    ) -> impl Iterator<Item = Vector3<f32>> + Clone + use<'_> {
        let shift_m = (self.origin_m - origin_m + velocity_mps * time.since(self.time)).cast::<f32>();
        let velocity_mps = velocity_mps.cast::<f32>();
        self.points[..self.len()].iter().map(move |(at_m, t_s)| at_m + shift_m - velocity_mps * *t_s)
    }

    /// What another sweep saw where the point with a given index was then, if the thing has this velocity.
    pub fn visibility_in<'a>(
        &'a self,
        velocity_mps: &Vec3,
        other: &'a Observation,
    ) -> impl Fn(usize) -> Visibility + use<'a> {
        // The other sweep passed the thing at about the same point of its turn as this one.
        let lookup = other.image.lookup(&(self.origin_m + velocity_mps * other.time.since(self.time)));
        move |index| lookup.at(self.points[index].0.into())
    }

    /// How many of the points another sweep saw through, if the thing has this velocity. Each speaks against it.
    pub fn conflicts(&self, velocity_mps: &Vec3, other: &Observation) -> usize {
        let seen = (0..self.len()).map(self.visibility_in(velocity_mps, other));
        seen.filter(|seen| seen.is_empty()).count()
    }

    /// How wide it is across the line of sight from a place.
    pub fn width_m(&self, seen_from_m: &Vec3) -> f32 {
        let sight = (self.points[0].0 + (self.origin_m - seen_from_m).cast::<f32>()).xy().normalize();
        let across_m = self.points[..self.len()].iter().map(|(at_m, _)| sight.perp(&at_m.xy()));
        across_m.clone().fold(f32::MIN, f32::max) - across_m.fold(f32::MAX, f32::min)
    }
}
