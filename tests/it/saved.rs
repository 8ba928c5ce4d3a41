//! Files as users have saved or typed them. Those in `tests/data` are of a released version, and never change.

use std::path::Path;

use clearway::internals::camera::Lens;
use clearway::internals::config::Sources;
use clearway::internals::formats::{Trajectory, read_cloud, read_intrinsics, read_queries};
use clearway::internals::geometry::{Points, Vec3};

use crate::limits::refused;
use crate::support::{clearway, fails};

fn saved<T>(name: &str, bytes: impl AsRef<[u8]>, read: impl FnOnce(&Path) -> T) -> T {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join(name), bytes).unwrap();
    read(&folder.path().join(name))
}

fn utf16(text: &str) -> Vec<u8> {
    "\u{FEFF}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect()
}

/// It sets every key of its time, so none can be renamed or dropped unnoticed.
#[test]
fn a_version_1_config_opens() {
    let config = Sources { file: Some("tests/data/config-v1.toml".into()), ..Sources::default() }.load().unwrap();
    assert_eq!((config.vehicle.length_m, config.sensors["laser"].mount.roll_deg), (0.6, 90.0));
}

#[test]
fn version_1_intrinsics_open() {
    let camera = read_intrinsics(Path::new("tests/data/intrinsics-v1.toml")).unwrap();
    assert_eq!((camera.lens, camera.width, camera.fy, camera.distortion[3]), (Lens::Pinhole, 1920, 1501.25, -0.002));
}

#[test]
fn a_config_that_is_empty_or_not_what_it_seems_is_named() {
    let check = |path: &Path| clearway("check --config").arg(path).output().unwrap();
    let log = String::from_utf8(saved("a.toml", "# to do\n", check).stderr).unwrap();
    assert!(log.contains("a.toml sets nothing") && log.contains("`car` preset, with gnss (nmea)"), "{log}");
    for (bytes, cause) in [
        (
            &b"# caf\xE9\n[record]\nto = \"donn\xE9es\""[..],
            "a.toml:3: record.to: it has a letter from an old code page",
        ),
        (b"{\\rtf1\\ansi version = 1}", "rich text"),
        (b"version = 1\n\0\0\0\0", "was all of it written"),
    ] {
        assert!(
            saved("a.toml", bytes, |path| fails(clearway("check --config").arg(path), 2)).contains(cause),
            "{cause}"
        );
    }
    let with_key = |path: &Path| fails(clearway("check --key-file").arg(path), 2);
    assert!(saved("key", [0x9C; 32], with_key).contains("not text"));
}

#[test]
fn queries_give_the_clean_result_or_name_the_cause() {
    let read = |bytes: &[u8]| saved("a.csv", bytes, |path| read_queries(path, 2));
    let expected = [[Vec3::new(1.5, -2.0, 0.0), Vec3::new(1200.5, 4.0, 0.0)]];
    for text in [
        "1.5 -2 1200.5 4 # door, left",
        "Goals for 3 May\n\nx0,y0,x1,y1,note\n1.5, -2, \"1,200.5\", 4,hall\n,,,\n",
        "sep=;\n;Start X;Start Y;Goal X;Goal Y\r\n;1,5;\u{2212}2;1200,5;4\r\n",
        "1,5\t-2\t1200,5\t4\n",
        "1.5,-2 1200.5,4\n",
    ] {
        assert_eq!(read(text.as_bytes()).unwrap(), expected, "{text}");
        assert_eq!(read(&utf16(text)).unwrap(), expected, "{text}");
    }
    for (text, cause) in [
        ("x0,y0,x1,y1\n#DIV/0!,2,3,4\n1,2,3,4", "line 2: \"#DIV/0!\" is not a plain number"),
        ("nan 2 3 4\n1 2 3 4", "line 1: \"nan\""),
        ("1,2,,4,5", "line 1 starts with 2 numbers"),
        ("1,5 2,5 3,5 4,5", "write decimals with a point"),
        ("\"1,200\",2.5,3,4", "one decimal mark"),
        ("y0,x0,y1,x1\n1,2,3,4", "another order"),
    ] {
        refused(read(text.as_bytes()), cause);
    }
}

#[test]
fn a_trajectory_is_the_same_in_either_convention_and_with_both() {
    let first_pose = |bytes: &[u8]| {
        let trajectory = saved("a.csv", bytes, Trajectory::read).unwrap();
        trajectory.at(trajectory.span()[0]).unwrap()
    };
    let ours = first_pose(b"t,lat_deg,lon_deg,height_m,roll_deg,pitch_deg,yaw_deg\n1,40,8,9,0,5,30\n2,40,8,9,0,5,30");
    let survey = "Flight 7\r\nTime;Latitude;Longitude;Alt;Roll;Pitch;Heading\r\n1;40;8;9;0;-5,0;60\r\n2;40;8;9;0;-5;60";
    let decoded = b"t,lat,lon,h_m,roll_deg,pitch_deg,yaw_deg,heading_deg\n1,40,8,9,0,5,30,60\n2,40,8,9,0,5,30,60";
    for pose in [first_pose(&utf16(survey)), first_pose(decoded)] {
        assert!(pose.rotation.angle_to(&ours.rotation) < 1e-6);
    }
    assert!((ours.rotation.euler_angles().1.to_degrees() - 5.0).abs() < 1e-6);
}

#[test]
fn intrinsics_and_text_clouds_name_what_is_wrong_with_their_form() {
    refused(saved("a.yml", "K: [500, 500, 320, 240]\nD: [-0,1, 0,02, 0, 0]", read_intrinsics), "with a point");
    refused(saved("a.toml", "version = 1\nFx = 500", read_intrinsics), "unknown field `Fx`");
    let cloud = "FIELDS x y z\rPOINTS 1\rDATA ascii\r1 2 3\r";
    let read = |path: &Path| read_cloud(path, &mut Points::default());
    refused(saved("a.pcd", cloud, read), "CR alone");
    refused(saved("a.pcd", utf16(cloud), read), "UTF-16");
}
