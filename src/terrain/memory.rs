//! The evidence about each cell, gathered over sweeps. Danger is believed at once and forgotten only on evidence:
//! nothing fades with time, so what passes into the blind zone stays.

use super::limits::Limits;
use super::survey::{Lattice, Survey, seen};
use crate::geometry::{GridWindow, Simd, around, vectorised};

/// What a cell is taken to be, as bits.
pub mod state {
    /// Ground, measured or filled in.
    pub const GROUND: u8 = 1;
    /// The vehicle's middle could pass here, for all that is known.
    pub const OPEN: u8 = 1 << 1;
    pub const STEP: u8 = 1 << 2;
    pub const SOLID: u8 = 1 << 3;
    pub const HOLE: u8 = 1 << 4;
    pub const OVERHEAD: u8 = 1 << 5;
    /// Ground that the accessibility map rules out.
    pub const ROUGH: u8 = 1 << 6;
    /// Never seen, though beams should have met it.
    pub const DOUBTED: u8 = 1 << 7;
}

/// The most evidence of a step or a hole that a cell holds. A sweep that shows one adds two, and one that shows
/// plain ground takes one away.
const MOST_EVIDENCE: u8 = 8;
/// How many sweeps must see through an obstacle that has been seen again and again, before it is gone.
const MOST_SOLIDITY: u8 = 3;

/// What a cell's height may be off by, for each cell between two that are compared.
const HEIGHT_ERROR_M: f32 = 0.01;

/// The heights in the frame between which an obstacle was seen.
#[derive(Clone, Copy, Default)]
pub struct Span {
    pub bottom_m: f32,
    pub top_m: f32,
    /// The ground below, as far as was known then.
    pub ground_m: f32,
}

pub struct Memory {
    /// The bits of [`seen`] that have ever been set, of those that are only ever added.
    ever: Vec<u8>,
    step: Vec<u8>,
    near_step: Vec<u8>,
    hole: Vec<u8>,
    pub solidity: Vec<u8>,
    pub span: Vec<Span>,
    /// The bits of [`state`].
    pub state: Vec<u8>,
}

impl Memory {
    pub fn new(cells: usize) -> Self {
        let [ever, step, near_step, hole, solidity, state] = [(); 6].map(|()| vec![0; cells]);
        Self { ever, step, near_step, hole, solidity, span: vec![Span::default(); cells], state }
    }

    pub fn roll(&mut self, new: &GridWindow, old: &GridWindow) {
        [&mut self.ever, &mut self.step, &mut self.hole, &mut self.solidity]
            .into_iter()
            .for_each(|layer| new.roll_from(old, layer, 0));
        new.roll_from(old, &mut self.span, Span::default());
    }

    /// Notes how high the obstacles of the survey just absorbed reach. `origin_z_m` is what its heights count from.
    pub fn note_spans(&mut self, survey: &Survey, limits: &Limits, origin_z_m: f32) {
        let (columns, cells) = (&survey.columns, self.span.len());
        let in_frame_m = |mm: i16| f32::from(mm) * 0.001 + origin_z_m;
        let hit = columns.hit().iter().map(|&cell| cell as usize).take_while(|&cell| cell < cells);
        for cell in hit.filter(|&cell| columns.seen[cell] & seen::OBSTACLE != 0) {
            let (top_m, ground_m) = (in_frame_m(columns.top_mm(cell)), columns.ground_m[cell] + origin_z_m);
            let is_known = self.solidity[cell] > 1;
            let old = if is_known { self.span[cell] } else { Span { bottom_m: top_m, top_m, ground_m } };
            self.span[cell] = Span { bottom_m: top_m.min(old.bottom_m), top_m: top_m.max(old.top_m), ground_m };
        }
        survey.raised_runs(limits, |cell, clear_mm| {
            if let Some(span) = self.span.get_mut(cell) {
                span.bottom_m = span.bottom_m.min(in_frame_m(clear_mm));
            }
        });
    }

    /// Brings the ground's heights up to date. It comes before [`Self::absorb`].
    pub fn note_heights(&self, survey: &Survey, origin_z_m: f32, height_m: &mut [f32], remembers: bool, simd: Simd) {
        let (flags, ground_m) = (&survey.columns.seen, &survey.columns.ground_m);
        match remembers {
            true => vectorised!(simd, blend_heights(flags, ground_m, origin_z_m, &self.ever, height_m)),
            false => vectorised!(simd, take_heights(flags, ground_m, origin_z_m, height_m)),
        }
    }

    /// Adds a survey's evidence to what is remembered, or replaces it.
    pub fn absorb(&mut self, survey: &Survey, remembers: bool, simd: Simd) {
        let flags = &survey.columns.seen[..self.state.len()];
        if remembers {
            vectorised!(simd, spread_steps(flags, survey.lattice.fine.size[0], &mut self.near_step));
            vectorised!(simd, self.weigh::<true>(flags));
        } else {
            vectorised!(simd, self.weigh::<false>(flags));
        }
    }

    #[inline(always)]
    fn weigh<const REMEMBERS: bool>(&mut self, flags: &[u8]) {
        let Self { ever, step, near_step, hole, solidity, state, .. } = self;
        weigh::<REMEMBERS>(flags, near_step, ever, step, hole, solidity, state);
    }

    /// Marks the steps in the heights gathered so far, until the next survey. A 2D laser needs this, since its lines
    /// may all run along a curb and never cross it. It takes a good pose.
    pub fn compare_heights(&mut self, height_m: &[f32], lattice: &Lattice, step_m: f32) {
        for (stride, tilt) in [1, lattice.fine.size[0]].into_iter().zip(lattice.tilt) {
            for (cell, bits) in self.state.iter_mut().enumerate().take(height_m.len() - 3 * stride).skip(3 * stride) {
                if *bits & state::GROUND != 0 {
                    let line: [f32; 7] = std::array::from_fn(|place| height_m[cell + place * stride - 3 * stride]);
                    let mirrored = std::array::from_fn(|place| line[6 - place]);
                    *bits |= u8::from(
                        tops_a_step(line, step_m, tilt * lattice.cell_m)
                            || tops_a_step(mirrored, step_m, -tilt * lattice.cell_m),
                    ) * state::STEP;
                }
            }
        }
    }

    /// Marks the cells whose accessibility is at most `limit`, until the next survey.
    pub fn rule_out(&mut self, accessibility: &[u8], limit: u8) {
        self.state
            .iter_mut()
            .zip(accessibility)
            .for_each(|(bits, &value)| *bits |= u8::from(value <= limit) * state::ROUGH);
    }
}

/// Whether the ground rises into the middle cell by more than the slopes explain: from the last cell with a height, or
/// from the one before that if the last lies across the edge.
fn tops_a_step(z_m: [f32; 7], step_m: f32, tilt_m: f32) -> bool {
    let rises_from = |foot: usize| {
        let before_m = if foot > 0 { z_m[foot] - z_m[foot - 1] } else { f32::NAN };
        let after_m = if z_m[5].is_nan() { z_m[4] - z_m[3] } else { (z_m[5] - z_m[3]) / 2.0 };
        // `min` and `max` pass over a slope that is not known.
        let slope_m = before_m.min(after_m).max(tilt_m);
        let explained_m = slope_m.min(step_m) + HEIGHT_ERROR_M;
        z_m[3] - z_m[foot] - explained_m * (3 - foot) as f32 > step_m
    };
    match (0..3).rfind(|&foot| z_m[foot].is_finite()) {
        Some(2) if z_m[2] - z_m[1] < 0.8 * (z_m[3] - z_m[1]) => rises_from(2) || rises_from(1),
        foot => foot.is_some_and(rises_from),
    }
}

/// A measured height replaces a filled one, and is averaged with an earlier measurement.
#[inline(always)]
fn blend_heights(flags: &[u8], ground_m: &[f32], origin_z_m: f32, ever: &[u8], height_m: &mut [f32]) {
    for (((height_m, &flags), &ground_m), &ever) in height_m.iter_mut().zip(flags).zip(ground_m).zip(ever) {
        let (new_m, was_measured) = (ground_m + origin_z_m, ever & seen::GROUND != 0);
        let is_estimate = flags & (seen::FILLED | seen::OBSTACLE) != 0;
        let measured_m = if was_measured { (*height_m + new_m) / 2.0 } else { new_m };
        let otherwise_m = if is_estimate & !was_measured { new_m } else { *height_m };
        *height_m = if flags & seen::GROUND != 0 { measured_m } else { otherwise_m };
    }
}

#[inline(always)]
fn take_heights(flags: &[u8], ground_m: &[f32], origin_z_m: f32, height_m: &mut [f32]) {
    for ((height_m, &flags), &ground_m) in height_m.iter_mut().zip(flags).zip(ground_m) {
        let has_height = flags & (seen::GROUND | seen::FILLED | seen::OBSTACLE) != 0;
        *height_m = if has_height { ground_m + origin_z_m } else { f32::NAN };
    }
}

#[inline(always)]
fn weigh<const REMEMBERS: bool>(
    flags: &[u8],
    near_step: &[u8],
    ever: &mut [u8],
    step: &mut [u8],
    hole: &mut [u8],
    solidity: &mut [u8],
    state: &mut [u8],
) {
    #[inline(always)]
    fn count(evidence: u8, is_for: bool, is_against: bool) -> u8 {
        if is_for { evidence.wrapping_add(2).min(MOST_EVIDENCE) } else { evidence.saturating_sub(u8::from(is_against)) }
    }
    let len = state.len();
    let (flags, near_step) = (&flags[..len], &near_step[..len]);
    let (ever, step, hole, solidity) = (&mut ever[..len], &mut step[..len], &mut hole[..len], &mut solidity[..len]);
    for cell in 0..len {
        if !REMEMBERS {
            (ever[cell], step[cell], hole[cell], solidity[cell]) = (0, 0, 0, 0);
        }
        let has = |bits: u8| flags[cell] & bits != 0;
        let known = ever[cell] | flags[cell] & (seen::GROUND | seen::FILLED | seen::MISSING | seen::OVERHEAD);
        let (is_measured, was_measured, is_ground) =
            (has(seen::GROUND), known & seen::GROUND != 0, known & (seen::GROUND | seen::FILLED) != 0);
        // Ground that has answered before is wet or dark, and not a hole.
        let is_missing = has(seen::MISSING) & !was_measured & !has(seen::FILLED | seen::BRIDGED);
        let is_doubted = (known & seen::MISSING != 0) & !is_ground;
        let is_refuted = has(seen::FILLED) & was_measured
            | has(seen::BRIDGED) & (known & seen::MISSING == 0) & (hole[cell] <= MOST_EVIDENCE / 2);
        ever[cell] = known;
        step[cell] = count(step[cell], has(seen::STEP), is_measured & (near_step[cell] == 0));
        hole[cell] = count(hole[cell], has(seen::HOLE) | is_missing, is_measured | is_refuted);
        solidity[cell] =
            if has(seen::OBSTACLE) { solidity[cell].wrapping_add(1).min(MOST_SOLIDITY) } else { solidity[cell] };
        let flag = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        state[cell] = flag(is_ground, state::GROUND)
            | flag(is_ground | has(seen::BRIDGED) & !is_doubted, state::OPEN)
            | flag(step[cell] >= 2, state::STEP)
            | flag(solidity[cell] > 0, state::SOLID)
            | flag(hole[cell] >= 2, state::HOLE)
            | flag(is_doubted, state::DOUBTED)
            | flag(known & seen::OVERHEAD != 0, state::OVERHEAD);
    }
}

/// A sweep marks one cell of an edge that may lie in the next, so ground beside a step is no evidence against one.
#[inline(always)]
fn spread_steps(flags: &[u8], columns: usize, near_step: &mut [u8]) {
    let near = around(flags, columns);
    for (cell, near_step) in near_step[columns + 1..][..near[4].len()].iter_mut().enumerate() {
        *near_step = near.iter().fold(0, |any, neighbour| any | neighbour[cell]) & seen::STEP;
    }
}
