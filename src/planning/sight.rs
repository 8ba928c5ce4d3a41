//! What has been seen of the room that the body would take.

use super::hull::voxel_at;
use super::{Hull, Waypoint};
use crate::geometry::Vec3;
use crate::occupancy::{Bits, Voxel, VoxelGrid};

/// From the best to the worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Seen {
    Free,
    /// Free, if the room round the start and the sky are as the config says.
    Assumed,
    Unknown,
    Occupied,
}

/// An upright cylinder.
#[derive(Clone, Copy, Debug)]
pub struct Room {
    pub centre_m: Vec3,
    pub radius_m: f64,
    pub half_height_m: f64,
}

impl Room {
    fn contains(&self, place_m: &Vec3) -> bool {
        let offset = place_m - self.centre_m;
        offset.xy().norm_squared() < self.radius_m * self.radius_m && offset.z.abs() < self.half_height_m
    }
}

pub struct Sight<'a> {
    pub grid: &'a VoxelGrid,
    pub hull: Hull,
    pub body: Waypoint,
    pub assumed: Option<Room>,
}

impl Sight<'_> {
    /// Of a voxel that the map does not have as free.
    fn voxel(&self, voxel: Voxel) -> Seen {
        let place_m = self.grid.centre_m(voxel);
        if self.grid.occupied.get(voxel) {
            Seen::Occupied
        } else if self.hull.contains(&self.body.sees(&place_m)) {
            // The body is there already.
            Seen::Free
        } else if self.grid.sky.get(voxel) || self.assumed.is_some_and(|room| room.contains(&place_m)) {
            Seen::Assumed
        } else {
            Seen::Unknown
        }
    }

    /// The worst that the hull touches at any of these poses, with a margin round it.
    pub fn of(&self, poses: impl IntoIterator<Item = (Waypoint, f64)>) -> Seen {
        let mut worst = Seen::Free;
        for (pose, margin_m) in poses {
            // A pose that is not a number would touch nothing.
            if !(pose.at_m.sum() + pose.heading_rad).is_finite() {
                return Seen::Unknown;
            }
            let is_barred = self.hull.grown(margin_m).any_run(self.grid, &pose, |[x, y, z], len| {
                let mut not_free = !self.grid.free.run([x, y, z], len) & u64::MAX >> (64 - len);
                if not_free != 0 && worst == Seen::Assumed {
                    not_free &= !self.grid.sky.run([x, y, z], len);
                }
                worst = Bits::each(not_free).map(|bit| self.voxel([x + bit, y, z])).fold(worst, Seen::max);
                worst > Seen::Assumed
            });
            if is_barred {
                break;
            }
        }
        worst
    }

    /// The same for a bare hull that touches an occupied voxel already: it may, if it takes in no further part of it.
    pub fn of_retreat(&self, poses: impl Iterator<Item = Waypoint>) -> Seen {
        let (grid, mut worst) = (self.grid, Seen::Free);
        for pose in poses {
            self.hull.any_run(grid, &pose, |[x, y, z], len| {
                let not_free = (x..x + len).map(|x| [x, y, z]).filter(|&voxel| !grid.free.get(voxel));
                let entered = not_free.filter(|&voxel| self.enters(&pose, voxel));
                worst = entered.map(|voxel| self.voxel(voxel)).fold(worst, Seen::max);
                worst > Seen::Assumed
            });
        }
        worst
    }

    /// Whether at this pose the hull holds a part of a voxel that it does not hold now, judged by a lattice of points.
    fn enters(&self, pose: &Waypoint, voxel: Voxel) -> bool {
        const SIDE: i32 = 5;
        let holds = |pose: &Waypoint, at_m: &Vec3| self.hull.contains(&pose.sees(at_m));
        (0..SIDE.pow(3)).any(|point| {
            let steps = Vec3::from([point % SIDE, point / SIDE % SIDE, point / SIDE / SIDE].map(f64::from));
            let at_m = self.grid.centre_m(voxel) + (steps / f64::from(SIDE - 1)).add_scalar(-0.5) * self.grid.voxel_m;
            holds(pose, &at_m) && !holds(&self.body, &at_m)
        })
    }

    /// Blocks what is unknown within a room.
    pub fn distrust(&self, room: &Room, blocked: &mut Bits) {
        let (grid, reach) = (self.grid, Vec3::new(room.radius_m, room.radius_m, room.half_height_m));
        let [low, high] = [-reach, reach].map(|offset| voxel_at(&grid.to_voxels(&(room.centre_m + offset))));
        let span = |axis: usize| low[axis].max(0)..=high[axis].min(blocked.size()[axis] - 1);
        let (xs, ys) = (span(0), span(1));
        for voxel in
            span(2).flat_map(|z| ys.clone().map(move |y| (y, z))).flat_map(|(y, z)| xs.clone().map(move |x| [x, y, z]))
        {
            let is_inside = || room.contains(&grid.centre_m(voxel));
            if !grid.free.get(voxel) && !blocked.get(voxel) && is_inside() && self.voxel(voxel) == Seen::Unknown {
                blocked.put(voxel, true);
            }
        }
    }
}
