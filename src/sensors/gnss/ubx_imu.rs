//! The samples of a u-blox receiver's IMU, which come one value at a time.

use ublox::esf_raw::EsfRawRef;

use crate::geometry::Vec3;
use crate::sensors::bytes::Le;
use crate::sensors::timing::Unwrapped;
use crate::sensors::{DeviceTime, ImuSample, PartialImu, Reading, Sink};

const RAW_TICK_NS: f64 = 39_062.5;
/// The data types of the gyros' x, y and z, then the accelerometers'.
pub const IMU_TYPES: [u8; 6] = [14, 13, 5, 16, 17, 18];

/// An IMU sample that is being put together from its six values.
#[derive(Default)]
struct Parts([Option<f64>; 6]);

impl Parts {
    /// Gives the sample once it is whole. The crate's own scaling loses the sign, so it is done here.
    fn add(&mut self, data_type: u8, field: u32) -> Option<ImuSample> {
        let index = IMU_TYPES.iter().position(|&known| known == data_type)?;
        let count = f64::from((field as i32) << 8 >> 8);
        self.0[index] = Some(if index < 3 { (count / 4096.0).to_radians() } else { count / 1024.0 });
        let [gx, gy, gz, ax, ay, az] = self.0;
        let sample =
            ImuSample { angular_rate_radps: Vec3::new(gx?, gy?, gz?), specific_force_mps2: Vec3::new(ax?, ay?, az?) };
        *self = Self::default();
        Some(sample)
    }
}

#[derive(Default)]
pub struct Imu {
    pub has_given: bool,
    raw_ticks: Unwrapped<24>,
    /// The receiver's running time at tick 0, once raw samples have come.
    raw_origin_ns: Option<i64>,
    measured: Parts,
}

impl Imu {
    pub fn on_raw(&mut self, samples: &EsfRawRef, sink: &mut dyn Sink) {
        let (mut parts, mut last_tag) = (Parts::default(), None);
        for word in samples.data() {
            if last_tag.replace(word.sensor_time_tag) != Some(word.sensor_time_tag) {
                parts = Parts::default();
            }
            let Some(sample) = parts.add(word.data_type, word.data_field) else { continue };
            let ticks_ns = (self.raw_ticks.advance(word.sensor_time_tag) as f64 * RAW_TICK_NS) as i64;
            let origin_ns = *self.raw_origin_ns.get_or_insert(i64::from(samples.msss()) * 1_000_000 - ticks_ns);
            self.has_given = true;
            sink.reading(DeviceTime::Counter(origin_ns + ticks_ns), Reading::Imu(sample));
        }
    }

    /// Gyros and accelerometers come in separate packets, thinned to the rate of the receiver's own filter.
    pub fn on_measured(&mut self, payload: &[u8], sink: &mut dyn Sink) {
        let raw = Le(payload);
        let time = DeviceTime::Counter(i64::from(raw.u32(0)) * 1_000_000);
        let words = payload.get(8..).unwrap_or_default().chunks_exact(4);
        let data_words = words.len().saturating_sub(usize::from(raw.u16(4) & 8 != 0));
        for word in words.take(data_words).map(|word| Le(word).u32(0)) {
            let Some(sample) = self.measured.add((word >> 24) as u8 & 0x3F, word) else { continue };
            self.has_given = true;
            match self.raw_origin_ns {
                Some(_) => sink.partial_imu(time, PartialImu { sample, increments: None, note: "thinned" }),
                None => sink.reading(time, Reading::Imu(sample)),
            }
        }
    }
}
