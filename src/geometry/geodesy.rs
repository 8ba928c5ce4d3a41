//! WGS84 positions, and east-north-up frames tangent to the ellipsoid.

use super::{Pose, Rotation, Vec3, pose_from};

pub(super) const EQUATOR_RADIUS_M: f64 = 6_378_137.0;
pub(super) const FLATTENING: f64 = 1.0 / 298.257_223_563;
const ECCENTRICITY_SQUARED: f64 = FLATTENING * (2.0 - FLATTENING);

/// A WGS84 position. The height is above the ellipsoid, never the sea.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Geodetic {
    pub lat_deg: f64,
    pub lon_deg: f64,
    pub height_m: f64,
}

fn normal_radius_m(sin_lat: f64) -> f64 {
    EQUATOR_RADIUS_M / (1.0 - ECCENTRICITY_SQUARED * sin_lat * sin_lat).sqrt()
}

impl Geodetic {
    /// Whether a vehicle could be here. False for NaN.
    pub fn is_plausible(&self) -> bool {
        self.lat_deg.abs() <= 90.0 && self.lon_deg.abs() <= 180.0 && (-12_000.0..100_000.0).contains(&self.height_m)
    }

    pub fn to_ecef(self) -> Vec3 {
        let (sin_lat, cos_lat) = self.lat_deg.to_radians().sin_cos();
        let (sin_lon, cos_lon) = self.lon_deg.to_radians().sin_cos();
        let normal_m = normal_radius_m(sin_lat);
        let from_axis_m = (normal_m + self.height_m) * cos_lat;
        let z_m = (normal_m * (1.0 - ECCENTRICITY_SQUARED) + self.height_m) * sin_lat;
        Vec3::new(from_axis_m * cos_lon, from_axis_m * sin_lon, z_m)
    }

    pub fn from_ecef(ecef: &Vec3) -> Self {
        let from_axis_m = ecef.x.hypot(ecef.y);
        let mut lat = ecef.z.atan2(from_axis_m * (1.0 - ECCENTRICITY_SQUARED));
        // Each round gains a factor of 150.
        for _ in 0..4 {
            lat = (ecef.z + ECCENTRICITY_SQUARED * normal_radius_m(lat.sin()) * lat.sin()).atan2(from_axis_m);
        }
        let height_m =
            from_axis_m * lat.cos() + ecef.z * lat.sin() - EQUATOR_RADIUS_M.powi(2) / normal_radius_m(lat.sin());
        Self { lat_deg: lat.to_degrees(), lon_deg: ecef.y.atan2(ecef.x).to_degrees(), height_m }
    }

    /// The east, north and up axes at this place.
    pub fn ecef_from_enu(&self) -> Rotation {
        Rotation::from_euler_angles((90.0 - self.lat_deg).to_radians(), 0.0, (90.0 + self.lon_deg).to_radians())
    }
}

/// East-north-up at one origin.
#[derive(Clone, Copy, Debug)]
pub struct LocalFrame {
    pub origin: Geodetic,
    origin_ecef: Vec3,
    ecef_from_local: Rotation,
}

impl LocalFrame {
    pub fn new(origin: Geodetic) -> Self {
        Self { origin, origin_ecef: origin.to_ecef(), ecef_from_local: origin.ecef_from_enu() }
    }

    pub fn to_local(self, position: Geodetic) -> Vec3 {
        self.ecef_from_local.inverse_transform_vector(&(position.to_ecef() - self.origin_ecef))
    }

    /// From east-north-up at another place.
    pub fn local_from_enu(self, place: Geodetic) -> Pose {
        pose_from(self.to_local(place), self.ecef_from_local.inverse() * place.ecef_from_enu())
    }

    pub fn to_geodetic(self, local: &Vec3) -> Geodetic {
        Geodetic::from_ecef(&(self.origin_ecef + self.ecef_from_local * local))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn degrees_have_their_known_lengths() {
        let frame = LocalFrame::new(Geodetic { lat_deg: 45.0, lon_deg: 7.0, height_m: 0.0 });
        let north = frame.to_local(Geodetic { lat_deg: 45.001, ..frame.origin });
        let east = frame.to_local(Geodetic { lon_deg: 7.001, ..frame.origin });
        assert!((north - Vec3::new(0.0, 111.132, 0.0)).norm() < 0.002, "{north}");
        assert!((east - Vec3::new(78.847, 0.0, 0.0)).norm() < 0.002, "{east}");
    }

    #[test]
    fn round_trips_far_away_at_the_pole_and_across_the_date_line() {
        for (lat_deg, lon_deg) in [(-33.9, 151.2), (89.99, 0.0), (0.0, 179.999)] {
            let frame = LocalFrame::new(Geodetic { lat_deg, lon_deg, height_m: 40.0 });
            let local = Vec3::new(100e3, -70e3, 300.0);
            assert!((frame.to_local(frame.to_geodetic(&local)) - local).norm() < 1e-4);
        }
    }
}
