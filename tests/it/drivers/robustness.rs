//! Seeded property tests: no codec panics, stalls or grows on any bytes, and each recovers what follows them.

use clearway::internals::geometry::Stamp;
use clearway::internals::sensors::gnss::ubx;
use clearway::internals::sensors::mavlink::wire::Header;
use clearway::internals::sensors::{
    DEVICES, Device, DeviceTime, Family, Fault, Reading, Scan, Sink, inclinometer, ldmrs, lms200, novatel, stim300,
};
use fastrand::Rng;

use super::{Pair, decoded};
use crate::support::allocations;

/// Every kind that gives scans or readings.
fn kinds() -> impl Iterator<Item = &'static Device> {
    DEVICES.iter().copied().filter(|device| matches!(device.family, Family::Lidar | Family::Navigation | Family::Joint))
}

/// Running, with the start-up dialogue behind it.
fn started(device: &Device) -> Pair {
    let mut pair = Pair::new(device.kind, "");
    pair.run(if device.side_port.is_some() { 0.1 } else { 4.0 });
    pair
}

/// Noise, or pieces of real frames that are cut short, spliced or have bits flipped.
fn garbage(random: &mut Rng, frames: &[(f64, Vec<u8>)]) -> Vec<u8> {
    let mut bytes = frames[random.usize(..frames.len())].1.clone();
    match random.u8(..4) {
        0 => bytes = std::iter::repeat_with(|| random.u8(..)).take(300).collect(),
        1 => bytes.truncate(random.usize(..bytes.len())),
        2 => drop(bytes.drain(..random.usize(..bytes.len()))),
        _ => {}
    }
    for _ in 0..random.usize(..4).min(bytes.len()) {
        let at = random.usize(..bytes.len().min(if random.clone().bool() { 12 } else { usize::MAX }));
        bytes[at] = [random.u8(..), 0xFF, 0, bytes[at] ^ 1][random.usize(..4)];
    }
    bytes
}

/// Keeps nothing, so that whatever is allocated is the codec's.
#[derive(Default)]
struct Drain {
    good: usize,
}

impl Sink for Drain {
    fn scan(&mut self, _time: DeviceTime, scan: &Scan) {
        assert!(scan.points().all(|point| point.xyz.iter().all(|part| part.is_finite())));
        self.good += 1;
    }

    fn reading(&mut self, _time: DeviceTime, _reading: Reading) {
        self.good += 1;
    }

    fn fault(&mut self, _fault: Fault) {}
}

#[test]
fn no_codec_panics_or_grows_on_garbage_and_each_then_recovers() {
    for device in kinds() {
        let (mut pair, mut random) = (started(device), Rng::with_seed(1));
        let seconds = if device.side_port.is_some() { 0.3 } else { 2.0 };
        let usual = pair.good_in(seconds);
        let (frames, now) = (pair.heard.clone(), Stamp::from_s(pair.t_s));
        let before = allocations().held_bytes;
        for _ in 0..4000 {
            pair.codec.on_bytes(&garbage(&mut random, &frames), now, &mut Drain::default());
        }
        assert!(allocations().held_bytes - before < 40_000, "{} grows", device.kind);
        // A motor that has been told of a fault, as garbage with a good checksum may do, rightly stays stopped.
        if device.kind != "epos2" {
            let again = pair.run(if device.side_port.is_some() { 0.3 } else { 6.0 }).good_in(seconds);
            assert!(usual > 0 && again * 10 >= usual * 8, "{}: {again} of {usual}", device.kind);
        }
    }
}

#[test]
fn every_good_frame_between_garbage_is_found_however_the_bytes_are_split() {
    for device in kinds().filter(|device| device.is_stream() && device.kind != "epos2") {
        let mut frames = started(device).heard;
        // These are judged by their times too, which are not given here.
        frames.truncate(if device.kind == "shaft" { 4 } else { 150 });
        let clean = decoded(device.kind, frames.iter().map(|(_, bytes)| &bytes[..]));
        for seed in 0..8 {
            let (mut random, mut stream) = (Rng::with_seed(seed), Vec::new());
            for (_, frame) in &frames {
                stream.extend(std::iter::repeat_with(|| random.u8(..)).take(seed as usize * 7));
                // Nothing marks the start of a line of numbers but the end of the one before.
                stream.extend((device.kind == "ride-height").then_some(b'\n'));
                stream.extend(frame);
            }
            let found = decoded(device.kind, stream.chunks([1, 2, 7, 61, 509, 4096, 100_000, 13][seed as usize]));
            assert!(clean.good() > 0 && found.points().eq(clean.points()), "{} with seed {seed}", device.kind);
            assert_eq!(found.readings, clean.readings, "{} with seed {seed}", device.kind);
            assert_eq!(found.faults.iter().any(|fault| matches!(fault, Fault::Wrong(_))), seed > 0, "{}", device.kind);
        }
    }
}

#[test]
fn a_motor_carries_on_after_noise_on_its_line() {
    for interface in ["usb", "rs232"] {
        let (mut pair, mut random) =
            (Pair::new("epos2", &format!("device.interface = {interface:?}")), Rng::with_seed(2));
        for _ in 0..20 {
            pair.run(0.2).inject(&std::iter::repeat_with(|| random.u8(..)).take(500).collect::<Vec<_>>());
        }
        assert!(pair.run(3.0).good_in(1.0) > 50, "{interface}");
    }
}

#[test]
fn a_false_header_holds_up_a_slow_stream_only_briefly() {
    let mut pair = Pair::new("nmea", "");
    pair.run(1.0).inject(&[0xB5, 0x62, 1, 7, 0xFF, 0x1F]);
    assert!(pair.good_in(1.5) >= 28);
}

/// Checksums keep noise from ever reaching the code behind them, so here they are made right.
#[test]
fn no_codec_panics_on_intact_frames_with_arbitrary_contents() {
    let mut random = Rng::with_seed(3);
    let mut streams = std::collections::BTreeMap::<&str, Vec<u8>>::new();
    for _ in 0..4000 {
        let mut body: Vec<_> =
            std::iter::repeat_with(|| [0, 0, 1, 0xFF, 0x7F, random.u8(..)][random.usize(..6)]).take(240).collect();
        let mut add = |kind, frame: &[u8]| streams.entry(kind).or_default().extend(frame);
        let some = &body[..random.usize(..240)];
        let (id, len) = [
            ([1, 7], 92),
            ([1, 7], 84),
            ([1, 0x17], 116),
            ([1, 0x14], 36),
            ([1, 2], 28),
            ([1, 5], 32),
            ([1, 0x3C], 64),
            ([0x10, 3], 60),
        ][random.usize(..8)];
        add("ubx", &[ubx::packet(id, &body[..len]), ubx::packet(id, some), ubx::packet([0x10, 2], some)].concat());
        let id = [0, 2, 24, 30, 31, 32, 33, 77, 105, 331][random.usize(..10)];
        Header { id, system: 1, ..Header::default() }.write(some, |frame| add("mavlink", frame));
        inclinometer::write_frame([0, 10, 126][random.usize(..3)], some, |frame| add("inclinometer", frame));
        inclinometer::write_frame(125, &[&body[..8], &[3, 0, 0, 0], &body[..12]].concat(), |frame| {
            add("inclinometer", frame)
        });
        add("ldmrs", &ldmrs::message([0x2202, 0x2020, 0x2030][random.usize(..3)], some));
        add("lms200", &lms200::telegram::telegram(0x80, [0xB0, 0xB1, 0xF4, 0xF7, 0xA0][random.usize(..5)], some));
        add("lms200", &lms200::telegram::telegram(0x80, 0xB0, &[&[101, body[0] & 0xFC], &body[..203]].concat()));
        let id: u16 = [42, 101, 508, 1465, 971, 325, 1462, 812, 2264][random.usize(..9)];
        let frame = [&[0xAA, 0x44, 0x13, 128], &id.to_le_bytes()[..], &body[..134]].concat();
        add("novatel", &[&frame[..], &novatel::wire::checksum(&frame).to_le_bytes()].concat());
        let len;
        (body[0], len) = [(0x91, 24), (0x90, 14), (0xBC, 22)][random.usize(..3)];
        add("stim300", &[&body[..len], &stim300::checksum(&body[..len])].concat());
    }
    for (kind, stream) in streams {
        let log = decoded(kind, [&stream[..]]);
        assert!(log.good() + log.faults.len() > 0, "{kind}");
    }
}

#[test]
fn codecs_allocate_nothing_once_they_are_warm() {
    for device in kinds().filter(|device| device.kind != "epos2") {
        let (mut codec, mut drain) = ((device.build)(&toml::Table::new()).unwrap(), Drain::default());
        let frames = started(device).heard;
        let mut feed = |frames: &[(f64, Vec<u8>)]| {
            let before = allocations().count;
            frames.iter().for_each(|(t_s, bytes)| codec.on_bytes(bytes, Stamp::from_s(*t_s), &mut drain));
            (allocations().count - before, std::mem::take(&mut drain.good))
        };
        let (early, late) = frames.split_at(frames.len() * 3 / 4);
        feed(early);
        assert!(matches!(feed(late), (0, 1..)), "{}", device.kind);
    }
}
