//! Velodyne VLP-16, HDL-32E and VLP-32C: data packets and position packets.

mod clock;
pub mod model;
#[cfg(test)]
mod tests;

use self::clock::HourClock;
use self::model::*;
use super::gnss::nmea;
use super::{Codec, Device, DeviceTime, Expected, Family, Fault, Reading, Scan, Sink, describe, read_settings};
use crate::geometry::{NS_PER_S, Point, Stamp};
use crate::setting::settings;

settings! {
    /// A Velodyne. Its speed, return mode and field of view are set on its own web page.
    pub struct VelodyneSettings {
        /// The azimuth at which one sweep ends and the next begins, clockwise from the sensor's x.
        cut_deg: f64 = 180.0, range(0, 360);
        /// Use the fixes that position packets relay as a pose source. Their time is always used.
        use_fixes: bool = false;
    }
}

pub const VLP16: Device = Device { kind: "vlp16", build: |section| build(Model::Vlp16, section), ..HDL32E };
pub const VLP32C: Device = Device { kind: "vlp32c", build: |section| build(Model::Vlp32c, section), ..HDL32E };
pub const HDL32E: Device = Device {
    kind: "hdl32e",
    family: Family::Lidar,
    link: "udp://0.0.0.0:2368",
    side_port: Some(8308),
    baud: 0,
    silence_s: 0.5,
    settings: describe::<VelodyneSettings>,
    build: |section| build(Model::Hdl32e, section),
};

fn build(model: Model, section: &toml::Table) -> Result<Box<dyn Codec>, String> {
    Ok(Box::new(Velodyne::new(model, &read_settings(section)?)))
}

/// At 1200 rpm the head turns 0.8° a block. A longer step skips a sector that is switched off.
const LONGEST_STEP: u32 = 200;
/// Packets in a row with another model's spacing before the configured model is disbelieved.
const MISMATCHED_PACKETS: u32 = 8;

/// A [`Beam`] in the form that the inner loop needs.
#[derive(Clone, Copy)]
struct Channel {
    beam: Beam,
    sin_cos_elevation: (f32, f32),
}

struct Velodyne {
    model: Model,
    channels: [Channel; CHANNELS],
    use_fixes: bool,
    cut: u32,
    clock: HourClock,
    last_azimuth: Option<u32>,
    last_packet_us: i64,
    mismatched: u32,
    last_sentence_ns: i64,
    scan: Scan,
}

fn turned(from: u32, to: u32) -> u32 {
    (to + FULL_TURN - from) % FULL_TURN
}

fn radians(azimuth: f64) -> f64 {
    (azimuth / 100.0).to_radians()
}

fn u32_at(packet: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(std::array::from_fn(|byte| packet[offset + byte]))
}

impl Velodyne {
    fn new(model: Model, settings: &VelodyneSettings) -> Self {
        Self {
            model,
            channels: model
                .beams()
                .map(|beam| Channel { beam, sin_cos_elevation: (beam.elevation_rad as f32).sin_cos() }),
            use_fixes: settings.use_fixes,
            cut: (settings.cut_deg * 100.0) as u32 % FULL_TURN,
            clock: HourClock::default(),
            last_azimuth: None,
            last_packet_us: 0,
            mismatched: 0,
            last_sentence_ns: 0,
            scan: Scan::default(),
        }
    }

    fn on_data(&mut self, packet: &[u8], now: Stamp, sink: &mut dyn Sink) -> Result<(), Fault> {
        let blocks = &packet.as_chunks::<BLOCK_BYTES>().0[..BLOCKS];
        let azimuths: [u32; BLOCKS] = std::array::from_fn(|b| u16::from_le_bytes([blocks[b][2], blocks[b][3]]).into());
        if blocks.iter().any(|block| block[..2] != BLOCK_MARKER) || azimuths.iter().any(|&azimuth| azimuth > FULL_TURN)
        {
            return Err(Fault::Wrong("corrupt data packets, or those of a model with over 32 lasers"));
        }
        let blocks_per_firing = if packet[1204] == DUAL_RETURN { 2 } else { 1 };
        let rate = self.azimuth_rate(&azimuths, blocks_per_firing)?;
        let packet_us = self
            .clock
            .advance_us(u32_at(packet, 1200), now)
            .ok_or(Fault::Stale("packets are repeated or out of order; check for a loop in the network"))?;
        self.check_model(packet_us, packet[1205], blocks_per_firing)?;

        let time = DeviceTime::Counter(packet_us * 1000);
        let turns = self
            .channels
            .map(|Channel { beam, .. }| ((radians(rate * beam.delay_s) + beam.azimuth_offset_rad) as f32).sin_cos());
        let mut firing_s = 0.0;
        self.scan.clear();
        for first in (0..BLOCKS).step_by(blocks_per_firing) {
            let azimuth = azimuths[first] % FULL_TURN;
            if let Some(last) = self.last_azimuth.replace(azimuth) {
                let step = turned(last, azimuth);
                if first > 0 && step > LONGEST_STEP && rate > 0.0 {
                    firing_s += f64::from(step) / rate - self.model.block_period_s();
                    // A sweep should be the whole field of view, wherever that points.
                    self.cut = (last + step / 2) % FULL_TURN;
                }
                if (1..=step).contains(&turned(last, self.cut)) {
                    self.scan.ends_sweep = true;
                    sink.scan(time, &self.scan);
                    self.scan.clear();
                }
            }
            let strongest = &blocks[first + blocks_per_firing - 1];
            if blocks_per_firing == 2 {
                self.push_block(&blocks[first], Some(strongest), azimuth, &turns, firing_s as f32);
            }
            self.push_block(strongest, None, azimuth, &turns, firing_s as f32);
            self.scan.duration_s = (firing_s + self.channels[CHANNELS - 1].beam.delay_s) as f32;
            firing_s += self.model.block_period_s();
        }
        sink.scan(time, &self.scan);
        Ok(())
    }

    /// Azimuth units per second, leaving out the step over a sector that is switched off.
    fn azimuth_rate(&self, azimuths: &[u32; BLOCKS], blocks_per_firing: usize) -> Result<f64, Fault> {
        let (mut sum, mut steps, mut jumps) = (0, 0, 0);
        for first in (blocks_per_firing..BLOCKS).step_by(blocks_per_firing) {
            match turned(azimuths[first - blocks_per_firing], azimuths[first]) {
                step @ ..=LONGEST_STEP => (sum, steps) = (sum + step, steps + 1),
                _ => jumps += 1,
            }
        }
        if jumps > 1 {
            return Err(Fault::Wrong("azimuths jump about within a packet; check the cable"));
        }
        Ok(f64::from(sum) / f64::from(steps) / self.model.block_period_s())
    }

    /// The product byte can be wrong, so the spacing of the packets has the last word.
    fn check_model(&mut self, packet_us: i64, product_byte: u8, blocks_per_firing: usize) -> Result<(), Fault> {
        let spacing_s = (packet_us - std::mem::replace(&mut self.last_packet_us, packet_us)) as f64 * 1e-6;
        let packets = |model: Model| spacing_s / (model.block_period_s() * (BLOCKS / blocks_per_firing) as f64);
        let could_be_loss = (packets(self.model) - packets(self.model).round()).abs() < 0.02;
        match Model::ALL.into_iter().find(|&model| (packets(model) - 1.0).abs() < 0.02) {
            Some(model) if model == self.model => self.mismatched = 0,
            Some(model) if !could_be_loss || product_byte == model.product_byte() => {
                self.mismatched = self.mismatched.saturating_add(1);
            }
            _ => {}
        }
        if self.mismatched < MISMATCHED_PACKETS {
            return Ok(());
        }
        Err(Fault::Wrong(match Model::ALL.into_iter().find(|&model| (packets(model) - 1.0).abs() < 0.02) {
            Some(Model::Vlp16) => "the packets are timed like a VLP-16's; set the kind to vlp16",
            Some(Model::Hdl32e) => "the packets are timed like an HDL-32E's; set the kind to hdl32e",
            Some(Model::Vlp32c) => "the packets are timed like a VLP-32C's; set the kind to vlp32c",
            None => "the packets are timed like another model's; check the kind",
        }))
    }

    /// Adds a block's returns, but for those that `twin` repeats.
    fn push_block(
        &mut self,
        block: &[u8; BLOCK_BYTES],
        twin: Option<&[u8; BLOCK_BYTES]>,
        azimuth: u32,
        turns: &[(f32, f32); CHANNELS],
        firing_s: f32,
    ) {
        let (sin_block, cos_block) = (radians(azimuth.into()) as f32).sin_cos();
        let unit_m = self.model.range_unit_m();
        for (index, (channel, &(sin_turn, cos_turn))) in self.channels.iter().zip(turns).enumerate() {
            let distance = |block: &[u8; BLOCK_BYTES]| u16::from_le_bytes([block[4 + 3 * index], block[5 + 3 * index]]);
            if distance(block) == 0 || twin.is_some_and(|twin| distance(twin) == distance(block)) {
                continue;
            }
            let range_m = f32::from(distance(block)) * unit_m;
            let (sin_elevation, cos_elevation) = channel.sin_cos_elevation;
            let level_m = range_m * cos_elevation;
            self.scan.push(Point {
                xyz: [
                    level_m * (cos_block * cos_turn - sin_block * sin_turn),
                    -level_m * (sin_block * cos_turn + cos_block * sin_turn),
                    range_m * sin_elevation + channel.beam.origin_z_m as f32,
                ],
                t_s: firing_s + channel.beam.delay_s as f32,
                intensity: block[6 + 3 * index],
                ring: channel.beam.ring,
            });
        }
    }

    fn on_position(&mut self, packet: &[u8], sink: &mut dyn Sink) {
        if packet[203] == 1 && self.model != Model::Hdl32e {
            sink.fault(Fault::Warning("it has shut its lasers down to cool; shade or cool it"));
        }
        let text = packet[206..].split(|&byte| matches!(byte, 0 | b'\r' | b'\n')).next().unwrap_or_default();
        let Some((sentence_ns, fix)) = nmea::dated_fix(text) else { return };
        let counter_ns = self.clock.nearest_us(u32_at(packet, 198)) * 1000;
        // The sentence has whole seconds and lags. The counter is exact, but only with PPS is it UTC's.
        let hour_ns = HOUR_US * 1000;
        let lag_ns = (counter_ns - sentence_ns + hour_ns / 2).rem_euclid(hour_ns) - hour_ns / 2;
        let is_new = std::mem::replace(&mut self.last_sentence_ns, sentence_ns) != sentence_ns;
        let lag_ns = if lag_ns.abs() < 3 * NS_PER_S { lag_ns } else { 0 };
        if is_new {
            sink.utc(DeviceTime::Counter(counter_ns), sentence_ns + lag_ns);
            if self.use_fixes {
                sink.reading(DeviceTime::Counter(counter_ns - lag_ns), Reading::Gnss(fix));
            }
        }
    }
}

impl Codec for Velodyne {
    fn expected(&self) -> Expected {
        Expected { rate_hz: [4.5, 22.0], limits_rad: None }
    }

    fn on_connect(&mut self, _now: Stamp, _sink: &mut dyn Sink) {
        (self.clock, self.last_azimuth) = Default::default();
    }

    fn on_bytes(&mut self, packet: &[u8], now: Stamp, sink: &mut dyn Sink) {
        match packet.len() {
            DATA_PACKET_BYTES => self.on_data(packet, now, sink).unwrap_or_else(|fault| sink.fault(fault)),
            POSITION_PACKET_BYTES => self.on_position(packet, sink),
            _ => sink.fault(Fault::Wrong("datagrams of the wrong length; is another device sending to this port?")),
        }
    }
}
