//! A car among things that move, round bends, and after its map or its pose has been disturbed.

use clearway::internals::geometry::Vec3;
use clearway::internals::sim::Solid;
use clearway::internals::sim::devices::LidarFaults;
use clearway::protocol::{Assignment, Frame, PathReason, Request, Set};

use super::course::{Course, Drive, NOSE_M};
use super::hazards::{lane, with_rear_lidar};
use crate::support::solids::{road, thing};

/// A box of this length, width and height that is at a place on the ground at a time.
fn passing([x_m, y_m]: [f64; 2], t_s: f64, size_m: [f64; 3], [x_mps, y_mps]: [f64; 2]) -> Solid {
    let (x_m, y_m, [half_x_m, half_y_m]) = (x_m - x_mps * t_s, y_m - y_mps * t_s, [size_m[0] / 2.0, size_m[1] / 2.0]);
    let solid = thing([x_m - half_x_m, y_m - half_y_m, 0.0], [x_m + half_x_m, y_m + half_y_m, size_m[2]]);
    Solid { velocity_mps: Vec3::new(x_mps, y_mps, 0.0), ..solid }
}

fn open_ground(things: impl IntoIterator<Item = Solid>) -> Course {
    Course { solids: things.into_iter().chain([road()]).collect(), goal_m: [19.0, 0.0], ..Course::default() }
}

fn has_said(drive: &Drive, reason: PathReason) -> bool {
    drive.trial.paths.iter().any(|path| path.reason == reason)
}

#[test]
fn a_walker_is_waited_for_with_two_lidars_of_which_one_is_partly_blind_in_drizzle() {
    let mut course = with_rear_lidar(open_ground([passing([13.0, 0.0], 5.5, [0.5, 0.4, 1.7], [0.0, -1.0])]));
    course.faults.push(("lidar", LidarFaults { clutter_share: 1e-4, ..LidarFaults::default() }));
    let mut drive = course.start("walker");
    drive.must_arrive(14.0);
    drive.require(drive.trial.mission.verdict.travelled_m < 19.5, "it went round the walker");
}

#[test]
fn a_cyclist_who_crosses_is_given_way_to() {
    open_ground([passing([13.0, 0.0], 5.0, [0.6, 1.8, 1.7], [0.0, 5.0])]).start("cyclist").must_arrive(12.0);
}

#[test]
fn a_walker_who_comes_head_on_is_driven_round() {
    let walker = passing([17.0, 0.0], 6.0, [0.4, 0.5, 1.7], [-1.2, 0.0]);
    Course { goal_m: [27.0, 0.0], ..open_ground([walker]) }.start("head-on").must_arrive(14.0);
}

#[test]
fn a_slow_van_is_followed_at_a_gap_and_without_a_halt() {
    let van = passing([14.0, 0.0], 0.0, [5.0, 2.2, 2.2], [1.5, 0.0]);
    let mut drive = Course { goal_m: [90.0, 0.0], ..lane([van]) }.start("slow-van");
    drive.run_to(4.0);
    let has_halted = drive.run_until(10.0, |drive| drive.speed_mps() < 0.5);
    drive.require(!has_halted && drive.place_m().x > 14.0, "it did not keep up");
    drive.require(drive.trial.mission.verdict.closest_m > 1.5, "it was less than a second behind");
}

#[test]
fn a_car_drives_up_to_a_shut_gate_waits_and_goes_on_when_it_opens() {
    const GATE_M: f64 = 15.0;
    let gate = Solid { during_s: f64::NEG_INFINITY..8.0, ..thing([GATE_M, -3.0, 0.0], [GATE_M + 0.2, 3.0, 1.5]) };
    let behind = thing([-8.0, -3.0, 0.0], [-7.8, 3.0, 1.5]);
    let mut drive = Course { goal_m: [19.0, 0.0], ..lane([gate, behind]) }.start("gate");
    drive.run_to(7.9);
    drive
        .require(drive.speed_mps() < 0.05 && drive.place_m().x + NOSE_M > GATE_M - 5.0, "it does not wait at the gate");
    drive.require(has_said(&drive, PathReason::Unreachable), "it does not say why");
    drive.must_arrive(15.0);
}

#[test]
fn a_new_goal_at_speed_keeps_within_the_sideways_limit() {
    let settings = vec![("plan.max_speed_mps", "10")];
    let mut drive = Course { goal_m: [70.0, 0.0], settings, ..open_ground([]) }.start("fast-turn");
    let is_fast = drive.run_until(7.0, |drive| drive.speed_mps() > 5.5);
    drive.require(is_fast, "it did not get up to speed");
    drive.trial.aim(1, Frame::Body, [0.0, -22.0, 0.0]);
    let is_too_hard = drive.run_until(drive.trial.t_s + 5.0, |drive| {
        let yaw_radps = drive.trial.scene.motion.angular_rate_radps(drive.trial.t_s - 0.01).z;
        drive.speed_mps() * yaw_radps.abs() > drive.config.plan.max_sideways_mps2
    });
    drive.require(!is_too_hard && drive.place_m().y < -5.0, "it did not turn within the limit");
}

#[test]
fn a_crate_in_the_blind_zone_is_not_forgotten_with_the_map() {
    let crate_ = thing([7.0, -0.3, 0.0], [7.5, 0.3, 0.4]);
    let settings = vec![("sensors.lidar.kind", "vlp16"), ("plan.assume_free_m", "10")];
    let mut drive = Course { goal_m: [2.8, 0.0], settings, ..open_ground([crate_]) }.start("crate");
    drive.must_arrive(4.0);
    drive.run_to(4.0);
    let (mut set, mut assignment) = (Set::default(), Assignment::default());
    (assignment.key, assignment.value) = ("sensors.lidar.mount.z_m".into(), "1.905".into());
    set.assignments.push(assignment);
    drive.trial.ask(Request::Set(set));
    drive.send_to([19.0, 0.0]);
    drive.run_to(7.0);
    drive.require(has_said(&drive, PathReason::NotSeenFree) && drive.speed_mps() < 0.05, "it trusts its blind zone");
}
