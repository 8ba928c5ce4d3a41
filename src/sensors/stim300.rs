//! The Sensonor STIM300 IMU.

use crc::{CRC_32_MPEG_2, Crc};

use super::framing::{Protocol, Start, framed};
use super::{
    Device, DeviceTime, Expected, Family, Fault, ImuSample, PartialImu, Reading, Sink, describe, read_settings,
};
use crate::geometry::{Stamp, Vec3};
use crate::setting::{choice, settings};

choice! {
    /// What a sensor's three numbers are.
    pub enum Output {
        /// A rate or an acceleration, plain or averaged.
        Rate = "rate",
        /// The change since the last datagram.
        Increment = "increment",
        /// The sum of all changes, which wraps.
        Integrated = "integrated",
    }
}

settings! {
    /// A STIM300. It is asked for its configuration, and its answer replaces these.
    pub struct Stim300Settings {
        /// What the gyros give.
        gyro_output: Output = Output::Rate;
        /// What the accelerometers give.
        accelerometer_output: Output = Output::Rate;
        /// The accelerometers' range: 5, 10, 30 or 80.
        accelerometer_range_g: u32 = 10, range(5, 80);
    }
}

pub const DEVICE: Device = Device {
    kind: "stim300",
    family: Family::Navigation,
    link: "/dev/ttyUSB0",
    side_port: None,
    baud: 921_600,
    silence_s: 0.5,
    settings: describe::<Stim300Settings>,
    build: |section| {
        let units: Stim300Settings = read_settings(section)?;
        range_bits(units.accelerometer_range_g).ok_or("accelerometer_range_g must be 5, 10, 30 or 80")?;
        Ok(framed(Stim300 { units, clock: Counter::default(), sums: None, asked: None }))
    },
};

pub const GRAVITY_MPS2: f64 = 9.80665;
const TICK_NS: i64 = 500_000;
const WRAP_S: f64 = 0.128;
/// The status bits of an integrity error, of starting up and of a failed channel.
const UNUSABLE: u8 = 0xC8;
const CONFIGURATION: [u8; 2] = [0xBC, 0xBD];

/// The CRC of a datagram, which is taken as if zeros filled its last word.
pub fn checksum(covered: &[u8]) -> [u8; 4] {
    static CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_MPEG_2);
    let mut digest = CRC.digest();
    digest.update(covered);
    digest.update(&[0; 3][..covered.len().wrapping_neg() % 4]);
    digest.finalize().to_be_bytes()
}

/// An acceleration's count is 2 to the minus this, in g.
fn range_bits(range_g: u32) -> Option<i32> {
    [(5, 20), (10, 19), (30, 18), (80, 16)].into_iter().find(|&(known, _)| known == range_g).map(|(_, bits)| bits)
}

/// A data datagram's length, and whether it holds accelerations.
fn layout(id: u8) -> Option<(usize, bool)> {
    let has_extra = match id {
        0x90..=0x94 | 0xA5..=0xA7 => false,
        0x98..=0x9C | 0xAD..=0xAF | 0xF0..=0xF7 => true,
        _ => return None,
    };
    let sensors = 1 + (id & 3).count_ones() as usize;
    let each = if id & 4 == 0 { 10 } else { 17 };
    Some((8 + sensors * each + 4 * usize::from(has_extra), id & 1 == 1))
}

/// Undoes the wraps of the 8-bit counter, which cannot itself show a gap of 128 ms.
#[derive(Default)]
struct Counter {
    last: Option<u8>,
    ns: i64,
    /// The least that arrivals have trailed the counter by: lately, and in the window that began at `window`.
    lag_s: Option<f64>,
    window_lag_s: f64,
    window: Stamp,
}

impl Counter {
    /// The seconds since the datagram before.
    fn advance(&mut self, count: u8, now: Stamp) -> Option<f64> {
        let step_ns = self.last.replace(count).map(|last| i64::from(count.wrapping_sub(last)) * TICK_NS);
        self.ns += step_ns.unwrap_or(0);
        let lag_s = now.since(Stamp(self.ns));
        if self.lag_s.is_none() || lag_s - self.window_lag_s > WRAP_S / 2.0 && self.is_level() {
            (self.window, self.window_lag_s) = (now, lag_s);
        }
        self.window_lag_s = self.window_lag_s.min(lag_s);
        let usual_s = *self.lag_s.get_or_insert(lag_s);
        // Late datagrams soon catch up. A lag that stays is a gap.
        if now.since(self.window) > 2.0 * WRAP_S {
            let lost_s = ((self.window_lag_s - usual_s) / WRAP_S).round().max(0.0) * WRAP_S;
            self.ns += Stamp::from_s(lost_s).0;
            (self.lag_s, self.window, self.window_lag_s) = (Some(self.window_lag_s - lost_s), now, lag_s - lost_s);
        }
        step_ns.map(|ns| Stamp(ns).as_s())
    }

    fn is_level(&self) -> bool {
        self.lag_s.is_some_and(|usual_s| self.window_lag_s - usual_s < WRAP_S / 2.0)
    }
}

struct Stim300 {
    units: Stim300Settings,
    clock: Counter,
    /// The counts of the datagram before and the step before that, for the outputs that are not rates.
    sums: Option<([[i32; 3]; 2], Option<f64>)>,
    /// When the configuration was asked for, and how often, until it comes.
    asked: Option<(Stamp, u8)>,
}

fn counts(block: &[u8]) -> [i32; 3] {
    [0, 3, 6].map(|at| i32::from_be_bytes([block[at], block[at + 1], block[at + 2], 0]) >> 8)
}

fn complaint(status: u8) -> Option<&'static str> {
    [
        (0x80, "it reports an integrity error; power-cycle it"),
        (0x40, "it is starting up"),
        (0x08, "a measuring channel has failed; power-cycle it"),
        (0x10, "it is overloaded; damp its mount against shocks"),
        (0x20, "it is outside its operating conditions; check its supply and temperature"),
    ]
    .into_iter()
    .find_map(|(bit, text)| (status & bit != 0).then_some(text))
}

impl Stim300 {
    fn on_configuration(&mut self, frame: &[u8]) {
        let output = |byte: u8| match byte & 7 {
            1 => Output::Increment,
            3 => Output::Integrated,
            _ => Output::Rate,
        };
        let range_g = [(0, 10), (3, 5), (4, 30), (6, 80)].into_iter().find(|&(code, _)| code == frame[17] >> 4);
        self.units = Stim300Settings {
            gyro_output: output(frame[5]),
            accelerometer_output: output(frame[8]),
            accelerometer_range_g: range_g.map_or(self.units.accelerometer_range_g, |(_, range_g)| range_g),
        };
        self.asked = None;
    }

    fn sample(&mut self, new: [[i32; 3]; 2], step_s: Option<f64>) -> Option<ImuSample> {
        let (old, step_before_s) = self.sums.replace((new, step_s)).unwrap_or((new, None));
        let scaled = |sensor: usize, output: Output, per_rate: f64, per_increment: f64| {
            let counts = Vec3::from(new[sensor].map(f64::from));
            Some(match output {
                Output::Rate => counts * per_rate,
                // A lost datagram lengthens the step, but not the increment.
                Output::Increment => counts * per_increment / step_s?.min(step_before_s.unwrap_or(f64::MAX)),
                Output::Integrated => {
                    let change = |axis: usize, _| f64::from((new[sensor][axis] - old[sensor][axis]) << 8 >> 8);
                    Vec3::from_fn(change) * per_increment / step_s?
                }
            })
        };
        let per_g = 0.5f64.powi(range_bits(self.units.accelerometer_range_g)?);
        Some(ImuSample {
            angular_rate_radps: scaled(0, self.units.gyro_output, 0.5f64.powi(14), 0.5f64.powi(21))?
                .map(f64::to_radians),
            specific_force_mps2: scaled(1, self.units.accelerometer_output, per_g * GRAVITY_MPS2, per_g / 8.0)?,
        })
    }
}

impl Protocol for Stim300 {
    const LONGEST: usize = 64;
    const GARBAGE: &'static str = "datagrams fail their CRC; check the baud rate and the RS-422 polarity";

    fn find(&mut self, bytes: &[u8]) -> Start {
        let len = match bytes[0] {
            b'\r' | b'\n' => return Start::Filler(1),
            // Its part and serial numbers, configuration, errors and trim offsets.
            0xB1 | 0xB3 | 0xB5 | 0xB7 => 20,
            0xBC | 0xBD => 26,
            0xBE | 0xBF => 21,
            0xD1 | 0xD2 => 40,
            id => match layout(id) {
                Some((len, _)) => len,
                None => return Start::Garbage,
            },
        };
        Start::checked(bytes, len, |frame| frame[len - 4..] == checksum(&frame[..len - 4]))
    }

    fn on_frame(&mut self, frame: &[u8], now: Stamp, sink: &mut dyn Sink) {
        if CONFIGURATION.contains(&frame[0]) {
            return self.on_configuration(frame);
        }
        let Some((len, has_accelerations)) = layout(frame[0]) else { return };
        let step_s = self.clock.advance(frame[len - 7], now);
        if step_s == Some(0.0) {
            return sink.fault(Fault::Stale("its counter repeats; power-cycle it"));
        }
        let status = frame[10] | if has_accelerations { frame[20] } else { 0 };
        complaint(status).into_iter().for_each(|text| sink.fault(Fault::Warning(text)));
        // Overloaded or too warm, it is still the best that is known of the motion.
        if status & UNUSABLE != 0 {
            return;
        }
        let forces = if has_accelerations { counts(&frame[11..]) } else { [0; 3] };
        let Some(sample) = self.sample([counts(&frame[1..]), forces], step_s) else { return };
        let time = DeviceTime::Counter(self.clock.ns);
        if has_accelerations {
            sink.reading(time, Reading::Imu(sample));
        } else {
            sink.fault(Fault::Warning("its datagrams hold no accelerations; choose a layout that does"));
            let sample = ImuSample { specific_force_mps2: Vec3::repeat(f64::NAN), ..sample };
            sink.partial_imu(time, PartialImu { sample, increments: None, note: "rates only" });
        }
    }

    fn on_connect(&mut self, now: Stamp, sink: &mut dyn Sink) {
        (self.clock, self.sums, self.asked) = (Counter::default(), None, Some((now, 1)));
        sink.send(b"C\r");
    }

    fn expected(&self) -> Expected {
        Expected { rate_hz: [110.0, 2200.0], limits_rad: None }
    }

    fn on_tick(&mut self, now: Stamp, sink: &mut dyn Sink) {
        // Many are wired to send only, so there may never be an answer.
        if let Some((_, times)) = self.asked.filter(|&(then, times)| times < 3 && now.since(then) > 1.0) {
            self.asked = Some((now, times + 1));
            sink.send(b"C\r");
        }
    }
}
