//! The map over many sweeps, from a LiDAR that drives east over boxes on level ground.

use crate::cloud::Sweep;
use crate::geometry::{Point, Points, Pose, Stamp, Vehicle, VehicleKind};
use crate::protocol::{Class, Frame};
use crate::terrain::{Terrain, TerrainSettings};

/// Its lowest corner and its highest.
type Solid = [[f32; 3]; 2];

const SENSOR_M: [f32; 3] = [1.0, 0.0, 1.9];
const STRIDE_M: f32 = 0.35;

struct Drive {
    terrain: Terrain,
    solids: Vec<Solid>,
    x_m: f32,
    sweeps: u32,
    /// How wrong each sweep's pose is at most, in pitch and in height.
    pose_error: [f32; 2],
    /// How many stray returns each sweep has.
    raindrops: u32,
    random: fastrand::Rng,
}

impl Drive {
    fn of(vehicle: &Vehicle, solids: &[Solid]) -> Self {
        let terrain = Terrain::new(&TerrainSettings { range_m: 20.0, ..TerrainSettings::default() }, vehicle);
        let random = fastrand::Rng::with_seed(1);
        Self { terrain, solids: solids.into(), x_m: 0.0, sweeps: 0, pose_error: [0.0; 2], raindrops: 0, random }
    }

    fn new(solids: &[Solid]) -> Self {
        Self::of(&Vehicle::default(), solids)
    }

    fn range_m(&self, direction: [f32; 3]) -> f32 {
        let from_m = [self.x_m + SENSOR_M[0], SENSOR_M[1], SENSOR_M[2]];
        let entry_m = |solid: &Solid| {
            let spans = [0, 1, 2].map(|axis| solid.map(|corner| (corner[axis] - from_m[axis]) / direction[axis]));
            let enters_m = spans.iter().fold(0.0, |latest, [a, b]| a.min(*b).max(latest));
            if spans.iter().all(|[a, b]| a.max(*b) >= enters_m) { enters_m } else { f32::INFINITY }
        };
        self.solids.iter().map(entry_m).fold(from_m[2] / -direction[2], f32::min)
    }

    /// With the 22 beams of an HDL-32E that point down.
    fn sweep(&mut self, frame: Frame) {
        let [pitch_rad, height_m] = self.pose_error.map(|most| most * (2.0 * self.random.f32() - 1.0));
        let mut points = Points::default();
        for (beam, column) in (0..22).flat_map(|beam| (0..1200).map(move |column| (beam, column))) {
            let (down, around) = ((30.67 - 1.333 * beam as f32).to_radians(), (0.3 * column as f32 + 0.1).to_radians());
            let direction = [down.cos() * around.cos(), down.cos() * around.sin(), -down.sin()];
            let mut range_m = self.range_m(direction) + 0.03 * (self.random.f32() - 0.5);
            if self.random.u32(..22 * 1200) < self.raindrops {
                range_m = range_m.min(3.0 + 5.0 * self.random.f32());
            }
            let [x, y, z] = [0, 1, 2].map(|axis| SENSOR_M[axis] + direction[axis] * range_m);
            points.push(Point { xyz: [x, y, z + pitch_rad * x + height_m], ..Point::default() });
        }
        self.sweeps += 1;
        let body = if frame == Frame::Odom { Pose::translation(self.x_m.into(), 0.0, 0.0) } else { Pose::identity() };
        let time = Stamp::from_s(f64::from(self.sweeps) / 10.0);
        self.terrain.update(&Sweep {
            start: time,
            end: time,
            frame,
            origin_m: body.translation.vector,
            frame_from_body: body,
            frame_from_sensor: body * Pose::from(SENSOR_M.map(f64::from)),
            points,
            ..Sweep::default()
        });
    }

    fn stand(&mut self, sweeps: u32) {
        (0..sweeps).for_each(|_| self.sweep(Frame::Odom));
    }

    fn drive_to(&mut self, x_m: f32) {
        while self.x_m < x_m {
            self.x_m += STRIDE_M;
            self.sweep(Frame::Odom);
        }
    }

    /// Of the cells whose centres lie between two corners.
    fn share(&self, class: Class, low_m: [f64; 2], high_m: [f64; 2]) -> f32 {
        let grid = self.terrain.grid();
        let is_inside =
            |&cell: &usize| (0..2).all(|axis| (low_m[axis]..high_m[axis]).contains(&grid.window.centre_m(cell)[axis]));
        let cells = || (0..grid.class.len()).filter(is_inside);
        cells().filter(|&cell| grid.class[cell] == class).count() as f32 / cells().count() as f32
    }
}

fn sidewalk([from_m, to_m]: [f32; 2], from_y_m: f32) -> Solid {
    [[from_m, from_y_m, 0.0], [to_m, 40.0, 0.12]]
}

#[test]
fn errors_in_the_pose_make_no_steps() {
    let mut drive = Drive { pose_error: [0.006, 0.04], ..Drive::new(&[sidewalk([-50.0, 50.0], 4.0)]) };
    drive.drive_to(8.0);
    assert_eq!(drive.share(Class::Drivable, [4.0, -6.0], [21.0, 3.6]), 1.0);
    assert_eq!(drive.share(Class::Drivable, [-10.0, 4.2], [26.0, 18.0]), 0.0);
}

#[test]
fn a_driveway_gives_a_car_little_of_the_sidewalk_and_a_rover_all_of_it() {
    let driveway = (1..=24).map(|slice| [[10.0, 4.0 + 0.08 * slice as f32, 0.0], [13.0, 40.0, 0.005 * slice as f32]]);
    let solids: Vec<_> = driveway.chain([sidewalk([-50.0, 10.0], 4.0), sidewalk([13.0, 50.0], 4.0)]).collect();
    let [car, rover] = [VehicleKind::Car, VehicleKind::Rover].map(|kind| {
        let mut drive = Drive::of(&Vehicle { kind, ..Vehicle::default() }, &solids);
        drive.drive_to(10.0);
        drive.share(Class::Drivable, [2.0, 4.6], [9.0, 10.0])
    });
    assert!(car < 0.05 && rover > 0.95, "{car} {rover}");
}

#[test]
fn a_small_thing_is_not_drivable_and_takes_its_step_with_it_when_it_goes() {
    for (side_m, height_m) in [(0.2, 0.12), (0.08, 0.08), (0.3, 0.06)] {
        let mut drive = Drive::new(&[[[12.0, 0.62, 0.0], [12.0 + side_m, 0.62 + side_m, height_m]]]);
        drive.drive_to(6.0);
        let around = |drive: &Drive| drive.share(Class::Drivable, [11.8, 0.4], [12.4, 1.0]);
        assert!(around(&drive) < 1.0, "{side_m} by {height_m}");
        assert_eq!(drive.share(Class::Drivable, [13.2, -2.0], [18.0, 2.0]), 1.0);
        drive.solids.clear();
        drive.drive_to(7.0);
        drive.stand(10);
        assert_eq!(around(&drive), 1.0, "{side_m} by {height_m}");
    }
}

#[test]
fn rain_is_dropped_and_counted_while_a_thin_pole_shows() {
    let mut drive = Drive { raindrops: 60, ..Drive::new(&[[[12.08, 2.08, 0.0], [12.12, 2.12, 1.5]]]) };
    for x_m in 3..8 {
        drive.drive_to(x_m as f32);
        assert!(drive.share(Class::Drivable, [f64::from(x_m) + 3.0, -1.5], [f64::from(x_m) + 10.0, 1.5]) > 0.995);
        assert_eq!(drive.share(Class::Obstacle, [12.0, 2.0], [12.2, 2.2]), 1.0);
        assert!(drive.terrain.lone_returns() > 15);
    }
}

#[test]
fn what_was_seen_outlasts_a_gap_in_the_pose_and_is_judged_afresh_by_a_new_limit() {
    let (sill, case) = ([[8.0, -2.6, 0.0], [9.0, -1.4, 0.08]], [[8.0, 1.4, 0.0], [8.6, 2.0, 0.4]]);
    let mut drive = Drive::of(&Vehicle { max_step_m: 0.12, ..Vehicle::default() }, &[sill, case]);
    drive.drive_to(7.3);
    // Both are now in the blind zone.
    let sill_share = |drive: &Drive| drive.share(Class::Drivable, [8.0, -2.6], [9.0, -1.4]);
    assert_eq!(sill_share(&drive), 1.0);

    (0..8).for_each(|_| drive.sweep(Frame::Body));
    assert_eq!(drive.terrain.grid().frame, Frame::Body);
    drive.stand(1);
    assert_eq!(drive.share(Class::Obstacle, [8.0, 1.4], [8.2, 2.0]), 1.0);
    assert_eq!(drive.share(Class::Drivable, [10.0, -0.8], [14.0, 0.8]), 1.0);

    drive.terrain.retune(&TerrainSettings::default(), &Vehicle::default());
    drive.stand(6);
    assert_eq!(sill_share(&drive), 0.0);
    assert_eq!(drive.share(Class::Obstacle, [8.0, 1.4], [8.2, 2.0]), 1.0);
}
