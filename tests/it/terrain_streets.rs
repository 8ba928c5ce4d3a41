//! `classify` and `calibrate mount` on real streets, against SemanticKITTI's labels.

use std::path::{Path, PathBuf};

use clearway::internals::cloud::Sweep;
use clearway::internals::formats::read_cloud;
use clearway::internals::geometry::Points;
use clearway::internals::terrain::{Terrain, Tiler};
use clearway::protocol::{Class, Layer};

use crate::support::{clearway, config, data, succeeds};

const SOLID: [u32; 14] = [10, 11, 13, 15, 16, 18, 20, 30, 31, 32, 50, 51, 71, 80];

fn clouds_in(folder: &str) -> Vec<PathBuf> {
    let mut paths: Vec<_> = data(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().unwrap() == "bin");
    paths.sort();
    paths
}

/// In percent: ground F1; then, within 25 m, road, sidewalk and solid things taken as drivable, and solid things found.
fn score(clouds: &[PathBuf], label_of: impl Fn(&Path) -> PathBuf) -> [f64; 5] {
    let out = tempfile::tempdir().unwrap();
    succeeds(clearway("classify --mount-height 1.73 --out").arg(out.path()).args(clouds));
    let (mut tallies, mut points) = ([[0.0; 2]; 5], Points::default());
    for cloud in clouds {
        read_cloud(cloud, &mut points).unwrap();
        let classes = std::fs::read(out.path().join(cloud.file_name().unwrap()).with_extension("classes")).unwrap();
        let labels = std::fs::read(label_of(cloud)).unwrap();
        assert_eq!([classes.len(), labels.len() / 4], [points.len(); 2]);
        for (index, (&class, &label)) in classes.iter().zip(labels.as_chunks().0).enumerate() {
            let (label, is_near) = (u32::from_le_bytes(label) & 0xFFFF, points.x[index].hypot(points.y[index]) <= 25.0);
            let (is_ground, said_ground) =
                ([40, 44, 48, 49, 60, 72].contains(&label), matches!(class, 1 | 2) && ![0, 1, 70].contains(&label));
            let is_solid = is_near && (SOLID.contains(&label) || label >= 252);
            for (share, is_counted, is_hit) in [
                (0, is_ground, said_ground),
                (0, said_ground, is_ground),
                (1, is_near && [40, 60].contains(&label), class == 1),
                (2, is_near && label == 48, class == 1),
                (3, is_solid, class == 1),
                (4, is_solid, class > 2),
            ] {
                tallies[share][0] += f64::from(is_counted && is_hit);
                tallies[share][1] += f64::from(is_counted);
            }
        }
    }
    tallies.map(|[hits, all]| 100.0 * hits / all)
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn the_road_is_drivable_and_the_sidewalk_is_not() {
    let streets = score(&clouds_in("scenes/streets"), |cloud| cloud.with_extension("label"));
    let labels = data("scenes/kitti_odometry_00/labels");
    let sequence = score(&clouds_in("scenes/kitti_odometry_00/velodyne")[1..], |cloud| {
        labels.join(cloud.file_name().unwrap()).with_extension("label")
    });
    for figures @ [ground_f1, road, sidewalk, solid, solid_found] in [streets, sequence] {
        println!("{figures:.2?}");
        assert!(
            ground_f1 >= 97.9 && road >= 90.0 && sidewalk <= 20.0 && solid <= 0.3 && solid_found >= 93.0,
            "{figures:.2?}"
        );
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn no_drivable_point_lies_in_a_cell_that_is_not_sent_as_drivable() {
    let config = config("car", &[("sensors.lidar.mount.z_m", "1.73")]);
    let out = tempfile::tempdir().unwrap();
    for cloud in clouds_in("scenes/streets") {
        succeeds(clearway("classify --mount-height 1.73 --out").arg(out.path()).arg(&cloud));
        let classes = std::fs::read(out.path().join(cloud.file_name().unwrap()).with_extension("classes")).unwrap();
        let (mut points, mut terrain) = (Points::default(), Terrain::new(&config.terrain, &config.vehicle));
        read_cloud(&cloud, &mut points).unwrap();
        let mount = config.sensors["lidar"].mount.body_from_sensor();
        let mut sweep = Sweep::from_sensor(points, &mount);
        config.body_mask(&mount).blank(&mut sweep);
        terrain.update(&sweep);
        let (mut drivable, key) =
            (std::collections::HashSet::new(), |at_m: [f64; 2]| at_m.map(|metres| (metres / 0.2).floor() as i64));
        Tiler::new(Layer::Terrain, &terrain.grid().window).cut(terrain.grid(), |tile| {
            drivable
                .extend(tile.cells().filter(|(_, class)| *class == Class::Drivable).map(|(centre_m, _)| key(centre_m)));
        });
        for index in (0..classes.len()).filter(|&index| classes[index] == Class::Drivable as u8) {
            // A point exactly on a border belongs to either cell.
            let [x, y, _] = sweep.points.xyz(index).map(f64::from);
            let nudges = [[-1e-5, -1e-5], [-1e-5, 1e-5], [1e-5, -1e-5], [1e-5, 1e-5]];
            assert!(nudges.iter().any(|[dx, dy]| drivable.contains(&key([x + dx, y + dy]))), "{x} {y}");
        }
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn calibrate_mount_finds_the_height_of_real_lidars() {
    for (file, height_m) in [
        ("scenes/streets/04.bin", 1.7..1.82),
        ("scenes/streets/07.bin", 1.7..1.82),
        ("scenes/indoor/scan000.pcd", 0.3..0.5),
    ] {
        let found: serde_json::Value =
            serde_json::from_str(&succeeds(clearway("calibrate mount --json").arg(data(file)))).unwrap();
        assert!(height_m.contains(&found["height_m"].as_f64().unwrap()), "{file}: {found}");
    }
}
