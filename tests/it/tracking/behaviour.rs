//! What the tracker makes of simulated things, whose motion is known exactly.

use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::{Point, Pose, Stamp, Vec3, Vehicle, VehicleKind};
use clearway::internals::sim::Solid;
use clearway::internals::tracking::{TrackedObject, Tracker, TrackingSettings};
use clearway::protocol::Frame;

use super::street::{Lidar, Street};
use crate::support::solids::{road, thing};

const ROOF_M: [f64; 3] = [1.0, 0.0, 1.9];
const WALKER_M: [f64; 3] = [0.5, 0.5, 1.7];
const CHILD_M: [f64; 3] = [0.3, 0.3, 1.0];
const VAN_M: [f64; 3] = [5.0, 2.0, 2.2];

/// A box on the ground, with its middle at `at_m` at time 0.
pub fn mover([length, width, height]: [f64; 3], [x, y]: [f64; 2], [vx, vy]: [f64; 2]) -> Solid {
    let solid = thing([x - length / 2.0, y - width / 2.0, 0.0], [x + length / 2.0, y + width / 2.0, height]);
    Solid { velocity_mps: Vec3::new(vx, vy, 0.0), ..solid }
}

/// A box that takes each velocity in turn, until the time that comes with it.
fn journey(size_m: [f64; 3], mut at_m: [f64; 2], legs: &[([f64; 2], f64)]) -> Vec<Solid> {
    let (mut solids, mut from_s) = (vec![road()], 0.0);
    for &(velocity_mps, until_s) in legs {
        let start_m = [0, 1].map(|axis| at_m[axis] - velocity_mps[axis] * from_s);
        solids.push(Solid { during_s: from_s..until_s, ..mover(size_m, start_m, velocity_mps) });
        (at_m, from_s) = ([0, 1].map(|axis| start_m[axis] + velocity_mps[axis] * until_s), until_s);
    }
    solids
}

fn car_among(solids: Vec<Solid>, lidar: Lidar) -> Street {
    Street::new(solids, &[lidar], Vehicle::default())
}

/// How far a place is outside an object's footprint.
fn gap_m(object: &TrackedObject, place_m: &Vec3) -> f64 {
    object.bounds().gap_m(&place_m.xy().push(object.centre_m.z))
}

/// The box must lie on the solid, and have its velocity.
#[track_caller]
fn assert_follows(object: &TrackedObject, solid: &Solid, t_s: f64) {
    let outside_m = ((object.centre_m - solid.pose_at(t_s).translation.vector).abs() - solid.half_size_m).max();
    let error_mps = (object.velocity_mps - solid.velocity_mps).norm();
    let is_compact = object.size_m.xy().norm() < 2.0 * solid.half_size_m.xy().norm() + 0.8;
    assert!(outside_m < 0.2 && error_mps < 0.35 && is_compact, "{object:.2?} for {solid:.2?} at {t_s} s");
}

#[test]
fn things_of_any_size_speed_and_direction_are_confirmed_within_half_a_second() {
    let movers = [
        mover(WALKER_M, [17.0, 6.0], [0.0, -1.0]),
        mover(WALKER_M, [12.0, 0.0], [-1.5, 0.0]),
        mover(WALKER_M, [-8.0, 0.5], [0.7, -1.2]),
        mover([0.6, 1.8, 1.7], [17.0, 4.0], [0.0, -5.0]),
        mover([4.4, 1.8, 1.5], [34.0, 3.0], [-20.0, 0.0]),
        mover([2.5, 12.0, 3.6], [15.0, 3.0], [0.0, -3.0]),
        // These enter no space that was seen free.
        mover(VAN_M, [16.5, 0.0], [2.0, 0.0]),
        mover(VAN_M, [12.0, 0.0], [1.0, 0.0]),
    ];
    for (index, solid) in movers.into_iter().enumerate() {
        let lidar = if index % 2 == 0 { Lidar::hdl32e(ROOF_M) } else { Lidar::vlp16(ROOF_M) };
        let mut street = car_among(vec![road(), solid.clone()], lidar);
        street.speed_mps = [3.0, 0.0, 0.0][index % 3];
        let id = street.only_at(0.5).id;
        let object = street.only_at(1.0);
        assert_follows(&object, &solid, 1.0);
        assert_eq!((object.id, street.allocations), (id, 0));
    }
}

#[test]
fn parked_cars_posts_hedges_rain_and_a_wall_that_comes_into_view_stay_still() {
    let (mut solids, mut random) = (vec![road()], fastrand::Rng::with_seed(3));
    solids.extend([thing([-20.0, 7.0, 0.0], [12.0, 7.3, 3.0]), thing([16.0, 7.0, 0.0], [16.3, 30.0, 3.0])]);
    solids.extend((0..5).map(|car| mover([4.4, 1.8, 1.5], [6.0 * f64::from(car), -3.0], [0.0; 2])));
    solids.extend((0..20).map(|post| mover([0.1, 0.1, 1.1], [1.5 * f64::from(post), 3.0], [0.0; 2])));
    for _ in 0..800 {
        let leaf_m = [25.0 * random.f64(), -6.5 + random.f64(), 2.5 * random.f64()];
        solids.push(thing(leaf_m, leaf_m.map(|along_m| along_m + 0.12)));
    }
    for (lidar, speed_mps) in [(Lidar::vlp16(ROOF_M), 4.0), (Lidar::hdl32e(ROOF_M), 12.0)] {
        let mut street = car_among(solids.clone(), Lidar { rain_share: 0.01, ..lidar });
        street.speed_mps = speed_mps;
        assert_eq!(street.until(2.0).concat(), []);
    }
}

#[test]
fn a_walker_keeps_its_id_behind_a_kiosk_and_when_it_stops() {
    let mut solids = journey(WALKER_M, [12.0, 3.0], &[([0.0, -1.5], 3.5), ([0.0; 2], 5.5), ([1.5, 0.0], 9.0)]);
    solids.push(thing([8.0, -0.5, 0.0], [9.0, 0.7, 2.5]));
    let mut street = car_among(solids, Lidar::vlp16(ROOF_M));
    let [before, hidden, after, standing, off] = [0.8, 2.1, 3.4, 5.4, 6.4].map(|t_s| street.only_at(t_s));
    assert!([hidden, after, standing, off].iter().all(|object| object.id == before.id));
    assert!(hidden.unseen_s > 0.3 && gap_m(&hidden, &Vec3::new(12.0, -0.15, 0.0)) < 0.3, "{hidden:.2?}");
    assert!(hidden.position_sigma_m > before.position_sigma_m);
    assert!(standing.unseen_s == 0.0 && standing.velocity_mps.norm() < 0.15, "{standing:.2?}");
    assert!((off.velocity_mps - Vec3::x() * 1.5).norm() < 0.3, "{off:.2?}");
}

#[test]
fn a_walker_who_brushes_along_a_wall_is_told_from_it() {
    let walker = mover(WALKER_M, [8.0, 2.6], [-1.4, 0.0]);
    let wall = thing([-30.0, 3.0, 0.0], [60.0, 3.3, 2.5]);
    let mut street = car_among(vec![road(), walker.clone(), wall], Lidar::hdl32e(ROOF_M));
    let id = street.only_at(0.8).id;
    let object = street.only_at(2.0);
    assert_follows(&object, &walker, 2.0);
    assert_eq!(object.id, id);
}

#[test]
fn a_thing_whose_place_is_seen_empty_is_dropped() {
    let mut street = car_among(journey(WALKER_M, [9.0, 2.0], &[([0.0, -1.5], 1.2)]), Lidar::vlp16(ROOF_M));
    street.only_at(1.1);
    assert_eq!(street.until(1.8).pop().unwrap(), []);
}

#[test]
fn a_child_who_sinks_under_the_lowest_beam_is_held_until_it_leaves_or_for_a_limited_time() {
    let (way_in, stop_m) = (([0.0, -1.5], 3.6), Vec3::new(3.8, 0.0, 0.0));
    let start = |legs: &[_]| car_among(journey(CHILD_M, [3.8, 5.4], legs), Lidar::vlp16(ROOF_M));

    let mut street = start(&[way_in, ([0.0; 2], 6.0), ([1.5, 0.0], 99.0)]);
    let (seen, held) = (street.only_at(1.0), street.only_at(5.9));
    assert!(held.id == seen.id && held.unseen_s > 2.5 && gap_m(&held, &stop_m) < 0.1, "{held:.2?}");
    let left = street.only_at(8.0);
    assert!(left.id == seen.id && left.unseen_s == 0.0 && gap_m(&left, &stop_m) > 2.0, "{left:.2?}");

    let mut street = start(&[way_in, ([0.0; 2], 99.0)]);
    street.only_at(5.0);
    street.t_s = 15.0;
    assert!(gap_m(&street.only_at(15.2), &stop_m) < 0.1);
    street.t_s = 25.0;
    assert_eq!(street.until(25.1).concat(), []);
}

#[test]
fn two_lidars_without_rings_share_one_track() {
    let front = Lidar { scatter_deg: 2.0, half_view_deg: 110.0, ..Lidar::vlp16([3.0, 0.0, 1.2]) };
    let rear = Lidar { mount_m: [-0.8, 0.0, 1.0], heading_deg: 180.0, ..front.clone() };
    let cyclist = mover([1.8, 0.6, 1.7], [-7.0, 6.0], [5.0, 0.0]);
    let mut street = Street::new(vec![road(), cyclist.clone()], &[front, rear], Vehicle::default());
    let id = street.only_at(0.5).id;
    for t_s in [1.2, 1.6, 2.0, 2.6] {
        let object = street.only_at(t_s);
        assert_follows(&object, &cyclist, t_s);
        assert_eq!(object.id, id);
    }
}

#[test]
fn a_drone_tracks_another_that_climbs_against_the_sky() {
    let other = Solid { velocity_mps: Vec3::new(0.0, -3.0, 1.0), ..thing([9.0, 3.0, 39.0], [9.8, 3.8, 39.6]) };
    let drone = Vehicle { kind: VehicleKind::Drone, length_m: 1.0, ..Vehicle::default() };
    let mut street = Street::new(vec![road(), other.clone()], &[Lidar::vlp16([0.0; 3])], drone);
    street.start_m.z = 40.0;
    assert_follows(&street.only_at(1.5), &other, 1.5);
}

#[test]
fn a_level_2d_laser_tracks_a_walker_in_a_room() {
    let walker = mover([0.4, 0.4, 1.7], [3.0, 1.5], [0.0, -0.8]);
    let walls = [([6.0, -4.0], [6.2, 4.0]), ([-2.0, 3.0], [6.0, 3.2]), ([-2.0, -3.2], [6.0, -3.0])];
    let mut solids = vec![road(), walker.clone()];
    solids.extend(walls.map(|([x0, y0], [x1, y1])| thing([x0, y0, 0.0], [x1, y1, 2.5])));
    let laser = Lidar { elevations_deg: vec![0.0], half_view_deg: 120.0, ..Lidar::vlp16([0.2, 0.0, 0.2]) };
    let mut street =
        Street::new(solids, &[laser], Vehicle { kind: VehicleKind::Rover, length_m: 0.6, ..Vehicle::default() });
    street.speed_mps = 0.4;
    assert_follows(&street.only_at(1.2), &walker, 1.2);
}

#[test]
fn absurd_points_and_times_do_no_harm() {
    let (settings, vehicle, mut random) =
        (TrackingSettings::default(), Vehicle::default(), fastrand::Rng::with_seed(5));
    let mut tracker = Tracker::new(&settings, &vehicle, 0..1);
    for end in [0.1, 0.2, 0.3, 0.4, 0.4, 0.1, 1e12, 0.5, 0.6, 0.7].map(Stamp::from_s) {
        let mut sweep = Sweep { end, frame: Frame::Odom, frame_from_sensor: Pose::from(ROOF_M), ..Sweep::default() };
        let mut value =
            || if random.u8(..) < 20 { f32::from_bits(random.u32(..)) } else { 40.0 * (random.f32() - 0.5) };
        (0..50_000).for_each(|_| {
            sweep.points.push(Point { xyz: [value(), value(), value() / 4.0], t_s: value(), ..Point::default() })
        });
        let tracked = tracker.update(&sweep, &settings, &vehicle);
        assert!(tracked.objects.iter().all(|object| (object.centre_m + object.velocity_mps).norm().is_finite()));
    }
}
