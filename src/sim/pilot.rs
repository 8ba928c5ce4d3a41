//! A vehicle that is steered by the `pose` and `path` datagrams, and by nothing else.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::Motion;
use crate::geometry::{Pose, Rotation, Vec3, VehicleKind, pose_from};
use crate::protocol::{Header, Message, PathStatus};

const STEP_S: f64 = 0.005;
const GRAVITY_MPS2: f64 = 9.81;
/// The most that it speeds up and slows down by.
const THRUST_MPS2: f64 = 1.5;
const BRAKES_MPS2: f64 = 2.5;
/// How fast its speed follows an order, and its thrust, brakes and steering follow their controller.
const SPEED_LAG_S: f64 = 0.35;
const ACTUATOR_LAG_S: f64 = 0.1;
const ROVER_TURN_RADPS: f64 = 0.6;
/// A rover turns on the spot until it faces this near its waypoint.
const ROVER_AIM_RAD: f64 = 0.08;

/// What the navigation computer asks of the vehicle.
#[derive(Clone, Copy, Default)]
struct Order {
    /// Ahead, to the left and up.
    velocity_mps: Vec3,
    /// A car's curvature, or a rover's rate of turn.
    turn: f64,
    until_s: f64,
}

struct Plant {
    kind: VehicleKind,
    tightest: f64,
    /// The position, and the roll, pitch and yaw, at each step from time 0.
    track: Vec<[Vec3; 2]>,
    /// Along the vehicle's level axes.
    velocity_mps: Vec3,
    acceleration_mps2: Vec3,
    turn: f64,
    order: Order,
    /// The last waypoint and speed that were sent, and when they lapse.
    aim: Option<(Vec3, f64, f64)>,
}

#[derive(Clone)]
pub struct Pilot(Arc<Mutex<Plant>>);

impl Plant {
    fn step(&mut self) {
        let (t_s, [position_m, angles]) = (self.track.len() as f64 * STEP_S, self.track[self.track.len() - 1]);
        let order = if t_s < self.order.until_s { self.order } else { Order::default() };
        let wanted = (order.velocity_mps - self.velocity_mps) / SPEED_LAG_S;
        let most = if wanted.dot(&self.velocity_mps) < 0.0 { BRAKES_MPS2 } else { THRUST_MPS2 };
        self.acceleration_mps2 += (wanted.cap_magnitude(most) - self.acceleration_mps2) * STEP_S / ACTUATOR_LAG_S;
        self.velocity_mps += self.acceleration_mps2 * STEP_S;
        self.turn += (order.turn - self.turn) * STEP_S / ACTUATOR_LAG_S;
        let lean = self.acceleration_mps2.map(|along| (along / GRAVITY_MPS2).atan());
        let angles = match self.kind {
            VehicleKind::Drone => Vec3::new(-lean.y, lean.x, angles.z),
            VehicleKind::Car => angles + Vec3::z() * self.turn * self.velocity_mps.x * STEP_S,
            VehicleKind::Rover => angles + Vec3::z() * self.turn * STEP_S,
        };
        self.track
            .push([position_m + Rotation::from_euler_angles(0.0, 0.0, angles.z) * self.velocity_mps * STEP_S, angles]);
    }

    /// `way_m` is to the waypoint, along the vehicle's level axes.
    fn order_for(&self, way_m: Vec3, speed_mps: f64, until_s: f64) -> Order {
        let bearing_rad = (way_m.y * speed_mps).atan2(way_m.x * speed_mps);
        let (velocity_mps, turn) = match self.kind {
            VehicleKind::Drone => ((way_m / SPEED_LAG_S).cap_magnitude(speed_mps), 0.0),
            VehicleKind::Car => {
                let curvature = 2.0 * way_m.y / way_m.xy().norm_squared().max(0.01);
                (Vec3::x() * speed_mps, curvature.clamp(-self.tightest, self.tightest))
            }
            VehicleKind::Rover => (
                Vec3::x() * if bearing_rad.abs() < ROVER_AIM_RAD { speed_mps } else { 0.0 },
                (3.0 * bearing_rad).clamp(-ROVER_TURN_RADPS, ROVER_TURN_RADPS),
            ),
        };
        Order { velocity_mps, turn, until_s }
    }
}

impl Pilot {
    /// It starts level and at rest.
    pub fn new(kind: VehicleKind, turning_radius_m: f64, position_m: Vec3, yaw_rad: f64) -> Self {
        let (velocity_mps, acceleration_mps2, turn, order, aim) = Default::default();
        let (tightest, track) = (1.0 / turning_radius_m, vec![[position_m, Vec3::z() * yaw_rad]; 4]);
        Self(Arc::new(Mutex::new(Plant { kind, tightest, track, velocity_mps, acceleration_mps2, turn, order, aim })))
    }

    fn plant(&self) -> MutexGuard<'_, Plant> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// A message that arrived at scene time `t_s`. Without a valid pose and a valid path to follow, it brakes.
    pub fn hear(&self, header: &Header, message: &Message, t_s: f64) {
        let (mut plant, until_s) = (self.plant(), t_s + (f64::from(header.valid_us) - f64::from(header.age_us)) * 1e-6);
        match message {
            Message::Path(path) => {
                plant.aim = (path.status == PathStatus::Following)
                    .then(|| (path.next_m.into(), path.speed_mps.into(), until_s));
            }
            Message::Pose(pose) => {
                let yaw_rad = Rotation::new_normalize(pose.orientation.into()).euler_angles().2;
                let order = plant.aim.map(|(next_m, speed_mps, lapses_s)| {
                    let way_m =
                        Rotation::from_euler_angles(0.0, 0.0, -yaw_rad) * (next_m - Vec3::from(pose.position_m));
                    plant.order_for(way_m, speed_mps, until_s.min(lapses_s))
                });
                // A car that brakes holds its wheel.
                let turn = if plant.kind == VehicleKind::Car { plant.turn } else { 0.0 };
                plant.order = order.unwrap_or(Order { turn, until_s, ..Order::default() });
            }
            _ => {}
        }
    }
}

impl Motion for Pilot {
    /// The past is kept, and the future is worked out under the present order. A cubic B-spline joins the steps, so
    /// that an IMU can be differentiated from it.
    fn pose_at(&self, t_s: f64) -> Pose {
        let (mut plant, steps) = (self.plant(), (t_s / STEP_S).max(0.0));
        let (first, u) = (steps as usize, steps.fract());
        while plant.track.len() < first + 4 {
            plant.step();
        }
        let edge = |u: f64| [(1.0 - u).powi(3) / 6.0, 2.0 / 3.0 - u * u * (1.0 - u / 2.0)];
        let ([a, b], [d, c]) = (edge(u), edge(1.0 - u));
        let [position_m, angles] = [0, 1].map(|part| {
            plant.track[first..].iter().zip([a, b, c, d]).map(|(step, weight)| step[part] * weight).sum::<Vec3>()
        });
        pose_from(position_m, Rotation::from_euler_angles(angles.x, angles.y, angles.z))
    }
}
