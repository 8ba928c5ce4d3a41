//! `decode` and `replay` on recordings of the emulators, in each form that a recording takes.

use std::time::Duration;

use clearway::internals::sensors::{DEVICES, Family};
use pcap_file::pcap::{PcapPacket, PcapWriter};

use super::Pair;
use crate::support::{Consumer, clearway, csv, fails, succeeds, write_pcap};

fn heard(kind: &str) -> Vec<(f64, Vec<u8>)> {
    std::mem::take(&mut Pair::new(kind, "").run(3.0).heard)
}

fn raw(kind: &str) -> Vec<u8> {
    heard(kind).into_iter().flat_map(|(_, bytes)| bytes).collect()
}

fn decode(kind: &str, bytes: &[u8]) -> String {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    succeeds(clearway("decode --sensor").arg(kind).arg(file.path()))
}

#[test]
fn every_kind_is_decoded_and_replayed() {
    let (file, consumer) = (tempfile::NamedTempFile::new().unwrap(), Consumer::new());
    let is_ours = |family| matches!(family, Family::Lidar | Family::Navigation | Family::Joint);
    for device in
        DEVICES.iter().filter(|device| is_ours(device.family) && device.side_port.is_none() && device.kind != "epos2")
    {
        if device.is_stream() {
            std::fs::write(&file, raw(device.kind)).unwrap();
        } else {
            let packets = heard(device.kind).into_iter().map(|(t_s, bytes)| (Duration::from_secs_f64(t_s), 9, bytes));
            write_pcap(file.path(), &packets.collect::<Vec<_>>());
        }
        assert!(
            succeeds(clearway("decode --sensor").arg(device.kind).arg(file.path())).lines().count() > 25,
            "{}",
            device.kind
        );
        let replay = format!("replay --json --speed max --output {} --sensor {}", consumer.address, device.kind);
        let report: serde_json::Value = serde_json::from_str(&succeeds(clearway(&replay).arg(file.path()))).unwrap();
        assert_eq!(report["maps"].as_u64().unwrap() > 0, device.family == Family::Lidar, "{}", device.kind);
        // A log of raw bytes is played at the pace of the device's own clock.
        if ["nmea", "ubx", "novatel", "stim300", "ldmrs", "mavlink"].contains(&device.kind) {
            assert!((2.6..3.2).contains(&report["seconds"].as_f64().unwrap()), "{}: {report}", device.kind);
        }
    }
    std::fs::write(&file, raw("stim300")).unwrap();
    assert!(fails(clearway("decode --sensor ubx").arg(file.path()), 1).contains("holds no ubx data"));
}

#[test]
fn rows_from_before_the_first_date_get_it_too_and_comments_are_skipped() {
    let text = String::from_utf8(raw("nmea")).unwrap();
    let lines = text.lines().enumerate().filter(|(index, line)| *index > 90 || !line.contains("RMC"));
    let log: String = lines.map(|(_, line)| format!("{line}\n")).collect();
    let decoded = decode("nmea", format!("# Name: a receiver\n# {}\n{log}", text.lines().nth(101).unwrap()).as_bytes());
    let times: Vec<f64> = csv(&decoded).iter().map(|row| row["t"].parse().unwrap()).collect();
    assert!(times.len() >= 30 && times[0] == 1_767_225_598.0);
    assert!(times.windows(2).all(|pair| (pair[1] - pair[0] - 0.1).abs() < 1e-5));
}

#[test]
fn a_tlog_gives_the_same_rows_as_its_frames_alone() {
    let stamped = |(t_s, frame): (f64, Vec<u8>)| {
        [(1_700_000_000_000_000 + (t_s * 1e6) as u64).to_be_bytes().into(), frame].concat()
    };
    let tlog: Vec<_> = heard("mavlink").into_iter().flat_map(stamped).collect();
    assert_eq!(decode("mavlink", &tlog), decode("mavlink", &raw("mavlink")));
}

#[test]
fn a_tcp_capture_is_put_in_order_without_its_repeats_or_the_hosts_side() {
    let (stream, mut writer) = (raw("novatel"), PcapWriter::new(Vec::new()).unwrap());
    let mut order: Vec<_> = (0..stream.len()).step_by(70).collect();
    order.swap(20, 22);
    order.insert(40, order[35]);
    for (index, at) in order.into_iter().enumerate() {
        let segments = [([3001, 50_000], &stream[at..stream.len().min(at + 70)]), ([50_000, 3001], b"LOG VERSION\r\n")];
        for ([from, to], payload) in segments {
            let (mut frame, sequence) = (Vec::new(), (u32::MAX - 999).wrapping_add(at as u32));
            let builder = etherparse::PacketBuilder::ethernet2([2; 6], [4; 6]).ipv4([127, 0, 0, 1], [127, 0, 0, 1], 64);
            builder.tcp(from, to, sequence, 1000).write(&mut frame, payload).unwrap();
            writer
                .write_packet(&PcapPacket::new(Duration::from_millis(index as u64), frame.len() as u32, frame).unwrap())
                .unwrap();
        }
    }
    assert_eq!(decode("novatel", &writer.into_inner()), decode("novatel", &stream));
}
