//! A tracked thing is in each map where it is and not where it was, and is left out of odometry and of a survey.

use std::sync::Arc;

use clearway::internals::config::Config;
use clearway::internals::geometry::{MovingBox, Pose, Vec3, Vehicle};
use clearway::internals::odometry::{Odometry, OdometrySettings, Prior};
use clearway::internals::sim::{Bench, Scene, Solid, World};
use clearway::internals::viewer::Snapshot;
use clearway::protocol::{Class, Layer, Message, Obstacles};

use super::behaviour::mover;
use super::street::{Lidar, Street};
use crate::camera::reconstruct::{reconstructed, record};
use crate::support::solids::{road, thing};
use crate::support::{clearway, config};

/// A car with a VLP-16 and a given pose, which makes only the maps that `settings` ask for.
fn car(settings: &[(&str, &str)]) -> Config {
    let common = [
        ("sensors.lidar.kind", "vlp16"),
        ("sensors.gnss.enabled", "false"),
        ("sensors.imu.enabled", "false"),
        ("sensors.pose.kind", "external-pose"),
        ("sensors.pose.link", "udp://127.0.0.1:17603"),
        ("odometry.enabled", "false"),
        ("terrain.enabled", "false"),
    ];
    config("car", &[&common[..], settings].concat())
}

fn standing_by(solid: Solid) -> Arc<Scene> {
    Arc::new(Scene::new(World::new(vec![road(), solid]), |_| Pose::identity(), 0.0))
}

/// Nothing is behind the top of this van, so no beam ever clears the places that its top has left.
fn tall_van() -> Solid {
    mover([2.0, 3.0, 3.0], [9.0, -3.0], [0.0, 4.0])
}

/// What has been sent by the time that the van's tail is at y = 1.5 m.
fn sent(settings: &[(&str, &str)]) -> (Snapshot, Vec<Obstacles>) {
    let (mut snapshot, mut faces) = (Snapshot::default(), Vec::<Obstacles>::new());
    Bench::new(&car(settings), &standing_by(tall_van()), 1).unwrap().run_until(1.55, |header, message| match message {
        Message::Obstacles(part) => {
            faces.retain(|held| held.update == part.update);
            faces.push(part);
        }
        other => snapshot.absorb(header, other),
    });
    (snapshot, faces)
}

#[test]
fn the_3d_and_indoor_maps_hold_a_van_where_it_is_and_not_where_it_was() {
    let maps = [
        ("occupancy.enabled", "true"),
        ("occupancy.range_m", "12"),
        ("occupancy.faces.rate_hz", "20"),
        ("indoor.enabled", "true"),
        ("indoor.range_m", "12"),
        ("vehicle.height_m", "2.8"),
        ("sensors.lidar.mount.z_m", "2.0"),
    ];
    // How far back along its way each map shows the van, and how far forward.
    let spans_m = |tracking: &str| {
        let (snapshot, parts) = sent(&[&maps[..], &[("tracking.enabled", tracking)]].concat());
        assert_eq!(
            snapshot.objects.iter().map(|part| part.objects.len()).sum::<usize>(),
            usize::from(tracking == "true")
        );
        let faces = parts.iter().flat_map(|part| part.faces.iter().map(move |face| (part.origin_m, face)));
        let in_air = faces.filter(|(origin_m, face)| origin_m[2] + f64::from(face.max_m[2]) > 1.0);
        let voxels_m =
            in_air.flat_map(|(origin_m, face)| [face.min_m, face.max_m].map(|at_m| origin_m[1] + f64::from(at_m[1])));
        let cells = snapshot.tiles.iter().filter(|tile| tile.layer == Layer::Occupancy).flat_map(|tile| tile.cells());
        let cells_m = cells.filter(|(_, class)| *class == Class::Obstacle).map(|([_, y_m], _)| y_m);
        let span_m = |along_m: Vec<f64>| {
            along_m.iter().fold([f64::MAX, f64::MIN], |[low, high], &y_m| [low.min(y_m), high.max(y_m)])
        };
        [span_m(voxels_m.collect()), span_m(cells_m.collect())]
    };
    let (tracked_m, untracked_m) = (spans_m("true"), spans_m("false"));
    assert!(tracked_m.iter().all(|[tail_m, nose_m]| (0.0..1.8).contains(tail_m) && *nose_m > 3.8), "{tracked_m:?}");
    assert!(untracked_m.iter().all(|[tail_m, _]| *tail_m < -2.0), "{untracked_m:?}");
}

#[test]
fn a_survey_holds_nothing_of_a_van_that_drove_through_it() {
    let folder = tempfile::tempdir().unwrap();
    let (drive, out) = (folder.path().join("drive.mcap"), folder.path().join("survey.ply"));
    record(&car(&[]), &standing_by(tall_van()), 1.2, std::fs::File::create(&drive).unwrap());
    let van_points = |flags: &str| {
        let (_, points) = reconstructed(clearway(&format!("reconstruct --voxel 0.1 {flags}")).arg(&drive), &out);
        points.iter().filter(|point| point.xyz_m[2] > 0.3).count()
    };
    let (left, without_tracking) = (van_points(""), van_points("--set tracking.enabled=false"));
    assert!(left == 0 && without_tracking > 500, "{left} of {without_tracking}");
}

#[test]
fn a_lorry_ahead_does_not_drag_the_odometry_of_a_car_that_stands_in_a_lane() {
    let lorry = mover([8.0, 2.5, 3.6], [10.0, 0.0], [1.5, 0.0]);
    let walls = [-4.3, 4.0].map(|y_m| thing([-60.0, y_m, 0.0], [60.0, y_m + 0.3, 4.0]));
    let solids = [&walls[..], &[road(), lorry, thing([-30.0, -4.0, 0.0], [-29.0, 4.0, 4.0])]].concat();
    let mut street = Street::new(solids, &[Lidar::vlp16([1.0, 0.0, 1.9])], Vehicle::default());
    street.until(0.5);
    let (settings, mut drifts_m) = (OdometrySettings::default(), [0.0; 2]);
    let mut odometries = [(); 2].map(|()| Odometry::new(&settings));
    for step in 6..14 {
        let object = street.only_at(0.1 * f64::from(step));
        let sweep = &street.last_sweep;
        odometries[0].leave_out([MovingBox::new(&object.bounds(), object.velocity_mps, sweep.end)].into_iter());
        for (odometry, drift_m) in odometries.iter_mut().zip(&mut drifts_m) {
            let found = odometry.track(sweep, &Prior::default(), &settings, None).unwrap();
            *drift_m += found.earlier_from_later.translation.vector.dot(&Vec3::x());
        }
    }
    assert!(drifts_m[0].abs() < 0.03 && drifts_m[1].abs() > 0.1, "{drifts_m:?}");
}
