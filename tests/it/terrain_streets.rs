//! `classify` and `calibrate mount` on real streets, against SemanticKITTI's labels.

use std::path::PathBuf;

use clearway::internals::cloud::Sweep;
use clearway::internals::formats::read_cloud;
use clearway::internals::geometry::Points;
use clearway::internals::terrain::{Terrain, Tiler};
use clearway::protocol::{Class, Layer};

use crate::support::labels::{Drivable, NEAR_M, Share, is_solid, read_labels};
use crate::support::{clearway, config, data, succeeds};

fn clouds_in(folder: &str) -> Vec<PathBuf> {
    let mut paths: Vec<_> = data(folder).read_dir().unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().unwrap() == "bin");
    paths.sort();
    paths
}

#[derive(Debug, Default)]
struct Score {
    /// Vegetation and what is not labelled are left out.
    ground_f1: Share,
    drivable: Drivable,
    solid_found: Share,
}

fn score(folder: &str, mount_height_m: f64) -> Score {
    let (out, clouds) = (tempfile::tempdir().unwrap(), clouds_in(folder));
    succeeds(clearway(&format!("classify --mount-height {mount_height_m} --out")).arg(out.path()).args(&clouds));
    let (mut score, mut points) = (Score::default(), Points::default());
    for cloud in &clouds {
        read_cloud(cloud, &mut points).unwrap();
        let classes = std::fs::read(out.path().join(cloud.file_name().unwrap()).with_extension("classes")).unwrap();
        let labels = read_labels(&cloud.with_extension("label"));
        assert_eq!(classes.len(), points.len());
        score.drivable.add(&points, &labels, |index| Some(classes[index] == Class::Drivable as u8));
        for (index, (&class, &label)) in classes.iter().zip(&labels).enumerate() {
            let is_ground = [40, 44, 48, 49, 60, 72].contains(&label);
            let said_ground = matches!(class, 1 | 2) && ![0, 1, 70].contains(&label);
            if is_ground {
                score.ground_f1.count(said_ground);
            }
            if said_ground {
                score.ground_f1.count(is_ground);
            }
            if is_solid(label) && points.x[index].hypot(points.y[index]) <= NEAR_M {
                score.solid_found.count(class > 2);
            }
        }
    }
    println!("{folder}: {score:?}");
    score
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn one_sweep_of_a_street_shows_its_ground_its_road_and_what_is_solid() {
    let Score { ground_f1, drivable, solid_found } = score("scenes/streets", 1.73);
    assert!(ground_f1.percent() >= 97.9 && solid_found.percent() >= 93.0);
    assert!(drivable.road.percent() >= 90.0 && drivable.solid.percent() <= 0.3);
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn other_lidars_keep_off_the_raised_sidewalk_too() {
    for (name, height_m, least_road, most_raised) in [("nuscenes", 1.84, 92.0, 10.0), ("pandaset", 2.11, 85.0, 15.0)] {
        let Score { drivable, .. } = score(&format!("scenes/other_lidars/{name}"), height_m);
        assert!(drivable.road.percent() >= least_road && drivable.raised.percent() <= most_raised, "{name}");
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
