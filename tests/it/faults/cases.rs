//! Each kind of sensor, with the company that it needs.

use clearway::protocol::Pose;

/// What must stop while the sensor gives nothing of use.
#[derive(Clone, Copy, PartialEq)]
pub enum Output {
    Maps,
    /// All poses, which have this source.
    Poses(u16),
    /// This source of the poses, which go on.
    Source(u16),
    /// Only its own count of good frames.
    Pictures,
}

#[derive(Clone, Copy)]
pub struct Case {
    /// The kind of the sensor named `victim`, and the rest of its section.
    pub kind: &'static str,
    pub settings: &'static str,
    /// The other sensors' sections.
    pub company: &'static str,
    pub output: Output,
    /// Whether its clock runs long enough for a step to show.
    pub has_clock: bool,
}

const GNSS: &str = "sensors.gnss = { kind = 'nmea', link = '/dev/null', mount.z_m = 1.6 }";
const IMU: &str = "sensors.imu = { kind = 'stim300', link = '/dev/null' }";
const INS: &str = "sensors.ins = { kind = 'novatel', link = '/dev/null' }";
const WHEELS: &str = "sensors.wheels.kind = 'wheel-odometry'";
const SHAFT: &str = "sensors.shaft.kind = 'shaft'";
const MOTOR: &str = "sensors.motor = { kind = 'epos2', device.limits_deg = [-40, 40] }";
const ON_SHAFT: &str = "baud = 500000, mount = { x_m = 2, z_m = 1.9, yaw_deg = 90 }, \
    joint = { sensor = 'shaft', axis = [0, -1, 0] }";
const ON_MOTOR: &str = "mount = { x_m = 3.5, z_m = 0.8, roll_deg = 90 }, joint.sensor = 'motor'";
const LASER_ON_SHAFT: &str = "sensors.laser = { kind = 'lms200', baud = 500000, device.counters = true, \
    mount = { x_m = 2, z_m = 1.9, yaw_deg = 90 }, joint = { sensor = 'victim', axis = [0, -1, 0] } }";
const LASER_ON_MOTOR: &str =
    "sensors.laser = { kind = 'urg', mount = { x_m = 3.5, z_m = 0.8, roll_deg = 90 }, joint.sensor = 'victim' }";
const ON_ROOF: &str = "mount = { x_m = 1, z_m = 1.2 }";

const fn case(kind: &'static str, settings: &'static str, company: &'static str, output: Output) -> Case {
    Case { kind, settings, company, output, has_clock: true }
}

const fn untimed(kind: &'static str, settings: &'static str, company: &'static str, output: Output) -> Case {
    Case { has_clock: false, ..case(kind, settings, company, output) }
}

pub const HDL32E: Case = case("hdl32e", ON_ROOF, "", Output::Maps);
pub const GNSS_WITH_IMU: Case = case("nmea", "", IMU, Output::Source(Pose::GNSS));

pub const CASES: [Case; 19] = [
    case("vlp16", ON_ROOF, GNSS, Output::Maps),
    HDL32E,
    case("vlp32c", ON_ROOF, "", Output::Maps),
    case("ldmrs", "mount = { x_m = 3, z_m = 0.35, pitch_deg = 5 }, device.rate_hz = 12.5", "", Output::Maps),
    untimed("lms200", ON_SHAFT, SHAFT, Output::Maps),
    case("urg", ON_MOTOR, MOTOR, Output::Maps),
    untimed("shaft", "", LASER_ON_SHAFT, Output::Maps),
    untimed("epos2", "device.limits_deg = [-40, 40]", LASER_ON_MOTOR, Output::Maps),
    case("nmea", "", "", Output::Poses(Pose::GNSS)),
    GNSS_WITH_IMU,
    case("ubx", "", WHEELS, Output::Source(Pose::GNSS)),
    untimed("stim300", "", GNSS, Output::Source(Pose::IMU)),
    case("novatel", "", "", Output::Poses(Pose::INS)),
    case("mavlink", "", "", Output::Poses(Pose::INS)),
    untimed("inclinometer", "mount.z_m = 0.4", INS, Output::Source(Pose::INCLINOMETER)),
    untimed("ride-height", "mount.z_m = 0.4", INS, Output::Source(Pose::INCLINOMETER)),
    case("wheel-odometry", "", GNSS, Output::Source(Pose::WHEELS)),
    case("external-pose", "", WHEELS, Output::Source(Pose::EXTERNAL)),
    case("gige", "mount.z_m = 1", "", Output::Pictures),
];

impl Case {
    pub fn config_text(&self) -> String {
        let Self { kind, settings, company, .. } = self;
        let comma = if settings.is_empty() { "" } else { "," };
        format!(
            "version = 1\nsensors.victim = {{ kind = '{kind}'{comma} {settings} }}\n{company}\n\
             odometry.enabled = false\nterrain = {{ range_m = 10, check_mounts = false }}\noutput.health_hz = 10\n"
        )
    }
}
