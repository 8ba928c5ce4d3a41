//! A 10 g STIM300 at 250 Hz, with its data sheet's noise and biases.

use super::{Channel, Emulator, Placement};
use crate::geometry::Vec3;
use crate::sensors::stim300::{GRAVITY_MPS2, checksum};

const PERIOD_S: f64 = 0.004;
const TICKS_PER_S: f64 = 2000.0;
const LATENCY_US: u16 = 500;
const GYRO_BIAS_RADPS: f64 = 4e-4;
const GYRO_NOISE_RADPS_RT_HZ: f64 = 4.4e-5;
const GYRO_WALK_RADPS_RT_S: f64 = 1e-6;
const FORCE_BIAS_MPS2: f64 = 0.01;
const FORCE_NOISE_MPS2_RT_HZ: f64 = 1e-3;
const FORCE_WALK_MPS2_RT_S: f64 = 2e-5;

pub struct Stim300 {
    placement: Placement,
    samples: u64,
    gyro_bias_radps: Vec3,
    force_bias_mps2: Vec3,
    command: Vec<u8>,
    owes_configuration: bool,
}

impl Stim300 {
    pub fn new(mut placement: Placement) -> Self {
        let [gyro_bias_radps, force_bias_mps2] =
            [GYRO_BIAS_RADPS, FORCE_BIAS_MPS2].map(|sigma| placement.noise.vector(sigma));
        Self { placement, samples: 0, gyro_bias_radps, force_bias_mps2, command: Vec::new(), owes_configuration: false }
    }
}

fn sealed(mut datagram: Vec<u8>) -> Vec<u8> {
    datagram.extend(checksum(&datagram));
    datagram
}

impl Emulator for Stim300 {
    fn due_s(&self) -> f64 {
        self.samples as f64 * PERIOD_S + f64::from(LATENCY_US) * 1e-6
    }

    fn emit(&mut self, send: &mut dyn FnMut(Channel, &[u8])) {
        if std::mem::take(&mut self.owes_configuration) {
            let mut configuration = vec![0; 22];
            (configuration[0], configuration[3], configuration[5], configuration[8]) = (0xBC, 0x22, 0x70, 0x70);
            send(Channel::Main, &sealed(configuration));
        }
        let t_s = self.samples as f64 * PERIOD_S;
        let sensed_s = self.placement.sensed_s(t_s);
        let truth = self.placement.inertial(sensed_s);
        let (noise, root_s) = (&mut self.placement.noise, PERIOD_S.sqrt());
        if sensed_s == t_s {
            self.gyro_bias_radps += noise.vector(GYRO_WALK_RADPS_RT_S * root_s);
            self.force_bias_mps2 += noise.vector(FORCE_WALK_MPS2_RT_S * root_s);
        }
        let rate = truth.angular_rate_radps + self.gyro_bias_radps + noise.vector(GYRO_NOISE_RADPS_RT_HZ / root_s);
        let force = truth.specific_force_mps2 + self.force_bias_mps2 + noise.vector(FORCE_NOISE_MPS2_RT_HZ / root_s);

        let mut datagram = vec![0x91];
        for counts in [rate.map(f64::to_degrees) * 16_384.0, force / GRAVITY_MPS2 * 524_288.0] {
            for count in &counts {
                datagram.extend(&(count.round().clamp(-8_388_608.0, 8_388_607.0) as i32).to_be_bytes()[1..]);
            }
            datagram.push(if counts.amax() > 8_388_607.0 { 0x10 } else { 0 });
        }
        datagram.push((self.placement.clock_s(t_s) * TICKS_PER_S).round() as i64 as u8);
        datagram.extend(LATENCY_US.to_be_bytes());
        send(Channel::Main, &sealed(datagram));
        self.samples += 1;
    }

    fn on_bytes(&mut self, bytes: &[u8], _t_s: f64) {
        for &byte in bytes {
            match byte {
                b'\r' => self.owes_configuration |= std::mem::take(&mut self.command) == b"C",
                _ => self.command.push(byte),
            }
        }
    }
}
