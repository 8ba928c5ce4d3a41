//! What a search in the air and one on the ground have in common.

use std::collections::HashMap;
use std::hash::{BuildHasherDefault, Hasher};
use std::task::Poll;

use super::Hull;
use crate::geometry::Vec3;
use crate::occupancy::VoxelGrid;
use crate::protocol::PathReason;

/// A pose of the body.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Waypoint {
    pub at_m: Vec3,
    pub heading_rad: f64,
    /// Whether it is reached by backing up.
    pub is_reverse: bool,
}

impl Waypoint {
    pub fn at(at_m: Vec3) -> Self {
        Self { at_m, ..Self::default() }
    }

    /// The pose after driving along an arc, backward if `distance_m` is negative.
    pub fn driven(&self, distance_m: f64, curvature: f64) -> Self {
        let half_rad = distance_m * curvature / 2.0;
        let chord_m = if half_rad.abs() < 1e-6 { distance_m } else { distance_m * half_rad.sin() / half_rad };
        let (sin, cos) = (self.heading_rad + half_rad).sin_cos();
        let at_m = self.at_m + Vec3::new(cos, sin, 0.0) * chord_m;
        Self { at_m, heading_rad: self.heading_rad + 2.0 * half_rad, is_reverse: distance_m < 0.0 }
    }

    /// A place as seen from here: ahead, to the left and above.
    pub fn sees(&self, place_m: &Vec3) -> Vec3 {
        let (offset, (sin, cos)) = (place_m - self.at_m, self.heading_rad.sin_cos());
        Vec3::new(cos * offset.x + sin * offset.y, cos * offset.y - sin * offset.x, offset.z)
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Query {
    pub from: Waypoint,
    pub to_m: Vec3,
    /// The route may end this far from `to_m`.
    pub tolerance_m: f64,
}

/// A search that can be put down and taken up again. Only the `occupied` voxels of its grid block, and the grid must
/// stay the same from `prepare` on.
pub trait Course: Send {
    /// Readies it for any number of queries by this hull, with so much room round it, between two heights.
    fn prepare(&mut self, grid: &VoxelGrid, hull: Hull, margin_m: f64, heights_m: [f64; 2]);

    /// `accessibility` is a byte for each cell of a level grid, or empty.
    fn begin(&mut self, grid: &VoxelGrid, accessibility: &[u8], query: &Query) -> Result<(), PathReason>;

    /// Searches until `work` is used up. It fails with `Searching` if it gives up without a proof.
    fn resume(&mut self, grid: &VoxelGrid, work: &mut i64, route: &mut Vec<Waypoint>) -> Poll<Result<(), PathReason>>;

    /// Gives the route that has come nearest in a search that is still pending, if this kind of search has one.
    fn best_so_far(&self, _route: &mut Vec<Waypoint>) -> bool {
        false
    }

    /// After a query that proved unreachable: a place that was seen free and can be reached, where the way is shut.
    fn nearest_reachable(&mut self, grid: &VoxelGrid) -> Option<Vec3>;
}

/// A table of search states, by packed coordinates.
pub type Table<T> = HashMap<u64, T, BuildHasherDefault<Mixer>>;

#[derive(Default)]
pub struct Mixer(u64);

impl Hasher for Mixer {
    fn finish(&self) -> u64 {
        self.0
    }

    fn write(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.write_u64(self.0 ^ u64::from(byte)));
    }

    fn write_u64(&mut self, key: u64) {
        let product = u128::from(key) * 0x9E37_79B9_7F4A_7C15;
        self.0 = product as u64 ^ (product >> 64) as u64;
    }
}

/// An entry of a max-heap that gives the cheapest first.
pub fn ranked(cost: f32, index: u32) -> u64 {
    u64::from(!cost.to_bits()) << 32 | u64::from(index)
}
