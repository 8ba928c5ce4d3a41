//! Which ground a sweep kept watch over: where a person who had stepped in would have been met by a beam.

use super::limits::Limits;
use super::rules::Visibility;
use super::segmentation::{Column, Lattice};
use crate::geometry::{small_integer, turn_fraction};

const SECTORS: usize = 256;
const RANGE_BINS: u32 = u64::BITS;
/// A beam that passes this low over the ground would meet a small child.
const WATCH_HEIGHT_M: f32 = 0.5;
/// A direction still guards the blind zone if its lowest beam lands within this multiple of its usual range, plus so
/// many metres.
const USUAL_RANGE_SHARE: f32 = 1.5;
const USUAL_RANGE_SLACK_M: f32 = 1.0;
/// In the directions in which no sensor has ever seen, the blind zone reaches this far from the body.
const UNSIGHTED_MARGIN_M: f32 = 0.6;

/// What one sensor has ever seen.
#[derive(Clone)]
struct FieldOfView {
    /// Ahead of the body origin and to its left.
    sensor_m: [f32; 2],
    /// For each sector, the nearest that a beam has come to the ground. It is infinite if none has.
    usual_blind_m: [f32; SECTORS],
}

/// Sectors turn with the vehicle.
pub struct View {
    /// For each sector, a bit for each range at which a beam passed low over the ground.
    watched: [u64; SECTORS],
    /// For each sector, the range within which the ground is under the lowest beam, if that beam is working.
    guarded_m: [f32; SECTORS],
    bins_per_m: f32,
    /// One for each sensor, as far as the last that has given a sweep.
    fields: Vec<FieldOfView>,
    has_returns: bool,
}

#[inline(always)]
fn sector([ahead_m, left_m]: [f32; 2]) -> usize {
    small_integer(turn_fraction(ahead_m, left_m) * SECTORS as f32) as usize % SECTORS
}

impl View {
    pub fn new() -> Self {
        Self {
            watched: [0; SECTORS],
            guarded_m: [0.0; SECTORS],
            bins_per_m: 0.0,
            fields: Vec::new(),
            has_returns: false,
        }
    }

    /// Forgets what the sensors usually see, as when one has been moved.
    pub fn forget(&mut self) {
        self.fields.clear();
    }

    pub fn look(&mut self, sensor: usize, columns: &[Column], lattice: &Lattice, limits: &Limits) {
        let [from_x, from_y, from_z] = lattice.sensor_m;
        let watch_m = WATCH_HEIGHT_M.min(limits.roof_m / 2.0);
        self.bins_per_m = RANGE_BINS as f32 / (0.75 * lattice.cell_m * lattice.fine.size[0] as f32);
        self.has_returns = !columns.is_empty();
        self.watched.fill(0);
        let mut blind_m = [f32::INFINITY; SECTORS];
        for column in columns {
            let ([x, y], side_m) = lattice.centre_and_side_m(column.cell());
            let offset_m = lattice.ahead_and_left_m([x - from_x, y - from_y]);
            let range_m = (offset_m[0] * offset_m[0] + offset_m[1] * offset_m[1]).sqrt();
            // The lowest beam into this cell falls by `fall_m` on its way, from a start `sensor_m` above the ground.
            let ground_m = column.ground_m().min(column.low_m());
            let (sensor_m, fall_m) = (from_z - ground_m, from_z - column.low_m());
            let run_per_fall = if fall_m > 0.0 { range_m / fall_m } else { f32::INFINITY };
            let low_from_m = if sensor_m > watch_m { (sensor_m - watch_m) * run_per_fall } else { 0.0 };
            let is_low = column.low_m() - ground_m <= watch_m;
            let bins = if is_low { self.bins_between(low_from_m - side_m, range_m + side_m / 2.0) } else { 0 };

            let half_width = (side_m / range_m * (SECTORS / 8) as f32).min(SECTORS as f32 / 4.0) as usize;
            let first = sector(offset_m) + SECTORS - half_width;
            for sector in (first..=first + 2 * half_width).map(|sector| sector % SECTORS) {
                self.watched[sector] |= bins;
                blind_m[sector] = blind_m[sector].min(sensor_m.max(0.0) * run_per_fall + side_m);
            }
        }

        if self.fields.len() <= sensor {
            self.fields.resize(sensor + 1, FieldOfView { sensor_m: [0.0; 2], usual_blind_m: [f32::INFINITY; SECTORS] });
        }
        let field = &mut self.fields[sensor];
        field.sensor_m = lattice.ahead_and_left_m([from_x, from_y]);
        for (sector, (guarded_m, usual_m)) in self.guarded_m.iter_mut().zip(&mut field.usual_blind_m).enumerate() {
            // Cells fall into sectors unevenly, so a sector is as good as the best of its neighbours.
            let beside = [sector + SECTORS - 1, sector, sector + 1].map(|other| blind_m[other % SECTORS]);
            let own_m = beside.into_iter().fold(f32::INFINITY, f32::min);
            *usual_m = usual_m.min(own_m);
            *guarded_m = if own_m < USUAL_RANGE_SHARE * *usual_m + USUAL_RANGE_SLACK_M { own_m } else { 0.0 };
        }
    }

    #[inline(always)]
    fn bin(&self, range_m: f32) -> u32 {
        ((range_m * self.bins_per_m) as u32).min(RANGE_BINS - 1)
    }

    #[inline(always)]
    fn bins_between(&self, from_m: f32, to_m: f32) -> u64 {
        u64::MAX << self.bin(from_m) & u64::MAX >> (RANGE_BINS - 1 - self.bin(to_m))
    }

    /// Of the cell at a place.
    #[inline(always)]
    pub fn visibility(&self, at_m: [f32; 2], lattice: &Lattice, limits: &Limits) -> Visibility {
        let offset_m = lattice.ahead_and_left_m([at_m[0] - lattice.sensor_m[0], at_m[1] - lattice.sensor_m[1]]);
        let (sector, range_m) = (sector(offset_m), (offset_m[0] * offset_m[0] + offset_m[1] * offset_m[1]).sqrt());
        Visibility {
            is_in_view: self.watched[sector] >> self.bin(range_m) & 1 != 0,
            is_guarded: range_m < self.guarded_m[sector]
                || self.is_beside_the_body(lattice.ahead_and_left_m(at_m), limits),
        }
    }

    /// Whether a place is right beside the body, in a direction in which no sensor looks. A vehicle whose sensors only
    /// look ahead could never drive off if that ground aged.
    #[inline(always)]
    fn is_beside_the_body(&self, [ahead_m, left_m]: [f32; 2], limits: &Limits) -> bool {
        let is_unsighted = |field: &FieldOfView| {
            field.usual_blind_m[sector([ahead_m - field.sensor_m[0], left_m - field.sensor_m[1]])].is_infinite()
        };
        left_m.abs() < limits.half_width_m + UNSIGHTED_MARGIN_M
            && (limits.tail_m - UNSIGHTED_MARGIN_M..limits.nose_m + UNSIGHTED_MARGIN_M).contains(&ahead_m)
            && self.has_returns
            && self.fields.iter().all(is_unsighted)
    }
}
