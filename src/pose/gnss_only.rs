//! A pose from GNSS alone: level, and facing the way it travels unless a heading is given.

use super::PoseEstimate;
use crate::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, Vec3, pose_from};
use crate::protocol::{self, PoseQuality};
use crate::sensors::{FixQuality, GnssFix, Measurement, Reading};
use crate::setting::settings;

settings! {
    /// The pose estimator.
    pub struct PoseSettings {
        /// The origin of `map`: latitude, longitude and ellipsoidal height. The first good fix if left out.
        origin: Option<[f64; 3]> = None, range(-12_000, 100_000);
        /// The most pose messages a second.
        rate_hz: f64 = 100.0, range(0.1, 2000), live;
    }
}

/// Below this the course over ground is noise.
const COURSE_SPEED_MPS: f64 = 1.0;

pub struct Estimator {
    body_from_sensor: Vec<Pose>,
    map: Option<LocalFrame>,
    heading: Option<(Stamp, f64)>,
    last: Option<PoseEstimate>,
}

impl Estimator {
    pub fn new(settings: &PoseSettings, body_from_sensor: Vec<Pose>) -> Self {
        let map = settings
            .origin
            .map(|[lat_deg, lon_deg, height_m]| LocalFrame::new(Geodetic { lat_deg, lon_deg, height_m }));
        Self { body_from_sensor, map, heading: None, last: None }
    }

    pub fn push(&mut self, measurement: &Measurement) -> Option<PoseEstimate> {
        let mount = *self.body_from_sensor.get(measurement.sensor)?;
        match measurement.reading {
            Reading::Heading(heading) => {
                self.heading = Some((measurement.time, heading.yaw_rad - mount.rotation.euler_angles().2));
                None
            }
            Reading::Gnss(fix) if fix.quality >= FixQuality::Single => self.on_fix(measurement.time, &fix, &mount),
            _ => None,
        }
    }

    fn on_fix(&mut self, time: Stamp, fix: &GnssFix, mount: &Pose) -> Option<PoseEstimate> {
        let antenna = Geodetic { lat_deg: fix.lat_deg, lon_deg: fix.lon_deg, height_m: fix.height_m.unwrap_or(0.0) };
        if !antenna.is_plausible() || self.last.is_some_and(|last| time <= last.time) {
            return None;
        }
        let map = *self.map.get_or_insert_with(|| LocalFrame::new(antenna));
        let [east, north] = fix.velocity_mps.unwrap_or_default();
        let heading = self.heading.filter(|(at, _)| time.since(*at) < 0.3).map(|(_, yaw_rad)| yaw_rad);
        let rotation = match heading.or((east.hypot(north) > COURSE_SPEED_MPS).then(|| north.atan2(east))) {
            Some(yaw_rad) => Rotation::from_euler_angles(0.0, 0.0, yaw_rad),
            None => self.last?.odom_from_body.rotation,
        };
        let in_map = map.to_local(antenna) - rotation * mount.translation.vector;
        let velocity = Vec3::new(east, north, 0.0);
        // Velocity is far smoother than position, so `odom` follows it and `map` takes the difference.
        let (in_odom, rate) = self.last.map_or((in_map, Vec3::zeros()), |last| {
            let dt_s = time.since(last.time);
            let moved = (last.velocity_odom_mps + velocity) * dt_s / 2.0;
            (
                last.odom_from_body.translation.vector + moved,
                (last.odom_from_body.rotation.inverse() * rotation).scaled_axis() / dt_s,
            )
        });
        self.last = Some(PoseEstimate {
            time,
            quality: PoseQuality::Good,
            sources: protocol::Pose::GNSS | heading.map_or(0, |_| protocol::Pose::HEADING),
            odom_from_body: pose_from(in_odom, rotation),
            velocity_odom_mps: velocity,
            angular_rate_body_radps: rate,
            map_from_odom: pose_from(in_map - in_odom, Rotation::identity()),
            position: Some(map.to_geodetic(&in_map)),
            origin: Some(map.origin),
            position_sigma_m: fix.sigma_m.unwrap_or(Vec3::repeat(f64::NAN)),
            velocity_sigma_mps: Vec3::repeat(f64::NAN),
            attitude_sigma_rad: Vec3::repeat(f64::NAN),
        });
        self.last
    }
}
