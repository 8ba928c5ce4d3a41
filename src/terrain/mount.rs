//! Finds the ground that a LiDAR sees, to check its configured mount or to measure it.

use nalgebra::{Matrix3, Vector3};

use crate::cloud::Sweep;
use crate::geometry::{Affine, Mount, Rotation, Stamp, Vec3, pose_from};

type Point = Vector3<f32>;

const TRIALS: usize = 300;
const THICKNESS_M: f32 = 0.04;
/// Further out, a road's own hills and camber would be taken for an error of the mount.
const REACH_M: f32 = 20.0;
const SAMPLE_POINTS: usize = 2000;
const SAMPLE_S: f64 = 0.3;
/// The ground this far to either side of a sensor is the ground that its vehicle stands on.
const HALF_LANE_M: f32 = 1.0;
const TILT_TOLERANCE_DEG: f64 = 3.5;

/// A plane below the origin of some points.
#[derive(Clone, Copy, Debug)]
pub struct GroundPlane {
    /// Its unit normal, toward the origin.
    pub up: Vec3,
    pub depth_m: f64,
    /// The share of the points that lie on it, and their RMS distance.
    pub share: f64,
    pub rms_m: f64,
}

impl GroundPlane {
    /// The plane that has most points on it and fewest under it, among those within `cone_deg` of `up`.
    pub fn find(points: &[Point], up: Vec3, cone_deg: f32) -> Option<Self> {
        let (mut random, up) = (fastrand::Rng::with_seed(1), up.cast::<f32>());
        let below: &dyn Fn(&mut fastrand::Rng) -> Option<Point> =
            &|random| (0..20).filter_map(|_| random.choice(points)).find(|point| point.dot(&up) < 0.0).copied();
        let mut best = (0, up, 0.0);
        for _ in 0..TRIALS {
            let (Some(a), Some(b), Some(c)) = (below(&mut random), below(&mut random), below(&mut random)) else {
                continue;
            };
            let normal = (b - a).cross(&(c - a)).normalize();
            let normal = normal * normal.dot(&up).signum();
            let depth_m = -normal.dot(&a);
            if normal.dot(&up) > cone_deg.to_radians().cos() && depth_m > THICKNESS_M {
                let vote = |point: &Point| {
                    let above_m = normal.dot(point) + depth_m;
                    i32::from(above_m.abs() < THICKNESS_M) - i32::from(above_m < -4.0 * THICKNESS_M)
                };
                let votes = points.iter().map(vote).sum();
                best = if votes > best.0 { (votes, normal, depth_m) } else { best };
            }
        }
        let first = (best.0 > 0).then(|| Self { up: best.1.cast(), depth_m: best.2.into(), share: 0.0, rms_m: 0.0 })?;
        (0..3).try_fold(first, |plane, _| plane.refit(points)).filter(|plane| plane.share > 0.08)
    }

    /// The same for the ground that the vehicle stands on, which lies ahead and behind. `left` points across the vehicle.
    ///
    /// A low LiDAR has most of its returns on the sidewalks or the verges, which are at another level than the road.
    pub fn find_underfoot(points: &mut [Point], up: Vec3, left: Vec3, cone_deg: f32) -> Option<Self> {
        let (widest, left) = (Self::find(points, up, cone_deg), left.cast::<f32>());
        let aside_m = |point: &Point| point.dot(&left).abs();
        points.sort_unstable_by(|a, b| aside_m(a).total_cmp(&aside_m(b)));
        let lane = &points[..points.partition_point(|point| aside_m(point) < HALF_LANE_M)];
        let in_lane = Self::find(lane, up, cone_deg).filter(|plane| plane.share > 0.5);
        match widest.zip(in_lane) {
            Some((widest, in_lane)) if (widest.depth_m - in_lane.depth_m).abs() > f64::from(THICKNESS_M) => {
                Some(Self { share: in_lane.share * lane.len() as f64 / points.len() as f64, ..in_lane })
            }
            // The wider plane gives the better tilt.
            _ => widest,
        }
    }

    /// Least squares over the points on it. `None` if they lie too nearly in a line to hold a plane.
    fn refit(&self, points: &[Point]) -> Option<Self> {
        let on_it = || {
            points
                .iter()
                .map(|point| point.cast::<f64>())
                .filter(|point| (self.up.dot(point) + self.depth_m).abs() < f64::from(THICKNESS_M))
        };
        let count = Some(on_it().count() as f64).filter(|&count| count >= 30.0)?;
        let mean = on_it().sum::<Vec3>() / count;
        let spread = (on_it().map(|point| (point - mean) * (point - mean).transpose()).sum::<Matrix3<f64>>() / count)
            .symmetric_eigen();
        let (least, variances) = (spread.eigenvalues.imin(), spread.eigenvalues);
        let up: Vec3 = spread.eigenvectors.column(least) * spread.eigenvectors.column(least).dot(&self.up).signum();
        let narrower_m2 = variances.sum() - variances.max() - variances.min();
        let plane = Self {
            up,
            depth_m: -up.dot(&mean),
            share: count / points.len() as f64,
            rms_m: variances.min().max(0.0).sqrt(),
        };
        (narrower_m2 > 0.2 * 0.2).then_some(plane)
    }

    /// The mount that makes this plane, found in the sensor's frame, the level ground. The rest is `old`'s.
    pub fn mount(&self, old: &Mount) -> Mount {
        let (roll_deg, pitch_deg) = (self.up.y.atan2(self.up.z).to_degrees(), -self.up.x.asin().to_degrees());
        Mount { z_m: self.depth_m, roll_deg, pitch_deg, ..old.clone() }
    }
}

/// Whether a point, from the sensor, may be taken for finding the ground.
pub fn is_in_reach(point: &Point) -> bool {
    (0.3..REACH_M).contains(&point.norm())
}

/// What is wrong with a mount.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum MountFault {
    UpsideDown,
    /// The height that the ground shows, the configured one, and the angle between the two grounds.
    Off {
        seen_m: f64,
        configured_m: f64,
        tilt_deg: f64,
    },
}

impl std::fmt::Display for MountFault {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::UpsideDown => write!(f, "seems upside down: the ground is above it; add 180 to its mount.roll_deg"),
            Self::Off { seen_m, configured_m, tilt_deg } => write!(
                f,
                "sees the ground {seen_m:.2} m below it and tilted by {tilt_deg:.1}°, but its mount says {configured_m:.2} m; \
                 run `clearway calibrate mount` on level ground"
            ),
        }
    }
}

/// Compares one LiDAR's mount with the ground, again and again until they agree.
pub struct MountCheck {
    /// From the sensor, along the body's axes.
    points: Vec<Point>,
    since: Stamp,
    has_passed: bool,
    /// Found twice in a row, since a vehicle may start on a crest or beside a ramp.
    pub fault: Option<MountFault>,
    is_suspect: bool,
}

impl Default for MountCheck {
    fn default() -> Self {
        Self {
            points: Vec::with_capacity(SAMPLE_POINTS),
            since: Stamp::default(),
            has_passed: false,
            fault: None,
            is_suspect: false,
        }
    }
}

impl MountCheck {
    pub fn restart(&mut self) {
        self.points.clear();
        (self.has_passed, self.fault, self.is_suspect) = (false, None, false);
    }

    pub fn look(&mut self, sweep: &Sweep) {
        if self.has_passed || self.points.is_empty() && self.fault.is_some() && sweep.end.since(self.since) < 3.0 {
            return;
        }
        if self.points.is_empty() {
            self.since = sweep.start;
        }
        let body_from_frame: Rotation = sweep.frame_from_body.rotation.inverse();
        let sensor_m = body_from_frame * (sweep.frame_from_sensor.translation.vector - sweep.origin_m);
        let from_sensor = Affine::new(&pose_from(-sensor_m, body_from_frame));
        // A prime stride does not fall in step with the rings. A slow laser needs many sweeps to look all round.
        let stride = if sweep.points.len() > 20_000 { 67 } else { 17 };
        let sample = (0..sweep.points.len())
            .step_by(stride)
            .map(|index| Point::from(from_sensor.apply(sweep.points.xyz(index))));
        self.points.extend(sample.filter(is_in_reach).take(SAMPLE_POINTS - self.points.len()));
        if self.points.len() == SAMPLE_POINTS
            || self.points.len() > SAMPLE_POINTS / 4 && sweep.end.since(self.since) > SAMPLE_S * 10.0
        {
            self.judge(sensor_m.z);
            self.points.clear();
        }
    }

    fn judge(&mut self, configured_m: f64) {
        let agrees = |plane: &GroundPlane| (plane.depth_m - configured_m).abs() < 0.05 + 0.05 * configured_m;
        let ground = GroundPlane::find_underfoot(&mut self.points, Vec3::z(), Vec3::y(), 40.0);
        let tilt_deg = ground.map_or(0.0, |plane| plane.up.z.min(1.0).acos().to_degrees());
        self.has_passed = ground.is_some_and(|plane| agrees(&plane)) && tilt_deg < TILT_TOLERANCE_DEG;
        let above = GroundPlane::find(&self.points, -Vec3::z(), 20.0)
            .filter(|above| agrees(above) || ground.is_none() && above.share > 0.3);
        let fault = match (ground, above) {
            _ if self.has_passed => None,
            (_, Some(_)) => Some(MountFault::UpsideDown),
            (Some(plane), _) => Some(MountFault::Off { seen_m: plane.depth_m, configured_m, tilt_deg }),
            (None, None) => return,
        };
        let was_suspect = std::mem::replace(&mut self.is_suspect, fault.is_some());
        // The first figures are kept, so that the warning is logged once.
        self.fault = fault.filter(|_| was_suspect).map(|new| self.fault.unwrap_or(new));
    }
}
