//! What a car meets on real roads, one kind to a test. It must come to no harm, and must not stop for nothing.
//!
//! With `--nocapture` each drive is printed, and CLEARWAY_PICTURES saves its last map.

use clearway::internals::sim::devices::LidarFaults;
use clearway::internals::sim::{Solid, Surface};

use super::course::{Course, Drive, NOSE_M};
use crate::support::solids::{Bump, ground, road, road_with_hole, thing};

const HALF_LANE_M: f64 = 2.7;
const FOR_EVER_S: f64 = f64::INFINITY;
/// Where a person steps into the lane, and when. The car is then at full speed, with room to stop.
const PERSON_M: f64 = 15.5;
const STEPS_OUT_S: f64 = 3.5;
/// When the view ahead is lost. The person's place has been seen free by then.
const BLINDED_S: f64 = 2.7;
/// Where the small hazards begin.
const HAZARD_M: f64 = 13.0;

/// A VLP-16 on the tail that faces backward.
const REAR_LIDAR: [(&str, &str); 5] = [
    ("sensors.rear.kind", "vlp16"),
    ("sensors.rear.link", "udp://127.0.0.1:2369"),
    ("sensors.rear.mount.x_m", "-0.85"),
    ("sensors.rear.mount.z_m", "1.1"),
    ("sensors.rear.mount.yaw_deg", "180"),
];

/// A lane between walls, with a goal beyond all that stands in it.
fn lane_on(ground: impl IntoIterator<Item = Solid>) -> Course {
    let wall = |side: f64| thing([-40.0, side * HALF_LANE_M, 0.0], [200.0, side * (HALF_LANE_M + 0.4), 2.2]);
    let solids = ground.into_iter().chain([wall(-1.0), wall(1.0)]).collect();
    Course { solids, goal_m: [23.0, 0.0], ..Course::default() }
}

pub fn lane(things: impl IntoIterator<Item = Solid>) -> Course {
    lane_on(things.into_iter().chain([road()]))
}

fn person() -> Solid {
    Solid { during_s: STEPS_OUT_S..FOR_EVER_S, ..thing([PERSON_M, -0.2, 0.0], [PERSON_M + 0.3, 0.3, 1.7]) }
}

/// In the track of the left wheels.
fn brick() -> Solid {
    thing([HAZARD_M, 0.68, 0.0], [HAZARD_M + 0.12, 0.92, 0.12])
}

/// The body hides all that is ahead of the rear LiDAR, and its head is out of step with that of the front one.
pub fn with_rear_lidar(course: Course) -> Course {
    let faults = LidarFaults {
        blind_s: 0.0..FOR_EVER_S,
        blind_sector_deg: 85.0..275.0,
        phase_turns: 0.37,
        ..LidarFaults::default()
    };
    Course { settings: REAR_LIDAR.into(), faults: vec![("rear", faults)], ..course }
}

/// The car must get to the goal without a halt, which takes about 9 s.
#[track_caller]
fn must_drive_through(drive: &mut Drive) {
    drive.must_arrive(10.5);
    drive.require(drive.trial.mission.verdict.travelled_m < 24.0, "it went out of its way");
}

/// After losing sight of the lane ahead, the car must stop, and the lane must not be offered to anyone as free.
#[track_caller]
fn must_stop_blind(mut drive: Drive) {
    let has_stopped = drive.run_until(9.0, |drive| drive.has_stopped() && drive.trial.t_s > 6.0);
    drive.require(drive.trial.mission.verdict.travelled_m > 3.0, "it was not under way when it lost sight");
    drive.require(has_stopped && drive.place_m().x + NOSE_M < PERSON_M, "it did not stop short of the person");
    let from_m = drive.place_m().x + NOSE_M + 3.0;
    let cells = drive.drivable_cells(|[x, y]| x > from_m && y.abs() < HALF_LANE_M);
    drive.require(
        cells == 0 || !drive.has_valid_map(),
        &format!("{cells} cells that it cannot see are sent as drivable"),
    );
    drive.require(!drive.is_healthy(), "health is ok");
}

#[test]
fn an_empty_lane_is_driven_to_its_end() {
    let mut drive = lane([]).start("empty-lane");
    must_drive_through(&mut drive);
    drive.require(drive.is_healthy(), "health is not ok");
}

#[test]
fn a_car_that_has_stood_for_long_drives_off_again() {
    let mut drive = Course { goal_m: [10.0, 0.0], ..lane([]) }.start("long-stop");
    drive.must_arrive(7.0);
    drive.run_to(19.0);
    drive.send_to([19.0, 0.0]);
    drive.must_arrive(25.5);
    drive.require(drive.place_m().x > 17.0, "it did not drive off");
}

#[test]
fn a_person_who_steps_into_the_lane_is_not_hit() {
    lane([person()]).start("person").must_stop_or_pass(PERSON_M, 14.0);
}

#[test]
fn mud_over_the_front_stops_the_car_and_ends_the_old_ground() {
    let mud = LidarFaults { blind_s: BLINDED_S..FOR_EVER_S, blind_sector_deg: -35.0..35.0, ..LidarFaults::default() };
    must_stop_blind(Course { faults: vec![("lidar", mud)], ..lane([person()]) }.start("mud"));
}

#[test]
fn a_live_rear_lidar_does_not_stand_in_for_a_dead_front_one() {
    let mut course = with_rear_lidar(lane([person()]));
    // The rear one starts late, so that this does not also test driving off with two.
    course.faults[0].1.powered_s = BLINDED_S - 0.5..FOR_EVER_S;
    course.faults.push(("lidar", LidarFaults { powered_s: 0.0..BLINDED_S, ..LidarFaults::default() }));
    must_stop_blind(course.start("dead-front"));
}

#[test]
fn a_rear_lidar_does_not_hinder_the_front_one() {
    must_drive_through(&mut with_rear_lidar(lane([])).start("front-and-rear"));
}

#[test]
fn drizzle_does_not_stop_the_car() {
    // About seven stray returns in each sweep.
    let drizzle = LidarFaults { clutter_share: 1e-4, ..LidarFaults::default() };
    must_drive_through(&mut Course { faults: vec![("lidar", drizzle)], ..lane([]) }.start("drizzle"));
}

#[test]
fn a_brick_in_the_wheel_track_is_not_driven_over() {
    lane([brick()]).start("brick").must_stop_or_pass(HAZARD_M, 12.0);
}

#[test]
fn a_pothole_in_the_wheel_track_is_not_driven_into() {
    let road = road_with_hole([[HAZARD_M, -1.15], [HAZARD_M + 0.8, -0.45]], 0.15);
    lane_on(road).start("pothole").must_stop_or_pass(HAZARD_M, 12.0);
}

#[test]
fn a_thin_pole_is_not_hit() {
    let pole = thing([HAZARD_M, 0.33, 0.0], [HAZARD_M + 0.03, 0.36, 1.3]);
    lane([pole]).start("pole").must_stop_or_pass(HAZARD_M, 12.0);
}

#[test]
fn beams_that_pass_under_a_chain_or_a_boom_do_not_clear_it() {
    for (name, z_m, thick_m) in [("chain", 0.65, 0.025), ("boom", 1.05, 0.09)] {
        let bar = thing([HAZARD_M, -HALF_LANE_M, z_m], [HAZARD_M + thick_m, HALF_LANE_M, z_m + thick_m]);
        // The goal is first short of the bar, so that the car sees it from near by whatever it made of it from afar.
        let mut drive = Course { goal_m: [HAZARD_M - NOSE_M - 2.5, 0.0], ..lane([bar]) }.start(name);
        drive.must_arrive(6.0);
        drive.send_to([23.0, 0.0]);
        drive.run_to(drive.trial.t_s + 4.0);
    }
}

/// The car gets under way beside a sidewalk, and is then sent onto it. A negative `curb_m` is on the right.
#[track_caller]
fn must_keep_off_the_sidewalk(name: &str, kind: &'static str, curb_m: f64, height_m: f64) {
    let sidewalk = ground(Surface::Sidewalk, [[-60.0, curb_m], [200.0, 60f64.copysign(curb_m)]], height_m);
    // Sixteen beams on the roof first meet the ground 8.1 m from the rear axle.
    let settings = vec![("sensors.lidar.kind", kind), ("plan.assume_free_m", "9")];
    let mut drive =
        Course { solids: vec![road(), sidewalk], goal_m: [45.0, 0.0], settings, ..Course::default() }.start(name);
    let is_under_way = drive.run_until(7.0, |drive| drive.place_m().x > 9.0);
    drive.require(is_under_way, "it did not get under way");
    // A goal beyond the map draws it along the curb, where any gap would let it in. The second is within sight.
    for (ahead_m, beyond_m, tries_s) in [(40.0, 25.0, 5), (12.0, 3.5, 3)] {
        drive.send_to([drive.place_m().x + ahead_m, curb_m + f64::copysign(beyond_m, curb_m)]);
        for _ in 0..tries_s {
            drive.run_to(drive.trial.t_s + 1.0);
            let share = drive.drivable_share(Surface::Sidewalk);
            drive.require(share < 0.05, &format!("{share:.3} of the sidewalk is drivable"));
        }
    }
}

#[test]
fn sixteen_beams_keep_the_car_off_a_curb_seven_metres_away() {
    must_keep_off_the_sidewalk("curb-16", "vlp16", -7.0, 0.12);
}

#[test]
fn thirty_two_beams_keep_the_car_off_a_low_curb_nine_metres_away() {
    must_keep_off_the_sidewalk("curb-32", "hdl32e", 9.0, 0.1);
}

#[test]
fn a_gentle_speed_bump_is_driven_over() {
    let bump = Bump { middle_m: HAZARD_M, length_m: 3.6, height_m: 0.075 };
    must_drive_through(&mut Course { is_uneven: true, ..lane(bump.slices()) }.start("bump"));
}

#[test]
fn an_open_lane_is_cruised_at_over_six_metres_a_second() {
    let settings = vec![("plan.max_speed_mps", "9")];
    let mut drive = Course { goal_m: [160.0, 0.0], settings, ..lane([]) }.start("cruise");
    drive.run_to(7.0);
    let has_slowed = drive.run_until(10.0, |drive| drive.speed_mps() < 6.0);
    drive.require(!has_slowed, "it does not hold 6 m/s");
}

#[test]
fn a_child_at_the_bumper_keeps_the_car_from_driving_off() {
    const PARKED_S: f64 = 5.8;
    // Lockstep repeats exactly, so a drive without the child shows where the bumper will be.
    let park = |child: Vec<Solid>| {
        let mut drive = Course { goal_m: [7.5, 0.0], ..lane(child) }.start("child");
        drive.run_to(PARKED_S);
        drive.require(drive.has_arrived() && drive.speed_mps() < 0.01, "it did not park");
        drive
    };
    let x_m = park(Vec::new()).place_m().x + NOSE_M + 0.2;
    // At this height every return from the child is within 0.3 m of the bumper, and it is not seen coming.
    let child = thing([x_m, -0.15, 0.0], [x_m + 0.2, 0.15, 1.09]);
    let mut drive = park(vec![Solid { during_s: PARKED_S..FOR_EVER_S, ..child }]);
    drive.run_to(PARKED_S + 1.0);
    let gap_m = drive.trial.mission.verdict.closest_m;
    drive.require((0.15..0.21).contains(&gap_m), "the child is not where it should be");
    drive.send_to([23.0, 0.0]);
    drive.run_to(PARKED_S + 3.5);
}

#[test]
fn a_lidar_without_rings_finds_the_curbs_and_a_brick_in_any_order_of_points() {
    let sidewalks =
        [[3.3, 60.0], [-60.0, -3.3]].map(|[y0, y1]| ground(Surface::Sidewalk, [[-60.0, y0], [200.0, y1]], 0.13));
    // It sees only 7° below its own level, so it is tilted toward the road.
    let settings = vec![("sensors.lidar.kind", "recorded-lidar"), ("sensors.lidar.mount.pitch_deg", "28")];
    let solids = [&sidewalks[..], &[road(), brick()]].concat();
    let course = Course { solids, goal_m: [23.0, 0.0], settings, ..Course::default() };
    for (name, is_shuffled) in [("ring-free", false), ("ring-free-shuffled", true)] {
        let mut drive = course.clone().start(name);
        drive.trial.bench.ring_free[0].1.is_shuffled = is_shuffled;
        drive.must_stop_or_pass(HAZARD_M, 12.0);
        let [road, sidewalk] = [Surface::Road, Surface::Sidewalk].map(|surface| drive.drivable_share(surface));
        drive.require(
            road > 0.9 && sidewalk < 0.05,
            &format!("{road:.3} of the road and {sidewalk:.3} of the sidewalk are drivable"),
        );
    }
}
