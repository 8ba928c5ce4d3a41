//! A u-blox RTK receiver at 10 Hz, with a moving base and an IMU. It sends a packet only once that is switched on.

use chrono::{DateTime, Datelike, Timelike};

use super::line::{Every, Line, Talker, fields};
use super::{GEOID_SEPARATION_M, Placement};
use crate::geometry::Stamp;
use crate::sensors::gnss::ubx::*;

const PERIOD_S: f64 = 0.1;
const DELAY_S: f64 = 0.003;
const SIGMA_M: f64 = 0.014;
const HEADING_SIGMA_DEG: f64 = 0.2;

pub struct Ublox {
    placement: Placement,
    line: Line,
    epochs: Every,
    enabled: Vec<[u8; 2]>,
}

impl Ublox {
    pub fn new(placement: Placement) -> Self {
        Self { placement, line: Line::default(), epochs: Every::after(0.0, PERIOD_S), enabled: Vec::new() }
    }

    /// The ten samples up to `t_s`.
    fn raw_samples(&mut self, t_s: f64) -> Vec<u8> {
        let mut payload = fields![(self.placement.clock_s(t_s) * 1e3) as u32];
        for sample_s in (0..10).rev().map(|back| t_s - 0.01 * f64::from(back)) {
            let (sensed_s, clock_s) = (self.placement.sensed_s(sample_s), self.placement.clock_s(sample_s));
            let (truth, noise) = (self.placement.inertial(sensed_s), &mut self.placement.noise);
            let rate = (truth.angular_rate_radps + noise.vector(1e-3)).map(f64::to_degrees) * 4096.0;
            let force = (truth.specific_force_mps2 + noise.vector(0.015)) * 1024.0;
            for (count, data_type) in rate.iter().chain(&force).zip(IMU_TYPES) {
                let tag = (clock_s * 25_600.0).round() as u32 & 0xFF_FFFF;
                payload.extend(fields![count.round() as i32 as u32 & 0xFF_FFFF | u32::from(data_type) << 24, tag]);
            }
        }
        payload
    }
}

impl Talker for Ublox {
    fn line(&mut self) -> &mut Line {
        &mut self.line
    }

    fn next_s(&self) -> f64 {
        self.epochs.next_s
    }

    fn measure(&mut self) {
        let t_s = self.epochs.take();
        let (sensed_s, clock_s) = (self.placement.sensed_s(t_s), self.placement.clock_s(t_s));
        let solution = self.placement.solution(sensed_s, SIGMA_M, HEADING_SIGMA_DEG);
        let (place, velocity) = (solution.place, solution.velocity_mps.map(|speed| (speed * 1e3).round() as i32));
        let utc = DateTime::from_timestamp_nanos(self.placement.scene.start_utc_ns + Stamp::from_s(clock_s).0);
        // GPS weeks begin three days after Unix ones, and 18 s ahead of UTC.
        let week_ms = (utc.timestamp_millis() + 18_000 - 259_200_000).rem_euclid(604_800_000) as u32;
        let fine = [
            place.lon_deg * 1e7,
            place.lat_deg * 1e7,
            place.height_m * 1e3,
            (place.height_m - GEOID_SEPARATION_M) * 1e3,
        ];
        let coarse = fine.map(|value| fields![value.round() as i32]).concat();
        let rests = [0, 1, 2, 3]
            .map(|at| ((fine[at] - fine[at].round()) * if at < 2 { 100.0 } else { 10.0 }).round() as i8 as u8);
        let (sigma_mm, clock) =
            ((SIGMA_M * 1e3) as u32, [utc.month(), utc.day(), utc.hour(), utc.minute(), utc.second(), 7]);
        let pvt = [
            fields![week_ms, utc.year() as u16],
            clock.map(|part| part as u8).into(),
            fields![20u32, utc.nanosecond(), 3u8, 0x83u8, 0u8, 18u8],
            coarse.clone(),
            fields![sigma_mm, sigma_mm, velocity.y, velocity.x, -velocity.z, 0u64, 30u32, 0u32, 0u128],
        ];
        let heading = (solution.angles_deg()[2] * 1e5) as i32;
        let packets = [
            (PVT, pvt.concat()),
            (HPPOSLLH, [fields![0u32, week_ms], coarse, rests.into(), fields![sigma_mm * 10, sigma_mm * 10]].concat()),
            (
                RELPOSNED,
                fields![1u32, week_ms, 0u128, heading, 0u128, 0u64, (HEADING_SIGMA_DEG * 1e5) as u32, 0u32, 0x137u32],
            ),
            (END_OF_EPOCH, fields![week_ms]),
            (ESF_RAW, self.raw_samples(t_s)),
        ];
        let sent = packets.iter().filter(|(id, _)| self.enabled.contains(id));
        let burst: Vec<_> = sent.flat_map(|(id, payload)| packet(*id, payload)).collect();
        if !burst.is_empty() {
            self.line.send(t_s + DELAY_S, burst);
        }
    }

    fn on_bytes(&mut self, bytes: &[u8], t_s: f64) {
        for frame in self.line.frames(bytes, find) {
            match frame[6..frame.len() - 2] {
                [class, id, rate] if frame[2..4] == SET_MESSAGE_RATE => {
                    self.enabled.retain(|known| *known != [class, id]);
                    self.enabled.extend((rate > 0).then_some([class, id]));
                    self.line.send(t_s + DELAY_S, packet([0x05, 0x01], &SET_MESSAGE_RATE));
                }
                _ => self.line.complain("a packet that it does not know"),
            }
        }
    }
}
