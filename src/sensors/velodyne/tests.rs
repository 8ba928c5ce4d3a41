use super::*;
use crate::sensors::testing::Collected;

/// A VLP-16 packet with every return at 10 m.
fn packet(past_hour_us: u32, azimuths: impl Fn(u32) -> u32) -> Vec<u8> {
    let mut bytes = Vec::new();
    for block in 0..12 {
        bytes.extend(BLOCK_MARKER);
        bytes.extend(((azimuths(block) % FULL_TURN) as u16).to_le_bytes());
        bytes.extend([0x88, 0x13, 7].repeat(CHANNELS));
    }
    bytes.extend(past_hour_us.to_le_bytes());
    bytes.extend([0x37, 0x22]);
    bytes
}

fn steady(stamps_us: impl IntoIterator<Item = u32>) -> Vec<Vec<u8>> {
    (0..).zip(stamps_us).map(|(index, stamp_us)| packet(stamp_us, |block| (index * 12 + block) * 40)).collect()
}

fn decode(model: Model, packets: &[Vec<u8>]) -> Collected {
    let (mut codec, mut out) = (Velodyne::new(model, &VelodyneSettings::default()), Collected::default());
    for (index, packet) in (0..).zip(packets) {
        codec.on_bytes(packet, Stamp(index * 1_327_000), &mut out);
    }
    out
}

fn steps_us(out: &Collected) -> Vec<i64> {
    let counter = |time: &DeviceTime| if let DeviceTime::Counter(ns) = time { ns / 1000 } else { unreachable!() };
    out.scans.windows(2).map(|pair| counter(&pair[1].0) - counter(&pair[0].0)).collect()
}

/// ApolloAuto/apollo#13920
#[test]
fn time_runs_on_through_the_top_of_the_hour() {
    let out = decode(Model::Vlp16, &steady([3_599_998_000, 3_599_999_327, 654, 1981]));
    assert_eq!(steps_us(&out), [1327; 3]);
}

/// ros-drivers/velodyne#218
#[test]
fn a_stamp_that_overruns_the_hour_or_strays_once_keeps_its_points_in_order() {
    let out = decode(Model::Vlp16, &steady([3_599_999_327, 3_600_000_654, 77_000_000, 3_600_003_308, 4635]));
    assert_eq!(steps_us(&out), [1327; 4]);
    assert!(out.faults.is_empty());
}

#[test]
fn repeated_packets_are_stale_but_a_clock_that_steps_back_is_followed() {
    let out = decode(Model::Vlp16, &steady([5000, 5000, 5000, 6327]));
    assert_eq!((out.scans.len(), out.faults.len()), (2, 2));
    let out = decode(Model::Vlp16, &steady((0..20).chain(0..20).map(|index| 1000 + index * 1327)));
    assert_eq!(out.faults.len(), 8);
}

#[test]
fn a_lost_packet_is_named() {
    let out = decode(Model::Vlp16, &steady([5000, 6327, 8981]));
    assert!(out.faults.len() == 1 && out.warned("lost"));
}

#[test]
fn the_link_may_rest_until_just_before_the_sweep_ends() {
    let rest_s = |first_azimuth: u32| {
        let mut codec = Velodyne::new(Model::Vlp16, &VelodyneSettings::default());
        codec.on_bytes(&packet(0, |block| first_azimuth + block * 40), Stamp(0), &mut Collected::default());
        codec.can_rest_until().as_s()
    };
    // The last of these ends 5.6° before the cut, which takes 1.5 ms.
    assert!(rest_s(0) == LONGEST_REST_S && (0.0004..0.0006).contains(&rest_s(17_000)));
}

/// ros-drivers/velodyne#275
#[test]
fn the_azimuth_may_wrap_within_a_packet() {
    let out = decode(Model::Vlp16, &[packet(0, |block| 35_762 + block * 40)]);
    assert!(out.faults.is_empty());
    assert!(out.scans[0].1.points().all(|point| point.xyz[0] > 9.6 && point.xyz[1].abs() < 0.5));
}

/// ros-drivers/velodyne#244
#[test]
fn a_sector_that_is_switched_off_ends_the_sweep_and_delays_the_later_blocks() {
    let out = decode(Model::Vlp16, &[packet(0, |block| 26_800 + block * 40 + if block > 5 { 18_000 } else { 0 })]);
    let [(_, before), (_, after)] = &out.scans[..] else { panic!("expected two scans") };
    assert!(before.ends_sweep && before.len() == 192 && after.len() == 192);
    assert!((after.t_s[0] - 0.0504).abs() < 0.001, "{}", after.t_s[0]);
}

#[test]
fn each_turn_is_one_sweep() {
    let out = decode(Model::Vlp16, &steady((0..225).map(|index| index * 1327)));
    assert_eq!(out.scans.iter().filter(|(_, scan)| scan.ends_sweep).count(), 3);
}

/// ros-drivers/velodyne#75
#[test]
fn dual_returns_give_whole_turns_and_each_return_once() {
    let dual = |index: u32| {
        let mut bytes = packet((f64::from(index) * 663.552) as u32, |block| (index * 6 + block / 2) * 40);
        bytes[RETURN_MODE_AT] = DUAL_RETURN;
        // One laser's last return is farther than its strongest.
        bytes[5] += 1;
        bytes
    };
    let out = decode(Model::Vlp16, &(0..450).map(dual).collect::<Vec<_>>());
    assert_eq!((out.good(), out.points().count(), out.faults.len()), (3, 450 * (6 * CHANNELS + 1), 0));
}

#[test]
fn another_models_packets_are_refused_with_its_name() {
    let out = decode(Model::Hdl32e, &steady((0..20).map(|index| index * 1327)));
    assert!(matches!(out.faults.last(), Some(Fault::Wrong(text)) if text.contains("vlp16")));
}

/// ros-drivers/velodyne#62
#[test]
fn bad_packets_are_skipped_and_their_neighbours_kept() {
    let mut packets = steady((0..6).map(|index| index * 1327));
    packets[1].pop();
    packets[2].push(0);
    packets[3][300] = 0xDD;
    packets[4][502..504].copy_from_slice(&20_000u16.to_le_bytes());
    let out = decode(Model::Vlp16, &packets);
    assert_eq!((out.scans.len(), out.faults.len()), (2, 4));
}

#[test]
fn a_position_packet_dates_the_counter_across_the_hour() {
    let mut position = vec![0; POSITION_PACKET_BYTES];
    position[198..202].copy_from_slice(&250_000u32.to_le_bytes());
    let body = "GPRMC,235959,A,4000.0000,N,00800.0000,W,0.0,0.0,311225,,,A";
    let sentence = format!("${body}*{:02X}\r\n", nmea::checksum(body.as_bytes()));
    position[206..206 + sentence.len()].copy_from_slice(sentence.as_bytes());
    let new_year_2026_ns = 1_767_225_600 * NS_PER_S;
    assert_eq!(
        decode(Model::Vlp16, &[position]).utc,
        [(DeviceTime::Counter(250_000_000), new_year_2026_ns + 250_000_000)]
    );
}
