//! One pass of one LiDAR, placed.

use crate::geometry::{Affine, Point, Points, Pose, Stamp, Vec3, pose_from};
use crate::protocol::Frame;

#[derive(Clone, Debug, Default)]
pub struct Sweep {
    /// The sensor's place in the config's list.
    pub sensor: usize,
    /// The time that the points' own times count from.
    pub start: Stamp,
    pub end: Stamp,
    /// `Odom`; or `Body`, with no motion taken out, when there was no pose to place the points by.
    pub frame: Frame,
    /// What the points are measured from, along the frame's axes: the body origin at `end`.
    pub origin_m: Vec3,
    /// At `end`.
    pub frame_from_body: Pose,
    /// At `end`.
    pub frame_from_sensor: Pose,
    /// The body's, along the frame's axes; zero when not known.
    pub velocity_mps: Vec3,
    /// The longest that a laser on a joint takes to look the same way again; 0 for a LiDAR that is fixed.
    pub revisit_s: f64,
    /// In the order measured.
    pub points: Points,
    /// The returns from the vehicle itself, in the order measured and in the sensor's frame. Their beams saw no further.
    pub hidden: Vec<Point>,
}

impl Sweep {
    pub fn with_capacity(points: usize) -> Self {
        Self { points: Points::with_capacity(points), hidden: Vec::with_capacity(points), ..Self::default() }
    }

    /// A sweep in `Body`, of points that are given in the sensor's frame. They keep their order and their NaNs.
    pub fn from_sensor(mut points: Points, body_from_sensor: &Pose) -> Self {
        points.transform(body_from_sensor);
        Self { points, frame: Frame::Body, frame_from_sensor: *body_from_sensor, ..Self::default() }
    }

    /// Copies another sweep into this one's buffers.
    pub fn copy_from(&mut self, other: &Self) {
        let (mut points, mut hidden) = (std::mem::take(&mut self.points), std::mem::take(&mut self.hidden));
        points.copy_from(&other.points);
        hidden.clone_from(&other.hidden);
        *self = Self { points, hidden, ..*other };
    }

    /// Up to about `most` of the finite rays, each from where the sensor was at its time and along the body's axes; and
    /// how many returns each stands for.
    pub fn sample_rays(&self, most: usize) -> (impl Iterator<Item = [f32; 3]>, usize) {
        let (stride, body_from_points) = (self.points.len().div_ceil(most).max(1), self.body_from_points());
        let (sensor_m, velocity_mps) = (self.sensor_m(), self.velocity_mps.cast::<f32>());
        let duration_s = self.end.since(self.start) as f32;
        // An even stride would fall in step with a LiDAR's beams, and always miss some of them.
        let mut random = fastrand::Rng::with_seed(self.end.0.cast_unsigned());
        let rays_m = (0..self.points.len() / stride).map(move |group| {
            let index = group * stride + random.usize(..stride);
            let (at_m, before_s) = (self.points.xyz(index), duration_s - self.points.t_s[index]);
            body_from_points.apply([0, 1, 2].map(|axis| at_m[axis] - sensor_m[axis] + velocity_mps[axis] * before_s))
        });
        (rays_m.filter(|ray_m| ray_m.iter().all(|along_m| along_m.is_finite())), stride)
    }

    /// Moves each point by the transform for its own time. False, with none moved, if one is not known.
    pub fn move_points(&mut self, new_from_old_at: impl Fn(Stamp) -> Option<Pose>) -> bool {
        const STEP_S: f32 = 0.002;
        let Points { x, y, z, t_s, .. } = &mut self.points;
        let (first_s, last_s) = t_s.iter().fold((0f32, 0f32), |(first, last), &t_s| (first.min(t_s), last.max(t_s)));
        let steps = ((last_s - first_s).min(10.0) / STEP_S) as usize + 1;
        let at = |step: usize| new_from_old_at(self.start.plus_s((first_s + step as f32 * STEP_S).into()));
        let Some(moves) = (0..=steps).map(|step| Some(Affine::new(&at(step)?))).collect::<Option<Vec<_>>>() else {
            return false;
        };
        for (((x, y), z), t_s) in x.iter_mut().zip(y).zip(z).zip(t_s) {
            let place = (*t_s - first_s) / STEP_S;
            let step = (place as usize).min(steps - 1);
            let (a, b, share) =
                (moves[step].apply([*x, *y, *z]), moves[step + 1].apply([*x, *y, *z]), place - step as f32);
            (*x, *y, *z) = (a[0] + (b[0] - a[0]) * share, a[1] + (b[1] - a[1]) * share, a[2] + (b[2] - a[2]) * share);
        }
        true
    }

    /// Turns the points' axes into the body's, at `end`.
    pub fn body_from_points(&self) -> Affine {
        Affine::new(&pose_from(Vec3::zeros(), self.frame_from_body.rotation.inverse()))
    }

    /// Where the rays start, in the points' own coordinates.
    pub fn sensor_m(&self) -> [f32; 3] {
        (self.frame_from_sensor.translation.vector - self.origin_m).cast::<f32>().into()
    }
}
