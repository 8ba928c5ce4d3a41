//! Reads a recording as the bytes that each sensor's link once gave.

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Context, Result, bail};

use crate::config::{Config, Sensor};
use crate::formats::{Capture, Packet};
use crate::geometry::Stamp;
use crate::system::Address;

/// How far into a capture to look for the sensors' ports.
const SURVEY_PACKETS: usize = 2000;
const STREAM_PIECE_BYTES: usize = 64;

/// Some bytes from the sensor at a place in the config's list.
pub struct Chunk<'a> {
    pub sensor: usize,
    pub time: Stamp,
    pub bytes: &'a [u8],
}

fn listens_for(sensor: Sensor, packet: &Packet) -> bool {
    sensor.link().is_ok_and(|link| match link.address {
        Address::Udp(address) => [Some(address.port()), link.side_port].contains(&Some(packet.destination_port)),
        Address::Serial(_) => false,
    })
}

/// Gives each chunk of a capture, or of a log of one sensor's raw bytes, until `take` has had enough.
pub fn read(path: &Path, config: &Config, mut take: impl FnMut(Chunk) -> Result<ControlFlow<()>>) -> Result<()> {
    let sensors: Vec<_> = config.sensors().collect();
    let Some(mut capture) = Capture::open(path)? else {
        return match sensors[..] {
            [sensor] if sensor.device.baud > 0 => read_stream(path, sensor, take),
            _ => bail!("{} is not a pcap or pcapng capture", path.display()),
        };
    };
    let survey: Vec<_> = capture.by_ref().take(SURVEY_PACKETS).collect();
    // A lone sensor may have been recorded on other ports than the config's.
    let takes_all = matches!(sensors[..], [sensor] if !survey.iter().any(|packet| listens_for(sensor, packet)));
    let mut foreign = 0;
    for packet in survey.into_iter().chain(capture.by_ref()) {
        match sensors.iter().position(|&sensor| takes_all || listens_for(sensor, &packet)) {
            Some(sensor) if take(Chunk { sensor, time: packet.time, bytes: &packet.payload })?.is_break() => {
                return Ok(());
            }
            Some(_) => {}
            None => foreign += 1,
        }
    }
    if foreign + capture.skipped > 0 {
        tracing::warn!("{}: skipped {} packets that are for no sensor", path.display(), foreign + capture.skipped);
    }
    if capture.is_cut_short {
        tracing::warn!("{}: a packet is cut off or corrupt; all before it were read", path.display());
    }
    Ok(())
}

/// A raw log has no times, so its bytes are taken to have come back to back.
fn read_stream(path: &Path, sensor: Sensor, mut take: impl FnMut(Chunk) -> Result<ControlFlow<()>>) -> Result<()> {
    let unreadable = || format!("cannot read {}", path.display());
    let mut file = std::io::BufReader::new(File::open(path).with_context(unreadable)?);
    let byte_s = 10.0 / f64::from(sensor.settings.baud.unwrap_or(sensor.device.baud));
    let (mut piece, mut time) = ([0; STREAM_PIECE_BYTES], Stamp::default());
    loop {
        let len = file.read(&mut piece).with_context(unreadable)?;
        time = time.plus_s(len as f64 * byte_s);
        if len == 0 || take(Chunk { sensor: 0, time, bytes: &piece[..len] })?.is_break() {
            return Ok(());
        }
    }
}
