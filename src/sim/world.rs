//! A world of boxes, and rays cast into it.

use std::ops::Range;

use nalgebra::Vector3;

use crate::geometry::{Affine, Pose, Rotation, Vec3, pose_from};

type Vec3f = Vector3<f32>;

/// What a solid truly is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Surface {
    /// Ground that is meant to be driven on.
    Road,
    /// Ground that is not: a sidewalk, a verge.
    Sidewalk,
    /// The bottom of a hole.
    Hole,
    /// Anything that stands on the ground or hangs over it.
    Thing,
}

#[derive(Clone, Debug)]
pub struct Solid {
    pub surface: Surface,
    /// At time 0, with the origin at its centre.
    pub world_from_solid: Pose,
    pub half_size_m: Vec3,
    pub velocity_mps: Vec3,
    /// It is there only during this time.
    pub during_s: Range<f64>,
}

impl Solid {
    /// An upright box between two corners.
    pub fn between(surface: Surface, low_m: [f64; 3], high_m: [f64; 3]) -> Self {
        let (low, high) = (Vec3::from(low_m), Vec3::from(high_m));
        let world_from_solid = pose_from((low + high) / 2.0, Rotation::identity());
        let (half_size_m, during_s) = ((high - low).abs() / 2.0, f64::NEG_INFINITY..f64::INFINITY);
        Self { surface, world_from_solid, half_size_m, velocity_mps: Vec3::zeros(), during_s }
    }

    pub fn exists_at(&self, t_s: f64) -> bool {
        self.during_s.contains(&t_s)
    }

    /// `world_from_solid` at a time.
    pub fn pose_at(&self, t_s: f64) -> Pose {
        pose_from(self.world_from_solid.translation.vector + self.velocity_mps * t_s, self.world_from_solid.rotation)
    }

    /// The same, turned about a point.
    pub fn turned(mut self, rotation: Rotation, about_m: [f64; 3]) -> Self {
        self.world_from_solid.append_rotation_wrt_point_mut(&rotation, &about_m.into());
        self
    }

    /// The corners of the upright box around it.
    fn bounds(&self) -> [Vec3f; 2] {
        let reach = self.world_from_solid.rotation.to_rotation_matrix().matrix().abs() * self.half_size_m;
        [-reach, reach].map(|offset| (self.world_from_solid.translation.vector + offset).cast())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Hit {
    pub range_m: f32,
    pub surface: Surface,
    /// The solid's place in the world's list.
    pub solid: usize,
}

/// A node of the bounding-volume tree, in depth-first order.
struct Node {
    bounds: [Vec3f; 2],
    /// The next node that is not below this one.
    skip_to: usize,
    solid: Option<usize>,
}

pub struct World {
    pub solids: Vec<Solid>,
    solid_from_world: Vec<Affine>,
    nodes: Vec<Node>,
    moving: Vec<usize>,
}

/// Where a ray enters a box, if it does before `limit_m`. Zero if it starts inside.
#[inline]
fn entry_m([low, high]: &[Vec3f; 2], origin: &Vec3f, inverse: &Vec3f, limit_m: f32) -> Option<f32> {
    let (mut near, mut far) = (0.0, limit_m);
    for axis in 0..3 {
        let (a, b) = ((low[axis] - origin[axis]) * inverse[axis], (high[axis] - origin[axis]) * inverse[axis]);
        let (enters, leaves) = if a < b { (a, b) } else { (b, a) };
        (near, far) = (if enters > near { enters } else { near }, if leaves < far { leaves } else { far });
    }
    (near <= far).then_some(near)
}

impl World {
    pub fn new(solids: Vec<Solid>) -> Self {
        let (moving, mut still): (Vec<_>, Vec<_>) =
            (0..solids.len()).partition(|&index| solids[index].velocity_mps != Vec3::zeros());
        let solid_from_world = solids.iter().map(|solid| Affine::new(&solid.world_from_solid.inverse())).collect();
        let mut world = Self { solids, solid_from_world, nodes: Vec::new(), moving };
        world.add_nodes(&mut still);
        world
    }

    fn add_nodes(&mut self, group: &mut [usize]) {
        let around = |solids: &[Solid], group: &[usize]| {
            group.iter().map(|&index| solids[index].bounds()).reduce(|[a, b], [c, d]| [a.inf(&c), b.sup(&d)])
        };
        let Some(bounds) = around(&self.solids, group) else { return };
        let own = self.nodes.len();
        self.nodes.push(Node { bounds, skip_to: 0, solid: (group.len() == 1).then(|| group[0]) });
        if group.len() > 1 {
            // Split where rays are least likely to meet both halves.
            let cost = |part: &[usize]| {
                let size = around(&self.solids, part).map_or(Vec3f::zeros(), |[low, high]| high - low);
                (size.x * size.y + size.y * size.z + size.z * size.x) * part.len() as f32
            };
            let sort = |group: &mut [usize], axis: usize| {
                let top = |index: &usize| self.solids[*index].bounds()[1][axis];
                group.sort_by(|a, b| top(a).total_cmp(&top(b)));
            };
            let mut best = (f32::INFINITY, 0, 1);
            for axis in 0..3 {
                sort(group, axis);
                for split in (1..group.len()).step_by(group.len().div_ceil(16)) {
                    let total = cost(&group[..split]) + cost(&group[split..]);
                    best = if total < best.0 { (total, axis, split) } else { best };
                }
            }
            sort(group, best.1);
            let (left, right) = group.split_at_mut(best.2);
            self.add_nodes(left);
            self.add_nodes(right);
        }
        self.nodes[own].skip_to = self.nodes.len();
    }

    /// The first solid along a unit `direction`, at time `t_s`.
    pub fn cast(&self, origin_m: &Vec3, direction: &Vec3, max_range_m: f32, t_s: f64) -> Option<Hit> {
        // nalgebra's own conversion is not inlined, and this runs for every beam.
        let single = |vector: &Vec3| Vec3f::new(vector.x as f32, vector.y as f32, vector.z as f32);
        let (origin, direction) = (single(origin_m), single(direction));
        let mut hit = None;
        let mut try_solid = |index: usize, origin: Vec3f, limit_m: f32| {
            let (solid, to_solid) = (&self.solids[index], &self.solid_from_world[index]);
            if !solid.exists_at(t_s) {
                return limit_m;
            }
            let half = solid.half_size_m.cast::<f32>();
            let inverse = to_solid.0.map(|[x, y, z, _]| 1.0 / (x * direction.x + y * direction.y + z * direction.z));
            let range_m = entry_m(&[-half, half], &to_solid.apply(origin.into()).into(), &inverse.into(), limit_m);
            hit = range_m.map(|range_m| Hit { range_m, surface: solid.surface, solid: index }).or(hit);
            range_m.unwrap_or(limit_m)
        };
        let (inverse, mut limit_m, mut next) = (direction.map(f32::recip), max_range_m, 0);
        while let Some(node) = self.nodes.get(next) {
            let is_met = entry_m(&node.bounds, &origin, &inverse, limit_m).is_some();
            next = if is_met { next + 1 } else { node.skip_to };
            if let (true, Some(index)) = (is_met, node.solid) {
                limit_m = try_solid(index, origin, limit_m);
            }
        }
        for &index in &self.moving {
            limit_m = try_solid(index, single(&(origin_m - self.solids[index].velocity_mps * t_s)), limit_m);
        }
        hit
    }
}
