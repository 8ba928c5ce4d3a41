//! Recordings. [`Playlist`] plays any kind; this file reads captures and logs as the bytes that each link once gave.

mod kitti;
mod logs;
mod own;
mod playlist;
mod ros;
mod streams;
mod tally;

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::ops::ControlFlow;
use std::path::Path;

use anyhow::{Result, bail};

pub use self::playlist::{Playlist, Selection};
pub use self::ros::RosCamera;
use self::tally::Scout;
use crate::config::{Config, Sensor};
use crate::formats::{Capture, Packet};
use crate::geometry::Stamp;
use crate::system::{Address, LinkSpec};

/// How far into a capture to look for the sensors' ports.
const SURVEY_PACKETS: usize = 2000;

/// Some bytes from the sensor at a place in the config's list.
pub struct Chunk<'a> {
    pub sensor: usize,
    pub time: Stamp,
    pub bytes: &'a [u8],
}

/// What times a log of raw bytes is given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pace {
    /// Those of its baud rate.
    Wire,
    /// Those of the device's own clock, which takes decoding it twice.
    Device,
}

fn is_on(link: &LinkSpec, packet: &Packet) -> bool {
    match link.address {
        Address::Udp(address) => {
            [Some(address.port()), link.side_port].contains(&Some(packet.destination_port))
                && packet.tcp_sequence.is_none()
                && link.from.is_none_or(|from| from == packet.source.ip())
        }
        Address::Tcp(address) => packet.tcp_sequence.is_some() && packet.source == address,
        Address::Gige(address) => packet.tcp_sequence.is_none() && packet.source.ip() == address.ip(),
        Address::Serial(_) | Address::Video(..) | Address::Folder(_) => false,
    }
}

/// The senders in a capture that are not this sensor. Their bytes would cut into its frames.
fn strangers(sensor: Sensor, survey: &[Packet]) -> Vec<SocketAddr> {
    let mut scouts = BTreeMap::new();
    for packet in survey.iter().filter(|packet| sensor.device.is_stream() || packet.tcp_sequence.is_some()) {
        let (scout, _) =
            scouts.entry(packet.source).or_insert_with(|| (Scout::new(sensor), packet.tcp_sequence.is_some()));
        scout.feed(&packet.payload, packet.time);
    }
    let counts: Vec<_> =
        scouts.into_iter().map(|(source, (scout, is_tcp))| (source, scout.finish().good, is_tcp)).collect();
    let best = counts.iter().map(|&(_, good, _)| good).max().unwrap_or(0);
    counts
        .into_iter()
        .filter(|&(_, good, is_tcp)| good < best && (is_tcp || good == 0))
        .map(|(source, ..)| source)
        .collect()
}

/// Gives each chunk of a capture, or of a log of one sensor's raw bytes, until `take` has had enough.
pub fn read(path: &Path, config: &Config, take: impl FnMut(Chunk) -> Result<ControlFlow<()>>) -> Result<()> {
    read_at(Pace::Device, path, config, take)
}

pub fn read_at(
    pace: Pace,
    path: &Path,
    config: &Config,
    mut take: impl FnMut(Chunk) -> Result<ControlFlow<()>>,
) -> Result<()> {
    let sensors: Vec<_> = config.sensors().collect();
    let Some(mut capture) = Capture::open(path)? else {
        return match sensors[..] {
            [sensor] if sensor.device.is_stream() => logs::read(path, sensor, pace, take),
            [_] => bail!("{} is not a pcap or pcapng capture", path.display()),
            _ => bail!("{} is not a pcap or pcapng capture; for a log of one sensor, give --sensor", path.display()),
        };
    };
    let links: Vec<_> = sensors.iter().map(|sensor| sensor.link().ok()).collect();
    let owner = |packet: &Packet| links.iter().position(|link| link.as_ref().is_some_and(|link| is_on(link, packet)));
    let mut packets = streams::in_order(capture.by_ref());
    let survey: Vec<_> = packets.by_ref().take(SURVEY_PACKETS).collect();
    // A lone sensor may have been recorded on other ports than the config's.
    let all_but = match sensors[..] {
        [sensor] if survey.iter().all(|packet| owner(packet).is_none()) => Some(strangers(sensor, &survey)),
        _ => None,
    };
    let mut foreign = 0;
    for packet in survey.into_iter().chain(packets) {
        match all_but.as_ref().map_or(owner(&packet), |strangers| (!strangers.contains(&packet.source)).then_some(0)) {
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
