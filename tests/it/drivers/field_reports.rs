//! What has gone wrong for the users of other drivers. The Velodyne's cases are beside its codec.

use clearway::internals::geometry::{NS_PER_S, Vec3};
use clearway::internals::sensors::gnss::ubx;
use clearway::internals::sensors::mavlink::wire::{GLOBAL_POSITION_INT, GPS_RAW_INT, HIGHRES_IMU, Header};
use clearway::internals::sensors::{Fault, Reading, inclinometer, ldmrs};

use super::mutation::{novatel_text, sentence};
use super::{Collected, Pair, decoded, ns};

fn sentences(bodies: &[&str]) -> Collected {
    decoded("nmea", [&bodies.iter().flat_map(|body| sentence(body)).collect::<Vec<_>>()[..]])
}

/// SICKAG/sick_scan_xd#536
#[test]
fn an_ldmrs_that_refuses_a_query_is_not_written_to_and_still_starts() {
    let refusal = ldmrs::message(ldmrs::REPLY, &(ldmrs::GET | ldmrs::REFUSED).to_le_bytes());
    let mut sent = &decoded("ldmrs", [&refusal[..]; 5]).sent[..];
    let mut commands = Vec::new();
    while !sent.is_empty() {
        commands.push(u16::from(sent[24]));
        sent = &sent[24 + usize::from(sent[11])..];
    }
    assert_eq!(commands, [ldmrs::GET, ldmrs::GET, ldmrs::GET, ldmrs::GET, ldmrs::GET, ldmrs::START]);
}

/// ros-drivers/urg_c#4, ros-drivers/urg_node#23
#[test]
fn a_urg_04lx_starts_from_scip_1_1_with_a_broken_version_reply_and_is_never_asked_for_intensities() {
    let mut pair = Pair::new("urg", "baud = 19200, device.intensity = true");
    pair.inject(b"VV\n00P\nPROT:SCIP 2.0;N\nSERI:H08\n07228;?\n\n");
    assert!(pair.good_in(2.0) > 5 && pair.log.warned("no intensities"));
    assert!(pair.told.starts_with(b"QT\nSCIP2.0\n"));
    pair.assert_no_complaints();
}

/// ros-mobile-robots/diffbot#55
#[test]
fn rosserial_finds_its_place_after_what_looks_like_the_old_protocol() {
    let mut stream = Vec::new();
    let payload = [[0, 0, 3].map(u32::to_le_bytes), [1.0, -2.0, 420.0].map(f32::to_le_bytes)].concat().concat();
    inclinometer::write_frame(125, &payload, |frame| {
        stream = [&[0xFF, 0xFF, 3, 0], &frame[..20], frame, &[0xFF], frame].concat()
    });
    let log = decoded("inclinometer", [&stream[..]]);
    assert!(
        matches!(log.readings[..], [_, (_, Reading::RideHeight(ride))] if ride.pitch_rad == 1f64.to_radians() && ride.height_m == 0.42)
    );
}

/// SignalK/nmea0183-signalk#366
#[test]
fn a_sentence_from_just_before_midnight_keeps_its_day() {
    let gga = |time: &str| format!("GPGGA,{time},4807.038,N,01131.000,E,1,08,0.9,545.4,M,46.9,M,,");
    let log = sentences(&["GPRMC,000000,A,4807.038,N,01131.000,E,0,0,010126,,", &gga("235959"), &gga("000001")]);
    let seconds: Vec<_> = log.readings.iter().map(|(time, _)| ns(*time) / NS_PER_S - 1_767_225_600).collect();
    assert_eq!(seconds, [0, -1, 1]);
}

#[test]
fn sentences_that_the_parser_alone_refuses_are_read() {
    let log = sentences(&[
        "GPGGA,120000.000000,4807.03800000000,N,01131.00000000000,E,9,08,0.900,545.40000,M,46.90000,M,1.000,0000,,,,",
        "GNRMC,120001,A,4807.038,N,01131.000,E,0.0,,010126,0.0,,R,V",
        "GNGNS,120002,4807.038,N,01131.000,E,NRNN,10,0.9,545.4,46.9,,,V",
        "GNGLL,4807.038,N,01131.000,E,120003,A",
        "GNTHS,90.0,A",
        "GNTHS,0.0,V",
    ]);
    assert_eq!((log.readings.len(), log.faults.len()), (5, 0));
}

/// KumarRobotics/ublox#28
#[test]
fn a_negative_nano_takes_from_the_second() {
    let mut pvt = Pair::new("ubx", "").run(0.2).heard.iter().find(|(_, bytes)| bytes[2..4] == ubx::PVT).unwrap().1
        [6..98]
        .to_vec();
    pvt[16..20].copy_from_slice(&(-127_759i32).to_le_bytes());
    assert_eq!(
        ns(decoded("ubx", [&ubx::packet(ubx::PVT, &pvt)[..]]).readings[0].0),
        1_767_225_598 * NS_PER_S - 127_759
    );
}

#[test]
fn ublox_imu_samples_keep_their_signs() {
    let words = [(14, -4096), (13, 4096), (5, -1), (16, -1024), (17, 512), (18, 10_240i32)];
    let payload = words.map(|(data_type, count)| (count & 0xFF_FFFF | data_type << 24).to_le_bytes()).concat();
    let log = decoded("ubx", [&ubx::packet([0x10, 0x02], &[&[0, 0, 0, 0, 0, 0x30, 0, 0], &payload[..]].concat())[..]]);
    let [(_, Reading::Imu(imu))] = log.readings[..] else { panic!() };
    assert_eq!((imu.angular_rate_radps.x, imu.specific_force_mps2), (-1f64.to_radians(), Vec3::new(-1.0, 0.5, 10.0)));
}

/// novatel/novatel_oem7_driver#16, #44
#[test]
fn novatel_gives_ellipsoidal_height_and_our_axes() {
    let body = "INSPVAXA,COM1,0,50.0,FINESTEERING,2000,18.000,0,0,0;INS_SOLUTION_GOOD,INS_RTKFIXED,45.0,7.0,300.0,-30.0,\
        1.0,2.0,3.0,0.0,30.0,90.0,0.1,0.1,0.1,0.1,0.1,0.1,0.1,0.1,0.1,0,0";
    let log = decoded("novatel", [&novatel_text(body)[..]]);
    let [(time, Reading::Ins(ins))] = log.readings[..] else { panic!() };
    assert_eq!((ns(time) / NS_PER_S, ins.position.height_m), (315_964_800 + 2000 * 604_800, 270.0));
    assert_eq!(ins.velocity_enu_mps, Some(Vec3::new(2.0, 1.0, 3.0)));
    // It faces east with its nose up.
    assert!((ins.attitude.unwrap().enu_from_sensor * Vec3::x() - Vec3::new(0.75f64.sqrt(), 0.0, 0.5)).norm() < 1e-9);
}

fn mavlink(messages: &[(u32, Vec<u8>)], streams: &str) -> Collected {
    let mut pair = Pair::new("mavlink", &format!("device.streams = [{streams:?}]"));
    for (id, payload) in messages {
        Header { id: *id, system: 1, ..Header::default() }.write(payload, |frame| pair.inject(frame));
    }
    pair.log
}

/// mavlink/mavros#529
#[test]
fn mavlink_height_is_ellipsoidal_or_says_that_it_is_not() {
    let place = [450_000_000, 70_000_000, 300_000].map(i32::to_le_bytes).concat();
    let global = (GLOBAL_POSITION_INT, [&[0; 4], &place[..]].concat());
    let fix = (GPS_RAW_INT, [&[0; 8], &place[..], &[0; 8], &[3, 9], &348_000i32.to_le_bytes()].concat());
    let log = mavlink(&[global.clone(), fix, global], "global_position");
    let [(_, Reading::Ins(first)), (_, Reading::Ins(second))] = log.readings[..] else { panic!() };
    assert!(first.is_height_above_sea && !second.is_height_above_sea && second.position.height_m == 348.0);
}

/// PRBonn/rko_lio#26
#[test]
fn a_nan_from_an_autopilots_imu_goes_no_further() {
    let sample = |z: f32| (HIGHRES_IMU, [0.0, 0.0, 0.0, 0.0, z].map(f32::to_le_bytes).concat());
    let log = mavlink(&[sample(f32::NAN), sample(-9.75)], "imu");
    assert!(matches!(log.readings[..], [(_, Reading::Imu(imu))] if imu.specific_force_mps2.z == 9.75));
    assert!(matches!(log.faults[..], [Fault::Wrong(cause)] if cause.contains("NaN")));
}
