use std::collections::BTreeSet;

use super::*;
use crate::cloud::Sweep;
use crate::geometry::{Point, Pose, Stamp, Vec3};
use crate::protocol::Frame;

const REACH: Reach = Reach { range_m: 12.0, height_m: 12.0, do_far_points_clear: true };

struct Mapper(VoxelMap, Rays);

fn sweep(sensor_m: [f64; 3], points_m: impl IntoIterator<Item = [f32; 3]>) -> Sweep {
    let mut sweep = Sweep { frame_from_sensor: Pose::from(sensor_m), ..Sweep::default() };
    points_m.into_iter().for_each(|xyz| sweep.points.push(Point { xyz, ..Point::default() }));
    sweep
}

impl Mapper {
    fn new() -> Self {
        Self(VoxelMap::new(&OccupancySettings::default(), 0), Rays::new(0.2, 0, 0))
    }

    fn add(&mut self, sweep: &Sweep) -> VoxelGrid {
        self.1.cast(sweep, &REACH).unwrap();
        self.0.absorb(&mut self.1);
        let mut grid = VoxelGrid::unknown(0.2, [0; 3], [160; 3]);
        self.0.draw([-80; 3], &mut grid);
        grid
    }
}

fn at(grid: &VoxelGrid, position_m: [f64; 3]) -> (bool, bool) {
    let voxel = grid.to_voxels(&position_m.into()).map(|along| along.floor() as i32).into();
    (grid.occupied.get(voxel), grid.free.get(voxel))
}

#[test]
fn a_ray_clears_the_voxels_that_it_crosses_and_no_others() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..40 {
        let from = Vec3::from_fn(|_, _| random.f64() * 2.0 - 1.0);
        let to = Vec3::from_fn(|_, _| (f64::from(random.i32(-25..25)) + 0.5) * 0.2);
        let grid = Mapper::new().add(&sweep(from.into(), [to.cast::<f32>().into()]));
        let along = |step: i32| grid.to_voxels(&from.lerp(&to, f64::from(step) / 5e4)).map(|x| x.floor() as i32).into();
        let crossed: BTreeSet<Voxel> = (0..=50_000).map(along).collect();
        let marked: BTreeSet<_> = grid.free.ones().chain(grid.occupied.ones()).collect();
        assert!(crossed.symmetric_difference(&marked).count() <= 2, "{from} to {to}");
        assert_eq!((grid.occupied.ones().count(), at(&grid, to.into())), (1, (true, false)));
    }
}

#[test]
fn what_has_gone_is_cleared_even_by_returns_from_beyond_the_range() {
    let mut mapper = Mapper::new();
    (0..30).for_each(|_| drop(mapper.add(&sweep([0.1; 3], [[3.1, 0.1, 0.1]]))));
    let far = sweep([0.1; 3], [[50.0, 0.1, 0.1], [f32::NAN; 3], [f32::INFINITY, 0.0, 0.0], [1e30; 3]]);
    let sweeps = (1..20).find(|_| at(&mapper.add(&far), [3.1, 0.1, 0.1]) == (false, true));
    assert_eq!((sweeps, mapper.0.counts()[0]), (Some(9), 0));
    assert_eq!(at(&mapper.add(&far), [12.5, 0.1, 0.1]), (false, false));
}

#[test]
fn rays_start_where_the_sensor_was_and_forgotten_blocks_are_unknown() {
    let (mut mapper, mut moving) = (Mapper::new(), sweep([2.1, 0.1, 0.1], [[0.1, 8.1, 0.1]]));
    (moving.end, moving.velocity_mps) = (Stamp::from_s(0.1), Vec3::x() * 20.0);
    assert_eq!(at(&mapper.add(&moving), [0.1, 1.1, 0.1]), (false, true));
    mapper.0.retain(|place| place[1] > 0);
    let grid = mapper.add(&Sweep::default());
    assert_eq!([1.1, 5.1, 8.1].map(|y| at(&grid, [0.1, y, 0.1])), [(false, false), (false, true), (true, false)]);
}

/// The live map of a drone whose sensor is at the origin.
struct Flight(Occupancy, OccupancySettings);

impl Flight {
    fn new() -> Self {
        let settings = OccupancySettings { range_m: 12.0, sky_m: 8.0, ..OccupancySettings::default() };
        Self(Occupancy::new(&settings, 1000, 1), settings)
    }

    fn add(&mut self, points_m: impl IntoIterator<Item = [f32; 3]>) -> Result<&VoxelGrid, &'static str> {
        let sweep = Sweep { frame: Frame::Odom, end: self.0.grid.time.plus_s(0.1), ..sweep([0.0; 3], points_m) };
        self.0.update(&sweep, 15.0, &self.1).map(|()| &self.0.grid)
    }
}

fn ring(degrees: std::ops::Range<i32>, range_m: f32, z_m: f32) -> impl Iterator<Item = [f32; 3]> {
    degrees.map(|step| (step as f32).to_radians().sin_cos()).map(move |(y, x)| [x * range_m, y * range_m, z_m])
}

#[test]
fn a_return_in_room_that_was_long_free_stays_until_rays_have_crossed_it() {
    // In pairs, since a lone return is taken for rain.
    let (mut flight, thing_m, past) = (Flight::new(), [3.1, 0.1, 0.1], [[9.1, 0.1, 0.1]; 2]);
    (0..10).for_each(|_| assert_eq!(at(flight.add(past).unwrap(), thing_m), (false, true)));
    flight.add([[3.1, 0.1, 0.1]; 2]).unwrap();
    (0..10).for_each(|_| assert_eq!(at(flight.add([[0.1, 5.1, 0.1]; 2]).unwrap(), thing_m), (true, false)));
    assert_eq!((1..9).find(|_| at(flight.add(past).unwrap(), thing_m) == (false, true)), Some(3));
    flight.0.forget();
    assert_eq!(at(flight.add([[0.1, 5.1, 0.1]; 2]).unwrap(), thing_m), (false, false));
}

#[test]
fn the_map_outlasts_a_pose_gap_and_a_long_one_costs_only_its_free_room() {
    for (gap_s, stays_free) in [(1.0, true), (5.0, false)] {
        let settings = OccupancySettings { range_m: 12.0, max_age_s: Some(100.0), ..OccupancySettings::default() };
        let mut occupancy = Occupancy::new(&settings, 10, 1);
        let mut add = |frame, t_s, point_m| {
            let sweep = Sweep { frame, end: Stamp::from_s(t_s), ..sweep([0.1; 3], [point_m; 2]) };
            occupancy.update(&sweep, 0.0, &settings).unwrap();
            [[3.1, 0.1, 0.1], [2.1, 0.1, 0.1], [0.1, 5.1, 0.1]].map(|place_m| at(&occupancy.grid, place_m))
        };
        let (solid, free, unknown) = ((true, false), (false, true), (false, false));
        assert_eq!(add(Frame::Odom, 0.0, [3.1, 0.1, 0.1]), [solid, free, unknown]);
        assert_eq!(add(Frame::Body, 0.1, [0.1, 5.1, 0.1]), [unknown, unknown, solid]);
        let expected = [solid, if stays_free { free } else { unknown }, unknown];
        assert_eq!(add(Frame::Odom, gap_s, [-4.1, 0.1, 0.1]), expected);
    }
}

#[test]
fn a_covered_lidar_does_not_make_the_map_fresh() {
    let mut flight = Flight::new();
    let time = flight.add(ring(0..360, 9.0, -2.0)).unwrap().time;
    assert!(flight.add([]).is_err() && flight.0.grid.time == time);
}

#[test]
fn the_sky_is_never_free_and_lies_only_over_ground_that_was_seen() {
    let (mut flight, wire_m) = (Flight::new(), [4.1, 2.1, 0.7]);
    flight.add([wire_m.map(|along| along as f32); 2]).unwrap();
    // Open ground, a wall, open ground, the foot of a black wall, and a lost packet.
    let wall = || (0..8).flat_map(|beam| ring(80..100, 4.0, 0.07 + 0.14 * beam as f32));
    let returns = || ring(0..180, 9.0, -2.0).chain(wall()).chain(ring(180..270, 4.0, -2.0));
    (0..20).for_each(|_| assert!(flight.add(returns()).is_ok()));
    let grid = &flight.0.grid;
    let is_sky = |[x, y]: [f64; 2]| grid.sky.get(grid.to_voxels(&Vec3::new(x, y, 0.5)).map(|x| x as i32).into());
    assert_eq!([[4.1, 4.1], [-2.1, -2.1]].map(is_sky), [true; 2]);
    assert_eq!([[0.1, 6.1], [-3.1, -3.1], [2.1, -2.1]].map(is_sky), [false; 3]);
    assert_eq!([wire_m, [4.1, 4.1, 0.5]].map(|place_m| at(grid, place_m)), [(true, false), (false, false)]);
}

/// A round wall 9 m away, as a level fan of beams sees it.
fn wall(degrees: std::ops::Range<i32>) -> impl Iterator<Item = [f32; 3]> {
    (-20..20).flat_map(move |beam| ring(degrees.clone(), 9.0, 0.1 * beam as f32))
}

#[test]
fn free_voxels_age_behind_mud_and_not_in_a_blind_zone_that_is_watched() {
    let mut flight = Flight::new();
    let [ahead_m, solid_m, over_front_m, over_rear_m] =
        [[4.1, 0.1, 0.1], [6.1, 1.1, 0.1], [1.1, 0.1, 1.1], [-0.9, 0.1, 1.1]];
    // From 1 m higher, it sees the room that is then above its field of view.
    let mut higher = sweep([0.0, 0.0, 1.0], wall(0..360).map(|[x, y, z]| [x, y, z + 1.0]));
    higher.frame = Frame::Odom;
    flight.0.update(&higher, 15.0, &flight.1).unwrap();
    (0..50).for_each(|_| assert!(flight.add(wall(0..360).chain([solid_m.map(|m| m as f32); 2])).is_ok()));
    let states = |grid: &VoxelGrid| [ahead_m, solid_m, over_front_m, over_rear_m].map(|place_m| at(grid, place_m));
    let [free, occupied, unknown] = [(false, true), (true, false), (false, false)];
    assert_eq!(states(&flight.0.grid), [free, occupied, free, free]);

    let sweeps = (1..30).find(|_| at(flight.add(wall(45..315)).unwrap(), ahead_m) == unknown);
    assert!(sweeps.is_some_and(|sweeps| (5..=10).contains(&sweeps)), "{sweeps:?}");
    (0..30).for_each(|_| assert!(flight.add(wall(45..315)).is_ok()));
    assert_eq!(states(&flight.0.grid), [unknown, occupied, unknown, free]);
    assert_eq!(at(flight.add(wall(0..360)).unwrap(), ahead_m), free);
}

#[test]
fn drizzle_leaves_the_air_free_and_a_pole_of_one_return_shows() {
    let (mut flight, mut random, pole_m) = (Flight::new(), fastrand::Rng::with_seed(1), [0.1, -7.5, 0.1]);
    let mut false_voxels = 0;
    for _ in 0..100 {
        let drops = [(); 4].map(|()| {
            let (range_m, (y, x)) = (1.0 + 6.0 * random.f32(), (random.f32() * std::f32::consts::TAU).sin_cos());
            [x * range_m, y * range_m, (random.f32() - 0.5) * 0.4 * range_m]
        });
        let grid = flight.add(wall(0..360).chain(drops).chain([pole_m.map(|m| m as f32)])).unwrap();
        false_voxels += grid.occupied.ones().filter(|&voxel| grid.centre_m(voxel).xy().norm() < 7.2).count();
    }
    // Unfiltered, each of the 400 drops would last three sweeps.
    assert!(false_voxels <= 40, "{false_voxels}");
    assert_eq!(at(&flight.0.grid, pole_m), (true, false));
}

#[test]
fn a_corner_makes_three_faces_whatever_the_order_of_its_points() {
    let sheet = || (0..40).flat_map(|a| (0..40).map(move |b| [a as f32 * 0.1 - 0.95, b as f32 * 0.1 - 0.95]));
    let mut points: Vec<_> = sheet().flat_map(|[a, b]| [[3.1, a, b], [a, 3.1, b], [a, b, -1.1]]).collect();
    let faces = |points: &[[f32; 3]]| {
        let grid = Mapper::new().add(&sweep([0.0; 3], points.iter().copied()));
        Faces::new([160; 3]).find(&grid, &FaceSettings::default()).to_vec()
    };
    let found = faces(&points);
    assert_eq!(found.len(), 3, "{found:?}");
    for (axis, place_m) in [(0, 3.1f32), (1, 3.1), (2, -1.1)] {
        let face = found.iter().find(|face| face.normal[axis] * -place_m.signum() > 0.99).unwrap();
        assert!((face.centroid_m[axis] - place_m).abs() < 0.02 && face.voxels > 350, "{face:?}");
        assert!((face.max_m[(axis + 1) % 3] - face.min_m[(axis + 1) % 3] - 4.0).abs() < 0.3, "{face:?}");
    }
    fastrand::Rng::with_seed(2).shuffle(&mut points);
    assert_eq!(faces(&points), found);
}
