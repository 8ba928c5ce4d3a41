//! Captures of emulated devices.

use std::path::Path;
use std::time::Duration;

use clearway::internals::config::Config;
use clearway::internals::sim::devices::{Channel, emulators};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapPacket, PcapWriter};
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;
use pcap_file::pcapng::{Block, PcapNgWriter};

/// A time, a UDP port and a payload.
pub type Recorded = (Duration, u16, Vec<u8>);

/// What the `car` preset's LiDAR, as a `kind`, sends in the first seconds of a scene.
pub fn record_scene(scene: &str, kind: &str, seconds: f64) -> Vec<Recorded> {
    let mut config = super::config("car", &[("sensors.lidar.kind", kind)]);
    config.sensors.retain(|name, _| name == "lidar");
    record(&config, scene, seconds)
}

/// The same for a config with one Velodyne.
pub fn record(config: &Config, scene: &str, seconds: f64) -> Vec<Recorded> {
    let (mut lidar, mut packets) = (emulators(config, &super::scene(scene), 1).unwrap().remove(0), Vec::new());
    while lidar.due_s() < seconds {
        let time = Duration::from_micros(1_700_000_000_000_000 + (lidar.due_s() * 1e6) as u64);
        lidar.emit(&mut |channel, bytes| {
            packets.push((time, if channel == Channel::Main { 2368 } else { 8308 }, bytes.to_vec()))
        });
    }
    packets
}

fn frame(port: u16, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    let builder =
        etherparse::PacketBuilder::ethernet2([2; 6], [255; 6]).ipv4([127, 0, 0, 1], [127, 0, 0, 1], 64).udp(port, port);
    builder.write(&mut frame, payload).unwrap();
    frame
}

pub fn write_pcap(path: &Path, packets: &[Recorded]) {
    let mut writer = PcapWriter::new(Vec::new()).unwrap();
    for (time, port, payload) in packets {
        let frame = frame(*port, payload);
        writer.write_packet(&PcapPacket::new(*time, frame.len() as u32, frame).unwrap()).unwrap();
    }
    std::fs::write(path, writer.into_inner()).unwrap();
}

pub fn write_pcapng(path: &Path, packets: &[Recorded]) {
    let mut writer = PcapNgWriter::new(Vec::new()).unwrap();
    writer.write_block(&Block::InterfaceDescription(InterfaceDescriptionBlock::new(DataLink::ETHERNET, 0))).unwrap();
    for (time, port, payload) in packets {
        let data = frame(*port, payload);
        let (timestamp, original_len) = (*time, data.len() as u32);
        let block =
            EnhancedPacketBlock { interface_id: 0, timestamp, original_len, data: data.into(), options: Vec::new() };
        writer.write_block(&Block::EnhancedPacket(block)).unwrap();
    }
    std::fs::write(path, writer.into_inner()).unwrap();
}
