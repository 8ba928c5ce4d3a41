//! Goals in each frame, what the paths say, and what the stages cost.

use clearway::internals::geometry::{Pose, Vec3};
use clearway::internals::sim::{Rig, Solid, Surface, World};
use clearway::protocol::*;

use super::closed_loop::{Trial, build, lean};
use crate::support::{Consumer, Running, clearway, exclusive, fails, scene, succeeds};

fn after(trial: &mut Trial, duration_s: f64) -> (u32, PathStatus, PathReason) {
    trial.run_for(duration_s);
    trial.paths.last().map(|path| (path.goal_id, path.status, path.reason)).unwrap()
}

#[test]
fn a_drone_takes_a_goal_on_the_earth_and_stops_for_a_bad_one_a_cancel_and_a_dead_lidar() {
    let mut trial = Trial::new(build("window"), lean("drone", &[]), 1);
    assert_eq!(after(&mut trial, 1.5), (0, PathStatus::Following, PathReason::None));
    assert!(trial.paths.iter().find(|path| path.status == PathStatus::Following).unwrap().is_assumed);
    let on_earth = |trial: &Trial, place_m: [f64; 3]| {
        let place = trial.scene.earth.to_geodetic(&place_m.into());
        [place.lat_deg, place.lon_deg, place.height_m]
    };
    let in_wall = on_earth(&trial, [12.1, -4.0, 2.5]);
    trial.aim(1, Frame::Geodetic, in_wall);
    assert_eq!(after(&mut trial, 0.3), (1, PathStatus::NoPath, PathReason::GoalInObstacle));

    let [lat_deg, lon_deg, _] = on_earth(&trial, [6.0, -5.0, 0.0]);
    trial.aim(2, Frame::Geodetic, [lat_deg, lon_deg, f64::NAN]);
    assert_eq!(after(&mut trial, 8.0), (2, PathStatus::Arrived, PathReason::None));
    assert!((trial.scene.motion.pose_at(trial.t_s).translation.vector - Vec3::new(6.0, -5.0, 2.5)).norm() < 0.7);

    let far = on_earth(&trial, [-20_000.0, -5.0, 2.5]);
    trial.aim(3, Frame::Geodetic, far);
    assert_eq!(after(&mut trial, 3.0), (3, PathStatus::Following, PathReason::None));
    // Nothing lies that way to return the upward beams.
    assert!(
        trial.scene.motion.velocity_mps(trial.t_s, &Vec3::zeros()).x < -1.0 && trial.paths.last().unwrap().is_assumed
    );
    trial.ask(Request::CancelGoal);
    assert_eq!(after(&mut trial, 0.2), (3, PathStatus::NoPath, PathReason::NoGoal));

    trial.aim(4, Frame::Body, [3.0, 0.0, 0.0]);
    // The sensors are in the order of their names, so the LiDAR is the last.
    trial.bench.devices.pop();
    assert_eq!(after(&mut trial, 0.8), (4, PathStatus::Stale, PathReason::NoMap));
    trial.bench.devices.pop();
    assert_eq!(after(&mut trial, 0.8), (4, PathStatus::Stale, PathReason::NoPose));
}

#[test]
fn a_drone_climbs_into_open_sky_and_every_path_says_that_it_is_assumed() {
    let mut field = build("window");
    field.goal_m = Some(Vec3::new(-15.0, 3.0, 5.0));
    let mut trial = Trial::new(field, lean("drone", &[]), 1);
    assert!(trial.finish().arrived_s.is_some());
    assert!(trial.paths.iter().all(|path| path.is_assumed == (path.status == PathStatus::Following)));
}

#[test]
fn with_no_room_assumed_no_vehicle_leaves_its_blind_zone() {
    for (name, preset) in [("window", "drone"), ("lane", "car")] {
        let mut trial = Trial::new(build(name), lean(preset, &[("plan.assume_free_m", "0")]), 1);
        assert_eq!(after(&mut trial, 3.0), (0, PathStatus::Blocked, PathReason::NotSeenFree), "{name}");
        assert!(trial.mission.verdict.travelled_m < 0.01);
    }
}

#[test]
fn a_rover_goes_round_a_box_on_the_indoor_grid() {
    let mut room = build("office");
    let crate_ = Solid::between(Surface::Thing, [1.6, -0.4, 0.0], [2.0, 0.3, 0.6]);
    room.world = World::new(room.world.solids.into_iter().chain([crate_]).collect());
    (room.motion, room.goal_m, room.duration_s) = (Box::new(|_| Pose::identity()), Some(Vec3::x() * 4.0), 90.0);
    let config = lean("indoor-rover", &[]);
    let (clearance_m, verdict) = (config.plan.clearance_m, Trial::new(room, config, 1).finish());
    assert!(verdict.arrived_s.is_some() && verdict.closest_m >= clearance_m && verdict.short_m < 0.7, "{verdict:?}");
}

#[test]
fn send_sets_and_cancels_the_goal_of_a_running_drone_that_sends_faces() {
    let (_turn, consumer) = (exclusive(), Consumer::new());
    let mut rig = Rig::new(&lean("drone", &[]), &scene("maze"), 1).unwrap();
    let mut pipeline =
        Running::pipeline("--preset drone --set terrain.enabled=false --goal -2,1", &rig.links, &consumer);
    let address = pipeline.logged("taking commands on ");
    rig.start();
    let wait_for = |id: u32, reason: PathReason| {
        consumer.wait_for("a path", |_, message| match message {
            Message::Path(path) if (path.goal_id, path.reason) == (id, reason) => Some(path),
            _ => None,
        })
    };
    assert_eq!(wait_for(0, PathReason::None).goal_m[..2], [-2.0, 1.0]);
    let send = |arguments: &str| clearway(&format!("send --to {address} {arguments}"));
    succeeds(&mut send("--goal 2,-1.5 --goal-frame body --goal-id 7"));
    wait_for(7, PathReason::None);
    assert!(fails(&mut send("--goal 140,8 --goal-frame geodetic"), 2).contains("latitude"));
    assert!(fails(&mut send("--goal 2,0 --run-id 1f"), 1).contains("another run"));
    let run_id = consumer.wait_for("any message", |header, _| Some(header.run_id));
    succeeds(&mut send(&format!("--cancel --run-id {run_id:016x}")));
    wait_for(7, PathReason::NoGoal);
    consumer.wait_for("the face of a wall", |_, message| match message {
        Message::Obstacles(part) => part.faces.into_iter().find(|face| face.voxels > 200 && face.normal[2].abs() < 0.1),
        _ => None,
    });
    assert!(pipeline.terminate().success());
}
