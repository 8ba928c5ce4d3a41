//! Clouds, maps, images, tables and settings.

use std::net::SocketAddr;
use std::path::Path;

use clearway::internals::camera::Tint;
use clearway::internals::config::{PRESETS, Sources};
use clearway::internals::formats::{
    Encoding, Image, Trajectory, VoxelStore, read_cloud, read_image, read_intrinsics, read_map_server, read_octree,
    read_queries, read_voxel_map,
};
use clearway::internals::geometry::{Points, Vec3};
use clearway::internals::system::Address;

use super::{isolated, rounds};
use crate::clouds::{KINDS, save, survey};
use crate::support::data;

pub const MAP_YAML: &str = "image: \"a.pgm\"\nmode: trinary\nresolution: 0.05\norigin: [-1.5, 2.0, 0.1]\nnegate: 0\n\
                            occupied_thresh: 0.65\nfree_thresh: 0.196\n";

fn kitti_cloud() -> Vec<u8> {
    let mut random = fastrand::Rng::with_seed(1);
    (0..1200).flat_map(|_| (random.f32() * 8.0 - 2.0).to_le_bytes()).collect()
}

fn table(header: &str, row: impl Fn(f64) -> String) -> String {
    (0..60).fold(format!("{header}\n"), |text, step| text + &row(f64::from(step) / 20.0) + "\n")
}

/// A compressed PCD brings LZF with it.
#[test]
fn clouds() {
    isolated(|fuzzer| {
        let mut points = Points::default();
        for (name, encoding) in KINDS {
            save(&fuzzer.path(name), encoding, &survey(20));
            fuzzer.file(name, 40, |path| read_cloud(path, &mut points).is_ok());
        }
        let header = "ply\nformat binary_big_endian 1.0\nelement face 2\nproperty list uint short corners\n\
                      element vertex 1\nproperty short z\nproperty double x\nproperty uchar y\nend_header\n";
        fuzzer.write("faces.ply", [header.as_bytes(), &[0, 0, 0, 1, 7, 7].repeat(2), &[200; 11]].concat());
        fuzzer.file("faces.ply", 40, |path| read_cloud(path, &mut points).is_ok());
    });
}

#[test]
#[ignore = "needs the real recordings"]
fn clouds_from_other_programs() {
    isolated(|fuzzer| {
        for name in ["simple.laz", "simple.las", "test1_4.las", "cube.ply", "pcl_logo.pcd", "colored_cloud.pcd"] {
            fuzzer.write(name, std::fs::read(data(&format!("scenes/formats/{name}"))).unwrap());
            fuzzer.file(name, 10, |path| read_cloud(path, &mut Points::default()).is_ok());
        }
    });
}

/// What is done with the points counts as much as reading them.
#[test]
fn clouds_and_poses_through_the_commands() {
    isolated(|fuzzer| {
        fuzzer.write("a.bin", kitti_cloud());
        fuzzer.write("poses.txt", "1 0 0 0.5 0 1 0 0 0 0 1 0\n0 -1 0 1.5 1 0 0 2 0 0 1 0\n");
        let map = "map --voxel 0.2 --max-range 8 --poses @/poses.txt --out @/a.bt --png @/a.png @/a.bin @/a.bin";
        fuzzer.file("poses.txt", 1, |_| fuzzer.command(map));
        let filter = "cloud filter --min-neighbours 0 --out @/b.laz @/a.bin";
        for command in ["classify --range 8 --png --out @ @/a.bin", filter, "cloud convert --centre @/a.bin @/b.las"] {
            fuzzer.file("a.bin", 1, |_| fuzzer.command(command));
        }
        save(&fuzzer.path("a.ply"), Encoding::Ascii, &survey(5));
        fuzzer.file("a.ply", 1, |_| fuzzer.command("cloud convert @/a.ply @/b.laz"));
    });
}

/// A tree whose nodes each have one inner child, down to a last one of `leaves` at that depth.
pub fn octree(depth: usize, leaves: u16) -> Vec<u8> {
    let nodes = depth as u32 + ((leaves | leaves >> 1) & 0x5555).count_ones();
    let header = format!("# Octomap OcTree binary file\nid OcTree\nsize {nodes}\nres 0.1\ndata\n");
    [header.as_bytes(), &[0, 0xC0].repeat(depth - 1), &leaves.to_le_bytes()].concat()
}

/// Puts right the header's count of nodes, which acts as a checksum.
fn read_recounted_octree(path: &Path) -> bool {
    let Err(error) = read_octree(path) else { return true };
    let (message, bytes) = (format!("{error:#}"), std::fs::read(path).unwrap());
    let found = message.split_once("its tree has ").and_then(|(_, rest)| rest.split(';').next());
    let Some((found, at)) = found.zip(bytes.windows(5).position(|line| line == b"data\n")) else { return false };
    std::fs::write(path, [&bytes[..at], format!("size {found}\n").as_bytes(), &bytes[at..]].concat()).unwrap();
    read_octree(path).is_ok()
}

#[test]
fn maps_and_queries() {
    isolated(|fuzzer| {
        fuzzer.write("a.bt", [octree(15, 0x1B9D), [0x66, 0x19].repeat(8)].concat());
        fuzzer.file("a.bt", 30, read_recounted_octree);
        fuzzer.write("a.3dmap", "voxel 20 9 7\n1 2 3\n19 8 6\n# a wall\n0 0 0\n");
        fuzzer.file("a.3dmap", 30, |path| read_voxel_map(path).is_ok());
        for (name, text) in [
            ("a.3dscen", "version 1\na.3dmap\n2 2 3 15 5 5 13.6 1.01\n9 1 1 4 4 4 7.2 1.0\n"),
            ("a.csv", "x0;y0;z0;x1;y1;z1\n1,5;2;\"3\";4;5;6\n"),
        ] {
            fuzzer.write(name, text);
            fuzzer.file(name, 30, |path| read_queries(path, 3).is_ok());
        }

        let yaml = fuzzer.write("a.yaml", MAP_YAML);
        for image in [&b"P2\n# a map\n3 2 255\n0 0 0\n254 205 0\n"[..], b"P5 3 2 255\n\0\0\0\xFE\xCD\0"] {
            fuzzer.write("a.pgm", image);
            fuzzer.file("a.pgm", 30, |_| read_map_server(&yaml).is_ok());
        }
        Image::filled(9, 7, [254; 3]).save_png(&fuzzer.path("a.pgm")).unwrap();
        fuzzer.mended_file("a.pgm", 30, with_png_checksums, |_| read_map_server(&yaml).is_ok());
        fuzzer.file("a.yaml", 30, |path| read_map_server(path).is_ok());
    });
}

pub fn with_png_checksums(mut bytes: Vec<u8>) -> Vec<u8> {
    let mut at = 8;
    while let Some(&len) = bytes.get(at..).and_then(<[u8]>::first_chunk) {
        let end = at + 8 + u32::from_be_bytes(len) as usize;
        if end + 4 <= bytes.len() {
            let checksum = crc32fast::hash(&bytes[at + 4..end]);
            bytes[end..end + 4].copy_from_slice(&checksum.to_be_bytes());
        }
        at = end + 4;
    }
    bytes
}

#[test]
fn images_and_intrinsics() {
    isolated(|fuzzer| {
        for name in ["baseline.jpg", "progressive.jpg"] {
            fuzzer.write(name, std::fs::read(Path::new("tests/data").join(name)).unwrap());
            fuzzer.file(name, 40, |path| read_image(path).is_ok());
        }
        Image::filled(9, 7, [1, 2, 3]).save_png(&fuzzer.path("a.png")).unwrap();
        fuzzer.mended_file("a.png", 40, with_png_checksums, |path| read_image(path).is_ok());

        let opencv = "%YAML:1.0\nimage_width: 640\nimage_height: 480\nK: !!opencv-matrix\n  rows: 3\n  \
                      data: [500., 0, 320, 0, 501, 240, 0, 0, 1]\nD:\n- -0.1\n- 0.02\ndistortion_model: equidistant\n";
        let kalibr = "cam0:\n  intrinsics: [1.1, 500, 501, 320, 240]\n  distortion_coeffs: [0.1, 0.01, 0, 0]\n";
        for text in [include_str!("../../data/intrinsics-v1.toml"), opencv, kalibr] {
            fuzzer.write("camera", text);
            let in_use = |path: &Path| {
                let camera = read_intrinsics(path).ok()?;
                let camera = camera.resized(320, 240).unwrap_or(camera);
                let pixel = camera.project(&Vec3::new(0.1, 0.2, 1.0));
                Some((camera.widest_rad(), camera.ray(&pixel), camera.pixel_at(&pixel)))
            };
            fuzzer.file("camera", 20, |path| std::hint::black_box(in_use(path)).is_some());
        }
    });
}

#[test]
fn tables() {
    isolated(|fuzzer| {
        let header = "note,t,lat_deg,lon_deg,height_m,roll_deg,pitch_deg,heading_deg";
        fuzzer.write("path.csv", table(header, |t_s| format!("\"a, b\",{t_s},40.{t_s:.0},8,100,1,2,{t_s}")));
        fuzzer.file("path.csv", 30, |path| {
            let Ok(trajectory) = Trajectory::read(path) else { return false };
            let poses = (0..30).filter_map(|step| trajectory.at(trajectory.span()[0].plus_s(0.1 * f64::from(step))));
            poses.for_each(|pose| assert!(pose.to_matrix().iter().all(|value| value.is_finite()), "{pose}"));
            true
        });

        fuzzer.write("imu.csv", table("t,gx,gy,gz,ax,ay,az", |t_s| format!("{t_s},0.001,0,0,0.02,0,9.81")));
        let fix = |t_s| format!("{t_s},{},8.0,100,0.1,0.1,0.2,0,11.1,0,0.1", 40.0 + t_s * 1e-4);
        fuzzer.write("gnss.csv", table("t,lat_deg,lon_deg,h_m,std_e,std_n,std_u,ve,vn,vu,std_v", fix));
        for name in ["imu.csv", "gnss.csv"] {
            fuzzer.file(name, 2, |_| {
                let is_taken = fuzzer.command("fuse --imu @/imu.csv --gnss @/gnss.csv --out @/pose.csv");
                assert!(!std::fs::read_to_string(fuzzer.path("pose.csv")).unwrap().contains("NaN"));
                is_taken
            });
        }
    });
}

/// Whether reading this address would ask a name server, which no test may do.
fn names_a_host(address: &str) -> bool {
    let has_port = address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    has_port && address.parse::<SocketAddr>().is_err()
}

fn link_names_a_host(link: &str) -> bool {
    link.split_once("://").is_some_and(|(scheme, rest)| scheme == "gige" || names_a_host(rest))
}

fn any_names_a_host(key: &str, value: &toml::Value) -> bool {
    match value {
        toml::Value::String(link) if key == "link" => link_names_a_host(link),
        toml::Value::String(text) => names_a_host(text),
        toml::Value::Array(items) => items.iter().any(|item| any_names_a_host(key, item)),
        toml::Value::Table(table) => table.iter().any(|(key, value)| any_names_a_host(key, value)),
        _ => false,
    }
}

#[test]
fn configs_and_links() {
    isolated(|fuzzer| {
        let load = |path: &Path| {
            let text = clearway::internals::formats::read_text(path, 1 << 20).unwrap_or_default();
            let is_skipped = text.parse::<toml::Table>().is_ok_and(|table| any_names_a_host("", &table.into()));
            !is_skipped && Sources { file: Some(path.into()), ..Sources::default() }.load().is_ok()
        };
        for text in PRESETS.iter().map(|(_, text)| *text).chain([include_str!("../../data/config-v1.toml")]) {
            fuzzer.write("a.toml", text);
            fuzzer.file("a.toml", 8, load);
        }
        for link in ["udp://127.0.0.1:2368", "tcp://[::1]:12002", "/dev/ttyUSB0"] {
            fuzzer.write("link", link);
            fuzzer.file("link", 20, |path| {
                let link = String::from_utf8_lossy(&std::fs::read(path).unwrap()).into_owned();
                !link_names_a_host(&link) && link.parse::<Address>().is_ok()
            });
        }
    });
}

/// Its file has no name, and so cannot be damaged; the points that go into it can.
#[test]
fn the_voxel_store_gives_each_voxel_once_whatever_the_points() {
    let folder = tempfile::tempdir().unwrap();
    for seed in 0..5 * rounds() {
        let (mut random, mut voxels) = (fastrand::Rng::with_seed(seed), std::collections::BTreeSet::new());
        let mut store = VoxelStore::beside(&folder.path().join("a"), 0.5, random.usize(1..40)).unwrap();
        for _ in 0..random.usize(..300) {
            let odd = [f64::NAN, f64::INFINITY, -1e300, -0.0, 4e8];
            let at_m = Vec3::from_fn(|_, _| odd.get(random.usize(..60)).copied().unwrap_or(random.f64() * 2.0 - 1.0));
            store.add(&at_m, random.u8(..), &Tint::default()).unwrap();
            voxels.extend(
                (at_m.norm() < 1e9).then(|| <[f64; 3]>::from(at_m).map(|along_m| (along_m / 0.5).floor() as i64)),
            );
        }
        let mut given_once = |xyz_m: [f64; 3]| voxels.remove(&xyz_m.map(|along_m| (along_m / 0.5).floor() as i64));
        store.drain(|point, _| given_once(point.xyz_m).then_some(()).ok_or(anyhow::anyhow!("{point:?}"))).unwrap();
        assert!(voxels.is_empty(), "{voxels:?}");
    }
}
