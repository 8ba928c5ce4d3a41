mod drives;

use super::*;
use crate::cloud::Sweep;
use crate::geometry::{Point, Points, Pose, Simd, Vehicle, VehicleKind};
use crate::protocol::{Class, Frame};

const MOUNT_M: f32 = 1.8;

fn street(seed: u64) -> Vec<Point> {
    street_of(seed, (40, 25.0, 0.58), 3.0)
}

/// A LiDAR of so many beams, from so many degrees down and so many apart, ring by ring. It stands between a curb of
/// 10 cm at `curb_y_m` and a wall at y = -5.
fn street_of(seed: u64, (rings, lowest_deg, apart_deg): (u32, f32, f32), curb_y_m: f32) -> Vec<Point> {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut points = Vec::new();
    for (ring, column) in (0..rings).flat_map(|ring| (0..1500).map(move |column| (ring, column))) {
        let (down, around) = (
            (lowest_deg - apart_deg * ring as f32).to_radians().sin_cos(),
            (column as f32 * 0.24).to_radians().sin_cos(),
        );
        let direction = [down.1 * around.1, down.1 * around.0, -down.0];
        let (to_road, to_top) = (MOUNT_M / down.0, (MOUNT_M - 0.1) / down.0);
        let range_m = if direction[1] > 0.0 {
            to_road.min(to_top.max(curb_y_m / direction[1]))
        } else {
            to_road.min(5.0 / direction[1].abs())
        };
        let noisy_m = range_m + 0.03 * (random.f32() - 0.5);
        points.push(Point { xyz: direction.map(|part| part * noisy_m), ..Point::default() });
    }
    points
}

/// The share of the chosen points within 25 m that have a class.
fn share(points: &[Point], found: &[u8], class: Class, is_chosen: impl Fn([f32; 3]) -> bool) -> f32 {
    let chosen = || {
        points.iter().zip(found).filter(|(point, _)| point.xyz[0].hypot(point.xyz[1]) < 25.0 && is_chosen(point.xyz))
    };
    chosen().filter(|(_, found)| **found == class as u8).count() as f32 / chosen().count() as f32
}

fn sweep_of(list: &[Point]) -> Sweep {
    let mut points = Points::default();
    list.iter().for_each(|&point| points.push(point));
    Sweep::from_sensor(points, &Pose::translation(1.0, 0.0, MOUNT_M.into()))
}

fn classes(terrain: &mut Terrain, sweep: &Sweep) -> Vec<u8> {
    let mut classes = Vec::new();
    terrain.update(sweep);
    terrain.classify_points(&mut classes);
    classes
}

fn terrain() -> Terrain {
    Terrain::new(&TerrainSettings::default(), &Vehicle::default())
}

#[test]
fn all_instruction_sets_agree_to_the_bit() {
    let results = Simd::all().into_iter().map(|simd| {
        let (mut terrain, mut all_classes) = (terrain().with_simd(simd), Vec::new());
        for step in 0..3 {
            let mut sweep = sweep_of(&street(step));
            sweep.frame_from_body = Pose::translation(2.0 * step as f64, 0.3 * step as f64, 0.0);
            sweep.frame_from_sensor = sweep.frame_from_body * sweep.frame_from_sensor;
            (sweep.frame, sweep.origin_m) = (Frame::Odom, sweep.frame_from_body.translation.vector);
            all_classes.extend(classes(&mut terrain, &sweep));
        }
        let grid = terrain.grid();
        let heights: Vec<_> =
            grid.height_m.iter().map(|height_m| height_m.is_finite().then_some(height_m.to_bits())).collect();
        (all_classes, grid.class.clone(), grid.accessibility.clone(), heights)
    });
    let results: Vec<_> = results.collect();
    assert!(results[0].1.contains(&Class::Drivable) && results.iter().all(|result| *result == results[0]));
}

#[test]
fn the_road_ends_at_the_curb_in_whatever_order_the_points_come() {
    let by_ring = street(1);
    let by_column: Vec<_> = (0..by_ring.len()).map(|index| by_ring[index % 40 * 1500 + index / 40]).collect();
    let mut shuffled = by_ring.clone();
    fastrand::Rng::with_seed(1).shuffle(&mut shuffled);
    for points in [by_ring, by_column, shuffled] {
        let found = classes(&mut terrain(), &sweep_of(&points));
        assert!(share(&points, &found, Class::Drivable, |[_, y, _]| (-4.7..2.7).contains(&y)) > 0.97);
        assert!(share(&points, &found, Class::Ground, |[_, y, _]| y > 3.2) > 0.99);
        assert!(share(&points, &found, Class::Obstacle, |[_, y, z]| y < -4.9 && z > 0.25 - MOUNT_M) > 0.99);
    }
}

#[test]
fn one_sweep_of_16_32_or_64_beams_stops_at_the_curb() {
    let mut worst = (1.0, 0.0);
    // With few beams, a curb that runs along the rings further out needs a second sweep from another place.
    for (lidar, farthest_m) in [((8, 15.0, 2.0), 7.0), ((23, 30.67, 1.333), 7.0), ((56, 24.8, 0.42), 10.0)] {
        for curb_y_m in [2.0, 3.5, 5.0, 7.0, 10.0].into_iter().filter(|&y_m| y_m <= farthest_m) {
            let points = street_of(1, lidar, curb_y_m);
            let found = classes(&mut terrain(), &sweep_of(&points));
            let road = share(&points, &found, Class::Drivable, |[_, y, _]| (-4.7..curb_y_m - 0.3).contains(&y));
            let sidewalk = share(&points, &found, Class::Drivable, |[_, y, _]| y > curb_y_m + 0.2);
            println!("{lidar:?}, curb at {curb_y_m} m: {road:.3} of the road and {sidewalk:.3} of the sidewalk");
            worst = (road.min(worst.0), sidewalk.max(worst.1));
        }
    }
    assert!(worst.0 > 0.9 && worst.1 < 0.02, "{worst:?}");
}

#[test]
fn a_tilted_drone_in_the_air_finds_the_ground_that_a_car_finds() {
    let points = street_of(1, (8, 15.0, 2.0), 3.0);
    let drone = Vehicle { kind: VehicleKind::Drone, length_m: 1.0, width_m: 1.0, height_m: 0.5, ..Vehicle::default() };
    let mut sweep = sweep_of(&points);
    sweep.points.transform(&Pose::translation(-1.0, 0.0, (-MOUNT_M).into()));
    (sweep.frame_from_body, sweep.frame_from_sensor) = (Pose::rotation([0.2, 0.1, 0.0].into()), Pose::identity());
    let found = classes(&mut Terrain::new(&TerrainSettings::default(), &drone), &sweep);
    let standing = classes(&mut terrain(), &sweep_of(&points));
    let is_ground = |class: u8| class == Class::Ground as u8 || class == Class::Drivable as u8;
    let agreeing = found.iter().zip(&standing).filter(|&(&a, &b)| is_ground(a) == is_ground(b)).count();
    assert!(agreeing * 100 > points.len() * 98, "{agreeing} of {}", points.len());
}

#[test]
fn points_that_are_not_finite_are_unknown_and_harm_nothing() {
    let clean = street(1);
    let odd = [[f32::NAN; 3], [f32::INFINITY, 0.0, 0.0], [1e30, -1e30, 1e30], [5.0, 0.0, f32::NAN]];
    let spoiled: Vec<_> = clean.iter().copied().chain(odd.map(|xyz| Point { xyz, ..Point::default() })).collect();
    let (expected, found) = (classes(&mut terrain(), &sweep_of(&clean)), classes(&mut terrain(), &sweep_of(&spoiled)));
    assert!(found[..clean.len()] == expected && found[clean.len()..] == [0; 4]);
    assert!(classes(&mut terrain(), &sweep_of(&[])).is_empty());
}

#[test]
fn random_clouds_and_settings_never_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..40 {
        let cell_m = [0.02, 0.2, 0.35, 2.0][random.usize(..4)];
        let settings =
            TerrainSettings { cell_m, range_m: 1.0 + random.f64() * 60.0 * cell_m, ..TerrainSettings::default() };
        let vehicle = Vehicle {
            width_m: 0.05 + 9.0 * random.f64().powi(3),
            max_step_m: 0.005 + random.f64().powi(3),
            ..Vehicle::default()
        };
        let mut terrain = Terrain::new(&settings, &vehicle);
        for _ in 0..3 {
            let size_m = [1.0, 30.0, 1e4].map(|size_m: f32| size_m * random.f32());
            let (across_m, up_m) = (size_m[random.usize(..3)], size_m[random.usize(..2)]);
            let mut draw = |size_m: f32| size_m * (random.f32() - 0.5);
            let points: Vec<_> = (0..3000)
                .map(|_| Point { xyz: [draw(across_m), draw(across_m), draw(up_m) - MOUNT_M], ..Point::default() })
                .collect();
            let mut sweep = sweep_of(&points);
            sweep.frame_from_body =
                Pose::new([draw(50.0).into(), draw(50.0).into(), 0.0].into(), [draw(3.0).into(), 0.1, 1.0].into());
            (sweep.frame, sweep.origin_m) = (Frame::Odom, sweep.frame_from_body.translation.vector);
            sweep.frame_from_sensor = sweep.frame_from_body * sweep.frame_from_sensor;
            assert_eq!(classes(&mut terrain, &sweep).len(), 3000);
            assert!(!terrain.boundaries().is_empty() && !terrain.far_grid().class.contains(&Class::Drivable));
        }
    }
}

#[test]
fn accessibility_is_high_on_the_road_and_low_at_a_wall_and_can_limit_what_is_drivable() {
    let drivable_cells = |limits_drivable: bool| {
        let accessibility =
            AccessibilitySettings { limits_drivable, accessible_above: 0.8, ..AccessibilitySettings::default() };
        let mut terrain =
            Terrain::new(&TerrainSettings { accessibility, ..TerrainSettings::default() }, &Vehicle::default());
        terrain.update(&sweep_of(&street(1)));
        let grid = terrain.grid();
        let [road, curb, wall] =
            [0.0, 3.1, -4.9].map(|y_m| grid.accessibility[grid.window.index_at([5.5, y_m]).unwrap()]);
        assert!(road > 200 && curb < 128 && wall < 30, "{road} {curb} {wall}");
        grid.class.iter().filter(|&&class| class == Class::Drivable).count()
    };
    assert!(drivable_cells(true) < drivable_cells(false));
}
