//! What has gone wrong for the users of other perception software. The drivers' cases are in `drivers`, and the
//! estimator's in `pose`.

use std::sync::Arc;

use clearway::internals::config::Config;
use clearway::internals::geometry::{Pose, Rotation, Vec3, pose_from};
use clearway::internals::sim::{Bench, Motion, Scene, Score, Scripted, Solid, Surface, World};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Frame, Layer, Message, PathStatus};

use crate::support::{config, pose_in, scene};

fn car(kind: &str, settings: &[(&str, &str)]) -> Config {
    config("car", &[&[("sensors.lidar.kind", kind), ("terrain.range_m", "15")], settings].concat())
}

fn level_road([from_m, to_m]: [f64; 2]) -> Solid {
    Solid::between(Surface::Road, [from_m, -60.0, -1.0], [to_m, 60.0, 0.0])
}

/// A vehicle in a scene, and what it has been told.
struct Visit {
    scene: Arc<Scene>,
    bench: Bench,
    snapshot: Snapshot,
    world_from_odom: Pose,
}

impl Visit {
    fn new(config: &Config, solids: Vec<Solid>, motion: impl Motion + 'static) -> Self {
        let scene = Arc::new(Scene::new(World::new(solids), motion, f64::INFINITY));
        let (snapshot, world_from_odom) = Default::default();
        Self { bench: Bench::new(config, &scene, 1).unwrap(), scene, snapshot, world_from_odom }
    }

    /// Scores the terrain at that time.
    fn until(&mut self, t_s: f64) -> Score {
        self.bench.run_until(t_s, |header, message| {
            if let Message::Pose(pose) = &message {
                self.world_from_odom = self.scene.motion.pose_at(Bench::scene_time_s(header)) * pose_in(pose).inverse();
            }
            self.snapshot.absorb(header, message);
        });
        let mut score = Score::default();
        for tile in self.snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Terrain) {
            assert_eq!(tile.frame, Frame::Odom);
            score.add(&self.scene, tile, &self.world_from_odom, t_s, 2.0);
        }
        score
    }

    /// The class and the height of each cell in a box of the world.
    fn cells_in(&self, low_m: [f64; 2], high_m: [f64; 2]) -> Vec<(Class, f64)> {
        let tiles = self.snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Terrain);
        let cells = tiles.flat_map(|tile| {
            let heights_m = tile.height_mm.iter().map(|&mm| tile.origin_m[2] + f64::from(mm) / 1e3);
            tile.cells().zip(heights_m).map(|(([x, y], class), z)| (class, [x, y, z]))
        });
        let placed = cells.map(|(class, at_m)| (class, self.world_from_odom.transform_point(&at_m.into())));
        let inside = placed.filter(|(_, at)| (0..2).all(|axis| (low_m[axis]..high_m[axis]).contains(&at[axis])));
        inside.map(|(class, at)| (class, at.z)).collect()
    }

    fn count_in(&self, class: Class, low_m: [f64; 2], high_m: [f64; 2]) -> usize {
        self.cells_in(low_m, high_m).iter().filter(|(found, _)| *found == class).count()
    }
}

#[track_caller]
fn assert_road_is_clear(score: &Score) {
    assert!(score.count(Surface::Road, Class::Drivable) > 1000, "{score:?}");
    assert_eq!(score.count(Surface::Road, Class::Obstacle), 0, "{score:?}");
}

/// url-kaist/patchwork-plusplus#5, #29
#[test]
fn ground_close_to_a_low_lidar_is_drivable_with_the_same_settings_for_every_model() {
    for kind in ["vlp16", "hdl32e", "vlp32c"] {
        let config = car(kind, &[("sensors.lidar.mount.x_m", "3.4"), ("sensors.lidar.mount.z_m", "0.4")]);
        let mut visit = Visit::new(&config, vec![level_road([-60.0, 60.0])], |_| Pose::identity());
        assert_road_is_clear(&visit.until(2.3));
        // From 1.6 to 2.7 m ahead of the sensor.
        assert!(visit.count_in(Class::Drivable, [5.0, -0.6], [6.1, 0.6]) > 20, "{kind}");
    }
}

/// autowarefoundation/autoware_universe#3673, ANYbotics/elevation_mapping#201
#[test]
fn pitching_over_a_speed_bump_makes_no_obstacle() {
    const WHEELBASE_M: f64 = 2.6;
    // 8 cm high and 3.6 m long, at 25 km/h. The front wheels reach it after 2.3 s.
    let height_m = |x_m: f64| 0.04 * (1.0 + (std::f64::consts::PI * ((x_m - 20.5) / 1.8).clamp(-1.0, 1.0)).cos());
    let slices = (0..72).map(|slice| {
        let x_m = 18.7 + 0.05 * f64::from(slice);
        Solid::between(Surface::Road, [x_m, -60.0, -0.5], [x_m + 0.05, 60.0, height_m(x_m + 0.025)])
    });
    let motion = move |t_s: f64| {
        let [rear_m, front_m] = [0.0, WHEELBASE_M].map(|ahead_m| height_m(7.0 * t_s + ahead_m));
        let pitch_rad = ((rear_m - front_m) / WHEELBASE_M).asin();
        pose_from(Vec3::new(7.0 * t_s, 0.0, rear_m), Rotation::from_euler_angles(0.0, pitch_rad, 0.0))
    };
    let mut visit = Visit::new(&car("hdl32e", &[]), slices.chain([level_road([-60.0, 90.0])]).collect(), motion);
    for step in 0..8 {
        assert_road_is_clear(&visit.until(2.3 + 0.2 * f64::from(step)));
    }
}

/// autowarefoundation/autoware_universe#2448
#[test]
fn an_obstacle_is_found_on_a_wet_road_that_returns_nothing() {
    for kind in ["vlp16", "hdl32e"] {
        let parked_car = Solid::between(Surface::Thing, [12.0, -0.9, 0.25], [14.0, 0.9, 1.4]);
        let mut visit = Visit::new(&car(kind, &[]), vec![level_road([-60.0, 9.0]), parked_car], |_| Pose::identity());
        visit.until(2.3);
        assert!(visit.count_in(Class::Obstacle, [11.7, -0.9], [12.3, 0.9]) >= 8, "{kind}");
        assert_eq!(visit.count_in(Class::Drivable, [9.5, -3.0], [15.0, 3.0]), 0, "{kind}");
    }
}

/// url-kaist/patchwork-plusplus#103
#[test]
fn the_edge_of_the_blind_zone_is_no_obstacle_on_a_slope() {
    for (kind, roll_deg, pitch_deg) in [("hdl32e", 0.0, -12.0), ("vlp16", 0.0, 12.0), ("vlp32c", 10.0, 0.0)] {
        let slope = Rotation::from_euler_angles(f64::to_radians(roll_deg), f64::to_radians(pitch_deg), 0.0);
        let road = level_road([-60.0, 60.0]).turned(slope, [0.0; 3]);
        let mut visit = Visit::new(&car(kind, &[]), vec![road], move |_| pose_from(Vec3::zeros(), slope));
        assert_road_is_clear(&visit.until(2.3));
    }
}

/// url-kaist/patchwork-plusplus#61
#[test]
fn a_garages_ceiling_is_not_ground_even_where_the_floor_is_unseen() {
    let ceiling = Solid::between(Surface::Thing, [-60.0, -60.0, 2.6], [60.0, 60.0, 3.0]);
    let mut visit = Visit::new(&car("vlp16", &[]), vec![level_road([-60.0, 60.0]), ceiling], |_| Pose::identity());
    assert_road_is_clear(&visit.until(2.3));
    let cells = visit.cells_in([-15.0; 2], [15.0; 2]);
    assert!(cells.iter().all(|(class, z_m)| !matches!(class, Class::Drivable | Class::Ground) || z_m.abs() < 0.1));
    // The lowest beam meets the floor 7 m away, and the highest meets the ceiling after 2.6 m.
    assert!(visit.count_in(Class::Overhead, [3.6, -3.0], [7.0, 3.0]) > 20);
}

/// hku-mars/FAST_LIO#155, #435; leggedrobotics/elevation_mapping_cupy#81
#[test]
fn ground_that_has_passed_into_the_blind_zone_keeps_its_height() {
    let track = |along_m: f64| Vec3::new(along_m, 0.0, 0.0);
    let motion = Scripted { track, speeds: vec![(0.0, 0.0), (2.0, 0.0), (4.0, 5.0), (6.0, 0.0)] };
    let mut visit = Visit::new(&car("vlp16", &[("terrain.range_m", "12")]), vec![level_road([-60.0, 60.0])], motion);
    for t_s in [6.0, 12.0] {
        assert_road_is_clear(&visit.until(t_s));
        let unseen = visit.cells_in([9.0, -2.0], [14.0, 2.0]);
        let heights_m: Vec<_> =
            unseen.iter().filter(|(class, _)| *class == Class::Drivable).map(|cell| cell.1).collect();
        assert!(heights_m.len() > 300 && heights_m.iter().all(|z_m| z_m.abs() < 0.05), "at {t_s} s: {heights_m:.2?}");
    }
}

/// ompl/ompl#729, #1173
#[test]
fn the_same_input_gives_the_same_paths() {
    let scene = scene("window");
    let paths = || {
        let goal = [("plan.goal", "[12, 1, 0]"), ("terrain.enabled", "false")];
        let (mut bench, mut paths) = (Bench::new(&config("drone", &goal), &scene, 1).unwrap(), Vec::new());
        bench.run_until(1.5, |_, message| {
            if let Message::Path(path) = message {
                paths.extend((path.status == PathStatus::Following).then_some(path.waypoints_m));
            }
        });
        paths
    };
    let first = paths();
    assert!(!first.is_empty() && first == paths());
}
