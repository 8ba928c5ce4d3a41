//! Holds what was measured of each cell's ground against the vehicle's limits. These findings are one update's votes.

use super::limits::Limits;
use super::road::{Blocks, Road};
use super::steps::Steps;
use crate::geometry::{Simd, vectorised};

/// What an update found of a cell's ground, as bits.
pub mod finding {
    /// A step or a slope beyond the vehicle's limits.
    pub const STEP: u8 = 1;
    /// A step so high that noise cannot explain it.
    pub const HIGH_STEP: u8 = 1 << 1;
    pub const OFF_ROAD: u8 = 1 << 2;
    /// What is off the road may be a speed bump, or what lies on it may be the face of a curb.
    pub const NEEDS_A_CLOSER_LOOK: u8 = 1 << 3;
}

/// A step is beyond doubt at this multiple of the highest that noise could explain.
const HIGH_STEPS: f32 = 2.0;
/// Next to ground that is above the road, a cell is off the road from this share of the usual tolerance.
const FACE_OFFSET: f32 = 0.6;

pub struct Findings {
    pub bits: Vec<u8>,
}

impl Findings {
    pub fn new(cells: usize) -> Self {
        Self { bits: vec![0; cells] }
    }

    pub fn find(&mut self, steps: &Steps, road: &Road, blocks: &Blocks, limits: &Limits, simd: Simd) {
        let [columns, rows] = blocks.lattice.fine.size;
        for row in 1..rows - 1 {
            let cells = row * columns..(row + 1) * columns;
            let (from_m, sensor_m) = (blocks.lattice.centre_at_m([0, row]), blocks.lattice.sensor_m);
            let row = Row {
                first_m: [from_m[0] - sensor_m[0], from_m[1] - sensor_m[1]],
                cell_m: blocks.lattice.cell_m,
                step_mm: &steps.step_mm[cells.clone()],
                slope_mm: &steps.slope_mm[cells.clone()],
                offset: &road.offset[cells.clone()],
                offsets_beside: [cells.start - 1, cells.start + 1, cells.start - columns, cells.start + columns]
                    .map(|first| &road.offset[first..][..columns]),
            };
            vectorised!(simd, row.find(limits, &mut self.bits[cells]));
        }
        for (block, _) in road.comparisons.iter().enumerate().filter(|(_, comparison)| comparison.may_be_a_bump) {
            let bits = blocks.read(&self.bits, block).map(|bits| bits | finding::NEEDS_A_CLOSER_LOOK);
            blocks.write(&mut self.bits, block, &bits);
        }
    }
}

/// One row of cells.
struct Row<'a> {
    /// The centre of its first cell, from the sensor.
    first_m: [f32; 2],
    cell_m: f32,
    step_mm: &'a [i16],
    slope_mm: &'a [i16],
    offset: &'a [f32],
    offsets_beside: [&'a [f32]; 4],
}

impl Row<'_> {
    #[inline(always)]
    fn find(&self, limits: &Limits, bits: &mut [u8]) {
        let len = bits.len();
        let (step_mm, slope_mm) = (&self.step_mm[..len], &self.slope_mm[..len]);
        let (offset, [a, b, c, d]) = (&self.offset[..len], self.offsets_beside);
        let [a, b, c, d] = [&a[..len], &b[..len], &c[..len], &d[..len]];
        for (cell, bits) in bits.iter_mut().enumerate() {
            let (x_m, y_m) = (self.first_m[0] + cell as i32 as f32 * self.cell_m, self.first_m[1]);
            // This is the level range roughly, without a square root.
            let range_m = 0.7 * (x_m.abs() + y_m.abs()) + 0.3 * (x_m.abs() - y_m.abs()).abs();
            let highest_m = limits.measured_step_m(range_m);
            let step_m = f32::from(step_mm[cell]) * 0.001;
            let is_too_steep = f32::from(slope_mm[cell]) * 0.001 > limits.slope * self.cell_m;

            // The cell that holds a curb's face is only part of the way up.
            let is_beside_raised_ground = (a[cell] > 1.0) | (b[cell] > 1.0) | (c[cell] > 1.0) | (d[cell] > 1.0);
            let is_rising = offset[cell] > FACE_OFFSET;
            let may_be_a_face = offset[cell].is_nan();
            let is_off_road = may_be_a_face | (offset[cell].abs() > 1.0) | (is_beside_raised_ground & is_rising);

            *bits = (u8::from((step_m > highest_m) | is_too_steep) * finding::STEP)
                | (u8::from(step_m > HIGH_STEPS * highest_m) * finding::HIGH_STEP)
                | (u8::from(is_off_road) * finding::OFF_ROAD)
                | (u8::from(may_be_a_face) * finding::NEEDS_A_CLOSER_LOOK);
        }
    }
}
