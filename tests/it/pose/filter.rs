//! The estimator on simulated readings.

use clearway::internals::geometry::{Geodetic, LocalFrame, Pose, Rotation, Stamp, Vec3, VehicleKind, pose_from};
use clearway::internals::pose::{Estimator, PoseSettings};
use clearway::internals::sensors::{FixQuality, GnssFix, Measurement, Reading};
use clearway::internals::sim::{Motion, Scripted};
use clearway::protocol::{self, PoseQuality};

use super::drive::{Drive, Kind, RTK, Sample, flight, road, smear_m, town, worst};

fn position_m(samples: &[Sample], from_s: f64) -> f64 {
    worst(samples, from_s, |sample| sample.error_m.norm())
}

fn attitude_deg(samples: &[Sample], from_s: f64) -> f64 {
    worst(samples, from_s, |sample| sample.error_rad.norm().to_degrees())
}

fn is_good(samples: &[Sample], from_s: f64) -> bool {
    worst(samples, from_s, |sample| f64::from(sample.estimate.quality != PoseQuality::Good)) == 0.0
}

/// The most by which one step in `odom` differs from the true step.
fn jump_m(samples: &[Sample], from_s: f64) -> f64 {
    let step = |a: &Pose, b: &Pose| (a.inverse() * b).translation.vector;
    let jump = |[a, b]: [&Sample; 2]| {
        (step(&a.estimate.odom_from_body, &b.estimate.odom_from_body) - step(&a.truth, &b.truth)).norm()
    };
    samples.windows(2).filter(|pair| pair[0].t_s >= from_s).map(|pair| jump([&pair[0], &pair[1]])).fold(0.0, f64::max)
}

macro_rules! below {
    ($($figure:expr => $limit:expr),+ $(,)?) => {$(
        let figure = $figure;
        println!("{} = {figure:.4}", stringify!($figure));
        assert!( figure < $limit, "{} is {figure}, and the limit {}", stringify!($figure), $limit);
    )+};
}
pub(super) use below;

fn without_gnss(from_s: f64, to_s: f64) -> impl Fn(f64, &mut Reading) -> Option<f64> {
    move |t_s, reading| (!matches!(reading, Reading::Gnss(_)) || !(from_s..to_s).contains(&t_s)).then_some(0.0)
}

#[test]
fn the_truth_lies_within_three_sigma_and_sigma_is_not_huge() {
    let seeds = std::env::var("CLEARWAY_SEEDS").map_or(3, |text| text.parse().unwrap());
    for kinds in [&[Kind::Imu, RTK][..], &[Kind::Imu, Kind::Gnss(1.5)], &[Kind::Imu, RTK, Kind::Heading, Kind::Wheels]]
    {
        // Position, velocity and attitude: errors in sigmas.
        let mut errors = [const { Vec::new() }; 3];
        for seed in 1..=seeds {
            for sample in (Drive { seed, ..Drive::new(town(), kinds) }).run_with(60.0, without_gnss(42.0, 52.0)) {
                let estimate = &sample.estimate;
                let pairs = [
                    (sample.error_m, estimate.position_sigma_m),
                    (sample.error_mps, estimate.velocity_sigma_mps),
                    (sample.error_rad, estimate.attitude_sigma_rad),
                ];
                for (all, (error, sigma)) in errors.iter_mut().zip(pairs).filter(|_| estimate.position.is_some()) {
                    all.extend(error.abs().component_div(&sigma).iter().copied());
                }
            }
        }
        for mut all in errors {
            all.sort_by(f64::total_cmp);
            let outside = all.iter().filter(|&&sigmas: &&f64| sigmas > 3.0).count() as f64 / all.len() as f64;
            // For a normal error the median is 0.674 sigma.
            let overstated = 0.674 / all[all.len() / 2];
            below!(outside => 0.03, overstated => 3.0);
        }
    }
}

#[test]
fn odom_is_smooth_from_rest_and_does_not_jump_when_gnss_returns() {
    let samples = Drive::new(town(), &[Kind::Imu, RTK]).run(60.0);
    let [across_m, height_m] = smear_m(&samples, 2.0, 2.0);
    assert!(is_good(&samples, 2.0));
    below!(position_m(&samples, 12.0) => 0.15, attitude_deg(&samples, 20.0) => 0.5, across_m => 0.2, height_m => 0.1);

    let mut drive = Drive::new(town(), &[Kind::Imu, RTK]);
    drive.settings.no_slip = false;
    let samples = drive.run_with(75.0, without_gnss(33.0, 70.0));
    assert!(position_m(&samples, 60.0) > 2.0, "the outage is too mild to show anything");
    below!(position_m(&samples, 72.0) => 0.2, jump_m(&samples, 1.0) => 0.02);
}

#[test]
fn it_starts_on_the_move_and_in_reverse() {
    let samples = Drive::new(road(&[(0.0, 14.0)]), &[Kind::Imu, RTK]).run(20.0);
    assert!(is_good(&samples, 3.0));
    below!(position_m(&samples, 5.0) => 0.3, attitude_deg(&samples, 10.0) => 1.5);
    for speeds in [
        [(0.0, 0.0), (2.0, 0.0), (6.0, -4.0), (12.0, -2.0), (16.0, -6.0)],
        [(0.0, -3.0), (3.0, -6.0), (6.0, -2.0), (12.0, -7.0), (16.0, -4.0)],
    ] {
        let samples = Drive::new(road(&speeds), &[Kind::Imu, RTK]).run(30.0);
        below!(position_m(&samples, 20.0) => 0.3, attitude_deg(&samples, 20.0) => 3.0);
    }
}

#[test]
fn a_drone_finds_its_heading_from_how_it_accelerates() {
    let samples = Drive { vehicle: VehicleKind::Drone, ..Drive::new(flight, &[Kind::Imu, RTK]) }.run(40.0);
    assert!(is_good(&samples, 10.0));
    below!(position_m(&samples, 20.0) => 0.15, attitude_deg(&samples, 20.0) => 2.0);
}

#[test]
fn an_ins_or_an_autopilot_is_followed_closely() {
    let drone = |kinds: &[Kind]| Drive { vehicle: VehicleKind::Drone, ..Drive::new(flight, kinds) };
    for drive in [
        Drive::new(town(), &[Kind::Ins, RTK]),
        Drive::new(town(), &[Kind::Ins, Kind::Imu]),
        drone(&[Kind::Attitude, Kind::Ins, Kind::LocalPose]),
        drone(&[Kind::Attitude, Kind::LocalPose]),
        drone(&[Kind::LocalPose]),
    ] {
        let samples = drive.run(30.0);
        let [across_m, height_m] = smear_m(&samples, 1.0, 2.0);
        assert!(is_good(&samples, 1.0));
        below!(across_m => 0.1, height_m => 0.05);
        if samples.last().unwrap().estimate.position.is_some() {
            below!(position_m(&samples, 1.0) => 0.1, attitude_deg(&samples, 1.0) => 0.15);
        }
    }
}

#[test]
fn a_reset_of_an_external_frame_does_not_move_odom() {
    let samples = Drive { vehicle: VehicleKind::Drone, ..Drive::new(flight, &[Kind::LocalPose]) }.run_with(
        10.0,
        |t_s, reading| {
            if let (Reading::LocalPose(local), true) = (reading, t_s > 5.0) {
                (local.local_from_sensor, local.resets) =
                    (Pose::new(Vec3::x() * 30.0, Vec3::z()) * local.local_from_sensor, 1);
            }
            Some(0.0)
        },
    );
    below!(jump_m(&samples, 1.0) => 0.03);
}

#[test]
fn gnss_alone_or_wheels_alone_give_a_pose() {
    for has_velocity in [true, false] {
        let samples = Drive::new(town(), &[RTK]).run_with(60.0, |_, reading| {
            if let (Reading::Gnss(fix), false) = (reading, has_velocity) {
                (fix.velocity_mps, fix.climb_mps) = (None, None);
            }
            Some(0.0)
        });
        below!(position_m(&samples, 8.0) => 0.3, attitude_deg(&samples, 8.0) => 4.0);
    }
    let track = |s: f64| Vec3::new(3.0 * (s / 3.0).sin(), 2.0 * (s / 2.0).cos(), 0.0);
    let motion = Scripted { track, speeds: vec![(0.0, 0.0), (1.0, 0.0), (2.0, 0.5), (20.0, 0.5), (21.0, 0.0)] };
    let samples = Drive { vehicle: VehicleKind::Rover, ..Drive::new(motion, &[Kind::Wheels]) }.run(200.0);
    let start = samples[0].truth.inverse();
    let drift_m = worst(&samples, 0.0, |sample| {
        ((start * sample.truth).translation.vector - sample.estimate.odom_from_body.translation.vector).norm()
    });
    assert!(is_good(&samples, 0.2) && samples.iter().all(|sample| sample.estimate.sources == protocol::Pose::WHEELS));
    below!(drift_m => 0.15, smear_m(&samples, 0.0, 5.0)[1] => 1e-6);
}

/// On a flat road, the nose dives by 2.5 degrees and the body sinks by 3 cm.
fn braking(t_s: f64) -> Pose {
    let flat = Scripted { track: |s: f64| Vec3::new(s, 0.0, 0.0), speeds: vec![(0.0, 14.0), (5.0, 14.0), (8.0, 0.0)] };
    let share = -flat.acceleration_mps2(t_s, &Vec3::zeros()).x / 7.0;
    flat.pose_at(t_s) * Pose::new(Vec3::z() * -0.03 * share, Vec3::y() * 0.044 * share)
}

#[test]
fn the_inclinometer_takes_the_dive_out_of_braking() {
    let height_m = |kinds: &[Kind], level: &str| {
        let mut drive = Drive::new(braking, kinds);
        drive.settings.level = serde_json::from_value(level.into()).unwrap();
        smear_m(&drive.run(10.0), 2.0, 2.0)[1]
    };
    assert!(height_m(&[Kind::Wheels], "gravity") > 0.5);
    below!(
        height_m(&[Kind::RideHeight, Kind::Wheels], "gravity") => 0.02,
        height_m(&[Kind::RideHeight, Kind::Ins], "gravity") => 0.03,
        height_m(&[Kind::RideHeight, Kind::Ins], "road") => 0.02,
    );
}

#[test]
fn outliers_are_refused_until_they_prove_to_be_the_truth() {
    let shifted = |from_s: f64, to_s: f64| {
        Drive::new(town(), &[Kind::Imu, RTK]).run_with(50.0, |t_s, reading| {
            if let (Reading::Gnss(fix), true) = (reading, (from_s..to_s).contains(&t_s)) {
                fix.lat_deg += 2e-4;
            }
            Some(0.0)
        })
    };
    below!(position_m(&shifted(38.0, 40.0), 30.0) => 0.2);
    // Here the first fixes were the wrong ones.
    let samples = shifted(0.0, 38.0);
    below!(position_m(&samples, 44.0) => 0.2, jump_m(&samples, 1.0) => 0.02);
}

#[test]
fn late_measurements_count_at_their_own_time() {
    let drive = Drive::new(town(), &[Kind::Imu, RTK, Kind::Wheels]);
    let late = drive.run_with(20.0, |t_s, reading| match reading {
        Reading::Imu(_) => Some(0.0),
        _ if t_s > 19.0 => None,
        _ => Some(if t_s < 0.5 { 0.0 } else { 0.4 }),
    });
    let prompt =
        drive.run_with(20.0, |t_s, reading| (matches!(reading, Reading::Imu(_)) || t_s <= 19.0).then_some(0.0));
    below!((late.last().unwrap().error_m - prompt.last().unwrap().error_m).norm() => 1e-6, position_m(&late, 12.0) => 0.2);
}

#[test]
fn it_outlives_its_imu_and_readings_that_are_not_numbers() {
    let samples = Drive::new(town(), &[Kind::Imu, RTK]).run_with(50.0, |t_s, reading| {
        match reading {
            Reading::Imu(_) if (12.0..18.0).contains(&t_s) => return None,
            Reading::Imu(imu) if (35.0..35.05).contains(&t_s) => imu.specific_force_mps2.x = f64::NAN,
            Reading::Gnss(fix) if (36.0..37.0).contains(&t_s) => fix.lon_deg = f64::INFINITY,
            Reading::Gnss(fix) if (38.0..39.0).contains(&t_s) => fix.sigma_m = Some(Vec3::repeat(f64::NAN)),
            _ => {}
        }
        Some(0.0)
    });
    assert!(samples.iter().any(|sample| sample.t_s > 13.0 && sample.estimate.sources == protocol::Pose::GNSS));
    below!(position_m(&samples, 10.0) => 0.3, jump_m(&samples, 1.0) => 0.15);
}

#[test]
fn a_pose_that_has_drifted_too_far_says_so() {
    let samples = Drive { vehicle: VehicleKind::Drone, ..Drive::new(flight, &[Kind::Imu, RTK]) }
        .run_with(90.0, without_gnss(20.0, 90.0));
    let quality = |t_s: f64| samples.iter().find(|sample| sample.t_s > t_s).unwrap().estimate.quality;
    assert_eq!([quality(21.0), quality(89.0)], [PoseQuality::Good, PoseQuality::Degraded]);
}

#[test]
fn nothing_breaks_100_km_from_the_origin() {
    let earth = Drive::new(flight, &[]).earth;
    let along_a_parallel = move |t_s: f64| {
        let place = Geodetic { lon_deg: 11.0 + 0.004 * t_s, ..earth.origin };
        pose_from(earth.to_local(place), earth.origin.ecef_from_enu().inverse() * place.ecef_from_enu())
    };
    let samples = Drive::new(along_a_parallel, &[Kind::Imu, RTK, Kind::Heading]).run(340.0);
    let last = &samples.last().unwrap().estimate;
    assert!(last.odom_from_body.translation.vector.norm() > 100e3);
    // The road has curved 780 m below the first horizon, and `odom` has stayed level with it.
    let tilt_deg = (last.odom_from_body.rotation * Vec3::z()).angle(&Vec3::z()).to_degrees();
    below!(worst(&samples, 20.0, |sample| sample.error_m.yz().norm()) => 0.2, attitude_deg(&samples, 20.0) => 0.7, tilt_deg => 0.7, last.odom_from_body.translation.z.abs() => 5.0);

    let mut drive = Drive::new(town(), &[Kind::Imu, RTK]);
    drive.settings.origin = Some([47.2, 10.0, 0.0]);
    let samples = drive.run(20.0);
    assert_eq!(samples.last().unwrap().estimate.origin.unwrap().lat_deg, 47.2);
    below!(position_m(&samples, 12.0) => 0.15);
}

#[test]
fn a_changed_mount_is_taken_up() {
    let settings = PoseSettings::default();
    let mut estimator = Estimator::new(&settings, VehicleKind::Car, vec![Pose::identity()]);
    let fix = GnssFix {
        quality: FixQuality::RtkFixed,
        lat_deg: 48.0,
        lon_deg: 11.0,
        height_m: Some(500.0),
        ..GnssFix::default()
    };
    let mut height_m = |from_s: f64, antenna_m: f64| {
        estimator.retune(&settings, [Pose::translation(0.0, 0.0, antenna_m)].into_iter());
        let at = |step: u8| Measurement {
            sensor: 0,
            time: Stamp::from_s(from_s + 0.1 * f64::from(step)),
            reading: Reading::Gnss(fix),
        };
        let estimates: Vec<_> = (0..50).filter_map(|step| estimator.push(&at(step))).collect();
        estimates.last().unwrap().position.unwrap().height_m
    };
    below!((height_m(0.0, 0.0) - 500.0).abs() => 0.05, (height_m(5.0, 2.0) - 498.0).abs() => 0.05);
}

/// cra-ros-pkg/robot_localization#222
#[test]
fn crossing_a_utm_zone_edge_or_the_date_line_makes_no_jump() {
    for edge_deg in [12.0, -180.0] {
        let lon_deg = edge_deg + 0.001;
        let earth = LocalFrame::new(Geodetic { lat_deg: 48.0, lon_deg, height_m: 500.0 });
        let samples = Drive { earth, ..Drive::new(town(), &[Kind::Imu, RTK]) }.run(25.0);
        let end_deg = samples.last().unwrap().estimate.position.unwrap().lon_deg;
        assert!((edge_deg - end_deg).rem_euclid(360.0) < 1.0, "it ended at {end_deg}");
        below!(position_m(&samples, 12.0) => 0.15, jump_m(&samples, 1.0) => 0.01);
    }
}

/// cra-ros-pkg/robot_localization#757
#[test]
fn an_imu_mounted_upside_down_still_cancels_gravity() {
    let mut drive = Drive::new(town(), &[Kind::Imu, RTK]);
    drive.sensors[0].1.rotation = Rotation::from_euler_angles(std::f64::consts::PI, 0.0, 1.2);
    let samples = drive.run_with(25.0, without_gnss(20.0, 25.0));
    below!(position_m(&samples, 12.0) => 0.6, attitude_deg(&samples, 15.0) => 1.0);
}

/// cra-ros-pkg/robot_localization#302
#[test]
fn turning_on_the_spot_leaves_the_position_alone() {
    let spin = |t_s: f64| Pose::rotation(Vec3::z() * 0.5 * ((t_s - 2.0).max(0.0).hypot(1.0) - 1.0));
    for kinds in [&[Kind::Imu, RTK, Kind::Heading][..], &[Kind::Imu, RTK], &[Kind::Wheels, RTK, Kind::Heading]] {
        let samples = Drive { vehicle: VehicleKind::Rover, ..Drive::new(spin, kinds) }.run(40.0);
        below!(worst(&samples, 20.0, |sample| sample.error_m.xy().norm()) => 0.1);
    }
}
