//! LiDARs that are muddy, dead or in drizzle: what health says, and what becomes of the indoor map and of a flight.

use std::sync::Arc;

use clearway::internals::geometry::{Pose, Rotation, Vec3, pose_from};
use clearway::internals::sim::devices::{Defects, LidarFaults, emulators_with};
use clearway::internals::sim::{Bench, Motion, Scene, Solid, Surface, World};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Layer, Message, State};

use crate::support::{config, scene};

const FOR_EVER_S: f64 = f64::INFINITY;

struct Run {
    bench: Bench,
    snapshot: Snapshot,
    /// Each different thing that health has said of a stage's LiDARs: their blindness, or their mounts.
    warnings: Vec<String>,
}

impl Run {
    fn new(preset: &str, settings: &[(&str, &str)], scene: &Arc<Scene>, faults: &[(&str, LidarFaults)]) -> Self {
        let config = config(preset, settings);
        let mut bench = Bench::new(&config, scene, 1).unwrap();
        let defects = |name: &str| {
            let own = faults.iter().find(|(sensor, _)| *sensor == name);
            Defects { lidar: own.map(|(_, faults)| faults.clone()).unwrap_or_default(), ..Defects::default() }
        };
        bench.devices = emulators_with(&config, scene, 1, defects).unwrap();
        Self { bench, snapshot: Snapshot::default(), warnings: Vec::new() }
    }

    fn until(&mut self, until_s: f64) -> &mut Self {
        self.bench.run_until(until_s, |header, message| {
            if let Message::Health(health) = &message {
                for detail in health.components.iter().map(|line| &line.detail) {
                    if (detail.contains("blind") || detail.contains("mount")) && !self.warnings.contains(detail) {
                        self.warnings.push(detail.clone());
                    }
                }
            }
            self.snapshot.absorb(header, message);
        });
        self
    }

    fn state_of(&self, name: &str) -> State {
        self.snapshot.health.as_ref().unwrap().components.iter().find(|line| line.name == name).unwrap().state
    }

    /// How many cells of the indoor occupancy grid in a rectangle have a class.
    fn count(&self, class: Class, low_m: [f64; 2], high_m: [f64; 2]) -> usize {
        let cells =
            self.snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Occupancy).flat_map(|tile| tile.cells());
        let is_inside = |at_m: &[f64]| (0..2).all(|axis| (low_m[axis]..high_m[axis]).contains(&at_m[axis]));
        cells.filter(|(at_m, found)| *found == class && is_inside(at_m)).count()
    }
}

fn mud(from_s: f64, blind_sector_deg: std::ops::Range<f64>) -> LidarFaults {
    LidarFaults { blind_s: from_s..FOR_EVER_S, blind_sector_deg, ..LidarFaults::default() }
}

fn moving_in(solids: Vec<Solid>, motion: impl Motion + 'static) -> Arc<Scene> {
    Arc::new(Scene::new(World::new(solids), motion, 0.0))
}

fn field(motion: impl Motion + 'static) -> Arc<Scene> {
    moving_in(vec![Solid::between(Surface::Road, [-200.0, -200.0, -1.0], [200.0, 200.0, 0.0])], motion)
}

fn standing_in_the_office(things: &[Solid]) -> Arc<Scene> {
    moving_in([&scene("office").world.solids[..], things].concat(), |_| Pose::identity())
}

const LEAN: [(&str, &str); 3] =
    [("sensors.lidar.kind", "vlp16"), ("odometry.enabled", "false"), ("terrain.range_m", "10")];

#[test]
fn mud_is_named_with_its_bearings_in_body() {
    let settings = [&LEAN[..], &[("sensors.lidar.mount.yaw_deg", "90")]].concat();
    let mut run = Run::new("car", &settings, &field(|_| Pose::identity()), &[("lidar", mud(1.5, -61.0..-19.0))]);
    assert!(run.until(1.9).warnings.is_empty(), "{:?}", run.warnings);
    run.until(3.2);
    assert!(run.warnings[0].starts_with("lidar is blind at bearings 30° to 70° in `body`"), "{:?}", run.warnings);
    assert_eq!(run.state_of("accumulate"), State::Degraded);
}

#[test]
fn a_dead_front_lidar_is_named_and_the_maps_go_on_from_a_rear_one_that_the_body_shadows() {
    let rear = [
        ("sensors.rear.kind", "vlp16"),
        ("sensors.rear.link", "udp://127.0.0.1:2369"),
        ("sensors.rear.mount.x_m", "-0.9"),
        ("sensors.rear.mount.z_m", "1"),
    ];
    let faults =
        [("lidar", LidarFaults { powered_s: 0.0..3.0, ..LidarFaults::default() }), ("rear", mud(0.0, -90.0..90.0))];
    let mut run = Run::new("car", &[&LEAN[..], &rear].concat(), &field(|_| Pose::identity()), &faults);
    assert!(run.until(3.2).warnings.is_empty(), "{:?}", run.warnings);
    run.until(6.0);
    assert_eq!(run.warnings, ["lidar has stopped, so it is blind at any bearing; check its power and its link"]);
    assert_eq!(run.state_of("terrain"), State::Ok);
}

#[test]
fn no_preset_is_blind_or_blames_its_mount_in_its_own_scene() {
    let scenes =
        [("bumper-lidar", "avenue"), ("spinning-laser", "yard"), ("indoor-rover", "office"), ("drone", "village")];
    for (preset, name) in scenes {
        let settings = [("odometry.enabled", "false"), ("output.rate_hz", "1"), ("occupancy.enabled", "false")];
        let scene = scene(name);
        let mut run = Run::new(preset, &settings, &scene, &[]);
        assert!(run.until(scene.duration_s).warnings.is_empty(), "{preset}: {:?}", run.warnings);
    }
}

#[test]
fn a_bumper_lidar_that_is_mounted_wrongly_is_still_named() {
    let avenue = scene("avenue");
    let mut run = Run::new("bumper-lidar", &[("sensors.lidar.mount.z_m", "0.55")], &avenue, &[]);
    run.bench.devices = emulators_with(&config("bumper-lidar", &[]), &avenue, 1, |_| Defects::default()).unwrap();
    run.until(6.0);
    let is_right =
        |warning: &String| ["0.34", "0.35", "0.36"].iter().any(|m| warning.contains(&format!("ground {m} m")));
    assert!(run.warnings.first().is_some_and(is_right), "{:?}", run.warnings);
}

#[test]
fn a_drone_that_tilts_and_climbs_into_open_air_is_not_blind() {
    let climb = |t_s: f64| {
        let tilt = Rotation::from_euler_angles(0.0, 0.3 * (1.5 * t_s).sin(), 0.5 * t_s);
        pose_from(Vec3::new(0.0, 0.0, 2.0 + 6.0 * t_s), tilt)
    };
    let settings = [("odometry.enabled", "false"), ("terrain.enabled", "false"), ("occupancy.enabled", "false")];
    let mut run = Run::new("drone", &settings, &field(climb), &[]);
    assert!(run.until(10.0).warnings.is_empty(), "{:?}", run.warnings);
}

#[test]
fn a_drone_may_leave_after_a_long_hover_or_in_drizzle_and_is_held_back_by_mud() {
    let settings = [
        ("odometry.enabled", "false"),
        ("terrain.enabled", "false"),
        ("occupancy.range_m", "12"),
        ("plan.assume_free_m", "3"),
        ("plan.goal", "[15, 0]"),
        ("plan.goal_frame", "body"),
    ];
    // It first flies out of the room that is assumed free round its start.
    let hover = field(|t_s: f64| Pose::translation(2.0 * t_s.min(3.0), 0.0, 2.5));
    let speed_mps = |faults: LidarFaults| {
        let mut run = Run::new("drone", &settings, &hover, &[("lidar", faults)]);
        let mut least_mps = f32::MAX;
        run.until(6.0).bench.run_until(9.0, |_, message| {
            if let Message::Path(path) = message {
                least_mps = least_mps.min(path.speed_mps);
            }
        });
        (least_mps, run.warnings)
    };
    let (clear_mps, warnings) = speed_mps(LidarFaults::default());
    assert!(clear_mps > 1.5 && warnings.is_empty(), "{clear_mps} {warnings:?}");
    // About four stray returns in each sweep.
    let (wet_mps, _) = speed_mps(LidarFaults { clutter_share: 1.4e-4, ..LidarFaults::default() });
    assert!(wet_mps > 1.0, "{wet_mps}");
    let (muddy_mps, warnings) = speed_mps(mud(4.0, -61.0..61.0));
    assert_eq!(muddy_mps, 0.0);
    assert!(warnings[0].starts_with("lidar is blind at bearings -60° to 60°"), "{warnings:?}");
}

#[test]
fn the_floor_behind_mud_on_a_level_laser_becomes_unknown_and_its_walls_stay() {
    let level = [
        ("sensors.motor.enabled", "false"),
        ("sensors.laser.joint.sensor", ""),
        ("sensors.laser.mount.roll_deg", "0"),
        ("sensors.laser.mount.z_m", "0.2"),
    ];
    let crate_ = Solid::between(Surface::Thing, [2.5, -0.8, 0.0], [2.9, 0.8, 0.5]);
    let mut run =
        Run::new("indoor-rover", &level, &standing_in_the_office(&[crate_]), &[("laser", mud(5.0, -40.0..40.0))]);
    let counts = |run: &Run| {
        let [ahead, left] =
            [[1.0, -0.4], [0.0, 1.0]].map(|[x, y]| run.count(Class::Drivable, [x, y], [x + 0.8, y + 0.8]));
        [ahead, left, run.count(Class::Obstacle, [2.4, -0.4], [2.6, 0.4])]
    };
    assert_eq!(counts(run.until(5.7)), [16, 16, 4]);
    assert_eq!(counts(run.until(6.4)), [0, 16, 4]);
}

#[test]
fn a_standing_rover_keeps_its_floor_until_its_swept_laser_is_muddied() {
    let settings = [("output.rate_hz", "1")];
    // The mud leaves the laser only the ceiling.
    let office = standing_in_the_office(&[]);
    let mut run = Run::new("indoor-rover", &settings, &office, &[("laser", mud(30.0, -130.0..50.0))]);
    let free = |run: &Run| run.count(Class::Drivable, [0.4, -0.6], [2.4, 0.6]);
    let seen = free(run.until(15.0));
    assert!(seen >= 55 && (16..=36).all(|t_s| free(run.until(t_s.into())) >= seen), "{seen}");
    assert_eq!(free(run.until(43.0)), 0);
    assert_eq!(run.count(Class::Drivable, [-0.2, -0.2], [0.2, 0.2]), 4);
}

#[test]
fn dust_does_not_block_a_rover_and_a_thin_pole_does() {
    let pole = Solid::between(Surface::Thing, [1.5, -0.75, 0.0], [1.55, -0.7, 1.5]);
    // About two stray returns in each scan.
    let dust = LidarFaults { clutter_share: 0.006, ..LidarFaults::default() };
    let mut run =
        Run::new("indoor-rover", &[("output.rate_hz", "1")], &standing_in_the_office(&[pole]), &[("laser", dust)]);
    run.until(30.0);
    assert_eq!(run.count(Class::Obstacle, [0.4, -0.4], [2.8, 0.8]), 0);
    assert!(run.count(Class::Obstacle, [1.2, -1.0], [1.8, -0.4]) > 0);
}
