//! An aligned NovAtel SPAN with RTK and a 125 Hz STIM300, which sends only the binary logs that it is asked for.

use super::line::{Every, Line, Schedule, Talker, fields};
use super::{GEOID_SEPARATION_M, Placement};
use crate::geometry::NS_PER_S;
use crate::sensors::novatel::wire::*;
use crate::sensors::novatel::{GPS_EPOCH_UNIX_S, WEEK_S};

const DELAY_S: f64 = 0.003;
const LEAP_S: i64 = 18;
const IMU_PERIOD_S: f64 = 0.008;
const POSITION_SIGMA_M: f32 = 0.02;
const ATTITUDE_SIGMA_DEG: f32 = 0.02;
const LOGS: [(&str, u16); 5] =
    [("BESTPOSB", BESTPOS), ("TIMEB", TIME), ("INSPVASB", INSPVAS), ("INSPVAXB", INSPVAX), ("RAWIMUSXB", RAWIMUSX)];

pub struct Novatel {
    placement: Placement,
    line: Line,
    logs: Schedule,
}

impl Novatel {
    pub fn new(placement: Placement) -> Self {
        Self { placement, line: Line::default(), logs: Schedule::default() }
    }

    fn obey(&mut self, command: &str, t_s: f64) -> Option<()> {
        let (name, period_s) = match command.split_whitespace().collect::<Vec<_>>()[..] {
            ["UNLOGALL"] | ["UNLOGALL", "THISPORT"] => {
                self.logs.0.clear();
                return Some(());
            }
            ["LOG", name @ "RAWIMUSXB", "ONNEW"] => (name, IMU_PERIOD_S),
            ["LOG", name, "ONTIME", period] => {
                (name, period.parse().ok().filter(|s| [0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0].contains(s))?)
            }
            _ => return None,
        };
        self.logs.set(LOGS.iter().find(|(known, _)| *known == name)?.1.into(), Every::after(t_s, period_s));
        Some(())
    }

    fn body(&mut self, id: u16, t_s: f64, week: u16, seconds: f64) -> Vec<u8> {
        let t_s = self.placement.sensed_s(t_s);
        let solution = self.placement.solution(t_s, POSITION_SIGMA_M.into(), ATTITUDE_SIGMA_DEG.into());
        let (place, velocity, [roll, pitch, azimuth]) = (solution.place, solution.velocity_mps, solution.angles_deg());
        let over_geoid =
            fields![place.lat_deg, place.lon_deg, place.height_m - GEOID_SEPARATION_M, GEOID_SEPARATION_M as f32];
        let motion = fields![velocity.y, velocity.x, velocity.z, roll, pitch, azimuth];
        let sigmas = |sigma: f32| fields![sigma, sigma, sigma];
        match id {
            BESTPOS => vec![
                fields![0u32, 50u32],
                over_geoid,
                fields![61u32],
                sigmas(POSITION_SIGMA_M),
                vec![0; 12],
                vec![18, 16, 0, 0, 0, 0, 0, 0],
            ],
            INSPVAS => vec![
                fields![u32::from(week), seconds, place.lat_deg, place.lon_deg, place.height_m],
                motion,
                fields![SOLUTION_GOOD],
            ],
            INSPVAX => {
                let sigmas = [POSITION_SIGMA_M, 0.01, ATTITUDE_SIGMA_DEG].map(sigmas).concat();
                vec![fields![SOLUTION_GOOD, 56u32], over_geoid, motion, sigmas, vec![0; 6]]
            }
            TIME => vec![vec![0; 20], fields![-LEAP_S as f64], vec![0; 12], fields![1u32]],
            _ => {
                let truth = self.placement.inertial(t_s);
                let increments = [
                    truth.specific_force_mps2 * 4_194_304.0,
                    truth.angular_rate_radps.map(f64::to_degrees) * 2_097_152.0,
                ];
                // Up, backward and right.
                let counts = increments
                    .map(|each| (each * IMU_PERIOD_S).map(|count| count.round() as i32))
                    .map(|n| fields![n.z, -n.x, -n.y]);
                vec![fields![0u8, 32u8, week, seconds, 0u32], counts.concat()]
            }
        }
        .concat()
    }
}

impl Talker for Novatel {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.logs.next_s()
    }

    fn measure(&mut self) {
        let Some((id, t_s)) = self.logs.take().map(|(id, t_s)| (id as u16, t_s)) else { return };
        let gps_ms = (self.placement.scene.start_utc_ns / NS_PER_S - GPS_EPOCH_UNIX_S + LEAP_S) * 1000
            + (self.placement.clock_s(t_s) * 1e3).round() as i64;
        let (week, milliseconds) = ((gps_ms / (WEEK_S * 1000)) as u16, (gps_ms % (WEEK_S * 1000)) as u32);
        let body = self.body(id, t_s, week, f64::from(milliseconds) / 1e3);
        let header = match id {
            INSPVAS | RAWIMUSX => fields![0x13u8, body.len() as u8, id, week, milliseconds],
            _ => fields![0x12u8, 28u8, id, 0x2000u16, body.len() as u16, 0u16, 100u8, 180u8, week, milliseconds, 0u64],
        };
        let mut frame = [vec![0xAA, 0x44], header, body].concat();
        frame.extend(checksum(&frame).to_le_bytes());
        self.line.send(t_s + DELAY_S, frame);
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for command in self.line.lines(bytes) {
            let answer = self.obey(&command, t_s).map_or("ERROR:Invalid Message", |()| "OK");
            if answer != "OK" {
                self.line.complain(format!("{command:?} is refused"));
            }
            self.line.send(t_s + DELAY_S, format!("\r\n<{answer}\r\n[COM1]").into());
        }
    }
}
