//! Each limit of `docs/limits.md`, from just beyond it. The large files are sparse, and memory is capped.

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use clearway::internals::formats::{
    Ending, Image, KittiCamera, KittiDrive, RosKind, Trajectory, decode_ros, read_cloud, read_image, read_intrinsics,
    read_map_server, read_messages, read_octree, read_queries, read_voxel_map, scan_cloud,
};
use clearway::internals::geometry::Points;
use nix::sys::stat::Mode;

use crate::field::bags::{MCAP_MAGIC, bag_chunk, mcap_chunk, packed, scan_bag};
use crate::fuzz::files::{MAP_YAML, octree, with_png_checksums};
use crate::fuzz::isolated;
use crate::support::{Consumer, clearway, fails, record_scene, succeeds, write_pcap};

const KB: u64 = 1000;
const MB: u64 = 1000 * KB;
const GB: u64 = 1000 * MB;

/// A file of `len` bytes that starts so, and takes no more room on the disk than its start.
fn sparse(path: PathBuf, start: &[u8], len: u64) -> PathBuf {
    std::fs::create_dir_all(path.parent().unwrap()).unwrap();
    let mut file = std::fs::File::create(&path).unwrap();
    file.write_all(start).and_then(|()| file.set_len(len.max(start.len() as u64))).unwrap();
    path
}

#[track_caller]
pub fn refused<T>(result: anyhow::Result<T>, cause: &str) {
    let message = format!("{:#}", result.err().expect("it was taken"));
    assert!(message.contains(cause), "{message}");
}

/// A command for each reader, with `@` for the folder and `*` for its file; that file's name; and its most bytes.
const READERS: [(&str, &str, Option<u64>); 19] = [
    ("check --config *", "a.toml", Some(MB)),
    ("check --key-file *", "key", Some(4 * KB)),
    ("fuse --imu * --gnss * --out @/out.csv", "a.csv", Some(2 * GB)),
    ("reconstruct @/none.mcap --trajectory * --out @/out.laz", "a.csv", Some(2 * GB)),
    ("map --poses * @/one.bin", "a.txt", Some(100 * MB)),
    ("plan @/one.3dmap --queries *", "a.txt", Some(100 * MB)),
    ("plan * --from 0,0,0 --to 1,1,1", "a.3dmap", Some(GB)),
    ("plan * --from 0,0,0 --to 1,1,1", "a.bt", Some(500 * MB)),
    ("plan * --from 0,0 --to 1,1", "a.yaml", Some(100 * KB)),
    ("plan @/one.yaml --from 0,0 --to 1,1", "a.pgm", Some(300 * MB)),
    ("calibrate panorama @/one.png --intrinsics * --out @/out.png", "a.yml", Some(4 * MB)),
    ("calibrate panorama * --intrinsics tests/data/intrinsics-v1.toml --out @/out.png", "a.png", Some(400 * MB)),
    ("cloud convert @/one.bin @/out.las --crs *", "a.prj", Some(65 * KB)),
    ("cloud info *", "a.pcd", None),
    ("classify --out @ *", "a.bin", None),
    ("decode --sensor vlp16 *", "a.pcap", None),
    ("decode --sensor nmea *", "a.log", None),
    ("replay --set output.to=[] * @/none.mcap", "a.mcap", None),
    ("calibrate mount *", "a.pcap", None),
];

#[test]
fn every_reader_refuses_a_huge_file_a_device_a_folder_and_a_dead_pipe() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("one.bin", &"\0".repeat(16)[..]), ("one.3dmap", "voxel 2 2 2"), ("one.yaml", MAP_YAML)] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    Image::filled(2, 2, [0; 3]).save_png(&folder.path().join("one.png")).unwrap();
    for (arguments, name, most_bytes) in READERS {
        let path = folder.path().join(name);
        let arguments = arguments.replace('*', path.to_str().unwrap()).replace('@', folder.path().to_str().unwrap());
        let says = |cause: &str| {
            let message = fails(&mut clearway(&arguments), if arguments.starts_with("check") { 2 } else { 1 });
            assert!(message.contains(cause), "{arguments}: {message}");
            std::fs::remove_file(&path).or_else(|_| std::fs::remove_dir(&path)).unwrap();
        };
        if let Some(most_bytes) = most_bytes {
            sparse(path.clone(), b"", most_bytes + 1);
            says("over the limit of");
            // One that is just within the limit is refused by its first bytes.
            sparse(path.clone(), b"", most_bytes);
            says(if name.ends_with("bt") { "does not start with" } else { "it is n" });
        }
        std::os::unix::fs::symlink("/dev/zero", &path).unwrap();
        says("device");
        std::fs::create_dir(&path).unwrap();
        says(if arguments.starts_with("replay") { "holds no MCAP" } else { "folder" });
        // The readers that take pipes all wait a second for a writer, so one stands for them.
        if most_bytes.is_none() || name == "a.toml" {
            nix::unistd::mkfifo(&path, Mode::S_IRWXU).unwrap();
            says("pipe");
        }
    }
}

#[test]
fn a_config_may_come_through_a_pipe_and_is_read_once() {
    let consumer = Consumer::new();
    let replay = format!("replay tests/data/recording-v1.mcap --speed max --output {}", consumer.address);
    let mut command = clearway(&format!("{replay} --config /dev/stdin"));
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::null()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(b"output.valid_s = 7").unwrap();
    assert!(child.wait().unwrap().success());
    let tiles = crate::replay::tiles_of(clearway::protocol::Layer::Occupancy, &consumer.drain());
    assert_eq!(tiles.last().unwrap().0.valid_us, 7_000_000);
}

#[test]
fn text_has_limits_on_its_lines_and_rows() {
    isolated(|files| {
        let header = "t,lat,lon,height,roll,pitch,yaw\n";
        refused(Trajectory::read(&files.write("a.csv", header.to_owned() + &",".repeat(1_000_001))), "line 2 is over");
        refused(Trajectory::read(&files.write("a.csv", "\n".repeat(50_000_001))), "50 million rows");
        refused(read_queries(&files.write("a.xlsx", b"PK\x03\x04"), 3), "save it as CSV");

        files.write("drive/0.bin", "");
        sparse(files.path("drive/times.txt"), b"", 50 * MB + 1);
        refused(KittiDrive::open(&files.path("drive")), "limit of 50 MB");
        files.write("drive/image_2/0.png", "");
        sparse(files.path("drive/calib.txt"), b"", MB + 1);
        refused(KittiCamera::open(&files.path("drive")), "limit of 1 MB");
        refused(read_intrinsics(&files.write("a.yml", "K: [2e6, 2e6, 1, 1]\nD: [0]")), "1000000 pixels");
    });
}

#[test]
fn maps_and_images_have_limits_on_what_they_unpack_to() {
    isolated(|files| {
        for size in ["65537 1 1", "2000 2000 1001", "65 65536 500"] {
            refused(read_voxel_map(&files.write("a.3dmap", format!("voxel {size}"))), "4000000000 in all");
        }
        refused(read_octree(&files.write("a.bt", octree(5, 1))), "4000000000 in all");
        files.write("a.pgm", "P5 8001 8000 255 ");
        refused(read_map_server(&files.write("a.yaml", MAP_YAML)), "limit is 64 million");

        Image::filled(2, 2, [0; 3]).save_png(&files.path("a.png")).unwrap();
        let [png, jpeg] =
            [files.path("a.png"), "tests/data/baseline.jpg".into()].map(|path| std::fs::read(path).unwrap());
        let size_at = 5 + jpeg.windows(2).position(|marker| marker == [0xFF, 0xC0]).unwrap();
        for (side, cause) in [(11_000u16, "limit is 120 million"), (10_000, "no room for")] {
            let (mut png, mut jpeg) = (png.clone(), jpeg.clone());
            png[16..24].copy_from_slice(&u32::from(side).to_be_bytes().repeat(2));
            jpeg[size_at..][..4].copy_from_slice(&side.to_be_bytes().repeat(2));
            refused(read_image(&files.write("a.png", with_png_checksums(png))), cause);
            refused(read_image(&files.write("a.jpg", jpeg)), cause);
        }
    });
}

#[test]
fn clouds_have_limits_on_their_points_and_headers() {
    isolated(|files| {
        let read = |name: &str, start: &[u8], len: u64| {
            read_cloud(&sparse(files.path(name), start, len), &mut Points::default())
        };
        let pcd = |more: &str| format!("FIELDS x y z\n{more}\n").into_bytes();
        refused(read("a.bin", b"", 16 * 200_000_001), "limit of 200000000;");
        refused(read("a.pcd", &pcd("POINTS 200000001\nDATA binary"), 3 * GB), "limit of 200000000;");
        let ply = b"ply\nformat ascii 1.0\nelement vertex 200000001\nend_header\n";
        refused(read("a.ply", ply, 3 * GB), "limit of 200000000;");
        let huge = sparse(files.path("a.bin"), b"", 16 * (20 * GB + 1));
        refused(scan_cloud(&huge, &mut |_| Ok(())), "limit of 20000000000;");
        let sizes = [1000u32, 12 * 170_000_000].map(u32::to_le_bytes).concat();
        refused(read("a.pcd", &[pcd("POINTS 170000000\nDATA binary_compressed"), sizes].concat(), MB), "limit of 2 GB");
        refused(read("a.pcd", &pcd("COUNT 1 1 250000\nPOINTS 1\nDATA binary"), 2 * MB), "limit of 1 MB");
        refused(read("a.pcd", &pcd(""), GB), "limit of 1 MB");
        refused(read("a.ply", "comment\n".repeat(10_001).as_bytes(), 0), "limit of 10000 lines");

        crate::clouds::save(&files.path("a.las"), Default::default(), &[]);
        let mut las = std::fs::read(files.path("a.las")).unwrap();
        las[247..255].copy_from_slice(&200_000_001u64.to_le_bytes());
        refused(read("a.las", &las, 8 * GB), "limit of 200000000;");
        las[96..104].copy_from_slice(&[1_000_000u32, 4097].map(u32::to_le_bytes).concat());
        refused(read("a.las", &las, MB), "limit of 4096");

        crate::clouds::save(&files.path("a.laz"), Default::default(), &crate::clouds::survey(1));
        let mut laz = std::fs::read(files.path("a.laz")).unwrap();
        let start = usize::from(u16::from_le_bytes([laz[96], laz[97]]));
        let mut huge_chunk = laz.clone();
        huge_chunk[start + 8 + 36 + 4..][..4].copy_from_slice(&(GB as u32).to_le_bytes());
        refused(read("a.laz", &huge_chunk, 2 * GB), "limit of 1 GB");
        // In place of its colour, the point gets 1000 extra bytes.
        laz[start - 6..start - 2].copy_from_slice(&[14u16, 1000].map(u16::to_le_bytes).concat());
        laz[105..107].copy_from_slice(&1030u16.to_le_bytes());
        refused(read("a.laz", &laz, 0), "limit of 1024 bytes");
    });
}

fn ending_of(path: &Path) -> Ending {
    read_messages(path, &mut |_| Ok(ControlFlow::Continue(()))).unwrap()
}

#[test]
fn recordings_have_limits_on_their_records_and_points() {
    isolated(|files| {
        let record = [MCAP_MAGIC, &[5], &(500 * MB + 1).to_le_bytes()].concat();
        assert_eq!(ending_of(&sparse(files.path("a.mcap"), &record, GB)), Ending::TooLarge);
        assert!(fails(clearway("replay").arg(files.path("a.mcap")), 1).contains("limit of 500 MB"));
        for method in ["lz4", "bz2", "zstd"] {
            let bomb = packed(method, &[0; 1 << 20]);
            let mcap = |len| files.write("a.mcap", [MCAP_MAGIC, &mcap_chunk(method, len, &bomb)].concat());
            assert_eq!(ending_of(&mcap(500 * MB + 1)), Ending::TooLarge);
            // No more is unpacked than it admits to.
            let before = crate::support::allocations().count;
            assert_eq!(ending_of(&mcap(100)), Ending::CutShort);
            assert!(crate::support::allocations().count - before < 100);
            let bag = [&b"#ROSBAG V2.0\n"[..], &bag_chunk(method, u32::MAX, &bomb)].concat();
            assert_eq!(ending_of(&files.write("a.bag", bag)), Ending::TooLarge);
        }
        for (rays, is_taken) in [(4_000_000, true), (4_000_001, false)] {
            let mut found = Vec::new();
            read_messages(&files.write("a.bag", scan_bag(rays)), &mut |entry| {
                found.push(decode_ros(RosKind::Scan, &entry).is_some());
                Ok(ControlFlow::Continue(()))
            })
            .unwrap();
            assert_eq!(found, [is_taken]);
        }
    });
}

#[test]
fn a_terabyte_of_zeros_ends_a_recording_at_once() {
    let (folder, len) = (tempfile::tempdir().unwrap(), 1000 * GB);
    let capture = folder.path().join("a.pcap");
    write_pcap(&capture, &record_scene("street", "vlp16", 0.01));
    let sentence = b"$GPGGA,120000.00,4000.0000,N,00800.0000,E,1,08,0.9,100.0,M,50.0,M,,*66\r\n";
    for (kind, start) in [("vlp16", std::fs::read(&capture).unwrap()), ("nmea", sentence.into())] {
        let decoded = |len| succeeds(clearway("decode --sensor").arg(kind).arg(sparse(capture.clone(), &start, len)));
        assert!(decoded(0).lines().count() > 1 && decoded(len) == decoded(0));
    }
    for start in [MCAP_MAGIC, b"#ROSBAG V2.0\n"] {
        assert_eq!(ending_of(&sparse(capture.clone(), start, len)), Ending::CutShort);
    }
}

#[test]
fn a_command_has_a_limit_on_its_size_and_a_config_on_its_sensors() {
    let send = format!("send --to {} record.to={}", Consumer::new().address, "a".repeat(1400));
    assert!(fails(&mut clearway(&send), 2).contains("a datagram holds 1400"));
    let sensors: String = (0..30).map(|number| format!(" --set sensors.more{number}.kind=nmea")).collect();
    assert!(fails(&mut clearway(&format!("check{sensors}")), 2).contains("up to 32"));
}
