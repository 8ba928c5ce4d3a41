//! u-blox UBX. Packets with one time of week make one epoch.

use std::f64::consts::PI;

use chrono::NaiveDate;
use ublox::UbxProtocol;
use ublox::nav_pvt::common::{NavPvtFlags, NavPvtValidFlags};
use ublox::nav_pvt::proto27::NavPvtRef;
use ublox::proto27::{PacketRef, Proto27};

pub use super::ubx_imu::IMU_TYPES;
use super::ubx_imu::Imu;
use super::{NO_FIX, UbxSettings};
use crate::geometry::{Geodetic, NS_PER_S, Stamp, Vec3};
use crate::sensors::bytes::Le;
use crate::sensors::framing::Start;
use crate::sensors::{Attitude, DeviceTime, FixQuality, GnssFix, Heading, Reading, Sink, axes};

pub const PVT: [u8; 2] = [0x01, 0x07];
pub const RELPOSNED: [u8; 2] = [0x01, 0x3C];
pub const END_OF_EPOCH: [u8; 2] = [0x01, 0x61];
pub const HPPOSLLH: [u8; 2] = [0x01, 0x14];
pub const ESF_RAW: [u8; 2] = [0x10, 0x03];
pub const SET_MESSAGE_RATE: [u8; 2] = [0x06, 0x01];
const POSLLH: [u8; 2] = [0x01, 0x02];
const STATUS: [u8; 2] = [0x01, 0x03];
const ATT: [u8; 2] = [0x01, 0x05];
const SOL: [u8; 2] = [0x01, 0x06];
const PVAT: [u8; 2] = [0x01, 0x17];
const ESF_MEAS: [u8; 2] = [0x10, 0x02];

const WEEK_NS: i64 = 604_800 * NS_PER_S;
/// Flags of NAV-PVAT; and of NAV-RELPOSNED, for a valid baseline and heading from a base that moves.
const ALL_ANGLES_VALID: u8 = 0x38;
const MOVING_BASE_HEADING: u32 = 0x124;
/// With no solution for this long, the receiver may have restarted and forgotten what it was asked for.
const ASK_AGAIN_S: f64 = 3.0;

fn checksum(covered: &[u8]) -> [u8; 2] {
    covered.iter().fold([0u8; 2], |[a, b], &byte| [a.wrapping_add(byte), b.wrapping_add(a).wrapping_add(byte)])
}

pub fn packet(id: [u8; 2], payload: &[u8]) -> Vec<u8> {
    let covered = [&id, &(payload.len() as u16).to_le_bytes(), payload].concat();
    [&[0xB5, 0x62], &covered[..], &checksum(&covered)].concat()
}

pub fn find(bytes: &[u8]) -> Start {
    Start::before_header(bytes, &[0xB5, 0x62], 6).unwrap_or_else(|| match usize::from(Le(bytes).u16(4)) {
        8193.. => Start::Garbage,
        len => Start::checked(bytes, len + 8, |frame| frame[len + 6..] == checksum(&frame[2..len + 6])),
    })
}

#[derive(Default)]
struct Epoch {
    /// `Some(None)` once the receiver has said that it has no fix.
    solution: Option<Option<GnssFix>>,
    precise: Option<GnssFix>,
    plain: Option<GnssFix>,
    is_plain_invalid: bool,
    attitude: Option<Attitude>,
    heading: Option<Heading>,
}

#[derive(Default)]
pub struct Packets {
    settings: UbxSettings,
    is_solving: bool,
    /// The last solution, or the last request for them.
    heard: Stamp,
    /// The time of week, with the weeks counted on, and when it first came.
    week_time: Option<(i64, Stamp)>,
    utc_minus_week_time_ns: Option<i64>,
    epoch: Epoch,
    imu: Imu,
}

fn place(lat_deg: f64, lon_deg: f64, [height_m, sea_m, level_sigma_m, up_sigma_m]: [f64; 4]) -> Option<GnssFix> {
    let is_real = Geodetic { lat_deg, lon_deg, height_m }.is_plausible() && (lat_deg, lon_deg) != (0.0, 0.0);
    is_real.then(|| GnssFix {
        quality: FixQuality::Single,
        lat_deg,
        lon_deg,
        height_m: Some(height_m),
        sea_height_m: Some(sea_m),
        sigma_m: Some(Vec3::new(level_sigma_m, level_sigma_m, up_sigma_m)),
        ..GnssFix::default()
    })
}

fn solution(pvt: &NavPvtRef) -> Option<GnssFix> {
    let flags = pvt.flags();
    let quality = match pvt.fix_type_raw() {
        _ if !flags.contains(NavPvtFlags::GPS_FIX_OK) || pvt.flags3().invalid_llh() => return None,
        1 => FixQuality::DeadReckoning,
        2..=5 if flags.contains(NavPvtFlags::CARR_SOLN_FIXED) => FixQuality::RtkFixed,
        2..=5 if flags.contains(NavPvtFlags::CARR_SOLN_FLOAT) => FixQuality::RtkFloat,
        2..=5 if flags.contains(NavPvtFlags::DIFF_SOLN) => FixQuality::Differential,
        2..=5 => FixQuality::Single,
        _ => return None,
    };
    let metres = [pvt.height_above_ellipsoid(), pvt.height_msl(), pvt.horizontal_accuracy(), pvt.vertical_accuracy()];
    Some(GnssFix {
        quality,
        satellites: Some(pvt.num_satellites()),
        velocity_mps: Some([pvt.vel_east(), pvt.vel_north()]),
        climb_mps: Some(-pvt.vel_down()),
        velocity_sigma_mps: Some(pvt.speed_accuracy()),
        ..place(pvt.latitude(), pvt.longitude(), metres)?
    })
}

fn utc_ns(pvt: &NavPvtRef) -> Option<i64> {
    let date = NaiveDate::from_ymd_opt(pvt.year().into(), pvt.month().into(), pvt.day().into())
        .filter(|_| pvt.valid().contains(NavPvtValidFlags::VALID_DATE | NavPvtValidFlags::VALID_TIME))?;
    let minute_ns = date.and_hms_opt(pvt.hour().into(), pvt.min().into(), 0)?.and_utc().timestamp_nanos_opt()?;
    minute_ns.checked_add(i64::from(pvt.sec()) * NS_PER_S + i64::from(pvt.nanosec()))
}

/// An accuracy of zero marks an angle that is not known.
fn attitude(angles_deg: [f64; 3], sigma_deg: [f64; 3]) -> Option<Attitude> {
    let sigma_rad = sigma_deg.map(|sigma| if sigma > 0.0 { sigma.to_radians() } else { PI });
    let enu_from_sensor = axes::attitude(angles_deg.map(f64::to_radians));
    (sigma_deg != [0.0; 3]).then_some(Attitude { enu_from_sensor, sigma_rad: Some(sigma_rad.into()) })
}

/// The crate knows one layout of the solution, so the short one and NAV-PVAT are put into it.
fn as_pvt(id: [u8; 2], payload: &[u8]) -> Option<[u8; 92]> {
    let moves: &[(usize, usize, usize)] = match (id, payload.len()) {
        (PVT, 84) => &[(0, 0, 78)],
        (PVT, 92..) => &[(0, 0, 92)],
        (PVAT, 116..) => &[(0, 0, 4), (6, 4, 7), (5, 11, 1), (16, 12, 48), (68, 68, 4)],
        _ => return None,
    };
    let mut pvt = [0; 92];
    moves.iter().for_each(|&(from, to, len)| pvt[to..to + len].copy_from_slice(&payload[from..from + len]));
    Some(pvt)
}

impl Packets {
    pub fn new(settings: UbxSettings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub fn is_solving(&self) -> bool {
        self.is_solving
    }

    pub fn start(&mut self, now: Stamp, sink: &mut dyn Sink) {
        *self = Self::new(self.settings.clone());
        self.ask(now, sink);
    }

    fn ask(&mut self, now: Stamp, sink: &mut dyn Sink) {
        (self.heard, self.is_solving) = (now, false);
        let wanted =
            [PVT, HPPOSLLH, RELPOSNED, ATT, END_OF_EPOCH].into_iter().chain(self.settings.imu.then_some(ESF_RAW));
        for [class, id] in wanted.filter(|_| self.settings.configure) {
            sink.send(&packet(SET_MESSAGE_RATE, &[class, id, 1]));
        }
    }

    pub fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if now.since(self.heard) > ASK_AGAIN_S {
            self.ask(now, sink);
        }
    }

    fn time(&self) -> Option<DeviceTime> {
        let (week_time_ns, arrived) = self.week_time?;
        Some(match self.utc_minus_week_time_ns {
            Some(offset_ns) => DeviceTime::Utc(week_time_ns.saturating_add(offset_ns)),
            // The IMU has the counter, and its clock is another.
            None if self.imu.has_given => DeviceTime::Host(arrived),
            None => DeviceTime::Counter(week_time_ns),
        })
    }

    pub fn flush(&mut self, sink: &mut dyn Sink) {
        let Some(time) = self.time() else { return };
        let epoch = std::mem::take(&mut self.epoch);
        let fix = match (epoch.solution, epoch.precise) {
            (Some(Some(fix)), Some(GnssFix { lat_deg, lon_deg, height_m, sea_height_m, sigma_m, .. })) => {
                Some(GnssFix { lat_deg, lon_deg, height_m, sea_height_m, sigma_m, ..fix })
            }
            (Some(solution), _) => solution,
            (None, precise) => precise.or(epoch.plain).filter(|_| !epoch.is_plain_invalid),
        };
        let readings =
            [fix.map(Reading::Gnss), epoch.attitude.map(Reading::Attitude), epoch.heading.map(Reading::Heading)];
        readings.into_iter().flatten().for_each(|reading| sink.reading(time, reading));
    }

    fn enter_epoch(&mut self, week_time_ms: u32, now: Stamp, sink: &mut dyn Sink) {
        let (stated_ns, last_ns) = (i64::from(week_time_ms) * 1_000_000, self.week_time.map(|(ns, _)| ns));
        let weeks = last_ns.map_or(0, |last_ns| (last_ns - stated_ns + WEEK_NS / 2).div_euclid(WEEK_NS)).clamp(0, 5000);
        let week_time_ns = stated_ns + weeks * WEEK_NS;
        if Some(week_time_ns) != last_ns {
            self.flush(sink);
            self.week_time = Some((week_time_ns, now));
        }
    }

    fn on_solution(&mut self, pvt: &NavPvtRef, now: Stamp, sink: &mut dyn Sink) {
        self.enter_epoch(pvt.itow(), now, sink);
        if let Some((utc_ns, (week_time_ns, _))) = utc_ns(pvt).zip(self.week_time) {
            if let Some(undated @ DeviceTime::Counter(_)) = self.time() {
                sink.utc(undated, utc_ns);
            }
            self.utc_minus_week_time_ns = Some(utc_ns.saturating_sub(week_time_ns));
            sink.clock(DeviceTime::Utc(utc_ns));
        }
        (self.is_solving, self.heard) = (true, now);
        if self.epoch.solution.insert(solution(pvt)).is_none() {
            sink.fault(NO_FIX);
        }
    }

    /// Takes a frame that [`find`] has passed.
    pub fn on_packet(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        let (id, payload) = ([frame[2], frame[3]], &frame[6..frame.len() - 2]);
        let (raw, pvt) = (Le(payload), as_pvt(id, payload));
        let parsed = match (id, &pvt) {
            (_, Some(pvt)) => Proto27::match_packet(PVT[0], PVT[1], pvt),
            (HPPOSLLH | POSLLH | ATT | RELPOSNED | ESF_RAW, _) => Proto27::match_packet(id[0], id[1], payload),
            (END_OF_EPOCH, _) => return self.flush(sink),
            (ESF_MEAS, _) => return self.imu.on_measured(payload, sink),
            (STATUS | SOL, _) => {
                self.enter_epoch(raw.u32(0), now, sink);
                self.epoch.is_plain_invalid = raw.u8(if id == SOL { 11 } else { 5 }) & 1 == 0;
                return;
            }
            _ => return,
        };
        match parsed {
            Ok(PacketRef::NavPvt(pvt)) => {
                self.on_solution(&pvt, now, sink);
                if id == PVAT && raw.u8(25) & ALL_ANGLES_VALID == ALL_ANGLES_VALID {
                    let angles_deg = [72, 76, 80].map(|at| f64::from(raw.i32(at)) * 1e-5);
                    let sigma_deg = [88, 90, 92].map(|at| f64::from(raw.u16(at)) * 0.01);
                    self.epoch.attitude = self.epoch.attitude.or(attitude(angles_deg, sigma_deg));
                }
            }
            Ok(PacketRef::NavHpPosLlh(fine)) if !fine.flags().invalid_llh() => {
                self.enter_epoch(fine.itow(), now, sink);
                // The crate gives the refinements and the accuracies in millimetres.
                let metres = [
                    fine.height_meters() + fine.height_hp_meters() * 1e-3,
                    fine.height_msl() + fine.height_hp_msl() * 1e-3,
                    fine.horizontal_accuracy() * 1e-3,
                    fine.vertical_accuracy() * 1e-3,
                ];
                self.epoch.precise = place(
                    fine.lat_degrees() + fine.lat_hp_degrees(),
                    fine.lon_degrees() + fine.lon_hp_degrees(),
                    metres,
                );
            }
            Ok(PacketRef::NavPosLlh(plain)) => {
                self.enter_epoch(plain.itow(), now, sink);
                (self.is_solving, self.heard) = (true, now);
                let metres = [plain.height_meters(), plain.height_msl(), plain.h_ack(), plain.v_acc()];
                self.epoch.plain = place(plain.lat_degrees(), plain.lon_degrees(), metres).filter(|_| metres[2] < 1e3);
            }
            Ok(PacketRef::NavAtt(att)) => {
                self.enter_epoch(att.itow(), now, sink);
                self.epoch.attitude = attitude(
                    [att.vehicle_roll(), att.vehicle_pitch(), att.vehicle_heading()],
                    [att.vehicle_roll_accuracy(), att.vehicle_pitch_accuracy(), att.vehicle_heading_accuracy()],
                );
            }
            // Only from a base that moves along is the baseline's heading the vehicle's.
            Ok(PacketRef::NavRelPosNed(baseline))
                if baseline.flags_raw() & MOVING_BASE_HEADING == MOVING_BASE_HEADING =>
            {
                self.enter_epoch(baseline.itow(), now, sink);
                let sigma_rad = Some(baseline.acc_heading_degrees().to_radians());
                self.epoch.heading =
                    Some(Heading { yaw_rad: axes::yaw_rad(baseline.rel_pos_heading_degrees()), sigma_rad });
            }
            Ok(PacketRef::EsfRaw(samples)) => self.imu.on_raw(&samples, sink),
            _ => {}
        }
    }
}
