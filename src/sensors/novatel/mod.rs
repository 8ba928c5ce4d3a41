//! NovAtel OEM6 and OEM7 receivers, with or without SPAN.

mod imu;
pub mod wire;

use self::imu::Imu;
use self::wire::*;
use super::bytes::Le;
use super::framing::{Protocol, Start, framed};
use super::gnss::NO_FIX;
use super::{
    Attitude, Device, DeviceTime, Expected, Family, Fault, FixQuality, GnssFix, Heading, ImuSample, InsSolution,
    PartialImu, Reading, Sink, axes, describe, read_settings,
};
use crate::geometry::{Geodetic, NS_PER_S, Stamp, Vec3};
use crate::setting::settings;

settings! {
    /// A NovAtel receiver. Its mount is where its INS solution applies, with x along the vehicle's forward axis.
    pub struct NovatelSettings {
        /// Replace this port's logs with those that are needed, whenever none come.
        configure: bool = true;
        /// Ask for the INS solution. If false, for GNSS fixes alone.
        ins: bool = true;
        /// Solutions a second: 1, 2, 5, 10, 20, 50 or 100.
        rate_hz: u32 = 50, range(1, 100);
        /// The IMU's type, to ask for its raw samples and scale them. An HG1700-AG58 or HG1930 is `hg1900`.
        imu: Option<Imu> = None;
        /// The IMU's own rate, which turns increments into rates. If left out, the rate of the logs, where that is safe.
        imu_rate_hz: Option<f64> = None, range(1, 2000);
    }
}

pub const DEVICE: Device = Device {
    kind: "novatel",
    family: Family::Navigation,
    link: "/dev/ttyUSB0",
    side_port: None,
    baud: 115_200,
    silence_s: 1.5,
    settings: describe::<NovatelSettings>,
    build: |section| {
        let settings: NovatelSettings = read_settings(section)?;
        if ![1, 2, 5, 10, 20, 50, 100].contains(&settings.rate_hz) {
            return Err("rate_hz must be 1, 2, 5, 10, 20, 50 or 100".into());
        }
        Ok(framed(Novatel { settings, ..Novatel::default() }))
    },
};

pub const GPS_EPOCH_UNIX_S: i64 = 315_964_800;
pub const WEEK_S: i64 = 604_800;
/// GPS time minus UTC from each Unix time on, for as long as the receiver has not said.
const LEAPS: [(i64, i64); 5] =
    [(1_483_228_800, 18), (1_435_708_800, 17), (1_341_100_800, 16), (1_230_768_000, 15), (1_136_073_600, 14)];
/// Before the first of those.
const EARLY_LEAP_S: i64 = 13;
const IMU_FAULTY_OR_ENCRYPTED: u8 = 0b11;
const ASK_AGAIN_S: f64 = 2.5;
/// The short solution has no sigmas, and borrows those of a long one up to this old.
const SIGMA_LIFE_NS: i64 = 3 * NS_PER_S;

#[derive(Default)]
struct Novatel {
    settings: NovatelSettings,
    /// The last solution, or the last request for them.
    heard: Stamp,
    leap_s: Option<i64>,
    last_solution_ns: i64,
    last_solution_id: u16,
    /// When they were given, for the position and for the attitude.
    sigmas: Option<(i64, Vec3, Vec3)>,
    /// The time of the last raw sample, and the step before it.
    last_raw: Option<(i64, f64)>,
    last_corrected_ns: Option<i64>,
}

fn doubles(body: Le, at: usize) -> [f64; 3] {
    [0, 8, 16].map(|offset| body.f64(at + offset))
}

fn enu([north, east, up]: [f64; 3]) -> Vec3 {
    Vec3::new(east, north, up)
}

fn flu([right, forward, up]: [f64; 3]) -> Vec3 {
    Vec3::new(forward, -right, up)
}

/// The place and its height above the sea, as BESTPOS and INSPVAX give them.
fn over_geoid(body: Le) -> (Geodetic, f64) {
    let [lat_deg, lon_deg, sea_m] = doubles(body, 8);
    (Geodetic { lat_deg, lon_deg, height_m: sea_m + f64::from(body.f32(32)) }, sea_m)
}

fn rates([angle, velocity]: [Vec3; 2], rate_hz: f64) -> ImuSample {
    ImuSample { angular_rate_radps: angle * rate_hz, specific_force_mps2: velocity * rate_hz }
}

impl Novatel {
    fn ask(&mut self, now: Stamp, sink: &mut dyn Sink) {
        self.heard = now;
        let NovatelSettings { configure: true, ins, rate_hz, imu, .. } = self.settings else { return };
        let period_s = 1.0 / f64::from(rate_hz);
        let solution = match ins {
            true => format!("LOG INSPVAXB ONTIME 1\r\nLOG INSPVASB ONTIME {period_s}"),
            false => format!("LOG BESTPOSB ONTIME {}", period_s.max(0.05)),
        };
        let raw = if imu.is_some() { "LOG RAWIMUSXB ONNEW\r\n" } else { "" };
        sink.send(format!("\r\nUNLOGALL THISPORT\r\nLOG TIMEB ONTIME 1\r\n{solution}\r\n{raw}").as_bytes());
    }

    fn utc_ns(&self, week: u16, seconds: f64) -> i64 {
        let week_s = GPS_EPOCH_UNIX_S + i64::from(week.min(9999)) * WEEK_S;
        let known = LEAPS.iter().find(|(from_s, leap_s)| (from_s + leap_s - week_s) as f64 <= seconds);
        let leap_s = self.leap_s.or(known.map(|(_, leap_s)| *leap_s)).unwrap_or(EARLY_LEAP_S);
        (week_s - leap_s) * NS_PER_S + (seconds.clamp(0.0, WEEK_S as f64) * 1e6).round() as i64 * 1000
    }

    fn on_position(&self, ns: i64, body: Le, sink: &mut dyn Sink) {
        let ((place, sea_m), quality) = (over_geoid(body), quality(body.u32(4)));
        if body.u32(0) != 0 || quality == FixQuality::None || !place.is_plausible() {
            return sink.fault(NO_FIX);
        }
        let fix = GnssFix {
            quality,
            lat_deg: place.lat_deg,
            lon_deg: place.lon_deg,
            height_m: Some(place.height_m),
            sea_height_m: Some(sea_m),
            sigma_m: Some(enu(body.three_f32(40))),
            satellites: Some(body.u8(65)),
            ..GnssFix::default()
        };
        // Beside an INS solution it would count the same information twice, and at the antenna's place.
        match ns - self.last_solution_ns < SIGMA_LIFE_NS {
            true => sink.aside(DeviceTime::Utc(ns), Reading::Gnss(fix)),
            false => sink.reading(DeviceTime::Utc(ns), Reading::Gnss(fix)),
        }
    }

    fn on_solution(&mut self, id: u16, ns: i64, position: Geodetic, body: Le, sink: &mut dyn Sink) {
        let status = body.u32(if id == INSPVAS { 84 } else { 0 });
        let ([roll, pitch, azimuth], velocity) = (doubles(body, 60), enu(doubles(body, 36)));
        let is_sane = position.is_plausible() && (roll + pitch + azimuth + velocity.sum()).is_finite();
        let usable = matches!(status, HIGH_VARIANCE | SOLUTION_GOOD | SOLUTION_FREE | ALIGNMENT_COMPLETE) && is_sane;
        match status {
            _ if !usable => sink.fault(Fault::Warning("its INS is not aligned; give it open sky and drive straight")),
            HIGH_VARIANCE => sink.fault(Fault::Warning("its INS reports high variance; a few turns will settle it")),
            SOLUTION_FREE => sink.fault(Fault::Warning("its INS is running without GNSS")),
            _ => {}
        }
        let sigmas = self.sigmas.filter(|(then_ns, ..)| (ns - then_ns).abs() < SIGMA_LIFE_NS);
        let enu_from_sensor = axes::attitude([roll, pitch, azimuth].map(f64::to_radians));
        let solution = Reading::Ins(InsSolution {
            usable,
            status: INS_STATUSES.iter().find(|(code, _)| *code == status).map_or("UNKNOWN", |(_, word)| word),
            position,
            is_height_above_sea: false,
            position_sigma_m: sigmas.map(|(_, sigma_m, _)| sigma_m),
            velocity_enu_mps: Some(velocity),
            attitude: Some(Attitude { enu_from_sensor, sigma_rad: sigmas.map(|(.., sigma_rad)| sigma_rad) }),
        });
        // The long log repeats an epoch of the short one.
        let is_known = (0..NS_PER_S).contains(&(self.last_solution_ns - ns));
        if is_known && id != self.last_solution_id || !usable {
            return sink.aside(DeviceTime::Utc(ns), solution);
        }
        (self.last_solution_ns, self.last_solution_id) = (ns, id);
        sink.reading(DeviceTime::Utc(ns), solution);
    }

    fn on_raw(&mut self, ns: i64, stated: Option<Imu>, is_faulty: bool, body: Le, sink: &mut dyn Sink) {
        let Some([angle_rad, velocity_mps]) = self.settings.imu.or(stated).map(Imu::scales) else {
            return sink.fault(Fault::Stale("raw IMU samples cannot be scaled; set device.imu to the IMU's type"));
        };
        if is_faulty {
            return sink.fault(Fault::Warning("its IMU reports an error; check the IMU's cable and supply"));
        }
        let counts = |at: usize| flu([body.i32(at + 8).into(), -f64::from(body.i32(at + 4)), body.i32(at).into()]);
        let (last_ns, step_before_s) = self.last_raw.unwrap_or((i64::MIN, f64::MAX));
        let step_s = Stamp(ns).since(Stamp(last_ns));
        self.last_raw = Some((ns, step_s));
        // A lost log lengthens the step, but not the increment.
        let logged_hz = Some(1.0 / step_s.min(step_before_s)).filter(|rate_hz| (50.0..2500.0).contains(rate_hz));
        if let Some(rate_hz) = self.settings.imu_rate_hz.or(logged_hz) {
            let sample = rates([counts(28) * angle_rad, counts(16) * velocity_mps], rate_hz);
            sink.reading(DeviceTime::Utc(ns), Reading::Imu(sample));
        }
    }

    /// These have gravity taken out, so the estimator has no use for them.
    fn on_corrected(&mut self, ns: i64, samples: Option<u32>, body: Le, sink: &mut dyn Sink) {
        let at = if samples.is_some() { 4 } else { 12 };
        let increments = [flu(doubles(body, at)), flu(doubles(body, at + 24))];
        let step_s = self.last_corrected_ns.replace(ns).map(|last_ns| Stamp(ns).since(Stamp(last_ns)));
        let rate_hz = match (self.settings.imu_rate_hz, samples) {
            (_, Some(0)) => return,
            (Some(rate_hz), samples) => rate_hz / f64::from(samples.unwrap_or(1)),
            (None, Some(_)) => step_s.map_or(f64::NAN, f64::recip),
            // One sample on an OEM6, and a sum on an OEM7.
            (None, None) => f64::NAN,
        };
        let partial =
            PartialImu { sample: rates(increments, rate_hz), increments: Some(increments), note: "without gravity" };
        sink.partial_imu(DeviceTime::Utc(ns), partial);
    }
}

impl Protocol for Novatel {
    const LONGEST: usize = 16_384;
    const GARBAGE: &'static str = "bytes that are not NovAtel logs; check the baud rate";

    fn find(&mut self, bytes: &[u8]) -> Start {
        find(bytes)
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        if frame.starts_with(b"<ERROR") {
            return sink.fault(Fault::Warning(
                "it refused a LOG command; does its model allow device.ins and device.rate_hz?",
            ));
        }
        let mut scratch = [0; 128];
        let Some(Log { id, is_timed, week, seconds, body }) = read(frame, &mut scratch) else { return };
        if matches!(id, INSPVAS | INSPVAX | BESTPOS) {
            self.heard = now;
        }
        if !is_timed || week == 0 {
            return sink.fault(Fault::Warning("it has not found the time yet; check the antenna"));
        }
        let (ns, own_ns) = (self.utc_ns(week, seconds), |week_at| self.utc_ns(body.u16(week_at), body.f64(4)));
        match id {
            TIME if body.u32(40) == 1 => self.leap_s = Some(-body.f64(20).clamp(-99.0, 0.0).round() as i64),
            BESTPOS => self.on_position(ns, body, sink),
            INSPVAS => {
                let [lat_deg, lon_deg, height_m] = doubles(body, 12);
                self.on_solution(id, own_ns(0), Geodetic { lat_deg, lon_deg, height_m }, body, sink);
            }
            INSPVAX => {
                let (sigma_m, sigma_deg) = (enu(body.three_f32(84)), Vec3::from(body.three_f32(108)));
                self.sigmas = (sigma_m.min() > 0.0).then(|| (ns, sigma_m, sigma_deg.map(f64::to_radians)));
                self.on_solution(id, ns, over_geoid(body).0, body, sink);
            }
            HEADING if body.u32(0) == 0 && body.u32(4) != 0 && body.f32(12).is_finite() => {
                let sigma_rad = Some(f64::from(body.f32(24)).to_radians());
                let heading = Heading { yaw_rad: axes::yaw_rad(body.f32(12).into()), sigma_rad };
                sink.reading(DeviceTime::Utc(ns), Reading::Heading(heading));
            }
            RAWIMUS => self.on_raw(own_ns(0), None, false, body, sink),
            RAWIMUSX => {
                self.on_raw(own_ns(2), Imu::stated(body.u8(1)), body.u8(0) & IMU_FAULTY_OR_ENCRYPTED != 0, body, sink)
            }
            CORRIMUDATA => self.on_corrected(own_ns(0), None, body, sink),
            CORRIMUS => self.on_corrected(ns, Some(body.u32(0)), body, sink),
            _ => {}
        }
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        *self = Self { settings: self.settings.clone(), ..Self::default() };
        self.ask(now, sink);
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        if now.since(self.heard) > ASK_AGAIN_S {
            self.ask(now, sink);
        }
    }

    fn expected(&self) -> Expected {
        match self.settings {
            NovatelSettings { configure: true, ins: true, imu: None, rate_hz, .. } => Expected::at(rate_hz.into()),
            _ => Expected::default(),
        }
    }
}
