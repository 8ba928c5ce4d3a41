//! What lies between the rings, found by walking outward from the sensor: ground that can be filled in, steps that
//! run along the rings, pits, drops, and places from which no beam came back.

mod faces;
mod gaps;
mod marks;
mod stops;

use self::gaps::Gaps;
use self::marks::Marks;
use self::stops::{FIRST, Stops, Track};
use super::order::Pattern;
use super::{Columns, Lattice, seen};
use crate::geometry::{GridWindow, Simd, vectorised};
use crate::terrain::limits::Limits;

/// Neighbouring rays are one cell apart at 70 cells from the sensor.
const RAYS: usize = 440;
/// So many of them are asked for the angle between the rings.
const PROBES: usize = 24;
/// Further out, dark or wet ground gives no return either.
const SURE_RETURN_M: f32 = 12.0;
/// Across the blind zone, the ground may differ from the wheels' plane by this much more than a step, and by this share
/// of the vehicle's steepest slope.
const BLIND_MARGIN_M: f32 = 0.08;
const BLIND_SLOPE_SHARE: f32 = 0.25;

pub struct Rays {
    /// Unit vectors.
    directions: Vec<[f32; 2]>,
    track: Track,
    /// For each step along a ray, the last ray that suspected a hole there.
    suspected_by: Vec<u32>,
}

impl Rays {
    pub fn new(fine: &GridWindow) -> Self {
        let direction = |ray: usize| <[f32; 2]>::from((std::f32::consts::TAU * ray as f32 / RAYS as f32).sin_cos());
        let longest = fine.size[0].max(fine.size[1]) + 1;
        Self {
            directions: (0..RAYS).map(direction).collect(),
            track: Track::new(longest),
            suspected_by: vec![0; longest],
        }
    }

    pub fn walk(&mut self, columns: &mut Columns, lattice: &Lattice, limits: &Limits, pattern: Pattern, simd: Simd) {
        if lattice.fine_cell([lattice.sensor_m[0], lattice.sensor_m[1]]).is_none() {
            return;
        }
        let sure_m = farthest_ground_m(columns, lattice).min(SURE_RETURN_M);
        let ring_angle = if pattern == Pattern::Rings { self.ring_angle(columns, lattice, simd) } else { 0.0 };
        self.suspected_by.fill(0);
        let mut obstacle_before_m = f32::INFINITY;
        for (number, &direction) in (2..).zip(&self.directions) {
            self.track.cast(direction, columns, lattice, simd);
            let (stops, obstacle_m) = (self.track.stops(), self.track.obstacle_m);
            let shadow_m = obstacle_m.min(std::mem::replace(&mut obstacle_before_m, obstacle_m));
            let mut marks = Marks::new(self.track.cells(), columns, lattice, number, &mut self.suspected_by);

            cross_blind_zone(&mut marks, stops, direction, lattice, limits);
            let gaps = Gaps { stops, limits, pattern, ring_angle, shadow_m };
            vectorised!(simd, |set| gaps.judge(set, &mut marks));
            if pattern == Pattern::Rings && shadow_m == f32::INFINITY {
                doubt_the_end(&mut marks, stops, ring_angle, sure_m);
            }
        }
    }

    /// The angle between the lowest rings, as most directions show it.
    fn ring_angle(&mut self, columns: &Columns, lattice: &Lattice, simd: Simd) -> f32 {
        let (mut angles, mut count) = ([0.0; PROBES], 0);
        for probe in 0..PROBES {
            self.track.cast(self.directions[probe * RAYS / PROBES], columns, lattice, simd);
            let stops = self.track.stops();
            if (FIRST..FIRST + 4).all(|stop| stops.is_ground(stop)) {
                let angles_between = stops.depression[FIRST..FIRST + 4].windows(2).map(|pair| pair[0] - pair[1]);
                (angles[count], count) = (angles_between.fold(0.0, f32::max), count + 1);
            }
        }
        angles[..count].sort_unstable_by(f32::total_cmp);
        angles[count / 2]
    }
}

fn farthest_ground_m(columns: &Columns, lattice: &Lattice) -> f32 {
    let (start, width) = (lattice.in_cells([lattice.sensor_m[0], lattice.sensor_m[1]]), lattice.fine.size[0]);
    let some = columns.hit().iter().step_by(16).map(|&cell| cell as usize);
    let ground = some.filter(|&cell| cell < lattice.fine.cells() && columns.seen[cell] & seen::GROUND != 0);
    let squared = |cell: usize| ((cell % width) as f32 - start[0]).powi(2) + ((cell / width) as f32 - start[1]).powi(2);
    ground.map(squared).fold(0.0, f32::max).sqrt() * lattice.cell_m
}

/// The ground straight ahead and behind is taken to join the ground under the wheels, if it is level with it.
fn cross_blind_zone(marks: &mut Marks, stops: Stops, direction: [f32; 2], lattice: &Lattice, limits: &Limits) {
    let Some(first) = stops.ground(FIRST) else { return };
    let at_m = [0, 1].map(|axis| lattice.sensor_m[axis] + direction[axis] * first.range_m);
    let [_, left_m, up_m] = lattice.body_from_points.apply([at_m[0], at_m[1], first.z_m]);
    let allowed_m = limits.step_m + BLIND_MARGIN_M + BLIND_SLOPE_SHARE * limits.slope * first.range_m;
    if left_m.abs() < limits.half_width_m && up_m.abs() < allowed_m {
        marks.between(0, first.step, seen::BRIDGED);
    }
}

/// Marks where the ground ends, if the next rings should have met it within `sure_m`.
fn doubt_the_end(marks: &mut Marks, stops: Stops, ring_angle: f32, sure_m: f32) {
    let Some(last) = stops.ground(stops.end - 1) else { return };
    let below = (stops.depression[stops.end - 1] - 3.0 * ring_angle).max(0.0);
    let (next_m, steps) = ((stops.sensor_z_m - last.z_m) / below + 1.0, marks.steps());
    let is_expected = (0.0..sure_m.min(steps as f32 * stops.step_m)).contains(&next_m);
    if is_expected && !marks.has_slipped(last.step, steps) && marks.confirms(last.step, last.step + 1) {
        marks.brink(last.step, steps, stops.step_m, seen::MISSING);
    }
}
