//! An autopilot with RTK that sends only its heartbeat until it is asked for more.

use super::line::{Every, Line, Schedule, Talker, fields};
use super::{GEOID_SEPARATION_M, Placement};
use crate::geometry::{Rotation, Vec3};
use crate::sensors::mavlink::wire::*;

const DELAY_S: f64 = 0.002;
const UPTIME_S: f64 = 90.0;
const POSITION_SIGMA_M: f64 = 0.02;
const ATTITUDE_SIGMA_DEG: f64 = 0.1;
const STREAMS: [u32; 7] =
    [SYSTEM_TIME, GPS_RAW_INT, ATTITUDE, LOCAL_POSITION_NED, GLOBAL_POSITION_INT, ODOMETRY, HIGHRES_IMU];

pub struct Autopilot {
    placement: Placement,
    line: Line,
    finder: Finder,
    messages: Schedule,
    sequence: u8,
}

fn floats(values: [f64; 3]) -> Vec<u8> {
    values.map(|value| (value as f32).to_le_bytes()).concat()
}

fn ned(enu: Vec3) -> Vec<u8> {
    floats([enu.y, enu.x, -enu.z])
}

fn frd(flu: Vec3) -> Vec<u8> {
    floats([flu.x, -flu.y, -flu.z])
}

impl Autopilot {
    pub fn new(placement: Placement) -> Self {
        let messages = Schedule(vec![(HEARTBEAT, Every { next_s: 0.01, period_s: 1.0 })]);
        Self { placement, line: Line::default(), finder: Finder::default(), messages, sequence: 0 }
    }

    fn send(&mut self, t_s: f64, id: u32, payload: &[u8]) {
        self.sequence = self.sequence.wrapping_add(1);
        let len = payload.iter().rposition(|&byte| byte != 0).unwrap_or(0) + 1;
        let header = Header { is_v1: false, sequence: self.sequence, system: 1, component: 1, id };
        header.write(&payload[..len], |frame| self.line.send(t_s + DELAY_S, frame.into()));
    }
}

impl Talker for Autopilot {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.messages.next_s()
    }

    fn measure(&mut self) {
        let Some((id, t_s)) = self.messages.take() else { return };
        let (sensed_s, clock_s) = (self.placement.sensed_s(t_s), self.placement.clock_s(t_s));
        let (solution, truth) = (
            self.placement.solution(sensed_s, POSITION_SIGMA_M, ATTITUDE_SIGMA_DEG),
            self.placement.inertial(sensed_s),
        );
        let (place, velocity, boot_us) =
            (solution.place, solution.velocity_mps, ((clock_s + UPTIME_S) * 1e6).round() as u64);
        let [boot_ms, lat, lon, height_mm, sea_mm] = [
            boot_us as f64 / 1e3,
            place.lat_deg * 1e7,
            place.lon_deg * 1e7,
            place.height_m * 1e3,
            (place.height_m - GEOID_SEPARATION_M) * 1e3,
        ]
        .map(|value| value.round() as i32);
        let [roll, pitch, yaw] = solution.angles_deg().map(f64::to_radians);
        let (position, rates) = (ned(solution.pose.translation.vector), frd(truth.angular_rate_radps));
        let payload = match id {
            HEARTBEAT => vec![vec![0, 0, 0, 0, 2, 12, 0x80, 4, 3]],
            SYSTEM_TIME => {
                vec![fields![self.placement.scene.start_utc_ns / 1000 + (clock_s * 1e6).round() as i64, boot_ms]]
            }
            GPS_RAW_INT => {
                let course = velocity.x.atan2(velocity.y).to_degrees().rem_euclid(360.0);
                let [speed, course] = [velocity.xy().norm(), course].map(|value| (value * 100.0) as u16);
                vec![fields![
                    boot_us, lat, lon, sea_mm, 70u16, 110u16, speed, course, 6u8, 18u8, height_mm, 20u32, 30u32, 50u32
                ]]
            }
            ATTITUDE => vec![fields![boot_ms], floats([roll, pitch, yaw]), rates],
            LOCAL_POSITION_NED => vec![fields![boot_ms], position, ned(velocity)],
            GLOBAL_POSITION_INT => {
                let speed = velocity.map(|speed| (speed * 100.0).round() as i16);
                vec![fields![
                    boot_ms,
                    lat,
                    lon,
                    sea_mm,
                    0i32,
                    speed.y,
                    speed.x,
                    -speed.z,
                    (yaw.to_degrees() * 100.0) as u16
                ]]
            }
            ODOMETRY => {
                let turn = Rotation::from_euler_angles(roll, pitch, yaw);
                let (attitude, unknown) =
                    ([fields![turn.w as f32], floats(turn.imag().into())].concat(), fields![f32::NAN].repeat(42));
                vec![
                    fields![boot_us],
                    position,
                    attitude,
                    frd(solution.pose.rotation.inverse() * velocity),
                    rates,
                    unknown,
                    vec![1, 12],
                ]
            }
            _ => {
                let [force, rate] = [0.03, 0.002].map(|sigma| self.placement.noise.vector(sigma));
                vec![fields![boot_us], frd(truth.specific_force_mps2 + force), frd(truth.angular_rate_radps + rate)]
            }
        };
        self.send(t_s, id, &payload.concat());
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for frame in self.line.frames(bytes, |bytes| self.finder.find(bytes)) {
            let (header, body) = Header::read(&frame);
            let (id, period_s) = (body.f32(0) as u32, f64::from(body.f32(4)) / 1e6);
            match (header.id, body.u16(28), [body.u8(30), body.u8(31)]) {
                (HEARTBEAT, ..) => {}
                (COMMAND_LONG, SET_INTERVAL, [1, 1]) if STREAMS.contains(&id) && period_s >= 0.001 => {
                    self.messages.set(id, Every::after(t_s, period_s));
                    self.send(t_s, COMMAND_ACK, &fields![SET_INTERVAL, 0u8]);
                }
                _ => self.line.complain("a command that it does not know, or for another system"),
            }
        }
    }
}
