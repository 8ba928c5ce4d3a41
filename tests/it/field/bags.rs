//! ROS recordings and KITTI folders, written without the code that reads them.

use std::f64::consts::{PI, TAU};
use std::io::Read;
use std::path::Path;

pub const MCAP_MAGIC: &[u8] = b"\x89MCAP0\r\n";

fn sized(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    [&(bytes.as_ref().len() as u32).to_le_bytes(), bytes.as_ref()].concat()
}

fn fields(fields: &[(&str, &[u8])]) -> Vec<u8> {
    sized(fields.iter().flat_map(|(name, value)| sized([name.as_bytes(), b"=", value].concat())).collect::<Vec<_>>())
}

fn numbers(values: &[f64]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn counts(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|value| value.to_le_bytes()).collect()
}

fn stamp(t_s: f64) -> Vec<u8> {
    [1_000_000 + t_s as u32, (t_s.fract() * 1e9) as u32].map(u32::to_le_bytes).concat()
}

fn transform(t_s: f64, parent: &str, child: &str, [x, z, yaw]: [f64; 3]) -> Vec<u8> {
    let pose = [x, 0.0, z, 0.0, 0.0, (yaw / 2.0).sin(), (yaw / 2.0).cos()].map(f64::to_le_bytes).concat();
    [&[1, 0, 0, 0, 0, 0, 0, 0][..], &stamp(t_s), &sized(parent), &sized(child), &pose].concat()
}

const TF: &str = "tf2_msgs/TFMessage";

/// A ROS 1 bag without chunks.
struct Bag(Vec<u8>);

impl Bag {
    fn new(topics_and_types: &[(&str, &str)]) -> Self {
        let mut bytes = b"#ROSBAG V2.0\n".to_vec();
        for (id, (topic, kind)) in (0..).zip(topics_and_types) {
            bytes.extend(fields(&[("op", &[7]), ("conn", &[id, 0, 0, 0]), ("topic", topic.as_bytes())]));
            bytes.extend(fields(&[("type", kind.as_bytes())]));
        }
        Self(bytes)
    }

    fn log(&mut self, id: u8, t_s: f64, message: Vec<u8>) {
        self.0.extend(fields(&[("op", &[2]), ("conn", &[id, 0, 0, 0]), ("time", &stamp(t_s))]));
        self.0.extend(sized(message));
    }
}

/// Walls without noise that lay exactly between two cells would flicker between them.
pub const ROOM_M: [f64; 2] = [4.02, 3.03];

/// A ROS 1 bag, never closed, of a robot that swings to and fro in the middle of a room. Its laser is 0.3 m ahead and
/// faces left. A careless driver stamps a scan's end, and lists the rays last to first.
pub fn room_bag(seconds: f64, is_careless: bool) -> Vec<u8> {
    let yaw = |t_s: f64| 0.5 * (1.0 - (2.0 * t_s).cos());
    let mut bag = Bag::new(&[("/tf_static", TF), ("/tf", TF), ("/scan", "sensor_msgs/LaserScan")]);
    bag.log(0, 0.0, transform(0.0, "/base_link", "laser", [0.3, 0.25, PI / 2.0]));
    for (tick, t_s) in (0..(50.0 * seconds) as u32).map(|tick| (tick, 0.02 * f64::from(tick))) {
        bag.log(1, t_s, transform(t_s, "odom", "base_link", [0.0, 0.0, yaw(t_s)]));
        let range_m = |ray: u16| {
            let share = f64::from(ray) / 360.0;
            let facing = yaw(t_s - 0.1 * if is_careless { share } else { 1.0 - share });
            let (from_m, along) =
                ([facing.cos(), facing.sin()].map(|part| 0.3 * part), facing + PI / 2.0 + TAU * share);
            let to_wall = |axis: usize, part: f64| (ROOM_M[axis].copysign(part) - from_m[axis]) / part;
            to_wall(0, along.cos()).min(to_wall(1, along.sin())) as f32
        };
        if tick % 5 == 0 && tick > 5 {
            let mut scan = [&[0; 4], &stamp(if is_careless { t_s } else { t_s - 0.1 })[..], &sized("laser")].concat();
            scan.extend(
                [0.0, TAU, TAU / 360.0, 0.1 / 360.0, 0.1, 0.1, 12.0].map(|value| (value as f32).to_le_bytes()).concat(),
            );
            scan.extend(
                360u32.to_le_bytes().into_iter().chain((0..360).map(range_m).flat_map(f32::to_le_bytes)).chain([0; 4]),
            );
            bag.log(2, t_s, scan);
        }
    }
    bag.0
}

/// A bag with each of the other types, of a car that goes north at 5 m/s over flat ground. Its clouds are tiny.
pub fn street_bag(seconds: f64) -> Vec<u8> {
    let sensors = [("/imu", "sensor_msgs/Imu"), ("/fix", "sensor_msgs/NavSatFix"), ("/odom", "nav_msgs/Odometry")];
    let mut bag = Bag::new(&[&[("/tf_static", TF), ("/points", "sensor_msgs/PointCloud2")][..], &sensors].concat());
    bag.log(0, 0.0, transform(0.0, "base_link", "lidar", [1.0, 1.8, 0.0]));
    let field = |(place, name): (u32, &str)| [sized(name), counts(&[4 * place]), vec![7], counts(&[1])].concat();
    let fields: Vec<_> = (0..).zip(["x", "y", "z", "intensity", "time"]).flat_map(field).collect();
    let point = |index: u8| {
        let (sin, cos) = (f32::from(index) * 0.2).sin_cos();
        [4.0 * cos, 4.0 * sin, -1.8, 0.5, f32::from(index) * 1e-3].map(f32::to_le_bytes).concat()
    };
    let points = sized((0..32).flat_map(point).collect::<Vec<_>>());
    let cloud = [counts(&[2, 16, 5]), fields, vec![0], counts(&[20, 320]), points, vec![1]].concat();
    let variances = numbers(&[0.04, 0.0, 0.0, 0.0, 0.04, 0.0, 0.0, 0.0, 0.09]);

    for (tick, t_s) in (0..(50.0 * seconds) as u32).map(|tick| (tick, 0.02 * f64::from(tick))) {
        let message = |frame: &str, parts: &[&[u8]]| [vec![0; 4], stamp(t_s), sized(frame), parts.concat()].concat();
        let (rates, force) = (numbers(&[0.001, 0.002, 0.003]), numbers(&[0.01, 0.02, 9.81]));
        bag.log(2, t_s, message("base_link", &[&[0; 104], &rates, &[0; 72], &force]));
        if tick % 5 == 0 {
            let place = numbers(&[49.0 + 5.0 * t_s / 111_210.0, 8.4, 112.0]);
            bag.log(3, t_s, message("base_link", &[&[0; 3], &place, &variances, &[2]]));
            let pose = numbers(&[5.0 * t_s, 0.1, 0.1, 0.0, 0.0, 0.0, 1.0]);
            bag.log(4, t_s, message("odom", &[&sized("base_link"), &pose]));
            bag.log(1, t_s, message("lidar", &[&cloud]));
        }
    }
    bag.0
}

/// A bag of a camera's lens, and of a picture of 4 x 2 pixels in each kind of layout.
pub fn camera_bag() -> Vec<u8> {
    let mut bag = Bag::new(&[("/camera_info", "sensor_msgs/CameraInfo"), ("/image", "sensor_msgs/Image")]);
    let start = |name: &str| [vec![0; 4], stamp(0.0), sized("camera"), counts(&[2, 4]), sized(name)].concat();
    let distortion = [counts(&[5]), numbers(&[-0.1, 0.02, 0.001, 0.002, 0.01])].concat();
    let matrices = [[5., 0., 2., 0., 5., 1., 0., 0., 1.], [1., 0., 0., 0., 1., 0., 0., 0., 1.]];
    let projection = numbers(&[5., 0., 2., 0., 0., 5., 1., 0., 0., 0., 1., 0.]);
    bag.log(
        0,
        0.0,
        [start("plumb_bob"), distortion, numbers(matrices.as_flattened()), projection, vec![0; 25]].concat(),
    );
    for encoding in ["bgra8", "yuyv", "bayer_grbg8"] {
        bag.log(1, 0.0, [start(encoding), vec![0], counts(&[16]), sized([99; 32])].concat());
    }
    bag.0
}

/// A bag of one scan with so many rays, of which none met anything.
pub fn scan_bag(rays: u32) -> Vec<u8> {
    let mut bag = Bag::new(&[("/scan", "sensor_msgs/LaserScan")]);
    let (start, ranges) = (vec![0; 16 + 7 * 4], vec![0; 4 * rays as usize + 4]);
    bag.log(0, 0.0, [start, rays.to_le_bytes().into(), ranges].concat());
    bag.0
}

/// A raw KITTI drive of six frames over flat ground, going north at 10 m/s.
pub fn write_kitti(folder: &Path, points: u16) {
    let write = |name: &str, bytes: &[u8]| {
        std::fs::create_dir_all(folder.join(name).parent().unwrap()).unwrap();
        std::fs::write(folder.join(name), bytes).unwrap();
    };
    let times: String = (0..9).map(|frame| format!("2011-09-26 13:04:41.{frame}00000000\r\n")).collect();
    ["oxts", "velodyne_points"].iter().for_each(|sensor| write(&format!("{sensor}/timestamps.txt"), times.as_bytes()));
    let point = |index: u16| {
        let (range_m, azimuth) = (3.0 + 0.2 * f32::from(index / 600), f32::from(index % 600) * 0.6f32.to_radians());
        [range_m * azimuth.cos(), range_m * azimuth.sin(), -1.73, 0.5].map(f32::to_le_bytes).concat()
    };
    for frame in 3..9 {
        write(&format!("velodyne_points/data/{frame:010}.bin"), &(0..points).flat_map(point).collect::<Vec<_>>());
        let lat_deg = 49.0 + f64::from(frame) / 111_210.0;
        let oxts = format!("{lat_deg} 8.4 112 0 0 {} 10 0 10 0 0 {}0.05 0.02 4 8 4 4 0\n", PI / 2.0, "0 ".repeat(12));
        write(&format!("oxts/data/{frame:010}.txt"), oxts.as_bytes());
    }
}

pub fn packed(method: &str, plain: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    match method {
        "bz2" => _ = bzip2::read::BzEncoder::new(plain, bzip2::Compression::fast()).read_to_end(&mut bytes).unwrap(),
        "zstd" => ruzstd::encoding::compress(plain, &mut bytes, ruzstd::encoding::CompressionLevel::Fastest),
        _ => {
            std::io::Write::write_all(&mut lz4_flex::frame::FrameEncoder::new(&mut bytes).auto_finish(), plain).unwrap()
        }
    }
    bytes
}

/// A chunk that says it unpacks to `len` bytes.
pub fn bag_chunk(method: &str, len: u32, packed: &[u8]) -> Vec<u8> {
    [fields(&[("op", &[5]), ("compression", method.as_bytes()), ("size", &len.to_le_bytes())]), sized(packed)].concat()
}

/// The same for MCAP, without a checksum.
pub fn mcap_chunk(method: &str, len: u64, packed: &[u8]) -> Vec<u8> {
    let long = |bytes: &[u8]| [&(bytes.len() as u64).to_le_bytes(), bytes].concat();
    [&[6][..], &long(&[&[0; 16][..], &len.to_le_bytes(), &[0; 4], &sized(method), &long(packed)].concat())].concat()
}
