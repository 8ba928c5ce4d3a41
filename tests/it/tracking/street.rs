//! Casts sweeps straight into a tracker, which is many times faster than a whole pipeline.

use clearway::internals::cloud::Sweep;
use clearway::internals::geometry::{Point, Pose, Stamp, Vec3, Vehicle};
use clearway::internals::sim::{Solid, World};
use clearway::internals::tracking::{TrackedObject, Tracker, TrackingSettings};
use clearway::protocol::Frame;

use crate::support::allocations;

const PERIOD_S: f64 = 0.1;
const COLUMNS: u32 = 720;

#[derive(Clone)]
pub struct Lidar {
    pub mount_m: [f64; 3],
    pub elevations_deg: Vec<f64>,
    /// Each beam strays at random by up to this much, so that there are no rings.
    pub scatter_deg: f64,
    /// It looks this far to each side of its heading.
    pub half_view_deg: f64,
    pub heading_deg: f64,
    /// The share of its beams that rain returns.
    pub rain_share: f64,
}

impl Lidar {
    pub fn vlp16(mount_m: [f64; 3]) -> Self {
        let elevations_deg = (0..16).map(|beam| f64::from(2 * beam - 15)).collect();
        Self { mount_m, elevations_deg, scatter_deg: 0.0, half_view_deg: 180.0, heading_deg: 0.0, rain_share: 0.0 }
    }

    pub fn hdl32e(mount_m: [f64; 3]) -> Self {
        Self { elevations_deg: (0..32).map(|beam| f64::from(4 * beam - 92) / 3.0).collect(), ..Self::vlp16(mount_m) }
    }
}

pub struct Street {
    world: World,
    lidars: Vec<Lidar>,
    /// The vehicle starts at `start_m`, and goes along x.
    pub start_m: Vec3,
    pub speed_mps: f64,
    pub t_s: f64,
    /// How often the tracker has allocated.
    pub allocations: u64,
    pub last_sweep: Sweep,
    vehicle: Vehicle,
    tracker: Tracker,
    sweeps: usize,
    random: fastrand::Rng,
}

impl Street {
    pub fn new(solids: Vec<Solid>, lidars: &[Lidar], vehicle: Vehicle) -> Self {
        Self {
            world: World::new(solids),
            lidars: lidars.to_vec(),
            start_m: Vec3::zeros(),
            speed_mps: 0.0,
            t_s: 0.0,
            allocations: 0,
            last_sweep: Sweep::default(),
            tracker: Tracker::new(&TrackingSettings::default(), &vehicle, 0..lidars.len()),
            vehicle,
            sweeps: 0,
            random: fastrand::Rng::with_seed(1),
        }
    }

    /// Runs on to a time, and gives what is tracked after each sweep.
    pub fn until(&mut self, until_s: f64) -> Vec<Vec<TrackedObject>> {
        let mut found = Vec::new();
        while self.t_s < until_s - 1e-6 {
            self.t_s += PERIOD_S / self.lidars.len() as f64;
            let sweep = self.sweep(self.sweeps % self.lidars.len());
            self.sweeps += 1;
            let before = allocations().count;
            let tracked = self.tracker.update(&sweep, &TrackingSettings::default(), &self.vehicle);
            self.allocations += allocations().count - before;
            found.push(tracked.objects.clone());
            self.last_sweep = sweep;
        }
        found
    }

    /// The one thing that is tracked at a time.
    #[track_caller]
    pub fn only_at(&mut self, t_s: f64) -> TrackedObject {
        let objects = self.until(t_s).pop().unwrap();
        assert_eq!(objects.len(), 1, "at {t_s} s: {objects:.2?}");
        objects[0]
    }

    fn sweep(&mut self, sensor: usize) -> Sweep {
        let body_m = |t_s: f64| self.start_m + Vec3::x() * self.speed_mps * t_s;
        let (lidar, origin_m, start_s) = (&self.lidars[sensor], body_m(self.t_s), self.t_s - PERIOD_S);
        let mut sweep = Sweep {
            sensor,
            start: Stamp::from_s(start_s),
            end: Stamp::from_s(self.t_s),
            frame: Frame::Odom,
            origin_m,
            frame_from_body: origin_m.into(),
            frame_from_sensor: Pose::from(origin_m + Vec3::from(lidar.mount_m)),
            velocity_mps: Vec3::x() * self.speed_mps,
            ..Sweep::default()
        };
        for turned in (0..COLUMNS).map(|column| f64::from(column) / f64::from(COLUMNS)) {
            let (bearing_deg, t_s) = (180.0 - 360.0 * turned, start_s + PERIOD_S * turned);
            for elevation_deg in lidar.elevations_deg.iter().filter(|_| bearing_deg.abs() <= lidar.half_view_deg) {
                let (up_sin, up_cos) = (elevation_deg + lidar.scatter_deg * self.random.f64()).to_radians().sin_cos();
                let (sin, cos) = (bearing_deg + lidar.heading_deg).to_radians().sin_cos();
                let (from_m, direction) =
                    (body_m(t_s) + Vec3::from(lidar.mount_m), Vec3::new(up_cos * cos, up_cos * sin, up_sin));
                let hit_m = self.world.cast(&from_m, &direction, 100.0, t_s).map(|hit| f64::from(hit.range_m));
                let rain_m = (self.random.f64() < lidar.rain_share).then(|| 1.0 + 7.0 * self.random.f64());
                if let Some(range_m) = hit_m.into_iter().chain(rain_m).reduce(f64::min) {
                    let at_m = from_m + direction * (range_m + 0.04 * (self.random.f64() - 0.5)) - origin_m;
                    sweep.points.push(Point {
                        xyz: at_m.cast().into(),
                        t_s: (t_s - start_s) as f32,
                        ..Point::default()
                    });
                }
            }
        }
        sweep
    }
}
