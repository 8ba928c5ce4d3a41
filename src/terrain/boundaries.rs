//! Traces the curbs that border the drivable ground as polylines.

use super::TerrainGrid;
use super::bits::Bits;
use super::reach::Reach;
use crate::protocol::{Boundary, BoundaryKind, Class, Side};

const SHORTEST_M: f64 = 1.0;
const VERTEX_SPACING_M: f64 = 0.6;
/// So many fit a datagram.
const MOST_VERTICES: usize = 100;
const MOST_LINES: usize = 64;
/// How many cells a trace may jump.
const REACH: isize = 3;
/// How many unseen cells may lie between the road and the barred ground that makes its edge a curb.
const SHADOW_CELLS: usize = 2;

type Cell = [isize; 2];

pub struct Boundaries {
    curbs: Bits,
    beside_road: Bits,
    scratch: Bits,
    is_untraced: Vec<bool>,
    seeds: Vec<u32>,
    /// In cells, along the curb.
    trace: Vec<[f64; 2]>,
    rises_m: Vec<f32>,
    lines: Vec<Boundary>,
    update: u32,
}

impl Boundaries {
    pub fn new(size: [usize; 2]) -> Self {
        let ([curbs, beside_road, scratch], cells) = ([size; 3].map(Bits::new), size[0] * size[1]);
        let line = |_| Boundary { points_m: Vec::with_capacity(MOST_VERTICES), ..Boundary::default() };
        let (seeds, trace, rises_m) =
            (Vec::with_capacity(cells), Vec::with_capacity(cells / 8), Vec::with_capacity(MOST_VERTICES));
        Self {
            curbs,
            beside_road,
            scratch,
            is_untraced: vec![false; cells],
            seeds,
            trace,
            rises_m,
            lines: (0..MOST_LINES).map(line).collect(),
            update: 0,
        }
    }

    /// The messages of one update: at least one, so that finding none is news too.
    pub fn trace(&mut self, grid: &TerrainGrid, reach: &Reach) -> &[Boundary] {
        self.beside_road.copy_from(&reach.reachable);
        self.beside_road.grow(true, &mut self.scratch);
        self.beside_road.combine(&reach.reachable, |beside, road| beside & !road);
        // The ground below a drop lies beyond its shadow, so the curb is the road's edge wherever barred ground is near.
        self.curbs.copy_from(&reach.barred);
        self.curbs.dilate(SHADOW_CELLS, &mut self.scratch);
        self.curbs.combine(&reach.walls, |near, wall| near & !wall);
        self.curbs.combine(&self.beside_road, |step, beside| step & beside);
        self.seeds.clear();
        self.curbs.runs(|cells| self.seeds.extend(cells.map(|cell| cell as u32)));
        self.seeds.iter().for_each(|&cell| self.is_untraced[cell as usize] = true);
        // Nearest first, in case there are more lines than can be sent.
        let (columns, body) = (grid.window.size[0], grid.frame_from_body.translation);
        self.seeds.sort_unstable_by_key(|&cell| {
            let [x, y] = grid.window.centre_m(cell as usize);
            (((x - body.x).abs() + (y - body.y).abs()) as u32, cell)
        });

        let mut count = 0;
        for place in 0..self.seeds.len() {
            let seed = self.seeds[place] as usize;
            if !self.is_untraced[seed] {
                continue;
            }
            self.follow(grid, [(seed % columns) as isize, (seed / columns) as isize]);
            let stride = ((VERTEX_SPACING_M / grid.window.cell_m[0] / 2.0).round() as usize).max(1);
            let mut first = 0;
            while first + 1 < self.trace.len() && count < MOST_LINES {
                let last = (first + stride * (MOST_VERTICES - 1)).min(self.trace.len() - 1);
                count += usize::from(self.describe(grid, first, last, stride, count));
                first = last;
            }
        }
        if count == 0 {
            self.lines[0].points_m.clear();
            (self.lines[0].side, self.lines[0].kind, self.lines[0].height_m) =
                (Side::Unknown, BoundaryKind::Unknown, f32::NAN);
        }
        self.update = self.update.wrapping_add(1);
        let lines = &mut self.lines[..count.max(1)];
        for (part, line) in (0..).zip(lines.iter_mut()) {
            (line.update, line.part, line.parts) = (self.update, part, count.max(1) as u16);
            (line.frame, line.origin_m) = (grid.frame, body.vector.into());
        }
        lines
    }

    /// Takes the untraced cells next to one, and gives their centre.
    fn take(&mut self, grid: &TerrainGrid, [column, row]: Cell) -> [f64; 2] {
        let (mut sum, mut count) = ([0.0; 2], 0.0);
        for cell in (-1..=1).flat_map(|dy| (-1..=1).map(move |dx| [column + dx, row + dy])) {
            if index(grid, cell).is_some_and(|index| std::mem::take(&mut self.is_untraced[index])) {
                (sum, count) = ([sum[0] + cell[0] as f64, sum[1] + cell[1] as f64], count + 1.0);
            }
        }
        sum.map(|sum| sum / count + 0.5)
    }

    /// Walks from a seed to one end, then to the other.
    fn follow(&mut self, grid: &TerrainGrid, seed: Cell) {
        self.trace.clear();
        let start = self.take(grid, seed);
        self.trace.push(start);
        for _ in 0..2 {
            let mut at = seed;
            while self.trace.len() < self.trace.capacity() {
                let (last, earlier) =
                    (self.trace[self.trace.len() - 1], self.trace[self.trace.len().saturating_sub(3)]);
                let is_onward =
                    |[dx, dy]: &Cell| *dx as f64 * (last[0] - earlier[0]) + *dy as f64 * (last[1] - earlier[1]) >= 0.0;
                let offsets = (-REACH..=REACH).flat_map(|dy| (-REACH..=REACH).map(move |dx| [dx, dy]));
                let untraced = offsets.filter(|[dx, dy]| {
                    index(grid, [at[0] + dx, at[1] + dy]).is_some_and(|index| self.is_untraced[index])
                });
                let Some([dx, dy]) = untraced.filter(is_onward).min_by_key(|[dx, dy]| dx * dx + dy * dy) else { break };
                at = [at[0] + dx, at[1] + dy];
                let centre = self.take(grid, at);
                self.trace.push(centre);
            }
            self.trace.reverse();
        }
        // Averaging takes out the cells' staircase.
        let mut before = self.trace[0];
        for place in 1..self.trace.len() - 1 {
            let (own, after) = (self.trace[place], self.trace[place + 1]);
            self.trace[place] = [0, 1].map(|axis| (before[axis] + own[axis] + after[axis]) / 3.0);
            before = own;
        }
    }

    /// Makes a line of a stretch of the trace. False if it is too short, or has road on both sides.
    fn describe(&mut self, grid: &TerrainGrid, first: usize, last: usize, stride: usize, slot: usize) -> bool {
        let (line, trace, body) = (&mut self.lines[slot], &self.trace, grid.frame_from_body);
        let (cell_m, corner_m) = (grid.window.cell_m[0], grid.window.corner_m());
        line.points_m.clear();
        self.rises_m.clear();
        let (mut length_m, mut left_m) = (0.0, 0.0);
        for place in (first..last).step_by(stride).chain([last]) {
            let (before, [x, y], after) =
                (trace[place.saturating_sub(1)], trace[place], trace[(place + 1).min(trace.len() - 1)]);
            let along = nalgebra::Vector2::new(after[0] - before[0], after[1] - before[1]).normalize();
            // The nearest cell to one side that is clear of the curb and has a height.
            let beside = |sign: f64| {
                let cell = |cells: f64| {
                    index(
                        grid,
                        [(x - sign * cells * along.y).floor() as isize, (y + sign * cells * along.x).floor() as isize],
                    )
                };
                [2.0, 3.0, 4.0].into_iter().filter_map(cell).find(|&cell| grid.height_m[cell].is_finite())
            };
            let is_road = |side: Option<usize>| side.is_some_and(|cell| grid.class[cell] == Class::Drivable);
            let (road, beyond) = match [beside(1.0), beside(-1.0)] {
                [Some(road), beyond] if is_road(Some(road)) => (road, beyond),
                [beyond, Some(road)] if is_road(Some(road)) => (road, beyond),
                _ => continue,
            };
            self.rises_m.extend(beyond.map(|beyond| grid.height_m[beyond] - grid.height_m[road]));
            let at_m = crate::geometry::Vec3::new(
                corner_m[0] + x * cell_m,
                corner_m[1] + y * cell_m,
                grid.height_m[road].into(),
            );
            let vertex = (at_m - body.translation.vector).cast::<f32>();
            length_m +=
                line.points_m.last().map_or(0.0, |last| f64::from((vertex.x - last[0]).hypot(vertex.y - last[1])));
            left_m += body.inverse_transform_point(&at_m.into()).y;
            line.points_m.push(vertex.into());
        }
        self.rises_m.sort_unstable_by(f32::total_cmp);
        line.height_m = self.rises_m.get(self.rises_m.len() / 2).copied().unwrap_or(f32::NAN);
        line.side = if left_m > 0.0 { Side::Left } else { Side::Right };
        line.kind = match line.height_m {
            0.01.. => BoundaryKind::Rising,
            ..-0.01 => BoundaryKind::Dropping,
            _ => BoundaryKind::Unknown,
        };
        length_m >= SHORTEST_M
    }
}

fn index(grid: &TerrainGrid, [column, row]: Cell) -> Option<usize> {
    let [columns, rows] = grid.window.size;
    ((column as usize) < columns && (row as usize) < rows).then(|| row as usize * columns + column as usize)
}
