//! ROS recordings and KITTI folders in, and ROS 2 messages out.

use std::f64::consts::{PI, TAU};
use std::ops::ControlFlow;
use std::path::Path;
use std::process::Command;

use clearway::internals::formats::{RosKind, decode_ros, read_messages};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Layer, Pose, decode};
use serde_json::Value;

use super::recording::replay;
use crate::support::{Consumer, clearway, data, fails, succeeds};

fn snapshot(datagrams: &[Vec<u8>]) -> Snapshot {
    let mut snapshot = Snapshot::default();
    datagrams
        .iter()
        .map(|bytes| decode(bytes).unwrap())
        .for_each(|(header, message)| snapshot.absorb(&header, message));
    snapshot
}

fn cells(snapshot: &Snapshot, layer: Layer, class: Class) -> Vec<[f64; 2]> {
    let all = snapshot.tiles.iter().filter(|tile| tile.layer == layer).flat_map(|tile| tile.cells());
    all.filter(|cell| cell.1 == class).map(|cell| cell.0).collect()
}

/// The same in `body`.
fn cells_around(snapshot: &Snapshot, layer: Layer, class: Class) -> Vec<[f64; 2]> {
    let Pose { position_m: [x0, y0, _], orientation: [_, _, z, w], .. } = snapshot.pose.unwrap();
    let (sin, cos) = (2.0 * z.atan2(w)).sin_cos();
    let into_body = |[x, y]: [f64; 2]| [cos * (x - x0) + sin * (y - y0), cos * (y - y0) - sin * (x - x0)];
    cells(snapshot, layer, class).into_iter().map(into_body).collect()
}

fn speed_mps(snapshot: &Snapshot) -> f32 {
    snapshot.pose.map(|pose| pose.velocity_mps[0].hypot(pose.velocity_mps[1])).unwrap()
}

fn sized(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&(bytes.as_ref().len() as u32).to_le_bytes(), bytes.as_ref()].concat()
}

fn fields(fields: &[(&str, &[u8])]) -> Vec<u8> {
    sized(fields.iter().flat_map(|(name, value)| sized([name.as_bytes(), b"=", value].concat())).collect::<Vec<_>>())
}

fn stamp(t_s: f64) -> Vec<u8> {
    [1_000_000 + t_s as u32, (t_s.fract() * 1e9) as u32].map(u32::to_le_bytes).concat()
}

fn transform(t_s: f64, parent: &str, child: &str, [x, z, yaw]: [f64; 3]) -> Vec<u8> {
    let pose = [x, 0.0, z, 0.0, 0.0, (yaw / 2.0).sin(), (yaw / 2.0).cos()].map(f64::to_le_bytes).concat();
    [&[1, 0, 0, 0, 0, 0, 0, 0][..], &stamp(t_s), &sized(parent), &sized(child), &pose].concat()
}

/// Walls without noise that lay exactly between two cells would flicker between them.
const ROOM_M: [f64; 2] = [4.02, 3.03];

/// A ROS 1 bag, never closed, of a robot that swings to and fro in the middle of a room. Its laser is 0.3 m ahead and
/// faces left. A careless driver stamps a scan's end, and lists the rays last to first.
fn room_bag(seconds: f64, is_careless: bool) -> Vec<u8> {
    let (mut bag, yaw) = (b"#ROSBAG V2.0\n".to_vec(), |t_s: f64| 0.5 * (1.0 - (2.0 * t_s).cos()));
    let topics =
        [("/tf_static", "tf2_msgs/TFMessage"), ("/tf", "tf2_msgs/TFMessage"), ("/scan", "sensor_msgs/LaserScan")];
    for (id, (topic, kind)) in (0..).zip(topics) {
        bag.extend(fields(&[("op", &[7]), ("conn", &[id, 0, 0, 0]), ("topic", topic.as_bytes())]));
        bag.extend(fields(&[("type", kind.as_bytes())]));
    }
    let mut log = |id: u8, t_s: f64, message: Vec<u8>| {
        bag.extend(fields(&[("op", &[2]), ("conn", &[id, 0, 0, 0]), ("time", &stamp(t_s))]));
        bag.extend(sized(message));
    };
    log(0, 0.0, transform(0.0, "/base_link", "laser", [0.3, 0.25, PI / 2.0]));
    for (tick, t_s) in (0..(50.0 * seconds) as u32).map(|tick| (tick, 0.02 * f64::from(tick))) {
        log(1, t_s, transform(t_s, "odom", "base_link", [0.0, 0.0, yaw(t_s)]));
        let range_m = |ray: u16| {
            let share = f64::from(ray) / 360.0;
            let facing = yaw(t_s - 0.1 * if is_careless { share } else { 1.0 - share });
            let (from_m, along) =
                ([facing.cos(), facing.sin()].map(|part| 0.3 * part), facing + PI / 2.0 + TAU * share);
            let to_wall = |axis: usize, part: f64| (ROOM_M[axis].copysign(part) - from_m[axis]) / part;
            to_wall(0, along.cos()).min(to_wall(1, along.sin())) as f32
        };
        if tick % 5 == 0 && tick > 5 {
            let mut scan = [&[0; 4], &stamp(if is_careless { t_s } else { t_s - 0.1 })[..], &sized("laser")].concat();
            scan.extend(
                [0.0, TAU, TAU / 360.0, 0.1 / 360.0, 0.1, 0.1, 12.0].map(|value| (value as f32).to_le_bytes()).concat(),
            );
            scan.extend(
                360u32.to_le_bytes().into_iter().chain((0..360).map(range_m).flat_map(f32::to_le_bytes)).chain([0; 4]),
            );
            log(2, t_s, scan);
        }
    }
    bag
}

#[test]
fn a_bag_needs_no_config_to_put_the_walls_where_they_are_even_with_a_careless_driver() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for is_careless in [false, true] {
        std::fs::write(&file, room_bag(2.0 * PI + 0.1, is_careless)).unwrap();
        let consumer = Consumer::new();
        let mut command =
            clearway(&format!("replay --speed max --rate 1 --set indoor.range_m=6 --output {}", consumer.address));
        let log = String::from_utf8(command.arg(file.path()).output().unwrap().stderr).unwrap();
        assert_eq!([log.contains("shifted"), log.contains("-0.10 s, and its rays")], [is_careless; 2], "{log}");
        let walls = cells_around(&snapshot(&consumer.drain()), Layer::Occupancy, Class::Obstacle);
        let off_m = |[x, y]: &[f64; 2]| (x.abs() - ROOM_M[0]).abs().min((y.abs() - ROOM_M[1]).abs());
        let worst_m = walls.iter().map(off_m).fold(0.0, f64::max);
        assert!(walls.len() > 250 && worst_m < 0.2, "{} cells, up to {worst_m} m off", walls.len());
    }
    assert!(fails(clearway("replay --topic /scna").arg(file.path()), 2).contains("/scan"));
    assert!(fails(clearway("replay --mcap").arg(file.path()).arg(file.path()), 2).contains("overwrite"));
}

/// A raw KITTI drive of six frames over flat ground, going north at 10 m/s.
fn write_kitti(folder: &Path) {
    let write = |name: &str, bytes: &[u8]| {
        std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        std::fs::write(folder.join(name), bytes).unwrap();
    };
    let times: String = (0..9).map(|frame| format!("2011-09-26 13:04:41.{frame}00000000\r\n")).collect();
    ["oxts", "velodyne_points"].iter().for_each(|sensor| write(&format!("{sensor}/timestamps.txt"), times.as_bytes()));
    let point = |index: u16| {
        let (range_m, azimuth) = (3.0 + 0.2 * f32::from(index / 600), f32::from(index % 600) * 0.6f32.to_radians());
        [range_m * azimuth.cos(), range_m * azimuth.sin(), -1.73, 0.5].map(f32::to_le_bytes).concat()
    };
    for frame in 3..9 {
        write(&format!("velodyne_points/data/{frame:010}.bin"), &(0..24_000).flat_map(point).collect::<Vec<_>>());
        let lat_deg = 49.0 + f64::from(frame) / 111_210.0;
        let oxts = format!("{lat_deg} 8.4 112 0 0 {} 10 0 10 0 0 {}0.05 0.02 4 8 4 4 0\n", PI / 2.0, "0 ".repeat(12));
        write(&format!("oxts/data/{frame:010}.txt"), oxts.as_bytes());
    }
}

#[test]
fn a_kitti_drive_is_mapped_and_its_results_play_again_as_a_ros_recording() {
    let folder = tempfile::tempdir().unwrap();
    let (drive, results) = (folder.path().join("drive"), folder.path().join("results.mcap"));
    write_kitti(&drive);
    let mapped = snapshot(&replay(&drive, &format!("--range 12 --mcap {}", results.display())));
    assert!((speed_mps(&mapped) - 10.0).abs() < 0.2 && (mapped.pose.unwrap().lat_deg - 49.00007).abs() < 2e-5);
    assert!(cells(&mapped, Layer::Terrain, Class::Drivable).len() > 5000);
    let again = snapshot(&replay(&results, ""));
    assert!((speed_mps(&again) - 10.0).abs() < 1.0, "{:?}", again.pose);

    std::fs::write(drive.join("velodyne_points/timestamps.txt"), "noon\n".repeat(9)).unwrap();
    assert!(fails(clearway("replay").arg(&drive), 1).contains("timestamps.txt:4"));
}

#[test]
fn damaged_recordings_are_read_as_far_as_they_go_and_never_panic() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), fastrand::Rng::with_seed(1));
    let (path, own) = (folder.path().join("damaged"), Path::new("tests/data/recording-v1.mcap"));
    replay(own, &format!("--mcap {}", path.display()));
    let mut decoded = 0;
    for whole in [std::fs::read(&path).unwrap(), std::fs::read(own).unwrap(), room_bag(0.5, false)] {
        for round in 0..300 {
            let mut bytes = whole[..whole.len() - random.usize(..whole.len() / 2)].to_vec();
            for _ in 0..3 {
                let at = random.usize(8..if round % 2 == 0 { 1500 } else { bytes.len() });
                bytes[at] = [0, 0xFF, 0x7F, random.u8(..)][random.usize(..4)];
            }
            std::fs::write(&path, bytes).unwrap();
            let _ = read_messages(&path, &mut |entry| {
                let kinds = [RosKind::Cloud, RosKind::Scan, RosKind::Imu, RosKind::Odometry, RosKind::Transforms];
                decoded += kinds.iter().filter_map(|&kind| decode_ros(kind, &entry)).count();
                Ok(ControlFlow::Continue(()))
            });
            if round < 6 {
                let mut command = clearway(&format!(
                    "replay --speed max --set indoor.range_m=3 --output {}",
                    Consumer::new().address
                ));
                assert!(matches!(command.arg(&path).output().unwrap().status.code(), Some(0..=2)), "round {round}");
            }
        }
    }
    assert!(decoded > 1000, "{decoded}");
}

fn python(verb: &str, path: &Path) -> String {
    succeeds(Command::new("target/venv/bin/python").args(["tests/ros_interop.py", verb]).arg(path))
}

#[test]
#[ignore = "needs real recordings, and Python's mcap and rosbags in target/venv"]
fn python_reads_what_is_written() {
    let results = tempfile::Builder::new().suffix(".mcap").tempfile().unwrap();
    replay(&data("scenes/kitti_raw/2011_09_26_drive_0005"), &format!("--mcap {}", results.path().display()));
    let read: Value = serde_json::from_str(&python("read", results.path())).unwrap();
    for topic in ["/tf", "/clearway/odom", "/clearway/fix", "/clearway/terrain", "/clearway/boundaries", "/diagnostics"]
    {
        assert!(read["counts"][topic].as_u64() > Some(10), "{topic}: {read}");
    }
    // The data set's own poses have the car travel 9.9 m.
    assert!(
        read["free_m2"].as_f64() > Some(50.0) && (read["travelled_m"].as_f64().unwrap() - 9.9).abs() < 0.5,
        "{read}"
    );
    let read: Value = serde_json::from_str(&python("read", Path::new("tests/data/recording-v1.mcap"))).unwrap();
    assert_eq!(read["counts"]["/sensors/wheels"], 101);
}

#[test]
#[ignore = "needs Python's mcap and rosbags in target/venv"]
fn what_python_writes_gives_the_same_maps_in_every_container() {
    let folder = tempfile::tempdir().unwrap();
    python("write", folder.path());
    let first = replay(&folder.path().join("NONE.mcap"), "--range 15");
    for name in ["LZ4.mcap", "ZSTD.mcap", "LZ4.bag", "BZ2.bag"] {
        assert!(first == replay(&folder.path().join(name), "--range 15"), "{name}");
    }
    let last = snapshot(&first);
    let sources = Pose::GNSS | Pose::IMU;
    assert!((speed_mps(&last) - 5.0).abs() < 0.1 && last.pose.unwrap().sources & sources == sources);
    let wall = cells_around(&last, Layer::Terrain, Class::Obstacle);
    assert!(wall.len() > 50 && wall.iter().all(|[_, y]| (y + 4.0).abs() < 0.4), "{wall:?}");
}

/// Of the line through the most cells: its length, and the RMS distance of all cells within 0.4 m of it.
fn longest_wall(cells: &mut Vec<[f64; 2]>) -> (f64, f64) {
    let across = |[x, y]: &[f64; 2], angle: f64| x * angle.cos() + y * angle.sin();
    let lines = (0..720)
        .map(|step| PI * f64::from(step) / 720.0)
        .flat_map(|angle| cells.iter().step_by(5).map(move |cell| (angle, across(cell, angle))));
    let on = |&(angle, at): &(f64, f64)| cells.iter().filter(|cell| (across(cell, angle) - at).abs() < 0.08).count();
    let (angle, at) = lines.max_by_key(on).unwrap();
    let wall: Vec<_> = cells.extract_if(.., |cell| (across(cell, angle) - at).abs() < 0.4).collect();
    let mut along: Vec<_> = wall.iter().map(|cell| (across(cell, angle + PI / 2.0) / 0.2) as i32).collect();
    along.sort_unstable();
    along.dedup();
    let squares: f64 = wall.iter().map(|cell| (across(cell, angle) - at).powi(2)).sum();
    (0.2 * along.len() as f64, (squares / wall.len() as f64).sqrt())
}

#[test]
#[ignore = "needs real recordings"]
fn the_real_bags_replay_and_the_turtlebots_walls_are_straight() {
    let played = |name: &str| replay(&data(&format!("scenes/bags/{name}")), "--rate 0.5");
    let turtlebot = played("turtlebot4_converted.mcap");
    assert!(turtlebot == played("turtlebot4_converted.bag"));
    let mut obstacles = cells(&snapshot(&turtlebot), Layer::Occupancy, Class::Obstacle);
    for (length_m, rms_m) in [(); 2].map(|()| longest_wall(&mut obstacles)) {
        println!("a wall of {length_m:.1} m, {rms_m:.3} m RMS from a line");
        assert!(length_m > 7.0 && rms_m < 0.15);
    }
    let scanned = snapshot(&played("scan_matcher_demo.bag"));
    // All of its 360 scans, at 10 Hz.
    assert!(
        scanned.health.as_ref().unwrap().uptime_s > 35.0
            && cells(&scanned, Layer::Occupancy, Class::Obstacle).len() > 100
    );
    assert!(!snapshot(&played("truck_clouds.mcap")).tiles.is_empty());
}
