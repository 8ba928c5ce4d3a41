use std::task::Poll;

use super::hull::centre_of;
use super::*;
use crate::geometry::{Pose, Rotation, Stamp, Vec3, Vehicle, VehicleKind};
use crate::occupancy::{Bits, Voxel, VoxelGrid};
use crate::pose::PoseEstimate;
use crate::protocol::{Path, PathReason, PathStatus};

fn voxels([columns, rows, layers]: Voxel) -> impl Iterator<Item = Voxel> {
    (0..layers).flat_map(move |z| (0..rows).flat_map(move |y| (0..columns).map(move |x| [x, y, z])))
}

/// 24 m square round the origin, and 3.2 m high or level. `is_free` gives `None` for unknown.
fn grid(layers: i32, is_free: impl Fn(Vec3) -> Option<bool>) -> VoxelGrid {
    let mut grid = VoxelGrid::unknown(0.2, [-60, -60, -layers / 2], [120, 120, layers]);
    for voxel in voxels(grid.free.size()) {
        let seen = is_free(grid.centre_m(voxel));
        grid.free.put(voxel, seen == Some(true));
        grid.occupied.put(voxel, seen == Some(false));
    }
    grid
}

struct Trip {
    navigator: Navigator,
    settings: PlanSettings,
    vehicle: Vehicle,
    pose: PoseEstimate,
    t_s: f64,
}

impl Trip {
    fn new(kind: VehicleKind) -> Self {
        let drone =
            Vehicle { kind, length_m: 1.0, width_m: 1.0, height_m: 0.5, rear_overhang_m: 0.5, ..Vehicle::default() };
        let (settings, vehicle) =
            (PlanSettings::default(), if kind == VehicleKind::Car { Vehicle::default() } else { drone });
        let pose = PoseEstimate { odom_from_body: Pose::translation(-8.0, 0.0, 0.0), ..PoseEstimate::default() };
        Self { navigator: Navigator::new(&settings, &vehicle), settings, vehicle, pose, t_s: 0.0 }
    }

    /// To 8 m along x, three seconds on.
    fn cycle(&mut self, mut grid: VoxelGrid, accessibility: &[u8]) -> &Path {
        self.t_s += 3.0;
        grid.time = Stamp::from_s(self.t_s);
        let surroundings = Surroundings { accessibility, ..Surroundings::from(&grid) };
        self.navigator.update(surroundings, &self.pose, Vec3::x() * 8.0, &self.settings, &self.vehicle);
        &self.navigator.message
    }
}

fn widest_m(path: &Path) -> f32 {
    path.waypoints_m.iter().map(|point| point[1]).max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap()
}

#[test]
fn spreading_covers_every_place_from_which_the_hull_touches() {
    let mut spread = Bits::default();
    let grid = grid(16, |at| Some((at - Vec3::new(0.7, 0.1, 0.1)).norm() > 0.1));
    for hull in [Hull::Ball { radius_m: 0.73 }, Hull::Drum { radius_m: 0.6, half_height_m: 0.35 }] {
        spread.reset([120, 120, 16]);
        hull.spread(&grid, true, 0, &mut spread, &mut Vec::new());
        // The place in a voxel that is nearest to another voxel is always one of its corners.
        let touches = |voxel: &Voxel| {
            voxels([2; 3]).any(|corner| {
                let place = centre_of(*voxel) + (centre_of(corner) - Vec3::repeat(1.0)) * 0.999;
                hull.touches(&grid, &Waypoint::at(grid.corner_m() + place * 0.2))
            })
        };
        let near = voxels([16; 3]).map(|[x, y, z]| [x + 55, y + 52, z]);
        assert!(near.filter(touches).eq(spread.ones()), "{hull:?}");
    }
}

#[test]
fn the_cell_search_finds_a_path_exactly_when_a_flood_does() {
    let (mut random, mut air, mut route) =
        (fastrand::Rng::with_seed(2), Air::new(&PlanSettings::default(), 0, 100_000), Vec::new());
    let mut outcomes = [0; 2];
    for _ in 0..200 {
        let (mut grid, share) = (VoxelGrid::unknown(1.0, [0; 3], [13, 9, 6]), 0.3 + 0.5 * random.f64());
        voxels([13, 9, 6]).for_each(|voxel| grid.occupied.put(voxel, random.f64() < share));
        let ends = [[0, 0, 0], [12, 8, 5]];
        ends.into_iter().for_each(|end| grid.occupied.put(end, false));
        let (mut filled, mut edge) = (grid.occupied.clone(), vec![ends[0]]);
        while let Some([x, y, z]) = edge.pop() {
            if filled.contains([x, y, z]) && !filled.get([x, y, z]) {
                filled.put([x, y, z], true);
                edge.extend([-1, 1].into_iter().flat_map(|by| [[x + by, y, z], [x, y + by, z], [x, y, z + by]]));
            }
        }
        air.prepare(&grid, Hull::Ball { radius_m: 0.0 }, 0.0, [f64::MIN, f64::MAX]);
        air.begin(
            &grid,
            &[],
            &Query { from: Waypoint::at(centre_of(ends[0])), to_m: centre_of(ends[1]), tolerance_m: 0.0 },
        )
        .unwrap();
        let result = std::iter::repeat_with(|| air.resume(&grid, &mut 5, &mut route)).find(Poll::is_ready);
        assert_eq!(result, Some(Poll::Ready(filled.get(ends[1]).then_some(()).ok_or(PathReason::Unreachable))));
        outcomes[usize::from(filled.get(ends[1]))] += 1;
    }
    assert!(outcomes[0] > 40 && outcomes[1] > 40, "{outcomes:?}");
}

#[test]
fn a_route_is_kept_against_a_near_equal_and_dropped_when_it_closes() {
    let wall = |low_m: f64, high_m: f64| grid(16, move |at| Some(at.x.abs() > 0.2 || !(low_m..high_m).contains(&at.y)));
    let mut trip = Trip::new(VehicleKind::Drone);
    assert!(widest_m(trip.cycle(wall(-5.0, 4.0), &[])) > 4.0);
    assert!(widest_m(trip.cycle(wall(-3.0, 4.0), &[])) > 4.0);
    assert!(widest_m(trip.cycle(wall(-3.0, 6.0), &[])) < -3.0);
    assert!(trip.cycle(wall(-20.0, 20.0), &[]).waypoints_m.iter().all(|point| point[0] < 7.0));
    assert!(widest_m(trip.cycle(wall(9.0, 10.0), &[])).abs() < 0.01);
}

#[test]
fn a_vehicle_goes_up_to_where_the_way_is_shut_waits_there_and_goes_on_when_it_opens() {
    for (kind, layers, nose_m) in
        [(VehicleKind::Drone, 16, 0.5), (VehicleKind::Rover, 1, 0.5), (VehicleKind::Car, 1, 3.4)]
    {
        let (mut trip, shut) = (Trip::new(kind), grid(layers, |at| Some((at.x - 4.0).abs() > 0.2)));
        for _ in 0..40 {
            let path = trip.cycle(shut.clone(), &[]).clone();
            trip.pose.odom_from_body.translation = path.next_m.into();
        }
        let (path, gap_m) = (&trip.navigator.message, 3.8 - nose_m - trip.pose.odom_from_body.translation.x);
        assert_eq!((path.status, path.reason), (PathStatus::NoPath, PathReason::Unreachable), "{kind:?}");
        assert!((0.5..4.5).contains(&gap_m), "a {kind:?} waits {gap_m} m short");
        assert_eq!(trip.cycle(grid(layers, |_| Some(true)), &[]).status, PathStatus::Following);
    }
}

#[test]
fn a_car_brakes_before_it_steers_an_arc_that_is_too_tight_for_its_speed() {
    let (mut trip, open) = (Trip::new(VehicleKind::Car), grid(1, |_| Some(true)));
    trip.settings.max_speed_mps = 10.0;
    trip.pose.odom_from_body.rotation = Rotation::from_euler_angles(0.0, 0.0, 1.3);
    for (speed_mps, status) in [(0.0, PathStatus::Following), (3.0, PathStatus::Following), (4.5, PathStatus::Blocked)]
    {
        trip.pose.velocity_odom_mps = trip.pose.odom_from_body.rotation * Vec3::x() * speed_mps;
        let path = trip.cycle(open.clone(), &[]).clone();
        assert_eq!(path.status, status, "{speed_mps} m/s");
        if status == PathStatus::Following {
            let next_m = trip.pose.odom_from_body.inverse_transform_point(&path.next_m.into()).coords;
            let sideways_mps2 = speed_mps.max(path.speed_mps.into()).powi(2) * way::curvature_to(&next_m).abs();
            assert!(sideways_mps2 <= trip.settings.max_sideways_mps2, "{sideways_mps2}");
        }
    }
}

#[test]
fn the_route_crosses_the_unknown_but_the_step_and_the_stopping_distance_do_not() {
    for (kind, layers, nose_m) in
        [(VehicleKind::Drone, 16, 0.5), (VehicleKind::Rover, 1, 0.5), (VehicleKind::Car, 1, 3.4)]
    {
        let (mut trip, seen) = (Trip::new(kind), grid(layers, |at| (at.x < -6.0 + nose_m).then_some(true)));
        let path = trip.cycle(seen.clone(), &[]).clone();
        assert!(path.status == PathStatus::Following && path.waypoints_m.last().unwrap()[0] > 15.0, "{path:?}");
        assert!(
            (-7.0..-5.9).contains(&path.next_m[0]) && trip.settings.braking().distance_m(path.speed_mps.into()) < 2.0,
            "{path:?}"
        );
        trip.pose.velocity_odom_mps.x = 3.0;
        let path = trip.cycle(seen, &[]);
        assert_eq!((path.status, path.reason, path.speed_mps), (PathStatus::Blocked, PathReason::TooFast, 0.0));
    }
}

#[test]
fn a_car_that_hears_no_more_stops_within_what_was_seen_however_long_its_path_is_valid() {
    let (mut trip, room_m) = (Trip::new(VehicleKind::Car), 4.0);
    trip.navigator.valid_s = 3.0;
    let speed_mps = f64::from(trip.cycle(grid(1, |at| (at.x < -4.6 + room_m).then_some(true)), &[]).speed_mps);
    assert!(speed_mps > 0.5 && 3.0 * speed_mps + speed_mps * speed_mps / 4.0 < room_m, "{speed_mps}");
}

#[test]
fn a_step_through_the_sky_is_flagged_and_one_at_an_unknown_speed_is_refused() {
    let (mut trip, mut low) = (Trip::new(VehicleKind::Drone), grid(16, |at| (at.z < 0.2).then_some(true)));
    assert!(!trip.cycle(grid(16, |_| Some(true)), &[]).is_assumed);
    low.sky.invert_from(&low.free);
    let path = trip.cycle(low, &[]);
    assert!(path.status == PathStatus::Following && path.is_assumed, "{path:?}");

    let mut trip = Trip::new(VehicleKind::Car);
    trip.pose.angular_rate_body_radps.z = f64::NAN;
    trip.pose.velocity_odom_mps.x = 9.0;
    assert_eq!(trip.cycle(grid(1, |at| Some(at.x < 0.0 || at.y > 5.0)), &[]).speed_mps, 0.0);
}

/// Each step is judged by points all over the body, which shares no code with the planner's own checks.
#[test]
fn no_step_among_random_obstacles_and_unseen_patches_sweeps_any_of_them() {
    let (mut random, mut steps) = (fastrand::Rng::with_seed(3), 0);
    for kind in [VehicleKind::Drone, VehicleKind::Rover, VehicleKind::Car].into_iter().cycle().take(150) {
        let (mut trip, layers) = (Trip::new(kind), if kind == VehicleKind::Drone { 16 } else { 1 });
        let mut map = grid(layers, |_| Some(true));
        for _ in 0..if kind == VehicleKind::Car { 12 } else { 10 * layers.max(4) } {
            let voxel = [random.i32(10..60), random.i32(35..85), random.i32(0..layers)];
            map.free.put(voxel, false);
            map.occupied.put(voxel, random.bool());
        }
        let start = Waypoint { heading_rad: random.f64() - 0.5, ..Waypoint::at(Vec3::x() * -8.0) };
        trip.pose.odom_from_body.rotation = Rotation::from_euler_angles(0.0, 0.0, start.heading_rad);
        let path = trip.cycle(map.clone(), &[]).clone();
        if path.status != PathStatus::Following {
            continue;
        }
        let (hull, way) = (Hull::of(&trip.vehicle), start.sees(&path.next_m.into()));
        let turn_rad = (way.y * f64::from(path.speed_mps)).atan2(way.x * f64::from(path.speed_mps));
        let pose_at = |share: f64| match kind {
            VehicleKind::Car => {
                let arc_m = way.norm().copysign(way.x) * if turn_rad == 0.0 { 1.0 } else { turn_rad / turn_rad.sin() };
                start.driven(share * arc_m, 2.0 * way.y / way.norm_squared())
            }
            _ => Waypoint {
                at_m: start.at_m.lerp(&path.next_m.into(), (2.0 * share - 1.0).max(0.0)),
                heading_rad: start.heading_rad + turn_rad * (2.0 * share).min(1.0),
                is_reverse: false,
            },
        };
        for voxel in voxels(map.free.size()).filter(|&voxel| !map.free.get(voxel)) {
            let corner_m = |corner: Voxel| map.centre_m(voxel) + (centre_of(corner) - Vec3::repeat(1.0)) * 0.18;
            let is_held = |pose: &Waypoint| voxels([2; 3]).any(|corner| hull.contains(&pose.sees(&corner_m(corner))));
            let is_swept = (1..=100).any(|step| is_held(&pose_at(f64::from(step) / 100.0)));
            assert!(is_held(&start) || !is_swept, "{kind:?} sweeps {voxel:?}: {path:?}");
        }
        steps += 1;
    }
    assert!(steps > 50, "{steps}");
}

#[test]
fn a_small_budget_spreads_a_search_over_cycles() {
    let (mut trip, wall) = (Trip::new(VehicleKind::Drone), grid(16, |at| Some(at.x.abs() > 0.2 || at.y > 9.0)));
    trip.settings.work = 100;
    let waits = (0..500).take_while(|_| trip.cycle(wall.clone(), &[]).reason == PathReason::Searching).count();
    assert!(waits > 0 && trip.navigator.message.status == PathStatus::Following, "{waits}");
}

#[test]
fn a_car_keeps_its_footprint_off_obstacles_and_its_turns_wide() {
    let (vehicle, settings, mut route) = (Vehicle::default(), PlanSettings::default(), Vec::new());
    let (hull, grid) = (Hull::of(&vehicle), grid(1, |at| Some(at.x.abs() > 1.0 || at.y.abs() > 2.0)));
    let mut ground = Ground::new(&settings, &vehicle, 0, 100_000);
    ground.prepare(&grid, hull, 0.1, [0.0; 2]);
    ground
        .begin(&grid, &[], &Query { from: Waypoint::at(Vec3::x() * -5.0), to_m: Vec3::x() * 8.0, tolerance_m: 0.5 })
        .unwrap();
    assert_eq!(ground.resume(&grid, &mut { i64::MAX }, &mut route), Poll::Ready(Ok(())));
    assert!(route[1].is_reverse, "its nose is too near to turn away");
    for leg in route.windows(2) {
        let moved = leg[0].sees(&leg[1].at_m);
        assert!(
            (leg[1].heading_rad - leg[0].heading_rad).abs() * settings.turning_radius_m <= moved.norm()
                && moved.y.abs() < 0.02
        );
        assert!(!grid.occupied.ones().any(|cell| hull.contains(&leg[1].sees(&grid.centre_m(cell)))));
    }
}

#[test]
fn a_rover_goes_round_rough_ground() {
    let is_rough = |[x, y, _]: Voxel| (40..80).contains(&x) && (45..68).contains(&y);
    let accessibility: Vec<_> = voxels([120, 120, 1]).map(|cell| if is_rough(cell) { 40 } else { 254 }).collect();
    let widest =
        |accessibility: &[u8]| widest_m(Trip::new(VehicleKind::Rover).cycle(grid(1, |_| Some(true)), accessibility));
    assert!(widest(&[]).abs() < 0.3 && widest(&accessibility) > 1.4);
}

#[test]
fn a_vehicle_against_an_obstacle_may_only_draw_back() {
    for (kind, layers) in [(VehicleKind::Drone, 16), (VehicleKind::Rover, 1)] {
        let mut trip = Trip::new(kind);
        let path = trip.cycle(grid(layers, |at| Some(at.x < -7.6)), &[]);
        assert!(
            path.status == PathStatus::Following && path.next_m[0] < -8.2 && path.speed_mps.abs() < 0.3,
            "{path:?}"
        );
        let path = trip.cycle(grid(layers, |at| (at.x > -8.6).then_some(at.x < -7.6)), &[]);
        assert_eq!((path.status, path.reason), (PathStatus::Blocked, PathReason::StartInObstacle));
    }
}
