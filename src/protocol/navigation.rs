//! Where the vehicle is, and where it should go.

use super::Frame;
use super::wire::{codes, record};

codes! {
    /// How far a pose can be trusted.
    pub enum PoseQuality {
        /// Do not use it.
        Invalid = 0,
        /// Too uncertain to lay sweeps over each other: the maps hold single sweeps.
        Degraded = 1,
        /// The maps accumulate on it.
        Good = 2,
    }
}

record! {
    /// The pose of `body`. Quaternions are x, y, z, w. What is not known is NaN.
    #[derive(Copy)]
    pub struct Pose {
        /// How far it can be trusted.
        quality: PoseQuality,
        /// The sources in use, as the bits [`Pose::GNSS`] and onward.
        sources: u16,
        /// The translation of `odom_from_body`.
        position_m: [f64; 3],
        /// The rotation of `odom_from_body`.
        orientation: [f64; 4],
        /// Along the axes of `odom`.
        velocity_mps: [f32; 3],
        /// About the axes of `body`.
        angular_rate_radps: [f32; 3],
        /// The translation of `map_from_odom`.
        map_from_odom_m: [f64; 3],
        /// The rotation of `map_from_odom`.
        map_from_odom_orientation: [f64; 4],
        /// WGS84 latitude of `body`.
        lat_deg: f64,
        /// WGS84 longitude of `body`.
        lon_deg: f64,
        /// Height of `body` above the ellipsoid.
        height_m: f64,
        /// The origin of `map`: latitude and longitude in degrees, and height in metres.
        origin: [f64; 3],
        /// One sigma east, north and up.
        position_sigma_m: [f32; 3],
        /// One sigma east, north and up.
        velocity_sigma_mps: [f32; 3],
        /// One sigma about east, north and up; the last is the heading's.
        attitude_sigma_rad: [f32; 3],
    }
}

impl Pose {
    /// GNSS position or velocity.
    pub const GNSS: u16 = 1;
    /// An IMU.
    pub const IMU: u16 = 1 << 1;
    /// A heading from two antennas.
    pub const HEADING: u16 = 1 << 2;
    /// A ready solution from an INS or an autopilot.
    pub const INS: u16 = 1 << 3;
    /// Wheel odometry.
    pub const WHEELS: u16 = 1 << 4;
    /// LiDAR odometry.
    pub const LIDAR: u16 = 1 << 5;
    /// The ride-height inclinometer.
    pub const INCLINOMETER: u16 = 1 << 6;
    /// A pose from the user's own system.
    pub const EXTERNAL: u16 = 1 << 7;
}

codes! {
    /// What the planner has to say. Move only on `Following`.
    pub enum PathStatus {
        /// The map or the pose is too old to plan on.
        Stale = 0,
        /// Head for the next waypoint.
        Following = 1,
        /// The goal is reached.
        Arrived = 2,
        /// A route exists, but no part of it is safe to start on now.
        Blocked = 3,
        /// There is no route.
        NoPath = 4,
    }
}

codes! {
    /// Why the vehicle is not to move.
    pub enum PathReason {
        /// It is following the path, or has arrived.
        None = 0,
        /// The goal was cancelled.
        NoGoal = 1,
        /// The goal is inside an obstacle, or too near one for the vehicle to fit.
        GoalInObstacle = 2,
        /// Obstacles close every way to the goal.
        Unreachable = 3,
        /// The vehicle itself touches an obstacle.
        StartInObstacle = 4,
        /// No route has been found yet, and the search goes on.
        Searching = 5,
        /// The way ahead has not been seen free.
        NotSeenFree = 6,
        /// The room that the vehicle needs to stop in has not been seen free. Brake.
        TooFast = 7,
        /// There is no fresh, good pose.
        NoPose = 8,
        /// There is no fresh map.
        NoMap = 9,
        /// The goal is in `map` or geodetic, and the vehicle's place on the Earth is not known.
        NoFix = 10,
        /// It waits for something that moves to clear its way.
        Yielding = 11,
    }
}

record! {
    /// The way to the goal.
    pub struct Path {
        /// What the planner has to say.
        status: PathStatus,
        /// The frame of the positions.
        frame: Frame,
        /// The id that the goal was given with.
        goal_id: u32,
        /// The goal.
        goal_m: [f64; 3],
        /// Where to head now.
        next_m: [f64; 3],
        /// The heading to have there, counter-clockwise from the frame's x.
        next_heading_rad: f32,
        /// What the waypoints are measured from.
        origin_m: [f64; 3],
        /// The whole path.
        waypoints_m: Vec<[f32; 3]>,
        /// Why the status is not `Following` or `Arrived`.
        reason: PathReason,
        /// Whether the way to `next_m` relies on room that the config assumes free, and no sensor has seen.
        is_assumed: bool,
        /// The fastest to go toward `next_m` and still stop in room seen free. Negative in reverse; 0 unless following.
        speed_mps: f32,
    }
}
