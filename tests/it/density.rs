//! Road boundaries from the bumper LiDAR, scored from the datagrams against each scene's truth.

use std::sync::Arc;

use clearway::internals::geometry::{Pose, Rotation, Vec3, pose_from};
use clearway::internals::sim::{Bench, Motion, Scene, Scripted, Solid, Surface, World};
use clearway::internals::viewer::{Snapshot, draw};
use clearway::protocol::{BoundaryKind, Message, Side};

use crate::support::config;

/// Left and right of the vehicle's track.
const CURBS_M: [f64; 2] = [4.5, -1.5];
const TOLERANCE_M: f64 = 0.2;
/// The stretch in which curbs must be found: from the bumper to 10 m beyond it.
const AHEAD_M: [f64; 2] = [3.05, 13.05];
/// Above the LiDAR's own level.
const TOP_LAYER_DEG: f64 = 1.2;
const SEEDS: &str = "CLEARWAY_SEEDS";

#[derive(Clone)]
struct Road {
    /// The step up at each curb.
    steps_m: [f64; 2],
    /// Positive for a bend to the left.
    radius_m: f64,
    camber: f64,
    /// Times and speeds.
    speeds: Vec<(f64, f64)>,
    things: Vec<Solid>,
    hole_m: Option<[[f64; 2]; 2]>,
}

impl Road {
    fn at(speeds: &[(f64, f64)]) -> Self {
        let speeds = speeds.iter().map(|&(t_s, kmh)| (t_s, kmh / 3.6)).collect();
        Self { steps_m: [0.13; 2], radius_m: 1e7, camber: 0.0, speeds, things: Vec::new(), hole_m: None }
    }

    fn place(&self, along_m: f64, left_m: f64) -> Vec3 {
        let (sin, cos) = (along_m / self.radius_m).sin_cos();
        Vec3::new(sin * (self.radius_m - left_m), self.radius_m - cos * (self.radius_m - left_m), 0.0)
    }

    /// How far along and how far to the left.
    fn locate(&self, point_m: &Vec3) -> [f64; 2] {
        let [on, inward] = [point_m.x / self.radius_m, 1.0 - point_m.y / self.radius_m];
        [self.radius_m * on.atan2(inward), self.radius_m * (1.0 - on.hypot(inward))]
    }

    fn scene(&self) -> Arc<Scene> {
        let (mut solids, [left_m, right_m]) = (self.things.clone(), CURBS_M);
        let piece_m = if self.radius_m.abs() < 1e4 { 2.0 } else { 400.0 };
        for along_m in (0..(400.0 / piece_m) as u8)
            .map(|piece| (f64::from(piece) + 0.5) * piece_m - 30.0)
            .filter(|m| *m < 2.0 * self.radius_m.abs())
        {
            let mut add = |surface, low: [f64; 2], high: [f64; 2], top_m: f64, slope: f64| {
                let solid =
                    Solid::between(surface, [low[0] - along_m, low[1], -5.0], [high[0] - along_m, high[1], top_m]);
                let mut solid = solid.turned(Rotation::from_euler_angles(slope, 0.0, 0.0), [0.0; 3]);
                let turn = Rotation::from_euler_angles(0.0, 0.0, along_m / self.radius_m);
                solid.world_from_solid = pose_from(self.place(along_m, 0.0), turn) * solid.world_from_solid;
                solids.push(solid);
            };
            let [from_m, to_m] = [-0.7, 0.7].map(|share| along_m + share * piece_m);
            let [[x0, y0], [x1, y1]] = self.hole_m.unwrap_or([[along_m, 0.0]; 2]);
            add(Surface::Road, [from_m, right_m], [to_m, y0], 0.0, self.camber);
            add(Surface::Road, [from_m, y1], [to_m, left_m], 0.0, -self.camber);
            if self.hole_m.is_some() {
                add(Surface::Road, [from_m, y0], [x0, y1], 0.0, 0.0);
                add(Surface::Road, [x1, y0], [to_m, y1], 0.0, 0.0);
            }
            for (curb_m, step_m) in CURBS_M.into_iter().zip(self.steps_m) {
                let top_m = step_m - self.camber * curb_m.abs();
                add(Surface::Sidewalk, [from_m, curb_m], [to_m, curb_m + 30f64.copysign(curb_m)], top_m, 0.0);
                let wall_m = curb_m + 3f64.copysign(curb_m);
                if step_m > 0.0 {
                    add(Surface::Thing, [from_m, wall_m], [to_m, 1.1 * wall_m], 3.0, 0.0);
                }
            }
        }
        let road = self.clone();
        let drive = Scripted { track: move |along_m| road.place(along_m, 0.0), speeds: self.speeds.clone() };
        // The nose dives by a quarter of a degree for each m/s² of braking, about the middle of the car.
        let motion = move |t_s: f64| {
            let pose = drive.pose_at(t_s);
            let speed_mps = |t_s| drive.velocity_mps(t_s, &Vec3::zeros()).norm();
            let dive_rad = ((speed_mps(t_s - 0.2) - speed_mps(t_s)) / 0.2 * 0.25).to_radians();
            pose * Pose::rotation_wrt_point(Rotation::from_euler_angles(0.0, dive_rad, 0.0), [1.3, 0.0, 0.4].into())
        };
        Arc::new(Scene::new(World::new(solids), motion, 0.0))
    }
}

struct Line {
    side: Side,
    kind: BoundaryKind,
    height_m: f32,
    /// Every 0.1 m or less, as distances along the road and to the left.
    points_m: Vec<[f64; 2]>,
}

struct Update {
    t_s: f64,
    along_m: f64,
    /// How far along the road any beam has reached so far.
    seen_to_m: f64,
    lines: Vec<Line>,
}

fn drive(road: &Road, settings: &[(&str, &str)], until_s: f64, seed: u64) -> Vec<Update> {
    let (scene, config) = (road.scene(), config("bumper-lidar", settings));
    let mount = config.sensors["lidar"].mount.body_from_sensor();
    let (mut updates, mut snapshot) = (Vec::<Update>::new(), Snapshot::default());
    Bench::new(&config, &scene, seed).unwrap().run_until(until_s, |header, message| {
        snapshot.absorb(header, message.clone());
        let Message::Boundary(boundary) = message else { return };
        let t_s = Bench::scene_time_s(header);
        if boundary.part == 0 {
            let sensor = scene.motion.pose_at(t_s) * mount;
            let top_layer = sensor.rotation * Vec3::new(1.0, 0.0, TOP_LAYER_DEG.to_radians().tan());
            let reach_m = road.locate(&sensor.translation.vector)[0] + sensor.translation.z / (-top_layer.z).max(1e-3);
            let seen_to_m = updates.last().map_or(reach_m, |last| reach_m.max(last.seen_to_m));
            updates.push(Update {
                t_s,
                seen_to_m,
                along_m: road.locate(&scene.motion.pose_at(t_s).translation.vector)[0],
                lines: Vec::new(),
            });
        }
        // As a consumer would: from the vehicle's pose in odom, which may drift from the world.
        let Some(pose) = snapshot.pose else { return };
        let yaw = |rotation: Rotation| Rotation::from_euler_angles(0.0, 0.0, rotation.euler_angles().2);
        let truth = scene.motion.pose_at(t_s);
        let turn = yaw(truth.rotation) * yaw(Rotation::new_normalize(pose.orientation.into())).inverse();
        let vertices: Vec<_> = boundary
            .points_m
            .iter()
            .map(|point| truth.translation.vector + turn * Vec3::from(point.map(f64::from)))
            .collect();
        let along = |pair: &[Vec3]| {
            let (from, to, steps) = (pair[0], pair[1], ((pair[1] - pair[0]).norm() * 10.0) as u8 + 1);
            (0..steps).map(move |step| road.locate(&from.lerp(&to, f64::from(step) / f64::from(steps))))
        };
        let points_m = vertices.windows(2).flat_map(along).collect();
        updates.last_mut().unwrap().lines.push(Line {
            side: boundary.side,
            kind: boundary.kind,
            height_m: boundary.height_m,
            points_m,
        });
    });
    if let Some(folder) = std::env::var_os("CLEARWAY_PICTURES") {
        let name = format!("{}.png", std::thread::current().name().unwrap().replace(':', "-"));
        draw(&snapshot, &config.vehicle).unwrap().save_png(&std::path::Path::new(&folder).join(name)).unwrap();
    }
    updates
}

/// The share of each curb that is found with its side and kind, and the share of all that is sent that is on a curb.
fn score(road: &Road, updates: &[Update], only_seen: bool) -> ([f64; 2], f64) {
    let (mut found, mut wanted, mut right, mut sent) = ([0.0; 2], 0.0, 0.0, 0.0);
    for update in updates {
        let places_m =
            (0..50).map(|step| update.along_m + AHEAD_M[0] + (AHEAD_M[1] - AHEAD_M[0]) * f64::from(step) / 49.0);
        // With its nose down, a car can outrun what its beams have touched.
        let places_m = places_m.filter(|&along_m| !only_seen || along_m < update.seen_to_m);
        wanted += places_m.clone().count() as f64;
        for (curb, side) in [Side::Left, Side::Right].into_iter().enumerate() {
            let kind = if road.steps_m[curb] > 0.0 { BoundaryKind::Rising } else { BoundaryKind::Dropping };
            let points = update
                .lines
                .iter()
                .filter(|line| (line.side, line.kind) == (side, kind))
                .flat_map(|line| &line.points_m);
            let is_found =
                |along_m: &f64| points.clone().any(|at| (at[0] - along_m).hypot(at[1] - CURBS_M[curb]) <= TOLERANCE_M);
            found[curb] += places_m.clone().filter(is_found).count() as f64;
        }
        for [_, left_m] in update.lines.iter().flat_map(|line| &line.points_m) {
            sent += 1.0;
            right += f64::from(CURBS_M.iter().any(|curb_m| (left_m - curb_m).abs() <= TOLERANCE_M));
        }
    }
    (found.map(|found| found / wanted), right / sent)
}

/// Drives, and checks the updates between two times.
fn check(name: &str, road: &Road, [from_s, until_s]: [f64; 2]) -> Vec<Update> {
    let mut updates = Vec::new();
    for seed in 1..=std::env::var(SEEDS).map_or(1, |seeds| seeds.parse().unwrap()) {
        updates = drive(road, &[], until_s, seed);
        updates.retain(|update| update.t_s >= from_s);
        let (recall, precision) = score(road, &updates, true);
        let with_unseen = score(road, &updates, false).0;
        println!(
            "{name}: recall {recall:.3?} ({with_unseen:.3?} with what no beam has reached), precision {precision:.3}"
        );
        assert!(updates.len() as f64 > 5.0 * (until_s - from_s), "{name}");
        assert!(recall.iter().all(|&recall| recall >= 0.9) && precision >= 0.95, "{name}");
    }
    updates
}

fn assert_heights(road: &Road, update: &Update) {
    for (side, step_m) in [Side::Left, Side::Right].into_iter().zip(road.steps_m) {
        let line = update.lines.iter().filter(|line| line.side == side).max_by_key(|line| line.points_m.len()).unwrap();
        assert!((f64::from(line.height_m) - step_m).abs() < 0.03, "{side:?}: {}", line.height_m);
    }
}

#[test]
fn both_curbs_are_found_at_every_speed() {
    for kmh in [5.0, 20.0, 50.0, 70.0] {
        let road = Road::at(&[(0.0, kmh)]);
        assert_heights(&road, check(&format!("{kmh} km/h"), &road, [2.0, 5.0]).last().unwrap());
    }
}

#[test]
fn hard_braking_makes_no_false_boundary_and_a_stop_loses_none() {
    let road = Road::at(&[(0.0, 70.0), (2.0, 70.0), (5.0, 0.0)]);
    check("braking", &road, [2.0, 5.0]);
    check("stopped", &road, [5.0, 12.0]);
}

#[test]
fn curbs_are_found_round_bends_and_over_camber() {
    for radius_m in [60.0, -100.0] {
        check(&format!("bend of {radius_m} m"), &Road { radius_m, ..Road::at(&[(0.0, 35.0)]) }, [2.0, 5.0]);
    }
    check("camber", &Road { camber: 0.025, ..Road::at(&[(0.0, 35.0)]) }, [2.0, 5.0]);
}

#[test]
fn curbs_that_drop_are_found() {
    for kmh in [10.0, 70.0] {
        let road = Road { steps_m: [-0.15, -0.1], ..Road::at(&[(0.0, kmh)]) };
        assert_heights(&road, check(&format!("drops at {kmh} km/h"), &road, [3.0, 5.0]).last().unwrap());
    }
    check("cliff", &Road { steps_m: [0.13, -3.0], ..Road::at(&[(0.0, 30.0)]) }, [2.0, 4.0]);
}

/// What is sent between the curbs.
fn on_the_road(update: &Update) -> impl Iterator<Item = (BoundaryKind, [f64; 2])> {
    let points = update.lines.iter().flat_map(|line| line.points_m.iter().map(|&at| (line.kind, at)));
    points.filter(|(_, [_, left_m])| (CURBS_M[1] + 0.4..CURBS_M[0] - 0.4).contains(left_m))
}

#[test]
fn a_hole_and_a_curb_across_the_road_are_found_before_they_are_reached() {
    let road = Road { hole_m: Some([[35.0, -0.3], [36.5, 0.9]]), ..Road::at(&[(0.0, 30.0)]) };
    let updates = drive(&road, &[], 3.3, 1);
    let found: Vec<_> = on_the_road(updates.last().unwrap()).collect();
    assert!(found.len() >= 10, "{found:?}");
    let is_hole = |(kind, [x, y]): &(_, [f64; 2])| {
        *kind == BoundaryKind::Dropping && (34.7..36.8).contains(x) && (-0.6..1.2).contains(y)
    };
    assert!(found.iter().all(is_hole), "{found:?}");

    let things = vec![Solid::between(Surface::Sidewalk, [35.0, -5.0, 0.0], [90.0, 5.0, 0.13])];
    let updates = drive(&Road { things, ..Road::at(&[(0.0, 30.0)]) }, &[], 3.0, 1);
    let found: Vec<_> = on_the_road(updates.last().unwrap()).collect();
    assert!(found.len() >= 40, "{found:?}");
    assert!(
        found.iter().all(|(kind, [x, _])| *kind == BoundaryKind::Rising && (x - 35.0).abs() < TOLERANCE_M),
        "{found:?}"
    );
}

#[test]
fn moving_cars_leave_no_trail() {
    // Down to the road, which is the hardest case: no beam passes under it.
    let car = |low: [f64; 3], high, velocity_mps: [f64; 3]| Solid {
        velocity_mps: velocity_mps.into(),
        ..Solid::between(Surface::Thing, low, high)
    };
    // Each is out of the way by 4 s.
    let crossing = |x_m: f64| car([x_m, -14.2, 0.0], [x_m + 1.8, -10.0, 1.4], [0.0, 4.7, 0.0]);
    let passing = car([-10.0, 2.0, 0.0], [-5.8, 3.8, 1.4], [22.0, 0.0, 0.0]);
    let stopping = [(0.0, 20.0), (1.0, 20.0), (3.0, 0.0)];
    for (speeds, car) in [(&stopping[..], crossing(20.0)), (&[(0.0, 15.0)], crossing(27.0)), (&stopping, passing)] {
        let updates = drive(&Road { things: vec![car], ..Road::at(speeds) }, &[], 5.5, 1);
        for update in updates.iter().filter(|update| update.t_s > 5.0) {
            let trail: Vec<_> = on_the_road(update).filter(|(_, [x, _])| *x > update.along_m + AHEAD_M[0]).collect();
            assert!(trail.is_empty() && !update.lines.is_empty(), "{speeds:?}: {trail:?}");
        }
    }
}

#[test]
fn the_published_modes_favour_one_side_and_the_check_of_shape_mends_that() {
    let road = Road::at(&[(0.0, 50.0)]);
    for mode in ["static", "fixed-radius", "variable-radius"] {
        let scored = |settings: &[(&str, &str)]| {
            let mut updates = drive(&road, &[settings, &[("density.mode", mode)]].concat(), 3.5, 1);
            updates.retain(|update| update.t_s > 2.0);
            score(&road, &updates, true)
        };
        let published =
            scored(&[("density.check_shape", "false"), ("density.layers", "3"), ("density.crop_m", "[10, 20]")]);
        let checked = scored(&[]);
        println!("{mode}: as published {published:.3?}, with the check of shape {checked:.3?}");
        assert!(published.0[0] > 0.5 && published.0[1] < published.0[0], "{mode}");
        assert!(checked.0[0] >= 0.9 && checked.0[1] > published.0[1] && checked.1 >= 0.95, "{mode}");
    }
}
