//! LiDAR odometry, and how sharp the scene is under the fused pose.

use std::collections::BTreeMap;
use std::sync::Arc;

use clearway::internals::cloud::Sweep;
use clearway::internals::config::Config;
use clearway::internals::formats::Capture;
use clearway::internals::geometry::{Point, Pose, Rotation, Stamp, Vec3, VehicleKind};
use clearway::internals::odometry::Follower;
use clearway::internals::pose::Estimator;
use clearway::internals::sensors::{Measurement, Reading, WheelMotion};
use clearway::internals::sim::{Bench, Motion, Noise, Scene, Score, Scripted, Solid, Surface, World};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{self, Class, Frame, Message, PoseQuality};

use super::filter::below;
use super::placing::{Placer, points, spread_m};
use crate::support::{Consumer, clearway, config, data, succeeds};

fn car(kind: &str, keep: &[&str]) -> Config {
    let mut config = config("car", &[("sensors.lidar.kind", kind), ("terrain.range_m", "20")]);
    config.sensors.retain(|name, _| name == "lidar" || keep.contains(&name.as_str()));
    config
}

fn ground() -> Solid {
    Solid::between(Surface::Road, [-400.0, -400.0, -1.0], [400.0, 400.0, 0.0])
}

fn block(low_m: [f64; 2], high_m: [f64; 2]) -> Solid {
    Solid::between(Surface::Thing, [low_m[0], low_m[1], 0.0], [high_m[0], high_m[1], 6.0])
}

fn straight(speeds: &[(f64, f64)]) -> impl Motion + use<> {
    Scripted { track: |s: f64| Vec3::new(s, 0.0, 0.0), speeds: speeds.to_vec() }
}

/// The points of all sweeps from a time on that truly lie where `is_on` says, in `odom`.
fn gathered(placer: &Placer, scene: &Scene, from_s: f64, is_on: impl Fn(&Vec3) -> bool) -> Vec<Vec3> {
    let mut all = Vec::new();
    for sweep in placer.sweeps.iter().filter(|sweep| sweep.start.as_s() >= from_s) {
        assert_eq!(sweep.frame, Frame::Odom, "at {} s", sweep.end.as_s());
        let world_from_odom = scene.motion.pose_at(sweep.end.as_s()) * sweep.frame_from_body.inverse();
        all.extend(points(sweep).filter(|point| is_on(&world_from_odom.transform_point(&(*point).into()).coords)));
    }
    assert!(all.len() > 5000, "{}", all.len());
    all
}

#[test]
fn a_wall_stays_thin_at_50_kmh_through_a_turn() {
    // A bend of 45 m radius that opens at the origin, with the body leaning out of it and bobbing.
    let bend = |s: f64| {
        let turned = (s.hypot(4.0) + s) / 2.0 / 45.0;
        Vec3::new(45.0 * turned.sin() + s - 45.0 * turned, 45.0 * (1.0 - turned.cos()), 0.0)
    };
    let drive = Scripted { track: move |s| bend(s - 35.0), speeds: vec![(0.0, 13.9)] };
    let motion = move |t_s: f64| {
        let lean_rad = 0.1 * drive.angular_rate_radps(t_s).z;
        drive.pose_at(t_s) * Pose::rotation(Vec3::new(lean_rad, 0.004 * (7.0 * t_s).sin(), 0.0))
    };
    let houses = [[-40.0, 9.0], [-18.0, 11.0], [-30.0, -19.0], [-6.0, -18.0], [4.0, 22.0], [18.0, -16.0]];
    let solids = houses
        .map(|[x, y]| block([x, y], [x + 12.0, y + 9.0]))
        .into_iter()
        .chain([ground(), block([45.0, -10.0], [46.0, 30.0])]);
    let scene = Arc::new(Scene::new(World::new(solids.collect()), motion, 5.0));
    for others in [&["gnss", "imu"][..], &["imu"], &["gnss"], &[]] {
        let config = car("vlp16", others);
        let wall = gathered(&Placer::of_scene(&config, &scene), &scene, 2.7, |at| {
            (at.x - 45.0).abs() < 1.0 && at.z > 0.5 && (-9.0..29.0).contains(&at.y)
        });
        // One sigma to each side.
        below!(2.0 * spread_m(&wall) => 0.05);
    }
}

#[test]
fn hard_braking_makes_no_obstacle_out_of_the_road() {
    // From 50 km/h at up to 0.85 g, with the nose diving by 3 degrees.
    let drive = straight(&[(0.0, 13.9), (2.5, 13.9), (5.0, 0.0)]);
    let motion = move |t_s: f64| {
        let dive_rad = -0.0063
            * (drive.velocity_mps(t_s + 0.15, &Vec3::zeros()).x - drive.velocity_mps(t_s - 0.15, &Vec3::zeros()).x)
            / 0.3;
        drive.pose_at(t_s) * Pose::rotation(Vec3::y() * dive_rad)
    };
    let scene = Arc::new(Scene::new(World::new(vec![ground()]), motion, 5.5));
    let config = car("vlp16", &["gnss", "imu"]);
    let road = gathered(&Placer::of_scene(&config, &scene), &scene, 2.0, |at| {
        (40.0..65.0).contains(&at.x) && at.y.abs() < 4.0
    });
    below!(spread_m(&road) => 0.02);

    let (mut bench, mut snapshot, mut score) =
        (Bench::new(&config, &scene, 1).unwrap(), Snapshot::default(), Score::default());
    for t_s in [3.0, 3.5, 4.0, 4.5, 5.0, 5.5] {
        bench.run_until(t_s, |header, message| snapshot.absorb(header, message));
        let world_from_odom = scene.world_from_odom(&snapshot.pose.unwrap()).unwrap();
        assert_eq!(snapshot.tiles[0].frame, Frame::Odom);
        snapshot.tiles.iter().for_each(|tile| score.add(&scene, tile, &world_from_odom, t_s, config.vehicle.height_m));
    }
    assert!(score.count(Surface::Road, Class::Drivable) > 5000, "{score:?}");
    assert_eq!(score.count(Surface::Road, Class::Obstacle), 0, "{score:?}");
}

#[test]
fn a_corridor_and_an_open_field_leave_their_directions_open() {
    let roof = Solid::between(Surface::Thing, [-400.0, -5.0, 4.5], [400.0, 5.0, 5.0]);
    let tunnel = vec![ground(), roof, block([-400.0, 3.0], [400.0, 4.0]), block([-400.0, -5.0], [400.0, -4.0])];
    for (solids, open_shifts, open_turns) in [(tunnel, 1, 0), (vec![ground()], 2, 1)] {
        let scene = Arc::new(Scene::new(World::new(solids), straight(&[(0.0, 8.0)]), 1.0));
        for kind in ["vlp16", "hdl32e"] {
            let config = car(kind, &[]);
            let placer = Placer::of_scene(&config, &scene);
            assert!(placer.matches.iter().filter(|found| found.since.is_some()).count() >= 6);
            for found in placer.matches.iter().filter(|found| found.since.is_some()) {
                let [shifts, turns] = [found.shifts, found.turns]
                    .map(|axes| axes.into_iter().filter(|axis| axis.sigma.is_none()).collect::<Vec<_>>());
                assert_eq!([shifts.len(), turns.len()], [open_shifts, open_turns], "{kind}: {found:?}");
                assert!(shifts.iter().map(|axis| axis.direction.x.powi(2)).sum::<f64>() > 0.98);
            }
            // Nothing says how fast it goes, so nothing is accumulated.
            assert!(placer.sweeps.iter().all(|sweep| sweep.frame == Frame::Body));
        }
    }
}

#[test]
fn with_a_lidar_alone_the_pipeline_maps_in_odom_whichever_way_it_faces() {
    let (mut config, scene) = (car("vlp16", &[]), crate::support::scene("street"));
    let told = config.clone();
    config.sensors.get_mut("lidar").unwrap().mount.yaw_deg = 70.0;
    let (mut bench, mut snapshot) = (Bench::new(&told, &scene, 1).unwrap(), Snapshot::default());
    bench.devices = clearway::internals::sim::devices::emulators(&config, &scene, 1).unwrap();
    let mut last = None;
    bench.run_until(6.0, |header, message| {
        last = if let Message::Pose(pose) = &message { Some((Bench::scene_time_s(header), *pose)) } else { last };
        snapshot.absorb(header, message);
    });
    let (t_s, pose) = last.unwrap();
    assert_eq!(
        (pose.quality, pose.sources, snapshot.tiles[0].frame),
        (PoseQuality::Good, protocol::Pose::LIDAR, Frame::Odom)
    );
    let true_m = (scene.motion.pose_at(t_s).translation.vector - scene.motion.pose_at(0.0).translation.vector).norm();
    below!((Vec3::from(pose.position_m).norm() - true_m).abs() => 0.1, pose.position_m[2].abs() => 0.1);
}

#[test]
fn a_level_2d_laser_tracks_a_rover_alone_and_mends_its_wheels() {
    let walls = [
        ([-6.0, -5.0], [7.0, -4.0]),
        ([-6.0, 4.0], [7.0, 5.0]),
        ([-6.0, -5.0], [-5.0, 5.0]),
        ([6.0, -5.0], [7.0, 5.0]),
        ([-0.4, -0.3], [0.5, 0.4]),
    ];
    let world = World::new(walls.map(|(low, high)| block(low, high)).into());
    let track = |s: f64| Vec3::new(3.5 * (s / 3.0).sin(), -2.5 * (s / 3.0).cos(), 0.0);
    let motion = Scripted { track, speeds: vec![(0.0, 0.0), (1.0, 0.0), (3.0, 0.7)] };
    let (config, mount) = (config("car", &[]), Pose::translation(0.1, 0.0, 0.3));
    for has_wheels in [false, true] {
        let (mut follower, mut noise) = (Follower::new(&config.odometry, 2), Noise::new(1));
        let mut estimator = Estimator::new(&config.pose, VehicleKind::Rover, vec![mount, Pose::identity()]);
        for t_s in (0..1500).map(|step| f64::from(step) * 0.02) {
            let (time, truth) = (Stamp::from_s(t_s), motion.pose_at(t_s));
            // Alone, these wheels would end 0.2 rad and half a metre off.
            let (speed_mps, rate_radps) =
                (motion.velocity_mps(t_s, &Vec3::zeros()).norm(), motion.angular_rate_radps(t_s).z);
            let wheels = WheelMotion {
                speed_mps: 1.02 * speed_mps,
                yaw_rate_radps: Some(1.03 * rate_radps),
                ..WheelMotion::default()
            };
            let rolled =
                has_wheels.then(|| estimator.push(&Measurement { sensor: 1, time, reading: Reading::Wheels(wheels) }));
            rolled.flatten().into_iter().for_each(|pose| follower.history.push(pose));
            if time.0 % 200_000_000 != 0 {
                continue;
            }
            let mut sweep =
                Sweep { start: time, end: time, frame: Frame::Body, frame_from_sensor: mount, ..Sweep::default() };
            for ray in (0..360)
                .map(|degrees| Rotation::from_euler_angles(0.0, 0.0, f64::from(degrees).to_radians()) * Vec3::x())
            {
                let hit = world.cast(&(truth * mount).translation.vector, &(truth * ray), 20.0, 0.0).unwrap();
                let at_m = mount.translation.vector + ray * (f64::from(hit.range_m) + noise.normal(0.01));
                sweep.points.push(Point { xyz: at_m.cast::<f32>().into(), ..Point::default() });
            }
            let (found, _) = follower.follow(&sweep, &config.odometry, &config.vehicle).unwrap();
            estimator.push_match(0, &found).into_iter().for_each(|pose| follower.history.push(pose));
        }
        let last = follower.history.newest().unwrap();
        let error = (motion.pose_at(0.0) * last.odom_from_body).inverse() * motion.pose_at(last.time.as_s());
        assert_eq!(last.quality, PoseQuality::Good);
        below!(error.translation.vector.norm() => 0.15, error.rotation.angle() => 0.04, last.odom_from_body.translation.z.abs() => 1e-3);
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn a_real_road_capture_gives_its_speed_and_a_sharp_scene() {
    let path = data("lidar/hdl32e/road_moving.pcap");
    let command = format!("replay --sensor hdl32e --speed max --json --output {}", Consumer::new().address);
    let summary: serde_json::Value = serde_json::from_str(&succeeds(clearway(&command).arg(&path))).unwrap();
    // Its GNSS says 53.3 and, a second later, 54.6.
    below!((summary["speed_kmh"].as_f64().unwrap() - 54.0).abs() => 3.0);

    let chunks: Vec<_> =
        Capture::open(&path).unwrap().unwrap().map(|packet| (packet.time, 0, packet.payload)).collect();
    let config = car("hdl32e", &[]);
    let placer = Placer::of_bytes(&config, &chunks);
    let placed: Vec<_> = placer.sweeps.iter().filter(|sweep| sweep.frame == Frame::Odom).collect();
    assert!(placed.len() >= 2);
    // How thick the flatter half of the 1 m voxels is that the first and the last sweep share.
    let mut voxels = BTreeMap::<_, [Vec<Vec3>; 2]>::new();
    for (side, sweep) in [placed[0], placed[placed.len() - 1]].into_iter().enumerate() {
        points(sweep).for_each(|point| {
            voxels.entry(<[i32; 3]>::from(point.map(|value| value.floor() as i32))).or_default()[side].push(point)
        });
    }
    let shared = voxels.values().filter(|sides| sides.iter().all(|side| side.len() >= 10));
    let mut spreads_m: Vec<_> = shared.map(|sides| spread_m(&sides.concat())).collect();
    spreads_m.sort_by(f64::total_cmp);
    below!(spreads_m[spreads_m.len() / 2] => 0.015);
}
