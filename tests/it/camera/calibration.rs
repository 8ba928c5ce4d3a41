//! Both calibrations, against the truth in simulation and against published results on real data.

use std::path::{Path, PathBuf};
use std::process::Command;

use clearway::internals::camera::{
    Board, Intrinsics, Lens, calibrate_intrinsics, find_corners, find_patches, mount_from_optical,
};
use clearway::internals::formats::read_intrinsics;
use clearway::internals::geometry::{Mount, Pose, Rotation, Vec3, pose_from};
use nalgebra::{Matrix3, Rotation3};
use serde_json::Value;

use super::room::Room;
use crate::support::{clearway, data, fails, succeeds};

fn pinhole() -> Intrinsics {
    let distortion = [-0.2, 0.06, 0.001, -0.002, 0.0, 0.0, 0.0, 0.0];
    Intrinsics { cx: 489.0, cy: 313.0, distortion, ..Intrinsics::ideal(Lens::Pinhole, 960, 640, 640.0) }
}

fn files(folder: &Path, ending: &str) -> Vec<PathBuf> {
    let mut paths: Vec<_> = folder.read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.to_string_lossy().ends_with(ending));
    paths.sort();
    paths
}

fn json(command: &mut Command) -> Value {
    serde_json::from_str(&succeeds(command.arg("--json"))).unwrap()
}

fn pose(rows: &Value) -> Pose {
    let at = |row: usize, column: usize| rows[row][column].as_f64().unwrap();
    pose_from(Vec3::from_fn(|row, _| at(row, 3)), Rotation3::from_matrix_unchecked(Matrix3::from_fn(at)).into())
}

#[track_caller]
fn assert_near(what: &str, a: &Pose, b: &Pose, most_deg: f64, most_mm: f64) {
    let degrees = a.rotation.angle_to(&b.rotation).to_degrees();
    let mm = 1e3 * (a.translation.vector - b.translation.vector).norm();
    println!("{what}: {degrees:.3}°, {mm:.1} mm");
    assert!(degrees < most_deg && mm < most_mm, "{what}: {degrees}°, {mm} mm");
}

/// The command for what the room has recorded in `folder`.
fn lidar_camera(room: &Room, folder: &Path) -> Command {
    let (Board { corners: [columns, rows], square_m }, [long_m, wide_m]) = (room.board, room.size_m);
    let mut command = clearway(&format!(
        "calibrate lidar-camera --board {columns}x{rows} --square {square_m} --board-size {long_m}x{wide_m}"
    ));
    command.arg("--intrinsics").arg(folder.join("camera.toml"));
    command.arg("--images").args(files(folder, ".png")).arg("--clouds").args(files(folder, ".pcd"));
    command
}

fn recorded(room: &mut Room, poses: &[Pose]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    room.record(poses, folder.path());
    folder
}

#[test]
fn ten_poses_and_three_find_the_truth_through_3_cm_of_noise() {
    for seed in 0..std::env::var("CLEARWAY_SEEDS").map_or(1, |seeds| seeds.parse().unwrap()) {
        let mut room = Room::new(pinhole(), seed);
        for (count, most_deg, most_mm) in [(10, 0.2, 10.0), (3, 1.19, 23.0)] {
            let poses = room.poses(count);
            let folder = recorded(&mut room, &poses);
            let found = json(&mut lidar_camera(&room, folder.path()));
            let lidar_from_camera = pose(&found["lidar_from_camera"]);
            assert_near(&format!("{count} poses"), &lidar_from_camera, &room.lidar_from_camera, most_deg, most_mm);
            assert!((pose(&found["camera_from_lidar"]) * lidar_from_camera).to_matrix().is_identity(1e-9));
            assert_eq!(found["poses"].as_array().unwrap().len(), count);
        }
    }
}

#[test]
fn a_64_beam_rig_with_upright_boards_a_wrong_square_size_and_bad_files() {
    let mut room = Room::new(pinhole(), 7);
    room.lidar_from_camera = Pose::translation(0.5, 0.4, -0.3) * room.lidar_from_camera;
    room.elevations_deg = (0..64).map(|beam| 16.6 - 0.527 * f64::from(beam)).collect();
    (room.board, room.size_m) = (Board { corners: [6, 7], square_m: 0.15 }, [1.05, 1.2]);
    let angles = [[-8.0, 30.0, 0.0, 0.0], [20.0, -30.0, 5.0, 2.0], [0.0, 0.0, 25.0, 0.0], [15.0, 10.0, -25.0, -3.0]];
    let poses: Vec<_> = (0..7).map(|index| Room::held(3.4 + 0.3 * index as f64, angles[index % 4])).collect();
    let folder = recorded(&mut room, &poses);
    let path = |name: &str| folder.path().join(name);
    std::fs::write(path("photo4.png"), "not a picture").unwrap();
    std::fs::remove_file(path("vlp16_005.pcd")).unwrap();
    std::fs::copy(path("vlp16_001.pcd"), path("vlp16_006.pcd")).unwrap();

    (room.board.square_m, room.size_m) = (room.board.square_m / 1.02, room.size_m.map(|side| side / 1.02));
    let mut command = lidar_camera(&room, folder.path());
    let found = json(command.args(["--scale", "--mount-height", "2", "--overlays"]).arg(path("overlays")));
    assert_near("64 beams", &pose(&found["lidar_from_camera"]), &room.lidar_from_camera, 0.4, 30.0);
    assert!((found["scale"].as_f64().unwrap() - 1.02).abs() < 0.005, "{found}");
    let set_aside = found["set_aside"].to_string();
    assert!(["photo4", "photo5", "photo6"].iter().all(|name| set_aside.contains(name)), "{set_aside}");
    assert_eq!((found["poses"].as_array().unwrap().len(), files(&path("overlays"), ".png").len()), (4, 5));

    let block: toml::Table = found["config"].as_str().unwrap().parse().unwrap();
    let mount: Mount = block["sensors"]["camera"]["mount"].clone().try_into().unwrap();
    let body_from_camera = mount.body_from_sensor() * mount_from_optical();
    assert!(body_from_camera.rotation.angle_to(&room.lidar_from_camera.rotation) < 0.01);
    assert!((mount.z_m - 1.5).abs() < 0.03);
}

#[test]
fn one_slanted_diamond_is_enough_and_poses_that_are_not_get_advice_instead_of_a_number() {
    let mut room = Room::new(pinhole(), 3);
    let folder = recorded(&mut room, &[Room::held(2.5, [5.0, 30.0, 15.0, 40.0])]);
    let found = json(lidar_camera(&room, folder.path()).args(["--crop", "1,4,-2,2,-1,1"]));
    assert_near("one pose", &pose(&found["lidar_from_camera"]), &room.lidar_from_camera, 2.0, 80.0);

    // No line leaves these boards by the top or the bottom, so nothing tells their height.
    room.elevations_deg.retain(|elevation_deg| elevation_deg.abs() < 8.0);
    let folder = recorded(&mut room, &[2.2, 2.5].map(|range_m| Room::held(range_m, [0.0, 35.0, 0.0, 0.0])));
    let advice = fails(&mut lidar_camera(&room, folder.path()), 1);
    assert!(advice.contains("record") && advice.contains("diamond"), "{advice}");

    room.board.corners = [6, 5];
    let complaint = fails(&mut lidar_camera(&room, folder.path()), 1);
    assert!(complaint.contains("photo0.png") && complaint.contains("7x5 inner corners, not 6x5"), "{complaint}");
}

#[test]
fn rings_on_the_floor_are_no_edges_of_a_board_that_stands_there() {
    let mut room = Room::new(pinhole(), 1);
    room.elevations_deg = (0..32).map(|beam| 10.67 - 1.333 * f64::from(beam)).collect();
    let mut off_m = Vec::new();
    for (range_m, yaw_deg) in [(3.2, 30.0), (3.9, -25.0), (4.6, 10.0)] {
        let mut pose = Room::held(range_m, [0.0, yaw_deg, -15.0, 0.0]);
        pose.translation.z = Room::FLOOR_M + room.size_m[1] / 2.0 * 15f64.to_radians().cos();
        let is_near = |point: &Vec3| (point - pose.translation.vector).norm() < 0.3;
        let patch = find_patches(&room.cloud(&pose), room.size_m, range_m, &is_near).remove(0);
        let line_ends = patch.edges.iter().filter(|edge| edge.blur_m == 0.0);
        off_m.extend(line_ends.map(|edge| edge.outside_m(&pose.inverse(), room.size_m).0.abs()));
    }
    assert!(off_m.len() > 30 && off_m.iter().all(|&off_m| off_m < 0.04), "{off_m:.2?}");
}

#[test]
fn each_lens_is_recovered_from_photos_and_a_bent_board_is_set_aside() {
    let lens = |lens, focal_px, xi, k1| {
        let distortion = [k1, 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
        Intrinsics { cx: 325.0, cy: 236.0, xi, distortion, ..Intrinsics::ideal(lens, 640, 480, focal_px) }
    };
    let cameras = [
        (lens(Lens::Pinhole, 500.0, 0.0, -0.25), 2.0, 0.25),
        (lens(Lens::Fisheye, 220.0, 0.0, -0.03), 1.0, 0.6),
        (lens(Lens::Mirror, 230.0, 0.9, -0.05), 0.7, 1.1),
    ];
    for (camera, range_m, off_axis_rad) in cameras {
        let mut room = Room::new(camera, 1);
        let corners = |index: u32| {
            let ((sin, cos), (tilt_x, tilt_y)) = (f64::from(index).sin_cos(), (2.4 * f64::from(index)).sin_cos());
            let toward = Rotation::from_scaled_axis(Vec3::new(0.6 * sin, cos, 0.0) * off_axis_rad);
            let held = pose_from(Vec3::z() * range_m, Rotation::from_euler_angles(0.5 * tilt_x, 0.5 * tilt_y, sin));
            find_corners(&room.photo(&(room.lidar_from_camera * toward * held)), [7, 5]).unwrap()
        };
        let mut photos: Vec<_> = (0..9).map(corners).collect();
        photos[2].iter_mut().step_by(7).for_each(|corner| corner.y += 3.0);
        let fit = calibrate_intrinsics(&room.board, camera.lens, [640, 480], &photos).unwrap();
        assert!(fit.photos.iter().enumerate().all(|(index, photo)| photo.1 == (index != 2)), "{:?}", fit.photos);
        let ray = Vec3::new(off_axis_rad.sin(), 0.1, off_axis_rad.cos());
        let miss_px = (fit.camera.project(&ray) - camera.project(&ray)).norm();
        assert!(fit.rms_px < 0.1 && miss_px < 1.5, "{} px, {miss_px} px: {:?}", fit.rms_px, fit.camera);
        assert!(calibrate_intrinsics(&room.board, camera.lens, [640, 480], &vec![photos[0].clone(); 4]).is_err());
    }
}

#[test]
#[ignore = "needs CLEARWAY_DATA"]
fn intrinsics_agree_with_opencv() {
    let (photos, saved) = (data("scenes/calibration/opencv_intrinsics"), tempfile::NamedTempFile::new().unwrap());
    let mut command = clearway("calibrate camera --board 9x6 --square 0.025 --out");
    let found = json(command.arg(saved.path()).args(files(&photos, ".jpg")));
    let Intrinsics { fx, fy, cx, cy, .. } = read_intrinsics(saved.path()).unwrap();
    assert!((fx / 532.83 - 1.0).abs() < 0.01 && (fy / 532.95 - 1.0).abs() < 0.01, "{found}");
    assert!((cx - 342.49).hypot(cy - 233.86) < 3.0 && found["rms_px"].as_f64().unwrap() < 0.3, "{found}");
    assert_eq!(found["images"].as_array().unwrap().len(), 13);
    assert_eq!(read_intrinsics(&photos.join("left_intrinsics.yml")).unwrap().fx.round(), 536.0);
}

#[test]
#[ignore = "needs CLEARWAY_DATA"]
fn the_acfr_rig_agrees_with_its_authors_and_with_itself() {
    let folder = data("scenes/calibration/acfr_vlp16");
    let (images, clouds) = (files(&folder.join("images"), ".jpg"), files(&folder.join("pcd"), "_full.pcd"));
    let calibrate = |images: &[PathBuf]| {
        let mut command = clearway("calibrate lidar-camera --board 7x5 --square 0.095 --board-size 0.85x0.61");
        command.arg("--intrinsics").arg(folder.join("camera_info.yaml"));
        pose(&json(command.arg("--images").args(images).arg("--clouds").args(&clouds))["lidar_from_camera"])
    };
    let published =
        pose_from(Vec3::new(0.0626, 0.0039, -0.1958), Rotation::from_euler_angles(-1.6954, -0.0209, -1.4929));
    let halves = [calibrate(&images[..7]), calibrate(&images[7..])];
    assert_near("half against half", &halves[0], &halves[1], 1.0, 30.0);
    let whole = std::env::var_os("CLEARWAY_SEEDS").map(|_| calibrate(&images));
    for found in halves.iter().chain(&whole) {
        assert_near("against the published mean", found, &published, 1.5, 60.0);
    }
}
