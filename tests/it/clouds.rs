//! Cloud files, and `clearway cloud`.

use std::path::Path;

use clearway::internals::formats::{
    CloudLayout, CloudPoint, CoordinateSystem, Encoding, read_cloud, scan_cloud, write_cloud,
};
use clearway::internals::geometry::Points;
use serde_json::Value;

use crate::support::{clearway, data, fails, succeeds};

pub const KINDS: [(&str, Encoding); 7] = [
    ("text.pcd", Encoding::Ascii),
    ("binary.pcd", Encoding::Binary),
    ("packed.pcd", Encoding::Compressed),
    ("text.ply", Encoding::Ascii),
    ("binary.ply", Encoding::Binary),
    ("a.las", Encoding::Binary),
    ("a.LAZ", Encoding::Binary),
];
const WKT: &str = r#"PROJCS["WGS 84 / UTM zone 29N"]"#;

/// Georeferenced, to the millimetre.
pub fn survey(count: usize) -> Vec<CloudPoint> {
    let mut rng = fastrand::Rng::with_seed(5);
    let point = |_| CloudPoint {
        xyz_m: [528_000.0, 4_497_000.0, 70.0].map(|origin_m| origin_m + f64::from(rng.u16(..)) / 1000.0),
        intensity: rng.u8(..).into(),
        colour: [(); 3].map(|()| rng.u8(..)),
    };
    (0..count).map(point).collect()
}

pub fn save(path: &Path, encoding: Encoding, points: &[CloudPoint]) {
    let (full_intensity, coordinate_system) = (Some(255.0), CoordinateSystem::from_wkt(WKT));
    let layout =
        CloudLayout { encoding, full_intensity, has_colour: true, is_double: true, step_m: None, coordinate_system };
    write_cloud(path, &layout, |sink| points.iter().try_for_each(sink)).unwrap();
}

fn load(path: &Path) -> anyhow::Result<Vec<CloudPoint>> {
    let mut points = Vec::new();
    scan_cloud(path, &mut |point| {
        points.push(*point);
        Ok(())
    })?;
    Ok(points)
}

fn json(arguments: &str, path: &Path) -> Value {
    serde_json::from_str(&succeeds(clearway(arguments).arg("--json").arg(path))).unwrap()
}

#[test]
fn every_format_keeps_position_intensity_and_colour() {
    let folder = tempfile::tempdir().unwrap();
    // The last fills more than one LAZ chunk.
    for points in [0, 1, 60_000].map(survey) {
        for (name, encoding) in KINDS {
            save(&folder.path().join(name), encoding, &points);
            let read = load(&folder.path().join(name)).unwrap();
            assert_eq!(read.len(), points.len(), "{name}");
            for (read, written) in read.iter().zip(&points) {
                assert!((0..3).all(|axis| (read.xyz_m[axis] - written.xyz_m[axis]).abs() < 1e-6), "{name}");
                assert_eq!((read.intensity, read.colour), (written.intensity, written.colour), "{name}");
            }
        }
    }
}

#[test]
fn convert_keeps_the_coordinate_system_and_refuses_to_round() {
    let folder = tempfile::tempdir().unwrap();
    let [las, laz, ply, kitti] = ["a.las", "a.laz", "a.ply", "a.bin"].map(|name| folder.path().join(name));
    save(&las, Encoding::Binary, &survey(100));
    succeeds(clearway("cloud convert").args([&las, &laz]));
    assert_eq!(json("cloud info", &laz)["crs"], WKT);
    succeeds(clearway("cloud convert --encoding ascii").args([&laz, &ply]));
    assert_eq!(load(&ply).unwrap(), load(&las).unwrap());
    assert!(fails(clearway("cloud convert").args([&las, &kitti]), 1).contains("--centre"));
    succeeds(clearway("cloud convert --centre").args([&las, &kitti]));
    assert!(json("cloud info", &kitti)["centroid"][1].as_f64().unwrap().abs() <= 0.5);
    assert!(fails(clearway("cloud convert").args([&las, &las]), 2).contains("another name"));
    assert_eq!(json("cloud filter --voxel 0.01 --radius 200 --min-neighbours 99", &laz)["kept"], 100);
}

#[test]
fn every_format_gives_commands_the_same_columns_with_their_nans() {
    let folder = tempfile::tempdir().unwrap();
    let kitti = folder.path().join("a.bin");
    let record =
        |index: u16| [index.into(), if index == 7 { f32::NAN } else { -0.1 }, 0.3, f32::from(index % 100) / 99.0];
    std::fs::write(&kitti, (0..5000).flat_map(record).flat_map(f32::to_le_bytes).collect::<Vec<_>>()).unwrap();
    let (mut expected, mut read) = (Points::default(), Points::default());
    read_cloud(&kitti, &mut expected).unwrap();
    assert_eq!((expected.xyz(4999), expected.intensity[4999]), ([4999.0, -0.1, 0.3], 255));
    for (name, encoding) in [("a.pcd", "ascii"), ("b.pcd", "compressed"), ("a.ply", "binary"), ("b.bin", "binary")] {
        succeeds(clearway("cloud convert --encoding").arg(encoding).arg(&kitti).arg(folder.path().join(name)));
        read_cloud(&folder.path().join(name), &mut read).unwrap();
        assert_eq!(format!("{read:?}"), format!("{expected:?}"), "{name}");
    }
}

#[test]
fn a_big_endian_ply_with_faces_first_is_read() {
    let folder = tempfile::tempdir().unwrap();
    let header = "ply\r\nformat binary_big_endian 1.0\r\nelement face 1\r\nproperty list uchar short corners\r\n\
                  element vertex 1\r\nproperty short z\r\nproperty float x\r\nproperty uchar y\r\nend_header\r\n";
    let body = [&[2, 0, 0, 0, 0][..], &(-3i16).to_be_bytes(), &1.5f32.to_be_bytes(), &[200]].concat();
    std::fs::write(folder.path().join("a.ply"), [header.as_bytes(), &body].concat()).unwrap();
    assert_eq!(load(&folder.path().join("a.ply")).unwrap()[0].xyz_m, [1.5, 200.0, -3.0]);
}

#[test]
fn a_header_that_lies_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    for (name, encoding) in KINDS {
        let path = folder.path().join(name);
        save(&path, encoding, &survey(77));
        let sound = std::fs::read(&path).unwrap();
        let mut lying = sound.clone();
        if sound.starts_with(b"LASF") {
            lying[247..255].copy_from_slice(&4_000_000_000u64.to_le_bytes());
        }
        while let Some(at) = lying[..250].windows(4).position(|bytes| bytes == b" 77\n") {
            lying.splice(at + 1..at + 3, *b"4000000000");
        }
        for bytes in [&lying, &sound[..sound.len() / 2]] {
            std::fs::write(&path, bytes).unwrap();
            let message = fails(clearway("cloud info").arg(&path), 1);
            assert!(message.contains("header promises") && message.contains(name), "{message}");
        }
    }
}

#[test]
#[ignore = "needs the real recordings"]
fn files_from_other_programs_have_their_known_count_and_centroid() {
    let expected: Value =
        serde_json::from_slice(&std::fs::read(data("scenes/formats/expected.json")).unwrap()).unwrap();
    for (name, expected) in expected.as_object().unwrap() {
        let found = json("cloud info", &data(&format!("scenes/formats/{name}")));
        assert_eq!([&found["points"], &found["finite"]], [&expected["points"], &expected["finite"]], "{name}");
        for axis in 0..3 {
            let [found, expected] = [&found, expected].map(|info| info["centroid"][axis].as_f64().unwrap());
            assert!((found - expected).abs() < 2e-6, "{name}: {found} is not {expected}");
        }
    }
}

#[test]
#[ignore = "needs the real recordings"]
fn the_filter_keeps_as_many_as_pcl() {
    let by_pcl =
        [("00", 36170), ("01", 17680), ("03", 44882), ("04", 17070), ("05", 29005), ("07", 39620), ("08", 21286)];
    for (street, expected) in by_pcl {
        let arguments = "cloud filter --max-range 25 --voxel 0.05 --radius 0.2 --min-neighbours 15";
        let kept = json(arguments, &data(&format!("scenes/streets/{street}.bin")))["kept"].as_f64().unwrap();
        assert!((kept / f64::from(expected) - 1.0).abs() < 0.005, "{street}: {kept}");
    }
}
