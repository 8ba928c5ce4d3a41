//! Measures steps, slopes and small things in the gathered heights, by comparing each cell with those round it.
//! It only measures: the vehicle's limits are applied in [`findings`](super::findings).

use crate::geometry::lanes::*;
use crate::geometry::{Simd, vectorised};

/// The farthest that any comparison reaches, in cells.
const REACH: usize = 3;
/// A cell belongs to a step if it has risen by this share of it. The level ground at its foot does not.
const ON_THE_STEP: f32 = 0.2;
/// A jump is averaged with those beside it and with this much of nothing, so that one with fewer beside it counts less.
const LONE_JUMP_DOUBT: f32 = 0.3;
/// So many rows are worked through at a time, which keeps what lies between the passes in the processor's cache.
const STRIP_ROWS: usize = 16;
/// The rows on either side of a strip that its cells are compared with.
const RIM_ROWS: usize = REACH + 1;

/// Layers over the fine grid, in millimetres. Each is negative where too little is measured to tell.
pub struct Steps {
    /// The height of the abrupt rise at or next to each cell, beyond what the slopes on either side explain.
    pub roughness_mm: Vec<i16>,
    /// The same in the cells on the face and the top of the rise; or how far a small thing sticks out of the ground.
    pub step_mm: Vec<i16>,
    /// The rise over one cell's length, where that rise is kept up over several cells.
    pub slope_mm: Vec<i16>,
    /// For x and for y: the heights with their short gaps bridged, and the jumps in those.
    bridged_m: [Vec<f32>; 2],
    jump_m: [Vec<f32>; 2],
    /// The sum over x and y of the squares of the slopes.
    slope_m2: Vec<f32>,
    columns: usize,
}

/// A layer's values at `N` places along a line through each of some cells, a vector of cells at a time.
struct Line<'a, const N: usize>([&'a [[f32; LANES]]; N]);

impl<'a, const N: usize> Line<'a, N> {
    /// For so many vectors of cells from `first` on.
    #[inline(always)]
    fn new(layer: &'a [f32], first: usize, vectors: usize, stride: usize) -> Self {
        let mut places = [&[][..]; N];
        for (place, cells) in places.iter_mut().enumerate() {
            *cells = &layer[first + place * stride - N / 2 * stride..].as_chunks().0[..vectors];
        }
        Self(places)
    }

    #[inline(always)]
    fn at<S: Set>(&self, set: S, place: usize, vector: usize) -> Floats<S> {
        Floats::load_array(set, self.0[place][vector])
    }
}

impl Steps {
    pub fn new([columns, rows]: [usize; 2]) -> Self {
        let [roughness_mm, step_mm, slope_mm] = [(); 3].map(|()| vec![-1; columns * rows]);
        let strip = || vec![f32::NAN; (STRIP_ROWS + 2 * RIM_ROWS) * columns];
        let (bridged_m, jump_m) = ([strip(), strip()], [strip(), strip()]);
        Self { roughness_mm, step_mm, slope_mm, bridged_m, jump_m, slope_m2: strip(), columns }
    }

    /// `height_m` is NaN in the cells without measured ground. The rows near the grid's sides are left out.
    pub fn measure(&mut self, height_m: &[f32], spread_m: &[f32], simd: Simd) {
        let (strip, rim) = (STRIP_ROWS * self.columns, RIM_ROWS * self.columns);
        for first in (2 * rim..height_m.len() - 2 * rim).step_by(strip) {
            // The rows round a strip are shared with the one before it.
            let shared = if first == 2 * rim { 0 } else { 2 * rim };
            vectorised!(simd, |set| {
                for (bridged_m, along) in self.bridged_m.iter_mut().zip([1, self.columns]) {
                    bridged_m.copy_within(strip..strip + shared, 0);
                    let bridged_m = bridged_m[shared..].as_chunks_mut().0;
                    bridge_gaps(set, Line::new(height_m, first - rim + shared, bridged_m.len(), along), bridged_m);
                }
                self.find_jumps(set);
                self.sum_up(set, height_m, spread_m, first);
            });
        }
    }

    /// For the strip, and one row on either side of it.
    #[inline(always)]
    fn find_jumps<S: Set>(&mut self, set: S) {
        let (first, vectors) = ((RIM_ROWS - 1) * self.columns, (STRIP_ROWS + 2) * self.columns / LANES);
        let along_x = Line::new(&self.bridged_m[0], first, vectors, 1);
        let along_y = Line::new(&self.bridged_m[1], first, vectors, self.columns);
        let [x_m, y_m] = self.jump_m.each_mut().map(|jump_m| &mut jump_m[first..].as_chunks_mut().0[..vectors]);
        for (vector, slope_m2) in self.slope_m2[first..].as_chunks_mut().0[..vectors].iter_mut().enumerate() {
            let (x, y) = (Profile::at(set, &along_x, vector), Profile::at(set, &along_y, vector));
            (x_m[vector], y_m[vector]) = (x.jump_m().to_array(), y.jump_m().to_array());
            *slope_m2 = (x.kept_up_m() * x.kept_up_m() + y.kept_up_m() * y.kept_up_m()).to_array();
        }
    }

    /// Fills the layers for the strip that starts at the cell `first`.
    #[inline(always)]
    fn sum_up<S: Set>(&mut self, set: S, height_m: &[f32], spread_m: &[f32], first: usize) {
        let (columns, in_strip, vectors) = (self.columns, RIM_ROWS * self.columns, STRIP_ROWS * self.columns / LANES);
        let of_strip = |layer, stride| Line::<3>::new(layer, in_strip, vectors, stride);
        let axes = [
            (of_strip(&self.bridged_m[0], 1), of_strip(&self.jump_m[0], columns)),
            (of_strip(&self.bridged_m[1], columns), of_strip(&self.jump_m[1], 1)),
        ];
        let (slope_m2, none) = (of_strip(&self.slope_m2, 0), Floats::splat(set, -1.0));
        let around = [2, 2 * columns - 2, 2 * columns, 2 * columns + 2]
            .map(|apart| [height_m, spread_m].map(|layer| Line::<3>::new(layer, first, vectors, apart)));
        let [roughness_mm, step_mm, slope_mm] = [&mut self.roughness_mm, &mut self.step_mm, &mut self.slope_mm]
            .map(|layer| &mut layer[first..].as_chunks_mut().0[..vectors]);
        for vector in 0..vectors {
            if (axes[0].0.at(set, 1, vector).is_nan() & axes[1].0.at(set, 1, vector).is_nan()).all_true() {
                [roughness_mm[vector], step_mm[vector], slope_mm[vector]] = [[-1; LANES]; 3];
                continue;
            }
            let (mut roughness_m, mut step_m) = (none, sticks_out_m(set, &around, vector));
            for (bridged_m, jumps_m) in &axes {
                let jump_m = mean_jump_m(set, jumps_m, vector);
                let risen_m =
                    bridged_m.at(set, 1, vector) - bridged_m.at(set, 0, vector).min(bridged_m.at(set, 2, vector));
                roughness_m = jump_m.simd_gt(roughness_m).select(jump_m, roughness_m);
                step_m = (risen_m.simd_gt(jump_m * ON_THE_STEP) & jump_m.simd_gt(step_m)).select(jump_m, step_m);
            }
            roughness_mm[vector] = in_millimetres(roughness_m);
            step_mm[vector] = in_millimetres(step_m);
            slope_mm[vector] = in_millimetres(slope_m2.at(set, 1, vector).sqrt());
        }
    }
}

#[inline(always)]
fn or<S: Set>(value: Floats<S>, fallback: Floats<S>) -> Floats<S> {
    value.is_nan().select(fallback, value)
}

/// Anything negative becomes -1.
#[inline(always)]
fn in_millimetres<S: Set>(metres: Floats<S>) -> [i16; LANES] {
    narrowed(rounded((metres * 1000.0).max(-1.0).min(30_000.0)))
}

/// Interpolates across the gaps between the scan lines that are no longer than [`REACH`].
#[inline(always)]
fn bridge_gaps<S: Set>(set: S, height_m: Line<7>, bridged_m: &mut [[f32; LANES]]) {
    for (vector, bridged_m) in bridged_m.iter_mut().enumerate() {
        let (mut before_m, mut after_m) = (height_m.at(set, 0, vector), height_m.at(set, 2 * REACH, vector));
        let (mut back, mut on) = (Floats::splat(set, REACH as f32), Floats::splat(set, REACH as f32));
        for cells in (1..REACH).rev() {
            let (earlier_m, later_m) =
                (height_m.at(set, REACH - cells, vector), height_m.at(set, REACH + cells, vector));
            let apart = Floats::splat(set, cells as f32);
            (before_m, back) = (or(earlier_m, before_m), earlier_m.is_nan().select(back, apart));
            (after_m, on) = (or(later_m, after_m), later_m.is_nan().select(on, apart));
        }
        // A gap that is bridged spans two, three or four cells, and choosing a share is quicker than dividing.
        let (span, mut per_cell) = (back + on, Floats::splat(set, f32::NAN));
        for cells in 2..=REACH + 1 {
            per_cell = span.simd_eq(cells as f32).select(Floats::splat(set, 1.0 / cells as f32), per_cell);
        }
        *bridged_m = or(height_m.at(set, REACH, vector), (before_m * on + after_m * back) * per_cell).to_array();
    }
}

/// A curb runs on sideways and noise does not, so each jump is averaged with the two beside it.
#[inline(always)]
fn mean_jump_m<S: Set>(set: S, jump_m: &Line<3>, vector: usize) -> Floats<S> {
    let (left_m, right_m, zero) = (jump_m.at(set, 0, vector), jump_m.at(set, 2, vector), Floats::splat(set, 0.0));
    let [of_one, of_two, of_three] = [1.0, 2.0, 3.0].map(|jumps| 1.0 / (jumps + LONE_JUMP_DOUBT));
    let share = (left_m.is_nan() & right_m.is_nan()).select(zero + of_one, zero + of_two);
    let share = (left_m + right_m).is_nan().select(share, zero + of_three);
    (or(left_m, zero) + jump_m.at(set, 1, vector) + or(right_m, zero)).abs() * share
}

/// The ground along a line through a cell, as three rises over two cells each.
struct Profile<S: Set> {
    before_m: Floats<S>,
    across_m: Floats<S>,
    after_m: Floats<S>,
}

impl<S: Set> Profile<S> {
    #[inline(always)]
    fn at(set: S, height_m: &Line<7>, vector: usize) -> Self {
        let (behind_m, ahead_m) = (height_m.at(set, REACH - 1, vector), height_m.at(set, REACH + 1, vector));
        Self {
            before_m: behind_m - height_m.at(set, 0, vector),
            across_m: ahead_m - behind_m,
            after_m: height_m.at(set, 2 * REACH, vector) - ahead_m,
        }
    }

    /// The rise across the cell, less as much as the slope before it or the slope after it accounts for. So the foot
    /// of a ramp and the crest of a speed bump have none.
    #[inline(always)]
    fn jump_m(&self) -> Floats<S> {
        let (one_m, other_m) =
            (self.across_m - or(self.before_m, self.after_m), self.across_m - or(self.after_m, self.before_m));
        let lesser_m = one_m.abs().simd_lt(other_m.abs()).select(one_m, other_m);
        (one_m * other_m).simd_lt(0.0).select(Floats::splat(one_m.simd, 0.0), lesser_m)
    }

    /// The rise for each cell that all three parts share.
    #[inline(always)]
    fn kept_up_m(&self) -> Floats<S> {
        let is_one_way = (self.before_m * self.across_m).simd_gt(0.0) & (self.after_m * self.across_m).simd_gt(0.0);
        let least_m = self.before_m.abs().min(self.across_m.abs()).min(self.after_m.abs());
        is_one_way.select(least_m * 0.5, Floats::splat(least_m.simd, 0.0))
    }
}

/// How far each cell's returns reach above or below those two cells away, along the line on which that is least. A
/// brick sticks out along every line, and a ridge or a slope does not.
#[inline(always)]
fn sticks_out_m<S: Set>(set: S, lines: &[[Line<3>; 2]; 4], vector: usize) -> Floats<S> {
    let (own_m, own_spread_m) = (lines[0][0].at(set, 1, vector), lines[0][1].at(set, 1, vector));
    let mut least_m = Floats::splat(set, f32::INFINITY);
    for [height_m, spread_m] in lines {
        let around_m = (height_m.at(set, 0, vector) + height_m.at(set, 2, vector)) * 0.5;
        let their_spread_m = (spread_m.at(set, 0, vector) + spread_m.at(set, 2, vector)) * 0.5;
        let beyond_m = (own_m - around_m).abs() - their_spread_m;
        least_m = beyond_m.simd_lt(least_m).select(beyond_m, least_m);
    }
    least_m.simd_lt(f32::INFINITY).select(least_m + own_spread_m, Floats::splat(set, -1.0))
}
