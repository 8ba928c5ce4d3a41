//! Gathers one LiDAR's packets into sweeps, and places each point by the pose at its own time.

use super::Sweep;
use crate::geometry::{Affine, Points, Pose, Simd, Stamp, Vec3, vectorised};
use crate::pose::PoseHistory;
use crate::protocol::Frame;
use crate::sensors::Scan;
use crate::setting::settings;

settings! {
    /// How LiDAR points are gathered.
    pub struct CloudSettings {
        /// The most points in one sweep. A longer sweep is handed on in pieces.
        sweep_points: usize = 160_000, range(1000, 4_000_000);
        /// Returns this close to the vehicle's body are taken to be from it. It is `plan.clearance_m` if left out, and may not be more.
        body_margin_m: Option<f64> = None, range(0, 2), live;
    }
}

/// The pose is looked up this often, and blended in between.
const POSE_STEP_S: f32 = 0.002;
/// A sweep that has not ended after this long is handed on as it is.
const LONGEST_SWEEP_S: f64 = 0.25;

pub struct Accumulator {
    sensor: usize,
    pub body_from_sensor: Pose,
    /// Where a joint has turned the sensor to. The points that are pushed have that turn in them already.
    pub rest_from_sensor: Pose,
    simd: Simd,
    capacity: usize,
    /// In the sensor's frame.
    pub(super) points: Points,
    start: Stamp,
    pub(super) end: Stamp,
}

impl Accumulator {
    pub fn new(sensor: usize, body_from_sensor: Pose, settings: &CloudSettings) -> Self {
        let (capacity, never) = (settings.sweep_points, Stamp::default());
        let points = Points::with_capacity(capacity);
        let (rest_from_sensor, simd) = (Pose::identity(), Simd::detect());
        Self { sensor, body_from_sensor, rest_from_sensor, simd, capacity, points, start: never, end: never }
    }

    /// How long the points that are waiting took to measure; `None` if there are none.
    pub fn waiting_s(&self) -> Option<f64> {
        (!self.points.is_empty()).then(|| self.end.since(self.start))
    }

    pub(super) fn sensor_in_body_m(&self) -> nalgebra::Vector3<f32> {
        (self.body_from_sensor * self.rest_from_sensor).translation.vector.cast()
    }

    /// Whether the sweep must be finished before this scan can be pushed.
    pub fn must_finish_before(&self, time: Stamp, scan: &Scan) -> bool {
        let fits_in_time = (-0.05..LONGEST_SWEEP_S).contains(&time.since(self.start));
        !self.points.is_empty() && (self.points.len() + scan.len() > self.capacity || !fits_in_time)
    }

    pub fn push(&mut self, time: Stamp, scan: &Scan) {
        if scan.is_empty() {
            return;
        }
        if self.points.is_empty() {
            self.start = time.plus_s(scan.t_s[0].into());
        }
        self.end = time.plus_s(scan.duration_s.into());
        let (len, offset_s) = (scan.len(), time.since(self.start) as f32);
        self.points.x.extend_from_slice(&scan.x[..len]);
        self.points.y.extend_from_slice(&scan.y[..len]);
        self.points.z.extend_from_slice(&scan.z[..len]);
        self.points.t_s.extend(scan.t_s[..len].iter().map(|t_s| t_s + offset_s));
        self.points.intensity.extend_from_slice(&scan.intensity[..len]);
        self.points.ring.extend_from_slice(&scan.ring[..len]);
    }

    pub fn discard(&mut self) {
        self.points.clear();
    }

    /// Places the waiting points and hands them over in `sweep`, whose buffers are taken in exchange.
    pub fn finish(&mut self, history: &PoseHistory, sweep: &mut Sweep) {
        let odom_from_body = history.at(self.start).and(history.at(self.end));
        let frame_from_body = odom_from_body.unwrap_or_default();
        let origin_m = frame_from_body.translation.vector;
        let start = self.start;
        let placement_at = |t_s: f32| {
            let moving = odom_from_body.and_then(|_| history.at(start.plus_s(t_s.into())));
            let mut frame_from_sensor = moving.unwrap_or(frame_from_body) * self.body_from_sensor;
            frame_from_sensor.translation.vector -= origin_m;
            Affine::new(&frame_from_sensor)
        };
        let Points { x, y, z, t_s, .. } = &mut self.points;
        let mut first = 0;
        while let Some(&from_s) = t_s.get(first) {
            let run = first..first + count_near(&t_s[first..], from_s).max(1);
            let ends = [placement_at(from_s), placement_at(from_s + POSE_STEP_S)];
            first = run.end;
            let columns = [&mut x[run.clone()], &mut y[run.clone()], &mut z[run.clone()]];
            vectorised!(self.simd, place(columns, &t_s[run], from_s, &ends));
        }
        std::mem::swap(&mut sweep.points, &mut self.points);
        self.points.clear();
        (sweep.sensor, sweep.start, sweep.end) = (self.sensor, self.start, self.end);
        sweep.frame = if odom_from_body.is_some() { Frame::Odom } else { Frame::Body };
        (sweep.origin_m, sweep.frame_from_body) = (origin_m, frame_from_body);
        sweep.frame_from_sensor = frame_from_body * self.body_from_sensor * self.rest_from_sensor;
        sweep.velocity_mps = odom_from_body.and(history.newest()).map_or(Vec3::zeros(), |pose| pose.velocity_odom_mps);
    }
}

/// How many of the first times are within a step of `from_s`. They need not rise: an interlaced scan goes back and forth.
fn count_near(t_s: &[f32], from_s: f32) -> usize {
    const CHUNK: usize = 32;
    let is_near = |t_s: &f32| (t_s - from_s).abs() <= POSE_STEP_S;
    let all_are_near = |chunk: &&[f32; CHUNK]| chunk.iter().fold(true, |all, t_s| all & is_near(t_s));
    let whole = CHUNK * t_s.as_chunks().0.iter().take_while(all_are_near).count();
    whole + t_s[whole..].iter().take_while(|t_s| is_near(t_s)).count()
}

#[inline(always)]
fn place([x, y, z]: [&mut [f32]; 3], t_s: &[f32], from_s: f32, ends: &[Affine; 2]) {
    let [early, late] = *ends;
    for (((x, y), z), t_s) in x.iter_mut().zip(y).zip(z).zip(t_s) {
        let (a, b) = (early.apply([*x, *y, *z]), late.apply([*x, *y, *z]));
        let share = (t_s - from_s) * (1.0 / POSE_STEP_S);
        (*x, *y, *z) = (a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share, a[2] + (b[2] - a[2]) * share);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::{Point, Rotation, pose_from};
    use crate::pose::PoseEstimate;
    use crate::protocol::PoseQuality;

    /// A car far from the origin, at 15 m/s in a bend, sees one post a hundred times.
    fn sweep_of_a_post(simd: Simd, with_poses: bool) -> (Sweep, Vec3) {
        let truth =
            |t_s: f64| pose_from(Vec3::new(1e5 + 15.0 * t_s, 0.0, 0.0), Rotation::from_euler_angles(0.0, 0.0, t_s));
        let (post, mount) = (Vec3::new(1e5 + 20.0, 5.0, 1.0), Pose::translation(1.0, 0.0, 2.0));
        let mut history = PoseHistory::default();
        for t_s in (0..12).map(|step| f64::from(step) * 0.01).filter(|_| with_poses) {
            let (time, odom_from_body) = (Stamp::from_s(t_s), truth(t_s));
            history.push(PoseEstimate { time, odom_from_body, quality: PoseQuality::Good, ..Default::default() });
        }
        let mut scan = Scan::default();
        for t_s in (0..100).map(|step| f64::from(step) * 0.001) {
            let seen = (truth(t_s) * mount).inverse_transform_point(&post.into());
            scan.push(Point { xyz: seen.coords.cast::<f32>().into(), t_s: t_s as f32, ..Point::default() });
            scan.duration_s = t_s as f32;
        }
        let mut accumulator = Accumulator { simd, ..Accumulator::new(0, mount, &CloudSettings::default()) };
        let mut sweep = Sweep::default();
        accumulator.push(Stamp(0), &scan);
        accumulator.finish(&history, &mut sweep);
        (sweep, post)
    }

    #[test]
    fn each_point_is_placed_by_the_pose_at_its_own_time() {
        let (sweep, post) = sweep_of_a_post(Simd::detect(), true);
        assert_eq!((sweep.frame, sweep.points.len()), (Frame::Odom, 100));
        for index in 0..100 {
            assert!((sweep.origin_m + Vec3::from(sweep.points.xyz(index).map(f64::from)) - post).norm() < 1e-3);
        }
        assert!(Simd::all().into_iter().all(|simd| sweep_of_a_post(simd, true).0.points == sweep.points));
    }

    #[test]
    fn without_a_pose_the_sweep_stays_with_the_vehicle() {
        let (sweep, _) = sweep_of_a_post(Simd::detect(), false);
        assert_eq!((sweep.frame, sweep.points.xyz(0)), (Frame::Body, [20.0, 5.0, 1.0]));
    }
}
