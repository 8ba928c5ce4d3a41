//! PX4 and ArduPilot autopilots.

mod payloads;
pub mod wire;

use self::payloads::*;
use self::wire::*;
use super::bytes::Le;
use super::framing::{Protocol, Start, framed};
use super::timing::Unwrapped;
use super::{
    Attitude, Device, DeviceTime, Expected, Family, Fault, ImuSample, InsSolution, LocalPose, Reading, Sink, axes,
    describe, read_settings,
};
use crate::geometry::{Rotation, Stamp, Vec3, pose_from};
use crate::setting::{choice, settings};

choice! {
    /// What an autopilot can tell.
    pub enum Stream {
        Attitude = "attitude",
        LocalPosition = "local_position",
        GlobalPosition = "global_position",
        Odometry = "odometry",
        Gps = "gps",
        Imu = "imu",
    }
}

settings! {
    /// An autopilot.
    pub struct MavlinkSettings {
        /// What the pose is made from: attitude, local_position, global_position, odometry, gps, imu.
        streams: Vec<Stream> = vec![Stream::Attitude, Stream::GlobalPosition];
        /// How often each is asked for, or 0 to ask for nothing. The IMU is asked for four times as often.
        rate_hz: f64 = 50.0, range(0, 200);
        /// The vehicle's system id. If left out, that of the first autopilot heard.
        system_id: Option<u8> = None, range(1, 254);
    }
}

pub const DEVICE: Device = Device {
    kind: "mavlink",
    family: Family::Navigation,
    link: "udp://127.0.0.1:14540",
    side_port: None,
    baud: 921_600,
    silence_s: 1.5,
    settings: describe::<MavlinkSettings>,
    build: |section| Ok(framed(Autopilot { settings: read_settings(section)?, ..Autopilot::default() })),
};

const NOT_AN_AUTOPILOT: u8 = 8;
/// Our component id, our type and our state.
const ONBOARD_COMPUTER: u8 = 191;
const ONBOARD_CONTROLLER: u8 = 18;
const ACTIVE: u8 = 4;
const GROUND_STATION: u8 = 255;
/// The sea is nowhere farther from the ellipsoid.
const MOST_GEOID_M: f64 = 120.0;
/// Its time since boot falls back by more than this only if it has restarted.
const RESTART_S: f64 = 2.0;
const ASK_AGAIN_S: f64 = 3.0;
/// The longest that an attitude is carried to meet a position.
const ATTITUDE_REACH_S: f64 = 0.5;

#[derive(Default)]
struct Autopilot {
    settings: MavlinkSettings,
    finder: Finder,
    /// The header of its heartbeat; and whether that component gives data, so that others' can be left out.
    source: Option<Header>,
    source_gives_data: bool,
    boot_ms: Unwrapped<32>,
    last_boot_ns: i64,
    knows_utc: bool,
    /// The newest attitude, its time and the body's rates then.
    attitude: Option<(i64, Rotation, Vec3)>,
    geoid_m: Option<f64>,
    sequence: u8,
    greeted: Option<Stamp>,
    heard: Stamp,
    asked: Option<Stamp>,
    unanswered: usize,
}

impl Autopilot {
    fn send(&mut self, id: u32, payload: &[u8], sink: &mut dyn Sink) {
        self.sequence = self.sequence.wrapping_add(1);
        let (is_v1, system) = self.source.map_or((false, 1), |source| (source.is_v1, source.system));
        Header { is_v1, sequence: self.sequence, system, component: ONBOARD_COMPUTER, id }
            .write(payload, |frame| sink.send(frame));
    }

    fn ask(&mut self, source: Header, now: Stamp, sink: &mut dyn Sink) {
        let (uses, rate_hz) = (|stream| self.settings.streams.contains(&stream), self.settings.rate_hz);
        let wanted = [
            (SYSTEM_TIME, true, 1.0),
            // This also says how far the sea is from the ellipsoid.
            (GPS_RAW_INT, uses(Stream::Gps) || uses(Stream::GlobalPosition), 5.0),
            (ATTITUDE, uses(Stream::Attitude) || uses(Stream::LocalPosition), rate_hz),
            (LOCAL_POSITION_NED, uses(Stream::LocalPosition), rate_hz),
            (GLOBAL_POSITION_INT, uses(Stream::GlobalPosition), rate_hz),
            (ODOMETRY, uses(Stream::Odometry), rate_hz),
            (HIGHRES_IMU, uses(Stream::Imu), 4.0 * rate_hz),
        ];
        (self.asked, self.unanswered) = (Some(now), 0);
        for (id, _, rate_hz) in wanted.into_iter().filter(|&(_, is_used, _)| is_used && rate_hz > 0.0) {
            let mut command = [0; 33];
            command[..4].copy_from_slice(&(id as f32).to_le_bytes());
            command[4..8].copy_from_slice(&((1e6 / rate_hz) as f32).to_le_bytes());
            command[28..30].copy_from_slice(&SET_INTERVAL.to_le_bytes());
            (command[30], command[31]) = (source.system, source.component);
            self.send(COMMAND_LONG, &command, sink);
            self.unanswered += 1;
        }
    }

    fn on_heartbeat(&mut self, header: Header, now: Stamp, sink: &mut dyn Sink) {
        let source = *self.source.get_or_insert(header);
        if self.asked.is_none_or(|then| self.unanswered > 0 && now.since(then) > ASK_AGAIN_S) {
            self.ask(source, now, sink);
        }
    }

    fn boot_ns(&mut self, milliseconds: u32) -> i64 {
        let ns = self.boot_ms.advance(milliseconds).saturating_mul(1_000_000);
        if Stamp(std::mem::replace(&mut self.last_boot_ns, ns)).since(Stamp(ns)) > RESTART_S {
            // It has restarted, and forgotten what it was asked for.
            (self.asked, self.attitude) = (None, None);
        }
        ns
    }

    fn read(&mut self, id: u32, body: Le) -> Option<(Stream, DeviceTime, Reading)> {
        Some(match id {
            ATTITUDE | ATTITUDE_QUATERNION => {
                let (enu_from_sensor, rates_at) = match id {
                    ATTITUDE => (axes::attitude(body.three_f32(4)), 16),
                    _ => (ours(quaternion(body, 4)?), 20),
                };
                let (ns, rates) = (self.boot_ns(body.u32(0)), axes::flu_from_frd(body.three_f32(rates_at)));
                if !is_finite(&[rates, enu_from_sensor.imag()])
                    || self.attitude.is_some_and(|(last_ns, ..)| last_ns == ns)
                {
                    return None;
                }
                self.attitude = Some((ns, enu_from_sensor, rates));
                (
                    Stream::Attitude,
                    DeviceTime::Counter(ns),
                    Reading::Attitude(Attitude { enu_from_sensor, sigma_rad: None }),
                )
            }
            LOCAL_POSITION_NED => {
                let ns = self.boot_ns(body.u32(0));
                let [position_m, velocity_mps] = [4, 16].map(|at| axes::enu_from_ned(body.three_f32(at)));
                let (attitude_ns, attitude, rates) =
                    self.attitude.filter(|_| is_finite(&[position_m, velocity_mps]))?;
                let ahead_s = Some(Stamp(ns).since(Stamp(attitude_ns))).filter(|s| s.abs() < ATTITUDE_REACH_S)?;
                let local_from_sensor = pose_from(position_m, attitude * Rotation::from_scaled_axis(rates * ahead_s));
                let pose = LocalPose {
                    local_from_sensor,
                    velocity_mps: Some(velocity_mps),
                    has_borrowed_attitude: true,
                    ..LocalPose::default()
                };
                (Stream::LocalPosition, DeviceTime::Counter(ns), Reading::LocalPose(pose))
            }
            GLOBAL_POSITION_INT => {
                let (ns, mut position) = (self.boot_ns(body.u32(0)), place(body, 4)?);
                position.height_m += self.geoid_m.unwrap_or(0.0);
                let solution = InsSolution {
                    usable: true,
                    status: "autopilot",
                    position,
                    is_height_above_sea: self.geoid_m.is_none(),
                    velocity_enu_mps: Some(axes::enu_from_ned([20, 22, 24].map(|at| f64::from(body.i16(at)) / 100.0))),
                    ..InsSolution::default()
                };
                (Stream::GlobalPosition, DeviceTime::Counter(ns), Reading::Ins(solution))
            }
            GPS_RAW_INT => {
                // Some stamp this alone with UTC. Until the two clocks are linked, it keeps to the others'.
                let is_adrift = body.u64(0) > UNIX_US && !self.knows_utc && self.last_boot_ns > 0;
                let time = if is_adrift { DeviceTime::Counter(self.last_boot_ns) } else { time_of(body.u64(0)) };
                let fix = fix(body)?;
                let geoid_m = fix.height_m.zip(fix.sea_height_m).map(|(height_m, sea_m)| height_m - sea_m);
                self.geoid_m = geoid_m.filter(|geoid_m| geoid_m.abs() < MOST_GEOID_M).or(self.geoid_m);
                (Stream::Gps, time, Reading::Gnss(fix))
            }
            ODOMETRY => (Stream::Odometry, time_of(body.u64(0)), Reading::LocalPose(odometry(body)?)),
            // Its last byte numbers the IMU, of which one is enough.
            HIGHRES_IMU if body.u8(62) == 0 => {
                let [specific_force_mps2, angular_rate_radps] =
                    [8, 20].map(|at| axes::flu_from_frd(body.three_f32(at)));
                let sample = is_finite(&[specific_force_mps2, angular_rate_radps])
                    .then_some(ImuSample { angular_rate_radps, specific_force_mps2 })?;
                (Stream::Imu, time_of(body.u64(0)), Reading::Imu(sample))
            }
            _ => return None,
        })
    }
}

impl Protocol for Autopilot {
    const LONGEST: usize = 280;
    const GARBAGE: &'static str = "bytes that are not MAVLink; check the baud rate and the port's protocol";

    fn find(&mut self, bytes: &[u8]) -> Start {
        self.finder.find(bytes)
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let (header, body) = Header::read(frame);
        let system = self.settings.system_id.or(self.source.map(|source| source.system));
        let is_source = self.source.is_some_and(|source| source.component == header.component);
        if system.map_or(header.system == GROUND_STATION, |system| system != header.system)
            || self.source_gives_data && !is_source
        {
            return;
        }
        if now.since(std::mem::replace(&mut self.heard, now)) > ASK_AGAIN_S {
            self.asked = None;
        }
        match header.id {
            HEARTBEAT if body.u8(5) != NOT_AN_AUTOPILOT => self.on_heartbeat(header, now, sink),
            COMMAND_ACK if body.u16(0) == SET_INTERVAL => self.unanswered = self.unanswered.saturating_sub(1),
            SYSTEM_TIME => {
                if let DeviceTime::Utc(utc_ns) = time_of(body.u64(0)) {
                    self.knows_utc = true;
                    sink.utc(DeviceTime::Counter(self.boot_ns(body.u32(8))), utc_ns);
                }
            }
            id => match self.read(id, body) {
                Some((stream, time, reading)) => {
                    self.source_gives_data |= is_source;
                    if self.settings.streams.contains(&stream) {
                        sink.reading(time, reading)
                    } else {
                        sink.aside(time, reading)
                    }
                }
                None if id == GLOBAL_POSITION_INT && self.settings.streams.contains(&Stream::GlobalPosition) => {
                    sink.fault(Fault::Warning("the autopilot has no global position; indoors, use local_position"));
                }
                None if is_not_a_number(id, body) => {
                    sink.fault(Fault::Wrong("its messages hold NaN; check its sensors"))
                }
                None => {}
            },
        }
    }

    fn on_connect(&mut self, _now: Stamp, _sink: &mut dyn Sink) {
        *self = Self { settings: self.settings.clone(), ..Self::default() };
    }

    /// Some autopilots are silent on a port until they hear a heartbeat on it.
    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if self.settings.rate_hz > 0.0 && self.greeted.is_none_or(|then| now.since(then) >= 1.0) {
            self.greeted = Some(now);
            self.send(HEARTBEAT, &[0, 0, 0, 0, ONBOARD_CONTROLLER, NOT_AN_AUTOPILOT, 0, ACTIVE, 3], sink);
        }
    }

    fn expected(&self) -> Expected {
        let is_paced = self.settings.streams.iter().any(|&stream| stream != Stream::Gps);
        let least_hz = if is_paced { 0.8 * self.settings.rate_hz } else { 0.0 };
        Expected { rate_hz: [least_hz.max(0.9), f64::INFINITY], limits_rad: None }
    }
}
