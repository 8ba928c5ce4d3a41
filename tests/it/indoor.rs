//! The indoor maps, read from the datagrams of a simulated rover, and made from real scans.

use std::f64::consts::TAU;
use std::path::Path;
use std::sync::Arc;

use clearway::internals::cloud::Sweep;
use clearway::internals::config::Config;
use clearway::internals::formats::{read_cloud, read_map_server};
use clearway::internals::geometry::{Point, Points, Pose, Rotation, Vec3, Vehicle, pose_from};
use clearway::internals::sim::devices::emulators;
use clearway::internals::sim::{Bench, Motion, Scene, Solid, Surface, World};
use clearway::internals::terrain::indoor::{Indoor, IndoorSettings};
use clearway::internals::viewer::{Snapshot, draw};
use clearway::protocol::{Assignment, Class, Command, Datagram, Frame, Grid, Header, Layer, Message, Request, Set};

use crate::support::{clearway, config, data, exclusive, fails, scene, succeeds};

fn save_picture(snapshot: &Snapshot, vehicle: &Vehicle, name: &str) {
    if let Some((folder, picture)) =
        std::env::var_os("CLEARWAY_PICTURES").and_then(|folder| Some((folder, draw(snapshot, vehicle)?)))
    {
        picture.save_png(&Path::new(&folder).join(name).with_extension("png")).unwrap();
    }
}

/// A rover in a scene. It starts at the origin, so `odom` is the world but for its drift.
struct Rover {
    config: Config,
    bench: Bench,
    snapshot: Snapshot,
}

impl Rover {
    fn new(scene: &Arc<Scene>, settings: &[(&str, &str)]) -> Self {
        let config = config("indoor-rover", &[settings, &[("output.rate_hz", "2")]].concat());
        Self { bench: Bench::new(&config, scene, 1).unwrap(), config, snapshot: Snapshot::default() }
    }

    fn run_until(&mut self, until_s: f64, name: &str) {
        self.bench.run_until(until_s, |header, message| self.snapshot.absorb(header, message));
        save_picture(&self.snapshot, &self.config.vehicle, name);
    }

    fn tiles(&self, layer: Layer) -> impl Iterator<Item = &Grid> {
        self.snapshot.tiles.iter().filter(move |tile| tile.layer == layer)
    }

    /// The class and the height of the cells whose centres lie in a rectangle.
    fn cells(&self, layer: Layer, low_m: [f64; 2], high_m: [f64; 2]) -> Vec<(Class, f64)> {
        let cells = self.tiles(layer).flat_map(|tile| tile.cells().zip(&tile.height_mm));
        let inside =
            cells.filter(|((at_m, _), _)| (0..2).all(|axis| (low_m[axis]..high_m[axis]).contains(&at_m[axis])));
        inside.map(|((_, class), &height_mm)| (class, f64::from(height_mm) / 1000.0)).collect()
    }

    fn share(&self, class: Class, low_m: [f64; 2], high_m: [f64; 2]) -> f64 {
        let found = self.cells(Layer::Occupancy, low_m, high_m).iter().filter(|cell| cell.0 == class).count();
        let cells = (high_m[0] - low_m[0]) * (high_m[1] - low_m[1]) / self.config.indoor.cell_m.powi(2);
        found as f64 / cells.round()
    }

    /// Every cell of the bay window.
    fn window_mm(&self) -> Vec<i16> {
        self.tiles(Layer::Window).flat_map(|tile| tile.height_mm.clone()).collect()
    }
}

/// The office, with more things in it and another way through.
fn office(things: &[Solid], motion: impl Motion + 'static) -> Arc<Scene> {
    Arc::new(Scene::new(World::new([&scene("office").world.solids[..], things].concat()), motion, 0.0))
}

#[test]
fn the_rover_may_pass_under_the_high_table_and_not_the_low_one() {
    let office = scene("office");
    let mut rover = Rover::new(&office, &[]);
    let (high, low) = ([[3.2, 1.2], [4.4, 2.0]], [[2.0, -2.2], [3.6, -1.2]]);
    for step in 1..=(2.0 * office.duration_s) as u8 {
        rover.run_until(f64::from(step) / 2.0, "office");
        // A cell under the low table may pass for free before the top is seen, but never a way in.
        let is_blocked = |row: u8| {
            rover.share(Class::Drivable, [2.0, -2.2 + 0.2 * f64::from(row)], [3.6, -1.8 + 0.2 * f64::from(row)]) < 1.0
        };
        assert!((0..4).all(is_blocked));
    }
    let [under_high, under_low] = [high, low].map(|[from, to]| rover.share(Class::Drivable, from, to));
    let room = rover.share(Class::Drivable, [0.0, -0.8], [6.0, 0.8]);
    println!("free: {under_high:.3} under the high table, {under_low:.3} under the low one, {room:.3} of the aisle");
    assert!(under_high == 1.0 && under_low == 0.0 && room >= 0.95);
    for [x, y] in [[3.0, 1.0], [4.4, 1.0], [3.0, 2.0], [4.4, 2.0]] {
        assert!(rover.share(Class::Obstacle, [x - 0.2, y - 0.2], [x + 0.4, y + 0.2]) > 0.0, "the leg at {x}, {y}");
    }
    for (layer, [from, to], height_m) in [
        (Layer::Ceiling, high, 1.15),
        (Layer::LocalCeiling, high, 1.15),
        (Layer::Ceiling, [[1.0, -0.6], [5.0, 0.2]], 2.6),
        (Layer::Floor, low, 0.65),
        (Layer::LocalFloor, high, 0.0),
    ] {
        let mut cells = rover.cells(layer, from, to);
        // Beams graze the low table's top, and miss some of its cells.
        cells.retain(|cell| layer != Layer::Floor || cell.0 == Class::Obstacle);
        let right = cells.iter().filter(|cell| (cell.1 - height_m).abs() < 0.03).count();
        assert!(right > 0 && 10 * right >= 8 * cells.len(), "{layer:?}: {cells:?}");
    }
}

#[test]
fn the_window_is_unchanged_by_a_full_turn_on_the_spot() {
    let turn = |t_s: f64| {
        let share = ((t_s - 24.0) / 6.0).clamp(0.0, 1.0);
        pose_from(Vec3::zeros(), Rotation::from_euler_angles(0.0, 0.0, TAU * share * share * (3.0 - 2.0 * share)))
    };
    let screen = Solid::between(Surface::Thing, [2.75, -0.5, 0.0], [2.8, 0.5, 2.0]);
    let mut rover = Rover::new(&office(&[screen], turn), &[]);
    rover.run_until(24.0, "before-the-turn");
    let before = rover.window_mm();
    // The first tile of the middle panel ends half way across and 1.1 m up, where the screen is.
    let middle = rover.tiles(Layer::Window).nth(4).unwrap();
    assert!(middle.height_mm[15 * 16..].iter().any(|mm| (1230..1300).contains(mm)), "{middle:?}");
    rover.run_until(27.0, "half-way");
    assert_ne!(rover.window_mm(), before);
    rover.run_until(30.6, "after-the-turn");
    // The laser goes on seeing, and the wheels slip a little, so outlines move by a cell.
    let pairs: Vec<_> = before.into_iter().zip(rover.window_mm()).filter(|pair| pair.0 != Grid::NO_HEIGHT).collect();
    let share = |is: fn(i32, i32) -> bool| {
        pairs.iter().filter(|pair| is(pair.0.into(), pair.1.into())).count() as f64 / pairs.len() as f64
    };
    let (same, lost) = (share(|a, b| (a - b).abs() <= 100), share(|a, b| b < a - 100));
    println!("of {} cells, {same:.3} are within 0.1 m and {lost:.3} have receded or gone", pairs.len());
    assert!(pairs.len() > 700 && same >= 0.9 && lost <= 0.05);
}

#[test]
fn turning_and_driving_add_no_error_of_their_own_to_the_window() {
    let (config, mut rng) = (config("indoor-rover", &[]), fastrand::Rng::with_seed(1));
    let (mut indoor, mut sweep) = (Indoor::new(&config.indoor, &config.vehicle, vec![false]), Sweep::default());
    (0..2000).for_each(|_| {
        sweep.points.push(Point { xyz: [3.0 + rng.f32(), 4.0 * rng.f32() - 2.0, 2.0 * rng.f32()], ..Point::default() })
    });
    sweep.frame = Frame::Odom;
    let mut window_at = |turn_rad: f64| {
        sweep.frame_from_body = Pose::new(Vec3::x() * 0.3 * turn_rad.sin(), Vec3::z() * turn_rad);
        sweep.origin_m = sweep.frame_from_body.translation.vector;
        indoor.update(&sweep);
        sweep.points.clear();
        let mut cells_mm: Vec<i16> = Vec::new();
        indoor.draw(false, |tile| cells_mm.extend(tile.height_mm.iter().filter(|_| tile.layer == Layer::Window)));
        cells_mm
    };
    let windows: Vec<_> = (0..=36).map(|step| window_at(f64::from(step) * TAU / 36.0)).collect();
    assert!(windows[0] == windows[36] && windows[0] != windows[18]);
}

#[test]
fn what_has_left_is_cleared_and_a_low_step_and_a_stairwell_are_not_free() {
    let person =
        Solid { velocity_mps: Vec3::y() * 0.15, ..Solid::between(Surface::Thing, [1.4, -0.7, 0.0], [1.7, -0.3, 1.8]) };
    let step = Solid::between(Surface::Thing, [0.4, -1.8, 0.0], [1.2, -1.0, 0.08]);
    let mut rover = Rover::new(&office(&[person, step], |_| Pose::identity()), &[]);
    let way = [[1.4, -0.8], [1.8, 0.6]];
    rover.run_until(7.0, "person");
    assert!(rover.share(Class::Obstacle, way[0], way[1]) > 0.0);
    rover.run_until(30.0, "person-gone");
    assert_eq!(rover.share(Class::Obstacle, way[0], way[1]), 0.0);
    assert_eq!(rover.share(Class::Obstacle, [0.4, -1.8], [1.2, -1.0]), 1.0);

    let floor = |to_m, top_m| Solid::between(Surface::Road, [-3.0, -3.0, -1.0], [to_m, 3.0, top_m]);
    let wall = Solid::between(Surface::Thing, [4.0, -3.0, -1.0], [4.2, 3.0, 2.6]);
    let ceiling = Solid::between(Surface::Thing, [-3.0, -3.0, 2.6], [4.2, 3.0, 2.8]);
    let stairs = World::new(vec![floor(1.6, 0.0), floor(1.9, -0.17), floor(4.0, -0.34), wall, ceiling]);
    let mut rover = Rover::new(&Arc::new(Scene::new(stairs, |_| Pose::identity(), 0.0)), &[]);
    rover.run_until(12.0, "stairs");
    let [landing, stairwell] =
        [[0.4, 1.4], [1.8, 6.0]].map(|[from, to]| rover.share(Class::Drivable, [from, -1.0], [to, 1.0]));
    assert!(landing >= 0.9 && stairwell == 0.0, "{landing} {stairwell}");
}

#[test]
fn a_fixed_level_laser_gives_a_floor_plan() {
    let level = [
        ("sensors.motor.enabled", "false"),
        ("sensors.laser.joint.sensor", ""),
        ("sensors.laser.mount.roll_deg", "0"),
        ("sensors.laser.mount.z_m", "0.2"),
    ];
    let person =
        Solid { velocity_mps: Vec3::y() * 0.6, ..Solid::between(Surface::Thing, [1.4, -2.0, 0.0], [1.7, -1.6, 1.8]) };
    let drive = |t_s: f64| Pose::translation(0.3 * (t_s - 8.0).max(0.0), 0.0, 0.0);
    let mut rover = Rover::new(&office(&[person], drive), &level);
    rover.run_until(22.0, "floor-plan");
    assert_eq!(rover.share(Class::Drivable, [0.0, -0.8], [7.0, 0.8]), 1.0);
    for column in (10..38).map(|column| 0.2 * f64::from(column)) {
        assert!(rover.share(Class::Obstacle, [column, 2.8], [column + 0.2, 3.2]) >= 0.5, "the wall at {column}");
    }
    assert_eq!(rover.share(Class::Drivable, [0.0, 3.2], [8.0, 5.0]), 0.0);
}

#[test]
fn the_demo_saves_its_occupancy_grid_for_map_server() {
    let (_turn, folder) = (exclusive(), tempfile::tempdir().unwrap());
    let demo = |more: &str| {
        let mut command =
            clearway(&format!("demo office --duration 3 --png a.png --set commands.listen=127.0.0.1:0 {more}"));
        command.current_dir(folder.path());
        command
    };
    assert!(fails(&mut demo("--save-map missing/map.yaml"), 2).contains("a folder that exists"));
    let consumer = crate::support::Consumer::new();
    succeeds(&mut demo(&format!("--save-map map --output {}", consumer.address)));
    let (grid, map_from_grid) = read_map_server(&folder.path().join("map.yaml")).unwrap();
    let own = grid.window.index_at(map_from_grid.inverse_transform_point(&[0.1, 0.1, 0.0].into()).xy().into()).unwrap();
    assert_eq!(grid.class[own], Class::Drivable);
}

#[test]
fn what_a_wrong_mount_placed_is_forgotten_when_it_is_corrected() {
    let office = scene("office");
    let mut rover = Rover::new(&office, &[("sensors.laser.mount.z_m", "1.0")]);
    rover.bench.devices = emulators(&config("indoor-rover", &[]), &office, 1).unwrap();
    let blocked = |rover: &Rover| rover.share(Class::Obstacle, [1.6, -0.8], [3.6, 0.8]);
    rover.run_until(4.0, "wrong-mount");
    assert!(blocked(&rover) > 0.05, "{}", blocked(&rover));

    let (mut assignment, mut set, mut command) = (Assignment::default(), Set::default(), Command::default());
    (assignment.key, assignment.value) = ("sensors.laser.mount.z_m".into(), "0.8".into());
    set.assignments.push(assignment);
    command.request = Request::Set(set);
    rover.bench.pipeline.command(Datagram::new(&command).unwrap().seal(&Header::default()));
    rover.run_until(5.2, "corrected-mount");
    assert_eq!(blocked(&rover), 0.0);
}

#[test]
#[ignore = "needs the real recordings"]
fn a_real_corridor_has_a_free_floor_between_walls_and_under_a_ceiling() {
    let vehicle = Vehicle {
        length_m: 0.6,
        width_m: 0.5,
        height_m: 0.9,
        rear_overhang_m: 0.3,
        max_step_m: 0.03,
        ..Default::default()
    };
    for name in ["scan000", "scan001", "scan002"] {
        let (mut points, mut snapshot) = (Points::default(), Snapshot::default());
        read_cloud(&data(&format!("scenes/indoor/{name}.pcd")), &mut points).unwrap();
        let sweep = Sweep::from_sensor(points, &Pose::translation(0.0, 0.0, 0.42));
        let mut indoor =
            Indoor::new(&IndoorSettings { aim_error_deg: 2.0, ..Default::default() }, &vehicle, vec![true]);
        indoor.update(&sweep);
        indoor.draw(true, |tile| snapshot.absorb(&Header::default(), Message::Grid(tile.clone())));
        save_picture(&snapshot, &vehicle, name);
        let count = |class| indoor.occupancy().class.iter().filter(|&&found| found == class).count();
        let ceiling =
            snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Ceiling).flat_map(|tile| &tile.height_mm);
        let high = ceiling.filter(|mm| (2200..2700).contains(*mm)).count();
        assert!(count(Class::Drivable) > 100 && high > 200, "{name}");
        let class_at = |x, y| indoor.occupancy().class[indoor.occupancy().window.index_at([x, y]).unwrap()];
        for x in (3..10).map(|step| 0.1 + 0.2 * f64::from(step)) {
            // The scanner's motor stutters, which leaves bands of floor unseen.
            assert!(class_at(x, 0.1) != Class::Obstacle && class_at(x, -2.0) == Class::Unknown, "{name} at {x}");
            assert!([-0.7, -0.9, -1.1].iter().any(|&y| class_at(x, y) == Class::Obstacle), "{name} at {x}");
        }
    }
}
