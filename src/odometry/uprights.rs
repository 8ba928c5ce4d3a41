//! Trees, bushes and posts, seen from above. On a country road they are all that tells how far the vehicle has come.
//!
//! From above, the rings of points that travel with the sensor merge into the walls or drop out with the ground, so
//! they cannot pass for a vehicle that stands still.

use std::collections::VecDeque;

use nalgebra::Vector2;

use super::surfels::{hash, locate};
use crate::geometry::Vec3;

type Vec2 = Vector2<f64>;

const COLUMN_M: f64 = 0.3;
const COLUMN_BITS: u32 = 14;
/// A column whose points span this much height holds something upright.
const LEAST_HEIGHT_M: f32 = 0.3;
/// Points farther apart in height are two things, such as a floor and a ceiling.
const WIDEST_GAP_M: f32 = 1.8;
const PER_COLUMN: u8 = 6;
const REMEMBERED: usize = 3000;
const PIXEL_M: f64 = 0.2;
const SIDE: usize = 640;
/// The shifts that are tried, each way, in pixels.
const REACH: usize = 23;
const SHIFTS: usize = 2 * REACH + 1;
/// What a thing scores where it lies exactly on a remembered one.
const FULL: f64 = 15.0;
/// A shift counts if it brings this many more things together than any that is clearly another.
const LEAST_LEAD: f64 = 5.0;
const CLEARLY_M: f64 = 0.7;
/// The turns that are tried, when no plane gives the heading.
pub const YAW_STEP_RAD: f64 = 0.008;
const YAW_STEPS: usize = 13;

#[derive(Clone, Copy, Default)]
struct Column {
    key: u32,
    heights_m: [f32; 2],
    taken: u8,
}

/// How many things each shift brings onto remembered ones.
pub struct Scores([[u16; SHIFTS + 1]; SHIFTS]);

pub struct Uprights {
    columns: Vec<Column>,
    /// Of the newest sweep, in the map's frame.
    pub found: Vec<Vec3>,
    remembered: VecDeque<Vec2>,
    picture: Vec<u8>,
    corner_m: Vec2,
}

impl Default for Uprights {
    fn default() -> Self {
        Self {
            columns: vec![Column::default(); 1 << COLUMN_BITS],
            found: Vec::with_capacity(REMEMBERED),
            remembered: VecDeque::with_capacity(REMEMBERED),
            picture: vec![0; SIDE * SIDE],
            corner_m: Vec2::zeros(),
        }
    }
}

impl Uprights {
    pub fn clear(&mut self) {
        self.remembered.clear();
    }

    /// Finds a few points in each upright column.
    pub fn find(&mut self, points_m: impl Iterator<Item = Vec3>) {
        self.columns.fill(Column::default());
        self.found.clear();
        for point_m in points_m {
            let (key, z_m) = (hash(locate(&point_m.xy().push(0.0), 1.0 / COLUMN_M, 0).0, 32) as u32, point_m.z as f32);
            let column = &mut self.columns[(key >> (32 - COLUMN_BITS)) as usize];
            if column.key != key || (z_m - column.heights_m[1]).max(column.heights_m[0] - z_m) > WIDEST_GAP_M {
                *column = Column { key, heights_m: [z_m; 2], taken: 0 };
            }
            column.heights_m = [column.heights_m[0].min(z_m), column.heights_m[1].max(z_m)];
            let is_upright = column.heights_m[1] - column.heights_m[0] >= LEAST_HEIGHT_M;
            if is_upright && column.taken < PER_COLUMN && self.found.len() < REMEMBERED {
                column.taken += 1;
                self.found.push(point_m);
            }
        }
    }

    /// Keeps those that were found, and some from the sweeps before.
    pub fn remember(&mut self) {
        let kept = (2 * self.found.len()).min(REMEMBERED - self.found.len());
        self.remembered.drain(..self.remembered.len().saturating_sub(kept));
        self.remembered.extend(self.found.iter().map(|point_m| point_m.xy()));
    }

    /// Draws the remembered ones around a place, each as a soft spot.
    pub fn draw(&mut self, centre_m: &Vec3) {
        self.corner_m = centre_m.xy().add_scalar(-PIXEL_M * SIDE as f64 / 2.0);
        self.picture.fill(0);
        for at in self.remembered.iter().map(|point_m| (point_m - self.corner_m) / PIXEL_M) {
            let Some([x, y]) = pixel(&at, 2) else { continue };
            for (x, y) in (y - 2..=y + 2).flat_map(|y| (x - 2..=x + 2).map(move |x| (x, y))) {
                let closeness = (1.0 - (Vec2::new(x as f64, y as f64) - at).norm_squared() / 5.0).max(0.0);
                let held = &mut self.picture[y * SIDE + x];
                *held = (*held).max((FULL * closeness * closeness + 0.5) as u8);
            }
        }
    }

    /// The turn about `centre_m` that fits best, if it is clearly better than the largest that are tried.
    pub fn best_yaw_rad(&self, centre_m: &Vec3, is_allowed: impl Fn(&Vec2) -> bool) -> Option<f64> {
        let angle_rad = |step: f64| (step - (YAW_STEPS / 2) as f64) * YAW_STEP_RAD;
        let scores: [f64; YAW_STEPS] =
            std::array::from_fn(|step| self.correlate(centre_m, angle_rad(step as f64)).peak(&is_allowed).1);
        let best = (1..YAW_STEPS - 1).max_by(|&a, &b| scores[a].total_cmp(&scores[b]))?;
        let [first, .., last] = scores;
        let is_clear = scores[best] > 1.25 * first.min(last) + LEAST_LEAD && scores[best] >= first.max(last);
        is_clear.then(|| angle_rad(best as f64 + vertex([best - 1, best, best + 1].map(|step| scores[step]))))
    }

    /// Scores every shift of those that were found, after a turn about `centre_m`.
    pub fn correlate(&self, centre_m: &Vec3, yaw_rad: f64) -> Scores {
        let (mut scores, turn) = (Scores([[0; SHIFTS + 1]; SHIFTS]), nalgebra::Rotation2::new(yaw_rad));
        for point_m in &self.found {
            let at = (turn * (point_m - centre_m).xy() + centre_m.xy() - self.corner_m) / PIXEL_M;
            let Some([x, y]) = pixel(&at, REACH + 1) else { continue };
            for (row, sums) in scores.0.iter_mut().enumerate() {
                let seen = &self.picture[(y + row - REACH) * SIDE + x - REACH..][..SHIFTS + 1];
                sums.iter_mut().zip(seen).for_each(|(sum, &value)| *sum += u16::from(value));
            }
        }
        scores
    }
}

/// The nearest pixel, if it is `margin` inside the picture.
fn pixel(at: &Vec2, margin: usize) -> Option<[usize; 2]> {
    let both = [at.x, at.y].map(|value| (value + 0.5) as usize);
    both.iter().all(|value| (margin..SIDE - margin).contains(value)).then_some(both)
}

/// Where the top of a parabola through three evenly spaced values is, from the middle one.
fn vertex([before, at, after]: [f64; 3]) -> f64 {
    ((after - before) / (2.0 * (2.0 * at - before - after)).max(1e-9)).clamp(-1.0, 1.0)
}

impl Scores {
    fn at(&self, x: usize, y: usize) -> f64 {
        f64::from(self.0[y][x]) / FULL
    }

    fn shifts(&self) -> impl Iterator<Item = (Vec2, [usize; 2])> {
        let inner = || 1..SHIFTS - 1;
        inner().flat_map(move |y| {
            inner().map(move |x| (Vec2::new(x as f64, y as f64).add_scalar(-(REACH as f64)) * PIXEL_M, [x, y]))
        })
    }

    /// The best of the allowed shifts, and its score.
    pub fn peak(&self, is_allowed: impl Fn(&Vec2) -> bool) -> (Vec2, f64) {
        let best = self.shifts().filter(|(shift_m, _)| is_allowed(shift_m)).max_by_key(|(_, [x, y])| self.0[*y][*x]);
        best.map_or((Vec2::zeros(), 0.0), |(shift_m, [x, y])| {
            let across = vertex([x - 1, x, x + 1].map(|x| self.at(x, y)));
            let along = vertex([y - 1, y, y + 1].map(|y| self.at(x, y)));
            (shift_m + Vec2::new(across, along) * PIXEL_M, self.at(x, y))
        })
    }

    /// The sigma of a peak along a direction, if it stands clear of all allowed shifts that differ along it.
    pub fn sigma_m(
        &self,
        (peak_m, score): (Vec2, f64),
        direction: &Vec2,
        is_allowed: impl Fn(&Vec2) -> bool,
    ) -> Option<f64> {
        let (_, rival) =
            self.peak(|shift_m| is_allowed(shift_m) && (shift_m - peak_m).dot(direction).abs() > CLEARLY_M);
        let lead = score - rival;
        (lead >= LEAST_LEAD.max(score.sqrt()).max(0.15 * score)).then(|| 0.01 + PIXEL_M / lead.sqrt())
    }
}
