//! What navigation sensors measure, in our conventions: SI units, forward-left-up, east-north-up.

use crate::geometry::{Geodetic, Pose, Rotation, Stamp, Vec3};

/// When a device says that it measured something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DeviceTime {
    /// It does not say: this is the codec's estimate on the host's clock.
    Host(Stamp),
    /// Nanoseconds on its own free-running clock, with the wraps undone.
    Counter(i64),
    /// Nanoseconds since the Unix epoch.
    Utc(i64),
}

/// A reading on the one clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Measurement {
    /// The sensor's place in the config's list.
    pub sensor: usize,
    pub time: Stamp,
    pub reading: Reading,
}

/// All in the sensor's own frame, at the sensor's own place.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Reading {
    Imu(ImuSample),
    Gnss(GnssFix),
    Heading(Heading),
    Attitude(Attitude),
    Ins(InsSolution),
    LocalPose(LocalPose),
    Wheels(WheelMotion),
    RideHeight(RideHeight),
    Joint(JointAngle),
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ImuSample {
    pub angular_rate_radps: Vec3,
    /// +g on z when level and at rest.
    pub specific_force_mps2: Vec3,
}

/// An IMU sample that the estimator cannot use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PartialImu {
    /// NaN where it is not known.
    pub sample: ImuSample,
    /// The changes of angle and of velocity, if that is what the device gave.
    pub increments: Option<[Vec3; 2]>,
    /// What sets it apart.
    pub note: &'static str,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum FixQuality {
    /// The position is not to be used.
    #[default]
    None,
    DeadReckoning,
    Single,
    Differential,
    RtkFloat,
    RtkFixed,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct GnssFix {
    pub quality: FixQuality,
    pub lat_deg: f64,
    pub lon_deg: f64,
    /// Above the ellipsoid.
    pub height_m: Option<f64>,
    /// Above the sea, which is all that some receivers give.
    pub sea_height_m: Option<f64>,
    /// One sigma east, north and up.
    pub sigma_m: Option<Vec3>,
    pub hdop: Option<f64>,
    pub satellites: Option<u8>,
    /// East and north.
    pub velocity_mps: Option<[f64; 2]>,
    pub climb_mps: Option<f64>,
    pub velocity_sigma_mps: Option<f64>,
}

/// The direction of the sensor's x axis, which for two antennas is their baseline.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Heading {
    /// Counter-clockwise from east.
    pub yaw_rad: f64,
    pub sigma_rad: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Attitude {
    pub enu_from_sensor: Rotation,
    /// One sigma of roll, pitch and yaw.
    pub sigma_rad: Option<Vec3>,
}

/// The output of another filter: an INS or an autopilot.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct InsSolution {
    /// False while it aligns, when the figures can be anything.
    pub usable: bool,
    /// The device's own word for its state.
    pub status: &'static str,
    pub position: Geodetic,
    /// True if the device has not said how far the sea is from the ellipsoid, so that the height is above the sea.
    pub is_height_above_sea: bool,
    /// One sigma east, north and up.
    pub position_sigma_m: Option<Vec3>,
    pub velocity_enu_mps: Option<Vec3>,
    pub attitude: Option<Attitude>,
}

/// A pose in some fixed, level frame of the sender's.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LocalPose {
    pub local_from_sensor: Pose,
    /// Along the axes of that frame.
    pub velocity_mps: Option<Vec3>,
    pub position_sigma_m: Option<f64>,
    pub attitude_sigma_rad: Option<f64>,
    /// Changes when that frame jumps.
    pub resets: u8,
    /// True if only the position was measured at this time, and the attitude is carried on from a reading before.
    pub has_borrowed_attitude: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct WheelMotion {
    pub speed_mps: f64,
    pub speed_sigma_mps: Option<f64>,
    pub yaw_rate_radps: Option<f64>,
    pub yaw_rate_sigma_radps: Option<f64>,
}

/// The sensor relative to the road under it, not to gravity.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct RideHeight {
    pub roll_rad: f64,
    /// Positive with the nose down.
    pub pitch_rad: f64,
    pub height_m: f64,
}

impl RideHeight {
    /// Whether a body on its springs could sit so. False for NaN.
    pub fn is_plausible(&self) -> bool {
        self.roll_rad.abs() < 0.5 && self.pitch_rad.abs() < 0.5 && (0.0..5.0).contains(&self.height_m)
    }
}

/// The angle of a joint that carries a laser, about the axis given in that laser's `joint` settings.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct JointAngle {
    pub angle_rad: f64,
    pub rate_radps: Option<f64>,
}
