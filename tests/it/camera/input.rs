//! Getting pictures from each kind of camera.

use clearway::internals::config::Override;
use clearway::internals::formats::Image;
use clearway::internals::geometry::{Picture, PixelFormat, Stamp};
use clearway::internals::sensors::camera::pieces::Cutter;
use clearway::internals::sensors::camera::time_in_name;
use clearway::internals::sensors::{Codec, DeviceTime, Fault, Reading, Scan, Sink, device};
use clearway::internals::sim::Rig;
use clearway::protocol::{Message, State};

use crate::support::{Consumer, Running, clearway, config, exclusive, fails, scene};

#[derive(Default)]
struct Got {
    pictures: Vec<(DeviceTime, Picture)>,
    faults: Vec<Fault>,
    sent: Vec<Vec<u8>>,
}

impl Sink for Got {
    fn scan(&mut self, _time: DeviceTime, _scan: &Scan) {}

    fn reading(&mut self, _time: DeviceTime, _reading: Reading) {}

    fn fault(&mut self, fault: Fault) {
        self.faults.push(fault);
    }

    fn picture(&mut self, time: DeviceTime, picture: &Picture) {
        self.pictures.push((time, picture.clone()));
    }

    fn send(&mut self, bytes: &[u8]) {
        self.sent.push(bytes.into());
    }

    fn local_address(&self) -> (u32, u16) {
        (0x7F00_0001, 0x1234)
    }
}

fn codec(kind: &str, settings: &str) -> Box<dyn Codec> {
    (device(kind).unwrap().build)(&settings.parse().unwrap()).unwrap()
}

fn words(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_be_bytes()).collect()
}

/// The tick frequency, and a 2 by 2 Bayer image at 40 s, whose payload has the extended header.
fn gige_packets() -> [Vec<u8>; 3] {
    [
        words(&[0x85, 0x000C_7777, 0x093C, 0, 1000]),
        words(&[9, 0x0100_0000, 1, 0, 40_000, 0x0108_000B, 2, 2, 0, 0, 0]),
        words(&[0, 0x8300_0000, 0, 9, 1, 0x0A14_1E28]),
    ]
}

fn pieces(utc_ns: Option<i64>) -> Vec<Vec<u8>> {
    let bytes = [81, 90, 81, 240].repeat(32);
    let mut cutter = Cutter { format: *b"YUYV", shape: [8, 8, 16], taken: Stamp(70), utc_ns, bytes, sent: 0 };
    let mut buffer = [0; 90];
    std::iter::from_fn(|| cutter.next(&mut buffer, Stamp(100)).map(|len| buffer[..len].to_vec())).collect()
}

#[test]
fn a_gige_camera_is_told_where_to_stream_and_its_trigger_time_is_kept() {
    let (mut camera, mut got) = (codec("gige", "ahead_of_utc_s = 37.0\nstart_register = 4096"), Got::default());
    camera.on_connect(Stamp(0), &mut got);
    for id in 1..=6 {
        camera.on_bytes(&words(&[0x83, 0x0004_0000 + id, 1]), Stamp(0), &mut got);
    }
    let write = |id: u32, address, value| words(&[0x4201_0082, 0x0008_0000 + id, address, value]);
    assert_eq!(got.sent[3..], [write(4, 0x0D18, 0x7F00_0001), write(5, 0x0D00, 0x1234), write(6, 4096, 1)]);

    let [frequency, leader, payload] = gige_packets();
    for packet in [&frequency, &leader, &leader, &payload] {
        camera.on_bytes(packet, Stamp(0), &mut got);
    }
    let [(time, picture)] = &got.pictures[..] else { panic!("one picture is whole") };
    assert_eq!((*time, picture.colour_at(0, 1), got.faults.len()), (DeviceTime::Utc(3_000_000_000), [40, 25, 10], 1));

    camera.on_connect(Stamp(0), &mut got);
    camera.on_bytes(&words(&[0x8006_0083, 8]), Stamp(0), &mut got);
    assert!(format!("{:?}", got.faults[1]).contains("another program"));
}

#[test]
fn frames_in_pieces_keep_their_time_and_a_missing_piece_loses_only_its_frame() {
    let (mut camera, mut got) = (codec("v4l2", ""), Got::default());
    let mut broken = pieces(None);
    broken.remove(1);
    for piece in [broken, pieces(None), pieces(Some(5))].concat() {
        camera.on_bytes(&piece, Stamp(1000), &mut got);
    }
    let times: Vec<_> = got.pictures.iter().map(|(time, _)| *time).collect();
    assert_eq!((times, got.faults.len()), (vec![DeviceTime::Host(Stamp(970)), DeviceTime::Utc(5)], 1));
    assert_eq!((got.pictures[0].1.format, got.pictures[0].1.colour_at(7, 7)), (PixelFormat::Yuyv, [254, 0, 0]));

    let names = ["1767225598.25", "cam0_1767225598250", "1767225598250000000", "0000000090", "IMG_2041"];
    let time = Some(1_767_225_598_250_000_000);
    assert_eq!(names.map(time_in_name), [time, time, time, None, None]);
}

#[test]
fn no_corruption_panics_a_camera_s_codec() {
    let mut random = fastrand::Rng::with_seed(1);
    for (kind, packets) in [("gige", gige_packets().to_vec()), ("v4l2", pieces(None))] {
        let (mut camera, mut got) = (codec(kind, ""), Got::default());
        camera.on_connect(Stamp(0), &mut got);
        for (step, mut packet) in (0..).zip(packets.iter().cycle().take(30_000).cloned()) {
            let at = random.usize(..3 * packet.len());
            packet.iter_mut().skip(at).take(random.usize(..5)).for_each(|byte| *byte = random.u8(..));
            packet.truncate(random.usize(..8 * packet.len()));
            camera.on_bytes(&packet, Stamp(step * 1_000_000), &mut got);
            camera.on_tick(Stamp(step * 1_000_000), &mut got);
        }
        got.pictures.iter().for_each(|(_, picture)| _ = picture.colour_at(1, 1));
        assert!(got.pictures.len() > 100 && got.faults.len() > 100, "{kind}");
    }
}

fn wait_for_colour(consumer: &Consumer, is_wanted: impl Fn([u8; 3]) -> bool, mut meanwhile: impl FnMut()) {
    consumer.wait_for("a coloured cloud", |_, message| {
        let Message::Cloud(cloud) = message else { return None };
        if cloud.part == 0 {
            meanwhile();
        }
        cloud.colour.into_iter().find(|&colour| is_wanted(colour))
    });
}

#[test]
fn an_emulated_gige_camera_colours_the_live_cloud_and_is_found_again_after_its_cable_was_out() {
    let (_turn, consumer) = (exclusive(), Consumer::new());
    let mut rig = Rig::new(&config("drone", &[("sensors.camera.enabled", "true")]), &scene("village"), 1).unwrap();
    let _pipeline = Running::pipeline(
        "--preset drone --set sensors.camera.enabled=true --set occupancy.enabled=false",
        &rig.links,
        &consumer,
    );
    rig.start();
    wait_for_colour(&consumer, |[red, green, _]| green > red.saturating_add(40), || ());
    for (is_out, states) in [(true, &[State::Stale][..]), (false, &[State::Ok, State::Degraded])] {
        rig.unplugged["camera"].store(is_out, std::sync::atomic::Ordering::Relaxed);
        consumer.wait_for_state("camera", states);
    }
}

#[test]
fn images_saved_into_a_folder_colour_the_live_cloud() {
    let (_turn, consumer, folder) = (exclusive(), Consumer::new(), tempfile::tempdir().unwrap());
    let mut rig = Rig::new(&config("drone", &[]), &scene("village"), 1).unwrap();
    let camera = [("enabled", "true"), ("kind", "image-folder"), ("link", folder.path().to_str().unwrap())];
    rig.links.extend(camera.map(|(key, value)| Override::new("", &format!("sensors.camera.{key}"), value)));
    let _pipeline = Running::pipeline("--preset drone --set occupancy.enabled=false", &rig.links, &consumer);
    rig.start();
    let mut saved = 0;
    wait_for_colour(
        &consumer,
        |colour| colour == [200, 10, 200],
        || {
            saved += 1;
            Image::filled(64, 48, [200, 10, 200]).save_png(&folder.path().join(format!("{saved}.png"))).unwrap();
        },
    );
}

#[test]
fn a_camera_that_cannot_be_opened_is_explained() {
    assert!(fails(&mut clearway("check --probe --config hw-tests/gige.toml"), 2).contains("gige://HOST"));
    let file = tempfile::NamedTempFile::new().unwrap();
    let mut probe = clearway("check --probe --config hw-tests/gige.toml --set sensors.device.kind=v4l2 --set");
    let output = probe.arg(format!("sensors.device.link={}", file.path().display())).output().unwrap();
    assert!(!output.status.success() && String::from_utf8_lossy(&output.stdout).contains("not a V4L2 capture device"));
}
