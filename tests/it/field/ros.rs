//! ROS recordings and KITTI folders in, and ROS 2 messages out.

use std::f64::consts::PI;
use std::path::Path;
use std::process::Command;

use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Layer, Pose, decode};
use serde_json::Value;

use super::bags::{ROOM_M, room_bag, write_kitti};
use crate::replay::replay;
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

#[test]
fn a_kitti_drive_is_mapped_and_its_results_play_again_as_a_ros_recording() {
    let folder = tempfile::tempdir().unwrap();
    let (drive, results) = (folder.path().join("drive"), folder.path().join("results.mcap"));
    write_kitti(&drive, 24_000);
    let mapped = snapshot(&replay(&drive, &format!("--range 12 --mcap {}", results.display())));
    assert!((speed_mps(&mapped) - 10.0).abs() < 0.2 && (mapped.pose.unwrap().lat_deg - 49.00007).abs() < 2e-5);
    assert!(cells(&mapped, Layer::Terrain, Class::Drivable).len() > 5000);
    let again = snapshot(&replay(&results, ""));
    assert!((speed_mps(&again) - 10.0).abs() < 1.0, "{:?}", again.pose);

    std::fs::write(drive.join("velodyne_points/timestamps.txt"), "noon\n".repeat(9)).unwrap();
    assert!(fails(clearway("replay").arg(&drive), 1).contains("timestamps.txt:4"));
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
