//! Joins steps into curbs. A line of high steps is carried on through faint steps and gutters that continue it, and
//! across gaps to another such line, because a curb that is lowered for a driveway still ends the road.

use super::links::{Link, Links};
use super::steps::{Grade, Step};
use super::{Lattice, seen};
use crate::geometry::lanes::*;
use crate::geometry::{GridWindow, Simd, vectorised};

/// The longest way that a line is carried on faint evidence alone.
const LONGEST_FAINT_M: f32 = 10.0;
/// The longest gap with no evidence at all.
const LONGEST_GAP_M: f32 = 4.0;
/// Steps this few samples apart lie on one scan line, and so say nothing about a curb that crosses it.
const SAME_LINE_SAMPLES: u32 = 20;
/// A link is in line if it is off it by less than so much, and this share of the way along it.
const OFF_LINE_M: f32 = 0.12;
const OFF_LINE_SHARE: f32 = 0.2;
/// A line starts where this many steps lie along one.
const LEAST_STEPS: u32 = 3;

pub struct Curbs {
    links: Links,
    /// The links that are part of a curb, in the order in which they joined.
    frontier: Vec<usize>,
}

fn unit([x, y]: [f32; 2]) -> [f32; 2] {
    let length = (x * x + y * y).sqrt();
    [x / length, y / length]
}

/// How far apart neighbouring links can be. Rings lie further apart with range.
fn reach_m(lattice: &Lattice, at_m: [f32; 2]) -> f32 {
    0.6 + 0.07 * lattice.range_m(at_m)
}

/// The same for links that leave no doubt, and a LiDAR of few beams.
fn gap_m(lattice: &Lattice, at_m: [f32; 2]) -> f32 {
    LONGEST_GAP_M.max(0.7 * lattice.range_m(at_m))
}

/// How far an offset goes along a direction, and how far to one side.
fn resolve([dx, dy]: [f32; 2], [x, y]: [f32; 2]) -> (f32, f32) {
    (x * dx + y * dy, (x * dy - y * dx).abs())
}

fn draw(lattice: &Lattice, from_m: [f32; 2], to_m: [f32; 2], flags: &mut [u8]) {
    let [x, y] = [to_m[0] - from_m[0], to_m[1] - from_m[1]];
    let parts = (2.0 * (x.abs() + y.abs()) / lattice.cell_m) as u32 + 1;
    let [x, y] = [x, y].map(|metres| metres / parts as f32);
    let places_m = (0..parts + 1).map(|part| [from_m[0] + x * part as f32, from_m[1] + y * part as f32]);
    places_m.filter_map(|at_m| lattice.fine_cell(at_m)).for_each(|cell| flags[cell] |= seen::STEP);
}

impl Curbs {
    pub fn new(far: &GridWindow) -> Self {
        Self { links: Links::new(far), frontier: Vec::new() }
    }

    pub fn reserve(&mut self, steps: usize) {
        self.links.reserve(steps);
        self.frontier.reserve(steps);
    }

    pub fn mark(&mut self, steps: &[Step], lattice: &Lattice, flags: &mut [u8], simd: Simd) {
        for step in steps.iter().filter(|step| step.grade >= Grade::High) {
            lattice.fine_cell(step.at_m).into_iter().for_each(|cell| flags[cell] |= seen::STEP);
            let is_long =
                |[x, y]: &[f32; 2]| (x - step.at_m[0]).abs() + (y - step.at_m[1]).abs() > 1.5 * lattice.cell_m;
            step.face_m.into_iter().filter(is_long).for_each(|end_m| draw(lattice, step.at_m, end_m, flags));
        }
        self.links.take(steps, lattice);
        self.frontier.clear();
        for index in 0..self.links.all.len() {
            self.links.all[index].direction = self.line_through(lattice, &self.links.all[index], simd);
            self.frontier.extend(self.links.all[index].direction.map(|_| index));
        }
        let mut done = 0;
        while let Some(&index) = self.frontier.get(done) {
            self.carry_on(self.links.all[index], lattice, flags, simd);
            done += 1;
        }
    }

    /// The direction of the high steps around a high step, if they lie in a line.
    fn line_through(&self, lattice: &Lattice, link: &Link, simd: Simd) -> Option<[f32; 2]> {
        let within = |reach_m: f32| vectorised!(simd, |set| self.line_within(set, lattice, link.at_m, reach_m));
        let (count, direction) = match (link.grade >= Grade::High).then(|| within(reach_m(lattice, link.at_m)))? {
            (..LEAST_STEPS, _) if link.grade == Grade::Sure => within(gap_m(lattice, link.at_m)),
            near => near,
        };
        direction.filter(|_| count >= LEAST_STEPS)
    }

    /// How many high steps lie within reach of a place, and their direction if they have one. Over a long reach only
    /// sure steps count, and they must lie straighter.
    #[inline(always)]
    fn line_within<S: Set>(&self, set: S, lattice: &Lattice, at_m: [f32; 2], reach_m: f32) -> (u32, Option<[f32; 2]>) {
        let (least, least_share) = if reach_m < LONGEST_GAP_M { (Grade::High, 0.8) } else { (Grade::Sure, 0.98) };
        let (band, none) = (self.links.band(lattice, at_m, reach_m), Floats::splat(set, 0.0));
        let (mut xx, mut xy, mut yy, mut count) = (none, none, none, 0);
        for first in band.clone().step_by(LANES) {
            let ([x, y], counts) = self.links.offsets_m(set, first..band.end, at_m, least);
            let counts = counts & (x * x + y * y).simd_lt(reach_m * reach_m);
            let (x, y) = (counts.select(x, none), counts.select(y, none));
            (xx, xy, yy, count) = (xx + x * x, xy + x * y, yy + y * y, count + counts.to_bitmask().count_ones());
        }
        let (xx, xy, yy) = (xx.reduce_sum(), xy.reduce_sum(), yy.reduce_sum());
        let spread = ((xx - yy) * (xx - yy) + 4.0 * xy * xy).sqrt();
        let direction = if xx > yy { [xx - yy + spread, 2.0 * xy] } else { [2.0 * xy, yy - xx + spread] };
        (count, (spread > least_share * (xx + yy)).then_some(unit(direction)))
    }

    /// Draws the curb from one of its links to the next on either side, which join it if they are new.
    fn carry_on(&mut self, from: Link, lattice: &Lattice, flags: &mut [u8], simd: Simd) {
        let Some([dx, dy]) = from.direction else { return };
        let search = |reach_m: f32, crosses_gap: bool| {
            vectorised!(simd, |set| self.next_in_line(set, lattice, (&from, [dx, dy]), reach_m, crosses_gap))
        };
        let mut nearest = search(reach_m(lattice, from.at_m), false);
        if nearest.contains(&None) {
            let across =
                search(if from.grade == Grade::Sure { gap_m(lattice, from.at_m) } else { LONGEST_GAP_M }, true);
            nearest = [0, 1].map(|side| nearest[side].or(across[side]));
        }
        for (sign, index) in [-1.0, 1.0].into_iter().zip(nearest).filter_map(|(sign, index)| Some((sign, index?))) {
            let next = &mut self.links.all[index];
            draw(lattice, from.at_m, next.at_m, flags);
            if next.direction.is_none() {
                // The line bends only slowly, so that it cannot turn off along the foot of a speed bump.
                let [x, y] = [next.at_m[0] - from.at_m[0], next.at_m[1] - from.at_m[1]];
                next.direction = Some(unit([sign * dx + x, sign * dy + y]));
                next.carried_m = if next.grade >= Grade::High { 0.0 } else { from.carried_m + (x * x + y * y).sqrt() };
                self.frontier.extend((next.carried_m < LONGEST_FAINT_M).then_some(index));
            }
        }
    }

    /// The nearest link in line behind one, and the nearest ahead of it.
    #[inline(always)]
    fn next_in_line<S: Set>(
        &self,
        set: S,
        lattice: &Lattice,
        (from, [dx, dy]): (&Link, [f32; 2]),
        reach_m: f32,
        crosses_gap: bool,
    ) -> [Option<usize>; 2] {
        let band = self.links.band(lattice, from.at_m, (dy.abs() + OFF_LINE_SHARE).min(1.0) * reach_m + OFF_LINE_M);
        let mut nearest = [(f32::INFINITY, None); 2];
        for first in band.clone().step_by(LANES) {
            let ([x, y], is_link) = self.links.offsets_m(set, first..band.end, from.at_m, Grade::Faint);
            let (along_m, across_m) = (x * dx + y * dy, (x * dy - y * dx).abs());
            let is_near = is_link & along_m.abs().simd_gt(0.05) & along_m.abs().simd_lt(reach_m);
            let costs = along_m.abs() + across_m * 3.0;
            for lane in set_bits((is_near & across_m.simd_lt(along_m.abs() * OFF_LINE_SHARE + OFF_LINE_M)).to_bitmask())
            {
                let (link, side) = (&self.links.all[first + lane], &mut nearest[usize::from(along_m[lane] > 0.0)]);
                let is_better = (costs[lane] < side.0) & (link.sample.abs_diff(from.sample) > SAME_LINE_SAMPLES);
                if is_better && (!crosses_gap || may_join_across_a_gap(lattice, (from, [dx, dy]), link)) {
                    *side = (costs[lane], Some(first + lane));
                }
            }
        }
        nearest.map(|(_, index)| index)
    }
}

/// The far link must point back, or be a sure step dead ahead; and the gap must not be the road.
fn may_join_across_a_gap(lattice: &Lattice, (from, direction): (&Link, [f32; 2]), to: &Link) -> bool {
    let offset_m = [to.at_m[0] - from.at_m[0], to.at_m[1] - from.at_m[1]];
    let (along_m, across_m) = resolve(direction, offset_m);
    let (length_m, is_sure) = (along_m.abs(), to.grade == Grade::Sure);
    let is_convincing = match to.direction.map(|back| resolve(back, offset_m)) {
        None => is_sure && across_m < 0.15 + 0.06 * length_m,
        Some((back_m, off_m)) => {
            off_m < OFF_LINE_M + OFF_LINE_SHARE * back_m.abs()
                && (length_m < LONGEST_GAP_M || is_sure && across_m < 0.3)
        }
    };
    // Steps that rise away from each other are the two sides of a road. Those of one curb that lie far apart on one ring
    // rise toward each other.
    let spans_a_road = || {
        let turn = lattice.leftward(from.at_m, offset_m);
        let inward = [from.rises_leftward * turn, -to.rises_leftward * turn];
        let is_one_ring =
            length_m > LONGEST_GAP_M && (lattice.range_m(to.at_m) - lattice.range_m(from.at_m)).abs() < 0.15 * length_m;
        inward.iter().filter(|&&rise| rise < 0.0).count() >= if is_one_ring { 1 } else { 2 }
    };
    is_convincing && !spans_a_road()
}
