//! The vehicle's true body, and its exact distance from a solid.

use std::f64::consts::TAU;

use nalgebra::Point3;

use super::Solid;
use crate::geometry::{Pose, Vec3, Vehicle, VehicleKind};

/// The chords that stand for a cylinder's rim lie within 0.2% of its radius from it.
const RIM_CHORDS: u32 = 64;
/// This many halvings find a place on an edge of a kilometre to a micrometre.
const HALVINGS: u32 = 30;

type Edge = [Vec3; 2];

/// A convex shape about the origin.
#[derive(Clone, Copy)]
enum Shape {
    Cuboid { half_size_m: Vec3 },
    Cylinder { radius_m: f64, half_height_m: f64 },
}

impl Shape {
    /// The way from its nearest point to `point_m`, which is zero inside.
    fn offset_m(self, point_m: Vec3) -> Vec3 {
        match self {
            Self::Cuboid { half_size_m } => point_m - point_m.sup(&-half_size_m).inf(&half_size_m),
            Self::Cylinder { radius_m, half_height_m } => {
                point_m - point_m.xy().cap_magnitude(radius_m).push(point_m.z.clamp(-half_height_m, half_height_m))
            }
        }
    }

    /// The distance along an edge is convex, so its least value is found by bisecting on its slope.
    fn gap_m(self, [mut from_m, mut to_m]: Edge) -> f64 {
        let along_m = to_m - from_m;
        for _ in 0..HALVINGS {
            let middle_m = (from_m + to_m) / 2.0;
            if self.offset_m(middle_m).dot(&along_m) < 0.0 {
                from_m = middle_m;
            } else {
                to_m = middle_m;
            }
        }
        self.offset_m(from_m).norm().min(self.offset_m(to_m).norm())
    }

    /// Where two shapes touch or are nearest, an edge of one of them does so too.
    fn edges(self) -> Vec<Edge> {
        match self {
            Self::Cuboid { half_size_m } => {
                let corner = |bits: usize| Vec3::from_fn(|axis, _| half_size_m[axis] * [-1.0, 1.0][(bits >> axis) & 1]);
                let pairs = (0..8).flat_map(|bits| [1, 2, 4].map(|bit| [bits, bits | bit]));
                pairs.filter(|[from, to]| from != to).map(|pair| pair.map(corner)).collect()
            }
            Self::Cylinder { radius_m, half_height_m } => {
                let on_rim = |chord: u32, z_m: f64| {
                    let (sin, cos) = (TAU * f64::from(chord) / f64::from(RIM_CHORDS)).sin_cos();
                    Vec3::new(radius_m * cos, radius_m * sin, z_m)
                };
                let ends_m = [-half_height_m, half_height_m];
                let rims =
                    (0..RIM_CHORDS).flat_map(|chord| ends_m.map(|z_m| [on_rim(chord, z_m), on_rim(chord + 1, z_m)]));
                // The axis meets a plate that passes between the rims.
                rims.chain([ends_m.map(|z_m| Vec3::z() * z_m)]).collect()
            }
        }
    }
}

/// A drone's cylinder, or a ground vehicle's box from its highest step upward.
pub struct Body {
    shape: Shape,
    edges: Vec<Edge>,
    body_from_shape: Pose,
    /// No part of it is farther than this from its middle.
    pub reach_m: f64,
}

impl Body {
    pub fn new(vehicle: &Vehicle) -> Self {
        let Vehicle { length_m, width_m, height_m, rear_overhang_m, max_step_m, .. } = *vehicle;
        let (shape, body_from_shape) = if vehicle.kind == VehicleKind::Drone {
            (Shape::Cylinder { radius_m: length_m.max(width_m) / 2.0, half_height_m: height_m / 2.0 }, Pose::identity())
        } else {
            let half_size_m = Vec3::new(length_m, width_m, (height_m - max_step_m).max(0.0)) / 2.0;
            let middle = Pose::translation(half_size_m.x - rear_overhang_m, 0.0, height_m - half_size_m.z);
            (Shape::Cuboid { half_size_m }, middle)
        };
        let edges = shape.edges();
        let reach_m = edges.iter().flatten().map(Vec3::norm).fold(0.0, f64::max);
        Self { shape, edges, body_from_shape, reach_m }
    }

    /// The gap to a solid at time `t_s`, or `most_m` if that is less. It is 0 where they touch.
    pub fn gap_m(&self, world_from_body: &Pose, solid: &Solid, t_s: f64, most_m: f64) -> f64 {
        let solid_from_shape = solid.pose_at(t_s).inv_mul(&(world_from_body * self.body_from_shape));
        let other = Shape::Cuboid { half_size_m: solid.half_size_m };
        if !solid.exists_at(t_s) || other.offset_m(solid_from_shape.translation.vector).norm() > self.reach_m + most_m {
            return most_m;
        }
        let least_m = |shape: Shape, edges: &[Edge], shape_from_edges: Pose| {
            let moved = |end_m: Vec3| (shape_from_edges * Point3::from(end_m)).coords;
            edges.iter().map(|edge| shape.gap_m(edge.map(moved))).fold(most_m, f64::min)
        };
        least_m(other, &self.edges, solid_from_shape).min(least_m(
            self.shape,
            &other.edges(),
            solid_from_shape.inverse(),
        ))
    }
}
