//! The placement study: how densely a low four-layer LiDAR's returns pile up on a curb that it drives toward.

use crate::geometry::Vec3;

const LAYERS: u8 = 4;
const LAYER_STEP_DEG: f64 = 0.8;
const BEAM_STEP_DEG: f64 = 0.5;
const FIELD_DEG: f64 = 85.0;
const SCAN_HZ: f64 = 50.0;
/// The disc in which returns are counted: its radius, how far ahead it starts, and how far up the curb it is.
const DISC_M: f64 = 0.2;
const DISC_AHEAD_M: f64 = 14.0;
const DISC_UP_M: f64 = 0.25;
/// Where the curbs' feet are, to the left.
pub const LEFT_CURB_M: f64 = 4.5;
pub const RIGHT_CURB_M: f64 = -1.5;

#[derive(Clone, Copy, Debug)]
pub struct Trial {
    pub height_m: f64,
    /// How far the top layer looks down.
    pub tilt_deg: f64,
    pub speed_mps: f64,
    /// 90 for an upright curb, 0 for none.
    pub slope_deg: f64,
    /// How far the vehicle drives.
    pub travel_m: f64,
}

impl Trial {
    /// Returns a square metre, on the unbounded plane that rises from the road at `curb_m`.
    pub fn density(&self, curb_m: f64) -> f64 {
        let (sin, cos) = self.slope_deg.to_radians().sin_cos();
        let (up_the_curb, normal) =
            (Vec3::new(0.0, cos * curb_m.signum(), sin), Vec3::new(0.0, -sin * curb_m.signum(), cos));
        let centre_m = Vec3::new(DISC_AHEAD_M, curb_m, 0.0) + up_the_curb * DISC_UP_M;
        // One at the start, and one after each step until the distance is covered.
        let scans = (self.travel_m * SCAN_HZ / self.speed_mps - 1e-9).ceil() as u32 + 1;
        let mut returns = 0;
        for layer in 0..LAYERS {
            let (down, level) = (self.tilt_deg + LAYER_STEP_DEG * f64::from(layer)).to_radians().sin_cos();
            for beam in 0..=(FIELD_DEG / BEAM_STEP_DEG) as u32 {
                let (left, ahead) = (f64::from(beam) * BEAM_STEP_DEG - FIELD_DEG / 2.0).to_radians().sin_cos();
                let (start_m, direction) = (Vec3::z() * self.height_m, Vec3::new(level * ahead, level * left, -down));
                let range_m = normal.dot(&(centre_m - start_m)) / normal.dot(&direction);
                // The curb runs along the road, so a beam's return moves on with the vehicle.
                let from_centre_m = start_m + direction * range_m - centre_m;
                let is_in = |&scan: &u32| {
                    (from_centre_m + Vec3::x() * (f64::from(scan) * self.speed_mps / SCAN_HZ)).norm() <= DISC_M
                };
                if range_m > 0.0 && from_centre_m.yz().norm() <= DISC_M {
                    returns += (0..scans).filter(is_in).count();
                }
            }
        }
        returns as f64 / (std::f64::consts::PI * DISC_M * DISC_M)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PUBLISHED: Trial =
        Trial { height_m: 0.4, tilt_deg: 0.0, speed_mps: 50.0 / 3.6, slope_deg: 90.0, travel_m: 4.0 };

    #[test]
    fn density_times_speed_is_the_published_figure() {
        for speed_mps in [10.0, 30.0, 50.0, 70.0, 90.0].map(|kmh| kmh / 3.6) {
            let product = Trial { speed_mps, ..PUBLISHED }.density(LEFT_CURB_M) * speed_mps;
            assert!((product / 4540.0 - 1.0).abs() < 0.15, "{product} at {speed_mps} m/s");
        }
    }

    #[test]
    fn steep_curbs_look_alike_and_shallow_ones_fade() {
        let density = |slope_deg| Trial { slope_deg, travel_m: 8.0, ..PUBLISHED }.density(LEFT_CURB_M);
        assert!((density(67.5) / density(90.0) - 1.0).abs() < 0.15);
        assert!(density(22.5) < 0.6 * density(90.0) && density(0.0) < 0.1 * density(90.0));
    }
}
