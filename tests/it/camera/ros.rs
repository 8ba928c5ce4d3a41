//! `reconstruct` with the camera of a ROS recording.

use clearway::internals::camera::{Intrinsics, Lens, mount_from_optical};
use clearway::internals::geometry::{Pose, Rotation, Vec3};
use clearway::internals::sim::{Solid, Surface, World};

use super::colour::is_same_paint;
use super::reconstruct::reconstructed;
use crate::support::{clearway, fails};

const SPEED_MPS: f64 = 2.0;
const LIDAR_M: Vec3 = Vec3::new(0.0, 0.0, 1.0);

/// Bytes in ROS 1's layout, which a bag's own records share.
#[derive(Default)]
struct Ros1(Vec<u8>);

impl Ros1 {
    fn stamped(t_s: f64, frame: &str) -> Self {
        Self::default().words(&[0]).time(t_s).sized(frame)
    }

    fn raw(mut self, bytes: &[u8]) -> Self {
        self.0.extend(bytes);
        self
    }

    fn words(self, words: &[u32]) -> Self {
        words.iter().fold(self, |all, word| all.raw(&word.to_le_bytes()))
    }

    fn numbers(self, numbers: &[f64]) -> Self {
        numbers.iter().fold(self, |all, number| all.raw(&number.to_le_bytes()))
    }

    fn time(self, t_s: f64) -> Self {
        self.words(&[1_000_000 + t_s as u32, (t_s.fract() * 1e9) as u32])
    }

    fn sized(self, bytes: impl AsRef<[u8]>) -> Self {
        self.words(&[bytes.as_ref().len() as u32]).raw(bytes.as_ref())
    }

    fn record(self, fields: &[(&str, &[u8])]) -> Self {
        let field = |all: Self, (name, value): &(&str, &[u8])| all.sized([name.as_bytes(), b"=", value].concat());
        self.sized(fields.iter().fold(Self::default(), field).0)
    }

    fn link(t_s: f64, parent: &str, child: &str, pose: &Pose) -> Self {
        let link = Self::stamped(t_s, parent).sized(child).numbers(pose.translation.vector.as_slice());
        Self::default().words(&[1]).raw(&link.numbers(pose.rotation.coords.as_slice()).0)
    }
}

/// A wall of painted panels, each a metre wide, 5 m to the left.
fn panels() -> World {
    let panel = |x_m: f64| Solid::between(Surface::Thing, [x_m, 5.0, -1.0], [x_m + 1.0, 5.2, 3.0]);
    World::new((-6..12).map(f64::from).map(panel).collect())
}

/// A drive along the panels with a camera that looks at them. Its pictures are logged late, raw and compressed.
fn bag(has_info: bool) -> Vec<u8> {
    let topics = [
        ("/tf_static", "tf2_msgs/TFMessage"),
        ("/tf", "tf2_msgs/TFMessage"),
        ("/points", "sensor_msgs/PointCloud2"),
        ("/side/camera_info", "sensor_msgs/CameraInfo"),
        ("/side/image_raw", "sensor_msgs/Image"),
        ("/side/image_raw/compressed", "sensor_msgs/CompressedImage"),
    ];
    let mut bag = (0..).zip(topics).fold(Ros1(b"#ROSBAG V2.0\n".into()), |bag, (id, (topic, kind))| {
        bag.record(&[("op", &[7]), ("conn", &[id, 0, 0, 0]), ("topic", topic.as_bytes())])
            .record(&[("type", kind.as_bytes())])
    });
    let mut log = |id: u8, t_s: f64, message: Ros1| {
        let head = [("op", &[2][..]), ("conn", &[id, 0, 0, 0]), ("time", &Ros1::default().time(t_s).0)];
        bag = std::mem::take(&mut bag).record(&head).sized(message.0);
    };
    let (world, file) = (panels(), tempfile::NamedTempFile::new().unwrap());
    let distortion = [-0.1, 0.01, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0];
    let camera = Intrinsics { distortion, ..Intrinsics::ideal(Lens::Pinhole, 200, 80, 150.0) };
    let base_from_optical = Pose::new(Vec3::new(0.4, 0.2, 1.1), Vec3::z() * 1.4) * mount_from_optical();
    log(0, 0.0, Ros1::link(0.0, "base_link", "lidar", &LIDAR_M.into()));
    log(0, 0.0, Ros1::link(0.0, "base_link", "optical", &base_from_optical));
    let odom_from_base = |t_s: f64| Pose::translation(SPEED_MPS * t_s, 0.0, 0.0);
    for (tick, t_s) in (0..100).map(|tick| (tick, 0.02 * f64::from(tick))) {
        log(1, t_s, Ros1::link(t_s, "odom", "base_link", &odom_from_base(t_s)));
        if tick % 10 != 9 {
            continue;
        }
        let rays = (0..250 * 16).map(|ray| {
            Rotation::from_euler_angles(0.0, 0.02 * f64::from(ray % 16 - 8), 1.0 + 0.004 * f64::from(ray / 16))
                * Vec3::x()
        });
        let eye_m = LIDAR_M + odom_from_base(t_s).translation.vector;
        let points = rays.filter_map(|ray| Some(ray.cast::<f32>() * world.cast(&eye_m, &ray, 50.0, 0.0)?.range_m));
        let data: Vec<_> = points.flat_map(|at| <[f32; 3]>::from(at).map(f32::to_le_bytes).concat()).collect();
        let cloud = Ros1::stamped(t_s, "lidar").words(&[1, data.len() as u32 / 12, 3]);
        let cloud = (0..)
            .zip(["x", "y", "z"])
            .fold(cloud, |all, (at, name)| all.sized(name).words(&[4 * at]).raw(&[7]).words(&[1]));
        log(2, t_s, cloud.raw(&[0]).words(&[12, data.len() as u32]).sized(&data).raw(&[1]));

        let taken_s = t_s - 0.15;
        let info = Ros1::stamped(taken_s, "optical").words(&[80, 200]).sized("plumb_bob").words(&[5]);
        let info =
            info.numbers(&distortion[..5]).numbers(&[150.0, 0.0, camera.cx, 0.0, 150.0, camera.cy, 0.0, 0.0, 1.0]);
        if has_info {
            log(3, t_s, info.numbers(&[0.0; 21]).words(&[0; 6]).raw(&[0]));
        }
        let image = world.photograph(&camera, &(odom_from_base(taken_s) * base_from_optical), 0.0);
        let bgra: Vec<_> = image.pixels.iter().flat_map(|&[red, green, blue]| [blue, green, red, 255]).collect();
        log(
            4,
            t_s,
            Ros1::stamped(taken_s, "optical").words(&[80, 200]).sized("bgra8").raw(&[0]).words(&[800]).sized(bgra),
        );
        image.save_png(file.path()).unwrap();
        log(5, t_s, Ros1::stamped(taken_s, "optical").sized("png").sized(std::fs::read(&file).unwrap()));
    }
    bag.0
}

#[test]
fn a_bag_is_coloured_by_its_own_camera_at_the_times_of_the_pictures() {
    let (folder, world) = (tempfile::tempdir().unwrap(), panels());
    let (path, out) = (folder.path().join("drive.bag"), folder.path().join("out.ply"));
    let reconstruct = |arguments: &str| {
        let mut command = clearway(&format!("reconstruct --set odometry.enabled=false{arguments}"));
        command.arg(&path);
        command
    };
    std::fs::write(&path, bag(true)).unwrap();
    for arguments in ["", " --image-topic /side/image_raw", " --mount-height 3"] {
        let (summary, points) = reconstructed(reconstruct(arguments).arg("--coloured-only"), &out);
        let is_right = |x_m: f64, colour| is_same_paint(colour, world.colour_of((x_m + 6.0) as usize));
        let right = points.iter().filter(|point| is_right(point.xyz_m[0], point.colour)).count();
        assert!(points.len() > 2000 && 100 * right > 93 * points.len(), "{right} are right: {summary}");
    }
    assert!(fails(reconstruct(" --image-topic /front").arg("--out").arg(&out), 2).contains("side/image_raw"));

    std::fs::write(&path, bag(false)).unwrap();
    let output = reconstruct("").arg("--out").arg(&out).output().unwrap();
    assert!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("no calibrated camera_info"));
    let config = folder.path().join("vehicle.toml");
    std::fs::write(&config, "[sensors.side]\nkind = 'v4l2'\nmount = { x_m = 0.4, z_m = 1.1, yaw_deg = 80 }").unwrap();
    assert!(reconstructed(reconstruct("").arg("--config").arg(config), &out).0["coloured"].as_u64() > Some(2000));
}
