//! `clearway reconstruct`

use std::fmt::Write;
use std::fs::File;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use clearway::internals::camera::{Intrinsics, Lens, Tint, mount_from_optical};
use clearway::internals::config::Config;
use clearway::internals::formats::{CloudPoint, RecordingWriter, Track, VoxelStore, scan_cloud};
use clearway::internals::geometry::{Geodetic, Stamp, UtmZone, Vec3};
use clearway::internals::runtime::{Lockstep, Run};
use clearway::internals::sim::Scene;
use clearway::internals::sim::devices::emulators;
use serde_json::Value;

use super::colour::is_same_paint;
use crate::support::{clearway, config, data, fails, scene, succeeds};

/// What `run --record` would keep of a scene. The drivers run only so that the devices are started.
pub fn record(config: &Config, scene: &Arc<Scene>, seconds: f64, file: File) {
    let run = Run { id: 1, start: Stamp::from_s(500.0), is_replay: true };
    let mut drivers = Lockstep::surveying(config.clone(), run, crossbeam_channel::unbounded().0).unwrap();
    let sensors: Vec<_> = config.sensors().map(|sensor| (sensor.name, sensor.device.kind)).collect();
    let (mut writer, mut devices) = (RecordingWriter::new(file, &sensors, 0), emulators(config, scene, 1).unwrap());
    writer.add(Track::Settings, run.start, config.to_recorded().as_bytes());
    for t_s in (0..).map(|step| f64::from(step) * 5e-4).take_while(|&t_s| t_s < seconds) {
        let now = run.start.plus_s(t_s);
        drivers.advance(now);
        for (sensor, device) in devices.iter_mut().enumerate() {
            device.on_baud(drivers.baud(sensor));
            let mut commands = drivers.take_outgoing(sensor);
            while device.due_s() <= t_s {
                device.emit(&mut |_, bytes| {
                    writer.add(Track::Sensor(sensor), now, bytes);
                    drivers.feed(sensor, bytes, now);
                    commands.extend(drivers.take_outgoing(sensor));
                });
            }
            if !commands.is_empty() {
                device.on_bytes(&commands, t_s);
            }
        }
    }
    writer.file.finish().unwrap();
}

pub fn reconstructed(command: &mut Command, out: &Path) -> (Value, Vec<CloudPoint>) {
    let summary = serde_json::from_str(&succeeds(command.args(["--json", "--out"]).arg(out))).unwrap();
    let mut points = Vec::new();
    scan_cloud(out, &mut |point| {
        points.push(*point);
        Ok(())
    })
    .unwrap();
    (summary, points)
}

/// The median distance of the points from the scene's surfaces, and the share of the coloured ones that are right.
fn judged(scene: &Scene, points: &[CloudPoint]) -> (f64, f64) {
    let utm = |local: Vec3| Vec3::from(UtmZone::around(scene.earth.origin).project(scene.earth.to_geodetic(&local)));
    let axes = [Vec3::x(), Vec3::y(), Vec3::z()].map(|axis| (utm(axis * 20.0) - utm(Vec3::zeros())) / 20.0);
    let (local_from_utm, origin) = (nalgebra::Matrix3::from_columns(&axes).try_inverse().unwrap(), utm(Vec3::zeros()));
    let (mut misses_m, mut coloured, mut right) = (Vec::new(), 0.0, 0.0);
    for point in points.iter().step_by(11) {
        let at = local_from_utm * (Vec3::from(point.xyz_m) - origin);
        let distances = scene.world.solids.iter().map(|solid| {
            let outside = solid.world_from_solid.inverse_transform_point(&at.into()).coords.abs() - solid.half_size_m;
            outside.sup(&Vec3::zeros()).norm() - outside.max().min(0.0)
        });
        let (solid, miss_m) = distances.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        misses_m.push(miss_m);
        if point.colour != [0; 3] {
            coloured += 1.0;
            right += f64::from(is_same_paint(point.colour, scene.world.colour_of(solid)));
        }
    }
    misses_m.sort_by(f64::total_cmp);
    println!("{:.3} m from the surfaces; {right} of {coloured} colours right", misses_m[misses_m.len() / 2]);
    (misses_m[misses_m.len() / 2], right / coloured)
}

#[test]
fn a_recorded_flight_is_reconstructed_by_its_own_poses_by_better_ones_and_twice_over() {
    let (scene, folder) = (scene("village"), tempfile::tempdir().unwrap());
    let (path, config) =
        (|name: &str| folder.path().join(name), config("drone", &[("sensors.camera.enabled", "true")]));
    record(&config, &scene, 4.0, File::create(path("flight.mcap")).unwrap());
    let reconstruct = || {
        let mut command = clearway("reconstruct --voxel 0.1 --max-range 40");
        command.arg(path("flight.mcap"));
        command
    };
    let (summary, points) = reconstructed(&mut reconstruct(), &path("own.laz"));
    let (miss_m, right) = judged(&scene, &points);
    assert!(summary["epsg"] == 32629 && miss_m < 0.3 && right > 0.8, "{summary}");

    let (twice, _) = reconstructed(reconstruct().arg(path("flight.mcap")), &path("twice.ply"));
    let ratio = |key: &str| twice[key].as_f64().unwrap() / summary[key].as_f64().unwrap();
    assert!(ratio("sweeps") == 2.0 && (ratio("points") - 1.0).abs() < 0.001, "{twice}");

    // The true trajectory, and photos with their trigger times, both in UTC.
    let (start_s, mut rows) = (Stamp(scene.start_utc_ns).as_s(), "time,lat,lon,height,roll,pitch,heading\n".to_owned());
    for t_s in (0..250).map(|step| 0.02 * f64::from(step)) {
        let pose = scene.motion.pose_at(t_s);
        let Geodetic { lat_deg, lon_deg, height_m } = scene.earth.to_geodetic(&pose.translation.vector);
        let heading_deg = 90.0 - pose.rotation.euler_angles().2.to_degrees();
        writeln!(rows, "{},{lat_deg},{lon_deg},{height_m},0,0,{heading_deg}", start_s + t_s).unwrap();
    }
    std::fs::write(path("true.csv"), &rows).unwrap();
    std::fs::create_dir(path("photos")).unwrap();
    let body_from_optical = config.sensors["camera"].mount.body_from_sensor() * mount_from_optical();
    for (t_s, name) in [(1.5, format!("{:.3}.png", start_s + 1.5)), (3.5, "late.png".into())] {
        let camera = Intrinsics::ideal(Lens::Pinhole, 640, 480, 320.0);
        let photo = scene.world.photograph(&camera, &(scene.motion.pose_at(t_s) * body_from_optical), t_s);
        photo.save_png(&path("photos").join(name)).unwrap();
    }
    std::fs::write(path("photos/broken.jpg"), "").unwrap();
    std::fs::write(
        path("photos/times.csv"),
        format!("file,t\nlate.png,{}\nbroken.jpg,{}", start_s + 3.5, start_s + 2.5),
    )
    .unwrap();
    let mut better = reconstruct();
    better.arg("--trajectory").arg(path("true.csv")).arg("--images").arg(path("photos")).arg("--coloured-only");
    let (summary, points) = reconstructed(&mut better, &path("better.pcd"));
    let (miss_m, right) = judged(&scene, &points);
    assert!(
        summary["pictures"] == 2 && summary["points"] == summary["coloured"] && miss_m < 0.02 && right > 0.93,
        "{summary}"
    );

    // A failure leaves the earlier result, and nothing else.
    std::fs::write(path("true.csv"), rows.replace("\n17", "\n18")).unwrap();
    let (before, files) = (std::fs::read(path("own.laz")).unwrap(), folder.path().read_dir().unwrap().count());
    let complaint = fails(reconstruct().arg("--trajectory").arg(path("true.csv")).arg("--out").arg(path("own.laz")), 1);
    assert!(complaint.contains("the trajectory spans"), "{complaint}");
    assert_eq!((std::fs::read(path("own.laz")).unwrap(), folder.path().read_dir().unwrap().count()), (before, files));
}

#[test]
fn voxels_that_went_through_the_disk_are_those_that_stayed_in_memory() {
    let folder = tempfile::tempdir().unwrap();
    let merged = |most_held: usize| {
        let (mut store, mut random) =
            (VoxelStore::beside(&folder.path().join("x"), 1.0, most_held).unwrap(), fastrand::Rng::with_seed(1));
        for _ in 0..20_000 {
            let tint = Tint { weighted: [f32::from(random.u8(..)); 3], weight: 1.0 };
            store.add(&Vec3::from_fn(|_, _| f64::from(random.i32(-20..20)) / 4.0), random.u8(..), &tint).unwrap();
        }
        let mut points = Vec::new();
        let take = |point, _| {
            points.push(point);
            Ok(())
        };
        store.drain(take).map(|()| points).unwrap()
    };
    assert_eq!((merged(100).len(), merged(100)), (1000, merged(100_000)));
}

#[test]
fn utm_agrees_with_proj() {
    for (lat_deg, lon_deg, epsg, expected) in [
        (49.01, 8.42, 32632, [457_585.929, 5_428_729.481, 0.0]),
        (-33.9, 150.1, 32756, [231_834.273, 6_245_144.632, 0.0]),
        (78.2, -179.9, 32601, [433_822.890, 8_682_329.601, 0.0]),
    ] {
        let place = Geodetic { lat_deg, lon_deg, height_m: 0.0 };
        let zone = UtmZone::around(place);
        assert!(zone.epsg() == epsg && (Vec3::from(zone.project(place)) - Vec3::from(expected)).norm() < 0.002);
    }
}

#[test]
#[ignore = "needs CLEARWAY_DATA"]
fn the_kitti_drive_lies_in_karlsruhe_and_has_colour() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = clearway("reconstruct --voxel 0.1");
    let (summary, points) =
        reconstructed(command.arg(data("scenes/kitti_raw/2011_09_26_drive_0005")), &folder.path().join("k.laz"));
    assert!(
        summary["epsg"] == 32632
            && summary["sweeps"].as_u64() >= Some(20)
            && summary["coloured"].as_u64() > Some(20_000),
        "{summary}"
    );
    let karlsruhe = Vec3::new(456_000.0, 5_428_700.0, 115.0);
    assert!(points.iter().all(|point| (Vec3::from(point.xyz_m) - karlsruhe).norm() < 4000.0));
}
