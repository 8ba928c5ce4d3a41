//! Thins a sweep to the few thousand points that matching needs.

use super::OdometrySettings;
use super::surfels::{flattest, hash, level_at, locate, per_m};
use super::twist::{Twist, turned};
use crate::cloud::Sweep;
use crate::geometry::{Affine, MovingBox, Pose, Stamp, Vec3, Vehicle, VehicleKind};

const SEEN_BITS: u32 = 18;
/// One point in this many, at most, is matched; all go into the map.
const PROBE_SHARE: usize = 6;
pub const MOST_MOVERS: usize = 32;
const FEWEST_DOTS: usize = 30;
/// Rays span a volume if they stray from every plane by this much, as an RMS, and lie in one if by less than this.
const VOLUME_RAD: f64 = 0.04;
const PLANE_RAD: f64 = 0.004;
/// The cosine of 2°.
const LEVEL_COS: f64 = 0.9994;

#[derive(Clone, Copy)]
pub struct Dot {
    /// In `body` at the middle of the sweep, as far as its motion was known.
    pub at_m: Vec3,
    /// From the middle of the sweep.
    pub t_s: f32,
    pub per_range: f32,
    pub level: u8,
}

/// What a sensor's rays span.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Coverage {
    Volume,
    /// One level plane.
    Flat,
    /// A tilted plane or a few close layers, which see other things each time that the vehicle moves.
    Slice,
    Empty,
}

pub struct Sample {
    pub dots: Vec<Dot>,
    /// Those that are matched.
    pub probes: Vec<Dot>,
    pub sensor_m: Vec3,
    pub mean_range_m: f64,
    /// The tracked things, whose points are left out.
    pub movers: Vec<MovingBox>,
    most: usize,
    sweeps: u32,
    /// A bit for each of the cells that have a dot, and a probe.
    seen: Vec<[u64; 2]>,
}

impl Sample {
    pub fn new(most: usize) -> Self {
        let [dots, probes] = [(); 2].map(|()| Vec::with_capacity(most));
        Self {
            dots,
            probes,
            sensor_m: Vec3::zeros(),
            mean_range_m: 0.0,
            movers: Vec::with_capacity(MOST_MOVERS),
            most,
            sweeps: 0,
            seen: vec![[0; 2]; 1 << (SEEN_BITS - 6)],
        }
    }

    /// `frame_from_body` is at the middle of the sweep. Points on `vehicle` are left out.
    pub fn take(
        &mut self,
        sweep: &Sweep,
        frame_from_body: &Pose,
        settings: &OdometrySettings,
        vehicle: Option<&Vehicle>,
    ) -> Coverage {
        let body_from_points = Affine::new(&(frame_from_body.inverse() * Pose::from(sweep.origin_m)));
        self.sensor_m = (sweep.frame_from_body.inverse() * sweep.frame_from_sensor).translation.vector;
        self.sweeps = self.sweeps.wrapping_add(1);
        self.dots.clear();
        self.probes.clear();
        self.seen.fill([0; 2]);

        let (len, middle_s) = (sweep.points.len(), sweep.end.since(sweep.start) as f32 / 2.0);
        let (count, ranges_m) = (len.min(self.most), settings.min_range_m..settings.max_range_m);
        let (stride, mut spread, mut range_sum_m) = (len as f64 / count as f64, [0.0; 6], 0.0);
        for step in 0..count {
            // An even stride would pick the same few beams every time.
            let jitter = if count < len {
                f64::from((step as u32).wrapping_add(self.sweeps).wrapping_mul(0x9E37_79B9)) / 4_294_967_296.0
            } else {
                0.0
            };
            let index = (((step as f64 + jitter) * stride) as usize).min(len - 1);
            let [x, y, z] = body_from_points.apply(sweep.points.xyz(index));
            let at_m = Vec3::new(x.into(), y.into(), z.into());
            let range_m = (at_m - self.sensor_m).norm();
            let level = level_at(range_m as f32);
            if !ranges_m.contains(&range_m) || !self.is_first(&at_m, 4.0 * per_m(level), level, 0) {
                continue;
            }
            let dot = Dot { at_m, t_s: sweep.points.t_s[index] - middle_s, per_range: 1.0 / range_m as f32, level };
            let ray = (at_m - self.sensor_m) * f64::from(dot.per_range);
            let squares = [ray.x * ray.x, ray.x * ray.y, ray.x * ray.z, ray.y * ray.y, ray.y * ray.z, ray.z * ray.z];
            spread.iter_mut().zip(squares).for_each(|(sum, value)| *sum += value);
            range_sum_m += range_m;
            self.dots.push(dot);
        }

        let share = 1.0 / self.dots.len().max(1) as f64;
        self.mean_range_m = range_sum_m * share;
        let coverage = match flattest(spread.map(|sum| sum * share)).filter(|_| self.dots.len() >= FEWEST_DOTS) {
            None => Coverage::Empty,
            Some(([least, _], _)) if least.sqrt() > VOLUME_RAD => Coverage::Volume,
            Some(([least, _], normal)) if least.sqrt() < PLANE_RAD && normal.z.abs() > LEVEL_COS => Coverage::Flat,
            Some(_) => Coverage::Slice,
        };
        if let (Some(vehicle), Coverage::Volume) = (vehicle, coverage) {
            self.dots.retain(|dot| !is_on(vehicle, &dot.at_m));
        }
        self.leave_out_movers(frame_from_body, sweep.start.plus_s(middle_s.into()));
        self.choose_probes(coverage);
        coverage
    }

    /// Each dot in the map's frame, with its level.
    pub fn placed(&self, skew: &Twist, map_from_body: &Pose) -> impl Iterator<Item = (Vec3, u8)> {
        let (turn, shift_m) = (map_from_body.rotation.to_rotation_matrix(), map_from_body.translation.vector);
        self.dots.iter().map(move |dot| (turned(&turn, &skew.carry(&dot.at_m, dot.t_s.into())) + shift_m, dot.level))
    }

    /// If most of the view seems to move, it is more likely that the pose is wrong, and every point is needed to mend it.
    fn leave_out_movers(&mut self, frame_from_body: &Pose, middle: Stamp) {
        if self.movers.is_empty() {
            return;
        }
        self.movers.iter_mut().for_each(|mover| *mover = mover.at(middle));
        let (turn, shift_m) = (frame_from_body.rotation.to_rotation_matrix(), frame_from_body.translation.vector);
        let is_moving = |dot: &Dot| {
            let place_m = turned(&turn, &dot.at_m) + shift_m;
            self.movers.iter().any(|mover| mover.holds(&place_m, dot.t_s.into()))
        };
        let probes = self.dots.iter().step_by(16);
        if probes.clone().filter(|dot| is_moving(dot)).count() * 3 <= probes.count() * 2 {
            self.dots.retain(|dot| !is_moving(dot));
        }
    }

    /// A dot of each voxel, or all of a level slice, thinned evenly.
    fn choose_probes(&mut self, coverage: Coverage) {
        for index in 0..self.dots.len() {
            let dot = self.dots[index];
            if coverage == Coverage::Flat || self.is_first(&dot.at_m, per_m(dot.level), dot.level, 1) {
                self.probes.push(dot);
            }
        }
        let (found, wanted, mut due) = (self.probes.len(), (self.most / PROBE_SHARE).max(500), 0);
        self.probes.retain(|_| {
            due += wanted;
            due.checked_sub(found).map(|left| due = left).is_some()
        });
    }

    /// Whether no earlier point of that `set` lay in this one's cell.
    #[inline]
    fn is_first(&mut self, at_m: &Vec3, per_m: f64, level: u8, set: usize) -> bool {
        let place = hash(locate(at_m, per_m, level).0, SEEN_BITS);
        let (word, bit) = (&mut self.seen[place >> 6][set], 1 << (place & 63));
        std::mem::replace(word, *word | bit) & bit == 0
    }
}

/// The vehicle's own body moves with the sensor, and would say that it stands still.
fn is_on(vehicle: &Vehicle, at_m: &Vec3) -> bool {
    const MARGIN_M: f64 = 0.1;
    let heights_m = match vehicle.kind {
        VehicleKind::Drone => -vehicle.height_m / 2.0 - MARGIN_M..vehicle.height_m / 2.0 + MARGIN_M,
        // The ground under it is of use.
        _ => MARGIN_M..vehicle.height_m,
    };
    (-MARGIN_M..vehicle.length_m + MARGIN_M).contains(&(at_m.x + vehicle.rear_overhang_m))
        && at_m.y.abs() < vehicle.width_m / 2.0 + MARGIN_M
        && heights_m.contains(&at_m.z)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drone_has_legs_below_its_origin_and_a_car_has_the_road_there() {
        let drone = Vehicle { kind: VehicleKind::Drone, height_m: 0.5, ..Vehicle::default() };
        let is_own = |vehicle: &Vehicle| [-0.2, 0.2, 0.45].map(|z_m| is_on(vehicle, &Vec3::new(0.3, 0.3, z_m)));
        assert_eq!([is_own(&drone), is_own(&Vehicle::default())], [[true, true, false], [false, true, true]]);
    }
}
