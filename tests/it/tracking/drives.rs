//! The tracker on real drives, against their labelled objects. `docs/tracking.md` defines the figures.

use std::collections::HashMap;
use std::path::Path;

use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::{BoundingBox, Vec3, Vehicle};
use clearway::internals::tracking::{TrackedObject, Tracker, TrackingSettings};

use crate::support::kitti::placed_sweeps;
use crate::support::{csv, data};

const FIRST_SCORED: usize = 5;
const NEAR_M: f64 = 25.0;

/// A labelled box, in the LiDAR's frame.
struct Label {
    sweep: usize,
    track: u32,
    footprint: BoundingBox,
    is_plain: bool,
    velocity_mps: Vec3,
}

impl Label {
    fn read_all(drive: &Path) -> Vec<Self> {
        let text = std::fs::read_to_string(drive.join("objects.csv")).unwrap();
        let label = |row: HashMap<&str, &str>| {
            let number = |name: &str| row[name].parse().unwrap_or(f64::NAN);
            let level = |x: &str, y: &str| Vec3::new(number(x), number(y), 0.0);
            let heading = [number("yaw").cos(), number("yaw").sin()].into();
            Self {
                sweep: number("frame") as usize,
                track: number("track") as u32,
                footprint: BoundingBox { centre_m: level("x", "y"), size_m: level("length", "width"), heading },
                is_plain: number("points") >= 30.0,
                velocity_mps: level("vx", "vy"),
            }
        };
        csv(&text).into_iter().map(label).collect()
    }

    fn covers(&self, report: &TrackedObject, margin_m: f64) -> bool {
        self.footprint.gap_m(&report.centre_m) <= margin_m
    }
}

/// The objects that are said to move, flattened into the LiDAR's frame.
fn reports(objects: &[TrackedObject], sweep: &Sweep) -> Vec<TrackedObject> {
    let in_lidar = |object: &TrackedObject| TrackedObject {
        centre_m: sweep.frame_from_sensor.inverse_transform_point(&object.centre_m.into()).coords.xy().push(0.0),
        velocity_mps: sweep.frame_from_sensor.inverse_transform_vector(&object.velocity_mps).xy().push(0.0),
        ..*object
    };
    objects.iter().map(in_lidar).filter(|report| report.velocity_mps.norm() >= 0.7).collect()
}

#[derive(Default)]
struct Score {
    movers_found: Vec<f64>,
    parked_moving: Vec<f64>,
    ghosts: Vec<f64>,
    errors_mps: Vec<f64>,
    id_changes: u32,
}

impl Score {
    fn add_drive(&mut self, drive: &Path) {
        let (labels, sweeps, mut last_ids) = (Label::read_all(drive), placed_sweeps(drive), HashMap::new());
        let (settings, vehicle) = (TrackingSettings::default(), Vehicle::default());
        let mut tracker = Tracker::new(&settings, &vehicle, [sweeps[0].sensor].into_iter());
        let last_labelled = labels.iter().map(|label| label.sweep).max().unwrap_or(0);
        for (number, sweep) in sweeps.iter().enumerate().take(last_labelled + 1) {
            let reports = reports(&tracker.update(sweep, &settings, &vehicle).objects, sweep);
            if number < FIRST_SCORED {
                continue;
            }
            let present = || labels.iter().filter(|label| label.sweep == number);
            for label in present().filter(|label| label.footprint.centre_m.norm() <= NEAR_M) {
                let lately = labels
                    .iter()
                    .filter(|other| other.track == label.track && (number - 4..=number).contains(&other.sweep));
                if lately.filter(|other| other.is_plain).count() == 5 {
                    self.add_sighting(label, &reports, &mut last_ids);
                }
            }
            // Only these drives are labelled all round.
            if drive.join("labels").exists() {
                let is_ghost = |report: &&TrackedObject| {
                    report.centre_m.norm() <= NEAR_M && !present().any(|label| label.covers(report, 2.0))
                };
                self.ghosts.push(reports.iter().filter(is_ghost).count() as f64);
            }
        }
    }

    fn add_sighting(&mut self, label: &Label, reports: &[TrackedObject], last_ids: &mut HashMap<u32, u32>) {
        let distance_m = |report: &TrackedObject| (report.centre_m - label.footprint.centre_m).norm();
        let matches = reports.iter().filter(|report| label.covers(report, 1.0));
        let nearest = matches.min_by(|a, b| distance_m(a).total_cmp(&distance_m(b)));
        if label.velocity_mps.norm() < 0.4 {
            self.parked_moving.push(nearest.is_some().into());
        } else if label.velocity_mps.norm() >= 1.0 {
            self.movers_found.push(nearest.is_some().into());
            if let Some(report) = nearest {
                self.errors_mps.push((report.velocity_mps - label.velocity_mps).norm());
                self.id_changes += u32::from(last_ids.insert(label.track, report.id).is_some_and(|id| id != report.id));
            }
        }
    }
}

#[test]
#[ignore = "needs the real recordings in CLEARWAY_DATA"]
fn real_traffic_is_found_and_parked_cars_stay_still() {
    let mut score = Score::default();
    let drives = data("drives").read_dir().unwrap().map(|entry| entry.unwrap().path());
    drives.filter(|path| path.join("objects.csv").exists()).for_each(|drive| score.add_drive(&drive));
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let (found, parked, ghosts) = (mean(&score.movers_found), mean(&score.parked_moving), mean(&score.ghosts));
    score.errors_mps.sort_by(f64::total_cmp);
    let (error_mps, id_changes) = (score.errors_mps[score.errors_mps.len() / 2], score.id_changes);
    println!(
        "found {found:.4}, {error_mps:.2} m/s off, parked {parked:.4}, {ghosts:.2} ghosts, {id_changes} changes of id"
    );
    assert!(found >= 0.9 && error_mps <= 0.5 && parked <= 0.02 && ghosts <= 0.5 && id_changes <= 5);
}
