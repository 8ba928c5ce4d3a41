//! Draws the level maps: the floor, the ceiling, and from them where the vehicle fits.

use super::IndoorSettings;
use super::columns::Columns;
use crate::geometry::{GridWindow, Vehicle};
use crate::protocol::Class;
use crate::terrain::TerrainGrid;

/// What a laser's noise adds to a step.
const NOISE_M: f32 = 0.01;
/// The floor may bend by this slope where it is not seen.
const UNSEEN_SLOPE: f32 = 0.02;
/// A cell that needs more benefit of the doubt than this is not free.
const MOST_DOUBT_M: f32 = 0.03;

pub struct Levels {
    /// Its heights are of the highest surface that the vehicle cannot pass under, and its classes the occupancy grid's.
    pub floor: TerrainGrid,
    /// The lowest surface that it can pass under.
    pub ceiling: TerrainGrid,
    /// The cells in order from the vehicle, each with the floor's height beside it and the doubt in that.
    queue: Vec<(usize, f32, f32)>,
    is_queued: Vec<bool>,
}

impl Levels {
    pub fn new(window: GridWindow) -> Self {
        let (floor, ceiling) = (TerrainGrid::unknown(window), TerrainGrid::unknown(window));
        Self { floor, ceiling, queue: Vec::with_capacity(window.cells()), is_queued: vec![false; window.cells()] }
    }

    /// Works outward from the vehicle, carrying the floor's height along, so that a ramp is floor and a step is not.
    pub fn draw(&mut self, columns: &Columns, vehicle: &Vehicle, settings: &IndoorSettings) {
        let (window, body_m) = (columns.window, self.floor.frame_from_body.translation);
        (self.floor.window, self.ceiling.window) = (window, window);
        let (cell_m, split_m) = (window.cell_m[0] as f32, (vehicle.height_m + settings.headroom_m) as f32);
        let (step_m, rise_m) =
            (vehicle.max_step_m as f32 + NOISE_M, vehicle.max_slope_deg.to_radians().tan() as f32 * cell_m);
        let aim_rad = settings.aim_error_deg.to_radians() as f32;
        self.is_queued.fill(false);
        self.queue.clear();
        if let Some(own) = window.index_at([body_m.x, body_m.y]) {
            self.queue.push((own, body_m.z as f32, 0.0));
            self.is_queued[own] = true;
        }
        let mut done = 0;
        while let Some(&(cell, mut floor_m, mut doubt_m)) = self.queue.get(done) {
            done += 1;
            let (mut bottom_m, mut top_m, mut ceiling_m) = (f32::NAN, f32::NAN, f32::NAN);
            let (mut is_step, mut is_doubtful) = (false, false);
            for ([[.., low_m], [.., high_m]], range_m) in columns.boxes(cell) {
                if low_m < floor_m + split_m {
                    let excess_m = (high_m - floor_m).max(floor_m - low_m) - step_m;
                    is_step |= excess_m > doubt_m.max(aim_rad * range_m);
                    is_doubtful |= excess_m > MOST_DOUBT_M;
                    (bottom_m, top_m) = (bottom_m.min(low_m), high_m.min(floor_m + split_m));
                }
                if high_m >= floor_m + split_m {
                    ceiling_m = low_m.max(floor_m + split_m);
                    break;
                }
            }
            let is_open = columns.columns[cell].is_open;
            let is_floor = top_m.is_finite() && !is_step;
            self.floor.class[cell] = match top_m.is_nan() {
                true if is_open => Class::Drivable,
                true if ceiling_m.is_finite() => Class::Overhead,
                true => Class::Unknown,
                false if !is_floor => Class::Obstacle,
                false if is_doubtful => Class::Ground,
                false
                    if is_open
                        || columns.is_seen_between(cell, floor_m + 2.0 * step_m, floor_m + vehicle.height_m as f32) =>
                {
                    Class::Drivable
                }
                false => Class::Ground,
            };
            if columns.columns[cell].is_stale && self.floor.class[cell] == Class::Drivable {
                self.floor.class[cell] = if is_floor { Class::Ground } else { Class::Unknown };
            }
            self.ceiling.class[cell] = if ceiling_m.is_nan() { Class::Unknown } else { Class::Overhead };
            (self.floor.height_m[cell], self.ceiling.height_m[cell]) = (top_m, ceiling_m);

            doubt_m = if is_floor { 0.0 } else { MOST_DOUBT_M.min(doubt_m + UNSEEN_SLOPE * cell_m) };
            if is_floor {
                floor_m += (top_m.midpoint(bottom_m) - floor_m).clamp(-rise_m, rise_m);
            }
            let (per_row, column) = (window.size[0], cell % window.size[0]);
            let beside = [(column > 0).then(|| cell - 1), (column + 1 < per_row).then_some(cell + 1)];
            for next in beside.into_iter().chain([cell.checked_sub(per_row), Some(cell + per_row)]).flatten() {
                if self.is_queued.get_mut(next).is_some_and(|is_queued| !std::mem::replace(is_queued, true)) {
                    self.queue.push((next, floor_m, doubt_m));
                }
            }
        }
    }
}
