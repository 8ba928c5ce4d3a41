//! Velodyne VLP-16, HDL-32E and VLP-32C: data packets and position packets.

mod clock;
mod head;
pub mod model;
#[cfg(test)]
mod tests;

use std::ops::Range;

use self::clock::HourClock;
use self::head::Head;
use self::model::*;
use super::bytes::Le;
use super::gnss::nmea;
use super::{Codec, Device, DeviceTime, Expected, Family, Fault, Reading, Scan, Sink, describe, read_settings};
use crate::geometry::{NS_PER_S, Stamp};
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

/// Packets so many periods apart have lost some between them. A longer gap may be a sector that is switched off.
const LOSS_PERIODS: Range<f64> = 1.5..4.5;
/// Waking for a packet costs more than decoding it, so they are read in batches of up to this long. The last batch of a
/// sweep is read this much before its end is due, and the packets after that one by one.
const LONGEST_REST_S: f64 = 0.01;
const AWAKE_BEFORE_CUT_S: f64 = 0.001;

struct Velodyne {
    model: Model,
    head: Head,
    use_fixes: bool,
    cut: u32,
    clock: HourClock,
    last_azimuth: Option<u32>,
    last_packet_us: i64,
    mismatched: u32,
    last_sentence_ns: i64,
    can_rest_until: Stamp,
    scan: Scan,
}

fn turned(from: u32, to: u32) -> u32 {
    (to + FULL_TURN - from) % FULL_TURN
}

/// As nearly as stamps in microseconds can show.
fn is_whole(periods: f64) -> bool {
    (periods - periods.round()).abs() < 0.02
}

impl Velodyne {
    fn new(model: Model, settings: &VelodyneSettings) -> Self {
        Self {
            model,
            head: Head::new(model),
            use_fixes: settings.use_fixes,
            cut: (settings.cut_deg * 100.0) as u32 % FULL_TURN,
            clock: HourClock::default(),
            last_azimuth: None,
            last_packet_us: 0,
            mismatched: 0,
            last_sentence_ns: 0,
            can_rest_until: Stamp::default(),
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
        let blocks_per_firing = if packet[RETURN_MODE_AT] == DUAL_RETURN { 2 } else { 1 };
        let rate = self.azimuth_rate(&azimuths, blocks_per_firing)?;
        let packet_us = self
            .clock
            .advance_us(Le(packet).u32(TIME_AT), now)
            .ok_or(Fault::Stale("packets are repeated or out of order; check for a loop in the network"))?;
        let spacing_s = (packet_us - std::mem::replace(&mut self.last_packet_us, packet_us)) as f64 * 1e-6;
        let periods = self.check_model(spacing_s, packet[PRODUCT_AT], blocks_per_firing)?;
        if is_whole(periods) && LOSS_PERIODS.contains(&periods) && self.mismatched == 0 {
            sink.fault(Fault::Warning("packets are lost or spoilt on the way; check the cable and the network"));
        }

        let time = DeviceTime::Counter(packet_us * 1000);
        self.head.turn_at(rate);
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
                self.head.place(&blocks[first], Some(strongest), azimuth, firing_s as f32, &mut self.scan);
            }
            self.head.place(strongest, None, azimuth, firing_s as f32, &mut self.scan);
            self.scan.duration_s = (firing_s + self.head.last_delay_s()) as f32;
            firing_s += self.model.block_period_s();
        }
        sink.scan(time, &self.scan);
        let to_cut_s = f64::from(turned(azimuths[BLOCKS - 1] % FULL_TURN, self.cut)) / rate;
        self.can_rest_until = now.plus_s((to_cut_s - AWAKE_BEFORE_CUT_S).min(LONGEST_REST_S));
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

    /// Gives the spacing in the model's own periods. The product byte can be wrong, so the spacing has the last word.
    fn check_model(&mut self, spacing_s: f64, product_byte: u8, blocks_per_firing: usize) -> Result<f64, Fault> {
        let periods = |model: Model| spacing_s / (model.block_period_s() * (BLOCKS / blocks_per_firing) as f64);
        let seeming = Model::ALL.into_iter().find(|&model| is_whole(periods(model)) && periods(model).round() == 1.0);
        match seeming {
            Some(model) if model == self.model => self.mismatched = 0,
            // A whole number of our own periods could be a loss.
            Some(model) if !is_whole(periods(self.model)) || product_byte == model.product_byte() => {
                self.mismatched = self.mismatched.saturating_add(1);
            }
            _ => {}
        }
        Err(Fault::Wrong(match seeming {
            _ if self.mismatched < MISMATCHED_PACKETS => return Ok(periods(self.model)),
            Some(Model::Vlp16) => "the packets are timed like a VLP-16's; set the kind to vlp16",
            Some(Model::Hdl32e) => "the packets are timed like an HDL-32E's; set the kind to hdl32e",
            Some(Model::Vlp32c) => "the packets are timed like a VLP-32C's; set the kind to vlp32c",
            None => "the packets are timed like another model's; check the kind",
        }))
    }

    fn on_position(&mut self, packet: &[u8], sink: &mut dyn Sink) {
        if packet[THERMAL_STATUS_AT] == 1 && self.model != Model::Hdl32e {
            sink.fault(Fault::Warning("it has shut its lasers down to cool; shade or cool it"));
        }
        let text = packet[SENTENCE_AT..].split(|&byte| matches!(byte, 0 | b'\r' | b'\n')).next().unwrap_or_default();
        let Some((sentence_ns, fix)) = nmea::dated_fix(text) else { return };
        let counter_ns = self.clock.nearest_us(Le(packet).u32(POSITION_TIME_AT)) * 1000;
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

    fn can_rest_until(&self) -> Stamp {
        self.can_rest_until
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
