//! What lies between the rings, found by walking outward from the sensor: ground that can be filled in, steps that
//! run along the rings, pits, drops, and places from which no beam came back.

use super::order::Pattern;
use super::{Columns, Lattice, seen};
use crate::geometry::GridWindow;
use crate::terrain::limits::Limits;

/// Neighbouring rays are one cell apart at 70 cells from the sensor.
const RAYS: usize = 440;
/// How well two beams of one LiDAR agree on a height.
const BEAM_ERROR_M: f32 = 0.02;
/// The length over which the slope beside a gap is measured.
const BASELINE_M: f32 = 0.8;
/// A gap of this many times the angle between the rings before it has lost a ring, and not just one dead laser.
const MISSING_GAPS: f32 = 2.2;
const DOUBTFUL_GAPS: f32 = 1.7;
/// The far side of a speed bump is hidden, and looks like a step down.
const HIGHEST_BUMP_M: f32 = 0.1;
const LONGEST_BUMP_M: f32 = 4.0;
/// A rise over several rings is a step only if it is this short, and higher by this much, or it may be a bump.
const LONGEST_FACE_M: f32 = 1.5;
const SPREAD_MARGIN_M: f32 = 0.035;
/// How far a road strays from its slope between two rings.
const LARGEST_UNDULATION_M: f32 = 0.025;
/// Further out, dark or wet ground gives no return either.
const SURE_RETURN_M: f32 = 12.0;

/// A cell with returns in it, on a ray.
#[derive(Clone, Copy, Default)]
struct Stop {
    step: u32,
    range_m: f32,
    z_m: f32,
    is_ground: bool,
}

pub struct Rays {
    /// Unit vectors.
    directions: Vec<[f32; 2]>,
    cells: Vec<u32>,
    found: Vec<u32>,
    stops: Vec<Stop>,
    /// For each step along a ray, the last ray that suspected a hole there.
    suspected_by: Vec<u32>,
}

/// One ray's cells, and the layers that it marks.
struct Ray<'a> {
    cells: &'a [u32],
    step_m: f32,
    columns: &'a mut Columns,
    number: u32,
    /// The range of the first obstacle on it or on the ray before. Beyond that, lost beams are no sign of a hole.
    shadow_m: f32,
    ring_angle: f32,
    row_cells: u32,
    suspected_by: &'a mut [u32],
}

impl Ray<'_> {
    /// Whether it passed between two cells of a ring that touch only at a corner, or through a lost return.
    fn has_slipped(&self, from: &Stop, to: &Stop) -> bool {
        let is_ground = |cell: u32| self.columns.seen.get(cell as usize).is_some_and(|flags| flags & seen::GROUND != 0);
        let inner = self.cells.get(from.step as usize + 2..to.step as usize - 1).unwrap_or_default();
        inner.iter().any(|&cell| {
            [1, self.row_cells].into_iter().any(|side| is_ground(cell + side) || is_ground(cell.wrapping_sub(side)))
        })
    }

    /// Whether the ray before suspected a hole between two steps too.
    fn confirms(&mut self, from_step: u32, to_step: u32) -> bool {
        let steps = self.suspected_by.get_mut(from_step as usize..=to_step as usize).unwrap_or_default();
        let is_confirmed = steps.contains(&(self.number - 1));
        steps.fill(self.number);
        is_confirmed
    }

    /// Marks the cells between two stops, and gives those without returns a height.
    fn mark_between(&mut self, from: &Stop, to: &Stop, flags: u8) {
        let rise_m = (to.z_m - from.z_m) / (to.step - from.step).max(1) as f32;
        let mut z_m = from.z_m;
        for &cell in self.cells.get(from.step as usize + 1..to.step as usize).unwrap_or_default() {
            z_m += rise_m;
            let own = &mut self.columns.seen[cell as usize];
            if *own & (seen::GROUND | seen::OBSTACLE) == 0 {
                self.columns.ground_m[cell as usize] = z_m;
            }
            *own |= flags;
        }
    }

    fn mark(&mut self, stop: &Stop, flags: u8) {
        self.columns.seen[self.cells[stop.step as usize] as usize] |= flags;
    }

    /// Marks the first cells past a stop, as the brink of what is beyond.
    fn mark_brink(&mut self, from: &Stop, until_step: u32, flags: u8) {
        let step = until_step.min(from.step + 2 + (0.3 / self.step_m) as u32);
        self.mark_between(from, &Stop { step, ..*from }, flags);
    }
}

impl Rays {
    pub fn new(fine: &GridWindow) -> Self {
        let direction = |ray: usize| <[f32; 2]>::from((std::f32::consts::TAU * ray as f32 / RAYS as f32).sin_cos());
        let longest = fine.size[0].max(fine.size[1]) + 1;
        Self {
            directions: (0..RAYS).map(direction).collect(),
            cells: vec![0; longest],
            found: vec![0; longest],
            stops: Vec::with_capacity(longest),
            suspected_by: vec![0; longest],
        }
    }

    pub fn walk(&mut self, columns: &mut Columns, lattice: &Lattice, limits: &Limits, pattern: Pattern) {
        if lattice.fine_cell([lattice.sensor_m[0], lattice.sensor_m[1]]).is_none() {
            return;
        }
        let (farthest_m, ring_angle) = (farthest_ground_m(columns, lattice), self.ring_angle(columns, lattice));
        self.suspected_by.fill(0);
        let mut obstacle_m = f32::INFINITY;
        for index in 0..self.directions.len() {
            let direction = self.directions[index];
            let (steps, step_m) = self.cast(direction, columns, lattice);
            let own_m = self.stops.iter().find(|stop| !stop.is_ground).map_or(f32::INFINITY, |stop| stop.range_m);
            let shadow_m = own_m.min(std::mem::replace(&mut obstacle_m, own_m));
            let (cells, number, suspected_by) = (&self.cells[..steps], index as u32 + 2, &mut self.suspected_by[..]);
            let row_cells = lattice.fine.size[0] as u32;
            let mut ray = Ray { row_cells, cells, step_m, columns, number, shadow_m, ring_angle, suspected_by };
            cross_blind_zone(&mut ray, &self.stops, direction, lattice, limits);
            for run in self.stops.split(|stop| !stop.is_ground) {
                (1..run.len()).for_each(|to| judge_gap(&mut ray, run, to, lattice.sensor_m[2], limits, pattern));
            }
            // The ground ends where the next rings should have met it.
            if let ([.., last], Pattern::Rings, f32::INFINITY) = (&self.stops[..], pattern, shadow_m) {
                let below = (last.depression(lattice.sensor_m[2]) - 3.0 * ring_angle).max(0.0);
                let next_m = (lattice.sensor_m[2] - last.z_m) / below + 1.0;
                let is_expected = (0.0..farthest_m.min(SURE_RETURN_M).min(steps as f32 * step_m)).contains(&next_m);
                if is_expected
                    && !ray.has_slipped(last, &Stop { step: steps as u32, ..*last })
                    && ray.confirms(last.step, last.step + 1)
                {
                    ray.mark_brink(last, steps as u32, seen::MISSING);
                }
            }
        }
    }

    /// Lists a ray's cells and stops, and gives the number and the length of its steps.
    fn cast(&mut self, direction: [f32; 2], columns: &Columns, lattice: &Lattice) -> (usize, f32) {
        let (start, size) = (lattice.in_cells([lattice.sensor_m[0], lattice.sensor_m[1]]), lattice.fine.size);
        let longer = direction[0].abs().max(direction[1].abs());
        let (stride, step_m) = (direction.map(|part| part / longer), lattice.cell_m / longer);
        let room = |axis: usize| {
            (if stride[axis] > 0.0 { size[axis] as f32 - start[axis] } else { start[axis] } - 0.05) / stride[axis].abs()
        };
        let steps = (room(0).min(room(1)) as usize + 1).min(self.cells.len());
        // Positions are in 1/65536 of a cell.
        let [[mut x, mut y], [dx, dy]] = [start, stride].map(|pair| pair.map(|cells| (cells * 65_536.0) as i32));
        let (cells, found, flags, mut count) =
            (&mut self.cells[..steps], &mut self.found[..steps], &columns.seen[..], 0);
        for (step, cell) in (0..).zip(cells.iter_mut()) {
            *cell = ((y >> 16) * size[0] as i32 + (x >> 16)) as u32;
            (x, y, found[count]) = (x + dx, y + dy, step);
            count += usize::from(flags[*cell as usize] & (seen::GROUND | seen::OBSTACLE) != 0);
        }
        self.stops.clear();
        self.stops.extend(found[..count].iter().map(|&step| {
            let cell = cells[step as usize] as usize;
            Stop {
                step,
                range_m: step as f32 * step_m,
                z_m: columns.ground_m[cell],
                is_ground: flags[cell] & seen::GROUND != 0,
            }
        }));
        (steps, step_m)
    }

    /// The angle between the lowest rings, as most directions show it.
    fn ring_angle(&mut self, columns: &Columns, lattice: &Lattice) -> f32 {
        let (mut angles, mut count) = ([0.0; 24], 0);
        for index in (0..angles.len()).map(|share| share * RAYS / 24) {
            self.cast(self.directions[index], columns, lattice);
            if let Some(first) = self.stops.get(..4).filter(|first| first.iter().all(|stop| stop.is_ground)) {
                angles[count] = widest_angle(first, lattice.sensor_m[2]);
                count += 1;
            }
        }
        angles[..count].sort_unstable_by(f32::total_cmp);
        angles[count / 2]
    }
}

impl Stop {
    /// The tangent of the angle down to it.
    fn depression(&self, sensor_z_m: f32) -> f32 {
        (sensor_z_m - self.z_m) / self.range_m
    }
}

fn widest_angle(stops: &[Stop], sensor_z_m: f32) -> f32 {
    stops.windows(2).map(|pair| pair[0].depression(sensor_z_m) - pair[1].depression(sensor_z_m)).fold(0.0, f32::max)
}

fn farthest_ground_m(columns: &Columns, lattice: &Lattice) -> f32 {
    let (start, width) = (lattice.in_cells([lattice.sensor_m[0], lattice.sensor_m[1]]), lattice.fine.size[0]);
    let ground = columns
        .hit()
        .step_by(16)
        .map(|(cell, _)| cell)
        .filter(|&cell| cell < lattice.fine.cells() && columns.seen[cell] & seen::GROUND != 0);
    let squared = |cell: usize| ((cell % width) as f32 - start[0]).powi(2) + ((cell / width) as f32 - start[1]).powi(2);
    ground.map(squared).fold(0.0, f32::max).sqrt() * lattice.cell_m
}

/// The ground straight ahead and behind is taken to join the ground under the wheels, if it is level with it.
fn cross_blind_zone(ray: &mut Ray, stops: &[Stop], direction: [f32; 2], lattice: &Lattice, limits: &Limits) {
    let Some(first) = stops.first().filter(|first| first.is_ground) else { return };
    let at_m = [0, 1].map(|axis| lattice.sensor_m[axis] + direction[axis] * first.range_m);
    let [_, left_m, up_m] = lattice.body_from_points.apply([at_m[0], at_m[1], first.z_m]);
    if left_m.abs() < limits.half_width_m && up_m.abs() < limits.step_m + 0.08 + 0.25 * limits.slope * first.range_m {
        let under_sensor =
            Stop { z_m: lattice.wheel_plane_m([lattice.sensor_m[0], lattice.sensor_m[1]]), ..Stop::default() };
        ray.mark_between(&under_sensor, first, seen::BRIDGED);
    }
}

/// The slope from the first of some stops to the one a baseline away, or to the last.
fn slope<'a>(mut stops: impl Iterator<Item = &'a Stop>) -> Option<(f32, &'a Stop)> {
    let from = stops.next()?;
    let mut to = stops.next()?;
    while (to.range_m - from.range_m).abs() < BASELINE_M {
        let Some(next) = stops.next() else { break };
        to = next;
    }
    Some(((to.z_m - from.z_m) / (to.range_m - from.range_m), to))
}

/// The part of the rise from one stop to a later one that the slopes on either side do not explain, and whether the
/// ground stays at the new level.
fn step_m(run: &[Stop], from: usize, to: usize) -> (f32, bool) {
    let (before, after) = (slope(run[..=from].iter().rev()), slope(run[to..].iter()));
    let (a, b) = (&run[from], &run[to]);
    let [before_slope, after_slope] =
        [before.or(after), after.or(before)].map(|side| side.map_or(0.0, |(slope, _)| slope));
    let (gap_m, rise_m) = (b.range_m - a.range_m, b.z_m - a.z_m);
    let explained = (rise_m / gap_m).max(before_slope.min(after_slope)).min(before_slope.max(after_slope));
    let step_m = rise_m - explained * gap_m;
    let [first, last] = [before.map_or(a, |(_, stop)| stop), after.map_or(b, |(_, stop)| stop)];
    let lasting_m = last.z_m - first.z_m - explained * (last.range_m - first.range_m);
    (step_m, lasting_m * step_m > 0.5 * step_m * step_m)
}

/// Decides what lies between a stop on the ground and the one before it.
#[inline(always)]
fn judge_gap(ray: &mut Ray, run: &[Stop], to: usize, sensor_z_m: f32, limits: &Limits, pattern: Pattern) {
    let (a, b) = (&run[to - 1], &run[to]);
    let (gap_m, rise_m) = (b.range_m - a.range_m, b.z_m - a.z_m);
    let threshold_m = limits.step_m + BEAM_ERROR_M + (0.02 * gap_m).min(LARGEST_UNDULATION_M);
    // The rings that meet the face of a step are only part of the way up it.
    let limit_m = |end: usize| match run[end].step - b.step {
        0 | 1 => threshold_m,
        _ if end + 1 < run.len() && run[end].range_m - a.range_m < LONGEST_FACE_M => threshold_m + SPREAD_MARGIN_M,
        _ => f32::INFINITY,
    };
    let ends = || (to..run.len().min(to + 3)).filter(|&end| (run[end].z_m - a.z_m).abs() > limit_m(end));
    if rise_m.abs() > threshold_m / 4.0 && ends().next().is_some() {
        let found =
            ends().map(|end| (end, step_m(run, to - 1, end))).find(|(end, (step_m, _))| step_m.abs() > limit_m(*end));
        let (end, (step_m, is_lasting)) = found.unwrap_or((to, (0.0, false)));
        let is_pit = -step_m > threshold_m
            && !is_lasting
            && run.get(end + 1..).is_some_and(|rest| is_back_up(a, rest, step_m))
            && is_level_before(run, to - 1, threshold_m);
        if is_pit && ray.confirms(a.step, run[end].step) {
            ray.mark_between(a, &run[end], seen::HOLE);
            return ray.mark(&run[end], seen::HOLE);
        }
        if -step_m > limits.obstacle_m + threshold_m && is_level_before(run, to - 1, limits.obstacle_m) {
            return ray.mark_brink(a, b.step + 1, seen::HOLE);
        }
        let is_near_before = |stop: &&Stop| a.range_m - stop.range_m < LONGEST_BUMP_M;
        let ends_a_bump = (-HIGHEST_BUMP_M..0.0).contains(&step_m)
            && run[..to]
                .iter()
                .rev()
                .take_while(is_near_before)
                .any(|stop| stop.z_m < run[end].z_m + threshold_m / 2.0);
        if step_m.abs() > threshold_m && is_lasting && !ends_a_bump || rise_m.abs() > limits.slope * gap_m + threshold_m
        {
            // A 2D laser's few lines say too little of the slopes around. Its steps are found in the gathered heights.
            if pattern == Pattern::Planar {
                return;
            }
            // The mark goes on the face, not on road that merely rises a little before it.
            let slope = (run[end].z_m - a.z_m - step_m) / (run[end].range_m - a.range_m);
            let is_on_face = |pair: &&[Stop]| {
                (pair[1].z_m - a.z_m - slope * (pair[1].range_m - a.range_m)).abs() > threshold_m / 2.0
            };
            let [a, b] = run[to - 1..=end].windows(2).find(is_on_face).map_or([a, b], |pair| [&pair[0], &pair[1]]);
            // The edge of a drop lies at most as far out as where the beam came down to the road's level.
            let share =
                if (b.z_m..sensor_z_m).contains(&a.z_m) { (sensor_z_m - a.z_m) / (sensor_z_m - b.z_m) } else { 1.0 };
            let step = ((b.step as f32 * share + 0.5) as u32).clamp(a.step + 1, b.step);
            return ray.mark(&Stop { step, ..*b }, seen::STEP);
        }
    }
    if b.step == a.step + 1 {
        return;
    }
    if pattern == Pattern::Rings && ray.ring_angle > 0.0 && gap_m > 2.5 * ray.step_m {
        // Two stops close together may be one ring, so a short history is not trusted alone.
        let usual =
            widest_angle(&run[to.saturating_sub(4)..to], sensor_z_m).max(if to < 4 { ray.ring_angle } else { 0.0 });
        let blur = a.depression(sensor_z_m) * ray.step_m / a.range_m;
        let lost = (a.depression(sensor_z_m) - b.depression(sensor_z_m) - blur) / usual;
        if lost > DOUBTFUL_GAPS && !ray.has_slipped(a, b) {
            let is_sure = lost > MISSING_GAPS && a.range_m < SURE_RETURN_M;
            if b.range_m < ray.shadow_m && ray.confirms(a.step + 1, b.step - 1) {
                ray.mark_between(a, b, if is_sure { seen::MISSING } else { seen::MISSING | seen::BRIDGED });
            }
            return;
        }
    }
    if gap_m <= limits.fill_gap_m + ray.step_m {
        ray.mark_between(a, b, seen::FILLED);
    } else if pattern != Pattern::Planar
        && gap_m < 1.0 + 0.5 * a.range_m
        && step_m(run, to - 1, to).0.abs() < limits.step_m + BEAM_ERROR_M
    {
        ray.mark_between(a, b, seen::BRIDGED);
    }
}

/// Whether the ground is soon back at the level that it dropped from.
fn is_back_up(edge: &Stop, rest: &[Stop], step_m: f32) -> bool {
    rest.iter().take(3).any(|stop| stop.z_m - edge.z_m > step_m / 3.0)
}

/// The far side of a speed bump drops too, but the ground has only just risen to it.
fn is_level_before(run: &[Stop], edge: usize, threshold_m: f32) -> bool {
    slope(run[..=edge].iter().rev()).is_some_and(|(_, earlier)| run[edge].z_m - earlier.z_m < threshold_m / 2.0)
}
