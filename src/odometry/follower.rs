//! Odometry in the pipeline: picks a LiDAR, starts from the pose history, and places again the sweeps that were placed
//! by a guess.

use nalgebra::Matrix4;

use super::sample::Coverage;
use super::twist::Twist;
use super::{Odometry, OdometrySettings, Prior};
use crate::cloud::Sweep;
use crate::geometry::{Affine, MovingBox, Points, Pose, Simd, Stamp, Vehicle, interpolate, vectorised};
use crate::pose::{PoseHistory, ScanMatch};
use crate::protocol::{self, Frame};

/// The sources that measure motion within a sweep.
const PROMPT_SOURCES: u16 =
    protocol::Pose::IMU | protocol::Pose::INS | protocol::Pose::WHEELS | protocol::Pose::EXTERNAL;
/// Beside those, matching more often adds little.
const SHORTEST_PERIOD_S: f64 = 0.045;
/// The same while there is a fix too, when the map only has to be ready for an outage.
const STANDBY_PERIOD_S: f64 = 0.18;
/// A pose that is older than this at a sweep's end has not placed it.
const OLDEST_AID_S: f64 = 0.3;
/// How long a LiDAR keeps its turn while it gives nothing, and is passed over once it has proved unfit.
const LOYALTY_S: f64 = 1.0;
const UNFIT_S: f64 = 20.0;
/// The share of the gap to the estimator's `odom` that each placement closes.
const PULL: f64 = 0.3;

#[derive(Clone, Copy, Default)]
struct Lidar {
    body_from_sensor: Option<Pose>,
    unfit_until: Option<Stamp>,
    has_moved: bool,
}

/// Where a sweep truly was.
pub struct Placement {
    prior: Prior,
    odom_from_body: Pose,
    twist: Twist,
}

pub struct Follower {
    pub history: PoseHistory,
    odometry: Odometry,
    lidars: Vec<Lidar>,
    chosen: usize,
    /// The middle of the last sweep that was placed here, and its `odom_from_body`.
    placed: Option<(Stamp, Pose)>,
}

impl Follower {
    pub fn new(settings: &OdometrySettings, sensors: usize) -> Self {
        let (history, lidars) = (PoseHistory::default(), vec![Lidar::default(); sensors]);
        Self { history, odometry: Odometry::new(settings), lidars, chosen: 0, placed: None }
    }

    /// Whether other sensors place this sweep well, so that the maps need not wait for its match.
    pub fn is_aided(&self, sweep: &Sweep) -> bool {
        self.history
            .newest()
            .is_some_and(|pose| pose.sources & PROMPT_SOURCES != 0 && sweep.end.since(pose.time) < OLDEST_AID_S)
    }

    pub fn has_fix(&self) -> bool {
        self.history.newest().is_some_and(|pose| pose.sources & (protocol::Pose::GNSS | protocol::Pose::INS) != 0)
    }

    /// Names the things whose points are left out of the next sweep.
    pub fn leave_out(&mut self, movers: impl Iterator<Item = MovingBox>) {
        self.odometry.leave_out(movers);
    }

    /// Matches a sweep, unless it is passed over. One that no other sensor placed gets a better placement.
    pub fn follow(
        &mut self,
        sweep: &Sweep,
        settings: &OdometrySettings,
        vehicle: &Vehicle,
    ) -> Option<(ScanMatch, Option<Placement>)> {
        let (is_aided, time) = (self.is_aided(sweep), sweep.start.plus_s(sweep.end.since(sweep.start) / 2.0));
        let period_s = if self.has_fix() { STANDBY_PERIOD_S } else { SHORTEST_PERIOD_S };
        let is_too_soon = is_aided && self.odometry.time().is_some_and(|last| time.since(last) < period_s);
        if !self.choose(sweep) || is_too_soon {
            return None;
        }

        let earlier = self.odometry.time().and_then(|last| self.history.at(last));
        let mut prior = Prior {
            earlier_from_later: earlier.zip(self.history.at(time)).map(|(a, b)| a.inverse() * b),
            ..Prior::default()
        };
        if sweep.frame == Frame::Odom {
            // Counted back from the end, which holds even if the history has changed since the sweep was placed.
            let [start, middle, end] =
                [self.history.at(sweep.start)?, self.history.at(time)?, self.history.at(sweep.end)?];
            prior.frame_from_body = sweep.frame_from_body * end.inverse() * middle;
            (prior.removed, prior.is_measured) =
                (Twist::of(&(start.inverse() * end), sweep.end.since(sweep.start)), is_aided);
        }

        let found = match self.odometry.track(sweep, &prior, settings, Some(vehicle)) {
            Ok(found) => found,
            Err(coverage) => {
                // A swept laser is level now and then; a LiDAR that works may be briefly blocked.
                let is_unfit = coverage == Coverage::Slice && self.odometry.twist().is_none_or(|_| is_aided);
                self.lidars[sweep.sensor].unfit_until = is_unfit.then(|| sweep.end.plus_s(UNFIT_S));
                return None;
            }
        };

        let placed = self.placed.take().filter(|(then, _)| Some(*then) == found.since);
        let placement = earlier.zip(self.odometry.twist()).filter(|_| !is_aided).map(|(earlier, twist)| {
            let earlier = placed.map_or(earlier, |(_, placed)| interpolate(&placed, &earlier, PULL));
            Placement { prior, odom_from_body: earlier * found.earlier_from_later, twist }
        });
        self.placed = placement.as_ref().map(|placement| (time, placement.odom_from_body));
        Some((found, placement))
    }

    /// Whether to match this sweep: it is from the LiDAR in use, or that one has fallen silent.
    fn choose(&mut self, sweep: &Sweep) -> bool {
        let Some(lidar) = self.lidars.get_mut(sweep.sensor) else { return false };
        let mount = sweep.frame_from_body.inverse() * sweep.frame_from_sensor;
        let change = lidar.body_from_sensor.replace(mount).unwrap_or(mount).inverse() * mount;
        let has_moved = change.rotation.angle() + change.translation.vector.norm() > 1e-4;
        // Once is a changed setting, and twice running a joint.
        if std::mem::replace(&mut lidar.has_moved, has_moved) && has_moved {
            lidar.unfit_until = Some(sweep.end.plus_s(UNFIT_S));
        }

        let is_taken =
            sweep.sensor != self.chosen && self.odometry.time().is_some_and(|last| sweep.end.since(last) < LOYALTY_S);
        if is_taken || lidar.unfit_until.is_some_and(|until| sweep.end < until) {
            return false;
        }
        if std::mem::replace(&mut self.chosen, sweep.sensor) != sweep.sensor || has_moved {
            self.odometry.forget();
        }
        true
    }
}

impl Placement {
    /// Fills `placed`, within its own buffers, with the points of `sweep` where they truly were.
    pub fn apply(&self, sweep: &Sweep, placed: &mut Sweep) {
        let half_s = sweep.end.since(sweep.start) / 2.0;
        let frame_from_body = self.odom_from_body * self.twist.after(half_s);
        let origin_m = frame_from_body.translation.vector;
        let (inward, outward) = (
            self.prior.frame_from_body.inverse() * Pose::from(sweep.origin_m),
            Pose::from(-origin_m) * self.odom_from_body,
        );
        let skew = self.twist.less(&self.prior.removed);
        // How fast each point moves by the motion that is still in the sweep.
        let mut rate = Matrix4::zeros();
        rate.fixed_view_mut::<3, 3>(0, 0).copy_from(&skew.radps.cross_matrix());
        rate.fixed_view_mut::<3, 1>(0, 3).copy_from(&skew.mps);
        let rate = outward.to_matrix() * rate * inward.to_matrix();
        let rate = Affine(std::array::from_fn(|row| std::array::from_fn(|column| rate[(row, column)] as f32)));

        let mut points = std::mem::take(&mut placed.points);
        points.resize(sweep.points.len());
        points.t_s.copy_from_slice(&sweep.points.t_s);
        points.intensity.copy_from_slice(&sweep.points.intensity);
        points.ring.copy_from_slice(&sweep.points.ring);
        let maps = [Affine::new(&(outward * inward)), rate];
        vectorised!(
            Simd::detect(),
            carry(&sweep.points, [&mut points.x, &mut points.y, &mut points.z], maps, half_s as f32)
        );
        let mut hidden = std::mem::take(&mut placed.hidden);
        hidden.clone_from(&sweep.hidden);
        *placed = Sweep {
            frame: Frame::Odom,
            origin_m,
            frame_from_body,
            frame_from_sensor: frame_from_body * sweep.frame_from_body.inverse() * sweep.frame_from_sensor,
            velocity_mps: frame_from_body * self.twist.mps,
            points,
            hidden,
            ..*sweep
        };
    }
}

#[inline(always)]
fn carry(from: &Points, [x, y, z]: [&mut [f32]; 3], [middle, rate]: [Affine; 2], middle_s: f32) {
    let sources = from.x.iter().zip(&from.y).zip(&from.z).zip(&from.t_s);
    for (((x, y), z), (((&from_x, &from_y), &from_z), t_s)) in x.iter_mut().zip(y).zip(z).zip(sources) {
        let (at, speed, dt_s) =
            (middle.apply([from_x, from_y, from_z]), rate.apply([from_x, from_y, from_z]), t_s - middle_s);
        (*x, *y, *z) = (at[0] + speed[0] * dt_s, at[1] + speed[1] * dt_s, at[2] + speed[2] * dt_s);
    }
}
