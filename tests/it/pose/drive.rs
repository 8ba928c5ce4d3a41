//! Sensors' readings along a true motion, straight into the estimator.

use std::f64::consts::TAU;

use clearway::internals::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, Vec3, VehicleKind, pose_from};
use clearway::internals::pose::{Estimator, PoseEstimate, PoseSettings};
use clearway::internals::sensors::*;
use clearway::internals::sim::{Motion, Noise, Scripted};

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    Imu,
    /// With its sigma in metres.
    Gnss(f64),
    Heading,
    Attitude,
    Ins,
    LocalPose,
    Wheels,
    RideHeight,
}

pub const RTK: Kind = Kind::Gnss(0.02);

pub struct Drive {
    pub motion: Box<dyn Motion>,
    pub earth: LocalFrame,
    pub vehicle: VehicleKind,
    pub settings: PoseSettings,
    pub sensors: Vec<(Kind, Pose)>,
    pub seed: u64,
}

/// An estimate beside the truth.
pub struct Sample {
    pub t_s: f64,
    pub estimate: PoseEstimate,
    pub truth: Pose,
    /// NaN without a place on the Earth.
    pub error_m: Vec3,
    pub error_mps: Vec3,
    pub error_rad: Vec3,
}

/// A winding, hilly road.
pub fn road(speeds: &[(f64, f64)]) -> impl Motion + use<> {
    let track = |s: f64| {
        Vec3::new(-0.6 * s + 22.0 * (s / 50.0).sin(), 0.7 * s + 20.0 * (s / 45.0).cos(), 2.0 * (s / 70.0).sin())
    };
    Scripted { track, speeds: speeds.to_vec() }
}

pub fn town() -> impl Motion {
    road(&[(0.0, 0.0), (3.0, 0.0), (9.0, 12.0), (20.0, 14.0), (26.0, 0.0), (30.0, 0.0), (36.0, 10.0), (60.0, 15.0)])
}

/// A drone that flies loops while it faces another way.
pub fn flight(t_s: f64) -> Pose {
    let position = Vec3::new(12.0 * (0.4 * t_s).sin(), 9.0 * (0.3 * t_s).cos(), 10.0 + (0.5 * t_s).sin());
    pose_from(
        position,
        Rotation::from_euler_angles(0.15 * (1.1 * t_s).sin(), 0.15 * (0.8 * t_s).sin(), 2.0 + 0.1 * t_s),
    )
}

impl Drive {
    pub fn new(motion: impl Motion + 'static, kinds: &[Kind]) -> Self {
        let mount = |kind| match kind {
            Kind::Imu | Kind::Ins => Pose::translation(0.3, 0.1, 0.6),
            Kind::Gnss(_) => Pose::translation(0.8, -0.3, 1.6),
            Kind::RideHeight => Pose::translation(1.3, 0.0, 0.4),
            _ => Pose::identity(),
        };
        Self {
            motion: Box::new(motion),
            earth: LocalFrame::new(Geodetic { lat_deg: 48.0, lon_deg: 11.0, height_m: 500.0 }),
            vehicle: VehicleKind::Car,
            settings: PoseSettings::default(),
            sensors: kinds.iter().map(|&kind| (kind, mount(kind))).collect(),
            seed: 1,
        }
    }

    pub fn run(&self, until_s: f64) -> Vec<Sample> {
        self.run_with(until_s, |_, _| Some(0.0))
    }

    /// `meddle` may change a reading, and gives how late it arrives, or `None` to lose it.
    pub fn run_with(&self, until_s: f64, mut meddle: impl FnMut(f64, &mut Reading) -> Option<f64>) -> Vec<Sample> {
        let mut arrivals = Vec::new();
        for (sensor, &(kind, mount)) in self.sensors.iter().enumerate() {
            let mut noise = Noise::new(self.seed * 16 + sensor as u64);
            let mut biases = [noise.vector(1.0), noise.vector(1.0)];
            let period_s = match kind {
                Kind::Imu => 0.01,
                Kind::Gnss(_) | Kind::Heading => 0.2,
                _ => 0.05,
            };
            for t_s in (0..(until_s / period_s) as u32).map(|step| f64::from(step) * period_s + 0.0013 * sensor as f64)
            {
                let mut reading = self.reading(kind, &mount, t_s, &mut noise, &mut biases);
                if let Some(late_s) = meddle(t_s, &mut reading) {
                    arrivals.push((t_s + late_s, Measurement { sensor, time: Stamp::from_s(t_s), reading }));
                }
            }
        }
        arrivals.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut estimator =
            Estimator::new(&self.settings, self.vehicle, self.sensors.iter().map(|sensor| sensor.1).collect());
        arrivals.iter().filter_map(|(_, measurement)| Some(self.sample(estimator.push(measurement)?))).collect()
    }

    fn enu_from_world(&self, position: &Vec3) -> Rotation {
        self.earth.to_geodetic(position).ecef_from_enu().inverse() * self.earth.origin.ecef_from_enu()
    }

    fn reading(&self, kind: Kind, mount: &Pose, t_s: f64, noise: &mut Noise, biases: &mut [Vec3; 2]) -> Reading {
        let (pose, arm_m) = (self.motion.pose_at(t_s) * mount, mount.translation.vector);
        let (position, velocity) = (pose.translation.vector, self.motion.velocity_mps(t_s, &arm_m));
        let (rate, enu_from_world) =
            (mount.rotation.inverse() * self.motion.angular_rate_radps(t_s), self.enu_from_world(&position));
        let enu_from_sensor = Rotation::from_scaled_axis(noise.vector(1e-4)) * enu_from_world * pose.rotation;
        let attitude = Attitude { enu_from_sensor, sigma_rad: Some(Vec3::repeat(1e-3)) };
        match kind {
            Kind::Imu => {
                let spin = self.earth.origin.ecef_from_enu().inverse() * Vec3::z() * TAU / 86_164.0;
                let gravity = enu_from_world.inverse() * Vec3::z() * 9.807;
                let force = self.motion.acceleration_mps2(t_s, &arm_m) + gravity + 2.0 * spin.cross(&velocity);
                Reading::Imu(ImuSample {
                    angular_rate_radps: rate + pose.rotation.inverse() * spin + biases[0] * 0.002 + noise.vector(1e-3),
                    specific_force_mps2: pose.rotation.inverse() * force + biases[1] * 0.05 + noise.vector(0.025),
                })
            }
            Kind::Gnss(sigma_m) => {
                // Most of a receiver's error wanders over a minute or so.
                biases[0] = biases[0] * 0.9967 + noise.vector(0.081);
                let place =
                    self.earth.to_geodetic(&(position + biases[0] * 0.8 * sigma_m + noise.vector(0.6 * sigma_m)));
                let velocity = enu_from_world * velocity + noise.vector(0.03);
                Reading::Gnss(GnssFix {
                    quality: if sigma_m < 0.1 { FixQuality::RtkFixed } else { FixQuality::Single },
                    lat_deg: place.lat_deg,
                    lon_deg: place.lon_deg,
                    height_m: Some(place.height_m),
                    sigma_m: Some(Vec3::repeat(sigma_m)),
                    velocity_mps: Some([velocity.x, velocity.y]),
                    climb_mps: Some(velocity.z),
                    velocity_sigma_mps: Some(0.03),
                    ..GnssFix::default()
                })
            }
            Kind::Heading => {
                let yaw_rad = enu_from_sensor.euler_angles().2 + noise.normal(0.003);
                Reading::Heading(Heading { yaw_rad, sigma_rad: Some(0.003) })
            }
            Kind::Attitude => Reading::Attitude(attitude),
            Kind::Ins => Reading::Ins(InsSolution {
                usable: true,
                position: self.earth.to_geodetic(&(position + biases[0] * 0.02 + noise.vector(0.003))),
                position_sigma_m: Some(Vec3::repeat(0.03)),
                velocity_enu_mps: Some(enu_from_world * velocity + noise.vector(0.005)),
                attitude: Some(attitude),
                ..InsSolution::default()
            }),
            Kind::LocalPose => {
                let local_from_world = Pose::new(Vec3::new(40.0, -7.0, 2.0), Vec3::z() * 1.3);
                let local_from_sensor = local_from_world * Pose::from(noise.vector(0.001)) * pose;
                Reading::LocalPose(LocalPose { local_from_sensor, ..LocalPose::default() })
            }
            Kind::Wheels => Reading::Wheels(WheelMotion {
                speed_mps: (pose.rotation.inverse() * velocity).x * (1.0 + 0.005 * biases[0].x + noise.normal(0.005)),
                yaw_rate_radps: Some(rate.z * (1.0 + noise.normal(0.01))),
                ..WheelMotion::default()
            }),
            Kind::RideHeight => {
                let (roll_rad, pitch_rad, _) = pose.rotation.euler_angles();
                Reading::RideHeight(RideHeight { roll_rad, pitch_rad, height_m: position.z })
            }
        }
    }

    fn sample(&self, estimate: PoseEstimate) -> Sample {
        let t_s = estimate.time.as_s();
        let truth = self.motion.pose_at(t_s);
        let origin = estimate.origin.unwrap_or(Geodetic { lat_deg: f64::NAN, ..Geodetic::default() });
        let turn = self.earth.origin.ecef_from_enu().inverse() * origin.ecef_from_enu();
        let world_from_odom = pose_from(self.earth.to_local(origin), turn) * estimate.map_from_odom;
        let found = world_from_odom * estimate.odom_from_body;
        if let Some(place) = estimate.position {
            assert!((self.earth.to_local(place) - found.translation.vector).norm() < 1e-3, "map_from_odom is wrong");
        }
        Sample {
            t_s,
            estimate,
            truth,
            error_m: found.translation.vector - truth.translation.vector,
            error_mps: world_from_odom.rotation * estimate.velocity_odom_mps
                - self.motion.velocity_mps(t_s, &Vec3::zeros()),
            error_rad: (found.rotation * truth.rotation.inverse()).scaled_axis(),
        }
    }
}

/// The greatest of a figure from a time on; infinite if it is ever NaN, or if there are no samples.
pub fn worst(samples: &[Sample], from_s: f64, figure: impl Fn(&Sample) -> f64) -> f64 {
    let figures = samples.iter().filter(|sample| sample.t_s >= from_s).map(figure);
    figures.map(|value| if value.is_nan() { f64::INFINITY } else { value }).reduce(f64::max).unwrap_or(f64::INFINITY)
}

/// How far a point 20 m ahead moves in `odom`, at worst, between two looks at it `span_s` apart: across, and in height.
pub fn smear_m(samples: &[Sample], from_s: f64, span_s: f64) -> [f64; 2] {
    let moved = |sample: &Sample| {
        let earlier = &samples[samples.partition_point(|other| other.t_s < sample.t_s - span_s)];
        let point = sample.truth.transform_point(&[20.0, 0.0, 0.0].into());
        let placed = |by: &Sample| by.estimate.odom_from_body * by.truth.inverse_transform_point(&point);
        placed(sample) - placed(earlier)
    };
    [
        worst(samples, from_s + span_s, |sample| moved(sample).xy().norm()),
        worst(samples, from_s + span_s, |sample| moved(sample).z.abs()),
    ]
}
