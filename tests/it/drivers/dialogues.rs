//! Start-up, options and power cycles, against emulators that check what they are sent.

use clearway::internals::geometry::{Stamp, Vec3};
use clearway::internals::sensors::lms200::telegram::{WRITE_CONFIGURATION, telegram};
use clearway::internals::sensors::mavlink::wire::{ATTITUDE_QUATERNION, Header};
use clearway::internals::sensors::{Fault, Reading, ldmrs, stim300};
use clearway::internals::sim::Bench;
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{self, Command, Datagram, Frame, Request, Role, State, WheelOdometry};

use super::{Pair, alone, decoded, ns};
use crate::support::{config, scene};

#[test]
fn each_preset_starts_its_devices_without_a_complaint_and_maps_its_scene() {
    for (preset, name) in
        [("bumper-lidar", "avenue"), ("spinning-laser", "yard"), ("indoor-rover", "office"), ("drone", "window")]
    {
        let (mut bench, mut snapshot) =
            (Bench::new(&config(preset, &[]), &scene(name), 1).unwrap(), Snapshot::default());
        bench.run_until(4.0, |header, message| snapshot.absorb(header, message));
        assert_eq!(bench.devices.iter_mut().flat_map(|device| device.take_complaints()).next(), None);
        for component in snapshot.health.unwrap().components {
            let is_ours = component.role == Role::Sensor || component.name == "accumulate";
            assert!(!is_ours || component.state == State::Ok && component.wrong < 10, "{preset}: {component:?}");
        }
        assert!(snapshot.pose.is_some() && snapshot.tiles[0].frame == Frame::Odom, "{preset}");
    }
}

#[test]
fn each_device_is_started_again_after_a_power_cycle() {
    for kind in ["ldmrs", "lms200", "urg", "ubx", "novatel", "mavlink", "inclinometer"] {
        let mut pair = Pair::new(kind, "");
        let usual = pair.run(4.0).good_in(2.0);
        pair.is_cut = true;
        pair.run(4.0).assert_no_complaints();
        (pair.device, pair.is_cut) = (Pair::new(kind, "").device, false);
        let again = pair.run(7.0).good_in(2.0);
        assert!(usual > 0 && again.abs_diff(usual) <= 2, "{kind}: {again} of {usual}");
    }
}

#[test]
fn lasers_put_the_floor_at_the_floor_in_every_mode() {
    for (kind, settings, rate_hz) in [
        ("ldmrs", "device = { rate_hz = 12.5, layers = [0, 3] }", 12.5),
        ("urg", "device.intensity = true", 10.0),
        ("lms200", "baud = 9600, device.step_deg = 1", 2.6),
        ("lms200", "baud = 500000, device.step_deg = 0.25", 18.8),
        ("lms200", "baud = 500000, device = { step_deg = 0.25, partial_scans = true, counters = true }", 75.0),
    ] {
        let mut pair = Pair::new(kind, settings);
        pair.run(4.0).assert_no_complaints();
        assert!((pair.good_in(2.0) as f64 - 2.0 * rate_hz).abs() <= 2.0, "{kind} {settings}");
        let body_from_sensor = alone(kind, "").sensors["device"].mount.body_from_sensor();
        let placed = pair.log.points().map(|point| body_from_sensor.transform_point(&point.xyz.map(f64::from).into()));
        let (count, deepest_m, leftmost_m) =
            placed.fold((0, 0.0, 0.0), |(count, z, y), point| (count + 1, point.z.min(z), point.y.max(y)));
        assert!(
            count > 500 && deepest_m > -0.03 && (2.9..3.15).contains(&leftmost_m),
            "{kind}: {deepest_m} {leftmost_m}"
        );
        assert!(kind != "ldmrs" || pair.log.points().all(|point| matches!(point.ring, 0 | 3)));
    }
}

#[test]
fn an_lms200_is_found_at_any_baud_rate_and_made_sync_master_only_once() {
    let writes = |pair: &Pair| {
        pair.told.windows(5).filter(|bytes| *bytes == &telegram(0, WRITE_CONFIGURATION, &[0; 34])[..5]).count()
    };
    let mut pair = Pair::new("lms200", "baud = 19200, device.sync_master = true");
    assert!(pair.good_in(6.0) > 0 && writes(&pair) == 1);
    // The program is started again, for another rate, while the laser still streams.
    let mut pair = pair.restarted("lms200", "baud = 38400, device.sync_master = true");
    assert!(pair.good_in(6.0) > 0 && writes(&pair) == 0 && pair.log.baud == 38_400);
    pair.assert_no_complaints();
}

#[test]
fn a_urgs_clock_runs_on_through_its_wrap() {
    let mut pair = Pair::new("urg", "");
    let starts: Vec<_> = pair
        .run(6.0)
        .log
        .scans
        .iter()
        .filter(|(_, scan)| scan.ends_sweep)
        .map(|(time, _)| ns(*time) / 1_000_000)
        .collect();
    assert!(starts[0] < 1 << 24 && starts[starts.len() - 1] > 1 << 24);
    assert!(starts.windows(2).all(|pair| (99..=101).contains(&(pair[1] - pair[0]))));
}

#[test]
fn a_scip_laser_is_read_by_its_own_geometry_with_intensities_and_echoes() {
    use clearway::internals::sensors::urg::scip::check_character;
    let line = |text: &str, gap: &str| format!("{text}{gap}{}\n", check_character(text.as_bytes()) as char);
    let geometry =
        ["DMIN:23", "DMAX:60000", "ARES:8", "AMIN:0", "AMAX:4", "AFRT:2", "SCAN:2400"].map(|text| line(text, ";"));
    let replies = format!(
        "PP\n00P\n{}\nHE0002000401\n00P\n{}{}\n",
        geometry.concat(),
        line("0000", ""),
        line("0?X0P0&0O@010001000100010", "")
    );
    let points: Vec<_> = decoded("urg", [replies.as_bytes()])
        .points()
        .map(|point| (point.xyz.map(|m| (m * 1e3).round() as i32), point.intensity))
        .collect();
    assert_eq!(points, [([1000, 0, 0], 64), ([2000, 0, 0], 2), ([0, 4096, 0], 2)]);
}

#[test]
fn an_ldmrs_warning_reaches_health() {
    let log = decoded("ldmrs", [&ldmrs::message(0x2030, &[0, 0, 0, 0, 0x10, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0])[..]]);
    assert!(log.warned("too hot"));
}

#[test]
fn navigation_devices_give_the_true_motion_in_our_axes() {
    let (street, t_s) = (scene("street"), 8.0);
    for (kind, settings) in [
        ("ubx", "device.imu = true"),
        ("novatel", "device.imu = \"stim300\""),
        ("novatel", "device.ins = false"),
        ("mavlink", "device.streams = [\"attitude\", \"local_position\", \"global_position\", \"gps\", \"imu\"]"),
        ("mavlink", "device.streams = [\"odometry\"]"),
        ("stim300", ""),
        ("external-pose", ""),
    ] {
        let config = alone(kind, settings);
        let (mut pair, mount) =
            (Pair::all(&config, &street, 1).remove(0), config.sensors["device"].mount.body_from_sensor());
        pair.run(t_s - 0.001).log.readings.clear();
        let (truth, velocity) =
            (street.motion.pose_at(t_s) * mount, street.motion.velocity_mps(t_s, &mount.translation.vector));
        let is_near = |place: Vec3| (place - truth.translation.vector).norm() < 0.15;
        assert!(pair.good_in(0.012) > 0, "{kind}");
        for (_, reading) in &pair.log.readings {
            let is_right = match *reading {
                Reading::Gnss(fix) => is_near(street.earth.to_local(clearway::internals::geometry::Geodetic {
                    lat_deg: fix.lat_deg,
                    lon_deg: fix.lon_deg,
                    height_m: fix.height_m.unwrap(),
                })),
                Reading::Ins(ins) => {
                    is_near(street.earth.to_local(ins.position))
                        && (ins.velocity_enu_mps.unwrap() - velocity).norm() < 0.05
                }
                Reading::Attitude(attitude) => attitude.enu_from_sensor.angle_to(&truth.rotation) < 0.01,
                Reading::Heading(heading) => (heading.yaw_rad - truth.rotation.euler_angles().2).sin().abs() < 0.01,
                Reading::LocalPose(pose) => {
                    let (found, is_as_fast) = (
                        pose.local_from_sensor,
                        pose.velocity_mps.is_none_or(|found| (found - velocity).norm() < 0.05),
                    );
                    is_near(found.translation.vector) && found.rotation.angle_to(&truth.rotation) < 0.01 && is_as_fast
                }
                Reading::Imu(imu) => {
                    let force = street.motion.acceleration_mps2(t_s, &mount.translation.vector) + Vec3::z() * 9.8;
                    (truth.rotation * imu.specific_force_mps2 - force).norm() < 0.3
                }
                _ => false,
            };
            assert!(is_right, "{kind}: {reading:?}");
        }
        pair.assert_no_complaints();
    }
}

#[test]
fn mavlink_1_and_signed_frames_are_read_and_a_ground_station_is_not() {
    // Level and facing east.
    let payload = [0.0, 0.5f32.sqrt(), 0.0, 0.0, 0.5f32.sqrt()].map(f32::to_le_bytes).concat();
    let frame = |is_v1, system| {
        let mut bytes = Vec::new();
        Header { is_v1, system, id: ATTITUDE_QUATERNION, ..Header::default() }
            .write(&payload, |frame| bytes = frame.to_vec());
        bytes
    };
    let mut signed = frame(false, 1);
    signed[2] = 1;
    signed.splice(30.., [246]);
    let sum = crc::Crc::<u16>::new(&crc::CRC_16_MCRF4XX).checksum(&signed[1..]);
    signed.splice(30.., sum.to_le_bytes().into_iter().chain([0xFD; 13]));
    for bytes in [frame(true, 1), signed] {
        let log = decoded("mavlink", [&frame(true, 255)[..], &bytes]);
        assert!(matches!(log.readings[..], [(_, Reading::Attitude(found))] if found.enu_from_sensor.angle() < 1e-6));
        assert_eq!(log.faults, []);
    }
}

fn stim300_datagram(id: u8, len: usize, status: u8, counter: u8) -> Vec<u8> {
    let mut datagram = vec![0; len - 4];
    // -1°/s about z, and 1 g along it.
    datagram[..11].copy_from_slice(&[id, 0, 0, 0, 0, 0, 0, 0xFF, 0xC0, 0, status]);
    datagram.iter_mut().skip(17).take(1).for_each(|byte| *byte = 0x08);
    datagram[len - 7] = counter;
    [&datagram[..], &stim300::checksum(&datagram), b"\r\n"].concat()
}

#[test]
fn every_stim300_layout_is_read_and_its_status_heeded() {
    let plain = [(0x90, 18), (0x91, 28), (0x92, 28), (0x93, 38), (0x94, 25), (0xA5, 42), (0xA6, 42), (0xA7, 59)];
    for (id, len) in plain.into_iter().flat_map(|(id, len)| [(id, len), (id | 8, len + 4), (id | 0xF0, len + 4)]) {
        let log = decoded("stim300", [&stim300_datagram(id, len, 0, 0)[..]]);
        match log.readings[..] {
            [(_, Reading::Imu(imu))] if id & 1 == 1 => {
                assert_eq!((imu.angular_rate_radps.z, imu.specific_force_mps2.z), (-1f64.to_radians(), 9.80665));
            }
            _ => assert!(id & 1 == 0 && log.warned("no accelerations"), "{id:#x}"),
        }
    }
    let starting = decoded("stim300", [&stim300_datagram(0x91, 28, 0x40, 0)[..]]);
    assert!(starting.readings.is_empty() && starting.warned("starting"));
    assert_eq!(
        stim300::checksum(b"12345678"),
        crc::Crc::<u32>::new(&crc::CRC_32_MPEG_2).checksum(b"12345678").to_be_bytes()
    );
}

#[test]
fn a_stim300s_configuration_sets_its_units() {
    let mut configuration = vec![0; 22];
    (configuration[0], configuration[5], configuration[17]) = (0xBC, 0x71, 0x44);
    configuration.extend(stim300::checksum(&configuration));
    let log =
        decoded("stim300", [&configuration[..], &stim300_datagram(0x91, 28, 0, 0), &stim300_datagram(0x91, 28, 0, 16)]);
    let [(_, Reading::Imu(imu))] = log.readings[..] else { panic!("{:?}", log.readings) };
    assert!(
        (imu.angular_rate_radps.z.to_degrees() + 125.0 / 128.0).abs() < 1e-9
            && imu.specific_force_mps2.z == 2.0 * 9.80665
    );
}

#[test]
fn a_stim300s_time_survives_a_gap_longer_than_its_counter_shows() {
    let mut pair = Pair::new("stim300", "");
    pair.run(1.0).is_cut = true;
    pair.run(0.3).is_cut = false;
    let last = Stamp(ns(pair.run(1.0).log.readings.last().unwrap().0));
    assert!((last.as_s() - pair.t_s).abs() < 0.01, "{last:?}");
}

#[test]
fn four_distances_give_angles_from_their_zero() {
    let text = "400 410 420 430\n".repeat(40) + "400,410,453.75,463.75\r\n419.3;410;439.3;430\n19 410 420 430\n";
    let log = decoded("ride-height", [text.as_bytes()]);
    let [.., (_, Reading::RideHeight(braking)), (_, Reading::RideHeight(turning))] = log.readings[..] else { panic!() };
    assert!((braking.pitch_rad - 0.01f64.atan()).abs() < 1e-9 && braking.roll_rad.abs() < 1e-9);
    assert!((turning.roll_rad - 0.02f64.atan()).abs() < 1e-9 && (turning.height_m - 0.424_65).abs() < 1e-9);
    assert!(matches!(log.faults[..], [Fault::Wrong(_)]));
}

#[test]
fn frames_that_are_read_together_keep_their_order_in_time() {
    let mut pair = Pair::new("ride-height", "");
    pair.inject(b"400 400 400 400\n400.25 400.25 400.25 400.25\n");
    let [(first, _), (second, _)] = pair.log.readings[..] else { panic!() };
    assert!(ns(first) < 0 && ns(second) == ns(first));
}

#[test]
fn a_rosserial_board_is_told_the_time_and_so_keeps_publishing() {
    let mut pair = Pair::new("inclinometer", "");
    assert!(pair.run(20.0).good_in(1.0) > 40);
    assert!(pair.told.starts_with(&[0xFF, 0xFE, 0, 0, 0xFF, 0, 0, 0xFF]));
    pair.assert_no_complaints();
}

#[test]
fn measurements_that_state_a_great_age_are_used() {
    let (mut bench, mut snapshot) =
        (Bench::new(&alone("wheel-odometry", ""), &scene("office"), 1).unwrap(), Snapshot::default());
    bench.devices.clear();
    for step in 1..=21 {
        let (mut command, mut header) = (Command::default(), protocol::Header::default());
        command.request = Request::WheelOdometry(WheelOdometry::default());
        (header.time_ns, header.age_us) = (step * 100_000_000, 700_000);
        bench.run_until(0.1 * step as f64, |header, message| snapshot.absorb(header, message));
        bench.pipeline.feed(0, Datagram::new(&command).unwrap().seal(&header), Stamp(0));
    }
    let wheels = &snapshot.health.unwrap().components[0];
    assert!(wheels.good > 15 && wheels.stale == 0, "{wheels:?}");
}

#[test]
fn repeated_wheel_odometry_is_stale() {
    let mut pair = Pair::new("wheel-odometry", "");
    let datagram = pair.run(0.1).heard[1].1.clone();
    pair.inject(&datagram);
    assert!(matches!(pair.log.faults[..], [Fault::Stale(_)]));
}
