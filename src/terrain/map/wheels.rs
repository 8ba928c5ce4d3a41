//! Notes the ground that the vehicle has driven over.

use super::Map;
use crate::terrain::cell::CrossedBy;
use crate::terrain::evidence::Evidence;
use crate::terrain::limits::Limits;
use crate::terrain::segmentation::Lattice;

/// The wheels run in this share of the width, at either side.
const WHEEL_SHARE: f32 = 0.2;

impl Map {
    /// Takes the cells whose centres are under the body.
    pub fn add_footprint(&mut self, lattice: &Lattice, limits: &Limits) {
        let [columns, rows] = lattice.fine.size;
        let reach_m = limits.nose_m.abs().max(limits.tail_m.abs()).hypot(limits.half_width_m);
        let [first, last] =
            [-reach_m, reach_m].map(|corner_m| lattice.in_cells([corner_m; 2]).map(|cells| cells as usize));
        for row in first[1]..=last[1].min(rows - 1) {
            for column in first[0]..=last[0].min(columns - 1) {
                let [ahead_m, left_m] = lattice.ahead_and_left_m(lattice.centre_at_m([column, row]));
                if !(limits.tail_m..limits.nose_m).contains(&ahead_m) || left_m.abs() > limits.half_width_m {
                    continue;
                }
                let cell = self.record(row * columns + column);
                // Only the rear axle is known to have wheels on it.
                let is_under_a_wheel = ahead_m < 0.0 && left_m.abs() > limits.half_width_m * (1.0 - 2.0 * WHEEL_SHARE);
                if is_under_a_wheel {
                    cell.crossed_by = CrossedBy::Wheel;
                    cell.hole = Evidence::NONE;
                } else if cell.crossed_by == CrossedBy::Nothing {
                    cell.crossed_by = CrossedBy::Body;
                }
                // Nothing else can be where the body is.
                cell.unseen_s = 0.0;
            }
        }
    }
}
