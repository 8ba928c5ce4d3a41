//! The judge of a closed loop, with a vehicle that is sent straight ahead whatever is there.

use clearway::internals::geometry::{Pose, Rotation, Vec3};
use clearway::internals::sim::{Mission, Scene, Solid, Surface, Verdict, World};
use clearway::protocol::{self, Header, Message, Path, PathStatus};

use crate::support::config;
use crate::support::solids::{Bump, ground, road, road_with_hole, thing};

/// Goes about 20 m along x in 8 s. The car is 1.8 m wide and 2 m high, and its wheels are 0.81 m from its middle.
fn go_blind(preset: &str, solids: Vec<Solid>) -> Verdict {
    let goal_m = Vec3::x() * 100.0;
    let mut scene = Scene { goal_m: Some(goal_m), ..Scene::new(World::new(solids), |_| Pose::identity(), 8.0) };
    let mut mission =
        Mission::begin_displaced(&mut scene, &mut config(preset, &[]), Vec3::zeros(), 0.0).unwrap().unwrap();
    let (mut header, mut path, mut pose) = (Header::default(), Path::default(), protocol::Pose::default());
    (header.valid_us, pose.orientation) = (1_000_000, [0.0, 0.0, 0.0, 1.0]);
    (path.status, path.next_m, path.speed_mps) = (PathStatus::Following, goal_m.into(), 3.0);
    for t_s in (0..=80).map(|tenth| f64::from(tenth) / 10.0) {
        mission.hear(&header, &Message::Path(path.clone()), t_s);
        mission.hear(&header, &Message::Pose(pose), t_s);
    }
    assert!(mission.verdict.travelled_m > 19.0, "{:?}", mission.verdict);
    mission.verdict
}

#[track_caller]
fn assert_gap(preset: &str, solid: Solid, gap_m: f64) {
    let closest_m = go_blind(preset, vec![solid]).closest_m;
    assert!((closest_m - gap_m).abs() < 0.002 && (closest_m == 0.0) == (gap_m == 0.0), "{closest_m}");
}

#[test]
fn a_car_collides_with_a_rod_a_brick_or_a_wire_however_thin() {
    assert_gap("car", thing([10.0, 0.043, 0.0], [10.005, 0.048, 1.5]), 0.0);
    assert_gap("car", thing([10.0, 0.02, 0.0], [10.06, 0.08, 0.05]), 0.0);
    assert_gap("car", thing([10.0, -5.0, 0.481], [10.004, 5.0, 0.485]), 0.0);
    assert_gap("car", thing([10.0, -5.0, 1.98], [10.1, 5.0, 2.2]), 0.0);
}

#[test]
fn a_near_miss_is_measured_beside_above_and_below() {
    assert_gap("car", thing([10.0, 0.93, 0.0], [10.01, 0.94, 1.5]), 0.03);
    assert_gap("car", thing([10.0, -5.0, 2.1], [10.1, 5.0, 2.2]), 0.1);
    assert_gap("car", thing([10.0, -0.1, 0.0], [10.2, 0.1, 0.02]), 0.01);
    // A square post that is turned to point a corner at the car.
    let post = thing([9.9, 1.1, 0.0], [10.1, 1.3, 1.0]);
    let turn = Rotation::from_euler_angles(0.0, 0.0, std::f64::consts::FRAC_PI_4);
    assert_gap("car", post.turned(turn, [10.0, 1.2, 0.0]), 0.3 - 0.02f64.sqrt());
}

#[test]
fn a_thing_under_a_standing_car_counts_only_while_it_is_there() {
    let under = thing([1.0, -0.1, 0.0], [1.2, 0.1, 0.1]);
    let before_the_start = go_blind("car", vec![Solid { during_s: 0.0..0.03, ..under.clone() }]);
    assert!(before_the_start.closest_m == 0.0 && before_the_start.closest_moving_m > 10.0);
    assert_eq!(go_blind("car", vec![under.clone()]).closest_moving_m, 0.0);
    assert_gap("car", Solid { during_s: 0.05..0.15, ..under.clone() }, 0.0);
    assert!(go_blind("car", vec![Solid { during_s: 6.0..9.0, ..under }]).closest_m > 10.0);
}

#[test]
fn a_drone_collides_with_a_wire_and_misses_one_beside_it() {
    let vehicle = config("drone", &[]).vehicle;
    let (radius_m, z_m) = (vehicle.length_m.max(vehicle.width_m) / 2.0, vehicle.height_m / 4.0);
    assert_gap("drone", thing([16.0, -5.0, z_m], [16.004, 5.0, z_m + 0.004]), 0.0);
    assert_gap("drone", thing([16.0, radius_m + 0.2, -5.0], [16.004, radius_m + 0.204, 5.0]), 0.2);
}

#[test]
fn a_wheel_in_a_hole_is_caught_but_a_straddled_hole_and_a_crack_are_not() {
    let step_m = |corners_m| go_blind("car", road_with_hole(corners_m, 0.1)).wheel_step_m;
    for side in [-1.0f64, 1.0] {
        let across_m = [side * 0.8 - 0.15, side * 0.8 + 0.15];
        assert!((step_m([[10.0, across_m[0]], [10.3, across_m[1]]]).unwrap() + 0.1).abs() < 1e-3);
    }
    assert_eq!(step_m([[10.0, -0.5], [11.0, 0.5]]), None);
    assert_eq!(step_m([[10.0, -3.0], [10.04, 3.0]]), None);

    let mut bottomless = road_with_hole([[10.0, -3.0], [11.0, 3.0]], 0.1);
    bottomless.pop();
    assert!(go_blind("car", bottomless).wheel_step_m.unwrap() < -5.0);
}

#[test]
fn a_wheel_up_a_curb_is_caught_but_a_lip_and_a_speed_bump_are_not() {
    let step_m = |surface, height_m| {
        go_blind("car", vec![road(), ground(surface, [[10.0, 0.7], [30.0, 5.0]], height_m)]).wheel_step_m
    };
    for surface in [Surface::Sidewalk, Surface::Road] {
        assert!((step_m(surface, 0.1).unwrap() - 0.1).abs() < 1e-3);
    }
    assert_eq!(step_m(Surface::Road, 0.025), None);
    let bump = Bump { middle_m: 10.0, length_m: 3.0, height_m: 0.1 };
    assert_eq!(go_blind("car", bump.slices().chain([road()]).collect()).wheel_step_m, None);
}
