//! Every kind of recording: first its container and its messages alone, and then through the whole pipeline.

use std::ops::ControlFlow;
use std::path::Path;

use clap::Parser;
use clearway::internals::cli::{Options, Playlist, Selection};
use clearway::internals::formats::{
    Capture, Image, KittiCamera, RosImage, RosKind, RosLens, RosResults, decode_ros, read_messages,
};
use clearway::internals::runtime::Lockstep;
use clearway::internals::sim::devices::emulators;
use clearway::internals::viewer::{Snapshot, draw};
use clearway::protocol::{Message, PoseQuality, decode};

use super::isolated;
use crate::field::bags::{MCAP_MAGIC, bag_chunk, camera_bag, mcap_chunk, packed, room_bag, street_bag, write_kitti};
use crate::support::{config, data, record_scene, scene, write_pcap, write_pcapng};

const SMALL_MAPS: &str = "--range 6 --set indoor.range_m=3 --set terrain.far=false";

#[derive(Parser)]
struct Line {
    #[command(flatten)]
    selection: Selection,
    #[command(flatten)]
    options: Options,
}

/// Does what `replay --png --mcap` does, but sends nothing. Gives the MCAP.
pub fn play(path: &Path, flags: &str) -> anyhow::Result<Vec<u8>> {
    let words =
        ["replay", path.to_str().unwrap()].into_iter().chain(SMALL_MAPS.split(' ')).chain(flags.split_whitespace());
    let Line { selection, options } = Line::parse_from(words);
    let (playlist, (sender, sent)) = (Playlist::open(&selection, &options)?, crossbeam_channel::unbounded());
    let start = |run| {
        let sender = sender.clone();
        Lockstep::new(playlist.config.clone(), run, move |bytes: &[u8]| sender.send(decode(bytes).unwrap()).is_ok())
    };
    playlist.play(start, |_, _, _| Ok(ControlFlow::Continue(())))?;
    let (mut results, mut snapshot) = (RosResults::new(Vec::new()), Snapshot::default());
    for (header, message) in sent.try_iter() {
        if let Message::Pose(pose) = message {
            let is_finite = pose.position_m.iter().chain(&pose.orientation).all(|value| value.is_finite());
            assert!(is_finite || pose.quality == PoseQuality::Invalid, "{pose:?}");
        }
        results.add(&header, message.clone())?;
        snapshot.absorb(&header, message);
    }
    draw(&snapshot, &playlist.config.vehicle);
    Ok(results.finish()?)
}

/// Decodes each message as every type, and says whether any was one.
fn has_messages(path: &Path) -> bool {
    use RosKind::*;
    let mut decoded = 0;
    let _ = read_messages(path, &mut |entry| {
        decoded +=
            [Cloud, Scan, Imu, Fix, Odometry, Transforms].iter().filter_map(|&kind| decode_ros(kind, &entry)).count();
        Ok(ControlFlow::Continue(()))
    });
    decoded > 0
}

/// The records of an MCAP file's data, out of their chunks, where no checksum covers them.
fn unchunked(file: &[u8]) -> Vec<u8> {
    let number = |bytes: &[u8]| u32::from_le_bytes(*bytes.first_chunk().unwrap()) as usize;
    let (mut rest, mut records) = (&file[MCAP_MAGIC.len()..], Vec::new());
    while rest.first().is_some_and(|&opcode| opcode != 0x0F) {
        let record = rest.split_off(..9 + number(&rest[1..])).unwrap();
        match (record[0], record.get(41..44)) {
            (0x06, Some(b"lz4")) => {
                _ = std::io::copy(&mut lz4_flex::frame::FrameDecoder::new(&record[52..]), &mut records)
            }
            (0x06, Some(b"zst")) => {
                _ = std::io::copy(&mut ruzstd::decoding::StreamingDecoder::new(&record[53..]).unwrap(), &mut records);
            }
            (0x06, _) => records.extend(&record[49..]),
            (0x07, _) => {}
            _ => records.extend(record),
        }
    }
    records
}

#[test]
fn ros_containers_and_messages() {
    isolated(|fuzzer| {
        let bag = street_bag(0.25);
        let (first_line, bag_records) = bag.split_at(13);
        let mcap_records = unchunked(&play(&fuzzer.write("a.bag", &bag), "--set colour.enabled=true").unwrap());
        fuzzer.file("a.bag", 20, has_messages);
        fuzzer.write("a.mcap", [MCAP_MAGIC, &mcap_records].concat());
        fuzzer.file("a.mcap", 20, has_messages);
        for method in ["lz4", "bz2", "zstd"] {
            let chunk = bag_chunk(method, 2000, &packed(method, &bag_records[..2000]));
            fuzzer.write("b.bag", [first_line, &chunk].concat());
            fuzzer.file("b.bag", 10, has_messages);
            let chunk = mcap_chunk(method, 9000, &packed(method, &mcap_records[..9000]));
            fuzzer.write("b.mcap", [MCAP_MAGIC, &chunk].concat());
            fuzzer.file("b.mcap", 10, has_messages);
        }
    });
}

/// Looks at each pixel of each picture, and says whether there was a lens too.
fn has_camera(path: &Path) -> bool {
    let (mut colours, mut lenses) = (Vec::new(), 0);
    let _ = read_messages(path, &mut |entry| {
        if let Some(RosImage { picture, .. }) = RosImage::decode(&entry) {
            let pixels = 0..picture.width * picture.height;
            colours.extend(pixels.map(|index| picture.colour_at(index % picture.width, index / picture.width)));
        }
        if let Some(lens) = RosLens::decode(&entry) {
            assert!(lens.raw_from_rectified.coords.iter().all(|value| value.is_finite()));
            lenses += 1;
        }
        Ok(ControlFlow::Continue(()))
    });
    !colours.is_empty() && lenses > 0
}

#[test]
fn ros_cameras() {
    isolated(|fuzzer| {
        fuzzer.write("a.bag", camera_bag());
        fuzzer.file("a.bag", 100, has_camera);
    });
}

#[test]
fn bags_through_the_pipeline() {
    isolated(|fuzzer| {
        for (name, bag) in [("street.bag", street_bag(0.6)), ("room.bag", room_bag(0.6, false))] {
            fuzzer.write(name, bag);
            fuzzer.file(name, 2, |path| play(path, "").is_ok());
        }
    });
}

#[test]
#[ignore = "needs the real recordings"]
fn real_bags_through_the_pipeline() {
    isolated(|fuzzer| {
        let records = unchunked(&std::fs::read(data("scenes/bags/turtlebot4_converted.mcap")).unwrap());
        fuzzer.write("a.mcap", [MCAP_MAGIC, &records[..300_000]].concat());
        fuzzer.file("a.mcap", 2, |path| play(path, "").is_ok());
    });
}

#[test]
fn our_own_recordings_through_the_pipeline() {
    isolated(|fuzzer| {
        let records = unchunked(&std::fs::read("tests/data/recording-v1.mcap").unwrap());
        fuzzer.write("a.mcap", [MCAP_MAGIC, &records[..records.len() / 3]].concat());
        fuzzer.file("a.mcap", 2, |path| play(path, "").is_ok());
    });
}

#[test]
fn captures_and_logs() {
    isolated(|fuzzer| {
        let packets = record_scene("street", "vlp16", 0.01);
        write_pcap(&fuzzer.path("a.pcap"), &packets);
        write_pcapng(&fuzzer.path("a.pcapng"), &packets);
        for name in ["a.pcap", "a.pcapng"] {
            fuzzer
                .file(name, 10, |path| Capture::open(path).is_ok_and(|found| found.is_some_and(|all| all.count() > 0)));
            fuzzer.file(name, 1, |path| play(path, "--sensor vlp16").is_ok());
        }

        let mut devices = emulators(&config("drone", &[]), &scene("village"), 1).unwrap();
        let (autopilot, mut log) = (&mut devices[0], b"# a comment\n".to_vec());
        while autopilot.due_s() < 2.0 {
            let time_us = 1_700_000_000_000_000 + (autopilot.due_s() * 1e6) as u64;
            autopilot.emit(&mut |_, bytes| log.extend(time_us.to_be_bytes().iter().chain(bytes)));
        }
        fuzzer.write("a.tlog", log);
        fuzzer.file("a.tlog", 1, |path| play(path, "--sensor mavlink").is_ok());

        fuzzer.write("tcp.pcap", tcp_capture());
        fuzzer.file("tcp.pcap", 1, |_| fuzzer.command("decode --sensor nmea @/tcp.pcap"));
    });
}

/// NMEA over TCP, with a segment that comes late and one that comes twice.
fn tcp_capture() -> Vec<u8> {
    let text = b"$GPGGA,120000.00,4000.0000,N,00800.0000,E,1,08,0.9,100.0,M,50.0,M,,*66\r\n".repeat(3);
    let mut writer = pcap_file::pcap::PcapWriter::new(Vec::new()).unwrap();
    for segment in [0, 2, 1, 1, 3, 4, 5] {
        let (mut frame, loopback) = (Vec::new(), [127, 0, 0, 1]);
        let builder = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4(loopback, loopback, 64);
        builder
            .tcp(3001, 40_000, 100 + 36 * segment, 999)
            .write(&mut frame, &text[36 * segment as usize..][..36])
            .unwrap();
        let time = std::time::Duration::from_secs(1_700_000_000);
        writer.write_packet(&pcap_file::pcap::PcapPacket::new(time, frame.len() as u32, frame).unwrap()).unwrap();
    }
    writer.into_inner()
}

#[test]
fn kitti_folders() {
    isolated(|fuzzer| {
        let drive = fuzzer.path("drive");
        write_kitti(&drive, 600);
        let rigid = "calib_time: 25-May-2012\nR: 0 -1 0 0 0 -1 1 0 0\nT: -0.8 0.3 -0.8\n";
        fuzzer.write("calib_imu_to_velo.txt", rigid);
        let (times, solution) = ("drive/velodyne_points/timestamps.txt", "drive/oxts/data/0000000005.txt");
        for name in [times, solution, "drive/velodyne_points/data/0000000005.bin", "calib_imu_to_velo.txt"] {
            fuzzer.file(name, 1, |_| play(&drive, "").is_ok());
        }

        let projection = "700 0 600 45 0 700 170 0.2 0 0 1 0.003";
        fuzzer.write("calib_velo_to_cam.txt", rigid);
        fuzzer.write("calib_cam_to_cam.txt", format!("R_rect_00: 1 0 0 0 1 0 0 0 1\nP_rect_02: {projection}\n"));
        fuzzer.write("drive/image_02/timestamps.txt", "2011-09-26 13:04:41.1\n2011-09-26 13:04:41.2\n");
        fuzzer.write("sequence/calib.txt", format!("P2: {projection}\nTr: 0 -1 0 0.1 0 0 -1 0.2 1 0 0 0.3\n"));
        fuzzer.write("sequence/times.txt", "0.0\n1.03e-01\n");
        for name in ["drive/image_02/data/0000000001.png", "sequence/image_2/000001.png"] {
            Image::filled(2, 2, [9; 3]).save_png(&fuzzer.write(name, "")).unwrap();
        }
        let raw = ["calib_velo_to_cam.txt", "calib_cam_to_cam.txt", "drive/image_02/timestamps.txt"]
            .map(|name| (name, "drive"));
        for (name, folder) in
            raw.into_iter().chain(["sequence/calib.txt", "sequence/times.txt"].map(|name| (name, "sequence")))
        {
            fuzzer.file(name, 10, |_| {
                let Ok(Some(camera)) = KittiCamera::open(&fuzzer.path(folder)) else { return false };
                assert!(camera.lidar_from_optical.to_matrix().iter().all(|value| value.is_finite()));
                true
            });
        }
    });
}
