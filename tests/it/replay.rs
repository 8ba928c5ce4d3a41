//! `replay` and `decode` on captures of the emulators.

use std::path::Path;

use clearway::protocol::{Frame, Grid, Header, Layer, Message, decode};

use crate::support::{Consumer, clearway, fails, record_scene, succeeds, write_pcap, write_pcapng};

pub fn replay(capture: &Path, arguments: &str) -> Vec<Vec<u8>> {
    let consumer = Consumer::new();
    succeeds(clearway(&format!("replay --speed max --output {} {arguments}", consumer.address)).arg(capture));
    consumer.drain()
}

fn tiles(datagrams: &[Vec<u8>]) -> Vec<(Header, Grid)> {
    tiles_of(Layer::Terrain, datagrams)
}

pub fn tiles_of(layer: Layer, datagrams: &[Vec<u8>]) -> Vec<(Header, Grid)> {
    let tile = |datagram: &Vec<u8>| match decode(datagram).unwrap() {
        (header, Message::Grid(tile)) if tile.layer == layer => Some((header, tile)),
        _ => None,
    };
    datagrams.iter().filter_map(tile).collect()
}

#[test]
fn the_same_capture_gives_the_same_bytes_as_pcap_or_pcapng() {
    let folder = tempfile::tempdir().unwrap();
    let (pcap, pcapng, packets) =
        (folder.path().join("a.pcap"), folder.path().join("a.pcapng"), record_scene("street", "vlp16", 0.45));
    write_pcap(&pcap, &packets);
    write_pcapng(&pcapng, &packets);
    let first = replay(&pcap, "--sensor vlp16 --range 12");
    assert_eq!(tiles(&first).iter().filter(|(_, tile)| tile.part == 0).count(), 4);
    assert!(tiles(&first).iter().all(|(header, _)| header.flags == Header::REPLAY));
    assert!(first == replay(&pcap, "--sensor vlp16 --range 12"));
    assert!(first == replay(&pcapng, "--sensor vlp16 --range 12"));
}

#[test]
fn a_flag_beats_the_file_and_the_file_beats_the_preset() {
    let folder = tempfile::tempdir().unwrap();
    let (capture, config) = (folder.path().join("a.pcap"), folder.path().join("my.toml"));
    write_pcap(&capture, &record_scene("street", "hdl32e", 0.15));
    let text = "\u{FEFF}[terrain]\r\ncell_m = 1\r\n";
    std::fs::write(&config, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let cell_m = |arguments: &str| tiles(&replay(&capture, &format!("--range 12 {arguments}")))[0].1.cell_m[0];
    let with_file = format!("--config {}", config.display());
    assert_eq!(cell_m(""), 0.2);
    assert_eq!(cell_m(&with_file), 1.0);
    assert_eq!(cell_m(&format!("{with_file} --cell-size 0.5")), 0.5);
    assert_eq!(cell_m(&format!("{with_file} --set terrain.cell_m=0.25")), 0.25);
}

#[test]
fn without_a_pose_each_sweep_is_mapped_alone_and_health_says_so() {
    let folder = tempfile::tempdir().unwrap();
    let capture = folder.path().join("a.pcap");
    write_pcap(&capture, &record_scene("street", "vlp32c", 0.25));
    let datagrams = replay(&capture, "--sensor vlp32c --range 12 --set odometry.enabled=false");
    assert!(tiles(&datagrams).iter().all(|(_, tile)| tile.frame == Frame::Body));
    let says_so = |datagram: &Vec<u8>| match decode(datagram).unwrap().1 {
        Message::Health(health) => {
            health.components.iter().any(|component| component.detail.contains("sensor's frame"))
        }
        _ => false,
    };
    assert!(datagrams.iter().any(says_so));
}

#[test]
fn bad_packets_and_a_cut_off_end_are_skipped_and_counted() {
    let folder = tempfile::tempdir().unwrap();
    let (clean, damaged) = (folder.path().join("clean.pcap"), folder.path().join("damaged.pcap"));
    let mut packets = record_scene("street", "vlp16", 0.15);
    write_pcap(&clean, &packets);
    let (time, _, good) = packets[5].clone();
    for (port, bad) in
        [(2368, good[..700].to_vec()), (2368, [&good[..], &[0; 9]].concat()), (2368, vec![0xAB; 1206]), (53, good)]
    {
        packets.insert(6, (time, port, bad));
    }
    packets.push(packets[20].clone());
    write_pcap(&damaged, &packets);
    let bytes = std::fs::read(&damaged).unwrap();
    std::fs::write(&damaged, &bytes[..bytes.len() - 300]).unwrap();

    let decoded = |path: &Path| succeeds(clearway("decode --sensor vlp16").arg(path));
    assert!(decoded(&damaged) == decoded(&clean));
    let command = format!("replay --sensor vlp16 --speed max --output {}", Consumer::new().address);
    let output = clearway(&command).arg(&damaged).output().unwrap();
    let (results, log) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success() && results.contains("3 wrong"), "{results}");
    assert!(log.contains("cut off") && log.contains("skipped 1 packets"), "{log}");
}

#[test]
fn a_file_that_is_no_capture_is_named() {
    let error = fails(&mut clearway("replay Cargo.toml --sensor vlp16"), 1);
    assert!(error.contains("Cargo.toml is not a"), "{error}");
    assert!(fails(&mut clearway("decode --sensor vlp16 missing.pcap"), 1).contains("cannot read missing.pcap"));
}

#[test]
fn calibrate_mount_measures_a_tilted_lidar_from_its_capture() {
    let folder = tempfile::tempdir().unwrap();
    let (capture, mut config) = (folder.path().join("a.pcap"), crate::support::config("car", &[]));
    config.sensors.retain(|name, _| name == "lidar");
    let mount = &mut config.sensors.get_mut("lidar").unwrap().mount;
    (mount.z_m, mount.roll_deg, mount.pitch_deg, mount.yaw_deg) = (1.6, -4.0, 12.0, 30.0);
    write_pcap(&capture, &crate::support::record(&config, "crossing", 0.2));
    let found: serde_json::Value =
        serde_json::from_str(&succeeds(clearway("calibrate mount --json").arg(&capture))).unwrap();
    for (key, expected, tolerance) in [("height_m", 1.6, 0.005), ("roll_deg", -4.0, 0.05), ("pitch_deg", 12.0, 0.05)] {
        assert!((found[key].as_f64().unwrap() - expected).abs() < tolerance, "{found}");
    }
}
