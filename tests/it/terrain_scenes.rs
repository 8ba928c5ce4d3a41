//! The terrain grid and its curbs on simulated courses, as read from the datagrams.

use std::sync::Arc;

use clearway::internals::config::Config;
use clearway::internals::geometry::{Pose, Vec3};
use clearway::internals::sim::{Bench, Scene, Score, Scripted, Solid, Surface, World};
use clearway::internals::viewer::{Snapshot, draw};
use clearway::protocol::{
    BoundaryKind, Class, Command, Datagram, Frame, Grid, Header, Layer, Message, Request, Side, State, Trajectory,
};

use crate::support::{config, scene};

struct Drive {
    config: Config,
    scene: Arc<Scene>,
    bench: Bench,
    snapshot: Snapshot,
}

impl Drive {
    fn start(name: &str, config: Config) -> Self {
        let scene = scene(name);
        Self { bench: Bench::new(&config, &scene, 1).unwrap(), config, scene, snapshot: Snapshot::default() }
    }

    fn whole(name: &str) -> Self {
        let mut drive = Self::start(name, config("car", &[]));
        drive.until(8.0);
        drive.save_picture(name);
        drive
    }

    fn save_picture(&self, name: &str) {
        if let Some(folder) = std::env::var_os("CLEARWAY_PICTURES") {
            let path = std::path::Path::new(&folder).join(name).with_extension("png");
            draw(&self.snapshot, &self.config.vehicle).unwrap().save_png(&path).unwrap();
        }
    }

    fn until(&mut self, t_s: f64) {
        self.bench.run_until(t_s, |header, message| self.snapshot.absorb(header, message));
    }

    fn world_from_odom(&self) -> Pose {
        self.scene.world_from_odom(&self.snapshot.pose.unwrap()).unwrap()
    }

    fn tiles(&self) -> impl Iterator<Item = &Grid> {
        self.snapshot
            .tiles
            .iter()
            .filter(|tile| tile.layer == Layer::Terrain)
            .inspect(|tile| assert_eq!(tile.frame, Frame::Odom))
    }

    /// The class and the accessibility of the cells within a box of the world.
    fn cells_in(&self, low: [f64; 2], high: [f64; 2]) -> Vec<(Class, u8)> {
        let world_from_odom = self.world_from_odom();
        let is_inside = |[x, y]: [f64; 2]| {
            let at = world_from_odom.transform_point(&[x, y, 0.0].into());
            (0..2).all(|axis| (low[axis]..high[axis]).contains(&at[axis]))
        };
        let cells = self.tiles().flat_map(|tile| tile.cells().zip(tile.accessibility.iter().copied()));
        cells.filter(|((centre, _), _)| is_inside(*centre)).map(|((_, class), value)| (class, value)).collect()
    }

    fn share(&self, class: Class, low: [f64; 2], high: [f64; 2]) -> f64 {
        self.cells_in(low, high).iter().filter(|(found, _)| *found == class).count() as f64 * 0.04
            / (high[0] - low[0])
            / (high[1] - low[1])
    }

    /// At least 95% of both the accessible and the inaccessible cells that were seen must be right.
    #[track_caller]
    fn assert_right(&self) {
        let (mut score, t_s) = (Score::default(), Bench::scene_time_s(&self.snapshot.tiles_header));
        self.tiles()
            .for_each(|tile| score.add(&self.scene, tile, &self.world_from_odom(), t_s, self.config.vehicle.height_m));
        let count = |classes: &[Class]| -> u32 {
            [Surface::Sidewalk, Surface::Hole, Surface::Thing]
                .iter()
                .flat_map(|&truth| classes.iter().map(move |&class| (truth, class)))
                .map(|(truth, class)| score.count(truth, class))
                .sum()
        };
        let (wrong, right) = (count(&[Class::Drivable]), count(&[Class::Ground, Class::Obstacle]));
        let shares = [score.share(Surface::Road, Class::Drivable), f64::from(right) / f64::from(right + wrong)];
        println!("accessible and inaccessible cells right: {shares:.3?}");
        assert!(
            shares.iter().all(|&share| share >= 0.95) && score.count(Surface::Road, Class::Drivable) > 1000,
            "{score:?}"
        );
    }
}

#[test]
fn a_pit_a_ditch_with_no_returns_and_a_drop_are_obstacles() {
    let drive = Drive::whole("hole");
    drive.assert_right();
    for (low, high) in [([14.2, 2.2], [15.8, 3.8]), ([26.2, -5.0], [27.3, 5.0]), ([5.0, -6.8], [22.0, -6.2])] {
        assert_eq!(drive.share(Class::Drivable, low, high), 0.0, "{low:?}");
        assert!(drive.share(Class::Obstacle, low, high) > 0.3, "{low:?}");
    }
}

#[test]
fn hills_stay_drivable_and_their_curbs_go_out_as_boundaries() {
    for (name, right) in [("climb", (BoundaryKind::Rising, 0.12)), ("descent", (BoundaryKind::Dropping, -0.12))] {
        let drive = Drive::whole(name);
        drive.assert_right();
        assert!(drive.share(Class::Drivable, [5.0, -3.5], [26.0, 3.5]) > 0.97);
        let on_the_slope = drive.cells_in([15.0, -3.0], [24.0, 3.0]);
        assert!(
            on_the_slope.iter().filter(|(_, value)| (64..255).contains(value)).count() * 100 > on_the_slope.len() * 95
        );

        for (side, y_m, (kind, height_m)) in
            [(Side::Left, 4.0, (BoundaryKind::Rising, 0.12)), (Side::Right, -4.0, right)]
        {
            let (mut length_m, mut astray, mut vertices) = (0.0, 0, 0);
            for line in drive.snapshot.boundaries.iter().filter(|line| line.side == side) {
                let in_world = |point: &[f32; 3]| {
                    drive
                        .world_from_odom()
                        .transform_point(&[0, 1, 2].map(|axis| line.origin_m[axis] + f64::from(point[axis])).into())
                };
                let points: Vec<_> = line.points_m.iter().map(in_world).collect();
                vertices += points.len();
                astray += points.iter().filter(|point| (point.y - y_m).abs() > 0.3).count();
                if line.kind == kind && (line.height_m - height_m).abs() < 0.03 {
                    length_m += points.windows(2).map(|pair| (pair[1] - pair[0]).norm()).sum::<f64>();
                }
            }
            assert!(length_m > 30.0 && astray * 20 <= vertices, "{name} {side:?}: {length_m} m, {astray} astray");
        }
    }
}

#[test]
fn a_post_and_a_barrier_arm_block_but_a_bump_and_a_gantry_do_not() {
    let mut drive = Drive::whole("signpost");
    drive.assert_right();
    assert!(drive.share(Class::Obstacle, [11.8, 2.0], [12.3, 2.9]) > 0.3);
    // The arm is now in the blind zone, with beams passing under it.
    assert_eq!(drive.share(Class::Drivable, [17.1, -3.6], [17.6, -1.8]), 0.0);
    assert!(drive.share(Class::Drivable, [14.8, -1.0], [16.2, 3.0]) > 0.9);
    assert!(drive.share(Class::Drivable, [23.5, -3.0], [29.0, 3.0]) > 0.95);

    let mut clear_m = |points_m: Vec<[f64; 2]>| {
        let (mut trajectory, mut command, mut values) = (Trajectory::default(), Command::default(), Vec::new());
        (trajectory.frame, trajectory.points_m) = (Frame::Body, points_m);
        command.request = Request::Trajectory(trajectory);
        drive.bench.pipeline.command(Datagram::new(&command).unwrap().seal(&Header::default()));
        let until_s = Bench::scene_time_s(&drive.snapshot.tiles_header) + 0.25;
        drive.bench.run_until(until_s, |header, message| match message {
            Message::Reply(reply) => values = reply.values,
            other => drive.snapshot.absorb(header, other),
        });
        values[1]
    };
    assert!(clear_m(vec![[0.0, 0.0], [6.0, 0.0]]) > 5.99);
    assert!(clear_m(vec![[0.0, 0.0], [2.0, 0.0], [6.0, 4.0]]) < 5.0);
}

#[test]
fn a_crossing_car_leaves_no_trail_and_a_crate_is_remembered() {
    let mut drive = Drive::start("crossing", config("car", &[]));
    // The first car crosses while the vehicle drives up, and the second after it has stopped.
    for t_s in [8.5, 9.0, 10.0, 11.0] {
        drive.until(t_s);
        let tail_m = -54.0 + 6.0 * t_s;
        assert!(drive.share(Class::Obstacle, [25.7, tail_m - 0.6], [28.0, tail_m + 4.2]) > 0.05);
        // Its place is seen again once its own shadow has moved on, within a metre here. It was at -12 m at the stop.
        assert_eq!(drive.share(Class::Obstacle, [25.0, -12.0], [29.0, tail_m - 6.0 - 1.0]), 0.0, "at {t_s} s");
    }
    // Where the first was hit at a height that no beam passes any more, a cell or two cannot be ruled free.
    let left_of_the_first = drive.share(Class::Obstacle, [29.5, -12.0], [32.5, 5.0]);
    assert!(left_of_the_first < 0.01, "{left_of_the_first}");
    assert!(drive.share(Class::Obstacle, [18.9, -2.7], [19.9, -1.7]) > 0.4);
    assert_eq!(drive.share(Class::Drivable, [19.1, -2.5], [19.7, -1.9]), 0.0);
}

#[test]
fn the_spinning_laser_maps_the_four_courses_of_its_thesis() {
    for name in ["hole", "climb", "descent", "signpost"] {
        let mut drive = Drive::start(name, config("spinning-laser", &[]));
        drive.until(12.0);
        drive.save_picture(&format!("laser-{name}"));
        drive.assert_right();
    }
}

#[test]
fn a_covered_lidar_sends_no_map_and_health_says_why() {
    // A hood round the sensor, inside the car's own outline.
    let walls =
        [([0.2, -0.8], [0.3, 0.8]), ([1.7, -0.8], [1.8, 0.8]), ([0.2, -0.8], [1.8, -0.7]), ([0.2, 0.7], [1.8, 0.8])];
    let hood = walls.map(|([x, y], [to_x, to_y])| Solid::between(Surface::Thing, [x, y, 0.0], [to_x, to_y, 2.3]));
    let parked = Scripted { track: |along_m| Vec3::x() * along_m, speeds: vec![(0.0, 0.0)] };
    let (config, scene) = (config("car", &[]), Arc::new(Scene::new(World::new(hood.into()), parked, 2.0)));
    let mut snapshot = Snapshot::default();
    Bench::new(&config, &scene, 1).unwrap().run_until(2.2, |header, message| snapshot.absorb(header, message));

    let components = snapshot.health.unwrap().components;
    let [accumulate, terrain] =
        ["accumulate", "terrain"].map(|name| components.iter().find(|own| own.name == name).unwrap());
    assert!(snapshot.tiles.is_empty() && accumulate.good > 10);
    assert!(terrain.state != State::Ok && terrain.detail.contains("covered"), "{terrain:?}");
}

#[test]
fn a_wrong_mount_is_named_and_a_right_one_is_not() {
    for (setting, expected) in [
        (("z_m", "1.5"), "ground 1.90 m below"),
        (("roll_deg", "180"), "upside down"),
        (("pitch_deg", "6"), "by 6.0°"),
        (("z_m", "1.9"), ""),
    ] {
        let mut drive = Drive::start(
            "crossing",
            config(
                "car",
                &[("sensors.lidar.kind", "vlp16"), (&format!("sensors.lidar.mount.{}", setting.0), setting.1)],
            ),
        );
        drive.bench.devices = clearway::internals::sim::devices::emulators(
            &config("car", &[("sensors.lidar.kind", "vlp16")]),
            &drive.scene,
            1,
        )
        .unwrap();
        drive.until(2.5);
        let terrain = drive
            .snapshot
            .health
            .unwrap()
            .components
            .into_iter()
            .find(|component| component.name == "terrain")
            .unwrap();
        assert!(
            terrain.detail.contains(expected) && (terrain.state == State::Ok) == expected.is_empty(),
            "{terrain:?}"
        );
    }
}
