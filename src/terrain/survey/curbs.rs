//! Joins steps into curbs. A line of high steps is carried on through faint steps and gutters that continue it, and
//! across gaps to another such line, because a curb that is lowered for a driveway still ends the road.

use super::steps::Step;
use super::{Lattice, seen};
use crate::geometry::GridWindow;

const NONE: u32 = u32::MAX;
/// The longest way that a line is carried on faint evidence alone.
const LONGEST_FAINT_M: f32 = 10.0;
/// The longest gap with no evidence at all.
const LONGEST_GAP_M: f32 = 4.0;
/// Steps this few samples apart lie on one scan line, and so say nothing about a curb that crosses it.
const SAME_LINE_SAMPLES: u32 = 20;

/// A step with pavement beside it.
#[derive(Clone, Copy)]
struct Link {
    at_m: [f32; 2],
    sample: u32,
    is_high: bool,
    is_sure: bool,
    /// Positive if the ground rises to the left as the sensor sees it, and zero if that is not known.
    rises_leftward: f32,
    /// Along the curb; zero until it is part of one.
    direction: [f32; 2],
    /// How far the line has been carried on faint evidence to get here.
    carried_m: f32,
}

pub struct Curbs {
    /// In the order of their coarse cells.
    links: Vec<Link>,
    /// Where each coarse cell's links start.
    starts: Vec<u32>,
    columns: usize,
    frontier: Vec<u32>,
}

fn unit([x, y]: [f32; 2]) -> [f32; 2] {
    let length = (x * x + y * y).sqrt();
    [x / length, y / length]
}

fn range_m(lattice: &Lattice, [x, y]: [f32; 2]) -> f32 {
    ((x - lattice.sensor_m[0]).powi(2) + (y - lattice.sensor_m[1]).powi(2)).sqrt()
}

/// Positive if a direction at a place points to the left of the line of sight.
fn leftward(lattice: &Lattice, [x, y]: [f32; 2], [dx, dy]: [f32; 2]) -> f32 {
    (x - lattice.sensor_m[0]) * dy - (y - lattice.sensor_m[1]) * dx
}

/// How far apart neighbouring links can be. Rings lie further apart with range.
fn reach_m(lattice: &Lattice, at_m: [f32; 2]) -> f32 {
    0.6 + 0.07 * range_m(lattice, at_m)
}

/// The same for links that leave no doubt, and a LiDAR of few beams.
fn gap_m(lattice: &Lattice, at_m: [f32; 2]) -> f32 {
    LONGEST_GAP_M.max(0.7 * range_m(lattice, at_m))
}

fn is_in_line([dx, dy]: [f32; 2], [x, y]: [f32; 2]) -> bool {
    (x * dy - y * dx).abs() < 0.12 + 0.2 * (x * dx + y * dy).abs()
}

impl Curbs {
    pub fn new(far: &GridWindow) -> Self {
        Self { links: Vec::new(), starts: vec![0; far.cells() + 1], columns: far.size[0], frontier: Vec::new() }
    }

    pub fn reserve(&mut self, points: usize) {
        self.links.reserve(points / 4);
        self.frontier.reserve(points / 4);
    }

    pub fn mark(&mut self, steps: &[Step], lattice: &Lattice, flags: &mut [u8]) {
        let mut mark = |from_m: [f32; 2], to_m: [f32; 2]| {
            let [x, y] = [to_m[0] - from_m[0], to_m[1] - from_m[1]];
            let parts = (2.0 * (x.abs() + y.abs()) / lattice.cell_m) as u32 + 1;
            let [x, y] = [x, y].map(|metres| metres / parts as f32);
            let places_m = (0..parts + 1).map(|part| [from_m[0] + x * part as f32, from_m[1] + y * part as f32]);
            places_m.filter_map(|at_m| lattice.fine_cell(at_m)).for_each(|cell| flags[cell] |= seen::STEP);
        };
        for step in steps.iter().filter(|step| step.is_high) {
            let is_long = |[x, y]: [f32; 2]| (x - step.at_m[0]).abs() + (y - step.at_m[1]).abs() > 1.5 * lattice.cell_m;
            step.face_m.into_iter().for_each(|end_m| mark(step.at_m, if is_long(end_m) { end_m } else { step.at_m }));
        }
        self.index(steps, lattice);
        self.frontier.clear();
        for index in 0..self.links.len() {
            let link = self.links[index];
            if let Some(direction) = link.is_high.then(|| self.line_through(lattice, &link)).flatten() {
                self.links[index].direction = direction;
                self.frontier.push(index as u32);
            }
        }
        let mut done = 0;
        while let Some(&index) = self.frontier.get(done) {
            done += 1;
            let from = self.links[index as usize];
            let mut nearest = self.next_in_line(lattice, &from, reach_m(lattice, from.at_m), false);
            if nearest.contains(&NONE) {
                let across_gap = self.next_in_line(
                    lattice,
                    &from,
                    if from.is_sure { gap_m(lattice, from.at_m) } else { LONGEST_GAP_M },
                    true,
                );
                nearest = [0, 1].map(|side| if nearest[side] == NONE { across_gap[side] } else { nearest[side] });
            }
            for (sign, other) in [-1.0, 1.0].into_iter().zip(nearest) {
                let Some(next) = self.links.get_mut(other as usize) else { continue };
                let [x, y] = [next.at_m[0] - from.at_m[0], next.at_m[1] - from.at_m[1]];
                mark(from.at_m, next.at_m);
                if next.direction == [0.0; 2] {
                    // The line bends only slowly, so that it cannot turn off along the foot of a speed bump.
                    next.direction = unit([sign * from.direction[0] + x, sign * from.direction[1] + y]);
                    next.carried_m = if next.is_high { 0.0 } else { from.carried_m + (x * x + y * y).sqrt() };
                    self.frontier.extend((next.carried_m < LONGEST_FAINT_M).then_some(other));
                }
            }
        }
    }

    fn coarse_cell(&self, lattice: &Lattice, at_m: [f32; 2]) -> [usize; 2] {
        lattice.in_coarse_cells(at_m).map(|cells| (cells as u32 as usize).min(self.columns - 1))
    }

    /// A counting sort, after which the links of a row of cells lie together.
    fn index(&mut self, steps: &[Step], lattice: &Lattice) {
        let paved = || steps.iter().filter(|step| step.is_paved);
        self.starts.fill(0);
        for step in paved() {
            let [column, row] = self.coarse_cell(lattice, step.at_m);
            self.starts[row * self.columns + column] += 1;
        }
        let total = self.starts.iter_mut().fold(0, |before, end| {
            *end += before;
            *end
        });
        let blank = Link {
            at_m: [0.0; 2],
            sample: 0,
            is_high: false,
            is_sure: false,
            rises_leftward: 0.0,
            direction: [0.0; 2],
            carried_m: 0.0,
        };
        self.links.resize(total as usize, blank);
        for &Step { at_m, z_m, sample, is_high, is_sure, uphill, .. } in paved() {
            // A beam that points up a hill meets higher ground sooner, and so lower down.
            let rises_leftward = leftward(lattice, at_m, uphill) * (lattice.sensor_m[2] - z_m);
            let [column, row] = self.coarse_cell(lattice, at_m);
            let start = &mut self.starts[row * self.columns + column];
            *start -= 1;
            self.links[*start as usize] = Link { at_m, sample, is_high, is_sure, rises_leftward, ..blank };
        }
    }

    /// Calls `visit` with each link within a box around a place, and its offset from there.
    fn around(
        &self,
        lattice: &Lattice,
        [x, y]: [f32; 2],
        [dx, dy]: [f32; 2],
        mut visit: impl FnMut(u32, &Link, [f32; 2]),
    ) {
        let (low, high) = (self.coarse_cell(lattice, [x - dx, y - dy]), self.coarse_cell(lattice, [x + dx, y + dy]));
        for row in low[1]..=high[1] {
            for index in self.starts[row * self.columns + low[0]]..self.starts[row * self.columns + high[0] + 1] {
                let link = &self.links[index as usize];
                visit(index, link, [link.at_m[0] - x, link.at_m[1] - y]);
            }
        }
    }

    /// The direction of the high steps around a place, if they lie in a line.
    fn line_through(&self, lattice: &Lattice, link: &Link) -> Option<[f32; 2]> {
        match self.line_within(lattice, link.at_m, reach_m(lattice, link.at_m)) {
            (..3.0, _) if link.is_sure => Some(self.line_within(lattice, link.at_m, gap_m(lattice, link.at_m))),
            near => Some(near),
        }
        .filter(|&(count, _)| count >= 3.0)?
        .1
    }

    /// How many high steps lie within reach of a place, and their direction if they have one.
    fn line_within(&self, lattice: &Lattice, at_m: [f32; 2], reach_m: f32) -> (f32, Option<[f32; 2]>) {
        let (mut xx, mut xy, mut yy, mut count) = (0.0, 0.0, 0.0, 0.0);
        self.around(lattice, at_m, [reach_m; 2], |_, link, [x, y]| {
            let weight = f32::from(
                if reach_m < LONGEST_GAP_M { link.is_high } else { link.is_sure } & (x * x + y * y < reach_m * reach_m),
            );
            (xx, xy, yy, count) = (xx + weight * x * x, xy + weight * x * y, yy + weight * y * y, count + weight);
        });
        let spread: f32 = ((xx - yy) * (xx - yy) + 4.0 * xy * xy).sqrt();
        let direction = if xx > yy { [xx - yy + spread, 2.0 * xy] } else { [2.0 * xy, yy - xx + spread] };
        let least_share = if reach_m < LONGEST_GAP_M { 0.8 } else { 0.98 };
        (count, (spread > least_share * (xx + yy)).then(|| unit(direction)))
    }

    /// The nearest link behind one and the nearest ahead of it. To cross a gap it must point back, or be a high step dead ahead.
    fn next_in_line(&self, lattice: &Lattice, from: &Link, reach_m: f32, crosses_gap: bool) -> [u32; 2] {
        let [dx, dy] = from.direction;
        let mut nearest = [(f32::INFINITY, NONE); 2];
        let box_m = from.direction.map(|part| (part.abs() + 0.2).min(1.0) * reach_m + 0.12);
        self.around(lattice, from.at_m, box_m, |index, link, offset_m @ [x, y]| {
            let (along_m, across_m) = (x * dx + y * dy, x * dy - y * dx);
            let (cost, side) = (along_m.abs() + 3.0 * across_m.abs(), &mut nearest[usize::from(along_m > 0.0)]);
            let is_better = (cost < side.0)
                & (along_m.abs() > 0.05)
                & (along_m.abs() < reach_m)
                & is_in_line(from.direction, offset_m)
                & (link.sample.abs_diff(from.sample) > SAME_LINE_SAMPLES);
            let is_convincing = || match link.direction {
                [0.0, 0.0] => link.is_sure && across_m.abs() < 0.15 + 0.06 * along_m.abs(),
                back => {
                    is_in_line(back, offset_m)
                        && (along_m.abs() < LONGEST_GAP_M || link.is_sure && across_m.abs() < 0.3)
                }
            };
            // Steps that rise away from each other are the two sides of a road. Those of one curb that lie far apart on
            // one ring rise toward each other.
            let spans_a_road = || {
                let turn = leftward(lattice, from.at_m, offset_m);
                let inward = [from.rises_leftward * turn, -link.rises_leftward * turn];
                let is_one_ring = along_m.abs() > LONGEST_GAP_M
                    && (range_m(lattice, link.at_m) - range_m(lattice, from.at_m)).abs() < 0.15 * along_m.abs();
                inward.iter().filter(|&&rise| rise < 0.0).count() >= if is_one_ring { 1 } else { 2 }
            };
            if is_better && (!crosses_gap || is_convincing() && !spans_a_road()) {
                *side = (cost, index);
            }
        });
        nearest.map(|(_, index)| index)
    }
}
